"""The polynomials that come from the Chebyshev residual, in closed form at any degree."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Floats, check_kappa, check_real, check_tol

from .chebyshev import single_peak
from .polynomial import PEAK, Polynomial

# The share of its scale that an inverse polynomial must keep when its interval is stretched.
_STRETCH_KEEPS = 0.98
_KAPPA_STEP = 1.01
# An interval of one point is widened by a rounding error, so that one formula serves.
_LAST_EDGE = 1 - 2.0**-52


def inverse_polynomial(kappa: float, tol: float) -> Polynomial:
    """The odd p of least degree with ``|x p(x) / scale − 1| ≤ tol`` on [1/kappa, 1].

    It is (1 − R(x²)) / x, for the Chebyshev residual R of that interval, and its degree is about
    kappa · ln(2/tol). So that nearby matrices share one set of phases, the interval is stretched
    to the widest that the degree covers if that costs under 2% of ``scale``, and otherwise to the
    next kappa on a grid of 1% steps.

    Args:
        kappa: The reciprocal of the least singular value of the encoded block, at least 1.
        tol: The relative error allowed, between 0 and 1.

    Example:
        >>> p = inverse_polynomial(kappa=4, tol=1e-2)
        >>> p.degree, round(float(p(0.5)) / p.scale, 1)
        (21, 2.0)
    """
    kappa, tol = check_kappa(kappa), check_tol(tol, "tol", 1e-100)
    residual = _Residual.meeting(0.0, 1 / kappa, tol)
    # Stretching stops short of tol, to leave room for rounding errors.
    target = tol - min(1e-6 * tol + 1e-14, tol / 2)
    widest = min(residual.edge, math.tanh(math.acosh(1 / target) / (2 * residual.order)))
    stretched = _Inverse(replace(residual, edge=widest), tol)
    if stretched.scale >= _STRETCH_KEEPS * _Inverse(residual, tol).scale:
        return stretched
    on_grid = _KAPPA_STEP ** -math.ceil(math.log(kappa, _KAPPA_STEP))
    return _Inverse(replace(residual, edge=min(max(on_grid, widest), residual.edge)), tol)


def definite_polynomial(shift: float, smallest: float, tol: float) -> Polynomial:
    """The even p of least degree with ``|t p(s) / scale − 1| ≤ tol``, where t = shift + s².

    The bound holds for t in [smallest, shift + 1]. Applied to the singular values of C, p inverts
    shift · I + C†C with about √κ · ln(2/tol) queries to C. The degree is at least 2.

    Args:
        shift: The multiple of the identity, at least 0.
        smallest: A positive lower bound on the eigenvalues, from ``shift`` to ``shift + 1``.
        tol: The relative error allowed, between 0 and 1.

    Example:
        >>> p = definite_polynomial(shift=0.25, smallest=0.25, tol=1e-3)
        >>> round(float(p(0.5)) / p.scale, 2)  # 1 / (0.25 + 0.5²)
        2.0
    """
    shift, tol = check_real(shift, "shift", 0, 1e100), check_tol(tol, "tol", 1e-100)
    smallest = check_real(smallest, "smallest", 1e-200, 1e101)
    if not shift * (1 - 1e-12) <= smallest <= (shift + 1) * (1 + 1e-12):
        raise QLSPError(
            f"smallest must lie between shift and shift + 1, as every eigenvalue does, but is "
            f"{smallest:g} with shift {shift:g}."
        )
    residual = _Residual.meeting(shift, math.sqrt(max(smallest - shift, 0)), tol)
    return _Definite(replace(residual, order=max(residual.order, 2)), tol)


def kernel_reflection_polynomial(kappa: float, error: float) -> Polynomial:
    """The even p of least degree with p(0) = scale and ``|p / scale + 1| ≤ error`` on [1/kappa, 1].

    It reflects about the kernel of a matrix (Dalzell, arXiv:2406.12086), with degree about
    kappa · ln(4/error).

    Args:
        kappa: The reciprocal of the least non-zero singular value of the encoded block.
        error: The error allowed away from the kernel, between 0 and 1.

    Example:
        >>> p = kernel_reflection_polynomial(kappa=4, error=1e-3)
        >>> (p([0, 0.5]) / p.scale).round(2).tolist()
        [1.0, -1.0]
    """
    kappa, error = check_kappa(kappa), check_tol(error, "error", 1e-100)
    return _KernelReflection(_Residual.meeting(0.0, 1 / kappa, error / 2), error)


def residual_order(kappa: float, tol: float) -> int:
    """The least degree in x² of a polynomial that is 1 at zero and within tol on [1/kappa, 1]."""
    return _Residual.meeting(0.0, 1 / kappa, tol).order


@dataclass(frozen=True)
class _Residual:
    """R(t) = T_m(y(t)) / T_m(y(0)) in t = shift + s², where y maps s in [edge, 1] to [1, −1].

    Here m is ``order``. Among polynomials of degree m in t with R(0) = 1, R is the smallest on
    that interval.
    """

    shift: float
    edge: float
    order: int

    @classmethod
    def meeting(cls, shift: float, edge: float, tol: float) -> _Residual:
        """Return the residual of least order whose ripple is at most ``tol``."""
        first = cls(shift, min(edge, _LAST_EDGE), 1)
        return replace(first, order=max(1, math.ceil(math.acosh(1 / tol) / first.rate)))

    @property
    def lowest(self) -> float:
        """The lower end of the interval in t."""
        return self.shift + self.edge**2

    @property
    def width(self) -> float:
        """The length of the interval in t."""
        return (1 - self.edge) * (1 + self.edge)

    @property
    def rate(self) -> float:
        """acosh y(0), in a form that survives y(0) rounding to 1."""
        return 2 * math.asinh(math.sqrt(self.lowest / self.width))

    @property
    def ripple(self) -> float:
        """The maximum magnitude of R on the interval."""
        decay = math.exp(-self.order * self.rate)
        return 2 * decay / (1 + decay**2)

    def one_minus(self, s: Floats, complement: Floats) -> Floats:
        """Return 1 − R, to full relative accuracy near t = 0, given s and √(1 − s²)."""
        order, size = float(self.order), np.abs(s)
        distance = np.sqrt(np.abs(size - self.edge) * (size + self.edge))
        values = 1 - self.ripple * np.cos(2 * order * np.arctan2(distance, complement))
        below = size < self.edge
        distance, t = distance[below], self.shift + size[below] ** 2
        # cosh a − cosh b as a product, with a − b found without subtracting.
        total = self.rate + 2 * np.arcsinh(distance / math.sqrt(self.width))
        across = math.sqrt(self.lowest) * complement[below] + math.sqrt(self.shift + 1) * distance
        difference = 2 * np.arcsinh(t / across)
        values[below] = (
            np.expm1(-order * total)
            * np.expm1(-order * difference)
            / (1 + math.exp(-2 * order * self.rate))
        )
        return values


class _Inverse(Polynomial):
    """The odd polynomial (1 − R(x²)) / x, scaled to ``PEAK``."""

    def __init__(self, residual: _Residual, tol: float) -> None:
        self._residual = self._key = residual
        self._degree = 2 * residual.order - 1
        self._error = min(residual.ripple, tol)
        # Past the first trough of R, the envelope (1 + ripple) / x only falls.
        swing = math.sqrt(residual.width) * math.sin(math.pi / (2 * residual.order))
        trough = min(math.hypot(residual.edge, swing), 1.0)
        self._scale = PEAK / single_peak(self, trough)

    def _evaluate(self, x: Floats, complement: Floats) -> Floats:
        numerator = self._scale * self._residual.one_minus(x, complement)
        return np.asarray(np.divide(numerator, x, out=np.zeros_like(x), where=x != 0))


class _Definite(Polynomial):
    """The even polynomial (1 − R(t)) / t in t = shift + x², scaled to ``PEAK``."""

    def __init__(self, residual: _Residual, tol: float) -> None:
        self._residual = self._key = residual
        self._degree = 2 * (residual.order - 1)
        self._error = min(residual.ripple, tol)
        # R is convex up to its first trough, so (1 − R) / t is largest at s = 0.
        self._scale = PEAK / float(self(0.0))

    def _evaluate(self, x: Floats, complement: Floats) -> Floats:
        residual = self._residual
        t = residual.shift + x**2
        limit = (
            residual.order
            * math.tanh(residual.order * residual.rate)
            / math.sqrt(residual.lowest * (residual.shift + 1))
        )
        values = np.full_like(x, limit)
        away = t > 1e-30 * residual.lowest
        np.divide(residual.one_minus(x, complement), t, out=values, where=away)
        return self._scale * values


class _KernelReflection(Polynomial):
    """The even polynomial 1 − drop · (1 − R(x²)), with a drop near 2, scaled to ``PEAK``."""

    def __init__(self, residual: _Residual, error: float) -> None:
        self._residual = residual
        self._degree = 2 * residual.order
        ripple = min(residual.ripple, error / 2)
        # Rounding the degree up leaves some error to spare. That is spent on lifting the troughs,
        # which dip below −1, so that the polynomial needs less scaling down.
        spare = max(error * (1 - 1e-6) - 1e-14 - 2 * ripple, 0)
        lift = min(2 * ripple / (1 + ripple), spare / (1 - ripple))
        self._drop = 2 - lift
        self._key = residual, self._drop
        self._error = lift + self._drop * ripple
        self._scale = PEAK / max(1, self._drop * (1 + ripple) - 1)

    def _evaluate(self, x: Floats, complement: Floats) -> Floats:
        return self._scale * (1 - self._drop * self._residual.one_minus(x, complement))
