"""Whether an encoded matrix is Hermitian, and where its spectrum lies, at any size.

Both are read from how the encoding was put together. To test for symmetry, the matrix is expanded
into a sum of words, and compared with its adjoint. A word is a product of letters: Pauli strings,
Kronecker products or matrices known only by name. So ``a + a†``, ``a† @ h @ a`` and a product of
commuting Pauli sums are all seen to be Hermitian.
"""

from __future__ import annotations

import cmath
import contextlib
import functools
import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from qiskit_qlsp.equations.linalg import top_eigenvalue
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.operators import GridMatrix, IdentityMatrix
from qiskit_qlsp.validation import Array, Sparse

from .algebra.blocks import BlockMatrixEncoding
from .algebra.product import ProductEncoding
from .algebra.scaled import ScaledEncoding
from .algebra.sum import SumEncoding
from .algebra.tensor import TensorEncoding
from .block_encoding import BlockEncodingGate, require_encoding
from .encodings.pauli import PauliMatrix
from .encodings.stored import MatrixEncoding
from .qsvt import QSVTGate

# How far `growth_bound` may lie above the true eigenvalue when the entries can be listed.
GROWTH_SLACK = 0.01
_MAX_LISTED_SIZE, _MAX_FILLED_SIZE, _MAX_STENCIL = 2**14, 2**9, 9
_MAX_WORDS = 50_000
_ROUNDING = 1e-13


@dataclass(frozen=True)
class _Named:
    """A matrix of which only its name and that of its adjoint are known."""

    name: Hashable
    adjoint_name: Hashable


@dataclass(frozen=True)
class _Pauli:
    """A Pauli string, as the masks of its X and Z parts."""

    x: int
    z: int


@dataclass(frozen=True)
class _Kron:
    high: _Word
    low: _Word
    low_shape: tuple[int, int]


_Word: TypeAlias = tuple[_Named | _Pauli | _Kron, ...]
_Terms: TypeAlias = dict[_Word, complex]


def hermitian_phase(entries: Sparse) -> complex | None:
    """Return a phase such that ``entries / phase`` is Hermitian, or None if there is none."""
    largest = abs(entries).max()
    unit = entries / (largest or 1)
    phase = _root_phase(complex(unit.multiply(unit.T).sum()))
    turned = unit / phase
    return phase if abs(turned - turned.conj().T).max() <= _ROUNDING else None


def phase_of_encoded(gate: BlockEncodingGate) -> complex | None:
    """Return a phase such that ``A / phase`` is Hermitian, or None if none is known."""
    return _phase_of_terms(_terms(gate))


def is_hermitian(gate: BlockEncodingGate, claim: bool | None) -> bool:
    """Return whether an encoded matrix is Hermitian. A user's claim is checked where it can be."""
    if not isinstance(claim, bool | np.bool | None):
        raise QLSPError(f"hermitian must be True, False or None, not {claim!r}.")
    if claim is not None and not claim:
        return False
    if (phase := phase_of_encoded(gate)) is not None and not phase.imag:
        return True
    if claim and (phase is not None or listed_entries(gate) is not None):
        raise QLSPError("hermitian is True, but A differs from its adjoint. Omit hermitian.")
    return bool(claim)


def require_hermitian(encoding: BlockEncodingGate, claim: bool | None, user: str) -> None:
    """Refuse an encoding unless its matrix is Hermitian, or is claimed to be and may be."""
    rows, columns = require_encoding(encoding, "encoding").shape
    if rows == columns and is_hermitian(encoding, claim):
        return
    is_known = rows != columns or claim is not None or listed_entries(encoding) is not None
    raise QLSPError(
        f"{user} needs a Hermitian matrix, and A "
        + ("is not" if is_known else "is not known to be. If it is, pass hermitian=True")
        + ". The matrix encode_blocks([[None, a], [a.adjoint(), None]]) is Hermitian for any a.",
        argument="encoding",
    )


