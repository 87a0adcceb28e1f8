"""Steps of Burgers' equation whose history stays Kronecker structure, on a grid of any size."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.equations.box_data import BoxData
from qiskit_qlsp.equations.burgers import BurgersODE
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.references import classical_states
from qiskit_qlsp.equations.registers import register_matrix
from qiskit_qlsp.equations.runs import Decay, Run
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import LimitError, NotApplicableError, held_warnings
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.tensors.arrays import Compressed, GridArray, Offset
from qiskit_qlsp.tensors.space import Space
from qiskit_qlsp.tensors.trains import Train, sum_of
from qiskit_qlsp.validation import MAX_STORED_SIZE

# Past the first of these lifted sizes the registers are cheaper than a stored history. Up to the
# second the stored matrix is analysed too, for a polynomial.
_LEAST_SIZE, _MOST_LISTED_SIZE = 2**11, 2**16
# The norms of a larger run come from a coarse one, with at most this size, order and steps.
_COARSE_SIZE, _COARSE_ORDER, _COARSE_STEPS = 2**12, 3, 200
# The factor by which those norms may be off.
_SAFETY = 1.5
_SAMPLING_ERROR = 1e-12


def suits_registers(stepper: TimeStepper) -> bool:
    """Whether these are implicit Euler steps of a large Carleman system that has stencils."""
    ode, is_large = stepper.ode, (stepper.order or 1) > 1 and stepper.size > _LEAST_SIZE
    is_burgers = isinstance(ode, BurgersODE) and ode.structured_slope() is not None
    return is_large and is_burgers and stepper.theta == 1


class RegisterRun(Run):
    """A run whose history lies on the registers (step, level, x1, ..., xK). See ``registers``.

    Its b is ``(u, u⊗u, ...)`` at the first step, as a tensor train.
    """

    def __init__(self, stepper: TimeStepper, offset: Offset) -> None:
        super().__init__(stepper, offset)
        assert isinstance(stepper.ode, BurgersODE)
        self._ode, self._order, self._bits = (
            stepper.ode,
            stepper.order or 1,
            qubits_for(stepper.ode.size),
        )
        most = min(_MOST_LISTED_SIZE, MAX_STORED_SIZE // stepper.steps)
        self._is_listed = stepper.size <= most

    @property
    def rhs(self) -> GridArray:
        """The data of a run that can be listed, or else the b of ``history``."""
        return super().rhs if self._is_listed else self.history.rhs

    @cached_property
    def generator(self) -> GridMatrix:
        """K, if it can be listed."""
        if not self._is_listed:
            raise NotApplicableError("the Carleman matrix is too large to list")
        return super().generator

    @cached_property
    def history(self) -> System:
        """The system whose solution holds the state after each step."""
        bits, order, (_, dt, steps) = self._bits, self._order, self.scheme
        matrix, grid = register_matrix(self._ode, order, dt, dt, steps), self._ode.grid
        assert isinstance(grid, BoxGrid)
        initial = BoxData(grid).data(Offset(self._ode.space), _SAMPLING_ERROR, initial=1).train
        top = qubits_for(matrix.shape[0]) - bits * order
        levels = []
        for level in range(order):
            train = Train.basis(top, level)
            for slot in range(order):
                train = train.kron(initial if slot <= level else Train.basis(bits, 0))
            levels.append(train)
        # The first level may be far the smallest, so only rounding errors are cut off.
        state = Compressed(sum_of(levels).rounded(1e-15), Space.of_shape(matrix.shape[0]))
        return System.of(matrix, state, nullity=0)

    @property
    def last_step(self) -> tuple[int, int]:
        """The first unknown of ``history`` that holds u at the last step, and their distance."""
        state_bits = qubits_for(self._order) + self._bits * self._order
        return self.scheme.steps - 1 << state_bits, 2 ** (self._bits * (self._order - 1))

    @cached_property
    def decay(self) -> Decay:
        """The norms: of the run itself if it can be listed, or else from two coarse grids."""
        if self._is_listed:
            return super().decay
        points = round(_COARSE_SIZE ** (1 / min(self._order, _COARSE_ORDER)))
        fine, rough = (
            self._coarse_decay(min(n, self._ode.size)) for n in (points, points * 3 // 4)
        )
        if not rough.last / _SAFETY <= fine.last <= rough.last * _SAFETY:
            raise LimitError(
                f"This Carleman system is too large to list, so the size of u at the last step is "
                f"taken from a grid of {points} unknowns. That does not resolve it. Lower the "
                "order, smooth the initial data, or shorten the run."
            )
        note = f"The success probability is an estimate, from the same run on {points} unknowns."
        return fine._replace(history=_SAFETY * fine.history, notes=(note,))

    def _coarse_decay(self, points: int) -> Decay:
        """Step on fewer unknowns, and scale the norm of each power of u to the true grid."""
        ode, grid, (_, dt, steps) = self._ode, self._ode.grid, self.scheme
        count, order = min(steps, _COARSE_STEPS), min(self._order, _COARSE_ORDER)
        with held_warnings():  # They would be about the coarse grid.
            coarse = ode.pde.discretize(unknowns=points, flux=grid.flux)
            stepper = TimeStepper(
                coarse,
                dt=dt * steps / count,
                steps=count,
                scheme="implicit-euler",
                order=order,
            )
        powers, history = np.arange(1, order + 1), 0.0
        weights = (ode.size / points) ** (powers.repeat(points**powers) / 2)
        for state in classical_states(stepper):
            last = float(weights[0] * np.linalg.norm(state[:points]))
            higher = last ** np.arange(order + 1, self._order + 1)
            history = math.hypot(history, np.linalg.norm(weights * state), *higher)
        return Decay(last, history * math.sqrt(steps / count), np.isrealobj(state), len(state))
