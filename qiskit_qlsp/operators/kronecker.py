"""Finds a stored matrix as a short sum of Kronecker products, ``Σ B_k ⊗ C_k``.

Written with one row for each entry of B and one column for each entry of C, the matrix has the rank
of that sum (Van Loan and Pitsianis, "Approximation with Kronecker products", 1993). The factors are
fixed only up to a change of basis. Singular vectors would mix them all, so the basis starts from
blocks of the matrix itself, and is then changed for as long as the factors get cheaper to encode.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.validation import Array

from .grid import distinct_columns

# Below this share of the largest entry, a difference counts as a rounding error.
ROUNDING = 2e-14
_MAX_SWEEPS, _MAX_DENSE_SIZE, _MAX_UNEVEN_SIZE = 6, 64, 2**12
_MAX_UNSAMPLED_ENTRIES = 2**12


class Pattern:
    """The places at which one side's factors may have entries, ordered along the diagonals."""

    def __init__(self, shape: tuple[int, int], offsets: Array, columns: Array) -> None:
        self.shape, self.rows, self.columns = shape, columns + offsets, columns
        self._offsets = offsets
        self._starts = np.flatnonzero(np.diff(offsets, prepend=offsets[0] - 1))
        self._follows = (np.diff(offsets) == 0) & (np.diff(columns) == 1)

    def matrix(self, values: Array) -> sp.csr_array:
        """Return the factor that has these entries."""
        at = np.flatnonzero(values)
        return sp.csr_array((values[at], (self.rows[at], self.columns[at])), self.shape)

    def guess(self, values: Array) -> tuple[float, float]:
        """Guess the subnormalisation and the depth of a factor: by its diagonals, or as dense."""
        sizes, size = abs(values), max(self.shape)
        noise, bits = 50 * ROUNDING * sizes.max(), qubits_for(size)
        peaks = np.maximum.reduceat(sizes, self._starts)
        is_used, is_set = peaks > noise, sizes > noise
        goes_on = self._follows & is_set[1:] & (abs(np.diff(values)) <= noise)
        changes = np.count_nonzero(is_set) - np.count_nonzero(goes_on) - is_used.sum()
        shifts = len({*abs(self._offsets[self._starts][is_used]).tolist()} - {0})
        table = min(8.0 * bits * changes, 1.5 * size * 2 ** qubits_for(max(is_used.sum(), 1)))
        options = [
            (float(peaks.sum()), 10.0 * bits * min(shifts, bits) + table + 3 * is_used.sum())
        ]
        if size <= _MAX_DENSE_SIZE and 1.5 * size**2 < options[0][1] * math.sqrt(size):
            dense = np.zeros(self.shape, values.dtype)
            dense[self.rows, self.columns] = values
            options.append((float(np.linalg.norm(dense, 2)), 1.5 * size**2))
        return min(options, key=math.prod)

    def ratios(self, values: Array, other: Array) -> list[complex]:
        """Return the multiples of ``other`` that may simplify a factor when they are taken off.

        They clear most entries, or make the diagonals constant, or leave the least norm.
        """
        noise = 1e-9 * abs(values).max()
        if not (clearing := _commonest_ratios(values, other, noise)):
            return []
        steps = [np.diff(each)[self._follows] for each in (values, other)]
        is_varying = abs(steps[1]).max(initial=0) > 1e-9 * abs(other).max()
        levelling = _commonest_ratios(steps[0], steps[1], noise)[:1] if is_varying else []
        return [*clearing, *levelling, np.vdot(other, values) / np.vdot(other, other)]