def listed_entries(gate: BlockEncodingGate) -> Sparse | None:
    """Return the encoded matrix, unless it is too large to list or has free parameters."""
    with contextlib.suppress(LimitError):
        if max(gate.shape) <= _MAX_LISTED_SIZE and not gate.is_parameterized():
            return gate.to_sparse()
    return None


def growth_bound(gate: BlockEncodingGate, factor: complex) -> float:
    """Return a bound on the top eigenvalue of the Hermitian part of ``factor · A``."""
    most = abs(factor) * gate.alpha
    if (phase := phase_of_encoded(gate)) is not None and not (factor * phase).real:
        return 0.0
    if (entries := listed_entries(gate)) is not None:
        part = factor / 2 * entries
        return min(most, _top_eigenvalue(part + part.conj().T, most))
    if gate.is_adjoint:
        return growth_bound(gate.inverse(), factor.conjugate())
    match None if gate._bindings else gate:
        case ScaledEncoding():
            return growth_bound(gate.inner, factor * gate.factor)
        case SumEncoding():
            return sum(growth_bound(term, factor) for term in gate.terms)
        case ProductEncoding() if _is_gram((parts := factored(gate))[1]):
            return max((factor * parts[0]).real, 0.0) * gate.alpha / abs(parts[0])
        case TensorEncoding() if None not in (ranges := [*map(_range, (gate.high, gate.low))]):
            return max((factor * a * b).real for a, b in itertools.product(*filter(None, ranges)))
        case MatrixEncoding(matrix=PauliMatrix(operator=operator)):
            weights, paulis = (factor * operator.coeffs).real, operator.paulis
            return float(np.where((paulis.x | paulis.z).any(axis=1), abs(weights), weights).sum())
        case MatrixEncoding(matrix=GridMatrix(entries=stored, identity=identity)):
            part = (factor * stored + (factor * stored).conj().T) / 2
            diagonal = part.diagonal().real
            gershgorin = (diagonal + abs(part).sum(axis=1) - abs(diagonal)).max()
            return min(most, float(gershgorin + (factor * identity).real))
        case MatrixEncoding(matrix=IdentityMatrix()):
            return factor.real
    return most


def _range(gate: BlockEncodingGate) -> tuple[complex, complex] | None:
    """Return the ends of a segment that holds the spectrum of a multiple of a Hermitian matrix."""
    if (phase := phase_of_encoded(gate)) is None:
        return None
    return -phase * growth_bound(gate, -1 / phase), phase * growth_bound(gate, 1 / phase)


def is_stencil(matrix: Sparse) -> bool:
    """Whether a matrix has so few entries in a row that it can be factorised."""
    return bool(matrix.nnz <= _MAX_STENCIL * matrix.shape[0])


def _top_eigenvalue(hermitian: Sparse, norm: float) -> float:
    size = hermitian.shape[0]
    if size <= _MAX_FILLED_SIZE or is_stencil(hermitian):
        return top_eigenvalue(hermitian, slack=GROWTH_SLACK)
    # Factorising a Pauli sum causes fill-in, so iterate. The shift makes the tolerance absolute.
    start = np.random.default_rng(0).normal(size=size)
    shifted = hermitian + norm * sp.eye_array(size)
    (top,), _ = eigsh(shifted, 1, which="LA", v0=start, tol=1e-3 * GROWTH_SLACK / (1 + norm))
    return float(top) - norm + GROWTH_SLACK / 2


def factored(gate: BlockEncodingGate) -> tuple[complex, list[BlockEncodingGate]]:
    """Open nested products and multiples, into one number and a list of factors."""
    if gate._bindings or not isinstance(gate, ProductEncoding | ScaledEncoding):
        return 1, [gate]
    is_scaled = isinstance(gate, ScaledEncoding)
    scale, inner = (gate.factor, (gate.inner,)) if is_scaled else (1, gate.factors)
    scales, lists = zip(*map(factored, inner), strict=True)
    scale, factors = scale * math.prod(scales), [*itertools.chain(*lists)]
    if gate.is_adjoint:
        return scale.conjugate(), [factor.adjoint() for factor in reversed(factors)]
    return scale, factors


