"""Finds time steps that give a mode a growth which the equation does not have.

Implicit Euler and Crank–Nicolson never amplify a mode that does not grow. One that grows at the
rate λ is multiplied by (1 + (1 − θ) z) / (1 − θ z), with z = λ dt, which has a pole at θ z = 1.
"""

from __future__ import annotations

import copy
import math

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse import csgraph

from qiskit_qlsp.equations.linalg import factorized, gershgorin_reach, is_definite
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.pde import Convection
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.operators.lanczos import is_quick_to_factor
from qiskit_qlsp.validation import Array, Sparse

# Up to the first size all eigenvalues are found. Past the second, only part of a matrix is judged.
_DENSE, _WINDOW = 128, 2**12
# The eigenvalues sought near each shift, the most shifts, and the steps judged in a long run.
_MODES, _SHIFTS, _TIMES = 6, 6, 8
# Every step is judged while steps times unknowns stay under this, up to so many steps.
_MAX_LISTED_WORK, _MAX_LISTED_STEPS = 2**13, 128
_COARSE_CELLS = {1: 128, 2: 32, 3: 10}
# The factor by which a run may outgrow the equation.
_EXCESS = 2.0


def instabilities(ode: ODE, theta: float, dt: float, steps: int, order: int) -> list[str]:
    """Return a message if the steps are unstable. A Carleman state has rates ``order`` λ too."""
    if ode.grid is not None and not ode.grid.may_grow(dt * steps):
        return []
    # Up to this rate, even the excess of implicit Euler, z²/2 a step, sums to little.
    harmless = min(0.3, math.sqrt(0.5 / steps)) / (order * dt)
    pole = 1 / (order * theta * dt)
    try:
        spectra = _spectra(ode, dt, steps, harmless, pole)
    except QLSPError:  # A fault in the equation is reported later, when it is solved.
        return []
    fastest = max(rates.real.max(initial=0) for rates in spectra.values())
    if fastest >= pole:
        cause = "is past the scheme's pole, so the steps lose that growth or flip its sign"
    else:
        judged = sorted(spectra)
        excesses = [_excess(order * dt * spectra[step], theta) / order for step in judged]
        # Each step that was judged stands for those nearest to it.
        excess = np.diff([0.5, *np.add(judged[1:], judged[:-1]) / 2, steps + 0.5]) @ excesses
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


