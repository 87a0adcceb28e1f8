"""Saves a CZ gate on each of two swaps by which the same qubits cross and cross back.

A swap together with a CZ gate takes two CZ gates, and a swap alone takes three. So two swaps of
the same qubits may each take an extra CZ gate along, if those cancel. They do if each qubit has an
axis that all the gates between them keep, as Z is kept on a control and X on a target.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.validation import Array

from .operations import Block, Op, swap, swap_with_cz

_ACCURACY = 1e-13


@dataclass
class _Axes:
    """The axes that one qubit's CZ gates act on, in turn.

    Attributes:
        product: The qubit's one-qubit gates so far, multiplied.
        starts: For each axis, that product at the first CZ gate on it.
        ends: For each axis, the number of CZ gates on the qubit up to the last one on it.
    """

    product: Array = field(default_factory=lambda: np.eye(2))
    starts: list[Array] = field(default_factory=lambda: [np.eye(2)])
    ends: list[int] = field(default_factory=lambda: [0])

    def add_cz(self) -> None:
        turn = self.product @ self.starts[-1].conj().T
        if min(abs(turn[0, 0]), abs(turn[0, 1])) < _ACCURACY:
            self.ends[-1] += 1
        else:
            self.starts.append(self.product)
            self.ends.append(self.ends[-1] + 1)


class _Moment(NamedTuple):
    """A qubit at the time of a swap."""

    axes: _Axes
    product: Array
    axis: int
    gates: int

    def frames(self) -> dict[tuple[int, int], Array]:
        """For the axis before, and the next if no CZ gate comes first: what turns Z to it."""
        has_next = self.axes.ends[self.axis] == self.gates and self.axis + 1 < len(self.axes.ends)
        return {
            (id(self.axes), axis): self.product @ self.axes.starts[axis].conj().T
            for axis in range(self.axis, self.axis + 1 + has_next)
        }


class Crossings:
    """Follows a routing as it is written out, and then shortens its swaps."""

    def __init__(self) -> None:
        self._axes: dict[int, _Axes] = defaultdict(_Axes)
        # By its place among the operations, each swap that no other gate on its pair adjoins.
        self._bare: dict[int, tuple[tuple[int, int], list[_Moment]]] = {}
        # For each site, the pair of its last two-qubit gate, and the place of that if it is a swap.
        self._latest: dict[int, tuple[set[int], int]] = {}

    def swap(self, sites: tuple[int, int], qubits: Sequence[int | None], place: int) -> None:
        """Note a swap of two sites, of which a clean one has no qubit."""
        if not self._joins_run(sites, place) and None not in qubits:
            axes = [self._axes[qubit] for qubit in qubits if qubit is not None]
            moments = [_Moment(one, one.product, len(one.ends) - 1, one.ends[-1]) for one in axes]
            self._bare[place] = sites, moments

    def apply(self, block: Block, sites: Sequence[int], middle: int | None) -> None:
        """Note a block on its sites, which a bridge may join through a site in the middle."""
        for op in block.ops:
            for qubit in op.qubits:
                if op.matrix is not None:
                    self._axes[qubit].product = op.matrix @ self._axes[qubit].product
                elif op.is_cz:
                    self._axes[qubit].add_cz()
                else:  # No axis is known to be kept.
                    self._axes[qubit] = _Axes()
        if middle is not None:
            self._joins_run((sites[0], middle), -1)
            self._joins_run((middle, sites[1]), -1)
        elif block.count:
            self._joins_run(sites, -1)

    def shorten(self, ops: list[Op]) -> None:
        """Replace the swaps that pair up."""
        waiting: dict[frozenset[tuple[int, int]], tuple[int, list[Array]]] = {}
        frames_at: dict[int, list[Array]] = {}
        latest: dict[tuple[int, int], int] = {}  # The last extra CZ gate on each axis.

        def fits(axes: frozenset[tuple[int, int]], start: int) -> bool:
            """On one qubit, the extra CZ gates on an axis must all precede those on the next."""
            return all(
                latest.get((qubit, axis - 1), -1) < start and (qubit, axis + 1) not in latest
                for qubit, axis in axes
            )

        for place, (_, moments) in self._bare.items():
            for pair in itertools.product(*(moment.frames().items() for moment in moments)):
                key, frames = frozenset(axis for axis, _ in pair), [frame for _, frame in pair]
                start = waiting[key][0] if key in waiting else None
                if start is not None and start not in frames_at and fits(key, start):
                    frames_at.update([waiting[key], (place, frames)])
                    latest.update(dict.fromkeys(key, place))
                    break
                waiting[key] = place, frames
        for place, frames in sorted(frames_at.items(), reverse=True):
            sites = self._bare[place][0]
            before = [
                Op((site,), frame.conj().T) for site, frame in zip(sites, frames, strict=True)
            ]
            after = [Op((site,), frame) for site, frame in zip(sites[::-1], frames, strict=True)]
            ops[place : place + len(swap(*sites))] = [*before, *swap_with_cz(*sites), *after]

    def _joins_run(self, sites: Sequence[int], place: int) -> bool:
        """Whether the last gate on both sites was on this pair. A swap there is no longer bare."""
        first, second = (self._latest.get(site) for site in sites)
        self._latest.update(dict.fromkeys(sites, (set(sites), place)))
        if first is None or first != second or first[0] != set(sites):
            return False
        self._bare.pop(first[1], None)
        return True