def _is_gram(factors: list[BlockEncodingGate]) -> bool:
    """Whether a product is ``B† B``."""
    return len(factors) % 2 == 0 and all(map(are_adjoints, factors, reversed(factors)))


def are_adjoints(first: BlockEncodingGate, second: BlockEncodingGate) -> bool:
    """Whether one encoded matrix is known to be the adjoint of the other."""
    return first.shape == second.shape[::-1] and _terms(first) == _adjoint(_terms(second))


def _terms(gate: BlockEncodingGate) -> _Terms:
    if "terms" not in gate._memo:
        forward = gate.inverse() if gate.is_adjoint else gate
        terms = _expanded(forward)
        is_square = gate.shape[0] == gate.shape[1]
        if is_square and _phase_of_terms(terms) is None:
            entries = listed_entries(forward)
            if entries is not None and hermitian_phase(entries) is not None:
                terms = _of_entries(entries, ())
        gate._memo["terms"] = terms
    return _adjoint(gate._memo["terms"]) if gate.is_adjoint else gate._memo["terms"]


def _expanded(gate: BlockEncodingGate) -> _Terms:
    name = id(gate._memo)
    match None if gate._bindings else gate:
        case ScaledEncoding():
            return {word: gate.factor * weight for word, weight in _terms(gate.inner).items()}
        case SumEncoding():
            return _summed(pair for term in gate.terms for pair in _terms(term).items())
        case ProductEncoding():
            scale, factors = factored(gate)
            return functools.reduce(_product, _shortened(factors), {(): scale})
        case TensorEncoding():
            high, low = _shortened([gate.high, gate.low])
            pairs = itertools.product(high.items(), low.items())
            return _summed((_kron(u, v, gate.low.shape), a * b) for (u, a), (v, b) in pairs)
        case BlockMatrixEncoding():
            return {
                (_Named((row, column, word), (column, row, _reversed(word))),): weight
                for (row, column), block in gate.blocks_by_corner.items()
                for word, weight in _terms(block).items()
            }
        case QSVTGate() if gate.degree % 2 == 0:
            return {(_Named(name, name),): 1}
        case QSVTGate() if (phase := phase_of_encoded(gate.encoding)) is not None:
            return {(_Named(name, name),): phase}
        case MatrixEncoding(matrix=PauliMatrix(operator=operator)):
            strings = map(_pauli, map(_mask, operator.paulis.x), map(_mask, operator.paulis.z))
            return dict(zip(strings, operator.coeffs.tolist(), strict=True))
        case MatrixEncoding(matrix=GridMatrix() as matrix):
            grid = (matrix.grid, matrix.stored_grid) if matrix.is_prototype else ()
            return _of_entries(matrix.entries, grid) | {(): matrix.identity}
        case MatrixEncoding(matrix=IdentityMatrix()):
            return {(): 1}
    return {(_Named(name, name if gate._is_hermitian else ("adjoint", name)),): gate.alpha}


def _of_entries(entries: Sparse, grid: Hashable) -> _Terms:
    """Return a matrix as one letter, named by a hash so that equal and adjoint matrices match."""

    def name(matrix: Sparse) -> Hashable:
        rows = sp.csr_array(matrix).sorted_indices()
        arrays = rows.indptr.astype(int), rows.indices.astype(int), rows.data + 0j
        return grid, rows.shape, hashlib.sha256(b"".join(a.tobytes() for a in arrays)).digest()

    size = float(abs(entries).max())
    if entries.shape[0] == entries.shape[1] and (phase := hermitian_phase(entries)) is not None:
        return {(_Named(own := name(entries), own),): phase * size}
    return {(_Named(name(entries), name(entries.conj().T)),): size}


