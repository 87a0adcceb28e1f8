"""One number from a solve, by amplitude estimation."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_qlsp.budget import time_limit
from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.engines.registry import RUN_OPTIONS, engine_for
from qiskit_qlsp.exceptions import LimitError, QLSPError, warn
from qiskit_qlsp.readout.amplitude_estimation import Amplitude, Stage, drawn_at
from qiskit_qlsp.readout.projection import Projection
from qiskit_qlsp.readout.running import run
from qiskit_qlsp.report import Report
from qiskit_qlsp.solvers.solver import Solver
from qiskit_qlsp.validation import check_choice

from .integral_plan import SHAPING_OPTIONS, Plan, Request, plan_integral

# The function sets the shots, and mitigated outcomes would follow no binomial law.
RUNNING_OPTIONS = tuple(name for name in RUN_OPTIONS if name not in ("shots", "mitigate"))
# With no backend given, a longer simulation gives way to the emulator.
_MOST_DEFAULT_SECONDS = 10.0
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
        errors: The parts of ``error``: solver, loading, synthesis and statistics.
        known: The part of ``value`` that boundary values and the offset give, with no circuit.
        stages: For each circuit in turn, its ``test``, ``rounds``, ``shots`` and ``hits``.
        source: Where the outcomes came from, in words.
        is_drawn: True if they were drawn from their exact law, False if each circuit ran.
        solver: The solver, at the tolerance that was chosen. None if no circuit was needed.
    """

    value: Any
    error: float
    confidence: float
    errors: dict[str, float]
    known: Any
    stages: tuple[Stage, ...]
    source: str
    is_drawn: bool
    solver: Solver | None
    _projection: Projection | None

    @property
    def uses(self) -> int:
        """The uses of the solver's circuit or its inverse, over all shots."""
        return sum(stage.uses for stage in self.stages)

    @property
    def shots(self) -> int:
        """The shots of all circuits."""
        return sum(stage.shots for stage in self.stages)

    @property
    def interval(self) -> tuple[Any, Any]:
        """``value ∓ error``. For a complex value, the corners of the square around its disc."""
        reach = self.error * (1 + 1j if isinstance(self.value, complex) else 1)
        return self.value - reach, self.value + reach

    @cached_property
    def circuits(self) -> list[QuantumCircuit]:
        """The circuit of each stage, without measurements.

        A hit is zero on the register ``test``, or on all qubits if there is no such register.
        """
        made = self._projection
        return [made.estimation_circuit(*stage[:2]) for stage in self.stages] if made else []

    def as_dict(self) -> dict[str, Any]:
        """Return the figures as plain values."""
        names = ("value", "error", "confidence", "errors", "known", "uses", "shots", "source")
        return {name: getattr(self, name) for name in (*names, "is_drawn")} | {
            "method": self.solver and self.solver.method,
            "tol": self.solver and self.solver.tol,
            "stages": [stage._asdict() for stage in self.stages],
        }

    def _rows(self) -> dict[str, str]:
        size = abs(self.value) / self.error if self.error and self.value else 1e4
        digits = min(max(math.ceil(math.log10(size)) + 2, 2), 16)
        percent = 100 * self.confidence
        rows = {
            "integral": f"{self.value:.{digits}g} ± {self.error:.2g}, at {percent:g}%",
            "error from": ", ".join(f"{name} {part:.2g}" for name, part in self.errors.items()),
            "outcomes": self.source,
        }
        if self.solver and self.stages:
            most = 2 * max(stage.rounds for stage in self.stages) + 1
            rows["solver"] = f"{self.solver.method} at tol {self.solver.tol:.2g}"
            rows["uses"] = f"{self.uses:,} in {self.shots:,} shots, at most {most:,} in one"
        return {name: text for name, text in rows.items() if text}


