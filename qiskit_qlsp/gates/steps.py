"""Circuits as lists of steps, which share their gates and are cheap to move and invert."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qiskit.circuit import CircuitInstruction, ControlledGate, Gate, Operation, QuantumCircuit
from qiskit.circuit.library import GlobalPhaseGate, MCXGate, RCCXGate, UnitaryGate, XGate

from qiskit_qlsp.bits import Cube, set_bits


class Step(NamedTuple):
    """An operation on some of a gate's qubits.

    In ``V† M V``, as in computing and uncomputing, only M needs a control. ``frame`` marks the
    steps of V and of V†, and must be set on both: those of a gate must multiply to the identity.
    """

    operation: Operation
    qubits: tuple[int, ...]
    frame: bool = False


def placed(steps: Iterable[Step], qubits: Sequence[int]) -> list[Step]:
    """Move steps onto other qubits."""
    return [Step(gate, tuple([qubits[index] for index in at]), frame) for gate, at, frame in steps]


def inverted(steps: Sequence[Step]) -> list[Step]:
    """Return the steps that undo the given ones."""
    inverses: dict[int, Operation] = {}
    for gate, _, _ in steps:
        if id(gate) not in inverses:
            inverses[id(gate)] = _inverse(gate)
    return [step._replace(operation=inverses[id(step.operation)]) for step in reversed(steps)]


def _inverse(gate: Operation) -> Operation:
    # These undo themselves. Qiskit would build a new MCX, and an anonymous gate for RCCX.
    if type(gate) is MCXGate or isinstance(gate, RCCXGate):
        return gate
    if type(gate) is UnitaryGate:  # Qiskit would check the matrix twice more.
        return UnitaryGate(gate.to_matrix().conj().T, check_input=False)
    return gate.inverse()


def flip(cube: Cube, qubits: Sequence[int], target: int) -> Step:
    """Return an X on ``target`` for the states of ``qubits`` that lie in the cube."""
    bits = set_bits(cube.mask)
    state = sum((cube.pattern >> bit & 1) << place for place, bit in enumerate(bits))
    return Step(controlled_x(len(bits), state), (*(qubits[bit] for bit in bits), target))


@functools.lru_cache(maxsize=4096)
def controlled_x(controls: int, state: int) -> Gate:
    """Return an X gate that acts when its controls hold a state. It is shared: do not change it."""
    if controls > 2:
        return MCXGate(controls, ctrl_state=state)
    return XGate().control(controls, ctrl_state=state, annotated=False) if controls else XGate()


def is_mcx(operation: Operation) -> bool:
    """Whether an operation is an X under any controls, without ancillas."""
    return (
        isinstance(operation, ControlledGate)
        and isinstance(operation.base_gate, XGate)
        and operation.num_qubits == operation.num_ctrl_qubits + 1
    )


def circuit_from(steps: Iterable[Step], num_qubits: int) -> QuantumCircuit:
    """Return a circuit that holds the steps, sharing their gates."""
    circuit = QuantumCircuit(num_qubits)
    write_steps(circuit, list(steps))
    return circuit


def write_steps(circuit: QuantumCircuit, steps: Sequence[Step]) -> None:
    """Append steps to a circuit, making one instruction for a step that comes many times."""
    wires = list(circuit.qubits)
    made: dict[int, CircuitInstruction] = {}
    for step in steps:
        if id(step) not in made:
            if isinstance(step.operation, GlobalPhaseGate):
                circuit.global_phase += step.operation.params[0]
                continue
            made[id(step)] = CircuitInstruction(step.operation, [wires[q] for q in step.qubits])
        circuit._append(made[id(step)])


def circuit_of(operation: Operation) -> QuantumCircuit:
    """Return a circuit of one operation."""
    qubits = tuple(range(operation.num_qubits))
    return circuit_from([Step(operation, qubits)], len(qubits))


def steps_of(circuit: QuantumCircuit) -> list[Step]:
    """Return the steps of a unitary circuit, its global phase included."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    steps = [
        Step(item.operation, tuple(index[qubit] for qubit in item.qubits))
        for item in circuit.data
        if item.name != "barrier"
    ]
    if circuit.global_phase:
        steps.append(Step(GlobalPhaseGate(circuit.global_phase), ()))
    return steps
