"""What is done to a user's circuit before it is lowered and routed."""

from __future__ import annotations

from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    Clbit,
    ControlFlowOp,
    Gate,
    Instruction,
    Operation,
    PowerModifier,
    QuantumCircuit,
    Qubit,
)
from qiskit.circuit.library import UnitaryGate
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target

from qiskit_qlsp.gates.lowering import (
    in_place,
    is_standard,
    standard_names,
    unrolled_steps,
)
from qiskit_qlsp.gates.steps import (
    Step,
    check_angles,
    circuit_from,
    is_given_by_matrix,
    is_mcx,
    placed,
    steps_of,
)

from .passes._chains import in_written_order
from .passes._opening import OpenGates
from .passes._rewrite import ShareLogic
from .synthesis import SimplifyingLowering, is_ours, unrounded_steps


def written_circuit(dag: DAGCircuit) -> QuantumCircuit:
    """Return a DAG's circuit in the order in which it was written, on which routing depends."""
    circuit = dag.copy_empty_like().to_circuit()
    for node in in_written_order(dag):
        circuit._append(CircuitInstruction(node.op, node.qargs, node.cargs))
    return circuit


def opened_instructions(circuit: QuantumCircuit) -> QuantumCircuit:
    """Open sub-circuits that are no gates, so that their gates and measurements are seen."""

    def is_closed(operation: Operation) -> bool:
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


def merged_chains(
    circuit: QuantumCircuit, spare: int = 0, *, starts_at_zero: bool = False
) -> QuantumCircuit:
    """Rewrite the reversible logic that stands outside the package's own gates.

    Args:
        circuit: Any circuit.
        spare: The clean qubits beside it with which it will be lowered.
        starts_at_zero: Whether its own qubits are clean until they are first used.
    """
    if all(len(item.qubits) < 3 or is_ours(item.operation) for item in circuit.data):
        return circuit
    dag = OpenGates(is_ours).run(circuit_to_dag(circuit, copy_operations=False))
    return written_circuit(ShareLogic(spare=spare, qubits_initially_zero=starts_at_zero).run(dag))


def split_readout(circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[CircuitInstruction]]:
    """Set the last measurements and barriers aside, so that no swap comes after them."""
    busy: set[Qubit | Clbit] = set()
    body, readout = [], []
    for item in reversed(circuit.data):
        bits = (*item.qubits, *item.clbits)
        if item.name in ("measure", "barrier") and busy.isdisjoint(bits):
            readout.append(item)
        else:
            body.append(item)
            busy.update(bits)
            if item.is_control_flow() or item.name == "store":  # These may read any classical bit.
                busy.update(circuit.clbits)
    rest = circuit.copy_empty_like()
    for item in reversed(body):
        rest._append(item)
    return rest, readout[::-1]


def holds_our_gates(circuit: QuantumCircuit) -> bool:
    """Whether any of the package's gates occurs in a circuit, at any depth."""
    seen: dict[int, Operation] = {}

    def in_circuit(inner: QuantumCircuit) -> bool:
        return any(
            in_operation(item.operation) for item in inner.data if not item.is_standard_gate()
        )

    def in_operation(operation: Operation) -> bool:
        if id(operation) in seen:
            return False
        seen[id(operation)] = operation
        if isinstance(operation, ControlFlowOp):
            return any(map(in_circuit, operation.blocks))
        base = getattr(operation, "base_gate", getattr(operation, "base_op", None))
        if base is not None:
            return in_operation(base)
        return is_ours(operation) or (_is_custom(operation) and in_circuit(operation.definition))

    return in_circuit(circuit)


def opened_exactly(
    circuit: QuantumCircuit, target: Target, *, opens_all: bool = False
) -> QuantumCircuit:
    """Open the gates that Qiskit's synthesis might round or mistake, also inside control flow.

    If it ``opens_all``, only standard gates on one or two qubits are left.
    """
    circuit = opened_instructions(circuit)
    result = circuit.copy_empty_like()
    for item in circuit.data:
        operation = item.operation
        check_angles(operation)
        is_unitary = isinstance(operation, Gate) or not hasattr(operation, "definition")
        is_small = item.is_standard_gate() and len(item.qubits) < 3
        if isinstance(operation, ControlFlowOp):
            blocks = [
                opened_exactly(each, target, opens_all=opens_all) for each in operation.blocks
            ]
            result._append(item.replace(operation=operation.replace_blocks(blocks)))
        elif is_small or not is_unitary or is_device_gate(operation, target):
            result._append(item)
        elif opens_all or _may_be_rounded(operation):
            out, width = SimplifyingLowering(), len(item.qubits)
            out.add(operation, range(width))
            steps = [new for step in in_place(out.steps, width) for new in _standard(step)]
            result.compose(circuit_from(steps, width), item.qubits, inplace=True, copy=False)
        elif _is_custom(operation):
            body = opened_exactly(operation.definition, target)
            result.compose(body, item.qubits, inplace=True, copy=False)
        else:
            result._append(item)
    return result


def is_device_gate(operation: Operation, target: Target) -> bool:
    """Whether a gate has no definition, and only the device knows it."""
    is_custom = isinstance(operation, Gate) and operation.name not in standard_names()
    return is_custom and operation.name in target and operation.definition is None


def _is_custom(operation: Operation) -> bool:
    """Whether an operation has a definition, and is none of those in Qiskit's library."""
    if not isinstance(operation, Instruction) or is_mcx(operation):
        return False
    in_library = operation.base_class.__module__.startswith("qiskit.circuit.library")
    return not in_library and operation.definition is not None


def _may_be_rounded(operation: Operation) -> bool:
    """Whether Qiskit would synthesise a matrix. One on two qubits can still be guarded later."""
    if isinstance(operation, AnnotatedOperation):
        has_power = any(isinstance(each, PowerModifier) for each in operation.modifiers)
        return has_power or not is_standard(operation.base_op)
    if is_given_by_matrix(operation):
        return bool(operation.num_qubits > 2 or not isinstance(operation, UnitaryGate))
    return unrounded_steps(operation) is not None


def _standard(step: Step) -> list[Step]:
    if step.operation.name not in standard_names():
        return placed(unrolled_steps(step.operation), step.qubits)
    if len(step.qubits) < 3:
        return [step]
    # Qiskit cannot translate a wider gate for a device whose pairs have different gates.
    inner = placed(steps_of(step.operation.definition), step.qubits)
    return [new for each in inner for new in _standard(each)]
