"""From a matrix or an equation to the cheapest solver whose errors are all within tol."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from qiskit_qlsp import shares
from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.equations import TimeStepper
from qiskit_qlsp.equations.lifting import MOST_RUN_FOR_NOTHING, Equation, Lift, lifts
from qiskit_qlsp.equations.ode import LinearSystem
from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.exceptions import (
    DampedDataError,
    LimitError,
    NotApplicableError,
    QLSPError,
    new_warnings,
    warn,
)
from qiskit_qlsp.gates import BlockEncodingGate
from qiskit_qlsp.gates.encodings.choice import MatrixLike, to_matrix
from qiskit_qlsp.gates.structured import require_bound
from qiskit_qlsp.methods.calibration import needs_norm
from qiskit_qlsp.methods.choice import (
    compare_all,
    compare_contenders,
    compare_encodings,
    completed_comparison,
    reranked,
)
from qiskit_qlsp.methods.comparison import Comparison
from qiskit_qlsp.methods.emulation import (
    best_success,
    estimate_success,
    expected_depth,
    is_pointwise,
)
from qiskit_qlsp.methods.loading import VectorLike, as_rhs
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.pricing import guessed, spread_unknowns
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.runs.decay import report_decay
from qiskit_qlsp.operators.inputs import refuse_nearly_empty
from qiskit_qlsp.operators.spectrum import refuse_singular_to_its_precision
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.qsp.phases import MAX_PHASE_DEGREE
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.tensors.arrays import LEAST_SAMPLING_ERROR
from qiskit_qlsp.timing import time_limit
from qiskit_qlsp.transpiler.devices import DeviceLike, device_or_clifford_t
from qiskit_qlsp.validation import MIN_TOL

_UNKNOWNS_SAMPLED, _SAFETY_FACTOR, _MOST_REFINEMENT = 2**12, 0.97, 1e3
# If ‖x‖ is below this share of ‖x − offset‖, the offset mostly cancels, and is better left in.
_CANCELLED = 0.01
# No other lift is tried once a design reaches this share of its best success probability.
_OFTEN = 0.02

Solvable: TypeAlias = MatrixLike | Equation
"""What ``solve`` takes as A."""
_Compare = Callable[[System | Run, SolverOptions], Comparison]


def make_solver(
    A: Solvable | System,
    b: VectorLike | None,
    options: SolverOptions,
    target: DeviceLike | None = None,
    reused: Program | None = None,
    warned: Iterable[str] = (),
) -> Solver:
    """Build the cheapest solver that the options allow. Nothing is simulated but a user's gates.

    The inverse of a ``reused`` program is kept, if it is right for this system too. The warnings
    that were given for it, ``warned``, are not repeated.
    """
    with new_warnings(warned) as given:
        solver = _cheapest_solver(A, b, options, target, reused)
    rebuild = functools.partial(make_solver, b=None, options=options, target=target, warned=given)
    return dataclasses.replace(solver, _rebuild=rebuild)


def _cheapest_solver(
    A: Solvable | System,
    b: VectorLike | None,
    options: SolverOptions,
    target: DeviceLike | None,
    reused: Program | None,
) -> Solver:
    device, design_options = (
        None if target is None else device_or_clifford_t(target, "target"),
        options,
    )
    if isinstance(A, TimeStepper):
        A, remaining_tol = A.within(options.tol)
        design_options = dataclasses.replace(options, tol=remaining_tol)
    compare: _Compare = compare_contenders
    if target is not None:
        compare = compare_all if device else compare_encodings
    compare = functools.partial(_reusing, reused, compare) if reused else compare
    if isinstance(A, Equation):
        if b is not None:
            raise QLSPError(f"A is a {type(A).__name__}, which has its own b. Pass tol by keyword.")
        comparison, design_options = _best_lifted(A, design_options, compare)
    else:
        comparison = compare(
            A if isinstance(A, System) else _system_of(A, b, options), design_options
        )
    if target is not None and not comparison.chosen.program.rhs.is_zero:
        comparison = reranked(comparison, design_options, device)
        if device:
            device.require(comparison.chosen.program.num_qubits)
    best = comparison.chosen.program
    _warn_of_decay_or_rank(best)
    _warn_if_ruinous(best, comparison.refusals.get("direct"))
    return Solver(
        best,
        max(options.tol, best.tol) if best.inverse.accuracy.sum_tol else options.tol,
        A if isinstance(A, Equation) else None,
        functools.partial(completed_comparison, best, design_options)
        if comparison.built
        else comparison,
    )


def solver_for(A: Solvable, b: VectorLike | None, options: SolverOptions, engine: Engine) -> Solver:
    """Build a solver that is to be run, within the time that the run is allowed."""
    with time_limit(engine.limits.seconds):
        return make_solver(A, b, options)


def _system_of(A: MatrixLike, b: VectorLike | None, options: SolverOptions) -> System:
    if b is None:
        raise QLSPError(
            f"b is missing. It may be left out only if A is a LinearODE or a TimeStepper, not "
            f"a {type(A).__name__}. For a PDE, pass pde.discretize(cells)."
        )
    refuse_nearly_empty(A)
    if isinstance(A, BlockEncodingGate):
        require_bound([A], "A")
        return System.of(A, as_rhs(b, A.shape[0]))
    matrix = to_matrix(A)
    system = System.of(matrix, as_rhs(b, matrix.shape[0]))
    if not (options.cutoff or options.kappa):
        refuse_singular_to_its_precision(A, matrix)
    return system


def _reusing(
    reused: Program, compare: _Compare, system: System | Run, options: SolverOptions
) -> Comparison:
    """Keep an inverse that has this matrix and is accurate enough for any b; else compare anew."""
    old, inverse = reused.system, reused.inverse
    is_fit = inverse.suits_any_rhs and inverse.accuracy.tol <= options.tol
    if (
        is_fit
        and isinstance(old, System)
        and isinstance(system, System)
        and old.has_matrix_of(system)
    ):
        return Comparison(
            guessed([Program(system, inverse, system.rhs)], None),
            basis="those of the b that suits best",
        )
    return compare(system, options)


def _best_lifted(
    equation: Equation, options: SolverOptions, compare: _Compare
) -> tuple[Comparison, SolverOptions]:
    """Try an equation's lifts in turn until a design succeeds often, and return the cheapest."""
    *with_offset, plain = lifts(equation)
    found, errors = [], []
    for lift in with_offset:
        try:
            system = lift(shares.FIRST_SAMPLING * options.tol)
            if system.rhs.is_zero and system.offset.space.size <= MOST_RUN_FOR_NOTHING:
                continue
            found.append(_refined_until_within_tol(equation, system, lift, plain, options, compare))
        except (NotApplicableError, LimitError) as error:
            errors.append(error)
            continue
        best = found[-1][0].chosen.program
        if lift is with_offset[-1] or best.rhs.is_zero or _succeeds_often(best):
            break
    if len(found) > 1:
        return min(found, key=lambda pair: expected_depth(pair[0].chosen.program))
    if found:
        return found[0]
    if errors:
        raise errors[0]
    system = plain(shares.FIRST_SAMPLING * options.tol)
    return _refined_until_within_tol(equation, system, plain, plain, options, compare)


