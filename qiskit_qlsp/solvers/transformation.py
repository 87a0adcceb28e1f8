"""What the methods share whose core is one quantum singular value transformation (QSVT)."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp import qsp
from qiskit_qlsp.gates import BlockEncodingGate, QSVTGate
from qiskit_qlsp.matrices import Matrix
from qiskit_qlsp.progress import progress_bar
from qiskit_qlsp.qsp.polynomial import MAX_COEFFICIENT_DEGREE
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array

from .design import Design, product_seconds


class Signal(NamedTuple):
    """A polynomial acts on ``start`` by the singular values of B.

    ``operator`` is B itself, or with ``is_gram`` the square ``B†B``.
    """

    operator: Any
    start: Array
    is_gram: bool = False


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QSVTDesign(Design):
    """A design that is emulated by Chebyshev's recurrence on sparse products.

    Attributes:
        matrix: The matrix that is inverted: A after any scaling.
    """

    polynomial: qsp.Polynomial
    matrix: Matrix | BlockEncodingGate

    @classmethod
    def around(cls, qsvt: QSVTGate, **fields: Any) -> Self:
        """Return the design with this core."""
        return cls(core=qsvt, polynomial=qsvt.polynomial, queries=qsvt.degree, **fields)

    @abstractmethod
    def _signal(self, loaded: Array) -> Signal:
        """Return what the polynomial sees, given ``R b`` as the loader scales it."""

    def emulate(self) -> Array:
        """Apply the polynomial to the singular values of the signal."""
        loaded = self.layout.on_rows(self.system.rhs.entries) / (self.loader.scale or 1.0)
        transformed = _transform(self.polynomial, self._signal(loaded))
        transformed[: self.system.shape[1]] *= self.layout.gains()
        return transformed

    @property
    def emulation_seconds(self) -> float:
        """At most one sparse product for each query."""
        if max(self.system.shape) > MAX_STORED_SIZE or self.queries > MAX_COEFFICIENT_DEGREE:
            return math.inf
        work = self.matrix.to_sparse().nnz + 4 * max(self.system.shape)
        return self.queries * product_seconds(work)


def _transform(polynomial: qsp.Polynomial, signal: Signal) -> Array:
    operator, coefficients = signal.operator, polynomial.coefficients
    if signal.is_gram:
        # T_2k(σ) = T_k(2σ² - 1), so every term is used and the operator is its own partner.
        operator = sp.csr_array(2 * operator - sp.eye_array(len(signal.start)))
        pair, coefficients = (operator, operator), coefficients[::2]
    else:
        pair = (operator, sp.csr_array(operator.conj().T) if sp.issparse(operator) else operator.H)
    previous, current = signal.start, pair[0] @ signal.start
    total = coefficients[0] * previous if coefficients[0] else 0.0
    with progress_bar("emulating", len(coefficients) - 1) as advance:
        for order, coefficient in enumerate(coefficients[1:].tolist(), 1):
            if coefficient:
                total = total + coefficient * current
            previous, current = current, 2 * (pair[order % 2] @ current) - previous
            advance(1)
    return np.asarray(total)
