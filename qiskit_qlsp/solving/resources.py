"""What a solver or an encoding would cost on a device, and any circuit in T gates."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Unpack

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_qlsp.costs.cost import Cost
from qiskit_qlsp.costs.counting import routed_cost
from qiskit_qlsp.costs.t_counting import logical_cost
from qiskit_qlsp.equations.lifting import Equation
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates import BlockEncodingGate, QSVTGate
from qiskit_qlsp.gates.steps import circuit_of
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.methods.emulation import estimate_success
from qiskit_qlsp.methods.pricing import MAX_T_COUNTED, routed_program, synthesis_error
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.progress import progress_bar, showing_progress
from qiskit_qlsp.report import Report, set_up_rows
from qiskit_qlsp.solving.options import EstimateKeywords
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.transpiler.compilation import check_seed
from qiskit_qlsp.transpiler.devices import CLIFFORD_T, Device, DeviceLike, device_or_clifford_t
from qiskit_qlsp.validation import check_choice, check_tol

from .options import SOLVER_OPTIONS
from .solve import build_solver

# Guessed layers beyond which a gate is not routed, since that would take minutes.
_MAX_ROUTED_LOADING = 50_000
_MAX_ROUTED_QUERY = 1_000_000
_ENCODING_SYNTHESIS_ERROR = 1e-3


@dataclass(frozen=True, repr=False)
class ResourceEstimate(Report):
    """The cost of a circuit on one device, from its block as ``compile_circuit`` routes it.

    For ``"clifford+t"`` nothing is routed, and the two-qubit figures are zero.

    Attributes:
        backend: The device's name.
        num_qubits: The circuit's width, scratch included.
        device_qubits: The device's qubits that the routed circuit touches. For ``"clifford+t"``,
            the width with the clean qubits that compilation adds.
        queries: The uses of the block encoding or its inverse. Zero for a circuit of your own.
        encoding_two_qubit_depth: The depth of the encoding, compiled alone. Where that is the
            inverse itself, used once, it is not routed again, and this is the whole depth.
        encoding_two_qubit_count: Its two-qubit gates.
        two_qubit_depth: The depth of the whole circuit.
        two_qubit_count: Its two-qubit gates.
        success_probability: The analytic value without noise, or a lower bound if a note says so.
            None for a bare encoding or a circuit.
        expected_depth: The two-qubit depth per success, on average.
        search_depth: The depth, over all shots, of the runs that found ‖x‖ or the success
            probability, for kernel reflection or amplification.
        duration: One run in seconds, without readout. None if the backend gives no durations.
        t2: The median T2 of the qubits used, in seconds, or None.
        fidelity: The product of one minus the error over all gates and the readout; idle qubits
            are not counted. None if the backend gives no errors.
        toffoli_count: The Toffoli gates, relative-phase ones included, before routing.
        t_count: The T gates of ``compile_circuit(circuit, "clifford+t", error=synthesis_error)``.
        notes: What the figures leave out or assume.
        includes_loading: Whether the gates that load b are counted.
        synthesis_error: An operator error that adds at most ``tol`` to the relative error of x.
            For a bare encoding or a circuit, the ``error`` that was asked for.
        expected_t_count: The T gates per success, on average, where that success is known.
        sized_on: The modes or unknowns of the classical solve that sized the circuit, or zero.
    """

    backend: str
    num_qubits: int
    device_qubits: int
    queries: int
    encoding_two_qubit_depth: int
    encoding_two_qubit_count: int
    two_qubit_depth: int
    two_qubit_count: int
    success_probability: float | None
    expected_depth: float | None
    search_depth: float
    duration: float | None
    t2: float | None
    fidelity: float | None
    toffoli_count: int
    t_count: int
    notes: tuple[str, ...]
    includes_loading: bool = False
    synthesis_error: float = _ENCODING_SYNTHESIS_ERROR
    expected_t_count: float | None = None
    sized_on: int = 0

    def as_dict(self) -> dict[str, object]:
        """Return the figures as values that JSON can hold."""
        return dataclasses.asdict(self) | {"notes": list(self.notes)}

    def _rows(self) -> dict[str, str]:
        def pair(depth: int, count: int) -> str:
            return f"depth {_figure(depth)}, count {_figure(count)}"

        notes = {f"note {number}": note for number, note in enumerate(self.notes, 1)}
        notes = set_up_rows(self.sized_on) | notes
        if self.backend == CLIFFORD_T:
            rows = {
                "estimate for": self.backend,
                "qubits": f"{self.num_qubits} ({self.device_qubits} with clean ancillas)",
                "queries": _figure(self.queries),
                "Toffoli gates": _figure(self.toffoli_count),
                "T count": f"{_figure(self.t_count)}, at an error of {self.synthesis_error:.2g}",
                "success probability": _figure(self.success_probability),
                "T count per success": _figure(self.expected_t_count),
            }
            unused = ["queries"] * (not self.queries)
            unused += ["success probability", "T count per success"] * (
                self.success_probability is None
            )
            return {name: text for name, text in rows.items() if name not in unused} | notes
        rows = {
            "estimate for": self.backend,
            "qubits": f"{self.num_qubits} ({self.device_qubits} of the device are touched)",
            "queries": _figure(self.queries),
            "two-qubit, encoding": pair(
                self.encoding_two_qubit_depth, self.encoding_two_qubit_count
            ),
            "two-qubit, whole": pair(self.two_qubit_depth, self.two_qubit_count),
            "success probability": _figure(self.success_probability),
            "depth per success": _figure(self.expected_depth),
            "duration": f"{_figure(self.duration)} s" if self.duration else "unknown",
            "estimated fidelity": _figure(self.fidelity),
            "Toffoli, T": f"{_figure(self.toffoli_count)}, {_figure(self.t_count)}",
        }
        if self.duration and self.t2:
            rows["duration"] += f", {self.duration / self.t2:.3g} × T2"
        if self.search_depth:
            rows["search for ‖x‖"] = f"depth {_figure(self.search_depth)} over all shots"
        return rows | notes


def estimate_resources(
    solver: Solver | Equation | BlockEncodingGate | QuantumCircuit,
    backend: DeviceLike,
    *,
    error: float | None = None,
    ancillas: int | None = None,
    seed: int | None = 1,
    progress: bool = True,
    **options: Unpack[EstimateKeywords],
) -> ResourceEstimate:
    """Count what a solver takes on a device, or in T gates, without unrolling it.

    No phase is computed, but for the T count of a short QSVT on ``"clifford+t"``.

    Args:
        solver: A solver from ``build_solver`` or ``amplify``; an equation, as ``build_solver``
            takes it; a block encoding; or, for ``"clifford+t"``, any circuit.
        backend: A ``BackendV2``, a ``Target``, ``"heron"``, ``"nighthawk"`` or ``"clifford+t"``.
        error: The operator error at which the T gates of an encoding or a circuit are counted,
            by default 1e-3. A solver's follows from its ``tol``.
        ancillas: The most clean qubits that this count may add, as for ``compile_circuit``.
        seed: The seed of the layout search, as for ``compile_circuit``.
        progress: Whether to show a bar on standard error once it has taken a few seconds.
        **options: For an equation, those of ``build_solver`` but ``target``, such as ``tol``.

    Raises:
        QLSPError: If the circuit is wider than the device.

    Example:
        >>> from qiskit.transpiler import CouplingMap, Target
        >>> from qiskit_qlsp import build_solver, estimate_resources
        >>> line = Target.from_configuration(["cz", "rz", "sx"], 5, CouplingMap.from_line(5))
        >>> cost = estimate_resources(build_solver([[2, 1], [1, 2]], [4, 5]), line)
        >>> cost.expected_depth == cost.two_qubit_depth / cost.success_probability
        True
    """
    device, seed = device_or_clifford_t(backend), check_seed(seed)
    for name in options:
        check_choice(name, "option", [*SOLVER_OPTIONS, "error", "ancillas", "seed", "progress"])
    if error is not None and isinstance(solver, Solver | Equation):
        raise QLSPError("A solver's error follows from its tol. Leave error out.", argument="error")
    error = _ENCODING_SYNTHESIS_ERROR if error is None else check_tol(error, "error")
    if isinstance(solver, Equation):
        solver = build_solver(solver, **options, target=None if device else CLIFFORD_T)
    elif options:
        raise QLSPError(f"{', '.join(options)} can shape only an equation's circuit. Leave it out.")
    if not isinstance(solver, Solver | BlockEncodingGate | QuantumCircuit):
        raise QLSPError(
            "solver must be a Solver from build_solver, an equation, a BlockEncodingGate or a "
            f"QuantumCircuit, not a {type(solver).__name__}. For a result pass result.solver; "
            "append any other gate to a circuit first."
        )
    if device and isinstance(solver, QuantumCircuit):
        raise QLSPError(
            f'A circuit is estimated only for "clifford+t". For its cost on {device.name}, count '
            "the gates of compile_circuit(circuit, backend); for a solver, pass the Solver itself."
        )
    if device:
        device.require(solver.num_qubits)
    notes: list[str] = []
    encoding = solver.encoding if isinstance(solver, Solver | QSVTGate) else solver
    if isinstance(encoding, BlockEncodingGate):
        _require_countable(encoding, "route" if device else "count")

    with showing_progress(progress), progress_bar("estimating", 4, ticks=True) as advance:
        if isinstance(solver, Solver):
            most = _MAX_ROUTED_LOADING if device else MAX_T_COUNTED
            program, queries = _to_count(solver.program, notes, most), solver.queries
            circuit, is_loaded = program.circuit, program.rhs.is_given
            success, assumptions = estimate_success(solver.program)
            notes += assumptions
            error = synthesis_error(solver.program, success, may_emulate=not assumptions)
            if not solver.program.inverse.suits_any_rhs:
                notes.append("The circuit is made for this b, and that for another may cost more.")
        elif isinstance(solver, QuantumCircuit):
            circuit, queries, success, is_loaded = solver, 0, None, False
        else:
            circuit, queries = circuit_of(solver), getattr(solver, "degree", 1)
            success, is_loaded = None, False
        advance(1)
        if device is None:
            whole = alone = Cost()
        elif not isinstance(solver, Solver):
            whole = routed_cost(circuit, device, seed)
            alone = whole if solver is encoding else routed_cost(circuit_of(encoding), device, seed)
        elif program.inverse.core is encoding and queries == 1:
            whole = alone = routed_program(program, device, seed)
            notes.append(
                "The one query is the inverse itself; its figures are the whole circuit's."
            )
        else:
            whole = routed_program(program, device, seed)
            alone = routed_cost(circuit_of(encoding), device, seed)
        if whole.samples or alone.samples:
            notes.append(
                "The figures on the device are estimates: of the longest stretches of gates, only "
                "samples were routed."
            )
        advance(2)
        logical = logical_cost(circuit, error, ancillas=ancillas, computes_angles=not device)
    return ResourceEstimate(
        backend=device.name if device else CLIFFORD_T,
        num_qubits=solver.num_qubits,
        device_qubits=len((whole if device else logical).sites),
        queries=queries,
        encoding_two_qubit_depth=alone.two_qubit_depth,
        encoding_two_qubit_count=alone.two_qubit_count,
        two_qubit_depth=whole.two_qubit_depth,
        two_qubit_count=whole.two_qubit_count,
        success_probability=success,
        expected_depth=whole.two_qubit_depth / success if success and device else None,
        search_depth=getattr(solver, "search_queries", 0) * whole.two_qubit_depth / max(queries, 1),
        duration=whole.duration or None,
        t2=_median_t2(device, whole.sites) if device else None,
        fidelity=whole.fidelity,
        toffoli_count=logical.toffoli,
        t_count=logical.t_gates,
        notes=tuple(notes),
        includes_loading=is_loaded,
        synthesis_error=error,
        expected_t_count=logical.t_gates / success if success else None,
        sized_on=solver.sized_on if isinstance(solver, Solver) else 0,
    )


def depth_per_success(solver: Solver, device: Device) -> float | None:
    """Return an estimate's ``expected_depth``, without the work of its other figures."""
    device.require(solver.num_qubits)
    _require_countable(solver.encoding, "route")
    cost = routed_program(_to_count(solver.program, [], _MAX_ROUTED_LOADING), device)
    success, _ = estimate_success(solver.program)
    return cost.two_qubit_depth / success if success else None