def _succeeds_often(program: Program) -> bool:
    return needs_norm(program) or estimate_success(program).probability > _OFTEN * best_success(
        program
    )


def _refined_until_within_tol(
    equation: Equation,
    system: System | Run,
    lift: Lift,
    plain: Lift,
    options: SolverOptions,
    compare: _Compare,
) -> tuple[Comparison, SolverOptions]:
    """Compare designs for an equation, and again until the chosen one's errors are within tol of x.

    A design's errors are relative to b and to ``x − offset``, either of which may be far larger
    than x. So each round may sample the data more finely, tighten the design's tolerance, or leave
    the offset in.
    """
    tol, refinement = options.tol, 1.0
    level = 0.0 if isinstance(equation, LinearSystem) else equation.level
    while True:
        try:
            comparison = compare(system, options)
            best = comparison.chosen.program
            sampling_error = system.rhs.error * _gain_of_sampling(best)
        except DampedDataError:
            if not system.rhs.error:
                raise
            sampling_error = math.inf
        if (overshoot := sampling_error / (shares.SAMPLING * options.tol)) > 1:
            if system.rhs.error <= LEAST_SAMPLING_ERROR:
                raise DampedDataError
            refinement *= min(2 * overshoot, _MOST_REFINEMENT)
        else:
            has_rest = lift is not plain and (system.offset or level) and not system.rhs.is_zero
            has_rest = has_rest and not best.inverse.accuracy.sum_tol
            needed_tol = tol * _norm_ratio_with_offset(best, level) if has_rest else tol
            # Nothing is tighter than MIN_TOL, so that will do if it misses by under ten times.
            if options.tol <= needed_tol or (options.tol <= MIN_TOL and needed_tol > tol / 10):
                return comparison, options
            if options.tol > MIN_TOL and (system.rhs.error or needed_tol > _CANCELLED * tol):
                tighter = max(_SAFETY_FACTOR * needed_tol, options.tol / 100, MIN_TOL)
                options = dataclasses.replace(options, tol=tighter)
            else:
                options, lift = dataclasses.replace(options, tol=tol), plain
        sampling_tol = shares.FIRST_SAMPLING * options.tol / refinement
        try:
            system = lift(sampling_tol)
        except LimitError as error:  # The data does not compress so finely.
            raise DampedDataError from error


