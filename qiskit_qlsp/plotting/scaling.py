"""The curves of the scaling study."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qiskit_qlsp.paper.scaling import TESTED_QUBITS, ScalingStudy
from qiskit_qlsp.paper.scaling_methods import METHOD_LABELS
from qiskit_qlsp.validation import Array

_QUANTITIES = {
    "sigma_min": r"$\sigma_\min / \sigma_\max$",
    "degree": "degree of the paper's polynomial",
}
_QUBITS = "matrix qubits n"
# Kernel reflection lies almost on qsvt, so it is dotted.
_METHOD_STYLES = {"reference": "C3-", "qsvt": "C0-", "kernel_reflection": "C1:", "definite": "C2-"}


def plot_against_time_step(study: ScalingStudy) -> Figure:
    """Plot σ_min and the degree against Δt."""
    curve = study.against_dt
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, (name, label) in zip(figure.subplots(1, 2), _QUANTITIES.items(), strict=True):
        axes.plot(curve.dt, getattr(curve, name), ".-")
        axes.axvline(
            curve.explicit_limit, color="k", linestyle=":", label="explicit scheme's limit"
        )
        axes.set(xlabel="Δt", ylabel=label, ylim=(0, None))
    figure.axes[0].legend()
    figure.suptitle(f"Heat equation at n = {study.qubits[0]}")
    return figure


def plot_against_qubits(study: ScalingStudy) -> Figure:
    """Plot σ_min and the degree against n: where they are fitted, beyond, and the fit's drift."""
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    qubits, rows = study.qubits, figure.subplots(2, 3, sharex="col")
    for (near, far, drift), (name, label) in zip(rows, _QUANTITIES.items(), strict=True):
        for index, curve in enumerate(study.against_qubits):
            trend, colour = getattr(curve, name), f"C{index}"
            known = len(trend.svd)
            for axes, count in ((near, known), (far, len(qubits))):
                axes.semilogy(qubits[:count], _floats(trend.formula[:count]), colour, linewidth=1)
                axes.semilogy(qubits[:count], trend.fit[:count], colour + "--")
            near.plot(qubits[: known - 1], trend.svd[:-1], colour + "o")
            near.plot(TESTED_QUBITS, trend.svd[-1], colour + "*", markersize=11)
            drift.plot(qubits, np.divide(trend.fit, _floats(trend.formula)), colour + "--")
        drift.axhline(1, color="k", linewidth=0.8)
        drift.set_ylabel("fit / formula")
        near.set(ylabel=label, xticks=range(qubits[0], TESTED_QUBITS + 1))
    for axes, title in zip(rows[0], ("fitted and tested", "extrapolated", "drift"), strict=True):
        axes.set_title(title)
    for axes in rows[1]:
        axes.set_xlabel(_QUBITS)
    steps = [f"Δt = {curve.dt:g}" for curve in study.against_qubits]
    key = [
        *(Line2D([], [], color=f"C{k}", linewidth=6, label=dt) for k, dt in enumerate(steps)),
        Line2D([], [], color="k", linestyle="", marker="o", label="SVD, fitted"),
        Line2D([], [], color="k", linestyle="", marker="*", markersize=11, label="SVD, test"),
        Line2D([], [], color="k", linewidth=1, label="eigenvalue formula"),
        Line2D([], [], color="k", linestyle="--", label="double exponential"),
    ]
    figure.legend(handles=key, loc="outside lower center", ncols=len(key))
    return figure


def plot_methods(study: ScalingStudy) -> Figure:
    """Plot each method's queries and depth against n, with the classical operation count."""
    costs = study.methods
    count = 2 if costs.routed_qubits else 1
    figure = Figure(figsize=(5 + 2.5 * count, 4.6), layout="constrained")
    panels = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    for method, queries in costs.queries.items():
        style, label = _METHOD_STYLES[method], METHOD_LABELS[method]
        panels[0].semilogy(study.qubits, _floats(queries), style, linewidth=2, label=label)
    panels[0].set_title("queries, each of many gates")
    for method, depths in costs.two_qubit_depth.items():
        panels[1].semilogy(costs.routed_qubits, _floats(depths), _METHOD_STYLES[method] + "o")
        panels[1].set_title(f"two-qubit depth on {costs.device.title()} (estimate)")
    if costs.routed_qubits:
        label = "direct, per success, with loading"
        panels[1].semilogy(costs.routed_qubits, costs.direct_depth_per_success, "C4s-", label=label)
        panels[1].legend(loc="upper left")
    classical = "classical, at the same tol:\narithmetic operations"
    for axes in panels:
        axes.semilogy(study.qubits, _floats(costs.classical_operations), "k--", label=classical)
        axes.set_xlabel(f"{_QUBITS}, for $N = 2^n$ unknowns")
        axes.grid(color="0.9")
    panels[0].legend()
    figure.suptitle(
        f"One heat step at tol = {costs.tol:g}, without reading x.\n"
        "The polynomial methods also leave out loading b and repeats."
    )
    return figure


def _floats(values: Sequence[float]) -> Array:
    """Convert counts to floats, since NumPy would keep those past 2⁶³ as objects."""
    return np.array(values, dtype=float)


FIGURES = {
    "scaling-dt": plot_against_time_step,
    "scaling-qubits": plot_against_qubits,
    "scaling-methods": plot_methods,
}
