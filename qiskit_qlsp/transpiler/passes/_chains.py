"""Read a circuit as chains of MCX gates, and write it back.

Plain X gates are not moved about as gates. Their running parity on each wire, the frame, is folded
into the controls that follow, and X gates are written back only where an operation needs them.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple, TypeAlias

from qiskit.circuit import AnnotatedOperation, ControlledGate, ControlModifier, Operation
from qiskit.circuit.library import C3XGate, C4XGate, CCXGate, CXGate, MCXGate, XGate, ZGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.gates.lowering import Lowering
from qiskit_qlsp.gates.steps import controlled_x
from qiskit_qlsp.transpiler.passes._cost import Flip
from qiskit_qlsp.transpiler.passes._cubes import gather, scatter
from qiskit_qlsp.transpiler.passes._logic_gate import LogicGate
from qiskit_qlsp.transpiler.passes._relative import relative_mcx

_CONTROLLED_X = (CXGate, CCXGate, C3XGate, C4XGate, MCXGate, ControlledGate)
_DIAGONAL = {"id", "z", "s", "sdg", "t", "tdg", "rz", "p", "u1", "cz", "cp", "crz", "cs", "csdg"}
_DIAGONAL |= {"cu1", "rzz", "ccz"}
_ALONG_X = {"rx", "sx", "sxdg", "rxx"}
# Gates examined before a move is given up, which keeps the time linear.
_REACH = 512


def control_state(operation: Operation) -> int | None:
    """The state of the controls on which an X, CX, CCX or MCX acts; None for anything else."""
    kind = getattr(operation, "base_class", None)
    if kind is XGate:
        return 0
    if kind in _CONTROLLED_X:
        on_one_qubit = operation.num_qubits == operation.num_ctrl_qubits + 1
        is_x = on_one_qubit and getattr(operation.base_gate, "base_class", None) is XGate
        return int(operation.ctrl_state) if is_x else None
    if isinstance(operation, AnnotatedOperation) and len(operation.modifiers) == 1:
        (modifier,), inner = operation.modifiers, control_state(operation.base_op)
        if isinstance(modifier, ControlModifier) and inner is not None:
            return int(modifier.ctrl_state | inner << modifier.num_ctrl_qubits)
    return None


def sign_state(operation: Operation) -> int | None:
    """The state of its qubits whose sign a controlled Z changes; None for anything else."""
    base = getattr(operation, "base_gate", None)
    is_z = isinstance(operation, ControlledGate) and getattr(base, "base_class", None) is ZGate
    if is_z and operation.num_qubits == operation.num_ctrl_qubits + 1:
        return int(operation.ctrl_state | 1 << operation.num_ctrl_qubits)
    return None


class Item(NamedTuple):
    """An operation of the circuit.

    Attributes:
        node: The operation.
        frame: The parity of the X gates before it.
        reads: The wires on which it does not commute with X.
        writes: The wires on which it does not commute with Z.
        flip: What it does with the frame folded in, if it is a controlled X.
        sign: The states whose sign it changes, likewise, if it is a controlled Z.
    """

    node: DAGOpNode
    frame: int
    reads: int
    writes: int
    flip: Flip | None
    sign: Cube | None = None

    def commutes(self, other: "Item") -> bool:
        """A sufficient test: no wire is read by one and written by the other, or never both act."""
        if not (self.reads & other.writes or self.writes & other.reads):
            return True
        one, two = self.flip, other.flip
        return bool(one and two and one.mask & two.mask & (one.value ^ two.value))


class Shared(NamedTuple):
    """One gate in place of a block of entries.

    Attributes:
        gate: The gate.
        wires: Its wires.
        ancillas: Other wires that are zero at this point.
        cost: Its two-qubit gates.
        replaced: The entries of the block.
        stays_closed: Whether it is lowered later, with ancillas from outside the circuit.
    """

    gate: LogicGate
    wires: tuple[int, ...]
    ancillas: tuple[int, ...]
    cost: float
    replaced: tuple["Entry", ...]
    stays_closed: bool


Entry: TypeAlias = Item | Flip | Shared


def wires_of(entry: Entry) -> tuple[int, int]:
    """The wires on which an entry does not commute with X, and those where it does not with Z."""
    if isinstance(entry, Item):
        return entry.reads, entry.writes
    if isinstance(entry, Flip):
        return entry.mask | bool(entry.phase) << entry.target, 1 << entry.target
    mask = sum(1 << wire for wire in (*entry.wires, *entry.ancillas))
    return mask, mask


def in_written_order(dag: DAGCircuit) -> Iterable[DAGOpNode]:
    """The topological order closest to that in which the operations were added."""
    # Nodes cannot be dictionary keys here: comparing two of them synthesises their gates.
    nodes: Iterable[DAGOpNode] = dag.topological_op_nodes(key=lambda node: f"{node._node_id:012}")
    return nodes


def read(dag: DAGCircuit) -> tuple[list[Item], int]:
    """The operations other than X, and the frame after them."""
    index = {qubit: wire for wire, qubit in enumerate(dag.qubits)}
    items, frame = [], 0
    for node in in_written_order(dag):
        wires = [index[qubit] for qubit in node.qargs]
        mask = sum(1 << wire for wire in wires)
        name = node.name if node.is_standard_gate() else None
        plain = name is not None and name not in ("x", "cx", "ccx", "mcx")
        # A label may tie a gate to a noise model or a calibration.
        state = None if plain or node.label else control_state(node.op)
        is_signed = name in (None, "cz", "ccz") and not node.label and state is None
        if is_signed and (negated := sign_state(node.op)) is not None:
            sign = Cube(mask, scatter(negated, wires) ^ frame & mask)
            items.append(Item(node, frame, mask, 0, None, sign))
        elif state is None:
            reads, writes = mask * (name not in _ALONG_X), mask * (name not in _DIAGONAL)
            items.append(Item(node, frame, reads, writes, None))
        elif len(wires) == 1:
            frame ^= mask
        else:
            controls = mask ^ 1 << wires[-1]
            flip = Flip(controls, scatter(state, wires) ^ frame & controls, wires[-1])
            items.append(Item(node, frame, controls, mask ^ controls, flip))
    return items, frame


@dataclass
class _Slots:
    """Groups of items in circuit order, indexed by the wires that they read and write."""

    items: Sequence[Item]
    groups: list[list[int]] = field(default_factory=list)
    readers: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    writers: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))

    def put(self, number: int, slot: int) -> None:
        if slot == len(self.groups):
            self.groups.append([])
        self.groups[slot].append(number)
        item = self.items[number]
        for mask, users in ((item.reads, self.readers), (item.writes, self.writers)):
            for wire in set_bits(mask):
                place = bisect_right(users[wire], slot)
                if not place or users[wire][place - 1] != slot:
                    users[wire].insert(place, slot)

    def can_cross(self, numbers: Iterable[int], slot: int) -> bool:
        """Whether these items commute with everything after ``slot``."""
        budget = _REACH
        for item in map(self.items.__getitem__, numbers):
            budget -= 1
            for later in self._conflicts(item, slot):
                group = self.groups[later]
                budget -= len(group) + 1
                if budget < 0 or not all(item.commutes(self.items[other]) for other in group):
                    return False
            if budget < 0:
                return False
        return True

    def _conflicts(self, item: Item, slot: int) -> Iterator[int]:
        for mask, users in ((item.writes, self.readers), (item.reads, self.writers)):
            for wire in set_bits(mask):
                yield from takewhile(lambda later: later > slot, reversed(users[wire]))


def collect(items: Sequence[Item], keys: Mapping[int, Hashable]) -> list[list[int]]:
    """Bring together items with equal keys wherever commutation allows.

    Args:
        items: The circuit.
        keys: A key for the number of each item that may move. Equal keys imply equal targets.

    Returns:
        The numbers of all items, in groups, in an order that leaves the operator as it was.
    """
    slots = _Slots(items)
    latest: dict[Hashable, int] = {}
    for number in range(len(items)):
        end = len(slots.groups)
        slot = latest.get(keys[number], end) if number in keys else end
        if slot < end and not slots.can_cross([number], slot):
            if slots.can_cross(slots.groups[slot], slot):
                moved, slots.groups[slot] = slots.groups[slot], []
                for member in moved:
                    slots.put(member, end)
            slot = end
        slots.put(number, slot)
        if number in keys:
            latest[keys[number]] = slot
    return [group for group in slots.groups if group]


def cancel_inverses(sequence: Iterable[Item | Flip]) -> list[Item | Flip]:
    """Remove each new gate that directly follows its inverse, as where two permutations meet."""
    kept: list[Item | Flip | None] = []
    stacks: dict[int, list[int]] = defaultdict(lambda: [-1])
    for entry in sequence:
        if isinstance(entry, Flip):
            mask = entry.mask | 1 << entry.target
        else:
            mask = entry.reads | entry.writes
        touched = [stacks[wire] for wire in set_bits(mask)]
        tops = {stack[-1] for stack in touched}
        top = tops.pop() if len(tops) == 1 else -1
        if top >= 0 and isinstance(entry, Flip) and kept[top] == entry.inverse():
            kept[top] = None
            for stack in touched:
                stack.pop()
        else:
            for stack in touched:
                stack.append(len(kept))
            kept.append(entry)
    return [entry for entry in kept if entry is not None]


def write(template: DAGCircuit, sequence: Iterable[Entry], last_frame: int) -> DAGCircuit:
    """A circuit like ``template`` that holds the old items and the new gates."""
    dag = template.copy_empty_like()
    qubits = dag.qubits
    frame = 0

    def enter(wanted: int, mask: int) -> None:
        nonlocal frame
        for wire in set_bits((frame ^ wanted) & mask):
            dag.apply_operation_back(XGate(), (qubits[wire],), check=False)
            frame ^= 1 << wire

    for entry in sequence:
        if isinstance(entry, Item):
            node = entry.node
            enter(entry.frame, entry.reads)
            dag.apply_operation_back(node.op, node.qargs, node.cargs, check=False)
            continue
        if isinstance(entry, Shared):
            enter(0, wires_of(entry)[0])
            out = Lowering(entry.ancillas)
            if entry.stays_closed:
                out.emit(entry.gate, *entry.wires)
            else:
                out.add(entry.gate, entry.wires)
            for operation, wires, _ in out.steps:
                if wires:
                    dag.apply_operation_back(
                        operation.copy(), [qubits[w] for w in wires], check=False
                    )
                else:
                    dag.global_phase += operation.params[0]
            continue
        controls = set_bits(entry.mask)
        if entry.phase:
            enter(entry.mask ^ entry.value, entry.mask | 1 << entry.target)
            gate = relative_mcx(len(controls), inverse=entry.phase < 0)
        else:
            gate = controlled_x(len(controls), gather(entry.value ^ frame, controls)).copy()
        dag.apply_operation_back(gate, [qubits[w] for w in (*controls, entry.target)], check=False)
    enter(last_frame, (1 << len(qubits)) - 1)
    return dag
