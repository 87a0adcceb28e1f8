"""The eigenvectors of a line, lowest first, at any number of points."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.linalg

from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.tensors.canonical import with_fixed_phases
from qiskit_qlsp.tensors.fibres import Fibres
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array

from .separable import EndRow, Line

MAX_LISTED_POINTS, _FEW_POINTS = 256, 16
# Convection between two ends tilts the modes by exp(Péclet / 2), and rounding errors with them.
_MAX_TILT = 1e5
_GUESS_POINTS, _SECANT_STEPS = 1024, 40
# On a line of more points, a single one skews no inner product by 1e-4.
_FINE = 2**14


class ListedModes:
    """All modes of a short line, as the columns of ``vectors``."""

    def __init__(self, line: Line) -> None:
        matrix = line.to_sparse().toarray()
        adjoint, noise = matrix.conj().T, 1e-14 * abs(matrix).max() ** 2
        is_normal = np.allclose(matrix @ adjoint, adjoint @ matrix, rtol=0, atol=noise)
        if scipy.linalg.ishermitian(matrix):
            values, vectors = scipy.linalg.eigh(matrix)
        elif is_normal:
            triangle, vectors = scipy.linalg.schur(matrix, "complex")
            values = np.diag(triangle)
        else:
            values, vectors = scipy.linalg.eig(matrix)
        if np.linalg.cond(vectors) > _MAX_TILT:
            raise NotApplicableError("convection between two boundaries makes the modes too alike")
        values = np.where(abs(values) > 1e-14 * abs(values).max(), values, 0)
        self.line = line
        self.values: Array = np.real_if_close(values, 0)
        self.vectors: Array = with_fixed_phases(vectors)

    def at(self, points: Array, count: int | None = None) -> Array:
        """Return the lowest ``count`` modes, or all, at some points, as (point, mode)."""
        return np.asarray(self.vectors[points.astype(int), :count])

    def coefficients(self, fibres: Fibres) -> Array:
        """Expand values in the modes."""
        return np.asarray(np.linalg.inv(self.vectors) @ fibres.block_sums(0))

    def of_point(self, point: int) -> Array:
        """Expand the unit vector at a point."""
        return np.asarray(np.linalg.inv(self.vectors)[:, point])

    @cached_property
    def gram(self) -> Array:
        """The inner products of the modes."""
        return np.asarray(self.vectors.conj().T @ self.vectors)


class WaveModes:
    """Modes in closed form: mode k is ``Σ_s weights[k, s] exp(rates[k, s] j)``, for s = 0, 1.

    Coefficients come from the left eigenvectors, the *duals*. On a periodic line those have the
    opposite rates. Between two ends, convection *tilts* all modes by one exponential. The duals
    are then the modes with the opposite tilt, times the line's ``end_weights``.
    """

    def __init__(self, line: Line, values: Array, rates: Array, weights: Array) -> None:
        self.line = line
        self.values = values
        self.rates = rates
        sizes = np.sqrt(self._pairs(weights.conj(), rates.conj(), weights, rates).real)
        self.weights = weights / sizes[:, None]
        tilt = rates.mean(axis=1, keepdims=True) if line.ends else rates
        self._dual_rates = rates - 2 * tilt
        self._dual = weights  # Normalised below.
        overlaps = self._pairs(weights, self._dual_rates, self.weights, rates)
        for point, excess in self._end_excesses:
            overlaps += excess * self._dual_at(np.array([point]))[0] * self.at(np.array([point]))[0]
        self._dual = weights / overlaps[:, None]

    def at(self, points: Array, count: int | None = None) -> Array:
        """Return the lowest ``count`` modes, or all, at some points, as (point, mode)."""
        return _waves(self.weights[:count], self.rates[:count], points)

    def coefficients(self, fibres: Fibres, count: int | None = None) -> Array:
        """Expand values in the lowest ``count`` modes, or in all. Higher ones are left out."""
        found = sums_against_waves(fibres, self._dual[:count], self._dual_rates[:count])
        for point, excess in self._end_excesses:
            found = found + excess * self._dual_at(np.array([point])).T[:count] * fibres.at(point)
        return np.asarray(found)

    def of_point(self, point: int) -> Array:
        """Expand the unit vector at a point."""
        weight = 1 + dict(self._end_excesses).get(point, 0)
        return np.asarray(weight * self._dual_at(np.array([point]))[0])

    @cached_property
    def gram(self) -> Array:
        """The inner products of the modes; only the diagonal if they are nearly orthogonal."""
        is_fine = self.line.ring and self.line.points > _FINE
        return np.ones(len(self.values)) if is_fine else self.exact_gram

    @cached_property
    def exact_gram(self) -> Array:
        """The inner products of the modes; only the diagonal if they are orthogonal."""
        if not self.line.ring:
            return self._inner_products(self.weights)
        if not self._end_excesses:
            return np.ones(len(self.values))
        # On a ring they are orthogonal if a point on a mirror counts half.
        ends = self.at(np.array([point for point, _ in self._end_excesses]))
        gram = np.real_if_close(ends.conj().T @ ends / 2)
        np.fill_diagonal(gram, 1)
        return gram

    @cached_property
    def slope_gram(self) -> Array:
        """The inner products of the modes' slopes, per point, in the form of ``gram``."""
        if self.line.ring:
            return np.asarray(abs(self.rates[:, 0]) ** 2)
        return self._inner_products(self.weights * self.rates)

    @property
    def _end_excesses(self) -> list[tuple[int, complex]]:
        """Each end whose weight is not one: its point, and its weight less one."""
        ends = zip((0, self.line.points - 1), self.line.end_weights, strict=True)
        return [(point, weight - 1) for point, weight in ends if weight != 1]

    def _dual_at(self, points: Array) -> Array:
        return _waves(self._dual, self._dual_rates, points)

    def _inner_products(self, weights: Array) -> Array:
        return self._pairs(weights.conj()[:, None], self.rates.conj()[:, None], weights, self.rates)

    def _pairs(self, weights: Array, rates: Array, others: Array, other_rates: Array) -> Array:
        """Sum the product of two sums of waves over the line."""
        sums = _geometric(rates[..., :, None] + other_rates[..., None, :], float(self.line.points))
        return np.asarray((weights[..., :, None] * others[..., None, :] * sums).sum(axis=(-2, -1)))


