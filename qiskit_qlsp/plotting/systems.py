"""Plots of a linear system: its entries, its polynomial, and its solution."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import scipy.linalg
from matplotlib.figure import Figure

from qiskit_qlsp.operators.system import System
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.validation import Array, Sparse


def plot_polynomials(solvers: Mapping[str, Solver]) -> Figure:
    """Plot each named solver's odd polynomial against 1/x, with the singular values marked."""
    figure = Figure(figsize=(4.6 * len(solvers), 4), layout="constrained")
    panels = figure.subplots(1, len(solvers), sharey=True, squeeze=False)[0]
    x = np.linspace(0, 1, 501)[1:]
    for axes, (name, solver) in zip(panels, solvers.items(), strict=True):
        polynomial = solver.polynomial
        system = solver.program.system
        assert isinstance(system, System)
        singular = scipy.linalg.svdvals(system.matrix.to_sparse().toarray())
        encoded = singular / solver.alpha
        axes.axvspan(0, 1 / solver.kappa, color="0.93", label="below 1/κ")
        axes.plot(x, 1 / x, "k--", linewidth=1, label="1/x")
        axes.plot(x, polynomial(x) / polynomial.scale, label="polynomial / β")
        axes.plot(encoded, polynomial(encoded) / polynomial.scale, "o", markersize=5, label="σ / α")
        rug = {"transform": axes.get_xaxis_transform(), "markersize": 8}
        axes.plot(
            singular / singular[0], np.full(len(singular), 0.025), "|", label="σ / ‖A‖", **rug
        )
        figures = f"α = {solver.alpha:.3g}, κ = {solver.kappa:.3g}, degree {solver.queries}"
        axes.set(title=f"{name}\n{figures}", xlabel="x", xlim=(0, 1.02))
    panels[0].set_ylim(0, 1.1 * max(1 / solver.polynomial.scale for solver in solvers.values()))
    panels[-1].legend()
    return figure


def plot_parity(exact: Array, found: Array, title: str) -> Figure:
    """Plot a circuit's x against a classical solution, real and imaginary parts apart."""
    figure = Figure(figsize=(4.6, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.axline((0, 0), slope=1, color="k", linewidth=0.8, label="equal")
    axes.plot(exact.real, found.real, "o", label="real part")
    axes.plot(exact.imag, found.imag, "s", fillstyle="none", label="imaginary part")
    error = scipy.linalg.norm(found - exact) / scipy.linalg.norm(exact)
    axes.set(
        title=f"{title}, relative error {error:.1e}",
        xlabel="x, classical solve",
        ylabel="x, simulated circuit",
        aspect="equal",
    )
    axes.legend()
    return figure


def plot_sparsity(matrix: Sparse, title: str, *, split: int) -> Figure:
    """Plot a real sparse matrix with a colour for each value, and blocks parted at ``split``."""
    figure = Figure(figsize=(5.8, 4.8), layout="constrained")
    axes = figure.subplots()
    entries = matrix.tocoo()
    values = np.round(entries.data, 12)
    for value in np.unique(values[values != 0])[::-1]:
        held = values == value
        axes.plot(entries.col[held], entries.row[held], "s", markersize=7, label=f"{value:.4g}")
    axes.axhline(split - 0.5, color="0.6", linewidth=0.8)
    axes.axvline(split - 0.5, color="0.6", linewidth=0.8)
    rows, columns = matrix.shape
    axes.set(title=title, xlabel="column", ylabel="row", aspect="equal")
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
    axes.legend(title="entry", loc="upper left", bbox_to_anchor=(1.01, 1))
    return figure
