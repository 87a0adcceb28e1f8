"""One pass through the time steps, with every solve at one tolerance."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from qiskit_qlsp import timing
from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.equations import TimeStepper
from qiskit_qlsp.exceptions import LimitError, NotApplicableError, held_warnings, warn
from qiskit_qlsp.methods.calibration import runs_per_solve
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.reading import Reading
from qiskit_qlsp.progress import progress_bar
from qiskit_qlsp.readout.checks import entries_of
from qiskit_qlsp.solving.building import make_solver
from qiskit_qlsp.solving.running import run, solution_of, with_search_queries
from qiskit_qlsp.solving.solution import Solution
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.tensors.arrays import Unknown
from qiskit_qlsp.validation import Array


@dataclass(frozen=True)
class Pass:
    """What the solves of one pass gave.

    Attributes:
        states: The state after each step.
        last: The last solve that ran a circuit, or the very last if none did.
        backend: What produced the amplitudes, in words.
        success_probabilities: One for each solve.
        queries: Their sum over the solves, for one shot of each.
        is_checked: Whether every solve passed its own check of the residual.
        shot_errors: The norm of each state's standard error; zeros without shots.
    """

    states: Array
    last: Solution
    backend: str
    success_probabilities: Array
    queries: int
    is_checked: bool
    shot_errors: Array


def check_steps(stepper: TimeStepper, program: Program, engine: Engine) -> bool:
    """Refuse steps that pass the limits together, and say whether one circuit serves them all."""
    is_reused = stepper.has_constant_matrix and program.inverse.suits_any_rhs
    least = stepper.steps * (timing.SOLVED_STEP + (0 if is_reused else timing.SOLVER_BUILD))
    if stepper.steps > 1 and least > engine.limits.seconds:
        raise LimitError(
            f"{stepper.steps:,} steps would take over {least:,.0f} s, and the limit is "
            f"{engine.limits.seconds:,.0f} s. Take fewer, longer steps, or raise the limits."
        )
    engine.check(program, stepper.steps * runs_per_solve(program), is_reused=is_reused)
    return is_reused


def solve_each_step(stepper: TimeStepper, options: SolverOptions, engine: Engine) -> Pass:
    """Solve the steps in turn, each from the state that the one before it gave."""
    state = stepper.initial_state
    solver = _first_solver(stepper, options)
    is_reused = check_steps(stepper, solver.program, engine)
    response = engine.response(solver.program, stepper.steps) if is_reused else None
    entries = None if response is None else entries_of(solver.program)
    states, successes, shot_errors = [], [], []
    queries, searches, is_checked, last = 0, 0, True, None
    with _first_warnings_only() as end_step, progress_bar("time steps", stepper.steps) as advance:
        for step in range(stepper.steps):
            if step:
                rhs = stepper.rhs(step, state)
                solver = (
                    solver.with_rhs(rhs)
                    if is_reused
                    else make_solver(stepper.matrix(step), rhs, options)
                )
            program = solver.program
            if response is None or program.rhs.is_zero or step == stepper.steps - 1:
                result = run(solver, engine, search=True)
            else:
                loaded = program.inverse.layout.place(solver.rhs) / program.loader.scale
                reading = Reading.exact(response[:, : len(loaded)] @ loaded)
                result = solution_of(solver, reading, engine.name, entries=entries)
            state = result.x
            states.append(state)
            successes.append(result.success_probability)
            shot_errors.append(_norm(result.standard_error))
            is_checked &= result.meets_tol
            if not program.rhs.is_zero:
                last, queries = result, queries + result.solver.queries
                searches += result.solver.search_queries
            end_step()
            advance(1)
    last = last or result
    last = with_search_queries(last, searches) if searches else last
    backend = last.backend
    if response is not None and queries:
        backend += ", once for all inputs; steps before the last reuse that linear map"
    return Pass(
        np.array(states),
        last,
        backend,
        np.array(successes),
        queries,
        is_checked,
        np.array(shot_errors),
    )


def _first_solver(stepper: TimeStepper, options: SolverOptions) -> Solver:
    """Prefer a circuit that is right for any b, if it can then serve every step."""
    rhs = stepper.rhs(0, stepper.initial_state)
    if stepper.has_constant_matrix and stepper.steps > 1 and not options.solution_norm:
        with contextlib.suppress(NotApplicableError):
            return make_solver(stepper.matrix(), Unknown(), options).with_rhs(rhs)
    return make_solver(stepper.matrix(), rhs, options)


def solve_all_steps(stepper: TimeStepper, options: SolverOptions, engine: Engine) -> Pass:
    """Solve for the whole history with one circuit."""
    system = stepper.all_steps()
    result = run(make_solver(system.matrix, system.rhs, options), engine, search=True)
    shot_errors = np.zeros(stepper.steps)
    if result.standard_error is not None:
        shot_errors = np.linalg.norm(result.standard_error.reshape(stepper.steps, -1), axis=1)
    return Pass(
        result.x.reshape(stepper.steps, stepper.size),
        result,
        result.backend,
        np.array([result.success_probability]),
        result.solver.queries if system.rhs.any() else 0,
        result.meets_tol,
        shot_errors,
    )


def _norm(errors: Array | None) -> float:
    return 0.0 if errors is None else float(np.linalg.norm(errors))


@contextlib.contextmanager
def _first_warnings_only() -> Iterator[Callable[[], None]]:
    """Hold warnings back until the end, and keep those of the first step that gave any."""
    kept: list[str] = []

    def end_step() -> None:
        kept.extend([] if kept else held)
        held.clear()

    with held_warnings() as held:
        yield end_step
    for message in kept:
        warn(message)
