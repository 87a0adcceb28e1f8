"""Newton's method on symmetric phases, for polynomials that touch ±1."""

from __future__ import annotations

import numpy as np

from .arguments import Floats


def mirror(half: Floats, degree: int) -> Floats:
    """Return the ``degree + 1`` symmetric phases that begin with ``half``."""
    return np.concatenate([half, half[: degree + 1 - len(half)][::-1]])


def refine(phases: Floats, coefficients: Floats) -> Floats:
    """Return symmetric Wx phases, found from those given, with Im ⟨0|U|0⟩ closest to p."""
    degree = len(phases) - 1
    count = degree // 2 + 1
    angles = (2 * np.arange(count) + 1) * np.pi / (4 * count)
    target = np.fft.rfft(coefficients, 8 * count).real[1 : 2 * count : 2]
    best, least, stalled = phases, np.inf, 0
    for _ in range(100):
        values, jacobian = _response(phases, angles)
        miss = np.abs(values - target).max()
        stalled += 1
        if miss < least:
            best, least, stalled = phases, miss, 0
        if least < 1e-14 or stalled > (1 if least < 1e-12 else 8):
            break
        try:
            phases = phases - mirror(np.linalg.solve(jacobian, values - target), degree)
        except np.linalg.LinAlgError:
            break
    return best


def _response(phases: Floats, angles: Floats) -> tuple[Floats, Floats]:
    """Return Im ⟨0|U|0⟩ at x = cos(angles), and its derivatives by the first half of the phases."""
    count, x, mixing = len(angles), np.cos(angles), 1j * np.sin(angles)
    # The derivative by phase k is i L Z L† U, where L is the product up to k with first row (l, r).
    diagonal, corner = np.empty((count, count)), np.empty((count, count), dtype=complex)
    left, right = np.ones(count, dtype=complex), np.zeros(count, dtype=complex)
    for k, turn in enumerate(np.exp(1j * phases)):
        if k:
            left, right = left * x + right * mixing, left * mixing + right * x
        left, right = left * turn, right * turn.conjugate()
        if k < count:
            diagonal[k], corner[k] = np.abs(left) ** 2 - np.abs(right) ** 2, 2 * left * right
    jacobian = 2 * (diagonal * left + corner * right.conj()).real
    if len(phases) % 2:
        jacobian[-1] /= 2  # The middle phase has no twin.
    return left.imag, jacobian.T
