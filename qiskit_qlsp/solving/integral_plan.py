"""Divides the error of an integral among the solver, the loading and the statistics."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qiskit_qlsp import shares
from qiskit_qlsp.equations import ODE, QuadraticODE, TimeStepper
from qiskit_qlsp.equations.functionals import Functional, Quadrature, Weighted
from qiskit_qlsp.equations.integration import end_state
from qiskit_qlsp.exceptions import LimitError, NotApplicableError, QLSPError
from qiskit_qlsp.methods.emulation import estimate_success, is_pointwise
from qiskit_qlsp.methods.pricing import spread_unknowns
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.readout.amplitude_estimation import (
    MAX_ROUNDS,
    Amplitude,
    StageRunner,
    estimate_amplitude,
)
from qiskit_qlsp.readout.statistics import normal_quantile
from qiskit_qlsp.solving.building import make_solver
from qiskit_qlsp.solving.options import SolverKeywords, solver_options
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.validation import MIN_TOL, check_integer, check_positive, check_real

# The solver's shares are tried until one costs so many times the least so far.
_GIVING_UP = 1.4
# The share of one less the confidence that a measured scale may miss.
_SCALE_FAILURE = 0.02
# About what the weight and the reflections add to each use, in two-qubit layers for each qubit.
_LAYERS_PER_QUBIT = 20
_FIRST_TOL, _LOOSEST_TOL, _FIRST_SAMPLING, _LEAST_SAMPLING = 0.03, 0.1, 1e-6, 1e-13
# The relative error of a number that the data give by cubature.
_DATA_ALONE = 1e-9
_REBUILDS, _MARGIN, _HOPELESS = 5, 0.98, 1e6


@dataclasses.dataclass(frozen=True)
class Request:
    """What is asked of an integral, checked."""

    error: float
    confidence: float
    max_rounds: int | None

    def __post_init__(self) -> None:
        object.__setattr__(self, "error", check_positive(self.error, "error"))
        if not 0 < check_real(self.confidence, "confidence") < 1:
            raise QLSPError(f"confidence must lie between 0 and 1, as 0.95; got {self.confidence}.")
        if self.max_rounds is not None:
            check_integer(self.max_rounds, "max_rounds", least=0)

    @property
    def scale_margin(self) -> float:
        """The standard errors that are allowed for in a scale that shots measured."""
        return normal_quantile(1 - max(_SCALE_FAILURE * (1 - self.confidence), 1e-15))


class Plan(NamedTuple):
    """``∫ weight · u = known + length · a``, to within the ``biases``.

    Attributes:
        known: What boundary values and the offset give. It is data, and is not estimated.
        solver: The solver. It is None if that is all.
        program: The solver, projected on the weight.
        biases: Bounds on what the solver, the loading and the synthesis each add to the error.
        is_real: Whether a is real.
        sized_on: The modes or unknowns of the largest classical solve behind all this: for a
            patch, for the norm of x, or for the solver's own bits or degree.
    """

    request: Request
    known: complex
    solver: Solver | None
    program: Program | None
    biases: dict[str, float]
    is_real: bool
    sized_on: int = 0

    @property
    def length(self) -> float:
        """The integral for an amplitude of one."""
        assert self.program is not None
        assert self.program.projection is not None
        return self.program.projection.dual.norm

    def estimate(self, run: StageRunner) -> Amplitude:
        """Estimate a, within what the biases leave of the error."""
        error, confidence, most = dataclasses.astuple(self.request)
        radius = (error - sum(self.biases.values())) / self.length
        most = MAX_ROUNDS if most is None else min(int(most), MAX_ROUNDS)
        return estimate_amplitude(run, radius, 1 - confidence, most, is_real=self.is_real)


def plan_integral(
    problem: ODE | TimeStepper,
    functional: Functional,
    request: Request,
    shaping: SolverKeywords,
    calibrated: Callable[[Solver], Solver],
) -> Plan:
    """Choose the solver's tolerance.

    A rough solver's scale and emulated success probability bound ``‖x - offset‖``. An error of
    ``tol`` in that moves the integral by at most ``tol ‖weights‖ ‖x - offset‖``.
    """
    solver_options(**shaping)
    functional, patch_bias, solved = functional.spread(problem, shares.PATCH * request.error)
    sized_on = max(solved, default=0)
    rule = functional.quadrature(problem, _FIRST_SAMPLING, shares.LEVEL * request.error)
    if (
        isinstance(functional, Weighted)
        and callable(functional.weight)
        and not (rule.weights.norm or rule.known)
    ):
        raise QLSPError(
            "weight is zero wherever it was read. A point or a side has no volume: give it a "
            "width, or weigh the cells beside it.",
            argument="weight",
        )
    if rule.level_error > shares.MOST_MODEL * request.error:
        raise LimitError(
            f"error = {request.error:g} cannot be reached: u is near {rule.level:g}, and that "
            f"times the weight's integral is known only to {rule.level_error:.1g}. Raise error to "
            f"{3 * rule.level_error:.1g}, or subtract {rule.level:g} from the data.",
            argument="error",
        )
    given = {"weight": bias} if (bias := rule.level_error + patch_bias) else {}
    if not rule.weights.norm:
        given = given or {"weight": _DATA_ALONE * abs(rule.known)}
        return Plan(request, rule.known, None, None, given, not rule.known.imag, sized_on)
    if isinstance(problem, TimeStepper) and isinstance(problem.ode, QuadraticODE):
        problem, given["truncation"] = _truncated(problem, rule, request.error)
    # An order that the user named may leave more than was asked. The error bar then says so.
    error = max(request.error - sum(given.values()), (1 - shares.MOST_MODEL) * request.error)
    request = dataclasses.replace(request, error=error + sum(given.values()))

    def build(tol: float, weights: GridArray | None = None) -> Solver:
        options = dataclasses.replace(solver_options(tol, **shaping), weights=weights)
        solver = make_solver(problem, None, options)
        return solver if solver.program.rhs.is_zero else calibrated(solver)

    rough = build(_FIRST_TOL)
    system = rough.program.system
    longest = 0.0 if system.rhs.is_zero else _norm_bound(rough.program)
    whole, rest = (
        rule.weights.norm * (longest + system.offset.distance(c)) for c in (0.0, rule.level)
    )
    if rule.error * rest > shares.WEIGHT_SAMPLING * error:
        finer = max(shares.WEIGHT_SAMPLING * error / rest, _LEAST_SAMPLING)
        rule = functional.quadrature(problem, finer, shares.LEVEL * request.error)
    # Sums in double precision have an error of their own.
    sampling = rule.error * rest + 1e-14 * (whole + abs(rule.known))
    least = max(
        MIN_TOL * rule.weights.norm * longest / shares.SOLVER[0],
        sampling / shares.WEIGHT_SAMPLING / 1.01,
    )
    if error < least:
        raise LimitError(
            f"error = {error:g} cannot be reached in double precision. The least for this problem "
            f"and weight is about {2 * least:.1g}.",
            argument="error",
        )
    is_real = rule.weights.is_real and system.is_real
    if system.rhs.is_zero:
        known = rule.of_offset(system.offset)
        biases = given | {"loading": sampling}
        return Plan(request, known, None, None, biases, not known.imag, sized_on)

    solver, bias = _cheapest(
        functools.partial(build, weights=rule.weights),
        rough,
        rule.weights.norm,
        longest,
        error,
        max(request.scale_margin, 3),
    )
    sized_on = max(sized_on, solver.sized_on, _emulated_on(rough))
    program = solver.program.projected(rule.weights)
    assert program.projection is not None
    known = rule.of_offset(solver.program.system.offset)
    length = program.projection.dual.norm
    if not length:  # The weight cancels over bits on which x is constant.
        biases = given | {"solver": bias, "loading": sampling}
        return Plan(request, known, None, None, biases, is_real, sized_on)
    loading = min(shares.WEIGHT_LOADING * error / length, _LOOSEST_TOL)
    biases = given | {
        "solver": bias,
        "loading": sampling + loading * length,
        "synthesis": shares.SYNTHESIS * error,
    }
    program = program.staged(None, dataclasses.replace(program.projection, loading_error=loading))
    return Plan(request, known, solver, program, biases, is_real and not known.imag, sized_on)


def _truncated(stepper: TimeStepper, rule: Quadrature, error: float) -> tuple[TimeStepper, float]:
    """Settle an open Carleman order, and return what truncation does to the integral."""
    ode = stepper.ode
    assert isinstance(ode, QuadraticODE)
    if stepper.is_order_open:
        reach = rule.weights.norm * np.linalg.norm(end_state(ode, None, stepper.end_time))
        stepper = stepper.within(min(error / (reach or 1.0), _LOOSEST_TOL))[0]
    cut, whole = (end_state(ode, order, stepper.end_time) for order in (stepper.order, None))
    return stepper, float(abs(rule.weights.entries @ (cut - whole)))


def _cheapest(
    build: Callable[[float], Solver],
    rough: Solver,
    norm: float,
    longest: float,
    error: float,
    margin: float,
) -> tuple[Solver, float]:
    """Return the solver with the least depth times uses, and the bound on its bias."""

    def tol_of(solver: Solver) -> float:
        program = solver.program
        return program.inverse.accuracy.sum_tol or (
            program.tol if is_pointwise(program) else solver.tol
        )

    @functools.cache
    def bias_of(solver: Solver) -> float:
        program = solver.program
        reach = longest if _has_same_offset(program, rough.program) else _norm_bound(program)
        size = min(reach / _largest_scale(program), 1.0)
        relative = program.error_bound(min(program.tol, tol_of(solver)), size)
        return norm * reach * (relative + margin * program.scale_error)

    def within(allowed: float, solver: Solver) -> Solver:
        factor = _MARGIN
        for _ in range(_REBUILDS):
            before = bias_of(solver)
            tol = min(factor * tol_of(solver) * allowed / before, _LOOSEST_TOL)
            if not tol >= MIN_TOL:
                break
            try:
                solver = build(tol)
            except (LimitError, NotApplicableError) as cause:
                raise LimitError(
                    f"This error needs a solver with tol={tol:.1g}, which cannot be built. {cause}"
                ) from cause
            if bias_of(solver) <= allowed:
                return solver
            if bias_of(solver) > _HOPELESS * allowed:
                break
            # Degrees and bits are whole, so a range of tolerances gives one circuit. Leave it.
            if bias_of(solver) > _MARGIN * before:
                factor /= 2
        raise LimitError(
            "This error cannot be reached: no solver is known to be that accurate for these data. "
            "Raise it, and leave out any kappa or cutoff.",
            argument="error",
        )

    def cost(solver: Solver) -> float:
        left = (
            1 - shares.WEIGHT_SAMPLING - shares.WEIGHT_LOADING - shares.SYNTHESIS
        ) * error - bias_of(solver)
        depth = solver.program.depth_guess + _LAYERS_PER_QUBIT * solver.num_qubits
        return depth * _largest_scale(solver.program) / left

    best = last = within(shares.SOLVER[0] * error, rough)
    for share in shares.SOLVER[1:]:
        if bias_of(last) <= share * error:
            continue
        try:
            last = within(share * error, last)
        except LimitError:
            break
        if cost(last) > _GIVING_UP * cost(best):
            break
        best = min(best, last, key=cost)
    return best, bias_of(best)


def _has_same_offset(first: Program, second: Program) -> bool:
    """Whether two solvers of one problem took the same lift, as far as a few unknowns show."""
    unknowns = spread_unknowns(first, 16)
    return np.array_equal(first.system.offset.at(unknowns), second.system.offset.at(unknowns))


def _norm_bound(program: Program) -> float:
    """Bound ``‖x - offset‖``. A success probability with a note is no upper bound, but one is."""
    success, notes = estimate_success(program)
    size = 1.0 if notes else math.sqrt(success)
    if (error := program.error_bound(program.tol, size)) >= 0.5:
        size, error = 1.0, 0.5
    return _largest_scale(program) * size / (1 - error)


def _emulated_on(solver: Solver) -> int:
    """Return the modes or unknowns on which ``_norm_bound`` emulates a solver, if it does."""
    return solver.sized_on or (0 if estimate_success(solver.program).notes else solver.program.size)


def _largest_scale(program: Program) -> float:
    """Return the largest factor from an amplitude to x."""
    size, points, unknowns = program.size, program.inverse.layout.points, None
    if size > 2**20 and not program.part:
        # Factors differ only near the ends of an axis, unless each unknown has its own.
        unknowns = np.zeros(1, dtype=object)
        for count in points:
            places = {0, 1, 2, count // 2, count - 3, count - 2, count - 1}
            near = np.array([at for at in places if 0 <= at < count], dtype=object)
            unknowns = (unknowns[:, None] * count + near).ravel()
        scales = program.inverse.layout.column_scale
        unknowns = None if scales is not None and len(scales) == size else unknowns[unknowns < size]
    return float(np.abs(program.scale(unknowns)).max())
