"""Implicit time steps as linear systems."""

from __future__ import annotations

import copy
import functools
import math
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from qiskit_qlsp import shares
from qiskit_qlsp.equations.carleman import (
    MAX_ORDER,
    Nonlinearity,
    carleman,
    lifted_size,
    nonlinearity,
)
from qiskit_qlsp.equations.error_growth import error_growth
from qiskit_qlsp.equations.integration import carleman_order, truncation_error
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.ode import ODE, LinearSystem, Term, stored
from qiskit_qlsp.equations.oscillation import default_scheme
from qiskit_qlsp.equations.quadratic import QuadraticODE
from qiskit_qlsp.equations.registers import register_indices, register_matrix
from qiskit_qlsp.equations.resolution import missed_in_space, missed_in_time, warn_of
from qiskit_qlsp.equations.stability import instabilities
from qiskit_qlsp.equations.stencils import PROTOTYPE_POINTS
from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.operators import GridMatrix, Matrix
from qiskit_qlsp.validation import (
    MAX_STORED_SIZE,
    MIN_TOL,
    Array,
    Sparse,
    as_array,
    check_choice,
    check_integer,
    check_positive,
    check_real,
    per_unknown,
    require_storable,
)

SCHEMES = {"implicit-euler": 1.0, "crank-nicolson": 0.5}
# The most unknowns of a quadratic system whose nonlinearity is measured.
_MAX_MEASURED = 2**14
# The truncation error that sets the Carleman order where no solve has given a tolerance.
_OPEN_TOL = 1e-3


