"""The errors that remain when every linear system is solved exactly."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from qiskit_qlsp.equations.fields import FieldLike
from qiskit_qlsp.equations.functionals import Functional, equation_of
from qiskit_qlsp.equations.grids import Grid
from qiskit_qlsp.equations.integration import classical_integration, relative_error
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.references import classical_scheme, classical_solution, classical_steady
from qiskit_qlsp.equations.resolution import missed_in_space
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.validation import Array, per_unknown, require_storable

# Unknowns of a finer grid, by dimension: fill-in makes its factorisation slow past these.
_MAX_REFINED = {1: 2**17, 2: 2**16, 3: 2**14}
# A refined integral takes about a second with so many unknowns times steps; with so many steps; and
# with so many unknowns if its matrix is singular, and is therefore solved as a dense one.
_MAX_STEPPED, _MAX_STEPS, _MAX_FLOATING = 2**21, 2**11, 1200
# What a step costs if its matrix is assembled and factorised anew, in steps that reuse one.
_REFACTORISING = 16


@dataclass(frozen=True)
class ModelErrors:
    """Relative errors of the final u that remain when every linear system is solved exactly.

    All come from classical solves. One that does not apply is zero; one that could not be
    measured is ``None``, and ``notes`` says why.

    Attributes:
        truncation: The Carleman system against the quadratic one, both integrated accurately.
        time: The time scheme against accurate integration of the same linear system.
        space: The grid's solution against the exact one, or estimated from a grid twice as fine.
        total: The scheme against the exact solution, or against the best estimate of it.
        notes: How ``space`` was found, and why an error is missing.
    """

    truncation: float | None
    time: float | None
    space: float | None
    total: float | None
    notes: tuple[str, ...]


def model_errors(problem: TimeStepper | ODE, *, exact: Exact | None = None) -> ModelErrors:
    """Measure the truncation and discretisation errors of a run, or of a steady problem.

    Four classical solutions are found at the final time. Each makes one approximation more than
    the one before, and each error compares two neighbours, relative to the left one::

        true ── space ── on_grid ── truncation ── truncated ── time ── stepped
          └──────────────────────────── total ───────────────────────────┘

    - ``true`` is ``exact``, or else Richardson's extrapolation from a grid twice as fine.
    - ``on_grid`` solves the system of ODEs, integrated accurately.
    - ``truncated`` solves its Carleman form, integrated accurately. A linear system needs none.
    - ``stepped`` comes from the time scheme.

    A steady problem has only the first two. If nothing fixes its level, they are compared up to
    a constant. Where the problem has a ``level``, an error is relative to u − level if that is
    smaller than u, so that temperatures in kelvin do not flatter it.

    Args:
        problem: A stepper, or a linear system whose steady state is meant.
        exact: The exact solution, if known. For a PDE, a function of ``x``, ``y``, ``z`` and
            ``t``; for a system of ODEs, a function of t or the final vector.

    Example:
        >>> from qiskit_qlsp.equations import heat_problem
        >>> errors = model_errors(TimeStepper(heat_problem(3), dt=1, steps=100))
        >>> errors.truncation, errors.space < errors.time < 1e-2
        (0.0, True)
    """
    if isinstance(problem, TimeStepper):
        return _errors_of_run(problem, exact)
    if isinstance(problem, LinearODE):
        return _errors_of_steady_state(problem, exact)
    raise QLSPError(f"problem must be a TimeStepper or a LinearODE; got {problem!r}.")


def change_on_finer_grid(problem: ODE | TimeStepper, functional: Functional) -> complex | None:
    """Return how far a number moves if the cells and any time step are halved, by classical solves.

    Nothing is extrapolated, since data that jumps lowers the order. The result is None if there
    is no finer problem that is linear and quick to solve, or if the weight is tied to the grid.
    """
    ode = equation_of(problem)[0]
    if ode.grid is None or not isinstance(ode, LinearODE):
        return None
    dimension = ode.grid.pde.dimension
    size, most = ode.size * 2**dimension, _MAX_REFINED[dimension]
    if isinstance(problem, TimeStepper):
        work = 2 * problem.steps * (_REFACTORISING if ode.linear.varies else 1)
        most = min(most, _MAX_STEPPED // work) if work <= _MAX_STEPS else 0
    elif ode.is_floating:
        most = _MAX_FLOATING
    if size > most:
        return None

    def value(posed: ODE | TimeStepper) -> complex:
        rule = functional.quadrature(posed, 1e-9)
        return complex(rule.known + rule.weights.entries @ classical_solution(posed))

    try:
        with held_warnings():  # The caller has been warned of this problem already.
            fine = ode.grid.refined()
            if not isinstance(problem, TimeStepper):
                return value(fine) - value(problem)
            dt, steps = problem.dt / 2, 2 * problem.steps
            return value(TimeStepper(fine, dt=dt, steps=steps, scheme=problem.scheme)) - value(
                problem
            )
    except QLSPError:
        return None


def _errors_of_steady_state(ode: LinearODE, exact: Exact | None) -> ModelErrors:
    level = 0.0 if ode.is_floating else ode.level
    notes = _level_notes(level)
    known = None if exact is None else exact_values(ode, exact, 0.0) - level
    on_grid, true = _on_grid_and_true(ode.shifted(level), classical_steady, known, 0.0, notes)
    if ode.is_floating and on_grid is not None and true is not None:
        on_grid, true = on_grid - on_grid.mean(), true - true.mean()
    total = _error(on_grid, true, level)
    return ModelErrors(0.0, 0.0, total if ode.grid else 0.0, total, tuple(notes))


def _errors_of_run(given: TimeStepper, exact: Exact | None) -> ModelErrors:
    level, time = given.level, given.end_time
    stepper, notes = given.shifted(level), _level_notes(level)
    known = None if exact is None else exact_values(given.ode, exact, time) - level
    integrate = partial(classical_integration, time=time)
    on_grid, true = _on_grid_and_true(stepper.ode, integrate, known, time, notes)
    truncated = on_grid
    if stepper.order:
        truncated = _attempt(
            "Carleman reference", lambda: stepper.solution(integrate(stepper.system)), notes
        )
    stepped = _attempt("classical scheme", lambda: classical_scheme(stepper)[-1], notes)
    return ModelErrors(
        space=_error(on_grid, true, level) if stepper.ode.grid else 0.0,
        truncation=_error(truncated, on_grid, level) if stepper.order else 0.0,
        time=_error(stepped, truncated, level),
        total=_error(stepped, true, level),
        notes=tuple(notes),
    )


Exact: TypeAlias = FieldLike
"""An exact solution, as :func:`model_errors` takes it."""


def exact_values(ode: ODE, exact: Exact, time: float) -> Array:
    """Return ``exact``, in any form that :func:`model_errors` takes, at the unknowns."""
    if ode.grid is not None:
        return ode.grid.sample(exact, time, name="exact")
    return per_unknown(exact(time) if callable(exact) else exact, "exact", ode.size)


def _on_grid_and_true(
    ode: ODE, solve: Callable[[ODE], Array], exact: Array | None, time: float, notes: list[str]
) -> tuple[Array | None, Array | None]:
    """Return the accurate solution of ``ode``, and the best that is known of the true one."""
    on_grid = _attempt("reference solution", lambda: solve(ode), notes)
    if exact is not None:
        notes.append("Compared with the exact solution given.")
        return on_grid, exact
    if (grid := ode.grid) is None or on_grid is None:
        return on_grid, on_grid
    if missed := missed_in_space(ode.inputs, time):
        # A finer grid may miss the same, and would then agree.
        notes.append(f"No space error: {missed[0]}")
        return on_grid, None
    on_finer = _attempt("finer grid", lambda: _solve_on_finer(grid, solve), notes)
    if on_finer is None:
        return on_grid, None
    true = on_grid + (on_finer - on_grid) / (1 - 0.5**grid.order)
    notes.append(f"Space error estimated from a grid twice as fine, at order {grid.order}.")
    if relative_error(on_grid, true) > 0.1:
        notes.append("The grid is too coarse for that estimate to be more than a sign of trouble.")
    return on_grid, true


def _solve_on_finer(grid: Grid, solve: Callable[[ODE], Array]) -> Array:
    """Solve on a grid twice as fine, and return the values at the unknowns of ``grid``."""
    dimension, size = grid.coordinates.shape
    require_storable(size * 2**dimension, "Its solution", limit=_MAX_REFINED[dimension])
    fine = grid.refined()
    assert fine.grid is not None
    return grid.restrict(fine.grid, solve(fine))


def _attempt(what: str, compute: Callable[[], Array], notes: list[str]) -> Array | None:
    """Return a solution, or note why there is none."""
    try:
        # The caller has been warned of this problem already.
        with held_warnings():
            return compute()
    except QLSPError as error:
        notes.append(f"No {what}: {error}")
        return None


def _error(found: Array | None, reference: Array | None, level: float) -> float | None:
    """Compare two solutions for u − level, relative to that or to u, whichever is smaller."""
    if found is None or reference is None:
        return None
    of_u = relative_error(found + level, reference + level)
    # If u is the level itself, there is only rounding to be relative to.
    is_level = abs(reference).max() <= 1e-12 * abs(level)
    return of_u if is_level else max(of_u, relative_error(found, reference))


def _level_notes(level: float) -> list[str]:
    note = f"These errors are relative to u − {level:g}, or to u if that is smaller."
    return [note] if level else []
