"""The contract that every method fulfils."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import scipy.linalg
from qiskit.circuit import AncillaRegister, QuantumCircuit, QuantumRegister

from qiskit_qlsp import qsp
from qiskit_qlsp.bits import Cube
from qiskit_qlsp.equations.box_data import Offset
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.gates import BlockEncodingGate
from qiskit_qlsp.gates.steps import Step, circuit_from, placed
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.matrices import Matrix, SingularBound
from qiskit_qlsp.matrices.conditioning import spread
from qiskit_qlsp.matrices.separable import Separable
from qiskit_qlsp.matrices.trains import Train
from qiskit_qlsp.validation import Array

from .layout import Layout, Loader
from .options import SolverOptions
from .qubit_order import line_order
from .reading import Reading
from .vectors import OmittedVector, Vector

_MAX_EMULATION_SECONDS = 10.0
_LOADING_SHARE = 0.002
_SECONDS_PER_PRODUCT, _SECONDS_PER_ENTRY = 2e-5, 3e-9
TIE = 1.05
"""Guessed costs within this factor count as equal."""


def product_seconds(entries: int) -> float:
    """Return the time of one sparse product, on the model of ``Design.emulation_seconds``."""
    return _SECONDS_PER_PRODUCT + _SECONDS_PER_ENTRY * entries


@dataclass
class Rival:
    """The best design that is known. A method may leave out those that cannot match it.

    Attributes:
        per_success: Its guessed depth per success.
        least_kappa: A lower bound on the condition number of A, however that is scaled.
        has_ruled_out: Whether a design was left out.
    """

    per_success: float = math.inf
    least_kappa: float = 1.0
    has_ruled_out: bool = False

    def rules_out(self, least_depth: float, own: float = math.inf) -> bool:
        """Whether such a depth loses to this design, or to a method's ``own`` depth per success."""
        loses = least_depth > TIE * min(self.per_success, own)
        self.has_ruled_out |= loses
        return loses


