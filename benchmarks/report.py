"""Writes the manual's tables from the newest results of asv.

Usage: python -m benchmarks.report
"""

import itertools
import json
import math
import operator
import sys
from importlib.metadata import version
from platform import python_version

from tabulate import tabulate

from . import targets
from .measuring import ROOT

RESULTS = ROOT / ".asv" / "results"
TABLE = ROOT / "docs" / "measurements" / "benchmarks-table.md"
_MEETS = {"≤": operator.le, "≥": operator.ge, "≈": lambda value, bound: value < 1.1 * bound}


def _number(value):
    if value is None or math.isnan(value):
        return "failed" if value is None else "skipped"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _size(word):
    return f"{int(word):,}" if word.isdigit() else word


def _table(header, rows):
    return tabulate(rows, header, "github", disable_numparse=True)


def _figures(entry):
    """Return a benchmark's figure for each combination of its parameters."""
    values, params = entry[:2]
    combinations = list(itertools.product(*([word.strip("'") for word in axis] for axis in params)))
    return dict(zip(combinations, values or [None] * len(combinations), strict=True))


def _target_table(results):
    rows = []
    for name, entry in results.items():
        if name.startswith("targets."):
            function = operator.attrgetter(name.removeprefix("targets."))(targets)
            names, cells = getattr(function, "param_names", []), []
            sign, _, bound = function.bound.partition(" ")
            for params, value in _figures(entry).items():
                case = ", ".join(map(" ".join, zip(names, params, strict=True)))
                misses = bound and value is not None and not _MEETS[sign](value, float(bound))
                cells.append(
                    f"{_number(value)}{' **missed**' * bool(misses)}{f' ({case})' * bool(case)}"
                )
            row = [function.__doc__, function.bound, "<br>".join(cells)]
            rows.append((function.__code__.co_firstlineno, row))
    return _table(["figure", "target", "measured"], [row for _, row in sorted(rows)])


def _figure_table(results, group, header):
    prefix = f"{group}.track_"
    columns = {
        name.removeprefix(prefix).replace("_", " "): _figures(entry)
        for name, entry in sorted(results.items())
        if name.startswith(prefix)
    }
    cases = next(iter(columns.values()), [])
    rows = [[*case, *(_number(column[case]) for column in columns.values())] for case in cases]
    return _table([*header, *columns], rows)


def _time_table(results, described):
    rows = []
    for name, entry in sorted(results.items()):
        stem = name.removesuffix(".time_run")
        if stem != name and f"{stem}.peakmem_run" in results:
            seconds, peaks = _figures(entry), _figures(results[f"{stem}.peakmem_run"])
            for kind, cases in itertools.groupby(seconds, key=lambda case: case[:-1]):
                cases = list(cases)
                sizes = " / ".join(_size(case[-1]) for case in cases)
                rows.append(
                    [
                        ", ".join([stem.partition(".")[2], *kind]),
                        f"{sizes} {described[name]['param_names'][-1]}",
                        " / ".join(_number(seconds[case]) for case in cases),
                        " / ".join(_number(peaks[case] and peaks[case] / 1e6) for case in cases),
                    ]
                )
    return _table(["benchmark", "sizes", "CPU seconds", "peak MB"], rows)


def main():
    runs = [path for path in RESULTS.glob("*/*.json") if path.name != "machine.json"]
    if not runs:
        sys.exit("There are no results yet. Run make bench.")
    run = json.loads(max(runs, key=lambda path: path.stat().st_mtime).read_text("utf-8"))
    described = json.loads((RESULTS / "benchmarks.json").read_text("utf-8"))
    results, machine = run["results"], run["params"]
    if missing := described.keys() - results.keys() - {"version"}:
        print(
            f"{TABLE.name} is left as it is: {len(missing)} benchmarks have not run on this commit."
        )
        return
    packages = ", ".join(f"{name} {version(name)}" for name in ("qiskit", "qiskit-aer", "scipy"))
    parts = [
        "<!-- Written by `make bench`. -->",
        f"Measured on {machine['cpu']}, on one thread, with Python {python_version()}, {packages}.",
        "## Speed targets",
        _target_table(results),
        "## Encodings",
        _figure_table(results, "figures.Encodings", ["case"]),
        "## Solvers",
        _figure_table(results, "figures.Solvers", ["case", "method"]),
        "## Large grids",
        _figure_table(results, "large_grids.Costs", ["case"]),
        "## Time and memory",
        _time_table(results, described),
    ]
    TABLE.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    print(f"Wrote {TABLE}")


if __name__ == "__main__":
    main()
