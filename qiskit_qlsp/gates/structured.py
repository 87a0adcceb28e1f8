"""The base of every gate in the package: lazy, immutable, and made of steps."""

from __future__ import annotations

import copy
import functools
import itertools
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    ControlModifier,
    Gate,
    InverseModifier,
    Operation,
    Parameter,
    ParameterExpression,
    QuantumCircuit,
)
from qiskit.circuit.exceptions import CircuitError
from qiskit.circuit.library import RZGate, UnitaryGate

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, check_integer

from .control.actions import (
    Action,
    Closed,
    Phase,
    Rotation,
    SelfControllingGate,
    cube_of,
    renumbered,
    support_of,
    undone,
)
from .control.actions import Angle as Angle
from .control.compact import compact_steps
from .control.multi_controlled import Spare
from .control.reading import Reader
from .control.synthesis import synthesized
from .qpy_support import storable
from .repeats import Repeat, Varying, counted, unrolled
from .simulation import MAX_MATRIX_QUBITS, Multiplexer, NoMatrixError, multiplexers, multiplied
from .steps import Step, circuit_from, circuit_of, inverted, is_mcx, placed, steps_of


class StructuredGate(SelfControllingGate):
    """A gate that lists its steps only when asked, and has two exact forms.

    Its ``definition`` has few gates, which suits a simulator. Its device form has few two-qubit
    layers, and may use clean ancillas. Data lives in attributes, which never change. A copy makes
    its own definition anew from the attributes.

    ``params`` starts as the free parameters of the gates and angles passed as ``holds``. Qiskit
    binds a parameter by overwriting its entry, and the steps then take that value in its place.

    A subclass describes only the forward gate. The inverse is a copy with ``is_adjoint`` set.

    - ``_build`` lists the steps. ``Repeat`` and ``Varying`` may be among them.
    - ``_lower`` writes the device form, if that differs from the steps.
    - ``_build_controlled`` lists the steps under control, where controlling each step is wasteful.
    - ``cost`` and ``clean_qubits_wanted`` may be given without listing the steps.

    ``outline`` is what ``_build`` lists, inverted if this is the adjoint. ``steps`` is the outline
    with its repeats written out and its angles computed, and ``definition`` is that as a circuit.

    Attributes:
        is_adjoint: Whether this is the inverse of the gate that ``_build`` lists.
        scratch: The ancillas, which are zero before and after. The definition may leave them idle.
    """

    def __init__(
        self,
        name: str,
        num_qubits: int,
        label: str | None = None,
        holds: Iterable[Operation | Angle] = (),
    ) -> None:
        self._symbols = free_parameters(holds)
        super().__init__(name, num_qubits, self._symbols, label=check_label(label))
        self.is_adjoint = False
        self.scratch = range(0)
        self._built: dict[Hashable, Any] = {}
        self._built_for: list[Angle] = list(self._symbols)

    @property
    def _memo(self) -> dict[Hashable, Any]:
        """A cache of built forms, shared with copies and the inverse until a parameter is bound."""
        if self._built_for != self._params:
            self._built, self._built_for = {}, list(self._params)
        return self._built

    @property
    def identity(self) -> Hashable:
        """A key that is equal for the copies and inverses of one gate."""
        return id(self._memo)

    @property
    def _bindings(self) -> dict[Parameter, Angle]:
        pairs = zip(self._symbols, self._params, strict=True)
        return {symbol: value for symbol, value in pairs if value != symbol}

    def _build(self) -> Iterable[Step]:
        """List the steps of the forward gate."""
        raise NotImplementedError

    def _lower(self, out: Any, qubits: Sequence[int]) -> None:
        """Write the device form of the forward gate to a ``Lowering``."""
        out.extend(self._forward_steps, qubits)

    def _build_controlled(self) -> Iterable[Step]:
        """List the steps of the forward gate under control of one more qubit, the first."""
        return controlled_steps(self._forward_steps)

    @property
    def _forward_steps(self) -> list[Step]:
        if "steps" not in self._memo:
            self._memo["steps"] = _bound_steps(self._build(), self._bindings)
        return self._memo["steps"]  # type: ignore[no-any-return]

    @property
    def outline(self) -> list[Step]:
        """The steps, with repeated parts as they are. No phase is computed."""
        return inverted(self._forward_steps) if self.is_adjoint else self._forward_steps

    @property
    def steps(self) -> list[Step]:
        """The operations of the definition: the outline, unrolled."""
        return unrolled(self.outline)

    @cached_property
    def cost(self) -> float:
        """A quick guess of the two-qubit depth on a device, for choosing among constructions."""
        return cost_of(self._forward_steps)

    @property
    def clean_qubits_wanted(self) -> int:
        """How many clean qubits, beside its own, the device form can use."""
        return clean_qubits_for(self._forward_steps)

    def _define(self) -> None:
        key = ("definition", self.is_adjoint)
        if key not in self._memo:
            steps = [step._replace(operation=storable(step.operation)) for step in self.steps]
            self._memo[key] = circuit_from(steps, self.num_qubits)
        # Copy, since a caller may edit the definition, and OpenQASM 2 export fails on shared gates.
        self._definition = self._memo[key].copy()

    def to_matrix(self) -> Array:
        """Return the unitary of the definition, for up to 9 qubits, or 10 with scratch."""
        return _matrix_of(self, self.scratch, lambda: self._multiplexer)

    @property
    def _multiplexer(self) -> Multiplexer:
        if "multiplexer" not in self._memo:
            self._memo["multiplexer"] = _product(unrolled(self._forward_steps))
        forward: Multiplexer = self._memo["multiplexer"]
        return forward.inverse() if self.is_adjoint else forward

    def inverse(self, annotated: bool = False) -> Self:
        """Return the adjoint, as a gate of the same class."""
        if annotated:
            return AnnotatedOperation(self, InverseModifier())  # type: ignore[no-any-return]
        twin = self.__deepcopy__()
        twin.is_adjoint = not self.is_adjoint
        label = self.label or self.name
        twin.label = label[:-1] if label.endswith("†") else label + "†"
        return twin

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: int | str | None = None,
        annotated: bool | None = None,
    ) -> ControlledGate | AnnotatedOperation:
        """Return the gate under control of more qubits, which come first."""
        modifier = _control_modifier(num_ctrl_qubits, ctrl_state)
        if num_ctrl_qubits == 0:
            return self.copy()
        if annotated:
            return AnnotatedOperation(self, modifier)
        inner: StructuredGate = self
        for _ in range(num_ctrl_qubits):
            inner = UnderControlGate(inner)
        return ControlledStructuredGate(
            f"c{num_ctrl_qubits}_{self.name}",
            inner.num_qubits,
            self.params,
            label=check_label(label),
            num_ctrl_qubits=num_ctrl_qubits,
            definition=circuit_of(inner),
            ctrl_state=ctrl_state,
            base_gate=self,
        )

    def __deepcopy__(self, memo: object = None) -> Self:
        # The transpiler copies every occurrence, so private data, which never changes, is shared.
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if name[0] != "_":
                twin.__dict__[name] = _copied(value)
        twin._params, twin._definition = list(self._params), None
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_built": {}, "_definition": None}

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __eq__(self, other: object) -> bool:
        if isinstance(other, StructuredGate) and other._memo is self._memo:
            return other.is_adjoint == self.is_adjoint or bool(super().__eq__(other))
        return bool(super().__eq__(other))


