"""Singular vectors that do not depend on rounding.

LAPACK leaves the sign of a vector, and the basis among equal singular values, to rounding errors.
Those differ between processors, and so would the gates that are made of the vectors.
"""

from __future__ import annotations

import numpy as np

from qiskit_qlsp.validation import Array

# Singular values within this share of the largest count as equal.
_EQUAL = 2e-14
# A pivot is the first row within this share of the longest. No symmetry gives such a ratio.
_PIVOT = 0.7319


def echelon_turn(columns: Array) -> Array:
    """Return the unitary W for which ``columns @ W`` depends only on their span.

    The columns must be orthonormal, or just one. Each new column is the projection of a unit
    vector, less its part along those before. So a span of unit vectors gets those, in their order.
    """
    rows, turn = columns.conj(), []
    for _ in range(columns.shape[1]):
        lengths = np.linalg.norm(rows, axis=1)
        pivot = np.argmax(lengths >= _PIVOT * lengths.max())
        turn.append(rows[pivot] / lengths[pivot])
        rows = rows - np.outer(rows @ turn[-1].conj(), turn[-1])
    return np.stack(turn, axis=1)


def with_fixed_phases(columns: Array) -> Array:
    """Return each column with the sign or the phase that makes its first large entry positive."""
    return np.hstack([each @ echelon_turn(each) for each in np.hsplit(columns, columns.shape[1])])


def canonical_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, σ and V† of a square matrix, with values that differ only by rounding made equal.

    For a multiple of a unitary, also if zeros pad it, V is the identity.
    """
    left, values, right = np.linalg.svd(matrix)
    right, noise, start = right.conj().T, _EQUAL * values[0], 0
    values[values <= noise] = 0
    while start < len(values):
        same = slice(start, start + int(np.sum(values[start:] >= values[start] - noise)))
        turn = echelon_turn(right[:, same])
        right[:, same] = right[:, same] @ turn
        # The two null spaces are not tied to each other.
        left[:, same] = left[:, same] @ (turn if values[start] else echelon_turn(left[:, same]))
        values[same], start = values[start], same.stop
    return left, values, right.conj().T
