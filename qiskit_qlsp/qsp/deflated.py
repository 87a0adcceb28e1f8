"""A filter for the eigenvalue one, where only a few known eigenvalues lie close to it."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from qiskit_qlsp.validation import Floats

# The weight of a known eigenvalue against a point of the band.
_OUTLIER = 10.0


def deflated_filter(degree: int, outliers: Floats, edge: float, level: float) -> Floats:
    """Return the Chebyshev coefficients of an even or odd p with ``p(1) = 1``.

    By least squares, p is small on ``[−edge, edge]`` and at some ``outliers`` above that. Between
    those it may be ``1 / level`` times as large, so it needs a far lower degree than a filter of
    the whole range. A degree that is too low shows as a peak above one.
    """
    angles = np.linspace(0, np.pi / 2, 2 * degree + 2)
    groups = [(edge * np.cos(angles), 1.0), (outliers, _OUTLIER), (np.cos(angles), level)]
    powers = np.arange(degree % 2, degree + 1, 2)
    rows = np.vstack([weight * chebvander(at, degree)[:, powers] for at, weight in groups])
    # The coefficients sum to one, which fixes the first.
    others = np.linalg.lstsq(rows[:, 1:] - rows[:, :1], -rows[:, 0], rcond=None)[0]
    coefficients = np.zeros(degree + 1)
    coefficients[powers] = [1 - others.sum(), *others]
    return coefficients
