"""Sparse linear algebra: LU solves, and upper bounds on how fast a matrix makes a vector grow."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators.lanczos import is_quick_to_factor
from qiskit_qlsp.validation import Array, Sparse

_DENSE, _QUICKLY_FACTORED, _RESTARTS = 256, 4096, 30


def factorized(
    matrix: Sparse, name: str, remedy: str = "Change dt, or the equation"
) -> Callable[..., Array]:
    """Return ``solve(b, trans="N")`` for real or complex b, from a sparse LU factorisation."""
    try:
        factors = scipy.sparse.linalg.splu(scipy.sparse.csc_array(matrix))
    except RuntimeError as error:
        raise QLSPError(f"{name} is singular. {remedy}.") from error

    def solve(rhs: Array, trans: str = "N") -> Array:
        if np.iscomplexobj(rhs) and matrix.dtype.kind != "c":
            return solve(rhs.real, trans) + 1j * solve(rhs.imag, trans)
        return np.asarray(factors.solve(rhs, trans))

    return solve


def iterated(matrix: Sparse, name: str) -> Callable[..., Array]:
    """Do as ``factorized``, but try iteration first where the factors would fill in.

    They do for a Carleman matrix, whose last block is a stencil in as many dimensions as its order.
    """
    if matrix.shape[0] < _QUICKLY_FACTORED or is_quick_to_factor(matrix):
        return factorized(matrix, name)
    exact = functools.cache(functools.partial(factorized, matrix, name))

    def solve(rhs: Array, trans: str = "N") -> Array:
        if rhs.ndim > 1:
            return np.column_stack([solve(column, trans) for column in rhs.T])
        if not exact.cache_info().currsize:
            operator = matrix if trans == "N" else (matrix.conj() if trans == "H" else matrix).T
            found, failure = scipy.sparse.linalg.lgmres(
                operator, rhs, rtol=1e-13, maxiter=_RESTARTS
            )
            if not failure:
                return np.asarray(found)
        return exact()(rhs, trans)

    return solve


def gershgorin_reach(matrix: Sparse) -> Array:
    """Return the right end of each row's Gershgorin disc, Re a_ii + Σ_{j ≠ i} |a_ij|."""
    diagonal = matrix.diagonal()
    return np.asarray(abs(matrix).sum(axis=1) - abs(diagonal) + diagonal.real)


def top_eigenvalue(hermitian: Sparse, *, slack: float = 0.0) -> float:
    """Return an upper bound on the largest eigenvalue, tight to six digits or to ``slack``."""
    size = hermitian.shape[0]
    if size <= _DENSE:
        return float(np.linalg.eigvalsh(hermitian.toarray())[-1])
    low, high = float(hermitian.diagonal().real.max()), float(gershgorin_reach(hermitian).max())
    rounding = 1e-15 * abs(hermitian).sum(axis=1).max()
    # Bisection, since Lanczos stalls on the clustered spectra of fine grids.
    while high - low > max(slack, 1e-6 * abs(high), rounding):
        middle = (low + high) / 2
        if is_definite(middle * scipy.sparse.eye_array(size) - hermitian):
            high = middle
        else:
            low = middle
    return high


def log_norm(matrix: Sparse, weights: Array | None = None, *, slack: float = 0.0) -> float:
    """Return μ with ‖exp(t A)‖ ≤ exp(t μ), in the norm √(Σ weights |u|²).

    Gershgorin's bound is returned if it is below ``slack``, which spares the search.
    """
    weights = np.ones(matrix.shape[0]) if weights is None else weights
    weighted = scipy.sparse.diags_array(weights) @ matrix
    hermitian = (weighted + weighted.conj().T) / 2
    bound = float((gershgorin_reach(hermitian) / weights).max())
    if slack and bound < slack:
        return bound
    scale = scipy.sparse.diags_array(1 / np.sqrt(weights))
    return top_eigenvalue(scale @ hermitian @ scale, slack=slack)


def is_definite(hermitian: Sparse) -> bool:
    """Test whether elimination along the diagonal meets only positive pivots."""
    try:
        factors = scipy.sparse.linalg.splu(
            hermitian.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and factors.U.diagonal().real.min() > 0)


def spectral_norm(matrix: Sparse) -> float:
    """Return the 2-norm of a matrix that may have very many empty columns."""
    entries = matrix.tocoo()
    used, columns = np.unique(entries.col, return_inverse=True)
    packed = scipy.sparse.csr_array(
        (entries.data, (entries.row, columns)), (matrix.shape[0], max(1, len(used)))
    )
    return math.sqrt(max(0.0, top_eigenvalue(packed @ packed.conj().T)))
