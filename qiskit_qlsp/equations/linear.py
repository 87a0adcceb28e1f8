"""Linear systems of ordinary differential equations."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qiskit_qlsp.equations.grids import Grid
from qiskit_qlsp.equations.levels import Suggestions
from qiskit_qlsp.equations.ode import (
    ODE,
    LinearSystem,
    MatrixTerm,
    Term,
    VectorTerm,
    checked_matrix,
    stored,
)
from qiskit_qlsp.exceptions import LimitError, QLSPError, warn
from qiskit_qlsp.operators import GridMatrix, Matrix
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array, Sparse, check_real

# The most rows of a structured matrix that are listed to look for a level.
_MAX_LISTED = 2**16
# A coarse grid leaves some imbalance in sources that do balance.
_IMBALANCE = 0.05


class LinearODE(ODE):
    """M du/dt = A(t) u + f(t), real or complex.

    Args:
        linear: A, dense, sparse or structured, or a function of t that returns it.
        initial: u at t = 0.
        forcing: f, a vector or a function of t that returns one.
        mass: M, Hermitian and positive definite. Left out, it is the identity.
        grid: Set by ``discretize``.

    Example:
        >>> decay = LinearODE([[-2, 1], [1, -2]], forcing=[3, 0])
        >>> system = decay.steady()
        >>> np.linalg.solve(system.matrix.toarray(), system.rhs)
        array([2., 1.])
    """

    def __init__(
        self,
        linear: MatrixTerm,
        initial: ArrayLike | Term[Array] = 0.0,
        *,
        forcing: VectorTerm = 0.0,
        mass: ArrayLike | Sparse | None = None,
        grid: Grid | None = None,
    ) -> None:
        super().__init__(linear, initial, forcing, grid)
        if mass is not None:
            self.mass = _mass_matrix(mass, self.size)

    def steady(self) -> LinearSystem:
        """Return −A u = f, the system whose solution does not change in time.

        Warns:
            QLSPWarning: If no boundary and no reaction fixes the level of u.
        """
        if self.linear.varies or self.forcing.varies:
            raise QLSPError(
                "The equation has no steady form, since a coefficient, source or boundary value "
                "depends on t. Remove t from it, or step it in time."
            )
        if self.is_floating:
            warn(
                "The steady problem is singular: with only Neumann or periodic boundaries and no "
                "reaction, nothing fixes the level of u, and there is a solution only if sources "
                "and boundary fluxes balance. Expect the least-squares solution of least norm, "
                "or make one side Dirichlet or Robin."
            )
        return LinearSystem(self._steady_matrix(), lambda: np.array(self.forcing()), self)

    def _steady_matrix(self) -> Matrix | Sparse:
        linear = self.linear()
        return linear.scaled(-1.0) if isinstance(linear, GridMatrix) else -stored(linear)

    @cached_property
    def level(self) -> float:  # type: ignore[override]
        """The offset that the data share, or zero. No equation is solved to find it."""
        return self.suggestions().for_equation()

    def shifted(self, level: float) -> LinearODE:
        """Return the same system for w = u − ``level``. It shares this one's matrix.

        Example:
            >>> cooling = LinearODE([[-2]], [310], forcing=[600])
            >>> excess = cooling.shifted(cooling.level)
            >>> cooling.level, excess.initial, excess.forcing()
            (300.0, array([10.]), array([0.]))
        """
        return self if check_real(level, "level") == 0 else self._shifted(float(level))

    def _shifted(self, level: float) -> LinearODE:
        return subtracted(self, Term(lambda _: np.full(self.size, level)))

    def suggestions(self, end_time: float | None = None) -> Suggestions:
        """Return the values of u that the data suggest, for a run or for all time.

        Row i of A u + f vanishes on the constant u = −f_i / Σ_j A_ij. Only rows with large sums
        count, and in a run only those that draw u to their constant before ``end_time``.
        """
        if isinstance(self.linear(), Matrix) and self.size > _MAX_LISTED:
            return Suggestions(np.zeros(0), np.zeros(0))
        try:
            matrix = self.stored_linear()
            sums = matrix.sum(axis=1)
            # Below this, a sum is what rounding in single precision leaves of zero.
            counts = abs(sums) > np.maximum(1e-6 * abs(matrix).sum(axis=1), abs(sums).max() / 10)
            if end_time is not None:
                inertia = 1 if self.mass is None else abs(self.mass.diagonal())
                counts &= abs(sums) * end_time > inertia / 2
            return Suggestions(-self.forcing(end_time or 0.0)[counts] / sums[counts], self.initial)
        except LimitError:
            return Suggestions(np.zeros(0), np.zeros(0))


def subtracted(ode: LinearODE, values: Term[Array]) -> LinearODE:
    """Return the system for ``w = u − values(t)``. It shares the given one's matrix.

    Any unknowns beyond u, as a wave has, stay as they are.
    """

    def whole(t: float) -> Array:
        return np.pad(values(t), (0, ode.size - ode.solution_size))

    varies = ode.forcing.varies or ode.linear.varies or values.varies
    forcing = Term(lambda t: ode.rate(t, whole(t)), varies=varies)
    other = LinearODE(
        ode.linear, Term(lambda _: ode.initial - whole(0.0)), forcing=forcing, grid=ode.grid
    )
    other.mass, other.inputs = ode.mass, ode.inputs
    other.mass_offset = ode.mass_offset
    if values.varies:
        other.mass_offset = Term(lambda t: ode.moment(t, whole(t)), varies=True)
    return other


def _mass_matrix(value: ArrayLike | Sparse, size: int) -> Sparse:
    mass = checked_matrix(value, "mass", (size, size))
    rounding = 1e-6 if getattr(value, "dtype", None) in (np.float32, np.complex64) else 1e-12
    definite = abs(mass - mass.conj().T).max() <= rounding * abs(mass).max()
    mass = (mass + mass.conj().T) / 2
    if definite and size <= 512:
        definite = np.linalg.eigvalsh(mass.toarray())[0] > 0
    if not definite or mass.diagonal().real.min() <= 0:
        raise QLSPError(
            "mass must be symmetric (Hermitian) and positive definite. If it is invertible, "
            "multiply linear and forcing by its inverse and leave it out.",
            argument="mass",
        )
    return mass


def warn_if_unbalanced(ode: ODE) -> None:
    """Where the equation conserves u and nothing fixes its level, the sources must sum to zero."""
    if ode.grid is None or not ode.is_floating or ode.size > MAX_UNKNOWNS:
        return
    system, volumes = ode.steady(), ode.grid.weights
    matrix, gains = stored(system.matrix), volumes * system.rhs
    is_conserved = abs(volumes @ matrix).max() <= 1e-9 * (volumes @ abs(matrix)).max()
    if is_conserved and abs(gains.sum()) > _IMBALANCE * abs(gains).sum():
        warn(
            f"There is no steady state: {abs(gains.sum()) / abs(gains).sum():.0%} of the sources "
            "and boundary fluxes are not balanced by others. u is only a least-squares fit."
        )
