"""One isometry of a staircase, which takes a bond to a finished qubit and the next bond."""

from __future__ import annotations

import functools

import numpy as np
import scipy.linalg
from qiskit.circuit.library import CXGate, GlobalPhaseGate, RYGate, RZGate

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.unitaries import DenseUnitaryGate
from qiskit_qlsp.validation import Array

from .isometry_fit import fit_isometry, generic_count
from .rotations import table_steps
from .walsh import NEGLIGIBLE

# The most CZ gates that are fitted, for real and for complex data: about a second's work.
_FITTED = {True: 130, False: 80}


@functools.cache
def isometry_depth(columns: int, rank: int, is_real: bool) -> float:
    """Guess the two-qubit layers that an isometry between bonds of these ranks adds on a line."""
    width = qubits_for(rank) + 1
    if width == 1:
        return 0.0
    count = generic_count(width, min(columns, 2 * rank), rank)
    if count > _FITTED[is_real]:
        return 2 * 4.0 ** (width - 1)
    return float(count) if width <= 3 else 2.3 * count / (width - 1)


def is_fitted(core: Array, is_real: bool) -> bool:
    """Whether a core is small enough for its circuit to be found by least squares."""
    rank, _, columns = core.shape
    return generic_count(qubits_for(rank) + 1, columns, rank) <= _FITTED[is_real]


def isometry_steps(core: Array, gauge: Array, *, free: bool) -> tuple[list[Step], Array]:
    """Return the steps of ``|α⟩ → Σ core[β, s, α] |s⟩|β⟩``, and the states that stand for each β.

    The bond α is on the highest qubits, and any below it are zero. ``s`` ends on the highest.

    Args:
        core: An isometry from its last index.
        gauge: The states that stand for each α, as columns.
        free: Whether real data may leave complex states for β, which saves gates at large ranks.
    """
    rank, _, columns = core.shape
    bond = 2 ** qubits_for(rank)
    outputs = np.pad(core.transpose(1, 0, 2), [(0, 0), (0, bond - rank), (0, 0)])
    outputs = outputs.reshape(-1, columns)
    inputs = np.kron(gauge, np.eye(2 * bond // len(gauge), 1))
    if rank == 1:
        matrix = _completed(outputs) @ _completed(inputs).conj().T
        if columns == 1:  # The second column is free, so make the matrix a rotation.
            matrix[:, 1] = -matrix[1, 0].conj(), matrix[0, 0].conj()
        return _one_qubit_steps(matrix), np.eye(1)
    is_real = not (np.iscomplexobj(core) or np.iscomplexobj(gauge))
    if is_real and columns > 4 and columns == 2 * bond and np.linalg.det(inputs.T @ outputs) < 0:
        # On three qubits or more, real rotations and CZ gates all have determinant one.
        inputs, is_real = inputs.astype(complex), False
    fitted = fit_isometry(inputs, outputs, rank) if is_fitted(core, is_real) else None
    steps, gauge = fitted or _cosine_sine_steps(inputs, outputs, free=free or not is_real)
    return steps, gauge[:, :rank]


def _cosine_sine_steps(inputs: Array, outputs: Array, *, free: bool) -> tuple[list[Step], Array]:
    """Split an isometry into unitaries on the bond and multiplexed rotations.

    See Iten, Colbeck, Kukuljan, Home and Christandl, "Quantum circuits for isometries"
    (arXiv:1501.06911).
    """
    size, top = len(inputs) // 2, qubits_for(len(inputs)) - 1
    if inputs[1::2].any():  # No qubit is zero.
        return [_dense(_completed(outputs) @ _completed(inputs).conj().T)], np.eye(size)
    (upper, lower), angles, (first, _) = scipy.linalg.cossin(
        _completed(outputs), p=size, q=size, separate=True
    )
    # upper ⊕ lower = (1 ⊗ last) (D ⊕ D†) (1 ⊗ middle), for a diagonal D.
    squares, last = scipy.linalg.schur(upper @ lower.conj().T, output="complex")
    phases = np.angle(np.diag(squares)) / 2
    middle = np.exp(1j * phases)[:, None] * last.conj().T @ lower
    steps = [Step(CXGate(), at) for q in range(top) for at in ((q + 1, q), (q, q + 1))]
    steps.append(_dense(first @ _completed(inputs[::2]).conj().T))
    steps += table_steps(2 * angles, range(top), top, from_zero=True)
    steps.append(_dense(middle))
    steps += table_steps(-2 * phases, range(top), top, "z")
    return (steps, last.conj().T) if free else ([*steps, _dense(last)], np.eye(size))


def _dense(matrix: Array) -> Step:
    gate = DenseUnitaryGate(matrix, "bond")
    return Step(gate, tuple(range(gate.num_qubits)))


def _completed(columns: Array) -> Array:
    """Return a unitary that begins with the given orthonormal columns."""
    return np.hstack([columns, np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]])


def _one_qubit_steps(matrix: Array) -> list[Step]:
    phase = np.angle(matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]) / 2
    top, bottom = matrix[:, 0] * np.exp(-1j * phase)
    if not (matrix.imag.any() or phase):
        rotations = [(RYGate, 2 * np.arctan2(bottom.real, top.real))]
    else:
        rotations = [
            (RZGate, -np.angle(top) - np.angle(bottom)),
            (RYGate, 2 * np.arctan2(abs(bottom), abs(top))),
            (RZGate, np.angle(bottom) - np.angle(top)),
        ]
    steps = [Step(gate(angle), (0,)) for gate, angle in rotations if abs(angle) > NEGLIGIBLE]
    return [*steps, Step(GlobalPhaseGate(phase), ())] if phase else steps