class ControlledStructuredGate(ControlledGate):
    """What ``StructuredGate.control`` returns. Qiskit would open it to add another control."""

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: int | str | None = None,
        annotated: bool | None = None,
    ) -> ControlledGate | AnnotatedOperation:
        """Return the gate under control of more qubits, which come first."""
        state = _control_modifier(num_ctrl_qubits, ctrl_state).ctrl_state
        count, state = (
            num_ctrl_qubits + self.num_ctrl_qubits,
            state | self.ctrl_state << num_ctrl_qubits,
        )
        return self.base_gate.control(count, label, state, annotated)

    def to_matrix(self) -> Array:
        """Return the unitary of the definition, for up to 9 qubits, or 10 with scratch."""
        return _matrix_of(self, self.base_gate.scratch, lambda: _product(steps_of(self.definition)))


def _matrix_of(gate: Gate, scratch: range, unitary: Callable[[], Multiplexer]) -> Array:
    if gate.num_qubits > MAX_MATRIX_QUBITS - (not scratch):
        raise NoMatrixError(
            f"The gate has {gate.num_qubits} qubits, and to_matrix takes at most "
            f"{MAX_MATRIX_QUBITS - 1}, or {MAX_MATRIX_QUBITS} with scratch. Use Operator(gate), "
            "or for an encoded matrix gate.to_sparse()."
        )
    require_bound([gate], "The gate", NoMatrixError)
    return unitary().matrix(gate.num_qubits)


def _product(steps: Iterable[Step]) -> Multiplexer:
    return multiplied(list(multiplexers(steps, operator.attrgetter("_multiplexer"))))


def check_label(label: object, default: str | None = None) -> str | None:
    """Check that a gate's name in drawings is text; return the name, or else the default."""
    if not isinstance(label, str | None):
        raise QLSPError(f"label must be text, not {label!r}.", argument="label")
    return label or default


def _control_modifier(num_ctrl_qubits: int, ctrl_state: int | str | None) -> ControlModifier:
    check_integer(num_ctrl_qubits, "num_ctrl_qubits", least=0)
    try:
        return ControlModifier(num_ctrl_qubits, ctrl_state)
    except CircuitError:
        raise QLSPError(
            f"ctrl_state must be a whole number below 2^{num_ctrl_qubits}, or as many bits as "
            f"text; got {ctrl_state!r}.",
            argument="ctrl_state",
        ) from None


