"""Qiskit alone: dense synthesis of a unitary that holds A / ‖A‖."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UCRYGate

from .entries import Encoding, NotApplicable, index_qubits, padded

MAX_QUBITS = 6
MAX_DILATION_QUBITS = 4  # Beyond this the one large unitary is the deeper, and slow to compile.


def encode_dense(matrix) -> list[Encoding]:
    """Return A = U Σ V† as two unitaries round a multiplexed rotation, and as one dilation."""
    qubits = index_qubits(matrix)
    if qubits > MAX_QUBITS:
        raise NotApplicable(f"dense synthesis stops at {MAX_QUBITS} qubits")
    left, singular_values, right = np.linalg.svd(padded(matrix))
    alpha = singular_values[0]
    angles = np.arccos(singular_values / alpha)

    factored = QuantumCircuit(qubits + 1)
    factored.unitary(right, range(qubits))
    factored.append(UCRYGate(list(2 * angles)), [qubits, *range(qubits)])
    factored.unitary(left, range(qubits))
    if qubits > MAX_DILATION_QUBITS:
        return [Encoding(factored, alpha)]

    cosine, sine = ((left * part(angles)) @ right for part in (np.cos, np.sin))
    dilation = QuantumCircuit(qubits + 1)
    dilation.unitary(np.block([[cosine, -sine], [sine, cosine]]), dilation.qubits)
    return [Encoding(factored, alpha), Encoding(dilation, alpha)]
