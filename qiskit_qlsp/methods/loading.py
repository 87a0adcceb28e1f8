"""The gates that load a right-hand side, in whichever form it is given."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.gates.loading.staircase import staircase_depth
from qiskit_qlsp.gates.loading.state import LoadStateGate
from qiskit_qlsp.gates.loading.train import LoadTrainGate, LoadVectorGate, require_loadable
from qiskit_qlsp.gates.steps import Step, circuit_from
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.gates.user_circuits import preparation_steps
from qiskit_qlsp.methods.layout import Layout, Loader
from qiskit_qlsp.tensors.arrays import LEAST_SAMPLING_ERROR, GridArray, Stored
from qiskit_qlsp.tensors.space import Space
from qiskit_qlsp.tensors.trains import Train, sum_of
from qiskit_qlsp.validation import MAX_STORED_SIZE, MAX_UNKNOWNS, Array, Sparse, as_vector


class CircuitRhs(GridArray):
    """The first ``size`` amplitudes that a user's circuit prepares from zero.

    Attributes:
        steps: The circuit's gates.
    """

    # The entries need a simulation, so nothing reads them just to choose a design.
    is_readable = is_zero = False

    def __init__(self, circuit: QuantumCircuit | Gate, size: int) -> None:
        super().__init__(Space.of_shape(size))
        self.steps, width = preparation_steps(circuit, "b")
        if width != (wanted := self.space.axes[0].bits):
            raise QLSPError(
                f"b is a circuit on {width} qubits, and A's {size:,} rows take {wanted}."
            )

    def at(self, unknowns: Array) -> Array:
        """Return some entries. The first call simulates the circuit."""
        return np.asarray(self.entries[unknowns.astype(int)])

    @cached_property
    def entries(self) -> Array:
        """The simulated amplitudes."""
        (axis,) = self.space.axes
        if axis.count > MAX_STORED_SIZE:
            raise LimitError("This needs b as a vector, and its circuit is too wide to simulate.")
        state = Statevector(circuit_from(self.steps, axis.bits)).data[: axis.count]
        return as_vector(state.real if np.abs(state.imag).max() < 1e-14 else state, "b")


VectorLike: TypeAlias = ArrayLike | Sparse | Statevector | QuantumCircuit | Gate | GridArray


def as_rhs(b: VectorLike, size: int) -> GridArray:
    """Check a right-hand side, given as numbers or as a circuit that prepares it from zero."""
    if isinstance(b, GridArray):
        return b
    if isinstance(b, QuantumCircuit | Gate):
        return CircuitRhs(b, size)
    return Stored(as_vector(b.data if isinstance(b, Statevector) else b, "b", size))


def fills_padding(rhs: GridArray) -> bool:
    """Whether b's loader may leave amplitude on basis states that stand for no row."""
    return isinstance(rhs, CircuitRhs) and rhs.space.size < 2 ** rhs.space.axes[0].bits


def load(rhs: GridArray, layout: Layout, tol: float) -> Loader:
    """Return the gates that load b in a layout, within a relative error."""
    if isinstance(rhs, CircuitRhs):
        return layout.place_coherently(rhs.steps)

    def of_entries(entries: Array) -> Loader:
        with np.errstate(over="ignore"):
            amplitudes = layout.place(entries)
            norm = float(scipy.linalg.norm(amplitudes, check_finite=False))
        if not 0 < norm < np.inf:  # Program.scale reports an overflow.
            return Loader([], norm)
        gate = LoadVectorGate(amplitudes, tol)
        return Loader([Step(gate, tuple(range(gate.num_qubits)))], norm)

    def of_train(train: Train) -> Loader:
        if layout.elimination is not None or not layout.takes_trains_on(rhs.space):
            return of_entries(rhs.entries)  # Rows are mixed or moved, which a train cannot follow.
        # Half of the error is for the sampling, and half for the gates.
        half = max(tol / 2, LEAST_SAMPLING_ERROR)
        try:
            finer = rhs.within(half).train
            require_loadable(finer.rounded(half))
        except LimitError:
            if rhs.space.size <= MAX_UNKNOWNS:
                return of_entries(rhs.entries)
            finer = train  # It is too large to run, and the coarser train costs about the same.
        return layout.place_train(finer, half)

    return rhs.either(of_entries, of_train)


def loading_guess(rhs: GridArray, layout: Layout) -> float:
    """Guess the depth of ``load``, without building its gates."""
    if isinstance(rhs, CircuitRhs):
        return cost_of(load(rhs, layout, 0.0).steps)
    # The depth of preparing any dense state.
    dense = float(1.5 * 2.0**layout.num_qubits)
    return rhs.either(lambda _: dense, staircase_depth) if rhs.is_given else dense


def load_sum(vectors: Sequence[Array], bits: int, tol: float) -> Loader:
    """Load some vectors on ``bits`` qubits, such as an initial state and a source.

    With several, the next qubits select among them. The inverse applies its own function to each,
    and ``Loader.closing`` adds the results.
    """
    norms = np.array([np.linalg.norm(vector) for vector in vectors])
    parts = [
        np.pad(vector, (0, 2**bits - len(vector))) / math.sqrt(norm or 1.0)
        for vector, norm in zip(vectors, norms, strict=True)
    ]
    return _summing(LoadVectorGate(np.concatenate(parts), tol), norms, bits)


def load_sum_of_trains(trains: Mapping[int, Train], tol: float) -> Loader:
    """Do as ``load_sum`` for trains, each at its value of the selector."""
    width, bits = qubits_for(max(trains) + 1), trains[max(trains)].num_bits
    norms = np.array([trains[at].norm if at in trains else 0.0 for at in range(2**width)])
    parts = [
        Train.basis(width, at).kron(train) * (1 / math.sqrt(train.norm or 1.0))
        for at, train in trains.items()
    ]
    return _summing(LoadTrainGate(sum_of(parts), tol, label="b"), norms, bits)


def _summing(gate: Gate, norms: Array, bits: int) -> Loader:
    selector = tuple(range(bits, gate.num_qubits))
    closing = [Step(LoadStateGate(np.sqrt(norms), label="PREP").inverse(), selector)]
    steps = [Step(gate, tuple(range(gate.num_qubits)))]
    return Loader(steps, float(norms.sum()), 0, closing if selector else [])
