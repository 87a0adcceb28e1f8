"""Routes a circuit whose branches and loops hold gates on several qubits.

The circuit is cut at those instructions. The longest stretch, inside a body or not, chooses the
layout. What comes before it returns to that layout, and every body returns to the one it began in::

    stretch ⟲ ─▶ [ if: body ⟲ ] ─▶ longest stretch ─▶ [ while: body ⟲ ] ─▶ stretch

Where a loop may be left by ``break`` or ``continue``, every stretch of a body returns.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit, Qubit

from qiskit_qlsp.gates.steps import steps_of
from qiskit_qlsp.gates.structured import cost_of

from .devices import Device
from .options import CompileOptions
from .pieces import Loop, Piece
from .preparation import opened_instructions
from .routing.placement import swaps_between
from .schedule import schedule
from .stitching import Placed, blank_on, stitched

_JUMPS = ("break_loop", "continue_loop")


class _Scope(NamedTuple):
    """A circuit or a body, on the qubits of the outermost circuit, cut at its control flow."""

    stretches: list[QuantumCircuit]
    branches: list[tuple[CircuitInstruction, list[_Scope]]]

    def all_stretches(self) -> Iterator[QuantumCircuit]:
        yield from self.stretches
        for _, bodies in self.branches:
            for body in bodies:
                yield from body.all_stretches()


def needs_routing_inside(item: CircuitInstruction) -> bool:
    """Whether an instruction is control flow that holds more than standard one-qubit operations."""
    return bool(item.is_control_flow()) and any(
        needs_routing_inside(inner)
        if inner.is_control_flow()
        else not inner.is_directive()
        and not (inner.is_standard_gate() and len(inner.qubits) < 2)
        and inner.name not in ("measure", "reset", "delay")
        for block in item.operation.blocks
        for inner in block.data
    )


def has_jump(item: CircuitInstruction) -> bool:
    """Whether an instruction is a ``break`` or a ``continue``, or holds one at any depth."""
    blocks = item.operation.blocks if item.is_control_flow() else ()
    return item.name in _JUMPS or any(has_jump(inner) for block in blocks for inner in block.data)


def routed_in_stretches(
    circuit: QuantumCircuit, blank: QuantumCircuit, device: Device, options: CompileOptions
) -> Placed:
    """Compile a circuit onto a blank one, for a device whose other qubits are zero."""
    whole = _cut(circuit, circuit.qubits, circuit.qubits)
    longest = max(whole.all_stretches(), key=_guessed_depth)
    free = None if options.sites else schedule(longest, device, options.seed)
    wires, is_past_longest = blank.qubits, free is None
    may_jump = any(map(has_jump, circuit.data))

    def compiled(scope: _Scope, sites: list[int], *, is_body: bool) -> Placed:
        nonlocal is_past_longest
        result, first = blank_on(scope.stretches[0], wires) if is_body else blank, sites
        for stretch, branch in zip(scope.stretches, [*scope.branches, None], strict=True):
            is_longest = stretch is longest
            routed = (is_longest and free) or schedule(stretch, device, options.seed, sites)
            is_past_longest |= is_longest
            if not is_past_longest or (is_body and (branch is None or may_jump)):
                back = swaps_between(routed.final, {q: first[q] for q in routed.final}, device)
                routed, sites = routed._replace(body=Loop.once(routed.body, Piece(back, {}))), first
            else:
                sites = _completed(routed.final, circuit.num_qubits, device)
            part = stitched(routed, device, blank_on(stretch, wires), guards=options.is_exact)
            result.global_phase += part.global_phase
            for item in part.data:
                result._append(item)
            if branch is not None:
                bodies = [compiled(body, sites, is_body=True).circuit for body in branch[1]]
                operation = (
                    branch[0].operation.replace_blocks(bodies) if bodies else branch[0].operation
                )
                item = CircuitInstruction(operation, wires if bodies else (), branch[0].clbits)
                result._append(item if is_body else _narrowed(item, [wires[sites[0]]]))
        return Placed(result, dict(enumerate(first)), dict(enumerate(sites)))

    if free is None:
        return compiled(whole, list(options.sites or ()), is_body=False)
    return compiled(whole, _completed(free.initial, circuit.num_qubits, device), is_body=False)


def _cut(circuit: QuantumCircuit, places: Sequence[Qubit], qubits: Sequence[Qubit]) -> _Scope:
    """Cut a circuit whose qubits are ``places`` among the outermost circuit's ``qubits``."""
    circuit, outer = opened_instructions(circuit), dict(zip(circuit.qubits, places, strict=True))
    scope = _Scope([blank_on(circuit, qubits)], [])
    scope.stretches[0].global_phase = circuit.global_phase
    for item in circuit.data:
        at = [outer[qubit] for qubit in item.qubits]
        if item.name in _JUMPS or needs_routing_inside(item):
            blocks = getattr(item.operation, "blocks", ())
            scope.branches.append((item, [_cut(body, at, qubits) for body in blocks]))
            scope.stretches.append(blank_on(circuit, qubits))
        else:
            scope.stretches[-1]._append(item.replace(qubits=at))
    return scope


def _guessed_depth(stretch: QuantumCircuit) -> float:
    return cost_of(step for step in steps_of(stretch) if isinstance(step.operation, Gate))


def _completed(sites: dict[int, int], width: int, device: Device) -> list[int]:
    """Give each scratch qubit, which is zero and so has no site, a free one near the others."""
    if len(sites) == width:
        return [sites[qubit] for qubit in range(width)]
    near = device.region(sites.values() or device.qubits[:1], 2 * width).tolist()
    free = (site for site in near if site not in sites.values())
    return [sites[qubit] if qubit in sites else next(free) for qubit in range(width)]


def _narrowed(item: CircuitInstruction, around: Sequence[Qubit]) -> CircuitInstruction:
    """Put control flow that spans the whole device on just the sites that it uses.

    A jump, and a branch that holds one, must span all the sites ``around`` it.
    """
    if item.name in _JUMPS:
        jump = type(item.operation)(len(around), len(item.clbits), item.label)
        return CircuitInstruction(jump, around, item.clbits)
    if not item.is_control_flow() or item.qubits != tuple(item.operation.blocks[0].qubits):
        return item
    used = _used_qubits(item)
    qubits = [qubit for qubit in item.qubits if qubit in used] or list(around[:1])
    if has_jump(item) and item.name not in ("for_loop", "while_loop"):
        qubits = list(around)
    bodies = [blank_on(body, qubits) for body in item.operation.blocks]
    for narrow, body in zip(bodies, item.operation.blocks, strict=True):
        narrow.global_phase = body.global_phase
        for inner in body.data:
            narrow._append(_narrowed(inner, qubits))
    return CircuitInstruction(item.operation.replace_blocks(bodies), qubits, item.clbits)


def _used_qubits(item: CircuitInstruction) -> set[Qubit]:
    if not item.is_control_flow():
        return set() if item.name in _JUMPS else set(item.qubits)
    return {
        item.qubits[body.find_bit(qubit).index]
        for body in item.operation.blocks
        for qubit in set().union(*map(_used_qubits, body.data))
    }
