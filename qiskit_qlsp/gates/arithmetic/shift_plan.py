"""Plans label-selected shifts as conditional bit flips and increments.

Each diagonal of a stencil is a shift of a register, and a label register says which one applies.
An adder per diagonal would repeat the dearest part of the circuit. Here all labels share one
incrementer per axis and distance, and only a few control bits depend on the label:

* A shift by ``2^k`` is an increment of the bits from ``k`` up.
* A decrement is an increment between two complements, since ``j − 1 = ¬(¬j + 1)``. A direction
  qubit controls the complements.
* On a non-periodic axis, an increment that overflows flips the direction qubit. So the second
  complement is the opposite of the first, and the register ends where it began. Once the direction
  is uncomputed, its qubit is an overflow flag, and post-selection on zero deletes the shift.
* A single entry ``|row⟩⟨column|`` is the reverse: bit flips take the column to the nearer end of
  the axis, a shift off that end overflows, and only the overflow is kept. More flips give the row.

One axis, where ``f`` marks a Boolean function of the label::

                column   set the                           unset the   end
                to end   direction     increment           direction   to row
    label     ────f─────────f──────────────f───────────────────f─────────f────
                  │         │         ┌────┴─────┐             │         │
    flag      ────┼─────────X─────■───┤ overflow ├───■─────────X─────────┼────
                  │               │   │          │   │                   │
    register  ═/══X═══════════════X═══╡    +1    ╞═══X═══════════════════X════
                                      └──────────┘

``SelectStepGate`` turns the plan into gates.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qiskit_qlsp.bits import qubits_for, set_bits

from .boolean_functions import BooleanFunction, completed, monomials

_LAYERS_PER_PRODUCT = 10.0


class Move(NamedTuple):
    """What one term does along one axis: a shift by ``offset``, or the one ``(row, column)``."""

    offset: int = 0
    entry: tuple[int, int] | None = None


# A term's move along each axis.
Moves = tuple[Move, ...]


class AxisRegister(NamedTuple):
    """The register of one coordinate.

    Attributes:
        bits: Its width.
        non_periodic: Whether a shift off either end is deleted. Otherwise it wraps around.
        padding_start: On a non-periodic axis, the first state of padding, if shifts by one into
            or out of the padding are to be deleted too; else zero.
    """

    bits: int
    non_periodic: bool
    padding_start: int = 0


class Flip(NamedTuple):
    """An X on ``target``, for the labels where the condition holds."""

    condition: BooleanFunction
    target: int


class Increment(NamedTuple):
    """Adds one where the condition holds; subtracts one if the ``direction`` qubit is set.

    With ``flags_overflow``, a shift off the end leaves the register and flips ``direction``.
    """

    condition: BooleanFunction
    register: tuple[int, ...]
    direction: int | None
    flags_overflow: bool


class ShiftPlan(NamedTuple):
    """Flips and increments, in circuit order, with conditions on the ``label`` qubits.

    Attributes:
        flags: The flag qubit of each axis that is non-periodic or has a shift downwards.
    """

    operations: list[Flip | Increment]
    label: tuple[int, ...]
    flags: dict[int, int]
    num_qubits: int

    @property
    def increments(self) -> list[Increment]:
        """The operations that need an incrementer."""
        return [item for item in self.operations if isinstance(item, Increment)]

    def label_products(self) -> list[int]:
        """Return the conditions' ANDs of label bits as masks, each after the AND it extends."""
        needed = set()
        for item in self.operations:
            for term in monomials(item.condition):
                while term.bit_count() > 1:
                    needed.add(term)
                    term &= term - 1
        return sorted(needed, key=lambda term: (term.bit_count(), term))

    def control_cost(self) -> float:
        """Guess the two-qubit layers that compute the conditions from the label."""
        cost = _LAYERS_PER_PRODUCT * len(self.label_products())
        for item in self.operations:
            # A flip adds its condition once. An increment computes and uncomputes it, if at all.
            passes = 1 if isinstance(item, Flip) else 2 * needs_ancilla(item.condition)
            cost += 2 * passes * len(monomials(item.condition) - {0})
        return cost

    def controlled(self) -> ShiftPlan:
        """Return the plan with a new last qubit as the top label bit; at zero nothing happens."""
        off = (False,) * 2 ** len(self.label)
        operations = [o._replace(condition=off + completed(o.condition)) for o in self.operations]
        label = (*self.label, self.num_qubits)
        return ShiftPlan(operations, label, self.flags, self.num_qubits + 1)


