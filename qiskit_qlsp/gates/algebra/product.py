"""A matrix product: the alphas multiply."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Sequence

import scipy.sparse as sp

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.steps import Step


class ProductEncoding(BlockEncodingGate, operator="@"):
    """``A_0 A_1 ⋯`` with ``alpha = Π alpha_k``: the factors in turn, each with flags of its own.

    ::

        matrix      ══╡ U_1 ╞══╡ U_0 ╞══
        flags of 1  ══╡     ╞═════│═════
        flags of 0  ═══════════╡     ╞══

    Qubits: the matrix, the flags from the last factor to the first, shared scratch.

    See Gilyén, Su, Low and Wiebe, "Quantum singular value transformation and beyond"
    (arXiv:1806.01838).
    """

    def __init__(self, factors: Sequence[BlockEncodingGate]) -> None:
        if any(left.shape[1] != right.shape[0] for left, right in itertools.pairwise(factors)):
            shapes = [factor.shape for factor in factors]
            raise QLSPError(f"Encodings of shapes {shapes} cannot be multiplied.")
        self.factors = tuple(factors)
        self._declare(
            math.prod(factor.alpha for factor in factors),
            (factors[0].shape[0], factors[-1].shape[1]),
            max(factor.num_matrix_qubits for factor in factors),
            sum(factor.num_flag_qubits for factor in factors),
            max(factor.num_scratch_qubits for factor in factors),
            label="A·B",
            holds=factors,
        )

    def _build(self) -> Iterable[Step]:
        flag = self.num_matrix_qubits
        for factor in reversed(self.factors):
            yield factor.on(range(self.num_matrix_qubits), flag, self.scratch.start)
            flag += factor.num_flag_qubits

    def _entries(self) -> sp.csr_array:
        return functools.reduce(operator.matmul, (factor.to_sparse() for factor in self.factors))
