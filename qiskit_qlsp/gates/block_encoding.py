"""The base of all block encodings."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Sized
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from qiskit.circuit import Gate, Operation, QuantumCircuit

from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.validation import check_integer, check_positive

from .repeats import unrolled
from .simulation import simulated_block
from .steps import Step
from .structured import StructuredGate, check_label, require_bound
from .user_circuits import unitary_steps

# The subclass that each of + * @ ^ builds. `__init_subclass__` registers them from `algebra`.
_OPERATORS: dict[str, Callable[..., BlockEncodingGate]] = {}


class EncodingOption(NamedTuple):
    """An encoding that was considered, with a quick guess of its two-qubit depth."""

    name: str
    alpha: float
    depth_guess: float


class BlockEncodingGate(StructuredGate):
    """A unitary U with ``(⟨0| ⊗ I) U (|0⟩ ⊗ I) = A / alpha``, global phase included.

    ``alpha`` is the subnormalisation. The qubits, least significant first, are matrix, flag and
    scratch; the last two are both ancillas::

                       ┌───┐
        matrix   |x⟩ ══╡   ╞══ A|x⟩ / alpha
        flags    |0⟩ ══╡ U ╞══ post-selected on zero
        scratch  |0⟩ ══╡   ╞══ returns to zero by itself
                       └───┘

    Rows and columns past the shape of A are padding, and never mix with A. Encodings combine as
    their matrices do: ``a + b``, ``a - b``, ``2j * a``, ``a @ b``, ``a ** 3``, ``a ^ b`` (the
    tensor product) and ``a.adjoint()``.

    In your own circuit, given here or as the right-hand side b, each ``StatePreparation``,
    ``Isometry`` or ``UCGate`` is simulated, and replaced by exact gates if Qiskit's synthesis is
    off by over 1e-10. A synthesis that cannot be checked gives a warning. Controlled and annotated
    gates are synthesised again from their base gates. ``initialize`` and ``reset`` may come first
    in a circuit that prepares a state, and nowhere else.

    See Gilyén, Su, Low and Wiebe, "Quantum singular value transformation and beyond"
    (arXiv:1806.01838).

    Args:
        circuit: U, as a unitary circuit or a gate. A transpiled circuit keeps its original qubit
            numbers, and other qubits that routing used become scratch. The parameters of U become
            parameters of this gate, and of every gate that is built from this one.
        alpha: The factor by which the block of U is smaller than A.
        num_matrix_qubits: How many of the first qubits of U index the matrix.
        num_scratch_qubits: How many of the last qubits of U are scratch. The rest are flags.
        shape: The shape of A, if it is smaller than the block.
        label: The name in drawings.

    Attributes:
        alpha: The subnormalisation.
        num_matrix_qubits: The number of qubits that index rows and columns.
        num_flag_qubits: The number of qubits that are post-selected on zero.
        num_scratch_qubits: The number of ancillas that start and end in zero, such as carries.
        comparison: The encodings among which this one was chosen, if any.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h(1), circuit.cx(1, 0), circuit.h(1)
        >>> gate = BlockEncodingGate(circuit, 2.0, num_matrix_qubits=1)
        >>> gate.to_sparse().toarray().round(9).tolist()
        [[1.0, 1.0], [1.0, 1.0]]
        >>> (gate @ gate + 3 * gate).alpha
        10.0
    """

    # Makes NumPy's scalars defer to __rmul__.
    __array_ufunc__ = None

    comparison: tuple[EncodingOption, ...] = ()
    # A tall matrix may keep part of its row index in flags; then only the listed flags are zero.
    _row_flags: tuple[int, ...] | None = None
    # Whether the gate is the reflection R(x) on its only flag, with x set by the matrix qubits.
    _is_signal = False
    # Whether the construction makes A Hermitian, whatever its parts are.
    _is_hermitian = False

    def __init__(
        self,
        circuit: QuantumCircuit | Gate,
        alpha: float = 1.0,
        *,
        num_matrix_qubits: int,
        num_scratch_qubits: int = 0,
        shape: tuple[int, int] | None = None,
        label: str | None = None,
    ) -> None:
        self._given_steps, width, borrowed = unitary_steps(circuit, "circuit", is_bound=False)
        bits = check_integer(num_matrix_qubits, "num_matrix_qubits", most=width)
        scratch = check_integer(
            num_scratch_qubits, "num_scratch_qubits", least=0, most=width - bits
        )
        shape = (2**bits, 2**bits) if shape is None else shape
        if not isinstance(shape, Sized) or len(shape) != 2:
            raise QLSPError(f"shape must be a pair of rows and columns, not {shape!r}.")
        if max(check_integer(length, "Each length in shape") for length in shape) > 2**bits:
            raise QLSPError(f"shape {shape} does not fit {bits} matrix qubits.")
        alpha, flags = check_positive(alpha, "alpha"), width - bits - scratch
        registers, gates = (bits, flags, scratch + borrowed), [s[0] for s in self._given_steps]
        self._declare(alpha, shape, *registers, label=check_label(label, "U_A"), holds=gates)

    def __init_subclass__(cls, operator: str | None = None, **options: object) -> None:
        """Register the subclass that an operator builds: ``class Sum(..., operator="+")``."""
        super().__init_subclass__(**options)
        if operator:
            _OPERATORS[operator] = cls

    def _declare(
        self,
        alpha: float,
        shape: tuple[int, int],
        num_matrix_qubits: int,
        num_flag_qubits: int,
        num_scratch_qubits: int,
        *,
        label: str | None,
        name: str = "block_encoding",
        holds: Iterable[Operation] = (),
    ) -> None:
        """Initialise a subclass, which has no circuit to pass to ``__init__``."""
        if not 0 <= alpha < np.inf:
            raise LimitError(
                "The encoding's alpha is too large for double precision. Scale it down."
            )
        width = num_matrix_qubits + num_flag_qubits
        super().__init__(name, width + num_scratch_qubits, label, holds)
        self.scratch = range(width, self.num_qubits)
        self.alpha = float(alpha)
        self._shape = (int(shape[0]), int(shape[1]))
        self.num_matrix_qubits = num_matrix_qubits
        self.num_flag_qubits = num_flag_qubits
        self.num_scratch_qubits = num_scratch_qubits

    def _build(self) -> Iterable[Step]:
        return self._given_steps

    def _entries(self) -> sp.csr_array:
        """Return A, ignoring ``is_adjoint``. The base class finds A by simulating the gate."""
        block = simulated_block(
            unrolled(self._forward_steps), self.num_matrix_qubits, self.scratch.start
        )
        return sp.csr_array(self.alpha * block[: self._shape[0], : self._shape[1]])

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of A."""
        return self._shape[::-1] if self.is_adjoint else self._shape

    def to_sparse(self) -> sp.csr_array:
        """Return the matrix A that this gate is meant to encode."""
        if "entries" not in self._memo:
            require_bound([self], "The encoding")
            # Simulate a bound gate: a subclass would ask its parts, which are still unbound.
            found = BlockEncodingGate._entries(self) if self.params else self._entries()
            self._memo["entries"] = sp.csr_array(found)
        entries = self._memo["entries"]
        return sp.csr_array(entries.conj().T if self.is_adjoint else entries, copy=True)

    def on(self, matrix: Iterable[int], first_flag: int, first_scratch: int) -> Step:
        """Return the gate as a step on the matrix qubits, with consecutive flags and scratch."""
        flags = range(first_flag, first_flag + self.num_flag_qubits)
        scratch = range(first_scratch, first_scratch + self.num_scratch_qubits)
        return Step(self, (*list(matrix)[: self.num_matrix_qubits], *flags, *scratch))

    @property
    def cost_beside_inverse(self) -> float:
        """The part of ``cost`` that does not cancel between the gate and its inverse."""
        return self.cost

    def adjoint(self) -> Self:
        """Return an encoding of ``A†``, which is the gate's inverse."""
        return self.inverse()

    def tensor(self, other: BlockEncodingGate) -> BlockEncodingGate:
        """Return an encoding of ``numpy.kron(A, B)``; the alphas multiply."""
        return self ^ require_encoding(other, "other")

    def _combine(self, operator: str, other: object) -> BlockEncodingGate:
        return _OPERATORS[operator]([self, require_encoding(other, f"Each side of {operator}")])

    def __xor__(self, other: BlockEncodingGate) -> BlockEncodingGate:
        return self._combine("^", other)

    def __matmul__(self, other: BlockEncodingGate) -> BlockEncodingGate:
        return self._combine("@", other)

    def __add__(self, other: BlockEncodingGate | int) -> BlockEncodingGate:
        # The built-in sum starts from zero.
        return self if isinstance(other, int) and other == 0 else self._combine("+", other)

    def __sub__(self, other: BlockEncodingGate) -> BlockEncodingGate:
        return self + -require_encoding(other, "Each side of -")

    def __mul__(self, factor: complex) -> BlockEncodingGate:
        return _OPERATORS["*"](self, _as_factor(factor))

    # Python calls these if the left side is no encoding. Only `number *` and `0 +` succeed.
    __radd__, __rsub__, __rmul__ = __add__, __sub__, __mul__
    __rmatmul__, __rxor__ = __matmul__, __xor__

    def __neg__(self) -> BlockEncodingGate:
        return self * -1

    def __truediv__(self, divisor: complex) -> BlockEncodingGate:
        divisor = _as_factor(divisor)
        return self * (1 / divisor if divisor else np.inf)

    def __pow__(self, exponent: int) -> BlockEncodingGate:
        count = check_integer(exponent, "The exponent (for the inverse, use encode_inverse)")
        return _OPERATORS["@"]([self] * count)


def _as_factor(factor: object) -> complex:
    if not isinstance(factor, numbers.Complex):
        raise QLSPError(
            f"An encoding's factor sets its alpha, so it must be a number, not a "
            f"{type(factor).__name__}. For a product use @, and for an inverse encode_inverse."
        )
    return complex(factor)


def require_encoding(value: object, name: str) -> BlockEncodingGate:
    """Return the value if it is a block encoding; else raise an error that calls it ``name``."""
    if not isinstance(value, BlockEncodingGate):
        raise QLSPError(
            f"{name} must be a BlockEncodingGate, not a {type(value).__name__}. Use "
            "block_encode(matrix), or BlockEncodingGate(circuit, alpha, num_matrix_qubits=...)."
        )
    return value
