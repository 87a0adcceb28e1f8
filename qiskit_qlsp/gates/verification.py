"""Checks an encoding against a matrix."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators.base import Matrix
from qiskit_qlsp.validation import Sparse, as_sparse, check_real

from .block_encoding import BlockEncodingGate, require_encoding
from .simulation import simulated_block
from .structured import require_bound


def check_encoding(
    encoding: BlockEncodingGate, matrix: ArrayLike | Sparse | Matrix, *, tol: float = 1e-9
) -> float:
    """Simulate an encoding's definition and compare ``alpha`` times its block with a matrix.

    Also checks that padding does not mix with the matrix, and that scratch returns to zero.

    Args:
        encoding: Any block encoding. Its matrix qubits, counted twice, and the other qubits that
            its definition uses may number 24 in all.
        matrix: The dense or sparse matrix that the gate should encode.
        tol: The largest error allowed in an entry, relative to ``alpha``.

    Returns:
        The largest error in an entry, relative to ``alpha``.

    Raises:
        QLSPError: If the encoding is wrong, naming the worst entry.

    Example:
        >>> from qiskit_qlsp import block_encode
        >>> A = [[2, -1], [0, 1j]]
        >>> check_encoding(block_encode(A), A) < 1e-12
        True
    """
    require_bound([require_encoding(encoding, "encoding")], "encoding")
    tol = check_real(tol, "tol", low=0)
    entries = matrix.to_sparse() if isinstance(matrix, Matrix) else as_sparse(matrix, "matrix")
    rows, columns = entries.shape
    if max(rows, columns) > 2**encoding.num_matrix_qubits:
        raise QLSPError(
            f"matrix has shape {entries.shape}, which does not fit the encoding's "
            f"{encoding.num_matrix_qubits} matrix qubits."
        )
    block = simulated_block(encoding.steps, encoding.num_matrix_qubits, encoding.scratch.start)
    found = encoding.alpha * block
    wanted = np.zeros_like(found)
    wanted[:rows, :columns] = entries.toarray()
    wanted[rows:, columns:] = found[rows:, columns:]
    errors = np.abs(found - wanted) / encoding.alpha
    row, column = np.unravel_index(errors.argmax(), errors.shape)
    if not errors[row, column] <= tol:
        raise QLSPError(
            f"The encoding gives {found[row, column]:.6g} at [{row}, {column}], where the matrix "
            f"has {wanted[row, column]:.6g}. Check alpha, the qubit order and the global phase."
        )
    return float(errors[row, column])
