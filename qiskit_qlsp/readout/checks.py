"""Turns amplitudes into a result, and checks it against the system."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.gates.encodings.choice import to_matrix
from qiskit_qlsp.matrices.spectrum import smallest_singular_value
from qiskit_qlsp.solvers.reading import Reading
from qiskit_qlsp.solvers.solver import Solver
from qiskit_qlsp.validation import Array

from .result import SolveResult

# A residual this many standard errors beyond what shots explain has another cause.
_SIGNIFICANCE = 5
# tol is said to hold if it leaves room for this many standard errors.
_SHOT_MARGIN = 3
# Past this relative standard error, x says next to nothing.
_MOST_SHOT_ERROR = 0.5


def checked_result(
    solver: Solver,
    reading: Reading,
    backend: str,
    fidelity: float | None = None,
    *,
    entries: Any = None,
) -> SolveResult:
    """Turn amplitudes into x, and warn if the residual or rounding shows that tol may not hold.

    A caller with many solves of one matrix may give its ``entries``, to save assembling them.
    """
    design, count, standard_error = solver.design, len(solver.indices), None
    amplitudes = reading.amplitudes[:count]
    x = solver.scale * amplitudes
    if reading.counts:
        errors = np.hypot(reading.standard_error[:count], design.scale_error * np.abs(amplitudes))
        standard_error = np.abs(solver.scale) * errors
    size = math.sqrt(reading.weight(count))
    bound, doubt, misfit = design.error_bound(solver.tol, size), None, None
    if (size or not reading.counts) and bound > solver.tol + max(design.excess_error, 0.0):
        doubt = "almost all of b lies outside the range of A, so x is lost in the circuit's errors"
    try:
        entries = design.system.matrix.to_sparse() if entries is None else entries
    except QLSPError:
        residual, x = math.nan, x.real if design.system.is_real else x
    else:
        rhs = solver.rhs
        if not (np.iscomplexobj(entries.data) or np.iscomplexobj(rhs)):
            x = x.real
        misfit = entries @ x - rhs
        residual = float(scipy.linalg.norm(misfit) / scipy.linalg.norm(rhs))
        if not doubt and not _is_small(solver, entries, misfit, standard_error, reading.gain_error):
            doubt = f"the residual is {residual:.1e}"
            doubt += "" if standard_error is None else ", more than the shots explain"
    length, bias = scipy.linalg.norm(x), 0.0
    if standard_error is not None:
        drift = reading.drift * np.abs(solver.scale).max()
        longest = length + scipy.linalg.norm(standard_error) + drift
        bias = float(drift + longest * error_of_x(solver, size or 1.0))
    if offset := design.system.offset:
        x = x + offset.at(np.arange(count))
        length = min(length, scipy.linalg.norm(x))
    shot_error = 0.0 if standard_error is None else scipy.linalg.norm(standard_error)
    if shot_error > _MOST_SHOT_ERROR * length:
        doubt = f"the shots leave an error of {shot_error:.2g} where ‖x‖ reads {length:.2g}"
    room = (solver.tol - bound) * length
    meets_tol = not doubt and not reading.is_noisy and _SHOT_MARGIN * shot_error <= room
    if not (meets_tol or doubt) and misfit is not None and shot_error <= solver.tol * length:
        meets_tol = _error_by_residual(solver, entries, misfit) <= solver.tol * length / (
            1 + solver.tol
        )
    if not (meets_tol or doubt) and bound > solver.tol:
        doubt = f"with the given kappa, the error is bounded only by {bound:.2g}"
    if doubt:
        warn(f"tol={solver.tol:g} may not hold: {doubt}.")
    success = reading.weight(count)
    return SolveResult(
        x,
        success,
        residual,
        solver,
        backend,
        bool(meets_tol),
        standard_error,
        reading.counts,
        fidelity,
        job_ids=reading.job_ids,
        bias=bias,
    )


def error_of_x(solver: Solver, size: float) -> float:
    """Bound the error of the circuit's x, relative to that x and not to the exact one."""
    error = solver.design.error_bound(solver.tol, size)
    return error / (1 - error) if error < 1 else math.inf


def _error_by_residual(solver: Solver, entries: Any, misfit: Array) -> float:
    """Bound ``‖x - A⁺b‖`` by the misfit over the smallest singular value, whatever gave x."""
    try:
        least = smallest_singular_value(to_matrix(solver.design.system.matrix))
    except QLSPError:
        return math.inf
    # No misfit shows an error in the kernel, or one under a cut-off.
    if solver.sigma_min.rank or least.rank or entries.shape[0] < entries.shape[1]:
        return math.inf
    normal = scipy.linalg.norm(entries.conj().T @ (misfit / least.value)) / least.value
    return float(min(scipy.linalg.norm(misfit) / least.value, normal))


def _is_small(
    solver: Solver, entries: Any, misfit: Array, errors: Array | None, gain_error: float
) -> bool:
    """Whether the misfit is within what tol promises, as a system or in least squares."""
    on_rows, norm = solver.design.layout.on_rows, scipy.linalg.norm
    allowed = 1.01 * solver.tol * solver.design.residual_per_tol
    allowed += _SIGNIFICANCE * math.hypot(solver.design.scale_error, gain_error)
    scaled, target = None if errors is None else on_rows(entries), on_rows(solver.rhs)
    # Noise shrinks x, which shows along b long before it stands out in the whole misfit.
    along = target.conj()[None] / norm(target)
    scaled_along = None if errors is None else sp.csr_array(along) @ scaled
    views = [(on_rows(misfit), scaled), (along @ on_rows(misfit), scaled_along)]
    if solver.design.leak or all(
        norm(part) <= allowed * norm(target) + _shot_slack(matrix, errors) for part, matrix in views
    ):
        return True
    adjoint = entries.conj().T / abs(entries).max()
    may_be_inconsistent = solver.sigma_min.rank or entries.shape[0] > entries.shape[1]
    if not may_be_inconsistent:
        return False
    slack = 0.0 if errors is None else _shot_slack(adjoint @ entries, errors)
    return bool(norm(adjoint @ misfit) <= allowed * norm(adjoint @ solver.rhs) + slack)


def _shot_slack(matrix: Any, errors: Array | None) -> float:
    """Bound ``‖matrix @ e‖`` for independent normal errors e, but for a chance of 4e-6."""
    if errors is None:
        return 0.0
    spread = abs(matrix @ sp.diags_array(errors))
    typical = float(scipy.linalg.norm(spread.data))
    largest = math.sqrt(spread.sum(axis=0).max()) * math.sqrt(spread.sum(axis=1).max())
    return typical + _SIGNIFICANCE * min(typical, largest)
