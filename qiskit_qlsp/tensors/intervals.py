"""Interval arithmetic that also bounds what a few samples of a function could miss.

See Moore, Kearfott and Cloud, "Introduction to Interval Analysis" (SIAM, 2009). Rounding to
nearest is monotone, so the bounds hold for the function as floating point evaluates it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from qiskit_qlsp.validation import Array

# A range of a function's argument is *gentle* if the steepest slope on it is at most so many
# times the mean slope. Samples then cannot miss anything that the function itself does.
_STEEPEST = 8.0
_MOST_MULTIPLIED = 8


class Interval(NamedTuple):
    """The values of a real function on each of many boxes.

    Attributes:
        low: A lower bound.
        high: An upper bound.
        hidden: The height of any feature that is much narrower than the box. It is zero where
            the function is one analytic formula, in which nothing varies steeply.
        branches: Whether a condition in the formula may switch within the box.
    """

    low: Array
    high: Array
    hidden: Array
    branches: Array

    @classmethod
    def between(cls, low: Array | float, high: Array | float) -> Interval:
        """Return a variable, or a constant."""
        return cls(
            np.asarray(low, float), np.asarray(high, float), np.zeros(()), np.zeros((), bool)
        )

    @property
    def width(self) -> Array:
        """The distance between the bounds."""
        return np.where(self.high == self.low, 0.0, self.high - self.low)

    @property
    def least(self) -> Array:
        """The least absolute value."""
        return np.asarray(np.maximum(np.maximum(self.low, -self.high), 0.0))

    @property
    def most(self) -> Array:
        """The greatest absolute value."""
        return np.asarray(np.maximum(self.high, -self.low))

    @property
    def may_be_true(self) -> Array:
        """Whether it may differ from zero."""
        return np.asarray(self.most > 0)

    @property
    def may_be_false(self) -> Array:
        """Whether it may be zero."""
        return np.asarray(self.least == 0)


def constant(value: float) -> Interval:
    """Return a number as an interval."""
    return Interval.between(value, value)


_ZERO, _ONE = constant(0.0), constant(1.0)


def _result(
    low: Array, high: Array, hidden: Array, *operands: Interval, switches: Array | bool = False
) -> Interval:
    """Return the interval of an operation. NaN stands for a bound that is not known."""
    low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    width = np.where(high == low, 0.0, high - low)
    branches = functools.reduce(
        np.logical_or, (each.branches for each in operands), np.asarray(switches)
    )
    return Interval(low, high, np.where(switches, width, np.fmin(hidden, width)), branches)


def _times(first: Array, second: Array) -> Array:
    """Multiply two bounds, with ``0 · ∞ = 0``."""
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def add(a: Interval, b: Interval) -> Interval:
    """Return a + b."""
    return _result(a.low + b.low, a.high + b.high, a.hidden + b.hidden, a, b)


def negative(a: Interval) -> Interval:
    """Return −a."""
    return a._replace(low=-a.high, high=-a.low)


def subtract(a: Interval, b: Interval) -> Interval:
    """Return a − b."""
    return add(a, negative(b))


def multiply(a: Interval, b: Interval) -> Interval:
    """Return a b."""
    if a is b:
        return power(a, constant(2))
    products = [_times(first, second) for first in a[:2] for second in b[:2]]
    hidden = _times(a.most, b.hidden) + _times(b.most, a.hidden)
    low, high = (functools.reduce(pick, products) for pick in (np.minimum, np.maximum))
    return _result(low, high, hidden, a, b)


def divide(a: Interval, b: Interval) -> Interval:
    """Return a / b."""
    inverse = _smooth(b, 1 / b.high, 1 / b.low, 4 * b.least)
    found = multiply(a, inverse)
    # Dividing rounds differently from multiplying by the inverse.
    quotients = [first / second for first in a[:2] for second in b[:2]]
    low, high = (functools.reduce(pick, quotients) for pick in (np.minimum, np.maximum))
    has_pole = b.may_be_false & a.may_be_true
    low, high, hidden = (np.where(has_pole, np.nan, each) for each in (low, high, found.hidden))
    return _result(low, high, hidden, a, b)


def _smooth(a: Interval, first: Array, last: Array, gentle: Array | float) -> Interval:
    """Return the interval of an analytic function of a, with values from ``first`` to ``last``.

    Where a is no wider than ``gentle``, the function only magnifies the features that a hides.
    Elsewhere its whole range counts as hidden.
    """
    low, high = np.minimum(first, last), np.maximum(first, last)
    share = np.where(a.width <= gentle, _STEEPEST * a.hidden / np.maximum(a.width, 1e-300), 1.0)
    return _result(low, high, _times(share, high - low), a)


def _monotone(
    function: Callable[[Array], Array],
    gentle: Callable[[Interval], Array],
    domain: tuple[float, float] = (-np.inf, np.inf),
) -> Callable[[Interval], Interval]:
    """Return the rule of a function that only rises or only falls on its domain."""

    def rule(a: Interval) -> Interval:
        first, last = (function(np.clip(end, *domain)) for end in a[:2])
        return _smooth(a, first, last, gentle(a))

    return rule


def _like_exp(a: Interval) -> Array:
    """Return the gentle width for exp or a sigmoid.

    The width grows away from zero, where there is only the flank of a peak that other boxes show.
    """
    return np.asarray(np.maximum(8.0, 2 * a.least))


def _like_log(a: Interval) -> Array:
    return np.asarray(4 * np.maximum(a.low, 0))


def _like_arcsin(a: Interval) -> Array:
    return np.asarray(4 * np.maximum(1 - a.most, 0))


exp = _monotone(np.exp, _like_exp)
log = _monotone(np.log, _like_log, (0, np.inf))
sqrt = _monotone(np.sqrt, _like_log, (0, np.inf))


def power(a: Interval, b: Interval) -> Interval:
    """Return a to the power b."""
    if b.low.ndim or b.low != b.high:
        return exp(multiply(b, log(a)))
    exponent = float(b.low)
    if exponent <= 0:
        return divide(_ONE, power(a, negative(b))) if exponent else _ONE
    if exponent % 1:
        return _monotone(lambda x: x**exponent, _like_log, (0, np.inf))(a)
    ends = a[:2] if exponent % 2 else (a.least, a.most)
    gentle = np.inf if exponent <= _MOST_MULTIPLIED else _STEEPEST * a.most / exponent
    return _smooth(a, ends[0] ** exponent, ends[1] ** exponent, gentle)


def hypot(a: Interval, b: Interval) -> Interval:
    """Return √(a² + b²)."""
    return sqrt(add(multiply(a, a), multiply(b, b)))


def _wave(function: Callable[[Array], Array], crest: float) -> Callable[[Interval], Interval]:
    """Return the rule of sin or cos. A wave is everywhere alike, so it hides nothing."""

    def rule(a: Interval) -> Interval:
        def passes(place: float) -> Array:
            first, last = ((end - place) / (2 * np.pi) for end in a[:2])
            return np.asarray((np.ceil(first) <= last) & (a.width > 0))

        first, last = function(a.low), function(a.high)
        low = np.where(passes(crest + np.pi), -1.0, np.minimum(first, last))
        return _result(low, np.where(passes(crest), 1.0, np.maximum(first, last)), a.hidden, a)

    return rule


sin, cos = _wave(np.sin, np.pi / 2), _wave(np.cos, 0.0)


def _fading_wave(function: Callable[[Array], Array], a: Interval) -> Interval:
    """Return sinc or a Bessel function, whose sizes are at most one and slopes at most two."""
    middle = function((a.low + a.high) / 2)
    low, high = np.fmax(middle - a.width, -1.0), np.fmin(middle + a.width, 1.0)
    return _smooth(a, low, high, _like_exp(a))


def arctan2(y: Interval, x: Interval) -> Interval:
    """Return the polar angle, which jumps across the negative x axis."""
    corners = [np.arctan2(first, second) for first in y[:2] for second in x[:2]]
    low, high = (functools.reduce(pick, corners) for pick in (np.minimum, np.maximum))
    is_cut = (x.low <= 0) & (y.low < 0) & (y.high >= 0)
    radius = np.hypot(x.least, y.least)
    hidden = np.where(x.width + y.width <= 4 * radius, (x.hidden + y.hidden) / radius, np.inf)
    low, high = np.where(is_cut, -np.pi, low), np.where(is_cut, np.pi, high)
    return _result(low, high, hidden, x, y, switches=is_cut)


def _truth(may_be_true: Array, may_be_false: Array, *operands: Interval) -> Interval:
    low, high = 1.0 - may_be_false, 1.0 * may_be_true
    return _result(low, high, np.zeros(()), *operands, switches=may_be_true & may_be_false)


def less(a: Interval, b: Interval) -> Interval:
    """Return a < b, as zero or one."""
    return _truth(a.low < b.high, a.high >= b.low, a, b)


def logical_not(a: Interval) -> Interval:
    """Return a == 0."""
    return _truth(a.may_be_false, a.may_be_true, a)


def logical_and(a: Interval, b: Interval) -> Interval:
    """Return whether neither is zero."""
    return _truth(a.may_be_true & b.may_be_true, a.may_be_false | b.may_be_false, a, b)


def logical_or(a: Interval, b: Interval) -> Interval:
    """Return whether either is not zero."""
    return _truth(a.may_be_true | b.may_be_true, a.may_be_false & b.may_be_false, a, b)


def hull(options: Sequence[tuple[Array, Interval]], *operands: Interval) -> Interval:
    """Return one of several intervals, each of which is possible on some of the boxes."""
    low = functools.reduce(np.minimum, (np.where(on, a.low, np.inf) for on, a in options))
    high = functools.reduce(np.maximum, (np.where(on, a.high, -np.inf) for on, a in options))
    hidden = functools.reduce(np.maximum, (np.where(on, a.hidden, 0.0) for on, a in options))
    switches = np.asarray(sum(1 * where for where, _ in options) > 1)
    return _result(low, high, hidden, *operands, *(each for _, each in options), switches=switches)


def where(condition: Interval, a: Interval, b: Interval) -> Interval:
    """Return a where the condition holds, and b elsewhere."""
    return hull([(condition.may_be_true, a), (condition.may_be_false, b)], condition)


def maximum(a: Interval, b: Interval) -> Interval:
    """Return the greater of the two."""
    is_a, is_b = a.low >= b.high, b.low >= a.high
    low, high = np.maximum(a.low, b.low), np.maximum(a.high, b.high)
    return _result(low, high, np.where(is_a, a.hidden, b.hidden), a, b, switches=~(is_a | is_b))


def minimum(a: Interval, b: Interval) -> Interval:
    """Return the lesser of the two."""
    return negative(maximum(negative(a), negative(b)))


def absolute(a: Interval) -> Interval:
    """Return |a|."""
    return _result(a.least, a.most, a.hidden, a, switches=(a.low < 0) & (a.high > 0))


def _stepped(function: Callable[[Array], Array]) -> Callable[[Interval], Interval]:
    """Return the rule of a staircase that never falls."""

    def rule(a: Interval) -> Interval:
        low, high = function(a.low), function(a.high)
        return _result(low, high, np.zeros(()), a, switches=low != high)

    return rule


floor = _stepped(np.floor)


def remainder(a: Interval, b: Interval) -> Interval:
    """Return a mod b."""
    turns = floor(divide(a, b))
    within, wraps = subtract(a, multiply(b, turns)), turns.width > 0
    low = np.where(wraps, np.minimum(b.low, 0), within.low)
    high = np.where(wraps, np.maximum(b.high, 0), within.high)
    return _result(low, high, within.hidden, within, switches=wraps)


def interpolated(a: Interval, knots: Array, values: Array) -> Interval:
    """Return ``np.interp(a, knots, values)``, which strays no further than its total variation."""
    travelled = np.append(0, np.cumsum(abs(np.diff(values))))
    variation = np.interp(a.high, knots, travelled) - np.interp(a.low, knots, travelled)
    middle = (np.interp(a.low, knots, values) + np.interp(a.high, knots, values)) / 2
    line = _smooth(a, middle - variation / 2, middle + variation / 2, np.inf)
    has_knot = np.searchsorted(knots, a.low, "right") < np.searchsorted(knots, a.high, "left")
    return _result(line.low, line.high, line.hidden, a, switches=has_knot)


_SIGMOIDS = [np.tanh, np.arctan, np.arcsinh]
_SIGMOIDS += [scipy.special.erf, scipy.special.erfc, scipy.special.expit, scipy.special.ndtr]
_LINEAR = np.deg2rad, np.radians, np.rad2deg, np.degrees

CONDITIONS: dict[Callable[..., object], Callable[..., Interval]] = {
    np.less: less,
    np.greater: lambda a, b: less(b, a),
    np.less_equal: lambda a, b: logical_not(less(b, a)),
    np.greater_equal: lambda a, b: logical_not(less(a, b)),
    np.equal: lambda a, b: logical_not(subtract(a, b)),
    np.not_equal: lambda a, b: logical_not(logical_not(subtract(a, b))),
    **dict.fromkeys((np.logical_not, np.invert), logical_not),
    **dict.fromkeys((np.logical_and, np.bitwise_and), logical_and),
    **dict.fromkeys((np.logical_or, np.bitwise_or), logical_or),
    **dict.fromkeys(
        (np.logical_xor, np.bitwise_xor), lambda a, b: where(a, logical_not(b), logical_or(b, b))
    ),
}
"""The rules whose results are zero or one."""

RULES: dict[Callable[..., object], Callable[..., Interval]] = {
    np.add: add,
    np.subtract: subtract,
    np.negative: negative,
    np.multiply: multiply,
    np.divide: divide,
    np.reciprocal: functools.partial(divide, _ONE),
    np.square: lambda a: multiply(a, a),
    np.sqrt: sqrt,
    np.cbrt: _monotone(np.cbrt, lambda a: 4 * a.least),
    np.hypot: hypot,
    np.cosh: lambda a: _smooth(a, np.cosh(a.least), np.cosh(a.most), _like_exp(a)),
    np.log1p: lambda a: log(add(_ONE, a)),
    np.sin: sin,
    np.cos: cos,
    np.tan: lambda a: divide(sin(a), cos(a)),
    np.arctan2: arctan2,
    **CONDITIONS,
    np.where: where,
    np.copysign: lambda a, b: where(less(b, _ZERO), negative(absolute(a)), absolute(a)),
    np.heaviside: lambda a, tie: where(a, less(_ZERO, a), tie),
    np.floor_divide: lambda a, b: floor(divide(a, b)),
    np.remainder: remainder,
    np.imag: lambda _: _ZERO,
    np.zeros_like: lambda _: _ZERO,
    np.ones_like: lambda _: _ONE,
    np.full_like: lambda _, value: value,
    **dict.fromkeys((np.positive, np.conjugate, np.real), lambda a: a),
    **dict.fromkeys((np.power, np.float_power), power),
    **dict.fromkeys((np.absolute, np.fabs), absolute),
    **dict.fromkeys((np.maximum, np.fmax), maximum),
    **dict.fromkeys((np.minimum, np.fmin), minimum),
    **{f: _stepped(f) for f in (np.floor, np.ceil, np.trunc, np.rint, np.sign)},
    **{f: _monotone(f, _like_exp) for f in (np.exp, np.exp2, np.expm1, np.sinh, *_SIGMOIDS)},
    **{f: _monotone(f, lambda a: a.width) for f in _LINEAR},
    **{f: _monotone(f, _like_log, (0, np.inf)) for f in (np.log, np.log2, np.log10)},
    **{f: _monotone(f, _like_arcsin, (-1, 1)) for f in (np.arcsin, np.arccos, np.arctanh)},
    **{
        f: functools.partial(_fading_wave, f) for f in (np.sinc, scipy.special.j0, scipy.special.j1)
    },
}
"""The rule for each NumPy or SciPy function that has one."""
