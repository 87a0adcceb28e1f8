"""Generalised quantum signal processing: any polynomial that is bounded on the unit circle.

Source: Motlagh and Wiebe, "Generalized quantum signal processing" (arXiv:2308.01501).
"""

from __future__ import annotations

import numpy as np

from qiskit_qlsp.validation import Array

from .chebyshev import power_of_two

# A peak of 0.99 keeps the complementary polynomial smooth, and allows for maxima between samples.
_PEAK, _OVERSAMPLING = 0.99, 32
_MAX_GRID = 2**24


def circle_bound(coefficients: Array) -> float:
    """Return a little more than the largest ``|Σ c[k] z^k|`` on the unit circle."""
    size = power_of_two(_OVERSAMPLING * len(coefficients))
    return float(abs(np.fft.fft(coefficients, size)).max() / _PEAK)


def rotations(coefficients: Array) -> Array:
    """Return the first columns of R_0, …, R_d in SU(2), for a polynomial p below one in size.

    With ``Z = diag(1, z)``, they give ``⟨0| R_d Z ⋯ R_1 Z R_0 |0⟩ = p(z)``. They are real if p is.
    """
    pair, columns = np.array([coefficients, _complement(coefficients)]), []
    while pair.size:
        a, b = pair[:, 0] / np.linalg.norm(pair[:, 0])
        columns.append((a, b))
        upper, lower = np.array([[a.conjugate(), b.conjugate()], [-b, a]]) @ pair
        pair = np.array([upper[:-1], lower[1:]])
    return np.array(columns[::-1])


def _complement(p: Array) -> Array:
    """Return the q with ``|p|² + |q|² = 1`` that has no zeros in the disc, by its cepstrum."""
    size = power_of_two(_OVERSAMPLING * len(p))
    while True:
        room = 1 - abs(np.fft.fft(p, size)) ** 2
        cepstrum = np.fft.ifft(np.log(room))[: size // 2]
        cepstrum[0] /= 2
        q = np.fft.ifft(np.exp(np.fft.fft(cepstrum, size)))[: len(p)]
        if abs(abs(np.fft.fft(q, size)) ** 2 - room).max() < 1e-13 or size >= _MAX_GRID:
            return q if np.iscomplexobj(p) else q.real
        size *= 2