class Split(NamedTuple):
    """``Σ_k high.matrix(left[k]) ⊗ low.matrix(right[k])``."""

    high: Pattern
    low: Pattern
    left: Array
    right: Array

    @property
    def price(self) -> float:
        """A guess of the sum's subnormalisation times its depth."""
        return _price(np.array([self._guess(k) for k in range(len(self.left))]))

    def terms(self) -> list[tuple[sp.csr_array, sp.csr_array]]:
        """Return the pairs of factors, without rounding errors. The largest entry of B is one."""
        tops = self.left[np.arange(len(self.left)), abs(self.left).argmax(axis=1), None]
        left, right = self.left / tops, self.right * tops
        noise = ROUNDING * abs(right).max()
        return [
            (
                self.high.matrix(_snapped(b, noise / abs(c).max())),
                self.low.matrix(_snapped(c, noise)),
            )
            for b, c in zip(left, right, strict=True)
        ]

    def simplified(self) -> Split:
        """Add multiples of one term's factor to another's, for as long as the price falls."""
        best, count = self, len(self.left)
        guesses = np.array([self._guess(k) for k in range(count)])
        for _ in range(_MAX_SWEEPS):
            before = best
            for i, j in itertools.permutations(range(count), 2):
                # B_i ⊗ C_i + B_j ⊗ C_j = (B_i - t B_j) ⊗ C_i + B_j ⊗ (C_j + t C_i)
                left, right = best.left, best.right
                for t in {
                    *self.high.ratios(left[i], left[j]),
                    *self.low.ratios(-right[j], right[i]),
                }:
                    b, c, trial = left[i] - t * left[j], right[j] + t * right[i], guesses.copy()
                    trial[i, 0], trial[j, 1] = self.high.guess(b), self.low.guess(c)
                    if _price(trial) < 0.99 * _price(guesses):
                        best, guesses = self._replace(left=left.copy(), right=right.copy()), trial
                        best.left[i], best.right[j] = b, c
            if best is before:
                break
        return best

    def with_product_factors(self) -> Iterator[Split]:
        """Yield a basis in which all factors of one side are Kronecker products too, if any is."""
        for pattern, values in ((self.high, self.left), (self.low, self.right)):
            for size in _low_sizes(pattern.shape):
                if (weights := _product_weights(pattern, values, size)) is not None:
                    change = np.linalg.inv(weights) if pattern is self.high else weights.T
                    right = np.linalg.solve(change.T, self.right)
                    yield self._replace(left=change @ self.left, right=right)
                    return

    def _guess(self, term: int) -> list[tuple[float, float]]:
        return [self.high.guess(self.left[term]), self.low.guess(self.right[term])]


