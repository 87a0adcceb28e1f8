"""Materials between the inverse roots of their constant-coefficient operator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.operators.base import SingularBound
from qiskit_qlsp.operators.differences import squared_symbol
from qiskit_qlsp.operators.lanczos import least_eigenvalue
from qiskit_qlsp.operators.materials import Materials, Pairs, is_symmetric, materials_of
from qiskit_qlsp.validation import Array

# A proven bound under this share of the conductances' evenness is weak, and is held to an estimate.
_WEAK = 0.5
# Lanczos's iteration takes so many unknowns times steps, and between so many steps.
_LANCZOS_WORK, _LANCZOS_STEPS = 2e6, (128, 2048)
_SOLVING_WORK, _SOLVING_STEPS = 3e7, (64, 2048)
_LEAST_EIGENVALUE = 1e-7
# The factor on the subnormalisation that lets a constant through.
_LEVEL_ROOM = 1.05
FAR_FROM_CONSTANT = "A is singular, or far from any constant-coefficient operator"


class Channel(NamedTuple):
    """The term ``Lᵀ diag(ratios) R`` of an encoded matrix.

    Attributes:
        pairs: The maps.
        weights: The squared factors of L and of R, which keep the sum of either's squares below P.
        ratios: The coefficients, between minus one and one.
    """

    pairs: Pairs
    weights: tuple[float, float]
    ratios: Array


class Pin(NamedTuple):
    """The point that fixes the level of an insulated box.

    Attributes:
        point: Its unknown.
        has_level: Whether its value may be other than zero.
    """

    point: int
    has_level: bool


class Preconditioned:
    """``H = P^(−1/2) A P^(−1/2)`` in the modes of the box, where P has A's largest coefficients.

    What is encoded is ``Y = Σ P^(−1/2) Lᵀ diag(ratios) R P^(−1/2)`` over the ``channels``. On each
    mode, the amplitudes of all channels and of a ``rest`` form a unit vector. If A is definite,
    the ratios span each coefficient's range, and ``H = I − width (I − Y) / 2``. Then Y's spectrum
    is as wide as it can be, and H lies above ``1 − width`` on any grid. Else ``H = width · Y``.

    Args:
        materials: A.
        is_definite: Whether to take A as symmetric and positive. See ``preconditioned``.

    Attributes:
        rest: The ratio of what the channels leave of each mode; None if they leave nothing.
    """

    def __init__(self, materials: Materials, *, is_definite: bool) -> None:
        self.materials, self.is_definite = materials, is_definite
        self._values = [axis.values for axis in materials.axes]
        self._nominal = {
            pairs: float((values if is_definite else abs(values)).max())
            for pairs, values in materials.terms.items()
            if is_symmetric(pairs)
        }
        self.symbol = self.symbol_at(self._values)
        self.is_floating = not self.symbol.flat[0]
        self.is_positive = np.count_nonzero(self.symbol > 0) + self.is_floating == self.symbol.size
        self.roots = self.roots_at(self._values)
        self.rest: float | None = 1.0 if is_definite else 0.0
        self.width, self.channels = self._spanning() if is_definite else self._scaled()

    def symbol_at(self, values: Sequence[Array]) -> Array:
        """Return P on the modes with these second differences along each axis."""
        return np.asarray(sum(w * _squares(pairs, 0, values) for pairs, w in self._nominal.items()))

    def roots_at(self, values: Sequence[Array]) -> Array:
        """Return ``P^(−1/2)`` likewise, and zero where P is."""
        symbol = self.symbol_at(values)
        return np.asarray(np.where(symbol <= 0, np.inf, symbol) ** -0.5)

    def amplitudes_at(self, values: Sequence[Array], side: int) -> Array:
        """Return each mode's unit vector, along a last axis: on the left for side 0, else right."""
        inverse = self.roots_at(values) ** 2
        squares = [
            c.weights[side] * _squares(c.pairs, side, values) * inverse for c in self.channels
        ]
        if self.rest is not None:
            squares.append(np.maximum(1 - sum(squares, 0 * inverse), 0))
        vectors = np.sqrt(np.stack(squares, axis=-1))
        vectors[inverse == 0] = np.eye(len(squares))[0]  # P's kernel takes the first channel.
        return np.asarray(vectors)

    def _peak(self, weights: dict[Pairs, float], side: int = 0) -> float:
        """Return the largest ratio to P of a weighted sum of the squares of one side's maps."""
        total = sum(w * _squares(pairs, side, self._values) for pairs, w in weights.items())
        return float((total * self.roots**2).max())

    def _spanning(self) -> tuple[float, list[Channel]]:
        terms, nominal = self.materials.terms, self._nominal
        spans = {pairs: float(np.ptp(values)) for pairs, values in terms.items() if np.ptp(values)}
        width = self._peak(spans)
        if spans and min(nominal.values()) > 0:
            # Spans in proportion to P leave no rest, and so may save a qubit of every table.
            wider = max(span / nominal[pairs] for pairs, span in spans.items())
            saving = 2.0 ** (len(spans).bit_length() - (len(terms) - 1).bit_length())
            # The success falls as the square of the bound, and the degree rises as its root.
            if wider < 1 and (1 - wider) * saving**0.4 >= (1 - width) * (1 - 1e-9):
                width, self.rest = wider, None
                spans = {pairs: wider * weight for pairs, weight in nominal.items()}
        return width, [
            Channel(pairs, (span / width,) * 2, 1 - 2 * (nominal[pairs] - terms[pairs]) / span)
            for pairs, span in spans.items()
        ]

    def _scaled(self) -> tuple[float, list[Channel]]:
        """Return the channels of all terms, a symmetric one first."""
        terms = self.materials.terms
        sizes = {pairs: float(abs(values).max()) for pairs, values in terms.items()}
        # The two sides of a term take equal shares of the subnormalisation.
        tilts = {p: math.sqrt(self._peak({p: 1.0}, 1) / self._peak({p: 1.0}, 0)) for p in terms}
        sides = [{p: size * tilts[p] ** power for p, size in sizes.items()} for power in (1, -1)]
        left, right = (self._peak(weights, side) for side, weights in enumerate(sides))
        self.rest = None if self.materials.is_symmetric else self.rest
        return math.sqrt(left * right), [
            Channel(p, (sides[0][p] / left, sides[1][p] / right), terms[p] / size)
            for p, size in sorted(sizes.items(), key=lambda term: not is_symmetric(term[0]))
        ]

    def to_modes(self, values: Array) -> Array:
        """Return ``P^(−1/2) b`` in the modes."""
        found = (values / np.sqrt(self.materials.shares)).reshape(self.materials.shape)
        for at, axis in enumerate(self.materials.axes):
            found = axis.to_modes(found, at)
        return np.ravel(found * self.roots)

    def to_points(self, modes: Array) -> Array:
        """Return ``P^(−1/2) y`` on the points."""
        found = modes.reshape(self.materials.shape) * self.roots
        for at, axis in enumerate(self.materials.axes):
            found = axis.to_modes(found, at, backward=True)
        return np.asarray(found.ravel() / np.sqrt(self.materials.shares))

    @property
    def operator(self) -> spla.LinearOperator:
        """H, which is one on a constant that P takes to zero."""
        matrix, is_null = self.materials.matrix, self.roots.ravel() == 0
        return spla.LinearOperator(
            matrix.shape,
            lambda y: self.to_modes(matrix @ self.to_points(y)) + is_null * y,
            lambda y: self.to_modes(matrix.T @ self.to_points(y)) + is_null * y,
            dtype=float,
        )

    @property
    def encoded(self) -> spla.LinearOperator:
        """Y."""
        if not self.is_definite:
            return self.operator / self.width
        identity = spla.aslinearoperator(sp.eye_array(self.symbol.size))
        return identity - 2 / self.width * (identity - self.operator)

    @cached_property
    def least_energy(self) -> float:
        """A proven lower bound on H's symmetric part, from the least of each coefficient."""
        if self.is_definite:
            return 1 - self.width
        materials = self.materials.inner or self.materials
        matrix = materials.matrix
        noise = 1e-14 * abs(matrix).max()
        even = materials_of((matrix + matrix.T) / 2, materials.shape, noise, materials.axes)
        # A term that is not symmetric takes at most the mean of the squares of its two sides.
        total = sum(
            (values.min() if is_symmetric(pairs) else -abs(values).max())
            * _squares(pairs, side, self._values)
            for pairs, values in even.terms.items()
            for side in (0, 1)
        )
        return float((total / 2 * self.roots**2)[self.roots > 0].min())

    @cached_property
    def bound(self) -> SingularBound | None:
        """H's least singular value: proven, or estimated if the proof is weak. None for zero."""
        proven = SingularBound(self.least_energy, "the ranges of the coefficients, preconditioned")
        if proven.value > max(_WEAK * self.materials.evenness, _LEAST_EIGENVALUE):
            return proven
        size, power = self.symbol.size, 2 - self.is_definite
        gram = self.operator if self.is_definite else self.operator.T @ self.operator
        steps = int(np.clip(_LANCZOS_WORK / size, *_LANCZOS_STEPS))
        least = least_eigenvalue(gram.matvec, size, 100 * size, _LEAST_EIGENVALUE, steps)
        if least and least ** (1 / power) > 1.2 * proven.value:
            return SingularBound(least ** (1 / power), "Lanczos, preconditioned", certain=False)
        return proven if proven.value > _LEAST_EIGENVALUE else None

    def reach(self, pin: Pin | None) -> float:
        """Bound the norm of ``to_points`` less its value at any pin, with room for the level."""
        if pin is None:
            return float(self.roots.max())
        return math.hypot(self.roots.max(), np.linalg.norm(self._at_pin(pin))) * (
            _LEVEL_ROOM if pin.has_level else 1
        )

    def level_room(self, pin: Pin) -> float:
        """Return what ``reach`` leaves for a constant, beside the value at the pin."""
        reach = self.reach(pin)
        taken = (self._at_pin(pin) ** 2 / (reach**2 - self.roots.ravel() ** 2)).sum()
        return reach * math.sqrt(max(1 - taken, 0))

    def intake(self, flux_axis: int | None, values: Sequence[Array] | None = None) -> Array:
        """Return the factor of each mode in ``P^(−1/2) b``, of b or of its flux along an axis."""
        values = self._values if values is None else values
        slopes = 1.0 if flux_axis is None else np.sqrt(np.ix_(*values)[flux_axis])
        return np.asarray(slopes * self.roots_at(values))

    def _at_pin(self, pin: Pin) -> Array:
        """Return the norm of the constant that has each mode's value at the pin."""
        point = 1.0 * (np.arange(self.symbol.size) == pin.point)
        return np.asarray(self.to_modes(point) * math.sqrt(self.materials.shares.sum()))

    def least_norms(self, rhs: Array) -> tuple[float, float]:
        """Bound ``‖x‖ / ‖y‖`` and ``‖x‖ / ‖b‖`` from below, for ``y = P^(1/2) x``, with no solve.

        With ``g = P^(−1/2) b``, the norm of y is at least ``‖g‖² / ‖Hᵀg‖``. And ``‖x‖ ‖b‖`` is at
        least ``b·x = yᵀH y``. Points count by their shares of a cell.
        """
        assert self.bound is not None
        size = float(np.linalg.norm(rhs / np.sqrt(self.materials.shares)))
        starts = [self.to_modes(part / size) for part in (rhs.real, rhs.imag) if part.any()]
        weight = sum(start @ start for start in starts)
        if self.is_definite:
            work = weight**2 / (sum(start @ (self.operator @ start) for start in starts) or 1.0)
            return math.sqrt(work * self.bound.value), work
        length = weight / (
            math.hypot(*(np.linalg.norm(self.operator.T @ s) for s in starts)) or 1.0
        )
        return max(self.least_energy, 0) * length, max(self.least_energy, 0) * length**2

    def solve(self, rhs: Array, tol: float) -> Array:
        """Solve classically, to a relative residual. It serves only to count a circuit's bits."""
        if np.iscomplexobj(rhs):
            return np.asarray(self.solve(rhs.real, tol) + 1j * self.solve(rhs.imag, tol))
        iterate = spla.cg if self.is_definite else spla.bicgstab
        # Only conjugate gradients are sure to converge, so the other is given a few seconds.
        steps = np.clip(math.inf if self.is_definite else _SOLVING_WORK / rhs.size, *_SOLVING_STEPS)
        modes, failure = iterate(self.operator, self.to_modes(rhs), rtol=tol, maxiter=int(steps))
        if failure:
            raise NotApplicableError("A is singular, or its flow or its waves are too strong")
        return self.to_points(modes)


def preconditioned(materials: Materials, *, is_bounded: bool = True) -> Preconditioned:
    """Precondition materials, as definite ones if they are. That is checked if ``is_bounded``."""
    for is_definite in (True, False) if materials.is_symmetric else (False,):
        found = Preconditioned(materials, is_definite=is_definite)
        if found.is_positive and (not is_bounded or found.bound):
            break
    else:
        raise NotApplicableError(FAR_FROM_CONSTANT)
    columns = abs(materials.matrix.sum(axis=0)).max()
    if found.is_floating and columns > 1e-12 * abs(materials.matrix).max():
        raise NotApplicableError("nothing fixes the level of x, and A does not conserve its sum")
    return found


def _squares(pairs: Pairs, side: int, values: Sequence[Array]) -> Array:
    """Return the squared norm that one side of a term gives to each mode."""
    factors = (squared_symbol(pair[side], each) for pair, each in zip(pairs, values, strict=True))
    return np.asarray(math.prod(np.ix_(*factors)))