class UnderControlGate(StructuredGate):
    """``|0⟩⟨0| ⊗ I + |1⟩⟨1| ⊗ G``. The control is the first qubit, and those of G follow.

    Steps that undo each other, such as the queries of a QSVT, are left without the control.
    """

    def __init__(self, gate: StructuredGate) -> None:
        label = f"C-{gate.label or gate.name}"
        super().__init__("under_control", gate.num_qubits + 1, label, holds=[gate])
        self.gate = gate
        self.scratch = range(gate.scratch.start + 1, gate.scratch.stop + 1)

    @cached_property
    def cost(self) -> float:
        """A little more than the gate, since most of it needs no control."""
        return 1.5 * self.gate.cost + 5

    def _build(self) -> Iterable[Step]:
        steps = list(self.gate._build_controlled())
        return inverted(steps) if self.gate.is_adjoint else steps


class ActionsGate(StructuredGate):
    """Elementary gates under controls, which are synthesised together.

    The definition has a gate or a few for each. The device form computes the controls that they
    share into clean qubits, if there are any.
    """

    def __init__(self, actions: Sequence[Action]) -> None:
        held = [each.angle for each in actions if isinstance(each, Phase | Rotation)]
        held += [each.gate for each in actions if isinstance(each, Closed)]
        super().__init__("under_control", support_of(actions).bit_length(), "controlled", held)
        self._actions = actions

    @property
    def actions(self) -> list[Action]:
        """The gate as actions on its own qubits."""
        return undone(self._forward_actions) if self.is_adjoint else self._forward_actions

    @property
    def _forward_actions(self) -> list[Action]:
        values = self._bindings
        return [_bound_action(action, values) for action in self._actions]

    def synthesized(self, num_clean: int, num_dirty: int = 0) -> list[Step]:
        """Return the forward gate in few CX gates. Clean qubits follow its own, then dirty ones."""
        width = self.num_qubits
        key = ("synthesized", num_clean, num_dirty)
        if key not in self._memo:
            clean = tuple(range(width, width + num_clean))
            dirty = cube_of(range(width + num_clean + num_dirty)).mask ^ cube_of(clean).mask
            self._memo[key] = synthesized(self._forward_actions, Spare(clean, dirty))
        return self._memo[key]  # type: ignore[no-any-return]

    def _build(self) -> Iterable[Step]:
        return compact_steps(self._actions)

    def _lower(self, out: Any, qubits: Sequence[int]) -> None:
        steps = self.synthesized(min(len(out.clean), self.num_qubits))
        width = max([self.num_qubits, *(qubit + 1 for step in steps for qubit in step.qubits)])
        out.extend(steps, [*qubits, *out.take(width - self.num_qubits)])

    def _build_controlled(self) -> Iterable[Step]:
        forward = self.inverse() if self.is_adjoint else self
        return controlled_steps([Step(forward, tuple(range(self.num_qubits)))])


def free_parameters(held: Iterable[Operation | Angle]) -> list[Parameter]:
    """Return the unbound parameters of operations and angles, in the order of their names."""
    angles = (angle for each in held for angle in getattr(each, "params", [each]))
    found = {p for a in angles if isinstance(a, ParameterExpression) for p in a.parameters}
    return sorted(found, key=lambda parameter: parameter.name)


def require_bound(
    operations: Iterable[Operation], name: str, error: type[QLSPError] = QLSPError
) -> None:
    """Refuse free parameters where numbers are needed."""
    if free := free_parameters(operations):
        listed = ", ".join(parameter.name for parameter in free[:5])
        raise error(f"{name} has unbound parameters ({listed}). Assign them first.")


def _bound_steps(steps: Iterable[Step], values: Mapping[Parameter, Angle]) -> list[Step]:
    if not values:
        return list(steps)
    return [step._replace(operation=bound(step.operation, values)) for step in steps]


def bound(operation: Operation, values: Mapping[Parameter, Angle]) -> Operation:
    """Return an operation with values in place of any of its parameters."""
    if isinstance(operation, Repeat):
        part, *between = (_bound_steps(s, values) for s in (operation.part, *operation.between))
        return replace(operation, part=part, between=between)
    if isinstance(operation, Varying):
        angles = functools.cache(lambda: [bound_angle(a, values) for a in operation.angles()])
        return replace(operation, angles=angles)
    if values.keys().isdisjoint(free_parameters([operation])):
        return operation
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit.assign_parameters(values, strict=False).data[0].operation