def _require_countable(encoding: BlockEncodingGate, action: str) -> None:
    if encoding.cost > _MAX_ROUTED_QUERY:
        raise QLSPError(
            f"The encoding has about {encoding.cost:.1g} two-qubit layers, too many to {action} "
            f"(the limit is {_MAX_ROUTED_QUERY:,}). Its matrix has too little structure for its "
            "size."
        )


def _to_count(program: Program, notes: list[str], most: float) -> Program:
    """Return the program, without its loader if that has more than so many guessed layers."""
    if not program.rhs.is_given:
        bits = program.flags.start
        notes.append(f"Loading b is left out. A general b takes about 2^{bits} two-qubit gates.")
    elif (loading := cost_of(program.loader.steps)) > most:
        notes.append(f"Loading b is left out. It would add about {loading:.1g} two-qubit layers.")
        return program.without_loader()
    else:
        notes.append("Loading b is included.")
    return program


def _median_t2(device: Device, sites: Iterable[int]) -> float | None:
    known = device.target.qubit_properties
    times = [known[site].t2 for site in sites if known[site] and known[site].t2] if known else []
    return float(np.median(times)) if times else None


def _figure(value: float | None) -> str:
    if value is None:
        return "unknown"
    return f"{value:,}" if isinstance(value, int) and value < 10**9 else f"{value:.4g}"
