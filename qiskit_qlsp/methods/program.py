"""A whole circuit, and where its answer lies. This is all that an engine sees."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qiskit.circuit import AncillaRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import HGate

from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.gates.amplification import AmplificationGate
from qiskit_qlsp.gates.loading.train import LoadTrainGate, LoadVectorGate
from qiskit_qlsp.gates.steps import Step, circuit_from, inverted, placed
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.methods.amplification import Amplification
from qiskit_qlsp.methods.inverse import Inverse, Tuned, depth_guess
from qiskit_qlsp.methods.layout import Factors, Loader
from qiskit_qlsp.methods.qubit_order import line_order
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.tensors.arrays import Compressed, GridArray, Stored, Unknown
from qiskit_qlsp.tensors.space import Space
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array

_ROUNDING_PER_QUERY = 2e-16


class Part(NamedTuple):
    """Where u at the last step lies in a longer solution, such as the history of all steps.

    Attributes:
        first: The first of its unknowns.
        tol: The relative error allowed in it.
        share: ``‖last step‖ / ‖all steps‖``; one if the inverse already bounds the error of u.
        label: The words with which ``Program.description`` starts.
        stride: The distance from each of its unknowns to the next.
    """

    first: int
    tol: float
    share: float = 1.0
    label: str = ""
    stride: int = 1


@dataclass(frozen=True, eq=False)
class Projection:
    """A last stage that puts ``Σ wᵢ (x − offset)ᵢ`` on the all-zero amplitude.

    It undoes a preparation W of the weights.

    Attributes:
        weights: w, one for each unknown.
        dual: d, for which that sum is ``Σ dⱼ amplitudeⱼ``. W prepares ``conj(d) / ‖d‖``, so the sum
            is ``‖d‖`` times the all-zero amplitude.
        loading_error: The error allowed in that state, in the 2-norm.
    """

    weights: GridArray
    dual: GridArray
    loading_error: float = 0.0

    @cached_property
    def steps(self) -> list[Step]:
        """The gates of W†."""
        gate = self.dual.either(
            lambda values: LoadVectorGate(values.conj() / self.dual.norm, self.loading_error),
            lambda train: LoadTrainGate(Train(map(np.conj, train.cores)), self.loading_error),
        )
        gate.label = "weight"
        return inverted([Step(gate, tuple(range(gate.num_qubits)))])


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """Load, invert, and then amplify or project: ``x = offset + scale · amplitudes[indices]``.

    ::

        matrix   |0⟩ ─┤ loader ├─┤         ├─  x − offset, as the inverse's layout places it
        flag     |0⟩ ────────────┤ inverse ├─  ⟨0|
        scratch  |0⟩ ────────────┤         ├─  |0⟩

    Flags that the loader needs follow those of the inverse. An argument ``unknowns`` is an array
    of indices into x, as Python integers of any size; None means all of them.

    Attributes:
        system: What is solved: a linear system, or a ``Run`` of several time steps.
        inverse: The gates that solve it.
        rhs: What is loaded: ``system.rhs``, or the b of a run's history if that is inverted.
        part: Where x lies, if it is not the inverse's whole solution.
        amplification: What raises the success probability, if anything.
        projection: What turns x into one number, if anything.
        search_queries: The queries that calibration took, over all shots.
        is_repeated: Whether this is one of many programs that differ only in b.
    """

    system: System | Run
    inverse: Inverse
    rhs: GridArray
    part: Part | None = None
    amplification: Amplification | None = None
    projection: Projection | None = None
    search_queries: int = 0
    is_repeated: bool = False
    _plain: Program | None = None

    # Programs that are made from this one

    @property
    def plain(self) -> Program:
        """The same program without amplification or projection."""
        return self._plain or self

    def staged(self, amplification: Amplification | None, projection: Projection | None) -> Program:
        """Replace the amplification and the projection. The loader is not built again."""
        return dataclasses.replace(
            self, amplification=amplification, projection=projection, _plain=self.plain
        )

    def with_search_queries(self, queries: int) -> Program:
        """Return a copy with another ``search_queries``, which keeps the cached circuit."""
        other = copy.copy(self)
        vars(other).update(search_queries=queries)
        return other

    def amplified(
        self,
        amplifier: Callable[..., AmplificationGate],
        success: float | None = None,
        success_error: float | None = None,
    ) -> Program:
        """Return the program inside amplitude amplification. See ``Amplification``."""
        gate = amplifier(self.circuit, self.flags, states=self.success_states)
        return self.staged(Amplification(amplifier, gate, success, success_error), None)

    def projected(self, weights: GridArray) -> Program:
        """Return the program that leaves ``Σ weights (x − offset)`` on one amplitude."""
        layout, whole = self.inverse.layout, weights
        if self.part:
            layout.require_listable()
            spread = np.zeros(layout.shape[1], weights.entries.dtype)
            spread[self.in_full_solution(None)] = weights.entries
            whole = Stored(spread)
        self.scale(np.zeros(1, dtype=object))  # Raises if the scale overflows.
        dual = layout.dual(whole).times(self.loader.scale * self.inverse.factor)
        if flat := self.inverse.flat_qubits:
            train = dual.train
            for bit in range(train.num_bits, max(flat) + 1):
                train = train.inserted(bit, [1, 0])
            for qubit in flat:
                train = train.transformed(qubit, np.sqrt([[0.5, 0.5], [0.0, 0.0]]))
            dual = Compressed(train.rounded(1e-14), Space.of_shape(2**train.num_bits))
        return self.staged(None, Projection(weights, dual))

    def without_loader(self) -> Program:
        """Return the program with b left out, to cost the rest."""
        bare = dataclasses.replace(self.plain, rhs=Unknown())
        return bare.amplified(self.amplification.amplifier) if self.amplification else bare

    # The circuit

    @cached_property
    def loader(self) -> Loader:
        """The gates that load b."""
        if self._plain:
            return self._plain.loader
        if not self.rhs.is_given or self.rhs.is_zero:
            # The scale is ‖b‖, and one for a b that is left out to cost the rest.
            return Loader([], scale=0.0 if self.rhs.is_given else 1.0)
        return self.inverse.load(self.rhs)

    @property
    def flags(self) -> range:
        """The ancillas that are post-selected on zero. Matrix qubits precede them."""
        core = self.inverse.core
        return range(core.num_matrix_qubits, core.scratch.start + self.loader.num_flags)

    @property
    def num_qubits(self) -> int:
        """The width of the circuit."""
        return self.flags.stop + self.inverse.core.num_scratch_qubits

    @property
    def inverse_steps(self) -> list[Step]:
        """The gates of the inverse, on this circuit's qubits."""
        inverse, flags = self.inverse, self.flags
        core = inverse.core.on(range(flags.start), flags.start, flags.stop)
        # A projection would only undo the Hadamards.
        flat = [Step(HGate(), (qubit,)) for qubit in inverse.flat_qubits if not self.projection]
        return [*inverse.before, core, *inverse.after, *flat]

    @property
    def steps(self) -> list[Step]:
        """All gates of the circuit."""
        if self.amplification:
            return [Step(self.amplification.gate, tuple(range(self.num_qubits)))]
        loading, closing = self.loader.steps, self.loader.closing
        if self.loader.num_flags:  # They follow the inverse's, the first of which select a sum.
            own_flags = range(self.inverse.core.scratch.start, self.num_qubits)
            loading = placed(loading, [*range(self.inverse.layout.num_qubits), *own_flags])
        weighing = self.projection.steps if self.projection else []
        return [*loading, *self.inverse_steps, *closing, *weighing]

    @cached_property
    def circuit(self) -> QuantumCircuit:
        """The steps, on named registers."""
        registers = [
            QuantumRegister(self.flags.start, "matrix"),
            QuantumRegister(len(self.flags), "flag"),
            AncillaRegister(self.inverse.core.num_scratch_qubits, "scratch"),
        ]
        circuit = QuantumCircuit(*filter(len, registers), name="solver")
        return circuit.compose(circuit_from(self.steps, self.num_qubits), copy=False)

    @property
    def qubit_order(self) -> list[int]:
        """All qubits, in an order along which entanglement stays low."""
        known = self.inverse.qubit_order(self.num_qubits)
        return known or line_order(self.plain.steps, self.flags.start, self.num_qubits)

    @property
    def sized_on(self) -> int:
        """The size of the classical solve behind the inverse, or behind the norms of a run."""
        if self.part and isinstance(run := self.system, Run) and not run.rhs.is_zero:
            return max(self.inverse.sized_on, run.decay.unknowns)
        return self.inverse.sized_on

    @property
    def description(self) -> str:
        """The design, in words."""
        return (self.part.label if self.part else "") + self.inverse.description

    @property
    def queries(self) -> int:
        """The uses of the block encoding or its adjoint."""
        return self.inverse.queries.uses * (
            self.amplification.gate.uses if self.amplification else 1
        )

    @property
    def depth_guess(self) -> float:
        """A quick guess of the two-qubit depth, which involves no routing."""
        if self.amplification:
            return self.amplification.gate.cost
        weighing = cost_of(self.projection.steps) if self.projection else 0.0
        if self.inverse.emulates_at_any_size and not self.inverse.suits_any_rhs:
            # The loader of a smooth b is much of this circuit, so its real gates are counted.
            return 1 + cost_of([*self.loader.steps, *self.inverse_steps]) + weighing
        return depth_guess(self.inverse, self.rhs) + weighing

    # Where x is

    @property
    def size(self) -> int:
        """The number of unknowns in x."""
        return self.system.offset.space.size

    def states(self, unknowns: Array | None = None) -> Array:
        """Return the basis state that holds each unknown."""
        return self.inverse.layout.states(self.in_full_solution(unknowns))

    def in_full_solution(self, unknowns: Array | None) -> Array | None:
        """Return the numbers that unknowns of x have in the inverse's whole solution."""
        if self.part is None:
            return unknowns
        if unknowns is None:
            self.inverse.layout.require_listable()
            unknowns = np.arange(self.size)
        return self.part.first + self.part.stride * unknowns

    @cached_property
    def indices(self) -> Array:
        """The basis state of every unknown."""
        return self.states()

    @property
    def reads_marker(self) -> bool:
        """Whether to read the extra amplitude that shows how far a tuning is from ‖x‖."""
        return isinstance(self.inverse, Tuned) and self.plain is self and not self.part

    @property
    def states_to_read(self) -> Array:
        """The basis states whose amplitudes a run returns."""
        if self.projection:
            return np.zeros(1, dtype=int)
        marker_state = 2 ** (self.flags.start - 1)
        return np.append(self.indices, marker_state) if self.reads_marker else self.indices

    @property
    def success_states(self) -> Array | list[Cube] | None:
        """The basis states that mean success, listed or as bit patterns; None if zero flags do."""
        if self.part and self.part.stride > 1:  # x has a register of its own.
            register = (2 ** qubits_for(self.size) - 1) * self.part.stride
            return [Cube(2**self.flags.start - 1 - register, self.part.first)]
        return self.indices if self.part else self.inverse.success_states(self.rhs)

    def relative_scale(self, unknowns: Array | None = None) -> Factors:
        """Return the factors from amplitudes to x, up to one that all unknowns share."""
        layout = self.inverse.layout
        if (
            self.part
            and unknowns is None
            and not np.ndim(shared := layout.columns() / layout.gains())
        ):
            return shared
        unknowns = self.in_full_solution(unknowns)
        return layout.columns(unknowns) / layout.gains(unknowns)

    def scale(self, unknowns: Array | None = None) -> Factors:
        """Return the factors from amplitudes to x."""
        with np.errstate(over="ignore", invalid="ignore"):
            scale = self.loader.scale * self.inverse.factor * self.relative_scale(unknowns)
        if not np.isfinite(scale).all():
            raise QLSPError("x is too large for double precision. Change the units of A or b.")
        return scale / self.amplification.gain if self.amplification else scale

    @cached_property
    def emulated(self) -> GridArray:
        """``x − offset`` as the gates give it, found without simulating them."""
        if self._plain:
            return self._plain.emulated
        if math.isinf(self.inverse.emulation_seconds) and not self.inverse.emulates_at_any_size:
            raise LimitError(f'method="{self.inverse.method}" cannot be emulated at this size.')
        whole = self.inverse.emulate(self.rhs)
        return Stored(whole.entries[self.in_full_solution(None)]) if self.part else whole

    # How good x is

    @property
    def tol(self) -> float:
        """The relative error allowed in ``x − offset``."""
        return self.part.tol if self.part else self.inverse.accuracy.tol

    @property
    def peak(self) -> float:
        """The success amplitude before amplification, for the b that suits the inverse best."""
        return self.inverse.peak * (self.part.share if self.part else 1.0)

    @property
    def excess_error(self) -> float:
        """How far the bound on the relative error lies above ``tol``; negative if below."""
        excess = self.inverse.accuracy.excess
        return max(excess, 0.0) / self.part.share if self.part else excess

    @property
    def scale_error(self) -> float:
        """The relative standard error that calibration left in the scale."""
        amplified = self.amplification.scale_error if self.amplification else 0.0
        return math.hypot(self.inverse.accuracy.scale_error, amplified)

    def error_bound(self, tol: float, amplitude_norm: float) -> float:
        """Bound the relative error of x.

        Args:
            tol: The error that the inverse itself leaves: ``self.tol``, or a looser one.
            amplitude_norm: The norm of the amplitudes on the unknowns.
        """
        accuracy = self.inverse.accuracy
        size = max(
            amplitude_norm / (self.amplification.most_gain if self.amplification else 1.0), 1e-300
        )
        # Half of tol is set aside for what leaks through a cut-off, and for rounding.
        spurious = accuracy.leak + _ROUNDING_PER_QUERY * (self.inverse.queries.uses + 10)
        bound = tol + self.excess_error + max(spurious / size - tol / 2, 0.0)
        least = accuracy.least_amplitude * (self.part.share if self.part else 1.0)
        return bound * max(least / size, 1.0)
