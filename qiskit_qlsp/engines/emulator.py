"""``backend="emulator"``: the amplitudes by linear algebra. No gate is simulated."""

from __future__ import annotations

import functools
import math

from qiskit_qlsp.methods import emulation
from qiskit_qlsp.methods.emulation import is_pointwise
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.qsp.polynomial import MAX_COEFFICIENT_DEGREE
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array

from .engine import Engine, FinalState


class Emulator(Engine):
    """Computes the amplitudes that the circuit would leave, from the matrix."""

    names = ("emulator",)
    place = "the emulator"
    takes_shots = runs_gates = False
    room = None
    name = "emulator (sparse products, no gates simulated)"

    def check(self, program: Program, solves: int = 1, *, is_reused: bool = False) -> None:
        """Refuse what cannot be stored, or would take too long."""
        if is_pointwise(program) and program.size > MAX_STORED_SIZE:
            return
        if math.isinf(seconds := program.inverse.emulation_seconds):
            most = f"{MAX_STORED_SIZE:,} unknowns and {MAX_COEFFICIENT_DEGREE:,} queries"
            self._refuse(program, f"it takes at most {most}", is_fixed=True)
        self._require_time(program, solves * seconds)

    def amplitudes(self, program: Program) -> Array:
        """Return the program's emulation."""
        return emulation.amplitudes(program)

    def final_state(self, program: Program) -> FinalState | None:
        """Return the emulation of single unknowns, if the program has one."""
        if not is_pointwise(program):
            return None
        return FinalState(
            functools.partial(emulation.amplitudes, program), emulation.success_probability(program)
        )
