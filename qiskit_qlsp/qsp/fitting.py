"""The Chebyshev series that follows a function on intervals, and stays small everywhere else.

A QSVT pays for a polynomial's degree, and for the peaks of its even and of its odd part on all of
[-1, 1]. So fits are compared by the degree times the sum of those peaks.

- A *corridor* is the band of allowed values: narrow about the function on the intervals, and up to
  a bound elsewhere. Remez's exchange finds the least degree that stays inside.
- A function that is smooth a little beyond the intervals is also faded out there, as
  ``fading`` describes. That takes a higher degree, but is quick at any.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.validation import Array, Floats

from .chebyshev import on_angles, parity_parts, power_of_two
from .exchange import exchange, shortest
from .fading import MAX_FADED_DEGREE, faded_series
from .targets import SAMPLES, Target

MAX_EXCHANGE_TERMS = 1024
"""The most coefficients of a fit by exchange. An even or odd one has twice that degree."""

# The bounds that are tried outside the intervals, as multiples of the function's largest size.
_BOUNDS = (1.9, 1.5, 1.25, 1.1, 1.0)
# The share of the error that a fit may take on its grid, which leaves room for peaks in between.
_ON_GRID, _OVERSAMPLING = 0.98, 16
# Ripples crowd towards an edge. These distances from it are added, in units of π / degree.
_CROWDED = np.linspace(-1.5, 1.5, 25) * abs(np.linspace(-1.5, 1.5, 25))
# Past so many terms an exchange takes long, and fewer are tried.
_QUICK_TERMS = 128
# How much more a query costs where a label selects between an even and an odd part.
_MIXED_QUERY = 1.3
# An exchange seldom shortens a known series by more than this factor.
_MOST_GAIN = 4


def fit(target: Target) -> Array:
    """Return the Chebyshev coefficients of the cheapest polynomial found for a complex function.

    Raises:
        LimitError: If the function needs too high a degree.
    """
    values = np.concatenate([values for _, values in target.samples]) / target.largest
    # A function with one phase throughout is a multiple of a real one.
    phase = np.exp(0.5j * np.angle(values @ values))
    rest = abs((values / phase).imag).max() * target.largest
    if rest <= target.error / 100:
        return np.asarray(phase * _real_fit(_part(target, phase, target.error - rest)))
    real, imaginary = (_real_fit(_part(target, unit, target.error / 2**0.5)) for unit in (1, 1j))
    return np.asarray(np.polynomial.chebyshev.chebadd(real, 1j * imaginary))


def improved(target: Target, known: Iterable[Floats]) -> Floats | None:
    """Return the cheapest of some known series of a real function and the fits by exchange."""
    price = functools.partial(_price, target=target)
    best, is_long = min(known, key=price, default=None), False
    for parity, offset in _parities(target):
        # The other parity would take as long again, and gain a term or two.
        if is_long and target.is_one_sided and parity is not None:
            continue
        shifted = dataclasses.replace(target, function=functools.partial(_less, target, offset))
        for series in _under_falling_bounds(shifted if offset else target, parity, best):
            series[0] += offset
            best = series if best is None else min(best, series, key=price)
            is_long = len(series) > 4 * _QUICK_TERMS
    return best


def _under_falling_bounds(
    target: Target, parity: int | None, rival: Floats | None
) -> Iterator[Floats]:
    """Yield the fit of fewest terms under each bound, for as long as the price falls."""
    corridor, fewest = _Corridor(target, parity), 1
    per_term = _MIXED_QUERY if parity is None else 2
    if rival is not None and len(rival) > _MOST_GAIN * per_term * MAX_EXCHANGE_TERMS:
        return
    limit, last, top = math.inf if rival is None else _price(rival, target), math.inf, math.inf
    for bound in _BOUNDS:
        if top <= (bound + 0.02) * target.largest or (
            fewest > _QUICK_TERMS and bound != _BOUNDS[2]
        ):
            continue
        # No peak is below the function's, so more terms than these cannot be cheaper.
        most = int(min(1 + min(limit, last) / target.largest / per_term, MAX_EXCHANGE_TERMS))
        series = corridor.shortest(bound, fewest, most)
        if series is None or (price := _price(series, target)) > 1.03 * last:
            return
        fewest = len(series) if parity is None else (len(series) + 1) // 2
        last, top = min(price, last), abs(on_angles(series)).max()
        yield series


def _price(series: Floats, target: Target) -> float:
    """Return the subnormalisation times one more than the queries; more if the former is large."""
    parts = list(parity_parts(series))
    alpha = sum(abs(on_angles(part)).max() for part in parts)
    excess = max(alpha / (_BOUNDS[0] * target.largest), 1)
    queries = max(map(len, parts), default=1) * (_MIXED_QUERY if parts[1:] else 1)
    return float(alpha * queries * excess**8)


def _part(target: Target, unit: complex, error: float) -> Target:
    def part(x: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.asarray((target.function(x) * np.conj(unit)).real)

    return Target(part, target.intervals, error)


def _less(target: Target, offset: float, x: Floats) -> Array:
    return target.function(x) - offset


def _real_fit(target: Target) -> Floats:
    if target.largest <= target.error:
        return np.zeros(1)
    # Long transforms are slow to fail, so they come last.
    if (series := improved(target, faded_series(target, SAMPLES // 2))) is None:
        long = faded_series(target, MAX_FADED_DEGREE)
        series = min(long, key=functools.partial(_price, target=target), default=None)
    if series is None:
        raise LimitError(
            f"f needs too high a degree. The limit is {MAX_FADED_DEGREE:,}, or "
            f"{2 * MAX_EXCHANGE_TERMS:,} if f is not smooth up to and past the intervals' ends. "
            "Raise tol, or keep the intervals further from where f is steep."
        )
    return series


def _parities(target: Target) -> list[tuple[int | None, float]]:
    """Return the parities to try, each with a constant to take out first. None mixes both."""
    x = np.concatenate([x for x, _ in target.samples])
    x = x[target.holds(-x)]
    if not len(x):
        return [(1, 0.0), (0, 0.0), (None, 0.0)]
    here, there = target.function(x), target.function(-x)
    even, odd = (here + there) / 2, (here - there) / 2
    found: list[tuple[int | None, float]] = [(0, 0.0)] * bool(abs(odd).max() < target.error / 2)
    if abs(even).max() < target.error / 2:
        found.append((1, 0.0))
    elif np.ptp(even) < target.error and not found:
        found.append((1, float(even.mean())))
    is_symmetric = np.array_equal(target.intervals, -target.intervals[::-1, ::-1])
    return found if found and is_symmetric else [*found, (None, 0.0)]


class _Corridor:
    """Fits a real function by series of one parity, or of both."""

    def __init__(self, target: Target, parity: int | None) -> None:
        self._target, self._parity = target, parity
        self._edges = np.arccos([*target.intervals.ravel(), *target.roughest[0]])
        # The next fit starts from the angles at which the misfit of the last good one peaked.
        self._extrema = np.array([0, np.pi if parity is None else np.pi / 2])

    @functools.cached_property
    def _range(self) -> Floats:
        """The least and the greatest value outside the intervals, for a bound of one."""
        ends = np.array([-1, 1]) * self._target.largest
        if self._parity is None:  # Swinging further than the function would raise both parts.
            values = np.concatenate([values for _, values in self._target.samples])
            ends = np.array([min(values.min(), ends[0] / 20), max(values.max(), ends[1] / 20)])
        return np.asarray((ends + np.array([-1, 1]) * self._target.error) / _ON_GRID)

    def shortest(self, bound: float, fewest: int, most: int) -> Floats | None:
        """Return the series of fewest terms within a range that stays in the corridor, if any."""
        # One trial often shows that a long search would gain little or nothing.
        is_long, trial = fewest == 1 and most > _QUICK_TERMS, _Corridor(self._target, self._parity)
        if is_long and trial.fit(bound, most - most // 20) is None:
            return None
        design, step = functools.partial(self.fit, bound), 1 + fewest // 16
        terms = fewest
        while (series := design(terms)) is None:
            if terms >= most:
                return None
            fewest, terms, step = terms + 1, min(terms + step, most), 2 * step
        shorter = shortest(design, fewest, terms)
        return series if shorter is None else shorter

    def fit(self, bound: float, terms: int) -> Floats | None:
        """Return a series of so many terms that stays in the corridor, if one is found."""
        parity = self._parity
        orders = np.arange(terms) if parity is None else 2 * np.arange(terms) + parity
        size = power_of_two(max(_OVERSAMPLING * (orders[-1] + 1), 512))
        crowded = (self._edges[:, None] + _CROWDED * np.pi / (orders[-1] + 8)).ravel()
        added = np.concatenate([self._target.intervals.ravel(), np.cos(crowded)])
        added = added if parity is None else abs(added)
        count = size + 1 if parity is None else size // 2 + 1 - parity
        x = np.concatenate(
            [np.cos(np.pi / size * np.arange(count)), added[added != 0 if parity else ...]]
        )
        angles = np.arccos(x)
        basis = np.cos(np.outer(angles[count:], orders))
        order = np.argsort(-x, kind="stable")
        lower, upper = (side[order] for side in self._sides(x, bound))
        # Points that rounding cannot tell apart would make the exchange singular.
        starts = np.flatnonzero(np.diff(angles[order], prepend=-1) > 1e-10)
        lower, upper = np.maximum.reduceat(lower, starts), np.minimum.reduceat(upper, starts)
        order, widths = order[starts], (upper - lower) / 2
        if widths.min() <= 0:
            return None

        def series_of(coefficients: Floats) -> Floats:
            return np.bincount(orders, coefficients).astype(float)

        def evaluate(coefficients: Floats) -> Floats:
            on_grid = on_angles(series_of(coefficients), size)[:count]
            return np.asarray(np.append(on_grid, basis @ coefficients)[order] / widths)

        def rows(points: Array) -> Floats:
            return np.asarray(
                np.cos(np.outer(angles[order[points]], orders)) / widths[points, None]
            )

        ranks = np.linspace(0, len(self._extrema) - 1, terms + 1)
        first = np.interp(ranks, np.arange(len(self._extrema)), self._extrema)
        spare = np.searchsorted(angles[order], first) - np.arange(terms + 1)
        points = np.maximum.accumulate(spare).clip(0, len(order) - terms - 1) + np.arange(terms + 1)
        found, misfit, points = exchange(
            rows, evaluate, (lower + upper) / 2 / widths, points, _ON_GRID
        )
        if misfit <= _ON_GRID:
            self._extrema = angles[order[points]]
        return series_of(found) if misfit <= _ON_GRID and self._is_met(series_of(found)) else None

    def _sides(self, x: Floats, bound: float) -> tuple[Floats, Floats]:
        """Return the least and the greatest value allowed, given that of the mirror image too."""
        target = self._target
        lower, upper = (np.full(len(x), bound * end) for end in self._range)
        for side in (1,) if self._parity is None else (1, -1):
            if (at := np.flatnonzero(target.holds(side * x))).size:
                values = side ** (self._parity or 0) * target.function(side * x[at])
                error = target.error * (abs(values) if target.is_relative else 1)
                lower[at] = np.maximum(lower[at], values - error)
                upper[at] = np.minimum(upper[at], values + error)
        return lower, upper

    @functools.cached_property
    def _fine_sides(self) -> tuple[Floats, Floats]:
        return self._sides(np.cos(np.linspace(0, np.pi, SAMPLES + 1)), math.inf)

    def _is_met(self, series: Floats) -> bool:
        values, (lower, upper) = on_angles(series, SAMPLES), self._fine_sides
        return bool(((lower <= values) & (values <= upper)).all())
