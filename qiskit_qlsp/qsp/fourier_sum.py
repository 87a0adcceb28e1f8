"""A decaying exponential as a short sum of waves, for combining Hamiltonian simulations."""

from __future__ import annotations

import itertools
import math

import numpy as np
import scipy.special

from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.validation import Array, Floats

from .chebyshev import power_of_two

# exp(-y) is cut off smoothly around y = -_LEAD. A larger lead raises the sum of the weights, and a
# smaller one needs higher frequencies.
_LEAD = 0.8
_MAX_WAVES = 2**14
_MAX_FITTED_WIDTH, _MAX_WEIGHT = 16, 1.9


def decay_as_waves(width: float, error: float) -> tuple[Floats, Array]:
    """Return k and g with ``Σ g exp(-i k y) ≈ exp(-y)`` on ``[0, width]``.

    The error is bounded in the norm of H¹, which bounds the integral of its Fourier transform. So
    the bound holds for ``Σ g exp(-i (k L + H)) ≈ exp(-L - i H)`` too, with any Hermitian H and
    ``0 ≤ L ≤ width``. The sizes of the g add up to about two.
    """
    return _fitted(width, error) or _cut_off(width, error)


def _fitted(width: float, error: float) -> tuple[Floats, Array] | None:
    """Fit the fewest and lowest frequencies whose weights have a small sum, by ridge regression."""
    if width > _MAX_FITTED_WIDTH:
        return None
    for count, reach in itertools.product((4, 8, 16, 32), np.geomspace(1, 24, 24)):
        nodes = np.linspace(-reach, reach, count)
        if (nodes[1] - nodes[0]) * width > math.tau:
            continue
        at, spans = scipy.special.roots_sh_legendre(2 * count)
        at, roots = width * np.append(at, [0, 1]), np.sqrt(np.append(width * spans, [1, 1]))
        waves, decay = roots[:, None] * np.exp(-1j * np.outer(at, nodes)), roots * np.exp(-at)
        rows, wanted = np.vstack([waves, 1j * nodes * waves[:-2]]), np.append(decay, decay[:-2])
        left, values, right = np.linalg.svd(rows, full_matrices=False)
        for damping in error * np.geomspace(4, 0.25, 7):
            weights = right.conj().T @ (values / (values**2 + damping**2) * (wanted @ left.conj()))
            misfit = np.linalg.norm(rows @ weights - wanted) / math.sqrt(2)
            if misfit <= error and abs(weights).sum() <= _MAX_WEIGHT:
                return nodes, weights
    return None


def _cut_off(width: float, error: float) -> tuple[Floats, Array]:
    """Take the Fourier series of the exponential, cut off smoothly before zero."""
    for digits in math.log(1 / min(error, 0.1)) + np.arange(0.0, 12.0, 0.5):
        sharpness = math.sqrt(digits) / _LEAD
        period = max(width + 2 * _LEAD, digits)
        reach = 2 * sharpness * math.sqrt(max(digits - 1, 1))
        if (count := power_of_two(reach * period / math.pi)) > _MAX_WAVES:
            break
        # The count was rounded up. The extra nodes lengthen the period and leave the highest
        # frequency as it is, so they cost no query.
        nodes = (np.arange(count) - count // 2) * 2 * reach / count
        rate = 1 - 1j * nodes
        weights = (
            np.exp(_LEAD * rate + (rate / sharpness / 2) ** 2) / rate * reach / count / math.pi
        )
        if _misfit(nodes, weights, width) <= error:
            return nodes, weights
    raise LimitError("The decay is too stiff for this tol. Shorten the time, or raise tol.")


def _misfit(nodes: Floats, weights: Array, width: float) -> float:
    """Bound the integral of the error's Fourier transform, with exponential tails added to it."""
    size = 16 * len(nodes)
    step = math.tau / (nodes[1] - nodes[0]) / size
    at = step * np.arange(math.ceil(width / step) + 1)
    value, slope = (
        np.fft.fft(factor * weights, size)[: len(at)] * np.exp(-1j * nodes[0] * at)
        for factor in (1, -1j * nodes)
    )
    errors, slopes = abs(value - np.exp(-at)) ** 2, abs(slope + np.exp(-at)) ** 2
    return math.sqrt((step * (errors + slopes).sum() + errors[0] + errors[-1]) / 2)