def integral(
    problem: Any,
    weight: Any = 1,
    error: float = 1e-3,
    *,
    confidence: float = 0.95,
    max_rounds: int | None = None,
    gate_by_gate: bool = False,
    **options: Any,
) -> IntegralResult:
    """Estimate ``∫ weight · u`` with its sign, by amplitude estimation around a solver's circuit.

    The integral is the grid's own quadrature, boundary values included. The grid's error against
    the differential equation is no part of ``error``.

    That is the trapezoid rule for finite differences, the cells' volumes for finite volumes, the
    weight against each basis function for finite elements, and the plain sum without a grid. Of
    ``error``, the solver gets 12% to 80%, whichever is cheapest, the loading of the weights 3%, the
    synthesis of rotations 1%, and the statistics the rest. For a complex value it is a radius.

    Args:
        problem: A ``LinearODE`` for its steady state, or a ``TimeStepper`` for its last step.
        weight: A number, a function of position, or an array with a value for each unknown.
        error: The absolute error. It covers the solver, the loading and the statistics.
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
    shaping = split_options(options, RUNNING_OPTIONS)
    engine = _engine(options, gate_by_gate)

    def calibrated(solver: Solver) -> Solver:
        if solver.design.is_calibrated and not solver.design.is_scale_assumed:
            return solver
        is_exact = engine.options.shots is None
        return run(solver, engine if is_exact else engine_for(limits=engine.limits)).solver

    with time_limit(engine.limits.seconds):
        plan = plan_integral(problem, weight, request, shaping, calibrated)
    is_drawn, length = engine.options.shots is None, 0.0
    if plan.projection is None:
        found, source = Amplitude(0.0, 0.0, ()), "none: the weight and the data give the value"
    else:
        with engine.running():
            hits_of, source = (_by_law if is_drawn else _by_circuits)(plan, engine)
            found, length = plan.estimate(hits_of), plan.projection.length
        source = source if found.stages else "none: every possible value is within the error"
    if engine.is_noisy and found.stages:
        last = f" The last circuit's fidelity is about {engine.fidelity or 0:.2g}."
        warn(f"The error bar leaves out the noise of {engine.name}.{last * bool(engine.fidelity)}")
    if plan.projection and not (found.stages or plan.known):
        warn(_NO_DIGIT)
    errors = plan.biases | ({"statistics": length * found.radius} if length else {})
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
        plan.projection,
    )


def split_options(options: dict[str, Any], others: tuple[str, ...]) -> dict[str, Any]:
    """Take the options that shape the solver out of the others."""
    for name in options.keys() & {"tol", "shots"}:
        raise QLSPError(f"{name} follows from error. Leave it out.", argument=name)
    for name in options:
        check_choice(name, "option", [*SHAPING_OPTIONS, *others])
    return {name: options.pop(name) for name in SHAPING_OPTIONS if name in options}


def _engine(options: dict[str, Any], gate_by_gate: bool) -> Engine:
    """Return an engine for amplitudes if it can give them, and else one for counts."""
    with contextlib.suppress(QLSPError):
        if not gate_by_gate:
            return engine_for(**options)
    return engine_for(shots=1, **options)


def _by_law(plan: Plan, engine: Engine) -> tuple[Callable[[Stage], int], str]:
    projection, options = plan.projection, engine.options
    assert projection is not None
    if options.backend is None:
        seconds = min(engine.limits.seconds, _MOST_DEFAULT_SECONDS)
        try:
            engine_for(limits=dataclasses.replace(engine.limits, seconds=seconds)).check(projection)
        except LimitError:
            engine = engine_for(backend="emulator", limits=engine.limits)
    try:
        engine.check(projection)
        amplitude = complex(engine.amplitudes(projection)[0])
    except LimitError as error:
        raise LimitError(f"{error} estimate_integral gives the cost at any size.") from None
    hits_of = drawn_at(amplitude, np.random.default_rng(options.seed))
    return hits_of, f"drawn from their exact law, at the amplitude from: {engine.name}"


def _by_circuits(plan: Plan, engine: Engine) -> tuple[Callable[[Stage], int], str]:
    projection, uses = plan.projection, 0
    assert projection is not None

    def check(uses: int) -> None:
        try:
            engine.check(projection, uses)
        except LimitError as error:
            advice = "An integral takes less with a larger error or a smaller max_rounds."
            raise LimitError(f"{error} {advice}") from None

    def hits_of(stage: Stage) -> int:
        nonlocal uses
        check(uses := uses + 2 * stage.rounds + 1)
        circuit = projection.estimation_circuit(stage.test, stage.rounds)
        return projection.hits(stage.test, engine.counts(circuit, stage.shots)["Z"])

    # A rehearsal at a middling amplitude refuses a hopeless run before any of it is spent.
    rehearsal = plan.estimate(drawn_at(0.6, np.random.default_rng(0)))
    check(max(sum(2 * stage.rounds + 1 for stage in rehearsal.stages), 1))
    return hits_of, f"every circuit ran on: {engine.name}"
