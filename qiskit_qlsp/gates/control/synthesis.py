"""Writes actions with few CX gates, sharing the work on their controls.

Where a run of actions shares controls, their AND is computed once into a clean qubit, which then
controls the run. Nested runs make this the unary iteration of Babbush et al., "Encoding electronic
spectra in quantum circuits with linear T complexity" (arXiv:1805.03662). Each such choice is made
by counting the gates both ways.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeGuard

from qiskit.circuit.library import CXGate, SdgGate, XGate

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.gates.steps import Step, inverted

from .actions import (
    ALWAYS,
    Action,
    Axes,
    Flip,
    OneQubit,
    Phase,
    Rotation,
    Targeted,
    cube_of,
    joined,
    shared,
    without,
)
from .adders import with_increments
from .compact import basis_change, compact_steps
from .diagonals import diagonal_steps
from .multi_controlled import (
    MAX_RELATIVE_CONTROLS,
    Spare,
    cx_count,
    exact_flip,
    relative_flip,
)
from .simplification import is_reflection, pauli_axis, simplified

# How many groups an action may pass, to join one that it can be written with.
_GROUPS_PASSED = 16


def synthesized(actions: Sequence[Action], spare: Spare) -> list[Step]:
    """Return actions as one-qubit, CX, Toffoli and closed gates, and matrices without controls."""
    steps, increments = _synthesized(actions, spare), with_increments(actions)
    return (
        steps if increments is None else min(steps, _synthesized(increments, spare), key=cx_count)
    )


def _synthesized(actions: Sequence[Action], spare: Spare) -> list[Step]:
    actions = _with_relative_pairs(simplified(actions))
    steps = _with_shared_controls(actions, spare)
    # A selection among Pauli strings is also two multiplexed rotations for each target.
    widths = {
        each.target: each.controls.mask.bit_count() for each in actions if _is_wide_pauli(each)
    }
    if widths and sum(2**width for width in widths.values()) < cx_count(steps):
        rotations = [part for action in actions for part in _as_rotations(action)]
        return min(steps, _plainly(rotations, spare), key=cx_count)
    return steps


def _is_wide_pauli(action: Action) -> TypeGuard[Targeted]:
    return action.controls.mask.bit_count() > 2 and pauli_axis(action) is not None


def _as_rotations(action: Action) -> list[Action]:
    """Write X, Y or Z under many controls as half turns about Z and X, and a phase."""
    if not _is_wide_pauli(action):
        return [action]
    axis = pauli_axis(action)
    turns = [
        Rotation(action.controls, action.target, at, math.pi) for at in "zx" if axis in (at, "y")
    ]
    return [*turns, Phase(action.controls, -math.pi / 2 if axis == "y" else math.pi / 2)]


@dataclass(frozen=True, eq=False)
class _RelativeFlip(Targeted):
    """One of two flips whose relative phases cancel.

    Both must be written alike, so their ``condition`` is not offered as controls to be shared.
    """

    condition: Cube
    is_second: bool

    def _own_axes(self) -> Axes:
        return Axes(z=self.condition.mask, none=1 << self.target)


def _with_relative_pairs(actions: list[Action]) -> list[Action]:
    """Let equal flips take relative phases, if all between them is diagonal on their qubits."""
    result = list(actions)
    waiting: dict[Hashable, int] = {}
    for place, action in enumerate(actions):
        is_flip = isinstance(action, Flip)
        is_wanted = is_flip and 1 < action.controls.mask.bit_count() <= MAX_RELATIVE_CONTROLS
        first = waiting.get(action.key) if is_wanted else None
        waiting = {
            key: at for key, at in waiting.items() if not actions[at].support & action.changes
        }
        if isinstance(action, Flip) and first is not None:
            for at in (first, place):
                result[at] = _RelativeFlip(ALWAYS, action.target, action.controls, at == place)
        elif is_wanted:
            waiting[action.key] = place
    return result


class _Run(NamedTuple):
    """Actions that follow one another. The wide ones all have the controls ``common``.

    Attributes:
        plain: The best steps that do not compute the AND of those controls.
        inner: The steps under that AND, or None if nothing is shared.
    """

    actions: list[Action]
    common: Cube
    plain: list[Step]
    inner: list[Step] | None


def _with_shared_controls(actions: list[Action], spare: Spare, least: int = 2) -> list[Step]:
    """Compute the AND for each run that shares at ``least`` so many controls, where that pays."""
    if not spare.clean:
        return _plainly(actions, spare)
    runs = [_weighed(run, common, spare) for run, common in _runs(actions, least)]
    steps: list[Step] = []
    for kind, group in itertools.groupby(runs, lambda run: _multiplexer_kind(run.actions)):
        alike = list(group)
        options = [list(_joined_runs(alike, spare.clean[0]))]
        if kind is not None and len(alike) > 1:  # They may be cheaper as one multiplexer.
            options.append(_plainly([action for run in alike for action in run.actions], spare))
        steps += min(options, key=cx_count)
    return min(steps, list(_joined_runs(runs, spare.clean[0])), key=cx_count)


def _is_wide(action: Action) -> bool:
    """Whether an action can gain from the AND of its controls."""
    return action.controls.mask.bit_count() > 1 and action.support.bit_count() > 2


def _runs(actions: list[Action], least: int) -> Iterator[tuple[list[Action], Cube]]:
    """Cut actions into the longest runs with shared controls, and the stretches between those."""
    start = 0
    for place, first in enumerate(actions):
        if place < start or not _is_wide(first) or first.controls.mask.bit_count() < least:
            continue
        if start < place:
            yield actions[start:place], ALWAYS
        common = unchanged = first.controls
        start = place + 1
        for end in range(place + 1, len(actions)):
            action = actions[end]
            unchanged = without(unchanged, action.changes)
            if _is_wide(action):
                common_so_far = unchanged = shared(unchanged, action.controls)
            if unchanged.mask.bit_count() < least:
                break
            if _is_wide(action):
                common = common_so_far
            if unchanged == common:
                start = end + 1
        yield actions[place:start], common
    if start < len(actions):
        yield actions[start:], ALWAYS


def _weighed(actions: list[Action], common: Cube, spare: Spare) -> _Run:
    """Write a run with and without the AND of its shared controls."""
    if not common.mask:
        return _Run(actions, common, _plainly(actions, spare), None)
    holder, *others = spare.clean
    count = common.mask.bit_count()
    # The last clean qubit may do more for shorter runs with more controls.
    plain = _plainly(actions, spare) if others else _with_shared_controls(actions, spare, count + 1)
    # Leave an equal share of the controls for each of the other clean qubits.
    taken = min(1 + -(-(count - 1) // len(spare.clean)), MAX_RELATIVE_CONTROLS)
    common = shared(common, Cube(cube_of(set_bits(common.mask)[:taken]).mask, common.pattern))
    held = [
        replace(action, controls=joined(without(action.controls, common.mask), cube_of([holder])))
        if shared(action.controls, common) == common
        else action
        for action in actions
    ]
    inner = _with_shared_controls(held, Spare(tuple(others), spare.dirty | 1 << holder))
    return _Run(actions, common, plain, inner)


def _joined_runs(runs: list[_Run], holder: int) -> Iterator[Step]:
    """Choose each run's form. From one AND of two qubits to another takes only CX gates."""
    for mask, group in itertools.groupby(runs, lambda run: run.common.mask):
        siblings, singly = list(group), []
        for run in siblings:
            options = [run.plain]
            if run.inner is not None:
                compute = relative_flip(run.common, holder)
                options.append([*compute, *run.inner, *inverted(compute)])
            singly += min(options, key=cx_count)
        if mask.bit_count() != 2 or len(siblings) < 2:
            yield from singly
            continue
        chained = _exact_and(siblings[0].common, holder)
        for before, run in zip([siblings[0], *siblings], siblings, strict=False):
            chained += [*_between_ands(before.common, run.common, holder), *(run.inner or [])]
        chained += inverted(_exact_and(siblings[-1].common, holder))
        yield from min(singly, chained, key=cx_count)


