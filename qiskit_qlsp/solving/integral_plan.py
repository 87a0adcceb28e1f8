"""Divides the error of an integral among the solver, the loading and the statistics."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.equations import QuadraticODE, TimeStepper
from qiskit_qlsp.equations.integration import end_state
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.matrices import GridMatrix
from qiskit_qlsp.matrices.trains import Train
from qiskit_qlsp.readout.amplitude_estimation import (
    MAX_ROUNDS,
    Amplitude,
    Run,
    estimate_amplitude,
)
from qiskit_qlsp.readout.projection import Projection
from qiskit_qlsp.readout.quadrature import Quadrature, equation_of, quadrature_of
from qiskit_qlsp.solvers.choice import make_solver, solver_options
from qiskit_qlsp.solvers.design import Design, System
from qiskit_qlsp.solvers.evolution import Evolution
from qiskit_qlsp.solvers.solver import Solver
from qiskit_qlsp.solving.options import SOLVER_OPTIONS
from qiskit_qlsp.validation import MIN_TOL, Array, check_integer, check_positive, check_real

SHAPING_OPTIONS = tuple(name for name in SOLVER_OPTIONS if name != "tol")
# Shares of the error: for the weight's samples, for its gates, and for rotations made of T gates.
_SAMPLING, _LOADING, SYNTHESIS = 0.005, 0.025, 0.01
# The share that the weight's own integral is asked for, and the most that it or truncation takes.
_WEIGHT, _MOST_MODEL = 0.05, 0.5
# The solver's shares that are tried, until one costs so many times the least so far.
_SOLVER_SHARES, _GIVING_UP = (0.8, 0.6, 0.35, 0.12), 1.4
# About what the weight and the reflections add to each use, in two-qubit layers for each qubit.
_LAYERS_PER_QUBIT = 20
_FIRST_TOL, _LOOSEST_TOL, _FIRST_SAMPLING, _LEAST_SAMPLING = 0.03, 0.1, 1e-6, 1e-13
_REBUILDS, _MARGIN = 5, 0.98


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


class Plan(NamedTuple):
    """``∫ weight · u = known + projection.length · a``, to within the ``biases``.

    Attributes:
        known: What boundary values and the offset give. It is data, and is not estimated.
        solver: The solver. It is None if that is all.
        projection: The solver with the weight after it.
        biases: Bounds on what the solver, the loading and the synthesis each add to the error.
        is_real: Whether a is real.
    """

    request: Request
    known: complex
    solver: Solver | None
    projection: Projection | None
    biases: dict[str, float]
    is_real: bool

    def estimate(self, run: Run) -> Amplitude:
        """Estimate a, within what the biases leave of the error."""
        assert self.projection is not None
        error, confidence, most = dataclasses.astuple(self.request)
        radius = (error - sum(self.biases.values())) / self.projection.length
        most = MAX_ROUNDS if most is None else min(int(most), MAX_ROUNDS)
        return estimate_amplitude(run, radius, 1 - confidence, most, is_real=self.is_real)


def plan_integral(
    problem: Any,
    weight: Any,
    request: Request,
    shaping: dict[str, Any],
    calibrated: Callable[[Solver], Solver],
) -> Plan:
    """Choose the solver's tolerance, from bounds alone.

    A rough solver's scale and success probability bound ``‖x - offset‖``. An error of ``tol`` in
    that moves the integral by at most ``tol ‖weights‖ ‖x - offset‖``.
    """
    rule = quadrature_of(problem, weight, _FIRST_SAMPLING, _WEIGHT * request.error)
    solver_options(**shaping)
    if callable(weight) and not (rule.norm or rule.known):
        raise QLSPError(
            "weight is zero wherever it was read. A point or a side has no volume: give it a "
            "width, or weigh the cells beside it.",
            argument="weight",
        )
    if rule.level_error > _MOST_MODEL * request.error:
        raise LimitError(
            f"error = {request.error:g} cannot be reached: u is near {rule.level:g}, and that "
            f"times the weight's integral is known only to {rule.level_error:.1g}. Raise error to "
            f"{3 * rule.level_error:.1g}, or subtract {rule.level:g} from the data.",
            argument="error",
        )
    given = {"weight": rule.level_error} if rule.level_error else {}
    if not rule.norm:
        return Plan(request, rule.known, None, None, given, not rule.known.imag)
    if isinstance(problem, TimeStepper) and isinstance(problem.ode, QuadraticODE):
        problem, given["truncation"] = _truncated(problem, rule, request.error)
    # An order that the user named may leave more than was asked. The error bar then says so.
    error = max(request.error - sum(given.values()), (1 - _MOST_MODEL) * request.error)
    request = dataclasses.replace(request, error=error + sum(given.values()))

    def build(tol: float) -> Solver:
        solver = make_solver(problem, None, solver_options(tol=tol, **shaping))
        return solver if solver.design.system.rhs.is_zero else calibrated(solver)

    rough = build(_FIRST_TOL)
    system = rough.design.system
    longest = 0.0 if system.rhs.is_zero else _norm_bound(rough.design)
    whole, rest = (rule.norm * (longest + _offset_bound(system, c)) for c in (0.0, rule.level))
    if rule.error * rest > _SAMPLING * error:
        finer = max(_SAMPLING * error / rest, _LEAST_SAMPLING)
        rule = quadrature_of(problem, weight, finer, _WEIGHT * request.error)
    # Sums in double precision have an error of their own.
    sampling = rule.error * rest + 1e-14 * (whole + abs(rule.known))
    least = max(MIN_TOL * rule.norm * longest / _SOLVER_SHARES[0], sampling / _SAMPLING / 1.01)
    if error < least:
        raise LimitError(
            f"error = {error:g} cannot be reached in double precision. The least for this problem "
            f"and weight is about {2 * least:.1g}.",
            argument="error",
        )
    is_real = rule.is_real and _is_real(system)
    if system.rhs.is_zero:
        known = rule.of_offset(system.offset)
        return Plan(request, known, None, None, given | {"loading": sampling}, not known.imag)

    solver, bias = _cheapest(build, rough, rule.norm, longest, error)
    projection = Projection.of(solver.design, _on_unknowns(rule, problem, solver.design))
    known = rule.of_offset(solver.design.system.offset)
    if not projection.length:  # The weight cancels over bits on which x is constant.
        biases = given | {"solver": bias, "loading": sampling}
        return Plan(request, known, None, None, biases, is_real)
    loading = min(_LOADING * error / projection.length, _LOOSEST_TOL)
    biases = given | {
        "solver": bias,
        "loading": sampling + loading * projection.length,
        "synthesis": SYNTHESIS * error,
    }
    projection = dataclasses.replace(projection, loading_error=loading)
    return Plan(request, known, solver, projection, biases, is_real and not known.imag)


def _truncated(stepper: TimeStepper, rule: Quadrature, error: float) -> tuple[TimeStepper, float]:
    """Settle an open Carleman order, and return what truncation does to the integral."""
    ode, weights = stepper.ode, rule.weights
    assert isinstance(ode, QuadraticODE)
    assert isinstance(weights, np.ndarray)
    if stepper.is_order_open:
        reach = rule.norm * np.linalg.norm(end_state(ode, None, stepper.end_time))
        stepper = stepper.within(min(error / (reach or 1.0), _LOOSEST_TOL))[0]
    cut, whole = (end_state(ode, order, stepper.end_time) for order in (stepper.order, None))
    return stepper, float(abs(weights @ (cut - whole)))


def _cheapest(
    build: Callable[[float], Solver], rough: Solver, norm: float, longest: float, error: float
) -> tuple[Solver, float]:
    """Return the solver with the least depth times uses, and the bound on its bias."""

    def bias_of(solver: Solver) -> float:
        design = solver.design
        size = min(longest / _largest_scale(design), 1.0)
        relative = design.error_bound(min(design.system.tol, solver.tol), size)
        return norm * longest * (relative + 3 * design.scale_error)

    def within(allowed: float, solver: Solver) -> Solver:
        for _ in range(_REBUILDS):
            tol = min(_MARGIN * solver.tol * allowed / bias_of(solver), _LOOSEST_TOL)
            if not tol >= MIN_TOL:
                break
            if bias_of(solver := build(tol)) <= allowed:
                return solver
        raise LimitError(
            f"error = {error:g} cannot be reached: no solver is known to be that accurate. Raise "
            "it, and leave kappa and cutoff out.",
            argument="error",
        )

    def cost(solver: Solver) -> float:
        left = (1 - _SAMPLING - _LOADING - SYNTHESIS) * error - bias_of(solver)
        depth = solver.design.depth_guess + _LAYERS_PER_QUBIT * solver.num_qubits
        return depth * _largest_scale(solver.design) / left

    best = last = within(_SOLVER_SHARES[0] * error, rough)
    for share in _SOLVER_SHARES[1:]:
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


def _norm_bound(design: Design) -> float:
    """Bound ``‖x - offset‖``. A success probability with a note is no upper bound, but one is."""
    success, notes = design.estimate_success()
    size = 1.0 if notes else math.sqrt(success)
    if (error := design.error_bound(design.system.tol, size)) >= 0.5:
        size, error = 1.0, 0.5
    return _largest_scale(design) * size / (1 - error)


def _largest_scale(design: Design) -> float:
    """Return the largest factor from an amplitude to x."""
    size, points, unknowns = design.system.shape[1], design.layout.points, None
    if size > 2**20:
        # Factors differ only near the ends of an axis, unless each unknown has its own.
        unknowns = np.zeros(1, dtype=object)
        for count in points:
            places = {0, 1, 2, count // 2, count - 3, count - 2, count - 1}
            near = np.array([at for at in places if 0 <= at < count], dtype=object)
            unknowns = (unknowns[:, None] * count + near).ravel()
        scales = design.layout.column_scale
        unknowns = None if scales is not None and len(scales) == size else unknowns[unknowns < size]
    return float(np.abs(design.scale(unknowns)).max())


def _offset_bound(system: System, level: float) -> float:
    """Bound the norm of the offset less a constant."""
    offset = system.offset
    reach = abs(offset.level - level) + np.dot(np.abs(offset.slopes), offset.points)
    return float(reach * math.sqrt(system.shape[1]))


def _on_unknowns(rule: Quadrature, problem: Any, design: Design) -> Array | Train:
    """Return the weights on all of a design's unknowns, of which u is the first."""
    weights, size = rule.weights, design.system.shape[1]
    if isinstance(weights, Train):
        shape: Any = equation_of(problem)[0].grid.shape  # type: ignore[union-attr]
        extra = design.layout.points[: -len(shape)]
        if design.layout.points == (*extra, *shape):
            bits = sum(max(qubits_for(count), 1) for count in extra)
            return Train.basis(bits, 0).kron(weights) if bits else weights
        design.layout.require_listable()
        weights = weights.on_grid(shape)
    return np.pad(weights, (0, size - len(weights)))


def _is_real(system: System) -> bool:
    """Whether x is known to be real. If not, both parts are estimated."""
    if system.is_real or isinstance(system.matrix, Evolution):
        return system.is_real
    try:
        values = system.rhs.values(system.offset.points)
        parts = [*(values.cores if isinstance(values, Train) else [values]), *_operator(system)]
    except QLSPError:
        return False
    return not any(np.any(np.imag(part)) for part in (*parts, *system.offset[:2]))


def _operator(system: System) -> list[Any]:
    """Return the numbers that A is made of: its entries, or else its equation's coefficients."""
    matrix: Any = system.matrix
    if isinstance(matrix, GridMatrix):
        return [matrix.entries.data, matrix.identity]
    try:
        return [matrix.to_sparse().data]
    except LimitError:
        if (grid := system.problem.grid) is None:
            raise
    sides = [(side.a, side.b) for side in grid.conditions.values()]
    return [sides, *(grid.few_values(field, 0.0) for field in grid.pde.coefficients)]
