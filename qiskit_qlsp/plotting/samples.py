"""A solution at any size, drawn from samples beside a classical solve on a coarse grid."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qiskit_qlsp.equations.coarse import box_of, coarse_solution
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.solving.solution import Solution

# The samples along each axis, by the number of axes. In three, the middle slice is drawn.
_SAMPLES = ([513], [97, 97], [97, 97, 1])
_MARKERS = 40
# Outside these powers of ten, plain labels would run into each other.
SCIENTIFIC = (-2, 4)
_MOST_STRETCH = 5


def short_name(backend: str) -> str:
    """Return what produced a result, without the details."""
    return re.split(r"[,;(]", backend)[0].strip()


def fit_axes(axes: Any) -> None:
    """Give a field short labels, and its true shape unless that is a thin strip."""
    axes.ticklabel_format(scilimits=SCIENTIFIC)
    if axes.name != "3d":
        shape = np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim())
        axes.set_box_aspect(np.clip(shape, 1 / _MOST_STRETCH, _MOST_STRETCH))


def plot_samples(result: Solution) -> Figure:
    """Draw a profile, or a field with the comparison and their difference."""
    problem = result.problem
    if problem is None:
        raise QLSPError("result must be the solution of an equation, and A was a bare matrix.")
    grid = box_of(problem)
    positions = grid.space.evenly_spaced(_SAMPLES[len(grid.shape) - 1])
    unknowns = grid.space.unknowns(positions)
    points, found = grid.space.coordinates(np.array(unknowns, dtype=object)), result.at(unknowns)
    coarse = coarse_solution(problem, points)
    name, source = "Re u" if np.iscomplexobj(found) else "u", short_name(result.backend)
    label = f"classical, on {coarse.cells} cells" if coarse else ""
    title = " × ".join(map(_count, grid.shape)) + " unknowns, sampled"
    title += f" at z = {points[2, 0]:.3g}" if len(points) == 3 else ""
    if len(points) == 1:
        figure = Figure(figsize=(7.5, 4.2), layout="constrained")
        axes, every = figure.subplots(), -(-len(found) // _MARKERS)
        axes.plot(points[0], found.real, "o-", lw=0.8, ms=4.5, markevery=every, label=source)
        if coarse:
            axes.plot(points[0], coarse.values.real, "k--", linewidth=1.2, label=label)
        axes.set(xlabel="x", ylabel=name, title=title)
        axes.ticklabel_format(scilimits=SCIENTIFIC)
        axes.grid(alpha=0.25)
        axes.legend()
        return figure
    panels = [(f"{name}, {source}", found.real, "viridis", found.real.min(), found.real.max())]
    if coarse:
        difference = (found - coarse.values).real
        reach = abs(difference).max() or 1.0
        panels.append((label, coarse.values.real, *panels[0][2:]))
        panels.append(("difference", difference, "RdBu_r", -reach, reach))
    figure = Figure(figsize=(1 + 4.2 * len(panels), 4.2), layout="compressed")
    x, y = (line.reshape(len(positions[0]), -1) for line in points[:2])
    for column, (heading, values, colours, low, high) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), column, title=heading, xlabel="x", ylabel="y")
        image = axes.pcolormesh(x, y, values.reshape(x.shape), cmap=colours, vmin=low, vmax=high)
        fit_axes(axes)
        figure.colorbar(image, ax=axes, pad=0.03)
    figure.suptitle(title)
    return figure


def _count(size: int) -> str:
    bits = round(math.log2(size))
    if size < 10**4 or abs(rest := size - 2**bits) > 1:
        return f"{size:,}"
    return f"$(2^{{{bits}}} {rest:+})$" if rest else f"$2^{{{bits}}}$"
