"""What ``compile_circuit`` and the stages make for Clifford+T, and what they refuse."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import MCXGate, QFTGate, RYGate, RZGate, UnitaryGate
from qiskit.quantum_info import Operator, Statevector, random_unitary
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import AerSimulator

from qiskit_qlsp import QLSPError, QSVTGate, block_encode, compile_circuit
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.gates.amplification import AmplificationGate
from qiskit_qlsp.gates.arithmetic.adder import AdderGate
from qiskit_qlsp.gates.loading.rotations import MultiplexedRotationGate
from qiskit_qlsp.transpiler.clifford_t import tables
from qiskit_qlsp.transpiler.clifford_t.words import magnitude_word, phase_word
from tests.helpers import banded, heat_matrix, holding
from tests.transpiler.clifford_t.distances import distance, needs_gridsynth, t_gates

pytestmark = needs_gridsynth
STAGES = {f"{stage}_method": "qlsp" for stage in ("init", "layout", "routing", "optimization")}


def matrix_of(word):
    circuit = QuantumCircuit(1, global_phase=word.phase)
    for name in word.gates:
        getattr(circuit, name)(0)
    return Operator(circuit).data


@pytest.mark.parametrize("angle", [0.3, -6.6035246, 6.9609391, 1e-9])
def test_a_word_knows_its_error(angle):
    phase_word(angle, 0.15)  # After a coarse call, Qiskit misses angles beyond 2π by 2e-5.
    word = phase_word(angle, 1e-10)
    found = np.linalg.norm(matrix_of(word) - np.diag([1, np.exp(1j * angle)]), 2)
    assert found == pytest.approx(word.error, abs=1e-13)
    assert found < 1.2e-10


@pytest.mark.parametrize("error", [1e-2, 1e-6, 1e-12])
def test_magnitudes_take_a_third_of_the_t_gates(error):
    counts = []
    for angle in [0, 1e-5, np.pi, *np.random.default_rng(0).uniform(0, np.pi, 12)]:
        word = magnitude_word(angle, error)
        zero, one = matrix_of(word)[:, 0]
        wanted = np.cos(angle / 2), np.sin(angle / 2) * np.exp(1j * word.twist)
        assert abs(zero * wanted[1] - one * wanted[0]) <= error + 2e-14
        counts.append(word.t_count)
    assert np.mean(counts[3:]) < np.log2(1 / error) + 7


@pytest.mark.parametrize(
    ("controls", "idle", "ancillas", "most"),
    [(2, 0, 0, 7), (3, 0, 1, 15), (5, 0, 3, 31), (5, 0, 1, 31), (3, 1, 0, 18), (5, 1, 0, 62)],
)
def test_an_mcx_gate_is_exact_given_any_other_qubit(controls, idle, ancillas, most):
    circuit = QuantumCircuit(controls + 1 + idle)
    circuit.append(MCXGate(controls, ctrl_state=2), range(controls + 1))
    compiled = compile_circuit(circuit, "clifford+t", error=0.1, ancillas=ancillas)
    assert distance(compiled, Operator(circuit).data) < 1e-12
    assert t_gates(compiled) <= most


@pytest.mark.parametrize("is_inverse", [False, True])
def test_an_adder_takes_eight_t_gates_for_each_carry(is_inverse):
    gate = AdderGate(3).inverse() if is_inverse else AdderGate(3)
    compiled = compile_circuit(holding(gate), "clifford+t")
    assert distance(compiled, holding(gate), inputs=6, states=2) < 1e-12
    assert t_gates(compiled) <= 16


def test_a_two_qubit_unitary_is_fifteen_rotations():
    circuit = holding(UnitaryGate(random_unitary(4, seed=1)))
    compiled = compile_circuit(circuit, "clifford+t", error=1e-3)
    assert distance(compiled, Operator(circuit).data) <= 1e-3
    assert t_gates(compiled) < 15 * 3 * np.log2(15 / 1e-3)


def test_rotations_merge_across_what_commutes():
    circuit = QuantumCircuit(3)
    circuit.ry(0.3, 0)
    circuit.cy(1, 0)
    circuit.rzz(np.pi / 2, 1, 2)
    circuit.ry(np.pi / 4 - 0.3, 0)
    assert t_gates(compile_circuit(circuit, "clifford+t")) == 1


def test_the_prep_of_a_query_is_not_made_of_rotations():
    gate = QSVTGate(block_encode(banded(4, {-1: 0.3, 0: 2, 1: -1}), "sparse"), [0] * 40 + [0.9])
    compiled = compile_circuit(holding(gate), "clifford+t", error=1e-3)
    assert distance(compiled, holding(gate), inputs=gate.scratch.start, states=2) <= 1e-3
    # Its four rotations would take 200 T gates at the least.
    assert t_gates(compiled) < 40 * 200


def test_nested_loops():
    inner = QSVTGate(
        block_encode(heat_matrix(2), "sparse"), [0, 0.2, 0, 0.1, 0, 0.3] + [0.0, 0.1] * 3
    )
    gate = AmplificationGate(inner, range(1, inner.scratch.start), 2)
    compiled = compile_circuit(holding(gate), "clifford+t", error=1e-3)
    assert distance(compiled, holding(gate), inputs=inner.scratch.start, states=2) <= 1e-3


@pytest.mark.parametrize(("axis", "is_inverse"), [("y", False), ("y", True), ("z", False)])
def test_a_table_as_a_lookup(axis, is_inverse, monkeypatch):
    monkeypatch.setattr(tables, "_MOST_ROTATIONS", 8)
    angles = 2 + np.random.default_rng(1).uniform(-0.02, 0.02, 16)
    gate = MultiplexedRotationGate(angles, axis, from_zero=True)
    circuit = holding(gate.inverse() if is_inverse else gate)
    compiled = compile_circuit(circuit, "clifford+t", error=8e-3, ancillas=9)
    assert compiled.num_qubits > 11
    assert distance(compiled, circuit, inputs=5, states=1) <= 8e-3


@pytest.mark.parametrize("axis", ["y", "z"])
def test_a_table_with_few_exceptions(axis):
    angles = np.full(32, 0.4)
    angles[[0, 14, 15, 21]] = 0.4 + np.pi, -1, -1, 2
    gate = MultiplexedRotationGate(angles, axis, from_zero=True).inverse()
    compiled = compile_circuit(holding(gate), "clifford+t", error=1e-4)
    assert distance(compiled, holding(gate), inputs=6, states=2) <= 1e-4
    assert t_gates(compiled) < 250


def test_a_long_table_takes_few_t_gates_for_each_angle():
    gate = MultiplexedRotationGate(np.random.default_rng(1).uniform(0, 3, 1024))
    assert t_gates(compile_circuit(holding(gate), "clifford+t", error=1e-3)) < 4 * 1024


def test_the_smallest_phases_of_a_fourier_transform_are_left_out():
    def count(width):
        return t_gates(
            compile_circuit(holding(QFTGate(width)), "clifford+t", error=0.5, ancillas=1)
        )

    assert count(40) < 3.5 * count(20)


def test_measurements_and_control_flow():
    circuit = QuantumCircuit(2, 2)
    circuit.initialize([0.6, 0.8j], 1)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)) as otherwise:
        circuit.ry(0.4, 1)
    with otherwise:
        circuit.x(1)
    with circuit.for_loop(range(50)):
        circuit.rx(0.011, 1)
    with circuit.for_loop(range(3)) as counter:
        circuit.rz(0.2 * counter, 1)
    with circuit.while_loop((0, 1)):
        circuit.crx(0.7, 0, 1)
        circuit.reset(0)
        circuit.measure(0, 0)
    circuit.barrier()
    compiled = compile_circuit(circuit, "clifford+t", error=1e-3)
    assert {"if_else", "for_loop", "while_loop", "measure", "barrier"} <= set(compiled.count_ops())
    compiled.save_statevector()
    found = AerSimulator().run(compiled, shots=1).result().get_statevector().data[::2]
    wanted = QuantumCircuit(1)
    for name, angle in (("ry", 0.4), ("rx", 0.55), ("rz", 0.6), ("rx", 0.7)):
        getattr(wanted, name)(angle, 0)
    assert abs(np.vdot(Statevector([0.6, 0.8j]).evolve(wanted).data, found)) > 1 - 1e-6 / 2


@pytest.mark.parametrize("level", [0, 2, 3])
@pytest.mark.parametrize("is_routed", [False, True])
def test_the_stages_take_the_basis(level, is_routed):
    circuit = holding(block_encode(heat_matrix(2), "sparse"))
    circuit.append(RYGate(0.3).control(2, annotated=True), [2, 0, 1])
    circuit.swap(0, 2)
    line = CouplingMap.from_line(circuit.num_qubits, bidirectional=False) if is_routed else None
    basis = ["cx", "h", "s", "t"] + ["tdg"] * (level > 0)
    compiled = transpile(
        circuit, basis_gates=basis, coupling_map=line, optimization_level=level, **STAGES
    )
    assert set(compiled.count_ops()) <= set(basis)
    inputs = 2 ** circuit.data[0].operation.scratch.start
    assert (
        abs(Operator.from_circuit(compiled).data - Operator(circuit).data)[:, :inputs].max() < 1e-10
    )


def test_the_stages_take_their_error_from_the_approximation_degree():
    circuit = holding(RZGate(0.3))
    options = {"basis_gates": ["h", "s", "sdg", "t", "tdg", "x", "cx"], **STAGES}
    compiled = transpile(circuit, approximation_degree=0.999, **options)
    assert distance(compiled, Operator(circuit).data) <= 1e-3
    assert t_gates(compiled) < 40


def test_a_target_of_clifford_and_t_gates():
    target = Target.from_configuration(["cz", "h", "s", "t", "tdg"], 4, CouplingMap.from_line(4))
    circuit = holding(RYGate(0.3).control(3, annotated=True))
    compiled = compile_circuit(circuit, target, error=1e-3)
    assert set(compiled.count_ops()) <= set(target.operation_names)
    assert np.linalg.norm(Operator.from_circuit(compiled).data - Operator(circuit).data, 2) <= 1e-3


@pytest.mark.parametrize(
    ("gate", "options", "message"),
    [
        (RZGate(Parameter("a")), {}, r"unbound parameters \(a\)"),
        (Gate("mystery", 1, []), {}, "'mystery' cannot be made"),
        (RZGate(np.nan), {}, "angle nan"),
        (RZGate(1), {"error": 0}, "error must"),
        (RZGate(1), {"ancillas": -1}, "ancillas must"),
        (RZGate(1), {"backend": "cliford+t"}, "Did you mean"),
        (RZGate(1), {"backend": AerSimulator(), "error": 0.1}, "go with"),
    ],
)
def test_refusals(gate, options, message):
    with pytest.raises(QLSPError, match=message):
        compile_circuit(holding(gate), **{"backend": "clifford+t"} | options)


def test_what_is_too_fine_or_too_long_is_refused():
    inner = QSVTGate(block_encode(heat_matrix(2), "dense"), [0, 0.2, 0, 0.1])
    for rounds, error, message in ((100, 1e-11, "too small"), (10**6, 0.1, "would hold")):
        gate = AmplificationGate(inner, [1, 2], rounds)
        with pytest.raises(LimitError, match=message):
            compile_circuit(holding(gate), "clifford+t", error=error)
