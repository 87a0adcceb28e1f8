"""Gather MCX and MCZ gates that commute into blocks, whatever their targets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from qiskit.circuit import Gate

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.transpiler.passes._chains import Entry, Item, Shared, wires_of
from qiskit_qlsp.transpiler.passes._cost import CostModel, Flip
from qiskit_qlsp.transpiler.passes._cubes import gather
from qiskit_qlsp.transpiler.passes._logic_gate import LogicGate

# Keeps the search's recursion shallow.
_MAX_TERMS = 4096


def term_of(entry: Entry) -> Cube | None:
    """The states whose sign an exact MCX gate, between Hadamard gates, or an MCZ gate changes."""
    flip = entry.flip if isinstance(entry, Item) else entry
    if isinstance(flip, Flip) and not flip.phase:
        return Cube(flip.mask | 1 << flip.target, flip.value | 1 << flip.target)
    return entry.sign if isinstance(entry, Item) else None


def cost_of(entry: Entry, model: CostModel) -> float:
    """The two-qubit gates of an entry that is reversible logic; otherwise zero."""
    if isinstance(entry, Shared):
        return entry.cost
    if flip := entry.flip if isinstance(entry, Item) else entry:
        return model.flip(flip)
    term = term_of(entry)
    return model.mcx(term.mask.bit_count() - 1) if term else 0


def with_blocks_shared(
    sequence: Sequence[Entry], model: CostModel, clean: int, spare: int
) -> list[Entry]:
    """Replace each block by one gate wherever that needs fewer two-qubit gates.

    Args:
        sequence: The circuit.
        model: What gates cost.
        clean: A mask of the wires that are zero until the circuit first uses them.
        spare: The clean qubits beside the circuit that the gates will be lowered with.
    """
    result: list[Entry] = []
    for stretch in _stretches(sequence):
        for entry in (*stretch.before, *stretch.block):
            clean &= ~_changed(entry)
        shared = _shared(stretch, model, clean, spare)
        if shared and shared.cost < sum(cost_of(entry, model) for entry in stretch.block):
            result += [*stretch.before, shared, *stretch.after]
        else:
            result += stretch.written
        for entry in stretch.after:
            clean &= ~_changed(entry)
    return result


def _changed(entry: Entry) -> int:
    reads, writes = wires_of(entry)
    return reads | writes


@dataclass
class _Stretch:
    """Consecutive entries, and an equivalent order of them with one block in the middle."""

    written: list[Entry] = field(default_factory=list)
    before: list[Entry] = field(default_factory=list)
    block: list[Entry] = field(default_factory=list)
    after: list[Entry] = field(default_factory=list)
    targets: int = 0


def _stretches(sequence: Iterable[Entry]) -> Iterator[_Stretch]:
    stretch, read, written = _Stretch(), 0, 0
    for entry in sequence:
        (reads, writes), term = wires_of(entry), term_of(entry)
        is_stuck = bool(reads & written or writes & read)
        if term and term.mask.bit_count() > 2 and (is_stuck or len(stretch.block) >= _MAX_TERMS):
            yield stretch
            stretch, read, written, is_stuck = _Stretch(), 0, 0, False
        stretch.written.append(entry)
        if term and not is_stuck and (stretch.block or term.mask.bit_count() > 2):
            stretch.block.append(entry)
            stretch.targets |= writes
        elif not stretch.block or (not is_stuck and _is_gate(entry)):
            stretch.before.append(entry)
            continue
        else:
            stretch.after.append(entry)
        read, written = read | reads, written | writes
    yield stretch


def _is_gate(entry: Entry) -> bool:
    if not isinstance(entry, Item):
        return True
    return entry.node.is_standard_gate() or isinstance(entry.node.op, Gate)


def _shared(stretch: _Stretch, model: CostModel, clean: int, spare: int) -> Shared | None:
    terms = [term for entry in stretch.block if (term := term_of(entry))]
    if len(terms) < 2:
        return None
    mask = 0
    for term in terms:
        mask |= term.mask
    wires = set_bits(mask)
    cubes = tuple(Cube(gather(term.mask, wires), gather(term.pattern, wires)) for term in terms)
    gate = LogicGate(
        cubes, gather(stretch.targets, wires), replace(model, clean=False, distances=None)
    )
    ancillas = () if spare else tuple(set_bits(clean)[: gate.clean_qubits_wanted])
    cost = gate.factoring(spare or len(ancillas)).cost
    return Shared(gate, tuple(wires), ancillas, cost, tuple(stretch.block), bool(spare))
