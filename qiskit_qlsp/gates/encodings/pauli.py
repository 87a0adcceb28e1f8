"""A sum of Pauli strings as a block encoding."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.loading.rotations import phase_steps, table_steps
from qiskit_qlsp.gates.loading.state import LoadStateGate, weighted_sum_steps
from qiskit_qlsp.gates.loading.walsh import complete
from qiskit_qlsp.gates.steps import Step, conjugated
from qiskit_qlsp.operators import Matrix
from qiskit_qlsp.tensors.piecewise import walsh_transform
from qiskit_qlsp.validation import Array, as_vector

from .stored import MatrixEncoding

_MAX_FOUND_STRINGS, _ROUNDING = 256, 1e-15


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


def pauli_sum(entries: sp.coo_array) -> PauliMatrix | None:
    """Return a matrix on three or more qubits as a sum of few Pauli strings, if it is one."""
    size, bits = entries.shape[0], qubits_for(entries.shape[0])
    flips = entries.row ^ entries.col
    most = min(size, _MAX_FOUND_STRINGS)
    if entries.shape != (2**bits,) * 2 or bits < 3 or len(masks := np.unique(flips)) > most:
        return None
    strings: list[tuple[int, int]] = []
    weights: list[complex] = []
    # The strings with one X part are the Walsh functions of the entries that it reaches.
    for mask in masks[::-1]:
        line = np.zeros(size, entries.dtype)
        line[entries.col[flips == mask]] = entries.data[flips == mask] / size
        line = walsh_transform(line)
        found = np.flatnonzero(abs(line) > _ROUNDING * abs(entries.data).max())
        if len(strings) + len(found) > most:
            return None
        strings += [(mask, z) for z in found.tolist()]
        weights += line[found].tolist()
    x_bits, z_bits = np.transpose(strings)[..., None] >> np.arange(bits) & 1
    turns = np.array([1, -1j, -1, 1j])[(x_bits & z_bits).sum(axis=1) % 4]
    return PauliMatrix(SparsePauliOp(PauliList.from_symplectic(z_bits, x_bits), weights * turns))


def pauli_encoding(matrix: PauliMatrix) -> MatrixEncoding:
    """Select a string by half turns of each qubit; alpha is the sum of the coefficients' sizes."""
    operator = matrix.operator
    label = range(operator.num_qubits, operator.num_qubits + qubits_for(len(operator)))
    turns = _half_turns(operator)
    weights = operator.coeffs * _phases(turns[..., : len(operator)])
    steps = weighted_sum_steps(weights, label, _selection(turns, label))
    return MatrixEncoding(matrix, "Pauli sum", matrix.norm_bound(), label.start, len(label), steps)


def self_inverse_pauli_steps(operator: SparsePauliOp) -> list[Step]:
    """Encode a sum with real coefficients as ``PREP† SELECT PREP``, with the signs in SELECT."""
    label = range(operator.num_qubits, operator.num_qubits + qubits_for(len(operator)))
    # Unused labels must select a Hermitian string too, so their turns are whole numbers.
    turns = np.apply_along_axis(complete, -1, _half_turns(operator)).round()
    signs = np.pad(np.sign(operator.coeffs.real), (0, 2 ** len(label) - len(operator)), "wrap")
    phases = phase_steps(np.angle(signs * _phases(turns) + 0.0), label)
    roots = np.sqrt(abs(operator.coeffs))
    prepare = [Step(LoadStateGate(roots, label="PREP"), tuple(label))] if label else []
    return conjugated(prepare, [*_selection(turns, label), *phases])


def _half_turns(operator: SparsePauliOp) -> Array:
    """Return the half turns about Z and Y, by qubit, axis and label. Unused labels have NaN."""
    paulis = operator.paulis
    turns = np.transpose([paulis.x ^ paulis.z, paulis.x], (2, 0, 1)).astype(float)
    unused = 2 ** qubits_for(len(paulis)) - len(paulis)
    return np.pad(turns, ((0, 0), (0, 0), (0, unused)), constant_values=np.nan)


def _phases(turns: Array) -> Array:
    """Return each label's factor, from Z = i Rz(π), Y = i Ry(π) and X = i Ry(π) Rz(π)."""
    return np.asarray(np.array([1, 1j, -1, -1j])[(turns % 2).any(axis=1).sum(axis=0) % 4])


def _selection(turns: Array, label: range) -> list[Step]:
    return [
        step
        for qubit, pair in enumerate(turns)
        for axis, counts in zip("zy", pair, strict=True)
        for step in table_steps(math.pi * counts, label, qubit, axis)
    ]
