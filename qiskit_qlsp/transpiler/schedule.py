"""Lowers and routes a circuit, each repeated part once.

The lowered circuit is cut at its repeats. These come first, since they hold nearly all of the
depth, and each gets the layout that suits it best. The stretches around them are then routed to
meet those layouts::

    stretch ─▶ [ repeat ] ─▶ stretch ─▶ [ repeat ] ─▶ stretch

A repeated part is routed in the same way, so repeats nest. It must end in the layout that it
started from: an inverse retraces its part, and anything else ends with swaps.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from qiskit.circuit import Gate, Parameter, QuantumCircuit
from qiskit.circuit.library import RZGate

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.control.actions import Angle
from qiskit_qlsp.gates.lowering import in_place, resolve_swaps
from qiskit_qlsp.gates.repeats import Repeat, Varying
from qiskit_qlsp.gates.steps import Step, inverted, placed
from qiskit_qlsp.gates.structured import StructuredGate

from .devices import Device
from .junctions import joined_queries
from .parity_networks import with_parity_networks
from .passes._logic_gate import STYLES
from .pieces import Loop, Piece
from .preparation import merged_chains
from .routing.operations import Carried, Op, collect_blocks, optimized, to_ops
from .routing.placement import quietest_embedding, swaps_between
from .routing.problem import CUT, NoRoomError, Problem, Routed
from .routing.search import best_routing, is_line
from .sampling import SamplingLowering, Weight, is_folded, sampled, weighted
from .synthesis import LoopLowering, exact_steps

# Writing for a line is a second search, so it is tried only while searches are short.
_MAX_RESTYLED_OPS = 12_000
# A style that changes under this share of so many gates, as between long tables, is not routed too.
_ALIKE, _LONG_IF_ALIKE = 0.2, 2000
# Guessed layers below which a repeat gains less from its own layout than the swaps to it cost.
_WORTH_A_LAYOUT = 1000

# The qubits that hold data at some point: with their sites, if those are settled.
_Boundary: TypeAlias = dict[int, int] | frozenset[int]
# The same steps lowered in each style: as ladders, for a line, and any further ones for logic.
_Styles: TypeAlias = Sequence[list[Step]]


class Schedule(NamedTuple):
    """Routed operations, and the first and last site of each qubit that holds data.

    Attributes:
        phase: The part of the global phase that is not among the operations.
        occupied: Sites that the circuit's qubits fill, scratch included, if no other is zero.
    """

    body: Loop
    initial: dict[int, int]
    final: dict[int, int]
    phase: Angle = 0.0
    occupied: Collection[int] = ()


def schedule(
    circuit: QuantumCircuit,
    device: Device,
    seed: int,
    sites: Sequence[int] | None = None,
    *,
    borrows: bool = True,
    samples: bool = False,
) -> Schedule:
    """Lower and route a circuit without control flow, from the ``sites`` of its qubits if given.

    If it ``borrows``, the device's other qubits are taken to be zero. Otherwise they may be in any
    state, and those that move are numbered after the circuit's own. If it ``samples``, long
    stretches are abridged as ``sampling`` describes, and the result can only be counted.

    No phase is computed, except for short repeats that stand beside others and are unrolled.
    """
    device.require(width := circuit.num_qubits)
    has_spare = borrows and not device.is_connected_throughout
    merged = merged_chains(circuit, len(device.qubits) - width if has_spare else 0)
    steps = list(_steps(merged))
    found = _routed(steps, width, device, seed, sites, borrows=borrows, samples=samples)
    if not borrows and not device.is_connected_throughout:
        # The other sites hold data too. So route again, among the fewest, as qubits of the circuit.
        ops = (op for piece, _ in found.body.counted() for op in piece.ops)
        used = sites or sorted({site for op in ops if op.is_cz for site in op.qubits})
        part = device.spanning(used or device.qubits[:1].tolist(), width)
        sites = sites and [*sites, *(site for site in part.qubits.tolist() if site not in sites)]
        found = _routed(steps, len(part.qubits), part, seed, sites, borrows=False, samples=samples)
        found = found._replace(occupied=part.qubits.tolist())
    return found._replace(phase=merged.global_phase)


def _routed(
    steps: list[Step],
    width: int,
    device: Device,
    seed: int,
    sites: Sequence[int] | None,
    *,
    borrows: bool,
    samples: bool,
) -> Schedule:
    if device.is_connected_throughout:
        unrouted = _InPlace(width, device, seed, samples=samples)
        same = {qubit: qubit for qubit in range(width)}
        return unrouted.route(unrouted.lower([steps], ())[0], same, same)
    everything = frozenset(range(width))
    inputs = everything - _scratch_at_start(steps)
    outputs = everything - _scratch_at_start(steps[::-1])
    start: _Boundary = {qubit: sites[qubit] for qubit in inputs} if sites else inputs
    for with_spare in (True, False) if borrows else (False,):
        with contextlib.suppress(NoRoomError):
            scheduler = _Scheduler(width, device, seed, borrows=with_spare, samples=samples)
            (styles,) = scheduler.lower([steps], scheduler.spare)
            found = scheduler.route(styles, start, outputs)
            if sites:
                return found._replace(initial=dict(enumerate(sites)))
            return _on_quiet_sites(found, device)
    raise QLSPError(f"The circuit, of {width} qubits, found no room on {device.name}.")


class _Scheduler:
    """Routes on one device. If it ``borrows``, the device's other qubits serve as ancillas."""

    moves_qubits = True

    def __init__(
        self, width: int, device: Device, seed: int, *, borrows: bool = False, samples: bool = False
    ) -> None:
        self.width, self.device, self.seed, self.samples = width, device, seed, samples
        self.spare = range(width, len(device.qubits) if borrows else 0)
        # Clean qubits that are taken get numbers past those of the device.
        self.first_fresh = len(device.qubits) if borrows else None
        self.varying: dict[Parameter, Varying] = {}

    def lower(
        self, parts: Sequence[Sequence[Step]], clean: Collection[int], least_cost: float = 0
    ) -> list[_Styles]:
        """Return each part in each style. Where one holds several repeats, short ones unroll."""
        lowered: list[list[list[Step]]] = [[] for _ in parts]
        ways = [(False, STYLES[0]), (True, STYLES[0])]
        ways += [(False, style) for style in STYLES[1:]]
        for on_line, logic_style in ways:
            out = (SamplingLowering if self.samples else LoopLowering)(
                clean, on_line=on_line, may_permute=self.moves_qubits, first_fresh=self.first_fresh
            )
            out.varying, out.least_cost, out.logic_style = self.varying, least_cost, logic_style
            for styles, part in zip(lowered, parts, strict=True):
                for operation, qubits, _ in part:
                    out.add(operation, qubits)
                styles.append(with_parity_networks(out.cut(0)) if on_line else out.cut(0))
            if not self.moves_qubits or (on_line and not out.has_logic):
                break
        if not least_cost and any(len(_stretches(styles[0])) > 2 for styles in lowered):
            return self.lower(parts, clean, _WORTH_A_LAYOUT)
        return list(lowered)

    def route(self, styles: _Styles, start: _Boundary, end: _Boundary) -> Schedule:
        """Route lowered steps: first the repeats among them, then the stretches around those."""
        loops = [self._repeat(s.operation) for s in styles[0] if isinstance(s.operation, Repeat)]
        starts = [start, *(loop.final for loop in loops)]
        ends = [*(loop.initial for loop in loops), end]
        cut = zip(*map(_stretches, styles), strict=True)
        stretches = [self._stretch(*each) for each in zip(cut, starts, ends, strict=True)]
        spans = [stretches[0], *itertools.chain(*zip(loops, stretches[1:], strict=True))]
        return Schedule(Loop.once(*(s.body for s in spans)), spans[0].initial, spans[-1].final)

    def _repeat(self, repeat: Repeat) -> Schedule:
        live = frozenset(range(self.width)).difference(repeat.scratch)
        part, *between = self.lower([repeat.part, *repeat.between[::-1]], repeat.scratch)
        between.reverse()
        if between and len(_stretches(part[0])) == 1 and all(_is_phase(s[0]) for s in between):
            return self._queries(part, between, repeat.times, live)
        body, first, last, *_ = self.route(part, live, live)
        if not between:
            back = Piece(swaps_between(last, first, self.device), {})
            return Schedule(Loop([body, back], 2 * repeat.times - 1), first, last)
        after_part = self.route(between[0], last, last).body
        after_inverse = self.route(between[1], first, first).body
        loop = Loop([body, after_part, body.inverse(), after_inverse], 2 * repeat.times - 1)
        return Schedule(loop, first, last if repeat.times % 2 else first)

    def _queries(
        self, query: _Styles, between: list[_Styles], times: int, live: frozenset[int]
    ) -> Schedule:
        """Route a query together with the halves of the two projector phases next to it."""
        variants = [
            [before[len(before) // 2 + 1 :], steps, after[: len(after) // 2]]
            for steps, after, before in zip(query, *between, strict=True)
        ]
        routed, wire = self._best(variants, live, live)
        after, before = (styles[0][len(styles[0]) // 2] for styles in between)
        phases = [
            Op((routed.layouts[3][wire[after.qubits[0]]],), opaque=after.operation),
            Op((routed.layouts[0][before.qubits[0]],), opaque=before.operation),
        ]
        first = {qubit: routed.layouts[1][qubit] for qubit in live}
        last = {qubit: routed.layouts[2][wire[qubit]] for qubit in live}
        loop = joined_queries(routed.parts, phases, times, self.varying)
        return Schedule(loop, first, last if times % 2 else first)

    def _stretch(self, styles: _Styles, start: _Boundary, end: _Boundary) -> Schedule:
        """Route steps without repeats."""
        routed, wire = self._best([[steps] for steps in styles], start, end)
        ops = routed.parts[0]
        first = {qubit: routed.layouts[0][qubit] for qubit in start}
        last = {qubit: routed.layouts[1][wire[qubit]] for qubit in end}
        if isinstance(end, dict):
            ops, last = ops + swaps_between(last, end, self.device), end
        return Schedule(Loop.once(Piece.of(optimized(ops), self.varying)), first, last)

    def _best(
        self, variants: list[list[list[Step]]], start: _Boundary, end: _Boundary
    ) -> tuple[Routed, list[int]]:
        """Route the best variant of some parts, and return it with each qubit's last wire.

        A router can keep to given sites only where it starts, so it works backwards if only
        those at the end are given.
        """
        backwards = isinstance(end, dict) and not isinstance(start, dict)
        problems: list[Problem] = []
        wires = []
        variants = _worth_routing(variants)
        for parts in variants:
            is_only = len(variants) == 1 and not is_line(_outline(parts))
            if self.samples and (is_only or any(map(is_folded, parts))):
                parts = [sampled(steps) for steps in parts]
            problem, wire = self._problem(parts, frozenset(start), frozenset(end))
            layout = start if isinstance(start, dict) else {}
            if backwards and isinstance(end, dict):
                problem, layout = problem.reversed(), {wire[q]: site for q, site in end.items()}
            problems.append(dataclasses.replace(problem, layout=layout))
            wires.append(wire)
        number, routed = best_routing(problems, self.device, self.seed)
        return routed.reversed() if backwards else routed, wires[number]

    def _problem(
        self, parts: list[list[Step]], inputs: frozenset[int], outputs: frozenset[int]
    ) -> tuple[Problem, list[int]]:
        width = max(inputs.union(outputs, *_outline(parts)), default=0) + 1
        marked = [step for part in parts for step in (Step(CUT.opaque, ()), *part)][1:]
        steps, wire = resolve_swaps(marked, width)
        if len(parts) > 1:  # Half a projector phase leaves its partial ANDs on ancillas.
            inputs |= {*itertools.chain(*_outline(parts[:1]))}
            outputs |= {*itertools.chain(*_outline(parts[-1:]))}
        blocks = collect_blocks(optimized(to_ops(steps)))
        outputs = frozenset(wire[qubit] for qubit in outputs)
        is_sample = any(isinstance(step.operation, Weight) for step in steps)
        return Problem(blocks, inputs, outputs, is_sample=is_sample), wire


class _InPlace(_Scheduler):
    """Where any two qubits can interact, each stays on its wire and none is borrowed."""

    moves_qubits = False

    def _best(
        self, variants: list[list[list[Step]]], start: _Boundary, end: _Boundary
    ) -> tuple[Routed, list[int]]:
        lowered = map(sampled, variants[0]) if self.samples else variants[0]
        parts = [optimized(to_ops(in_place(steps, self.width))) for steps in lowered]
        wires = list(range(self.width))
        return Routed(parts, [dict(enumerate(wires))] * (len(parts) + 1)), wires


def _steps(circuit: QuantumCircuit) -> Iterable[Step]:
    index = {qubit: at for at, qubit in enumerate(circuit.qubits)}
    for item in circuit.data:
        operation, qubits = item.operation, tuple(index[qubit] for qubit in item.qubits)
        if isinstance(operation, Gate):
            yield Step(operation, qubits)
        elif hasattr(operation, "definition"):
            yield Step(Carried(operation, item.clbits), qubits)
        else:  # A Clifford or an annotated operation.
            yield from placed(exact_steps(operation), qubits)


def _stretches(steps: list[Step]) -> list[list[Step]]:
    """Return the steps before, between and after the repeats."""
    cuts = [at for at, step in enumerate(steps) if isinstance(step.operation, Repeat)]
    return [
        steps[after + 1 : until] for after, until in itertools.pairwise([-1, *cuts, len(steps)])
    ]


def _is_phase(steps: list[Step]) -> bool:
    """Whether steps are one ``Rz`` between fixed gates and their inverse."""
    mark, rest = steps[: len(steps) // 2], steps[len(steps) // 2 :]
    if any(isinstance(gate, Repeat) or gate.is_parameterized() for gate, _, _ in mark):
        return False
    return bool(rest) and isinstance(rest[0].operation, RZGate) and rest[1:] == inverted(mark)


def _worth_routing(variants: list[list[list[Step]]]) -> list[list[list[Step]]]:
    """Return the first variant, and the others that differ and are quick to search."""
    kept, outlines = variants[:1], [_outline(variants[0])]
    for parts in variants[1:]:
        outline = _outline(parts)
        is_long = len(outline) > _MAX_RESTYLED_OPS or any(map(is_folded, parts))
        if len(outline) > _LONG_IF_ALIKE:
            others = (Counter(outline) - Counter(outlines[0])).total()
            is_long |= others < _ALIKE * len(outline)
        if outline not in outlines and (not is_long or is_line(outline[:_MAX_RESTYLED_OPS])):
            kept.append(parts)
            outlines.append(outline)
    return kept


def _outline(parts: list[list[Step]]) -> list[tuple[int, ...]]:
    return [step.qubits for part in parts for step in part]


def _scratch_at_start(steps: Sequence[Step]) -> set[int]:
    """Return the qubits whose first use is as a gate's scratch, which must be zero."""
    seen: set[int] = set()
    scratch: set[int] = set()
    for operation, qubits, _ in steps:
        if isinstance(operation, StructuredGate):
            scratch |= {qubits[index] for index in operation.scratch} - seen
        seen.update(qubits)
    return scratch


def _on_quiet_sites(found: Schedule, device: Device) -> Schedule:
    """Move the whole to the sites where it fails least."""
    spans = [
        (ops, count * weight.gates)
        for piece, count in found.body.counted()
        for ops, weight in weighted(piece.at())
    ]
    moved = dict(quietest_embedding(spans, found.final.values(), device))
    if not moved:
        return found
    # The sites without a two-qubit gate may go anywhere.
    free = (site for site in device.qubits.tolist() if site not in set(moved.values()))
    moved |= {site: next(free) for site in device.qubits.tolist() if site not in moved}
    for piece, _ in found.body.counted():
        piece.ops[:] = [op.moved(moved) for op in piece.ops]
    layouts = (
        {q: moved[site] for q, site in each.items()} for each in (found.initial, found.final)
    )
    return Schedule(found.body, next(layouts), next(layouts))
