"""How a gate says "this part, so many times", without unrolling it or computing its phases.

Among its steps, a ``StructuredGate`` may list two operations that are no gates: ``Repeat`` and
``Varying``. The definition holds both unrolled. Routing, counting and the sizing of a simulation
read them without unrolling, so their work does not grow with the repetitions. Parts may hold gates
that repeat parts of their own, to any depth, inverted or under control.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit.circuit import Operation

from .control.actions import Angle
from .steps import Step, inverted, placed

TYPICAL_ANGLE = 1.0
"""Stands in for a varying angle where gates are only counted. It is no multiple of π / 4."""


@dataclass(frozen=True)
class Varying:
    """A gate whose angle is computed only when a circuit is written out.

    Attributes:
        gate: Makes the gate from an angle, which may be a ``Parameter``.
        angles: Computes a list of angles. It is called often, so it should cache the list. They
            may hold a user's parameters.
        indices: For each repetition of the enclosing ``Repeat``, the index of its angle in that
            list. A single index serves all repetitions.
    """

    gate: Callable[[Angle], Operation]
    angles: Callable[[], Sequence[Angle]]
    indices: range

    def angle(self, use: int) -> Angle:
        """Return the angle of a use, counted from zero."""
        return self.angles()[self.indices[use % len(self.indices)]]

    def sliced(self, uses: slice) -> Varying:
        """Return the gate with only some of its uses, or with them in another order."""
        return replace(self, indices=self.indices[uses])

    def inverse(self) -> Varying:
        """Return the inverse gates, last first."""
        return replace(self, gate=lambda angle: self.gate(angle).inverse()).sliced(np.s_[::-1])


@dataclass(frozen=True)
class Repeat:
    """A part U that is applied many times, plainly or in turn with its inverse.

    ::

        plain:           ─U──U──U──U──U─ ...
        between=(A, B):  ─U──A──U†──B──U──A──U†─ ...

    The second is the pattern of the QSVT and of amplitude amplification. Prefer it where it fits:
    U† retraces the routing of U, and under control only A and B need the control.

    Attributes:
        part: U. If U alternates with U†, the angles of U must be the same in every use.
        times: How often U or U† is applied.
        between: The steps A after each U, and B after each U†. Neither follows the last use.
        scratch: The qubits that are zero before and after each part.
    """

    part: Sequence[Step]
    times: int
    between: Sequence[Sequence[Step]] = ()
    scratch: Collection[int] = ()

    def parts(self) -> list[tuple[Sequence[Step], int]]:
        """Return each part that is used, and how often; U† counts as U."""
        counts = self.times, self.times // 2, (self.times - 1) // 2
        pairs = zip((self.part, *self.between), counts, strict=False)
        return [(steps, count) for steps, count in pairs if count > 0]

    def unrolled(self, convert: Callable[[Sequence[Step]], list[Step]]) -> Iterator[list[Step]]:
        """Yield ``convert(part)`` in circuit order. A part with fixed angles is converted once."""
        cycle, length = [self.part], self.times
        if self.between:
            cycle = [self.part, self.between[0], inverted(self.part), self.between[1]]
            length = max(2 * self.times - 1, 0)
        streams = itertools.cycle([_uses(steps, convert) for steps in cycle])
        return map(next, itertools.islice(streams, length))

    def on(self, qubits: Sequence[int]) -> Repeat:
        """Move the parts onto other qubits."""
        between = [placed(steps, qubits) for steps in self.between]
        scratch = [qubits[index] for index in self.scratch]
        return Repeat(placed(self.part, qubits), self.times, between, scratch)

    def inverse(self) -> Repeat:
        """Return the repetition that undoes this one."""
        between = [inverted(steps) for steps in self.between]
        if between and self.times % 2 == 0:  # It ends with U†, so its inverse starts with U too.
            return replace(self, between=between)
        return replace(self, part=inverted(self.part), between=between[::-1])

    def split_last(self) -> tuple[Repeat, list[Step]]:
        """Split an odd alternation into an even one and the rest, which is B and then U."""
        after_part, after_inverse = self.between
        even = [after_part, _sliced(after_inverse, np.s_[:-1])]
        rest = _sliced(after_inverse, np.s_[-1:]) if self.times > 1 else []
        return replace(self, times=self.times - 1, between=even), [*rest, *self.part]


def unrolled(steps: Iterable[Step]) -> list[Step]:
    """Write out the repeats among steps, and compute the angles of varying gates."""
    written: list[Step] = []
    for step in steps:
        if isinstance(operation := step.operation, Repeat):
            written += itertools.chain.from_iterable(operation.on(step.qubits).unrolled(unrolled))
        else:
            written.append(with_angle(step))
    return written


def counted(steps: Iterable[Step]) -> Iterator[tuple[Step, int]]:
    """Yield the gates among steps with their numbers of uses, varying ones at a typical angle."""
    for step in steps:
        if isinstance(operation := step.operation, Repeat):
            for part, times in operation.on(step.qubits).parts():
                yield from ((inner, times * count) for inner, count in counted(part))
        elif isinstance(operation, Varying):
            yield step._replace(operation=operation.gate(TYPICAL_ANGLE)), 1
        else:
            yield step, 1


def with_angle(step: Step, use: int = 0) -> Step:
    """Return the step with an ordinary gate in place of a varying one."""
    if not isinstance(step.operation, Varying):
        return step
    return step._replace(operation=step.operation.gate(step.operation.angle(use)))


def _uses(
    steps: Sequence[Step], convert: Callable[[Sequence[Step]], list[Step]]
) -> Iterator[list[Step]]:
    if any(isinstance(step.operation, Varying) for step in steps):
        for use in itertools.count():
            yield convert([with_angle(step, use) for step in steps])
    yield from itertools.repeat(convert(steps))


def _sliced(steps: Sequence[Step], uses: slice) -> list[Step]:
    """Keep some uses of each varying gate; one with a single angle keeps it."""
    return [
        step._replace(operation=gate.sliced(uses))
        if isinstance(gate := step.operation, Varying) and gate.indices[1:]
        else step
        for step in steps
    ]
