"""Approximates a coefficient k on a grid of any size by angles θ with ``cos²(θ / 2) ∝ k``.

A rotation by θ then multiplies an amplitude by ``√k``. The angles are constant on boxes if k is,
and else a truncated Walsh series.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.tensors.survey import Boxes
from qiskit_qlsp.validation import Array

from .function_trains import train_of_function
from .piecewise import Piecewise, merged_edges, walsh_transform
from .trains import Train

MAX_LISTED_BITS = 22
MAX_TERMS = 2**15
_PROBES = {1: 2**16, 2: 2**9, 3: 2**6}
_FRESH_SAMPLES = 2**14
_MAX_RANGES = 32
# The arccosine has a kink at one, which would take many terms.
_HEADROOM = 1.1
_HADAMARD = np.array([[0.5, 0.5], [0.5, -0.5]])


class WalshSeries(NamedTuple):
    """The function ``Σ weights[t] (-1)^(masks[t] · j)``, with a mask for each term and axis."""

    masks: Array
    weights: Array

    def at(self, *indices: Array) -> Array:
        """Return the values at points."""
        total = np.zeros(indices[0].shape)
        for masks, weight in zip(self.masks, self.weights, strict=True):
            ones = sum(np.bitwise_count(j & mask) for j, mask in zip(indices, masks, strict=True))
            total += np.where(ones & 1, -weight, weight)
        return total


@dataclass(frozen=True)
class Coefficient:
    """The function ``largest · cos²(angles / 2)`` of an index on each axis.

    Attributes:
        bits: The bits of each axis.
        angles: Constant on boxes, or a short series.
        least: The least value that was seen.
        largest: A bound on the values.
        table: All values, if they can be listed.
    """

    bits: tuple[int, ...]
    angles: Piecewise | WalshSeries
    least: float
    largest: float
    table: Array | None = None

    @property
    def unread_bits(self) -> list[int]:
        """For each axis, how many of its lowest bits do not matter."""
        angles = self.angles
        marks = list(angles.masks.T if isinstance(angles, WalshSeries) else angles.edges)
        joined = (
            int(np.bitwise_or.reduce(each)) | 1 << bits
            for each, bits in zip(marks, self.bits, strict=True)
        )
        return [(each & -each).bit_length() - 1 for each in joined]


class Samples:
    """A function of an index on each axis, read everywhere if that is possible, else on probes.

    Args:
        f: Takes an array of indices for each axis.
        bits: The bits of each axis.
        breaks: For each axis, indices in or at the edge of narrow features.
        partitions: Returns surveys of the function, every box of which is then read.

    Attributes:
        values: The function on the product of each axis's probes.
        is_listed: Whether every index is a probe.
    """

    def __init__(
        self,
        f: Callable[..., Array],
        bits: Sequence[int],
        breaks: Sequence[Sequence[int]],
        partitions: Callable[[], Sequence[Boxes]] = tuple,
    ) -> None:
        self._f = f
        self._bits = tuple(bits)
        self._breaks = breaks
        self.is_listed = sum(bits) <= MAX_LISTED_BITS
        self._partitions = () if self.is_listed else partitions()
        self._probes = []
        for axis, (count, named) in enumerate(zip(bits, breaks, strict=True)):
            stride = 1 if self.is_listed else max(2**count // _PROBES[len(bits)], 1)
            near = np.add.outer(np.array([*named, 2**count], dtype=np.int64), [-8, 0, 8])
            spread = np.arange(0, 2**count, stride)
            middles = [np.unique((b.starts[axis] + b.stops[axis]) // 2) for b in self._partitions]
            few = (each[:: 1 + len(each) // _PROBES[len(bits)]] for each in middles)
            self._probes.append(merged_edges(spread, np.clip(near, 0, 2**count - 1), *few))
        self.values = self._on(self._probes)

    def coefficient(self, error: float, floor: float = 0.0) -> Coefficient:
        """Return the function, off by at most ``error · (value + floor)`` wherever it was read.

        Raises:
            LimitError: If it is neither constant on a few boxes nor smooth enough.
        """
        random = np.random.default_rng(0)
        fresh = [random.integers(2**count, size=_FRESH_SAMPLES) for count in self._bits]
        fresh = list(np.hstack([fresh, *(b.random_points(4, random) for b in self._partitions)]))
        if (boxes := self._boxes(fresh)) is not None:
            least, largest = float(boxes.values.min()), float(boxes.values.max())
            angles = Piecewise(boxes.edges, _angles(boxes.values, largest or 1.0))
            table = self.values if self.is_listed else None
            return Coefficient(self._bits, angles, least, largest, table)
        largest = _HEADROOM * float(self.values.max())
        series, table = self._series(fresh, largest, error, floor)
        least = float(self.values.min())
        least = max(least - error * (least + floor), 0)
        return Coefficient(self._bits, series, least, largest, table)

    def _on(self, lines: Sequence[Array]) -> Array:
        return self._f(*np.meshgrid(*lines, indexing="ij"))

    def _boxes(self, fresh: list[Array]) -> Piecewise | None:
        """Return the function as constants on a few boxes, if that fits at the ``fresh`` points."""
        edges = []
        for axis, count in enumerate(self._bits):
            if (jumps := self._jumps(axis)) is None:
                return None
            edges.append(np.array([0, *jumps, 2**count]))
        values = self._on([edge[:-1] for edge in edges])
        found = (np.searchsorted(e, j, "right") - 1 for e, j in zip(edges, fresh, strict=True))
        holds = np.array_equal(values[tuple(found)], self._f(*fresh))
        return Piecewise(tuple(edges), values) if holds else None

    def _jumps(self, axis: int) -> list[int] | None:
        """Bisect for the indices at which the function jumps along an axis; None if many."""
        probes = self._probes[axis]
        slabs = np.moveaxis(self.values, axis, 0).reshape(len(probes), -1)
        changes = np.flatnonzero((slabs[1:] != slabs[:-1]).any(axis=1))
        if len(changes) >= _MAX_RANGES:
            return None

        def slab(index: int) -> Array:
            lines = [*self._probes[:axis], np.array([index]), *self._probes[axis + 1 :]]
            return self._on(lines).ravel()

        jumps: list[int] = []
        for change in changes:
            low, below = int(probes[change]), slabs[change]
            while not np.array_equal(below, slabs[change + 1]):
                high = int(probes[change + 1])
                while high - low > 1:
                    middle = (low + high) // 2
                    if np.array_equal(slab(middle), below):
                        low = middle
                    else:
                        high = middle
                jumps.append(high)
                if len(jumps) >= _MAX_RANGES:
                    return None
                low, below = high, slab(high)
        return jumps

    def _series(
        self, fresh: list[Array], largest: float, error: float, floor: float
    ) -> tuple[WalshSeries, Array | None]:
        """Return a Walsh series of the angles and, if all values are listed, those that it gives.

        The threshold under which terms are dropped is halved until the values are close enough.
        """
        if self.is_listed:
            wanted = self.values
            spectrum = walsh_transform(_angles(wanted, largest)) / wanted.size
        else:
            corners = np.meshgrid(*([0, 2**count - 1] for count in self._bits))
            fresh = [np.append(j[::4], ends) for j, ends in zip(fresh, corners, strict=True)]
            wanted = self._f(*fresh)
            share = math.sqrt((self.values.min() + floor) / largest)
            train = train_of_function(
                lambda *at: _angles(self._f(*at), largest),
                self._bits,
                max(error * share / 100, 1e-13),
                breaks=self._breaks,
                partitions=lambda: self._partitions,
            )
            train = Train(_HADAMARD @ core for core in train.cores).canonical()
        for threshold in error * 0.5 ** np.arange(40):
            if self.is_listed:
                kept = abs(spectrum) >= threshold
                series = WalshSeries(np.argwhere(kept), spectrum[kept])
            else:
                series = _large_entries(train, self._bits, threshold)
            if len(series.weights) > MAX_TERMS:
                break
            angles = walsh_transform(spectrum * kept) if self.is_listed else series.at(*fresh)
            found = largest * np.cos(angles / 2) ** 2
            if np.all(abs(found - wanted) <= error * (wanted + floor)):
                return series, found if self.is_listed else None
        raise LimitError(f"it takes more than {MAX_TERMS:,} rotations at this tol")


def _angles(values: Array, largest: float) -> Array:
    return np.asarray(2 * np.arccos(np.sqrt(np.clip(values / largest, 0, 1))))


def _large_entries(train: Train, bits: Sequence[int], threshold: float) -> WalshSeries:
    """List the entries of a canonical train that reach a threshold, up to ``8 * MAX_TERMS``."""
    cores = reversed(train.cores)
    masks, rows = np.zeros((1, len(bits)), np.int64), np.ones((1, 1))
    for axis, count in enumerate(bits):
        for bit, core in zip(reversed(range(count)), cores, strict=False):
            rows = np.concatenate([rows @ core[:, 0].T, rows @ core[:, 1].T])
            masks = np.concatenate([masks, masks + ((np.arange(len(bits)) == axis) << bit)])
            # The lower cores are isometries, so a row's norm is that of all entries under it.
            kept = np.flatnonzero(np.linalg.norm(rows, axis=1) >= threshold)[: 8 * MAX_TERMS]
            rows, masks = rows[kept], masks[kept]
    return WalshSeries(masks, rows[:, 0])
