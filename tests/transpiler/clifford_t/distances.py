"""How far a compiled circuit is from what it stands for."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

from qiskit_qlsp.transpiler.clifford_t.words import HAS_SOUND_GRIDSYNTH

needs_gridsynth = pytest.mark.skipif(not HAS_SOUND_GRIDSYNTH, reason="needs Qiskit 2.5.2")
CLIFFORD_T = {"h", "x", "z", "s", "sdg", "t", "tdg", "cx", "cz", "swap"}


def t_gates(circuit):
    return sum(item.name in ("t", "tdg") for item in circuit.data)


def applied(circuit, columns, width):
    """Return a circuit's action on each column, with all higher qubits starting at zero."""
    # Further qubits number the columns, so that one run takes them all.
    count = columns.shape[1]
    start = np.zeros((count, 2**width), dtype=complex)
    start[:, : len(columns)] = columns.T / np.sqrt(count)
    run = QuantumCircuit(width + (count - 1).bit_length())
    run.set_statevector(start.ravel())
    run.compose(circuit, range(circuit.num_qubits), inplace=True)
    phase, run.global_phase = np.exp(1j * run.global_phase), 0
    run.save_statevector()
    end = AerSimulator(zero_threshold=0.0).run(run).result().get_statevector().data
    return phase * np.sqrt(count) * end.reshape(count, -1).T


def distance(compiled, wanted, inputs=None, states=None):
    """Return the norm of the difference from a matrix, or on random states from a circuit."""
    assert set(compiled.count_ops()) <= CLIFFORD_T
    width = compiled.num_qubits
    if isinstance(wanted, QuantumCircuit):
        draws = np.random.default_rng(0).normal(size=(2, 2**inputs, states))
        columns = np.linalg.qr(draws[0] + 1j * draws[1])[0]
        options = {"optimization_level": 0, "qubits_initially_zero": False}
        wanted = applied(transpile(wanted, basis_gates=["u", "cx"], **options), columns, width)
    else:
        columns, wanted = np.eye(len(wanted)), np.pad(wanted, ((0, 2**width - len(wanted)), (0, 0)))
    return np.linalg.norm(applied(compiled, columns, width) - wanted, 2)
