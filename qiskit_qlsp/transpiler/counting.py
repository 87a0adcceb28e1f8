"""Depth, duration, errors and Toffoli counts of a schedule, without unrolling it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_qlsp.gates.lowering import unrolled_steps
from qiskit_qlsp.gates.repeats import Repeat
from qiskit_qlsp.gates.steps import Step, steps_of
from qiskit_qlsp.validation import Array

from .devices import Device
from .native import Translator
from .pieces import Loop, Piece
from .schedule import Schedule
from .synthesis import LoopLowering

_Gate = tuple[str, tuple[int, ...]]


class DeviceCounts(NamedTuple):
    """What a routed circuit takes. Figures that the backend has no data for are None."""

    sites: int
    two_qubit_depth: int
    two_qubit_count: int
    duration: float | None
    t2: float | None
    log_fidelity: float | None


class LogicalCounts(NamedTuple):
    """Toffoli gates, the T gates in them and beside them, and rotations by other angles."""

    toffoli: int
    t_gates: int
    rotations: int

    def t_count(self, error: float) -> int:
        """Add ``3 log₂(1/ε)`` T gates a rotation (Ross and Selinger), sharing ``error`` evenly."""
        each = 3 * math.log2(max(self.rotations, 1) / error)
        return self.t_gates + math.ceil(self.rotations * each)


def device_counts(routed: Schedule, device: Device) -> DeviceCounts:
    """Count the circuit that compilation would stitch from a schedule."""
    device = device.fitted(len(routed.final))
    translator = Translator(device, guards=False)
    counted = list(routed.body.counted())
    gates = {id(piece): _gates(translator.circuit(piece.at())) for piece, _ in counted}
    sites = sorted(
        {site for each in gates.values() for _, at in each for site in at}
        | {*routed.final.values()}
    )

    def total(weight: Callable[[_Gate], float]) -> float:
        return sum(count * sum(map(weight, gates[id(piece)])) for piece, count in counted)

    @functools.cache
    def stated(gate: _Gate, field: str) -> float:
        properties = device.target[gate[0]].get(gate[1]) if gate[0] in device.target else None
        return float(getattr(properties, field, None) or 0.0)

    def is_pair(gate: _Gate) -> int:
        return len(gate[1]) == 2

    duration = _longest_path(routed.body, gates, sites, lambda gate: stated(gate, "duration"))
    loss = total(lambda gate: -math.log1p(-min(stated(gate, "error"), 1 - 1e-12)))
    loss += device.readout_loss[list(routed.final.values())].sum()
    known = device.target.qubit_properties
    t2 = [known[site].t2 for site in sites if known[site] and known[site].t2] if known else []
    return DeviceCounts(
        len(sites),
        round(_longest_path(routed.body, gates, sites, is_pair)),
        round(total(is_pair)),
        duration or None,
        float(np.median(t2)) if t2 else None,
        -float(loss) if loss else None,
    )


def _gates(circuit: QuantumCircuit) -> list[_Gate]:
    index = {qubit: at for at, qubit in enumerate(circuit.qubits)}
    items = (item for item in circuit.data if item.name != "barrier")
    return [(item.name, tuple(index[qubit] for qubit in item.qubits)) for item in items]


def _longest_path(
    body: Loop,
    gates: Mapping[int, list[_Gate]],
    sites: list[int],
    weight: Callable[[_Gate], float],
) -> float:
    """Return the weight of the heaviest chain of gates.

    A cycle of a loop is a matrix of the longest paths from each site to each, and many cycles are
    a power of it in the (max, +) algebra, which repeated squaring finds.
    """
    row = {site: at for at, site in enumerate(sites)}

    def product(left: Array, right: Array) -> Array:
        return np.array([(line[:, None] + right).max(axis=0) for line in left])

    def advance(times: Array, parts: Iterable[Piece | Loop]) -> Array:
        for part in parts:
            if isinstance(part, Loop):
                times = advance_loop(times, part)
                continue
            # A single column is quicker as plain numbers.
            is_plain = times.shape[1] == 1
            ends: list[Any] = times[:, 0].tolist() if is_plain else list(times)
            later: Any = max if is_plain else np.maximum
            for gate in gates[id(part)]:
                if (length := weight(gate)) or len(gate[1]) > 1:
                    rows = [row[site] for site in gate[1]]
                    end = functools.reduce(later, [ends[at] for at in rows]) + length
                    for at in rows:
                        ends[at] = end
            times = np.reshape(ends, times.shape)
        return times

    def advance_loop(times: Array, loop: Loop) -> Array:
        cycles, rest = divmod(loop.length, len(loop.parts))
        if cycles < 2:
            return advance(times, [*loop.parts, *loop.parts][: loop.length])
        power = advance(np.where(np.eye(len(sites)), 0.0, -np.inf), loop.parts)
        while cycles:
            times = product(power, times) if cycles % 2 else times
            cycles //= 2
            power = product(power, power) if cycles else power
        return advance(times, loop.parts[:rest])

    return float(advance_loop(np.zeros((len(sites), 1)), body).max(initial=0.0))


def logical_counts(circuit: QuantumCircuit) -> LogicalCounts:
    """Count before routing, with as many clean qubits as the gates can use."""
    clean = range(circuit.num_qubits, 2 * circuit.num_qubits)
    return LogicalCounts(*_tally(_lowered(steps_of(circuit), clean)))


def _lowered(steps: Iterable[Step], clean: Iterable[int]) -> list[Step]:
    out = LoopLowering(clean, may_permute=True)
    for operation, qubits, _ in steps:
        out.add(operation, qubits)
    return out.steps


def _tally(steps: Iterable[Step]) -> Array:
    totals = np.zeros(3, dtype=object)
    for operation, qubits, _ in steps:
        if isinstance(operation, Repeat):
            for part, count in operation.parts():
                totals += count * _tally(_lowered(part, operation.scratch))
        elif operation.name in ("rccx", "ccx"):
            totals += (1, 4 if operation.name == "rccx" else 7, 0)
        elif operation.name in ("t", "tdg"):
            totals[1] += 1
        elif len(qubits) == 1 and operation.name == "unitary":
            totals += _tally(steps_of(operation.definition))
        elif len(qubits) == 1 and operation.is_parameterized():
            totals[2] += 1
        elif len(qubits) == 1:
            eighths = [float(angle) * 4 / math.pi for angle in operation.params]
            exact = [round(eighth) for eighth in eighths if abs(eighth - round(eighth)) < 1e-9]
            totals += (0, sum(eighth % 2 for eighth in exact), len(eighths) - len(exact))
        elif len(qubits) > 2 or (qubits and operation.params):
            definition = operation.definition if len(qubits) == 2 else None
            totals += _tally(steps_of(definition) if definition else unrolled_steps(operation))
    return totals
