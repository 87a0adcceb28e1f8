"""Finds oscillations that implicit Euler would damp, and decays that Crank–Nicolson would keep."""

from __future__ import annotations

import contextlib
from typing import Literal

import numpy as np

from qiskit_qlsp.equations.inputs import spread_times
from qiskit_qlsp.equations.ode import ODE, stored
from qiskit_qlsp.equations.resolution import peak_times
from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.validation import Array

# The times at which a matrix that varies is judged.
_TIMES = 6
# Up to the first size all eigenvalues are found, and up to the second some outer ones.
_DENSE, _MAX_SEARCHED = 128, 2**16
_RITZ_VALUES = 32
# A mode oscillates if it turns so many times as fast as it decays.
_TURNING = 10.0
# The share of a mode that a scheme may lose, or keep, unnoticed.
_NEGLIGIBLE = 1e-3


def default_scheme(ode: ODE, dt: float, steps: int) -> Literal["implicit-euler", "crank-nicolson"]:
    """Return Crank–Nicolson if a mode oscillates at some time of the run, or else implicit Euler.

    Warns:
        QLSPWarning: If another mode decays too fast for Crank–Nicolson, so that neither serves.
    """
    # A fault in the equation is reported later, when it is solved.
    with contextlib.suppress(QLSPError):
        if _oscillates(ode, dt, steps):
            return "crank-nicolson"
    return "implicit-euler"


def _oscillates(ode: ODE, dt: float, steps: int) -> bool:
    grid, times = ode.grid, _times(ode, dt, steps)
    if grid is not None:
        if any(map(grid.is_undamped, times)):
            return True
        if not np.iscomplexobj(grid.few_values(grid.pde.reaction, dt * steps)):
            return False
    z = dt * np.concatenate([_rates(ode, t) for t in times])
    # Implicit Euler takes |z|²/2 of an undamped mode in each step.
    is_lost = (abs(z.imag) > _TURNING * abs(z.real)) & (abs(z) ** 2 * steps / 2 > _NEGLIGIBLE)
    if not (is_lost.any() or (grid is None and any(_mostly_turns(ode, t) for t in times))):
        return False
    stiff = z[(z.real < -2) & (abs(z.imag) < -z.real)]
    if (steps * np.log(abs((2 + stiff) / (2 - stiff))) > np.log(_NEGLIGIBLE)).any():
        rate = -stiff.real.min() / dt
        safe = min(np.sqrt(dt * steps / rate) / 2, dt / 2)
        warn(
            f"The system oscillates, so it is stepped by Crank–Nicolson. But it also has a mode "
            f"that decays at the rate {rate:.3g}, which at dt = {dt:g} flips its sign instead of "
            f"dying away. Lower dt to {safe:.2g}, or name the scheme if that mode is not excited."
        )
    return True


def _times(ode: ODE, dt: float, steps: int) -> list[float]:
    """Return the times of some steps: evenly spread, and where the matrix is at an extreme."""
    if not ode.linear.varies:
        return [0.0]
    peaks = peak_times(ode.matrix_inputs, dt * steps)
    few_peaks = np.array(peaks[:: len(peaks) // _TIMES + 1])
    chosen = np.append(spread_times(_TIMES + 1) * steps, few_peaks / dt)
    return [dt * step for step in np.unique(np.round(chosen)).tolist()]


def _mostly_turns(ode: ODE, t: float) -> bool:
    """Judge all modes together: the traces of A and A² sum the eigenvalues and their squares."""
    linear = ode.linear(t)
    matrix = linear.stored if isinstance(linear, GridMatrix) else stored(linear)
    damping, turning = matrix.trace().real, -(matrix * matrix.T).sum().real
    return bool(turning > 0 and (_TURNING * damping) ** 2 <= matrix.shape[0] * turning)


def _rates(ode: ODE, t: float) -> Array:
    """Return the eigenvalues of M⁻¹ A; of a large system, Arnoldi's estimates of the outer ones."""
    if ode.size > _MAX_SEARCHED:
        return np.zeros(0)
    matrix = ode.stored_linear(t)
    if ode.size <= _DENSE:
        return np.linalg.eigvals(ode.solve_mass(matrix.toarray()))
    kind = np.result_type(matrix.dtype, float if ode.mass is None else ode.mass.dtype)
    basis, images = np.zeros((2, _RITZ_VALUES, ode.size), kind)
    vector = np.random.default_rng(0).standard_normal(ode.size)
    count = 0
    while count < _RITZ_VALUES:
        basis[count] = vector / np.linalg.norm(vector)
        vector = images[count] = ode.solve_mass(matrix @ basis[count])
        count += 1
        for _ in range(2):
            vector = vector - (basis[:count] @ vector.conj()).conj() @ basis[:count]
        if np.linalg.norm(vector) <= 1e-10 * np.linalg.norm(images[count - 1]):
            break
    return np.linalg.eigvals(basis[:count].conj() @ images[:count].T)
