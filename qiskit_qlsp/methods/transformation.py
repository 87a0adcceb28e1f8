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
from qiskit_qlsp.operators.modes import modes_of
from qiskit_qlsp.operators.separable import Line
from qiskit_qlsp.operators.system import Operator
from qiskit_qlsp.progress import progress_bar
from qiskit_qlsp.qsp.polynomial import MAX_COEFFICIENT_DEGREE
from qiskit_qlsp.tensors.arrays import GridArray, Stored
from qiskit_qlsp.tensors.series import along
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array, Sparse

_MOST_MODES = 2**11 + 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ByQSVT(Inverse):
    """An inverse whose core applies a polynomial to the singular values of a matrix B.

    Attributes:
        matrix: The matrix that is inverted: A after any scaling.
        signal: Makes B from the entries of that matrix, or with ``is_gram`` the square ``B†B``.
        gram_lines: If ``B†B`` is a sum over the axes, its part along each.
    """

    core: QSVTGate
    matrix: Operator
    signal: Callable[[Sparse], Sparse]
    is_gram: bool = False
    gram_lines: tuple[Line, ...] = ()

    def emulate(self, rhs: GridArray) -> GridArray:
        """Apply the polynomial by Chebyshev's recurrence, or mode by mode if that is quicker."""
        scaled = self.layout.on_rows(rhs.entries)
        size = np.abs(scaled).max()
        if self._seconds_by_modes < self._seconds_by_products:
            found = _by_modes(self.core.polynomial, self.gram_lines, scaled / size)
        else:
            signal = sp.csr_array(self.signal(self.matrix.to_sparse()))
            found = transform(
                self.core.polynomial.coefficients, signal, scaled / size, is_gram=self.is_gram
            )
        with np.errstate(over="ignore", invalid="ignore"):  # Program.scale reports an overflow.
            return Stored(found * (size * self.factor * self.layout.columns()))

    @property
    def emulation_seconds(self) -> float:
        """The time of the quicker way."""
        return min(self._seconds_by_products, self._seconds_by_modes)

    @property
    def _seconds_by_modes(self) -> float:
        points = [line.points for line in self.gram_lines]
        if not points or max(points) > _MOST_MODES or math.prod(points) > MAX_STORED_SIZE:
            return math.inf
        return timing.BY_MODES.of(sum(n * (n**2 + math.prod(points)) for n in points))

    @property
    def _seconds_by_products(self) -> float:
        """One sparse product for each query; one with ``B†B`` stands for two."""
        return transform_seconds(self.matrix, self.queries.uses) / (1 + self.is_gram)


def _by_modes(polynomial: qsp.Polynomial, lines: tuple[Line, ...], start: Array) -> Array:
    """Apply an even polynomial of σ, where σ² is an eigenvalue of a sum of lines."""
    modes = [modes_of(line, line.points) for line in lines]
    bases = [np.real_if_close(each.at(np.arange(each.line.points))) for each in modes]
    squares = sum(np.ix_(*(each.values.real for each in modes)), np.zeros(()))
    values = start.reshape(squares.shape)
    for at, basis in enumerate(bases):
        values = along(np.linalg.inv(basis), values, at)
    values = values * polynomial(np.sqrt(np.clip(squares, 0, 1)))
    for at, basis in enumerate(bases):
        values = along(basis, values, at)
    return np.ravel(values if np.iscomplexobj(start) else values.real)


def transform_seconds(matrix: Operator, degree: int) -> float:
    """Return the time of ``transform`` for a signal with a matrix's entries."""
    if max(matrix.shape) > MAX_STORED_SIZE or degree > MAX_COEFFICIENT_DEGREE:
        return math.inf
    return degree * timing.SPARSE_PRODUCT.of(matrix.to_sparse().nnz + 4 * max(matrix.shape))


def transform(
    coefficients: Array,
    signal: Sparse | LinearOperator,
    start: Array,
    *,
    is_gram: bool = False,
) -> Array:
    """Apply a Chebyshev series of B's singular values to a vector. ``signal`` is B, or ``B†B``."""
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
