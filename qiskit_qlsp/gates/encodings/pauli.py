"""A sum of Pauli strings as a block encoding."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from qiskit.quantum_info import SparsePauliOp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.loading.rotations import table_steps
from qiskit_qlsp.gates.loading.state import weighted_sum_steps
from qiskit_qlsp.operators import Matrix
from qiskit_qlsp.validation import as_vector

from .stored import MatrixEncoding


class PauliMatrix(Matrix):
    """The matrix of a ``SparsePauliOp``, with equal strings joined."""

    def __init__(self, operator: SparsePauliOp) -> None:
        as_vector(operator.coeffs, "The coefficients of A")
        self.operator = operator.simplify(atol=0.0, rtol=0.0)
        if not operator.num_qubits or not self.operator.coeffs.any():
            raise QLSPError("A is a zero matrix. It needs at least one nonzero Pauli term.")
        self.shape = (2**operator.num_qubits, 2**operator.num_qubits)

    def norm_bound(self) -> float:
        """Return the sum of the coefficients' sizes."""
        return float(np.abs(self.operator.coeffs).sum())

    def _assemble(self) -> sp.csr_array:
        entries = sp.csr_array(self.operator.to_matrix(sparse=True))
        return entries if entries.data.imag.any() else entries.real


def pauli_encoding(matrix: PauliMatrix) -> MatrixEncoding:
    """Select a string by half turns of each qubit; alpha is the sum of the coefficients' sizes."""
    paulis, width = matrix.operator.paulis, matrix.operator.num_qubits
    label = range(width, width + qubits_for(len(paulis)))
    unused = (0, 2 ** len(label) - len(paulis))
    select = []
    # Z = i Rz(π), Y = i Ry(π) and X = i Ry(π) Rz(π).
    for qubit in range(width):
        for axis, turns in (("z", paulis.x ^ paulis.z), ("y", paulis.x)):
            angles = np.pad(math.pi * turns[:, qubit], unused, constant_values=np.nan)
            select += table_steps(angles, label, qubit, axis)
    weights = matrix.operator.coeffs * np.array([1, 1j, -1, -1j])[(paulis.x | paulis.z).sum(1) % 4]
    steps = weighted_sum_steps(weights, label, select)
    return MatrixEncoding(matrix, "Pauli sum", matrix.norm_bound(), width, len(label), steps)
