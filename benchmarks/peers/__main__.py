"""Measures this package beside Qrisp, unitaria and Qiskit, and writes the manual's tables.

Run it with `make peers`, which builds the environment. The directory has no `__init__.py`, so that
asv does not import the peers when it looks for benchmarks.
"""

import argparse
import json
import os
import platform
import sys
import time
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from ..measuring import processor
from . import processes, tables
from .plan import CPU_LIMITS, OURS, ROUTES, TOOLS, Route, kind_and_bits

FORMAT_VERSION = 2
CASES = tuple(dict.fromkeys(case for route in ROUTES for case in route.cases))
_ENDS = ("wrong", "timed out", "out of reach")
HERE = Path(__file__).parent
PACKAGES = ("qiskit-qlsp", "qrisp", "unitaria", "qiskit", "qiskit-aer", "qiskit-ibm-runtime")


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    words = [*TOOLS, *CPU_LIMITS, *CASES]
    parser.add_argument(
        "--only",
        nargs="+",
        default=[],
        choices=words,
        metavar="WORD",
        help=f"measure these tools, tasks and cases, and keep the other results: {' '.join(words)}",
    )
    parser.add_argument("--no-measure", action="store_true", help="only write the tables again")
    parser.add_argument("--time-limit", type=float, help="CPU seconds per measurement")
    parser.add_argument("--results", type=Path, default=HERE / "results.json", help="raw results")
    parser.add_argument(
        "--table", type=Path, default=HERE.parents[1] / "docs" / "measurements" / "peers-table.md"
    )
    return parser.parse_args()


def _selected(words: list[str]) -> list[tuple[Route, str]]:
    """Return the measurements asked for. Naming no word of a kind means all of that kind."""
    tools, tasks, cases = (
        set(kind).intersection(words) or set(kind) for kind in (TOOLS, CPU_LIMITS, CASES)
    )
    return [
        (route, case)
        for route in ROUTES
        for case in route.cases
        if route.tool in tools and route.task in tasks and case in cases
    ]


def _environment() -> dict:
    versions = {"Python": platform.python_version()} | {name: version(name) for name in PACKAGES}
    machine = f"{processor()} ({os.cpu_count()} cores, {platform.system()})"
    return {"machine": machine, "versions": versions}


def _is_comparable(route_key: str, record: dict, environment: dict) -> bool:
    """Whether a figure is from this machine and these versions. A peer's outlives our version."""
    then = record["environment"]
    changed = {
        name for name, now in environment["versions"].items() if then["versions"][name] != now
    }
    if route_key.split("/")[1] != OURS:
        changed.discard("qiskit-qlsp")
    return then["machine"] == environment["machine"] and not changed


def _load(path: Path) -> dict:
    if not path.exists():
        return {}
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        if stored["format_version"] == FORMAT_VERSION:
            return stored["results"]
    except (ValueError, KeyError, TypeError):
        pass
    sys.exit(f"{path} is not a results file of format {FORMAT_VERSION}: move it or use --results.")


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.tmp")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def _may_end(route: Route) -> bool:
    """Whether it climbs a ladder of sizes until it fails, which is then a result."""
    return route.task == "cost" and route.tool != OURS


def main() -> bool:
    """Return whether one of the measurements asked for went wrong."""
    arguments = _parse_arguments()
    selected = [] if arguments.no_measure else _selected(arguments.only)
    if not selected and not arguments.no_measure:
        sys.exit(f"--only {' '.join(arguments.only)} matches no measurement.")
    environment = _environment()
    results = _load(arguments.results)
    stamp = {"run": datetime.now(UTC).isoformat(timespec="seconds"), "environment": environment}

    processes.prepare([route for route, _ in selected])
    timed = [(route, case) for route, case in selected if route.timed_runs]
    print(f"Timing {len(timed)} solves in turns.", flush=True)
    medians = processes.timed(timed, arguments.time_limit or CPU_LIMITS["solve"])
    ended = set()
    for route, case in selected:
        start, ladder = time.monotonic(), (route, kind_and_bits(case)[0])
        if route.timed_runs:
            record = next(medians)
        elif ladder in ended:
            record = {"status": "out of reach"}
        else:
            record = processes.run(route, case, arguments.time_limit or CPU_LIMITS[route.task])
        if _may_end(route) and record["status"] in _ENDS:
            ended.add(ladder)
        outcome = f"{record['status']} {record.get('detail', '')}".strip()
        print(f"{route.key(case):44} {time.monotonic() - start:6.1f} s  {outcome}", flush=True)
        results[route.key(case)] = record | stamp
        stored = {"format_version": FORMAT_VERSION, "results": results}
        _write(arguments.results, json.dumps(stored, indent=1))

    # Figures from another machine or other versions do not belong under this one's name.
    comparable = {key: got for key, got in results.items() if _is_comparable(key, got, environment)}
    _write(arguments.table, tables.render(comparable, environment))
    print(f"Wrote {arguments.table}")
    return any(
        results[route.key(case)]["status"] not in ("ok", "n/a", *_ENDS * _may_end(route))
        for route, case in selected
    )


if __name__ == "__main__":
    sys.exit(main())
