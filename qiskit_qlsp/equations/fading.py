"""Green's identity on a box with constant coefficients, at any size.

For any z, ``t·u = z·b + (t − Aᵀz)·u``. If t lies on a wall and z meets the adjoint conditions on
all walls, then ``t − Aᵀz`` is spread over the volume. Here z is a sum of products of exponentials.
Each term takes one band of the scales along the wall, and fades away from it over that scale.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.operators.green import end_responses
from qiskit_qlsp.operators.separable import Line, Separable
from qiskit_qlsp.tensors.arrays import Compressed
from qiskit_qlsp.tensors.function_trains import train_of_function
from qiskit_qlsp.tensors.trains import Train, sum_of
from qiskit_qlsp.tensors.walls import Side, Walled
from qiskit_qlsp.validation import Array

# The ratio of the eigenvalues that bound a band, and that of the highest to the lowest.
_BAND, _ALL_BANDS = 8.0, 2.0**42
# The eigenvalue at whose rate a band fades, over its highest. The weights are least near this.
_RATE = 1 / 6
_EXACT = 1e-13


class _Factor(NamedTuple):
    """A function along one axis. Its two end values are kept apart, since they may be tiny."""

    train: Train
    ends: Array


class Fading:
    """The z of Green's identity, for weights on the two layers of unknowns next to a side.

    Args:
        form: A.
        side: The side.
        thin: The weights of the first and the second layer, for a whole cell along the side.
    """

    def __init__(self, form: Separable, side: Side, thin: tuple[complex, complex]) -> None:
        self._form, self._side = form, side
        across = form.lines[side.axis]
        along = {at: line for at, line in enumerate(form.lines) if at != side.axis}
        lowest = across.diffusion * (math.pi / across.points) ** 2
        top = max(
            (1e4 * abs(line.diffusion / lowest) for line in along.values() if _leaks(line)),
            default=1,
        )
        self._shifts = lowest * _BAND ** np.arange(
            1 + math.log(min(max(top, 1), _ALL_BANDS), _BAND)
        )
        self._rates = self._shifts * _RATE + abs(form.shift) * lowest / abs(lowest)
        # Along the side: one, less what each axis lacks of it once it meets the adjoint conditions.
        self._ones = {at: _factor(line, np.ones_like) for at, line in along.items()}
        self._lacks = [
            {at: _lack(line, shift) for at, line in along.items()} for shift in self._shifts
        ]
        self._across = [_response(across, side.end, rate, thin) for rate in self._rates]

    def _along(self, band: int) -> dict[int, _Factor]:
        return {
            at: _Factor(
                one.train - self._lacks[band][at].train, one.ends - self._lacks[band][at].ends
            )
            for at, one in self._ones.items()
        }

    def _terms(self, band: int) -> list[tuple[int, int, dict[int, _Factor]]]:
        """Return the two products of a band: each with its sign and the band that it ends at."""
        across = {self._side.axis: self._across[band]}
        return [
            (sign, at, self._along(at) | across)
            for sign, at in ((1, band), (-1, band - 1))
            if at >= 0
        ]

    @property
    def entries(self) -> Array:
        """z, listed."""
        bands = (
            _sum([(sign, each) for sign, _, each in self._terms(band)])
            for band in range(len(self._shifts))
        )
        return np.asarray(sum(each.on_grid(self._form.points) for each in bands))

    def weights(self, tol: float) -> Train:
        """Return ``t − Aᵀz``, within a relative error."""
        bands = []
        for band, rate in enumerate(self._rates):
            terms = []
            for sign, at, factors in self._terms(band):
                terms.append((sign * (rate - self._form.shift), factors))
                lacks = self._lacks[at].items()
                terms += [
                    (-sign * self._shifts[at], factors | {axis: lack}) for axis, lack in lacks
                ]
            bands.append(_sum(terms))
        return functools.reduce(lambda a, b: (a + b).rounded(tol / len(bands)), bands)

    def against(self, data: Walled, own: complex) -> complex:
        """Return ``z·b``, plus ``own`` times the sum of the side's own layer of b."""
        total = 0j
        for band in range(len(self._shifts)):
            for sign, _, factors in self._terms(band):
                total += sign * data.inside.dot(Compressed(_sum([(1, factors)]), data.space))
                for side, layer in data.layers.items():
                    train, ends = factors[side.axis]
                    value = ends[side.end] + own * (side == self._side)
                    flat = factors | {side.axis: _Factor(Train.constant(train.num_bits), ends)}
                    total += sign * value * layer.dot(Compressed(_product(flat), data.space))
        return total


def _product(factors: dict[int, _Factor]) -> Train:
    return functools.reduce(Train.kron, (factors[at].train for at in sorted(factors)))


def _sum(terms: Sequence[tuple[complex, dict[int, _Factor]]]) -> Train:
    return sum_of([_product(factors) * weight for weight, factors in terms]).rounded(_EXACT)


def _factor(line: Line, function: Callable[[Array], Array]) -> _Factor:
    """Sample a function of the position, times the share of a cell that each point stands for."""
    bits, ends = max(qubits_for(line.points), 1), [0, line.points - 1]
    train = train_of_function(
        lambda at: function(1.0 * at),
        [bits],
        _EXACT,
        ranges=[range(line.points)],
        breaks=[ends],
        most_listed=2**10,
    )
    values = function(np.array(ends, float))
    for point, value, weight in zip(ends, values, line.end_weights, strict=True):
        train = sum_of([train, Train.basis(bits, point) * ((weight - 1) * value)])
    return _Factor(train, values * line.end_weights)


def _leaks(line: Line) -> bool:
    return any(end.loss for end in line.adjoint.ends or ())


def _lack(line: Line, shift: complex) -> _Factor:
    """Return ``(shift + Lᵀ)⁻¹ Lᵀ 1``, which lies at the ends."""
    ends = list(enumerate(line.adjoint.ends or ()))

    def values(at: Array) -> Array:
        parts = (
            row.loss * end_responses(line.adjoint, end, np.array([shift]), at.ravel())
            for end, row in ends
        )
        return np.reshape(sum(parts, np.zeros((at.size, 1))), at.shape)

    return _factor(line, values)


def _response(line: Line, end: int, shift: complex, thin: tuple[complex, complex]) -> _Factor:
    """Return ``(shift + Lᵀ)⁻¹ t``. A spike at the end accounts for the second weight of t."""
    assert line.ends is not None
    row, bits = line.ends[end], max(qubits_for(line.points), 1)
    spike = -thin[1] / row.inward if thin[1] else 0.0
    height = (thin[0] - spike * (row.inward + row.loss + shift)) / line.end_weights[end]

    def values(at: Array) -> Array:
        return height * end_responses(line.adjoint, end, np.array([shift]), at.ravel()).reshape(
            at.shape
        )

    train, ends = _factor(line, values)
    train = sum_of([train, Train.basis(bits, end * (line.points - 1)) * spike])
    return _Factor(train, ends + spike * np.eye(2)[end])
