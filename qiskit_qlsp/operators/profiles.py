"""How data on a wall falls away from it: a profile for each mode along the wall.

In the modes across, such a profile would converge like a square wave. It is held instead in a few
orthonormal functions, which span the profiles of all modes and do not depend on the data.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from qiskit_qlsp.validation import Array

from .green import end_responses
from .modes import ListedModes, Modes
from .separable import Line

Symbol = Callable[[Array], Array]
"""A function of the sum of the axes' eigenvalues."""

_MOST_PROFILES, _LEAST_SINGULAR_VALUE = 32, 1e-9
# The modes of each axis along the wall from whose profiles the functions are made.
_SAMPLED_MODES = {1: 64, 2: 16}
# Past so many real eigenvalues, the higher ones are interpolated among this many.
_MOST_EXPANDED, _INTERPOLATED = 2048, 512
# A quadrature lists short lines and the points at each end, and else has Gauss points on panels.
_LISTED_POINTS, _END_POINTS, _GAUSS_POINTS, _LEAST_PANELS, _MOST_OCTAVES = 1025, 32, 8, 64, 40


class Response:
    """A symbol of ``λ + line``, applied to the unit vector at one end, for any eigenvalue λ.

    A multiple of ``1 / (λ + anchor)`` matches the symbol on the high modes, and has a closed form.
    What it leaves falls quickly, and is summed over the low modes.

    Args:
        line: The axis across the wall.
        end: Zero for its first point, and one for its last.
        symbol: The function.
        anchor: A shift at which the line is regular.
        modes: The line's low modes. None if the symbol is ``1 / (λ + anchor)`` itself.
        peaks: Real eigenvalues at which the symbol may have a narrow peak.
    """

    def __init__(
        self,
        line: Line,
        end: int,
        symbol: Symbol,
        anchor: complex,
        modes: Modes | None,
        peaks: Sequence[float] = (),
    ) -> None:
        self.line, self._end, self._symbol = line, end, symbol
        self._anchor, self._modes, self._peaks = anchor, modes, np.array(peaks)
        self.is_listed = isinstance(modes, ListedModes)

    def at(self, values: Array, positions: Array) -> Array:
        """Return the profiles of some eigenvalues, as (position, eigenvalue)."""
        total: Array = np.zeros(())
        if not self._has_all_modes:
            closed = end_responses(self.line, self._end, values + self._anchor, positions)
            total = closed * self._multiples(values)
        if self._modes is None:
            return total
        rest = self._rest(values, self._modes.values[:, None]) * self._coefficients[:, None]
        return np.asarray(total + _modes_at(self._modes, positions.tobytes()) @ rest)

    def left_out(self, values: Array) -> Array:
        """Estimate the norm of the higher modes' part, whose weights grow at most linearly."""
        if self._modes is None or self._has_all_modes:
            return np.zeros(len(values))
        first = math.pi * len(self._modes.values) / self.line.points
        angles = np.geomspace(first, math.pi, 8 + round(3 * math.log(math.pi / first)))[:, None]
        # A peak stands for all angles halfway to the next samples, which errs on the safe side.
        reach = self.line.symbol(np.array([first, math.pi])).real
        peaks = self._peaks[self._peaks > reach[0]]
        if len(peaks):
            squared_sines = (np.subtract.outer(peaks, values.real) / reach[1]).clip(0, 1)
            resonant = np.maximum(2 * np.arcsin(np.sqrt(squared_sines)), first)
            angles = np.sort(np.vstack([angles.repeat(len(values), 1), resonant]), axis=0)
        weights = abs(self._coefficients[-2:]).max() * angles / first
        weights = np.minimum(weights, 2 / math.sqrt(self.line.points))
        squares = abs(self._rest(values, self.line.symbol(angles)) * weights) ** 2
        sums = (np.gradient(angles, axis=0) * squares).sum(axis=0) * self.line.points / math.pi
        return np.asarray(np.sqrt(sums))

    @property
    def _has_all_modes(self) -> bool:
        return self._modes is not None and len(self._modes.values) == self.line.points

    @cached_property
    def _coefficients(self) -> Array:
        assert self._modes is not None
        return self._modes.of_point(self._end * (self.line.points - 1))

    def _multiples(self, values: Array) -> Array:
        if self._modes is None or self._has_all_modes:
            return np.full(len(values), float(self._modes is None))
        highest = values + self._modes.values[-1]
        return np.asarray(self._symbol(highest) * (highest + self._anchor))

    def _rest(self, values: Array, across: Array) -> Array:
        sums = across + values
        return np.asarray(self._symbol(sums) - self._multiples(values) / (sums + self._anchor))


