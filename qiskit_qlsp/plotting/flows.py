"""A flow, as streamlines over one of its fields."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.figure import Figure

from qiskit_qlsp.equations.fields import mesh_points
from qiskit_qlsp.plotting.panels import colour_panel, difference_colours, source_of
from qiskit_qlsp.readout.reader import MAX_LISTED
from qiskit_qlsp.solving.solution import Solution
from qiskit_qlsp.tensors.arrays import Stored
from qiskit_qlsp.validation import Array

_SAMPLES = 97


def draw_flow(result: Solution, field: str | None) -> Figure:
    """Draw the speed or a field, and its difference from the classical one if that is quick.

    In three dimensions this is the middle slice, and the lines follow u and v in it.
    """
    assert result.ode.grid is not None
    box, names = result.ode.grid.pde.box, list(result.ode.space.fields)
    x, y = (np.linspace(*ends, _SAMPLES) for ends in box[:2])
    points = mesh_points([x, y, *(np.mean(ends, keepdims=True) for ends in box[2:])])
    shown = names if field is None else [field]
    source = result.holding(field)

    def drawn(read: Callable[[str], Array]) -> Array:
        """Return one field, or the length of the vector of several."""
        parts = [read(name).reshape(_SAMPLES, _SAMPLES).T for name in shown]
        return np.asarray(np.hypot.reduce(parts) if len(parts) > 1 else parts[0])

    found = functools.cache(lambda name: result.interpolate(*points, field=name))
    label = shown[0] if len(shown) == 1 else "speed"
    panels: list[tuple[str, Array, Mapping[str, object]]] = [
        (f"{label}\n{source_of(result)}", drawn(found), {"cmap": "viridis"})
    ]
    if source.ode.size <= MAX_LISTED and source.classical_u is not None:
        grid, read = source.ode.grid, Stored(source.classical_u).at
        assert grid is not None
        error = drawn(lambda name: found(name) - grid.interpolate(read, points, field=name))
        if len(shown) == 1:
            panels.append((f"{label} − classical", error, difference_colours(error)))
        else:
            panels.append(("|velocity − classical|", error, {"cmap": "Reds"}))
    figure = Figure(figsize=(5.5 * len(panels), 4.4), layout="compressed")
    where = f", z = {points[2].flat[0]:.3g}" if len(box) == 3 else ""
    for column, (title, values, colours) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), column)
        image = axes.pcolormesh(x, y, values, shading="gouraud")
        if column == 1 and "v" in names:
            u, v = (found(name).reshape(values.shape).T for name in "uv")
            axes.streamplot(x, y, u, v, color="white", linewidth=0.7, arrowsize=0.8)
        axes.set(xlim=box[0], ylim=box[1])
        colour_panel(figure, axes, image, title + where, colours)
    return figure
