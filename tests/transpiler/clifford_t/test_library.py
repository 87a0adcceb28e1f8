"""Qiskit's arithmetic, and matrices that hold only logic, as Clifford and T gates."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import library
from qiskit.quantum_info import Operator, random_clifford

from qiskit_qlsp import compile_circuit
from tests.helpers import holding
from tests.transpiler.clifford_t.distances import CLIFFORD_T, distance, needs_gridsynth, t_gates

pytestmark = needs_gridsynth


def adding(inputs, outputs, value):
    """The matrix of |x⟩|t⟩ → |x⟩|t + value(x)⟩."""
    t, x = np.divmod(np.arange(2 ** (inputs + outputs)), 2**inputs)
    return np.eye(len(t))[:, x + ((t + value(x)) % 2**outputs << inputs)]


@pytest.mark.parametrize(("bits", "result_bits"), [(1, 1), (1, 2), (2, 2), (2, 3), (2, 4), (3, 3)])
def test_a_multiplier_adds_its_product_to_any_number(bits, result_bits):
    gate = library.MultiplierGate(bits, result_bits)
    compiled = compile_circuit(holding(gate), "clifford+t", ancillas=int(bits == 1))
    wanted = adding(2 * bits, result_bits, lambda x: (x >> bits) * (x % 2**bits))
    assert distance(compiled, wanted) < 1e-12
    assert t_gates(compiled) < 130


def test_a_controlled_multiplier_is_exact_too():
    gate = library.MultiplierGate(2, 3).control(1, annotated=True)
    compiled = compile_circuit(holding(gate), "clifford+t", error=0.1)
    assert distance(compiled, adding(5, 3, lambda x: (x & 1) * (x >> 1 & 3) * (x >> 3))) < 1e-12


@pytest.mark.parametrize("geq", [True, False])
@pytest.mark.parametrize("value", [-1, 0, 1, 6, 11, 15, 16, 20])
def test_a_comparator_takes_one_and_for_each_bit(value, geq):
    gate = library.IntegerComparatorGate(4, value, geq)
    compiled = compile_circuit(holding(gate), "clifford+t", ancillas=3)
    assert distance(compiled, adding(4, 1, lambda x: (x >= value) == geq)) < 1e-12
    assert t_gates(compiled) <= 31


def test_a_half_adder_borrows_a_qubit_in_any_state():
    circuit = QuantumCircuit(10)
    circuit.append(library.HalfAdderGate(4), range(1, 10))
    compiled = compile_circuit(circuit, "clifford+t")
    assert distance(compiled, circuit, inputs=10, states=2) < 1e-12
    assert t_gates(compiled) <= 32


def test_a_weighted_sum_needs_no_ancillas():
    compiled = compile_circuit(holding(library.WeightedSumGate(3, [3, 0, 6])), "clifford+t")
    assert distance(compiled, adding(3, 4, lambda x: 3 * (x & 1) + 6 * (x >> 2))) < 1e-12


@pytest.mark.parametrize(
    ("matrix", "most"),
    [
        (np.exp(0.3j) * random_clifford(3, seed=1).to_matrix(), 0),
        (Operator(library.CCXGate()).data, 7),
        (np.eye(8)[[3, 6, 0, 7, 1, 5, 2, 4]] * 1j ** (np.arange(8) & 3), 45),
    ],
)
def test_a_matrix_of_logic_takes_no_rotations(matrix, most):
    compiled = compile_circuit(holding(library.UnitaryGate(matrix)), "clifford+t")
    assert distance(compiled, matrix) < 1e-12
    assert t_gates(compiled) <= most


def test_a_matrix_near_a_clifford_gate_is_not_rounded_to_it():
    matrix = Operator(library.RXXGate(np.pi / 2 + 1e-7)).data
    compiled = compile_circuit(holding(library.UnitaryGate(matrix)), "clifford+t", error=1e-9)
    assert distance(compiled, matrix) < 1e-9


def test_many_targets_share_one_flip():
    circuit = holding(library.MCMTGate(library.XGate(), 3, 3, ctrl_state=5))
    compiled = compile_circuit(circuit, "clifford+t")
    assert distance(compiled, Operator(circuit).data) < 1e-12
    assert t_gates(compiled) <= 16


def test_the_stages_take_qubits_for_clean_only_until_they_are_used():
    circuit = QuantumCircuit(6)
    circuit.mcx([0, 1, 2, 3], 4)
    circuit.h(5)
    circuit.mcx([4, 1, 2, 3], 0)
    options = {"basis_gates": sorted(CLIFFORD_T), "init_method": "qlsp", "optimization_level": 0}
    taking = transpile(circuit, **options)
    leaving = transpile(circuit, qubits_initially_zero=False, **options)
    assert distance(taking, circuit, inputs=5, states=2) < 1e-12
    assert distance(leaving, Operator(circuit).data) < 1e-12
    assert t_gates(taking) < t_gates(leaving)
