"""Opens gates down to those that Aer runs, and measures how many that makes."""

from __future__ import annotations

import cmath
import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Instruction, Operation, QuantumCircuit
from qiskit.circuit.library import CZGate, GlobalPhaseGate, MCXGate, SXdgGate, SXGate, UnitaryGate

from qiskit_qlsp.bits import set_bits
from qiskit_qlsp.gates.loading.rotations import CubeRotationGate, MultiplexedRotationGate
from qiskit_qlsp.gates.lowering import unrolled_steps
from qiskit_qlsp.gates.projector_phase import ProjectorPhaseGate
from qiskit_qlsp.gates.repeats import TYPICAL_ANGLE, Repeat, Varying, with_angle
from qiskit_qlsp.gates.steps import (
    Step,
    circuit_from,
    inverted,
    is_mcx,
    placed,
    steps_of,
)
from qiskit_qlsp.gates.structured import StructuredGate
from qiskit_qlsp.validation import Array

_NATIVE = frozenset(
    "cp cx cy cz ccx h id p rx ry rz rzz s sdg swap sx sxdg t tdg u x y z unitary".split()  # noqa: SIM905
)
_NATIVE_ON_STATEVECTORS = frozenset({"ccz", "cry", "crz"})
_MAX_PHASE_TABLE_QUBITS = 7
# Aer copies a multiplexer's matrices one by one, so a long table is quicker as a diagonal.
_MAX_MULTIPLEXER_QUBITS = 7
# So many entries of a diagonal take as long to hand over as one plain gate takes.
_ENTRIES_PER_GATE = 256


class Workload(NamedTuple):
    """The size of a simulation.

    Attributes:
        qubits: One more than the highest qubit that a gate touches; scratch often lies idle.
        gates: The number of gates, tables weighted by their size.
    """

    qubits: int
    gates: float


