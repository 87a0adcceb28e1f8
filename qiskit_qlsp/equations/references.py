"""Classical solutions to compare with."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse

from qiskit_qlsp.equations.error_growth import step_solver
from qiskit_qlsp.equations.integration import MAX_INTEGRATED
from qiskit_qlsp.equations.linalg import factorized
from qiskit_qlsp.equations.ode import ODE, stored
from qiskit_qlsp.equations.quadratic import QuadraticODE
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.equations.stokes import Flow
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.operators.spectrum import (
    WAYS_TO_ANCHOR,
    IllConditionedError,
    smallest_singular_value,
)
from qiskit_qlsp.validation import (
    MAX_DENSE,
    MAX_STORED_SIZE,
    Array,
    check_integer,
    check_positive,
    require_storable,
)

_NEWTON_ITERATIONS = 50
_MOST_ROUNDING = 1e-2


def classical_scheme(stepper: TimeStepper) -> Array:
    """Return u at every time, shape ``(steps + 1, n)``, with each step solved classically.

    Example:
        >>> from qiskit_qlsp.equations import LinearODE
        >>> classical_scheme(TimeStepper(LinearODE([[-1]], [8]), dt=1, steps=3)).ravel()
        array([8., 4., 2., 1.])
    """
    _require_history(stepper.ode, stepper.steps)
    later = (stepper.solution(state).copy() for state in classical_states(stepper))
    return np.array([stepper.solution(stepper.ode.initial), *later])


def classical_states(stepper: TimeStepper) -> Iterator[Array]:
    """Yield the state after each step, by a classical solve."""
    state = stepper.initial_state
    solve = step_solver(stepper.system, stepper.theta, stepper.dt)
    for step in range(stepper.steps):
        state = solve((step + 1) * stepper.dt)(stepper.rhs(step, state))
        yield state


def classical_solution(problem: ODE | TimeStepper) -> Array:
    """Return u classically: an equation's steady state, or the last of its steps."""
    if isinstance(problem, TimeStepper):
        return np.asarray(classical_scheme(problem)[-1])
    return classical_steady(problem)


def posed_like(problem: ODE | TimeStepper, ode: ODE) -> ODE | TimeStepper:
    """Ask of ``ode``, the same equation on another grid, what ``problem`` asks of its own."""
    if not isinstance(problem, TimeStepper):
        return ode
    return TimeStepper(
        ode, dt=problem.dt, steps=problem.steps, scheme=problem.scheme, order=problem.order
    )


def classical_nonlinear_scheme(stepper: TimeStepper) -> Array:
    """Return u at every time from the same scheme without truncation, by Newton's method.

    Stepping a Carleman system does not tend to this as the order rises: the two differ by a
    time-discretisation error, and agree only as dt tends to zero.

    Example:
        >>> stepper = TimeStepper(QuadraticODE([[-1]], [[-4]], [1.5]), dt=0.1, steps=1)
        >>> classical_nonlinear_scheme(stepper).ravel()
        array([1.5, 1. ])
    """
    ode, dt, theta = stepper.ode, stepper.dt, stepper.theta
    if not isinstance(ode, QuadraticODE):
        return classical_scheme(stepper)
    _require_history(ode, stepper.steps)
    history = [ode.initial]
    eye = scipy.sparse.eye_array(ode.size)
    for t in stepper.times[1:]:
        u = history[-1]
        known = u + (1 - theta) * dt * ode.rate(t - dt, u)
        for _ in range(_NEWTON_ITERATIONS):
            solve = factorized(eye - theta * dt * ode.jacobian(t, u), "Newton's matrix")
            change = solve(known + theta * dt * ode.rate(t, u) - u)
            u = u + change
            if np.linalg.norm(change) <= 1e-10 * np.linalg.norm(u):
                break
        else:
            raise QLSPError(f"Newton's method does not converge at t = {t:.6g}. Lower dt.")
        history.append(u)
    return np.array(history)


