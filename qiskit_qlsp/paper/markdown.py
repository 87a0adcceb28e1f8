"""The paper's tables and the scaling study as Markdown, aligned so that a terminal shows it too."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterable, Sequence
from importlib.metadata import version

from qiskit_qlsp import report

from .scaling import FITTED_QUBITS, TESTED_QUBITS, ScalingStudy
from .scaling_materials import PlateCost
from .scaling_methods import METHOD_LABELS
from .tables import DEVICES, Column, ResourceTable

_HEADINGS = ["", "as printed", "reference", "best", "best, same error"]


def _cells(column: Column) -> dict[str, str]:
    """Return a column's text by the names of the rows."""
    figures: dict[str, tuple[float | str | None, str]] = {
        "method": (column.method, ""),
        "tol": (column.tol, ".1e"),
        "error of x (simulated)": (column.error, ".1e"),
        "qubits": (column.num_qubits, "d"),
        "α": (column.alpha, ".4g"),
        "κ": (column.kappa, ".4g"),
        "queries": (column.queries, ",d"),
        "success (ideal 1/x)": (column.ideal_success_probability, ".5g"),
        "success (simulated)": (column.success_probability, ".5g"),
        "queries per success": (column.queries / column.success_probability, ",.0f"),
    }
    depths = {"encoding": column.encoding_two_qubit_depth, "solver": column.two_qubit_depth}
    for part, device in itertools.product(depths, DEVICES):
        figures[f"{part} depth, {device.title()}"] = depths[part][device], ",d"
    return {row: "" if x is None else format(x, spec) for row, (x, spec) in figures.items()}


def tables_markdown(tables: Iterable[ResourceTable]) -> str:
    """Return the resource tables, each with its notes, and how the figures were found."""
    blocks = []
    for table in tables:
        columns = table.printed, table.reference, table.best, table.best_at_reference_error
        cells = [_cells(column) for column in columns]
        rows = [[name, *(column[name] for column in cells)] for name in cells[0]]
        blocks += [f"### {table.title}", _table([_HEADINGS, *rows]), *map(_wrapped, table.notes)]
    method = (
        '"Reference" is the paper\'s method built here, "best" is the default method for any b, '
        'and "same error" gives that the reference\'s error as its tol. Simulated figures are from '
        "Aer's statevector, and errors are relative to a classical solve. " + _depth_method()
    )
    return "\n\n".join([*blocks, _wrapped(method)])


def scaling_markdown(study: ScalingStudy) -> str:
    """Return the test of the paper's fit, and the methods' costs at the sizes that were routed."""
    largest = study.qubits[-1]
    fits = [["Δt", "quantity", "n", "dense SVD", "formula", "fit", "fit / formula"]]
    for curve in study.against_qubits:
        for name, trend in (("σ_min", curve.sigma_min), ("degree", curve.degree)):
            for n in sorted({TESTED_QUBITS, largest}):
                at = study.qubits.index(n)
                svd = _number(trend.svd[at]) if at < len(trend.svd) else ""
                formula, fit = trend.formula[at], trend.fit[at]
                cells = [svd, _number(formula), _number(fit), f"{fit / formula:.3f}"]
                fits.append([f"{curve.dt:g}", name, str(n), *cells])

    costs = study.methods
    sizes = sorted({study.qubits[0], *costs.routed_qubits, largest})
    places = [study.qubits.index(n) for n in sizes]
    counts = {METHOD_LABELS[method]: row for method, row in costs.queries.items()}
    counts["classical operations"] = costs.classical_operations
    counts["classical cells"] = costs.classical_cells
    queries = [["queries", *(f"n = {n}" for n in sizes)]]
    queries += [[name, *(_number(row[at]) for at in places)] for name, row in counts.items()]
    blocks = [
        f"### The paper's fit, made on n = {FITTED_QUBITS[0]} to {FITTED_QUBITS[-1]}",
        _table(fits),
        f"### The cost of one run, at Δt = 1 and tol = {costs.tol:g}",
        _table(queries),
    ]
    remark = "The polynomial methods leave out loading b, and repeating a run until it succeeds."
    if costs.routed_qubits:
        depths = [[f"depth, {costs.device.title()}", *(f"n = {n}" for n in costs.routed_qubits)]]
        for method, values in costs.two_qubit_depth.items():
            depths.append([METHOD_LABELS[method], *map(_number, values)])
        depths.append(["direct, per success", *map(_number, costs.direct_depth_per_success)])
        depths.append(["direct, bits that take part", *costs.direct_bits])
        blocks.append(_table(depths))
        remark += " The direct method counts both. None counts reading x. " + _depth_method()
    plates = [plates_markdown(study.plates)] if study.plates else []
    return "\n\n".join([*blocks, _wrapped(remark), *plates])


def plates_markdown(plates: Sequence[PlateCost]) -> str:
    """Return the costs of the plate of two materials, with a column for each method."""
    methods = list(dict.fromkeys(plate.method for plate in plates))
    cells: dict[tuple[str, ...], dict[str, str]] = {}
    for method, bits, contrast, tol, queries, success, depth in plates:
        forms = ((queries, ","), (success, ".2g"), (depth, ".1e"))
        figures = (format(value, form) for value, form in forms if value is not None)
        row = cells.setdefault((f"2^{bits}", f"1:{contrast}", f"{tol:g}"), {})
        row[method] = "; ".join(figures) or "refused"
    rows = [[*case, *(row.get(method, "") for method in methods)] for case, row in cells.items()]
    table = _table([["cells per axis", "contrast", "tol", *methods], *rows])
    legend = "Each entry has the queries; the success probability; the depth per success."
    return f"### A chequer plate of two materials\n\n{legend}\n\n{table}"


def _depth_method() -> str:
    return (
        "Depths count two-qubit layers, and are estimates from circuits compiled for "
        f"FakeBoston (Heron) or FakeMiami (Nighthawk) with Qiskit {version('qiskit')}, seed 1."
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1 <= value < 1e7 else f"{value:.3e}"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 96, break_on_hyphens=False)


def _table(rows: Sequence[Sequence[str]]) -> str:
    return report.table(rows[1:], rows[0], "pipe")
