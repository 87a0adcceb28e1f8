"""An equation's data on a box of any size: listed, or compressed to a tensor train."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_qlsp import shares
from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.fields import Field, mesh_points
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.tensors.arrays import GridArray, sampled
from qiskit_qlsp.tensors.function_trains import train_of_function
from qiskit_qlsp.tensors.space import Axis, Space
from qiskit_qlsp.tensors.survey import Boxes, Ruler, safe_partition
from qiskit_qlsp.tensors.trains import Train, sum_of
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array

_FINEST_BITS = 44
_POSITIONS_AT_ONCE = 2**14


class Part(NamedTuple):
    """A term of some data on a box, such as the source or what one wall adds to the forcing.

    Attributes:
        data: Takes the positions of unknowns along each axis, and returns the term there.
        fields: What the term is made of, each with the wall on which it is read, if any. These
            are searched for features that samples of the term would miss.
        ranges: The positions outside which the term is zero.
        work: How many values of a field each position takes. If several, they lie around it.
        factor: What the term is multiplied by in a sum.
        is_constant: Whether the term is known to take one value throughout its ranges.
    """

    data: Callable[[list[Array]], Array]
    fields: Sequence[tuple[Field, Wall | None]]
    ranges: Sequence[range]
    work: int = 1
    factor: float = 1.0
    is_constant: bool = False


def sum_of_parts(
    pde: PDE, axes: Sequence[Axis], parts: Sequence[Part], error: float, t: float = 0.0
) -> GridArray:
    """Return the sum of some terms at a time t, within a relative error."""
    space = Space.on(axes)

    def listed() -> Array:
        total = np.zeros(space.shape)
        for part in parts:
            lines = [np.arange(span.start, span.stop) for span in part.ranges]
            values = part.factor * _listed(part, mesh_points(lines))
            total = total.astype(np.result_type(total, values), copy=False)
            total[np.ix_(*lines)] += values
        return total.ravel()

    def compressed(tol: float) -> Train:
        return sum_of([train_of_part(pde, axes, part, tol, t) * part.factor for part in parts])

    return sampled(space, listed, compressed, error)


def _listed(part: Part, at: list[Array]) -> Array:
    if part.work == 1:
        return part.data(at)
    flat = np.reshape(at, (len(at), -1))
    batches = np.array_split(flat, 1 + at[0].size // _POSITIONS_AT_ONCE, axis=1)
    return np.concatenate([part.data(list(batch)) for batch in batches]).reshape(at[0].shape)


def coordinates_at(axes: Sequence[Axis], positions: Sequence[Array]) -> list[Array]:
    """Return the coordinates of positions, which are counted in cells from the first unknown."""
    return [axis.coordinate(position) for axis, position in zip(axes, positions, strict=True)]


def train_of_part(pde: PDE, axes: Sequence[Axis], part: Part, tol: float, t: float) -> Train:
    """Return one term, without its factor, with a register for each axis and within ``tol``."""
    data, fields, ranges, work, *_ = part
    if part.is_constant:
        spans = zip(axes, ranges, strict=True)
        masks = (Train.indicator(axis.bits, span.start, span.stop) for axis, span in spans)
        value: complex = data([np.array([span.start]) for span in ranges]).item()
        return functools.reduce(Train.kron, masks) * value
    if any(field.table is not None or field.is_piecewise for field, _ in fields):
        raise LimitError("Data that is given as an array is not compressed.")
    varying = [(field, wall) for field, wall in fields if field.varies_in_space]
    starts = np.array([[span.start] for span in ranges])
    stops = np.array([[span.stop] for span in ranges])
    # Data that is read between the unknowns is searched on a lattice with so many more bits.
    shifts = [max(_FINEST_BITS - qubits_for(axis.count), 0) if work > 1 else 0 for axis in axes]

    def partition(field: Field, wall: Wall | None) -> list[Boxes]:
        rulers = list(map(_ruler, axes, ranges, shifts))
        if wall:
            rulers[wall.axis] = Ruler.over(wall.place, wall.place)
        find = functools.partial(field.survey, [*rulers, Ruler.over(t, t)], shares.HIDDEN * tol)
        return [*map(on_positions, safe_partition(field.name, find, is_vouched=pde.is_vouched))]

    def on_positions(boxes: Boxes) -> Boxes:
        first, last = (ends[:-1] >> np.c_[shifts] for ends in (boxes.starts, boxes.stops - 1))
        reach = (last - first < 2) * (work > 1)  # A thin feature is felt by its neighbours too.
        corners = (
            np.maximum(starts + first - reach, starts),
            np.minimum(starts + last + 1 + reach, stops),
        )
        return Boxes(*np.split(np.unique(np.vstack(corners), axis=1), 2))

    return train_of_function(
        lambda *at: data(list(at)),
        [axis.bits for axis in axes],
        tol,
        ranges=ranges,
        breaks=[axis.positions_of(at) for axis, at in zip(axes, pde.breaks, strict=True)],
        partitions=lambda: [boxes for each in varying for boxes in partition(*each)],
        **({"most_listed": MAX_UNKNOWNS // work} if varying else {}),
    )


def _ruler(axis: Axis, span: range, shift: int) -> Ruler:
    """Return ``2**shift`` points around each unknown of a span."""
    first = span.start + (0.5**shift - 1) / 2
    return Ruler(
        span.stop - span.start << shift,
        lambda j: np.maximum(axis.coordinate(first + j / 2**shift), axis.start),
    )


def difference(values: Array, others: Array, noise: float = 0.0) -> Array:
    """Subtract, and return zero where the difference is rounding in ``values``, or ``noise``."""
    left = values - others
    return np.where(abs(left) > 1e-14 * abs(values) + noise, left, 0)
