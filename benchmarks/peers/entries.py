"""What each tool hands in to be measured."""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from scipy import sparse


class NotApplicable(Exception):
    """The construction is not meant for this matrix."""


class Wrong(Exception):
    """The tool's answer failed its check."""


class Encoding(NamedTuple):
    """A circuit whose lowest qubits hold the matrix / alpha when all the others are zero."""

    circuit: QuantumCircuit
    alpha: float


class Problem(NamedTuple):
    """A system, with the two facts about it that some solvers must be told.

    For a peer, `tol` is the loosest value of its own accuracy setting that meets the tolerance.
    """

    matrix: sparse.csr_array
    rhs: np.ndarray
    tol: float
    sigma_min: float
    solution_norm: float


class Solution(NamedTuple):
    x: np.ndarray
    queries: int
    success_probability: float


class Stencil(NamedTuple):
    """A tridiagonal Toeplitz matrix on `qubits`, plus `corner` left of its last diagonal entry."""

    qubits: int
    middle: complex
    below: complex
    above: complex
    corner: complex


def index_qubits(matrix: sparse.csr_array) -> int:
    return (matrix.shape[0] - 1).bit_length()


def padded(matrix: sparse.csr_array) -> np.ndarray:
    """Return the matrix as an array, filled with zeros to a power of two."""
    return np.pad(matrix.toarray(), (0, 2 ** index_qubits(matrix) - matrix.shape[0]))


def as_stencil(matrix: sparse.csr_array) -> Stencil | None:
    """Return the structure that a peer's user would type in, if the matrix has it."""
    qubits = index_qubits(matrix)
    size = 2**qubits
    if matrix.shape != (size, size):
        return None
    below, middle, above = matrix[1, 0], matrix[0, 0], matrix[0, 1]
    rebuilt = sparse.diags_array([below, middle, above], offsets=[-1, 0, 1], shape=matrix.shape)
    rest = (matrix - rebuilt).tocsr()
    corner = rest[size - 1, size - 2]
    if rest.count_nonzero() > (corner != 0):
        return None
    return Stencil(qubits, middle, below, above, corner)