class Profiles:
    """Orthonormal functions across a wall, the most telling first. They stand in for ``Modes``.

    They are the singular vectors of the profiles, weighted as for data with a jump.

    Attributes:
        line: The axis across the wall.
        values: Zero, since this axis adds nothing to the eigenvalue of the modes along the wall.
        is_listed: Whether they have no values between the points.
        sizes: The singular values, which say how much each function matters.
    """

    def __init__(self, responses: Sequence[Response], along: Sequence[Modes]) -> None:
        self.line, self.values = responses[0].line, np.zeros(1)
        self._responses = responses
        self.is_listed = any(response.is_listed for response in responses)
        self._nodes, weights = quadrature(self.line.points)
        picks = [_picks(each.values, _SAMPLED_MODES[len(along)]) for each in along]
        self._sampled = np.ravel(sum(np.ix_(*(values for values, _ in picks))) + 0.0)
        shares = np.ravel(math.prod(np.ix_(*(share for _, share in picks))))
        samples = self._samples(self._nodes) * np.sqrt(weights)[:, None]
        norms = np.linalg.norm(samples, axis=0).reshape(len(responses), -1)
        scales = np.ravel(shares / np.maximum(norms.max(axis=1, keepdims=True), 1e-300))
        left, sizes, right = scipy.linalg.svd(samples * scales, full_matrices=False)
        count = min(np.count_nonzero(sizes > _LEAST_SINGULAR_VALUE * sizes[0]), _MOST_PROFILES)
        self.sizes: Array = sizes[:count] / sizes[0]
        self._mixture = scales[:, None] * right[:count].conj().T / sizes[:count]
        self._roots, self._basis = np.sqrt(weights)[:, None], left[:, :count]

    def at(self, points: Array, count: int | None = None) -> Array:
        """Return the first ``count`` functions, or all, at some positions, as (point, function)."""
        positions, places = np.unique(points.astype(float), return_inverse=True)
        samples = self._samples(np.clip(positions, 0, self.line.points - 1.0))
        return np.asarray((samples @ self._mixture[:, :count])[places])

    @cached_property
    def gram(self) -> Array:
        """The diagonal of the functions' inner products."""
        return np.ones(len(self.sizes))

    @cached_property
    def slope_gram(self) -> Array:
        """The inner products of their slopes, per point."""
        slopes = np.gradient(self._basis / self._roots, self._nodes, axis=0) * self._roots
        return np.asarray(slopes.conj().T @ slopes)

    def expansion(self, response: Response, values: Array) -> Array:
        """Return the coefficients of each eigenvalue's profile, along a new last axis.

        One more entry holds the norm of what the functions miss. NaN gives NaN.
        """
        distinct, places = np.unique(values, return_inverse=True)
        known = distinct[~np.isnan(distinct)]
        if len(known) <= _MOST_EXPANDED + _INTERPOLATED or np.iscomplexobj(known):
            parts = np.array_split(known, -(-len(known) // _MOST_EXPANDED))
            found = np.concatenate([self._expanded(response, part) for part in parts])
        else:
            from scipy.interpolate import CubicSpline

            low, high = np.split(known, [_MOST_EXPANDED])
            knots = np.geomspace(high[0] - low[0], high[-1] - low[0], _INTERPOLATED)
            spline = CubicSpline(np.log(knots), self._expanded(response, knots + low[0]))
            found = np.concatenate([self._expanded(response, low), spline(np.log(high - low[0]))])
        found = np.pad(found, [(0, len(distinct) - len(known)), (0, 0)], constant_values=np.nan)
        return found[places.reshape(np.shape(values))]

    def _expanded(self, response: Response, values: Array) -> Array:
        profiles = self._real_if_exact(response.at(values, self._nodes)) * self._roots
        coefficients = self._basis.conj().T @ profiles
        missed = np.linalg.norm(profiles - self._basis @ coefficients, axis=0)
        return np.vstack([coefficients, missed + response.left_out(values)]).T

    def _samples(self, positions: Array) -> Array:
        profiles = [response.at(self._sampled, positions) for response in self._responses]
        return self._real_if_exact(np.hstack(profiles))

    def _real_if_exact(self, profiles: Array) -> Array:
        """Drop what rounding in complex waves leaves, since real gates are fewer."""
        return profiles.real if self._is_real else profiles

    @cached_property
    def _is_real(self) -> bool:
        profiles = (response.at(self._sampled, self._nodes) for response in self._responses)
        return all(abs(each.imag).max() <= 1e-10 * abs(each).max() for each in profiles)


@functools.lru_cache(maxsize=2)
def _modes_at(modes: Modes, positions: bytes) -> Array:
    """Evaluate modes once for all the responses that share them."""
    return modes.at(np.frombuffer(positions))


def _picks(values: Array, count: int) -> tuple[Array, Array]:
    """Return eigenvalues at about geometric ranks, and the weight of the modes each stands for."""
    ranks = np.unique(np.geomspace(1, len(values), count).round().astype(int))
    stands_for = np.diff(ranks, prepend=0)
    return values[np.argsort(abs(values), kind="stable")][ranks - 1], np.sqrt(stands_for) / ranks


@functools.lru_cache(maxsize=8)
def quadrature(points: int) -> tuple[Array, Array]:
    """Return positions and weights for sums over a line, of functions with a layer at each end."""
    if points <= _LISTED_POINTS:
        return np.arange(float(points)), np.ones(points)
    ends = _END_POINTS if points >> _MOST_OCTAVES < _END_POINTS else 0
    octaves, evenly = (
        0.5 ** np.arange(1, _MOST_OCTAVES),
        np.arange(_LEAST_PANELS // 2) / _LEAST_PANELS,
    )
    edges = points * np.union1d(octaves, evenly)
    edges = np.append(ends, edges[edges > 1.1 * ends]) - 0.5
    places, shares = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    panels = [
        ((a + b + (b - a) * places) / 2, (b - a) * shares / 2) for a, b in itertools.pairwise(edges)
    ]
    nodes, weights = np.hstack([(np.arange(ends), np.ones(ends)), *panels])
    return np.append(nodes, points - 1 - nodes[::-1]), np.append(weights, weights[::-1])
