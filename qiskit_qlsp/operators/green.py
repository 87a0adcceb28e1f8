"""The Green's function of ``shift I + line``, in closed form from the roots of its stencil."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.validation import Array

from .separable import EndRow, Line

Profile = Callable[[Array], Array]

# The largest growth of a solution along the line, and of rounding errors in the ends' equations.
_MAX_EXPONENT, _MAX_CONDITION = 12.0, 1e7
# Two rates are kept this far apart over a line. It costs its square, and rounding errors over it.
_LEAST_GAP = 1e-5


class _Sequence(NamedTuple):
    """A function u of the index j, and ``fall(j) = u(j) - u(j + 1)`` free of cancellation."""

    value: Profile
    fall: Profile


class Green:
    """``G(i, j) = kernel(i - j) + Σ_a solutions[a](i) responses[a](j)``.

    The kernel inverts the stencil on an endless line. Two solutions of the inner rows, which are
    exponentials, then put the ends right.

    Attributes:
        rates: The logarithms of the two roots, the smaller first.
        is_decaying: Whether the kernel is two exponentials that fall away from zero. If the roots
            are too close for that, it is zero up to the source and grows from there.
    """

    def __init__(self, line: Line, shift: complex) -> None:
        self._line = line
        self._size = float(line.points)
        self._behind, self._ahead = _couplings(line, shift)
        rates = _rates(self._behind, self._ahead, line.drift, np.array([shift]))
        slow, fast = (each.item() for each in rates)
        self.is_decaying = bool(abs(fast - slow) * self._size > 1)
        if abs(fast - slow) * self._size < 1e-8:
            slow, fast = slow - 1e-8 / self._size, fast + 1e-8 / self._size
        if max(slow.real, -fast.real) * self._size > _MAX_EXPONENT:
            raise NotApplicableError("its Green's function grows too fast along the line")
        self.rates = slow, fast
        self._height = 1 / (-self._ahead * np.exp(fast) * np.expm1(slow - fast))
        self._solutions = self._homogeneous()
        sizes = self._row_sizes()
        misfits = np.hstack([self._misfits(each, np.zeros(1)) for each in self._solutions])
        rows = misfits / sizes[:, None]
        if not np.linalg.svd(rows, compute_uv=False)[-1] * _MAX_CONDITION > 1:
            raise NotApplicableError("A is singular, or nearly so")
        self._inverse = np.linalg.inv(rows) / sizes

    def kernel(self, offsets: Array) -> Array:
        """Return the response on an endless line, at these distances after the source."""
        slow, fast = self.rates
        after = np.maximum(offsets, 0)
        if self.is_decaying:
            return np.asarray(self._height * np.exp(slow * after + fast * np.minimum(offsets, 0)))
        return np.asarray(self._height * np.exp(fast * after) * np.expm1((slow - fast) * after))

    def solution(self, which: int, points: Array) -> Array:
        """Return one of the two solutions of the inner rows."""
        return self._solutions[which].value(points.astype(float))

    def response(self, which: int, points: Array) -> Array:
        """Return the multiple of ``solution(which)`` that a source at each point adds."""
        misfits = self._misfits(_Sequence(self.kernel, self._kernel_fall), points)
        return np.asarray(-np.tensordot(self._inverse[which], misfits, 1))

    def _kernel_fall(self, offsets: Array) -> Array:
        slow, fast = self.rates
        forward = -np.expm1(slow) * self.kernel(offsets)
        if self.is_decaying:
            backward = np.expm1(-fast) * self.kernel(offsets + 1)
            return np.asarray(np.where(offsets >= 0, forward, backward))
        return np.where(offsets >= 0, forward + np.exp(fast * offsets) / self._ahead, 0)

    def _homogeneous(self) -> tuple[_Sequence, _Sequence]:
        """Return two solutions of the inner rows that stay independent as the roots meet."""
        slow, fast = self.rates

        def exponential(rate: complex, origin: float) -> _Sequence:
            return _Sequence(
                lambda j: np.exp(rate * (j - origin)),
                lambda j: -np.expm1(rate) * np.exp(rate * (j - origin)),
            )

        if self.is_decaying:
            return exponential(slow, 0), exponential(fast, self._size - 1)
        gap = slow - fast

        def ramp(j: Array) -> Array:
            return np.asarray(np.exp(fast * j) * np.expm1(gap * j) / (gap * self._size))

        def ramp_fall(j: Array) -> Array:
            rise = np.exp(fast * (j + 1)) * np.expm1(gap) / (gap * self._size)
            return np.asarray(-np.expm1(slow) * ramp(j) - rise)

        return exponential(fast, 0), _Sequence(ramp, ramp_fall)

    def _misfits(self, u: _Sequence, origins: Array) -> Array:
        """Return each end's row minus an inner row, applied to ``u(j - origin)``: (end, origin)."""
        behind, ahead = self._behind, self._ahead
        first = -origins.astype(float)
        # Subtract as integers, since doubles cannot tell the last two of 2⁶⁰ points apart.
        last = (self._line.points - 1 - origins.astype(np.int64)) * 1.0
        if self._line.ends is None:
            joined = behind * (u.value(first - 1) - u.value(last))
            return np.array([joined, ahead * (u.fall(first - 1) - u.fall(last))])
        left, right = self._line.ends
        at_first = left.loss * u.value(first) + (left.inward - self._line.ahead) * u.fall(first)
        at_last = right.loss * u.value(last) - (right.inward - self._line.behind) * u.fall(last - 1)
        return np.array([at_first + behind * u.fall(first - 1), at_last - ahead * u.fall(last)])

    def _row_sizes(self) -> Array:
        """Return the size of each end's equation, for a function that varies along the line."""
        steepness = min(max(1 / self._size, *(abs(rate) for rate in self.rates)), 1.0)
        coupling = abs(self._behind) + abs(self._ahead)
        if self._line.ends is None:
            return np.array([coupling, coupling * steepness])
        return np.array([abs(end.loss) + coupling * steepness for end in self._line.ends])


