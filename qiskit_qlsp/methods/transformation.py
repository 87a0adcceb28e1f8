"""What the methods share whose core is one quantum singular value transformation (QSVT)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from qiskit_qlsp import qsp, timing
from qiskit_qlsp.gates import QSVTGate
from qiskit_qlsp.methods.inverse import Inverse
from qiskit_qlsp.operators.system import Operator
from qiskit_qlsp.progress import progress_bar
from qiskit_qlsp.qsp.polynomial import MAX_COEFFICIENT_DEGREE
from qiskit_qlsp.tensors.arrays import GridArray, Stored
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array, Sparse


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ByQSVT(Inverse):
    """An inverse whose core applies a polynomial to the singular values of a matrix B.

    Attributes:
        matrix: The matrix that is inverted: A after any scaling.
        signal: Makes B from the entries of that matrix, or with ``is_gram`` the square ``B†B``.
    """

    core: QSVTGate
    matrix: Operator
    signal: Callable[[Sparse], Sparse]
    is_gram: bool = False

    def emulate(self, rhs: GridArray) -> GridArray:
        """Apply the polynomial by Chebyshev's recurrence."""
        scaled = self.layout.on_rows(rhs.entries)
        size, signal = np.abs(scaled).max(), sp.csr_array(self.signal(self.matrix.to_sparse()))
        found = transform(self.core.polynomial, signal, scaled / size, is_gram=self.is_gram)
        with np.errstate(over="ignore", invalid="ignore"):  # Program.scale reports an overflow.
            return Stored(found * (size * self.factor * self.layout.columns()))

    @property
    def emulation_seconds(self) -> float:
        """One sparse product for each query; one with ``B†B`` stands for two."""
        return transform_seconds(self.matrix, self.queries.uses) / (1 + self.is_gram)


def transform_seconds(matrix: Operator, degree: int) -> float:
    """Return the time of ``transform`` for a signal with a matrix's entries."""
    if max(matrix.shape) > MAX_STORED_SIZE or degree > MAX_COEFFICIENT_DEGREE:
        return math.inf
    return degree * timing.SPARSE_PRODUCT.of(matrix.to_sparse().nnz + 4 * max(matrix.shape))


def transform(
    polynomial: qsp.Polynomial,
    signal: Sparse | LinearOperator,
    start: Array,
    *,
    is_gram: bool = False,
) -> Array:
    """Apply a polynomial of the singular values of B to a vector. ``signal`` is B, or ``B†B``."""
    coefficients = polynomial.coefficients
    if is_gram:
        # T_2k(σ) = T_k(2σ² - 1), so every term is used and the operator is its own partner.
        signal = sp.csr_array(2 * signal - sp.eye_array(len(start)))
        pair, coefficients = (signal, signal), coefficients[::2]
    else:
        pair = (
            signal,
            signal.H if isinstance(signal, LinearOperator) else sp.csr_array(signal.conj().T),
        )
    previous, current = start, pair[0] @ start
    total = coefficients[0] * previous if coefficients[0] else 0.0
    with progress_bar("emulating", len(coefficients) - 1) as advance:
        for order, coefficient in enumerate(coefficients[1:].tolist(), 1):
            if coefficient:
                total = total + coefficient * current
            previous, current = current, 2 * (pair[order % 2] @ current) - previous
            advance(1)
    return np.asarray(total)
