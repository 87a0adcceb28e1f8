"""A circuit as Clifford gates and phase gates, with its loops kept."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from qiskit.circuit import CircuitInstruction

from qiskit_qlsp.gates.repeats import Varying

EIGHTH = math.pi / 4
# An angle this near to a multiple of π/4 differs from it only by rounding.
_ROUNDING = 4e-15


class Op(NamedTuple):
    """One operation.

    ===================  ===========================================================================
    h, x, cz, swap       the Clifford gate
    cx                   adds the parity of all other qubits to the last
    p                    ``diag(1, exp(i angle))``
    phase                the global phase ``angle``
    u                    Qiskit's U gate, of ``angle`` and the two angles ``around`` it
    magnitude            a word for ``Ry(angle)``, up to phase gates; its inverse if ``factor < 0``
    twist                the phase gate that this word leaves behind it; its inverse likewise
    error                nothing, but the gates around it are off by ``angle``
    ===================  ===========================================================================

    Attributes:
        varying: If given, ``factor`` times its angle is added to the angle of a p or a phase.
        is_toffoli: Whether it is the one T gate by which a Toffoli gate is counted.
        is_in_and: Whether it is a T gate that computes an AND on a clean qubit, or undoes one.
    """

    name: str
    qubits: tuple[int, ...]
    angle: float = 0.0
    factor: float = 1.0
    varying: Varying | None = None
    is_toffoli: bool = False
    is_in_and: bool = False
    around: tuple[float, ...] = ()

    def angle_at(self, use: int) -> float:
        """Return the angle in one repetition of the enclosing loop."""
        return self.angle + self.factor * self.varying.angle(use) if self.varying else self.angle


@dataclass(frozen=True)
class Loop:
    """A ``Repeat`` whose parts are blocks."""

    part: Block
    times: int
    between: Sequence[Block]


@dataclass(frozen=True)
class Kept:
    """An instruction that is no gate. Each of its ``bodies`` runs up to ``passes`` times."""

    instruction: CircuitInstruction
    bodies: Sequence[Block] = ()
    passes: int = 1


Block: TypeAlias = list[Op | Loop | Kept]


def counted_ops(block: Block, outer: int = 1, repeats: int = 1) -> Iterator[tuple[Op, int, int]]:
    """Yield each operation with the runs of its enclosing loop, and its uses in one such run."""
    for item in block:
        if isinstance(item, Op):
            yield item, outer, repeats
        elif isinstance(item, Loop):
            counts = item.times, item.times // 2, (item.times - 1) // 2
            for part, count in zip((item.part, *item.between), counts, strict=False):
                yield from counted_ops(part, outer * repeats, count) if count else ()
        else:
            for body in item.bodies:
                yield from counted_ops(body, outer * repeats * item.passes)


def inverse_ops(ops: Sequence[Op]) -> list[Op]:
    """Return the operations that undo some with fixed angles."""

    def inverse(op: Op) -> Op:
        if op.name in ("p", "phase"):
            return op._replace(angle=-op.angle)
        return op._replace(factor=-op.factor)

    return [inverse(op) for op in reversed(ops)]


def eighths_of(angle: float) -> int | None:
    """Return an angle as a number of eighths of a turn, from 0 to 7; None if it is not whole."""
    eighths = round(angle / EIGHTH)
    return eighths % 8 if abs(angle - eighths * EIGHTH) <= _ROUNDING else None


def count_rotations(ops: Iterable[Op]) -> int:
    """Count the phase gates that are no powers of T."""
    return sum(op.name == "p" and eighths_of(op.angle) is None for op in ops)