def end_responses(line: Line, end: int, shifts: Array, positions: Array) -> Array:
    """Return ``(shift + line)⁻¹`` applied to the unit vector at an end, as (position, shift).

    Each response is two exponentials, one that falls away from either end. Positions need not be
    whole.
    """
    assert line.ends is not None
    last, (near, far) = line.points - 1.0, line.ends[:: 1 - 2 * end]
    distances = (last - positions if end else positions)[:, None]
    behind, ahead = _couplings(line, float(np.nanmax(abs(shifts))))[:: 1 - 2 * end]
    slow, fast = _rates(behind, ahead, line.drift * (1 - 2 * end), shifts)
    apart = _LEAST_GAP / line.points * (abs(fast - slow) * line.points < _LEAST_GAP)
    slow, fast = slow - apart, fast + apart
    if np.nanmax([slow.real, -fast.real]) * last > _MAX_EXPONENT:
        raise NotApplicableError("its Green's function grows too fast along the line")
    if not (slow.imag.any() or fast.imag.any()):
        slow, fast = slow.real, fast.real

    def row(of: EndRow, rate: Array) -> Array:
        return np.asarray(shifts + of.loss - of.inward * np.expm1(rate))

    # The second exponential is the first one's reflection in the far end.
    reflected = -np.exp(slow * last) * row(far, -slow) / row(far, -fast)
    height = 1 / (row(near, slow) + reflected * np.exp(-fast * last) * row(near, fast))
    return np.asarray(
        height * (np.exp(slow * distances) + reflected * np.exp(fast * (distances - last)))
    )


def _couplings(line: Line, shift: complex) -> list[complex]:
    """Return ``behind`` and ``ahead``. A trace of either keeps pure upwinding's roots finite."""
    least = 1e-14 * max(abs(line.behind), abs(line.ahead), abs(shift)) / line.points
    return [each if abs(each) > least else least for each in (line.behind, line.ahead)]


def _rates(behind: complex, ahead: complex, drift: complex, shifts: Array) -> tuple[Array, Array]:
    """Return the μ for which ``exp(μ j)`` solves the inner rows, the smaller real part first."""
    # With y = exp(μ) - 1 the rows read: ahead y² - (2 drift + shift) y - shift = 0.
    middle: Array = 2 * drift + shifts + 0j
    root: Array = np.sqrt(middle**2 + 4 * ahead * shifts)
    half_sum = np.where(abs(middle + root) >= abs(middle - root), middle + root, middle - root) / 2
    far, near = half_sum / ahead, -shifts / np.where(half_sum == 0, 1, half_sum)
    is_far_larger = 2 * far.real + np.abs(far) ** 2 >= 2 * near.real + np.abs(near) ** 2
    larger, smaller = np.where(is_far_larger, [far, near], [near, far])
    fast, has_digits = _log1p(larger), np.abs(1 + smaller) > 0.5
    slow = np.where(
        has_digits, _log1p(smaller * has_digits), np.log(complex(behind / ahead)) - fast
    )
    return slow, fast


def _log1p(values: Array) -> Array:
    """Return ``log(1 + values)``. ``np.log1p`` loses the digits of a small complex number."""
    return np.asarray(np.log1p(2 * values.real + abs(values) ** 2) / 2 + 1j * np.angle(1 + values))
