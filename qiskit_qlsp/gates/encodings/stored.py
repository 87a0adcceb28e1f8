"""The base of encodings that are built from a known matrix."""

from __future__ import annotations

from collections.abc import Sequence

import scipy.sparse as sp

from qiskit_qlsp.gates.arithmetic.select_step import carry_qubits
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.operators import Matrix


class MatrixEncoding(BlockEncodingGate):
    """``matrix / alpha`` as the block of the given steps, or of those that a subclass builds.

    Qubits: matrix and flags as counted, then the scratch that the adders among the steps can use.

    Attributes:
        matrix: The matrix that is encoded. It stays the same in the gate's inverse.
        construction: The name under which ``comparison`` lists the encoding.
    """

    def __init__(
        self,
        matrix: Matrix,
        construction: str,
        alpha: float,
        num_matrix_qubits: int,
        num_flag_qubits: int,
        steps: Sequence[Step] = (),
    ) -> None:
        inner = [s.operation for s in steps if isinstance(s.operation, BlockEncodingGate)]
        scratch = max([carry_qubits(steps), *(encoding.num_scratch_qubits for encoding in inner)])
        self._declare(alpha, matrix.shape, num_matrix_qubits, num_flag_qubits, scratch, label="U_A")
        self.matrix = matrix
        self.construction = construction
        self._given_steps = list(steps)

    def _entries(self) -> sp.csr_array:
        return self.matrix.to_sparse()
