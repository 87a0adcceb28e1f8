"""Fails if a seeded depth is worse than the one on record in `depths.json`.

Usage: python -m benchmarks.depths [--update]
"""

import argparse
import itertools
import json
import sys
from pathlib import Path

from .cases import CASES
from .figures import DEVICES, METHODS, encoding_depth, solver_depth

RECORD = Path(__file__).with_suffix(".json")


def measured():
    depths = {}
    for case, device in itertools.product(CASES, DEVICES):
        depths[f"{case}, encoding, {device}"] = encoding_depth(case, device)
        for method in METHODS:
            depths[f"{case}, {method}, {device}"] = solver_depth(case, method, device)
    return depths


def worse(depths, recorded):
    """Return a line for each depth that is above its record, or has none."""
    return [
        f"{name}: {depth:,}, and the record is {recorded.get(name, 'missing')}"
        for name, depth in depths.items()
        if depth > recorded.get(name, -1)
    ]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.depths", description=__doc__)
    parser.add_argument("--update", action="store_true", help="record the depths as they are")
    update, depths = parser.parse_args().update, measured()
    if update:
        RECORD.write_text(json.dumps(depths, indent=1) + "\n", encoding="utf-8")
    if lines := worse(depths, json.loads(RECORD.read_text(encoding="utf-8"))):
        sys.exit("\n".join(["These circuits got deeper:", *lines]))
    print(f"None of {len(depths)} depths is worse than its record.")


if __name__ == "__main__":
    main()
