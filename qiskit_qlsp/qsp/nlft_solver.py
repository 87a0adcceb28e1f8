"""Symmetric phases by the inverse nonlinear Fourier transform (NLFT)."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import drot

from qiskit_qlsp.validation import Floats

from .chebyshev import laurent, peak, power_of_two
from .newton import close_gap, mirror

_MAX_NEWTON_DEGREE = 2_000
_GAP, _TOUCHING = 1e-3, 0.9999
_MAX_GRID = 2**25


def solve(coefficients: Floats) -> Floats:
    """Return symmetric Wx phases with Im ⟨0|U|0⟩ = p(x), for Chebyshev coefficients of p.

    The tangents of the phases are the sequence whose NLFT is (a, b), where b is p on the unit
    circle and a its outer complement. That complement is singular where p touches ±1, so there a
    slightly smaller polynomial is solved, and Newton's method closes the gap.
    """
    degree = len(coefficients) - 1
    if not coefficients[:-1].any():
        # A multiple of T_d needs only the end phases.
        phases = np.zeros(degree + 1)
        phases[[0, -1]] = np.arcsin(np.clip(coefficients[-1], -1, 1)) / (2 if degree else 1)
        return phases
    b = laurent(coefficients)
    if degree <= _MAX_NEWTON_DEGREE and _may_touch(b) and (top := peak(coefficients)) > _TOUCHING:
        return close_gap(_invert((1 - _GAP) * b), coefficients / max(top, 1), _GAP)
    return _invert(b)


def _may_touch(b: Floats) -> bool:
    """Whether the polynomial could come near ±1, judged quickly from samples.

    Between samples this close, a polynomial rises by under 0.04%, by Bernstein's inequality.
    """
    return bool(np.abs(np.fft.rfft(b, power_of_two(64 * len(b)))).max() > _TOUCHING - 4e-4)


def _invert(b: Floats) -> Floats:
    """Return the phases whose NLFT is (a, b), by layer stripping: a plane rotation for each phase.

    Source: Ni, Sarkar, Ying and Lin, arXiv:2505.12615, for its stability where a is outer.
    """
    # Layers are stripped from one end, so half of the data gives half of a symmetric sequence.
    degree, half = len(b) - 1, (len(b) + 1) // 2
    a, b, phases = _complement(b)[:half].copy(), b[:half].copy(), np.empty(half)
    for layer in range(half):
        phases[layer] = angle = math.atan2(b[layer], a[0])
        rest = a[: half - layer], b[layer:]
        drot(*rest, math.cos(angle), math.sin(angle), overwrite_x=True, overwrite_y=True)
    return mirror(phases, degree)


def _complement(b: Floats) -> Floats:
    """Return the polynomial without zeros in the disc whose squared modulus is 1 − ``|b|²``.

    This is Weiss's algorithm, on real FFTs.
    """
    size, check = power_of_two(32 * len(b)), power_of_two(4 * len(b))
    wanted = 1 - np.abs(np.fft.rfft(b, check)) ** 2
    previous = np.inf
    while True:
        room = np.maximum(1 - np.abs(np.fft.rfft(b, size)) ** 2, 1e-16)
        cepstrum = np.fft.irfft(np.log(room))[: size // 2]
        cepstrum[0] /= 2
        a = np.fft.irfft(np.exp(np.fft.rfft(cepstrum, size)))[: len(b)].copy()
        miss = np.abs(np.abs(np.fft.rfft(a, check)) ** 2 - wanted).max()
        if miss < 1e-14 or previous / 2 < miss < 1e-12 or size >= _MAX_GRID:
            return a
        size, previous = 2 * size, miss
