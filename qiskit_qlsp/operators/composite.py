"""Sums, products and Kronecker products that are encoded piece by piece.

Every piece is square, and its size is a power of two.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Sparse

from .base import Matrix
from .inputs import as_matrix


class IdentityMatrix(Matrix):
    """The identity of a given size."""

    def __init__(self, size: int) -> None:
        self.shape = (int(size), int(size))

    def norm_bound(self) -> float:
        """Return one."""
        return 1.0

    def _assemble(self) -> sp.csr_array:
        return sp.eye_array(self.shape[0], format="csr")


class BitLinearMap(Matrix):
    """The permutation that applies ``(control, target)`` XORs in turn to the bits of an index."""

    def __init__(self, num_bits: int, cnots: Sequence[tuple[int, int]]) -> None:
        self.num_bits = int(num_bits)
        self.cnots = tuple((int(control), int(target)) for control, target in cnots)
        self.shape = (2**self.num_bits, 2**self.num_bits)
        if any(c == t or not 0 <= min(c, t) <= max(c, t) < num_bits for c, t in self.cnots):
            raise QLSPError(f"cnots must be pairs of different bits below {num_bits}.")

    def norm_bound(self) -> float:
        """Return one."""
        return 1.0

    def _assemble(self) -> sp.csr_array:
        rows = columns = np.arange(self.shape[0])
        for control, target in self.cnots:
            rows = rows ^ ((rows >> control & 1) << target)
        return sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=self.shape)


class PaddedMatrix(Matrix):
    """A square matrix, with zero rows and columns up to a power of two."""

    def __init__(self, inner: Matrix) -> None:
        self.inner, size = inner, 2 ** qubits_for(inner.shape[0])
        self.shape = (size, size)

    def norm_bound(self) -> float:
        """Return the inner matrix's bound."""
        return self.inner.norm_bound()

    def _assemble(self) -> sp.csr_array:
        entries = self.inner.to_sparse()
        entries.resize(self.shape)
        return entries


class SumMatrix(Matrix):
    """The sum of ``coefficient * matrix`` over the given pairs."""

    def __init__(self, terms: Sequence[tuple[complex, Matrix | ArrayLike | Sparse]]) -> None:
        self.coefficients = tuple(coefficient for coefficient, _ in terms)
        self.terms = _pieces([matrix for _, matrix in terms], same_size=True)
        self.shape = self.terms[0].shape

    def norm_bound(self) -> float:
        """Return the triangle inequality's bound."""
        pairs = zip(self.coefficients, self.terms, strict=True)
        return sum(abs(coefficient) * term.norm_bound() for coefficient, term in pairs)

    def _assemble(self) -> sp.csr_array:
        pairs = zip(self.coefficients, self.terms, strict=True)
        return sum(coefficient * term.to_sparse() for coefficient, term in pairs)


class ProductMatrix(Matrix):
    """The product ``factors[0] @ factors[1] @ ...``."""

    def __init__(self, factors: Sequence[Matrix | ArrayLike | Sparse]) -> None:
        self.factors = _pieces(factors, same_size=True)
        self.shape = self.factors[0].shape

    def norm_bound(self) -> float:
        """Return the product of the factors' bounds."""
        return math.prod(factor.norm_bound() for factor in self.factors)

    def _assemble(self) -> sp.csr_array:
        return functools.reduce(operator.matmul, (factor.to_sparse() for factor in self.factors))


class KronMatrix(Matrix):
    """The Kronecker product of the factors, in the order of ``numpy.kron``."""

    def __init__(self, factors: Sequence[Matrix | ArrayLike | Sparse]) -> None:
        self.factors = _pieces(factors, same_size=False)
        size = math.prod(factor.shape[0] for factor in self.factors)
        self.shape = (size, size)

    def norm_bound(self) -> float:
        """Return the product of the factors' bounds."""
        return math.prod(factor.norm_bound() for factor in self.factors)

    def _assemble(self) -> sp.csr_array:
        kron = functools.partial(sp.kron, format="csr")
        return functools.reduce(kron, (factor.to_sparse() for factor in self.factors))


def _pieces(
    matrices: Sequence[Matrix | ArrayLike | Sparse], *, same_size: bool
) -> tuple[Matrix, ...]:
    pieces = tuple(as_matrix(matrix, "A piece") for matrix in matrices)
    shapes = [piece.shape for piece in pieces]
    if not shapes or any(rows != columns or rows & (rows - 1) for rows, columns in shapes):
        raise QLSPError(f"Pieces must be square, of a size that is a power of two, not {shapes}.")
    if same_size and len(set(shapes)) > 1:
        raise QLSPError(f"Pieces must have the same shape, not {shapes}.")
    return pieces
