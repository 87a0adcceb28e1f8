"""Smooth functions on a box as Chebyshev or Fourier series, whose differences keep their digits."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from qiskit_qlsp.validation import Array

from .arrays import GridArray
from .function_trains import train_of_function
from .space import Axis, Space
from .trains import Train

_TAYLOR_TERMS = 70


def basis_at(axis: Axis, count: int, positions: Array) -> Array:
    """Return an axis's first functions, along a new last axis.

    They are Chebyshev polynomials; on a periodic axis 1, cos, sin, cos 2, and so on.
    """
    shares = (positions + axis.first) / axis.cells
    if not axis.periodic:
        return np.asarray(chebyshev.chebvander(2 * shares - 1, count - 1))
    order = np.arange(count)
    angles = math.tau * shares[..., None] * ((order + 1) // 2)
    return np.where((order % 2 == 0) & (order > 0), np.sin(angles), np.cos(angles))


def fitting_positions(axis: Axis, count: int) -> Array:
    """Return the positions at which an odd number of functions interpolate best."""
    shares = np.arange(count) / count if axis.periodic else (chebyshev.chebpts1(count) + 1) / 2
    return np.asarray(shares * axis.cells - axis.first)


def derivative(axis: Axis, count: int) -> Array:
    """Return the matrix that differentiates coefficients by the position."""
    if not axis.periodic:
        return np.vstack([chebyshev.chebder(np.eye(count + 1), scl=2 / axis.cells)])[:, :count]
    rates = math.tau / axis.cells * (np.arange(count - 1) + 1) / 2 * (np.arange(count - 1) % 2)
    return np.diag(rates, 1) - np.diag(rates, -1)


def along(matrix: Array, coefficients: Array, index: int) -> Array:
    """Apply a matrix along one axis of an array."""
    return np.moveaxis(np.tensordot(matrix, coefficients, (1, index)), 0, index)


class BoxSeries(GridArray):
    """A sum of series in products of each axis's ``basis_at``.

    Args:
        axes: The box.
        terms: The coefficients of each series. Their number is odd along a periodic axis.
        noise: How far the values may be from what they stand for.
    """

    def __init__(self, axes: Sequence[Axis], terms: Sequence[Array], noise: float = 0.0) -> None:
        super().__init__(Space.on(axes))
        self.terms = [term for term in terms if term.any()]
        self.noise = noise

    def at(self, unknowns: Array) -> Array:
        """Return the values of some unknowns."""
        return self.at_positions([each.astype(float) for each in self.space.positions(unknowns)])

    def at_positions(self, positions: Sequence[Array]) -> Array:
        """Return the values at positions, which need not be whole."""
        total = np.zeros(np.size(positions[0]))
        for term in self.terms:
            first, *others = (
                basis_at(axis, count, np.ravel(at))
                for axis, count, at in zip(self.space.axes, term.shape, positions, strict=True)
            )
            values = np.tensordot(first, term, 1)
            total = total + functools.reduce(_contracted, others, values)
        return total.reshape(np.shape(positions[0]))

    def _listed(self) -> Array:
        total = np.zeros(self.space.shape)
        for term in self.terms:
            for index, axis in enumerate(self.space.axes):
                term = along(basis_at(axis, term.shape[index], np.arange(axis.count)), term, index)
            total = total + term
        return total.ravel()

    @cached_property
    def train(self) -> Train:
        """The values, to rounding."""
        bits, ranges = [axis.bits for axis in self.space.axes], list(map(range, self.space.shape))
        return train_of_function(lambda *at: self.at_positions(at), bits, 1e-13, ranges=ranges)

    @property
    def reach(self) -> float:
        """A bound on the size of every value."""
        return float(sum(abs(term).sum() for term in self.terms))

    @property
    def norm(self) -> float:
        """A bound on the 2-norm."""
        return self.reach * math.sqrt(self.space.size)

    @property
    def is_curved(self) -> bool:
        """Whether it is more than linear along some axis."""
        return any(max(term.shape) > 2 for term in self.terms)

    @property
    def is_real(self) -> bool:
        """Whether all coefficients are real."""
        return not any(term.imag.any() for term in self.terms)

    def times(self, factor: complex) -> BoxSeries:
        """Return the series times a number."""
        return BoxSeries(
            self.space.axes, [factor * t for t in self.terms], abs(factor) * self.noise
        )

    def __add__(self, other: BoxSeries) -> BoxSeries:
        return BoxSeries(self.space.axes, self.terms + other.terms, self.noise + other.noise)

    def stencil(
        self, index: int, weights: Mapping[float, float], orders: slice = slice(None)
    ) -> BoxSeries:
        """Return ``Σ weights[s] f(j + s)`` along one axis, or some orders of its Taylor series.

        The shifts are applied to the coefficients, so a difference loses no digits on a fine grid.
        """
        shifts, factors = np.array(list(weights.items())).T
        terms = []
        for term in self.terms:
            slope, total = derivative(self.space.axes[index], term.shape[index]), 0 * term
            for order in range(_TAYLOR_TERMS):
                if order in range(_TAYLOR_TERMS)[orders]:
                    total = total + factors @ shifts**order * term
                if not (term := along(slope, term, index) / (order + 1)).any():
                    break
            terms.append(total)
        return BoxSeries(self.space.axes, terms)


def _contracted(values: Array, functions: Array) -> Array:
    return np.asarray(np.einsum("uk,uk...->u...", functions, values))
