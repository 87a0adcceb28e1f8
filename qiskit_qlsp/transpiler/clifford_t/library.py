"""Exact forms, with few T gates, of Qiskit's arithmetic and of matrices that hold only logic."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from qiskit.circuit import AnnotatedOperation, ControlModifier, Operation, library
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from qiskit_qlsp.bits import qubits_for, set_bits
from qiskit_qlsp.gates.control.actions import NEGLIGIBLE
from qiskit_qlsp.gates.loading.rotations import phase_steps
from qiskit_qlsp.gates.resynthesis import exact_replacement
from qiskit_qlsp.gates.steps import Step, controlled_x, inverted, is_given_by_matrix, steps_of
from qiskit_qlsp.validation import Array

ARITHMETIC = (library.IntegerComparatorGate, library.MultiplierGate, library.WeightedSumGate)
"""The gates whose MCX gates are best written together, so that they share their ANDs."""


def logic_steps(gate: Operation) -> list[Step] | None:
    """Return the steps to write in place of a gate; None if its own definition will do."""
    if type(gate) is library.MultiplierGate:  # Its definition is all Fourier rotations.
        return list(_product_steps(gate.num_state_qubits, gate.num_result_qubits))
    if type(gate) is library.WeightedSumGate:  # It has no definition.
        return list(_weighted_sum_steps(gate.params, gate.num_sum_qubits))
    if type(gate) is library.IntegerComparatorGate:
        return list(_comparison_steps(gate.num_qubits - 1, math.ceil(gate.value), gate.geq))
    if (steps := exact_replacement(gate)) is not None:
        return steps
    if gate.num_qubits > 1 and is_given_by_matrix(gate):
        matrix = np.asarray(gate.to_matrix(), dtype=complex)
        return _clifford_steps(matrix) or _permutation_steps(matrix)
    return None


def _flip(controls: Sequence[int], target: int) -> Step:
    return Step(controlled_x(len(controls), 2 ** len(controls) - 1), (*controls, target))


def _product_steps(bits: int, result_bits: int) -> Iterator[Step]:
    """``|a⟩|b⟩|t⟩ → |a⟩|b⟩|t + a b⟩``, for every t.

    ``a b = 2ⁿ⁻¹ b - (1 - a₀) b + Σ_{i > 0} (2 aᵢ - 1) 2ⁱ⁻¹ b``. A sign costs only CX gates, since
    ``t - b = ~(~t + b)``, so only one adder has a control. Qiskit's synthesis loses carries unless
    t is zero. Source: Litinski, arXiv:2410.00899.
    """
    (lowest, *higher), b = range(bits), range(bits, 2 * bits)
    total = range(2 * bits, 2 * bits + result_bits)
    for shift, sign in enumerate(higher):
        negation = [Step(controlled_x(1, 0), (sign, qubit)) for qubit in total[shift:]]
        yield from (*negation, *sum_steps(b, total[shift:], range(bits)), *negation)
    yield from sum_steps(b, total[bits - 1 :], range(bits))
    for gate, qubits, _ in inverted(sum_steps(b, total, higher)):
        yield Step(AnnotatedOperation(gate, ControlModifier(1, ctrl_state=0)), (lowest, *qubits))


def sum_steps(addend: Sequence[int], total: Sequence[int], borrowed: Sequence[int]) -> list[Step]:
    """Add to a register. Borrowed qubits stand in for high bits, and are then subtracted again.

    One bit may stay missing, but that adder takes over twice the T gates.
    """
    if not (bits := len(total)):
        return []
    if extension := borrowed[: max(bits - len(addend), 0)]:
        excess = sum_steps(extension, total[len(addend) :], ())
        return sum_steps([*addend, *extension], total, ()) + inverted(excess)
    gate = library.HalfAdderGate(bits - 1) if len(addend) < bits else library.ModularAdderGate(bits)
    return [Step(gate, (*addend[:bits], *total))]


def _comparison_steps(bits: int, value: int, geq: bool) -> Iterator[Step]:
    """x ≥ value where x first differs from value - 1, reading downwards, by having a one."""
    if (value <= 0) == geq:
        yield _flip([], bits)
    for bit in reversed(range(bits)) if 0 < value < 2**bits else ():
        if not (prefix := value - 1 >> bit) & 1:
            yield Step(controlled_x(bits - bit, prefix | 1), tuple(range(bit, bits + 1)))


def _weighted_sum_steps(weights: Sequence[int], sum_bits: int) -> Iterator[Step]:
    """Increment the sum's high part, for each bit of the weight of each qubit that is set."""
    total = range(len(weights), len(weights) + sum_bits)
    for qubit, weight in enumerate(weights):
        for low in set_bits(int(weight)):
            for high in reversed(range(low, sum_bits)):
                yield _flip([qubit, *total[low:high]], total[high])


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
    phases = phase_steps(np.angle(matrix[images, states]), range(qubits_for(len(matrix))))
    flips = []
    for state in states.tolist():
        image = int(images[state])
        for controls, targets in ((image, state & ~image), (state, image & ~state)):
            for target in set_bits(targets):
                images[images & controls == controls] ^= 1 << target
                flips.append(_flip(set_bits(controls), target))
    return [*phases, *reversed(flips)]
