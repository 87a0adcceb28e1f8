"""The quantum and the classical cost of one number."""

from __future__ import annotations

from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.solving.integral_cost import IntegralEstimate


def plot_integral_costs(bills: Iterable[IntegralEstimate]) -> Figure:
    """Plot the quantum and the classical cost against the error, and against the dimension.

    The upper row has T gates beside floating-point operations. The lower row has the times, if the
    bills have them. Bills of one dimension give the left column alone.

    Args:
        bills: From ``estimate_integral``, at several errors, for one problem in each dimension.

    Example:
        >>> from qiskit.transpiler import Target
        >>> from qiskit_qlsp import estimate_integral, plot_integral_costs
        >>> from qiskit_qlsp.equations import LinearODE
        >>> device = Target.from_configuration(["cz", "rz", "sx"], 9)
        >>> pair = LinearODE([[-1, 0], [0, -1]], forcing=[1, 2])
        >>> bills = [estimate_integral(pair, 1, error, device) for error in (0.1, 0.01)]
        >>> plot_integral_costs(bills).axes[0].get_ylabel()
        'T gates, or operations'
    """
    listed = list(bills) if isinstance(bills, Iterable) else []
    if not listed or not all(isinstance(bill, IntegralEstimate) for bill in listed):
        raise QLSPError("bills must be a list of results of estimate_integral.", argument="bills")
    rows = [("t_count", "classical_operations", "T gates, or operations")]
    if all(bill.seconds is not None for bill in listed):
        rows.append(("seconds", "classical_seconds", "seconds"))
    columns = [("error", "dimension")]
    if len({bill.dimension for bill in listed} - {None}) > 1:
        columns.append(("dimension", "error"))
    figure = Figure(figsize=(1.5 + 4.5 * len(columns), 0.6 + 3 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), len(columns), squeeze=False, sharex="col", sharey="row")
    for row, (quantum, classical, label) in zip(panels, rows, strict=True):
        for axes, (along, by) in zip(row, columns, strict=True):
            _draw(axes, listed, along, by, (quantum, classical))
        row[0].set_ylabel(label)
    for top, bottom, (along, _) in zip(panels[0], panels[-1], columns, strict=True):
        top.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        bottom.set_xlabel(along)
    panels[0, 0].set_xscale("log")
    panels[0, 0].invert_xaxis()
    if len(columns) > 1:
        panels[0, 1].set_xticks(sorted({bill.dimension for bill in listed if bill.dimension}))
    key = [
        Line2D([], [], color="k", marker="o", label="quantum, error-corrected (estimate)"),
        Line2D([], [], color="k", marker="s", ls="--", label="classical, one core (estimate)"),
    ]
    figure.legend(handles=key, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _draw(
    axes: Axes, bills: list[IntegralEstimate], along: str, by: str, names: tuple[str, str]
) -> None:
    """Plot the two costs in ``names`` against the field ``along``, in a colour for each ``by``."""
    bills = sorted((b for b in bills if getattr(b, along)), key=lambda b: getattr(b, along))
    groups = sorted({getattr(bill, by) for bill in bills}, key=lambda group: group or 0)
    for index, group in enumerate(groups, 0 if by == "dimension" else 3):
        own = [bill for bill in bills if getattr(bill, by) == group]
        label = "no grid"
        if group:
            label = f"error {group:g}" if by == "error" else f"{group}D"
        for name, style, text in zip(names, ("o-", "s--"), (label, None), strict=True):
            costs = [float(getattr(bill, name)) or float("nan") for bill in own]
            axes.plot([getattr(b, along) for b in own], costs, style, color=f"C{index}", label=text)
    axes.set_yscale("log")
    axes.grid(alpha=0.3)
