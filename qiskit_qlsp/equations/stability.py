"""Finds time steps that give a mode a growth which the equation does not have.

Implicit Euler and Crank–Nicolson never amplify a mode that does not grow. One that grows at the
rate λ is multiplied by (1 + (1 − θ) z) / (1 − θ z), with z = λ dt, which has a pole at θ z = 1.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from qiskit_qlsp.equations.discretized import PDEGrid
from qiskit_qlsp.equations.linalg import factorized
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.validation import Array

_DENSE, _MAX_UNCOARSENED, _MAX_SEARCHED = 128, 2**11, 2**13
_MODES, _TIMES = 6, 8
_COARSE_CELLS = {1: 128, 2: 32, 3: 10}
# The factor by which a run may outgrow the equation.
_EXCESS = 2.0


def instabilities(ode: ODE, theta: float, dt: float, steps: int, order: int) -> list[str]:
    """Return a message if the steps are unstable. A Carleman state has rates ``order`` λ too."""
    if isinstance(ode.grid, PDEGrid) and not ode.grid.may_grow(dt * steps):
        return []
    count = min(steps, _TIMES) if ode.linear.varies else 1
    try:
        if ode.size > _MAX_UNCOARSENED and (ode := _coarse(ode)).size > _MAX_SEARCHED:
            return []
        times = dt * np.round(np.linspace(steps, 1, count))
        spectra = [_growing_rates(ode, t, 1 / (order * theta * dt)) for t in times]
    except QLSPError:  # What is wrong with the equation is said where it is solved.
        return []
    fastest = max(rates.real.max(initial=0) for rates in spectra)
    if order * theta * dt * fastest >= 1:
        cause = "is past the scheme's pole, so the steps lose that growth or flip its sign"
    else:
        excess = steps * np.mean([_excess(order * dt * rates, theta) for rates in spectra]) / order
        if excess <= math.log(_EXCESS):
            return []
        factor = f"{math.exp(excess):.3g}" if excess < 230 else "over 1e100"
        cause = f"makes it grow {factor} times as much as it does in the equation"
    lifted = f", and at {order * fastest:.3g} in its Carleman form" if order > 1 else ""
    return [
        f"The scheme is unstable at this step: a mode grows at the rate {fastest:.3g}{lifted}, and "
        f"dt = {dt:g} {cause}. Lower dt to {_safe_step(order * fastest, theta, dt * steps):.2g}."
    ]


def _excess(z: Array, theta: float) -> float:
    """Return the logarithm of a step's largest gain over the equation's."""
    return float((np.log(abs((1 + (1 - theta) * z) / (1 - theta * z))) - z.real).max(initial=0))


def _safe_step(rate: float, theta: float, time: float) -> float:
    """Return a step at which the leading term of the excess, z²/2 or z³/12, sums to a tenth."""
    growth = rate * time
    return min(0.2 / growth if theta == 1 else math.sqrt(1.2 / growth), 0.5) / rate


def _coarse(ode: ODE) -> ODE:
    """Return a box's equation on fewer cells, which keep the smooth modes: those that grow."""
    if not isinstance(ode.grid, PDEGrid) or not (axes := ode.grid.axes):
        return ode
    pde, cells = ode.grid.pde, [min(axis.cells, _COARSE_CELLS[len(axes)]) for axis in axes]
    flux = "upwind" if any(part.constant != 0 for part in pde.velocity) else "central"
    with held_warnings():
        return pde.discretize(cells, method="fv", flux=flux)


def _growing_rates(ode: ODE, t: float, pole: float) -> Array:
    """Return the eigenvalues that grow: all for a small system, or else those near ``pole``."""
    matrix = ode.stored_linear(t)
    diagonal, sums = matrix.diagonal(), abs(matrix).sum(axis=1)
    if ode.mass is None and (sums - abs(diagonal) + diagonal.real <= 1e-14 * sums).all():
        return np.zeros(0)  # By Gershgorin's theorem.
    if ode.size <= _DENSE:
        rates = scipy.linalg.eigvals(ode.solve_mass(matrix.toarray()))
    else:
        mass = scipy.sparse.eye_array(ode.size) if ode.mass is None else ode.mass
        shift = 1.001 * pole
        solve = factorized(matrix - shift * mass, "The step matrix")
        inverse = scipy.sparse.linalg.LinearOperator(
            matrix.shape, lambda v: solve(mass @ v), dtype=matrix.dtype
        )
        start = np.random.default_rng(0).random(ode.size)
        try:
            found = scipy.sparse.linalg.eigs(inverse, _MODES, v0=start, maxiter=30, tol=1e-8)[0]
        except scipy.sparse.linalg.ArpackNoConvergence as partial:
            found = partial.eigenvalues
        rates = shift + 1 / found
    return np.asarray(rates[rates.real > 1e-7 * abs(rates)])
