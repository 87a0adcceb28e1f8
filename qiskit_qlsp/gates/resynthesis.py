"""Finds the controlled and annotated gates in a circuit, and gathers them for synthesis anew."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence

from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    ControlledGate,
    ControlModifier,
    Gate,
    Instruction,
    Operation,
    QuantumCircuit,
)
from qiskit.circuit.library import Isometry, PermutationGate, WeightedSumGate
from qiskit.quantum_info import Clifford

from .arithmetic.library import integer_sum_steps
from .control.actions import ALWAYS, Action, Phase, renumbered
from .control.compact import compact_steps
from .control.reading import Reader, UnreadableError, is_built_from_base
from .exact_forms import exact_form
from .lowering import unrolled_steps
from .steps import Step, is_mcx
from .structured import ActionsGate, StructuredGate

# A gate of so many actions that recurs is synthesised once, and so apart from its neighbours.
_WORTH_REUSING = 64
_TURNS = ("rz", "ry", "p", "u1")


def with_controls_gathered(
    circuit: QuantumCircuit, is_reserved: Callable[[Operation], bool] = lambda _: False
) -> QuantumCircuit:
    """Replace each stretch of controlled and annotated gates by one ``ActionsGate``.

    Custom gates that hold such gates are opened. Equal stretches, and inverse ones, share their
    synthesis. The circuit itself is returned if it holds none.

    Args:
        circuit: Any circuit. It is not modified.
        is_reserved: Tells which operations must stay as they are, wherever they stand.
    """
    return _Gatherer(is_reserved).gathered(circuit)


def has_hierarchy(operation: Operation) -> bool:
    """Whether an operation is annotated, or controlled and worth synthesising from its base gate.

    MCX gates, Qiskit's controlled gates on two qubits and the package's own gates are not.
    """
    if isinstance(operation, AnnotatedOperation | ActionsGate):
        return True
    if not isinstance(operation, ControlledGate) or is_mcx(operation):
        return False
    is_small = operation.num_qubits < 3 and type(operation) is not ControlledGate
    is_ours = isinstance(operation.base_gate, StructuredGate)
    return not (is_small or is_ours) and is_built_from_base(operation)


def exact_replacement(operation: Operation) -> list[Step] | None:
    """Open what has no definition, or one that Qiskit has synthesised wrongly; else None."""
    if isinstance(operation, Clifford | PermutationGate):
        return unrolled_steps(operation)
    if type(operation) is WeightedSumGate:
        return integer_sum_steps(operation)
    form = exact_form(operation) if isinstance(operation, Gate | Isometry) else None
    # The gates that follow one with open phases may rely on those that Qiskit chose.
    return None if form is None or form.up_to_phases or form.is_met_by(operation) else form.steps


def resynthesized(
    steps: Iterable[Step], replacement: Callable[[Operation], list[Step] | None] = exact_replacement
) -> list[Step]:
    """Return steps as one ``ActionsGate``. ``replacement`` is that of the ``Reader``."""
    local, qubits = renumbered(Reader(replacement).read_steps(steps))
    return [Step(ActionsGate(local), qubits)] if qubits else compact_steps(local)


class _Gatherer:
    """Holds what has been read and gathered in one circuit."""

    def __init__(self, is_reserved: Callable[[Operation], bool]) -> None:
        self._is_reserved = is_reserved
        self._reader = Reader(self._replacement)
        self._bodies: dict[int, tuple[Operation, QuantumCircuit | None]] = {}
        self._gates: dict[Hashable, ActionsGate] = {}

    def gathered(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the circuit with its stretches gathered, or itself if it has none."""
        items = list(circuit.data)
        result, done, is_changed = circuit.copy_empty_like(), 0, False
        for start, end, actions in [*self._stretches(circuit, items), (len(items), 0, None)]:
            for item in items[done:start]:
                is_changed |= self._append_opened(result, item)
            if actions is not None:
                self._append_gathered(result, actions)
                done, is_changed = end, True
        return result if is_changed else circuit

    def _stretches(
        self, circuit: QuantumCircuit, items: list[CircuitInstruction]
    ) -> Iterator[tuple[int, int, list[Action]]]:
        """Yield the bounds and the actions of each run of sought gates, with small ones between."""
        sought = {}
        for at, item in enumerate(items):
            places = range(at, at + 3) if _is_turn_between_flips(items[at : at + 3]) else []
            is_sought = not item.is_standard_gate() and self._is_sought(item.operation)
            for place in [at] if is_sought else places:
                if (actions := self._read(items[place].operation)) is not None:
                    sought[place] = actions
        keys = {at: _keys(actions) for at, actions in sought.items() if actions[_WORTH_REUSING:]}
        uses = Counter(key for pair in keys.values() for key in set(pair))
        apart = {at for at, (key, _) in keys.items() if uses[key] > 1}

        bounds: list[list[int]] = []
        for before, at in itertools.pairwise([-1, *sorted(sought)]):
            joins = before >= 0 and apart.isdisjoint((before, at))
            if joins and all(map(self._may_join, items[before + 1 : at])):
                bounds[-1][1] = at + 1
            else:
                bounds.append([at, at + 1])
        index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
        for start, end in bounds:
            actions = []
            for at, item in enumerate(items[start:end], start):
                own = sought[at] if at in sought else self._reader.read(item.operation)
                qubits = [index[qubit] for qubit in item.qubits]
                actions += [action.on(qubits) for action in own]
            yield start, end, actions

    def _is_sought(self, operation: Operation) -> bool:
        """An inverse or a power is left to Qiskit's own syntheses, unless it holds controls."""
        if not isinstance(operation, AnnotatedOperation):
            return has_hierarchy(operation)
        if any(isinstance(modifier, ControlModifier) for modifier in operation.modifiers):
            return True
        return self._is_sought(operation.base_op) or self._body(operation.base_op) is not None

    def _read(self, operation: Operation) -> list[Action] | None:
        try:
            return None if self._is_reserved(operation) else self._reader.read(operation)
        except UnreadableError:
            return None

    def _may_join(self, item: CircuitInstruction) -> bool:
        is_small = item.is_standard_gate() and (len(item.qubits) < 2 or item.name == "cx")
        return is_small and item.label is None and not self._is_reserved(item.operation)

    def _replacement(self, operation: Operation) -> list[Step] | None:
        if self._is_reserved(operation):
            raise UnreadableError(f"{operation.name!r} is left to another method of synthesis.")
        return exact_replacement(operation)

    def _append_gathered(self, circuit: QuantumCircuit, actions: Sequence[Action]) -> None:
        local, qubits = renumbered(actions)
        if not qubits:
            circuit.global_phase += sum(each.angle for each in local if isinstance(each, Phase))
            return
        key, inverse_key = _keys(local)
        if key not in self._gates:
            inverse = self._gates.get(inverse_key)
            self._gates[key] = ActionsGate(local) if inverse is None else inverse.inverse()
        circuit._append(CircuitInstruction(self._gates[key], [circuit.qubits[q] for q in qubits]))

    def _append_opened(self, circuit: QuantumCircuit, item: CircuitInstruction) -> bool:
        """Append an instruction, with the stretches inside it gathered. Say if there were any."""
        if item.is_control_flow():
            given = item.operation.blocks
            blocks = [self.gathered(block) for block in given]
            circuit._append(item.replace(operation=item.operation.replace_blocks(blocks)))
            return any(new is not old for new, old in zip(blocks, given, strict=True))
        body = None if item.is_standard_gate() else self._body(item.operation)
        if body is None:
            circuit._append(item)
        else:
            circuit.compose(body, item.qubits, item.clbits, inplace=True, copy=False)
        return body is not None

    def _body(self, operation: Operation) -> QuantumCircuit | None:
        """Return the gathered definition of a custom gate; None if it is to stay closed."""
        if id(operation) not in self._bodies:
            body = None
            if _is_custom(operation) and not self._is_reserved(operation):
                definition = operation.definition
                # Variables belong to the definition's own scope.
                if definition is not None and not (definition.num_vars or definition.num_stretches):
                    body = self.gathered(definition)
                    body = None if body is definition else body
            self._bodies[id(operation)] = operation, body
        return self._bodies[id(operation)][1]