def _exact_and(pair: Cube, holder: int) -> list[Step]:
    """On a target at zero, the only relative phase of an RCCX gate is a factor i where it flips."""
    return [*relative_flip(pair, holder), Step(SdgGate(), (holder,))]


def _between_ands(before: Cube, after: Cube, holder: int) -> list[Step]:
    """Add the difference of two ANDs on the same two qubits, which is affine."""
    first, second = set_bits(before.mask)
    changed = before.pattern ^ after.pattern
    pairs = ((first, second), (second, first))
    steps = [Step(CXGate(), (qubit, holder)) for qubit, other in pairs if changed >> other & 1]
    differs_at_zero = (before.pattern == 0) != (after.pattern == 0)
    return steps + [Step(XGate(), (holder,))] * differs_at_zero


def _kind(action: Action) -> Hashable:
    """Return what the actions of one multiplexer, or of one fan-out, have in common; or None."""
    if isinstance(action, Phase) or (isinstance(action, Rotation) and action.axis == "z"):
        return "diagonal"
    if isinstance(action, Rotation):
        return action.target, action.axis
    is_wide_flip = is_reflection(action) and action.controls.mask.bit_count() > 1
    return ("fan-out", action.controls) if is_wide_flip else None


def _multiplexer_kind(actions: list[Action]) -> Hashable:
    wide = filter(_is_wide, actions)
    kinds = {_kind(each) if isinstance(each, Phase | Rotation) else None for each in wide}
    return kinds.pop() if len(kinds) == 1 else None


