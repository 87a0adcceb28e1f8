"""Writes dense networks of controlled phases for a line, with two CX gates for each pair.

In a Fourier transform or a layer of QAOA, nearly all qubits meet by diagonal gates, and each has at
most one other gate in between. Moving them past each other takes three CX gates a pair. Here each
wire holds the parity of two neighbours in a row of the qubits instead, so that

- a phase on those two is a rotation of their wire;
- they trade places by a CX gate from that wire to each wire beside it;
- a rotation about X of the row's first qubit is one of the first wire.

So n qubits take n² - 1 CX gates. Nothing is rounded.
"""

from __future__ import annotations

import graphlib
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import (
    CPhaseGate,
    CRZGate,
    CU1Gate,
    CXGate,
    CZGate,
    GlobalPhaseGate,
    PhaseGate,
    RXGate,
    RZZGate,
    SwapGate,
)
from qiskit.synthesis import OneQubitEulerDecomposer

from qiskit_qlsp.gates.control.actions import Angle
from qiskit_qlsp.gates.lowering import is_standard
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.validation import Array

# For each radian of a gate's angle, its phases on 1, on its two qubits, and on their parity.
_PHASES = {
    CPhaseGate: (0, 0.5, 0.5, -0.5),
    CU1Gate: (0, 0.5, 0.5, -0.5),
    CZGate: (0, 0.5, 0.5, -0.5),
    CRZGate: (0, 0, 0.5, -0.5),
    RZZGate: (-0.5, 0, 0, 1),
}
_LEAST_QUBITS = 6
_LEAST_SHARE_OF_PAIRS = 0.4
_EULER = OneQubitEulerDecomposer("ZXZ")


def with_parity_networks(steps: Sequence[Step]) -> list[Step]:
    """Return the same unitary with each dense network rewritten. Swaps restore its order."""
    result: list[Step] = []
    network = _Network()
    for step in steps:
        if not network.absorbs(step):
            result += network.steps()
            network = _Network()
            if not network.absorbs(step):
                result.append(step)
    return result + network.steps()


class _Network:
    """Consecutive gates in which each qubit has diagonal pairs, one turn, and diagonal pairs."""

    def __init__(self) -> None:
        self.written: list[Step] = []
        self.leading: list[Step] = []
        # For each qubit that is in a pair, its one-qubit gates since the last.
        self.trailing: dict[int, list[Step]] = {}
        self.turns: dict[int, Array] = {}
        # Each pair's gate, and whether each of its qubits had turned by then.
        self.pairs: list[tuple[Step, list[bool]]] = []
        self.unturned_partners: dict[int, set[int]] = defaultdict(set)

    def absorbs(self, step: Step) -> bool:
        """Add a step, if the network then keeps its form."""
        gate, qubits = step.operation, step.qubits
        if not isinstance(gate, Gate) or len(qubits) > 2:
            return False
        if len(qubits) < 2:
            (self.trailing.get(qubits[0], self.leading) if qubits else self.leading).append(step)
        elif gate.base_class not in _PHASES or not is_standard(gate) or not self._joins(step):
            return False
        self.written.append(step)
        return True

    def _joins(self, step: Step) -> bool:
        turning = [qubit for qubit in step.qubits if self.trailing.get(qubit)]
        has_turned = [qubit in self.turns or qubit in turning for qubit in step.qubits]
        if all(has_turned) or not all(map(self._may_turn, turning)):
            return False
        for qubit in turning:
            self.turns[qubit] = np.eye(2)
            for gate, _, _ in self.trailing[qubit]:
                self.turns[qubit] = gate.to_matrix() @ self.turns[qubit]
        for qubit, other in (step.qubits, step.qubits[::-1]):
            self.trailing[qubit] = []
            if not any(has_turned):
                self.unturned_partners[qubit].add(other)
        self.pairs.append((step, has_turned))
        return True

    def _may_turn(self, qubit: int) -> bool:
        gates = [step.operation for step in self.trailing[qubit]]
        has_matrix = all(is_standard(gate) and not gate.is_parameterized() for gate in gates)
        is_free = qubit not in self.turns and self.unturned_partners[qubit].isdisjoint(self.turns)
        return has_matrix and is_free

    def steps(self) -> list[Step]:
        """Return the network for a line if it is dense, and otherwise as it was written."""
        size, pairs = len(self.trailing), {frozenset(step.qubits) for step, _ in self.pairs}
        if size < _LEAST_QUBITS or len(pairs) < _LEAST_SHARE_OF_PAIRS * math.comb(size, 2):
            return self.written
        # A qubit meets those before it in the row, then turns, and then meets the others.
        row = graphlib.TopologicalSorter[int](dict.fromkeys(self.trailing, ()))
        for step, has_turned in self.pairs:
            for qubit, other, turned in zip(
                step.qubits, step.qubits[::-1], has_turned, strict=True
            ):
                if qubit in self.turns:
                    row.add(*((other, qubit) if turned else (qubit, other)))
        try:
            middle = list(self._on_line(list(row.static_order())))
        except graphlib.CycleError:
            return self.written
        return [*self.leading, *middle, *(step for each in self.trailing.values() for step in each)]

    def _on_line(self, row: list[int]) -> Iterator[Step]:
        """Phases on single qubits commute out to the two ends, where wires hold no parities."""
        ends: tuple[dict[int, Angle], ...] = defaultdict(float), defaultdict(float)
        on_parity: dict[frozenset[int], Angle] = defaultdict(float)
        about_x, phase = {}, 0.0
        for (gate, qubits, _), has_turned in self.pairs:
            angle = gate.params[0] if gate.params else math.pi
            constant, *singles, parity = (angle * part for part in _PHASES[gate.base_class])
            phase += constant
            on_parity[frozenset(qubits)] += parity
            for qubit, turned, single in zip(qubits, has_turned, singles, strict=True):
                ends[turned][qubit] += single
        for qubit, matrix in self.turns.items():
            about_x[qubit], last, first, turn = _EULER.angles_and_phase(matrix.astype(complex))
            ends[0][qubit] += first
            ends[1][qubit] += last
            phase += turn - (first + last) / 2

        size, cx = len(row), CXGate()
        parities = [Step(cx, (row[at + 1], row[at])) for at in range(size - 1)]
        yield from (Step(PhaseGate(angle), (qubit,)) for qubit, angle in ends[0].items())
        yield from parities
        for number, qubit in enumerate(row):
            if qubit in about_x:
                yield Step(RXGate(about_x[qubit]), (row[0],))
            for at, other in enumerate(row[number + 1 :]):
                if (pair := frozenset((qubit, other))) in on_parity:
                    yield Step(PhaseGate(on_parity[pair]), (row[at],))
                yield from (Step(cx, (row[at], row[to])) for to in (at - 1, at + 1) if to >= 0)
        yield from reversed(parities)
        yield from (Step(SwapGate(), (row[at], row[-1 - at])) for at in range(size // 2))
        yield from (Step(PhaseGate(angle), (qubit,)) for qubit, angle in ends[1].items())
        yield Step(GlobalPhaseGate(phase), ())
