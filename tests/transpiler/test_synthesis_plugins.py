import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler.passes import HLSConfig
from qiskit_aer import AerSimulator

from qiskit_qlsp import QSVTGate, block_encode
from tests.helpers import (
    assert_encodes,
    banded,
    heat_matrix,
    holding,
    paper_device,
    two_qubit_depth,
)

MATRIX = heat_matrix(16)
EXACT = {"basis_gates": ["u", "cx"], "optimization_level": 0, "qubits_initially_zero": False}


def synthesized(gate, form):
    return transpile(holding(gate), hls_config=HLSConfig(**{gate.name: [form]}), **EXACT)


@pytest.mark.parametrize("form", ["default", "compact", "ladder", "line"])
def test_every_form_is_exact(form):
    gate = block_encode(MATRIX, "sparse")
    assert_encodes(gate, MATRIX, synthesized(gate, form))
    qsvt = QSVTGate(gate, [0, 0, 0.5]).inverse()
    block = MATRIX / gate.alpha
    assert_encodes(qsvt, block.T @ block - 0.5 * np.eye(16), synthesized(qsvt, form))


@pytest.mark.parametrize("method", ["sparse", "reference"])
def test_the_default_suits_a_device(method):
    gate = block_encode(MATRIX, method)
    default, compact = synthesized(gate, "default"), synthesized(gate, "compact")
    assert 2 * default.count_ops()["cx"] < compact.count_ops()["cx"]
    assert_encodes(gate, MATRIX, default)


def test_zero_amplitude_states_shorten_the_reference_encoding():
    matrix = banded(8, {-2: 1, -1: 2, 0: 3, 1: 4, 3: 5})
    gate = block_encode(matrix, "reference")
    shorter = synthesized(gate, "block_only")
    assert shorter.count_ops()["cx"] < synthesized(gate, "default").count_ops()["cx"]
    assert_encodes(gate, matrix, shorter)


def test_the_default_suits_aer():
    gate = block_encode(MATRIX, "sparse")
    circuit = transpile(holding(gate), AerSimulator(), optimization_level=0)
    used = {circuit.find_bit(qubit).index for item in circuit.data for qubit in item.qubits}
    assert max(used) < gate.num_qubits - gate.num_scratch_qubits


@pytest.mark.parametrize("init_method", [None, "qlsp"])
def test_a_plain_transpile_beats_the_hand_written_peer(init_method):
    heron, gate = paper_device("heron"), block_encode(MATRIX, "sparse")
    circuit = transpile(holding(gate), heron, init_method=init_method, seed_transpiler=1)
    assert two_qubit_depth(circuit, heron) < 169


def test_a_strangers_gate_of_the_same_name_is_left_to_its_definition():
    stranger = QuantumCircuit(2, name="block_encoding")
    stranger.cx(0, 1)
    assert transpile(holding(stranger.to_gate()), **EXACT).count_ops() == {"cx": 1}


def test_other_peoples_transpile_loads_only_the_entry_points():
    script = (
        "import sys, qiskit;"
        "qiskit.transpile(qiskit.QuantumCircuit(1), basis_gates=['u', 'cx']);"
        "print(sorted(m.split('.')[-1] for m in sys.modules if m.startswith('qiskit_qlsp.')))"
    )
    found = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert found.stdout.strip() == "['stage', 'synthesis_plugins', 'transpiler']"
