"""Functions of a register that are constant on ranges, and their description by bit patterns."""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.validation import Array


@dataclass(frozen=True)
class Piecewise:
    """A function on a box of registers, constant on each product of ranges.

    Attributes:
        edges: For each axis, where its ranges start, and then its length, a power of two. The
            last axis is the least significant.
        values: The value on each product of ranges. NaN means that any value will do.
    """

    edges: tuple[Array, ...]
    values: Array

    @classmethod
    def from_table(cls, values: Array) -> Piecewise:
        """Return the function that has a range for every point."""
        return cls(tuple(np.arange(length + 1) for length in values.shape), values)

    @property
    def num_bits(self) -> int:
        """The width of all registers together."""
        return sum(qubits_for(edge[-1]) for edge in self.edges)

    def table(self) -> Array:
        """Return the value at every integer."""
        values = self.values
        for axis, edge in enumerate(self.edges):
            values = values.repeat(edge[1:] - edge[:-1], axis)
        return values.ravel()

    def compressed(self) -> Piecewise:
        """Join neighbouring ranges that hold the same values."""
        edges, values = [], self.values
        for axis, edge in enumerate(self.edges):
            slabs = values.swapaxes(0, axis).reshape(len(edge) - 1, -1)
            free = np.isnan(slabs)
            differs = (slabs[1:] != slabs[:-1]) > (free[1:] & free[:-1])
            is_kept = np.ones(len(edge), dtype=bool)
            is_kept[1:-1] = differs.any(axis=1)
            edges.append(edge[is_kept])
            values = values.compress(is_kept[:-1], axis)
        return Piecewise(tuple(edges), values)

    def cubes(self, axis_order: Sequence[int], budget: int) -> list[tuple[Cube, float]] | None:
        """Cover the nonzero values by disjoint cubes, or give up after ``budget`` bits are read.

        Bits are read from the top of each axis in turn; one that decides nothing is left free.
        """
        widths = [qubits_for(edge[-1]) for edge in self.edges]
        found: list[tuple[Cube, float]] = []
        pending = [(tuple(tuple(edge.tolist()) for edge in self.edges), self.values, Cube(0, 0))]
        while pending:
            edges, values, cube = pending.pop()
            least = np.fmin.reduce(values, None)
            if not least < np.fmax.reduce(values, None):  # One value, or none but NaN.
                if abs(least) > 0:
                    found.append((cube, float(least)))
                continue
            if (budget := budget - 1) < 0:
                return None
            axis = next(axis for axis in axis_order if len(edges[axis]) > 2)
            edge, lower, upper = _halves(edges[axis])
            edges = (*edges[:axis], edge, *edges[axis + 1 :])
            low, high = values.take(lower, axis), values.take(upper, axis)
            if np.count_nonzero(abs(low - high) > 0):
                bit = edge[-1] << sum(widths[axis + 1 :])
                pending.append((edges, high, Cube(cube.mask | bit, cube.pattern | bit)))
                pending.append((edges, low, Cube(cube.mask | bit, cube.pattern)))
            else:
                pending.append((edges, np.fmax(low, high), cube))
        return found


@functools.lru_cache(maxsize=64)
def _halves(edge: tuple[int, ...]) -> tuple[tuple[int, ...], Array, Array]:
    """Overlay the two halves of an axis.

    Returns:
        The edges of both halves together, and for each range between those edges the number of
        the old range that holds it in the lower half, and in the upper half.
    """
    half = edge[-1] // 2
    starts = sorted({start % half for start in edge})
    lower, upper = (
        np.array([bisect.bisect(edge, start + base) - 1 for start in starts]) for base in (0, half)
    )
    return (*starts, half), lower, upper


def commonest(values: Array) -> complex:
    """Return the commonest value that is not NaN, the largest among equals; NaN if none."""
    known, counts = np.unique(values[values == values], return_counts=True)
    tied: list[complex] = known[counts == counts.max(initial=0)].tolist()
    return max(tied, key=abs, default=math.nan)


def merged_edges(*edges: ArrayLike) -> Array:
    """Return the sorted union. On sorted parts this is quicker than ``np.union1d``'s hashing."""
    both = np.sort(np.concatenate(edges, axis=None), kind="stable")
    return np.asarray(both[np.append(True, both[1:] != both[:-1])])


def walsh_transform(values: Array) -> Array:
    """Return ``Σ_j (-1)^(k · j) values[j]`` for each k, where ``k · j`` counts the common bits."""
    flat = values.ravel()
    for _ in range(values.size.bit_length() - 1):
        flat = np.concatenate([flat[::2] + flat[1::2], flat[::2] - flat[1::2]])
    return flat.reshape(values.shape)
