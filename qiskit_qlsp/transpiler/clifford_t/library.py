"""Exact forms, with few T gates, of Qiskit's arithmetic and of matrices that hold only logic."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import Operation, library
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from qiskit_qlsp.bits import Cube, qubits_for, set_bits
from qiskit_qlsp.gates.arithmetic.library import comparison_steps, product_steps
from qiskit_qlsp.gates.control.actions import NEGLIGIBLE
from qiskit_qlsp.gates.loading.rotations import phase_steps
from qiskit_qlsp.gates.resynthesis import exact_replacement
from qiskit_qlsp.gates.steps import Step, flip, is_given_by_matrix, steps_of
from qiskit_qlsp.validation import Array

ARITHMETIC = (library.IntegerComparatorGate, library.MultiplierGate, library.WeightedSumGate)
"""The gates whose MCX gates are best written together, so that they share their ANDs."""


def logic_steps(gate: Operation) -> list[Step] | None:
    """Return the steps to write in place of a gate; None if its own definition will do."""
    if type(gate) is library.MultiplierGate:  # Its definition is all Fourier rotations.
        return list(product_steps(gate))
    if type(gate) is library.IntegerComparatorGate:
        return comparison_steps(gate)
    if (steps := exact_replacement(gate)) is not None:
        return steps
    if gate.num_qubits > 1 and is_given_by_matrix(gate):
        matrix = np.asarray(gate.to_matrix(), dtype=complex)
        return _clifford_steps(matrix) or _permutation_steps(matrix)
    return None


def _clifford_steps(matrix: Array) -> list[Step] | None:
    try:
        circuit = Clifford.from_matrix(matrix).to_circuit()
    except QiskitError:
        return None
    found = Operator(circuit).data
    circuit.global_phase += (phase := np.angle(np.vdot(found, matrix)))
    # Qiskit also accepts a matrix that is only near a Clifford gate.
    is_exact = abs(np.exp(1j * phase) * found - matrix).max() < NEGLIGIBLE
    return steps_of(circuit) if is_exact else None


def _permutation_steps(matrix: Array) -> list[Step] | None:
    """Write a matrix with one entry in each column as phases and MCX gates.

    Each state in turn is carried home by gates that leave all lower ones alone (Miller, Maslov and
    Dueck, DAC 2003).
    """
    states, images = np.arange(len(matrix)), abs(matrix).argmax(axis=0)
    if np.count_nonzero(abs(matrix) >= NEGLIGIBLE) > len(matrix):
        return None
    qubits = range(qubits_for(len(matrix)))
    phases = phase_steps(np.angle(matrix[images, states]), qubits)
    flips = []
    for state in states.tolist():
        image = int(images[state])
        for controls, targets in ((image, state & ~image), (state, image & ~state)):
            for target in set_bits(targets):
                images[images & controls == controls] ^= 1 << target
                flips.append(flip(Cube(controls, controls), qubits, target))
    return [*phases, *reversed(flips)]