def native_circuit(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit in standard gates that any simulator runs, without its idle scratch."""
    unroller = Unroller(tables=False)
    steps = steps_of(circuit)
    width = max(unroller.workload(steps).qubits, circuit.num_qubits - circuit.num_ancillas)
    return circuit_from(unroller.open(steps), width)


def workload(steps: Sequence[Step]) -> Workload:
    """Measure steps without computing any phases."""
    return Unroller(tables=True).workload(steps)


class Unroller:
    """Opens gates down to those that Aer runs, each distinct gate once.

    Attributes:
        tables: Whether to use gates that only a statevector runs well: diagonals and multiplexers,
            which are tables of numbers, and an X under any number of controls.
    """

    def __init__(self, *, tables: bool) -> None:
        self.tables = tables
        self._opened: dict[tuple[int, bool], tuple[Operation, list[Step]]] = {}

    def open(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Yield the native gates one by one, holding no more than one use of a repeated part."""
        return itertools.chain.from_iterable(self._unrolled(self._flattened(steps)))

    def workload(self, steps: Iterable[Step]) -> Workload:
        """Measure steps without unrolling them or computing any phases."""
        qubits, gates = 0, 0.0
        for step in self._flattened(steps):
            if isinstance(operation := step.operation, Repeat):
                parts = operation.on(step.qubits).parts()
            elif isinstance(operation, Varying):
                parts = [([step._replace(operation=operation.gate(TYPICAL_ANGLE))], 1)]
            else:
                qubits = max(qubits, max(step.qubits, default=-1) + 1)
                gates += step_weight(step)
                continue
            for part, count in parts:
                inner = self.workload(part)
                qubits = max(qubits, inner.qubits)
                gates += count * inner.gates
        return Workload(qubits, gates)

    def _unrolled(self, flattened: list[Step]) -> Iterator[list[Step]]:
        """Yield native gates in lists, which is far quicker than yielding each through the nest."""
        start = 0
        for at in [n for n, step in enumerate(flattened) if type(step[0]) in (Repeat, Varying)]:
            yield flattened[start:at]
            step, start = flattened[at], at + 1
            if isinstance(step.operation, Repeat):
                repeat = step.operation.on(step.qubits)
                if not repeat.between:  # Where angles vary, the other gates are then placed once.
                    repeat = dataclasses.replace(repeat, part=self._flattened(repeat.part))
                for part in repeat.unrolled(self._flattened):
                    yield from self._unrolled(part)
            else:
                yield from self._unrolled(self._flattened([with_angle(step)]))
        yield flattened[start:]

    def _flattened(self, steps: Iterable[Step]) -> list[Step]:
        """Open everything but repeats and varying gates."""
        flat = []
        for step in steps:
            operation = step.operation
            if isinstance(operation, Repeat | Varying) or self._is_native(operation):
                flat.append(step)
            elif isinstance(operation, ProjectorPhaseGate):
                # Keeping these would take memory for every query.
                flat += self._open_phase(operation, step.qubits)
            elif step.qubits == tuple(range(len(step.qubits))):
                flat += self._body(operation)
            else:
                flat += placed(self._body(operation), step.qubits)
        return flat

    def _open_phase(self, gate: ProjectorPhaseGate, qubits: tuple[int, ...]) -> Iterable[Step]:
        if not self.tables or len(qubits) > _MAX_PHASE_TABLE_QUBITS:
            return self._flattened(placed(gate.outline, qubits))
        # Aer would run four X gates for each flag, beside the three gates of the definition.
        turn = cmath.exp(1j * (-gate.phase if gate.is_adjoint else gate.phase))
        back, others = turn.conjugate(), 2 ** (len(qubits) - 1) - 1
        return [Step(_Diagonal([turn, *[back] * others, back, *[turn] * others]), qubits)]

    def _is_native(self, operation: Operation) -> bool:
        if isinstance(operation, StructuredGate):
            return False
        name, kind = operation.name, type(operation).__name__
        if name in _NATIVE or (self.tables and name in _NATIVE_ON_STATEVECTORS):
            return kind not in ("Gate", "ControlledGate")
        if is_mcx(operation):
            return kind != "ControlledGate" and (self.tables or operation.num_qubits < 4)
        return isinstance(operation, _Diagonal | _Multiplexer | GlobalPhaseGate | UnitaryGate)

    def _body(self, operation: Operation) -> list[Step]:
        is_ours = isinstance(operation, StructuredGate)
        key = (id(operation._memo), operation.is_adjoint) if is_ours else (id(operation), False)
        if key not in self._opened:
            self._opened[key] = operation, self._open_one(operation)
        return self._opened[key][1]

    def _open_one(self, operation: Operation) -> list[Step]:
        if (
            self.tables
            and isinstance(operation, MultiplexedRotationGate)
            and operation.num_qubits > 2
        ):
            is_short = operation.num_qubits <= _MAX_MULTIPLEXER_QUBITS and operation.axis == "y"
            return _as_multiplexer(operation) if is_short else _as_diagonal(operation)
        if self.tables and isinstance(operation, CubeRotationGate) and _is_crowded(operation):
            return self._flattened([Step(operation.as_table(), tuple(range(operation.num_qubits)))])
        if isinstance(operation, StructuredGate):
            return self._flattened(operation.outline)
        if self.tables and is_mcx(operation):
            gate = MCXGate(operation.num_ctrl_qubits, ctrl_state=operation.ctrl_state)
            return [Step(gate, tuple(range(gate.num_qubits)))]
        definition = getattr(operation, "definition", None)
        inner = unrolled_steps(operation) if definition is None else steps_of(definition)
        return self._flattened(inner)


class _Diagonal(Instruction):
    """Aer's diagonal gate, without the checks that make Qiskit's slow to build."""

    def __init__(self, entries: list[complex]) -> None:
        super().__init__("diagonal", len(entries).bit_length() - 1, 0, [])
        self._params = entries


class _Multiplexer(Instruction):
    """Aer's multiplexer: a matrix on the first qubit for each state of the others."""

    def __init__(self, matrices: Array) -> None:
        super().__init__("multiplexer", len(matrices).bit_length(), 0, [])
        self._params = list(np.ascontiguousarray(matrices))


def _is_crowded(gate: CubeRotationGate) -> bool:
    """Whether its four gates for each cube take longer than a table between two gates."""
    return bool(4 * len(gate.cubes) > 3 + 2**gate.num_qubits / _ENTRIES_PER_GATE)


def _as_multiplexer(gate: MultiplexedRotationGate) -> list[Step]:
    """Write a multiplexed Y rotation, with its leading CZ gates, as one gate."""
    cos, sin, target = np.cos(gate.angles / 2), np.sin(gate.angles / 2), gate.num_qubits - 1
    signs = (-1.0) ** np.bitwise_count(np.arange(len(cos)) & gate.leading_mask)
    entries = np.array([[cos, -sin * signs], [sin, cos * signs]], complex)
    matrices = entries.transpose((2, 1, 0) if gate.is_adjoint else (2, 0, 1))
    return [Step(_Multiplexer(matrices), (target, *range(target)))]


def _as_diagonal(gate: MultiplexedRotationGate) -> list[Step]:
    """Write a multiplexed rotation as one diagonal gate between changes of basis."""
    target = gate.num_qubits - 1
    halves = np.exp(0.5j * gate.angles * (-1 if gate.is_adjoint else 1))
    diagonal = _Diagonal(np.concatenate([halves.conj(), halves]).tolist())
    steps = [Step(diagonal, tuple(range(target + 1)))]
    if gate.axis == "y":
        steps = [Step(SXGate(), (target,)), *steps, Step(SXdgGate(), (target,))]
    leading = [Step(CZGate(), (control, target)) for control in set_bits(gate.leading_mask)]
    return [*steps, *inverted(leading)] if gate.is_adjoint else [*leading, *steps]


def step_weight(step: Step) -> float:
    """Return the work of simulating a gate, in units of a plain gate."""
    name = step.operation.name
    if name == "multiplexer":
        return 1 + 2.0 ** len(step.qubits) / 32
    if name == "diagonal":
        return 1 + 2.0 ** len(step.qubits) / _ENTRIES_PER_GATE
    return 1 + 4.0 ** len(step.qubits) / 256 if name == "unitary" else 1.0
