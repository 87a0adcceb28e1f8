"""Maxima and interpolation of Chebyshev series."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import polynomial as monomials
from numpy.typing import ArrayLike

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Floats, as_real

_OVERSAMPLING = 8
_TAYLOR_ORDER = 10


def power_of_two(least: float) -> int:
    """Return the smallest power of two that is at least ``least``."""
    return 1 << (math.ceil(least) - 1).bit_length()


def peak(coefficients: Floats, low: float = 0.0, high: float = 1.0) -> float:
    """Return the maximum of the magnitude of a Chebyshev series on [low, high].

    With x = cos θ the series is a cosine sum. FFTs give its Taylor expansion about each point of
    a fine grid in θ, and Newton's method climbs the expansions that could hold the maximum.
    """
    size = power_of_two(_OVERSAMPLING * len(coefficients))
    step = np.pi / size
    start, stop = math.acos(high) / step, math.acos(low) / step
    cells = np.arange(round(start), round(stop) + 1)
    term = coefficients.astype(complex)
    rows = []
    for order in range(_TAYLOR_ORDER + 1):
        # Each term is purely real or purely imaginary, so real FFTs serve.
        spectrum = np.fft.rfft(term.imag if order % 2 else term.real, 2 * size)[cells]
        rows.append(-spectrum.imag if order % 2 else spectrum.real)
        term = term * (-1j * step * np.arange(len(term))) / (order + 1)
    taylor = np.array(rows)
    left, right = np.maximum(start - cells, -0.5), np.minimum(stop - cells, 0.5)

    def at(offset: Floats, series: Floats) -> Floats:
        return np.asarray(monomials.polyval(offset, series, tensor=False))

    best = max(np.abs(at(left, taylor)).max(), np.abs(at(right, taylor)).max())
    near = at(np.array(0.5), np.abs(taylor)) >= best
    taylor, left, right = taylor[:, near], left[near], right[near]
    slope = np.asarray(monomials.polyder(taylor), dtype=float)
    curvature = np.asarray(monomials.polyder(slope), dtype=float)
    offset = (left + right) / 2
    for _ in range(6):
        bend = at(offset, curvature)
        move = np.divide(at(offset, slope), bend, out=np.zeros_like(bend), where=bend != 0)
        offset = np.clip(offset - move, left, right)
        best = np.abs(at(offset, taylor)).max(initial=best)
    return float(best)


def on_angles(series: Floats, count: int | None = None) -> Floats:
    """Return a series at ``cos(π j / count)`` up to j = count; by default at 4 points per term."""
    count = count or power_of_two(4 * len(series))
    return np.asarray(np.fft.rfft(series, 2 * count).real)


def parity_parts(series: Floats) -> Iterator[Floats]:
    """Yield the even and the odd part of a series, unless they are zero."""
    for parity in (0, 1):
        part = np.where(np.arange(len(series)) % 2 == parity, series, 0.0)
        if part.any():
            yield part[: np.flatnonzero(part)[-1] + 1]


def single_peak(function: Callable[[Floats], Floats], high: float) -> float:
    """Return the maximum of a smooth function that rises and then falls on [0, high]."""
    low, fractions = 0.0, np.linspace(0, 1, 201)
    for _ in range(3):
        points = low + (high - low) * fractions
        values = function(points)
        best = int(values.argmax())
        low, high = points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)]
    return float(values[best])


def interpolate(function: Callable[[Floats, Floats], Floats], degree: int) -> Floats:
    """Return the Chebyshev coefficients of a polynomial of definite parity.

    The function takes x and √(1 − x²), since neither follows accurately from the other near 1.
    """
    from scipy.fft import dct, next_fast_len

    size = next_fast_len(degree + 1, real=True)
    half_steps = 2 * np.arange(size) + 1
    unit = np.pi / (2 * size)
    values = function(np.sin((size - half_steps) * unit), np.sin(half_steps * unit))
    coefficients: Floats = dct(values)[: degree + 1] / size
    coefficients[0] /= 2
    coefficients[1 - degree % 2 :: 2] = 0
    return coefficients


def laurent(coefficients: Floats) -> Floats:
    """Return b with p(cos θ) = Σ b_j exp(i (2j − d) θ), for p of degree d and definite parity."""
    degree = len(coefficients) - 1
    orders = np.abs(2 * np.arange(degree + 1) - degree)
    return np.where(orders == 0, 1.0, 0.5) * coefficients[orders]


def as_signal(x: ArrayLike) -> Floats:
    """Return ``x`` as points of [-1, 1], forgiving a rounding error past the ends."""
    points = as_real(x, "x")
    if (np.abs(points) > 1 + 1e-9).any():
        raise QLSPError(f"x must lie in [-1, 1], but reaches {np.abs(points).max():g}. Rescale it.")
    return np.asarray(np.clip(points, -1, 1))
