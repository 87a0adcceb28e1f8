"""What the gates on a hierarchy of grids share.

A level s is held in unary, as ones on the lowest s *level qubits*. A node of that level sits in
each axis's register at its position on the finest grid, so its lowest s bits are zero. Within a
cell, a *mode qubit* for each axis tells the constant part of a function from the linear one.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit.library import CCXGate, CXGate, CZGate, RYGate, XGate

from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.loading.rotations import table_steps
from qiskit_qlsp.gates.lowering import Lowering
from qiskit_qlsp.gates.steps import Step, controlled_x, flip, inverted
from qiskit_qlsp.gates.structured import StructuredGate
from qiskit_qlsp.operators.hierarchy import Hierarchy, node_bits
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array

_LAYERS_PER_BIT = 25


class Wires:
    """Hands out consecutive qubits, and counts them."""

    def __init__(self) -> None:
        self.count = 0

    def take(self, count: int) -> list[int]:
        """Return the next qubits."""
        self.count += count
        return list(range(self.count - count, self.count))

    def nodes(self, hierarchy: Hierarchy) -> list[list[int]]:
        """Return a register for each axis, the last lowest."""
        return [self.take(node_bits(axis)) for axis in hierarchy.axes[::-1]][::-1]


class ScratchSharingGate(BlockEncodingGate):
    """An encoding whose scratch is zero between any two steps, so that each may use all of it."""

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        with out.pool(out.clean.union(qubits[self.scratch.start :])):
            super()._lower(out, qubits)


class ToCellGate(StructuredGate):
    """``|j⟩|e⟩|s⟩ → |j - e 2ˢ⟩|e⟩|s⟩``: from a node of level s to the cell whose end e it is.

    The borrow passes the lowest s bits, which are zero, and leaves them so.

    Qubits: ``j``, lowest first; ``e``; ``depth`` level qubits.
    """

    def __init__(self, bits: int, depth: int) -> None:
        super().__init__("to_cell", bits + 1 + depth, "cell")
        self.bits = bits

    @cached_property
    def cost(self) -> float:
        """A ladder of borrows, up and down."""
        return float(_LAYERS_PER_BIT * self.bits)

    @property
    def clean_qubits_wanted(self) -> int:
        """One for each borrow."""
        return self.bits - 1

    def _build(self) -> Iterable[Step]:
        levels = range(self.bits + 1, self.num_qubits)
        for bit in reversed(range(self.bits)):
            controls = (self.bits, *range(bit), *levels[bit : bit + 1])
            yield Step(controlled_x(len(controls), 1), (*controls, bit))

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        if len(out.clean) < self.clean_qubits_wanted:
            super()._lower(out, qubits)
            return
        borrows, levels = [qubits[self.bits], *out.take(self.bits - 1)], qubits[self.bits + 1 :]
        for bit in range(self.bits - 1):
            out.conjoin((borrows[bit], True), (qubits[bit], False), borrows[bit + 1])
        for bit in reversed(range(self.bits)):
            if bit < self.bits - 1:
                out.conjoin((borrows[bit], True), (qubits[bit], False), borrows[bit + 1])
            if bit < len(levels):
                with out.positive([(levels[bit], False)]):
                    out.emit(CCXGate(), borrows[bit], levels[bit], qubits[bit])
            else:
                out.cx(borrows[bit], qubits[bit])


class OffLevelGate(StructuredGate):
    """Flips a flag unless the lowest s bits of every axis are zero.

    Qubits: ``depth`` bits of each axis; the level qubits; the flag; ``depth`` scratch qubits.
    """

    def __init__(self, dimension: int, depth: int) -> None:
        super().__init__("off_level", (dimension + 2) * depth + 1, "level?")
        self.depth, self.scratch = depth, range(self.num_qubits - depth, self.num_qubits)

    def _build(self) -> Iterable[Step]:
        flag, marking = self.scratch.start - 1, []
        for bit, mark in enumerate(self.scratch):
            *axes, level = range(bit, flag, self.depth)
            marking += [Step(CXGate(), (level, mark))]
            marking += [Step(controlled_x(len(axes) + 1, 1), (level, *axes, mark))]
        return [*marking, *unless_zero(self.scratch, flag), *inverted(marking)]

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        flag = self.scratch.start - 1
        if len(out.clean) < flag // self.depth - 2:
            super()._lower(out, qubits)
            return
        start = out.mark()
        for bit, mark in enumerate(qubits[flag + 1 :]):
            *axes, level = qubits[bit : flag : self.depth]
            with out.pool():
                first = out.mark()
                ((zero, value),) = out.conjoin_all([(axis, False) for axis in axes])
                joined = out.since(first)
                out.conjoin((level, True), (zero, not value), mark)
                out.undo(joined)
        marking = out.since(start)
        out.extend(unless_zero(self.scratch, flag), qubits)
        out.undo(marking)


def unless_zero(qubits: Sequence[int], flag: int) -> list[Step]:
    """Flip a flag unless all the qubits are zero."""
    return [Step(XGate(), (flag,)), Step(controlled_x(len(qubits), 0), (*qubits, flag))]


def unknowns_only(axis: Axis, register: Sequence[int], flag: int) -> list[Step]:
    """Flip a flag on the positions that are Dirichlet nodes, or lie past the end."""
    if axis.periodic:
        return []
    top = 1 << qubits_for(axis.cells)
    # The flips add modulo two. Between two fixed ends the register has no top bit.
    last_or_beyond, first_or_last, last = Cube(top, top), Cube(top - 1, 0), Cube(2 * top - 1, top)
    cubes = {
        ("fixed", "fixed"): [first_or_last],
        ("flux", "fixed"): [last_or_beyond],
        ("fixed", "flux"): [last_or_beyond, first_or_last],
        ("flux", "flux"): [last_or_beyond, last],
    }
    kinds = axis.ends[0].kind, axis.ends[1].kind
    return [flip(cube, register, flag) for cube in cubes[kinds]]


def to_cells(
    hierarchy: Hierarchy,
    nodes: Sequence[Sequence[int]],
    levels: Sequence[int],
    ends: Sequence[int],
    flags: Sequence[int],
    scratch: Sequence[int],
) -> Iterator[Step]:
    """Spread each unknown of a level evenly over the cells around it.

    Args:
        hierarchy: The levels.
        nodes: The register of each axis, which comes to hold the cell.
        levels: The level qubits.
        ends: A qubit for each axis, which comes to say at which end of the cell the unknown lies.
        flags: One for each axis and one more. They mark states that are no unknown of their level.
        scratch: Clean qubits, one for each level qubit.
    """
    if depth := len(levels):
        low = itertools.chain(*(register[:depth] for register in nodes))
        yield Step(OffLevelGate(len(nodes), depth), (*low, *levels, flags[-1], *scratch[:depth]))
    for axis, register, end, flag in zip(hierarchy.axes, nodes, ends, flags, strict=False):
        yield from unknowns_only(axis, register, flag)
        yield Step(RYGate(math.pi / 2), (end,))
        yield Step(ToCellGate(len(register), depth), (*register, end, *levels))


def halving(level: int, mode: int, bit: int, cosine: float) -> Iterator[Step]:
    """Where ``level`` is set, split a cell in two. ``bit`` starts at zero, and numbers the halves.

    A constant stays constant. A linear function keeps the share ``cosine`` of its norm as the
    halves' slopes, and the rest becomes the difference of their means.
    """
    angle = math.acos(cosine) / 2
    yield Step(CXGate(), (bit, mode))
    for sign, control in ((1, mode), (-1, level), (1, mode), (-1, level)):
        yield from (Step(RYGate(sign * angle), (bit,)), Step(CZGate(), (control, bit)))
    yield Step(CXGate(), (bit, mode))
    # A controlled Hadamard gate.
    yield Step(RYGate(-math.pi / 4), (bit,))
    yield from (Step(CZGate(), (level, bit)), Step(RYGate(math.pi / 4), (bit,)))


def level_loading(amplitudes: Array, levels: Sequence[int]) -> list[Step]:
    """Take zero to ``Σ amplitudes[s] |s⟩``, normalised, by a chain of rotations."""
    tails = np.sqrt(np.cumsum(amplitudes[::-1] ** 2))[::-1]
    steps = []
    for place, angle in enumerate(2 * np.arctan2(tails[1:], amplitudes[:-1])):
        table = np.array([0, angle] if place else [angle])
        steps += table_steps(table, levels[place - 1 : place], levels[place], from_zero=True)
    return steps


def level_rotation(
    angles: Array, levels: Sequence[int], target: int, control: int | None = None
) -> list[Step]:
    """Turn ``target`` about Y by ``angles[s]``; with a ``control``, only where that is set."""
    more = [] if control is None else [control]
    steps = table_steps(np.array([0.0] * len(more) + [angles[0]]), more, target)
    for level, change in zip(levels, np.diff(angles), strict=True):
        table = np.array([0.0] * (1 + 2 * len(more)) + [change])
        steps += table_steps(table, [level, *more], target)
    return steps
