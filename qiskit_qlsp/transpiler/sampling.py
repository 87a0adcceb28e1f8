"""Samples of long stretches of gates, for a circuit that is to be counted and never run.

A stretch is cut into equal strata, and of each only a window is routed. Some gates before the
window go with it and count for nothing: they bring its qubits together, as the gates that were left
out would have. The window then shows what routing adds to a gate and to a layer, and the stratum's
own gates and layers, which are known before routing, are multiplied by that.
"""

from __future__ import annotations

import copy
import functools
import itertools
import math
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import Gate, Operation
from qiskit.circuit.library import IGate, RYGate, UnitaryGate
from qiskit.synthesis import qs_decomposition

from qiskit_qlsp.gates.loading.rotations import MultiplexedRotationGate
from qiskit_qlsp.gates.repeats import TYPICAL_ANGLE, Repeat
from qiskit_qlsp.gates.steps import Step, placed, steps_of
from qiskit_qlsp.validation import Array

from .routing.operations import Op
from .synthesis import LoopLowering

# In two-qubit gates. A window is a power of two, to hold whole periods of a Gray code.
_WINDOW, _LEAD_IN, _KEPT_AT_ENDS = 256, 64, 64
_STRATA, _STRATA_OF_A_UNITARY = 10, 5
# Shorter stretches and walks are routed whole. None that the beam search would take is sampled.
_LONG_STRETCH, _LONG_WALK = 6000, 2500
LONG_UNITARY_QUBITS = 7
_PAIRS_IN_TOFFOLI = 3


@dataclass(frozen=True, eq=False)
class Weight:
    """Stands before and after some gates, and says how often each gate and each layer counts."""

    gates: float = 1.0
    layers: float = 1.0


WHOLE = Weight()
"""The weight of the gates that stand only for themselves."""


class Folded(Gate):
    """A long gate as one step. Only the windows that fall within it are ever placed.

    Args:
        steps: Its small gates, on its own qubits.
        depth: Their two-qubit depth.
    """

    def __init__(self, num_qubits: int, steps: Sequence[Step], depth: int | None = None) -> None:
        super().__init__("folded", num_qubits, [])
        self.steps, self.is_reversed = steps, False
        self.counts = np.cumsum([0, *(len(step.qubits) == 2 for step in steps)])
        self.pairs = int(self.counts[-1])
        self.depth = depth or self.pairs

    def inverse(self, annotated: bool = False) -> Folded:
        """Return the gates backwards, which costs what their inverse does."""
        other = copy.copy(self)
        other.is_reversed = not self.is_reversed
        return other

    def excerpt(self, start: int, stop: int) -> Sequence[Step]:
        """Return the steps from one two-qubit gate up to another."""
        if self.is_reversed:
            start, stop = self.pairs - stop, self.pairs - start
        first, last = self.counts.searchsorted([start, stop])
        return self.steps[first:last][:: -1 if self.is_reversed else 1]


class SamplingLowering(LoopLowering):
    """A lowering that leaves long multiplexed rotations and dense unitaries folded."""

    def add(self, operation: Operation, qubits: Sequence[int]) -> None:
        """Write any unitary operation."""
        is_long = isinstance(operation, MultiplexedRotationGate) and operation.cost > _LONG_WALK
        if is_long and (walk := _folded_walk(operation)).pairs > _LONG_WALK:
            self.emit(walk.inverse() if operation.is_adjoint else walk, *qubits)
        elif len(qubits) >= LONG_UNITARY_QUBITS and isinstance(operation, UnitaryGate):
            self.emit(_folded_unitary(_bytes_of(operation.to_matrix())), *qubits)
        else:
            super().add(operation, qubits)


def is_folded(steps: Iterable[Step]) -> bool:
    """Whether some steps hold a gate that only ``sampled`` opens."""
    return any(isinstance(step.operation, Folded) for step in steps)