def _spectra(ode: ODE, dt: float, steps: int, harmless: float, pole: float) -> dict[float, Array]:
    """Return the growing eigenvalues by step, for a bounded number of steps with the worst."""
    models = _models(ode)

    def at(chosen: Array) -> dict[float, Array]:
        return {
            step: np.concatenate([_rates(model, step * dt, harmless, pole) for model in models])
            for step in np.unique(np.clip(np.round(chosen), 1, float(steps))).tolist()
        }

    if not ode.linear.varies:
        return at(np.ones(1))
    if steps <= min(_MAX_LISTED_STEPS, max(_TIMES, _MAX_LISTED_WORK // models[0].size)):
        return at(np.arange(1.0, steps + 1))
    spectra = at(np.append(np.linspace(1, float(steps), _TIMES), _extreme_steps(ode, dt, steps)))
    worst = max(spectra, key=lambda step: spectra[step].real.max(initial=0))
    if harmless < spectra[worst].real.max(initial=0) < pole:  # Find how long that growth lasts.
        offsets = np.geomspace(1, steps / _TIMES, _TIMES)
        spectra |= at(worst + np.append(offsets, -offsets))
    return spectra


def _extreme_steps(ode: ODE, dt: float, steps: int) -> list[float]:
    """Return the steps at which a coefficient, or part of a given matrix, is at an extreme."""
    found = []
    for data in ode.matrix_inputs:
        points = data.probe(dt * steps)[0]
        nearest = np.clip(np.round(points[-1] / dt), 1, float(steps))
        for values in data.values(np.vstack([points[:-1], dt * nearest])):
            if np.isfinite(values).any():
                found += [nearest[np.nanargmin(values)], nearest[np.nanargmax(values)]]
    return found


def _models(ode: ODE) -> list[ODE]:
    """Return the systems to judge. A large box has a coarse one, for the modes that are smooth."""
    if ode.size <= _WINDOW or ode.grid is None or not (axes := ode.grid.axes):
        return [ode]
    pde = copy.copy(ode.grid.pde)
    cells = [min(axis.cells, _COARSE_CELLS[len(axes)]) for axis in axes]
    if pde.is_uniform:
        # A Robin side that feeds u holds a steep mode, which a short box resolves.
        depths = [
            [8 * abs(end.b / end.a) for end in axis.ends if end.b and (end.a / end.b).real < 0]
            for axis in axes
        ]
        pde.box = tuple(
            (axis.start, min([axis.stop, *(axis.start + depth for depth in feeding)]))
            for axis, feeding in zip(axes, depths, strict=True)
        )
    flux: Convection = "upwind" if pde.has_convection else "central"
    with held_warnings():
        coarse = pde.discretize(cells, method="fv", flux=flux)
    return [coarse] if pde.is_uniform else [ode, coarse]


def _rates(ode: ODE, t: float, harmless: float, pole: float) -> Array:
    """Return eigenvalues that grow, the fastest among them; or none, if all are ``harmless``."""
    matrix = ode.stored_linear(t)
    mass = scipy.sparse.eye_array(ode.size, format="csr") if ode.mass is None else ode.mass
    rounding = 1e-14 * abs(matrix).sum(axis=1)
    reach = (gershgorin_reach(matrix) - rounding) / mass.diagonal().real
    if ode.mass is None and reach.max() <= harmless:
        return np.zeros(0)
    if ode.size <= _DENSE:
        rates = scipy.linalg.eigvals(ode.solve_mass(matrix.toarray()))
    else:
        has_coarse_model = ode.grid is not None and len(ode.grid.axes) > 1
        if ode.size > _WINDOW and (has_coarse_model or not is_quick_to_factor(matrix)):
            near = _window(matrix, int(reach.argmax()))
            matrix, mass = (scipy.sparse.csr_array(each)[near][:, near] for each in (matrix, mass))
        rates = _rightmost(matrix, mass, harmless, pole)
    return np.asarray(rates[rates.real > 1e-7 * abs(rates)])


def _window(matrix: Sparse, row: int) -> Array:
    """Return the unknowns nearest to one row, where a mode that this row feeds is concentrated."""
    order = csgraph.breadth_first_order(abs(matrix), row, False, return_predecessors=False)
    return np.sort(order[:_WINDOW])


def _rightmost(matrix: Sparse, mass: Sparse, harmless: float, pole: float) -> Array:
    """Search from a bound on the real parts down to the pole, by shifting and inverting."""
    if (size := matrix.shape[0]) <= _DENSE:
        return np.asarray(scipy.linalg.eigvals(matrix.toarray(), mass.toarray()))
    hermitian = (matrix + matrix.conj().T) / 2
    bound = harmless
    while not is_definite(bound * mass - hermitian) and bound < 1e12 * pole:
        bound *= 3
    if bound == harmless:
        return np.zeros(0)
    count = min(_SHIFTS, 1 + math.ceil(math.log(max(bound / pole, 1), 3)))
    found = [np.zeros(0)]
    start = np.random.default_rng(0).random(size)
    for shift in 1.001 * np.geomspace(bound, min(bound, pole), count):
        solve = factorized(matrix - shift * mass, "The step matrix")
        inverse = scipy.sparse.linalg.LinearOperator(
            matrix.shape, lambda v, solve=solve: solve(mass @ v), dtype=matrix.dtype
        )
        # One mode to few digits converges even where the rates are clustered.
        for modes, tol in ((_MODES, 1e-8), (1, 1e-3)):
            try:
                values = scipy.sparse.linalg.eigs(inverse, modes, v0=start, maxiter=10, tol=tol)[0]
            except scipy.sparse.linalg.ArpackNoConvergence as partial:
                values = partial.eigenvalues
            rates = shift + 1 / values
            found.append(rates[rates.real > 10 * tol * shift])
            if len(values):
                break
        if found[-1].real.max(initial=0) >= pole:
            break
    return np.concatenate(found)
