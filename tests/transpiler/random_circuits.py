"""Seeded random nested circuits, each with its matrix worked out by NumPy alongside."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, InverseModifier, PowerModifier
from qiskit.circuit import library as lib
from qiskit.quantum_info import Operator, random_clifford, random_hermitian, random_unitary

from qiskit_qlsp import QSVTGate, block_encode
from qiskit_qlsp.gates import LoadStateGate, ProjectorPhaseGate, ShiftGate

STANDARD = [
    gate
    for gate in lib.get_standard_gate_name_mapping().values()
    if hasattr(gate, "control") and gate.num_qubits
]


def angle(rng):
    kinds = [rng.uniform(-7, 7), np.pi / 2 * rng.integers(-4, 5), 10 ** rng.uniform(-7, -3)]
    return float(rng.choice(kinds, p=[0.7, 0.15, 0.15]))


def leaf(rng, width):
    """A gate on at most so many qubits, whose matrix Qiskit states or its definition gives."""
    size, seed = int(rng.integers(1, width + 1)), int(rng.integers(2**31))
    kind = rng.integers(14)
    if kind < 3 and size > 1:
        return lib.MCXGate(size - 1, ctrl_state=int(rng.integers(2 ** (size - 1))))
    if kind == 3:
        return lib.UnitaryGate(random_unitary(2 ** min(size, 2), seed))
    if kind == 4:
        phases = [np.exp(1j * angle(rng)) for _ in range(2 ** min(size, 2))]
        others = [lib.QFTGate(size), lib.PermutationGate(rng.permutation(size))]
        others += [lib.HamiltonianGate(random_hermitian(len(phases), seed=seed), angle(rng))]
        return [*others, lib.DiagonalGate(phases)][rng.integers(4)]
    if kind == 5:
        ours = [ProjectorPhaseGate(size - 1, angle(rng)), LoadStateGate(rng.normal(size=2))]
        if size > 1:
            ours += [ShiftGate(size - 1, 1, states=[1], offset=-1)]
            ours += [block_encode(rng.normal(size=(2, 2)), "dense")]
        if size > 2:
            ours += [QSVTGate(ours[-1], [0, 0.3, 0, 0.5])]
        return ours[rng.integers(len(ours))]
    fitting = [gate for gate in STANDARD if gate.num_qubits <= width]
    gate = fitting[rng.integers(len(fitting))]
    return gate.base_class(*(angle(rng) for _ in gate.params))


def under_control(matrix, count, state):
    chosen = np.diag(np.arange(2**count) == state)
    return np.kron(matrix, chosen) + np.kron(np.eye(len(matrix)), np.eye(2**count) - chosen)


def random_operation(rng, width, depth):
    """An operation on at most so many qubits, and its matrix."""
    kind = rng.integers(8) if depth else 0
    if kind < 3 or (kind > 5 and width < 2):
        gate = leaf(rng, width)
        return gate, Operator(gate).data
    if kind < 5:
        circuit, matrix = random_circuit(rng, int(rng.integers(1, width + 1)), 3, depth - 1)
        circuit.name = "part"  # Different gates may share a name.
        return circuit.to_gate(), matrix
    if kind == 5:
        inner, matrix = random_operation(rng, width, depth - 1)
        return [
            (inner.inverse(), matrix.conj().T),
            (AnnotatedOperation(inner, InverseModifier()), matrix.conj().T),
            (AnnotatedOperation(inner, PowerModifier(2)), matrix @ matrix),
        ][rng.integers(3)]
    count = int(rng.integers(1, min(width, 3)))
    inner, matrix = random_operation(rng, width - count, depth - 1)
    state = int(rng.integers(2**count))
    wanted = under_control(matrix, count, state)
    if kind == 6 and not holds_annotated(inner):
        gate = inner.control(count, ctrl_state=state, annotated=False)
        # Qiskit's own synthesis under control may round, and then that is what the gate is.
        return gate, Operator(gate).data
    return AnnotatedOperation(inner, ControlModifier(count, state)), wanted


def holds_annotated(operation):
    if isinstance(operation, AnnotatedOperation | lib.PermutationGate):
        return True
    is_part = operation.name.startswith("part")
    return is_part and any(holds_annotated(item.operation) for item in operation.definition)


def random_circuit(rng, width, length, depth, *, is_top=False):
    """A unitary circuit and its matrix. Only at the top does it hold more than gates."""
    circuit = QuantumCircuit(width, global_phase=angle(rng))
    total = Operator(np.exp(1j * circuit.global_phase) * np.eye(2**width))
    for _ in range(length):
        kind = rng.integers(12) if is_top else -1
        if kind == 0:
            circuit.barrier(rng.permutation(width)[:2].tolist())
            continue
        if kind == 1:
            part, matrix = random_circuit(rng, width - 1, 3, depth - 1)
            operation = part.to_instruction()
        elif kind == 2:
            operation = random_clifford(2, int(rng.integers(2**31)))
            matrix = Operator(operation.to_circuit()).data
            operation = operation.to_instruction()
        elif kind == 3:
            operation = lib.GlobalPhaseGate(angle(rng))
            circuit.append(operation)
            total *= np.exp(1j * operation.params[0])
            continue
        else:
            operation, matrix = random_operation(rng, width, depth)
        qubits = rng.permutation(width)[: operation.num_qubits].tolist()
        circuit.append(operation, qubits)
        total = total.compose(Operator(matrix), qubits)
    return circuit, total.data
