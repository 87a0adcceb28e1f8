"""Synthesis of small dense unitaries that is checked, since Qiskit's may approximate."""

from __future__ import annotations

import functools

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import UGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import qs_decomposition

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.matrices.base import Array, qubits_for

_ATTEMPTS = 12
_ACCURACY = 1e-10


def synthesize_unitary(matrix: Array) -> QuantumCircuit:
    """Return ``u`` and ``cx`` gates that equal the matrix, global phase included."""
    return _synthesize(np.asarray(matrix, dtype=complex).tobytes(), len(matrix))


@functools.lru_cache(maxsize=16)
def _synthesize(entries: bytes, size: int) -> QuantumCircuit:
    matrix = np.frombuffer(entries, dtype=complex).reshape(size, size)
    rng = np.random.default_rng(0)
    frame = QuantumCircuit(qubits_for(size))
    for _ in range(_ATTEMPTS):
        circuit = qs_decomposition(Operator(frame).data @ matrix).compose(frame.inverse())
        circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
        if np.abs(Operator(circuit).data - matrix).max() < _ACCURACY:
            return circuit
        # Near-special cases are what gets rounded; a random frame moves away from them.
        for qubit in frame.qubits:
            frame.append(UGate(*rng.uniform(0, 2 * np.pi, 3)), [qubit])
        if frame.num_qubits == 2:
            frame.rzz(rng.uniform(0, np.pi), 0, 1)
    raise QLSPError(
        f"Qiskit could not synthesise a {size}×{size} unitary to {_ACCURACY:g}. "
        'Use encoding="sparse".'
    )
