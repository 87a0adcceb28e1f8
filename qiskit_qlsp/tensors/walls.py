"""A right-hand side as the data inside a box, and that of each wall apart."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.validation import Array

from .arrays import GridArray, Stored, Sum
from .space import Space


class Side(NamedTuple):
    """The first (``end`` zero) or the last layer of unknowns along an axis."""

    axis: int
    end: int


class Walled(Sum):
    """Values inside a box, plus layers that are zero but on one side.

    A wall's data enters b with a weight of up to 1 / h². Held apart, it leaves the rest its digits.
    """

    def __init__(self, inside: GridArray, layers: Mapping[Side, GridArray]) -> None:
        super().__init__([inside, *layers.values()])
        self.inside, self.layers = inside, layers

    def within(self, error: float) -> GridArray:
        """Sample each part again."""
        layers = {side: layer.within(error) for side, layer in self.layers.items()}
        return Walled(self.inside.within(error), layers)


def split_at_walls(values: GridArray, points: Sequence[int], axes: Sequence[int]) -> Walled:
    """Find the layers that stand out of stored values, at the ends of some axes of a box.

    A layer is what a side holds in excess of the side next to it. The parts add up to the values.
    """
    if isinstance(values, Walled):
        return values
    return values.either(
        functools.partial(_split_entries, points, axes), lambda _: Walled(values, {})
    )


def _split_entries(points: Sequence[int], axes: Sequence[int], entries: Array) -> Walled:
    inside, space, layers = entries.reshape(points).copy(), Space.of_shape(*points), {}
    axes = [axis for axis in axes if points[axis] > 2]
    inner = [slice(1, -1) if axis in axes else slice(None) for axis in range(len(points))]
    bulk = np.linalg.norm(inside[tuple(inner)])

    def excess(side: Side) -> Array:
        first, second = (inside.take([at], side.axis) for at in ((-1, -2) if side.end else (0, 1)))
        return np.asarray(first - second)

    def stands_out(side: Side) -> bool:
        within = (*inner[: side.axis], slice(None), *inner[side.axis + 1 :])
        return bool(np.linalg.norm(excess(side)[within]) > bulk)

    sides = list(filter(stands_out, itertools.starmap(Side, itertools.product(axes, (0, 1)))))
    for side in sides:
        found, layer = excess(side), np.zeros_like(inside)
        for later in (other for other in sides if other.axis > side.axis):
            edge = np.moveaxis(found, later.axis, 0)  # The later wall takes what stands out there.
            edge[-later.end] = edge[1 - 3 * later.end]
        np.moveaxis(layer, side.axis, 0)[-side.end] = found.squeeze(side.axis)
        inside -= layer
        layers[side] = Stored(layer.ravel(), space)
    return Walled(Stored(inside.ravel(), space), layers)
