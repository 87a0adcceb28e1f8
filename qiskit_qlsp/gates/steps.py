"""Circuits as lists of steps, which share their gates and are cheap to move and invert."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qiskit.circuit import CircuitInstruction, ControlledGate, Gate, Operation, QuantumCircuit
from qiskit.circuit.library import (
    GlobalPhaseGate,
    HamiltonianGate,
    MCXGate,
    RCCXGate,
    UnitaryGate,
    XGate,
)
from qiskit.exceptions import QiskitError

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.exceptions import QLSPError


class Step(NamedTuple):
    """An operation on some of a gate's qubits.

    In ``V† M V``, as in computing and uncomputing, only M needs a control. ``frame`` marks the
    steps of both V and V†. The marked steps of a gate must multiply to the identity.
    """

    operation: Operation
    qubits: tuple[int, ...]
    frame: bool = False


def placed(steps: Iterable[Step], qubits: Sequence[int]) -> list[Step]:
    """Return the steps with each qubit k replaced by ``qubits[k]``."""
    return [Step(gate, tuple([qubits[index] for index in at]), frame) for gate, at, frame in steps]


def inverted(steps: Sequence[Step]) -> list[Step]:
    """Return the steps that undo the given ones."""
    inverses: dict[int, Operation] = {}
    for gate, _, _ in steps:
        if id(gate) not in inverses:
            inverses[id(gate)] = _inverse(gate)
    return [step._replace(operation=inverses[id(step.operation)]) for step in reversed(steps)]


def conjugated(frame: Sequence[Step], middle: Iterable[Step]) -> list[Step]:
    """Return the steps of ``V† M V``, with those of V and V† marked as a frame."""
    marked = [step._replace(frame=True) for step in frame]
    return [*marked, *middle, *inverted(marked)]


def _inverse(gate: Operation) -> Operation:
    # These undo themselves. Qiskit would build a new MCX, and an anonymous gate for RCCX.
    if type(gate) is MCXGate or isinstance(gate, RCCXGate):
        return gate
    if type(gate) is UnitaryGate:  # Qiskit would check the matrix twice more.
        return UnitaryGate(gate.to_matrix().conj().T, check_input=False)
    if type(gate) in (Gate, ControlledGate) and not is_mcx(gate) and gate.definition is not None:
        # Qiskit inverts a controlled gate through its base, which misses bound values and phases.
        name = gate.name.removesuffix("_dg") if gate.name.endswith("_dg") else gate.name + "_dg"
        inverse = Gate(name, gate.num_qubits, list(gate.definition.parameters), gate.label)
        inverse.definition = circuit_from(inverted(steps_of(gate.definition)), gate.num_qubits)
        return inverse
    try:
        return gate.inverse()
    except QiskitError as error:
        raise unknown_gate(gate, "inverted", error) from error


def unknown_gate(operation: Operation, action: str, error: QiskitError) -> QLSPError:
    """Return the error for a user's operation on which Qiskit has failed."""
    return QLSPError(
        f"The circuit's {operation.name!r} cannot be {action}. It, and all that it holds, needs a "
        f"definition in gates, and numbers under a power. Qiskit says: {error.message}"
    )


def check_angles(operation: Operation) -> None:
    """Refuse an angle that is NaN, infinite, or so large that its value modulo 2π is lost."""
    for angle in operation.params if isinstance(operation, Gate) else ():
        if isinstance(angle, float) and not abs(angle) < 1e15:
            raise QLSPError(f"The circuit's {operation.name!r} has the angle {angle}. Correct it.")


def flip(cube: Cube, qubits: Sequence[int], target: int) -> Step:
    """Return an X on ``target`` for the states of ``qubits`` that lie in the cube."""
    bits = set_bits(cube.mask)
    state = sum((cube.pattern >> bit & 1) << place for place, bit in enumerate(bits))
    return Step(controlled_x(len(bits), state), (*(qubits[bit] for bit in bits), target))


@functools.lru_cache(maxsize=4096)
def controlled_x(controls: int, state: int) -> Gate:
    """Return an X that acts when the controls hold ``state``. The gate is cached: never edit it."""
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


def is_given_by_matrix(operation: Operation) -> bool:
    """Whether a gate's only description is its matrix, which Qiskit's synthesis may round."""
    if isinstance(operation, UnitaryGate | HamiltonianGate):
        return not operation.is_parameterized()
    if not isinstance(operation, Gate) or operation.base_class.__module__.startswith("qiskit."):
        return False
    return hasattr(operation, "__array__") and operation.definition is None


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
