"""A grid matrix as diagonals and partial permutations on qubit registers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from qiskit_qlsp.tensors.piecewise import merged_edges
from qiskit_qlsp.validation import Array

from .grid import GridMatrix, distinct_columns

Shift = TypeVar("Shift", int, Array)


@dataclass(frozen=True)
class Bands:
    """Diagonals of a matrix whose axes are each padded to a power of two.

    Attributes:
        offsets: Row minus column, with shape (bands, axes).
        edges: For each axis, the ranges of columns on which all bands are constant.
        values: The entries by column range, with the band as the last axis. NaN marks an entry
            whose value does not matter: it joins padding to padding, or the shift that makes the
            band sets its overflow flag there.
        padding_starts: For each axis, its number of points if the overflow flag is also to delete
            the moves into and out of its padding, and else zero.
        is_open: For each axis, whether it is non-periodic.
    """

    offsets: Array
    edges: tuple[Array, ...]
    values: Array
    padding_starts: tuple[int, ...]
    is_open: Sequence[bool]


def open_axes(matrix: GridMatrix) -> list[bool]:
    """Return for each axis whether it is open (non-periodic): no entry wraps around it."""
    reach = np.abs(matrix.offsets(matrix.stored)).max(axis=1, initial=0)
    return [
        bits > 0 and not (points == 2**bits and far > points / 2)
        for points, bits, far in zip(matrix.grid, matrix.axis_qubits, reach, strict=True)
    ]


def find_bands(matrix: GridMatrix, is_open: Sequence[bool]) -> Bands:
    """Sort the entries into bands. On an axis that is not open, bands wrap around the register."""
    entries = matrix.stored
    spans = [2**bits for bits in matrix.axis_qubits]
    steps = matrix.offsets(entries)
    for step, span, opened in zip(steps, spans, is_open, strict=True):
        if not opened:
            step[:] = centred(step, span)
    offsets, which = distinct_columns(steps)
    stored = np.zeros((math.prod(matrix.stored_grid), offsets.shape[1]), dtype=entries.dtype)
    stored[entries.col, which] = entries.data
    values = stored.reshape(*matrix.stored_grid, -1)

    # Only a matrix with one axis may be rectangular.
    rows = matrix.grid if len(spans) > 1 else matrix.shape[:1]
    columns = matrix.grid if len(spans) > 1 else matrix.shape[1:]
    edges, padding_starts = [], []
    is_row, is_column, is_deleted = np.array(True), np.array(True), np.array(False)
    for axis, (span, offset) in enumerate(zip(spans, offsets, strict=True)):
        # Cut the ranges of columns wherever a band's row enters or leaves the padding.
        own = matrix.edges(axis)
        edge = merged_edges(own, [span], -offset % span, (rows[axis] - offset) % span)
        source = np.minimum(np.searchsorted(own, edge[:-1], "right"), len(own) - 1) - 1
        values = np.take(values, source, axis)
        edges.append(edge)

        column = edge[:-1].reshape(-1, *[1] * (len(spans) - axis))
        row = column + offset
        has_column, has_row = column < columns[axis], row % span < rows[axis]
        is_column, is_row = is_column & has_column, is_row & has_row
        is_deleted = is_deleted | (is_open[axis] & ((row < 0) | (row >= span)))
        is_padded = rows == columns and 1 < rows[axis] < span
        if is_open[axis] and is_padded and np.abs(offset).max() == 1:
            padding_starts.append(rows[axis])
            is_deleted = is_deleted | (has_column != has_row)
        else:
            padding_starts.append(0)
    is_free = is_deleted | ~(is_column | is_row)
    values = np.where(is_free, np.nan, np.where(is_column, values, 0))
    return Bands(offsets.T, tuple(edges), values, tuple(padding_starts), is_open)


def centred(shift: Shift, span: int) -> Shift:
    """Return the shortest shift that is the same modulo ``span``; half a turn is positive."""
    shortest: Shift = span // 2 - (span // 2 - shift) % span
    return shortest


def partial_permutations(rows: Array, columns: Array, data: Array) -> Array:
    """Number the entries so that those with one number share no row and no column.

    Large entries go first and so share the first numbers, which keeps the sum of maxima low.
    """
    in_row: dict[int, int] = {}
    in_column: dict[int, int] = {}
    numbers = np.zeros(len(data), dtype=np.int64)
    sizes = np.round(np.abs(data) / np.abs(data).max(), 12)
    order = np.lexsort((columns, np.sign(data.real), -sizes))
    listed = zip(order.tolist(), rows[order].tolist(), columns[order].tolist(), strict=True)
    for entry, row, column in listed:
        taken = in_row.get(row, 0) | in_column.get(column, 0)
        first_free = ~taken & (taken + 1)
        in_row[row] = in_row.get(row, 0) | first_free
        in_column[column] = in_column.get(column, 0) | first_free
        numbers[entry] = first_free.bit_length() - 1
    return numbers
