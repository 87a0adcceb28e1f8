"""One number from a solve, by amplitude estimation."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack, cast

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_qlsp import timing
from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.engines.options import MAX_SHOTS
from qiskit_qlsp.engines.registry import engine_for
from qiskit_qlsp.equations import ODE, TimeStepper
from qiskit_qlsp.equations.functionals import Functional, equation_of
from qiskit_qlsp.equations.model_error import change_on_finer_grid
from qiskit_qlsp.equations.named_outputs import Weights, posed
from qiskit_qlsp.exceptions import LimitError, QLSPError, warn
from qiskit_qlsp.methods.calibration import is_scale_assumed
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.readout.amplitude_estimation import Amplitude, Stage, StageRunner, drawn_at
from qiskit_qlsp.readout.estimation_circuits import estimation_circuit, hits
from qiskit_qlsp.readout.reader import EngineReader, calibrate
from qiskit_qlsp.report import Report, set_up_rows
from qiskit_qlsp.solving.options import (
    IntegralKeywords,
    PlaceKeywords,
    SolverKeywords,
    check_keywords,
    only,
)
from qiskit_qlsp.solving.solver import Solver, tol_of_sum
from qiskit_qlsp.timing import time_limit

from .integral_plan import Plan, Request, plan_integral

# The share of tol that a measured scale may take.
_SCALE_SHARE = 1 / 3
_FOR_AN_INTEGRAL = "Here a larger error gives a larger tol, and estimate_integral gives the cost."
_NO_DIGIT = (
    "The integral is given as zero, since it is smaller than error, which is absolute. For its "
    "digits, pass an error well below the size that you expect."
)


@dataclass(frozen=True, eq=False, repr=False)
class IntegralResult(Report):
    """``∫ weight · u``, and how it was found.

    Attributes:
        value: The estimate. It is complex if the problem or the weight is.
        error: Its distance from the grid's exact integral is at most this, at ``confidence``.
        confidence: The least chance of that.
        errors: The parts of ``error``: solver, loading, synthesis, statistics and any noise.
        known: The part of ``value`` that boundary values and the offset give, with no circuit.
        stages: For each circuit in turn, its ``test``, ``rounds``, ``shots`` and ``hits``.
        source: Where the outcomes came from, in words.
        is_drawn: True if they were drawn from their exact law, False if each circuit ran.
        solver: The solver, at the tolerance that was chosen. None if no circuit was needed.
        search_shots: The shots with which kernel reflection found ‖x‖, or on a device would have.
        is_emulated: True if the amplitude of that law came from matrices, and no gate was run.
        sized_on: The modes or unknowns of the largest classical solve that sized the circuits.
    """

    value: complex
    error: float
    confidence: float
    errors: dict[str, float]
    known: complex
    stages: tuple[Stage, ...]
    source: str
    is_drawn: bool
    solver: Solver | None
    _projection: Program | None
    search_shots: int = 0
    is_emulated: bool = False
    sized_on: int = 0
    _posed: tuple[ODE | TimeStepper, Functional] | None = None

    @cached_property
    def grid_change(self) -> complex | None:
        """How far the value moves if the cells and any time step are halved.

        It comes from two classical solves, when first read, and is no part of ``error``. It is None
        for a large grid, a nonlinear equation or an array of weights.
        """
        change = change_on_finer_grid(*self._posed) if self._posed else None
        return change if change is None or isinstance(self.value, complex) else change.real

    @property
    def uses(self) -> int:
        """The uses of the solver's circuit or its inverse, over all shots, any search included."""
        return self.search_shots + sum(stage.uses for stage in self.stages)

    @property
    def shots(self) -> int:
        """The shots of all circuits."""
        return self.search_shots + sum(stage.shots for stage in self.stages)

    @property
    def interval(self) -> tuple[complex, complex]:
        """``value ∓ error``. For a complex value, the corners of the square around its disc."""
        reach = self.error * (1 + 1j if isinstance(self.value, complex) else 1)
        return self.value - reach, self.value + reach

    @cached_property
    def circuits(self) -> list[QuantumCircuit]:
        """The circuit of each stage, without measurements.

        A hit is zero on the register ``test``, or on all qubits if there is no such register.
        """
        made = self._projection
        return [estimation_circuit(made, *stage[:2]) for stage in self.stages] if made else []

    def as_dict(self) -> dict[str, object]:
        """Return the figures as plain values."""
        names = ("value", "error", "confidence", "errors", "known", "uses", "shots", "source")
        more = ("is_drawn", "is_emulated", "search_shots", "sized_on", "grid_change")
        return {name: getattr(self, name) for name in (*names, *more)} | {
            "method": self.solver and self.solver.method,
            "tol": self.solver and tol_of_sum(self.solver),
            "stages": [stage._asdict() for stage in self.stages],
        }

    def _rows(self) -> dict[str, str]:
        size = abs(self.value) / self.error if self.error and self.value else 1e4
        digits = min(max(math.ceil(math.log10(size)) + 2, 2), 16)
        percent = 100 * self.confidence
        emulated = " (emulated: no circuit was run)" * self.is_emulated
        rows = {
            "integral": f"{self.value:.{digits}g} ± {self.error:.2g}, at {percent:g}%{emulated}",
            "error from": ", ".join(f"{name} {part:.2g}" for name, part in self.errors.items()),
            "grid error": self._grid_row(),
            "outcomes": self.source,
        }
        if self.solver and self.stages:
            most = 2 * max(stage.rounds for stage in self.stages) + 1
            rows["solver"] = f"{self.solver.method} at tol {tol_of_sum(self.solver):.2g}"
            rows["uses"] = f"{self.uses:,} in {self.shots:,} shots, at most {most:,} in one"
        if self.search_shots:
            rows["search for ‖x‖"] = f"{self.search_shots:,} of the shots"
        rows |= set_up_rows(self.sized_on)
        return {name: text for name, text in rows.items() if text}

    def _grid_row(self) -> str:
        if self._posed is None or equation_of(self._posed[0])[0].grid is None:
            return ""
        if (change := self.grid_change) is None:
            return "not in the ±, and not measured"
        finer = "a grid twice as fine" + ", with half dt," * isinstance(self._posed[0], TimeStepper)
        is_rounding = abs(change) <= 1e-9 * (abs(self.value) + self.error)
        effect = "gives the same value" if is_rounding else f"moves the value by {change:+.2g}"
        return f"not in the ±; {finer} {effect} (classical)"


