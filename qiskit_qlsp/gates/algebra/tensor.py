"""A tensor product: the alphas multiply."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import scipy.sparse as sp

from qiskit_qlsp.gates.arithmetic.permutation_network import MAX_NETWORK_STATES, spreading_steps
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.steps import Step, inverted


class TensorEncoding(BlockEncodingGate, operator="^"):
    """``numpy.kron(high, low)`` as the two encodings side by side; the alphas multiply.

    If the size of ``low`` is no power of two, a permutation before spreads the index over the two
    registers, and one after packs it again.

    Qubits: the matrix qubits of ``low`` and of ``high``, their flags in that order, shared scratch.

    Source: Camps and Van Beeumen, arXiv:2007.01417.
    """

    def __init__(self, factors: Sequence[BlockEncodingGate]) -> None:
        self.high, self.low = high, low = factors
        self._declare(
            high.alpha * low.alpha,
            (high.shape[0] * low.shape[0], high.shape[1] * low.shape[1]),
            high.num_matrix_qubits + low.num_matrix_qubits,
            high.num_flag_qubits + low.num_flag_qubits,
            max(high.num_scratch_qubits, low.num_scratch_qubits),
            label="A⊗B",
            holds=factors,
        )

    def _build(self) -> Iterable[Step]:
        width, split = self.num_matrix_qubits, self.low.num_matrix_qubits

        def spreading(side: int) -> list[Step]:
            runs = min(self.high.shape[side], MAX_NETWORK_STATES)
            return spreading_steps([self.low.shape[side]] * runs, split, width)

        yield from spreading(1)
        yield self.low.on(range(split), width, self.scratch.start)
        high_flags = width + self.low.num_flag_qubits
        yield self.high.on(range(split, width), high_flags, self.scratch.start)
        yield from inverted(spreading(0))

    def _entries(self) -> sp.csr_array:
        return sp.kron(self.high.to_sparse(), self.low.to_sparse(), format="csr")
