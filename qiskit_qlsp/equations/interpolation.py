"""u at any positions, from its values at some of a grid's unknowns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qiskit_qlsp.equations.boundaries import SIDES
from qiskit_qlsp.equations.discretized import PDEGrid
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.ode import Grid
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array, as_real

Reader = Callable[[Array], Array]
"""Returns u at unknowns, which are Python integers of any size."""


def interpolate(
    grid: Grid | None,
    read: Reader,
    positions: Sequence[ArrayLike],
    t: float = 0.0,
    strides: Sequence[int] = (),
) -> Array:
    """Return u at positions: multilinear on a box, and by its own elements on a mesh.

    Args:
        grid: Where the unknowns are.
        read: Gives their values.
        positions: An array of coordinates for each axis. They are broadcast.
        t: The time of the boundary values.
        strides: For each axis, the unknowns in a block over which u was left constant. The
            middles of the blocks are then joined, which is far closer to u than their steps.
    """
    if not isinstance(grid, PDEGrid):
        raise QLSPError("Only the solution of a PDE on a grid has positions. Use its entries.")
    if len(positions) != grid.pde.dimension:
        names = ", ".join(COORDINATES[: grid.pde.dimension])
        raise QLSPError(f"interpolate takes {names} on this grid; got {len(positions)} arguments.")
    given = [as_real(each, name) for each, name in zip(positions, COORDINATES, strict=False)]
    try:
        points = np.array(np.broadcast_arrays(*given))
    except ValueError:
        shapes = " and ".join(str(each.shape) for each in given)
        raise QLSPError(f"Coordinates of the shapes {shapes} cannot be broadcast.") from None
    flat = points.reshape(len(points), -1)
    if not flat.size:
        values = np.zeros(0)
    elif isinstance(grid, BoxGrid):
        values = _on_box(grid, read, flat, t, strides or [1] * len(flat))
    else:
        nodal = grid.with_boundary(read(np.arange(np.prod(grid.shape))), t)[1]
        values = grid.interpolation(flat) @ nodal  # type: ignore[attr-defined]
    return values.reshape(points.shape[1:])[()]


class _Stencil(NamedTuple):
    """u on one axis, as ``Σ weights u[nodes] + Σ of_sides · (that side's data)``."""

    nodes: Array
    weights: Array
    of_sides: Array


def _on_box(grid: BoxGrid, read: Reader, points: Array, t: float, strides: Sequence[int]) -> Array:
    """Resolve one axis after another, each of which doubles the terms."""
    count, total = points.shape[1], np.zeros(1)
    unknowns, shares, places = np.zeros(count, object), np.ones(count), points
    for index, (axis, stride) in enumerate(zip(grid.axes, strides, strict=True)):
        stencil = _stencil(axis, places[index], stride, COORDINATES[index])
        for side, wall, weights in zip(
            SIDES[index], (axis.start, axis.stop), stencil.of_sides, strict=True
        ):
            if (near := weights != 0).any():
                on_side = places[:, near]
                on_side[index] = wall
                data = grid.pde.conditions[side].value(on_side, t)
                terms = np.zeros(len(shares), np.result_type(data, shares, weights))
                terms[near] = data
                total = total + (terms * shares * weights).reshape(-1, count).sum(axis=0)
        unknowns = np.ravel(unknowns * axis.count + stencil.nodes.astype(object))
        shares, places = np.ravel(shares * stencil.weights), np.tile(places, 2)
        places[index] = axis.coordinate(stencil.nodes.ravel())
    return np.asarray(total + (shares * read(unknowns)).reshape(-1, count).sum(axis=0))


def _stencil(axis: Axis, coordinates: Array, stride: int, name: str) -> _Stencil:
    slack = 4 * np.spacing(max(abs(axis.start), abs(axis.stop)))
    if (outside := (coordinates < axis.start - slack) | (coordinates > axis.stop + slack)).any():
        raise QLSPError(
            f"{name} = {coordinates[outside][0]:.10g} lies outside the domain, which runs from "
            f"{axis.start:.10g} to {axis.stop:.10g}.",
            argument=name,
        )
    # Positions are counted in cells from the first unknown.
    position = np.clip((coordinates - axis.start) / axis.width, 0, axis.cells) - axis.first
    stride = stride if 2 * stride <= axis.count else 1
    blocks, middle = axis.count // stride, stride // 2
    below = np.floor((position - middle) / stride).astype(np.int64) + np.c_[[0, 1]]
    if axis.periodic:
        share = (position - middle) / stride - below[0]
        return _Stencil(
            below % blocks * stride + middle,
            np.array([1 - share, share]),
            np.zeros((2, len(share))),
        )
    nodes = np.clip(below, 0, blocks - 1) * stride + middle
    share = np.clip((position - nodes[0]) / stride, 0, 1)
    weights, of_sides = np.array([1 - share, share]), []
    for end, (side, wall) in enumerate(zip(axis.ends, (0, axis.cells), strict=True)):
        # Beyond the last node, u runs straight to the value that meets a u + b ∂u/∂n = data.
        gap = abs(wall - axis.first - (end * (blocks - 1) * stride + middle)) * axis.width
        is_beyond = below[1] >= blocks if end else below[0] < 0
        beyond = abs(position - nodes[end]) * axis.width * is_beyond
        of_sides.append(beyond / (side.a * gap + side.b) if gap else 0 * beyond)
        weights = weights * (1 - side.a * of_sides[-1])
    return _Stencil(nodes, weights, np.array(of_sides))