def plan_shifts(axes: Sequence[AxisRegister], moves: Sequence[Moves | None]) -> ShiftPlan:
    """Plan ``moves[label]`` on the axes that increments can serve. None marks an unused label.

    Qubits: the axes' registers with the last axis lowest, the label, the flags.
    """
    registers = axis_registers([axis.bits for axis in axes])
    label = range(registers[0].stop, registers[0].stop + qubits_for(len(moves)))
    operations: list[Flip | Increment] = []
    flags: dict[int, int] = {}
    for index in reversed(range(len(axes))):
        along = [None if term is None else term[index] for term in moves]
        if set(along) <= {None, Move()} or not suits_incrementer(moves, index):
            continue
        if axes[index].non_periodic or any(
            move and _steps_down(axes[index], move) for move in along
        ):
            flags[index] = label.stop + len(flags)
        operations += _axis_operations(axes[index], along, registers[index], flags.get(index))
    operations = [item for item in operations if any(item.condition)]
    return ShiftPlan(operations, tuple(label), flags, label.stop + len(flags))


def _axis_operations(
    axis: AxisRegister, moves: Sequence[Move | None], register: range, flag: int | None
) -> Iterable[Flip | Increment]:
    """Yield the operations of the module's drawing, from left to right.

    Each list has an entry for each label. None, for an unused label, passes through ``move and``
    into the conditions, where it means that either value will do.
    """
    sizes = [move and (1 if move.entry else abs(move.offset)) for move in moves]
    # The direction of a term that stands still is free, which saves logic.
    pairs = zip(moves, sizes, strict=True)
    down = completed(tuple(_steps_down(axis, m) if m and size else None for m, size in pairs))

    yield from _entry_flips(axis, moves, register, side=1)
    if flag is not None:
        yield Flip(down, flag)
    for size in sorted({size for size in sizes if size}):
        condition = tuple(None if other is None else other == size for other in sizes)
        yield Increment(condition, tuple(register[qubits_for(size) :]), flag, axis.non_periodic)
    if flag is not None:
        # For an entry the flag ends negated, so that post-selection keeps the overflow.
        is_entry = [bool(move and move.entry) for move in moves]
        yield Flip(tuple(a != b for a, b in zip(down, is_entry, strict=True)), flag)
    yield from _entry_flips(axis, moves, register, side=0)


def _entry_flips(
    axis: AxisRegister, moves: Sequence[Move | None], register: range, side: int
) -> Iterable[Flip]:
    """Exchange each entry's row (side 0) or column (side 1) with the end that it overflows."""
    masks = [0] * len(moves)
    for label, move in enumerate(moves):
        if move and move.entry:
            masks[label] = move.entry[side] ^ (0 if _steps_down(axis, move) else 2**axis.bits - 1)
    for bit in sorted({bit for mask in masks for bit in set_bits(mask)}):
        pairs = zip(moves, masks, strict=True)
        yield Flip(tuple(move and bool(mask >> bit & 1) for move, mask in pairs), register[bit])


def _steps_down(axis: AxisRegister, move: Move) -> bool:
    return move.entry[1] < 2**axis.bits / 2 if move.entry else move.offset < 0


def entry_sign(axis: AxisRegister, move: Move) -> int:
    """Return the sign that a move's amplitude picks up: an overflow downwards gives minus one."""
    return -1 if move.entry and _steps_down(axis, move) else 1


def suits_incrementer(moves: Sequence[Moves | None], axis: int) -> bool:
    """Whether every shift along an axis is zero or ± a power of two."""
    return all(abs(term[axis].offset).bit_count() <= 1 for term in moves if term)


def needs_ancilla(condition: BooleanFunction) -> bool:
    """Whether a condition needs its own qubit: it is not a single monomial or its negation."""
    return len(monomials(condition) - {0}) != 1


def axis_registers(widths: Sequence[int]) -> list[range]:
    """Return the qubits of each axis, with the last axis lowest."""
    return [range(sum(widths[axis + 1 :]), sum(widths[axis:])) for axis in range(len(widths))]
