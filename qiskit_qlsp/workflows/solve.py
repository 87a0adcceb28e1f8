"""Builds a solver, runs it, and checks what came out."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qiskit_qlsp.exceptions import QLSPError, QLSPWarning
from qiskit_qlsp.execution.aer import checked_simulator, simulate
from qiskit_qlsp.execution.emulator import emulate
from qiskit_qlsp.execution.limits import EMULATOR, Limits, check_job
from qiskit_qlsp.execution.primitives import Runner
from qiskit_qlsp.execution.tomography import Tomogram, read_amplitudes
from qiskit_qlsp.matrices.base import Array
from qiskit_qlsp.solvers import Solver, SolverOptions, make_solver
from qiskit_qlsp.solvers.amplified import AmplifiedSolver, scale_error
from qiskit_qlsp.solvers.kernel_reflection import KernelPlan, kernel_plan

from .result import SolveResult
from .sampling import sample_with

# Kernel reflection keeps its error bound while its tuning is within this factor of ‖x‖.
_TUNING_RANGE = 1.25
_SEARCH_TOL = 0.1
_MAX_SEARCH_ROUNDS = 30
# A residual this many standard errors beyond what shots explain has another cause.
_SIGNIFICANCE = 5
# Past this relative standard error, x says next to nothing.
_MOST_SHOT_ERROR = 0.5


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
    shots: int | None = None,
    seed: int | None = None,
    runtime_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> SolveResult:
    """Solve ``A x = b`` through a circuit, and read x from its final state or from shots.

    Args:
        A: The matrix, as for ``build_solver``. If it is singular or not square, x is ``A⁺b``.
        b: The right-hand side.
        tol: The bound on ``‖x - A⁺b‖ / ‖A⁺b‖``, sign and norm included.
        backend: An ``AerSimulator``, used as it is configured; by default Aer's statevector
            method. ``"emulator"`` computes the same amplitudes by sparse products, with no gates.
            With ``shots``, also ``"heron"``, ``"nighthawk"``, any ``BackendV2`` or a V2 sampler.
        limits: The largest job to attempt.
        shots: Read x from this many measurements in all, by tomography. Their error comes on top
            of ``tol``, and is reported as ``standard_error``.
        seed: Makes simulated shots repeatable.
        runtime_options: Options for the qiskit-ibm-runtime sampler, such as error suppression.
        **options: The other options of ``build_solver``.

    Raises:
        QLSPError: For bad input, or a job too large for its backend.
    """
    checked = SolverOptions.from_keywords(tol=tol, **options)
    solver = make_solver(A, b, checked)
    return run_solver(
        solver,
        backend=backend,
        limits=limits,
        shots=shots,
        seed=seed,
        runtime_options=runtime_options,
        search=checked.solution_norm is None,
    )


def run_solver(
    solver: Solver,
    *,
    backend: Any = None,
    limits: Limits | None = None,
    shots: int | None = None,
    seed: int | None = None,
    runtime_options: Mapping[str, Any] | None = None,
    search: bool = False,
) -> SolveResult:
    """Run a solver, with the options of ``solve``. ``search`` tunes a kernel reflection."""
    if shots is not None:
        runner = Runner(backend, seed=seed, runtime_options=runtime_options, limits=limits)
        return _run_shots(solver, runner, shots, search=search)
    if runtime_options is not None:
        raise QLSPError("runtime_options apply to shots. Pass shots too.")
    if isinstance(backend, str) and backend == EMULATOR:
        name = "emulator (sparse products, no gates simulated)"
    else:
        simulator = checked_simulator(backend)
        name = f"Aer simulation, gate by gate ({simulator.options.method})"
    if solver.loaded_norm == 0:
        return _zero_result(solver)
    check_job(solver, backend, limits)
    if isinstance(solver, AmplifiedSolver) and solver.base_success is None:
        solver = solver.with_success(scipy.linalg.norm(_amplitudes(solver.base, backend)) ** 2)
    if isinstance(solver.plan, KernelPlan):
        solver, amplitudes = _tune_and_run(
            solver, solver.plan, lambda trial: _amplitudes(trial, backend), search=search
        )
    else:
        amplitudes = _amplitudes(solver, backend)
    return checked_result(solver, amplitudes, name)


def _zero_result(solver: Solver) -> SolveResult:
    return SolveResult(np.zeros(solver.system.shape[1]), 0.0, 0.0, solver, "none: b is zero")


def _amplitudes(solver: Solver, backend: Any) -> Array:
    if isinstance(backend, str):
        return emulate(solver)
    return simulate(solver.circuit, _states_to_read(solver), backend)


def _states_to_read(solver: Solver) -> Array:
    if isinstance(solver.plan, KernelPlan):
        return np.append(solver.indices, solver.plan.marker_index)
    return solver.indices


def _run_shots(solver: Solver, runner: Runner, shots: int, *, search: bool) -> SolveResult:
    count = solver.system.shape[1]
    if solver.loaded_norm == 0:
        return dataclasses.replace(_zero_result(solver), standard_error=np.zeros(count))
    runner.check(solver, shots, runs=2)
    runs: list[tuple[int, Tomogram]] = []

    def read(trial: Solver) -> Array:
        found = read_amplitudes(trial, _states_to_read(trial), runner, shots)
        runs.append((trial.queries, found))
        # Noise lengthens a vector, which a search would take for a larger ‖x‖.
        length = max(math.sqrt(found.weight(count)), float(found.standard_error.min()))
        shrink = length / max(scipy.linalg.norm(found.amplitudes[:count]), length)
        return np.append(shrink * found.amplitudes[:count], found.amplitudes[count:])

    if isinstance(solver, AmplifiedSolver) and solver.base_success is None:
        success = sample_with(solver.base, runner, shots).success_probability
        solver = solver.with_success(success.value, success.standard_error)
    drift = scale_error(solver)
    if isinstance(solver.plan, KernelPlan):
        solver, _ = _tune_and_run(solver, solver.plan, read, search=search)
        spent = shots * sum(queries for queries, _ in runs[:-1])
        solver = dataclasses.replace(solver, search_queries=spent)
        drift = math.sqrt(runs[-1][1].variances[0, -1]) / solver.polynomial.scale
    else:
        read(solver)
    found = runs[-1][1]
    amplitudes = found.amplitudes[:count]
    errors = np.hypot(found.standard_error[:count], drift * np.abs(amplitudes))
    return dataclasses.replace(
        checked_result(solver, amplitudes, runner.name, np.abs(solver.scale) * errors, drift),
        success_probability=found.weight(count),
        counts=found.counts,
        fidelity=runner.fidelity,
    )


def _tune_and_run(
    solver: Solver, plan: KernelPlan, read: Callable[[Solver], Array], *, search: bool
) -> tuple[Solver, Array]:
    """Run reflections, rough ones while searching, until one is tuned to the ‖x‖ it implies."""
    assert plan.system is not None
    system, norm, spent = plan.system, plan.tuned_norm, 0
    for _ in range(_MAX_SEARCH_ROUNDS):
        tol = max(solver.tol, _SEARCH_TOL) if search else solver.tol
        plan = kernel_plan(system, solver.rhs, norm, tol, plan.qsvt.phase_solver)
        final = read(dataclasses.replace(solver, plan=plan))
        norm = plan.implied_norm(final[:-1], complex(final[-1]))
        is_tuned = abs(math.log(norm / plan.tuned_norm)) < math.log(_TUNING_RANGE)
        if is_tuned and tol == solver.tol:
            tuned = dataclasses.replace(solver, plan=plan.with_norm(norm), search_queries=spent)
            return tuned, final[:-1]
        # A device would need this many shots to see the success amplitude to the rough tolerance.
        success = max(float(scipy.linalg.norm(final[:-1]) ** 2), plan.kappa**-2)
        spent += plan.qsvt.degree * math.ceil(1 / (4 * _SEARCH_TOL**2 * success))
        search = not is_tuned and abs(math.log(norm / plan.tuned_norm)) > math.log(5)
    raise QLSPError("The search for ‖x‖ did not settle. Leave kappa out, or take more shots.")


def checked_result(
    solver: Solver,
    amplitudes: Array,
    backend: str,
    standard_error: Array | None = None,
    drift: float = 0.0,
) -> SolveResult:
    """Turn amplitudes into x, and warn if the residual or rounding shows that tol may not hold.

    ``drift`` is the relative standard error of the scale, which all unknowns share.
    """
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
        if not doubt and not _is_small(solver, entries, misfit, standard_error, drift):
            doubt = f"the residual is {residual:.1e}"
            doubt += "" if standard_error is None else ", more than the shots explain"
    length = scipy.linalg.norm(x)
    shot_error = 0.0 if standard_error is None else scipy.linalg.norm(standard_error)
    if shot_error > _MOST_SHOT_ERROR * length:
        doubt = f"the shots leave an error of {shot_error:.2g} where ‖x‖ reads {length:.2g}"
    if doubt:
        warnings.warn(f"tol={solver.tol:g} may not hold: {doubt}.", QLSPWarning, stacklevel=4)
    meets_tol = bool(doubt is None and shot_error <= solver.tol * length)
    return SolveResult(x, size**2, residual, solver, backend, meets_tol, standard_error)


def _is_small(
    solver: Solver, entries: Any, misfit: Array, errors: Array | None, drift: float
) -> bool:
    """Whether the misfit is within what tol promises, as a system or in least squares."""
    rows, norm = solver.plan.placement.rows, scipy.linalg.norm
    allowed = 1.01 * solver.tol * (solver.kappa if isinstance(solver.plan, KernelPlan) else 1)
    allowed += _SIGNIFICANCE * drift
    scaled, target = sp.diags_array(rows * np.ones(len(misfit))) @ entries, rows * solver.rhs
    # Noise shrinks x, which shows along b long before it stands out in the whole misfit.
    along = sp.csr_array(target.conj()[None] / norm(target))
    views = [(rows * misfit, scaled), (along @ (rows * misfit), along @ scaled)]
    if solver.plan.leak or all(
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
