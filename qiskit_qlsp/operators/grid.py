"""Matrices whose unknowns lie on a box grid: stencils, and any stored matrix as a line."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import NotApplicableError, QLSPError
from qiskit_qlsp.validation import Array, Sparse

from .base import Matrix

_MAX_STENCIL_POINTS = 128
_MAX_AXIS_QUBITS = 60


class GridMatrix(Matrix):
    """The matrix ``identity * I + entries`` on a box grid, with the last axis running fastest.

    A constant-coefficient operator is held as a prototype: the same operator on a short grid,
    whose middle point on each shortened axis stands for all the points left out. Its size then
    costs nothing. The multiple of I is held apart, since on a fine grid it would be lost in
    rounding beside the stencil.

    Args:
        entries: The matrix on ``stored_grid``. It may be rectangular if there is one axis.
        grid: The number of points on each axis.
        stored_grid: The points on each axis of the prototype. By default, ``grid``.
        identity: The multiple of I to add.
    """

    def __init__(
        self,
        entries: Array | Sparse,
        grid: Sequence[int],
        *,
        stored_grid: Sequence[int] | None = None,
        identity: complex = 0.0,
    ) -> None:
        self.entries = sp.csr_array(entries) * 1.0
        self.entries.sum_duplicates()
        self.entries.eliminate_zeros()
        self.grid = tuple(map(int, grid))
        self.stored_grid = self.grid if stored_grid is None else tuple(map(int, stored_grid))
        self.identity = identity
        size = math.prod(self.grid)
        rows, columns = map(int, self.entries.shape)
        self.shape = (size, size) if self.is_prototype else (rows, columns)
        self._check()

    @property
    def is_prototype(self) -> bool:
        """Whether some points are left out of ``entries``."""
        return self.grid != self.stored_grid

    @property
    def is_ragged(self) -> bool:
        """Whether padding the axes to powers of two leaves gaps between the unknowns."""
        return any(points.bit_count() > 1 for points in self.grid[1:])

    @property
    def axis_qubits(self) -> tuple[int, ...]:
        """The qubits that index each axis."""
        bits = tuple(qubits_for(points) for points in self.grid)
        return bits if any(bits) else (*bits[:-1], 1)

    @cached_property
    def stored(self) -> sp.coo_array:
        """The whole matrix on the stored grid, the multiple of I included."""
        if not self.identity:
            return self.entries.tocoo()
        identity = sp.eye_array(*self.entries.shape, format="csr")
        return (self.entries + self.identity * identity).tocoo()

    def offsets(self, entries: sp.coo_array) -> Array:
        """Return row minus column on the true grid, as (axis, entry), for stored entries."""
        steps = np.subtract(*(np.unravel_index(at, self.stored_grid) for at in entries.coords))
        for step, points, kept in zip(steps, self.grid, self.stored_grid, strict=True):
            if points != kept:
                step += np.sign(step) * (np.abs(step) > kept // 2) * (points - kept)
        return np.asarray(steps)

    def counts(self, axis: int) -> Array:
        """Return how many true points each stored point of an axis stands for."""
        counts = np.ones(self.stored_grid[axis], dtype=np.int64)
        counts[len(counts) // 2] += self.grid[axis] - len(counts)
        return counts

    def edges(self, axis: int) -> Array:
        """Return the first true point that each stored point stands for, and then their number."""
        return np.append(0, np.cumsum(self.counts(axis)))

    def expand(self, values: Array) -> Array:
        """Spread one value per stored point over the true grid."""
        if not self.is_prototype:
            return values
        values = values.reshape(self.stored_grid)
        for axis in range(len(self.grid)):
            values = np.repeat(values, self.counts(axis), axis)
        return values.ravel()

    def is_uniform(self, values: Array, reach: int = 1) -> bool:
        """Whether values per stored point are constant around each point that stands for many."""
        for axis, (points, kept) in enumerate(zip(self.grid, self.stored_grid, strict=True)):
            if points != kept:
                around = range(kept // 2 - reach, kept // 2 + reach + 1)
                middle = np.take(values.reshape(self.stored_grid), around, axis, mode="clip")
                if not np.allclose(middle, np.take(middle, [reach], axis), rtol=1e-12, atol=0):
                    return False
        return True

    def positions(self) -> Array:
        """Return the basis state of each unknown when every axis has qubits of its own."""
        spans = [2**bits for bits in self.axis_qubits]
        return np.ravel(np.ravel_multi_index(np.indices(self.grid, sparse=True), spans))

    def in_natural_order(self) -> GridMatrix:
        """Return the same matrix with axes joined until unknown ``i`` has basis state ``i``."""
        split = 1 + max([0, *(axis for axis, n in enumerate(self.grid) if n.bit_count() > 1)])
        if split == 1:
            return self
        return GridMatrix(self.to_sparse(), (math.prod(self.grid[:split]), *self.grid[split:]))

    def with_entries(self, entries: Array | Sparse, identity: complex = 0.0) -> GridMatrix:
        """Return a matrix with other stored entries on the same grid."""
        return GridMatrix(entries, self.grid, stored_grid=self.stored_grid, identity=identity)

    def scaled(self, factor: complex, plus_identity: complex = 0.0) -> GridMatrix:
        """Return ``factor * self + plus_identity * I``."""
        return self.with_entries(factor * self.entries, factor * self.identity + plus_identity)

    def norm_bound(self) -> float:
        """Return the geometric mean of the largest row sum and the largest column sum."""
        sizes = abs(self.stored.data)
        rows, columns = (np.bincount(at, sizes, 1).max() for at in self.stored.coords)
        return math.sqrt(columns) * math.sqrt(rows)

    def _assemble(self) -> sp.csr_array:
        if not self.is_prototype:
            return self.stored.tocsr(copy=True) if self.identity else self.entries.copy()
        strides = [math.prod(self.grid[axis + 1 :]) for axis in range(len(self.grid))]
        rows, columns, values = [], [], []
        for offset, table in self._diagonals(self.stored):
            spread = self.expand(table)
            column = np.flatnonzero(spread)
            rows.append(column + int(np.dot(offset, strides)))
            columns.append(column)
            values.append(spread[column])
        if not values:
            return sp.csr_array(self.shape)
        coordinates = np.concatenate(rows), np.concatenate(columns)
        return sp.csr_array((np.concatenate(values), coordinates), shape=self.shape)

    def _diagonals(self, entries: sp.coo_array) -> list[tuple[Array, Array]]:
        """Return each diagonal's offset along the axes, and its value in each stored column."""
        offsets, which = distinct_columns(self.offsets(entries))
        tables = np.zeros((offsets.shape[1], entries.shape[1]), dtype=entries.dtype)
        tables[which, entries.col] = entries.data
        return list(zip(offsets.T, tables, strict=True))

    def _check(self) -> None:
        square = self.entries.shape[0] == self.entries.shape[1]
        fits = len(self.grid) == len(self.stored_grid) and all(
            0 < kept <= points for kept, points in zip(self.stored_grid, self.grid, strict=True)
        )
        if not fits or max(self.entries.shape) != math.prod(self.stored_grid):
            raise QLSPError(
                f"entries of shape {self.entries.shape} do not fit the stored grid "
                f"{self.stored_grid} of a grid {self.grid}."
            )
        if not square and (len(self.grid) > 1 or self.is_prototype):
            raise QLSPError("entries must be square on a grid with several axes or a prototype.")
        if max(self.axis_qubits) > _MAX_AXIS_QUBITS:
            raise QLSPError(f"An axis of the grid may have at most 2**{_MAX_AXIS_QUBITS} points.")
        if not (np.isfinite(self.entries.data).all() and np.isfinite(self.identity)):
            raise QLSPError("The matrix has NaN or infinite entries. Every entry must be finite.")
        if self.is_prototype and not all(
            self.is_uniform(table, 2) for _, table in self._diagonals(self.entries.tocoo())
        ):
            raise QLSPError(
                "The prototype varies around its middle, so it cannot stand for a larger grid. "
                "Store the whole matrix instead."
            )


