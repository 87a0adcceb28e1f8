"""The inverse polynomial of the reference method (Setty, arXiv:2510.06837)."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.polynomial.chebyshev import chebdiv, chebmul, chebsub

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Floats, check_kappa

from .chebyshev import single_peak
from .polynomial import Polynomial

MAX_REFERENCE_KAPPA = 50
"""The highest kappa for which coefficients are formed."""

_EPSILON = 0.1
_PEAK = 0.9
# The top coefficient is about 4^−b, and the least double is 2^−1074.
_POWER_WITHOUT_UNDERFLOW = 530
_UNDERFLOW = 1074 * math.log(2)


def reference_polynomial(kappa: float) -> Polynomial:
    """β (1 − (1 − x²)^b) / x with b = ⌊kappa² ln(10 kappa)⌋, scaled to a maximum of 0.9.

    This is pyqsp's ``PolyOneOverX`` at ε = 0.1, as in the paper. ``scale`` is β and ``error`` the
    relative error on [1/kappa, 1]. The degree is 2b − 1 until pyqsp's top coefficients underflow,
    near kappa = 11; then it is the degree that pyqsp returns. Past kappa = 50 there are no
    coefficients, and the degree is an estimate, within 1%, of where they would underflow.

    Example:
        >>> reference_polynomial(4).degree
        117
    """
    return _Reference(check_kappa(kappa))


class _Reference(Polynomial):
    def __init__(self, kappa: float) -> None:
        self._kappa = self._key = kappa
        self._power = int(kappa**2 * math.log(kappa / _EPSILON))
        self._error = math.exp(self._power * math.log1p(-(kappa**-2))) if kappa > 1 else 0.0
        # pyqsp's own scale rests on a local search, which can miss the maximum.
        self._scale = _PEAK / single_peak(self, min(1.0, 3 / math.sqrt(self._power)))

    @property
    def degree(self) -> int:
        if self._power <= _POWER_WITHOUT_UNDERFLOW:
            return 2 * self._power - 1
        if self._kappa <= MAX_REFERENCE_KAPPA:
            return len(self._expand()) - 1
        # Coefficient 2j + 1 is a binomial tail, about exp(−j²/b).
        return 2 * int(math.sqrt(self._power * _UNDERFLOW)) - 1

    def _evaluate(self, x: Floats, complement: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            numerator = -self._scale * np.expm1(float(self._power) * np.log1p(-(x**2)))
        return np.asarray(np.divide(numerator, x, out=np.zeros_like(x), where=x != 0))

    def _expand(self) -> Floats:
        if self._kappa > MAX_REFERENCE_KAPPA:
            raise QLSPError(
                f"kappa is {self._kappa:g}, and the reference polynomial's coefficients are formed "
                f'up to kappa = {MAX_REFERENCE_KAPPA}. Use method="qsvt", which is also cheaper.'
            )
        # Scaled as pyqsp scales, since the rounding of the top coefficients sets the degree.
        return np.asarray(chebmul([self._scale], _unscaled_coefficients(self._power)), dtype=float)


@functools.lru_cache(maxsize=16)
def _unscaled_coefficients(power: int) -> Floats:
    """Return the Chebyshev series of (1 − (1 − x²)^power) / x, rounded as pyqsp rounds it.

    pyqsp's own function is not called, since it prints.
    """
    product = functools.reduce(chebmul, [np.array([0.5, 0, -0.5])] * power)
    coefficients = np.array(chebdiv(chebsub([1], product), [0, 1])[0], dtype=float)
    coefficients[::2] = 0
    return coefficients
