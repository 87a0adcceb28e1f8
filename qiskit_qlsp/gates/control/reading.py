"""Reads a gate's hierarchy as a flat list of actions, carrying the controls down to them."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Hashable, Iterable, Sequence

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
    PowerModifier,
    QuantumCircuit,
    library,
)
from qiskit.exceptions import QiskitError

from qiskit_qlsp.bits import Cube
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.steps import Step, check_angles, is_given_by_matrix, steps_of
from qiskit_qlsp.validation import Array

from .actions import (
    ALWAYS,
    Action,
    Angle,
    Dense,
    Flip,
    OneQubit,
    Phase,
    Rotation,
    SelfControllingGate,
    cube_of,
    is_zero,
    undone,
)
from .frames import find_frames

_AXES = {library.RXGate: "x", library.RYGate: "y", library.RZGate: "z"}
_PHASES = {library.SGate: 2, library.SdgGate: -2, library.TGate: 4, library.TdgGate: -4}
_FIXED = (library.HGate, library.YGate, library.ZGate, library.SXGate, library.SXdgGate)
_MAX_POWERED_QUBITS = 10


class UnreadableError(QLSPError):
    """An operation is not made of known unitary gates."""


class Reader:
    """Reads operations, and each that occurs many times only once.

    Args:
        replacement: Gives the steps to read in place of an operation, or None.
    """

    def __init__(
        self, replacement: Callable[[Operation], list[Step] | None] = lambda _: None
    ) -> None:
        self._replacement = replacement
        # Each entry keeps alive the objects whose addresses are in its key.
        self._read: dict[Hashable, tuple[Operation, list[Action]]] = {}
        self._frames: dict[Hashable, tuple[Sequence[Action], list[bool]]] = {}

    def read(self, operation: Operation) -> list[Action]:
        """Return an operation as actions on its own qubits, global phase included."""
        key: Hashable = id(operation)
        if type(operation) is library.StatePreparation:  # Each copy would be synthesised anew.
            key = operation.name, operation.num_qubits, tuple(operation.params)
        if key not in self._read:
            self._read[key] = operation, self._actions(operation)
        return self._read[key][1]

    def read_steps(self, steps: Iterable[Step]) -> list[Action]:
        """Return steps as actions."""
        return [action.on(qubits) for gate, qubits, _ in steps for action in self.read(gate)]

    def controlled(self, actions: Sequence[Action], controls: Cube) -> list[Action]:
        """Put actions under controls on other qubits. The frames among them go without."""
        phase = sum(each.angle for each in actions if isinstance(each, Phase) and not each.support)
        actions = [action for action in actions if action.support]
        marked = zip(actions, self._frames_among(actions), strict=True)
        result = [action if is_frame else action.under(controls) for action, is_frame in marked]
        return result if is_zero(phase) else [*result, Phase(controls, phase)]

    def _frames_among(self, actions: Sequence[Action]) -> list[bool]:
        """Mirror the frames of an inverse, so that the two still cancel under a further control."""
        if len(actions) < 2:
            return [False] * len(actions)
        key = tuple(action.key for action in actions)
        if key not in self._frames:
            frames = find_frames(actions)
            inverse_key = tuple(action.inverse_key for action in reversed(actions))
            self._frames |= {inverse_key: (actions, frames[::-1]), key: (actions, frames)}
        return self._frames[key][1]

    def _actions(self, operation: Operation) -> list[Action]:
        if isinstance(operation, SelfControllingGate):
            return operation.actions
        check_angles(operation)
        if (actions := _elementary(operation)) is not None:
            return actions
        if (steps := self._replacement(operation)) is not None:
            return self.read_steps(steps)
        if isinstance(operation, AnnotatedOperation):
            return self._annotated(operation)
        if isinstance(operation, ControlledGate) and (base := self._base(operation)) is not None:
            count, width = operation.num_ctrl_qubits, operation.num_qubits
            return self._with_controls(base, width - count, count, operation.ctrl_state)
        if is_given_by_matrix(operation):
            return _of_matrix(operation.to_matrix())
        definition = getattr(operation, "definition", None)
        if definition is None or operation.num_clbits:
            raise UnreadableError(
                f"The circuit's {operation.name!r} cannot be put under control. It, and all that "
                "it holds, needs a definition in gates."
            )
        return self.read_steps(steps_of(definition))

    def _with_controls(
        self, actions: Sequence[Action], width: int, count: int, state: int
    ) -> list[Action]:
        """Add controls as Qiskit does: below the ``width`` qubits of the actions."""
        moved = [action.on(range(count, count + width)) for action in actions]
        return self.controlled(moved, cube_of(range(count), state))

    def _base(self, gate: ControlledGate) -> list[Action] | None:
        """Return what a gate does where its controls hold, if its base gate is sure to say."""
        base, num_targets = gate.base_gate, gate.num_qubits - gate.num_ctrl_qubits
        if not is_built_from_base(gate):
            return None
        if isinstance(gate, library.MCMTGate):
            steps = [Step(base, (target,)) for target in range(num_targets)]
            return self.read_steps(steps) if _is_current(base) else None
        if base.base_class is library.UGate and len(gate.params) == 4:  # A CU gate has a phase.
            *angles, phase = map(_angle, gate.params)
            return [*self.read(library.UGate(*angles)), Phase(ALWAYS, phase)]
        try:
            is_current = _is_current(base) and not _may_have_traded_symbols(gate)
            return self.read(base) if is_current else self._rebound_base(gate)
        except UnreadableError:
            return None

    def _rebound_base(self, gate: ControlledGate) -> list[Action] | None:
        """Read a base gate whose definition has missed an assignment of parameters.

        Qiskit assigns in the base gate's ``params`` and in the controlled definition only. Which
        value belongs to which symbol is guessed from their order, and checked on that definition.
        """
        stale = gate.base_gate.definition
        unbound = Gate("unbound", stale.num_qubits, list(stale.parameters))
        unbound.definition = stale
        closed = gate.to_mutable()
        closed.ctrl_state = None
        expected = unbound.control(gate.num_ctrl_qubits, annotated=False).definition
        # The gate's parameters may also be expressions, with nothing assigned.
        for values in (dict(zip(stale.parameters, gate.params, strict=False)), {}):
            if expected.assign_parameters(values, strict=False) == closed.definition:
                return self.read_steps(steps_of(stale.assign_parameters(values)))
        return None

    def _annotated(self, operation: AnnotatedOperation) -> list[Action]:
        base = operation.base_op
        # Inverses and powers commute with controls, so they go first, on fewer qubits.
        others = [each for each in operation.modifiers if not isinstance(each, ControlModifier)]
        actions, width = self.read(base), base.num_qubits
        for done, modifier in enumerate(others, start=1):
            if isinstance(modifier, InverseModifier):
                actions = undone(actions)
            elif isinstance(modifier, PowerModifier) and float(modifier.power).is_integer():
                actions = self._power(actions, int(modifier.power))
            else:
                actions = _of_matrix(_matrix_of(AnnotatedOperation(base, others[:done])))
        for modifier in operation.modifiers:
            if isinstance(modifier, ControlModifier):
                count = modifier.num_ctrl_qubits
                actions = self._with_controls(actions, width, count, modifier.ctrl_state)
                width += count
        return actions

    def _power(self, actions: list[Action], power: int) -> list[Action]:
        if power < 0:
            return self._power(undone(actions), -power)
        match actions:
            case [Dense(qubits=qubits, matrix=matrix, controls=controls)]:
                return [Dense(controls, qubits, np.linalg.matrix_power(matrix, power))]
        return actions * power


def _elementary(gate: Operation) -> list[Action] | None:
    """Return the actions of a standard gate on at most one qubit; None for anything else."""
    kind = getattr(gate, "base_class", None)
    if kind is library.XGate:
        return [Flip(ALWAYS, 0)]
    if kind is library.IGate:
        return []
    if kind in _FIXED:
        return [OneQubit(ALWAYS, 0, gate.to_matrix(), gate)]
    if kind in _PHASES:
        return [Phase(cube_of([0]), math.pi / _PHASES[kind])]
    if kind in _AXES:
        angle = _angle(gate.params[0])
        return [] if is_zero(angle) else [Rotation(ALWAYS, 0, _AXES[kind], angle)]
    if kind in (library.GlobalPhaseGate, library.PhaseGate, library.U1Gate):
        return [Phase(cube_of(range(gate.num_qubits)), _angle(gate.params[0]))]
    if kind not in (library.UGate, library.U3Gate):
        return None
    theta, phi, lam = angles = [_angle(each) for each in gate.params]
    factors: list[Action] = [
        Phase(cube_of([0]), lam),
        Rotation(ALWAYS, 0, "y", theta),
        Phase(cube_of([0]), phi),
    ]
    factors = [each for each, at in zip(factors, (lam, theta, phi), strict=True) if not is_zero(at)]
    if len(factors) < 2 or is_zero(theta) or not all(isinstance(at, float) for at in angles):
        return factors
    gate = library.UGate(*angles)
    return [OneQubit(ALWAYS, 0, gate.to_matrix(), gate)]


def _angle(value: Angle) -> Angle:
    return value if isinstance(value, ParameterExpression) and value.parameters else float(value)


def _of_matrix(matrix: Array) -> list[Action]:
    if len(matrix) == 2:
        return [OneQubit(ALWAYS, 0, matrix)]
    return [Dense(ALWAYS, tuple(range(len(matrix).bit_length() - 1)), matrix)]


def _matrix_of(operation: AnnotatedOperation) -> Array:
    if operation.num_qubits <= _MAX_POWERED_QUBITS:
        try:
            return np.asarray(operation.to_matrix())
        except (QiskitError, TypeError):
            pass
    raise UnreadableError(
        f"A fractional power of {operation.base_op.name!r} needs its matrix: numbers for all "
        f"parameters, and at most {_MAX_POWERED_QUBITS} qubits."
    )


def is_built_from_base(gate: ControlledGate) -> bool:
    """Whether a gate is its base gate under controls, and has no ancillas.

    That is known only if ``control()`` or a library made it. A caller may pair any definition with
    any base gate, such as a Toffoli gate that has relative phases with X.
    """
    if isinstance(gate, library.MCMTGate):
        return True
    if gate.base_gate is None or gate.base_gate.num_qubits + gate.num_ctrl_qubits < gate.num_qubits:
        return False
    if gate.base_class is not ControlledGate:
        return str(gate.base_class.__module__).startswith(("qiskit.", "qiskit_qlsp."))
    name = re.escape(gate.base_gate.name)
    return re.fullmatch(rf"(c+|c\d+_?|c-){name}(_o\d+)?", gate.name) is not None


def _is_current(base: Operation) -> bool:
    """Whether the definition of a base gate has the parameters that the gate now shows."""
    if isinstance(base, SelfControllingGate | AnnotatedOperation):
        return True
    if not getattr(base, "params", None) or _elementary(base) is not None:
        return True
    # Only a definition that was built before the assignment can have missed it.
    built = base._definition
    return built is None or not built.parameters or list(built.parameters) == list(base.params)


def _may_have_traded_symbols(gate: ControlledGate) -> bool:
    """Whether symbols appear in another order than in the base gate, as after an exchange."""

    def in_order(circuit: QuantumCircuit) -> list[Parameter]:
        angles = (angle for item in circuit.data for angle in item.params)
        symbols = (
            sorted(at.parameters, key=str) for at in angles if isinstance(at, ParameterExpression)
        )
        return list(dict.fromkeys(itertools.chain.from_iterable(symbols)))

    base = gate.base_gate
    if type(gate) is not ControlledGate or _elementary(base) is not None:
        return False
    if base._definition is None or base._definition.num_parameters < 2:
        return False
    return in_order(base._definition) != in_order(gate._definition)
