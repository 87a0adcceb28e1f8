"""The solution of an equation, beside the classical one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qiskit_qlsp.equations import TimeStepper
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.readout.reader import MAX_LISTED
from qiskit_qlsp.solving.solution import Solution
from qiskit_qlsp.validation import Array

from .samples import SCIENTIFIC, fit_axes, plot_samples, short_name

_MOST_CURVES = 6
_MOST_MARKERS = 40


def plot_solution(result: Solution) -> Figure:
    """Draw the result of ``evolve``, ``solve_steady``, or ``solve`` for an equation.

    In one dimension this gives profiles at several times. In two it gives the last field and its
    difference from the classical one, and in three the same for the middle slice of a box. A
    system of ODEs is drawn against time. Of a complex solution, the real part is drawn.

    A box of over 2¹⁶ unknowns is sampled, at any size, beside a classical solve on a coarse grid.

    Example:
        >>> from qiskit_qlsp import evolve, plot_solution
        >>> from qiskit_qlsp.equations import TimeStepper, heat_problem
        >>> figure = plot_solution(evolve(TimeStepper(heat_problem(2), dt=1, steps=2)))
        >>> figure.savefig("heat.png")
    """
    if not isinstance(result, Solution):
        raise QLSPError(
            f"result must come from evolve, solve_steady or solve, not be {type(result)}."
        )
    if result.problem is None or (
        result.values.space.size > MAX_LISTED
        and not result.stepping
        and isinstance(result.ode.grid, BoxGrid)
    ):
        return plot_samples(result)
    grid = result.ode.grid
    is_field = grid is not None and len(grid.coordinates) > 1
    figure = Figure(figsize=(10 if is_field else 7.5, 4.2), layout="compressed")
    name = "Re u" if np.iscomplexobj(result.u) else "u"
    if is_field:
        _fields(figure, result, name)
    else:
        _lines(figure.subplots(), result, name)
    return figure


class _Curve(NamedTuple):
    label: str | None
    found: Array
    classical: Array | None
    time: float = 0.0


def _curves(result: Solution) -> tuple[str, Array, list[_Curve]]:
    """Return the name of the horizontal axis, the places on it, and the curves over them."""
    grid = result.ode.grid
    name = "unknown" if grid is None else "x"
    places = np.arange(len(result.u)) if grid is None else grid.coordinates[0]
    if not isinstance(result.problem, TimeStepper):
        return name, places, [_Curve(None, result.u, result.classical_u)]
    found, classical, times = result.history, result.classical_history, result.times
    if grid is None:
        unknowns = _spaced(len(result.u))
        return "t", times, [_Curve(f"$u_{{{k}}}$", found[:, k], classical[:, k]) for k in unknowns]
    steps = _spaced(len(times))
    curves = [_Curve(f"t = {times[k]:.4g}", found[k], classical[k], times[k]) for k in steps]
    return name, places, curves


def _spaced(count: int) -> list[int]:
    return sorted({round(place) for place in np.linspace(0, count - 1, _MOST_CURVES).tolist()})


def _lines(axes: Any, result: Solution, name: str) -> None:
    """Draw the circuit's values as markers, on the classical solution as lines."""
    axis, places, curves = _curves(result)
    grid, order, handles = result.ode.grid, np.argsort(places), []
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(curves)))
    every = -(-len(places) // _MOST_MARKERS)
    for colour, (label, found, classical, time) in zip(colours, curves, strict=True):
        if classical is not None:
            points, values = (
                (places, classical) if grid is None else grid.with_boundary(classical, time)
            )
            along = np.argsort(points.ravel())
            axes.plot(points.ravel()[along], values[along].real, color=colour, linewidth=1.2)
        axes.plot(places[order], found[order].real, "o", color=colour, ms=4.5, markevery=every)
        if label:
            handles.append(Line2D([], [], color=colour, linewidth=4, label=label))
    handles.append(
        Line2D([], [], color="0.3", marker="o", linestyle="", label=short_name(result.backend))
    )
    if result.classical_u is not None:
        handles.append(Line2D([], [], color="0.3", label="classical"))
    axes.set(xlabel=axis, ylabel=name)
    axes.ticklabel_format(scilimits=SCIENTIFIC)
    axes.grid(alpha=0.25)
    axes.legend(handles=handles, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _fields(figure: Figure, result: Solution, name: str) -> None:
    source = short_name(result.backend)
    time = result.stepper.end_time if isinstance(result.problem, TimeStepper) else 0.0
    grid: Any = result.ode.grid

    def drawn(u: Array) -> Array:
        is_filled = not isinstance(grid, BoxGrid) and len(grid.coordinates) == 2
        return np.real(grid.with_boundary(u, time)[1] if is_filled else u)

    when = f" at t = {time:.4g}" if time else ""
    panels = [(f"{name}{when}\n{source}", drawn(result.u), "viridis")]
    if result.classical_u is not None:
        difference = drawn(result.u) - drawn(result.classical_u)
        panels.append((f"{name} − classical", difference, "RdBu_r"))
    for column, (title, values, colours) in enumerate(panels, 1):
        reach = abs(values).max() or 1.0
        limits = {"vmin": -reach, "vmax": reach} if colours == "RdBu_r" else {}
        axes, image, where = _field(
            figure, (1, len(panels), column), grid, values, cmap=colours, **limits
        )
        axes.set(title=title + where, xlabel="x", ylabel="y")
        fit_axes(axes)
        figure.colorbar(image, ax=axes, pad=0.12 if axes.name == "3d" else 0.03)


def _field(
    figure: Figure, place: tuple[int, int, int], grid: Any, values: Array, **style: Any
) -> tuple[Any, Any, str]:
    """Draw values on a grid, and return the axes, the image and which slice it shows."""
    points = grid.coordinates
    if isinstance(grid, BoxGrid):
        axes, lines, where = figure.add_subplot(*place), grid.lines(), ""
        values = values.reshape(grid.shape)
        if len(lines) == 3:
            middle = len(lines[2]) // 2
            values, where = values[:, :, middle], f", z = {lines[2][middle]:.3g}"
        return axes, axes.pcolormesh(*lines[:2], values.T, shading="nearest", **style), where
    if len(points) == 2:
        axes, mesh = figure.add_subplot(*place, aspect="equal"), grid.basis.mesh
        # Each element is a fan of triangles, shaded between the values at its corners.
        fans = np.hstack([mesh.t[[0, k, k + 1]] for k in range(1, len(mesh.t) - 1)])
        at_corners = grid.basis.nodal_dofs[0]
        x, y = grid.basis.doflocs[:, at_corners]
        image = axes.tripcolor(x, y, fans.T, values[at_corners], shading="gouraud", **style)
        edges = mesh.p[:, mesh.facets].T
        axes.add_collection(LineCollection(edges, colors="0.5", linewidths=0.3))
        return axes, image, ""
    axes = figure.add_subplot(*place, projection="3d")
    size = float(np.clip(1.2e4 / len(values), 2, 160))
    return axes, axes.scatter(*points, c=values, s=size, edgecolors="0.6", lw=0.3, **style), ""
