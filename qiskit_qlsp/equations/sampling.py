"""An equation's data on a box of any size, as a tensor train."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from qiskit_qlsp import shares
from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.equations.boundaries import SIDES
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.tensors.function_trains import train_of_function
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.tensors.survey import Boxes, Ruler, safe_partition
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array

_FINEST_BITS = 44


def train_on_grid(
    grid: BoxGrid,
    data: Callable[[list[Array]], Array],
    fields: Sequence[tuple[Field, str | None]],
    ranges: Sequence[range],
    tol: float,
    *,
    t: float = 0.0,
    work: int = 1,
) -> Train:
    """Return data with a register for each axis, within a relative error.

    Args:
        grid: The box.
        data: Takes the positions of unknowns along each axis.
        fields: What the data is made of, each with the side on which it is read, if any.
        ranges: The positions at which the data is not zero.
        tol: The relative error.
        t: The time at which the fields are read.
        work: How many values of a field each position takes. If several, they lie around it.
    """
    if any(field.table is not None for field, _ in fields):
        raise LimitError("Data that is given as an array is not compressed.")
    pde, varying = grid.pde, [each for each in fields if each[0].varies_in_space]
    firsts, lasts = np.array([[[span.start], [span.stop]] for span in ranges]).swapaxes(0, 1)
    # The bits below a position, for data that is read between the unknowns.
    shifts = [max(_FINEST_BITS - qubits_for(n), 0) * (work > 1) for n in grid.shape]

    def partition(field: Field, side: str | None) -> list[Boxes]:
        rulers = map(functools.partial(_ruler, side), grid.axes, SIDES, ranges, shifts)
        find = functools.partial(field.survey, [*rulers, Ruler.over(t, t)], shares.HIDDEN * tol)
        return [*map(on_positions, safe_partition(field.name, find, is_vouched=pde.is_vouched))]

    def on_positions(boxes: Boxes) -> Boxes:
        first, last = (ends[:-1] >> np.c_[shifts] for ends in (boxes.starts, boxes.stops - 1))
        reach = (last - first < 2) * (work > 1)  # A thin feature is felt by its neighbours too.
        corners = (
            np.maximum(firsts + first - reach, firsts),
            np.minimum(firsts + last + 1 + reach, lasts),
        )
        return Boxes(*np.split(np.unique(np.vstack(corners), axis=1), 2))

    return train_of_function(
        lambda *at: data(list(at)),
        [axis.bits for axis in grid.axes],
        tol,
        ranges=ranges,
        breaks=[axis.positions_of(at) for axis, at in zip(grid.axes, pde.breaks, strict=True)],
        partitions=lambda: [boxes for each in varying for boxes in partition(*each)],
        **({"most_listed": MAX_UNKNOWNS // work} if varying else {}),
    )


def _ruler(side: str | None, axis: Axis, ends: tuple[str, str], span: range, shift: int) -> Ruler:
    if side in ends:
        wall = (axis.start, axis.stop)[ends.index(side)]
        return Ruler.over(wall, wall)
    first = span.start + (0.5**shift - 1) / 2
    return Ruler(
        span.stop - span.start << shift,
        lambda j: np.maximum(axis.coordinate(first + j / 2**shift), axis.start),
    )
