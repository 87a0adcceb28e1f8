"""Counts the cost of a circuit, without unrolling it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_qlsp.costs.cost import Cost
from qiskit_qlsp.transpiler.devices import Device
from qiskit_qlsp.transpiler.native import Translator
from qiskit_qlsp.transpiler.pieces import Loop, Piece
from qiskit_qlsp.transpiler.schedule import schedule
from qiskit_qlsp.validation import Array

_Gate = tuple[str, tuple[int, ...]]


def routed_cost(circuit: QuantumCircuit, device: Device, seed: int = 1) -> Cost:
    """Route each repeated part of a circuit once, and count the whole on the device."""
    routed = schedule(circuit, device, seed)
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
    return Cost(
        two_qubit_depth=round(_longest_path(routed.body, gates, sites, is_pair)),
        two_qubit_count=round(total(is_pair)),
        duration=duration,
        loss=float(loss),
        sites=frozenset(sites),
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
