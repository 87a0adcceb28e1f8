"""Counts the cost of a circuit, without unrolling it."""

from __future__ import annotations

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_qlsp.costs.cost import Cost
from qiskit_qlsp.timing import collection_paused
from qiskit_qlsp.transpiler.devices import Device
from qiskit_qlsp.transpiler.native import Translator
from qiskit_qlsp.transpiler.pieces import Loop, Piece
from qiskit_qlsp.transpiler.sampling import WHOLE, Weight, weighted
from qiskit_qlsp.transpiler.schedule import schedule
from qiskit_qlsp.validation import Array

_Gate = tuple[str, tuple[int, ...]]
# The gates of a piece in the device's instruction set, in spans that each have a weight.
_Spans = list[tuple[list[_Gate], Weight]]


@collection_paused()
def routed_cost(
    circuit: QuantumCircuit, device: Device, seed: int = 1, *, samples: bool = True
) -> Cost:
    """Route each repeated part of a circuit once, and count the whole on the device.

    If it ``samples``, only parts are routed of a stretch that has many thousands of gates.
    """
    routed = schedule(circuit, device, seed, samples=samples)
    device = device.fitted(len(routed.final))
    translator = Translator(device, guards=False)
    counted = list(routed.body.counted())
    spans = {id(piece): _spans(piece, translator) for piece, _ in counted}
    uses: dict[_Gate, float] = defaultdict(float)
    for piece, count in counted:
        for gates, weight in spans[id(piece)]:
            for gate, times in Counter(gates).items():
                uses[gate] += count * times * weight.gates
    sites = sorted({site for _, at in uses for site in at} | {*routed.final.values()})

    def stated(gate: _Gate, field: str) -> float:
        properties = device.target[gate[0]].get(gate[1]) if gate[0] in device.target else None
        return float(getattr(properties, field, None) or 0.0)

    pairs = {gate: float(len(gate[1]) == 2) for gate in uses}
    durations = {gate: stated(gate, "duration") for gate in uses}
    loss = sum(-n * math.log1p(-min(stated(gate, "error"), 1 - 1e-12)) for gate, n in uses.items())
    loss += device.readout_loss[list(routed.final.values())].sum()
    return Cost(
        two_qubit_depth=round(_longest_path(routed.body, spans, sites, pairs)),
        two_qubit_count=round(sum(times * pairs[gate] for gate, times in uses.items())),
        duration=_longest_path(routed.body, spans, sites, durations),
        loss=float(loss),
        samples=sum(weight is not WHOLE for each in spans.values() for _, weight in each),
        sites=frozenset(sites),
    )


def _spans(piece: Piece, translator: Translator) -> _Spans:
    runs, weights = zip(*weighted(piece.at()), strict=True)
    index = {qubit: at for at, qubit in enumerate(translator.blank.qubits)}
    gates = [
        [(i.name, tuple([index[qubit] for qubit in i.qubits])) for i in run if i.name != "barrier"]
        for run in translator.runs(runs)[0]
    ]
    return list(zip(gates, weights, strict=True))


def _longest_path(
    body: Loop, spans: Mapping[int, _Spans], sites: list[int], lengths: Mapping[_Gate, float]
) -> float:
    """Return the length of the longest chain of gates.

    A cycle of a loop is a matrix of the longest paths from each site to each, and many cycles are
    a power of it in the (max, +) algebra, which repeated squaring finds.
    """
    row = {site: at for at, site in enumerate(sites)}
    rows = {
        gate: [row[site] for site in gate[1]] for gate in lengths if lengths[gate] or gate[1][1:]
    }

    def product(left: Array, right: Array) -> Array:
        return np.array([(line[:, None] + right).max(axis=0) for line in left])

    def after(times: Array, gates: list[_Gate]) -> Array:
        # A single column is quicker as plain numbers.
        is_plain = times.shape[1] == 1
        ends: list[Any] = times[:, 0].tolist() if is_plain else list(times)
        later: Any = max if is_plain else np.maximum
        for gate in gates:
            if touched := rows.get(gate):
                end = functools.reduce(later, [ends[at] for at in touched]) + lengths[gate]
                for at in touched:
                    ends[at] = end
        return np.reshape(ends, times.shape)

    def advance(times: Array, parts: Iterable[Piece | Loop]) -> Array:
        for part in parts:
            if isinstance(part, Loop):
                times = advance_loop(times, part)
                continue
            for gates, weight in spans[id(part)]:
                if weight is WHOLE:
                    times = after(times, gates)
                else:  # The layers that a sample stands for are those that it adds to the whole.
                    added = weight.layers * after(np.zeros((len(sites), 1)), gates).max()
                    times = np.broadcast_to(times.max(axis=0) + added, times.shape)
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
