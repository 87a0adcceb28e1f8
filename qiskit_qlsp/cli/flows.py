"""The fields of a flow at some places, as a table: all of them are interpolated there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qiskit_qlsp.equations.fields import mesh_points
from qiskit_qlsp.readout.reader import MAX_LISTED
from qiskit_qlsp.tensors.arrays import Stored
from qiskit_qlsp.validation import Array

if TYPE_CHECKING:
    from qiskit_qlsp.equations import Flow
    from qiskit_qlsp.solving.solution import Solution

# The places along each axis, by the number of axes.
_SAMPLES = {2: 5, 3: 3}


def centres(flow: Flow, *, of_all_cells: bool) -> Array:
    """Return the centres of all cells, or of a few equal parts of the box, a row for each axis."""
    axes = flow.grid.axes
    counts = [axis.cells if of_all_cells else _SAMPLES[len(axes)] for axis in axes]
    lines = [
        axis.start + (axis.stop - axis.start) * (np.arange(count) + 0.5) / count
        for axis, count in zip(axes, counts, strict=True)
    ]
    return np.reshape(mesh_points(lines), (len(axes), -1))


def columns(result: Solution, names: Sequence[str], points: Array) -> dict[str, Array]:
    """Return the coordinates, each field, and its classical values where those are quick."""
    found = dict(zip("xyz", points, strict=False))
    found |= {name: result.interpolate(*points, field=name) for name in names}
    for name in names:
        source = result.holding(name)
        if source.ode.size <= MAX_LISTED and source.ode.grid and source.classical_u is not None:
            read = Stored(source.classical_u).at
            found[f"classical_{name}"] = source.ode.grid.interpolate(read, list(points), field=name)
    return found
