"""Integers as basis states: their bits, and the sets of integers that share some bits."""

from __future__ import annotations

from typing import NamedTuple


class Cube(NamedTuple):
    """The integers ``i`` with ``i & mask == pattern``."""

    mask: int
    pattern: int


def qubits_for(size: int) -> int:
    """Return the number of qubits that index ``size`` items."""
    return (int(size) - 1).bit_length()


def set_bits(mask: int) -> list[int]:
    """Return the positions of the ones in an integer, lowest first."""
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def cubes_below(stop: int, bits: int) -> list[Cube]:
    """Return disjoint cubes that together hold the ``bits``-bit integers below ``stop``."""
    return [Cube(2**bits - 2**bit, stop >> bit + 1 << bit + 1) for bit in set_bits(stop)]
