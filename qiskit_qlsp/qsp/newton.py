"""Newton's method on symmetric phases, for polynomials that touch ±1."""

from __future__ import annotations

import numpy as np

from qiskit_qlsp.validation import Floats

_LAST_GAP = 2e-13


def mirror(half: Floats, degree: int) -> Floats:
    """Return the ``degree + 1`` symmetric phases that begin with ``half``."""
    return np.concatenate([half, half[: degree + 1 - len(half)][::-1]])


def close_gap(phases: Floats, coefficients: Floats, gap: float) -> Floats:
    """Return symmetric Wx phases with Im ⟨0|U|0⟩ = p, given those for (1 − gap) p.

    The Jacobian is singular where p touches ±1. So the gap is narrowed in steps that Newton's
    method can follow, until the gap is as small as rounding errors.
    """
    degree = len(phases) - 1
    count = degree // 2 + 1
    angles = (2 * np.arange(count) + 1) * np.pi / (4 * count)
    full = np.fft.rfft(coefficients, 8 * count).real[1 : 2 * count : 2]
    values, jacobian = _response(phases, angles)
    best, least = phases, np.inf
    while gap > _LAST_GAP:
        gap = max(gap / 4, _LAST_GAP)
        for _ in range(8):
            try:
                step = np.linalg.solve(jacobian, values - (1 - gap) * full)
            except np.linalg.LinAlgError:
                return best
            phases = phases - mirror(np.asarray(step, dtype=float), degree)
            values, jacobian = _response(phases, angles)
            if (miss := np.abs(values - full).max()) < least:
                best, least = phases, miss
            if np.abs(values - (1 - gap) * full).max() < gap / 20 + 1e-16 * degree:
                break
        else:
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