class System(NamedTuple):
    """``A w = b``, and ``x = offset + w``.

    Attributes:
        matrix: A.
        rhs: b.
        tol: The relative error allowed in w, of which loading b takes a small share.
        form: A as lines, if an equation says so more exactly than its entries can.
        offset: What was taken out of the equation's solution.
        problem: That equation, if any.
        is_real: Whether x is known to be real, where A has no entries that could show it.
        rival: What a design has to beat; None if every design is wanted.
    """

    matrix: Matrix | BlockEncodingGate
    rhs: Vector
    tol: float = 0.0
    form: Separable | None = None
    offset: Offset = Offset(0.0)
    problem: Any = None
    is_real: bool = False
    rival: Rival | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of A."""
        return self.matrix.shape


class Reader(Protocol):
    """Runs circuits for a design that calibrates itself. ``shots`` is None for amplitudes."""

    shots: int | None

    def read(self, design: Design) -> Reading:
        """Return the amplitudes on ``design.states_to_read``."""

    def success(self, design: Design) -> tuple[float, float]:
        """Return the success probability and its standard error."""


class Method(Protocol):
    """What the registry holds: a ``Design`` class, or something that chooses among several."""

    def candidates(self, system: System, options: SolverOptions) -> Sequence[Design]:
        """Return the designs for a system, or raise ``NotApplicableError`` saying why."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design(ABC):
    """One way to solve one system: a loader for b, then gates that block-encode the inverse.

    ::

        matrix   |0⟩ ─┤ loader ├─┤ before ├─┤      ├─┤ after ├─  x, as ``layout`` places it
        flag     |0⟩ ───────────────────────┤ core ├───────────  ⟨0|
        scratch  |0⟩ ───────────────────────┤      ├───────────  |0⟩

    A method implements ``candidates``, ``emulate`` and ``emulation_seconds``. The rest has
    defaults that suit a linear map. Flags that the loader needs follow those of the core.

    Attributes:
        method: The method's name in the registry.
        description: The encoding and any scaling, in words.
        system: What is solved.
        layout: Where the unknowns sit.
        core: The gate that does the work, and sets the registers.
        before: Steps between the loader and the core.
        after: Steps after the core.
        factor: Turns amplitudes into the solution of the scaled system (the y of ``Layout``), for
            a loader whose scale is one.
        peak: The success amplitude for the b that suits the solver best.
        encoding: The encoding that the queries use.
        queries: The uses of that encoding or its inverse.
        polynomial: What is applied to its singular values, if anything.
        kappa: The condition number that is covered.
        sigma_min: What is known of the smallest singular value, after any scaling.
        leak: A bound on the amplitude that singular values under a cut-off leave.
        excess_error: How far the bound on the relative error lies above ``tol``. It is negative
            where the polynomial is better than was asked, and infinite if kappa is too small.
        scale_error: The relative standard error that calibration left in the scale.
        search_queries: The queries that calibration took, over all shots.
        runs_per_solve: About how many circuits one solve runs, calibration included.
        emulates_pointwise: Whether ``emulate_at`` and ``success_probability`` work at any size.
    """

    method: str
    description: str
    system: System
    layout: Layout
    core: BlockEncodingGate
    before: Sequence[Step] = ()
    after: Sequence[Step] = ()
    factor: complex
    peak: float
    encoding: BlockEncodingGate
    queries: int
    polynomial: qsp.Polynomial | None = None
    kappa: float
    sigma_min: SingularBound
    leak: float = 0.0
    excess_error: float = 0.0
    scale_error: float = 0.0
    search_queries: int = 0

    runs_per_solve: ClassVar[int] = 1
    emulates_pointwise: ClassVar[bool] = False

    # Whether it applies

    @classmethod
    @abstractmethod
    def candidates(cls, system: System, options: SolverOptions) -> Sequence[Design]:
        """Return the method's designs for a system, or raise ``NotApplicableError`` saying why."""

    # The circuit

    @cached_property
    def loader(self) -> Loader:
        """The gates that load b."""
        (rows, columns), scale = self.system.shape, self.layout.column_scale
        # An error in b reaches x at most kappa times as large, unless most of b is left over.
        gain = self.kappa * (1.0 if scale is None else spread(scale))
        is_exact = rows > columns or self.sigma_min.rank
        return self.system.rhs.loader(
            self.layout, 0.0 if is_exact else _LOADING_SHARE * self.system.tol / gain
        )

    @property
    def num_matrix_qubits(self) -> int:
        """The qubits that index the unknowns."""
        return self.core.num_matrix_qubits

    @property
    def flags(self) -> range:
        """The ancillas that are post-selected on zero. Any later ones are scratch."""
        return range(self.num_matrix_qubits, self.core.scratch.start + self.loader.num_flags)

    @property
    def num_qubits(self) -> int:
        """The width of the circuit."""
        return self.flags.stop + self.core.num_scratch_qubits

    @property
    def inverse_steps(self) -> list[Step]:
        """The gates after the loader."""
        core = self.core.on(range(self.num_matrix_qubits), self.flags.start, self.flags.stop)
        return [*self.before, core, *self.after]

    @property
    def steps(self) -> list[Step]:
        """All gates of the circuit."""
        qubits = [*range(self.layout.num_qubits), *range(self.core.scratch.start, self.num_qubits)]
        return [*placed(self.loader.steps, qubits), *self.inverse_steps]

    @cached_property
    def circuit(self) -> QuantumCircuit:
        """The steps, on named registers."""
        registers = [
            QuantumRegister(self.num_matrix_qubits, "matrix"),
            QuantumRegister(len(self.flags), "flag"),
            AncillaRegister(self.core.num_scratch_qubits, "scratch"),
        ]
        circuit = QuantumCircuit(*filter(len, registers), name="solver")
        return circuit.compose(circuit_from(self.steps, self.num_qubits), copy=False)

    @property
    def qubit_order(self) -> list[int]:
        """All qubits, in an order along which entanglement stays low."""
        return line_order(self.steps, self.num_matrix_qubits, self.num_qubits)

    @property
    def suits_any_rhs(self) -> bool:
        """Whether the gates after the loader are right for every b."""
        return True

    def with_rhs(self, rhs: Vector) -> Self:
        """Return the same gates behind the loader of another b."""
        return dataclasses.replace(self, system=self.system._replace(rhs=rhs))

    def without_loader(self) -> Self:
        """Return the design with b left out, to cost the rest, even if ``with_rhs`` refuses."""
        return Design.with_rhs(self, OmittedVector())

    # Where x is

    @cached_property
    def indices(self) -> Array:
        """The basis state of each unknown."""
        return self.layout.states()

    @property
    def states_to_read(self) -> Array:
        """``indices``, and after them any states that calibration looks at."""
        return self.indices

    @property
    def success_states(self) -> Array | list[Cube] | None:
        """The states that mean success, if zero flags alone do not."""
        return self.indices if self.system.rhs.fills_padding else None

    def relative_scale(self, unknowns: Array | None = None) -> Any:
        """Return the factors from amplitudes to x, up to one that all unknowns share."""
        return self.layout.columns(unknowns) / self.layout.gains(unknowns)

    def scale(self, unknowns: Array | None = None) -> Any:
        """Return the factors from amplitudes to x, or one number if they are equal."""
        with np.errstate(over="ignore", invalid="ignore"):
            scale = self.loader.scale * self.factor * self.relative_scale(unknowns)
        if not np.isfinite(scale).all():
            raise QLSPError("x is too large for double precision. Change the units of A or b.")
        return scale

    def dual(self, weights: Array | Train) -> Array | Train:
        """Return d on the basis states, with ``Σ weights (x - offset) = Σ d amplitudes``.

        A train has a register for each axis of the layout.
        """
        first = np.zeros(1, dtype=object)
        shared = self.scale(first) * self.layout.gains(first) / self.layout.columns(first)
        return self.layout.dual(weights) * np.ravel(shared).item()  # type: ignore[no-any-return]

    def error_bound(self, tol: float, size: float) -> float:
        """Bound the relative error of x, given the norm of the amplitudes on the unknowns."""
        # Half of tol is set aside for what leaks through a cut-off, and for rounding.
        stray = self.leak + 2e-16 * (self.queries + 10)
        return tol + self.excess_error + max(stray / max(size, 1e-300) - tol / 2, 0.0)

    @property
    def residual_per_tol(self) -> float:
        """The relative residual that an error of tol may leave, over tol."""
        return 1.0

    # Cost

    @property
    def encodes_inverse(self) -> bool:
        """Whether ``encoding`` is the inverse itself, and not a matrix that the core queries."""
        return self.core is self.encoding

    @property
    def depth_guess(self) -> float:
        """A quick guess of the two-qubit depth, which involves no routing."""
        loading = min(self.system.rhs.depth_guess(self.layout), self.core.cost)
        return 1 + loading + cost_of([*self.before, *self.after]) + self.core.cost

    @property
    def best_success(self) -> float:
        """The success probability for the b that suits the solver best."""
        return min(self.peak, 1.0) ** 2

    @cached_property
    def success_probability(self) -> float:
        """The weight that the emulation leaves on the unknowns."""
        return float(scipy.linalg.norm(self.emulate()[: self.system.shape[1]]) ** 2)

    def estimate_success(self) -> tuple[float, list[str]]:
        """Return the success probability if it is quick to emulate; else a bound, with notes."""
        with contextlib.suppress(QLSPError):  # The matrix or b may be too large to store.
            if self.system.rhs.is_given and self.emulation_seconds <= _MAX_EMULATION_SECONDS:
                return self.success_probability, []
        return self._success_bound()

    def _success_bound(self) -> tuple[float, list[str]]:
        error = self.polynomial.error if self.polynomial else 0.0
        return self.best_success * ((1 - error) / self.kappa) ** 2, [
            "The success probability is a lower bound for any b in the range of A. A b that "
            f"suits the matrix, such as a smooth one, reaches up to {self.best_success:.2g}."
        ]

    def report_limits(self) -> None:
        """Warn of what a user must know of the design that was chosen; by default, nothing."""
        return

    # Emulation and calibration

    @abstractmethod
    def emulate(self) -> Array:
        """Return the amplitudes that the circuit leaves on ``states_to_read``, without gates."""

    def emulate_at(self, unknowns: Array) -> Array:
        """Return the amplitudes of some unknowns. A method may manage that at any size."""
        if math.isinf(self.emulation_seconds):
            raise LimitError(f'method="{self.method}" cannot be emulated at this size.')
        return np.asarray(self.emulate()[unknowns.astype(int)])

    def emulate_sum(self, weights: Array | Train) -> complex:
        """Return ``Σ weights (x - offset)`` as the gates give it. A method may, at any size."""
        if math.isinf(self.emulation_seconds):
            raise LimitError(f'method="{self.method}" cannot be emulated at this size.')
        listed = self.layout.listed(weights) if isinstance(weights, Train) else weights
        return complex(listed @ (self.scale() * self.emulate()[: len(listed)]))

    @property
    @abstractmethod
    def emulation_seconds(self) -> float:
        """The time of ``emulate`` on a fixed model of one core; infinite if it cannot be done."""

    @property
    def is_calibrated(self) -> bool:
        """Whether the scale is known without a run."""
        return True

    @property
    def is_scale_assumed(self) -> bool:
        """Whether the scale rests on a number from the caller that no run has checked."""
        return False

    def calibrated(self, reader: Reader, *, search: bool) -> tuple[Self, Reading | None]:
        """Return the design as runs correct it, with its reading if the last run was of it.

        With ``search``, nothing that the caller said of the solution is taken on trust: a given
        ‖x‖ only starts a search by rough runs.
        """
        return self, None