def _plainly(actions: list[Action], spare: Spare) -> list[Step]:
    """Write actions with no AND held between them, in groups of one kind."""
    groups: list[tuple[Hashable, list[Action]]] = []
    for action in actions:
        kind, home = _kind(action), None
        for other_kind, group in reversed(groups[-_GROUPS_PASSED:] if kind else []):
            if other_kind == kind and not (is_reflection(action) and _shares_target(action, group)):
                home = group
            if home or not all(map(action.commutes, group)):
                break
        if home:
            home.append(action)
        else:
            groups.append((kind, [action]))
    return [step for _, group in groups for step in _group_steps(group, spare)]


def _shares_target(action: Action, fan_out: list[Action]) -> bool:
    return any(action.support == other.support for other in fan_out)


def _group_steps(group: list[Action], spare: Spare) -> list[Step]:
    first = group[0]
    if isinstance(first, _RelativeFlip):
        steps = relative_flip(first.condition, first.target)
        return inverted(steps) if first.is_second else steps
    # Each of these is a standard gate with no shorter form, and their order keeps the depth low.
    is_small = all(each.support.bit_count() < 2 + isinstance(each, Phase) for each in group)
    if (is_small and len({each.support for each in group}) == len(group)) or not isinstance(
        first, Phase | Rotation | Flip | OneQubit
    ):
        return compact_steps(group)
    if is_reflection(first):
        # One flip under the controls, copied to the other targets.
        changes, flips = zip(*map(basis_change, group), strict=True)
        change = [step for steps in changes for step in steps]
        change += [Step(CXGate(), (flips[0].target, flip.target)) for flip in flips[1:]]
        return [*change, *exact_flip(first.controls, flips[0].target, spare), *inverted(change)]
    change = []
    factors: list[Phase | Rotation] = []
    for action in group:
        if isinstance(action, Phase):
            factors.append(action)
        else:
            change, rotation = basis_change(action)
            assert isinstance(rotation, Rotation)
            factors.append(rotation)
    return [*change, *diagonal_steps(factors, spare), *inverted(change)]
