"""Systems of ordinary differential equations with a quadratic term."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from qiskit_qlsp.equations.grids import Grid
from qiskit_qlsp.equations.ode import ODE, MatrixTerm, Term, VectorTerm, as_term, checked_matrix
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, Sparse, as_array


class QuadraticODE(ODE):
    """du/dt = F2 (u ⊗ u) + F1 u + F0(t), with u ⊗ u in the order of ``np.kron``.

    Args:
        quadratic: F2, of shape (n, n²), or (n, n, n) with F2[i, j, k] multiplying u_j u_k.
        linear: F1, of shape (n, n), or a function of t that returns it.
        initial: u at t = 0.
        forcing: F0, a vector or a function of t that returns one.
        grid: Set by ``discretize``.

    Example:
        >>> logistic = QuadraticODE([[-1]], [[1]], [0.5])  # du/dt = u − u²
        >>> logistic.rate(0, logistic.initial)
        array([0.25])
    """

    def __init__(
        self,
        quadratic: ArrayLike | Sparse,
        linear: MatrixTerm,
        initial: ArrayLike | Term[Array],
        *,
        forcing: VectorTerm = 0.0,
        grid: Grid | None = None,
    ) -> None:
        super().__init__(linear, initial, forcing, grid)
        if callable(quadratic) and not isinstance(quadratic, Term):
            raise QLSPError("quadratic must be a matrix: F2 cannot depend on time.")
        self._quadratic = as_term(quadratic, self._quadratic_matrix)
        # Classical integrations by Carleman order and time, which several figures share.
        self.end_states: dict[tuple[int | None, float], Array] = {}

    def _quadratic_matrix(self, value: Sparse) -> Sparse:
        if not scipy.sparse.issparse(value):
            value = as_array(value, "quadratic")
            if value.shape == (self.size,) * 3:
                value = value.reshape(self.size, -1)
        return checked_matrix(value, "quadratic", (self.size, self.size**2))

    @property
    def quadratic(self) -> Sparse:
        """F2, a sparse array of shape (n, n²)."""
        return self._quadratic()

    @cached_property
    def _products(self) -> tuple[Array, Array, Array, Array]:
        """For each entry of F2: its value, its row, and the two unknowns that it multiplies."""
        entries = self.quadratic.tocoo()
        first, second = np.divmod(entries.col, self.size)
        return entries.data, entries.row, first, second

    def rate(self, t: float, u: Array) -> Array:
        """Return the right-hand side of the equation."""
        values, rows, first, second = self._products
        terms = values * u[first] * u[second]
        total = np.zeros(self.size, terms.dtype)
        np.add.at(total, rows, terms)
        return np.asarray(total + super().rate(t, u))

    def jacobian(self, t: float, u: Array) -> Sparse:
        """Return the derivative of :meth:`rate` with respect to u."""
        values, rows, first, second = self._products
        data = np.concatenate([values * u[second], values * u[first]])
        places = (np.concatenate([rows, rows]), np.concatenate([first, second]))
        return self.stored_linear(t) + scipy.sparse.csr_array((data, places), (self.size,) * 2)
