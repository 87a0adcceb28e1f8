"""An even inverse polynomial that spends extra degree on a higher success probability."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from qiskit_qlsp.validation import Floats

from .polynomial import PEAK, Polynomial
from .residual import _Definite, definite_polynomial

_POINTS = 257
# The search tries these ratios of the first term's order to the least order, and of the second
# term's order to the first's, and these shares of the largest γ that keeps the error within tol.
_FIRST, _SECOND = (1.05, 1.1, 1.2, 1.3, 1.45), (1.1, 1.2, 1.3, 1.45)
_SHARES = (1.0, 0.8, 0.6, 0.45, 0.3)
_MAX_WEIGHT = 16.0


def low_peak_polynomial(shift: float, smallest: float, tol: float) -> Polynomial:
    """``definite_polynomial``, with the degree chosen for the fewest queries per success.

    The polynomial of least degree peaks at zero, about ``ln(2/tol) / 2`` times above its value at
    ``smallest``, and the success probability falls as the square of that. Two such polynomials of
    higher degree, weighted by ``1 + γ`` and ``-γ``, keep the inverse and cancel most of the peak.

    Example:
        >>> least, low = definite_polynomial(0, 0.01, 1e-3), low_peak_polynomial(0, 0.01, 1e-3)
        >>> low.degree < 2 * least.degree, low.scale > 2 * least.scale
        (True, True)
    """
    least = definite_polynomial(shift, smallest, tol)
    assert isinstance(least, _Definite)
    options: list[Polynomial] = [least]
    for first, second in itertools.product(_FIRST, _SECOND):
        order = math.ceil(first * least._residual.order)
        low, high = (
            _Definite(replace(least._residual, order=each), tol)
            for each in (order, math.ceil(second * order))
        )
        weight = min((tol - low.error) / (low.error + high.error + 1e-300), _MAX_WEIGHT)
        options += [_LowPeak(low, high, share * weight) for share in _SHARES]
    return min(options, key=lambda each: each.degree * (least.scale / each.scale) ** 2)


class _LowPeak(Polynomial):
    """(1 + weight) · low − weight · high, for two approximations to 1 / t, scaled to ``PEAK``."""

    def __init__(self, low: _Definite, high: _Definite, weight: float) -> None:
        self._terms = (low, (1 + weight) / low.scale), (high, -weight / high.scale)
        self._key = low, high, weight
        self._degree, self._error = high.degree, (1 + weight) * low.error + weight * high.error
        # The peak is sampled below the interval; on the interval, the sum is close to 1 / t.
        below = abs(self(np.linspace(0, low._residual.edge, _POINTS))).max()
        self._scale = PEAK / max(float(below), (1 + self._error) / low._residual.lowest)

    def _evaluate(self, x: Floats, complement: Floats) -> Floats:
        parts = (weight * term._evaluate(x, complement) for term, weight in self._terms)
        return np.asarray(self._scale * sum(parts))
