"""The gates that a rewrite is made of, and what they cost."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from qiskit_qlsp.bits import set_bits
from qiskit_qlsp.transpiler.passes._relative import RELATIVE_COST

_SWAP = 3


class Flip(NamedTuple):
    """X on wire ``target`` where the wires of ``mask`` hold ``value``.

    With ``phase`` 1 it may also multiply each basis state of its own wires by a phase; -1 marks
    the inverse of that gate. A product W of such gates is a permutation times a diagonal, so the
    phases cancel in W† M W whenever M changes none of W's wires.
    """

    mask: int
    value: int
    target: int
    phase: int = 0

    def inverse(self) -> "Flip":
        """The gate that undoes this one."""
        return self._replace(phase=-self.phase)


Flips = tuple[Flip, ...]


def conjugate(outer: Sequence[Flip], inner: Iterable[Flip]) -> Flips:
    """``outer``, then ``inner``, then the inverse of ``outer``."""
    return (*outer, *inner, *(flip.inverse() for flip in reversed(outer)))


def outer_part(flips: Flips) -> Flips:
    """The leading gates that the trailing gates undo."""
    count = 0
    while 2 * count + 2 < len(flips) and flips[count] == flips[-1 - count].inverse():
        count += 1
    return flips[:count]


@dataclass(frozen=True)
class CostModel:
    """Two-qubit gates after Qiskit's default synthesis.

    Attributes:
        width: Qubits in the circuit. Those that a gate leaves idle are its dirty ancillas.
        clean: Whether an idle qubit is known to be zero.
        native: Whether MCX is an instruction of the target, so that every gate counts once.
        distances: Couplers between each two wires, where their places on a device are known.
        rotations: Whether the target takes any angle, unlike one of Clifford and T gates.
    """

    width: int
    clean: bool = False
    native: bool = False
    distances: tuple[tuple[int, ...], ...] | None = None
    rotations: bool = True

    def mcx(self, controls: int) -> float:
        """The cost of an exact gate, routing apart."""
        if self.native:
            return 1 + controls / 64
        if controls < 3:
            return (0, 1, 6)[controls]
        idle = self.width - controls - 1
        if self.clean and idle:
            return 6 * controls - 6
        if controls == 3:
            return 14
        if 2 * idle >= controls - 2:
            return 8 * controls - 12
        if idle:
            return 12 * controls - 18
        return 36 if controls == 4 else 4 * controls * (controls - 1) + 2

    def undone(self, mask: int, value: int, target: int) -> Flip:
        """The cheapest form of a gate whose phases will cancel."""
        return Flip(mask, value, target, int(not self.native and mask.bit_count() in RELATIVE_COST))

    def flip(self, flip: Flip) -> float:
        """The cost of one gate, with the swaps that bring its wires together."""
        controls = flip.mask.bit_count()
        cost = RELATIVE_COST[controls] if flip.phase else self.mcx(controls)
        if self.distances is None:
            return cost
        # Prim's spanning tree: every coupler beyond one per control is a wire in the way.
        gaps = {wire: self.distances[flip.target][wire] for wire in set_bits(flip.mask)}
        while gaps:
            nearest = min(gaps, key=gaps.__getitem__)
            cost += _SWAP * (gaps.pop(nearest) - 1)
            gaps = {wire: min(gap, self.distances[nearest][wire]) for wire, gap in gaps.items()}
        return cost

    def total(self, flips: Iterable[Flip]) -> float:
        """The cost of a sequence of gates."""
        return sum(map(self.flip, flips))

    def depth(self, flips: Iterable[Flip]) -> float:
        """The cost of the longest path through a sequence of gates."""
        reached: dict[int, float] = {}
        for flip in flips:
            wires = [flip.target, *set_bits(flip.mask)]
            end = max(reached.get(wire, 0) for wire in wires) + self.flip(flip)
            reached.update(dict.fromkeys(wires, end))
        return max(reached.values(), default=0)

    def on(self, wires: Sequence[int]) -> "CostModel":
        """The same model with ``wires`` renumbered from zero."""
        if self.distances is None:
            return self
        rows = [self.distances[wire] for wire in wires]
        return replace(self, distances=tuple(tuple(row[wire] for wire in wires) for row in rows))
