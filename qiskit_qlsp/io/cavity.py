"""The binary files of Rolls-Royce's lid-driven cavity matrices (repository rolls-royce/qc-cfd).

A matrix is a flag byte of 1, its numbers of rows, columns and entries, and then its CSR values,
columns and row starts. A vector is its length and its values. All take 8 bytes, little-endian.
"""

from __future__ import annotations

import struct

import numpy as np
import scipy.sparse

from qiskit_qlsp.validation import Array, Sparse

from .limits import check_size

_HEADER = struct.Struct("<B3Q")


def is_cavity_matrix(data: bytes) -> bool:
    """Whether the data starts with the flag and three plausible sizes."""
    return len(data) >= _HEADER.size and data[0] == 1 and max(_HEADER.unpack_from(data)) < 2**40


def is_cavity_vector(data: bytes, suffix: str) -> bool:
    """Whether the data starts with its own length, or under the usual suffix with any length."""
    length = int.from_bytes(data[:8], "little")
    is_named = suffix in (".rhs", ".sol") and len(data) >= 8 and length < 2**32
    return is_named or (length > 0 and len(data) == 8 + 8 * length)


def parse_cavity_matrix(name: str, data: bytes) -> Sparse:
    """Return a CSR array, whose indices are still to be checked."""
    _, rows, columns, entries = _HEADER.unpack_from(data)
    check_size(name, (rows, columns), entries)
    words = _words(data, _HEADER.size, 2 * entries + rows + 1)
    values, indices, starts = np.split(words, [entries, 2 * entries])
    if starts[-1] != entries:
        raise ValueError("its rows do not hold all its entries")
    return scipy.sparse.csr_array((values.view("<f8"), indices, starts), shape=(rows, columns))


def parse_cavity_vector(name: str, data: bytes) -> Array:
    """Return the values that follow the length."""
    check_size(name, [length := int.from_bytes(data[:8], "little")])
    return _words(data, 8, length).view("<f8")


def _words(data: bytes, start: int, count: int) -> Array:
    if len(data) != start + 8 * count:
        raise ValueError(f"its sizes call for {start + 8 * count:,} bytes, not {len(data):,}")
    return np.frombuffer(data, "<i8", count, start).copy()
