"""Cancels and merges actions, across those that commute with them."""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg
from qiskit.circuit import ParameterExpression

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.validation import Array

from .actions import (
    ALWAYS,
    NEGLIGIBLE,
    Action,
    Dense,
    Flip,
    OneQubit,
    Phase,
    Rotation,
    Targeted,
    are_disjoint,
    is_zero,
    joined,
    without,
)

_PAULIS = {
    "x": np.array([[0, 1], [1, 0j]]),
    "y": np.array([[0, -1j], [1j, 0]]),
    "z": np.diag([1, -1 + 0j]),
}
# How far back a partner is sought, which keeps the time linear.
_REACH = 4096


def simplified(actions: Iterable[Action]) -> list[Action]:
    """Return the same operator in fewer actions. Under controls, each is then ``elementary``."""
    merged = _merged(_with_x_gates_delayed(actions))
    return _merged((part for action in merged for part in elementary(action)), multiplies=False)


def elementary(action: Action) -> list[Action]:
    """Split a matrix under controls.

    One on a single qubit becomes a phase, and a reflection or a matrix of determinant one. A larger
    one becomes ``V D V†``, of which only the diagonal D has the controls.
    """
    if not action.controls.mask:
        return [action]
    if isinstance(action, Dense):
        return list(_diagonalised(action))
    if not isinstance(action, OneQubit):
        return [action]
    determinant = complex(np.linalg.det(action.matrix))
    is_traceless = abs(np.trace(action.matrix)) < NEGLIGIBLE
    phase = cmath.phase(-determinant if is_traceless else determinant) / 2
    if is_zero(phase):
        return [action]
    rest = OneQubit(action.controls, action.target, action.matrix * cmath.exp(-1j * phase))
    return [rest, Phase(action.controls, phase)]


def is_reflection(action: Action) -> bool:
    """Whether an elementary action is an X gate in some basis."""
    if isinstance(action, OneQubit):
        return bool(np.linalg.det(action.matrix).real < 0)
    return isinstance(action, Flip)


def pauli_axis(action: Action) -> str | None:
    """Return x, y or z if an action is that Pauli gate under controls."""
    if not isinstance(action, OneQubit):
        return "x" if isinstance(action, Flip) else None
    distances = {axis: np.abs(action.matrix - pauli).max() for axis, pauli in _PAULIS.items()}
    return next((axis for axis, distance in distances.items() if distance < NEGLIGIBLE), None)


def _diagonalised(action: Dense) -> Iterator[Action]:
    controls, qubits = action.controls, action.qubits
    triangle, basis = scipy.linalg.schur(action.matrix, "complex")
    phases = np.angle(np.diag(triangle))
    coefficients = (scipy.linalg.hadamard(len(phases)) @ phases / len(phases)).tolist()
    parities = [sum(1 << qubits[bit] for bit in set_bits(term)) for term in range(len(phases))]
    is_diagonal = np.abs(basis - np.eye(len(basis))).max() < NEGLIGIBLE
    if not is_diagonal:
        yield Dense(ALWAYS, qubits, basis.conj().T)
    if controls.mask.bit_count() == 1 and not is_diagonal:
        # V takes in √D, which leaves a rotation of the control.
        control, sign = controls.mask.bit_length() - 1, 1 if controls.pattern else -1
        for parity, coefficient in zip(parities, coefficients, strict=True):
            yield Rotation(ALWAYS, control, "z", sign * coefficient, parity)
        basis = basis * np.exp(0.5j * phases)
    else:
        yield Phase(controls, coefficients[0])
        for parity, coefficient in zip(parities[1:], coefficients[1:], strict=True):
            top = parity.bit_length() - 1
            yield Rotation(controls, top, "z", -2 * coefficient, parity ^ 1 << top)
    if not is_diagonal:
        yield Dense(ALWAYS, qubits, basis)


def _with_x_gates_delayed(actions: Iterable[Action]) -> Iterator[Action]:
    """Move plain X gates later. They change the controls and the senses of what they pass."""
    flipped = 0
    for action in actions:
        if isinstance(action, Flip) and not action.controls.mask:
            flipped ^= action.support
            continue
        if not isinstance(action, Flip | Phase | Rotation):
            due = flipped & action.support & ~action.controls.mask
            yield from (Flip(ALWAYS, qubit) for qubit in set_bits(due))
            flipped ^= due
        mask, pattern = action.controls
        if flipped & mask:
            action = replace(action, controls=Cube(mask, pattern ^ flipped & mask))
        if isinstance(action, Rotation):
            reversing = action.parity | (action.axis != "x") << action.target
            action = action.inverse() if (flipped & reversing).bit_count() % 2 else action
        yield action
    yield from (Flip(ALWAYS, qubit) for qubit in set_bits(flipped))


