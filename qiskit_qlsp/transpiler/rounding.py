"""Keeps Qiskit's optimisation levels 2 and 3 from rounding small rotations.

Those levels drop a rotation that is nearly nothing, and round a two-qubit block that is nearly a
simpler one, by up to about 1e-4 radians. The last phases of a precise QSVT are that small, and
there are hundreds of them. So such a rotation is written as two large ones, kept apart::

    ─ Rz(ε) ─   →   ─░─ Rz(ε + 1) ─░─ Rz(-1) ─

The first barrier keeps the end of one guard from cancelling the start of the next. Large rotations
may also add up to nearly nothing, and barriers then keep them from being merged. All stay in the
circuit, since any later ``transpile`` may round.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    Gate,
    Instruction,
    Operation,
    QuantumCircuit,
    Qubit,
)
from qiskit.circuit.library import MCXGate, U3Gate, UGate, UnitaryGate
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitWeylDecomposition

from qiskit_qlsp.gates.unitaries import synthesize_unitary
from qiskit_qlsp.validation import Array

WALL_QUBITS = 4
"""The least width of a circuit whose guards can do without barriers."""
_ROUNDED_ANGLES = (1e-12, 3e-4)
# Gates whose first angles add when two of them meet.
_ROTATIONS = {"p", "u1", "r", "rx", "ry", "rz", "cp", "crx", "cry", "crz", "mcphase"}
_ROTATIONS |= {"rxx", "ryy", "rzz", "rzx"}
_EULER = OneQubitEulerDecomposer("U")
# The entries of matrices, each with whether its gate starts on the lowest qubit of the run.
_Factors: TypeAlias = tuple[tuple[bool, bytes], ...]


def protected(
    circuit: QuantumCircuit, may_open: Callable[[Operation], bool] = lambda _: False
) -> QuantumCircuit:
    """Return the same unitary, with barriers wherever a small angle might be rounded.

    A gate that holds such an angle is replaced by its definition, where ``may_open`` allows.
    """
    bodies: dict[int, tuple[Operation, QuantumCircuit | None]] = {}

    def guard(item: CircuitInstruction) -> QuantumCircuit | None:
        if _might_be_rounded(item):
            # Split whole, a gate on two qubits would cost twice as much.
            opens = len(item.qubits) == 2 and may_open(item.operation)
            return (
                protected(item.operation.definition, may_open) if opens else _split(item.operation)
            )
        # A rotation under several controls is opened, since its parts have ever smaller angles.
        is_plain = len(item.qubits) < 2 or not item.params or item.name in _ROTATIONS
        if item.is_directive() or (is_plain and item.is_standard_gate()):
            return None
        if id(operation := item.operation) not in bodies:
            bodies[id(operation)] = operation, _guarded_body(operation, may_open)
        return bodies[id(operation)][1]

    guards = [guard(item) for item in circuit.data]
    if any(each is not None for each in guards) or circuit.has_control_flow_op():
        given, circuit = circuit, circuit.copy_empty_like()
        for item, body in zip(given.data, guards, strict=True):
            if item.is_control_flow():
                blocks = [protected(block, may_open) for block in item.operation.blocks]
                circuit._append(item.replace(operation=item.operation.replace_blocks(blocks)))
            elif body is None:
                circuit._append(item)
            else:
                circuit.compose(body, item.qubits, inplace=True)
    if not (cuts := set(_cuts(circuit))):
        return circuit
    result = circuit.copy_empty_like()
    for at, item in enumerate(circuit.data):
        if at in cuts:
            _bar(result, item.qubits)
        result._append(item)
    return result


def without_barriers(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace each guard's barrier by an X under three controls, twice. This is for a simulator.

    Qiskit neither cancels such a pair nor moves a rotation through it. The circuit then holds only
    gates, so it can be made a gate, controlled, or read by another simulator.
    """
    if circuit.num_qubits < WALL_QUBITS or "barrier" not in circuit.count_ops():
        return circuit
    result, wall = circuit.copy_empty_like(), MCXGate(3)
    for item in circuit.data:
        if item.name != "barrier":
            result._append(item)
            continue
        for target in item.qubits:
            at = circuit.find_bit(target).index
            controls = [circuit.qubits[at - distance] for distance in (1, 2, 3)]
            for order in (controls, controls[::-1]):
                result._append(CircuitInstruction(wall, [*order, target]))
    return result


def _bar(circuit: QuantumCircuit, qubits: Iterable[Qubit]) -> None:
    """Give each qubit a barrier of its own, which makes none of them wait for another."""
    for qubit in qubits:
        circuit._append(CircuitInstruction(Barrier(1), [qubit]))


def _guarded_body(
    operation: Operation, may_open: Callable[[Operation], bool]
) -> QuantumCircuit | None:
    if isinstance(operation, UnitaryGate) and operation.num_qubits > 1:
        matrix = operation.to_matrix()
        # Qiskit's own synthesis of a matrix may round, however large its angles.
        is_at_risk = may_open(operation) or _is_nearly_simpler(matrix)
        return protected(synthesize_unitary(matrix)) if is_at_risk else None
    if not isinstance(operation, Instruction) or operation.num_clbits or not may_open(operation):
        return None
    if (definition := operation.definition) is None:
        return None
    body = protected(definition, may_open)
    return None if body is definition else body


