"""Scalings and orders of a square matrix that may make it cheaper to invert."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from qiskit_qlsp.validation import Array

_SWEEPS = 20


def equilibrations(entries: sp.csr_array) -> dict[str, tuple[Array, Array]]:
    """Return pairs of row and column factors that even out the entries, by their description.

    A pair is left out unless its factors differ enough to change the condition number.
    """
    unit = np.abs(entries.data).max()
    sizes = abs(entries) / unit
    transposed = sizes.T
    by_rows = 1 / sizes.sum(axis=1)
    rows, columns = np.ones(len(by_rows)), np.ones(len(by_rows))
    for _ in range(_SWEEPS):  # Ruiz's iteration in the 1-norm.
        row_sums, column_sums = rows * (sizes @ columns), columns * (transposed @ rows)
        rows, columns = rows / np.sqrt(row_sums), columns / np.sqrt(column_sums)
    options = {
        "rows scaled": (by_rows / unit, np.ones(len(by_rows))),
        "rows and columns scaled": (rows / unit, columns),
    }
    return {name: pair for name, pair in options.items() if spread(pair[0]) * spread(pair[1]) > 3}


def rescaled(entries: sp.csr_array, rows: Array, columns: Array | None = None) -> sp.csr_array:
    """Return ``diag(rows) @ entries @ diag(columns)``."""
    values = np.repeat(rows, np.diff(entries.indptr)) * entries.data
    if columns is not None:
        values = values * columns[entries.indices]
    scaled = sp.csr_array((values, entries.indices.copy(), entries.indptr.copy()), entries.shape)
    scaled.eliminate_zeros()
    return scaled


def spread(factors: Array) -> float:
    """Return the condition number of a diagonal matrix."""
    return float(np.abs(factors).max() / np.abs(factors).min())


def banded_order(entries: sp.csr_array) -> Array | None:
    """Return the reverse Cuthill–McKee order, if it halves the number of diagonals."""
    listed = entries.tocoo()
    before = len(np.unique(listed.row - listed.col))
    if before < 6:
        return None
    order = csgraph.reverse_cuthill_mckee(sp.csr_array(abs(entries) + abs(entries).T), True)
    place = np.argsort(order)
    after = len(np.unique(place[listed.row] - place[listed.col]))
    return np.asarray(order) if 2 * after <= before else None
