"""Builds a solver, runs it, and checks what came out."""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
import scipy.linalg

from qiskit_qlsp.exceptions import QLSPError, QLSPWarning
from qiskit_qlsp.execution.aer import checked_simulator, simulate
from qiskit_qlsp.execution.emulator import emulate
from qiskit_qlsp.execution.limits import EMULATOR, Limits, check_job
from qiskit_qlsp.matrices.base import Array
from qiskit_qlsp.solvers import Solver, SolverOptions, make_solver
from qiskit_qlsp.solvers.kernel_reflection import KernelPlan, kernel_plan

from .result import SolveResult

# Kernel reflection keeps its error bound while its tuning is within this factor of ‖x‖.
_TUNING_RANGE = 1.25
_SEARCH_TOL = 0.1
_MAX_SEARCH_ROUNDS = 30


def build_solver(
    A: Any,
    b: Any,
    tol: float = 1e-3,
    method: str = "auto",
    encoding: str = "auto",
    kappa: float | None = None,
    *,
    cutoff: float | None = None,
    solution_norm: float | None = None,
    phase_solver: str = "nlft",
) -> Solver:
    """Build a circuit whose final state holds ``x = A⁺b``.

    Nothing is simulated, with one exception: kernel reflection without ``solution_norm`` finds
    the norm by running circuits on Aer.

    Args:
        A: A matrix of any shape: an array, a nested list, a SciPy sparse matrix, a
            ``SparsePauliOp`` or a ``BlockEncodingGate``.
        b: A vector, or a circuit that prepares one from zero.
        tol: The bound on ``‖x - A⁺b‖ / ‖A⁺b‖``, from 1e-11 to below 1.
        method: ``"qsvt"`` for any matrix; ``"definite"`` for about √κ queries where a diagonal
            scaling makes A Hermitian and diagonally dominant; ``"kernel_reflection"`` for a
            success probability near one; ``"reference"`` for the paper's. ``"auto"`` takes the
            lowest expected depth per success; ``solver.comparison`` lists what it compared.
        encoding: As the ``method`` of ``block_encode``.
        kappa: ``alpha / σ_min``. By default it is bounded from the matrix; one too small warns.
        cutoff: Singular values below this fraction of the largest count as zero.
        solution_norm: ‖x‖, for kernel reflection. ``solver.scale`` is only as accurate as this
            is; ``solve`` corrects it from the run.
        phase_solver: ``"nlft"``, ``"pyqsp"``, or one that another package installs.

    Raises:
        QLSPError: For bad input, or a method that does not apply.
    """
    options = SolverOptions(
        tol=tol,
        method=method,
        encoding=encoding,
        kappa=kappa,
        cutoff=cutoff,
        solution_norm=solution_norm,
        phase_solver=phase_solver,
    )
    solver = make_solver(A, b, options)
    if solver.loaded_norm == 0:
        raise QLSPError("b is zero, which is no quantum state. The solution is x = 0.")
    if isinstance(solver.plan, KernelPlan) and solution_norm is None:
        return run_solver(solver, search=True).solver
    return solver


def solve(
    A: Any,
    b: Any,
    tol: float = 1e-3,
    *,
    backend: Any = None,
    limits: Limits | None = None,
    **options: Any,
) -> SolveResult:
    """Solve ``A x = b`` through a circuit, and read x from its final state.

    Args:
        A: The matrix, as for ``build_solver``. If it is singular or not square, x is ``A⁺b``.
        b: The right-hand side.
        tol: The bound on ``‖x - A⁺b‖ / ‖A⁺b‖``, sign and norm included.
        backend: An ``AerSimulator``, used as it is configured; by default Aer's statevector
            method. ``"emulator"`` computes the same amplitudes by sparse products, with no gates.
        limits: The largest job to attempt.
        **options: The other options of ``build_solver``.

    Raises:
        QLSPError: For bad input, or a job too large for its backend.
    """
    checked = SolverOptions.from_keywords(tol=tol, **options)
    solver = make_solver(A, b, checked)
    return run_solver(solver, backend=backend, limits=limits, search=checked.solution_norm is None)


