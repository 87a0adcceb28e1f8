import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, library
from qiskit.circuit.library import QFTGate
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, Statevector, random_clifford
from qiskit.transpiler import CouplingMap, InstructionProperties, Target
from qiskit_aer import AerSimulator

from benchmarks.cases import CASES
from qiskit_qlsp import QLSPError, QSVTGate, block_encode, build_solver, compile_circuit
from qiskit_qlsp.transpiler.routing import search
from tests.helpers import (
    assert_encodes,
    exact_solution,
    final_state,
    heat_matrix,
    holding,
    paper_device,
    random_state,
    relative_error,
    two_qubit_depth,
    unrolled,
)


def target_on(coupling, basis=("cz", "rz", "sx", "x")):
    return Target.from_configuration([*basis, "measure", "reset"], coupling_map=coupling)


GRID = target_on(CouplingMap.from_grid(3, 4))
TARGETS = [
    GRID,
    target_on(CouplingMap.from_line(5)),
    target_on(CouplingMap.from_line(7, bidirectional=False), ("ecr", "rz", "sx", "x")),
    target_on(CouplingMap.from_ring(8, bidirectional=False), ("cx", "u")),
]


def assert_acts_alike(circuit, compiled, free_qubits=None):
    start = random_state(np.random.default_rng(0), 2 ** (free_qubits or circuit.num_qubits))
    wanted = final_state(unrolled(circuit), start)
    np.testing.assert_allclose(final_state(compiled, start), wanted, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("router", ["beam", "sabre"])
def test_random_circuits_keep_their_action(seed, router, monkeypatch):
    if router == "sabre":
        monkeypatch.setattr(search, "_MAX_BEAM_BLOCKS", -1)
    circuit, target = random_circuit(1 + seed % 5, 4, seed=seed), TARGETS[seed % 4]
    circuit.global_phase = 0.3
    compiled = compile_circuit(circuit, target, seed=seed)
    two_qubit_depth(compiled, target)
    assert_acts_alike(circuit, compiled)


@pytest.mark.parametrize("degree", range(7))
@pytest.mark.parametrize("router", ["beam", "sabre"])
def test_a_qsvt_among_other_gates_acts_alike_on_every_state(degree, router, monkeypatch):
    if router == "sabre":
        monkeypatch.setattr(search, "_MAX_BEAM_BLOCKS", -1)
    encoding = block_encode(heat_matrix(4), ["sparse", "dense", "reference"][degree % 3])
    gate = QSVTGate(encoding, [0] * degree + [0.8])
    circuit = QuantumCircuit(gate.num_qubits + 1)
    circuit.cx(0, 2)
    circuit.append(gate, circuit.qubits[1:])
    circuit.swap(0, 1)
    circuit.cry(0.3, 3, 0)
    target = TARGETS[3] if degree == 4 else GRID
    compiled = compile_circuit(circuit, target)
    two_qubit_depth(compiled, target)
    assert_acts_alike(circuit, compiled, circuit.num_qubits - gate.num_scratch_qubits)


def test_a_circuit_as_wide_as_the_device():
    gate = QSVTGate(block_encode(heat_matrix(8), "sparse"), [0, 0, 0, 0.8])
    compiled = compile_circuit(holding(gate), target_on(CouplingMap.from_line(gate.num_qubits)))
    assert_acts_alike(holding(gate), compiled, gate.num_qubits - gate.num_scratch_qubits)


def test_small_rotations_and_library_gates_survive():
    circuit = QuantumCircuit(5)
    circuit.cry(1e-7, 0, 1)
    circuit.cx(0, 1)
    circuit.rz(1e-8, 2)
    circuit.append(QFTGate(3), [4, 0, 2])
    circuit.mcx([0, 1, 2, 3], 4, ctrl_state=5)
    circuit.append(QFTGate(2).control(1, annotated=True), [0, 3, 4])
    assert_acts_alike(circuit, compile_circuit(circuit, GRID))


def test_parameters_stay_free():
    angle, circuit = Parameter("angle"), QuantumCircuit(3)
    circuit.rx(angle, 0)
    circuit.crz(2 * angle, 0, 2)
    circuit.ccx(0, 2, 1)
    compiled = compile_circuit(circuit, GRID)
    assert_acts_alike(circuit.assign_parameters([0.4]), compiled.assign_parameters([0.4]))


def test_a_measured_solver_samples_the_same_distribution():
    solver = build_solver(heat_matrix(4), [1, 2, 0, 1], 0.1, "qsvt", "sparse")
    circuit = solver.circuit.measure_all(inplace=False)
    compiled = compile_circuit(circuit, GRID)
    counts = AerSimulator().run(compiled, shots=20_000, seed_simulator=1).result().get_counts()
    wanted = Statevector(solver.circuit).probabilities()
    found = np.zeros(len(wanted))
    found[list(counts.int_outcomes())] = list(counts.values())
    assert compiled.cregs == circuit.cregs
    assert np.abs(found / 20_000 - wanted).max() < 0.015


def test_control_flow_is_kept():
    circuit = QuantumCircuit(3, 2)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.cx(0, 2)
    circuit.measure(2, 1)
    backend = GenericBackendV2(4, coupling_map=CouplingMap.from_line(4), control_flow=True, seed=1)
    counts = AerSimulator().run(compile_circuit(circuit, backend), shots=4).result().get_counts()
    assert counts == {"11": 4}


def test_dead_edges_are_avoided():
    target = GenericBackendV2(
        6, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_ring(6), seed=1
    ).target
    for edge in ((2, 3), (3, 2)):
        target.update_instruction_properties("cz", edge, InstructionProperties(error=1.0))
    circuit = QuantumCircuit(6)
    for qubit in range(6):
        circuit.cx(qubit, (qubit + 1) % 6)
    compiled = compile_circuit(circuit, target)
    assert {2, 3} not in [
        {compiled.find_bit(q).index for q in item.qubits} for item in compiled.data
    ]
    assert_acts_alike(circuit, compiled)


@pytest.mark.parametrize(
    ("case", "device", "most"),
    [
        ("complex", "heron", 50),
        ("heat3", "nighthawk", 59),
        ("heat6", "heron", 157),
        ("burgers", "nighthawk", 650),
    ],
)
def test_encodings_are_half_as_deep_as_those_written_by_hand(case, device, most):
    matrix, backend = CASES[case]()[0], paper_device(device)
    gate = block_encode(matrix, "sparse")
    compiled = compile_circuit(holding(gate), backend)
    assert two_qubit_depth(compiled, backend) <= most
    assert_encodes(gate, matrix.toarray(), compiled)


@pytest.mark.parametrize("method", ["qsvt", "definite", "kernel_reflection"])
def test_compiled_solvers_give_x(method):
    matrix, rhs = heat_matrix(4, 0.2), np.array([1.0, 0, 0, 0])
    wanted = exact_solution(matrix, rhs)
    solver = build_solver(matrix, rhs, 1e-2, method, "sparse", solution_norm=np.linalg.norm(wanted))
    compiled = compile_circuit(solver.circuit, target_on(CouplingMap.from_grid(2, 5)))
    assert relative_error(solver.scale * final_state(compiled)[solver.indices], wanted) <= 1e-2


def test_a_seed_repeats_the_result():
    circuit = random_circuit(5, 4, seed=1)
    assert compile_circuit(circuit, GRID, seed=3) == compile_circuit(circuit, GRID, seed=3)


@pytest.mark.parametrize(
    ("circuit", "backend", "cause"),
    [
        (QuantumCircuit(13), GRID, "needs 13 qubits"),
        (QuantumCircuit(1), "eagle", "heron, nighthawk"),
        (QuantumCircuit(1), None, "backend must be"),
        (block_encode([[1]]), GRID, "must be a QuantumCircuit"),
    ],
)
def test_bad_input_is_named(circuit, backend, cause):
    with pytest.raises(QLSPError, match=cause):
        compile_circuit(circuit, backend)


@pytest.mark.parametrize("angle", [1e-3, 1e-5, 1e-7, 1e-9])
def test_a_small_rotation_joins_a_swap_and_is_not_rounded(angle):
    circuit = QuantumCircuit(2)
    circuit.cry(angle, 0, 1)
    for control in (0, 1, 0):
        circuit.cx(control, 1 - control)
    compiled = compile_circuit(circuit, target_on(CouplingMap.from_line(2)))
    assert compiled.count_ops()["cz"] <= 3
    start = random_state(np.random.default_rng(0), 4)
    np.testing.assert_allclose(
        final_state(compiled, start), Statevector(start).evolve(circuit).data, atol=1e-12, rtol=0
    )


def test_a_long_chain_takes_no_swap():
    circuit = QuantumCircuit(40)
    for qubit in range(39):
        circuit.cry(0.3, qubit, qubit + 1)
        circuit.iswap(qubit, qubit + 1)
    compiled = compile_circuit(circuit, target_on(CouplingMap.from_heavy_hex(7)))
    assert compiled.count_ops()["cz"] <= 3 * 39


def holding_phase(phase):
    circuit = QuantumCircuit(2, global_phase=phase)
    circuit.cx(0, 1)
    return circuit.to_gate()


ANGLE = Parameter("angle")


@pytest.mark.parametrize(
    "gate",
    [
        library.StatePreparation([0.6, 0.8]),
        library.StatePreparation([1, 2, 3j, 4], normalize=True),
        library.DiagonalGate([1, 1j, -1, 1]),
        library.DiagonalGate([1, 1j]),
        library.UCRYGate([0.1, 0.2]),
        library.UCRZGate([0.1, 0.2, 0.3, 0.5]),
        library.UCRXGate([0.4]),
        library.PauliGate("XY"),
        library.PauliEvolutionGate(Pauli("Y"), ANGLE),
        library.PauliEvolutionGate(Pauli("XZY"), ANGLE),
        library.HamiltonianGate(np.array([[1, 2], [2, 0]]), 0.3),
        library.PermutationGate([2, 0, 1]),
        library.LinearFunction([[1, 1], [0, 1]]),
        library.MCMTGate(library.RYGate(0.3), 2, 2),
        library.ModularAdderGate(2),
        library.RVGate(0.1, 0.2, 0.3),
        library.GlobalPhaseGate(ANGLE),
        library.SGate().control(2, annotated=True),
        random_clifford(2, seed=1),
        holding_phase(ANGLE),
    ],
    ids=lambda gate: type(gate).__name__,
)
def test_gates_of_qiskits_library(gate):
    circuit = QuantumCircuit(4)
    circuit.cx(0, 3)
    circuit.append(gate, range(gate.num_qubits))
    pair = circuit, compile_circuit(circuit, GRID)
    assert_acts_alike(*(each.assign_parameters({ANGLE: 0.7}, strict=False) for each in pair))
