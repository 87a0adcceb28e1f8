"""From an array that a user hands in to a structured matrix."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.validation import Sparse, as_sparse

from .base import Matrix
from .grid import GridMatrix, detect_grid

_SMALLEST_UNIT = 1e-304
_LARGE, _ROWS_PER_ENTRY = 2**18, 16


def refuse_nearly_empty(matrix: Sparse) -> None:
    """Refuse a huge sparse matrix whose rows or columns are almost all empty. Other types pass.

    Such a matrix costs nothing to state, while its analysis takes time and memory for every row.
    """
    size = max(matrix.shape) if scipy.sparse.issparse(matrix) else 0
    if size > _LARGE and size > _ROWS_PER_ENTRY * matrix.nnz:
        raise LimitError(
            f"A is nearly empty: it has shape {matrix.shape}, and entries in at most "
            f"{matrix.nnz:,} rows and columns. Past {_LARGE:,} of them, one in {_ROWS_PER_ENTRY} "
            "must hold an entry. Check its size, or remove the empty rows and columns."
        )


def as_matrix(matrix: Matrix | ArrayLike | Sparse, name: str = "A") -> Matrix:
    """Analyse an array, a nested list or a sparse matrix into structure."""
    if isinstance(matrix, Matrix):
        return matrix
    if hasattr(matrix, "rhs"):
        raise QLSPError(f"{name} is a whole system. Pass its .matrix as A and its .rhs as b.")
    entries = as_sparse(matrix, name)
    if entries.nnz == 0:
        raise QLSPError(f"{name} is a zero matrix. It needs at least one nonzero entry.")
    if np.abs(entries.data).max() < _SMALLEST_UNIT:
        raise QLSPError(
            f"Every entry of {name} is below {_SMALLEST_UNIT:g}, where doubles lose their digits. "
            "Change the units."
        )
    return GridMatrix(entries, detect_grid(entries))
