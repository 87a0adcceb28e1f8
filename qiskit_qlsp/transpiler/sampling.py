"""Samples of long stretches of gates, for a circuit that is to be counted and never run.

A stretch is cut into equal strata, and of each only a window is routed. Some gates before the
window go with it and count for nothing: they bring its qubits together, as the gates that were left
out would have. The window then shows what routing adds to a gate and to a layer, and the stratum's
own gates and layers, which are known before routing, are multiplied by that.
"""

from __future__ import annotations

import functools
import itertools
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import Operation
from qiskit.circuit.library import IGate, RYGate, UnitaryGate
from qiskit.synthesis import qs_decomposition

from qiskit_qlsp.gates.loading.rotations import MultiplexedRotationGate
from qiskit_qlsp.gates.repeats import TYPICAL_ANGLE
from qiskit_qlsp.gates.steps import Step, placed, steps_of

from .routing.operations import Op
from .synthesis import LoopLowering

# In two-qubit gates. A window is a power of two, to hold whole periods of a Gray code.
_WINDOW, _LEAD_IN, _KEPT_AT_ENDS = 256, 96, 64
_STRATA, _STRATA_OF_A_WALK = 12, 4
# Shorter stretches and walks are routed whole. None that the beam search would take is sampled.
_LONG_STRETCH, _LONG_WALK = 6000, 2500
_LONG_UNITARY_QUBITS = 7
_PAIRS_IN_TOFFOLI = 3


@dataclass(frozen=True, eq=False)
class Weight:
    """Stands before and after some gates, and says how often each gate and each layer counts."""

    gates: float = 1.0
    layers: float = 1.0

    def inverse(self) -> Weight:
        """Return the same mark, since it reads alike in both directions."""
        return self


WHOLE = Weight()
"""The weight of the gates that stand only for themselves."""


class SamplingLowering(LoopLowering):
    """A lowering that writes a sample of each long multiplexed rotation and dense unitary."""

    def add(self, operation: Operation, qubits: Sequence[int]) -> None:
        """Write any unitary operation, or a sample of it."""
        if isinstance(operation, MultiplexedRotationGate) and operation.cost > _LONG_WALK:
            self.steps += placed(_sampled_walk(operation), qubits)
        elif len(qubits) >= _LONG_UNITARY_QUBITS and isinstance(operation, UnitaryGate):
            matrix = np.asarray(operation.to_matrix(), dtype=complex)
            self.steps += placed(_sampled_unitary(matrix.tobytes(), len(matrix)), qubits)
        else:
            super().add(operation, qubits)


def sampled(steps: Sequence[Step]) -> list[Step]:
    """Return lowered steps, with samples in place of long stretches that are no samples yet."""
    runs: list[list[Step]] = [[]]
    for step in steps:
        if isinstance(step.operation, Weight):
            runs.append([])
        runs[-1].append(step)
    # Marks come in pairs, so every other run is outside of them.
    total = sum(_pairs(step) for run in runs[::2] for step in run)
    if total <= _LONG_STRETCH:
        return list(steps)
    runs[::2] = [_windows(run, round(_STRATA * sum(map(_pairs, run)) / total)) for run in runs[::2]]
    return list(itertools.chain(*runs))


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


def _sampled_walk(gate: MultiplexedRotationGate) -> list[Step]:
    """The gate's Gray-code walk, with one angle for all rotations, since angles cost nothing."""
    key = "sampled", gate.is_adjoint
    if key not in gate._memo:
        turn = Step(RYGate(TYPICAL_ANGLE), (gate.num_qubits - 1,))
        steps = list(gate.walk(lambda _: turn))[:: -1 if gate.is_adjoint else 1]
        is_long = sum(map(_pairs, steps)) > _LONG_WALK
        gate._memo[key] = _windows(steps, _STRATA_OF_A_WALK) if is_long else gate.steps
    found: list[Step] = gate._memo[key]
    return found


@functools.lru_cache(maxsize=8)
def _sampled_unitary(entries: bytes, size: int) -> list[Step]:
    """Qiskit's decomposition, without the check of its accuracy, which takes far longer."""
    matrix = np.frombuffer(entries, dtype=complex).reshape(size, size).copy()
    return _windows(steps_of(qs_decomposition(matrix)), _STRATA // 2)


def _windows(steps: Sequence[Step], strata: int) -> list[Step]:
    """Keep both ends of the steps, and between them a window from each of so many strata."""
    pairs = np.cumsum([0, *map(_pairs, steps)])
    inner = int(pairs[-1]) - 2 * _KEPT_AT_ENDS
    if (strata := min(max(strata, 1), inner // (_WINDOW + _LEAD_IN))) < 1:
        return list(steps)
    edges = np.linspace(_KEPT_AT_ENDS, _KEPT_AT_ENDS + inner, strata + 1).astype(int).tolist()
    layers, rng = _layers(steps), random.Random(0)
    kept = list(steps[: pairs.searchsorted(edges[0])])
    for low, high in itertools.pairwise(edges):
        at = rng.randint(low + _LEAD_IN, high - _WINDOW)
        first, lead, start, stop, last = pairs.searchsorted(
            [low, at - _LEAD_IN, at, at + _WINDOW, high]
        )
        window = steps[start:stop]
        weight = Weight(
            gates=float((pairs[last] - pairs[first]) / (pairs[stop] - pairs[start])),
            layers=(layers[last] - layers[first]) / _layers(window)[-1],
        )
        skip, count = Step(Weight(0.0, 0.0), ()), Step(weight, ())
        # The qubits of the gates that are left out still take room on the device.
        used = sorted({qubit for step in steps[first:last] for qubit in step.qubits})
        idle = [Step(IGate(), (qubit,)) for qubit in used]
        kept += [skip, *idle, *steps[lead:start], skip, count, *window, count]
    return [*kept, *steps[pairs.searchsorted(edges[-1]) :]]


def _pairs(step: Step) -> int:
    """About the two-qubit gates of a step. Only ratios of these are used."""
    return _PAIRS_IN_TOFFOLI if len(step.qubits) > 2 else int(len(step.qubits) == 2)


def _layers(steps: Sequence[Step]) -> list[int]:
    """Return the two-qubit depth, without routing, before each step and after the last."""
    reached: dict[int, int] = defaultdict(int)
    depths = [depth := 0]
    for step in steps:
        if step.qubits[1:]:
            end = max([reached[qubit] for qubit in step.qubits]) + _pairs(step)
            for qubit in step.qubits:
                reached[qubit] = end
            depth = max(depth, end)
        depths.append(depth)
    return depths
