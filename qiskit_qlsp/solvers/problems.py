"""From an equation to the system that one circuit solves."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from qiskit_qlsp.equations import ODE, LinearODE, LinearSystem, TimeStepper
from qiskit_qlsp.equations.box_data import BoxData, Offset
from qiskit_qlsp.equations.box_elements import ElementGrid, UnassembledODE
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates import BlockEncodingGate
from qiskit_qlsp.gates.encodings.choice import to_matrix
from qiskit_qlsp.gates.structured import require_bound
from qiskit_qlsp.matrices.inputs import refuse_nearly_empty
from qiskit_qlsp.validation import MAX_UNKNOWNS

from .design import System
from .evolution import Evolution
from .vectors import OmittedVector, StoredVector, TrainVector, Vector, as_rhs, sampled_vector


def system_of(A: Any, b: Any, tol: float, *, gain: float = 1.0, is_lifted: bool = True) -> System:
    """Return the system for a matrix and its b, or for an equation, which has its own.

    An equation's data is sampled for errors that grow by ``gain``. Unless it ``is_lifted``, no
    offset is taken out.
    """
    if not isinstance(A, ODE | TimeStepper | LinearSystem):
        if b is None:
            raise QLSPError(
                f"b is missing. It may be left out only if A is a LinearODE or a TimeStepper, not "
                f"a {type(A).__name__}. For a PDE, pass pde.discretize(cells)."
            )
        refuse_nearly_empty(A)
        if isinstance(A, BlockEncodingGate):
            require_bound([A], "A")
        matrix = A if isinstance(A, BlockEncodingGate) else to_matrix(A)
        return System(matrix, as_rhs(b, matrix.shape[0]), tol)
    if b is not None:
        raise QLSPError(f"A is a {type(A).__name__}, which has its own b. Pass tol by keyword.")
    if isinstance(A, LinearSystem):
        return system_of(A.matrix, A.rhs, tol)._replace(problem=A.equation)
    if isinstance(A, TimeStepper):
        return _of_steps(A, tol, tol / gain, is_lifted)
    return _of_steady_state(A, tol, tol / gain, is_lifted)


def _of_steady_state(ode: ODE, tol: float, sampling: float, is_lifted: bool) -> System:
    matrix = to_matrix(ode.steady().matrix)
    assert isinstance(ode, LinearODE)
    is_lifted &= ode.grid is None or not ode.grid.floating
    level = ode.level if is_lifted else 0.0
    if isinstance(ode, UnassembledODE):
        return System(matrix, _unassembled(ode, level, tol), tol, offset=Offset(level), problem=ode)
    if (box := BoxData.of(ode)) is None:
        forcing = StoredVector(ode.shifted(level).forcing())
        return System(matrix, forcing, tol, offset=Offset(level), problem=ode)
    offset, rhs = _lifted(box, box.forcing, box.offsets(level, is_lifted), sampling)
    return System(matrix, rhs, tol, box.form, offset, ode)


def _unassembled(ode: UnassembledODE, level: float, tol: float) -> Vector:
    if any(component.constant != 0 for component in ode.grid.pde.velocity):
        return OmittedVector()  # No method takes this, and each will say why.
    grid = ElementGrid(ode.grid.pde.shifted(level), ode.grid.axes)
    return sampled_vector(grid, grid.forcing, tol)


def _of_steps(stepper: TimeStepper, tol: float, sampling: float, is_lifted: bool) -> System:
    if stepper.steps > 1 or stepper.order or stepper.size > stepper.ode.solution_size:
        return Evolution(stepper, tol, sampling, is_lifted).system()
    matrix, level, dt = to_matrix(stepper.matrix()), stepper.level * is_lifted, stepper.dt
    if (box := BoxData.of(stepper.ode, dt)) is None or stepper.theta < 1:
        if box and stepper.size > MAX_UNKNOWNS:
            return Evolution(stepper, tol, sampling, is_lifted).system()
        shifted = stepper.shifted(level)
        known = StoredVector(shifted.rhs(0, shifted.initial_state))
        return System(matrix, known, tol, offset=Offset(level), problem=stepper)

    def data(offset: Offset, tol: float | None) -> Any:
        return box.initial(offset, tol) + dt * box.forcing(offset, tol)  # type: ignore[operator]

    offset, rhs = _lifted(box, data, box.offsets(level, is_lifted), sampling)
    return System(matrix, rhs, tol, box.form.scaled(dt, 1.0), offset, stepper)


def _lifted(
    box: BoxData, data: Callable[[Offset, float | None], Any], offsets: list[Offset], tol: float
) -> tuple[Offset, Vector]:
    """Take out the first offset. If that leaves nothing for a small circuit to do, take less."""
    for offset in offsets:
        rhs = sampled_vector(box.grid, functools.partial(data, offset), tol)
        if not rhs.is_zero or isinstance(rhs, TrainVector):
            break
    return offset, rhs
