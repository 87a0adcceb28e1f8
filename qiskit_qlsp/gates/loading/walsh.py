"""Tables of angles as sums of few parities. NaN marks an entry whose value is free."""

from __future__ import annotations

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.tensors.piecewise import walsh_transform
from qiskit_qlsp.validation import Array

NEGLIGIBLE = 2e-15
# Free entries of larger tables are set to zero: the search takes a call per term.
_MAX_SEARCHED = 2**9


def reduce_support(table: Array) -> tuple[Array, list[int]]:
    """Drop the bits that the table need not depend on; return it with the bits that remain."""
    kept = []
    for bit in reversed(range(qubits_for(len(table)))):
        halves = table.reshape(-1, 2, 2**bit)
        low, high = halves[:, 0], halves[:, 1]
        if np.count_nonzero(abs(low - high) > NEGLIGIBLE):
            kept.append(bit)
        else:
            table = np.where(np.isnan(low), high, low).ravel()
    return table, kept[::-1]


def complete(table: Array) -> Array:
    """Choose the free entries so that few parities are needed: at most one per fixed entry."""
    free = np.isnan(table)
    if not free.any():
        return table
    fixed = table[~free]
    if len(fixed) == 0 or np.ptp(fixed) <= NEGLIGIBLE:
        return np.full(len(table), fixed[0] if len(fixed) else 0.0)
    if len(table) > _MAX_SEARCHED:
        return np.where(free, 0.0, table)
    low, high = table.reshape(2, -1)
    difference = complete((low - high) / 2)
    mean = complete(np.where(np.isnan(low), high + difference, low - difference))
    return np.concatenate([mean + difference, mean - difference])


def parity_terms(table: Array) -> tuple[Array, Array]:
    """Return masks and coefficients with ``table[x] = Σ coefficient (-1)^(mask·x)``.

    The masks come in reversed Gray order, so neighbours differ little and the last is nearest zero.
    """
    coefficients = walsh_transform(table.astype(float)) / len(table)
    ranks = np.arange(len(table))[::-1]
    masks = ranks ^ (ranks >> 1)
    masks = masks[np.abs(coefficients[masks]) > NEGLIGIBLE]
    return masks, coefficients[masks]