def _shortened(factors: Iterable[BlockEncodingGate]) -> list[_Terms]:
    """Return each factor's terms; as one letter each, if multiplying out would give too many."""
    sums = [_terms(factor) for factor in factors]
    if math.prod(map(len, sums)) <= _MAX_WORDS:
        return sums
    letters: list[_Terms] = []
    for terms in sums:
        name, phase = frozenset(terms.items()), _phase_of_terms(terms)
        letter = _Named(name, name if phase else frozenset(_adjoint(terms).items()))
        letters.append({(letter,): (phase or 1) * math.fsum(map(abs, terms.values()))})
    return letters


def _summed(pairs: Iterable[tuple[_Word, complex]]) -> _Terms:
    terms: _Terms = defaultdict(complex)
    for word, weight in pairs:
        terms[word] += weight
    return {word: weight for word, weight in terms.items() if weight}


def _product(left: _Terms, right: _Terms) -> _Terms:
    pairs = itertools.product(left.items(), right.items())
    joined = ((*_joined(u, v), a * b) for (u, a), (v, b) in pairs)
    return _summed((word, phase * weight) for word, phase, weight in joined)


def _joined(left: _Word, right: _Word) -> tuple[_Word, complex]:
    """Return a product of words, and its phase. Adjacent Pauli or Kronecker letters merge."""
    match left[-1:] + right[:1]:
        case _Pauli() as a, _Pauli() as b:
            x, z = a.x ^ b.x, a.z ^ b.z
            turns = sum((u & v).bit_count() for u, v in ((a.x, a.z), (b.x, b.z)))
            turns += 2 * (a.z & b.x).bit_count() - (x & z).bit_count()
            return left[:-1] + _pauli(x, z) + right[1:], (1, 1j, -1, -1j)[turns % 4]
        case _Kron() as a, _Kron() as b if a.low_shape[1] == b.low_shape[0]:
            (high, first), (low, second) = _joined(a.high, b.high), _joined(a.low, b.low)
            letter = _kron(high, low, (a.low_shape[0], b.low_shape[1]))
            return left[:-1] + letter + right[1:], first * second
    return left + right, 1


def _pauli(x: int, z: int) -> _Word:
    return (_Pauli(x, z),) if x or z else ()


def _mask(bits: Array) -> int:
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


def _kron(high: _Word, low: _Word, low_shape: tuple[int, int]) -> _Word:
    match high or (_Pauli(0, 0),), low or (_Pauli(0, 0),):
        case [_Pauli() as a], [_Pauli() as b] if low_shape[0].bit_count() == 1:
            return _pauli(a.x * low_shape[0] + b.x, a.z * low_shape[0] + b.z)
    return (_Kron(high, low, low_shape),)


def _reversed(word: _Word) -> _Word:
    """Return the adjoint of a word."""
    letters = []
    for letter in reversed(word):
        if isinstance(letter, _Named):
            letter = _Named(letter.adjoint_name, letter.name)
        elif isinstance(letter, _Kron):
            letter = _Kron(_reversed(letter.high), _reversed(letter.low), letter.low_shape[::-1])
        letters.append(letter)
    return tuple(letters)


def _adjoint(terms: _Terms) -> _Terms:
    return {_reversed(word): weight.conjugate() for word, weight in terms.items()}


def _phase_of_terms(terms: _Terms) -> complex | None:
    weights = np.array([*terms.values(), 0j])
    mirrored = np.array([*(terms.get(_reversed(word), 0) for word in terms), 0j])
    size = abs(weights).sum() or 1
    phase = _root_phase(complex((weights / size) @ (mirrored / size)))
    misfit = abs(weights / phase - (mirrored / phase).conj()).sum()
    return phase if misfit <= _ROUNDING * size else None


def _root_phase(square: complex) -> complex:
    phase = complex(np.round(cmath.sqrt(square / abs(square)), 15)) if square else 1 + 0j
    return phase if phase.imag else phase.real
