"""The Fourier transform, in whose basis a shift is one phase per qubit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit.library import CPhaseGate, HGate, SwapGate, XGate

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.loading.rotations import phase_steps, table_steps
from qiskit_qlsp.gates.loading.walsh import complete
from qiskit_qlsp.gates.lowering import Lowering
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.structured import StructuredGate
from qiskit_qlsp.operators.bands import centred
from qiskit_qlsp.validation import Array


class FourierGate(StructuredGate):
    """The transform ``|j⟩ → Σ exp(2πi j k / N) |k⟩ / √N``, with no small angle left out.

    The device form exchanges two qubits after their controlled phase, so that on a line every pair
    meets and the depth is linear. See Fowler, Devitt and Hollenberg, "Implementation of Shor's
    algorithm on a linear nearest neighbour qubit array" (arXiv:quant-ph/0402196).

    Qubits: ``j`` and ``k``, least significant first.
    """

    def __init__(self, num_qubits: int) -> None:
        super().__init__("fourier", num_qubits, "QFT")

    @cached_property
    def cost(self) -> float:
        """The two-qubit depth on a line of qubits."""
        return max(3.0 * (2 * int(self.num_qubits) - 3), 0.0)

    def _build(self) -> Iterable[Step]:
        for high in reversed(range(self.num_qubits)):
            yield Step(HGate(), (high,))
            for low in reversed(range(high)):
                yield Step(CPhaseGate(math.pi / 2 ** (high - low)), (low, high))
        for low in range(self.num_qubits // 2):
            yield Step(SwapGate(), (low, self.num_qubits - 1 - low))

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        for operation, indices, _ in self._forward_steps:
            wires = [qubits[index] for index in indices]
            out.emit(operation, *wires)
            if isinstance(operation, CPhaseGate) and (out.on_line or not out.may_permute):
                out.exchange(*wires)


def adder_steps(
    offsets: Sequence[int | None], register: Sequence[int], label: Sequence[int]
) -> list[Step]:
    """Add ``offsets[label]`` to a register, modulo its size. None leaves an offset free.

    Between two transforms, the sum is a phase on each qubit. See Draper, "Addition on a quantum
    computer" (arXiv:quant-ph/0008033).
    """
    span = 2 ** len(register)
    transform = FourierGate(len(register))
    steps = [Step(transform, tuple(register), frame=True)]
    label_phases: Array = np.zeros(len(offsets))
    for bit, qubit in enumerate(register):
        turns = [math.nan if by is None else centred(by << bit, span) / span for by in offsets]
        angles = complete(math.tau * np.array(turns))
        steps += table_steps(angles, label, qubit, "z")
        label_phases = label_phases + angles / 2
    label_phases[[by is None for by in offsets]] = np.nan
    steps += phase_steps(label_phases, label)
    return [*steps, Step(transform.inverse(), tuple(register), frame=True)]


def division_steps(divisor: int, register: Sequence[int]) -> list[Step]:
    """Leave the remainder in the low bits of a register, and the quotient above it.

    This is restoring division, in place: at each position the divisor is subtracted, and added back
    if the result is negative. The top ``qubits_for(divisor)`` bits must start below ``divisor``.
    """
    bits, steps = qubits_for(divisor), []
    for lowest in reversed(range(len(register) - bits)):
        *window, sign = register[lowest : lowest + bits + 1]
        steps += adder_steps([-divisor], [*window, sign], [])
        steps += adder_steps([0, divisor], window, [sign])
        steps.append(Step(XGate(), (sign,)))
    return steps
