"""A stored matrix as a sum of Kronecker products, whose factors are encoded apart."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import scipy.sparse as sp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.algebra.sum import SumEncoding
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.operators import GridMatrix, Matrix
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.operators.kronecker import ROUNDING, Split, splits

from .pauli import pauli_encoding, pauli_sum
from .sparse import cheapest, price_of
from .stored import MatrixEncoding

_MAX_TERMS, _MAX_ENTRIES, _MAX_ENTRIES_IF_CHEAP = 8, 2**22, 2**12
# No sum beats an encoding with so few layers for each matrix qubit, although one product may.
_CHEAP_LAYERS_PER_QUBIT = 15
# So many splits are encoded, if their guess is within a factor of the rival's price.
_FINALISTS, _PROMISING = 2, 1.5
_SPARE_FLAGS = 6


class ComposedEncoding(MatrixEncoding):
    """A matrix that another encoding has been found to hold. Its spare matrix qubits are flags."""

    def __init__(self, matrix: Matrix, construction: str, inner: BlockEncodingGate) -> None:
        bits, steps = qubits_for(max(matrix.shape)), [Step(inner, tuple(range(inner.num_qubits)))]
        super().__init__(matrix, construction, inner.alpha, bits, inner.scratch.start - bits, steps)
        self.inner = inner


def with_products(
    matrix: Matrix, plain: Callable[[Matrix], BlockEncodingGate], *, as_query: bool
) -> BlockEncodingGate:
    """Return the cheaper of ``plain(matrix)`` and a sum of products of such encodings."""
    search, whole = _Search(plain, as_query), plain(matrix)
    found = [ComposedEncoding(matrix, *pair) for pair in search.rivals(matrix, whole)]
    return cheapest([whole, *found], as_query=as_query)


class _Search:
    """Splits a matrix in two, and its factors in turn. Each factor is encoded once."""

    def __init__(self, plain: Callable[[Matrix], BlockEncodingGate], as_query: bool) -> None:
        self._plain, self._price = plain, functools.partial(price_of, as_query=as_query)
        self._known: dict[tuple[object, ...], BlockEncodingGate] = {}

    def rivals(
        self, matrix: Matrix, whole: BlockEncodingGate
    ) -> Iterator[tuple[str, BlockEncodingGate]]:
        """Yield the best sum of products, and of Pauli strings, if they may beat ``whole``."""
        if not isinstance(matrix, GridMatrix) or matrix.is_prototype or whole.cost < 5:
            return
        # Axes that are no powers of two cost a division here, and a permutation in a product.
        cheap = _CHEAP_LAYERS_PER_QUBIT * (10 if matrix.is_ragged else 1)
        is_cheap = whole.cost <= cheap * (whole.num_matrix_qubits + 1)
        if (entries := matrix.stored).nnz > (_MAX_ENTRIES_IF_CHEAP if is_cheap else _MAX_ENTRIES):
            return
        sums = [
            self._encoded(terms)
            for split in _finalists(
                entries, 1 if is_cheap else _MAX_TERMS, whole.alpha * whole.cost
            )
            if _is_exact(terms := split.terms(), entries)
        ]
        # Each factor has flags of its own, and a circuit that is far wider is no bargain.
        widest = whole.num_flag_qubits + whole.num_matrix_qubits // 2 + _SPARE_FLAGS
        if sums := [each for each in sums if each.num_flag_qubits <= widest]:
            yield "sum of Kronecker products", min(sums, key=self._price)
        if paulis := pauli_sum(entries):
            yield "Pauli sum", pauli_encoding(paulis)

    def _encoded(self, terms: list[tuple[sp.csr_array, sp.csr_array]]) -> BlockEncodingGate:
        products: list[BlockEncodingGate] = []
        for pair in terms:
            high, low = map(self._factor, pair)
            # A factor that costs nothing goes into each term of the other, which saves a label.
            products += [b ^ c for b in _terms(high, low) for c in _terms(low, high)]
        return SumEncoding(products) if products[1:] else products[0]

    def _factor(self, entries: sp.csr_array) -> BlockEncodingGate:
        key = entries.shape, *(a.tobytes() for a in (entries.indptr, entries.indices, entries.data))
        if key not in self._known:
            whole = self._plain(matrix := as_matrix(entries))
            rivals = [gate for _, gate in self.rivals(matrix, whole)]
            self._known[key] = min([whole, *rivals], key=self._price)
        return self._known[key]


def _finalists(entries: sp.coo_array, most: int, rival: float) -> list[Split]:
    """Return the sums that are worth encoding."""
    priced = [(min(each.price for each in bases), bases) for bases in splits(entries.tocsr(), most)]
    found = [
        bases
        for price, bases in sorted(priced, key=lambda pair: pair[0])
        if price < 2 * _PROMISING * rival or len(bases) == 1
    ]
    if products := [bases[0] for bases in found if len(bases[0].left) == 1]:
        return products[:1]
    # Factors that split again cost less than their guess, so the shortest sum takes part too.
    shortest = sorted(found, key=lambda bases: len(bases[0].left))[:1]
    finalists = []
    for bases in {id(each): each for each in [*found[:_FINALISTS], *shortest]}.values():
        best = min((each.simplified() for each in bases), key=lambda each: each.price)
        if best.price < _PROMISING * rival:
            finalists += [best, *best.with_product_factors()]
    return finalists


def _terms(gate: BlockEncodingGate, partner: BlockEncodingGate) -> tuple[BlockEncodingGate, ...]:
    return gate.terms if isinstance(gate, SumEncoding) and not partner.cost else (gate,)


def _is_exact(terms: list[tuple[sp.csr_array, sp.csr_array]], entries: sp.coo_array) -> bool:
    if not all(b.nnz and c.nnz for b, c in terms):
        return False
    misfit = sum(sp.kron(b, c, "csr") for b, c in terms) - entries
    return bool(abs(misfit).max() <= 20 * ROUNDING * abs(entries.data).max())
