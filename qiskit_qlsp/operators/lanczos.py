"""The smallest singular value by Lanczos's iteration, in bounded time.

A Ritz value that has settled may still hide a smaller eigenvalue. So the iteration goes on until
its polynomials show that the random start has next to no weight below the value returned.

Source: Hochstenbach, J. Sci. Comput. 57 (2013), 464.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.sparse import csgraph

from qiskit_qlsp import timing
from qiskit_qlsp.timing import require_time
from qiskit_qlsp.validation import Array

from .base import SingularBound

# The chance that a start is so nearly orthogonal to a singular vector that its value is missed.
_RISK = 1e-6
# Margins on the squared value, each with the steps after which it is accepted.
_MARGINS = {2e-3: 0, 2e-2: 1024, 0.2: 8192, 0.75: 2**15}
# An LU factorisation costs about the cube of the bandwidth, and cannot be interrupted.
_MAX_FACTORED_BANDWIDTH = 500
_MAX_PRODUCT_WORK = 5e9
_MAX_STEPS = 2**15
_FIRST_CHECK = 8
_LEAST_PRODUCTS = 20
_WORK = "Bounding the singular values of A"
# Past these condition numbers, rounding hides the smallest singular value.
_MAX_CONDITION, _MAX_GRAM_CONDITION = 1e11, 3e5


def lanczos_estimate(entries: sp.csr_array) -> SingularBound | None:
    """Estimate σ_min, or give up if the matrix is singular or the iteration does not settle."""
    unit = float(np.abs(entries.data).max(initial=0.0)) or 1.0
    tall = (entries if entries.shape[0] >= entries.shape[1] else entries.conj().T) / unit
    if tall.shape[1] < 3:
        return None
    is_square = entries.shape[0] == entries.shape[1]
    require_time(_LEAST_PRODUCTS * timing.SPARSE_PRODUCT.each * 10 * tall.nnz, _WORK)
    if is_quick_to_factor(tall):
        value = _by_inverse(tall)
        most = _MAX_CONDITION if is_square else _MAX_GRAM_CONDITION
    else:
        value = _by_products(sp.csr_array(tall))
        most = _MAX_GRAM_CONDITION
    return SingularBound(unit * value, "Lanczos", False) if value * most > 1 else None


def is_quick_to_factor(tall: sp.csr_array) -> bool:
    """Whether a square matrix, or the Gram matrix of a tall one, can be put in a narrow band."""
    return _typical_bandwidth(tall) <= _MAX_FACTORED_BANDWIDTH


def _typical_bandwidth(tall: sp.csr_array) -> float:
    """Return the median reach of a row of what would be factored, in a banded order."""
    sizes = sp.csr_array(abs(tall))
    if tall.shape[0] != tall.shape[1] and np.diff(sizes.indptr).max() > _MAX_FACTORED_BANDWIDTH:
        return math.inf  # The Gram matrix would be dense.
    graph = sp.csr_array(sizes + sizes.T if tall.shape[0] == tall.shape[1] else sizes.T @ sizes)
    place = np.argsort(csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
    listed = graph.tocoo()
    reach = np.zeros(len(place), dtype=place.dtype)
    np.maximum.at(reach, listed.row, place[listed.row] - place[listed.col])
    return float(np.median(reach))


def _by_inverse(tall: sp.csr_array) -> float:
    """Bound σ_min from the inverse Gram matrix, by an LU factorisation. Zero means failure."""
    is_square = tall.shape[0] == tall.shape[1]
    try:
        factors = spla.splu(sp.csc_array(tall if is_square else tall.conj().T @ tall))
    except RuntimeError:
        return 0.0

    def negated(vector: Array) -> Array:
        return np.asarray(-factors.solve(factors.solve(vector, "H") if is_square else vector))

    floor = -(_MAX_CONDITION**2)
    least = least_eigenvalue(negated, tall.shape[1], 4 * factors.nnz, floor, _MAX_STEPS)
    return 1 / math.sqrt(-least) if least and least < 0 else 0.0


def _by_products(tall: sp.csr_array) -> float:
    """Bound σ_min from the Gram matrix, with no factorisation. Zero means failure."""
    adjoint = sp.csr_array(tall.conj().T)
    steps = min(_MAX_STEPS, int(_MAX_PRODUCT_WORK / (2 * tall.nnz + 4 * tall.shape[0])))
    least = least_eigenvalue(
        lambda v: adjoint @ (tall @ v), tall.shape[1], 2 * tall.nnz, _MAX_GRAM_CONDITION**-2, steps
    )
    return math.sqrt(least or 0.0)


def least_eigenvalue(
    apply: Callable[[Array], Array], size: int, work: int, floor: float, steps: int
) -> float | None:
    """Bound the least eigenvalue of a Hermitian operator from below, or return None.

    Args:
        apply: Multiplies a vector by the operator.
        size: The length of a vector.
        work: The multiplications in one product, for the limit on time.
        floor: Give up if the eigenvalue is below this.
        steps: Give up after so many products.
    """
    current = np.random.default_rng(0).standard_normal(size)
    previous, current = np.zeros_like(current), current / np.linalg.norm(current)
    diagonal, beside = [], [0.0]  # The tridiagonal matrix.
    check = _FIRST_CHECK
    for step in range(1, steps + 1):
        require_time(step * timing.SPARSE_PRODUCT.each * work, _WORK)
        image = apply(current)
        if not abs(image).max() < _MAX_CONDITION**2:
            return None
        image = image - beside[-1] * previous
        diagonal.append(float(np.vdot(current, image).real))
        image -= diagonal[-1] * current
        beside.append(float(np.linalg.norm(image)))
        is_exhausted = beside[-1] <= 1e-14 * abs(diagonal[0])
        if step in (check, steps) or is_exhausted:
            (least,) = scipy.linalg.eigvalsh_tridiagonal(
                diagonal, beside[1:-1], select="i", select_range=(0, 0)
            )
            if least < floor:
                return None
            for margin, patience in _MARGINS.items():
                bound = float(least - margin * abs(least))
                if (step >= patience or step == steps) and (
                    is_exhausted or _rules_out(bound, diagonal, beside, size)
                ):
                    return bound
            check += check // 2
        previous, current = current, image / beside[-1]
    return None


def _rules_out(bound: float, diagonal: list[float], beside: list[float], size: int) -> bool:
    """Whether an eigenvalue under ``bound`` would need an unlikely start to have stayed hidden.

    Each Lanczos polynomial p takes the start to a unit vector, and grows below its roots. So the
    start's component on such an eigenvalue is at most 1 / |p(bound)|, where 1 / √size is typical.
    """
    growth, pivot = 1.0, 1.0
    for entry, before, after in zip(diagonal, beside, beside[1:], strict=False):
        pivot = entry - bound - before**2 / pivot
        if (growth := growth * pivot / after) > math.sqrt(size) / _RISK:
            return True
    return False
