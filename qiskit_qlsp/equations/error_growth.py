"""How much an error made at one time step can have grown by the last."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse

from qiskit_qlsp.equations.linalg import iterated, log_norm, top_eigenvalue
from qiskit_qlsp.equations.ode import ODE, Term, stored
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array, Sparse, require_storable

# Operation counts up to which the products of step matrices are formed: at once, and if need be.
_QUICK, _AFFORDABLE = 5e7, 1e11
# A bound on growth above this is worth the work of the exact products.
_LOOSE = 10


def error_growth(system: ODE, theta: float, dt: float, steps: int, rows: int) -> Array:
    """Return, for each step, a bound on ‖change of the final u‖ / ‖change of that step's state‖.

    The linear ``system`` is stepped by the θ scheme, and u is the first ``rows`` of its state.
    """
    require_storable(steps, "A list of the steps")
    require_storable(system.size, "The state")
    work = steps * rows**2 * system.size
    if work <= _QUICK:
        return _by_products(system, theta, dt, steps, rows)
    bound = _by_energy(system, theta, dt, steps)
    if bound.max() > _LOOSE and work <= _AFFORDABLE and rows * system.size <= MAX_STORED_SIZE:
        return _by_products(system, theta, dt, steps, rows)
    if not np.isfinite(bound).all():
        raise QLSPError(
            f"The growth of errors over {steps} steps of dt = {dt:g} cannot be "
            "bounded: the system can grow within one step, and is too large to check directly. "
            "Lower dt, or use fewer unknowns."
        )
    return bound


def step_solver(system: ODE, theta: float, dt: float) -> Term[Callable[..., Array]]:
    """Return the solve of the step that ends at t, prepared once if A is constant."""
    return Term(
        lambda t: iterated(stored(system.step_matrix(-theta * dt, t)), "The step matrix"),
        varies=system.linear.varies,
    )


def _by_products(system: ODE, theta: float, dt: float, steps: int, rows: int) -> Array:
    """Carry the rows that read u backward through the steps; their norms are exact."""
    norms = np.ones(steps)
    reader = np.eye(system.size, rows)
    solve = step_solver(system, theta, dt)
    varies = system.linear.varies
    carry = Term(lambda t: stored(system.step_matrix((1 - theta) * dt, t)).conj().T, varies=varies)
    for step in range(steps - 1, 0, -1):
        reader = carry(step * dt) @ solve((step + 1) * dt)(reader, "H")
        if abs(reader).max() > 1e100:
            raise QLSPError("Errors grow by more than 1e100 over these steps. Shorten the run.")
        norms[step - 1] = np.linalg.norm(reader, 2)
    return norms


def _by_energy(system: ODE, theta: float, dt: float, steps: int) -> Array:
    """Bound each step in the norm of the mass matrix or the cell volumes, where diffusion decays.

    If μ bounds the logarithmic norm of A there, von Neumann's theorem bounds the step by the
    largest value of the scheme's stability function on the half plane Re z ≤ μ dt.
    """
    if system.mass is None:
        weights = system.energy_weights
        least, most = 1.0, weights.max() / weights.min()
    else:
        weights = system.mass.diagonal().real
        scale = scipy.sparse.diags_array(1 / np.sqrt(weights))
        least = -top_eigenvalue(-(scale @ system.mass @ scale), slack=0.01)
        most = abs(system.mass).sum(axis=1).max() / weights.min()
        if least <= 0:
            return np.full(steps, math.inf)

    def operator(t: float) -> Sparse:
        linear = system.stored_linear(t)
        return linear if system.mass is None else scipy.sparse.diags_array(1 / weights) @ linear

    slack = 0.01 * least / (dt * steps)
    times = dt * np.arange(1, steps + 1) if system.linear.varies else [0.0]
    growth = max(log_norm(operator(t), weights, slack=slack) for t in times)
    z = dt * (growth if system.mass is None else max(growth, 0.0) / least)
    if theta * z >= 1:
        return np.full(steps, math.inf)
    per_step = max(abs(1 + (1 - theta) * z) / (1 - theta * z), (1 - theta) / theta)
    with np.errstate(over="ignore"):
        bound = math.sqrt(most / least) * per_step ** np.arange(steps - 1, -1, -1.0)
    if system.linear.varies and theta < 1:
        # The two halves of a step then use different times. Regrouped by time, the first
        # explicit half is left over.
        bound *= [1 + (1 - theta) * dt * _norm(operator(t), weights) / least for t in times]
        bound /= per_step * (1 - theta * z)
    bound[-1] = 1.0
    return np.asarray(bound)


def _norm(matrix: Sparse, weights: Array) -> float:
    """Bound the norm in the weighted inner product, by Schur's test."""
    return math.sqrt((weights @ abs(matrix) / weights).max() * abs(matrix).sum(axis=1).max())
