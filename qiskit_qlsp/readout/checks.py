"""Turns amplitudes into x, and checks it against the system."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.gates.encodings.choice import to_matrix
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.reading import Reading
from qiskit_qlsp.operators.spectrum import smallest_singular_value
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.validation import Array, Sparse

# A residual this many standard errors beyond what shots explain has another cause.
_SIGNIFICANCE = 5
# tol is said to hold if it leaves room for this many standard errors.
_SHOT_MARGIN = 3
# Past this relative standard error, x says next to nothing.
_MOST_SHOT_ERROR = 0.5


class Checked(NamedTuple):
    """x as a run gave it, and how far to trust it. ``Solution`` describes the fields."""

    x: Array
    residual: float
    meets_tol: bool
    standard_error: Array | None
    bias: float


def checked(
    program: Program, tol: float, reading: Reading, entries: Sparse | None = None
) -> Checked:
    """Turn amplitudes into x, and warn if the residual or rounding shows that tol may not hold.

    A caller with many solves of one matrix may give its ``entries``, to save assembling them.
    """
    count, scale, standard_error = program.size, program.scale(), None
    amplitudes = reading.amplitudes[:count]
    x = scale * amplitudes
    if reading.counts:
        errors = np.hypot(reading.standard_error[:count], program.scale_error * np.abs(amplitudes))
        standard_error = np.abs(scale) * errors
    amplitude_norm = math.sqrt(reading.weight(count))
    bound = program.error_bound(tol, amplitude_norm)
    doubt = None
    residual_vector = None
    residual = math.nan
    # If no shot succeeded, the warning on the shots says more.
    if (amplitude_norm or not reading.counts) and bound > tol + max(program.excess_error, 0.0):
        doubt = "almost all of b lies outside the range of A, so x is lost in the circuit's errors"
    entries = entries_of(program) if entries is None else entries
    if entries is None:
        x = x.real if program.system.is_real else x
    else:
        rhs = program.rhs.entries
        x = x if np.iscomplexobj(entries.data) or np.iscomplexobj(rhs) else x.real
        residual_vector = entries @ x - rhs
        residual = float(scipy.linalg.norm(residual_vector) / scipy.linalg.norm(rhs))
        if not doubt and not _is_residual_within_tol(
            program, tol, entries, residual_vector, standard_error, reading.gain_error
        ):
            doubt = f"the residual is {residual:.1e}"
            doubt += "" if standard_error is None else ", more than the shots explain"

    x_norm, bias = scipy.linalg.norm(x), 0.0
    if standard_error is not None:
        drift = reading.drift * np.abs(scale).max()
        x_norm_bound = x_norm + scipy.linalg.norm(standard_error) + drift
        bias = float(
            drift + x_norm_bound * bound_relative_to_found_x(program, tol, amplitude_norm or 1.0)
        )
    if offset := program.system.offset:
        x = x + offset.entries
        x_norm = min(x_norm, scipy.linalg.norm(x))
    shot_error = 0.0 if standard_error is None else scipy.linalg.norm(standard_error)
    if shot_error > _MOST_SHOT_ERROR * x_norm:
        doubt = f"the shots leave an error of {shot_error:.2g} where ‖x‖ reads {x_norm:.2g}"

    error_left = (tol - bound) * x_norm
    meets_tol = not doubt and not reading.is_noisy and _SHOT_MARGIN * shot_error <= error_left
    # Where the bound from the design fails, the residual may still certify x.
    if not (meets_tol or doubt) and residual_vector is not None and shot_error <= tol * x_norm:
        meets_tol = _error_by_residual(program, entries, residual_vector) <= tol * x_norm / (
            1 + tol
        )
    if not (meets_tol or doubt) and bound > tol:
        doubt = f"with the given kappa, the error is bounded only by {bound:.2g}"
    if doubt:
        warn(f"tol={tol:g} may not hold: {doubt}.")
    return Checked(x, residual, bool(meets_tol), standard_error, bias)


def entries_of(program: Program) -> Sparse | None:
    """Return the matrix that x is checked against. A run has none, and A may be too large."""
    with contextlib.suppress(QLSPError):
        return program.system.matrix.to_sparse() if isinstance(program.system, System) else None
    return None


def bound_relative_to_found_x(program: Program, tol: float, amplitude_norm: float) -> float:
    """Bound the error of the circuit's x, relative to that x and not to the exact one."""
    error = program.error_bound(tol, amplitude_norm)
    return error / (1 - error) if error < 1 else math.inf


def _error_by_residual(program: Program, entries: Sparse, residual_vector: Array) -> float:
    """Bound ``‖x - A⁺b‖`` by the residual over the smallest singular value, whatever gave x."""
    assert isinstance(program.system, System)
    try:
        least = smallest_singular_value(to_matrix(program.system.matrix))
    except QLSPError:
        return math.inf
    # No residual shows an error in the kernel, or one under a cut-off.
    if program.inverse.queries.sigma_min.rank or least.rank or entries.shape[0] < entries.shape[1]:
        return math.inf
    normal = scipy.linalg.norm(entries.conj().T @ (residual_vector / least.value)) / least.value
    return float(min(scipy.linalg.norm(residual_vector) / least.value, normal))


def _is_residual_within_tol(
    program: Program,
    tol: float,
    entries: Sparse,
    residual_vector: Array,
    errors: Array | None,
    gain_error: float,
) -> bool:
    """Whether the residual fits tol: that of ``A x = b``, or else of the normal equations."""
    inverse, rhs, norm = program.inverse, program.rhs.entries, scipy.linalg.norm
    on_rows = inverse.layout.on_rows
    allowed = 1.01 * tol * inverse.accuracy.residual_gain
    allowed += _SIGNIFICANCE * math.hypot(program.scale_error, gain_error)
    scaled, target = None if errors is None else on_rows(entries), on_rows(rhs)
    # Noise shrinks x, which shows along b long before it stands out in the whole residual.
    along = target.conj()[None] / norm(target)
    scaled_along = None if errors is None else sp.csr_array(along) @ scaled
    views = [(on_rows(residual_vector), scaled), (along @ on_rows(residual_vector), scaled_along)]
    # With a cut-off, the residual proves nothing.
    if inverse.accuracy.leak or all(
        norm(part) <= allowed * norm(target) + _shot_slack(matrix, errors) for part, matrix in views
    ):
        return True
    adjoint = entries.conj().T / abs(entries).max()
    may_be_inconsistent = inverse.queries.sigma_min.rank or entries.shape[0] > entries.shape[1]
    if not may_be_inconsistent:
        return False
    slack = 0.0 if errors is None else _shot_slack(adjoint @ entries, errors)
    return bool(norm(adjoint @ residual_vector) <= allowed * norm(adjoint @ rhs) + slack)


def _shot_slack(matrix: Sparse, errors: Array | None) -> float:
    """Bound ``‖matrix @ e‖`` for independent normal errors e, but with chance exp(-5² / 2)."""
    if errors is None:
        return 0.0
    spread = abs(matrix @ sp.diags_array(errors))
    typical = float(scipy.linalg.norm(spread.data))
    largest = math.sqrt(spread.sum(axis=0).max()) * math.sqrt(spread.sum(axis=1).max())
    return typical + _SIGNIFICANCE * min(typical, largest)
