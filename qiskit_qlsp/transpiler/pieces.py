"""A routed circuit as a tree: pieces of operations on a device's sites, inside loops."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from qiskit.circuit import Gate, Parameter, ParameterExpression

from qiskit_qlsp.gates.control.actions import Angle
from qiskit_qlsp.gates.repeats import TYPICAL_ANGLE, Varying
from qiskit_qlsp.gates.structured import bound_angle

from .routing.operations import Op, optimized, undone


class Piece(NamedTuple):
    """Routed operations.

    Attributes:
        ops: The operations. An angle that varies from use to use is a parameter.
        varying: Where each of those parameters gets its values.
        merges: Whether CZ gates can be saved once the angles are known.
    """

    ops: list[Op]
    varying: Mapping[Parameter, Varying]
    merges: bool = False

    @classmethod
    def of(cls, ops: list[Op], varying: Mapping[Parameter, Varying]) -> Piece:
        """Return a piece with those of the given parameters that it holds."""
        held = {parameter for op in ops for parameter in _parameters(op)}
        return cls(ops, {key: gate for key, gate in varying.items() if key in held})

    @property
    def period(self) -> int:
        """After how many uses the angles start again."""
        return max((len(gate.indices) for gate in self.varying.values()), default=1)

    def at(self, use: int | None = None) -> list[Op]:
        """Return the operations of a use; by default at a typical angle, computing no phase."""
        values = {
            parameter: TYPICAL_ANGLE if use is None else gate.angle(use)
            for parameter, gate in self.varying.items()
        }
        ops = [_bound(op, values) for op in self.ops] if values else self.ops
        return optimized(ops) if self.merges else ops

    def inverse(self) -> Piece:
        """Return the piece backwards, and its uses too."""
        varying = {key: gate.sliced(slice(None, None, -1)) for key, gate in self.varying.items()}
        return Piece(undone(self.ops), varying, self.merges)


class Loop(NamedTuple):
    """Parts that take turns until ``length`` of them have run. Each ends where the next starts."""

    parts: Sequence[Piece | Loop]
    length: int

    @classmethod
    def once(cls, *parts: Piece | Loop) -> Loop:
        """Return the parts one after another."""
        return cls(parts, len(parts))

    def counted(self) -> Iterator[tuple[Piece, int]]:
        """Yield each piece that is used, and how often."""
        for place, part in enumerate(self.parts[: self.length]):
            times = (self.length - place - 1) // len(self.parts) + 1
            inner = part.counted() if isinstance(part, Loop) else [(part, 1)]
            yield from ((piece, times * count) for piece, count in inner)

    def unrolled(self) -> Iterator[Piece]:
        """Yield the pieces as they run."""
        for part in itertools.islice(itertools.cycle(self.parts), self.length):
            yield from part.unrolled() if isinstance(part, Loop) else [part]

    def inverse(self) -> Loop:
        """Return the loop backwards, which starts with the part that ran last."""
        size = len(self.parts)
        parts = [self.parts[(self.length - 1 - place) % size].inverse() for place in range(size)]
        return Loop(parts, self.length)


def _parameters(op: Op) -> set[Parameter]:
    angles = op.opaque.params if isinstance(op.opaque, Gate) else ()
    return {
        p for angle in angles if isinstance(angle, ParameterExpression) for p in angle.parameters
    }


def _bound(op: Op, values: Mapping[Parameter, Angle]) -> Op:
    if op.opaque is None or _parameters(op).isdisjoint(values):
        return op
    gate = op.opaque.base_class(*(bound_angle(angle, values) for angle in op.opaque.params))
    return op._replace(opaque=gate) if gate.is_parameterized() else Op(op.qubits, gate.to_matrix())
