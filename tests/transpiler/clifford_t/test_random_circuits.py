"""Seeded random circuits, compiled to Clifford+T and compared with ``Operator``."""

import os

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, library
from qiskit.quantum_info import Operator, random_clifford, random_unitary

from qiskit_qlsp import QSVTGate, block_encode, compile_circuit
from qiskit_qlsp.transpiler.clifford_t import budget, merging
from tests.helpers import holding
from tests.transpiler.clifford_t.distances import distance, needs_gridsynth

pytestmark = needs_gridsynth
FIRST = int(os.environ.get("QLSP_FUZZ_SEED", 0)) * 10**6
ROUNDS = int(os.environ.get("QLSP_FUZZ", 0)) // 20
STANDARD = [
    gate for gate in library.get_standard_gate_name_mapping().values() if isinstance(gate, Gate)
]


def random_angle(rng):
    """Any angle; a multiple of π/4, or nearly one; or a small or a large one."""
    eighths, small = rng.integers(-9, 9) * np.pi / 4, 10 ** rng.uniform(-9, -1)
    return rng.choice([*rng.uniform(-7, 7, 2), eighths, eighths + small, small, 1e4 * rng.random()])


def random_gate(rng, width, depth=0):
    kind, size = rng.integers(12 if depth < 2 else 7), int(rng.integers(1, min(width, 2) + 1))
    if kind < 7:
        fitting = [gate for gate in STANDARD if 0 < gate.num_qubits <= width]
        gate = fitting[rng.integers(len(fitting))]
        return gate.base_class(*(float(random_angle(rng)) for _ in gate.params))
    if kind == 7:
        return library.UnitaryGate(random_unitary(2**size, seed=rng))
    if kind == 8:
        options = [library.QFTGate(width), library.PermutationGate(rng.permutation(width))]
        options += [library.DiagonalGate(np.exp(1j * rng.uniform(0, 7, 2**size)))]
        options += [random_clifford(size, seed=rng)] * (depth == 0)
        return options[rng.integers(len(options))]
    if kind == 9 or width == 1:
        return random_circuit(rng, size, 3, depth + 1).to_gate()
    controls = int(rng.integers(1, width))
    base = library.XGate() if rng.random() < 0.3 else random_gate(rng, width - controls, depth + 1)
    return base.control(controls, ctrl_state=int(rng.integers(2**controls)), annotated=depth == 0)


def random_circuit(rng, width, length, depth=0):
    circuit, earlier = QuantumCircuit(width, global_phase=rng.uniform(0, 7)), []
    for _ in range(length):
        gate = random_gate(rng, width, depth)
        earlier.append((gate, rng.permutation(width)[: gate.num_qubits].tolist()))
        circuit.append(*earlier[-1])
        if rng.random() < 0.3:  # Gates that recur give rotations to merge.
            circuit.append(*earlier[rng.integers(len(earlier))])
    return circuit


def error_over_bound(seed):
    rng = np.random.default_rng(FIRST + seed)
    circuit = random_circuit(rng, int(rng.integers(1, 6)), int(rng.integers(1, 6)))
    error, ancillas = 10 ** rng.uniform(-7, -0.5), int(rng.choice([0, 0, 1, 3]))
    compiled = compile_circuit(circuit, "clifford+t", error=error, ancillas=ancillas)
    assert compiled.num_qubits <= circuit.num_qubits + ancillas
    return distance(compiled, Operator(circuit).data) / error


@pytest.mark.parametrize("seed", range(ROUNDS or 30))
def test_any_circuit_is_within_the_error(seed):
    assert error_over_bound(seed) <= 1


def test_the_fuzz_finds_an_overspent_budget(monkeypatch):
    monkeypatch.setattr(budget, "_MARGIN", -3)
    assert any(error_over_bound(seed) > 1 for seed in range(30))


def test_the_fuzz_finds_a_wrong_merge(monkeypatch):
    times = merging._Pauli.times
    monkeypatch.setattr(merging._Pauli, "times", lambda a, b, turns=0: times(a, b))
    assert any(error_over_bound(seed) > 1 for seed in range(30))


@pytest.mark.parametrize("seed", range(ROUNDS // 10 or 5))
def test_a_qsvt_is_within_the_error_on_every_state_of_its_flags(seed):
    rng = np.random.default_rng(FIRST + seed)
    weights = rng.normal(size=4) * (np.exp(1j * rng.normal(size=4)) if seed % 3 == 2 else 1)
    weights[3] *= seed % 2
    matrix = sum(weight * np.eye(4, k=k) for weight, k in zip(weights, (0, 1, -1, 2), strict=True))
    coefficients = np.zeros(rng.integers(16, 24))
    coefficients[-1::-2] = rng.uniform(-0.07, 0.07, len(coefficients[-1::-2]))
    gate = QSVTGate(block_encode(matrix, "dense" if seed % 5 == 4 else "sparse"), coefficients)
    gate = gate.inverse() if rng.random() < 0.5 else gate
    controls, error = int(seed % 4 == 3), 10 ** rng.uniform(-4, -1)
    circuit = holding(gate.control(controls))
    compiled = compile_circuit(circuit, "clifford+t", error=error)
    assert distance(compiled, circuit, inputs=gate.scratch.start + controls, states=2) <= error