def _cuts(circuit: QuantumCircuit) -> Iterator[int]:
    """Yield the places of the gates that must not be merged with those before them."""
    items = list(circuit.data)

    def factors(run: list[int]) -> _Factors:
        first = items[run[0]].qubits[0]
        return tuple((items[at].qubits[0] == first, items[at].matrix.tobytes()) for at in run)

    for run in _runs(items, 2):
        pairs = [at for at in run if len(items[at].qubits) == 2]
        if len(pairs) > 1 and _merged(factors(run), 2).is_rounded:
            yield from pairs[1:]
    # The Z rotation that ends a run may commute past controls, and join that which starts the next.
    trailing: dict[Qubit, float] = {}
    run_from = {run[0]: run for run in _runs(items, 1)}
    in_runs = {at for run in run_from.values() for at in run}
    for at, item in enumerate(items):
        if run := run_from.get(at, []):
            (qubit,), merged = item.qubits, _merged(factors(run), 1)
            if merged.is_rounded:
                yield from run[1:]
            joined = trailing.get(qubit, 0.0) + merged.first_turn
            if qubit in trailing and _is_any_rounded([joined]):
                yield at
                joined = merged.first_turn
            trailing[qubit] = joined if merged.last_turn is None else merged.last_turn
        elif at not in in_runs and item.name not in ("cz", "cp", "crz", "rzz"):
            for qubit in item.qubits[-1:] if item.is_controlled_gate() else item.qubits:
                trailing.pop(qubit, None)


def _runs(items: list[CircuitInstruction], width: int) -> list[list[int]]:
    """Return the places of each run of gates that stays on one qubit, or on one pair."""
    runs: list[list[int]] = []
    latest: dict[Qubit, list[int]] = {}
    for at, item in enumerate(items):
        qubits = item.qubits
        is_known = item.is_standard_gate() or item.name == "unitary"
        if not is_known or item.is_parameterized() or not 0 < len(qubits) <= width:
            for qubit in qubits:
                latest.pop(qubit, None)
        elif (run := latest.get(qubits[0])) and run is latest.get(qubits[-1]):
            run.append(at)
        elif len(qubits) == width:
            runs.append([at])
            latest.update(dict.fromkeys(qubits, runs[-1]))
    return runs


class _Merged(NamedTuple):
    """The product of a run. On one qubit it has two outer Z angles, or one if it is diagonal."""

    is_rounded: bool
    first_turn: float = 0.0
    last_turn: float | None = None


@functools.lru_cache(maxsize=4096)
def _merged(factors: _Factors, width: int) -> _Merged:
    total = np.eye(2**width, dtype=complex)
    for is_lowest, entries in factors:
        matrix = np.frombuffer(entries, complex)
        matrix = matrix.reshape(math.isqrt(len(matrix)), -1)
        if len(matrix) < len(total):
            matrix = np.kron(np.eye(2), matrix)
        order = slice(None) if is_lowest else [0, 2, 1, 3]
        total = matrix[order][:, order] @ total
    if width == 2:
        return _Merged(_is_nearly_simpler(total))
    theta, phi, lam = _EULER.angles(total)
    turns = (lam, phi) if theta > _ROUNDED_ANGLES[0] else (lam + phi, None)
    return _Merged(_is_nearly_simpler(total), *turns)


def _is_nearly_simpler(matrix: Array) -> bool:
    """Whether a unitary is nearly the identity, or has a small angle in its standard form."""
    if len(matrix) == 2:
        theta, phi, lam = _EULER.angles(matrix)
        return _is_any_rounded([theta, phi, lam, phi + lam, phi - lam])
    distances = [np.abs(matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))).max()]
    if len(matrix) == 4:
        weyl = TwoQubitWeylDecomposition(matrix, fidelity=None)
        a, b, c = weyl.a, weyl.b, abs(weyl.c)
        distances += [a, b, c, a - b, b - c, math.pi / 4 - a]
    return _is_any_rounded(distances)


def _is_any_rounded(angles: Iterable[float]) -> bool:
    low, high = _ROUNDED_ANGLES
    return any(low < abs(math.remainder(angle, math.pi / 2)) < high for angle in angles)


def _split(gate: Gate) -> QuantumCircuit:
    circuit = QuantumCircuit(gate.num_qubits)
    if gate.name in _ROTATIONS:
        halves = [gate.copy(), gate.copy()]
        for half, angle in zip(halves, (gate.params[0] + 1, -1), strict=True):
            half.params, half.definition = [angle, *gate.params[1:]], None
    else:
        kind = U3Gate if gate.name in ("u2", "u3") else UGate
        # Any turn will do that leaves no Euler angle as it was.
        turn = kind(1, 0.7, 0.4)
        rest = gate.to_matrix() @ turn.to_matrix().conj().T
        *angles, circuit.global_phase = _EULER.angles_and_phase(rest)
        halves = [turn, kind(*angles)]
    for half in halves:
        _bar(circuit, circuit.qubits)
        circuit._append(CircuitInstruction(half, circuit.qubits))
    return circuit


def _might_be_rounded(item: CircuitInstruction) -> bool:
    if item.is_parameterized():
        return False
    if item.name in _ROTATIONS and (item.is_standard_gate() or item.name == "mcphase"):
        return _is_any_rounded(item.params[:1])
    is_general = item.name in ("u", "u2", "u3", "unitary") and len(item.qubits) == 1
    return is_general and item.matrix is not None and _is_nearly_simpler(item.matrix)
