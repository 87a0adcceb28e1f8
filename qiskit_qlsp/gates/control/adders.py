"""Recognises the addition of a constant in the Fourier basis, and writes it as increments.

Such an adder (Draper, arXiv:quant-ph/0008033) takes a number of gates that grows with the square
of its width. An increment is a cascade of flips, whose shared controls make it linear if there are
clean qubits.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from qiskit.circuit import ParameterExpression

from qiskit_qlsp.bits import Cube, set_bits

from .actions import Action, Flip, OneQubit, Phase, Rotation, cube_of, joined, without

_ACCURACY = 1e-12
# More increments than this cost more than the transforms that they would save.
_MAX_INCREMENTS = 4


def with_increments(actions: Sequence[Action]) -> list[Action] | None:
    """Replace the Fourier adders of simple constants; return None if there are none."""
    result: list[Action] = []
    start, has_adder = 0, False
    while start < len(actions):
        found = _adder_at(actions, start)
        replacement, start = found or ([actions[start]], start + 1)
        result += replacement
        has_adder |= found is not None
    return result if has_adder else None


def _adder_at(actions: Sequence[Action], start: int) -> tuple[list[Action], int] | None:
    """Return the increments for a transform, phases and its inverse, and the place after them."""
    if (transform := _transform_at(actions, start)) is None:
        return None
    register, outputs, middle = transform
    mirror, mask = (
        [each.inverse_key for each in reversed(actions[start:middle])],
        cube_of(register).mask,
    )
    angles: dict[Cube, list[float]] = defaultdict(lambda: [0.0] * len(register))
    result: list[Action] = []
    for end in range(middle, len(actions)):
        action = actions[end]
        if [each.key for each in actions[end : end + len(mirror)]] == mirror:
            break
        if not isinstance(action, Phase | Rotation) or isinstance(
            action.angle, ParameterExpression
        ):
            return None
        bit, controls = action.support & mask, without(action.controls, mask)
        if isinstance(action, Rotation):
            if (action.axis, action.parity, bit) != ("z", 0, 1 << action.target):
                return None
            result.append(Phase(controls, -action.angle / 2))
        elif bit.bit_count() > 1 or action.controls.pattern & bit != bit:
            return None
        if bit:
            angles[controls][outputs.index(bit.bit_length() - 1)] += action.angle
        else:
            result.append(action)
    else:
        return None
    increments = []
    for controls, turns in angles.items():
        if (constant := _constant(turns)) is None:
            return None
        increments += [(controls, *digit) for digit in _signed_digits(constant, len(register))]
    if len(increments) > _MAX_INCREMENTS:
        return None
    for controls, lowest, is_up in increments:
        for top in reversed(range(lowest, len(register))):
            carry = cube_of(register[lowest:top], -1 if is_up else 0)
            result.append(Flip(joined(controls, carry), register[top]))
    return result, end + len(mirror)


def _transform_at(actions: Sequence[Action], start: int) -> tuple[list[int], list[int], int] | None:
    """Match a Fourier transform: a row of H and controlled phases for each bit, then any swaps.

    Return the register from its lowest bit, where each bit's qubit ends, and the place after it.
    """
    rows: list[tuple[int, dict[int, float]]] = []
    place = start
    while place < len(actions) and (not rows or len(rows) <= len(rows[0][1])):
        first = actions[place]
        if (
            not isinstance(first, OneQubit)
            or first.controls.mask
            or getattr(first.gate, "name", "") != "h"
        ):
            return None
        rows.append((first.target, {}))
        place += 1
        # The last row has no phases, so those after it belong to the sum.
        while place < len(actions) and (
            len(rows) == 1 or len(rows[-1][1]) <= len(rows[0][1]) - len(rows)
        ):
            phase = actions[place]
            others = set_bits(phase.support & ~first.support)
            if not isinstance(phase, Phase) or phase.controls != cube_of(
                [first.target, *others[:1]]
            ):
                break
            if (
                len(others) != 1
                or others[0] in rows[-1][1]
                or isinstance(phase.angle, ParameterExpression)
            ):
                return None
            rows[-1][1][others[0]] = phase.angle
            place += 1
    register = [qubit for qubit, _ in reversed(rows)]
    if len(set(register)) < max(len(register), 2):
        return None
    for bit, (_, phases) in enumerate(reversed(rows)):
        wanted = {register[low]: math.pi / 2 ** (bit - low) for low in range(bit)}
        if phases.keys() != wanted.keys() or any(
            abs(phases[at] - wanted[at]) > _ACCURACY for at in wanted
        ):
            return None
    outputs = list(register)
    while (pair := _swap(actions[place : place + 3])) and set(pair) <= set(register):
        outputs = [sum(pair) - qubit if qubit in pair else qubit for qubit in outputs]
        place += 3
    return register, outputs, place


def _swap(actions: Sequence[Action]) -> list[int]:
    """Return the two qubits that three CX gates exchange, or none."""
    if len(actions) < 3 or not isinstance(first := actions[0], Flip):
        return []
    pair = [*set_bits(first.controls.mask)[:1], first.target]
    if len(pair) < 2:
        return []
    forth, back = (Flip(cube_of([control]), target).key for control, target in (pair, pair[::-1]))
    return pair if [action.key for action in actions] == [forth, back, forth] else []


def _constant(angles: Sequence[float]) -> int | None:
    """Return the k for which bit j turns by ``π k / 2^j``, or None."""
    constant = 0
    for bit, angle in enumerate(angles):
        rest = abs(math.remainder(angle - math.pi * (constant / 2**bit), math.tau))
        if min(rest, math.pi - rest) > _ACCURACY:
            return None
        constant |= (rest > math.pi / 2) << bit
    return constant


def _signed_digits(constant: int, width: int) -> Iterator[tuple[int, bool]]:
    """Yield the fewest powers of two that make a constant, and whether each is added."""
    for bit in range(width):
        if constant >> bit & 1:
            is_added = not constant >> bit & 2
            constant += -(1 << bit) if is_added else 1 << bit
            yield bit, is_added