class Calibration(EngineReader):
    """Measures the scale of each solver that is tried, on the engine that runs the integral."""

    def __init__(self, engine: Engine, request: Request) -> None:
        super().__init__(engine)
        self._margin = request.scale_margin

    @property
    def total_shots(self) -> int:
        """The shots of all runs."""
        return sum(shots for shots, _ in self.bill)

    def shots_for(self, program: Program) -> int:
        """Return the shots that fix the scale within its share of the program's tolerance."""
        shots = math.ceil((self._margin / (_SCALE_SHARE * program.tol)) ** 2 / 2)
        if self.shots and shots > MAX_SHOTS:
            raise LimitError(
                f"Finding ‖x‖ to this error takes over {MAX_SHOTS:.0e} shots. Raise error, or "
                "leave method and solution_norm out."
            )
        return shots

    def calibrated(self, solver: Solver) -> Solver:
        """Return the solver with a scale that rests on runs, if it needs any."""
        if not is_scale_assumed(solver.program):
            return solver
        self.engine.check(solver.program)
        return dataclasses.replace(solver, program=calibrate(solver.program, self)[0])


def integral(
    problem: ODE | TimeStepper,
    weight: Weights = 1,
    error: float = 1e-3,
    *,
    confidence: float = 0.95,
    max_rounds: int | None = None,
    gate_by_gate: bool = False,
    **options: Unpack[IntegralKeywords],
) -> IntegralResult:
    """Estimate ``∫ weight · u`` with its sign, by amplitude estimation around a solver's circuit.

    The integral is the grid's own quadrature, boundary values included. The grid's error against
    the differential equation is no part of ``error``; the result's ``grid_change`` shows its size.

    That is the trapezoid rule for finite differences, the cells' volumes for finite volumes, the
    weight against each basis function for finite elements, and the plain sum without a grid. Of
    ``error``, the solver gets 12% to 80%, whichever is cheapest, the loading of the weights 3%, the
    synthesis of rotations 1%, and the statistics the rest. For a complex value it is a radius.

    Args:
        problem: A ``LinearODE`` for its steady state, or a ``TimeStepper`` for its last step.
        weight: A number, a function of position, or an array with a value for each unknown. Or a
            ``Point``, ``Mean``, ``Flux`` or ``Energy`` from ``equations``. For a flow, a mapping
            from the names of fields to such, as ``{"u": 1}``.
        error: The absolute error. It covers the solver, the loading, the statistics and the noise.
            If the noise leaves more, there is a warning, and the result states the larger error.
        confidence: The least chance that the error holds.
        max_rounds: The most rounds of amplification in one circuit, which then holds the solver
            ``2 * max_rounds + 1`` times. Fewer rounds take more shots; zero is plain sampling.
        gate_by_gate: Run every estimation circuit on Aer, as a sampler or a device always does.
            Otherwise one amplitude is simulated or emulated, and outcomes are drawn from its law.
        **options: Those of ``build_solver`` but ``tol`` and ``target``, and those of
            ``run_solver`` but ``shots`` and ``mitigate``. With no ``backend``, the emulator stands
            in where Aer would be slow.

    Raises:
        QLSPError: For bad input, an error that cannot be reached, or a run past the limits.

    Example:
        >>> from qiskit_qlsp import integral
        >>> from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
        >>> rod = ConvectionDiffusion((0, 1), source=12, boundary=Dirichlet(0)).discretize(16)
        >>> round(integral(rod, error=0.02, seed=1).value, 1)
        1.0
    """
    request = Request(error, confidence, max_rounds)
    check_integral_keywords(IntegralKeywords, options)
    engine = _engine(only(PlaceKeywords, options), gate_by_gate)
    calibration = Calibration(engine, request)
    is_drawn, length = engine.options.shots is None, 0.0
    found, source = Amplitude(0.0, 0.0, ()), "none: the weight and the data give the value"
    runner = engine
    with engine.running():
        with time_limit(engine.limits.seconds):
            asked = posed(problem, weight)
            plan = plan_integral(
                *asked,
                request,
                cast(SolverKeywords, only(SolverKeywords, options)),
                calibration.calibrated,
            )
        if plan.program is not None:
            runner = _for_amplitude(plan.program, engine) if is_drawn else engine
            run, source = (_by_law if is_drawn else _by_circuits)(plan, runner)
            found, length = plan.estimate(run), plan.length
            source = source if found.stages else "none: every possible value is within the error"
    if plan.program and not (found.stages or plan.known):
        warn(_NO_DIGIT)
    errors = plan.biases | ({"statistics": length * found.radius} if length else {})
    if any(stage.fault for stage in found.stages):
        errors["statistics and noise"] = errors.pop("statistics")
        if (reached := sum(errors.values())) > request.error:
            warn(f"The noise of {engine.name} leaves an error of {reached:.2g}, not {error:g}.")
    elif engine.is_noisy and found.stages:
        warn(f"{engine.name} states no error rates, so the error bar takes it to have no noise.")
    value, known = (
        complex(each).real if plan.is_real else complex(each)
        for each in (plan.known + length * found.value, plan.known)
    )
    return IntegralResult(
        value,
        sum(errors.values(), 0.0),
        confidence,
        errors,
        known,
        found.stages,
        source,
        is_drawn and bool(found.stages),
        plan.solver,
        plan.program,
        calibration.total_shots,
        bool(found.stages) and not runner.runs_gates,
        plan.sized_on,
        asked,
    )


