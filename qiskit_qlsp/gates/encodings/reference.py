"""The paper's encoding: one term for each distinct value of each diagonal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.gates.arithmetic.oracles import DeleteGate, InsertGate, ShiftGate
from qiskit_qlsp.gates.loading.state import weighted_sum_steps
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.operators import Matrix
from qiskit_qlsp.validation import Array

from .stored import MatrixEncoding

MAX_REFERENCE_ENTRIES = 2**16


class _Stripe(NamedTuple):
    """A term of the sum: one value, in some rows of one diagonal."""

    value: complex
    diagonal: int
    rows: Array


class ReferenceEncoding(MatrixEncoding):
    """``A = Σ_k v_k D_k S_k`` as an LCU, with ``alpha = Σ |v_k|``.

    ``S_k`` shifts to the term's diagonal, and ``D_k`` keeps the rows that hold its value ``v_k``::

        matrix  ════════════╡ shift ╞═════════j════════════════════
        data    ══╡ PREP ╞══════k═════════════k════════╡ UNPREP ╞══
        delete  ─────────────────────╡ delete, insert ╞────────────

    Real and imaginary parts are separate terms. A main diagonal with two values is a common part
    and a difference, where that lowers alpha.

    Qubits: the matrix, then as flags the data register and the delete flag.

    Source: Setty, arXiv:2510.06837.

    Attributes:
        unused_states: The data qubits, and their states that carry no amplitude.
    """

    def __init__(self, matrix: Matrix) -> None:
        is_small = max(matrix.shape) <= MAX_REFERENCE_ENTRIES
        if not is_small or (entries := matrix.to_sparse().tocoo()).nnz > MAX_REFERENCE_ENTRIES:
            raise LimitError(
                f"The reference encoding lists rows one by one, and takes at most "
                f'{MAX_REFERENCE_ENTRIES:,} rows and entries. Use the "sparse" encoding.'
            )
        self._terms = list(_terms(entries))
        bits, data_bits = max(qubits_for(max(matrix.shape)), 1), qubits_for(len(self._terms))
        alpha = sum(abs(term.value) for term in self._terms)
        super().__init__(matrix, "reference", alpha, bits, data_bits + 1)
        self.unused_states = (
            tuple(range(bits, bits + data_bits)),
            frozenset(range(len(self._terms), 2**data_bits)),
        )

    def _build(self) -> Iterable[Step]:
        weights = np.array([term.value for term in self._terms])
        oracles = [*self._shifts(), *self._deletions()]
        return weighted_sum_steps(weights, self.unused_states[0], oracles)

    def _shifts(self) -> Iterator[Step]:
        """Group the shifts by direction and power of two, as the paper's common operators."""
        registers = self.num_matrix_qubits, self.num_flag_qubits - 1
        for offset in (sign << bit for sign in (1, -1) for bit in range(registers[0])):
            states = [
                state
                for state, term in enumerate(self._terms)
                if term.diagonal * offset > 0 and abs(term.diagonal) & abs(offset)
            ]
            if states:
                gate = ShiftGate(*registers, states=states, offset=offset)
                yield Step(gate, tuple(range(gate.num_qubits)))

    def _deletions(self) -> Iterator[Step]:
        registers = self.num_matrix_qubits, self.num_flag_qubits - 1
        rows = np.arange(2**self.num_matrix_qubits)
        for state, term in enumerate(self._terms):
            columns = (rows - term.diagonal) % len(rows)
            matters = (rows < self._shape[0]) | (columns < self._shape[1])
            deleted = np.setdiff1d(rows[matters], term.rows)
            if len(deleted) > len(term.rows):
                gate: DeleteGate = InsertGate(*registers, states=[state], rows=term.rows)
            else:
                gate = DeleteGate(*registers, states=[state], rows=deleted)
            if gate.rows:
                yield Step(gate, tuple(range(gate.num_qubits)))


def _terms(entries: sp.coo_array) -> Iterator[_Stripe]:
    diagonals = entries.row - entries.col
    for diagonal in np.unique(diagonals)[::-1].tolist():
        rows, values = entries.row[diagonals == diagonal], entries.data[diagonals == diagonal]
        for unit, part in ((1, values.real), (1j, values.imag)):
            groups = _equal_values(part, rows)
            if diagonal == 0 and len(groups) == 2:
                (small, few), (large, others) = sorted(groups, key=lambda group: abs(group[0]))
                if abs(large - small) < abs(large):
                    groups = [(large - small, others), (small, np.concatenate([few, others]))]
            yield from (_Stripe(unit * value, diagonal, held) for value, held in groups)


def _equal_values(values: Array, rows: Array) -> list[tuple[float, Array]]:
    """Group the nonzero values that agree to rounding, each with its rows."""
    order = np.argsort(values, kind="stable")
    values, rows = values[order], rows[order]
    starts = np.flatnonzero(np.diff(values) > 1e-14 * np.abs(values[1:])) + 1
    groups = zip(np.split(values, starts), np.split(rows, starts), strict=True)
    return [(float(group[0]), held) for group, held in groups if group[0]]
