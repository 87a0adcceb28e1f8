"""What a router is asked, what it answers, and how the answer becomes gates."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .crossings import Crossings
from .operations import Block, Op, cx, move, swap, undone

# Marks a place where the routed circuit is cut, and its layout is recorded.
CUT = Op((), opaque="cut")


class NoRoomError(Exception):
    """The search left no untouched site for a qubit that holds data."""


@dataclass(frozen=True)
class Problem:
    """Blocks to route.

    Attributes:
        blocks: The blocks, in order.
        inputs: The qubits that hold data at the start. Any other is zero until it is first used.
        outputs: The qubits that hold data at the end. Any other is zero after it is last used.
        layout: Where some or all qubits start.
        is_sample: Whether the blocks stand for far more, and are to be routed as those would be.
    """

    blocks: Sequence[Block]
    inputs: frozenset[int]
    outputs: frozenset[int]
    layout: Mapping[int, int] = field(default_factory=dict)
    is_sample: bool = False

    @property
    def qubits(self) -> list[int]:
        """All qubits that need a site at some time."""
        return sorted(self.inputs.union(self.outputs, *(block.qubits for block in self.blocks)))

    def reversed(self) -> Problem:
        """Return the problem of the inverse circuit."""
        blocks = [Block(b.qubits, undone(b.ops), b.count) for b in reversed(self.blocks)]
        return Problem(blocks, self.outputs, self.inputs, is_sample=self.is_sample)


class Kind(enum.IntEnum):
    """What a router does."""

    NOTHING = 0
    PLACE = 1  # Put the qubit ``first`` on the site ``second``.
    SWAP = 2  # Swap two sites.
    MOVE = 3  # Move what is on the site ``first`` to the clean site ``second``.
    BRIDGE = 4  # Apply the next block through the site ``first``, which is clean if ``second``.
    APPLY = 5  # Apply the block numbered ``first``.


class Action(NamedTuple):
    """One thing that a router does."""

    kind: int
    first: int
    second: int = 0


@dataclass(frozen=True)
class Routed:
    """Operations on sites, in parts between cuts, and the layout before and after each part."""

    parts: list[list[Op]]
    layouts: list[dict[int, int]]

    def reversed(self) -> Routed:
        """Return the routing of the inverse circuit."""
        return Routed([undone(part) for part in reversed(self.parts)], self.layouts[::-1])

    def moved(self, sites: Sequence[int]) -> Routed:
        """Return the routing with ``sites[k]`` in place of each site k."""
        layouts = [{qubit: sites[k] for qubit, k in layout.items()} for layout in self.layouts]
        return Routed([[op.moved(sites) for op in part] for part in self.parts], layouts)


def replay(problem: Problem, actions: Sequence[Action]) -> Routed:
    """Carry out a router's actions. Data that is placed late has been on its site all along."""
    site = {q: p for q, p in problem.layout.items() if q in problem.inputs}
    site |= {
        a.first: a.second for a in actions if a.kind == Kind.PLACE and a.first in problem.inputs
    }
    last_use = {qubit: at for at, block in enumerate(problem.blocks) for qubit in block.qubits}
    parts: list[list[Op]] = [[]]
    layouts = [dict(site)]
    waiting: dict[int, list[Op]] = {}
    bridge, crossings = None, Crossings()
    for kind, first, second in actions:
        if kind == Kind.PLACE and first not in problem.inputs:
            site[first] = second
            parts[-1] += [op.moved(site) for op in waiting.pop(first, [])]
        elif kind in (Kind.SWAP, Kind.MOVE):
            holder = {place: qubit for qubit, place in site.items()}
            crossings.swap((first, second), (holder.get(first), holder.get(second)), len(parts[-1]))
            parts[-1] += (swap if kind == Kind.SWAP else move)(first, second)
            other = {first: second, second: first}
            site = {qubit: other.get(place, place) for qubit, place in site.items()}
        elif kind == Kind.BRIDGE:
            bridge = first, bool(second)
        elif kind == Kind.APPLY:
            block = problem.blocks[first]
            if block.ops[0].opaque is CUT.opaque:
                crossings.shorten(parts[-1])
                crossings = Crossings()
                parts.append([])
                layouts.append(dict(site))
            elif any(qubit not in site for qubit in block.qubits):
                waiting.setdefault(block.qubits[0], []).extend(block.ops)
            else:
                crossings.apply(block, [site[q] for q in block.qubits], bridge and bridge[0])
                parts[-1] += _bridged([op.moved(site) for op in block.ops], block, site, bridge)
                bridge = None
                for qubit in block.qubits:
                    if last_use[qubit] == first and qubit not in problem.outputs:
                        del site[qubit]
    crossings.shorten(parts[-1])
    return Routed(parts, [*layouts, dict(site)])


def _bridged(
    ops: list[Op], block: Block, site: Mapping[int, int], bridge: tuple[int, bool] | None
) -> list[Op]:
    """Replace a block's one CZ gate by gates through the site between its qubits."""
    if bridge is None:
        return ops
    (middle, is_clean), (first, second) = bridge, (site[qubit] for qubit in block.qubits)
    through = [*cx(first, middle), Op((middle, second)), *cx(first, middle)]
    through += [] if is_clean else [Op((middle, second))]
    return [new for op in ops for new in (through if op.is_cz else [op])]