def sampled(steps: list[Step]) -> list[Step]:
    """Keep both ends of a long stretch, and between them a window from each stratum."""
    pairs = np.cumsum([0, *map(_pairs, steps)])
    total = int(pairs[-1])
    if total <= _LONG_STRETCH and not is_folded(steps):
        return steps

    def excerpt(start: int, stop: int) -> list[Step]:
        first = pairs.searchsorted(start + 1) - 1 if start else 0
        last = len(steps) if stop == total else pairs.searchsorted(stop)
        found = []
        for step, before in zip(steps[first:last], pairs[first:last].tolist(), strict=True):
            if isinstance(gate := step.operation, Folded):
                inner = gate.excerpt(max(start - before, 0), min(stop - before, gate.pairs))
                found += placed(inner, step.qubits)
            else:
                found.append(step)
        return found

    end = min(_KEPT_AT_ENDS, total // 2)
    if not (strata := min(_STRATA, (total - 2 * end) // (_WINDOW + _LEAD_IN))):
        return excerpt(0, total)
    edges = np.linspace(end, total - end, strata + 1).astype(int).tolist()
    layers, rng = np.diff(np.interp(edges, pairs, _layers(steps))), random.Random(0)
    # The qubits of the gates that are left out still take room on the device.
    used = sorted({qubit for step in steps for qubit in step.qubits})
    kept = [*(Step(IGate(), (qubit,)) for qubit in used), *excerpt(0, end)]
    for (low, high), added in zip(itertools.pairwise(edges), layers.tolist(), strict=True):
        at = rng.randint(low + _LEAD_IN, high - _WINDOW)
        window = excerpt(at, at + _WINDOW)
        weight = Weight((high - low) / sum(map(_pairs, window)), added / _layers(window)[-1])
        skip, count = Step(Weight(0.0, 0.0), ()), Step(weight, ())
        kept += [skip, *excerpt(at - _LEAD_IN, at), skip, count, *window, count]
    return [*kept, *excerpt(total - end, total)]


def weighted(ops: Iterable[Op]) -> Iterator[tuple[list[Op], Weight]]:
    """Cut routed operations at their marks, and yield each span that counts, with its weight."""
    weight = WHOLE
    span: list[Op] = []
    for op in ops:
        if isinstance(op.opaque, Weight):
            if span and weight.gates:
                yield span, weight
            span, weight = [], op.opaque if weight is WHOLE else WHOLE
        else:
            span.append(op)
    yield span, weight


def sampled_unitary(matrix: Array) -> list[Step]:
    """Return a few windows of a large unitary's gates, repeated until they are as many as those."""
    gate = _folded_unitary(_bytes_of(matrix))
    times = gate.pairs // (_STRATA_OF_A_UNITARY * _WINDOW)
    edges = times * _WINDOW * np.arange(_STRATA_OF_A_UNITARY + 1)
    repeat = Repeat([step for at in edges[:-1] for step in gate.excerpt(at, at + _WINDOW)], times)
    rest = gate.excerpt(edges[-1], gate.pairs)
    return [Step(repeat, tuple(range(gate.num_qubits))), *rest]


def _bytes_of(matrix: Array) -> bytes:
    return np.asarray(matrix, dtype=complex).tobytes()


def _folded_walk(gate: MultiplexedRotationGate) -> Folded:
    """The forward gate's Gray-code walk, with one angle for all rotations, which cost alike."""
    if "folded" not in gate._memo:
        turn = Step(RYGate(TYPICAL_ANGLE), (gate.num_qubits - 1,))
        gate._memo["folded"] = Folded(gate.num_qubits, list(gate.walk(lambda _: turn)))
    found: Folded = gate._memo["folded"]
    return found


@functools.lru_cache(maxsize=4)
def _folded_unitary(entries: bytes) -> Folded:
    """Qiskit's decomposition, without the check of its accuracy, which takes far longer."""
    flat = np.frombuffer(entries, dtype=complex).copy()
    circuit = qs_decomposition(flat.reshape(math.isqrt(len(flat)), -1))
    steps = steps_of(circuit)
    return Folded(circuit.num_qubits, steps, _layers(steps)[-1])


def _pairs(step: Step) -> int:
    """About the two-qubit gates of a step. Only ratios of these are used."""
    if len(step.qubits) < 3:
        return len(step.qubits) // 2
    return step.operation.pairs if isinstance(step.operation, Folded) else _PAIRS_IN_TOFFOLI


def _layers(steps: Sequence[Step]) -> list[int]:
    """Return the two-qubit depth, without routing, before each step and after the last."""
    reached: dict[int, int] = defaultdict(int)
    depths = [depth := 0]
    for step in steps:
        if step.qubits[1:]:
            length = step.operation.depth if type(step.operation) is Folded else _pairs(step)
            end = max([reached[qubit] for qubit in step.qubits]) + length
            for qubit in step.qubits:
                reached[qubit] = end
            depth = max(depth, end)
        depths.append(depth)
    return depths
