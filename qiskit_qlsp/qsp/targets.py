"""A function on intervals that a polynomial is to follow, and where that function is rough."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qiskit_qlsp.validation import Array, Floats

SAMPLES = 2**16
"""How many points of [-1, 1], evenly spaced in arccos x, a function is inspected at."""

_ROUGH_POINTS, _ZOOMS, _LEAST_SAMPLES = 16, 28, 65


@dataclass(frozen=True, eq=False)
class Target:
    """A function that is to be met within an error, on disjoint intervals of [-1, 1].

    Attributes:
        function: Takes an array. Outside the intervals it may give anything, such as NaN.
        intervals: Their ends, in ascending order, with the shape (count, 2).
        error: The error allowed.
        is_relative: Whether that is relative to the function's value at each point.
    """

    function: Callable[[Floats], Array]
    intervals: Floats
    error: float
    is_relative: bool = False

    @property
    def is_one_sided(self) -> bool:
        """Whether all intervals lie on one side of zero."""
        return bool(self.intervals[0, 0] * self.intervals[-1, 1] > 0)

    def holds(self, x: Floats) -> Array:
        """Return which points lie in an interval."""
        at = np.searchsorted(self.intervals[:, 0], x, "right") - 1
        return np.asarray((at >= 0) & (x <= self.intervals[at, 1]))

    @cached_property
    def samples(self) -> list[tuple[Floats, Array]]:
        """The points of each interval at which the function is inspected, and its values there."""
        found = []
        for (low, high), ends in zip(self.intervals, np.arccos(self.intervals), strict=True):
            count = _LEAST_SAMPLES + int(SAMPLES * (ends[0] - ends[1]) / np.pi)
            x = np.array(
                [low, *np.cos(np.linspace(ends[0], ends[1], count)[1:-1]).clip(low, high), high]
            )
            found.append((x, self.function(x)))
        return found

    @cached_property
    def largest(self) -> float:
        """The largest size among the samples; NaN if one of them is."""
        return float(np.max([abs(values).max() for _, values in self.samples]))

    @cached_property
    def roughest(self) -> tuple[Floats, Floats]:
        """The points where the function bends most, and by how much it jumps at each.

        Each is found by zooming in on the largest second difference, down to rounding. So a kink
        has no jump, and a pole a huge one. Where the function is not finite, the jump is infinite.
        """
        brackets, bends = [], []
        for x, values in self.samples:
            bend = _bends(values)
            is_top = (bend >= np.append(0, bend[:-1])) & (bend > np.append(bend[1:], 0))
            at = np.flatnonzero(is_top & (bend > self.error / 100))
            brackets.append(np.column_stack([x[at], x[at + 2]]))
            bends.append(bend[at])
        ends = np.concatenate(brackets)[np.argsort(-np.concatenate(bends))[:_ROUGH_POINTS]]
        rows, jumps = np.arange(len(ends))[:, None], np.zeros(len(ends))
        for _ in range(_ZOOMS if len(ends) else 0):
            x = np.linspace(ends[:, 0], ends[:, 1], 9, axis=1)
            bend = _bends(self.function(x.ravel()).reshape(x.shape))
            ends = x[rows, bend.argmax(axis=1)[:, None] + [0, 2]]
            jumps = np.where(np.ptp(x, axis=1) > 0, bend.max(axis=1), jumps)
        return ends.mean(axis=1), jumps

    def fault(self) -> tuple[float, bool] | None:
        """Return a point where no polynomial can follow, and whether the value there is finite."""
        for x, values in self.samples:
            if not np.isfinite(values).all():
                return float(x[~np.isfinite(values)][0]), False
        places, jumps = self.roughest
        if jumps.max(initial=0) > self.error:
            return float(places[jumps.argmax()]), bool(jumps.max() <= 4 * self.largest)
        return None


def merged(intervals: Iterable[tuple[float, float]]) -> Floats:
    """Return the parts of intervals that lie in [-1, 1], in order, joined where they meet."""
    joined: list[list[float]] = []
    for low, high in sorted(intervals):
        if joined and low <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], high)
        elif low <= 1 and high >= -1:
            joined.append([low, high])
    return np.array(joined).reshape(-1, 2).clip(-1, 1).astype(float)


def _bends(values: Array) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(abs(np.diff(values, 2)), nan=np.inf, posinf=np.inf))