def _gain_of_sampling(program: Program) -> float:
    """Return by how much a relative error in b may grow in x.

    Only a program that is emulated from b's samples needs this. Others load b finely enough for
    their condition number, and are emulated from all its entries.
    """
    if program.rhs.is_zero or not (program.rhs.error and is_pointwise(program)):
        return 0.0
    return program.peak / math.sqrt(estimate_success(program).probability or 1e-300)


def _norm_ratio_with_offset(program: Program, level: float) -> float:
    """Bound ``‖x‖ / ‖w‖`` from below, for ``w = x − offset``, by emulating a few unknowns.

    If x is nearer to the level of its data than to zero, that distance counts instead.
    """
    unknowns = spread_unknowns(program, _UNKNOWNS_SAMPLED)
    try:
        w = program.emulated.at(unknowns)
    except LimitError:
        return 1.0  # Such a circuit can only be costed.
    offset = program.system.offset.at(unknowns)
    centres = [0.0] if np.all(offset == level) else [0.0, level]
    whole = min(np.linalg.norm(w + (offset - centre)) for centre in centres)
    return float(whole / (np.linalg.norm(w) or 1e-300) - program.tol)


def _warn_of_decay_or_rank(program: Program) -> None:
    """Warn if the chosen program hardly ever succeeds, or gives only a least-squares solution."""
    if isinstance(program.system, Run) and not program.rhs.is_zero:
        report_decay(estimate_success(program).probability)
    if (least := program.inverse.queries.sigma_min).rank:
        cause = "has singular values under the cutoff" if least.dropped else "is singular"
        warn(
            f"A {cause}: it has rank {least.rank} of {min(program.inverse.layout.shape)}. "
            "x is the least-squares solution of least norm."
        )


def _warn_if_ruinous(program: Program, refusal: str | None) -> None:
    """Say why a constant stencil, which mostly takes one query, takes more than can be run."""
    system = program.system
    if (
        refusal
        and isinstance(system, System)
        and system.lines
        and program.queries > MAX_PHASE_DEGREE
    ):
        warn(
            f"The cheapest circuit takes {program.queries:.2g} queries, since "
            f'method="direct" does not apply: {refusal}. A larger tol or a coarser grid may let it.'
        )