def _keys(actions: Sequence[Action]) -> tuple[Hashable, Hashable]:
    """Return what identifies some actions, and their inverse. Where a phase stands is ignored."""
    phase = sum(each.angle for each in actions if isinstance(each, Phase) and not each.support)
    listed = [action for action in actions if action.support]
    turn = Phase(ALWAYS, phase)
    forward = (*(action.key for action in listed), turn.key)
    return forward, (*(action.inverse_key for action in reversed(listed)), turn.inverse_key)


def _is_turn_between_flips(items: Sequence[CircuitInstruction]) -> bool:
    """Whether three gates are a rotation between equal MCX gates, as in a projector's phase."""
    if len(items) < 3 or len(items[0].qubits) < 3 or items[1].name not in _TURNS:
        return False
    first, turn, last = items
    is_aligned = first.qubits == last.qubits and turn.qubits == first.qubits[-1:]
    return (
        is_aligned
        and first.name == last.name
        and is_mcx(first.operation)
        and is_mcx(last.operation)
    )


def _is_custom(operation: Operation) -> bool:
    """Qiskit's library has syntheses of its own, and definitions that can be dear to build."""
    if not isinstance(operation, Instruction) or isinstance(
        operation, StructuredGate | ControlledGate
    ):
        return False
    return not operation.base_class.__module__.startswith("qiskit.circuit.library")
