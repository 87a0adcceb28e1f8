"""Chebyshev series of a function that is faded out beyond its intervals, at any degree.

The function is followed over a margin past each interval, where a smooth step takes it to
zero. One cosine transform then expands the product.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
import scipy.fft
import scipy.special
from numpy.polynomial import Chebyshev

from qiskit_qlsp.validation import Floats

from .chebyshev import on_angles, parity_parts
from .exchange import shortest
from .targets import SAMPLES, Target, merged

MAX_FADED_DEGREE = 2**21

# How far the function may grow within the margin. The fade takes most of that back.
_MOST_GROWTH = 3.0
_BISECTIONS = 9


def faded_series(target: Target, most: int) -> Iterator[Floats]:
    """Yield series that meet a real target, for a few margins and up to a degree."""
    if not (widest := _widest_margin(target)):
        return
    # A function that has faded before zero may as well be mirrored there.
    to_zero = math.asin(abs(target.intervals).min()) * target.is_one_sided
    margins = {widest, min(widest, to_zero) or widest, widest / 2, min(widest, math.pi / 2) / 4}
    seen = []
    for margin in sorted(margins, reverse=True):
        wider = _widened(target, margin)
        if wider.intervals.tolist() in seen or (series := _expanded(wider, margin, most)) is None:
            continue
        seen.append(wider.intervals.tolist())
        parts = list(parity_parts(series))
        options = [[2 * part] for part in parts] if margin <= to_zero else [parts]
        for option in options:
            kept = [part for part in option if abs(part).sum() > target.error / 10]
            total = np.zeros(len(series))
            for part in kept:
                cut = _truncated(part, 0.75 * target.error / len(kept))
                total[: len(cut)] += cut
            yield total[: np.flatnonzero(total).max(initial=0) + 1]


def _widened(target: Target, margin: float) -> Target:
    angles = (np.arccos(target.intervals) + np.array([margin, -margin])).clip(0, np.pi)
    return dataclasses.replace(target, intervals=merged(np.cos(angles).tolist()))


def _widest_margin(target: Target) -> float:
    """Return the angle past the intervals over which the function stays tame, or zero."""

    def is_tame(margin: float) -> bool:
        wider = _widened(target, margin)
        return wider.largest <= _MOST_GROWTH * target.largest and not wider.fault()

    tame, wild = 10 / MAX_FADED_DEGREE, math.pi
    if is_tame(wild) or not is_tame(tame):
        return wild * is_tame(wild)
    for _ in range(_BISECTIONS):
        middle = math.sqrt(tame * wild)
        tame, wild = (middle, wild) if is_tame(middle) else (tame, middle)
    return tame


def _expanded(wider: Target, margin: float, most: int) -> Floats | None:
    """Expand the function, faded within a margin of its intervals' ends, far within its error."""
    # Kaiser's window has the narrowest spectrum for its width, and its integral is the fade.
    beta = math.log(max(4 * wider.largest / wider.error, 10))
    window = Chebyshev.interpolate(lambda t: scipy.special.i0(beta * np.sqrt(1 - t * t)), 50)
    rise = window.integ(lbnd=-1) / window.integ(lbnd=-1)(1)
    size = SAMPLES
    while size <= 2 * most:
        angles, values = np.pi * (np.arange(size) + 0.5) / size, np.zeros(size)
        for stop, start in np.arccos(wider.intervals):
            at = slice(*np.searchsorted(angles, [start, stop]))
            inner = np.minimum(
                angles[at] - start if start else np.inf,
                stop - angles[at] if stop < np.pi else np.inf,
            )
            values[at] = wider.function(np.cos(angles[at]))
            if (near := np.flatnonzero(np.broadcast_to(inner, values[at].shape) < margin)).size:
                values[at][near] *= rise(2 * inner[near] / margin - 1)
        series = scipy.fft.dct(values) / size
        series[0] /= 2
        rest = abs(scipy.fft.dct(series * (np.arange(size) >= size // 2), 3)).max() / 2
        if rest <= wider.error / 20 and size * margin > 50:
            return np.asarray(series[: size // 2])
        size *= 4
    return None


def _truncated(series: Floats, error: float) -> Floats:
    """Drop the last terms of a series, as far as their sum stays within the error."""
    tails = np.cumsum(abs(series[::-1]))[::-1]
    enough = max(int(np.count_nonzero(tails > error)), 1)
    fewest = int(np.flatnonzero(abs(series) > 2 * error).max(initial=0)) + 1
    # Sizes that sum to the error are a safe cut. Rounding errors and slow tails allow an earlier.
    series = series[: np.count_nonzero(tails > error / 4) + 1]

    def cut(count: int) -> Floats | None:
        rest = on_angles(series * (np.arange(len(series)) >= count))
        return series[:count] if abs(rest).max() <= 0.7 * error else None

    shorter = shortest(cut, fewest, enough) if enough > 1.5 * fewest + 8 else None
    return series[:enough] if shorter is None else shorter
