"""The solution of an equation, beside the classical one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qiskit_qlsp.equations import Flow, TimeStepper
from qiskit_qlsp.equations.coarse import coarse_solution
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.plotting.flows import draw_flow
from qiskit_qlsp.plotting.panels import SCIENTIFIC, colour_panel, difference_colours, source_of
from qiskit_qlsp.readout.reader import MAX_LISTED
from qiskit_qlsp.solving.solution import Solution
from qiskit_qlsp.validation import Array

if TYPE_CHECKING:
    from qiskit_qlsp.equations.meshes import MeshGrid

_MOST_CURVES = 6
_MOST_MARKERS = 40
# The samples along each axis of a large box, for a line and for a plane.
_LINE_SAMPLES, _PLANE_SAMPLES = [513], [97, 97]


class _Snapshot(NamedTuple):
    """The circuit's u and the classical u, at one time, at the points that are drawn.

    Attributes:
        points: A row of coordinates for each axis.
        coarse_cells: The cells of the coarser grid from which ``classical`` comes, if it does.
    """

    points: Array
    found: Array
    classical: Array | None
    time: float = 0.0
    coarse_cells: str = ""

    @property
    def classical_label(self) -> str:
        return f"classical, on {self.coarse_cells} cells" if self.coarse_cells else "classical"


def plot_solution(result: Solution, *, field: str | None = None) -> Figure:
    """Draw the result of ``evolve``, ``solve_steady``, or ``solve`` for an equation.

    In one dimension this gives profiles at several times. In two it gives the last field and its
    difference from the classical one, and in three the same for the middle slice of a box. A
    system of ODEs is drawn against time. Of a complex solution, the real part is drawn.

    A box of over 2¹⁶ unknowns is sampled, at any size, beside a classical solve on a coarse grid.

    A flow is drawn as streamlines over its speed, or over the ``field`` that is named: ``"u"``,
    ``"v"``, ``"w"`` or ``"p"``.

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
    if isinstance(result.ode, Flow):
        return draw_flow(result, field)
    last = _last_snapshot(result.holding(field))
    name = "Re u" if np.iscomplexobj(last.found) else "u"
    draw = _draw_curves if len(last.points) == 1 else _draw_fields
    figure = draw(result, last, name, source_of(result))
    if _is_sampled(result):
        figure.suptitle(" × ".join(map(_count, result.ode.space.shape)) + " unknowns, sampled")
    return figure


def _is_sampled(result: Solution) -> bool:
    is_large = result.values.space.size > MAX_LISTED and not result.stepping
    return is_large and isinstance(result.ode.grid, BoxGrid)


def _last_snapshot(result: Solution) -> _Snapshot:
    """Return the steady state or the last step. Of a box in 3D, it holds the middle slice."""
    grid = result.ode.grid
    time = result.stepper.end_time if isinstance(result.problem, TimeStepper) else 0.0
    if not isinstance(grid, BoxGrid):
        points = np.arange(len(result.u))[None] if grid is None else grid.coordinates
        return _Snapshot(points, result.u, result.classical_u, time)
    counts = list(grid.shape[:2])
    if _is_sampled(result):
        counts = _LINE_SAMPLES if len(counts) == 1 else _PLANE_SAMPLES
    positions = grid.space.evenly_spaced([*counts, 1][: len(grid.shape)])
    unknowns = np.array(grid.space.unknowns(positions), dtype=object)
    points, found = grid.space.coordinates(unknowns), result.at(unknowns)
    if not _is_sampled(result):
        classical = None if result.classical_u is None else result.classical_u[unknowns.astype(int)]
        return _Snapshot(points, found, classical, time)
    if coarse := coarse_solution(result.problem or result.ode, points):
        return _Snapshot(points, found, coarse.values, time, coarse.cells)
    return _Snapshot(points, found, None, time)


def _curves(result: Solution, last: _Snapshot) -> tuple[str, list[tuple[str, _Snapshot]]]:
    """Return the name of the horizontal axis, and each curve with its label."""
    has_grid = result.ode.grid is not None
    if not isinstance(result.problem, TimeStepper) or _is_sampled(result):
        return "x" if has_grid else "unknown", [("", last)]
    found, classical, times = result.history, result.classical_history, result.times
    if has_grid:
        return "x", [
            (f"t = {times[k]:.4g}", _Snapshot(last.points, found[k], classical[k], times[k]))
            for k in _spaced(len(times))
        ]
    return "t", [
        (f"$u_{{{k}}}$", _Snapshot(times[None], found[:, k], classical[:, k]))
        for k in _spaced(len(result.u))
    ]


def _spaced(count: int) -> list[int]:
    return sorted({round(place) for place in np.linspace(0, count - 1, _MOST_CURVES).tolist()})