def square_grid_matrix(matrix: object) -> GridMatrix:
    """Return a square ``GridMatrix`` as it is, and raise ``NotApplicableError`` for all else."""
    if not isinstance(matrix, GridMatrix) or matrix.shape[0] != matrix.shape[1]:
        raise NotApplicableError("A is not a square matrix whose entries or stencil are known")
    return matrix


def distinct_columns(table: Array) -> tuple[Array, Array]:
    """Return ``np.unique(table, axis=1, return_inverse=True)`` for integers, without a sort."""
    key = np.zeros(table.shape[1], dtype=np.int64)
    for row in table:
        values, rank = _ranks(row)
        key = key * len(values) + rank
    values, which = _ranks(key)
    example = np.zeros(len(values), dtype=np.int64)
    example[which] = np.arange(len(which))
    return table[:, example], which


def _ranks(values: Array) -> tuple[Array, Array]:
    """Do what ``np.unique`` does with ``return_inverse``, in linear time for a narrow range."""
    if len(values) == 0 or np.ptp(values) > 8 * len(values):
        return np.unique(values, return_inverse=True)
    lowest = values.min()
    present = np.bincount(values - lowest) > 0
    return np.flatnonzero(present) + lowest, (np.cumsum(present) - 1)[values - lowest]


def detect_grid(entries: sp.csr_array) -> tuple[int, ...]:
    """Return a grid of up to three axes on which the entries join neighbours, or else a line."""
    size = int(max(entries.shape))
    listed = entries.tocoo()
    diagonals = np.abs(_ranks(listed.row.astype(np.int64) - listed.col)[0])
    if entries.shape[0] != entries.shape[1] or not 0 < len(diagonals) <= _MAX_STENCIL_POINTS:
        return (size,)
    nearby = {int(diagonal) + step for diagonal in diagonals for step in (-1, 0, 1)}
    strides = sorted(s for s in nearby if 2 < s < size and size % s == 0)
    grids: list[tuple[int, ...]] = [(size,), *((size // s, s) for s in strides)]
    grids += [(size // t, t // s, s) for s, t in itertools.combinations(strides, 2) if t % s == 0]

    def joins_neighbours(grid: tuple[int, ...]) -> bool:
        rows, columns = np.unravel_index(listed.row, grid), np.unravel_index(listed.col, grid)
        distances = (np.abs(row - column) for row, column in zip(rows, columns, strict=True))
        return all(
            np.all((distance <= 1) | (distance == points - 1))
            for distance, points in zip(distances, grid, strict=True)
        )

    return next(filter(joins_neighbours, grids), (size,))
