"""The base of encodings that are built from a known matrix."""

from __future__ import annotations

from collections.abc import Sequence

import scipy.sparse as sp

from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.structured import Step, clean_qubits_for
from qiskit_qlsp.matrices import Matrix


class MatrixEncoding(BlockEncodingGate):
    """An encoding of ``matrix`` by the given steps, with the scratch that they can use.

    Attributes:
        matrix: What is encoded, before any inversion.
        construction: The name of the design.
    """

    def __init__(
        self,
        matrix: Matrix,
        construction: str,
        alpha: float,
        num_matrix_qubits: int,
        num_flag_qubits: int,
        steps: Sequence[Step] = (),
        *,
        with_scratch: bool = True,
    ) -> None:
        scratch = clean_qubits_for(steps) if with_scratch else 0
        self._declare(alpha, matrix.shape, num_matrix_qubits, num_flag_qubits, scratch, label="U_A")
        self.matrix = matrix
        self.construction = construction
        self._given_steps = list(steps)

    def _entries(self) -> sp.csr_array:
        return self.matrix.to_sparse()
