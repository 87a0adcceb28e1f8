"""Polynomials, the inverse and other functions of an encoded matrix."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import ArrayLike

from qiskit_qlsp import qsp
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators import IdentityMatrix
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.operators.spectrum import smallest_singular_value
from qiskit_qlsp.qsp.fitting import fit, improved
from qiskit_qlsp.qsp.polynomial import PolynomialLike, as_series, in_basis
from qiskit_qlsp.qsp.targets import Target, merged
from qiskit_qlsp.validation import Array, Floats, check_tol

from .algebra.sum import SumEncoding
from .block_encoding import BlockEncodingGate, require_encoding
from .chebyshev_series import ChebyshevEncoding
from .eigenvalues import spectral_range, stray_eigenvalue
from .encodings.sparse import sparse_encoding
from .qsvt import QSVTGate
from .symmetry import is_hermitian, require_hermitian

_MAX_GROWTH, _MAX_IMPROVED_DEGREE = 1e6, 400


def encode_polynomial(
    encoding: BlockEncodingGate, coefficients: PolynomialLike, *, hermitian: bool | None = None
) -> BlockEncodingGate:
    """Return an encoding of the matrix polynomial ``Σ c[k] A^k``.

    For a Hermitian A, the even and odd, real and imaginary parts each become a QSVT, and alpha is
    the sum of their maxima on ``[-α, α]``, where α is ``encoding.alpha``. Otherwise the powers are
    multiplied out, and alpha is ``Σ |c[k]| α^k``.

    Source: Gilyén, Su, Low and Wiebe, arXiv:1806.01838.

    Args:
        encoding: An encoding of a square matrix.
        coefficients: The ``c[k]`` from ``k = 0``; or a ``numpy.polynomial`` series, a
            ``numpy.poly1d`` or a ``qsp.Polynomial``, each taken as a function of A itself.
        hermitian: Whether A is Hermitian. By default this is decided from the entries of A, or
            from how the encoding was built. Set it for your own circuit if too wide to simulate.

    Example:
        >>> from qiskit_qlsp import block_encode
        >>> gate = encode_polynomial(block_encode([[2, 1], [1, 2]]), [1, 0, 1])
        >>> gate.to_sparse().toarray().round(9).tolist()
        [[6.0, 4.0], [4.0, 6.0]]
    """
    size, columns = require_encoding(encoding, "encoding").shape
    if size != columns:
        raise QLSPError(f"A polynomial needs a square matrix, not shape {encoding.shape}.")
    series = as_series(coefficients, "coefficients", Polynomial)
    if not series.coef.any():
        raise QLSPError("coefficients are all zero, and a zero matrix has no encoding.")
    hermitian = is_hermitian(encoding, hermitian)
    terms = in_basis(series, Chebyshev if hermitian else Polynomial, encoding.alpha)
    if isinstance(coefficients, qsp.Polynomial) and np.abs(terms).max() > _MAX_GROWTH:
        raise QLSPError(
            f"coefficients is a qsp.Polynomial, bounded on [-1, 1] alone. For this A, with alpha "
            f"{encoding.alpha:g}, its terms reach {np.abs(terms).max():.1e}, and rounding would "
            "spoil p(A). For p of the singular values of A / alpha, use QSVTGate."
        )
    if hermitian:
        return ChebyshevEncoding(encoding, terms)
    identity = sparse_encoding(IdentityMatrix(size))
    powers = in_basis(series, Polynomial)
    return SumEncoding([c * (encoding**k if k else identity) for k, c in enumerate(powers) if c])


def encode_function(
    encoding: BlockEncodingGate,
    f: Callable[[Floats], ArrayLike],
    tol: float = 1e-3,
    intervals: Sequence[tuple[float, float]] | None = None,
    *,
    hermitian: bool | None = None,
) -> BlockEncodingGate:
    """Return an encoding of ``f(A)``, for a Hermitian A whose eigenvalues lie in the intervals.

    A polynomial is fitted to f on the intervals, and kept small elsewhere, for the lowest alpha
    times degree. Its even and odd, real and imaginary parts each become a QSVT. They share their
    ``gate.degree`` queries. Alpha is at most about ``2 max |f|``, or twice that for a complex f.

    Source: Gilyén, Su, Low and Wiebe, arXiv:1806.01838.

    Args:
        encoding: An encoding of a Hermitian matrix.
        f: A real or complex function, of an array or of one number, that is continuous on each
            interval. It is also tried outside them, where it may fail or give NaN.
        tol: The error allowed, relative to the largest ``|f|`` on the intervals.
        intervals: Pairs of ends, which may be infinite; only ``[-α, α]`` counts. The wider the
            gaps around jumps and poles, the lower the degree. By default, bounds on the spectrum.
        hermitian: Set it to True for your own circuit if too wide to simulate, or not yet bound.

    Raises:
        QLSPError: If A is not Hermitian, if an eigenvalue is found outside the intervals, or if f
            jumps or is not finite on one. Past 16,384 rows, not every such eigenvalue is found.

    Example:
        >>> from qiskit_qlsp import block_encode
        >>> gate = encode_function(block_encode([[5, 4], [4, 5]]), np.sqrt, intervals=[(1, 9)])
        >>> gate.to_sparse().toarray().round(2).tolist()
        [[2.0, 1.0], [1.0, 2.0]]
    """
    require_hermitian(encoding, hermitian, "A function of the eigenvalues")
    if not callable(f):
        raise QLSPError(f"f must be a function, not a {type(f).__name__}.", argument="f")
    tol, alpha = check_tol(tol), encoding.alpha
    ends = merged(_checked([spectral_range(encoding)] if intervals is None else intervals, alpha))
    if found := stray_eigenvalue(encoding, alpha * ends):
        raise QLSPError(
            f"A has an eigenvalue {found}, outside the intervals, where f would not be applied. "
            "Widen the intervals.",
            argument="intervals",
        )
    target = Target(lambda x: _values(f, alpha * x), ends, math.inf)
    target = dataclasses.replace(target, error=tol * target.largest)
    if fault := target.fault():
        place, is_finite = fault
        raise QLSPError(
            f"f {'jumps' if is_finite else 'is not finite'} at {round(place, 12) * alpha + 0:.6g}, "
            "so no polynomial follows it there. Give intervals that leave a gap around that point.",
            argument="f",
        )
    if not target.largest:
        raise QLSPError("f is zero on the intervals, and a zero matrix has no encoding.")
    return ChebyshevEncoding(encoding, fit(target))


def _checked(intervals: object, alpha: float) -> list[tuple[float, float]]:
    """Return the intervals in units of alpha."""
    with contextlib.suppress(TypeError, ValueError):
        ends = np.array(intervals, dtype=float, ndmin=2) / alpha
        # An eigenvalue may be alpha itself, which rounding must not part from an interval.
        ends = np.where(abs(abs(ends) - 1) < 1e-12, np.sign(ends), ends)
        if ends.shape[1:] == (2,) and (ends[:, 0] <= ends[:, 1]).all():
            return [(low, high) for low, high in ends]
    raise QLSPError(
        f"intervals must list pairs of numbers (low, high) with low ≤ high; got {intervals!r}.",
        argument="intervals",
    )


def _values(f: Callable[[Floats], ArrayLike], x: Floats) -> Array:
    """Call a user's function on an array, or else on each number. Where it fails, give NaN."""

    def at(point: float) -> ArrayLike:
        try:
            return f(point)  # type: ignore[arg-type]
        except (ValueError, ArithmeticError):
            return math.nan
        except TypeError as error:
            raise QLSPError(f"f must take one number, but says: {error}", argument="f") from error

    with np.errstate(all="ignore"):
        try:
            values = np.asarray(f(x.copy()))
        except (TypeError, ValueError, ArithmeticError):
            values = np.array([at(point) for point in x.tolist()])
    if values.shape not in (x.shape, ()) or values.dtype.kind not in "biufc":
        raise QLSPError("f must return one number for each eigenvalue.", argument="f")
    return np.broadcast_to(values, x.shape).astype(np.result_type(values, float))