def run_solver(
    solver: Solver, *, backend: Any = None, limits: Limits | None = None, search: bool = False
) -> SolveResult:
    """Run a solver for its amplitudes. ``search`` says that a kernel reflection is not tuned."""
    if isinstance(backend, str) and backend == EMULATOR:
        name = "emulator (sparse products, no gates simulated)"
    else:
        simulator = checked_simulator(backend)
        name = f"Aer simulation, gate by gate ({simulator.options.method})"
    if solver.loaded_norm == 0:
        return SolveResult(np.zeros(solver.system.shape[1]), 0.0, 0.0, solver, "none: b is zero")
    check_job(solver, backend, limits)
    if isinstance(solver.plan, KernelPlan):
        solver, amplitudes = _tune_and_run(solver, solver.plan, backend, search=search)
    else:
        amplitudes = _amplitudes(solver, backend)
    return checked_result(solver, amplitudes, name)


def _amplitudes(solver: Solver, backend: Any) -> Array:
    if isinstance(backend, str):
        return emulate(solver)
    marker = [solver.plan.marker_index] if isinstance(solver.plan, KernelPlan) else []
    return simulate(solver.circuit, [*solver.indices, *marker], backend)


def _tune_and_run(
    solver: Solver, plan: KernelPlan, backend: Any, *, search: bool
) -> tuple[Solver, Array]:
    """Run reflections, rough ones while searching, until one is tuned to the ‖x‖ that it implies."""
    assert plan.system is not None
    system, norm, spent = plan.system, plan.tuned_norm, 0
    for _ in range(_MAX_SEARCH_ROUNDS):
        tol = max(solver.tol, _SEARCH_TOL) if search else solver.tol
        plan = kernel_plan(system, solver.rhs, norm, tol, plan.qsvt.phase_solver)
        final = _amplitudes(dataclasses.replace(solver, plan=plan), backend)
        norm = plan.implied_norm(final[:-1], complex(final[-1]))
        is_tuned = abs(math.log(norm / plan.tuned_norm)) < math.log(_TUNING_RANGE)
        if is_tuned and tol == solver.tol:
            tuned = dataclasses.replace(solver, plan=plan.with_norm(norm), search_queries=spent)
            return tuned, final[:-1]
        # A device would need this many shots to see the success amplitude to the rough tolerance.
        success = max(float(scipy.linalg.norm(final[:-1]) ** 2), plan.kappa**-2)
        spent += plan.qsvt.degree * math.ceil(1 / (4 * _SEARCH_TOL**2 * success))
        search = not is_tuned and abs(math.log(norm / plan.tuned_norm)) > math.log(5)
    raise QLSPError("The search for ‖x‖ did not settle. Is kappa too small? Leave it out.")


def checked_result(solver: Solver, amplitudes: Array, backend: str) -> SolveResult:
    """Turn amplitudes into x, and warn if the residual or rounding shows that tol may not hold."""
    x = solver.scale * amplitudes
    size = float(scipy.linalg.norm(amplitudes))
    doubt = None
    if solver.plan.leak + 2e-16 * (solver.queries + 10) > solver.tol * size / 2:
        doubt = "almost all of b lies outside the range of A, so x is lost in the circuit's errors"
    try:
        entries = solver.system.to_sparse()
    except QLSPError:
        residual = math.nan
    else:
        rhs = solver.rhs
        if not (np.iscomplexobj(entries.data) or np.iscomplexobj(rhs)):
            x = x.real
        misfit = entries @ x - rhs
        residual = float(scipy.linalg.norm(misfit) / scipy.linalg.norm(rhs))
        if not doubt and not _is_small(solver, entries, misfit):
            doubt = f"the residual is {residual:.1e}"
    if doubt:
        warnings.warn(f"tol={solver.tol:g} may not hold: {doubt}.", QLSPWarning, stacklevel=4)
    return SolveResult(x, size**2, residual, solver, backend, meets_tol=doubt is None)


def _is_small(solver: Solver, entries: Any, misfit: Array) -> bool:
    """Whether the misfit is within what the polynomial promises, as a system or in least squares."""
    rows, norm = solver.plan.placement.rows, scipy.linalg.norm
    allowed = 1.01 * solver.tol * (solver.kappa if isinstance(solver.plan, KernelPlan) else 1)
    if solver.plan.leak or norm(rows * misfit) <= allowed * norm(rows * solver.rhs):
        return True
    adjoint = entries.conj().T / abs(entries).max()
    may_be_inconsistent = solver.sigma_min.rank or entries.shape[0] > entries.shape[1]
    return bool(
        may_be_inconsistent and norm(adjoint @ misfit) <= allowed * norm(adjoint @ solver.rhs)
    )
