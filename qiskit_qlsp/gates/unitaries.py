"""Synthesis of small dense unitaries that is checked, since Qiskit's may approximate."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import UGate, UnitaryGate
from qiskit.quantum_info import Operator, Statevector
from qiskit.synthesis import qs_decomposition

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array

from .steps import Step
from .structured import StructuredGate

_ATTEMPTS = 12
_ACCURACY = 1e-10
# An error below this times the number of entries is rounding, so no more attempts are made.
_ROUNDING = 5e-14
# A random state shows the errors of a whole row, so it stands in for more columns than this.
_MOST_COLUMNS = 32


class DenseUnitaryGate(StructuredGate):
    """``|j⟩ → Σ_i matrix[i, j] |i⟩``, which simulators take whole.

    Its definition is the quantum Shannon decomposition of Shende, Bullock and Markov
    (arXiv:quant-ph/0406176), checked against the matrix. ``UnitaryGate`` is avoided: its definition
    may approximate, and Aer mistakes its exported OpenQASM name for Aer's own instruction.

    Qubits: the index, least significant first.
    """

    def __init__(self, matrix: Array, label: str) -> None:
        super().__init__("dense_unitary", qubits_for(len(matrix)), label)
        self._matrix = matrix

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self._matrix.conj().T if self.is_adjoint else self._matrix, dtype=dtype)

    def _build(self) -> Iterable[Step]:
        yield Step(UnitaryGate(self._matrix, check_input=False), tuple(range(self.num_qubits)))

    def _define(self) -> None:
        self._definition = synthesize_unitary(np.asarray(self)).copy()


def synthesize_unitary(matrix: Array) -> QuantumCircuit:
    """Return ``u`` and ``cx`` gates that equal the matrix, global phase included."""
    return _synthesize(np.asarray(matrix, dtype=complex).tobytes(), len(matrix))


def _error_of(circuit: QuantumCircuit, matrix: Array) -> float:
    """The largest error in an entry; of a large matrix, in its product with a random state."""
    size = len(matrix)
    if size <= _MOST_COLUMNS:
        return float(np.abs(Operator(circuit).data - matrix).max())
    state = np.exp(2j * np.pi * np.random.default_rng(0).random(size))
    return float(np.abs(Statevector(state).evolve(circuit).data - matrix @ state).max())


@functools.lru_cache(maxsize=16)
def _synthesize(entries: bytes, size: int) -> QuantumCircuit:
    matrix = np.frombuffer(entries, dtype=complex).reshape(size, size)
    rng = np.random.default_rng(0)
    frame = QuantumCircuit(qubits_for(size))
    best, least = None, _ACCURACY
    for attempt in range(2 * _ATTEMPTS):
        circuit = qs_decomposition(Operator(frame).data @ matrix).compose(frame.inverse())
        circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
        if (error := _error_of(circuit, matrix)) < least:
            best, least = circuit, error
        if best is not None and (least < _ROUNDING * size**2 or attempt > 1):
            break
        # Qiskit rounds matrices near a special case. Random gates, undone after, move away from it.
        for qubit in frame.qubits:
            frame.append(UGate(*rng.uniform(0, 2 * np.pi, 3)), [qubit])
        if frame.num_qubits == 2 or attempt >= _ATTEMPTS - 1:
            for qubit in range(frame.num_qubits - 1):
                frame.rzz(rng.uniform(0, np.pi), qubit, qubit + 1)
    if best is not None:
        return best
    raise QLSPError(
        f"Qiskit could not synthesise a {size}×{size} unitary to {_ACCURACY:g}. "
        'Use encoding="sparse".'
    )
