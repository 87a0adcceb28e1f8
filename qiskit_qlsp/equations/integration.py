"""Accurate classical integration in time, and the truncation error that it measures."""

from __future__ import annotations

import math

import numpy as np

from qiskit_qlsp.equations.carleman import MAX_ORDER, carleman, lifted_size
from qiskit_qlsp.equations.inputs import spread_times
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.quadratic import QuadraticODE
from qiskit_qlsp.equations.resolution import peak_times, resolving_step
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.validation import MAX_DENSE, Array, Sparse, check_positive, require_storable

MAX_INTEGRATED = 2**17
_MAX_SEARCHED = 2**15
_MAX_EVALUATIONS = 500_000
_STIFF = 3000  # Beyond this ‖A‖·time an implicit integrator is the quicker.
_RTOL = 1e-10


def relative_error(found: Array, reference: Array) -> float:
    """Return ‖found − reference‖ / ‖reference‖, and zero if both vanish."""
    distance, size = float(np.linalg.norm(found - reference)), float(np.linalg.norm(reference))
    if not size:
        return math.inf if distance else 0.0
    return distance / size


def classical_integration(ode: ODE, time: float) -> Array:
    """Return u at ``time`` from SciPy's adaptive integrators at a tolerance of 1e-10.

    A classical reference: a quadratic system is integrated as it is, with no truncation. The
    integrator is DOP853, or BDF for a stiff system.

    Example:
        >>> from qiskit_qlsp.equations import LinearODE
        >>> classical_integration(LinearODE([[-1]], [1]), time=1).round(6)  # 1/e
        array([0.367879])
    """
    from scipy.integrate import solve_ivp

    time = check_positive(time, "time")
    limit = MAX_INTEGRATED if ode.mass is None else MAX_DENSE
    require_storable(ode.size, "The state of the reference integration", limit=limit)
    evaluations = 0
    varies = not ode.is_autonomous

    def rate(t: float, moment: Array) -> Array:
        nonlocal evaluations
        evaluations += 1
        # A transient may be slow to pass, but a forcing that sets such a pace will keep it.
        is_hopeless = varies and evaluations > _MAX_EVALUATIONS / 25 and t < 1e-4 * time
        if is_hopeless or evaluations > _MAX_EVALUATIONS:
            raise QLSPError(f"The reference integration stalled at t = {t:.6g}. Shorten the run.")
        return ode.rate(t, ode.from_moment(t, moment))

    def jacobian(t: float, moment: Array) -> Array | Sparse:
        if ode.mass is None:
            return ode.jacobian(t, moment).tocsc()
        return ode.solve_mass(ode.stored_linear(t).conj().T.toarray()).conj().T

    start = ode.moment(0.0, ode.initial)
    times = [*(time * spread_times(4)), *peak_times(ode.inputs, time)]
    rates = [rate(t, start) for t in times]
    start = start.astype(np.result_type(start, *rates))
    stiffness = max(abs(jacobian(t, start)).sum(axis=1).max() for t in times) * time
    scale = abs(start).max() or max(abs(r).max() for r in rates) * time / (1 + stiffness) or 1.0
    options: dict[str, object] = {"method": "DOP853"}
    if stiffness > _STIFF:
        options = {"method": "BDF", "jac": jacobian}
    if varies:
        options["max_step"] = resolving_step(ode.inputs, time)  # Or it may step over a pulse.
    with np.errstate(over="ignore", invalid="ignore"):
        run = solve_ivp(
            rate, (0, time), start, t_eval=[time], rtol=_RTOL, atol=1e-13 * scale, **options
        )
    if not run.success or not np.isfinite(run.y).all():
        raise QLSPError(
            f"The solution blows up before t = {time:.6g}, or cannot be integrated that far. "
            "Shorten the run, or check the equation's signs."
        )
    return ode.from_moment(time, run.y[:, -1])[: ode.solution_size]


def end_state(ode: QuadraticODE, order: int | None, time: float) -> Array:
    """Return u at ``time``, from the Carleman system of an order or from the equation itself."""
    if (order, time) not in ode.end_states:
        system = carleman(ode, order) if order else ode
        ode.end_states[order, time] = classical_integration(system, time)[: ode.size].copy()
    return ode.end_states[order, time]


def truncation_error(ode: QuadraticODE, order: int, time: float) -> float:
    """Return the relative error that a Carleman order leaves at ``time``."""
    return relative_error(end_state(ode, order, time), end_state(ode, None, time))


def carleman_order(ode: QuadraticODE, time: float, tol: float) -> int:
    """Return the lowest order whose relative truncation error at ``time`` is within ``tol``.

    The error is measured classically, by integrating the system with and without truncation.
    """
    tol = check_positive(tol, "truncation_tol")
    if tol < 10 * _RTOL:
        raise QLSPError(
            f"A Carleman truncation error below {10 * _RTOL:g} cannot be measured. Give order, or "
            f"a truncation_tol of at least {10 * _RTOL:g}."
        )
    errors: list[float] = []
    highest = sum(lifted_size(ode.size, k) <= _MAX_SEARCHED for k in range(1, MAX_ORDER + 1))
    for order in range(1, highest + 1):
        errors.append(truncation_error(ode, order, time))
        if errors[-1] <= tol:
            return order
        if order > 4 and min(errors[-4:]) > min(errors):
            break
    best = f" The best is {min(errors):.2g}, at order {np.argmin(errors) + 1}." if errors else ""
    raise LimitError(
        f"No Carleman order up to {len(errors)} keeps the truncation error within {tol:.2g}; "
        f"higher ones diverge or pass {_MAX_SEARCHED:,} unknowns.{best} Allow more error, shorten "
        "the run, or give order yourself.",
        argument="order",
    )
