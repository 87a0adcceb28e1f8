"""Writes the manual's tables from the newest results of asv.

Usage: python -m benchmarks.report
"""

import importlib
import itertools
import json
import math
import operator
import sys
import warnings

from . import targets
from .measuring import ROOT, markdown, number, provenance, write_table

RESULTS = ROOT / ".asv" / "results"
_MEETS = {"≤": operator.le, "≥": operator.ge, "≈": lambda value, bound: value < 1.1 * bound}
_COSTS = ("qubits", "queries", "depth", "success", "depth per success")


def _figures(entry, unit=1):
    """Return a benchmark's figure for each combination of its parameters."""
    values, params = entry[:2]
    combinations = list(itertools.product(*([word.strip("'") for word in axis] for axis in params)))
    values = [value and value / unit for value in values or [None] * len(combinations)]
    return dict(zip(combinations, values, strict=True))


def growth(by_size):
    """Return the figure at the largest size ÷ that at the size nearest to a tenth of it."""
    *smaller, largest = sorted(by_size)
    tenth = min(smaller, key=lambda size: abs(math.log(10 * size / largest)), default=None)
    return by_size[largest] and by_size.get(tenth) and by_size[largest] / by_size[tenth]


def _target_table(results):
    rows = []
    for name, entry in results.items():
        if name.startswith("targets."):
            function = operator.attrgetter(name.removeprefix("targets."))(targets)
            sign, _, bound = function.bound.partition(" ")
            cells = []
            for params, value in _figures(entry).items():
                case = ", ".join(f"{int(word):,}" if word.isdigit() else word for word in params)
                misses = bound and value is not None and not _MEETS[sign](value, float(bound))
                cells.append(
                    f"{number(value)}{' **missed**' * bool(misses)}{f' ({case})' * bool(case)}"
                )
            row = [function.__doc__, function.bound, "; ".join(cells)]
            rows.append((function.__code__.co_firstlineno, row))
    return markdown(["figure", "target", "measured"], [row for _, row in sorted(rows)])


def _tracked(results, group, *names):
    return {
        name: _figures(results[f"{group}.track_{name.replace(' ', '_').lower()}"]) for name in names
    }


def _timed(results, group, prefix=""):
    return {
        f"{prefix}CPU s": _figures(results[f"{group}.time_run"]),
        f"{prefix}MB": _figures(results[f"{group}.peakmem_run"], 1e6),
    }


def _class_of(group):
    module, name = group.split(".")
    return getattr(importlib.import_module(f"benchmarks.{module}"), name)


def _case_table(results, group, names, more=None):
    """Return a row for each combination of parameters, with any timings of the same cases."""
    benchmark, columns = _class_of(group)(), _tracked(results, group, *names) | (more or {})
    rows, words = [], {}
    for case in columns[names[0]]:
        words = benchmark.words_for(*case) if hasattr(benchmark, "words_for") else {}
        cells = [number(column[case]) if case in column else "" for column in columns.values()]
        rows.append([*case, *words.values(), *cells])
    return markdown([*benchmark.param_names, *words, *columns], rows)


def _growth_rows(columns):
    """Yield the parameters but the size, the sizes, and each column's figures and their growth."""
    for kind, group in itertools.groupby(next(iter(columns.values())), lambda case: case[:-1]):
        cases, cells = {int(case[-1]): case for case in group}, []
        for column in columns.values():
            by_size = {size: column[case] for size, case in cases.items()}
            cells += [" / ".join(map(number, by_size.values())), growth(by_size)]
            cells[-1] = f"× {number(float(f'{cells[-1]:.2g}'))}" if cells[-1] else ""
        yield kind, " / ".join(f"{size:,}" for size in cases), cells


def _with_growth(names):
    return [heading for name in names for heading in (name, "growth")]


def _growth_table(group, columns):
    rows = [[*kind, sizes, *cells] for kind, sizes, cells in _growth_rows(columns)]
    return markdown([*_class_of(group).param_names, *_with_growth(columns)], rows)


def _time_table(results, *modules):
    rows = []
    for module, name in itertools.product(modules, sorted(results)):
        if name.startswith(f"{module}.") and (group := name.removesuffix(".time_run")) != name:
            size = _class_of(group).param_names[-1]
            rows += [
                [", ".join([group.partition(".")[2], *kind]), f"{size} {sizes}", *cells]
                for kind, sizes, cells in _growth_rows(_timed(results, group))
            ]
    return markdown(["benchmark", "sizes", *_with_growth(["CPU s", "MB"])], rows)


def _sections(results):
    methods = _tracked(results, "methods.MethodCosts", "depth", "depth per success")
    loading = _tracked(results, "methods.Loading", "depth")
    simulated = _timed(results, "large_grids.GridSimulation", "simulation, ")
    return {
        "Speed targets": _target_table(results),
        "Encodings": _case_table(
            results, "figures.Encodings", ("alpha", "depth", "Nighthawk depth")
        ),
        "Solvers": _case_table(results, "figures.Solvers", (*_COSTS, "Nighthawk depth")),
        "Methods": _growth_table(
            "methods.MethodCosts", methods | _timed(results, "methods.MethodSolve")
        ),
        "Loading a function": _growth_table(
            "methods.Loading", loading | _timed(results, "methods.Loading")
        ),
        "Large grids": _case_table(
            results,
            "large_grids.GridCosts",
            [name for name in _COSTS if name != "queries"],
            _timed(results, "large_grids.GridBuilding", "build, ") | simulated,
        ),
        "Time evolution": _case_table(
            results,
            "evolution.RunCosts",
            _COSTS,
            _timed(results, "evolution.RunBuilding", "build, "),
        ),
        "Engines": _time_table(results, "engines"),
        "Time and memory": _time_table(results, "building", "transpiling", "running", "integrals"),
    }


def main():
    runs = [path for path in RESULTS.glob("*/*.json") if path.name != "machine.json"]
    if not runs:
        sys.exit("There are no results yet. Run make bench.")
    run = json.loads(max(runs, key=lambda path: path.stat().st_mtime).read_text("utf-8"))
    described = json.loads((RESULTS / "benchmarks.json").read_text("utf-8"))
    results = run["results"]
    if missing := described.keys() - results.keys() - {"version"}:
        print(
            f"The tables stay as they are: {len(missing)} benchmarks have not run on this commit."
        )
        return
    parts = [provenance("qiskit", "qiskit-aer", "scipy")]
    with warnings.catch_warnings(action="ignore"):
        parts += [f"## {title}\n\n{text}" for title, text in _sections(results).items()]
    write_table("benchmarks", "make bench", *parts)


if __name__ == "__main__":
    main()
