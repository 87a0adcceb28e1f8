"""Fails if a seeded depth is worse than the one on record in `depths.json`.

Usage: python -m benchmarks.depths [--update]
"""

import argparse
import json
import sys
from pathlib import Path

from qiskit_qlsp.methods.pricing import routed_program
from qiskit_qlsp.transpiler.devices import Device

from . import figures  # Or asv would find its classes here too.
from .cases import CASES
from .figures import DEVICES, OPTIONS, compiled_depth, encoding_for

RECORD = Path(__file__).with_suffix(".json")


def measured():
    """Count a solver's routed pieces, since the largest of these circuits is too long to hold."""
    depths, devices = {}, {name: Device(name) for name in DEVICES}
    for case in CASES:
        encoding = encoding_for(case)
        designs = {
            options: figures.Solvers().solver_for(case, options).program for options in OPTIONS
        }
        for name, device in devices.items():
            depths[f"{case}, encoding, {name}"] = compiled_depth(encoding, name)
            for options, design in designs.items():
                depths[f"{case}, {options}, {name}"] = routed_program(
                    design, device
                ).two_qubit_depth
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
