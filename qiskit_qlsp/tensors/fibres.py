"""Linear maps along one axis of values on a box, whether they are stored or held as a train."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.validation import Array

from .trains import Train


class Fibres(Protocol):
    """The values along one axis. Answers have the shape (slower, asked for, faster)."""

    def at(self, point: int) -> Array:
        """Return the values at one point."""

    def block_sums(self, low_bits: int) -> Array:
        """Return the sums over blocks of ``2**low_bits`` points."""

    def wave_sums(self, rates: Array, low_bits: int = 0) -> Array:
        """Return ``Σ_j exp(rate j) values[j]`` for each rate, with the low bits of j cleared."""


def along_axes(
    values: GridArray, points: Sequence[int], maps: Sequence[Callable[[Fibres], Array]]
) -> Array:
    """Apply a map to each axis of values on so many points, and return the array that is left."""

    def on_entries(entries: Array) -> Array:
        entries = entries.reshape(points)
        for axis, reduce in enumerate(maps):
            before, after = entries.shape[:axis], entries.shape[axis + 1 :]
            fibres = _StoredFibres(entries.reshape(int(np.prod(before)), points[axis], -1))
            entries = reduce(fibres).reshape(*before, -1, *after)
        return entries

    def on_train(train: Train) -> Array:
        cores, result = [core.T for core in reversed(train.cores)], np.ones(1)
        for count, reduce in zip(points, maps, strict=True):
            bits = max(qubits_for(count), 1)
            result = np.tensordot(result, reduce(_TrainFibres(cores[:bits], count)), 1)
            del cores[:bits]
        return result[..., 0]

    return values.either(on_entries, on_train)


class _StoredFibres:
    def __init__(self, values: Array) -> None:
        self._values = values

    def at(self, point: int) -> Array:
        return self._values[:, [point]]

    def block_sums(self, low_bits: int) -> Array:
        return np.add.reduceat(self._values, np.arange(0, self._values.shape[1], 2**low_bits), 1)

    def wave_sums(self, rates: Array, low_bits: int = 0) -> Array:
        points = np.arange(self._values.shape[1]) >> low_bits << low_bits
        return np.asarray(np.exp(np.outer(rates, points)) @ self._values)


class _TrainFibres:
    """Cores of shape (higher bond, 2, lower bond), the highest bit first."""

    def __init__(self, cores: Sequence[Array], points: int) -> None:
        self._cores, self._points = cores, points

    def at(self, point: int) -> Array:
        return self._weighted(np.eye(2)[[[point >> bit & 1] for bit in range(len(self._cores))]])

    def block_sums(self, low_bits: int) -> Array:
        sums = np.eye(len(self._cores[0]))[:, None]
        for bit, core in reversed(list(enumerate(reversed(self._cores)))):
            kept = core if bit >= low_bits else core.sum(axis=1, keepdims=True)
            sums = np.tensordot(sums, kept, 1).reshape(len(sums), -1, core.shape[2])
        return sums[:, : -(-self._points >> low_bits)]

    def wave_sums(self, rates: Array, low_bits: int = 0) -> Array:
        powers = np.exp(2.0 ** np.arange(len(self._cores))[:, None] * rates)
        powers[:low_bits] = 1
        return self._weighted(np.stack([np.ones_like(powers), powers], axis=-1))

    def _weighted(self, weights: Array) -> Array:
        """Contract with product vectors, given with shape (bit, vector, 2)."""
        sums = np.eye(len(self._cores[0]))[None]
        for core, weight in zip(self._cores, weights[::-1], strict=True):
            sums = sums @ np.tensordot(weight, core, (1, 1))
        return sums.transpose(1, 0, 2)
