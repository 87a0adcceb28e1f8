"""The pass that finds chains of MCX gates and replaces those that have a cheaper form."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from itertools import groupby
from operator import index, or_
from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import CouplingMap, Target, TransformationPass
from qiskit.transpiler.basepasses import MetaPass
from qiskit.transpiler.passes.utils.control_flow import map_blocks

from qiskit_qlsp.bits import Cube
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.transpiler.passes._blocks import cost_of, with_blocks_shared
from qiskit_qlsp.transpiler.passes._chains import (
    Entry,
    Item,
    Shared,
    cancel_inverses,
    collect,
    read,
    write,
)
from qiskit_qlsp.transpiler.passes._cost import CostModel, Flip, Flips, conjugate, outer_part
from qiskit_qlsp.transpiler.passes._cubes import Cubes, scatter, shared, support, without
from qiskit_qlsp.transpiler.passes._opening import OpenGates
from qiskit_qlsp.transpiler.passes._planner import FreeStates, Planner, apply

FreeStatesLike = tuple[Sequence[int], Iterable[int]]
_Distances = tuple[tuple[int, ...], ...]
_Keys = dict[int, Hashable]
_FindRuns = Callable[..., Iterator[tuple[list[list[int]], Flips | None]]]
_FindChains = Callable[[_Keys], list[list[Item | Flip]]]
_ROTATIONS = {"p", "r", "rx", "ry", "rz", "u", "u1", "u2", "u3"}
# The search for permutations is slow, and does not beat a block this large at this cost for a gate.
_LARGE_BLOCK, _CHEAP_TERM = 24, 12


class _CheckFreeStates(MetaPass):
    """Qiskit hashes a pass's arguments, and a pair of a list and a set has no hash."""

    def __call__(cls, *args: Any, free_states: FreeStatesLike | None = None, **options: Any) -> Any:
        return super().__call__(*args, free_states=_checked(free_states), **options)


