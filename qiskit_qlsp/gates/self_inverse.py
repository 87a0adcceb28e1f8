"""An encoding of a Hermitian matrix as a gate that is its own inverse."""

from __future__ import annotations

import cmath
from collections.abc import Iterable, Sequence

import scipy.sparse as sp
from qiskit.circuit.library import GlobalPhaseGate, HGate, SwapGate, XGate

from .algebra.product import ProductEncoding
from .algebra.scaled import ScaledEncoding
from .algebra.sum import SumEncoding
from .algebra.tensor import TensorEncoding
from .arithmetic.select_step import carry_qubits
from .block_encoding import BlockEncodingGate
from .encodings.banded import BandedEncoding
from .encodings.dense import DenseEncoding, reflection_steps
from .encodings.kronecker import ComposedEncoding
from .encodings.mirrored import mirrored_steps
from .encodings.pauli import PauliMatrix, self_inverse_pauli_steps
from .encodings.stored import MatrixEncoding
from .simulation import MAX_MATRIX_QUBITS
from .steps import Step, conjugated
from .structured import UnderControlGate
from .symmetry import are_adjoints, factored, phase_of_encoded, require_hermitian

_ROUNDING = 1e-12


def encode_self_inverse(
    encoding: BlockEncodingGate, *, hermitian: bool | None = None
) -> BlockEncodingGate:
    """Return an encoding V of the same Hermitian A, with the same alpha and ``V² = I``.

    V costs about as much as the given U if that is a Pauli sum, a dense encoding, a stencil or
    self-inverse already, or a sum, a multiple, a tensor product or a sandwich ``B† A B`` of those.
    Any other U takes one more flag, which chooses between U and U†.

    Source: Low and Chuang, "Hamiltonian simulation by qubitization" (arXiv:1610.06546).

    Args:
        encoding: An encoding of a Hermitian matrix.
        hermitian: Set it to True for your own circuit if too wide to simulate, or not yet bound.

    Raises:
        QLSPError: If A is not Hermitian.

    Example:
        >>> import numpy as np
        >>> from qiskit_qlsp import block_encode
        >>> V = encode_self_inverse(block_encode([[2, -1], [-1, 2]], "sparse")).to_matrix()
        >>> np.allclose(V @ V, np.eye(len(V)))
        True
    """
    require_hermitian(encoding, hermitian, "A self-inverse encoding")
    return _hermitian_part(encoding, 1, is_whole=True)


class _SelfInverse(BlockEncodingGate):
    """The Hermitian part of ``phase · A``, as steps that undo themselves, with the alpha of A."""

    _is_hermitian = True

    def __init__(
        self, source: BlockEncodingGate, phase: complex, steps: Sequence[Step], flags: int
    ) -> None:
        self._source, self._phase, self._given_steps = source, phase, list(steps)
        bits = source.num_matrix_qubits
        width = max([bits + flags, *(qubit + 1 for step in steps for qubit in step.qubits)])
        scratch = max(width - bits - flags, carry_qubits(steps))
        self._declare(source.alpha, source.shape, bits, flags, scratch, label="V_A", holds=[source])

    @classmethod
    def of(cls, source: BlockEncodingGate, phase: complex, gate: BlockEncodingGate) -> _SelfInverse:
        """Take a gate that is self-inverse, and encodes that part."""
        return cls(source, phase, [Step(gate, tuple(range(gate.num_qubits)))], gate.num_flag_qubits)

    def _entries(self) -> sp.csr_array:
        half = self._phase / 2 * self._source.to_sparse()
        entries = half + half.conj().T
        return entries if entries.data.imag.any() else entries.real


def _hermitian_part(
    gate: BlockEncodingGate, phase: complex, *, is_whole: bool = False
) -> BlockEncodingGate:
    """Encode ``(phase · A + (phase · A)†) / 2``; with ``is_whole``, that is ``phase · A``."""
    if gate.is_adjoint:
        return _hermitian_part(gate.inverse(), phase.conjugate(), is_whole=is_whole)
    own = phase_of_encoded(gate)
    is_whole = is_whole or (own is not None and abs((own * phase).imag) < _ROUNDING)
    if is_whole and abs(phase.imag) < _ROUNDING and _is_self_inverse(gate):
        return gate if phase.real > 0 else _SelfInverse.of(gate, phase, -gate)
    options = [] if gate._bindings else [*_by_construction(gate, phase, is_whole)]
    return min([*options, _by_control(gate, phase)], key=lambda option: option.cost)