def encode_inverse(
    encoding: BlockEncodingGate, *, tol: float = 1e-3, kappa: float | None = None
) -> BlockEncodingGate:
    """Return an encoding of the pseudoinverse ``A⁺``; alpha is a little over ``1 / σ_min``.

    This is the QSVT of ``A†`` by an odd polynomial close to a multiple of ``1 / x`` on
    ``[1 / kappa, 1]`` (Gilyén, Su, Low and Wiebe, arXiv:1806.01838).

    Args:
        encoding: Any block encoding.
        tol: The relative error allowed in each singular value of the inverse.
        kappa: ``encoding.alpha / σ_min``. By default a bound is computed from the entries of A.

    Example:
        >>> from qiskit_qlsp import block_encode
        >>> gate = encode_inverse(block_encode([[2, 1], [1, 2]]), tol=1e-4)
        >>> gate.to_sparse().toarray().round(2).tolist()
        [[0.67, -0.33], [-0.33, 0.67]]
    """
    require_encoding(encoding, "encoding")
    if kappa is None:
        kappa = encoding.alpha / smallest_singular_value(as_matrix(encoding.to_sparse())).value
        kappa = max(kappa, 1.0)
    polynomial = qsp.inverse_polynomial(kappa, check_tol(tol))
    if polynomial.degree > _MAX_IMPROVED_DEGREE:
        return QSVTGate(encoding.adjoint(), polynomial) / (polynomial.scale * encoding.alpha)
    # That polynomial has the least degree, but a few more terms may lower its peak by more.
    target = Target(np.reciprocal, merged([(-1, -1 / kappa), (1 / kappa, 1)]), tol, True)
    series = improved(target, [polynomial.coefficients / polynomial.scale])
    assert series is not None
    return ChebyshevEncoding(encoding.adjoint(), series / encoding.alpha)
