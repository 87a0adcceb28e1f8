"""Gate-by-gate simulation on Aer, in memory that does not grow with the number of queries."""

from __future__ import annotations

import cmath
import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.library import (
    SaveAmplitudes,
    SaveMatrixProductState,
    SaveStatevector,
    SetStatevector,
)

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.steps import Step, steps_of, write_steps
from qiskit_qlsp.progress import progress_bar
from qiskit_qlsp.validation import Array

from . import aer_state
from .unrolling import Unroller, step_weight

# One job holds at most this many gates, with tables and dense gates counted by their size.
_JOB_SIZE = 4000
# Ctrl-C is heard only between jobs, so a wide one is cut to this many updates of an amplitude.
_JOB_UPDATES, _LEAST_JOB_SIZE = 2**31, 1000
# Fusing gates pays only where the state is much larger than a fused matrix.
_FUSION_QUBITS = 20
STATEVECTOR_METHODS = ("automatic", "statevector")


def simulate(
    circuit: QuantumCircuit,
    indices: Sequence[int] | Array,
    backend: AerSimulator | None = None,
    unroller: Unroller | None = None,
) -> Array:
    """Return the amplitudes of the given basis states after the circuit has run from zero.

    An ``unroller`` that has measured these gates saves opening them again.
    """
    tables = not backend or backend.options.method in STATEVECTOR_METHODS
    if unroller is None or unroller.tables != tables:
        unroller = Unroller(tables=tables)
    steps = steps_of(circuit)
    load = unroller.workload(steps)
    width = max(load.qubits, int(np.max(indices)).bit_length(), 1)
    size = min(_JOB_SIZE, max(_JOB_UPDATES >> width, _LEAST_JOB_SIZE)) if tables else math.inf
    is_direct = backend is None and width < _FUSION_QUBITS and aer_state.is_available()
    direct = aer_state.AerState(width) if is_direct else None
    state, phase = None, 0.0
    with progress_bar("simulating on Aer", load.gates) as advance:
        for job in _jobs(unroller.open(steps), size):
            if direct:
                direct.apply(job.gates)
            else:
                state = _run(backend, state, job.gates, width, None if tables else indices)
            phase += job.phase
            advance(job.weight)
    state = direct.take_amplitudes() if direct else state
    assert state is not None
    return np.asarray(cmath.exp(1j * phase) * (state[np.asarray(indices)] if tables else state))


@contextlib.contextmanager
def simulator_failures() -> Iterator[None]:
    """Report whatever a simulator raises as a ``QLSPError``."""
    try:
        yield
    except Exception as error:
        raise QLSPError(
            f"The backend could not simulate the circuit ({type(error).__name__}: {error}). Change "
            "its options, or leave backend out."
        ) from error


class _Job(NamedTuple):
    """Gates to run at once. The global phase is apart, since some of Aer's methods drop it."""

    gates: list[Step]
    phase: float
    weight: float


def _jobs(steps: Iterable[Step], size: float) -> Iterator[_Job]:
    """Cut opened steps into jobs whose ``step_weight`` adds up to about ``size``."""
    gates: list[Step] = []
    weights: dict[int, float] = {}
    phase = held = 0.0
    for step in steps:
        if not step.qubits:
            phase += float(step.operation.params[0])
            continue
        if held >= size:
            yield _Job(gates, phase, held)
            gates, weights, phase, held = [], {}, 0.0, 0.0
        gates.append(step)
        held += weights.get(id(step)) or weights.setdefault(id(step), step_weight(step))
    yield _Job(gates, phase, held)


def _run(
    backend: AerSimulator | None,
    state: Array | None,
    gates: list[Step],
    width: int,
    indices: Sequence[int] | Array | None,
) -> Array:
    """Run gates as a circuit on an ``AerSimulator``, and return some amplitudes or all."""
    simulator = backend or AerSimulator(method="statevector", fusion_enable=width >= _FUSION_QUBITS)
    circuit = QuantumCircuit(width)
    if state is not None:
        circuit.append(SetStatevector(state / np.linalg.norm(state)), circuit.qubits)
    write_steps(circuit, gates)
    if simulator.options.method == "matrix_product_state":
        # This puts the qubits back in order, which Aer 0.17 forgets to do for amplitudes.
        circuit.append(SaveMatrixProductState(width), circuit.qubits)
    if indices is None:
        circuit.append(SaveStatevector(width, label="state"), circuit.qubits)
    else:
        circuit.append(
            SaveAmplitudes(width, list(map(int, indices)), label="state"), circuit.qubits
        )
    with simulator_failures():
        result = simulator.run(circuit, shots=1).result()
        if not result.success:
            raise RuntimeError(result.status)
    if backend is None:  # A caller's backend may keep what it ran.
        circuit.clear()  # A circuit refers to itself, so its gates would wait for a collection.
    return np.asarray(result.data(0)["state"], complex)
