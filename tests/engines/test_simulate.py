"""The short forms that Aer is given equal the gates' definitions, global phase included."""

import inspect
import re

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import (
    CRYGate,
    CXGate,
    MCXGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import Statevector, random_unitary
from qiskit_aer.backends.controller_wrappers import AerStateWrapper

from qiskit_qlsp.engines import aer_state
from qiskit_qlsp.engines.simulation import simulate
from qiskit_qlsp.gates import ProjectorPhaseGate, QSVTGate, block_encode
from qiskit_qlsp.gates.loading.rotations import MultiplexedRotationGate
from tests.helpers import heat_matrix


def assert_simulates_its_definition(gate):
    rng = np.random.default_rng(gate.num_qubits)
    circuit = QuantumCircuit(gate.num_qubits, global_phase=0.7)
    for qubit in circuit.qubits:
        circuit.u(*rng.uniform(0.5, 2.5, 3), qubit)
    circuit.append(gate, rng.permutation(gate.num_qubits).tolist())
    found = simulate(circuit, np.arange(2**gate.num_qubits))
    np.testing.assert_allclose(found, Statevector(circuit).data, atol=1e-10)


@pytest.mark.parametrize("is_direct", [True, False])
def test_every_standard_gate_with_and_without_aers_own_state(is_direct, monkeypatch):
    assert aer_state.is_available()
    monkeypatch.setattr(aer_state, "is_available", lambda: is_direct)
    monkeypatch.setattr("qiskit_qlsp.engines.simulation._JOB_SIZE", 20)
    rng, circuit = np.random.default_rng(1), QuantumCircuit(5)
    gates = [
        gate.base_class(*rng.uniform(1, 2, len(gate.params)))
        for gate in get_standard_gate_name_mapping().values()
        if isinstance(gate, Gate)
    ]
    gates += [
        *(MCXGate(3, ctrl_state=state) for state in (2, 0, 5, 4)),
        CXGate(ctrl_state=0),
        CRYGate(0.4, ctrl_state=0),
    ]
    gates += [UnitaryGate(random_unitary(8, 1)), MultiplexedRotationGate(rng.normal(size=4), "z")]
    for count in (4, 16):
        table = MultiplexedRotationGate(rng.normal(size=count), from_zero=True)
        gates += [table, table.inverse()]
    for gate in gates:
        circuit.append(gate, rng.permutation(5)[: gate.num_qubits].tolist())
    assert_simulates_its_definition(circuit.to_gate())


def test_a_long_table_of_rotations_and_its_inverse():
    gate = MultiplexedRotationGate(np.random.default_rng(1).normal(size=128), from_zero=True)
    assert_simulates_its_definition(gate)
    assert_simulates_its_definition(gate.inverse())


@pytest.mark.parametrize("flags", [0, 1, 3, 7])
def test_a_projector_phase_and_its_inverse(flags):
    gate = ProjectorPhaseGate(flags, 0.3)
    assert_simulates_its_definition(gate)
    assert_simulates_its_definition(gate.inverse())


@pytest.mark.parametrize("polynomial", [[0, 0.3, 0, 0.2, 0, 0.4], [0.1, 0, 0.3, 0, 0.5]])
def test_repeated_queries_and_their_inverse(polynomial):
    gate = QSVTGate(block_encode(heat_matrix(4), "sparse"), polynomial)
    assert_simulates_its_definition(gate)
    assert_simulates_its_definition(gate.inverse())


@pytest.mark.parametrize(
    "method", sorted(set(re.findall(r"state\.(apply_\w+)", inspect.getsource(aer_state))))
)
def test_the_probe_notices_any_call_that_has_changed(method, monkeypatch):
    monkeypatch.setattr(AerStateWrapper, method, lambda *_: None)
    assert not aer_state.is_available.__wrapped__()
