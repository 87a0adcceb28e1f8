"""Finds the gates of a circuit that need no control when the whole is controlled.

Where the control is off, only the uncontrolled gates act. So any gates that multiply to the
identity, the *frames*, may go without: V and V† in ``V† W V``, the Fourier transforms of an adder,
or the CX gates of a multiplexed rotation. They are found as pairs of a gate and its inverse. Such
pairs cancel from the inside out, provided that any two of them which interleave also commute.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from .actions import Action

# Shorter mirror images arise by chance, and would get in the way of pairs of wider gates.
_SHORTEST_MIRROR = 4
_PARTNERS_TRIED = 3


def find_frames(actions: Sequence[Action]) -> list[bool]:
    """Mark actions that multiply to the identity: long mirror images first, then wide gates."""
    pairs = _Pairs(actions)
    for length, forwards, backwards in reversed(_windows(actions)):
        if length >= _SHORTEST_MIRROR:
            pairs.add_mirrors(length, forwards, backwards)
    by_width: dict[int, list[int]] = defaultdict(list)
    for place, action in enumerate(actions):
        by_width[action.support.bit_count()].append(place)
    for width in sorted(by_width, reverse=True):
        pairs.add_nearest(by_width[width])
    return [bool(partner >= 0) for partner in pairs.partners]


def _windows(actions: Sequence[Action]) -> list[tuple[int, list[int], list[int]]]:
    """Number the windows of 1, 2, 4, ... actions and their inverses, so that equal ones agree."""
    numbers: dict[Hashable, int] = {}

    def number(key: Hashable) -> int:
        return numbers.setdefault(key, len(numbers))

    forwards = [number(action.key) for action in actions]
    backwards = [number(action.inverse_key) for action in actions]
    windows, length = [], 1
    while 2 * length <= len(actions) and not set(forwards).isdisjoint(backwards):
        windows.append((length, forwards, backwards))
        forwards = list(map(number, zip(forwards, forwards[length:], strict=False)))
        backwards = list(map(number, zip(backwards[length:], backwards, strict=False)))
        length *= 2
    return windows


class _Pairs:
    """A growing set of pairs that cancel. ``partners`` is -1 for an action that is in none."""

    def __init__(self, actions: Sequence[Action]) -> None:
        self._actions = actions
        self.partners = np.full(len(actions), -1)

    def add_mirrors(self, length: int, forwards: list[int], backwards: list[int]) -> None:
        """Pair each window with its nearest inverse before it, and go on outwards from there."""
        ends: dict[int, int] = {}
        for start in range(length, len(forwards)):
            if self.partners[start - 1] < 0:
                ends[backwards[start - length]] = start - 1
            first, second = ends.get(forwards[start], -1), start
            while first >= 0 and second < len(self._actions) and self._add(first, second):
                first, second = first - 1, second + 1

    def add_nearest(self, places: list[int]) -> None:
        """Pair single actions with the nearest inverse that fits."""
        waiting: dict[Hashable, list[int]] = defaultdict(list)
        for second in places:
            if self.partners[second] >= 0:
                continue
            earlier = waiting[self._actions[second].key]
            for first in reversed(earlier[-_PARTNERS_TRIED:]):
                if self._add(first, second):
                    earlier.remove(first)
                    break
            else:
                waiting[self._actions[second].inverse_key].append(second)

    def _add(self, first: int, second: int) -> bool:
        action, partners = self._actions[first], self.partners
        if max(partners[first], partners[second]) >= 0:
            return False
        if action.inverse_key != self._actions[second].key:
            return False
        between = partners[first + 1 : second]
        interleaved = between[(between >= 0) & ((between < first) | (between > second))]
        if not all(action.commutes(self._actions[place]) for place in interleaved):
            return False
        partners[first], partners[second] = second, first
        return True