def classical_explicit(ode: ODE, *, dt: float, steps: int) -> Array:
    """Return u at every time from forward Euler, which diverges above :func:`explicit_limit`.

    Each of ``steps`` steps solves M u′ = M u + dt · rate(t, u). The result has the shape
    ``(steps + 1, n)``. Values that overflow are returned as infinity or NaN.

    Example:
        >>> from qiskit_qlsp.equations import LinearODE
        >>> classical_explicit(LinearODE([[-1]], [1]), dt=3, steps=3).ravel()
        array([ 1., -2.,  4., -8.])
    """
    dt, steps = check_positive(dt, "dt"), check_integer(steps, "steps")
    _require_history(ode, steps)
    state = ode.initial
    history = [state[: ode.solution_size]]
    with np.errstate(over="ignore", invalid="ignore"):
        for t in (step * dt for step in range(steps)):
            state = ode.from_moment(t + dt, ode.moment(t, state) + dt * ode.rate(t, state))
            history.append(state[: ode.solution_size].copy())
    return np.array(history)


def explicit_limit(ode: ODE) -> float:
    """Return the time step up to which forward Euler is stable, judged at t = 0.

    For a diagonally dominant operator this is Gershgorin's limit, which costs nothing at any
    size and gives Δx²/2ν for diffusion and ``Δx/|v|`` for upwinding. Otherwise it is the largest
    dt with ``|1 + dt λ| ≤ 1`` for all eigenvalues λ that do not grow. A quadratic system is
    linearised about its initial state.

    Example:
        >>> from qiskit_qlsp.equations import LinearODE
        >>> explicit_limit(LinearODE([[-4]]))
        0.5
    """
    matrix = ode.jacobian(0.0, ode.initial) if isinstance(ode, QuadraticODE) else ode.linear()
    if ode.mass is None:
        rows = matrix.stored if isinstance(matrix, GridMatrix) else stored(matrix)
        diagonal, sums = rows.diagonal(), abs(rows).sum(axis=1)
        if not diagonal.imag.any() and (sums <= -2 * diagonal.real * (1 + 1e-12)).all():
            return float(2 / sums.max()) if sums.any() else math.inf
    require_storable(ode.size, "The list of eigenvalues", limit=MAX_DENSE)
    values = scipy.linalg.eigvals(ode.solve_mass(stored(matrix).toarray()))
    noise = 1e-12 * abs(values).max()
    values = values[(values.real <= noise) & (abs(values) > noise)]
    damping = np.where(values.real < -noise, -values.real, 0.0)
    return float((2 * damping / abs(values) ** 2).min(initial=math.inf))


def classical_steady(ode: ODE, *, singular: bool = False) -> Array:
    """Return the steady state of a linear system, the u with A u + f = 0, by a classical solve.

    Args:
        ode: The system, in which nothing may depend on t.
        singular: Whether to take the least-squares solution of least norm. That is always done
            if no boundary and no reaction fixes the level of u. Only singular values that are
            zero to rounding are left out.

    Raises:
        QLSPError: If the matrix is so ill-conditioned that rounding decides u.

    Example:
        >>> from qiskit_qlsp.equations import LinearODE
        >>> classical_steady(LinearODE([[-2]], forcing=[6]))
        array([3.])
    """
    if isinstance(ode, Flow):
        return ode.solved_classically()
    system = ode.steady()
    if singular or ode.is_floating:
        require_storable(ode.size, "A singular steady solution", limit=MAX_DENSE)
        matrix = stored(system.matrix)
        rounding = 2 * ode.size * np.finfo(float).eps
        u, _, rank, _ = scipy.linalg.lstsq(
            matrix.toarray(), system.rhs, rounding, lapack_driver="gelsy"
        )
        if 0 < rank < ode.size - ode.is_floating:
            smallest_singular_value(as_matrix(matrix))  # Refuses what is only ill-conditioned.
        return np.asarray(u)
    require_storable(ode.size, "The classical steady solution", limit=4 * MAX_INTEGRATED)
    matrix = stored(system.matrix)
    remedy = WAYS_TO_ANCHOR if ode.grid else "If it is meant to be singular, pass singular=True"
    solve = factorized(matrix, "The steady matrix", remedy)
    u = solve(system.rhs)
    # The residual is rounding, so its solution shows what rounding does to u.
    if not abs(solve(system.rhs - matrix @ u)).max() <= _MOST_ROUNDING * abs(u).max():
        raise IllConditionedError(
            "The steady matrix has a condition number of 1e+14 or more, so that rounding decides "
            f"u. {remedy}."
        )
    return u


def _require_history(ode: ODE, steps: int) -> None:
    require_storable(steps, "A list of the steps")
    require_storable(steps * ode.solution_size, "The history of u", limit=MAX_STORED_SIZE)
