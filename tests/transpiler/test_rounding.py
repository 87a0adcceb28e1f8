import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import MCXGate, UnitaryGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import AerSimulator

from qiskit_qlsp import BlockEncodingGate, block_encode, build_solver, compile_circuit
from qiskit_qlsp.gates import AmplificationGate, LoadStateGate, ProjectorPhaseGate
from qiskit_qlsp.transpiler.rounding import protected
from tests.helpers import final_state, holding, relative_error

A, B, TOL = [[1, 2], [2, 1.5]], [1, 1e-5], 1e-8
BASIS = ["cx", "rz", "sx", "x"]
LINE = Target.from_configuration(["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_line(4))


@pytest.fixture(scope="module")
def solver():
    return build_solver(A, B, tol=TOL, method="qsvt")


@pytest.mark.parametrize(
    "options",
    [
        {"backend": AerSimulator()},
        {"basis_gates": ["u", "cx"], "optimization_level": 3},
        {"target": LINE},
        {"target": LINE, "init_method": "qlsp", "layout_method": "qlsp"},
        {"target": LINE, "layout_method": "qlsp", "optimization_method": "qlsp"},
    ],
)
def test_a_precise_solver_keeps_its_tol_at_the_default_level(solver, options):
    state = final_state(transpile(solver.circuit, seed_transpiler=1, **options))
    assert relative_error(solver.scale * state[solver.indices], np.linalg.solve(A, B)) <= TOL


@pytest.mark.parametrize(
    "first",
    [
        lambda circuit: transpile(circuit, basis_gates=BASIS, optimization_level=0),
        lambda circuit: transpile(circuit, basis_gates=["u", "cx"], optimization_level=1),
        lambda circuit: transpile(circuit, AerSimulator()),
        lambda circuit: compile_circuit(circuit, Target.from_configuration(BASIS)),
    ],
)
def test_the_guards_outlast_a_second_transpile(solver, first):
    state = final_state(transpile(first(solver.circuit), basis_gates=BASIS))
    assert relative_error(solver.scale * state[solver.indices], np.linalg.solve(A, B)) <= TOL


def nearly_nothing():
    circuit = QuantumCircuit(3)
    circuit.ry(1e-6, 0)
    circuit.mcp(1e-6, [0, 1], 2)
    circuit.swap(0, 2)
    circuit.mcp(4e-4, [0, 1], 2)
    inner = QuantumCircuit(2)
    inner.cry(1e-5, 0, 1)
    circuit.append(inner.to_gate(), [1, 2])
    return circuit


GATES = {
    "phase": lambda: ProjectorPhaseGate(2, 1e-6),
    "loader": lambda: LoadStateGate([1, 1e-6, 1, 2e-6]),
    "own": lambda: BlockEncodingGate(nearly_nothing(), num_matrix_qubits=2),
    "amplified": lambda: AmplificationGate(nearly_nothing(), [0], 1),
    "dense": lambda: block_encode(np.diag([1, 2, 3, 4]) + 1e-6 * np.eye(4, k=1), "dense"),
}
MODIFIED = {
    "plain": lambda gate: gate,
    "annotated": lambda gate: gate.control(2, ctrl_state=1, annotated=True).inverse(),
    "twice": lambda gate: gate.control(1, annotated=False).control(1, ctrl_state=0),
    "wrapped": lambda gate: holding(gate).to_gate().control(1, annotated=True),
}


@pytest.mark.parametrize("modify", MODIFIED.values(), ids=MODIFIED)
@pytest.mark.parametrize("make", GATES.values(), ids=GATES)
@pytest.mark.parametrize("device", [{"basis_gates": BASIS}, {"backend": AerSimulator()}])
def test_a_gate_transpiled_alone_keeps_its_matrix_and_its_qubits(make, modify, device):
    gate = modify(make())
    found = Operator(transpile(holding(gate), **device))
    np.testing.assert_allclose(found.data, Operator(gate).data, atol=1e-9, rtol=0)


def test_an_early_wide_gate_takes_no_matrix_qubit_for_a_clean_one():
    circuit = QuantumCircuit(6)
    circuit.mcx([0, 1, 2], 3)
    circuit.h([4, 5])
    gate = BlockEncodingGate(circuit, num_matrix_qubits=5)
    assert Operator(transpile(holding(gate), basis_gates=BASIS)) == Operator(circuit)


def test_protected_rotations_survive_and_others_are_left():
    circuit = QuantumCircuit(2)
    circuit.rx(0.3, 0)
    assert protected(circuit) is circuit
    circuit.cry(1e-6, 0, 1)
    circuit.u(1e-7, 0.4, -0.4, 0)
    circuit.u(0.5, 0, 1e-7, 0)
    circuit.append(UnitaryGate(np.diag([1, np.exp(1e-7j)])), [1])
    for _ in range(3):
        circuit.rz(1e-7, 0)
    circuit.barrier()
    circuit.rz(0.4, 0)
    circuit.cx(0, 1)
    circuit.rz(1e-7 - 0.4, 0)
    found = Operator(transpile(protected(circuit), basis_gates=BASIS))
    np.testing.assert_allclose(found.data, Operator(circuit).data, atol=1e-12, rtol=0)


@pytest.mark.parametrize("level", [0, 2, 3])
def test_a_simulator_gets_guards_that_are_gates(level):
    inner = QuantumCircuit(4)
    inner.ry(1e-6, 0)
    inner.cry(1e-5, 1, 2)
    inner.swap(0, 3)
    gate = AmplificationGate(inner, [3], rounds=1)
    target = Target.from_configuration(
        ["u", "cx", "ccx", "mcx"], custom_name_mapping={"mcx": MCXGate}
    )
    found = transpile(
        holding(gate), target=target, optimization_level=level, qubits_initially_zero=False
    )
    np.testing.assert_allclose(Operator(found.to_gate()).data, Operator(gate).data, atol=1e-10)
