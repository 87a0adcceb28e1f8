"""Real polynomials of definite parity, bounded by 1 on [-1, 1]."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.polynomial import Chebyshev, Hermite, HermiteE, Laguerre, Legendre
from numpy.polynomial.chebyshev import chebval
from numpy.typing import ArrayLike

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, Floats, as_array, as_real_vector, as_vector

from .chebyshev import as_signal, interpolate, peak

MAX_COEFFICIENT_DEGREE = 10**7
"""The highest degree for which coefficients are formed."""

PEAK = 0.999
"""The maximum to which the package scales its polynomials. Phases take longer as it nears 1."""

_ROUNDING = 1e-12

_Basis: TypeAlias = Chebyshev | np.polynomial.Polynomial
_Series: TypeAlias = _Basis | Legendre | Laguerre | Hermite | HermiteE


class Polynomial:
    """p(x) = Σ c_k T_k(x): real, even or odd, and bounded by 1 on [-1, 1].

    Instances are immutable, and equal when they were made from equal values.

    Args:
        chebyshev_coefficients: The c_k from k = 0, a ``numpy.poly1d``, or a ``numpy.polynomial``
            series in any basis and on any domain.

    Raises:
        QLSPError: If the polynomial is complex, of mixed parity, or exceeds 1 on [-1, 1].

    Example:
        >>> cube = Polynomial(np.polynomial.Polynomial([0, 0, 0, 1]))
        >>> cube.coefficients.tolist(), float(cube(0.5))
        ([0.0, 0.75, 0.0, 0.25], 0.125)
    """

    _scale = 1.0
    _error = 0.0
    _coefficients: Floats | None = None

    def __init__(self, chebyshev_coefficients: PolynomialLike) -> None:
        series = as_series(chebyshev_coefficients, "chebyshev_coefficients", Chebyshev)
        given = in_basis(series, Chebyshev)
        coefficients = _definite_parity(as_real_vector(given, "chebyshev_coefficients"))
        if np.abs(coefficients).sum() > 1 and (top := peak(coefficients)) > 1 + _ROUNDING:
            raise QLSPError(
                f"chebyshev_coefficients give a polynomial that reaches {top:.13g} on [-1, 1], "
                "and at most 1 can be encoded. Divide them by that value."
            )
        self._coefficients = coefficients
        self._degree = len(coefficients) - 1

    @property
    def degree(self) -> int:
        """The degree, which is the number of queries that QSVT makes."""
        return self._degree

    @property
    def parity(self) -> int:
        """0 for an even polynomial, 1 for an odd one."""
        return self.degree % 2

    @property
    def scale(self) -> float:
        """The factor on the approximated function f: p ≈ scale · f. It is 1 if there is no f."""
        return self._scale

    @property
    def error(self) -> float:
        """A bound on the error of the approximation to f, as the function that made p defines it.

        It is 0 if nothing is approximated.
        """
        return self._error

    @property
    def coefficients(self) -> Floats:
        """The ``degree + 1`` Chebyshev coefficients, read-only, formed on first use."""
        if self._coefficients is None:
            if self.degree > MAX_COEFFICIENT_DEGREE:
                raise QLSPError(
                    f"The polynomial has degree {self.degree:,}, and coefficients are formed up to "
                    f"{MAX_COEFFICIENT_DEGREE:,}. Lower kappa, raise tol, or only estimate costs."
                )
            self._coefficients = self._expand()
        self._coefficients.flags.writeable = False
        return self._coefficients

    def __call__(self, x: ArrayLike) -> Floats:
        """Return p(x) for x in [-1, 1], in the shape of ``x``."""
        points = as_signal(x)
        flat = points.ravel()
        values = self._evaluate(flat, np.sqrt((1 - flat) * (1 + flat)))
        return values.reshape(points.shape)[()]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Polynomial):
            return NotImplemented
        return type(self) is type(other) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return (
            f"<Polynomial of degree {self.degree}, scale {self.scale:.6g}, error {self.error:.3g}>"
        )

    @cached_property
    def _key(self) -> Hashable:
        """The value that decides equality. A subclass with a formula sets its parameters here."""
        return self.coefficients.tobytes(), self.scale, self.error

    def _evaluate(self, x: Floats, complement: Floats) -> Floats:
        """Return p(x), given also √(1 − x²)."""
        return np.asarray(chebval(x, self.coefficients), dtype=float)

    def _expand(self) -> Floats:
        """Return the Chebyshev coefficients of a subclass that has only a formula."""
        return interpolate(self._evaluate, self.degree)


PolynomialLike: TypeAlias = ArrayLike | Polynomial | _Series


def as_series(value: object, name: str, kind: type[_Basis]) -> _Series:
    """Return any polynomial as a ``numpy.polynomial`` series in double precision.

    Plain numbers are coefficients in the basis ``kind``, lowest degree first.
    """
    if isinstance(value, Polynomial):
        return Chebyshev(value.coefficients)
    if isinstance(value, np.poly1d):  # Its coefficients run from the highest power.
        return np.polynomial.Polynomial(as_vector(value.coeffs[::-1], name))
    if not isinstance(value, _Series):
        return kind(as_vector(value, name))
    domain, window = (
        as_array(ends, f"The domain of {name}") for ends in (value.domain, value.window)
    )
    if domain[0] == domain[1]:
        raise QLSPError(f"The domain of {name} is a single point. Give it two different ends.")
    return type(value)(as_vector(value.coef, name), domain, window)


def in_basis(series: _Series, kind: type[_Basis], radius: float = 1.0) -> Array:
    """Return the coefficients of a series in the basis ``kind`` of ``x / radius``."""
    target = kind([1.0], domain=[-radius, radius], window=[-1, 1])
    is_same = series.has_sametype(target) and series.mapparms() == target.mapparms()
    with np.errstate(over="ignore", invalid="ignore"):
        coefficients = (
            series if is_same else series.convert(target.domain, kind, target.window)
        ).coef
    if not np.isfinite(coefficients).all():
        raise QLSPError(f"The polynomial overflows on [-{radius:g}, {radius:g}]. Rescale it.")
    return np.asarray(coefficients)


def _definite_parity(coefficients: Floats) -> Floats:
    """Drop trailing zeros, and terms of the other parity that are only rounding errors."""
    sizes = np.abs(coefficients)
    parity = int(sizes.argmax()) % 2
    if sizes[1 - parity :: 2].max(initial=0) > _ROUNDING * sizes.max():
        raise QLSPError(
            "chebyshev_coefficients mix even and odd terms, and QSVT needs a definite parity. "
            "Apply the even and the odd part separately."
        )
    coefficients[1 - parity :: 2] = 0
    degree = int(np.flatnonzero(coefficients).max(initial=0))
    return coefficients[: degree + 1] + 0.0  # Adding zero turns -0.0 into 0.0, for the hash.
