"""Whether the eigenvalues of an encoded Hermitian matrix lie in given intervals."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.equations.linalg import is_definite
from qiskit_qlsp.operators import GridMatrix, IdentityMatrix
from qiskit_qlsp.validation import Array, Floats, Sparse

from .algebra.scaled import ScaledEncoding
from .algebra.sum import SumEncoding
from .block_encoding import BlockEncodingGate
from .encodings.pauli import PauliMatrix
from .encodings.stored import MatrixEncoding
from .symmetry import growth_bound, is_stencil, listed_entries

_MAX_DENSE_SIZE, _FILTER_DEGREE, _CORNER_POINTS = 2**10, 300, 256
# An eigenvalue may lie outside by this share of alpha.
_ROUNDING = 1e-12
# `growth_bound` has an absolute slack, which this magnification makes negligible.
_MAGNIFIED_ALPHA = 1e5


def spectral_range(gate: BlockEncodingGate) -> tuple[float, float]:
    """Return a lower and an upper bound on the eigenvalues."""
    factor = _MAGNIFIED_ALPHA / gate.alpha
    return -growth_bound(gate, -factor) / factor, growth_bound(gate, factor) / factor


def stray_eigenvalue(gate: BlockEncodingGate, intervals: Floats) -> str | None:
    """Say where an eigenvalue is proven to lie outside ascending intervals, if one is."""
    slack = _ROUNDING * gate.alpha
    gaps = np.array([-np.inf, *intervals.ravel(), np.inf]).reshape(-1, 2) + np.array(
        [slack, -slack]
    )
    gaps = gaps[(gaps[:, 0] < gate.alpha) & (gaps[:, 1] > -gate.alpha) & (gaps[:, 0] < gaps[:, 1])]
    if not len(gaps):
        return None
    entries = listed_entries(gate)
    if entries is not None and entries.shape[0] <= _MAX_DENSE_SIZE:
        values = np.linalg.eigvalsh(entries.toarray())[:, None]
        strays = values[((gaps[:, 0] < values) & (values < gaps[:, 1])).any(axis=1)]
        return f"of {strays[0, 0]:.9g}" if len(strays) else None
    for low, high in gaps:
        if entries is not None:
            ends = np.clip([low, high], -2 * gate.alpha, 2 * gate.alpha) / gate.alpha
            is_found = _has_eigenvalue(entries / gate.alpha, *ends)
        else:
            is_found = _reaches_past(gate, low, high)
        if is_found:
            return f"between {low:.6g} and {high:.6g}"
    return None


def _has_eigenvalue(block: Sparse, low: float, high: float) -> bool:
    """Test whether ``(B - low)(B - high)``, for a B of norm at most one, is not positive."""
    identity = sp.eye_array(block.shape[0], format="csr")
    first, second = block - low * identity, block - high * identity
    if is_stencil(block):
        return not is_definite(first @ second + _ROUNDING * identity)
    # Factorising would cause fill-in. A Chebyshev filter magnifies any negative part instead.
    top = (1 + abs(low)) * (1 + abs(high))
    vector = np.random.default_rng(0).normal(size=block.shape[0])
    previous = current = vector / np.linalg.norm(vector)
    for degree in range(_FILTER_DEGREE):
        image = current - 2 / top * (first @ (second @ current))
        previous, current = current, 2 * image - previous if degree else image
        if np.linalg.norm(current) > 1 + 1e-6:
            return True
    return False


def _reaches_past(gate: BlockEncodingGate, low: float, high: float) -> bool:
    """Whether a matrix that cannot be listed is known to have an eigenvalue in a gap."""
    least, greatest = spectral_range(gate)
    if low < least and greatest < high:
        return True
    while isinstance(gate, ScaledEncoding) and not (gate.factor.imag or gate._bindings):
        gate, (low, high) = gate.inner, sorted([low / gate.factor.real, high / gate.factor.real])
    is_inner = math.isfinite(high - low)
    if is_inner and isinstance(gate, MatrixEncoding) and isinstance(gate.matrix, GridMatrix):
        # An eigenvalue lies within ‖(A - c) v‖ of c, for any unit vector v.
        columns, at = _corner(gate.matrix)
        rest = columns - (low + high) / 2 * sp.eye_array(columns.shape[0], format="csr")[:, at]
        rest = rest / (high - low) * 2
        return bool(np.linalg.eigvalsh((rest.conj().T @ rest).toarray())[0] < 1 - _ROUNDING)
    values = _mean_values(gate)
    return bool(values) and (
        (math.isinf(low) and min(values) < high) or (math.isinf(high) and max(values) > low)
    )


def _corner(matrix: GridMatrix) -> tuple[Sparse, Array]:
    """Return the columns of a corner of the grid, and its rows. A prototype gets a short grid."""
    side = int(_CORNER_POINTS ** (1 / len(matrix.grid)))
    pairs = zip(matrix.grid, matrix.stored_grid, strict=True)
    grid = [min(points, 2 * side + kept) for points, kept in pairs]
    if matrix.is_prototype:
        short = GridMatrix(
            matrix.entries, grid, stored_grid=matrix.stored_grid, identity=matrix.identity
        )
        entries = short.to_sparse()
    else:
        entries, grid = matrix.to_sparse(), list(matrix.grid)
    at = np.ravel_multi_index(tuple(np.indices([min(side, n) for n in grid])), grid).ravel()
    return entries[:, at], at


def _mean_values(gate: BlockEncodingGate) -> list[float]:
    """Return ``v† A v`` for a few unit vectors v. The spectrum reaches at least as far."""
    match None if gate._bindings else gate:
        case ScaledEncoding(inner=inner, factor=factor) if not factor.imag:
            return [factor.real * value for value in _mean_values(inner)]
        case SumEncoding(terms=terms) if all(lists := [_mean_values(term) for term in terms]):
            # The vector that is extreme for one term meets the others within their bounds.
            bounds = np.array([spectral_range(term) for term in terms])
            others = bounds.sum(axis=0) - bounds
            lowest = min(min(own) + rest for own, rest in zip(lists, others[:, 1], strict=True))
            highest = max(max(own) + rest for own, rest in zip(lists, others[:, 0], strict=True))
            return [lowest, highest] if lowest <= highest else []
        case MatrixEncoding(matrix=PauliMatrix(operator=operator)):
            # An eigenvector of one string, averaged over all such, meets no other but the identity.
            is_identity = ~(operator.paulis.x | operator.paulis.z).any(axis=1)
            mean, others = operator.coeffs[is_identity].real.sum(), operator.coeffs[~is_identity]
            return [mean + sign * abs(others).max(initial=0) for sign in (-1, 1)]
        case MatrixEncoding(matrix=GridMatrix() as matrix):
            columns, at = _corner(matrix)
            return [*np.linalg.eigvalsh(columns[at].toarray())[[0, -1]]]
        case MatrixEncoding(matrix=IdentityMatrix()):
            return [1.0]
    return []
