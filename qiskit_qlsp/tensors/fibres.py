"""Linear maps along one axis of values on a box, whether they are stored or held as a train."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.validation import Array

from .arrays import GridArray
from .trains import Train


class Fibres:
    """The values along one axis, for every index of the axes before and after it.

    The values are a product of cores, one for each digit of the position, the highest first. A
    core has the shape (before, digit, after). A tensor train has a core for each bit, and a stored
    array is a single core. Every method returns the shape (before, results, after).
    """

    def __init__(self, cores: Sequence[Array], points: int) -> None:
        self._points = points
        radices = [core.shape[1] for core in cores]
        # Each core, with the distance between the positions that its digit tells apart.
        self._digits = [(core, math.prod(radices[k + 1 :])) for k, core in enumerate(cores)]

    def at(self, points: int | Array) -> Array:
        """Return the values at one point, or at several."""
        at = np.atleast_1d(points)
        factors = [
            core.swapaxes(0, 1)[at // stride % core.shape[1]] for core, stride in self._digits
        ]
        values: Array = functools.reduce(np.matmul, factors)
        return values.swapaxes(0, 1)

    def block_sums(self, low_bits: int) -> Array:
        """Return the sums over blocks of ``2**low_bits`` points."""
        sums, *lower = (
            np.add.reduceat(core, np.arange(0, core.shape[1], max(2**low_bits // stride, 1)), 1)
            for core, stride in self._digits
        )
        for core in lower:
            sums = np.tensordot(sums, core, 1).reshape(len(sums), -1, core.shape[2])
        return np.asarray(sums[:, : -(-self._points >> low_bits)])

    def wave_sums(self, rates: Array, low_bits: int = 0) -> Array:
        """Return ``Σ_j exp(rate j) values[j]`` for each rate, with the low bits of j cleared."""
        factors = []
        for core, stride in self._digits:
            positions = np.arange(core.shape[1]) * stride >> low_bits << low_bits
            # A product of two short tables takes far fewer exponentials than one long table.
            step = 1 << qubits_for(len(positions)) // 2
            high, low = (np.exp(np.outer(rates, p)) for p in (positions[::step], positions[:step]))
            waves = (high[:, :, None] * low[:, None]).reshape(len(rates), -1)
            factors.append((waves[:, : len(positions)] @ core).swapaxes(0, 1))
        sums: Array = functools.reduce(np.matmul, factors)
        return sums.swapaxes(0, 1)

    def condensed(self) -> Array:
        """Return few values for each fibre, with the same inner products among the fibres."""
        found = np.eye(len(self._digits[0][0]))[None]  # (value, before, bond)
        for core, _ in self._digits:
            longer = np.tensordot(found, core, 1).swapaxes(1, 2)
            flat = longer.reshape(-1, math.prod(longer.shape[2:]))
            found = np.asarray(np.linalg.qr(flat, "r")).reshape(-1, *longer.shape[2:])
        return found.swapaxes(0, 1)

    def sums_against(self, functions: Train, bits: int, low_bits: int) -> Array:
        """Return ``Σ_j functions[r, j >> low_bits] values[j]`` for each r; the values are a train.

        ``functions`` has ``bits`` bits of the position, and those of r above them.
        """
        others = [np.ones((1, 2, 1))] * low_bits + list(functions.cores[:bits])
        sums = np.eye(self._digits[-1][0].shape[2])[:, None]  # (bond, the functions' bond, after)
        for (own, _), other in zip(self._digits[::-1], others, strict=True):
            sums = np.tensordot(np.tensordot(own, sums, 1), other, ([1, 2], [1, 0])).swapaxes(1, 2)
        return np.asarray(functions.above(bits) @ sums)


def along_axes(
    values: GridArray, points: Sequence[int], maps: Sequence[Callable[[Fibres], Array]]
) -> Array:
    """Apply ``maps[a]`` along each axis a of values of shape ``points``, and return the array."""

    def on_entries(entries: Array) -> Array:
        entries = entries.reshape(points)
        for axis, reduce in enumerate(maps):
            before, after = entries.shape[:axis], entries.shape[axis + 1 :]
            fibres = Fibres([entries.reshape(math.prod(before), points[axis], -1)], points[axis])
            entries = reduce(fibres).reshape(*before, -1, *after)
        return entries

    def on_train(train: Train) -> Array:
        cores = [core.T for core in reversed(train.cores)]
        result = np.ones(1)
        for count, reduce in zip(points, maps, strict=True):
            bits = max(qubits_for(count), 1)
            result = np.tensordot(result, reduce(Fibres(cores[:bits], count)), 1)
            del cores[:bits]
        return result[..., 0]

    return values.either(on_entries, on_train)
