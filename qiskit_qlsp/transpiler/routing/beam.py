"""A beam search that places and routes at once, for the least two-qubit depth.

A site is a physical qubit, and is clean while it holds no qubit of the circuit and so is zero. A
block is a run of gates on one pair of qubits, and its ``count`` is its number of CZ gates.

The search takes the blocks in order, and keeps a beam of partial routings. For each block it

1. places any qubit that is used for the first time, near those that it will soon meet;
2. brings the two qubits together one edge at a time, by a swap or a move (a swap with a clean
   site), unless a bridge applies a single CZ gate through the site between them;
3. applies the block, and frees the sites of ancillas that are done;
4. tries a swap on the same pair if that is nearly free, in case it is wanted later.

Every choice branches all states, and the most promising are kept. It knows three things that Sabre
does not: a swap beside a gate on the same pair costs one gate or none; a move onto a clean site
costs two; and a clean qubit can start on any free site. ``beam_states`` keeps those accounts.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.validation import Array

from .beam_states import BeamStates
from .problem import Action, Kind, NoRoomError, Problem

# The coming blocks that a score looks at, and their weights, rounded so that sums are exact.
_LOOKAHEAD = 16
_LOOKAHEAD_WEIGHTS = np.round(2**20 * 0.85 ** np.arange(_LOOKAHEAD)) / 2**20
# What a gate weighs against a layer.
_COUNT_WEIGHT = 0.4
# For taking a site that the given layout keeps for an ancilla.
_RESERVED_PENALTY = 1e3
_PLACES_TRIED = 6
_FARTHEST_PARTNER = 4


class _BlockOutline(NamedTuple):
    qubits: tuple[int, ...]
    alone: int
    with_swap: int
    is_opaque: bool


class _Outline(NamedTuple):
    """All that the search sees of a problem. It holds no angles, so many circuits share one."""

    qubits: tuple[int, ...]
    blocks: tuple[_BlockOutline, ...]
    inputs: frozenset[int]
    outputs: frozenset[int]
    layout: tuple[tuple[int, int], ...]


def beam_route(
    problem: Problem, distance: Array, edge_price: Array, width: int, *, speculative_swaps: bool
) -> tuple[Action, ...]:
    """Return the actions of the best routing found on a connected graph.

    The latest searches are remembered, since a circuit that is costed is often compiled next.

    Args:
        problem: What to route.
        distance: The distances between sites.
        edge_price: What a gate costs on each edge, about one, and more where it is noisy.
        width: How many states to keep.
        speculative_swaps: Whether to take step 4.
    """
    blocks = tuple(
        _BlockOutline(
            b.qubits, b.count, b.count and b.count_with_swap(), b.ops[0].opaque is not None
        )
        for b in problem.blocks
    )
    layout = tuple(problem.layout.items())
    outline = _Outline(tuple(problem.qubits), blocks, problem.inputs, problem.outputs, layout)
    graph = np.array([distance, edge_price], dtype=float)
    return _searched(outline, len(distance), graph.tobytes(), width, speculative_swaps)


@functools.lru_cache(maxsize=64)
def _searched(
    problem: _Outline, sites: int, graph: bytes, width: int, speculative_swaps: bool
) -> tuple[Action, ...]:
    distance, edge_price = np.frombuffer(graph).reshape(2, sites, sites)
    return tuple(_Search(problem, distance, edge_price, width).run(speculative_swaps))


class _Search:
    """One search. Within it, qubits are numbered from zero."""

    def __init__(self, problem: _Outline, distance: Array, edge_price: Array, width: int) -> None:
        self.problem, self.width, self.names = problem, width, problem.qubits
        self.layout = dict(problem.layout)
        self.number = {name: qubit for qubit, name in enumerate(self.names)}
        self.states = BeamStates(len(self.names), edge_price)
        self.reserved = [site for q, site in problem.layout if q not in problem.inputs]

        # The graph, with a last row and column for the site of unplaced qubits.
        self.distance = np.pad(distance, (0, 1), constant_values=1).astype(np.int16)
        degree = (distance == 1).sum(axis=1)
        self.degree = np.append(degree, 0)
        order = np.argsort(distance != 1, axis=1, kind="stable")[:, : degree.max()]
        self.neighbours = np.where(np.arange(degree.max()) < degree[:, None], order, len(distance))

        # The qubits of the two-qubit blocks still to come, one column a block.
        blocks = [block for block in problem.blocks if block.alone]
        pairs = [[self.number[name] for name in block.qubits] for block in blocks]
        self.coming = np.array(pairs, dtype=int).reshape(-1, 2).T
        # The longest chain of gates still ahead of each qubit, and a stack of its later values.
        self.critical_path = np.zeros(len(self.names) + 1, dtype=np.int32)
        self.later_paths = []
        for pair, block in zip(pairs[::-1], blocks[::-1], strict=True):
            self.later_paths.append(self.critical_path[pair])
            self.critical_path[pair] = self.later_paths[-1].max() + block.alone

        # Whole numbers, so that hashes are exact and ties fall the same way on every machine.
        size = 3 * len(self.names) + 2 + _LOOKAHEAD
        self._hash_weights = np.floor(2**30 * np.random.default_rng(0).random(size))

    def run(self, speculative_swaps: bool) -> list[Action]:
        problem, states = self.problem, self.states
        last_use = {name: at for at, block in enumerate(problem.blocks) for name in block.qubits}
        for name in problem.inputs & self.layout.keys():
            self._place(name)
        for at, block in enumerate(problem.blocks):
            qubits = [self.number[name] for name in block.qubits]
            ending = [name for name in block.qubits if last_use[name] == at]
            # One-qubit gates can wait until their qubit has a site, unless it would never get one.
            can_wait = not block.alone and not block.is_opaque
            for name in block.qubits:
                if not can_wait or (name in ending and name not in problem.inputs):
                    self._place(name)
            if block.alone:
                self._bring_together(qubits, may_bridge=block.alone == 1)

            states.branch()
            states.record(states.rows, Kind.APPLY, at)
            sites, adjacent = states.site[:, qubits], np.flatnonzero(~states.bridged)
            if block.alone:
                states.apply(adjacent, qubits, block.alone, block.with_swap)
                states.bridged[:] = False
                self.coming, self.critical_path[qubits] = self.coming[:, 1:], self.later_paths.pop()
            for name in set(ending) - problem.outputs:
                states.release(self.number[name])

            if speculative_swaps and block.alone and block.with_swap <= block.alone + 1:
                states.branch(np.concatenate([adjacent, states.rows]))
                states.swap(np.arange(len(adjacent)), *sites[adjacent].T)
                self._prune()
        for name in problem.outputs:
            self._place(name)
        totals = states.depth.max(axis=1) + _COUNT_WEIGHT / 2 * states.spent
        return states.actions(int(totals.argmin()))

    def _place(self, name: int) -> None:
        """Try a qubit that has no site yet on the free sites nearest to its partners."""
        states, qubit = self.states, self.number[name]
        is_placed = states.site[0] != states.nowhere
        if is_placed[qubit]:
            return
        affinity, placed = _affinity(qubit, self.coming, is_placed), np.flatnonzero(is_placed)
        cost = np.einsum("bqs,q->bs", self.distance[states.site[:, placed]], affinity[placed])
        # Data has been on its site from the start, so nothing may have passed through there.
        taken = (states.qubit_at != states.nobody) | (
            states.touched & (name in self.problem.inputs)
        )
        cost = cost + 1e-3 * ~states.touched + np.where(taken, np.inf, 0)
        cost[:, states.nowhere] = np.inf
        if (given := self.layout.get(name)) is not None:
            cost[np.ix_(~taken[:, given], np.arange(states.nowhere + 1) != given)] = np.inf
        else:
            cost[:, self.reserved] += _RESERVED_PENALTY
        tried = _PLACES_TRIED if len(placed) else states.nowhere
        options = np.argsort(cost, axis=1, kind="stable")[:, :tried]
        parents, column = np.nonzero(np.isfinite(np.take_along_axis(cost, options, axis=1)))
        if not len(parents):
            raise NoRoomError
        states.branch(parents)
        states.place(qubit, sites := options[parents, column])
        states.record(states.rows, Kind.PLACE, name, sites)
        self._prune()

    def _bring_together(self, qubits: list[int], *, may_bridge: bool) -> None:
        """Step either qubit towards the other in every way, until all states have them adjacent."""
        states = self.states
        while True:
            ends = states.site[:, qubits]
            gap = np.where(states.bridged, 1, self.distance[ends[:, 0], ends[:, 1]])
            if (gap == 1).all():
                return
            steps = self.neighbours[ends]  # By state, by which qubit moves, and by neighbour.
            closer = self.distance[steps, ends[:, ::-1, None]] < gap[:, None, None]
            closer &= (steps != states.nowhere) & (gap > 1)[:, None, None]
            parents, side, choice = np.nonzero(closer)
            origins, targets = ends[parents, side], steps[parents, side, choice]
            bridges = (side == 0) & (gap[parents] == 2) & may_bridge
            # The new states: those that swap, those that bridge, and those that were there already.
            states.branch(np.concatenate([parents, parents[bridges], np.flatnonzero(gap == 1)]))
            states.swap(np.arange(len(parents)), origins, targets)
            rows = len(parents) + np.arange(bridges.sum())
            states.bridge(rows, origins[bridges], targets[bridges], ends[parents[bridges], 1])
            self._prune()

    def _prune(self) -> None:
        """Keep the states with the least scores, and only one of those that are alike.

        A score is the least depth that the whole can still have, plus the gates so far and the
        distances that the coming blocks have to cover. States count as alike, but for a symmetry of
        the device, if their qubits have the same depths, numbers of neighbours and distances.
        """
        states, ahead = self.states, self.coming[:, :_LOOKAHEAD]
        # This is the hot spot, so it holds a row per qubit and takes from flat arrays.
        site, stride = states.site.T.astype(np.intp, order="C"), states.nowhere + 1
        depths = states.depth.take(site + stride * np.arange(site.shape[1]))
        gaps = self.distance.take(stride * site[ahead[0]] + site[ahead[1]])
        gaps[:1, states.bridged] = 1
        score = (depths + self.critical_path[:, None]).max(axis=0) + _COUNT_WEIGHT * states.spent
        order = np.argsort(score + _LOOKAHEAD_WEIGHTS[: len(gaps)] @ gaps, kind="stable")

        spacing = self.distance.take(stride * site[:-1] + site[1:])
        traits = np.concatenate([depths, self.degree.take(site), spacing, gaps], dtype=float)
        hashes = self._hash_weights[: len(traits)] @ traits
        distinct = np.sort(np.unique(hashes[order], return_index=True)[1])
        states.keep(order[distinct[: self.width]])


def _affinity(qubit: int, pairs: Array, is_placed: Array) -> Array:
    """Weight other qubits by how soon and how often they meet this one, or meet its partners."""
    pairs = pairs[:, : 16 * _LOOKAHEAD]
    meetings = np.zeros((len(is_placed),) * 2)
    np.add.at(meetings, tuple(pairs), 0.9 ** np.arange(pairs.shape[1]) + 0.02)
    meetings += meetings.T
    weights = meetings[qubit] + 0.1 * meetings[qubit] @ meetings
    for _ in range(_FARTHEST_PARTNER):  # Partners of partners, until one has a site to be near.
        if weights[is_placed].any() or not weights.any():
            break
        weights = (weights > 0) @ meetings + weights
    return np.asarray(weights + 1e-3)
