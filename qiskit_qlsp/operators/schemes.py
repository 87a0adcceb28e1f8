"""What many steps of a θ-scheme do to one eigenvalue."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.special

from qiskit_qlsp.validation import Array


class Scheme(NamedTuple):
    """m steps of ``du/dt = -λ u + f`` give ``carried(λ) u₀ + driven(λ) f``.

    One step multiplies u by ``s = (1 - (1 - θ) dt λ) / (1 + θ dt λ)``. Powers are taken through
    the logarithm, since s may be one but for its last digits.
    """

    theta: float
    dt: float
    steps: int

    def carried(self, rates: Array) -> Array:
        """Return ``s^m``."""
        with np.errstate(all="ignore"):
            return _like(rates, np.exp(self._logarithm(rates)))

    def driven(self, rates: Array) -> Array:
        """Return ``(1 - s^m) / λ``."""
        with np.errstate(all="ignore"):
            sums = -scipy.special.expm1(self._logarithm(rates)) / rates
        return _like(rates, np.where(rates == 0, self.steps * self.dt, sums))

    def forced(self, signal: Array, rates: Array) -> Array:
        """Return what a forcing gives whose mean over step n is ``signal[n]``.

        That is ``dt Σ_n signal[n] s^(m - 1 - n) / (1 + θ dt λ)``.
        """
        implicit = 1 + self.theta * self.dt * rates
        with np.errstate(all="ignore"):
            return np.asarray(
                np.polyval(signal, 1 - self.dt * rates / implicit) * self.dt / implicit
            )

    @property
    def pole(self) -> float:
        """The λ at which a step is singular."""
        return -1 / (self.theta * self.dt)

    def _logarithm(self, rates: Array) -> Array:
        step = self.dt * rates + 0j
        one = scipy.special.log1p((self.theta - 1) * step) - scipy.special.log1p(self.theta * step)
        return np.asarray(self.steps * one.real + 1j * (self.steps * one.imag))


def _like(rates: Array, values: Array) -> Array:
    return values if np.iscomplexobj(rates) else values.real


def taylor_series(
    scheme: Scheme, centre: complex, radius: float, count: int
) -> tuple[Array, Array]:
    """Expand ``carried`` and ``driven`` at ``centre - radius z`` in the first powers of z.

    The series of one time step is composed with itself by repeated squaring.
    """
    implicit = 1 + scheme.theta * scheme.dt * centre
    with np.errstate(all="ignore"):
        inverse = (scheme.theta * scheme.dt * radius / implicit) ** np.arange(count) / implicit
        unit = np.eye(1, count)[0]
        one = (inverse - (1 - scheme.theta) * unit) / scheme.theta, scheme.dt * inverse

        def then(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
            carried, driven = (np.convolve(second[0], part)[:count] for part in first)
            return carried, driven + second[1]

        whole = one
        for bit in f"{scheme.steps:b}"[1:]:
            whole = then(whole, whole)
            if bit == "1":
                whole = then(whole, one)
    return whole
