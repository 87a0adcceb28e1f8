"""Polynomials and the inverse of an encoded matrix."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from qiskit_qlsp import qsp
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators import IdentityMatrix
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.operators.spectrum import smallest_singular_value
from qiskit_qlsp.qsp.chebyshev import peak
from qiskit_qlsp.qsp.polynomial import PEAK, PolynomialLike, as_series, in_basis
from qiskit_qlsp.validation import Array, check_tol

from .algebra.sum import SumEncoding
from .block_encoding import BlockEncodingGate, require_encoding
from .encodings.sparse import sparse_encoding
from .qsvt import QSVTGate
from .symmetry import is_hermitian

_MAX_GROWTH = 1e6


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
        return chebyshev_encoding(encoding, terms)
    identity = sparse_encoding(IdentityMatrix(size))
    powers = in_basis(series, Polynomial)
    return SumEncoding([c * (encoding**k if k else identity) for k, c in enumerate(powers) if c])


def chebyshev_encoding(encoding: BlockEncodingGate, chebyshev: Array) -> BlockEncodingGate:
    """Encode ``Σ c[k] T_k(A / alpha)`` for a Hermitian A, as a sum of up to four QSVTs."""
    terms = []
    for unit, part in ((1, chebyshev.real), (1j, chebyshev.imag)):
        for parity in (0, 1):
            piece = np.where(np.arange(len(part)) % 2 == parity, part, 0.0)
            if np.abs(piece).max() > 1e-14 * np.abs(chebyshev).max():
                top = peak(piece[: np.flatnonzero(piece)[-1] + 1]) / PEAK
                terms.append(QSVTGate(encoding, piece / top) * (unit * top))
    return SumEncoding(terms)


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
    return QSVTGate(encoding.adjoint(), polynomial) / (polynomial.scale * encoding.alpha)
