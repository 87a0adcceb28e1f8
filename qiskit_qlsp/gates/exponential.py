"""The exponential of an encoded matrix."""

from __future__ import annotations

import cmath
import contextlib
import math
import numbers
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.special

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.operators import IdentityMatrix
from qiskit_qlsp.qsp.fitting import fit
from qiskit_qlsp.qsp.fourier_sum import decay_as_waves
from qiskit_qlsp.qsp.targets import Target, merged
from qiskit_qlsp.validation import Array, Floats, check_tol

from .block_encoding import BlockEncodingGate, require_encoding
from .chebyshev_series import ChebyshevEncoding
from .encodings.sparse import sparse_encoding
from .loading.rotations import table_steps
from .loading.state import weighted_sum_steps
from .power_series import PowerSeriesEncoding
from .steps import Step
from .symmetry import GROWTH_SLACK, growth_bound, is_hermitian, listed_entries, phase_of_encoded

_MAX_DENSE_SIZE, _MAX_DEGREE = 2**9, 10**6
_MAX_EXPONENT, _ROUNDING, _FINEST_ERROR = 600, 1e-13, 1e-10
# A construction is considered if its alpha is within this factor of the lowest alpha or, for a
# multiple of a Hermitian matrix, of the exponential's norm.
_ALPHA_SLACK = 2.0


def encode_exponential(
    encoding: BlockEncodingGate, time: complex, tol: float = 1e-3, *, hermitian: bool | None = None
) -> BlockEncodingGate:
    """Return an encoding of ``exp(time · A)``, for any square A.

    Let ``τ = |time| · encoding.alpha``, and let μ be the top eigenvalue of the Hermitian part of
    ``time · A``, so that the norm of the exponential is at most ``exp(μ)``. Of these constructions,
    the cheapest is taken among those whose alpha is near the lowest:

    - If A is a multiple of a Hermitian matrix, the fit of ``encode_function``. For a real or
      imaginary time, alpha is at most about ``2 exp(μ)``; so about 2 for a unitary, at a degree of
      about τ.
    - The Taylor series by generalised QSP. Alpha is ``exp(τ)``, which suits short times.
    - For any other A, a linear combination of Hamiltonian simulations (An, Liu and Lin,
      arXiv:2303.01029). Alpha is about ``4 exp(μ)``.

    Past 16,384 rows, a bound from the terms of A takes the place of μ.

    Args:
        encoding: An encoding of a square matrix.
        time: Any real or complex number.
        tol: The error allowed, relative to ``‖exp(time · A)‖``. If only a range is known for
            this norm, the error is relative to the range's low end, but need not be smaller than
            double precision allows: ``1e-10 exp(μ)``.
        hermitian: Whether A is Hermitian. By default this is decided from the entries of A, or
            from how the encoding was built. Set it for your own circuit if too wide to simulate.

    Raises:
        QLSPError: For bad input, or if the exponential is so small that rounding exceeds ``tol``.

    Example:
        >>> from qiskit_qlsp import block_encode
        >>> gate = encode_exponential(block_encode([[0, 1], [0, 0]]), 0.5)
        >>> gate.to_sparse().toarray().round(2).tolist()
        [[1.0, 0.5], [0.0, 1.0]]
    """
    size, columns = require_encoding(encoding, "encoding").shape
    if size != columns:
        raise QLSPError(f"An exponential needs a square matrix, not shape {encoding.shape}.")
    if isinstance(time, bool) or not isinstance(time, numbers.Complex) or not cmath.isfinite(time):
        raise QLSPError(f"time must be a finite real or complex number; got {time!r}.")
    tol = check_tol(tol)
    if abs(time) * encoding.alpha < 1e-17:
        return sparse_encoding(IdentityMatrix(size))
    exponent = encoding * time
    if exponent.alpha > _MAX_DEGREE:
        raise LimitError(f"|time| · alpha is {exponent.alpha:.3g}, and may be at most 1e6.")
    if is_hermitian(encoding, hermitian):
        spectrum = _spectrum_of(exponent, complex(time) / abs(time), tol)
    else:
        spectrum = _spectrum_of(exponent, phase_of_encoded(exponent), tol)
    error, options = tol * _clipped_exp(spectrum.least), []
    for construction in (_by_chebyshev, _by_taylor, _by_simulations):
        with contextlib.suppress(LimitError):
            gate = construction(exponent, spectrum, error)
            options += [gate] if gate and _ROUNDING * gate.alpha < error else []
    if not options:
        raise LimitError(
            f"exp(time · A) has a norm between e^{spectrum.least:.3g} and e^{spectrum.high:.3g}, "
            f"and cannot be encoded to tol={tol:g} in double precision. Shorten the time."
        )
    lowest = min(gate.alpha for gate in options)
    most = _ALPHA_SLACK * (lowest if spectrum.phase is None else _clipped_exp(spectrum.high))
    return min((g for g in options if g.alpha <= max(most, lowest)), key=lambda g: g.alpha * g.cost)


class _Spectrum(NamedTuple):
    """What is known of an exponent X.

    Attributes:
        low: A lower bound on the eigenvalues of the Hermitian part of X.
        high: An upper bound on the same eigenvalues.
        least: The logarithm of the estimate of ``‖exp(X)‖`` that ``tol`` is relative to.
        phase: A phase such that ``X / phase`` is Hermitian, or None if none is known.
    """

    low: float
    high: float
    least: float
    phase: complex | None


def _clipped_exp(power: float) -> float:
    return math.exp(max(min(power, _MAX_EXPONENT), -_MAX_EXPONENT))