Modes: TypeAlias = ListedModes | WaveModes
"""The lowest eigenvectors of ``line``, each of norm one, and their eigenvalues ``values``."""


def modes_of(line: Line, count: int) -> Modes:
    """Return the lowest ``count`` modes. For over half of a line that is no ring, list all."""
    if line.ring is None and line.points <= min(MAX_LISTED_POINTS, max(2 * count - 1, _FEW_POINTS)):
        return ListedModes(line)
    order = np.arange(min(count, line.points))
    if line.ends is None:
        angles = math.tau / line.points * ((order + 1) // 2 * (-1.0) ** order)
        rates = 1j * np.stack([angles, angles], axis=1)
        return WaveModes(line, line.symbol(angles), rates, np.ones_like(rates) * [1, 0])
    if line.ring:
        return _standing_waves(line, line.ring, order)
    return _by_secular_equation(line, len(order))


def sums_against_waves(fibres: Fibres, weights: Array, rates: Array, low_bits: int = 0) -> Array:
    """Return ``Σ_s weights[k, s] Σ_j exp(rates[k, s] j) values[j]``, as ``Fibres.wave_sums``."""
    sums = fibres.wave_sums(rates.ravel(), low_bits)
    return np.asarray((sums.reshape(len(sums), *rates.shape, -1) * weights[..., None]).sum(axis=2))


def _standing_waves(line: Line, ring: Axis, order: Array) -> WaveModes:
    """Sines or cosines of the distance from the first mirror."""
    assert not ring.periodic
    angles = ring.lowest_angle + math.tau / ring.sites * order
    forward = np.exp(1j * angles * ring.first)
    weights = np.stack([forward, ring.ends[0].sign * forward.conj()], axis=1)
    return WaveModes(line, line.symbol(angles), 1j * angles[:, None] * [1, -1], weights)


def _by_secular_equation(line: Line, count: int) -> WaveModes:
    """Return the lowest modes between any two ends.

    A mode is a sum of two tilted waves of angles ±θ. The first row fixes their ratio, and the last
    row is then an equation for ``(θ · points)²``. The secant method solves that equation, starting
    from the eigenvalues of a coarser line.
    """
    assert line.ends is not None
    first, last = line.ends
    size = float(line.points)
    if not 2 * abs(line.drift) * size <= 2 * math.log(_MAX_TILT) * abs(line.diffusion):
        raise NotApplicableError("convection between two boundaries makes the modes too alike")
    tilt = np.arctanh(line.drift / line.diffusion)

    def misfit(end: EndRow, inward: complex, outward: complex, rate: Array) -> Array:
        """Apply an end's row minus an inner row to a wave that runs inwards from that end."""
        return np.asarray(
            end.loss - (end.inward - inward) * np.expm1(rate) + outward * np.expm1(-rate)
        )

    def waves(squares: Array) -> tuple[Array, Array]:
        rates = tilt + 1j * np.sqrt(squares + 0j)[:, None] / size * [1, -1]
        return rates, misfit(first, line.ahead, line.behind, rates)[:, ::-1] * [1, -1]

    def secular(squares: Array) -> Array:
        squares = squares + 1e-200  # The equation is smooth at zero, but its formula is not.
        rates, weights = waves(squares)
        arrived = np.exp((rates - tilt) * (size - 1))
        at_last = arrived * misfit(last, line.behind, line.ahead, -rates)
        return np.asarray((weights * at_last).sum(axis=1) / np.sqrt(squares + 0j))

    coarse = line.coarsened(size / _GUESS_POINTS, _GUESS_POINTS) if size > _GUESS_POINTS else line
    floor, coupling = _floor_and_coupling(coarse)
    levels = np.sort_complex((_eigenvalues(coarse) - floor) / coupling)[:count]
    guesses = (2 * coarse.points * np.arcsin(np.sqrt(levels) / 2)) ** 2
    before, squares = guesses + 1e-3, guesses + 1e-4
    for _ in range(_SECANT_STEPS):
        now, then = secular(squares), secular(before)
        moving = abs(squares - before) > 1e-14 * abs(squares) + 1e-20
        step = np.divide(
            now * (squares - before), now - then, 0 * now, where=moving & (now != then)
        )
        before, squares = squares, squares - step
    if not (abs(np.sqrt(squares + 0j) ** 2 - guesses) < 1 + np.sqrt(abs(guesses))).all():
        raise NotApplicableError("the modes between its boundaries could not be found")
    floor, coupling = _floor_and_coupling(line)
    values = floor + 4 * coupling * np.sin(np.sqrt(squares + 0j) / size / 2) ** 2
    values[abs(values) < 1e-11 * abs(coupling) / size**2] = 0
    # Two waves of the same rate would span nothing.
    rates, weights = waves(np.where(abs(squares) < 1e-11, 1e-11, squares))
    return WaveModes(line, values, rates, weights / abs(weights).max(axis=1, keepdims=True))


def _eigenvalues(line: Line) -> Array:
    """Return all eigenvalues of a line, through a similar symmetric matrix where there is one."""
    matrix = line.to_sparse()
    main, products = matrix.diagonal(), matrix.diagonal(1) * matrix.diagonal(-1)
    if np.isrealobj(matrix.data) and products.min() > 0:
        return np.asarray(scipy.linalg.eigvalsh_tridiagonal(main, np.sqrt(products)))
    return np.asarray(scipy.linalg.eigvals(matrix.toarray()))


def _floor_and_coupling(line: Line) -> tuple[complex, complex]:
    """Return f and c, such that the tilted wave of angle θ has the value ``f + 4 c sin²(θ/2)``."""
    coupling = line.diffusion * np.emath.sqrt(1 - (line.drift / line.diffusion) ** 2).item()
    return 2 * line.drift**2 / (line.diffusion + coupling), coupling


def _waves(weights: Array, rates: Array, points: Array) -> Array:
    return np.asarray((weights * np.exp(rates * points.astype(float)[:, None, None])).sum(axis=2))


def _geometric(rates: Array, lengths: Array | float) -> Array:
    """Return ``Σ exp(rate j)`` for j below a length."""
    rates = rates - 1j * math.tau * np.round(rates.imag / math.tau)
    is_flat = abs(rates * lengths) < 1e-13
    ratio = np.expm1(rates * lengths) / np.where(is_flat, 1, np.expm1(rates))
    return np.asarray(np.where(is_flat, lengths, ratio))
