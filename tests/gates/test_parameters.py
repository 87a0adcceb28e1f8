"""A parameter inside a gate shows in the circuit and binds, or is refused by name."""

import io
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap, Target

from qiskit_qlsp import (
    BlockEncodingGate,
    QLSPError,
    QSVTGate,
    block_encode,
    check_encoding,
    compile_circuit,
    gates,
    solve,
)
from tests.helpers import final_state, holding, random_state, unrolled

A, B = Parameter("a"), Parameter("b")
VALUES = {A: 0.3, B: -1.1}
LINE = Target.from_configuration(["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_line(7))
STAGES = dict.fromkeys(["init_method", "layout_method", "routing_method"], "qlsp")


def stored(circuit):
    stream = io.BytesIO()
    qpy.dump(circuit, stream)
    return qpy.load(io.BytesIO(stream.getvalue()))[0]


def ansatz(a, b):
    circuit, inner = QuantumCircuit(2, global_phase=a), QuantumCircuit(2)
    inner.cry(2 * a + b, 0, 1)
    circuit.h(0)
    circuit.append(inner.to_gate(), [0, 1])
    circuit.append(gates.ProjectorPhaseGate(1, b), [1, 0])
    return circuit


def own(a, b):
    return BlockEncodingGate(ansatz(a, b), 2.0, num_matrix_qubits=1)


def gram(encoding):
    return encoding.adjoint() @ encoding


MAKERS = {
    "phase": lambda a, b: gates.ProjectorPhaseGate(3, a + 2 * b),
    "own": own,
    "qsvt": lambda a, b: QSVTGate(own(a, b), [0, 0.3, 0, 0.5]),
    "phases": lambda a, b: QSVTGate(block_encode([[1, 2], [0, 1]]), phases=[a, b, 0.2, a - b]),
    "phases and own": lambda a, b: 2 * QSVTGate(own(a, 0.1), phases=[b, 2 * a, b, 0.4, a]),
    "walk": lambda a, b: gates.WalkGate(gram(own(a, b))).power(3),
    "polynomial": lambda a, b: gates.encode_polynomial(gram(own(a, b)), [1, 2j, 1]),
    "algebra": lambda a, b: own(a, 0.2) @ own(0.5, b).adjoint() - 2j * own(b, a),
    "tensor": lambda a, b: own(a, 0.2) ^ own(0.5, b),
    "blocks": lambda a, b: gates.encode_blocks([[own(a, b), None], [None, own(b, a)]]),
    "amplified": lambda a, b: gates.AmplificationGate(ansatz(a, b), [1], 2),
    "fixed point": lambda a, b: gates.FixedPointAmplificationGate(ansatz(a, b), [1], 0.2),
}
WAYS = {
    "as it is": holding,
    "inverse": lambda gate: holding(gate).inverse(),
    "control": lambda gate: holding(gate.control(1, ctrl_state=0, annotated=False)).inverse(),
    "annotated": lambda gate: holding(gate.control(1, annotated=True)),
    "nested": lambda gate: holding(holding(gate).to_gate()),
    "pickled": lambda gate: pickle.loads(pickle.dumps(holding(gate))),
    "stored": lambda gate: stored(holding(gate)),
    "stages": lambda gate: transpile(holding(gate), target=LINE, seed_transpiler=1, **STAGES),
    "transpiled": lambda gate: transpile(holding(gate), target=LINE, seed_transpiler=1),
    "compiled": lambda gate: compile_circuit(holding(gate), LINE),
    "compiled control": lambda gate: compile_circuit(holding(gate.inverse().control(1)), LINE),
}


def state_after(circuit, size):
    start = random_state(np.random.default_rng(0), size)
    return final_state(circuit if circuit.layout else unrolled(circuit), start)


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_binding_gives_the_gate_built_from_numbers(make, way):
    circuit, fixed = way(make(A, B)), make(*VALUES.values())
    assert set(circuit.parameters) == {A, B}
    size = 2 ** (fixed.num_qubits - len(fixed.scratch))
    circuit.assign_parameters([1.0, 2.0])  # This must leave no trace.
    found = state_after(circuit.assign_parameters(VALUES), size)
    np.testing.assert_allclose(found, state_after(way(fixed), size), atol=1e-8)


def test_parameters_may_be_renamed_and_bound_one_by_one():
    make, other = MAKERS["algebra"], Parameter("other")
    circuit = holding(make(A, B)).assign_parameters({A: 2 * other})
    circuit.data[0].operation.definition  # noqa: B018
    circuit.assign_parameters({B: 0.4}, inplace=True)
    gate = circuit.assign_parameters([0.1]).data[0].operation
    wanted = make(0.2, 0.4).to_sparse().toarray()
    np.testing.assert_allclose(gate.to_sparse().toarray(), wanted, atol=1e-12)
    check_encoding(gate + gate, 2 * wanted)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: own(A, B).to_sparse(), r"unbound parameters \(a, b\)"),
        (lambda: own(A, B).to_matrix(), "unbound"),
        (lambda: QSVTGate(own(1, 2), phases=[A, 1]).polynomial, "unbound"),
        (lambda: check_encoding(own(A, B), np.eye(2)), "unbound"),
        (lambda: gates.encode_inverse(own(A, B)), "unbound"),
        (lambda: solve(own(A, B), [1, 0]), "unbound"),
        (lambda: solve(np.eye(4), holding(gates.ProjectorPhaseGate(1, A))), "unbound"),
        (lambda: own(1, 2) * A, "must be a number"),
        (lambda: gates.encode_exponential(own(1, 2), A), "number"),
        (lambda: gates.LoadStateGate([A, 1]), "numbers"),
        (lambda: QSVTGate(own(1, 2), [0, A]), "numbers"),
        (lambda: block_encode(SparsePauliOp(["X"], np.array([A], object))), "numbers"),
    ],
)
def test_where_a_number_is_needed(call, cause):
    with pytest.raises(QLSPError, match=cause):
        call()
