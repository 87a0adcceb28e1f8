"""From whatever a user holds to a block encoding, through the installed encoders."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeAlias

from numpy.typing import ArrayLike
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp
from stevedore import ExtensionManager

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate, require_encoding
from qiskit_qlsp.operators import Matrix
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.validation import Sparse, check_choice

from .dense import DenseEncoding
from .kronecker import with_products
from .pauli import PauliMatrix, pauli_encoding
from .sparse import cheapest, sparse_encoding

Encoder = Callable[[Matrix], BlockEncodingGate]
MatrixLike: TypeAlias = (
    ArrayLike | Sparse | Matrix | BlockEncodingGate | SparsePauliOp | Pauli | Operator
)
MAX_AUTO_DENSE_SIZE = 64
_extensions = functools.cache(ExtensionManager)


def block_encode(A: MatrixLike, method: str = "auto") -> BlockEncodingGate:
    """Return a gate whose top-left block is ``A / gate.alpha``.

    ``"sparse"`` compares these constructions, none of which is a dense unitary:

    - Diagonals, for stencils and bands: a linear combination of shifts that share one adder for
      each axis. Alpha is the sum of each diagonal's largest entry. Boundary rows that differ are
      added as corrections.
    - Partial permutations, for a few scattered entries.
    - Balanced partial permutations, for any pattern. Alpha is the spectral norm of ``|A|``.
    - A Pauli sum, for a ``SparsePauliOp`` or a matrix of few strings. Alpha is the sum of the
      coefficients' sizes.
    - A sum of Kronecker products, if the matrix is one of up to eight. The factors are encoded by
      the same method, and may be such sums again.

    ``"dense"`` has ``alpha = ‖A‖``, and ``"auto"`` tries it up to 64 rows and columns.

    Args:
        A: A NumPy array, nested list, SciPy sparse matrix or ``SparsePauliOp``, real or complex,
            of any shape.
        method: ``"sparse"`` for the best structured construction, ``"dense"`` for synthesis of a
            small matrix, ``"reference"`` for the paper's, or ``"auto"`` for the lowest alpha ×
            depth. ``gate.comparison`` lists what was compared. Other packages may add methods.

    Raises:
        QLSPError: If A is no finite, nonzero matrix, or is too large for the method.

    Example:
        >>> gate = block_encode([[2, -1], [-1, 2]], "sparse")
        >>> gate.alpha, gate.num_matrix_qubits
        (3.0, 1)
    """
    encoder = find_encoder(method, "method")
    if isinstance(A, BlockEncodingGate) and method == "auto":
        return A
    return require_encoding(encoder(to_matrix(A)), f"The result of the {method!r} encoder")


def to_matrix(A: MatrixLike) -> Matrix:
    """Analyse a matrix, or one of Qiskit's operators, into structure."""
    if isinstance(A, BlockEncodingGate):
        return as_matrix(A.to_sparse())
    if isinstance(A, QuantumCircuit | Gate):
        raise QLSPError(
            "A is a circuit. Say which of its qubits hold the matrix, with "
            "BlockEncodingGate(circuit, alpha, num_matrix_qubits=...)."
        )
    if isinstance(A, SparsePauliOp | Pauli):
        return PauliMatrix(SparsePauliOp(A))
    return as_matrix(A.data if isinstance(A, Operator) else A)


def find_encoder(name: str, argument: str) -> Encoder:
    """Return the encoder that an entry point of ``qiskit_qlsp.encodings`` names."""
    installed = _extensions("qiskit_qlsp.encodings")
    encoder: Encoder = installed[check_choice(name, argument, sorted(installed.names()))].plugin
    return encoder


def structured_encoding(matrix: Matrix) -> BlockEncodingGate:
    """The ``"sparse"`` encoder: a Pauli sum as it is, and any other matrix by its structure."""
    return with_products(matrix, _by_structure, as_query=True)


def auto_encoding(matrix: Matrix, *, as_query: bool = False) -> BlockEncodingGate:
    """The ``"auto"`` encoder: as ``"sparse"``, but a small matrix or factor may be ``"dense"``."""

    def plain(matrix: Matrix) -> BlockEncodingGate:
        options = [_by_structure(matrix)]
        if max(matrix.shape) <= MAX_AUTO_DENSE_SIZE:
            options.append(DenseEncoding(matrix))
        return cheapest(options, as_query=as_query)

    return with_products(matrix, plain, as_query=as_query)


def _by_structure(matrix: Matrix) -> BlockEncodingGate:
    return pauli_encoding(matrix) if isinstance(matrix, PauliMatrix) else sparse_encoding(matrix)
