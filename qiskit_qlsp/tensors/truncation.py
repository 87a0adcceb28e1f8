"""Singular value decompositions that share one allowed error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from qiskit_qlsp.validation import Array

# Singular values below this share of the norm are rounding errors.
ROUNDING = 4e-15
_SMALL = 512


class RankReachedError(Exception):
    """A decomposition has outgrown its limit. The argument is the rank that it reached."""


class Truncator:
    """Cuts a vector at one bond after another, and keeps the sum of the errors within ``tol``.

    The errors are orthogonal, so their squares add. Each cut may use an equal share of the squared
    error that the cuts before it have left unused.

    Args:
        tol: The error, relative to the vector's norm.
        bonds: How many cuts there will be.
        ranks: The most that each cut keeps, whatever the error.

    Attributes:
        spectra: The relative singular values that each cut has kept.
    """

    def __init__(self, tol: float, bonds: int, ranks: Sequence[int] = ()) -> None:
        self.spectra: list[Array] = []
        self._allowed = tol**2
        self._bonds = bonds
        self._ranks = iter(ranks)
        self._norm = 0.0

    def split(self, matrix: Array) -> tuple[Array, Array]:
        """Make the next cut: return orthonormal columns Q and ``Q† matrix``, of the least rank."""
        basis, values = left_singular(matrix)
        self._norm = self._norm or float(norms(values)) or 1.0
        shares = values / self._norm
        rank = min(
            rank_within(shares, np.sqrt(self._allowed / self._bonds)),
            max(int(np.count_nonzero(shares > ROUNDING)), 1),
            next(self._ranks, len(shares)),
        )
        self.spectra.append(shares[:rank])
        self._allowed = max(self._allowed - float(np.sum(shares[rank:] ** 2)), 0.0)
        self._bonds -= 1
        return basis[:, :rank], basis[:, :rank].conj().T @ matrix


def thin_qr(matrix: Array) -> tuple[Array, Array]:
    """Return ``np.linalg.qr(matrix)``, without its checks, which outweigh a small core's QR."""
    if matrix.size > _SMALL:
        return np.linalg.qr(matrix)
    is_complex, rank = matrix.dtype.kind == "c", min(matrix.shape)
    factor, expand = (
        (lapack.zgeqrf, lapack.zungqr) if is_complex else (lapack.dgeqrf, lapack.dorgqr)
    )
    packed, scales, *_ = factor(matrix)
    triangle = packed[:rank].copy()
    for row in range(1, rank):
        triangle[row, :row] = 0
    return expand(packed[:, :rank], scales)[0], triangle


def left_singular(matrix: Array) -> tuple[Array, Array]:
    """Return the left singular vectors and the singular values."""
    if matrix.shape[1] > 2 * matrix.shape[0]:
        matrix = np.asarray(np.linalg.qr(matrix.T, mode="r")).T
    try:
        return np.linalg.svd(matrix, full_matrices=False)[:2]
    except np.linalg.LinAlgError:  # The quick driver fails to converge now and then.
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")[:2]  # type: ignore[no-any-return]


def rank_within(values: Array, error: float) -> int:
    """Return how many falling ``values`` to keep, so that the rest has a norm within ``error``."""
    return max(int(np.count_nonzero(np.hypot.accumulate(values[::-1]) > error)), 1)


def norms(values: Array, axis: int | None = None) -> Array:
    """Return 2-norms along an axis, or the norm of all entries, without overflow or underflow."""
    sizes = np.abs(values)
    peak = sizes.max(axis=axis, keepdims=True, initial=np.finfo(float).tiny)
    found: Array = np.sqrt(np.sum((sizes / peak) ** 2, axis=axis)) * np.squeeze(peak, axis=axis)
    return found
