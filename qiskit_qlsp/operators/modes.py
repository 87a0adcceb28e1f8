"""The eigenvectors of a line, lowest first, at any number of points."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.operators.separable import EndRow
from qiskit_qlsp.tensors.fibres import Fibres
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array

from .separable import Line

MAX_LISTED_POINTS = 256
# Convection between two ends tilts the modes by exp(Péclet / 2), and rounding errors with them.
_MAX_TILT = 1e5
_GUESS_POINTS, _SECANT_STEPS = 1024, 40


class Modes(ABC):
    """The lowest eigenvectors of a line, each of norm one.

    Attributes:
        line: The operator.
        values: The eigenvalues.
    """

    line: Line
    values: Array

    @abstractmethod
    def at(self, points: Array, count: int | None = None) -> Array:
        """Return the lowest modes, or all, at some points, with shape (points, modes)."""

    @abstractmethod
    def coefficients(self, fibres: Fibres) -> Array:
        """Expand values in the modes. Those of all higher modes are left out."""

    @property
    @abstractmethod
    def gram(self) -> Array:
        """The inner products of the modes."""


class ListedModes(Modes):
    """All modes of a short line, as the columns of ``vectors``."""

    def __init__(self, line: Line) -> None:
        matrix = line.to_sparse().toarray()
        is_normal = np.allclose(
            matrix @ matrix.conj().T, matrix.conj().T @ matrix, 0, 1e-14 * abs(matrix).max() ** 2
        )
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
        self.line, self.values, self.vectors = line, np.real_if_close(values, 0), vectors

    def at(self, points: Array, count: int | None = None) -> Array:
        return np.asarray(self.vectors[points.astype(int), :count])

    def coefficients(self, fibres: Fibres) -> Array:
        return np.asarray(np.linalg.inv(self.vectors) @ fibres.block_sums(0))

    @cached_property
    def gram(self) -> Array:
        return np.asarray(self.vectors.conj().T @ self.vectors)


class WaveModes(Modes):
    """Modes in closed form: ``Σ_s weights[k, s] exp(rates[k, s] j)``, for s = 0, 1.

    A ring's left eigenvectors have the opposite rates. Between two ends they are the right ones
    with the tilt reversed, and with the ends' weights.
    """

    def __init__(self, line: Line, values: Array, rates: Array, weights: Array) -> None:
        self.line, self.values, self.rates, self._dual = line, values, rates, weights
        sizes = np.sqrt(self._pairs(weights.conj(), rates.conj(), weights, rates).real)
        self.weights = weights / sizes[:, None]
        tilt = rates.mean(axis=1, keepdims=True) if line.ends else rates
        self._dual_rates = rates - 2 * tilt
        overlaps = self._pairs(weights, self._dual_rates, self.weights, rates)
        for point, excess in self._end_excesses:
            overlaps += excess * self._dual_at(np.array([point]))[0] * self.at(np.array([point]))[0]
        self._dual = weights / overlaps[:, None]

    def at(self, points: Array, count: int | None = None) -> Array:
        return _waves(self.weights[:count], self.rates[:count], points)

    def coefficients(self, fibres: Fibres) -> Array:
        sums = fibres.wave_sums(self._dual_rates.ravel())
        found = (sums.reshape(len(sums), -1, 2, sums.shape[2]) * self._dual[..., None]).sum(axis=2)
        for point, excess in self._end_excesses:
            found = found + excess * self._dual_at(np.array([point])).T * fibres.at(point)
        return np.asarray(found)

    def of_blocks(self, count: int, low_bits: int, blocks: int) -> tuple[Array, Array]:
        """Relate the lowest modes to values that are constant on each block of points.

        Returns:
            The coefficients of each block's indicator, and the mean of each mode on each block.
        """
        starts = np.arange(blocks) * 2.0**low_bits
        lengths = np.minimum(self.line.points - starts, 2.0**low_bits)[:, None, None]
        sums = [
            (weights * np.exp(rates * starts[:, None, None]) * _geometric(rates, lengths)).sum(
                axis=2
            )
            for weights, rates in (
                (self._dual[:count], self._dual_rates[:count]),
                (self.weights[:count], self.rates[:count]),
            )
        ]
        return sums[0].T, sums[1] / lengths[..., 0]

    @cached_property
    def gram(self) -> Array:
        if self.line.ring and self.line.end_weights == (1, 1):
            return np.eye(len(self.values))
        return self._inner_products(self.weights)

    @cached_property
    def slope_gram(self) -> Array:
        """The inner products of the modes' slopes, per point."""
        if self.line.ring:
            return np.diag(abs(self.rates[:, 0]) ** 2)
        return self._inner_products(self.weights * self.rates)

    @property
    def _end_excesses(self) -> list[tuple[int, Any]]:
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


