"""Dense synthesis, for small matrices without structure."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.linalg
from qiskit.circuit.library import ZGate

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.gates.loading.rotations import phase_steps, table_steps
from qiskit_qlsp.gates.steps import Step, conjugated
from qiskit_qlsp.gates.structured import controlled_steps
from qiskit_qlsp.gates.unitaries import DenseUnitaryGate
from qiskit_qlsp.operators import Matrix
from qiskit_qlsp.tensors.canonical import canonical_svd
from qiskit_qlsp.validation import Array

from .stored import MatrixEncoding

MAX_DENSE_QUBITS = 8
_ROUNDING = 1e-13


class DenseEncoding(MatrixEncoding):
    """``A = U Σ V†`` as two dense unitaries around a rotation of one flag; alpha is ``‖A‖``.

    The flag turns by ``2 arccos(σ_j / alpha)``::

        matrix  ══╡ V† ╞═════j═════╡ U ╞══
        flag    ──────────╡ Ry ╞──────────

    For a multiple of a unitary, V is the identity and takes no gates.

    Qubits: the matrix, then the flag.

    Source: Shende, Bullock and Markov, arXiv:quant-ph/0406176, for the unitaries.
    """

    def __init__(self, matrix: Matrix) -> None:
        bits = max(qubits_for(max(matrix.shape)), 1)
        if bits > MAX_DENSE_QUBITS:
            raise LimitError(
                f"A has shape {matrix.shape}, and the dense encoding takes at most "
                f'{2**MAX_DENSE_QUBITS} rows and columns. Use the "sparse" encoding.'
            )
        entries = matrix.to_sparse().toarray()
        padded = np.zeros((2**bits, 2**bits), entries.dtype)
        padded[: matrix.shape[0], : matrix.shape[1]] = entries
        self._left, self._values, self._right = canonical_svd(padded)
        self._has_right = not np.allclose(self._right, np.eye(2**bits), rtol=0, atol=_ROUNDING)
        super().__init__(matrix, "dense", self._values[0], bits, 1)

    @cached_property
    def cost(self) -> float:
        """A Shannon decomposition for each unitary, routed, and the rotation."""
        bits = self.num_matrix_qubits
        each = {1: 0, 2: 3}.get(bits, 0.8 * 4**bits - 2.5 * 2**bits)
        return float((1 + self._has_right) * each + self.cost_beside_inverse)

    @property
    def cost_beside_inverse(self) -> float:
        """Only the rotation: the unitaries of two queries cancel across a phase on the flag."""
        return float(1.2 * 2**self.num_matrix_qubits)

    def _build(self) -> Iterable[Step]:
        register = tuple(range(self.num_matrix_qubits))
        if self._has_right:
            yield Step(DenseUnitaryGate(self._right, "V†"), register)
        angles = 2 * np.arccos(self._values / self.alpha)
        yield from table_steps(angles, register, len(register), from_zero=True)
        yield Step(DenseUnitaryGate(self._left, "U"), register)

    def _build_controlled(self) -> Iterable[Step]:
        """With ``V† U = Q D Q†``, only the rotation and the diagonal D need the control."""
        register = tuple(range(self.num_matrix_qubits))
        triangle, basis = scipy.linalg.schur(self._right @ self._left, "complex")
        steps = self._forward_steps[:-1]
        return controlled_steps(
            [
                *(step._replace(frame=True) for step in steps[: self._has_right]),
                *steps[self._has_right :],
                Step(DenseUnitaryGate(basis.conj().T, "Q†"), register, frame=True),
                *phase_steps(np.angle(np.diag(triangle)), register),
                Step(DenseUnitaryGate(self._right.conj().T @ basis, "VQ"), register, frame=True),
            ]
        )


def reflection_steps(hermitian: Array) -> list[Step]:
    """Encode ``Q Λ Q†`` as ``Q (Ry Z) Q†`` on one flag, which is its own inverse."""
    register = tuple(range(max(qubits_for(len(hermitian)), 1)))
    padded = np.pad(hermitian, (0, 2 ** len(register) - len(hermitian)))
    values, vectors = np.linalg.eigh(padded if padded.imag.any() else padded.real)
    rotation = table_steps(2 * np.arccos(values.clip(-1, 1)), register, len(register))
    frame = [Step(DenseUnitaryGate(vectors.conj().T, "Q†"), register)]
    return conjugated(frame, [Step(ZGate(), (len(register),)), *rotation])
