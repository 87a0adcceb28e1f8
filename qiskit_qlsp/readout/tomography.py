"""Amplitudes from shots, by interference with a known reference state.

One more qubit selects the solver's state ψ or a reference r, in ``(|0⟩|r⟩ + |1⟩|ψ⟩)/√2``. With that
qubit measured in the X basis, outcome i has ``P(+, i) - P(-, i) = Re(r_i* ψ_i)``; the Y basis gives
the imaginary part. Each amplitude is so read by itself, linearly and with its true phase.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.circuit.library import HGate, XGate

from qiskit_qlsp.bits import set_bits
from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.gates.steps import Step, circuit_from
from qiskit_qlsp.gates.structured import controlled_steps
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.reading import Reading
from qiskit_qlsp.validation import Array

from .frequencies import measure


def read_amplitudes(program: Program, indices: Array, engine: Engine, shots: int) -> Reading:
    """Estimate the solver's amplitudes on basis states, in one setting, or two if complex."""
    # The reference is uniform on the smallest subcube that holds the indices.
    ones = int(np.bitwise_and.reduce(indices))
    free = set_bits(int(np.bitwise_or.reduce(indices)) ^ ones)
    reference = [Step(HGate(), (bit,)) for bit in free]
    reference += [Step(XGate(), (bit,)) for bit in set_bits(ones)]
    level = 2.0 ** -len(free)
    bases = "X" if has_real_amplitudes(program) else "XY"
    found = measure(engine, interference_circuit(program, reference), indices, shots, bases)
    parts, variances = found.values / math.sqrt(level), np.zeros((2, len(indices)))
    # The reference alone puts level / 2 on each outcome, however few shots happened to land.
    spread = np.maximum(found.variances + found.step**2, level / 2 * found.step)
    variances[: len(bases)] = (
        np.maximum(spread - found.values**2 / found.totals, found.step**2) / level
    )
    return Reading(
        parts[0] + 1j * parts[1] if "Y" in bases else parts[0],
        variances,
        found.counts,
        engine.is_noisy,
        np.linalg.norm(found.biases, axis=0) / math.sqrt(level),
        found.gain_error,
        tuple(engine.jobs.ids),
        2 * engine.fault * math.sqrt(len(bases) / level),
    )


def interference_circuit(program: Program, reference: Sequence[Step]) -> QuantumCircuit:
    """Return the circuit for ``(|0⟩|r⟩ + |1⟩|ψ⟩)/√2``, with the selecting qubit first."""
    toggle = Step(XGate(), (0,))
    steps = [
        Step(HGate(), (0,)),
        *controlled_steps(program.steps),
        toggle,
        *controlled_steps(reference),
        toggle,
    ]
    circuit = QuantumCircuit(
        QuantumRegister(1, "branch"), *program.circuit.qregs, name="interference"
    )
    return circuit.compose(circuit_from(steps, circuit.num_qubits), copy=False)


def has_real_amplitudes(program: Program) -> bool:
    """Whether x and the scale are real, so that imaginary parts need no shots."""
    return program.system.is_real and not np.asarray(program.scale()).imag.any()