def modes_of(line: Line, count: int) -> Modes:
    """Return the lowest ``count`` modes, or all of a short line that is no ring."""
    if line.ring is None and line.points <= MAX_LISTED_POINTS:
        return ListedModes(line)
    order = np.arange(min(count, line.points))
    if line.ends is None:
        angles = math.tau / line.points * ((order + 1) // 2 * (-1.0) ** order)
        rates = 1j * np.stack([angles, angles], axis=1)
        return WaveModes(line, line.symbol(angles), rates, np.ones_like(rates) * [1, 0])
    if line.ring:
        return _standing_waves(line, line.ring, order)
    return _by_secular_equation(line, len(order))


def _standing_waves(line: Line, ring: Axis, order: Array) -> WaveModes:
    """Sines or cosines of the distance from the first mirror."""
    assert not ring.periodic
    angles = ring.lowest_angle + math.tau / ring.sites * order
    forward = np.exp(1j * angles * ring.first)
    weights = np.stack([forward, ring.ends[0].sign * forward.conj()], axis=1)
    return WaveModes(line, line.symbol(angles), 1j * angles[:, None] * [1, -1], weights)


def _by_secular_equation(line: Line, count: int) -> WaveModes:
    """Find the angles at which two tilted waves meet both ends, from those of a coarser line."""
    assert line.ends is not None
    first, last = line.ends
    size = float(line.points)
    if not 2 * abs(line.drift) * size <= 2 * math.log(_MAX_TILT) * abs(line.diffusion):
        raise NotApplicableError("convection between two boundaries makes the modes too alike")
    tilt = np.arctanh(line.drift / line.diffusion)

    def misfit(end: EndRow, inward: Any, outward: Any, rate: Array) -> Array:
        """What an end's row makes of a wave that runs inwards, less what an inner row would."""
        return np.asarray(
            end.loss - (end.inward - inward) * np.expm1(rate) + outward * np.expm1(-rate)
        )

    def waves(squares: Array) -> tuple[Array, Array]:
        rates = tilt + 1j * np.sqrt(squares + 0j)[:, None] / size * [1, -1]
        return rates, misfit(first, line.ahead, line.behind, rates)[:, ::-1] * [1, -1]

    def secular(squares: Array) -> Array:
        squares = squares + 1e-200  # The equation is smooth at zero, but its formula is not.
        rates, weights = waves(squares)
        at_last = np.exp((rates - tilt) * (size - 1)) * misfit(
            last, line.behind, line.ahead, -rates
        )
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
    """Those of the symmetric matrix that is similar to a line's."""
    matrix = line.to_sparse()
    main, products = matrix.diagonal(), matrix.diagonal(1) * matrix.diagonal(-1)
    if np.isrealobj(matrix.data) and products.min() > 0:
        return np.asarray(scipy.linalg.eigvalsh_tridiagonal(main, np.sqrt(products)))
    return np.asarray(scipy.linalg.eigvals(matrix.toarray()))


def _floor_and_coupling(line: Line) -> tuple[Any, Any]:
    """Return f and c, such that the tilted wave of angle θ has the value ``f + 4 c sin²(θ/2)``."""
    coupling = line.diffusion * np.emath.sqrt(1 - (line.drift / line.diffusion) ** 2)
    return 2 * line.drift**2 / (line.diffusion + coupling), coupling


def _waves(weights: Array, rates: Array, points: Array) -> Array:
    return np.asarray((weights * np.exp(rates * points.astype(float)[:, None, None])).sum(axis=2))


def _geometric(rates: Array, lengths: Any) -> Array:
    """Return ``Σ exp(rate j)`` for j below a length."""
    rates = rates - 1j * math.tau * np.round(rates.imag / math.tau)
    is_flat = abs(rates * lengths) < 1e-13
    ratio = np.expm1(rates * lengths) / np.where(is_flat, 1, np.expm1(rates))
    return np.asarray(np.where(is_flat, lengths, ratio))
