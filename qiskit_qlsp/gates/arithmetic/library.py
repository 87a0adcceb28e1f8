"""Reversible logic for those of Qiskit's arithmetic gates whose own is long, wrong or missing."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from qiskit.circuit import AnnotatedOperation, ControlModifier
from qiskit.circuit.library import (
    HalfAdderGate,
    IntegerComparatorGate,
    ModularAdderGate,
    MultiplierGate,
    WeightedSumGate,
)

from qiskit_qlsp.bits import Cube, cubes_below, set_bits
from qiskit_qlsp.gates.steps import Step, controlled_x, flip, inverted


def comparison_steps(gate: IntegerComparatorGate) -> list[Step]:
    """Qiskit defines a comparator by a gate for each accepted value. One for each bit will do."""
    bits, stop = gate.num_qubits - 1, max(math.ceil(gate.value), 0)
    cubes = cubes_below(stop, bits) if stop < 2**bits else [Cube(0, 0)]
    return [flip(cube, range(bits), bits) for cube in cubes + [Cube(0, 0)] * bool(gate.geq)]


def integer_sum_steps(gate: WeightedSumGate) -> list[Step]:
    """Increment the sum's high part, for each bit of the weight of each qubit that is set."""
    total = range(gate.num_qubits - gate.num_sum_qubits, gate.num_qubits)
    steps = []
    for qubit, weight in enumerate(gate.params):
        for low in set_bits(int(weight)):
            for high in reversed(range(low, len(total))):
                ones = 2 ** (1 + high - low) - 1
                steps.append(flip(Cube(ones, ones), [qubit, *total[low:high]], total[high]))
    return steps


def product_steps(gate: MultiplierGate) -> Iterator[Step]:
    """``|a⟩|b⟩|t⟩ → |a⟩|b⟩|t + a b⟩``, for every t.

    ``a b = 2ⁿ⁻¹ b - (1 - a₀) b + Σ_{i > 0} (2 aᵢ - 1) 2ⁱ⁻¹ b``. A sign costs only CX gates, since
    ``t - b = ~(~t + b)``, so only one adder has a control. Qiskit's synthesis loses carries unless
    t is zero. Source: Litinski, arXiv:2410.00899.
    """
    bits = gate.num_state_qubits
    (lowest, *higher), b = range(bits), range(bits, 2 * bits)
    total = range(2 * bits, gate.num_qubits)
    for shift, sign in enumerate(higher):
        negation = [Step(controlled_x(1, 0), (sign, qubit)) for qubit in total[shift:]]
        yield from (*negation, *sum_steps(b, total[shift:], range(bits)), *negation)
    yield from sum_steps(b, total[bits - 1 :], range(bits))
    for adder, qubits, _ in inverted(sum_steps(b, total, higher)):
        yield Step(AnnotatedOperation(adder, ControlModifier(1, ctrl_state=0)), (lowest, *qubits))


def sum_steps(addend: Sequence[int], total: Sequence[int], borrowed: Sequence[int]) -> list[Step]:
    """Add to a register. Borrowed qubits stand in for high bits, and are then subtracted again.

    One bit may stay missing, but that adder takes over twice the T gates.
    """
    if not (bits := len(total)):
        return []
    if extension := borrowed[: max(bits - len(addend), 0)]:
        excess = sum_steps(extension, total[len(addend) :], ())
        return sum_steps([*addend, *extension], total, ()) + inverted(excess)
    gate = HalfAdderGate(bits - 1) if len(addend) < bits else ModularAdderGate(bits)
    return [Step(gate, (*addend[:bits], *total))]
