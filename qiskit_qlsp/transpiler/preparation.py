"""What is done to a user's circuit before it is lowered and routed."""

from __future__ import annotations

from typing import Any

from qiskit.circuit import CircuitInstruction, ControlFlowOp, Gate, QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target

from qiskit_qlsp.gates.lowering import in_place, standard_names, unrolled_steps
from qiskit_qlsp.gates.steps import Step, check_angles, circuit_from, placed, steps_of

from .passes._chains import in_written_order
from .passes._opening import OpenGates
from .passes._rewrite import RewriteMCX
from .synthesis import SimplifyingLowering, is_ours


def written_circuit(dag: DAGCircuit) -> QuantumCircuit:
    """Return a DAG's circuit in the order in which it was written, on which routing depends."""
    circuit = dag.copy_empty_like().to_circuit()
    for node in in_written_order(dag):
        circuit._append(CircuitInstruction(node.op, node.qargs, node.cargs))
    return circuit


def opened_instructions(circuit: QuantumCircuit) -> QuantumCircuit:
    """Open sub-circuits that are no gates, so that their gates and measurements are seen."""

    def is_closed(operation: Any) -> bool:
        is_leaf = isinstance(operation, Gate | ControlFlowOp) or operation.name in standard_names()
        return not is_leaf and getattr(operation, "definition", None) is not None

    if not any(is_closed(item.operation) for item in circuit.data):
        return circuit
    opened = circuit.copy_empty_like()
    for item in circuit.data:
        if is_closed(item.operation):
            inner = opened_instructions(item.operation.definition)
            opened.compose(inner, item.qubits, item.clbits, inplace=True)
        else:
            opened.append(item)
    return opened


def merged_chains(circuit: QuantumCircuit) -> QuantumCircuit:
    """Rewrite the chains of MCX gates that stand outside the package's own gates."""
    if all(len(item.qubits) < 3 or is_ours(item.operation) for item in circuit.data):
        return circuit
    dag = OpenGates(is_ours).run(circuit_to_dag(circuit, copy_operations=False))
    return written_circuit(RewriteMCX().run(dag))


def split_readout(circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[CircuitInstruction]]:
    """Set the last measurements and barriers aside, so that no swap comes after them."""
    busy: set[Any] = set()
    body, readout = [], []
    for item in reversed(circuit.data):
        bits = (*item.qubits, *item.clbits)
        if item.name in ("measure", "barrier") and busy.isdisjoint(bits):
            readout.append(item)
        else:
            body.append(item)
            busy.update(bits)
    rest = circuit.copy_empty_like()
    for item in reversed(body):
        rest._append(item)
    return rest, readout[::-1]


def needs_qiskit_routing(circuit: QuantumCircuit, target: Target) -> bool:
    """Whether a circuit has control flow, variables, or a gate that only the device knows."""
    if circuit.num_vars or circuit.num_stretches or circuit.has_control_flow_op():
        return True
    return any(_is_device_gate(item.operation, target) for item in circuit.data)


def standard_gates_only(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Leave only standard gates on one or two qubits, exactly, also inside control flow."""
    circuit = opened_instructions(circuit)
    result = circuit.copy_empty_like()
    for item in circuit.data:
        operation = item.operation
        check_angles(operation)
        is_unitary = isinstance(operation, Gate) or not hasattr(operation, "definition")
        is_small = item.is_standard_gate() and len(item.qubits) < 3
        if isinstance(operation, ControlFlowOp):
            blocks = [standard_gates_only(block, target) for block in operation.blocks]
            result._append(item.replace(operation=operation.replace_blocks(blocks)))
        elif is_small or not is_unitary or _is_device_gate(operation, target):
            result._append(item)
        else:
            out, width = SimplifyingLowering(), len(item.qubits)
            out.add(operation, range(width))
            steps = [new for step in in_place(out.steps, width) for new in _standard(step)]
            result.compose(circuit_from(steps, width), item.qubits, inplace=True, copy=False)
    return result


def _standard(step: Step) -> list[Step]:
    if step.operation.name not in standard_names():
        return placed(unrolled_steps(step.operation), step.qubits)
    if len(step.qubits) < 3:
        return [step]
    # Qiskit cannot translate a wider gate for a device whose pairs have different gates.
    inner = placed(steps_of(step.operation.definition), step.qubits)
    return [new for each in inner for new in _standard(each)]


def _is_device_gate(operation: Any, target: Target) -> bool:
    is_custom = isinstance(operation, Gate) and operation.name not in standard_names()
    return is_custom and operation.name in target and operation.definition is None
