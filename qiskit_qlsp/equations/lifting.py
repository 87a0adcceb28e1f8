"""From an equation to what one circuit solves, with an offset taken out of u.

An error of 1e-3 in a temperature of 300 K would be 0.3 K, and boundary data enters the forcing
with weights of 1 / h², which would swamp all else. So the circuit solves for u less an offset: a
constant that the data share, or on a box a linear function that meets all boundary data.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

from qiskit_qlsp.equations.box_data import BoxData
from qiskit_qlsp.equations.box_elements import UnassembledODE
from qiskit_qlsp.equations.diffusion_form import diffusion_form
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.ode import ODE, LinearSystem, Term
from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.operators import Matrix
from qiskit_qlsp.operators.inputs import as_matrix, refuse_nearly_empty
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.tensors.arrays import GridArray, Offset, Stacked, Stored, Unknown
from qiskit_qlsp.validation import MAX_UNKNOWNS, as_vector

Equation = ODE | TimeStepper | LinearSystem
Lifted = TypeVar("Lifted", System, Run)

# Up to this size, an offset that is all of u is left in, so that there is a circuit to run.
_MOST_RUN_FOR_NOTHING = 2**14


def lift(equation: Equation, error: float, *, has_offset: bool = True) -> System | Run:
    """Return the linear system of a steady state or of one step, or the run of several steps.

    Args:
        equation: What is to be solved.
        error: The relative error to which its data is sampled, on a large grid.
        has_offset: Whether any offset is taken out.
    """
    if isinstance(equation, LinearSystem):
        return _given(equation)
    if isinstance(equation, ODE):
        return _steady(equation, error, has_offset)
    stepper, ode = equation, equation.ode
    is_single = stepper.steps == 1 and not stepper.order and ode.size == ode.space.size
    if is_single and (stepper.theta == 1 or ode.size <= MAX_UNKNOWNS):
        return _single_step(stepper, error, has_offset)
    return _run(stepper, error, has_offset)


def lift_steps(stepper: TimeStepper) -> tuple[TimeStepper, Offset]:
    """Return the steps of u less a constant, for solving them one at a time."""
    for offset in _offsets(stepper.ode, stepper.level, None):
        lifted = stepper.shifted(offset.level.real)
        steps = range(1 if stepper.ode.is_autonomous else stepper.steps)
        if not offset or any(lifted.rhs(step, lifted.initial_state).any() for step in steps):
            break
    return lifted, offset


def _offsets(ode: ODE, level: float, box: BoxData | None) -> Iterator[Offset]:
    """Yield the offsets to try, best first: a fitted linear function, the level, and zero."""
    if box:
        yield box.fitted_offset(level)
    if level:
        yield Offset(ode.space, level)
    yield Offset(ode.space)


def _first_with_data(
    ode: ODE, level: float | None, box: BoxData | None, lifted: Callable[[Offset], Lifted]
) -> Lifted:
    """Return ``lifted(offset)`` for the best offset that leaves some data to solve for.

    If ``level`` is None, the offset is zero.
    """
    for offset in [Offset(ode.space)] if level is None else _offsets(ode, level, box):
        found = lifted(offset)
        if ode.size > _MOST_RUN_FOR_NOTHING or not found.rhs.is_zero:
            break
    return found


def _given(system: LinearSystem) -> System:
    refuse_nearly_empty(system.matrix)
    matrix = as_matrix(system.matrix)
    rhs = Stored(as_vector(system.rhs, "b", matrix.shape[0]))
    if system.equation is None:
        return System.of(matrix, rhs)
    return _described(system.equation, matrix, rhs, Offset(system.equation.space))


def _described(
    ode: ODE, matrix: Matrix, rhs: GridArray, offset: Offset, box: BoxData | None = None
) -> System:
    """Return a steady state's system, with what the equation tells of its matrix."""
    return System(
        matrix,
        rhs,
        offset,
        lines=box.form if box else None,
        diffusion=functools.partial(diffusion_form, ode),
        nullity=None if ode.grid is None else int(ode.grid.floating),
        is_real_matrix=isinstance(ode, UnassembledODE),  # Only real diffusion is solved at all.
    )


def _steady(ode: ODE, error: float, has_offset: bool) -> System:
    matrix, box = as_matrix(ode.steady().matrix), BoxData.of(ode)
    assert isinstance(ode, LinearODE)

    def forcing(offset: Offset) -> GridArray:
        if box:
            return box.data(offset, error, forcing=1)
        if not isinstance(ode, UnassembledODE):
            return Stored(ode.shifted(offset.level.real).forcing(), ode.space)
        if ode.grid.pde.has_convection:
            return Unknown()  # No method takes this, and each will say why.
        return ode.grid.with_data_of(ode.grid.pde.shifted(offset.level.real)).forcing(error)

    def system(offset: Offset) -> System:
        return _described(ode, matrix, forcing(offset), offset, box)

    level = ode.level if has_offset and not ode.is_floating else None
    return _first_with_data(ode, level, box, system)


def _single_step(stepper: TimeStepper, error: float, has_offset: bool) -> System:
    ode, dt, matrix = stepper.ode, stepper.dt, as_matrix(stepper.matrix())
    box = BoxData.of(ode, dt) if stepper.theta == 1 else None

    def system(offset: Offset) -> System:
        if box:
            rhs = box.data(offset, error, initial=1, forcing=dt)
            return System(matrix, rhs, offset, box.form.scaled(dt, 1.0), nullity=0)
        lifted = stepper.shifted(offset.level.real)
        return System(
            matrix, Stored(lifted.rhs(0, lifted.initial_state), ode.space), offset, nullity=0
        )

    return _first_with_data(ode, stepper.level if has_offset else None, box, system)


def _run(stepper: TimeStepper, error: float, has_offset: bool) -> Run:
    ode = stepper.ode
    box = BoxData.of(ode) if ode.is_autonomous and not stepper.order else None

    def run(offset: Offset) -> Run:
        if not box:
            return Run(stepper.shifted(offset.level.real), offset)
        initial, forcing = box.data(offset, error, initial=1), box.data(offset, error, forcing=1)
        listed = LinearODE(
            ode.linear,
            Term(lambda _: initial.entries),
            forcing=Term(lambda _: forcing.entries),
            grid=ode.grid,
        )
        data = Stacked(initial=initial, forcing=forcing)
        return Run(stepper.with_data_of(listed), offset, (box.form, data))

    return _first_with_data(ode, stepper.level if has_offset else None, box, run)