def _is_self_inverse(gate: BlockEncodingGate) -> bool:
    """Whether the encoding of a Hermitian matrix is known to be Hermitian itself."""
    is_all_block = not gate.num_flag_qubits and gate.shape[0] == 2**gate.num_matrix_qubits
    if is_all_block or isinstance(gate, _SelfInverse):
        return True
    is_readable = gate.num_qubits < MAX_MATRIX_QUBITS and not gate.is_parameterized()
    if type(gate) is not BlockEncodingGate or not is_readable:
        return False
    unitary = gate.to_matrix()[: 2**gate.scratch.start, : 2**gate.scratch.start]
    return bool(abs(unitary - unitary.conj().T).max() < _ROUNDING)


def _by_construction(
    gate: BlockEncodingGate, phase: complex, is_whole: bool
) -> Iterable[BlockEncodingGate]:
    """Yield the form that the gate's own construction has, if it has one."""
    match gate:
        case ScaledEncoding(inner=inner, factor=factor):
            part = _hermitian_part(inner, phase * factor / abs(factor), is_whole=is_whole)
            yield _SelfInverse.of(gate, phase, part * abs(factor))
        case SumEncoding():
            yield _SelfInverse.of(gate, phase, SumEncoding([*_summands(gate.terms, phase)]))
        case TensorEncoding(high=high, low=low) if own := phase_of_encoded(high):
            parts = _hermitian_part(high, 1 / own), _hermitian_part(low, phase * own)
            yield _SelfInverse.of(gate, phase, TensorEncoding(parts))
        case ComposedEncoding(inner=inner) if inner.num_matrix_qubits == gate.num_matrix_qubits:
            yield _SelfInverse.of(gate, phase, _hermitian_part(inner, phase, is_whole=is_whole))
        case ProductEncoding():
            yield from _sandwich(gate, phase)
        case DenseEncoding() if is_whole:
            steps = reflection_steps(phase * gate.to_sparse().toarray() / gate.alpha)
            yield _SelfInverse(gate, phase, steps, 1)
        case MatrixEncoding(matrix=PauliMatrix(operator=operator)) if is_whole:
            steps = self_inverse_pauli_steps(operator * phase)
            yield _SelfInverse(gate, phase, steps, gate.num_flag_qubits)
        case BandedEncoding(shifts=shifts) if is_whole and shifts:
            if found := mirrored_steps(shifts._replace(values=phase * shifts.values)):
                yield _SelfInverse(gate, phase, *found)


def _summands(terms: Sequence[BlockEncodingGate], phase: complex) -> Iterable[BlockEncodingGate]:
    """Yield the Hermitian part of each term. A term and its adjoint have the same one."""
    left = list(terms)
    while left:
        term = left.pop(0)
        is_twin = [
            other.alpha == term.alpha and not phase.imag and are_adjoints(term, other)
            for other in left
        ]
        left = [other for other, twin in zip(left, is_twin, strict=True) if not twin]
        yield _hermitian_part(term, phase) * (1 + sum(is_twin))


def _sandwich(gate: ProductEncoding, phase: complex) -> Iterable[BlockEncodingGate]:
    """Yield the form of ``B† A B``. A swap gives B† fresh flags, and leaves B† the inverse of B."""
    scale, factors = factored(gate)
    half, bits = len(factors) // 2, gate.num_matrix_qubits
    pairs = list(zip(factors[:half], factors[::-1], strict=False))
    if not half or not all(a.alpha == b.alpha and are_adjoints(a, b) for a, b in pairs):
        return
    outer, turn = ProductEncoding(factors[-half:]), phase * scale / abs(scale)
    middle = [_hermitian_part(factors[half], turn)] if len(factors) % 2 else []
    if not middle and abs(turn.imag) > _ROUNDING:
        return
    count = outer.num_flag_qubits
    flags = 2 * count + sum(each.num_flag_qubits for each in middle)
    steps = [Step(SwapGate(), (flag, flag + count)) for flag in range(bits, bits + count)]
    steps += [each.on(range(bits), bits + 2 * count, bits + flags) for each in middle]
    steps += [] if middle else _turned(turn)
    frame = [outer.on(range(bits), bits, bits + flags)]
    yield _SelfInverse(gate, phase, conjugated(frame, steps), flags)


def _by_control(gate: BlockEncodingGate, phase: complex) -> BlockEncodingGate:
    """``|0⟩⟨1| ⊗ U + |1⟩⟨0| ⊗ U†`` between Hadamard gates on one more flag."""
    flag, turned = gate.scratch.start, gate if phase == 1 else gate * phase
    query = turned.on(range(gate.num_matrix_qubits), gate.num_matrix_qubits, flag + 1)
    frame = [Step(HGate(), (flag,)), Step(UnderControlGate(turned), (flag, *query.qubits))]
    steps = conjugated(frame, [Step(XGate(), (flag,))])
    return _SelfInverse(gate, phase, steps, gate.num_flag_qubits + 1)


def _turned(phase: complex) -> list[Step]:
    return [] if phase.real > 0 else [Step(GlobalPhaseGate(cmath.phase(phase)), ())]
