"""The contract that everything fulfils which runs a circuit."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import ClassVar, NamedTuple, NoReturn

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_qlsp import shares, timing
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.methods.emulation import is_pointwise
from qiskit_qlsp.methods.options import MOST_WORK, QUICK_WORK, Room
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.reading import Counts
from qiskit_qlsp.progress import showing_progress
from qiskit_qlsp.qsp.phases import MAX_PHASE_DEGREE
from qiskit_qlsp.report import count_of_queries
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array, check_integer

from .jobs import JobFinder, Jobs
from .options import RunOptions

# Counts are keyed by their measurement setting: a basis, or one of these, which mitigation adds.
# FOLDED is appended to the name of a basis.
FOLDED, MIRROR, ZEROS, ONES = " folded", "mirror", "zeros", "ones"

# One simulated gate stands for at most this many two-qubit layers. A guessed depth, divided by
# this, so bounds the gates from below without building them, which is slow for the largest jobs.
MOST_LAYERS_PER_GATE = 500


class FinalState(NamedTuple):
    """What a circuit leaves, at any size: a function from unknowns to their amplitudes."""

    amplitudes: Callable[[Array], Array]
    success_probability: float


class Truncation(NamedTuple):
    """What a simulation dropped to keep its state small.

    Attributes:
        error: A bound on the norm of all that was dropped, relative to the post-selected amplitude.
        largest_bond: The largest bond dimension that was kept.
    """

    error: float
    largest_bond: int

    def __str__(self) -> str:
        return f"largest bond {self.largest_bond}; truncation error at most {self.error:.1e}"

    @staticmethod
    def allowed(program: Program) -> float:
        """Return the truncation error that fits in the share of tol kept for simulation."""
        return max(shares.SIMULATION * program.tol, 2e-12) - min(program.excess_error, 0.0) / 2


class Engine(ABC):
    """A place to run circuits, with one stream of seeds for all its jobs.

    An engine implements ``accepts``, ``check``, and whichever of ``amplitudes``, ``counts`` and
    ``expectations`` it can give. Calling one of the other two raises an error.

    Attributes:
        names: What ``backend`` may be called to select it.
        place: What a refusal calls it, as in "too large to simulate on Aer".
        takes_shots: Whether it can measure at all.
        runs_gates: Whether its amplitudes come from the circuit's gates, and not from matrices.
        measures_observables: Whether it gives ``expectations`` in place of ``counts``.
        name: What runs the circuits, in words.
        is_noisy: Whether its gates may be imperfect.
        is_mitigating: Whether ``counts`` also gives the settings that mitigation needs.
        jobs: The jobs that it has sent to a service.
        fidelity: The estimated fidelity of the last circuit, if the backend has error rates.
        fault: A bound on how far noise moves any probability of the last circuit, by the backend's
            error rates. It is zero with mitigation, whose own errors stand in for it.
        truncation: What the simulation of the last circuit dropped, if it drops anything.
    """

    names: ClassVar[tuple[str, ...]] = ()
    place: ClassVar[str] = "this backend"
    takes_shots: ClassVar[bool] = True
    runs_gates: ClassVar[bool] = True
    measures_observables: ClassVar[bool] = False
    name: str
    is_noisy = is_mitigating = False

    def __init__(self, options: RunOptions) -> None:
        if options.shots is not None and not self.takes_shots:
            raise QLSPError(
                f'backend="{options.backend_name}" gives amplitudes, and takes no shots. '
                'Use backend="aer".'
            )
        self.options, self.limits = options, options.limits
        self.fidelity: float | None = None
        self.fault = 0.0
        self._has_announced = False
        self.truncation: Truncation | None = None
        self._rng = np.random.default_rng(options.seed)
        self.jobs = Jobs(options, self._job_finder())

    @contextmanager
    def running(self) -> Iterator[None]:
        """Show progress within the block, and add the ids of the jobs to any error it raises."""
        with showing_progress(self.options.progress), self.jobs.named_on_failure():
            yield

    @classmethod
    def accepts(cls, options: RunOptions) -> bool:
        """Whether the options mean this engine."""
        return options.backend_name in cls.names

    @property
    def room(self) -> Room | None:
        """The qubits and simulation work that a design may take. Under noise, depth is first."""
        return Room(self.limits.qubits, MOST_WORK if self.is_noisy else QUICK_WORK)

    @abstractmethod
    def check(self, program: Program, solves: int = 1, *, is_reused: bool = False) -> None:
        """Raise a ``LimitError`` if so many solves would pass a limit.

        With ``is_reused`` the solves differ only in b, so that a ``response`` may serve them.
        """

    def amplitudes(self, program: Program) -> Array:
        """Return the amplitudes that the circuit leaves on ``program.states_to_read``."""
        raise QLSPError(f"backend ({self.name}) gives no amplitudes. Pass shots.")

    def final_state(self, program: Program) -> FinalState | None:
        """Return the state without listing its amplitudes, if this engine can."""
        return None

    def response(self, program: Program, solves: int) -> Array | None:
        """Return the matrix from a loaded vector to the amplitudes, if it beats separate runs."""
        return None

    def counts(self, circuit: QuantumCircuit, shots: int, bases: str = "Z") -> dict[str, Counts]:
        """Measure every qubit, sharing the shots among the given bases of qubit 0.

        The circuit's ancillas come last, and end at zero without noise.
        """
        raise QLSPError(f"backend ({self.name}) gives no counts. Pass a sampler or a backend.")

    def expectations(
        self, circuit: QuantumCircuit, observables: Sequence[SparsePauliOp], shots: int
    ) -> list[tuple[float, float]]:
        """Return the value and standard error of observables of norm up to one, sharing the shots.

        They act on the first qubits of the circuit.
        """
        raise QLSPError(f"backend ({self.name}) measures no observables. Pass an estimator.")

    def _job_finder(self) -> JobFinder | None:
        """Return the function that finds an earlier job from its id, if the backend has one."""
        return None

    def _require_phases(self, program: Program) -> None:
        if not _has_phases(program):
            excess = f"phases are computed for at most {MAX_PHASE_DEGREE:,} queries"
            self._refuse(program, excess, is_fixed=True)

    def _require_time(self, program: Program, seconds: float, bound: str = "about") -> None:
        """Refuse a job predicted to take too long, and announce a long one.

        ``bound`` is "about" or "at least".
        """
        if seconds > self.limits.seconds:
            taken, most = (
                f"{s:,.0f}" if s >= 10 else f"{s:.2g}" for s in (seconds, self.limits.seconds)
            )
            self._refuse(program, f"it would take {bound} {taken} s, and the limit is {most} s")
        if seconds > timing.LONG and self.options.progress and not self._has_announced:
            self._has_announced = True
            is_quicker = program.inverse.emulation_seconds < seconds / 2 and not self.options.shots
            way = 'backend="emulator"' if is_quicker and self.runs_gates else "a larger tol"
            sys.stderr.write(
                f"This may take {seconds:,.0f} s on {self.place}. It is quicker with {way}, and "
                "estimate_resources gives the cost alone.\n"
            )

    def _refuse(
        self, program: Program, excess: str, *, is_fixed: bool = False, is_wide: bool = False
    ) -> NoReturn:
        """Raise a ``LimitError`` that suggests what to try instead.

        Args:
            program: The program that is refused.
            excess: The limit that it passes, in words.
            is_fixed: Whether ``Limits`` cannot raise that limit.
            is_wide: Whether the limit is on qubits.
        """
        is_unlisted = is_pointwise(program) and program.size > MAX_STORED_SIZE
        is_emulated = is_unlisted or program.inverse.emulation_seconds <= self.limits.seconds
        ways = []
        if is_wide and _has_phases(program):
            ways.append('backend="mps"')
        if is_emulated and "emulator" not in self.names:
            ways.append('backend="emulator"')
        if ways and self.options.shots is not None:
            ways = [f"a run without shots on {' or '.join(ways)}"]
        if is_wide or program.queries == 1:
            ways.append("a smaller system")
        else:
            ways += ["a larger tol", "a better conditioned or smaller system"]
        if not is_fixed:
            ways.append("or raise the limits")
        raise LimitError(
            f"This system is too large to simulate on {self.place}: {excess}. Its condition number "
            f"is {program.inverse.queries.kappa:.3g} (alpha / σ_min), and its circuit has "
            f"{count_of_queries(program.queries)} on {program.num_qubits} qubits. Try "
            f"{', '.join(ways)}. estimate_resources gives the cost, and the comparison of "
            "build_solver says why other methods did not apply."
        )


def _has_phases(program: Program) -> bool:
    polynomial = program.inverse.queries.polynomial
    return not polynomial or polynomial.degree <= MAX_PHASE_DEGREE


def shares_of(shots: int, bases: str) -> dict[str, int]:
    """Share shots evenly among bases."""
    check_integer(shots, "shots", least=len(bases))
    return {basis: (shots + at) // len(bases) for at, basis in enumerate(bases)}


def basis_change(basis: str) -> QuantumCircuit:
    """Return the gates after which measuring one qubit measures it in the X, Y or Z basis."""
    change = QuantumCircuit(1)
    if basis == "Y":
        change.sdg(0)
    if basis != "Z":
        change.h(0)
    return change
