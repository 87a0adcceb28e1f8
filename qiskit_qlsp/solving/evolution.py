"""Takes the time steps of an equation, with a circuit for each."""

from __future__ import annotations

import dataclasses
import math
from typing import Unpack

import numpy as np
import scipy.linalg

from qiskit_qlsp import shares, timing
from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.equations import TimeStepper
from qiskit_qlsp.equations.lifting import lift_steps
from qiskit_qlsp.equations.model_error import Exact, exact_values
from qiskit_qlsp.exceptions import NotApplicableError, QLSPError, held_warnings, warn
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.solving.building import make_solver
from qiskit_qlsp.solving.options import SolveKeywords
from qiskit_qlsp.solving.solution import Solution, Stepping, relative_size
from qiskit_qlsp.tensors.arrays import Stored, Unknown
from qiskit_qlsp.timing import require_time, time_limit
from qiskit_qlsp.validation import (
    MAX_STORED_SIZE,
    MIN_TOL,
    Array,
    require_storable,
)

from .options import decode
from .stepping import check_steps, solve_all_steps, solve_each_step

_MAX_PASSES = 6
# Past this much work, a run's size is checked before its vectors and error bounds are formed.
_QUICK_SIZE, _QUICK_STEPS = 256, 1000


def evolve(
    stepper: TimeStepper,
    tol: float = 1e-3,
    *,
    all_at_once: bool = False,
    exact: Exact | None = None,
    **options: Unpack[SolveKeywords],
) -> Solution:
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
            solved exactly. A large offset is taken out as by ``solve``. If a quadratic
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
    shaping, engine = decode(tol, options)
    with time_limit(engine.limits.seconds):
        require_time(stepper.steps * timing.SOLVED_STEP, f"{stepper.steps:,} steps")
        tol, (stepper, left) = shaping.tol, stepper.within(shaping.tol)
        shaping = dataclasses.replace(shaping, tol=left)
        if shaping.room and not all_at_once:  # Each step is simulated, so they share the room.
            room = shaping.room._replace(work=shaping.room.work / stepper.steps)
            shaping = dataclasses.replace(shaping, room=room)
        _refuse_early(stepper, shaping, engine, all_at_once=all_at_once)
        if exact is not None:  # A bad one is found now, and not when the result is printed.
            exact_values(stepper.ode, exact, stepper.end_time)
        lifted, offset = lift_steps(stepper)
        found = _evolved(lifted, shaping, engine, all_at_once=all_at_once)
        level = offset.level
        if scipy.linalg.norm(found.u + level) < scipy.linalg.norm(found.u):
            # The errors were relative to more than is left of u.
            found, level = _evolved(stepper, shaping, engine, all_at_once=all_at_once), 0.0
    assert found.stepping is not None
    history = found.history + level
    stepping = dataclasses.replace(
        found.stepping, stepper=stepper, tol=tol, history=history, offset=level
    )
    return dataclasses.replace(
        found, values=Stored(history[-1], offset.space), exact=exact, stepping=stepping
    )


def _evolved(
    stepper: TimeStepper, shaping: SolverOptions, engine: Engine, *, all_at_once: bool
) -> Solution:
    """Repeat the steps at tighter tolerances until the bound on the last one holds."""
    errors, shots = _HistoryErrors(stepper) if all_at_once else stepper, engine.options.shots
    solve_pass = solve_all_steps if all_at_once else solve_each_step
    tol, states, passes = shaping.tol, None, 0
    share = shares.TIME_STEPS if shots is None else shares.TIME_STEPS_ONCE
    while True:
        solve_tol = min(max(share * errors.step_tolerance(tol, states), MIN_TOL), tol)
        with engine.running():
            found = solve_pass(stepper, dataclasses.replace(shaping, tol=solve_tol), engine)
        states, passes = found.states, passes + 1
        is_kappa_enough = found.last.solver.program.excess_error <= 0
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
        shot_error = relative_size(reaching, history[-1])
    stepping = Stepping(
        stepper=stepper,
        tol=tol,
        last_solve=found.last,
        history=history,
        offset=0.0,
        all_at_once=all_at_once,
        error_bound=bound,
        shot_error=shot_error,
        passes=passes,
        total_queries=found.queries,
        success_probabilities=found.success_probabilities,
    )
    return dataclasses.replace(
        found.last,
        values=Stored(history[-1]),
        backend=found.backend,
        meets_tol=found.is_checked and bound + (shot_error or 0.0) <= tol,
        standard_error=None,
        checked_residual=found.last.residual,
        stepping=stepping,
    )


def _refuse_early(
    stepper: TimeStepper, options: SolverOptions, engine: Engine, *, all_at_once: bool
) -> None:
    """Check a large run at ``tol`` per solve, which is the least that it can cost."""
    if stepper.size > _QUICK_SIZE or stepper.steps > _QUICK_STEPS:
        matrix = stepper.all_steps().matrix if all_at_once else stepper.matrix()
        with held_warnings():
            try:
                program = make_solver(matrix, Unknown(), options).program
            except NotApplicableError:  # The method may need b. The cheapest other is a floor.
                options = dataclasses.replace(options, method="auto")
                program = make_solver(matrix, Unknown(), options).program
            if all_at_once:
                engine.check(program)
            else:
                check_steps(stepper, program, engine)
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