def _merged(actions: Iterable[Action], *, multiplies: bool = True) -> list[Action]:
    """Join each action to an earlier one. If it ``multiplies``, also as a product of matrices."""
    slots: list[list[Action]] = []
    # The slots that may hold a partner, under each description of one.
    places: dict[Hashable, list[int]] = defaultdict(list)

    def absorbs(action: Action, description: Hashable) -> bool:
        stack = places[description]
        while stack and len(slots[stack[-1]]) != 1:
            stack.pop()
        if not stack or len(slots) - (place := stack[-1]) > _REACH:
            return False
        if (product := _product(slots[place][0], action)) is None:
            return False
        is_flip_pair = isinstance(action, Flip) and not product
        changed: dict[int, list[Action]] = {}
        for at in range(len(slots) - 1, place, -1):
            if all(map(action.commutes, slots[at])):
                continue
            # Under several controls, each action between the flips would cost as much as they do.
            is_dear = changed and action.controls.mask.bit_count() > 1
            if not is_flip_pair or is_dear or len(slots[at]) > 1:
                return False
            assert isinstance(action, Flip)
            if (conjugated := _between_flips(slots[at][0], action)) is None:
                return False
            changed[at] = conjugated
        for at, replacement in (changed | {place: product}).items():
            slots[at] = replacement
        return True

    for action in actions:
        descriptions = _descriptions(action, multiplies)
        if not any(absorbs(action, each) for each in [action.inverse_key, *descriptions]):
            for description in [action.key, *descriptions]:
                places[description].append(len(slots))
            slots.append([action])
    return [action for slot in slots for action in slot]


def _descriptions(action: Action, multiplies: bool) -> list[Hashable]:
    """Return what an action shares with those that it can be merged with."""
    if isinstance(action, Phase):
        return [action.controls]
    found: list[Hashable] = []
    if isinstance(action, Rotation):
        found.append((action.controls, action.target, action.axis, action.parity))
    if multiplies and isinstance(action, Targeted) and action.controls.mask:
        found.append((action.controls, action.target))
    return found


def _product(first: Action, second: Action) -> list[Action] | None:
    """Return two actions as at most one, or None."""
    if first.controls != second.controls:
        return None
    if isinstance(first, Phase | Rotation) and isinstance(second, Phase | Rotation):
        if replace(first, angle=0.0).key == replace(second, angle=0.0).key:
            angle = first.angle + second.angle
            return [] if is_zero(angle) else [replace(first, angle=angle)]
    elif first.inverse_key == second.key:
        return []
    if not (isinstance(first, Targeted) and isinstance(second, Targeted)):
        return None
    earlier, later = _matrix(first), _matrix(second)
    if earlier is None or later is None or first.target != second.target:
        return None
    return [OneQubit(first.controls, first.target, later @ earlier)]


def _matrix(action: Targeted) -> Array | None:
    if isinstance(action, OneQubit):
        return action.matrix
    if not isinstance(action, Rotation):
        return _PAULIS["x"]
    if action.parity or isinstance(action.angle, ParameterExpression):
        return None
    half = action.angle / 2
    return np.asarray(np.cos(half) * np.eye(2) - 1j * np.sin(half) * _PAULIS[action.axis])


def _between_flips(action: Action, flip: Flip) -> list[Action] | None:
    """Return ``flip · action · flip`` as rotations and phases, or None."""
    target, (mask, pattern) = 1 << flip.target, flip.controls
    if isinstance(action, Phase) and mask.bit_count() > 1:
        rest = without(action.controls, target)
        angle = action.angle * (-2 if action.controls.pattern & target else 2)
        return [action, Rotation(joined(rest, flip.controls), flip.target, "z", angle)]
    if not isinstance(action, Rotation) or action.target != flip.target:
        return None
    assert not are_disjoint(action.controls, flip.controls)
    if mask.bit_count() == 1 and not mask & action.controls.mask:
        angle = action.angle if pattern else -action.angle
        return [replace(action, angle=angle, parity=action.parity ^ mask)]
    if mask & action.parity:
        return None
    return [action, replace(action, angle=-2 * action.angle).under(flip.controls)]
