"""The whole bill for one number, beside a classical computer's."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from qiskit_qlsp.costs.cost import Cost
from qiskit_qlsp.costs.error_correction import error_corrected
from qiskit_qlsp.costs.t_counting import MEASUREMENT_NOTE
from qiskit_qlsp.engines.registry import engine_for
from qiskit_qlsp.equations import ODE, TimeStepper
from qiskit_qlsp.equations.classical_cost import classical_cost
from qiskit_qlsp.equations.functionals import equation_of
from qiskit_qlsp.equations.named_outputs import Weights, posed
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.progress import progress_bar, showing_progress
from qiskit_qlsp.readout.amplitude_estimation import Stage, drawn_at
from qiskit_qlsp.report import Report, set_up_rows
from qiskit_qlsp.solving.building import make_solver
from qiskit_qlsp.solving.integral import check_integral_keywords
from qiskit_qlsp.solving.options import SolverKeywords, solver_options
from qiskit_qlsp.solving.solver import tol_of_sum
from qiskit_qlsp.transpiler.compilation import check_seed
from qiskit_qlsp.transpiler.devices import CLIFFORD_T, DeviceLike, device_or_clifford_t

from .integral import Calibration
from .integral_plan import Plan, Request, plan_integral
from .resources import _figure
from .use_costs import PARTS, UseCosts

_REHEARSALS, _COARSE_TOL = 15, 0.05
# The chance that error correction fails in any shot, as a share of one less the confidence.
_FAULT_SHARE = 0.02


@dataclass(frozen=True, repr=False, kw_only=True)
class IntegralEstimate(Report):
    """What ``integral`` would take. All are estimates: no circuit is run.

    Kernel reflection's search for ‖x‖ is rehearsed on the emulator, and is part of every total.

    Attributes:
        backend: The device's name.
        error: The error that was asked for.
        confidence: Its confidence.
        unknowns: Those of the given grid.
        dimension: That of the equation, or None without a grid.
        method: The solver's method, or None if no circuit is needed.
        tol: The tolerance that was chosen for it.
        num_qubits: The width of the widest circuit.
        uses: The uses of the solver's circuit or its inverse, in the median of some rehearsals.
        shots: The shots of that rehearsal.
        total_two_qubit_depth: The depth of all shots together.
        longest_two_qubit_depth: The depth of the longest circuit.
        shares: The parts of the total: loading b, the solver, the reflections of amplification,
            and readout, which is the weight and the control of Hadamard tests.
        t_count: The T gates of all shots, as ``compile_circuit`` makes them inside the error.
        longest_t_count: Those of the longest circuit.
        t_count_with_measurement: An estimate for all shots on a machine that measures on the way,
            with rotations by mixed fallback and ANDs undone by measurement.
        physical_qubits: For the circuits of ``t_count`` under error correction, or
            None if a note says why.
        seconds: The run time of all shots on that machine, or None.
        sized_on: The modes or unknowns of the largest classical solve that sized the circuits,
            or zero. The verdict leaves its time out, which favours the quantum side.
        classical_method: The best classical solver that is known here.
        classical_unknowns: Those of the coarsest grid that is within the error.
        classical_operations: The floating-point operations on that grid.
        classical_seconds: Their time on one core.
        notes: What the figures assume.
    """

    backend: str
    error: float
    confidence: float
    unknowns: int
    dimension: int | None
    method: str | None = None
    tol: float | None = None
    num_qubits: int = 0
    uses: int = 0
    shots: int = 0
    total_two_qubit_depth: int = 0
    longest_two_qubit_depth: int = 0
    shares: dict[str, float] = dataclasses.field(default_factory=lambda: dict.fromkeys(PARTS, 0.0))
    t_count: int = 0
    longest_t_count: int = 0
    t_count_with_measurement: int = 0
    physical_qubits: int | None = 0
    seconds: float | None = 0.0
    sized_on: int = 0
    classical_method: str
    classical_unknowns: int
    classical_operations: float
    classical_seconds: float
    notes: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """Which computer is quicker: by time, or without that by T gates against operations."""
        if not self.uses:
            return "no circuit is needed"
        if self.seconds is None:
            ratio, what = self.t_count / self.classical_operations, "T gates for each operation"
        else:
            ratio, what = self.seconds / self.classical_seconds, "times the classical time"
        return f"{'no advantage here' if ratio >= 1 else 'quantum is ahead'}: {ratio:.2g} {what}"

    def as_dict(self) -> dict[str, object]:
        """Return the figures as values that JSON can hold."""
        return dataclasses.asdict(self) | {"notes": list(self.notes), "verdict": self.verdict}

    def _rows(self) -> dict[str, str]:
        def pair(total: int, longest: int) -> str:
            return f"{_figure(total)} in all, {_figure(longest)} in the longest circuit"

        corrected = f"{_figure(self.physical_qubits)} physical qubits, {self.seconds or 0:.3g} s"
        routed = {
            "two-qubit depth": pair(self.total_two_qubit_depth, self.longest_two_qubit_depth),
            "shares": ", ".join(f"{name} {share:.0%}" for name, share in self.shares.items()),
        }
        quantum = {
            "solver": f"{self.method} at tol {self.tol or 0:.2g}, {self.num_qubits} qubits",
            "uses": f"{_figure(self.uses)} in {_figure(self.shots)} shots",
            **({} if self.backend == CLIFFORD_T else routed),
            "T count": pair(self.t_count, self.longest_t_count),
            "with measurement": f"about {self.t_count_with_measurement:.2g} T gates (an estimate)",
            "error-corrected": "unknown" if self.seconds is None else corrected,
        }
        return {
            "estimate for": f"{self.backend}, ± {self.error:g}, {_figure(self.unknowns)} unknowns",
            **(quantum if self.uses else {}),
            **set_up_rows(self.sized_on),
            "classical": f"{self.classical_operations:.3g} operations, "
            f"{self.classical_seconds:.2g} s: "
            f"{self.classical_method} on {_figure(self.classical_unknowns)} unknowns",
            "verdict": self.verdict,
            **{f"note {number}": note for number, note in enumerate(self.notes, 1)},
        }


def estimate_integral(
    problem: ODE | TimeStepper,
    weight: Weights = 1,
    error: float = 1e-3,
    backend: DeviceLike = "heron",
    *,
    confidence: float = 0.95,
    max_rounds: int | None = None,
    seed: int | None = 1,
    progress: bool = True,
    **options: Unpack[SolverKeywords],
) -> IntegralEstimate:
    """Count what ``integral`` takes, at any size, and what a classical computer takes.

    Args:
        problem: As for ``integral``.
        weight: As for ``integral``.
        error: As for ``integral``.
        backend: A ``BackendV2``, a ``Target``, ``"heron"`` or ``"nighthawk"``. With
            ``"clifford+t"`` nothing is routed, and the depths and their shares are zero.
        confidence: As for ``integral``.
        max_rounds: As for ``integral``.
        seed: The seed of the layout search and of the rehearsals.
        progress: Whether to show a bar on standard error once routing has taken a few seconds.
        **options: Those of ``build_solver`` but ``tol`` and ``target``.

    Raises:
        QLSPError: For bad input, an error that cannot be reached, or a circuit too wide.

    Example:
        >>> from qiskit.transpiler import CouplingMap, Target
        >>> from qiskit_qlsp import estimate_integral
        >>> from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
        >>> line = Target.from_configuration(["cz", "rz", "sx"], 9, CouplingMap.from_line(9))
        >>> rod = ConvectionDiffusion((0, 1), source=1, boundary=Dirichlet(0)).discretize(4)
        >>> estimate_integral(rod, error=1e-3, backend=line).verdict[:17]
        'no advantage here'
    """
    request, (problem, functional) = Request(error, confidence, max_rounds), posed(problem, weight)
    check_integral_keywords(SolverKeywords, options)
    device, seed = device_or_clifford_t(backend), check_seed(seed)
    search = Calibration(engine_for(backend="emulator"), request)
    plan = plan_integral(problem, functional, request, options, search.calibrated)
    ode = equation_of(problem)[0]
    classical = classical_cost(problem, functional, request.error)
    bill = IntegralEstimate(
        backend=device.name if device else CLIFFORD_T,
        error=request.error,
        confidence=confidence,
        unknowns=ode.solution_size,
        dimension=ode.grid.pde.dimension if ode.grid else None,
        sized_on=plan.sized_on,
        classical_method=classical.method,
        classical_unknowns=classical.unknowns,
        classical_operations=classical.operations,
        classical_seconds=classical.seconds,
        notes=(classical.note,),
    )
    if (program := plan.program) is None or not (stages := _rehearsed(plan, classical.value, seed)):
        return bill
    if device:
        device.require(program.num_qubits + 1)
    shots, uses = sum(stage.shots for stage in stages), sum(stage.uses for stage in stages)
    if search.queries:  # Its runs are Hadamard tests, some of them of shorter solvers.
        stages += (Stage("real", 0, -(-search.queries // program.queries)),)

    @functools.cache
    def smaller() -> Program:
        coarse: SolverKeywords = {**options, "method": program.inverse.method}
        return make_solver(
            problem, None, solver_options(max(_COARSE_TOL, program.tol), **coarse)
        ).program

    # Every use is the same approximate unitary, so its error moves the amplitude only once.
    synthesis = min(plan.biases["synthesis"] / plan.length, 0.1)
    with showing_progress(progress), progress_bar("routing", 2, ticks=True) as advance:
        costs = UseCosts(program, device, seed, synthesis, smaller)
        advance(1)
        each, repeats = [costs.of(stage) for stage in stages], [stage.shots for stage in stages]
    parts = {
        name: sum((count * shot[name] for count, shot in zip(repeats, each, strict=True)), Cost())
        for name in PARTS
    }
    total, circuits = sum(parts.values(), Cost()), [sum(shot.values(), Cost()) for shot in each]
    t_count, longest = total.t_gates, max(circuit.t_gates for circuit in circuits)
    corrected = error_corrected(
        costs.qubits, longest, _FAULT_SHARE * (1 - confidence) / sum(repeats)
    )
    searched = f"Of the shots, {_figure(search.total_shots)} find ‖x‖, and all totals count them."
    return dataclasses.replace(
        bill,
        method=program.inverse.method,
        tol=tol_of_sum(plan.solver) if plan.solver else None,
        num_qubits=program.num_qubits + 1,
        uses=uses + search.total_shots,
        shots=shots + search.total_shots,
        total_two_qubit_depth=total.two_qubit_depth,
        longest_two_qubit_depth=max(circuit.two_qubit_depth for circuit in circuits),
        shares={
            name: part.two_qubit_depth / max(total.two_qubit_depth, 1)
            for name, part in parts.items()
        },
        t_count=t_count,
        longest_t_count=longest,
        t_count_with_measurement=total.t_gates_with_measurement,
        physical_qubits=corrected.physical_qubits,
        seconds=corrected.seconds and corrected.seconds * max(t_count / max(longest, 1), 1),
        notes=(
            *costs.notes,
            *[searched] * bool(search.queries),
            MEASUREMENT_NOTE,
            corrected.note,
            *bill.notes,
        ),
    )


def _rehearsed(plan: Plan, value: complex | None, seed: int | None) -> tuple[Stage, ...]:
    """Return the stages of a typical run. With no value to go by, zero is the dearest."""
    amplitude = 0.0 if value is None else (value - plan.known) / plan.length
    run = drawn_at(amplitude, np.random.default_rng(seed))
    runs = [plan.estimate(run).stages for _ in range(_REHEARSALS)]
    return sorted(runs, key=lambda stages: sum(stage.uses for stage in stages))[_REHEARSALS // 2]
