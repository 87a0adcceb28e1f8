"""The amplitudes that a program leaves and how often it succeeds, found without its gates."""

from __future__ import annotations

import contextlib

import numpy as np
import scipy.linalg

from qiskit_qlsp import timing
from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.gates.amplification import FixedPointAmplificationGate
from qiskit_qlsp.methods.inverse import Success, Tuned
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.validation import Array

# Up to so many amplitudes are summed for a success probability. For more, the norm of x serves.
_MAX_SUMMED = 2**16


def is_pointwise(program: Program) -> bool:
    """Whether single amplitudes and the success probability can be emulated at any size."""
    return program.inverse.emulates_at_any_size and not program.part


def amplitudes(program: Program, unknowns: Array | None = None) -> Array:
    """Return the amplitudes of some unknowns, or by default those on ``states_to_read``."""
    if projection := program.projection:
        return np.array([program.emulated.dot(projection.weights) / projection.dual.norm])
    plain = program.plain
    scale = plain.scale(unknowns)
    found = (plain.emulated.entries if unknowns is None else plain.emulated.at(unknowns)) / scale
    if program.amplification:
        return np.asarray(found * program.amplification.gate.gain(success_probability(plain)))
    if unknowns is None and isinstance(program.inverse, Tuned) and program.reads_marker:
        return np.append(found, program.inverse.emulate_marker())
    return np.asarray(found)


def success_probability(program: Program) -> float:
    """Return the weight that the emulation leaves on the unknowns."""
    if program.rhs.is_zero:
        return 0.0
    if program.amplification:
        plain = success_probability(program.plain)
        return plain * abs(program.amplification.gate.gain(plain)) ** 2
    if is_pointwise(program) and program.size > _MAX_SUMMED:
        inner = np.array([program.size // 3], dtype=object)
        return min(float(program.emulated.norm / np.abs(program.scale(inner)).max()) ** 2, 1.0)
    return min(float(scipy.linalg.norm(amplitudes(program.plain)[: program.size]) ** 2), 1.0)


def estimate_success(program: Program) -> Success:
    """Return the success probability if it is quick to find, and else a bound with notes."""
    inverse = program.inverse
    run = program.system if program.part and not program.amplification else None
    if isinstance(run, Run) and (not np.ndim(program.scale()) or inverse.emulation_seconds >= 1):
        amplitude = run.decay.last / float(np.abs(program.scale()).mean())
        return Success(min(amplitude, 1.0) ** 2, run.decay.notes)
    with contextlib.suppress(LimitError):  # The matrix or b may be too large to store.
        if program.rhs.is_given and (
            is_pointwise(program) or inverse.emulation_seconds <= timing.QUICK
        ):
            return Success(success_probability(program))
    if (amplification := program.amplification) is None:
        return program.inverse.success_bound(program.rhs)
    gate = amplification.gate
    if amplification.success is None and isinstance(gate, FixedPointAmplificationGate):
        note = "The success probability is a lower bound, if the given lower_bound holds."
        return Success(1 - gate.failure, (note,))
    plain = amplification.success or estimate_success(program.plain).probability
    note = f"The success probability assumes {plain:.3g} before amplification."
    return Success(plain * abs(gate.gain(plain)) ** 2, (note,))


def best_success(program: Program) -> float:
    """Return the success probability for the b that suits the inverse best."""
    return min(program.peak, 1.0) ** 2


def expected_depth(program: Program) -> float:
    """Guess the two-qubit depth per success, for the program's own b."""
    if program.rhs.is_zero:
        return 0.0
    return program.depth_guess / (estimate_success(program).probability or 1e-300)