def _draw_curves(result: Solution, last: _Snapshot, name: str, source: str) -> Figure:
    """Draw the circuit's values as markers, on the classical solution as lines."""
    figure = Figure(figsize=(7.5, 4.2), layout="compressed")
    axes = figure.subplots()
    grid, is_sampled = result.ode.grid, _is_sampled(result)
    horizontal, curves = _curves(result, last)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(curves)))
    key = []
    for colour, (label, curve) in zip(colours, curves, strict=True):
        if curve.classical is not None:
            points, values = curve.points, curve.classical
            if grid is not None and not is_sampled:
                points, values = grid.with_boundary(values, curve.time)
            axes.plot(*_left_to_right(points, values), color=colour, linewidth=1.2)
        style = "o:" if is_sampled else "o"  # The dotted line shows the samples between markers.
        every = math.ceil(len(curve.found) / _MOST_MARKERS)
        x, u = _left_to_right(curve.points, curve.found)
        axes.plot(x, u, style, color=colour, markersize=4.5, markevery=every)
        if label:
            key.append(Line2D([], [], color=colour, linewidth=4, label=label))
    key.append(Line2D([], [], color="0.3", marker="o", linestyle="", label=source))
    if last.classical is not None:
        key.append(Line2D([], [], color="0.3", label=last.classical_label))
    axes.set(xlabel=horizontal, ylabel=name)
    axes.ticklabel_format(scilimits=SCIENTIFIC)
    axes.grid(alpha=0.25)
    axes.legend(handles=key, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def _left_to_right(points: Array, values: Array) -> tuple[Array, Array]:
    order = np.argsort(points[0])
    return points[0][order], values[order].real


def _draw_fields(result: Solution, last: _Snapshot, name: str, source: str) -> Figure:
    """Draw u, the classical u if its grid is another, and their difference, side by side."""
    grid, points, found, classical = result.ode.grid, last.points, last.found, last.classical
    mesh = None if isinstance(grid, BoxGrid) else cast("MeshGrid", grid)
    if mesh and len(points) == 2:
        found = mesh.with_boundary(found, last.time)[1]
        classical = None if classical is None else mesh.with_boundary(classical, last.time)[1]
    when = f" at t = {last.time:.4g}" if last.time else ""
    where = f", z = {points[2, 0]:.3g}" if len(points) == 3 and not mesh else ""
    scale: Mapping[str, object] = {"cmap": "viridis", "clim": (found.real.min(), found.real.max())}
    panels = [(f"{name}{when}\n{source}", found.real, scale)]
    if classical is not None:
        if last.coarse_cells:
            panels.append((last.classical_label, classical.real, scale))
        difference = (found - classical).real
        panels.append((f"{name} − classical", difference, difference_colours(difference)))
    figure = Figure(figsize=(5 * max(len(panels), 2), 4.2), layout="compressed")
    is_cloud = mesh and len(points) == 3
    for column, (title, values, colours) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), column, projection="3d" if is_cloud else None)
        image = _draw_mesh(axes, mesh, values) if mesh else _draw_box(axes, points, values)
        colour_panel(figure, axes, image, title + where, colours)
    return figure


def _draw_box(axes: Axes, points: Array, values: Array) -> ScalarMappable:
    x, y = np.unique(points[0]), np.unique(points[1])
    return axes.pcolormesh(x, y, values.reshape(len(x), len(y)).T, shading="nearest")


def _draw_mesh(axes: Axes, grid: MeshGrid, values: Array) -> ScalarMappable:
    """Draw a mesh in 3D as a cloud of its unknowns, and one in 2D as shaded elements."""
    if len(grid.coordinates) == 3:
        size = float(np.clip(1.2e4 / len(values), 2, 160))
        return axes.scatter(*grid.coordinates, c=values, s=size, edgecolors="0.6", lw=0.3)
    mesh, corners = grid.basis.mesh, grid.basis.nodal_dofs[0]
    # Each element is a fan of triangles, shaded between the values at its corners.
    fans = np.hstack([mesh.t[[0, k, k + 1]] for k in range(1, len(mesh.t) - 1)])
    x, y = grid.basis.doflocs[:, corners]
    image = axes.tripcolor(x, y, fans.T, values[corners], shading="gouraud")
    axes.add_collection(LineCollection(mesh.p[:, mesh.facets].T, colors="0.5", linewidths=0.3))
    axes.set_aspect("equal")
    return image


def _count(size: int) -> str:
    """Write a large number that is within one of a power of two as that power."""
    bits = round(math.log2(size))
    if size < 10**4 or abs(rest := size - 2**bits) > 1:
        return f"{size:,}"
    return f"$(2^{{{bits}}} {rest:+})$" if rest else f"$2^{{{bits}}}$"
