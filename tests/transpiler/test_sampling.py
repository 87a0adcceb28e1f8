"""Counts from samples of long stretches, against the counts of the whole."""

import numpy as np
import pytest
import scipy.sparse as sp
from qiskit import QuantumCircuit
from qiskit.synthesis import qs_decomposition
from qiskit.transpiler import CouplingMap, Target
from scipy.stats import ortho_group

from qiskit_qlsp import block_encode, estimate_resources
from qiskit_qlsp.costs.counting import routed_cost
from qiskit_qlsp.costs.t_counting import logical_cost
from qiskit_qlsp.gates import QSVTGate
from qiskit_qlsp.gates.loading.rotations import MultiplexedRotationGate
from qiskit_qlsp.gates.steps import circuit_of
from qiskit_qlsp.gates.unitaries import DenseUnitaryGate
from qiskit_qlsp.transpiler.devices import Device

BASIS = ["cz", "rz", "sx", "x"]
GRID = Target.from_configuration(BASIS, coupling_map=CouplingMap.from_grid(6, 6))
CONNECTED = Target.from_configuration(BASIS, 40)


def table(bits, seed=0):
    return MultiplexedRotationGate(np.random.default_rng(seed).uniform(0, 3, 2**bits))


@pytest.mark.parametrize("bits", [12, 16])
def test_without_routing_a_walk_has_a_gate_and_a_layer_for_each_angle(bits):
    cost = routed_cost(circuit_of(table(bits).inverse()), Device(CONNECTED))
    assert cost.samples
    assert cost.two_qubit_count == pytest.approx(2**bits, rel=1e-3)
    assert cost.two_qubit_depth == pytest.approx(2**bits, rel=1e-3)


def test_a_dense_unitary_has_the_gates_of_the_shannon_decomposition():
    gate = DenseUnitaryGate(ortho_group.rvs(128, random_state=1), "U")
    cost = routed_cost(circuit_of(gate), Device(CONNECTED))
    assert cost.samples
    assert cost.two_qubit_count == pytest.approx(22 / 48 * 4**7 - 1.5 * 2**7, rel=0.05)


def test_the_t_count_of_a_large_unitary_is_close_to_that_of_all_its_gates():
    matrix = ortho_group.rvs(128, random_state=1)
    sample = logical_cost(circuit_of(DenseUnitaryGate(matrix, "U")), 1e-3)
    whole = logical_cost(qs_decomposition(matrix.astype(complex)), 1e-3)
    assert sample.t_gates == pytest.approx(whole.t_gates, rel=0.05)


def test_a_long_stretch_of_small_gates_is_close_to_its_routed_whole():
    circuit, rng = QuantumCircuit(12), np.random.default_rng(0)
    for seed in range(50):
        circuit.append(table(7, seed), rng.permutation(12)[:8].tolist())
    sample, whole = (routed_cost(circuit, Device(GRID), samples=way) for way in (True, False))
    assert sample.samples
    assert not whole.samples
    assert sample.two_qubit_depth == pytest.approx(whole.two_qubit_depth, rel=0.1)
    assert sample.two_qubit_count == pytest.approx(whole.two_qubit_count, rel=0.1)


def test_samples_count_in_every_query_and_are_noted():
    encoding = block_encode(sp.diags_array(np.random.default_rng(0).uniform(0.1, 1, 2**12)))
    cost = estimate_resources(QSVTGate(encoding, [0, 0.3, 0, 0.2, 0, 0.4]), CONNECTED)
    assert cost.two_qubit_count == pytest.approx(cost.queries * 2**12, rel=0.01)
    assert any("samples" in note for note in cost.notes)
