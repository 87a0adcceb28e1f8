"""Gives an equation's arrays their positions, so that they are fields on any other grid too."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.equations.fields import Field, Piecewise, Points
from qiskit_qlsp.equations.given import Given
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array

# A position this close to a sample or to a face, in cells, is taken to be on it.
_ON = 1e-4


class Layout(NamedTuple):
    """A way to read an array: the shape that it must have, and the field that it then gives."""

    shape: tuple[int, ...]
    field: Callable[[Array], Field]


def placed(given: Given, layouts: dict[str, Layout], *, by_elements: bool) -> Field:
    """Return the field of an array, by the one of ``layouts`` that has its shape.

    Where the cells and the unknowns have one shape, a diffusion lies in the cells, since
    it acts between the unknowns. An initial state lies at the unknowns, and so does the source of
    differences. Any other doubt is an error.
    """
    name, table = given.name, given.table
    if table is None:
        raise QLSPError(
            f"{name} is given by named parts, which only a mesh has. On a box, give an array with "
            "a value for each cell, or a function.",
            argument=given.argument,
        )
    fitting = [key for key, layout in layouts.items() if _fits(table, layout.shape)]
    if given.location:
        fitting = [key for key in fitting if key == given.location]
    elif "unknowns" in fitting:
        if given.argument in ("diffusion", "speed") and fitting == ["cells", "unknowns"]:
            fitting = ["cells"]
        elif name.startswith("initial") or (name == "source" and not by_elements):
            fitting = ["unknowns"]
    if len(fitting) == 1:
        return layouts[fitting[0]].field(table.reshape(layouts[fitting[0]].shape))
    allowed = ", ".join(f"{layout.shape} for the {key}" for key, layout in layouts.items())
    if fitting:
        choices = " or ".join(f"{{{key!r}: values}}" for key in fitting)
        advice = f"More than one fits, so say which is meant, as {choices}."
    elif any(table.shape[::-1] == layout.shape != table.shape for layout in layouts.values()):
        advice = "Index it [x, y, z], as np.meshgrid(..., indexing='ij') does."
    else:
        advice = "Give one of those, or a function, which fits any grid."
    where = f" for the {given.location}" if given.location else ""
    raise QLSPError(
        f"{name} has shape {table.shape}{where}. This grid takes {allowed}. {advice}",
        argument=given.argument,
    )


def _fits(table: Array, shape: tuple[int, ...]) -> bool:
    """Whether an array has a shape, or is the vector of its entries."""
    long_axes = table.squeeze().shape
    is_alike = len(long_axes) <= 1 or long_axes == tuple(n for n in shape if n > 1)
    return is_alike and table.size == math.prod(shape)


class _Samples(NamedTuple):
    """Where an array has its values along an axis, and what lies between them.

    Attributes:
        number: How many values there are, a cell apart.
        first: The distance of the first from the axis's start, in cells.
        is_stepwise: Whether each fills its cell. If not, they are joined by straight lines.
        reach: How far the outer lines go on beyond the last values, in cells.
    """

    number: int
    first: float
    is_stepwise: bool = False
    reach: float = 0.0


def box_layouts(axes: Sequence[Axis], given: Given) -> dict[str, Layout]:
    """Return the ways to read an array on a box.

    A velocity on the faces is linear across them and constant along them. Its divergence is then
    that of the staggered grid at every point, so a flow that conserves mass there does so on any
    other grid and with any method.
    """
    cells = [_Samples(axis.cells, 0.5, is_stepwise=True) for axis in axes]
    nodes = [_Samples(axis.cells + 1, 0.0) for axis in axes]
    found = {"cells": cells, "nodes": nodes}
    reach = float(given.normal is not None)
    if (normal := given.normal) is not None:
        if len(axes) > 1:
            found["faces"] = [*cells[:normal], nodes[normal], *cells[normal + 1 :]]
        cells[normal] = _Samples(axes[normal].cells, 0.5, reach=reach)
    unknowns = [_Samples(axis.count, axis.first, reach=reach) for axis in axes]
    is_centred = all(axis.centred for axis in axes)
    if not is_centred and any(axis.count <= axis.cells for axis in axes):
        found["unknowns"] = unknowns
    # Names for what is listed already count only if the user gives them.
    if given.location == "unknowns":
        found["unknowns"] = cells if is_centred else unknowns
    if given.location == "faces" and normal is not None:
        found.setdefault("faces", nodes)
    return {
        key: Layout(
            tuple(each.number for each in samples),
            functools.partial(_BoxTable, given.name, axes, samples),
        )
        for key, samples in found.items()
    }


def on_box(axes: Sequence[Axis], given: Given, *, by_elements: bool = False) -> Field:
    """Return the field of an array on a box."""
    return placed(given, box_layouts(axes, given), by_elements=by_elements)


class _BoxTable(Piecewise):
    """An array on a box. On a face between two cells that it fills, it has their mean."""

    def __init__(
        self, name: str, axes: Sequence[Axis], samples: Sequence[_Samples], values: Array
    ) -> None:
        super().__init__(name, len(axes))
        self._axes, self._samples, self._values = axes, samples, values
        self.is_stepwise = all(each.is_stepwise for each in samples)

    def unchecked(self, points: Points, t: float | Array) -> Array:
        total = np.zeros(np.shape(points[0]), self._values.dtype)
        for corner in itertools.product(*map(_neighbours, self._axes, self._samples, points)):
            indices, weights = zip(*corner, strict=True)
            total += self._values[indices] * math.prod(weights)
        return total


def _neighbours(axis: Axis, samples: _Samples, x: Array) -> list[tuple[Array, Array | float]]:
    """Return the indices and the weights of the one or two values that make up each point's."""
    last, wraps = samples.number - 1, axis.periodic and samples.number == axis.cells
    position = (x - axis.start) / axis.width - samples.first
    halves = np.rint(2 * position) / 2
    position = np.where(abs(position - halves) < _ON, halves, position)
    if samples.is_stepwise:
        position = (np.floor(position + 0.5) + np.ceil(position - 0.5)) / 2
    if not wraps:
        position = np.clip(position, -samples.reach, last + samples.reach) * (last > 0)
    below = np.floor(position).astype(np.int64)
    if (below == position).all() and (wraps or not samples.reach):
        return [(below % samples.number, 1.0)]
    if not wraps:
        below = np.clip(below, 0, max(last - 1, 0))
    share = position - below
    return [(below % samples.number, 1 - share), ((below + 1) % samples.number, share)]
