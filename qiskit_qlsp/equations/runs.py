"""All the steps of a run as one map, from its data to u at the last step."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_qlsp import timing
from qiskit_qlsp.equations.references import classical_states
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import NotApplicableError, QLSPError
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.operators.conditioning import rescaled
from qiskit_qlsp.operators.dominant import off_diagonal
from qiskit_qlsp.operators.grid import detect_grid
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.operators.profiles import Symbol
from qiskit_qlsp.operators.schemes import Scheme
from qiskit_qlsp.operators.separable import Separable
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.tensors.arrays import GridArray, Offset, Stacked, Stored
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array, require_storable

_MAX_MEASURED_STEPS = 2**20


class Decay(NamedTuple):
    """How large a run's states are, by the classical scheme.

    The error of x is relative to u at the last step, so a u that decays needs a more accurate
    circuit. These norms choose that accuracy, and enter no gate otherwise.

    Attributes:
        last: The norm of u at the last step.
        history: The norm of all states after the first.
        is_real: Whether all of them are real.
        unknowns: The size of the state that was stepped classically for these norms.
        notes: What to say of these figures, if they are only estimates.
    """

    last: float
    history: float
    is_real: bool
    unknowns: int
    notes: tuple[str, ...] = ()


class Signal(NamedTuple):
    """How a field of the data changes in time.

    Attributes:
        factors: Its factor in each step.
        is_force: Whether it is a part of f. Otherwise it is a rate at which u itself is moved,
            which is the same but for a wave.
    """

    factors: Array
    is_force: bool = True


class Run:
    """Steps of ``dw/dt = −K w + f``, whose answer is ``x = offset + w`` at the last step.

    The state w may hold more than u, as for a wave or a Carleman system. u comes first. The
    ``box`` of a wave is that of ``d²u/dt² = −K u + f``, with a field ``velocity`` in its data.

    Args:
        stepper: The steps of w.
        offset: What was taken out of u.
        box: For constant coefficients on a box, K as a sum over the axes, and the data.
        signals: For each field of that data that changes in time, how it does.

    Attributes:
        scheme: The steps as a function of one eigenvalue of K.
        lines: K as a sum over the axes, if it is one.
        is_wave: Whether ``lines`` and ``symbols`` are those of second order in time.
    """

    def __init__(
        self,
        stepper: TimeStepper,
        offset: Offset,
        box: tuple[Separable, Stacked] | None = None,
        signals: Mapping[str, Signal] | None = None,
    ) -> None:
        self._stepper, self.offset = stepper, offset
        self.lines = box[0] if box else None
        self._data = box[1] if box else None
        self.scheme = Scheme(stepper.theta, stepper.dt, stepper.steps)
        self.is_wave = self._data is not None and "velocity" in self._data.parts
        self._signals = signals or {}

    @cached_property
    def symbols(self) -> dict[str, Symbol]:
        """What the steps do to each field of a box's data, as a function of an eigenvalue."""
        scheme, signals = self.scheme, self._signals
        symbols: dict[str, Symbol] = {"initial": scheme.carried, "forcing": scheme.driven}
        symbols |= {name: partial(scheme.forced, each.factors) for name, each in signals.items()}
        if not self.is_wave:
            return symbols
        on_u = {"initial", *(name for name, each in signals.items() if not each.is_force)}
        return {
            name: partial(scheme.of_wave, symbol, drives_velocity=name not in on_u)
            for name, symbol in (symbols | {"velocity": scheme.carried}).items()
        }

    @property
    def resonances(self) -> list[float]:
        """The eigenvalues at which a symbol may have a narrow peak."""
        driving = self._signals.values() if self.is_wave else ()
        return [value for each in driving for value in self.scheme.resonances(each.factors)]

    @property
    def rhs(self) -> GridArray:
        """The data: on a box the fields of ``symbols``, and else ``state_data``."""
        return self.state_data if self._data is None else self._data

    @cached_property
    def state_data(self) -> GridArray:
        """The fields ``initial`` and ``forcing`` of the whole state, if K and f are constant.

        Otherwise, and with a mass matrix that is not diagonal, it is the b of ``history``.
        """
        if self._data is not None and not self.is_wave:
            return self._data
        self._require_steppable()
        ode = self._stepper.system
        has_full_mass = ode.mass is not None and off_diagonal(ode.mass).nnz
        if has_full_mass or not self._stepper.ode.is_autonomous:
            return self.history.rhs
        return Stacked(initial=Stored(ode.initial), forcing=Stored(ode.solve_mass(ode.forcing())))

    @cached_property
    def is_real(self) -> bool:
        """Whether x is known to be real."""
        if self.lines is None:
            return self.decay.is_real
        has_real_signals = not any(np.iscomplexobj(s.factors) for s in self._signals.values())
        return has_real_signals and self.lines.is_real and self.offset.is_real and self.rhs.is_real

    @cached_property
    def generator(self) -> GridMatrix:
        """K, for a run that has the two fields of data."""
        if self._signals or not isinstance(self.state_data, Stacked):
            varies = "a coefficient or the data varies in time"
            mass = "the inverse of the mass matrix has no encoding"
            raise NotApplicableError(mass if self._stepper.ode.is_autonomous else varies)
        self._require_steppable()
        ode = self._stepper.system
        entries, linear = -ode.stored_linear(), ode.linear()
        if ode.mass is not None:
            entries = rescaled(entries, 1 / ode.mass.diagonal())
        return GridMatrix(
            entries, linear.grid if isinstance(linear, GridMatrix) else detect_grid(entries)
        )

    @property
    def carleman_powers(self) -> tuple[Array, float] | None:
        """The power of u in each entry of a Carleman state, and a bound on ‖u‖ from the data."""
        stepper, ode = self._stepper, self._stepper.ode
        if (order := stepper.order or 1) == 1:
            return None
        reach = stepper.nonlinearity.linear_reach if stepper.nonlinearity else 0.0
        powers = np.arange(1, order + 1)
        return powers.repeat(ode.size**powers), reach or float(np.linalg.norm(ode.initial)) or 1.0

    @cached_property
    def history(self) -> System:
        """The block-bidiagonal system whose solution holds the state after each step."""
        self._require_steppable()
        steps = self._stepper.all_steps()
        return System.of(as_matrix(steps.matrix), Stored(steps.rhs), nullity=0)

    @property
    def last_step(self) -> tuple[int, int]:
        """The first unknown of ``history`` that holds u at the last step, and their distance."""
        return (self.scheme.steps - 1) * self._stepper.size, 1

    @cached_property
    def decay(self) -> Decay:
        """Step the run classically, for its norms."""
        self._require_steppable()
        history = 0.0
        for state in classical_states(self._stepper):
            history = math.hypot(history, scipy.linalg.norm(state, check_finite=False))
            if not history < 1e150:
                raise QLSPError("u grows past 1e150 over these steps. Shorten the run.")
        last = float(scipy.linalg.norm(self._stepper.solution(state)))
        return Decay(last, history, np.isrealobj(state), len(state))

    def _require_steppable(self) -> None:
        """Refuse a run that cannot be stepped classically, before any of its vectors is formed."""
        steps, size, what = self._stepper.steps, self._stepper.size, "The history of all steps"
        advice = (
            "Only a linear equation on a box, with constant coefficients and smooth data of a few "
            "fixed shapes, takes any size; and Burgers' equation by finite differences and "
            "implicit Euler, with no source and zero or periodic ends. Use fewer steps or unknowns."
        )
        if self._stepper.theta != 1 and self.lines is not None:
            advice += (
                " Crank–Nicolson never damps a jump, such as one between the initial state and a "
                "wall's value; implicit Euler does."
            )
        require_storable(steps, what, limit=_MAX_MEASURED_STEPS, advice=advice)
        require_storable(steps * size, what, limit=MAX_STORED_SIZE, advice=advice)
        timing.require_time(steps * timing.CLASSICAL_STEP.of(size), what)
