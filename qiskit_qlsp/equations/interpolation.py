"""u at any positions in a box, from its values at some of the unknowns."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array, as_real

Reader = Callable[[Array], Array]
"""Returns u at unknowns, which are Python integers of any size."""


def as_points(positions: Sequence[ArrayLike], dimension: int) -> Array:
    """Check a user's coordinates, and broadcast them to one array with the axis first."""
    if len(positions) != dimension:
        names = ", ".join(COORDINATES[:dimension])
        raise QLSPError(f"interpolate takes {names} on this grid; got {len(positions)} arguments.")
    given = [as_real(each, name) for each, name in zip(positions, COORDINATES, strict=False)]
    try:
        return np.array(np.broadcast_arrays(*given))
    except ValueError:
        shapes = " and ".join(str(each.shape) for each in given)
        raise QLSPError(f"Coordinates of the shapes {shapes} cannot be broadcast.") from None


def on_box(
    axes: Sequence[Axis], walls: Sequence[Wall], points: Array, t: float, strides: Sequence[int]
) -> tuple[Array, Array, Array]:
    """Interpolate multilinearly, with the boundary data between the last unknown and a wall.

    u at a point is a weighted sum of u at other places. Each axis in turn replaces every place by
    its two neighbours on that axis, until all places are unknowns.

    Returns:
        Those unknowns and their weights, with a column for each point, and what the data add.
    """
    count = points.shape[1]
    total = np.zeros(1)
    unknowns, shares, places = np.zeros(count, object), np.ones(count), points
    for index, (axis, stride) in enumerate(zip(axes, strides, strict=True)):
        nodes, weights, ends = _neighbours(axis, places[index], stride, COORDINATES[index])
        own = [wall for wall in walls if wall.axis == index]
        if not (own or axis.periodic):  # Nothing is known at the ends, so the last slope goes on.
            nodes = np.clip(nodes[0], 0, axis.count - 2) + np.c_[[0, 1]]
            share = (places[index] - axis.coordinate(nodes[0])) / axis.width
            weights = np.array([1 - share, share])
        for wall in own:
            gap, beyond = ends[wall.end]
            if not (gap and (near := beyond != 0).any()):
                continue
            # Beyond the last node, u runs straight to the value that meets a u + b ∂u/∂n = data.
            on_wall = wall.projected(places[:, near])
            read_there = np.array([*wall.factors_at(on_wall, t), wall.value(on_wall, t)])
            a, b, data = padded = np.zeros((3, len(near)), read_there.dtype)
            padded[:, near] = read_there
            weight = beyond / np.where(a * gap + b == 0, np.inf, a * gap + b)
            total = total + (data * shares * weight).reshape(-1, count).sum(axis=0)
            weights = weights * (1 - a * weight)
        unknowns = np.ravel(unknowns * axis.count + nodes.astype(object))
        shares = np.ravel(shares * weights)
        places = np.tile(places, 2)
        places[index] = axis.coordinate(nodes.ravel())
    return unknowns.reshape(-1, count), shares.reshape(-1, count), total + np.zeros(count)


def _neighbours(
    axis: Axis, coordinates: Array, stride: int, name: str
) -> tuple[Array, Array, list[tuple[float, Array]]]:
    """Return the two unknowns around each coordinate, and their weights.

    With them comes, for each wall, its distance from the last unknown, and how far each coordinate
    lies beyond that unknown.
    """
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
        nodes = below % blocks * stride + middle
        return nodes, np.array([1 - share, share]), []
    nodes = np.clip(below, 0, blocks - 1) * stride + middle
    share = np.clip((position - nodes[0]) / stride, 0, 1)
    ends = []
    for end, wall in enumerate((0, axis.cells)):
        gap = abs(wall - axis.first - (end * (blocks - 1) * stride + middle)) * axis.width
        is_beyond = below[1] >= blocks if end else below[0] < 0
        ends.append((gap, abs(position - nodes[end]) * axis.width * is_beyond))
    return nodes, np.array([1 - share, share]), ends