class TimeStepper:
    """(M − θ dt A) y′ = (M + (1 − θ) dt A) y + dt (θ f′ + (1 − θ) f), from state y to y′.

    θ is 1 for implicit Euler and 1/2 for Crank–Nicolson. The state is u for a linear system,
    u and its energy variables for a wave, and (u, u⊗u, ...) for a quadratic system. Steps are
    numbered from zero. This class only states the linear systems; it solves none of them.

    Args:
        ode: A linear or quadratic system, such as ``pde.discretize(...)`` returns.
        dt: The time step.
        steps: The number of steps.
        scheme: ``"implicit-euler"`` or ``"crank-nicolson"``. By default it is the second, which
            keeps the energy, for waves, Schrödinger's equation and any system with a mode that
            oscillates with little damping at some time of the run; and otherwise the first.
        order: The Carleman order of a quadratic system.
        truncation_tol: Instead of ``order``, the relative truncation error allowed at the end.
            The order is then chosen by classical integration. With neither, each solve chooses
            it so that truncation fits within its own tolerance.

    Attributes:
        nonlinearity: For a quadratic system of up to 16,384 unknowns, its :class:`Nonlinearity`.

    Warns:
        QLSPWarning: If Carleman linearisation is not assured to converge, if the scheme is
            unstable at this step, or if data that depends on time has a feature that the steps or
            the grid miss.

    Example:
        >>> from qiskit_qlsp.equations import LinearODE
        >>> stepper = TimeStepper(LinearODE([[-1]], [3]), dt=0.5, steps=4)
        >>> stepper.matrix().toarray(), stepper.rhs(0, stepper.initial_state)
        (array([[1.5]]), array([3.]))
    """

    def __init__(
        self,
        ode: ODE,
        *,
        dt: float,
        steps: int,
        scheme: Literal["implicit-euler", "crank-nicolson"] | None = None,
        order: int | None = None,
        truncation_tol: float | None = None,
    ) -> None:
        if not isinstance(ode, ODE):
            raise QLSPError(
                f"ode must be a LinearODE or a QuadraticODE; got {type(ode).__name__}. "
                "For a PDE, pass pde.discretize(cells)."
            )
        if ode.is_steady_only:
            raise QLSPError("A Stokes flow is steady, and takes no time steps. Pass it to solve.")
        self.ode = ode
        self.dt = check_positive(dt, "dt")
        self.steps = check_integer(steps, "steps", most=2**60)
        self.scheme = default_scheme(ode, self.dt, self.steps) if scheme is None else scheme
        check_choice(self.scheme, "scheme", SCHEMES)
        self.theta = SCHEMES[self.scheme]
        self.end_time = self.dt * self.steps
        varying = [data for data in ode.inputs if data.varies_in_time]
        # Implicit Euler does not read the data at t = 0.
        first = min(self.dt, self.end_time / 2) if self.theta == 1 else 0.0
        warn_of(missed_in_space(varying, self.end_time))
        warn_of(missed_in_time(varying, self.dt, self.end_time, first))
        if ode.grid is not None:
            ode.grid.check_run(self.end_time)
        warn_of(ode.cautions(self.end_time))

        self.nonlinearity: Nonlinearity | None = None
        self._order = None if order is None else check_integer(order, "order", most=MAX_ORDER)
        self._truncation_tol = truncation_tol
        if order is not None and truncation_tol is not None:
            raise QLSPError("Give order or truncation_tol, not both: one determines the other.")
        if isinstance(ode, QuadraticODE):
            self._measure_nonlinearity(ode)
        elif order is not None or truncation_tol is not None:
            raise QLSPError("order and truncation_tol are for quadratic equations. Leave them out.")
        if not self.is_order_open:
            self.order  # noqa: B018 (Finding it raises or warns now, and not in a solve.)

    def _measure_nonlinearity(self, ode: QuadraticODE) -> None:
        cause = "the system is too large for its nonlinearity ratio to be measured"
        if ode.size <= _MAX_MEASURED:
            self.nonlinearity = nonlinearity(ode, self.end_time)
            if self.nonlinearity.converges:
                return
            cause = f"the nonlinearity ratio is {self.nonlinearity.ratio:.3g}, not below 1"
        warn(
            f"Carleman linearisation is not assured to converge up to t = {self.end_time:.6g}: "
            f"{cause}. A higher order may not help; go by the measured truncation error, or "
            "shorten the run."
        )

    @property
    def is_order_open(self) -> bool:
        """Whether the system is quadratic, with neither ``order`` nor ``truncation_tol``."""
        is_named = self._order is not None or self._truncation_tol is not None
        return isinstance(self.ode, QuadraticODE) and not is_named

    @cached_property
    def order(self) -> int | None:
        """The Carleman order, or ``None`` for a linear system.

        If :attr:`is_order_open`, it is the lowest order that truncates within 1e-3.
        """
        order = self._order
        if isinstance(self.ode, QuadraticODE) and order is None:
            tol = _OPEN_TOL if self._truncation_tol is None else self._truncation_tol
            order = carleman_order(self.ode, self.end_time, tol)
        warn_of(instabilities(self.ode, self.theta, self.dt, self.steps, order or 1))
        return order

    @property
    def size(self) -> int:
        """The length of the state."""
        return lifted_size(self.ode.size, self.order or 1)

    def within(self, tol: float) -> tuple[TimeStepper, float]:
        """Settle an open order so that truncation takes at most half of a relative error.

        Returns:
            The steps, and what is left of ``tol`` for their solver.
        """
        if not self.is_order_open:
            return self, tol
        settled = copy.copy(self)
        settled._truncation_tol = shares.CARLEMAN * tol
        for name, member in vars(TimeStepper).items():
            if isinstance(member, cached_property):  # Cached values belong to the old order.
                vars(settled).pop(name, None)
        error = settled.truncation_error
        return settled, max((tol - error) / (1 + error), MIN_TOL)

    @cached_property
    def truncation_error(self) -> float:
        """The relative error that the Carleman order leaves at the end, by classical integration.

        It is zero for a linear system, and infinite if it cannot be measured.
        """
        if self.order is None:
            return 0.0
        try:
            return truncation_error(*self._quadratic(), self.end_time)
        except QLSPError:
            return math.inf

    @cached_property
    def _implicit(self) -> Term[Matrix | Sparse]:
        return self._step_matrices(-self.theta * self.dt)

    @cached_property
    def _explicit(self) -> Term[Matrix | Sparse]:
        return self._step_matrices((1 - self.theta) * self.dt)

    def _step_matrices(self, factor: float) -> Term[Matrix | Sparse]:
        step_matrix = functools.partial(self.system.step_matrix, factor)
        return Term(step_matrix, varies=not self.has_constant_matrix)

    @cached_property
    def system(self) -> ODE:
        """The linear system of ODEs that is stepped: ``ode``, or its Carleman form."""
        return self.ode if self.order is None else carleman(*self._quadratic())

    @cached_property
    def level(self) -> float:
        """The offset that the initial state and the data share over this run, or zero."""
        if not isinstance(self.ode, LinearODE):
            return 0.0
        return self.ode.suggestions(self.end_time).for_run()

    def shifted(self, level: float) -> TimeStepper:
        """Return the same steps for w = u − ``level``. They share this stepper's matrices."""
        if check_real(level, "level") == 0:
            return self
        if not isinstance(self.ode, LinearODE):
            raise QLSPError("Only a linear equation can be shifted: level must be zero.")
        return self.with_data_of(self.ode.shifted(level))

    def with_data_of(self, ode: LinearODE) -> TimeStepper:
        """Return the same steps for a linear system that differs from this one only in its data."""
        other = copy.copy(self)
        other._implicit, other._explicit = self._implicit, self._explicit
        other.ode = other.system = ode
        vars(other).pop("level", None)
        return other

    @property
    def has_constant_matrix(self) -> bool:
        """Whether all steps share one matrix, and so one encoding.

        They do not if a coefficient depends on time, or if the forcing of a quadratic system
        does: from order 2 on, that forcing is part of the Carleman matrix.
        """
        return not (self.ode.linear.varies or ((self.order or 1) > 1 and self.ode.forcing.varies))

    @property
    def times(self) -> Array:
        """The ``steps + 1`` times, from zero."""
        require_storable(self.steps, "A list of the steps")
        return self.dt * np.arange(self.steps + 1)

    @property
    def initial_state(self) -> Array:
        """The state at t = 0."""
        return self.system.initial

    def solution(self, state: Array) -> Array:
        """Return u from a state, or from each row of an array of states."""
        return np.asarray(state)[..., : self.ode.solution_size]

    def matrix(self, step: int = 0) -> Matrix | Sparse:
        """Return the matrix of a step; the same object for every step if it is constant."""
        return self._implicit(self._span(step)[1])

    def carry_matrix(self, step: int = 0) -> Matrix | Sparse:
        """Return the matrix that multiplies the old state in the right-hand side."""
        return self._explicit(self._span(step)[0])

    def rhs(self, step: int, state: Array) -> Array:
        """Return the right-hand side of a step that starts from ``state``."""
        system, (start, end) = self.system, self._span(step)
        state = system.as_unknowns(state, "state")
        rhs = system.moment(start, state)
        if self.theta < 1:
            rhs = rhs + (1 - self.theta) * self.dt * system.rate(start, state)
        rhs = rhs + self.theta * self.dt * system.forcing(end)
        return np.asarray(rhs - system.mass_offset(end))

    def all_steps(self) -> LinearSystem:
        """Return every step as one block-bidiagonal system, which needs no readout between steps.

        Its solution, reshaped to ``(steps, size)``, holds the state after each step.
        """

        def rhs() -> Array:
            require_storable(self.steps * self.size, "The history of all steps")
            rest = np.zeros(self.size)
            later = (self.rhs(step, rest) for step in range(1, self.steps))
            return np.concatenate([self.rhs(0, self.initial_state), *later])

        return LinearSystem(self._history_matrix(), rhs)

    def _history_matrix(self) -> Matrix | Sparse:
        eye, kron = scipy.sparse.eye_array, scipy.sparse.kron
        first, carry = self.matrix(), self.carry_matrix()
        what, is_constant = "The system of all steps", self.has_constant_matrix
        if is_constant and isinstance(first, GridMatrix) and isinstance(carry, GridMatrix):
            # Time is one more axis of the stencil.
            kept = min(self.steps, PROTOTYPE_POINTS)
            require_storable(kept * first.entries.shape[0], what)
            entries = kron(eye(kept), first.entries, "csr")
            if kept > 1:
                entries = entries - kron(eye(kept, k=-1), carry.stored, "csr")
            grid, short = (self.steps, *first.grid), (kept, *first.stored_grid)
            return GridMatrix(entries, grid, stored_grid=short, identity=first.identity)
        require_storable(self.steps * self.size, what)
        require_storable(self.steps * stored(first).nnz, what, limit=MAX_STORED_SIZE)
        steps = range(self.steps)
        total = scipy.sparse.block_diag([stored(self.matrix(step)) for step in steps], "csr")
        carried = scipy.sparse.block_diag([stored(self.carry_matrix(s)) for s in steps], "csr")
        if self.steps > 1:
            total = total - carried @ eye(total.shape[0], k=-self.size)
        return scipy.sparse.csr_array(total)

    def register_matrix(self, step: int = 0) -> Matrix:
        """Return a Carleman step matrix as Kronecker structure, on registers (level, x1..xK).

        It equals :meth:`matrix` on :meth:`register_indices`, and does not mix those with the
        rest. For Burgers' equation no entry is listed, at any size.
        """
        ode, order = self._quadratic()
        return register_matrix(ode, order, self.theta * self.dt, self._span(step)[1])

    def register_indices(self) -> Array:
        """Return the index in :meth:`register_matrix` of each entry of the state."""
        ode, order = self._quadratic()
        return register_indices(ode.size, order)

    @cached_property
    def amplification(self) -> Array:
        """For each step, a bound on the factor by which its error reaches the final u.

        It is computed from the matrices alone.
        """
        return error_growth(self.system, self.theta, self.dt, self.steps, self.ode.solution_size)

    def error_bound(self, states: ArrayLike, step_tol: ArrayLike) -> float:
        """Bound the relative error of the final u against the same scheme solved exactly.

        Args:
            states: The state that was found after each step, of shape ``(steps, size)``.
            step_tol: A bound on each solve's relative error; one number, or one per step.
        """
        norms, final = self._norms(states)
        tols = per_unknown(step_tol, "step_tol", self.steps)
        if not ((tols >= 0) & (tols < 1)).all():
            raise QLSPError(f"step_tol must be at least 0 and below 1; got {step_tol!r}.")
        error = float(self.amplification @ (norms * tols / (1 - tols)))
        if error < final:
            return error / (final - error)
        return math.inf if error else 0.0

    def step_tolerance(self, tol: float, states: ArrayLike | None = None) -> float:
        """Return a relative error per solve that keeps the final u within ``tol``.

        Without ``states`` this is a first guess, which takes all states to be as large as the
        last. Confirm it with :meth:`error_bound`; if that is above ``tol``, ask again with the
        states found, and repeat the run.
        """
        tol = check_positive(tol, "tol")
        if states is None:
            norms, final = np.ones(len(self.amplification)), 1.0
            if self.order and self.ode.initial.any():
                final = float(np.linalg.norm(self.ode.initial) / np.linalg.norm(self.initial_state))
        else:
            norms, final = self._norms(states)
        total = float(self.amplification @ norms)
        share = tol / (1 + tol) * (final / total if total else 1.0)
        return share / (1 + share)

    def _norms(self, states: ArrayLike) -> tuple[Array, float]:
        """Return the norm of each state, and the norm of u in the last."""
        found = as_array(states, "states")
        if found.shape != (self.steps, self.size):
            raise QLSPError(
                f"states must hold the state after each step, shape {(self.steps, self.size)}; "
                f"got {found.shape}."
            )
        return np.linalg.norm(found, axis=1), float(np.linalg.norm(self.solution(found[-1])))

    def _quadratic(self) -> tuple[QuadraticODE, int]:
        if not isinstance(self.ode, QuadraticODE) or self.order is None:
            raise QLSPError("Only a quadratic equation has Carleman registers. Use matrix().")
        return self.ode, self.order

    def _span(self, step: int) -> tuple[float, float]:
        """Return the times at which a step starts and ends."""
        step = check_integer(step, "step", least=0, most=self.steps - 1)
        return step * self.dt, (step + 1) * self.dt
