"""All the steps of a run as one map, from its data to u at the last step."""

from __future__ import annotations

import functools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_qlsp.budget import require_time
from qiskit_qlsp.equations import TimeStepper
from qiskit_qlsp.equations.box_data import BoxData, Offset
from qiskit_qlsp.equations.error_growth import step_solver
from qiskit_qlsp.exceptions import LimitError, QLSPError, warn
from qiskit_qlsp.matrices import Matrix
from qiskit_qlsp.matrices.schemes import Scheme
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array, Sparse, require_storable

from .design import System
from .vectors import StoredVector, TrainVector, Vector, sampled_vector

# Success probabilities under which a user is warned, and under which rounding takes over.
_HOPELESS, _LOST = 1e-8, 1e-20
WAY_OUT = (
    "Shorten the run, or use evolve, which loads u anew at each step. If the run has settled, "
    "solve for the steady state: pass stepper.ode."
)
_MAX_MEASURED_STEPS = 2**20
_SECONDS_PER_STEP, _SECONDS_PER_UNKNOWN = 5e-5, 1e-7


class Norms(NamedTuple):
    """How large a run's states are, less their level.

    Attributes:
        last: The norm of u at the last step.
        history: The norm of all states after the first.
        is_real: Whether all of them are real.
    """

    last: float
    history: float
    is_real: bool


class Evolution(Matrix):
    """Stands where a system has its matrix. Its entries, those of a propagator, are never formed.

    Args:
        stepper: The steps.
        tol: The relative error allowed in the last of them.
        sampling: The tolerance for which the data is sampled.
        is_lifted: Whether an offset may be taken out.
    """

    def __init__(self, stepper: TimeStepper, tol: float, sampling: float, is_lifted: bool) -> None:
        self._sampling, self._is_lifted = sampling, is_lifted
        self.stepper, self.shape, self._tol = stepper, (stepper.ode.solution_size,) * 2, tol
        ode, self.scheme = stepper.ode, Scheme(stepper.theta, stepper.dt, stepper.steps)
        self.is_autonomous = not (ode.linear.varies or ode.forcing.varies or ode.mass_offset.varies)
        is_plain = self.is_autonomous and not stepper.order and ode.mass is None
        self.box = BoxData.of(ode) if is_plain else None

    def norm_bound(self) -> float:
        """None is known."""
        return math.inf

    def _assemble(self) -> Sparse:
        raise LimitError("The steps of a run have no single matrix. Use stepper.matrix(step).")

    @cached_property
    def box_data(self) -> tuple[Offset, Vector, Vector]:
        """The fitted offset, and the initial state and the forcing of u less that offset.

        If that leaves nothing for a circuit to do, less is taken out.
        """
        box, level = self.box, self.stepper.level
        assert box is not None
        for offset in box.offsets(level, self._is_lifted):
            initial, forcing = (
                sampled_vector(box.grid, functools.partial(data, offset), self._sampling)
                for data in (box.initial, box.forcing)
            )
            if not (initial.is_zero and forcing.is_zero) or isinstance(initial, TrainVector):
                break
        return offset, initial, forcing

    @cached_property
    def level(self) -> float:
        """The stepper's level, unless u never leaves it."""
        self._require_steppable()
        level = self.stepper.level * self._is_lifted
        return level if level and _first_data(self.stepper.shifted(level)).any() else 0.0

    def _require_steppable(self) -> None:
        """Refuse a run that cannot be stepped classically, before any of its vectors is formed."""
        stepper, what = self.stepper, "The history of all steps"
        advice = (
            "Only convection and diffusion on a box, with constant coefficients and data that does "
            "not change in time, takes any size. Use fewer steps or unknowns."
        )
        require_storable(stepper.steps, what, limit=_MAX_MEASURED_STEPS, advice=advice)
        require_storable(stepper.steps * stepper.size, what, limit=MAX_STORED_SIZE, advice=advice)
        seconds = stepper.steps * (_SECONDS_PER_STEP + _SECONDS_PER_UNKNOWN * stepper.size)
        require_time(seconds, what)

    @cached_property
    def shifted(self) -> TimeStepper:
        """The steps of u less that level."""
        return self.stepper.shifted(self.level)

    @cached_property
    def norms(self) -> Norms:
        """Measure the decay by the classical scheme.

        An error is relative to what is left of u, so this says how many digits a circuit needs.
        It sets no angle but through that tolerance.
        """
        stepper = self.shifted
        solve, state = step_solver(stepper.system, stepper.theta, stepper.dt), stepper.initial_state
        history = 0.0
        for step in range(stepper.steps):
            state = solve((step + 1) * stepper.dt)(stepper.rhs(step, state))
            history = math.hypot(history, scipy.linalg.norm(state, check_finite=False))
            if not history < 1e150:
                raise QLSPError("u grows past 1e150 over these steps. Shorten the run.")
        last = stepper.solution(state)
        return Norms(float(scipy.linalg.norm(last)), history, np.isrealobj(state))

    def system(self) -> System:
        """Return the system whose solution is u at the last step."""
        if self.box is None:
            data: Vector = StoredVector(_first_data(self.shifted))
            offset, is_real = Offset(self.level), self.norms.is_real
        else:
            offset, initial, forcing = self.box_data
            data = forcing if initial.is_zero else initial
            offset = offset or Offset(0.0 if data.is_zero else self.stepper.level * self._is_lifted)
            is_real = self._has_real_box(initial, forcing)
        return System(self, data, self._tol, offset=offset, problem=self.stepper, is_real=is_real)

    def _has_real_box(self, *data: Vector) -> bool:
        assert self.box is not None
        form = self.box.form
        numbers = [form.shift, self.box_data[0].level, *self.box_data[0].slopes]
        for line in form.lines:
            numbers += [line.diffusion, line.drift, *np.ravel(line.ends or ())]
        for vector in data:
            values = vector.values(form.points)
            parts = [values] if isinstance(values, np.ndarray) else values.cores
            numbers += [abs(part.imag).max() * 1j for part in parts]
        return not np.any(np.imag(numbers))


def report_decay(success: float) -> None:
    """Warn of a success probability that is hopeless on a device; refuse one lost in rounding."""
    if success >= _HOPELESS:
        return
    message = (
        "So little of the data is left at the last step that the circuit succeeds with a "
        f"probability of {success:.1g}. {WAY_OUT}"
    )
    if success < _LOST:
        raise LimitError(message)
    warn(message)


def _first_data(stepper: TimeStepper) -> Array:
    """Return the first right-hand side that is not zero, if there is one."""
    ode, rest = stepper.system, np.zeros(stepper.size)
    data = stepper.rhs(0, stepper.initial_state)
    for step in range(1, stepper.steps if ode.forcing.varies or ode.mass_offset.varies else 1):
        if data.any():
            break
        data = stepper.rhs(step, rest)
    return data