def check_integral_keywords(kind: type, keywords: Iterable[str]) -> None:
    """Refuse the keywords that an integral sets itself, and any that a ``TypedDict`` lacks."""
    for name in {"tol", "shots"}.intersection(keywords):
        raise QLSPError(f"{name} follows from error. Leave it out.", argument=name)
    check_keywords(kind, keywords)


def _engine(options: dict[str, Any], gate_by_gate: bool) -> Engine:
    """Return an engine for amplitudes if it can give them, and else one for counts."""
    try:
        return engine_for(shots=1 if gate_by_gate else None, **options)
    except QLSPError:
        other = engine_for(shots=None if gate_by_gate else 1, **options)
    if gate_by_gate:
        raise QLSPError(f"gate_by_gate takes shots, which the {other.name} does not. Leave it out.")
    return other


def _for_amplitude(program: Program, engine: Engine) -> Engine:
    """Return the emulator if no backend was named and Aer would be slow, and else this engine."""
    if engine.options.backend is None:
        seconds = min(engine.limits.seconds, timing.QUICK)
        try:
            engine_for(limits=dataclasses.replace(engine.limits, seconds=seconds)).check(program)
        except LimitError:
            return engine_for(backend="emulator", seed=engine.options.seed, limits=engine.limits)
    return engine


def _by_law(plan: Plan, engine: Engine) -> tuple[StageRunner, str]:
    program = plan.program
    assert program is not None
    try:
        engine.check(program)
        amplitude = complex(engine.amplitudes(program)[0])
    except LimitError as error:
        raise LimitError(f"{error} {_FOR_AN_INTEGRAL}") from None
    run = drawn_at(amplitude, np.random.default_rng(engine.options.seed))
    return run, f"drawn from their exact law, at the amplitude from: {engine.name}"


def _by_circuits(plan: Plan, engine: Engine) -> tuple[StageRunner, str]:
    program, uses = plan.program, 0
    assert program is not None

    def check(uses: int) -> None:
        try:
            engine.check(program, uses)
        except LimitError as error:
            advice = _FOR_AN_INTEGRAL + " A smaller max_rounds gives shorter circuits."
            raise LimitError(f"{error} {advice}") from None

    def run(stage: Stage) -> Stage:
        nonlocal uses
        check(uses := uses + 2 * stage.rounds + 1)
        circuit = estimation_circuit(program, stage.test, stage.rounds)
        counts = engine.counts(circuit, stage.shots)["Z"]
        good = hits(program, stage.test, counts)
        return stage._replace(shots=sum(counts.values()), hits=good, fault=engine.fault)

    # A rehearsal at a middling amplitude refuses a hopeless run before any of it is spent.
    rehearsal = plan.estimate(drawn_at(0.6, np.random.default_rng(0)))
    check(max(sum(2 * stage.rounds + 1 for stage in rehearsal.stages), 1))
    return run, f"every circuit ran on: {engine.name}"
