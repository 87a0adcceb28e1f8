"""The polynomial of a pseudoinverse with a cut-off."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebmulx

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Floats, check_real, check_tol

from .chebyshev import peak
from .exchange import alternation, exchange, shortest
from .polynomial import PEAK, Polynomial
from .residual import inverse_polynomial

MAX_TRUNCATED_DEGREE = 50_000
"""The highest degree that is searched for."""

_MAX_EXCHANGE_TERMS = 300


def truncated_inverse_polynomial(
    dropped: float, kept: float, tol: float, leak: float
) -> Polynomial:
    """An odd p with p / scale near 1/x on [kept, 1] and near 0 on [0, dropped].

    Precisely, ``|x p(x) / scale − 1| ≤ tol`` on the first interval and ``|p(x) / scale| ≤ leak``
    on the second. It is the plain inverse polynomial if that leaks little enough. Otherwise it is
    a minimax fit (Remez exchange) up to degree 600, and a Kaiser-windowed step over x beyond.
    The degree grows as 1 / (kept − dropped).

    Args:
        dropped: The largest singular value to be treated as zero.
        kept: The smallest singular value to be inverted, at most 1.
        tol: The relative error allowed on the kept values, between 0 and 1.
        leak: The most that a dropped value may be mapped to, in the units of 1/x.

    Raises:
        QLSPError: If the gap needs a degree above 50,000, or the bounds are below rounding error.

    Example:
        >>> p = truncated_inverse_polynomial(dropped=0.1, kept=0.4, tol=1e-2, leak=1e-2)
        >>> abs(p([0.1, 0.5]) / p.scale).round(1).tolist()
        [0.0, 2.0]
    """
    dropped = check_real(dropped, "dropped", 0, 1)
    kept = check_real(kept, "kept", 1e-100, 1 + 1e-12)
    tol, leak = check_tol(tol, "tol", 1e-100), check_real(leak, "leak", 1e-100)
    if dropped >= min(kept, 1):
        raise QLSPError(f"dropped ({dropped:g}) must be below kept ({kept:g}). Move the cut-off.")
    plain = inverse_polynomial(1 / kept, tol)
    # The plain inverse has a single peak below kept, which this grid finds to within 0.1%.
    if 1.001 * plain(np.linspace(0, dropped, 1001)).max() <= leak * plain.scale:
        return plain
    return _search(_Bands(dropped, min(kept, 0.99 + 0.01 * dropped), tol, leak), plain.degree)


@dataclass(frozen=True)
class _Bands:
    """The arguments of :func:`truncated_inverse_polynomial`: a stop band and a pass band."""

    dropped: float
    kept: float
    tol: float
    leak: float

    @property
    def gap(self) -> float:
        """The distance between the bands in the angle asin x, which sets the degree."""
        return math.asin(self.kept) - math.asin(self.dropped)

    def relative_error(self, coefficients: Floats) -> float:
        misfit = np.array(chebmulx(coefficients), dtype=float)
        misfit[0] -= 1
        return peak(misfit, self.kept, 1)

    def met_by(self, coefficients: Floats) -> bool:
        return (
            self.relative_error(coefficients) <= self.tol
            and peak(coefficients, 0, self.dropped) <= self.leak
        )


class _Truncated(Polynomial):
    def __init__(self, coefficients: Floats, error: float) -> None:
        self._scale = PEAK / peak(coefficients)
        self._coefficients = self._scale * coefficients
        self._degree = len(coefficients) - 1
        self._error = error


@functools.lru_cache(maxsize=32)
def _search(bands: _Bands, plain_degree: int) -> Polynomial:
    """Lengthen a windowed fit until it meets the bounds, then look for a shorter fit that does."""
    ripple = min(bands.tol, bands.leak * bands.kept)
    terms = math.ceil(max(math.log(1 / ripple) - 1, 1) / bands.gap)
    while True:
        if 2 * terms - 1 > MAX_TRUNCATED_DEGREE:
            raise QLSPError(
                f"The gap between dropped ({bands.dropped:.6g}) and kept ({bands.kept:.6g}) needs "
                f"a degree of about {2 * terms - 1:,}, and the limit is {MAX_TRUNCATED_DEGREE:,}. "
                "Put the cut-off in a wider gap between singular values, or raise tol."
            )
        if bands.met_by(best := _windowed(bands, terms)):
            break
        if terms * bands.gap > 45:
            raise QLSPError(
                f"tol ({bands.tol:g}) and leak ({bands.leak:g}) ask for more than double precision "
                "holds. Raise them."
            )
        terms = math.ceil(1.2 * terms)
    fewest = (plain_degree + 1) // 2
    best = _shorten(best, max(fewest, int(terms / 1.5)), _windowed, bands)
    if fewest <= _MAX_EXCHANGE_TERMS < len(best) // 2:
        fit = _minimax(bands, _MAX_EXCHANGE_TERMS)
        best = fit if bands.met_by(fit) else best
    if len(best) // 2 <= _MAX_EXCHANGE_TERMS:
        best = _shorten(best, fewest, _minimax, bands)
    return _Truncated(best, bands.relative_error(best))


def _shorten(
    best: Floats, fewest: int, design: Callable[[_Bands, int], Floats], bands: _Bands
) -> Floats:
    """Return the design with the fewest terms that meets the bounds, if it is shorter."""

    def checked(terms: int) -> Floats | None:
        return candidate if bands.met_by(candidate := design(bands, terms)) else None

    shorter = shortest(checked, fewest, len(best) // 2)
    return best if shorter is None else shorter


def _odd_series(odd_coefficients: Floats) -> Floats:
    coefficients = np.zeros(2 * len(odd_coefficients))
    coefficients[1::2] = odd_coefficients
    return coefficients


def _windowed(bands: _Bands, terms: int) -> Floats:
    """Return (1 − H(x)) / x, for a Kaiser low-pass filter H in ψ = asin x with H(0) = 1."""
    orders = np.arange(terms + 1)
    cutoff = math.asin(bands.kept) + math.asin(bands.dropped)
    taps = np.sinc(orders * cutoff / np.pi) * np.kaiser(2 * terms + 1, terms * bands.gap)[terms:]
    taps[0] /= 2
    # (1 − cos 2kψ) / sin ψ = 2 Σ_{j<k} (−1)^j T_{2j+1}(x)
    tails = np.cumsum(taps[::-1])[::-1]
    return _odd_series(2 * (-1.0) ** orders[:-1] * tails[1:] / tails[0])


def _minimax(bands: _Bands, terms: int) -> Floats:
    """Return the fit of least weighted error on a fine grid, by Remez exchange."""
    low, high = math.asin(bands.dropped), math.asin(bands.kept)
    # Ripples crowd towards the gap, as the extrema of a Chebyshev polynomial do.
    below = np.linspace(0, np.pi / 2, 24 * (2 + int(terms * bands.dropped)))[1:]
    above = np.linspace(0, np.pi / 2, 24 * (2 + terms))
    stop_band = np.arcsin(math.sin(low) * np.sin(below))
    angles = np.concatenate([stop_band, np.arccos(math.cos(high) * np.cos(above))])
    inverted = np.arange(len(angles)) >= len(below)
    weights = np.where(inverted, np.sin(angles), bands.tol / bands.leak)
    basis = weights[:, None] * np.sin(np.outer(angles, 2 * np.arange(terms) + 1))
    target = inverted.astype(float)
    # The error of a least-squares fit already changes sign often enough to start from.
    fit = np.linalg.lstsq(basis[::6], target[::6], rcond=1e-15)[0]
    points = alternation(basis @ fit - target, terms + 1)
    if len(points) > terms and abs(basis @ fit - target).max() > 0.98 * bands.tol:
        fit = exchange(basis.__getitem__, basis.__matmul__, target, points, 0.98 * bands.tol)[0]
    return _odd_series((-1.0) ** np.arange(terms) * fit)
