"""Phase factors: finding a solver, checking its answer, and reusing it."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.validation import Floats, as_real_vector, check_choice

from .chebyshev import laurent, power_of_two
from .conventions import CONVENTIONS, convert_phases
from .polynomial import Polynomial

MAX_PHASE_DEGREE = 200_000
"""The highest degree for which phases are computed."""


def phase_factors(
    polynomial: Polynomial | ArrayLike, *, solver: str = "nlft", convention: str = "reflection"
) -> Floats:
    """Return the d + 1 phases for which U = exp(iφ₀Z) Π_k S(x) exp(iφ_k Z) has Re ⟨0|U|0⟩ = p(x).

    Also ``⟨+|U|+⟩`` = p(x), with no imaginary part, except in the reflection convention at odd
    degree. There no phases can give that, since det U = −1 makes it imaginary at x = 1, and
    ``⟨−|U|+⟩`` = p(x) holds instead; see :func:`signal_bra`.

    The phases are checked against the polynomial on all of [-1, 1], and cached by value.

    Args:
        polynomial: The polynomial p, or its Chebyshev coefficients.
        solver: ``"nlft"``, ``"pyqsp"``, or another entry point of ``qiskit_qlsp.phase_solvers``.
            An entry point is a function from the d + 1 Chebyshev coefficients to d + 1 symmetric
            Wx phases with Im ⟨0|U|0⟩ = p(x).
        convention: ``"reflection"`` or ``"wx"``.

    Returns:
        A read-only array.

    Raises:
        QLSPError: If the degree is above 200,000, or the phases miss the polynomial.

    Example:
        >>> from qiskit_qlsp.qsp import evaluate_phases
        >>> phases = phase_factors([0, 0.5])
        >>> round(float(evaluate_phases(phases, 0.6, convention="reflection").real), 9)
        0.3
    """
    check_choice(convention, "convention", CONVENTIONS)
    if not isinstance(polynomial, Polynomial):
        polynomial = Polynomial(polynomial)
    if polynomial.degree > MAX_PHASE_DEGREE:
        raise LimitError(
            f"polynomial has degree {polynomial.degree:,}, and phases are computed up to "
            f"{MAX_PHASE_DEGREE:,}. Lower kappa, raise tol, or only estimate the cost."
        )
    phases = convert_phases(_wx_phases(polynomial, str(solver)), source="wx", target=convention)
    phases.flags.writeable = False
    return phases


@functools.lru_cache(maxsize=64)
def _wx_phases(polynomial: Polynomial, solver: str) -> Floats:
    """Return checked Wx phases with ⟨+|U|+⟩ = p(x)."""
    coefficients = polynomial.coefficients
    phases = as_real_vector(find_solver(solver)(coefficients), f"The answer of solver {solver!r}")
    if len(phases) != len(coefficients):
        raise QLSPError(
            f"solver {solver!r} gave {len(phases)} phases for degree {polynomial.degree}, "
            f"which takes {len(coefficients)}. Use another solver."
        )
    # This moves p to the real part, and leaves the off-diagonal entries cancelling in <+|U|+>.
    phases[0] -= np.pi / 2
    miss = _distance(phases, coefficients)
    if not miss <= 1e-11 + 1e-14 * polynomial.degree:
        raise QLSPError(
            f"The phases from solver {solver!r} miss the polynomial by {miss:.1e}. "
            "Scale the polynomial to a maximum of 0.999 or less, or use another solver."
        )
    return phases


@functools.cache
def find_solver(solver: str) -> Callable[[Floats], ArrayLike]:
    """Return the phase solver that an entry point names."""
    from stevedore import ExtensionManager

    installed = ExtensionManager("qiskit_qlsp.phase_solvers")
    name = check_choice(solver, "phase solver", sorted(installed.names()))
    solve: Callable[[Floats], ArrayLike] = installed[name].plugin
    return solve


def _distance(phases: Floats, coefficients: Floats) -> float:
    """Return the largest distance of ⟨+|U|+⟩ from p, for Wx phases, in time d log² d.

    In the basis of X's eigenvectors, and up to a diagonal change of basis, the phases are real
    rotations and the signal is diag(w, 1/w). U is then [[A(w), B(w)], [−B(1/w), A(1/w)]] for real
    Laurent polynomials, which a tree of FFT products gives in full.
    """
    factors = np.zeros((len(phases) - 1, 2, 2))
    factors[:, 0, 1], factors[:, 1, 1] = np.cos(phases[1:]), np.sin(phases[1:])
    product = np.array([[[1.0], [0.0]]])
    while len(factors):
        if len(factors) % 2:
            factors, product = factors[:-1], _multiply(factors[-1:], product)
        factors = _multiply(factors[::2], factors[1::2])
    product = _multiply(np.array([[[np.cos(phases[0])], [np.sin(phases[0])]]]), product)
    misfit = product[0, 0] - laurent(coefficients)
    return float(np.abs(np.fft.rfft(misfit, power_of_two(8 * len(misfit)))).max())


def _multiply(first: Floats, second: Floats) -> Floats:
    """Multiply stacks of pairs (A, B), each of shape (count, 2, length)."""
    length = first.shape[-1] + second.shape[-1] - 1
    size = power_of_two(length)
    left, right, mirrored = (np.fft.rfft(f, size) for f in (first, second, second[..., ::-1]))
    top = left[:, 0] * right[:, 0] - left[:, 1] * mirrored[:, 1]
    side = left[:, 0] * right[:, 1] + left[:, 1] * mirrored[:, 0]
    return np.fft.irfft(np.stack([top, side], axis=1), size)[..., :length]