def splits(entries: sp.csr_array, most: int) -> Iterator[list[Split]]:
    """Yield, for each size of C that leaves at most so many terms, the sum in its first bases.

    In one basis each B is a block of the matrix as it stands, and in the other each C. A sum of
    over two terms counts only if its factors have about half the entries of the matrix, or fewer.
    """
    (height, width), listed = entries.shape, entries.tocoo()
    for size in _low_sizes(entries.shape):
        # A few rows of a few blocks rule out most sizes of a large matrix.
        if entries.nnz > _MAX_UNSAMPLED_ENTRIES:
            blocks, lines = (
                np.arange(min(count, 2 * most + 2)) for count in (height // size, size)
            )
            rows = (blocks[:, None] * size + lines).ravel()
            sample = entries[rows].tocoo()
            if sample.nnz and not _factorised(
                rows[sample.row], sample.col, sample.data, size, most
            ):
                continue
        if found := _factorised(listed.row, listed.col, listed.data, size, most):
            high, low, table, basis = found
            right = table[_pivots(basis.T)].toarray()
            chosen = _pivots(right)
            left, cross = table[:, chosen].toarray().T, right[:, chosen]
            sides = Pattern((height // size, width // size), *high), Pattern((size, size), *low)
            first = Split(*sides, left, np.linalg.solve(cross, right))
            bases = [first, Split(*sides, np.linalg.solve(cross.T, left), right)][: len(cross)]
            if len(cross) <= 2 or min(map(_entry_count, bases)) <= entries.nnz / 2 + 16:
                yield bases


def _factorised(
    rows: Array, columns: Array, values: Array, size: int, most: int
) -> tuple[Array, Array, sp.csr_array, Array] | None:
    """Return the places in B and in C, the entries by those, and a basis, if one is short."""
    high, low, at = _places(rows, columns, size)
    # In a matrix of rank one, all rows have their entries in the same columns.
    if most == 1 and high.shape[1] * low.shape[1] != len(values):
        return None
    basis = _column_basis(table := sp.csr_array((values, at)), most)
    return None if basis is None else (high, low, table, basis)


def _entry_count(split: Split) -> int:
    sizes = abs(split.left), abs(split.right)
    return sum(int((each > 1e-12 * each.max(axis=1, keepdims=True)).sum()) for each in sizes)


def _product_weights(pattern: Pattern, factors: Array, size: int) -> Array | None:
    """Return W with ``factors = W @ products``, for Kronecker products with a low side of a size.

    Any sums of such products are diagonal in the same two bases (Jennrich's algorithm).
    """
    count, at = len(factors), _places(pattern.rows, pattern.columns, size)[2]
    first, second = np.random.default_rng(0).normal(size=(2, count))
    mixed, tables = sp.csr_array((first @ factors, at)), (sp.csr_array((f, at)) for f in factors)
    if (basis := _column_basis(mixed, count)) is None or basis.shape[1] < count:
        return None
    rows = basis.conj().T @ mixed
    parts = np.array([basis.conj().T @ table for table in tables]) @ np.linalg.pinv(rows)
    vectors = np.linalg.eig(np.tensordot(second, parts, 1))[1]
    weights = (np.linalg.pinv(vectors) @ parts @ vectors).diagonal(axis1=1, axis2=2)
    products = (basis @ vectors).T[:, at[0]] * (np.linalg.pinv(vectors) @ rows)[:, at[1]]
    is_exact = abs(weights @ products - factors).max() < 1e-10 * abs(factors).max()
    is_real_enough = np.iscomplexobj(factors) or np.isrealobj(weights)
    return weights if is_exact and is_real_enough and np.linalg.cond(weights) < 1e4 else None


def _low_sizes(shape: tuple[int, int]) -> list[int]:
    """Return the sizes that a square C can have; for a large matrix only the powers of two."""
    common = math.gcd(*shape)
    is_small = max(shape) <= _MAX_UNEVEN_SIZE
    sizes = np.arange(2, common + 1) if is_small else 2 ** np.arange(1, common.bit_length())
    return [int(size) for size in sizes[common % sizes == 0] if size < max(shape)]


def _places(rows: Array, columns: Array, size: int) -> tuple[Array, Array, tuple[Array, Array]]:
    """Return the distinct places (offset, column) in B and in C, and those of each entry."""
    (high_rows, low_rows), (high_columns, low_columns) = (
        divmod(rows.astype(int), size),
        divmod(columns.astype(int), size),
    )
    high, in_high = distinct_columns(np.array([high_rows - high_columns, high_columns]))
    low, in_low = distinct_columns(np.array([low_rows - low_columns, low_columns]))
    return high, low, (in_high, in_low)


def _column_basis(table: sp.csr_array, most: int) -> Array | None:
    """Return an orthonormal basis of the columns, or None if it has more than so many vectors."""
    sketch = table @ np.random.default_rng(0).normal(size=(table.shape[1], most + 1))
    vectors, values, _ = np.linalg.svd(sketch, full_matrices=False)
    rank = np.count_nonzero(values > ROUNDING * values[0])
    return vectors[:, :rank] if rank <= most else None


def _pivots(rows: Array) -> Array:
    """Return as many well-conditioned columns as there are rows."""
    return np.asarray(scipy.linalg.qr(rows, mode="r", pivoting=True)[1][: len(rows)])


def _commonest_ratios(values: Array, other: Array, noise: float) -> list[complex]:
    is_both = (abs(values) > noise) & (abs(other) > 1e-9 * abs(other).max(initial=0))
    if not (ratios := values[is_both] / other[is_both]).size:
        return []
    rounded = np.round(ratios / abs(ratios).mean(), 9)
    _, first, counts = np.unique(rounded, return_index=True, return_counts=True)
    return [*ratios[first[np.argsort(-counts)[:2]]]]


def _price(guesses: Array) -> float:
    """Price the sum from the guesses, by term and by side."""
    alphas, depths = guesses[..., 0].prod(axis=1), guesses[..., 1].sum()
    return float(alphas.sum() * (depths if len(alphas) == 1 else 1.5 * depths + 10 * len(alphas)))


def _snapped(values: Array, noise: float) -> Array:
    """Make values equal that differ only by noise, so that the encoders see constant diagonals."""
    if np.iscomplexobj(values):
        real, imaginary = _snapped(values.real, noise), _snapped(values.imag, noise)
        return real + 1j * imaginary if imaginary.any() else real
    sizes = np.append(0, np.sort(abs(values)))
    kept = sizes[np.diff(sizes, prepend=-np.inf) > noise]
    return np.asarray(np.sign(values) * kept[np.searchsorted(kept, abs(values), "right") - 1])
