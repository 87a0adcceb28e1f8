"""A grid matrix as diagonals and partial permutations on qubit registers."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_qlsp.tensors.piecewise import merged_edges
from qiskit_qlsp.validation import Array

from .grid import GridMatrix, distinct_columns


@dataclass(frozen=True)
class Bands:
    """Diagonals of a matrix whose axes are each padded to a power of two.

    Attributes:
        offsets: Row minus column, with shape (bands, axes).
        edges: For each axis, the ranges of columns on which all bands are constant.
        values: The entries by column range, with the band as the last axis. NaN marks a column
            whose entry does not matter: it joins padding to padding, or it overflows.
        padding_starts: For each axis, its number of points if the overflow flag is also to delete
            the steps into and out of its padding, and else zero.
        is_open: For each axis, whether it is non-periodic.
    """

    offsets: Array
    edges: tuple[Array, ...]
    values: Array
    padding_starts: tuple[int, ...]
    is_open: Sequence[bool]


def find_bands(
    matrix: GridMatrix, rows: Array, columns: Array, data: Array, is_open: Sequence[bool]
) -> Bands:
    """Sort entries of the stored grid into bands. Only an open (non-periodic) axis has ends."""
    spans = [2**bits for bits in matrix.axis_qubits]
    steps = matrix.offsets(rows, columns)
    for step, span, opened in zip(steps, spans, is_open, strict=True):
        if not opened:
            step[:] = centred(step, span)
    offsets, which = distinct_columns(steps)
    stored = np.zeros((int(np.prod(matrix.stored_grid)), offsets.shape[1]), dtype=data.dtype)
    stored[columns, which] = data
    values = stored.reshape(*matrix.stored_grid, -1)

    row_counts, column_counts = (
        (matrix.grid, matrix.grid) if len(spans) > 1 else ((matrix.shape[0],), (matrix.shape[1],))
    )
    is_square = matrix.shape[0] == matrix.shape[1]
    padding_starts = tuple(
        points * bool(is_square and opened and 1 < points < span and np.abs(along).max() == 1)
        for points, span, opened, along in zip(matrix.grid, spans, is_open, offsets, strict=True)
    )
    edges, real_row, real_column, lost = [], [], [], []
    for axis, span in enumerate(spans):
        own = np.concatenate([[0], np.cumsum(matrix.counts(axis))])
        turns = [(limit - offsets[axis]) % span for limit in (0, row_counts[axis])]
        edge = merged_edges(own, [span], *turns)
        source = np.minimum(np.searchsorted(own, edge[:-1], "right"), len(own) - 1) - 1
        values = np.take(values, source, axis)
        shape = [len(source) if other == axis else 1 for other in range(len(spans))]
        start = edge[:-1].reshape(*shape, 1)
        row = start + offsets[axis]
        edges.append(edge)
        real_column.append(start < column_counts[axis])
        real_row.append(row % span < row_counts[axis])
        lost.append(is_open[axis] & ((row < 0) | (row >= span)))
        lost.append(bool(padding_starts[axis]) & (real_column[-1] != real_row[-1]))
    is_column, is_row = (functools.reduce(np.logical_and, part) for part in (real_column, real_row))
    free = functools.reduce(np.logical_or, lost) | (~is_column & ~is_row)
    values = np.where(free, np.nan, np.where(is_column, values, 0))
    return Bands(offsets.T, tuple(edges), values, padding_starts, is_open)


def centred(shift: Any, span: int) -> Any:
    """Return the shortest shift that is the same modulo ``span``; half a turn is positive."""
    return span // 2 - (span // 2 - shift) % span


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
