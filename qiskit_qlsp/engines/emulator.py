"""``backend="emulator"``: a method's own account of its circuit. No gate is simulated."""

from __future__ import annotations

import math

import numpy as np

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.qsp.polynomial import MAX_COEFFICIENT_DEGREE
from qiskit_qlsp.solvers.design import Design
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array

from .engine import Engine, FinalState
from .options import RunOptions

_FEW = 2**12


class Emulator(Engine):
    """Computes the amplitudes that the circuit would leave, from the matrix."""

    names = ("emulator",)
    room = None
    name = "emulator (sparse products, no gates simulated)"

    def __init__(self, options: RunOptions) -> None:
        if options.shots is not None:
            raise QLSPError(
                'The emulator runs no circuit, so it takes no shots. Use backend="aer".'
            )
        super().__init__(options)

    def check(self, design: Design, solves: int = 1, *, is_reused: bool = False) -> None:
        """Refuse what cannot be stored, or would take too long."""
        if design.emulates_pointwise and design.system.shape[1] > MAX_STORED_SIZE:
            return
        if math.isinf(seconds := design.emulation_seconds):
            most = f"{MAX_STORED_SIZE:,} unknowns and {MAX_COEFFICIENT_DEGREE:,} queries"
            self._refuse(design, "the emulator", f"it takes at most {most}", is_fixed=True)
        if excess := self._time_excess(solves * seconds):
            self._refuse(design, "the emulator", excess)

    def amplitudes(self, design: Design) -> Array:
        """Return the design's emulation."""
        return design.emulate()

    def final_state(self, design: Design) -> FinalState | None:
        """Return the emulation of single unknowns, if the design has one."""
        if not design.emulates_pointwise:
            return None

        def amplitudes(unknowns: Array) -> Array:
            is_quicker_whole = _FEW < len(unknowns) == design.system.shape[1]
            if is_quicker_whole:
                return np.asarray(design.emulate()[unknowns.astype(int)])
            parts = np.array_split(unknowns, -(-len(unknowns) // _FEW))
            return np.concatenate([design.emulate_at(part) for part in parts])

        return FinalState(amplitudes, design.success_probability)
