"""A sum: the alphas add."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.loading.state import weighted_sum_steps
from qiskit_qlsp.gates.steps import Step

from .selection import selection_scratch, selection_steps


class SumEncoding(BlockEncodingGate, operator="+"):
    """``Σ A_k`` as a linear combination of unitaries (LCU), with ``alpha = Σ alpha_k``.

    PREP loads ``√(alpha_k / alpha)`` into a label, SELECT applies term ``k``, and PREP is undone::

        matrix  ═══════════╡ U_k ╞════════════
        flags   ═══════════╡     ╞════════════
                              │
        label   ══╡ PREP ╞════k════╡ PREP† ╞══

    Qubits: the matrix, the flags that the terms share, the label, scratch.

    See Childs and Wiebe, "Hamiltonian simulation using linear combinations of unitary operations"
    (arXiv:1202.5822).
    """

    terms: tuple[BlockEncodingGate, ...]

    def __init__(self, terms: Sequence[BlockEncodingGate]) -> None:
        if len({term.shape for term in terms}) != 1:
            raise QLSPError(f"Encodings of shapes {[t.shape for t in terms]} cannot be added.")
        self.terms = tuple(part for term in terms for part in _summands(term))
        self._label_bits = qubits_for(len(self.terms))
        self._declare(
            sum(term.alpha for term in self.terms),
            terms[0].shape,
            max(term.num_matrix_qubits for term in self.terms),
            max(term.num_flag_qubits for term in self.terms) + self._label_bits,
            selection_scratch(self.terms, self._label_bits),
            label="ΣA",
            holds=terms,
        )

    def _build(self) -> Iterable[Step]:
        label = range(self.scratch.start - self._label_bits, self.scratch.start)
        terms = dict(enumerate(self.terms))
        select = list(selection_steps(terms, label, self.num_matrix_qubits, self.scratch))
        return weighted_sum_steps(np.array([term.alpha for term in self.terms]), label, select)

    def _entries(self) -> sp.csr_array:
        return sum(term.to_sparse() for term in self.terms)


def _summands(term: BlockEncodingGate) -> Sequence[BlockEncodingGate]:
    """Open a sum, so that ``a + b + c`` has one label and each term one control."""
    if isinstance(term, SumEncoding) and not (term.is_adjoint or term._bindings):
        return term.terms
    return [term]
