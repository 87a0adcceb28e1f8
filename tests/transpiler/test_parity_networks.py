"""Dense networks of controlled phases on a line."""

import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit import library as lib
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, Target

from qiskit_qlsp import compile_circuit
from qiskit_qlsp.gates.steps import circuit_from, steps_of
from qiskit_qlsp.transpiler.parity_networks import with_parity_networks
from tests.helpers import holding


def line(size):
    return Target.from_configuration(["cz", "rz", "sx"], coupling_map=CouplingMap.from_line(size))


def random_network(rng, size, disorder):
    """Shaped like a Fourier transform, but for a share of gates that break its form."""
    circuit, row = QuantumCircuit(size), rng.permutation(size).tolist()
    for first, second in itertools.combinations_with_replacement(row, 2):
        angle = rng.uniform(-4, 4)
        pairs = [lib.CPhaseGate(angle), lib.CRZGate(angle), lib.RZZGate(angle), lib.CZGate()]
        if rng.random() < disorder:
            others = [lib.HGate(), lib.CPhaseGate(1, ctrl_state=0), lib.CXGate(), *pairs]
            gate = others[rng.integers(len(others))]
            circuit.append(gate, rng.permutation(size)[: gate.num_qubits].tolist())
        if first != second:
            circuit.append(pairs[rng.integers(4)], rng.permutation([first, second]).tolist())
        elif rng.random() < 0.7:
            circuit.u(angle, 1, 2, first)
    return circuit


def test_the_operator_is_kept():
    rewritten = 0
    for seed in range(30):
        circuit = random_network(np.random.default_rng(seed), 6, seed % 3 / 15)
        result = circuit_from(with_parity_networks(steps_of(circuit)), 6)
        np.testing.assert_allclose(Operator(result).data, Operator(circuit).data, atol=1e-12)
        rewritten += "swap" in result.count_ops()
    assert rewritten >= 15


@pytest.mark.parametrize("gate", [lib.QFTGate(7), lib.QFTGate(7).inverse()])
def test_a_fourier_transform_takes_two_gates_a_pair(gate):
    compiled = compile_circuit(holding(gate), line(7))
    assert compiled.count_ops()["cz"] <= 7**2
    np.testing.assert_allclose(Operator.from_circuit(compiled).data, Operator(gate).data, atol=1e-9)


def test_layers_of_qaoa_keep_their_parameters():
    circuit = QuantumCircuit(6)
    for layer in "ab":
        angle = Parameter(layer)
        for pair in itertools.combinations(range(6), 2):
            circuit.rzz(sum(pair) * angle, *pair)
        circuit.rx(angle, circuit.qubits)
    compiled = compile_circuit(circuit, line(6))
    assert compiled.count_ops()["cz"] <= 2 * 35
    found, wanted = (each.assign_parameters([0.3, 0.8]) for each in (compiled, circuit))
    np.testing.assert_allclose(Operator.from_circuit(found).data, Operator(wanted).data, atol=1e-9)