def _spectrum_of(exponent: BlockEncodingGate, phase: complex | None, tol: float) -> _Spectrum:
    most = exponent.alpha * (1 if phase is None else abs(phase.real))
    if not most:
        return _Spectrum(0.0, 0.0, 0.0, phase)
    low, high = -min(most, growth_bound(exponent, -1)), min(most, growth_bound(exponent, 1))
    entries = listed_entries(exponent)
    if entries is not None and phase is not None:
        least = high - GROWTH_SLACK
    elif entries is not None and entries.shape[0] <= _MAX_DENSE_SIZE:
        least = float(np.linalg.eigvals(entries.toarray()).real.max())
    else:
        # The largest real part of an eigenvalue is at least their mean.
        mean = low if entries is None else entries.diagonal().real.mean()
        least = max(mean, high + min(math.log(_FINEST_ERROR / tol), 0))
    return _Spectrum(low, high, least, phase)


def _by_chebyshev(
    exponent: BlockEncodingGate, spectrum: _Spectrum, error: float
) -> BlockEncodingGate | None:
    if spectrum.phase is None or abs(spectrum.high) > _MAX_EXPONENT:
        return None
    z = spectrum.phase * exponent.alpha
    ends = sorted([spectrum.low / z.real, spectrum.high / z.real]) if z.real else [-1.0, 1.0]
    return _of_hermitian(exponent / spectrum.phase, z, (ends[0], ends[1]), error)


def _of_hermitian(
    hermitian: BlockEncodingGate, z: complex, ends: tuple[float, float], error: float
) -> BlockEncodingGate:
    """Encode ``exp(z x)`` of the block, whose eigenvalues x lie between the ends."""

    def exponential(x: Floats) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(np.exp(z * x))

    target = Target(exponential, merged([ends]), error)
    if abs(z) > _MAX_DEGREE or _ROUNDING * target.largest > error:
        raise LimitError("The Chebyshev series of the exponential is out of reach.")
    return ChebyshevEncoding(hermitian, fit(target))


def _by_taylor(
    exponent: BlockEncodingGate, spectrum: _Spectrum, error: float
) -> BlockEncodingGate | None:
    if (tau := exponent.alpha) > _MAX_EXPONENT:
        return None
    orders = np.arange(int(3 * tau) + 60)
    terms = np.exp(orders * math.log(tau) - scipy.special.gammaln(orders + 1))
    tails = np.cumsum(terms[::-1])[::-1]
    return PowerSeriesEncoding(exponent, terms[: max(np.count_nonzero(tails > 0.99 * error), 1)])


def _by_simulations(
    exponent: BlockEncodingGate, spectrum: _Spectrum, error: float
) -> BlockEncodingGate | None:
    """``exp(-L - i H) ≈ Σ g_k exp(-i (k L + H))``, with all k simulated at once."""
    if spectrum.phase is not None or abs(spectrum.high) > _MAX_EXPONENT:
        return None
    bound = math.exp(spectrum.high)
    nodes, weights = decay_as_waves(spectrum.high - spectrum.low, 0.9 * error / bound)
    weights = weights * bound * np.exp(-1j * nodes * spectrum.high)
    half = _Multiples(exponent, (1j - nodes) / 2)
    share = 0.1 * error / abs(weights).sum()
    simulation = _of_hermitian(half + half.adjoint(), -2j * half.alpha, (-1, 1), share)
    return _Combination(simulation, weights, exponent.shape)


class _Multiples(BlockEncodingGate):
    """``diag(factors) ⊗ A``, with A padded. Rotations of one more flag apply the factors."""

    def __init__(self, inner: BlockEncodingGate, factors: Array) -> None:
        self._inner, self._factors = inner, factors
        bits = inner.num_matrix_qubits + qubits_for(len(factors))
        registers = bits, inner.num_flag_qubits + 1, inner.num_scratch_qubits
        alpha = inner.alpha * abs(factors).max()
        self._declare(alpha, (2**bits,) * 2, *registers, label="k⊗A", holds=[inner])

    def _build(self) -> Iterable[Step]:
        bits, flag = self.num_matrix_qubits, self.scratch.start - 1
        label, sizes = range(self._inner.num_matrix_qubits, bits), abs(self._factors)
        yield from table_steps(2 * np.arccos(sizes / sizes.max()), label, flag, from_zero=True)
        yield from table_steps(-2 * np.angle(self._factors), label, flag, "z")
        yield self._inner.on(range(bits), bits, self.scratch.start)

    def _entries(self) -> sp.csr_array:
        entries = self._inner.to_sparse()
        entries.resize((2**self._inner.num_matrix_qubits,) * 2)
        return sp.kron(sp.diags_array(self._factors), entries, format="csr")


class _Combination(BlockEncodingGate):
    """``Σ weights[k] A_k``, from an encoding of ``⊕ A_k`` whose top matrix qubits become flags."""

    def __init__(self, blocks: BlockEncodingGate, weights: Array, shape: tuple[int, int]) -> None:
        self._blocks, self._weights = blocks, weights
        bits = blocks.num_matrix_qubits - qubits_for(len(weights))
        registers = bits, blocks.scratch.start - bits, blocks.num_scratch_qubits
        alpha = blocks.alpha * abs(weights).sum()
        self._declare(alpha, shape, *registers, label="exp(tA)", holds=[blocks])

    def _build(self) -> Iterable[Step]:
        label = range(self.num_matrix_qubits, self._blocks.num_matrix_qubits)
        select = Step(self._blocks, tuple(range(self.num_qubits)))
        return weighted_sum_steps(self._weights, label, [select])

    def _entries(self) -> sp.csr_array:
        entries, size = self._blocks.to_sparse(), self._shape[0]
        starts = np.arange(len(self._weights)) << self.num_matrix_qubits
        pairs = zip(self._weights, starts, strict=True)
        return sum(weight * entries[at : at + size, at : at + size] for weight, at in pairs)
