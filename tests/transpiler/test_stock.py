"""A circuit without our gates comes out no worse than from Qiskit, and exact."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit import library as lib
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap, Target

from qiskit_qlsp import QLSPError, block_encode, compile_circuit
from qiskit_qlsp.transpiler import synthesis
from tests.helpers import final_state, heat_matrix, holding, two_qubit_depth, unrolled

OURS = {f"{stage}_method": "qlsp" for stage in ("init", "layout", "routing", "optimization")}
HEX = GenericBackendV2(57, coupling_map=CouplingMap.from_heavy_hex(5), seed=1).target
APART = Target.from_configuration(
    ["cz", "rz", "sx", "x", "measure"],
    coupling_map=CouplingMap([(q, q + 1) for q in range(9) if q != 4]),
)


def figures(circuit, target):
    count = sum(len(item.qubits) == 2 and item.name != "barrier" for item in circuit.data)
    return np.array([two_qubit_depth(circuit, target), count])


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize(
    "circuit",
    [
        lib.efficient_su2(12, entanglement="circular"),
        lib.quantum_volume(6, seed=1),
        holding(lib.QFTGate(7)),
        holding(lib.HalfAdderGate(3)),
        random_circuit(8, 4, max_operands=2, measure=True, seed=1),
    ],
    ids=["ring", "volume", "fourier", "adder", "random"],
)
def test_depth_and_count_are_no_worse(circuit, level):
    options = {"target": HEX, "optimization_level": level, "seed_transpiler": 3}
    ours, stock = (figures(transpile(circuit, **options, **more), HEX) for more in (OURS, {}))
    assert all(ours <= 1.02 * stock)


def test_a_fractional_gate_stays_one_gate():
    target = Target.from_configuration(
        ["cz", "rz", "rx", "sx"], coupling_map=CouplingMap.from_line(4)
    )
    pairs = dict.fromkeys(target["cz"])
    target.add_instruction(lib.RZZGate(Parameter("angle")), pairs, angle_bounds=[(0, np.pi / 2)])
    circuit = QuantumCircuit(4)
    for qubit, angle in enumerate([0.4, -0.7, 2.5]):
        circuit.rzz(angle, qubit, qubit + 1)
    compiled = transpile(circuit, target=target, **OURS)
    assert figures(compiled, target)[1] == compiled.count_ops()["rzz"] == 3
    assert Operator.from_circuit(compiled) == Operator(circuit)


@pytest.mark.parametrize("sites", [None, [0, 1, 2, 3, 5, 6, 7, 8]])
@pytest.mark.parametrize("gate", [lib.QFTGate(4), block_encode(heat_matrix(8), "dense")])
def test_independent_parts_fill_a_disjoint_coupling_map(gate, sites):
    circuit = QuantumCircuit(8)
    circuit.ry(0.7, circuit.qubits)
    for first in (0, 4):
        circuit.append(gate, range(first, first + 4))
    compiled = transpile(circuit, target=APART, initial_layout=sites, **OURS)
    two_qubit_depth(compiled, APART)
    np.testing.assert_allclose(final_state(compiled), final_state(unrolled(circuit)), atol=1e-9)


def test_a_circuit_that_no_part_holds_is_refused():
    with pytest.raises(QLSPError, match="cannot run"):
        compile_circuit(holding(lib.QFTGate(6)), APART)


@pytest.mark.parametrize("small", [1e-4, 1e-6, 1e-8])
def test_small_rotations_survive_a_layout_without_swaps(small):
    terms = SparsePauliOp(["ZZII", "IXXI", "IIYY", "XIII"], [small, 1, small, small])
    circuit = holding(lib.PauliEvolutionGate(terms, 1.0))
    circuit.cp(small, 0, 1)
    wanted = Operator(circuit.decompose()).data
    target = Target.from_configuration(["cz", "rz", "sx"], coupling_map=CouplingMap.from_line(4))
    compiled = transpile(circuit, target=target, optimization_level=3, **OURS)
    np.testing.assert_allclose(Operator.from_circuit(compiled).data, wanted, atol=1e-11, rtol=0)


@pytest.mark.parametrize("beside_ours", [False, True])
@pytest.mark.parametrize(
    ("gate", "start", "end"),
    [
        (lib.MultiplierGate(2), 1 + (3 << 2) + (7 << 4), 1 + (3 << 2) + (10 << 4)),
        (lib.MultiplierGate(4, 6), 3 + (9 << 4) + (31 << 8), 3 + (9 << 4) + (58 << 8)),
        (lib.WeightedSumGate(3, [3, 1, 6]), 5 + (6 << 3), 5 + (15 << 3)),
    ],
)
def test_arithmetic_adds_to_a_result_that_is_not_zero(gate, start, end, beside_ours, monkeypatch):
    monkeypatch.setattr(synthesis, "_MOST_FOURIER_BITS", 3)
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.x([bit for bit in range(gate.num_qubits) if start >> bit & 1])
    if beside_ours:
        circuit.append(block_encode(np.eye(2)), [0])
    circuit.append(gate, circuit.qubits)
    compiled = compile_circuit(circuit, Target.from_configuration(["cz", "rz", "sx", "x"]))
    assert Statevector(compiled)[end] == pytest.approx(1)