class RewriteMCX(TransformationPass, metaclass=_CheckFreeStates):
    """Merges, factors and permutes chains of MCX gates; subclasses leave one of these out.

    The options are described on ``MergeMCX``.
    """

    _factor = True
    _permute = True

    def __init__(
        self,
        *,
        free_states: FreeStatesLike | None = None,
        target: Target | None = None,
        coupling_map: CouplingMap | None = None,
        qubits_initially_zero: bool = False,
    ) -> None:
        super().__init__()
        if not isinstance(target, Target | None):
            raise QLSPError(
                f"target is a {type(target).__name__}, not a Target. Pass backend.target."
            )
        if not isinstance(coupling_map, CouplingMap | None):
            raise QLSPError(
                f"coupling_map is a {type(coupling_map).__name__}. Pass CouplingMap(edges)."
            )
        qubits, states = free_states or ((), ())
        self._free = FreeStates(
            sum(1 << qubit for qubit in qubits), frozenset(scatter(s, qubits) for s in states)
        )
        self._target = target
        self._coupling_map = coupling_map
        self._initially_zero = qubits_initially_zero
        self._native = target is not None and "mcx" in target.operation_names

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Rewrite the chains of ``dag`` and of its control-flow bodies."""
        if self._free.mask >> dag.num_qubits():
            raise QLSPError(
                f"free_states names qubit {self._free.mask.bit_length() - 1}, but the circuit has "
                f"{dag.num_qubits()} qubits. Count them from zero within this circuit."
            )
        dag = OpenGates(keep_closed=lambda _: True).run(dag)
        return self._rewrite(dag, self._free, self._distances(dag), self._initially_zero)

    def _distances(self, dag: DAGCircuit) -> _Distances | None:
        coupling_map, width = self._coupling_map, dag.num_qubits()
        laid_out = self.property_set["layout"] is not None
        if coupling_map is None and laid_out and self._target and self._target.num_qubits == width:
            coupling_map = self._target.build_coupling_map()
        if coupling_map is None:
            return None
        if coupling_map.size() < width:
            raise QLSPError(
                f"coupling_map has {coupling_map.size()} qubits and the circuit {width}. "
                "Pass a map that holds the circuit."
            )
        distances = np.minimum(coupling_map.distance_matrix[:width, :width], coupling_map.size())
        return tuple(map(tuple, distances.astype(int).tolist()))

    def _rewrite(
        self, dag: DAGCircuit, free: FreeStates, distances: _Distances | None, zero: bool
    ) -> DAGCircuit:
        for node in dag.control_flow_op_nodes():
            wires = [dag.find_bit(qubit).index for qubit in node.qargs]
            inner = CostModel(0, distances=distances).on(wires).distances
            rewrite = partial(self._rewrite, free=FreeStates(), distances=inner, zero=False)
            dag.substitute_node(node, map_blocks(rewrite, node.op))
        items, frame = read(dag)
        span, free = _free_span(items, free)

        @cache
        def improve(
            core: Cubes, tails: Flips, before: Flips, loose: bool, used: int, ended: int
        ) -> Flips | None:
            wires = reduce(or_, (tail.mask | 1 << tail.target for tail in tails), support(core))
            clean = (used | wires).bit_count() < dag.num_qubits()
            model = CostModel(dag.num_qubits(), clean, self._native, distances)
            planner = Planner(
                model,
                factor=self._factor,
                permute=self._permute and not self._native,
                free=free if loose else FreeStates(),
                borrowable=(used | wires) & ~ended & ~free.mask,
            )
            flips = planner.plan(core, tails)
            within = planner.plan_within(before, core, tails)
            if within is not None and model.total(within) < model.total(flips):
                # The permutation is paid for: it cancels against the undoing just before.
                return conjugate(before, within)
            return flips if model.total(flips) < model.total(apply(core, tails)) else None

        used = 0 if zero else (1 << dag.num_qubits()) - 1
        keys: _Keys = {
            number: (item.flip.target, number < span.start, number in span)
            for number, item in enumerate(items)
            if item.flip
        }
        model = CostModel(dag.num_qubits(), native=self._native, distances=distances)
        runs = partial(_runs, items, span=span, register=free.mask, used=used, improve=improve)

        def chains(keys: _Keys) -> list[list[Item | Flip]]:
            found = (
                _rewritten(items, grouping, runs) for grouping in _groupings(items, keys, runs)
            )
            return [sequence for sequence in found if sequence is not None]

        best = self._chosen(items, keys, chains, model, zero)
        return dag if best is None else write(dag, best, frame)

    def _chosen(
        self, items: list[Item], keys: _Keys, chains: _FindChains, model: CostModel, zero: bool
    ) -> Sequence[Entry] | None:
        """The cheapest rewriting, or None if there is none."""
        return min(chains(keys), key=partial(_total, model=model), default=None)


class ShareLogic(RewriteMCX):
    """Also lets MCX and MCZ gates share their ANDs, whatever their targets.

    With ``qubits_initially_zero``, qubits that nothing has used yet serve as clean ancillas.

    Args:
        spare: If not zero, blocks stay closed, to be lowered with so many clean qubits beside the
            circuit's own.
    """

    def __init__(
        self,
        *,
        free_states: None = None,
        target: Target | None = None,
        qubits_initially_zero: bool = False,
        spare: int = 0,
    ) -> None:
        super().__init__(target=target, qubits_initially_zero=qubits_initially_zero)
        self._spare = spare
        names = set(target.operation_names if target is not None else ())
        self._rotations = not names or not names.isdisjoint(_ROTATIONS)

    def _chosen(
        self, items: list[Item], keys: _Keys, chains: _FindChains, model: CostModel, zero: bool
    ) -> Sequence[Entry] | None:
        if self._native:
            return super()._chosen(items, keys, chains, model, zero)
        clean = zero * ((1 << model.width) - 1)
        used = reduce(or_, (item.reads | item.writes for item in items), 0)
        has_clean = bool(self._spare or clean & ~used)
        model = replace(
            model, width=model.width + self._spare, clean=has_clean, rotations=self._rotations
        )
        share = partial(with_blocks_shared, model=model, clean=clean, spare=self._spare)
        shared = share(items)
        blocks = [entry for entry in shared if isinstance(entry, Shared)]
        settled = {
            id(item)
            for block in blocks
            if len(block.replaced) > _LARGE_BLOCK and block.cost < _CHEAP_TERM * len(block.replaced)
            for item in block.replaced
        }
        searched = {number: key for number, key in keys.items() if id(items[number]) not in settled}
        options = [*map(share, chains(searched)), *[shared] * bool(blocks)]
        return min(options, key=partial(_total, model=model), default=None)


def _total(sequence: Iterable[Entry], model: CostModel) -> float:
    return sum(cost_of(entry, model) for entry in sequence)


def _groupings(items: Sequence[Item], keys: _Keys, runs: _FindRuns) -> Iterator[_Keys]:
    """Ways to key the gates: by target alone, and with the cascades as written kept apart.

    Merging the stages of two cascades can cost each the permutation that its own stages shared.
    """
    yield keys
    adjacent = [list(group) for _, group in groupby(range(len(items)), lambda n: keys.get(n, n))]
    cascades = {
        number: group[0]
        for run, _ in runs(adjacent, improve=lambda *_: None)
        if len(run) > 1 and all(len(group) > 1 for group in run)
        for group in run
        for number in group
    }
    if cascades:
        yield keys | cascades


def _rewritten(items: Sequence[Item], keys: _Keys, runs: _FindRuns) -> list[Item | Flip] | None:
    """The circuit with its chains replaced, or None if none has a cheaper form."""
    groups = collect(items, keys)
    found = list(runs(groups))
    winners = {n: group[0] for run, new in found if new is not None for group in run for n in group}
    if not winners:
        return None
    if any(len(group) > 1 and group[0] not in winners for group in groups):
        # Gates whose move gained nothing go back to where they were.
        found = list(runs(collect(items, winners)))
    sequence: list[Item | Flip] = []
    for run, new in found:
        sequence += [items[number] for group in run for number in group] if new is None else new
    return cancel_inverses(sequence)


def _runs(
    items: Sequence[Item],
    groups: Iterable[list[int]],
    span: range,
    register: int,
    used: int,
    improve: Callable[[Cubes, Flips, Flips, bool, int, int], Flips | None],
) -> Iterator[tuple[list[list[int]], Flips | None]]:
    """Runs of groups, each with the gates that replace it, if any.

    Neighbouring groups that differ only in target and shared controls, like the stages of a
    controlled increment, form one run and so pay for one permutation between them.
    """

    def describe(group: list[int]) -> tuple[tuple[Cubes, bool], list[int], Flip | None]:
        flips = [flip for number in group if (flip := items[number].flip)]
        if not flips:
            return ((), False), group, None
        cubes, target = [Cube(flip.mask, flip.value) for flip in flips], flips[0].target
        loose = group[0] in span and bool(support(cubes) & register) and not register >> target & 1
        if len(cubes) == 1 and not loose:
            return ((), False), group, None
        common = shared(cubes, ignore=register * loose)
        return (tuple(sorted(without(cubes, common.mask))), loose), group, Flip(*common, target)

    # Borrowing a wire after its measurement or during its delay would change what those mean.
    ended = 0
    before: Flips = ()
    for (core, loose), described in groupby(map(describe, groups), key=lambda entry: entry[0]):
        entries = list(described)
        run, tails = [entry[1] for entry in entries], tuple(e[2] for e in entries if e[2])
        new = improve(core, tails, before, loose, used, ended) if tails else None
        before = outer_part(new or ())
        yield run, new
        for item in (items[number] for group in run for number in group):
            wires = item.reads | item.writes
            if item.flip or item.node.is_standard_gate() or isinstance(item.node.op, Gate):
                used, ended = used | wires, ended & ~wires
            elif not item.node.is_directive():
                ended |= wires


def _free_span(items: Sequence[Item], free: FreeStates) -> tuple[range, FreeStates]:
    """The items from the register's first use as a control to its last, and the states in frame."""
    readers = [
        number
        for number, item in enumerate(items if free.values else ())
        if item.flip and item.reads & free.mask and not item.writes & free.mask
    ]
    if not readers:
        return range(0), FreeStates()
    span = range(readers[0], readers[-1] + 1)
    frame = items[span.start].frame & free.mask
    for item in items[span.start : span.stop]:
        changes = item.writes & free.mask and not item.node.is_directive()
        if changes or item.frame & free.mask != frame:
            raise QLSPError(
                "free_states: the register changes between the gates that it controls, so its "
                "free states are not the same for all of them. Use open controls in place of X "
                "gates, or rewrite each stretch of the circuit on its own."
            )
    return span, FreeStates(free.mask, frozenset(value ^ frame for value in free.values))


def _checked(free_states: FreeStatesLike | None) -> FreeStatesLike | None:
    if free_states is None:
        return None
    try:
        qubits, states = ([index(number) for number in part] for part in free_states)
    except (TypeError, ValueError):
        raise QLSPError(
            "free_states is not a pair of integer collections. Pass (qubit indices, states), "
            "such as ([0, 1], {3})."
        ) from None
    if len(set(qubits)) < len(qubits) or any(qubit < 0 for qubit in qubits):
        raise QLSPError(f"free_states has qubits {qubits}. Pass distinct indices from zero up.")
    if bad := [state for state in states if not 0 <= state < 1 << len(qubits)]:
        raise QLSPError(
            f"free_states has the state {bad[0]}, which {len(qubits)} qubits cannot hold. "
            f"Pass states from 0 to {(1 << len(qubits)) - 1}."
        )
    return tuple(qubits), frozenset(states)
