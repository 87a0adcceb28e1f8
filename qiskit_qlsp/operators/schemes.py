"""What many steps of a θ-scheme do to one eigenvalue."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.special

from qiskit_qlsp.validation import Array

from .profiles import Symbol

# A mode that turns by less than this in a whole run is at rest, but for a relative 1e-12.
_LEAST_TURN = 2e-6
# The frequencies at which a signal is read, for each that its length tells apart.
_OVERSAMPLING = 8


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

    def of_wave(self, symbol: Symbol, values: Array, *, drives_velocity: bool) -> Array:
        """Return what one of the functions above becomes for ``d²u/dt² = -λ u + f``.

        The sums ``du/dt ± iω u``, with ``ω² = λ``, are stepped at the rates ``∓iω``. So data that
        enters u gets the even part of the function at those rates, and data that enters du/dt
        gets the odd part over iω. By Crank–Nicolson, ``carried`` gives ``cos mφ`` and
        ``sin(mφ) / ω``, with ``tan(φ / 2) = ω dt / 2``.
        """
        least = _LEAST_TURN / (self.steps * self.dt)
        rates = 1j * np.sqrt(np.where(abs(values) < least**2, least**2, values) + 0j)
        forth, back = symbol(-rates), symbol(rates)
        with np.errstate(all="ignore"):
            found = (forth - back) / (2 * rates) if drives_velocity else (forth + back) / 2
        return np.asarray(found.real if not (abs(found.imag) > 0).any() else found)

    def resonances(self, signal: Array) -> Array:
        """Return, for each octave of frequencies, the λ of the wave that a signal drives most."""
        count = _OVERSAMPLING * self.steps
        sizes = abs(np.fft.fft(signal, 2 * count))
        sizes = np.maximum(sizes, np.roll(sizes[::-1], 1))[:count]
        frequencies = np.tan(math.pi / 2 * np.arange(count) / count) * 2 / self.dt
        _, starts = np.unique(np.floor(np.log2(frequencies[1:])), return_index=True)
        octaves = itertools.pairwise([*(starts + 1), count])
        return np.array([frequencies[a + sizes[a:b].argmax()] ** 2 for a, b in octaves])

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