def bound_angle(angle: Angle, values: Mapping[Parameter, Angle]) -> Angle:
    """Return an angle with values in place of any of its parameters."""
    if not isinstance(angle, ParameterExpression):
        return angle
    held = {symbol: values[symbol] for symbol in angle.parameters if symbol in values}
    if any(isinstance(value, ParameterExpression) for value in held.values()):
        return bound(RZGate(angle), held).params[0]  # Qiskit exchanges symbols only in a circuit.
    angle = angle.bind(held) if held else angle
    return angle if angle.parameters else float(angle)


def _bound_action(action: Action, values: Mapping[Parameter, Angle]) -> Action:
    if values and isinstance(action, Closed):
        return replace(action, gate=bound(action.gate, values))
    if values and isinstance(action, Phase | Rotation):
        return replace(action, angle=bound_angle(action.angle, values))
    return action


def _copied(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_copied, value))
    # Gate is abstract, so isinstance would ask all its subclasses about each new type.
    return value.copy() if Gate in type(value).__mro__ or isinstance(value, np.ndarray) else value


def controlled_steps(steps: Iterable[Step]) -> Iterable[Step]:
    """Put steps under the control of a new qubit 0. Frames undo each other, so they need none.

    Besides the frames that are marked, those among the other steps are found.
    """

    def is_gate(step: Step) -> bool:
        return not (step.frame or isinstance(step.operation, Repeat | Varying))

    reader = Reader()
    for are_gates, group in itertools.groupby(steps, is_gate):
        moved = [step._replace(qubits=tuple(at + 1 for at in step.qubits)) for step in group]
        if are_gates:
            yield from _as_steps(reader.controlled(reader.read_steps(moved), cube_of([0])))
            continue
        for operation, qubits, frame in moved:
            if frame:
                yield Step(operation, qubits, frame=True)
            elif isinstance(operation, Repeat):
                yield from placed(_controlled_repeat(operation, len(qubits)), (0, *qubits))
            else:
                yield Step(_controlled_varying(operation), (0, *qubits))


def _as_steps(actions: Iterable[Action]) -> Iterable[Step]:
    """Give each closed gate a step of its own, and gather the actions between them in gates."""
    made: dict[int, UnderControlGate] = {}
    for are_closed, group in itertools.groupby(actions, lambda action: isinstance(action, Closed)):
        if not are_closed:
            local, qubits = renumbered(list(group))
            steps = compact_steps(local) if len(local) == 1 else []
            is_one_gate = len(steps) == 1 and len(qubits) < 3
            yield from placed(steps, qubits) if is_one_gate else [Step(ActionsGate(local), qubits)]
            continue
        for action in group:
            assert isinstance(action, Closed)
            if action.controls != cube_of([0]):
                yield from compact_steps([action])
                continue
            if id(action.gate) not in made:
                made[id(action.gate)] = UnderControlGate(action.gate)
            yield Step(made[id(action.gate)], (0, *action.qubits))


def _controlled_repeat(repeat: Repeat, width: int) -> list[Step]:
    """Control only what lies between U and U†: without it, they cancel in pairs.

    The last U of an odd number has no partner, so it is split off and controlled.
    """
    rest: list[Step] = []
    if repeat.between and repeat.times % 2:
        repeat, rest = repeat.split_last()
    moved = repeat.on(range(1, width + 1))
    if repeat.between:
        moved = replace(moved, between=[list(controlled_steps(steps)) for steps in repeat.between])
    else:
        moved = replace(moved, part=list(controlled_steps(repeat.part)))
    return [Step(moved, tuple(range(width + 1))), *controlled_steps(rest)]


def _controlled_varying(varying: Varying) -> Varying:
    def controlled(angle: Angle) -> Operation:
        gate = varying.gate(angle)
        if isinstance(gate, StructuredGate):
            return UnderControlGate(gate)
        return gate.control(1, annotated=False)

    return replace(varying, gate=controlled)


def cost_of(steps: Iterable[Step]) -> float:
    """Guess the two-qubit depth of steps on a device."""
    return sum(count * _operation_cost(step.operation) for step, count in counted(steps))


def clean_qubits_for(steps: Iterable[Step]) -> int:
    """Return the most clean qubits that the device form of any step can use."""
    gates = (step.operation for step, _ in counted(steps))
    return max((g.clean_qubits_wanted for g in gates if isinstance(g, StructuredGate)), default=0)


def _operation_cost(operation: Operation) -> float:
    width = int(operation.num_qubits)
    if isinstance(operation, StructuredGate):
        return operation.cost
    if width < 3:
        return 0 if width < 2 else 1.5 if operation.name in ("cx", "cz") else 3
    if is_mcx(operation):
        return 11 * (width - 2)
    definition = (
        None if isinstance(operation, UnitaryGate) else getattr(operation, "definition", None)
    )
    return 0.6 * 4.0**width if definition is None else cost_of(steps_of(definition))
