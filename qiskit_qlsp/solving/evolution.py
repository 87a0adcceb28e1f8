"""Solves differential equations through circuits: in time, or for the steady state."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import scipy.linalg

from qiskit_qlsp.budget import require_time, time_limit
from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.equations import ODE, LinearODE, LinearSystem, TimeStepper
from qiskit_qlsp.equations.model_error import exact_values
from qiskit_qlsp.equations.ode import stored
from qiskit_qlsp.exceptions import NotApplicableError, QLSPError, held_warnings, warn
from qiskit_qlsp.solvers.choice import make_solver
from qiskit_qlsp.solvers.options import SolverOptions
from qiskit_qlsp.solvers.vectors import OmittedVector
from qiskit_qlsp.solving.solve import solve
from qiskit_qlsp.validation import (
    MAX_STORED_SIZE,
    MIN_TOL,
    Array,
    require_storable,
)

from .options import decode
from .results import EvolutionResult, SteadyResult
from .stepping import SECONDS_PER_STEP, check_steps, solve_all_steps, solve_each_step

_MAX_PASSES = 6
_HIDING = 10
# A coarse grid leaves some imbalance in sources that do balance.
_IMBALANCE = 0.05
# The share of the allowed error that is asked for; the rest saves most runs a second pass.
_MARGIN = 0.8
# Past this much work, a run's size is checked before its vectors and error bounds are formed.
_QUICK_SIZE, _QUICK_STEPS = 256, 1000


def evolve(
    stepper: TimeStepper,
    tol: float = 1e-3,
    *,
    all_at_once: bool = False,
    exact: Any = None,
    **options: Any,
) -> EvolutionResult:
    """Take implicit time steps, each solved by a circuit.

    Stepping reads the whole state out after every step, to load the next right-hand side. Where
    the matrix is constant, all steps share one encoding and one set of phases.

    Each solve gets a share of ``tol``. If the states found show that the share was too large,
    as it is when u decays, the run is repeated with a smaller one.

    No solve is asked for less than 1e-11. Where that is predicted to be quicker, Aer simulates the
    gates after the loading of b once for all inputs, on up to 22 qubits, and each step but the last
    multiplies by the result. ``backend`` in the result says when that was done.

    Args:
        stepper: The equation and its steps, as ``TimeStepper(ode, dt=..., steps=...)``.
        tol: The bound on the relative error of u at the last step, against the same scheme
            solved exactly. A large offset is taken out as by ``solve_steady``. If a quadratic
            system's order was left open, this covers its truncation too.
        all_at_once: Solve all steps as one linear system, with no readout between them.
        exact: The exact solution, as ``model_errors`` takes it. It is only compared with.
        **options: Those of ``solve``, for each solve. ``limits`` holds for all steps together.
            With ``shots`` the run is never repeated, and their error is ``shot_error``.

    Raises:
        QLSPError: For bad input, or a run too large for its backend.

    Warns:
        QLSPWarning: If ``tol`` could not be assured.

    Example:
        >>> from qiskit_qlsp import evolve
        >>> from qiskit_qlsp.equations import LinearODE, TimeStepper
        >>> halving = TimeStepper(LinearODE([[-1, 0], [0, -1]], [8, 4]), dt=1, steps=2)
        >>> evolve(halving).u.round(2)
        array([2., 1.])
    """
    if not isinstance(stepper, TimeStepper):
        raise QLSPError(
            f"stepper must be a TimeStepper, not a {type(stepper).__name__}. Pass "
            "TimeStepper(ode, dt=..., steps=...), with ode = pde.discretize(...) for a PDE."
        )
    shaping, engine = decode(tol=tol, **options)
    with time_limit(engine.limits.seconds):
        require_time(stepper.steps * SECONDS_PER_STEP, f"{stepper.steps:,} steps")
        tol, (stepper, left) = shaping.tol, stepper.within(shaping.tol)
        shaping = dataclasses.replace(shaping, tol=left)
        _refuse_early(stepper, shaping, engine, all_at_once=all_at_once)
        if exact is not None:  # A bad one is found now, and not when the result is printed.
            exact_values(stepper.ode, exact, stepper.end_time)
        result = _evolved(stepper, shaping, engine, exact, all_at_once=all_at_once)
    return dataclasses.replace(result, tol=tol)


def _evolved(
    stepper: TimeStepper, shaping: SolverOptions, engine: Engine, exact: Any, *, all_at_once: bool
) -> EvolutionResult:
    """Repeat the steps at tighter tolerances until the bound on the last one holds."""
    errors, shots = _HistoryErrors(stepper) if all_at_once else stepper, engine.options.shots
    solve_pass = solve_all_steps if all_at_once else solve_each_step
    tol, states, passes = shaping.tol, None, 0
    while True:
        solve_tol = min(max(_MARGIN * errors.step_tolerance(tol, states), MIN_TOL), tol)
        with engine.running():
            found = solve_pass(stepper, dataclasses.replace(shaping, tol=solve_tol), engine)
        states, passes = found.states, passes + 1
        if _hides(level := stepper.level, stepper.solution(states[-1])):
            excess = stepper.shifted(level)
            if any(excess.rhs(step, excess.initial_state).any() for step in range(stepper.steps)):
                run = _evolved(excess, shaping, engine, exact, all_at_once=all_at_once)
                whole: dict[str, Any] = {"u": run.u + level, "history": run.history + level}
                whole["offset"] = run.offset + level
                return dataclasses.replace(run, ode=stepper.ode, stepper=stepper, **whole)
        is_kappa_enough = found.last.solver.design.excess_error <= 0
        is_bounded = found.is_checked or (shots is not None and is_kappa_enough)
        bound = errors.error_bound(states, solve_tol) if is_bounded else math.inf
        may_repeat = found.is_checked and shots is None and solve_tol > MIN_TOL
        if bound <= tol or not may_repeat or passes == _MAX_PASSES:
            break
    if is_bounded and bound > tol:
        warn(
            f"tol={tol:g} may not hold at the last step: with each solve at {solve_tol:.1e} the "
            f"error is bounded only by {bound:.1e}. The errors of earlier steps can add up to "
            "that, relative to the last u. Shorten the run or raise tol."
        )
    history = np.vstack([stepper.solution(stepper.ode.initial), stepper.solution(states)])
    shot_error = None
    if shots is not None:
        # The steps' shots are independent, so their errors add in squares.
        reaching = (
            found.shot_errors[-1:] if all_at_once else stepper.amplification * found.shot_errors
        )
        shot_error = _relative(reaching, history[-1])
    return EvolutionResult(
        ode=stepper.ode,
        u=history[-1],
        last_solve=found.last,
        backend=found.backend,
        tol=tol,
        meets_tol=found.is_checked and bound + (shot_error or 0.0) <= tol,
        shot_error=shot_error,
        exact=exact,
        stepper=stepper,
        history=history,
        all_at_once=all_at_once,
        error_bound=bound,
        passes=passes,
        total_queries=found.queries,
        success_probabilities=found.success_probabilities,
    )


def solve_steady(
    ode: LinearODE, tol: float = 1e-3, *, exact: Any = None, **options: Any
) -> SteadyResult:
    """Solve ``A u + f = 0``, the steady state of a linear equation, through a circuit.

    Args:
        ode: A linear system, such as ``pde.discretize(...)`` returns.
        tol: The bound on the relative error of u, against the same system solved exactly.
            If u lies within a tenth of a constant that the data suggest, it is solved again for
            the difference, to which ``tol`` and ``last_solve`` then refer.
        exact: The exact solution, as ``model_errors`` takes it. It is only compared with.
        **options: The other options of ``solve``.

    Raises:
        QLSPError: For bad input, an equation with no steady form, or a job that is too large.

    Example:
        >>> from qiskit_qlsp import solve_steady
        >>> from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
        >>> rod = ConvectionDiffusion((0, 1), source=32, boundary=Dirichlet(0))
        >>> solve_steady(rod.discretize(4)).u.round(1)
        array([3., 4., 3.])
    """
    if not isinstance(ode, ODE):
        raise QLSPError(
            f"ode must be a LinearODE, not a {type(ode).__name__}. For a PDE, pass "
            "pde.discretize(cells)."
        )
    system = ode.steady()
    if exact is not None:
        exact_values(ode, exact, 0.0)
    result, level = solve(system, tol=tol, **options), 0.0
    is_floating = ode.grid is not None and ode.grid.floating
    if ode.grid is not None and is_floating:
        _warn_if_unbalanced(system, ode.grid.weights if ode.mass is None else np.ones(ode.size))
    if (
        not is_floating
        and _hides(ode.level, result.x)
        and (rest := ode.shifted(ode.level).forcing()).any()
    ):
        shifted = LinearSystem(system.matrix, lambda: rest, ode)
        result, level = solve(shifted, tol=tol, **options), ode.level
    return SteadyResult(
        ode=ode,
        u=result.x + level,
        last_solve=result,
        backend=result.backend,
        tol=result.solver.tol,
        meets_tol=result.meets_tol,
        shot_error=None
        if result.standard_error is None
        else _relative(result.standard_error, result.x),
        exact=exact,
        offset=level,
    )


def _warn_if_unbalanced(system: LinearSystem, volumes: Array) -> None:
    """Where the equation conserves u and nothing fixes its level, the sources must sum to zero."""
    matrix, gains = stored(system.matrix), volumes * system.rhs
    is_conserved = abs(volumes @ matrix).max() <= 1e-9 * (volumes @ abs(matrix)).max()
    if is_conserved and abs(gains.sum()) > _IMBALANCE * abs(gains).sum():
        warn(
            f"There is no steady state: {abs(gains.sum()) / abs(gains).sum():.0%} of the sources "
            "and boundary fluxes are not balanced by others. u is only a least-squares fit."
        )


def _hides(level: float, u: Array) -> bool:
    """Whether an offset, such as 300 K, is so much of u that it would use up the tolerance."""
    return bool(level and _HIDING * scipy.linalg.norm(u - level) < scipy.linalg.norm(u))


def _relative(errors: Array, u: Array) -> float:
    error, size = float(scipy.linalg.norm(errors)), float(scipy.linalg.norm(u))
    return error / size if size else math.inf if error else 0.0


def _refuse_early(
    stepper: TimeStepper, options: SolverOptions, engine: Engine, *, all_at_once: bool
) -> None:
    """Check a large run at ``tol`` per solve, which is the least that it can cost."""
    if stepper.size > _QUICK_SIZE or stepper.steps > _QUICK_STEPS:
        matrix = stepper.all_steps().matrix if all_at_once else stepper.matrix()
        with held_warnings():
            try:
                design = make_solver(matrix, OmittedVector(), options).design
            except NotApplicableError:  # The method may need b. The cheapest other is a floor.
                options = dataclasses.replace(options, method="auto")
                design = make_solver(matrix, OmittedVector(), options).design
            if all_at_once:
                engine.check(design)
            else:
                check_steps(stepper, design, engine)
    history = stepper.steps * stepper.size
    require_storable(history, "The history of all steps", limit=MAX_STORED_SIZE)


@dataclasses.dataclass(frozen=True)
class _HistoryErrors:
    """The stepper's error bounds for one solve of all steps, whose error may all be in the last."""

    stepper: TimeStepper

    def step_tolerance(self, tol: float, states: Array | None) -> float:
        if states is None:
            start = self.stepper.initial_state
            share = self._final_share(start[None]) / math.sqrt(self.stepper.steps)
        else:
            share = self._final_share(states)
        allowed = share * tol / (1 + tol)
        return allowed / (1 + allowed)

    def error_bound(self, states: Array, step_tol: float) -> float:
        error, final = step_tol / (1 - step_tol), self._final_share(states)
        return error / (final - error) if error < final else math.inf

    def _final_share(self, states: Array) -> float:
        whole = scipy.linalg.norm(states.ravel())
        return float(scipy.linalg.norm(self.stepper.solution(states[-1])) / whole) if whole else 1.0
