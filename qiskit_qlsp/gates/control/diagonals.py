"""Synthesis of a product of phases and Z rotations under controls, which all commute."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from qiskit.circuit.library import CXGate, GlobalPhaseGate, RZGate

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.gates.steps import Step, inverted

from .actions import Angle, Phase, Rotation, is_zero, shared, without
from .multi_controlled import (
    MAX_RELATIVE_CONTROLS,
    Spare,
    cx_count,
    exact_flip,
    phase_on,
    relative_flip,
    z_rotation,
)

_MAX_EXPANDED_TERMS = 2**20
# A rotation under so many controls is cheapest as a sum of parities, even if it stands alone.
_FEW_CONTROLS = 3


def diagonal_steps(factors: Sequence[Phase | Rotation], spare: Spare) -> list[Step]:
    """Write phases and Z rotations together, or with the wide phases apart if that is cheaper."""
    wide = [f for f in factors if isinstance(f, Phase) and f.support.bit_count() > _FEW_CONTROLS]
    apart = _qubit_by_qubit([factor for factor in factors if factor not in wide], spare)
    apart += [step for phase in wide for step in phase_on(phase.controls, phase.angle, spare)]
    if not wide or len(factors) == 1:
        return apart
    return min(_qubit_by_qubit(factors, spare), apart, key=cx_count)


def _qubit_by_qubit(factors: Sequence[Phase | Rotation], spare: Spare) -> list[Step]:
    """Take one multiplexed rotation after another out of the product, on the rarest qubit first."""
    steps: list[Step] = []
    while uses := Counter(qubit for factor in factors for qubit in set_bits(factor.support)):
        targets = {factor.target for factor in factors if isinstance(factor, Rotation)}
        # A qubit that only controls rotations would split each of them in two.
        controls = {
            q for f in factors if isinstance(f, Rotation) for q in set_bits(f.controls.mask)
        }
        parities = {q for f in factors if isinstance(f, Rotation) for q in set_bits(f.parity)}
        target = min(uses, key=lambda q: (q in controls, q in parities - targets, uses[q]))
        rotations, rest = [], []
        for factor in factors:
            if factor.support >> target & 1:
                rotation, remainder = _split(factor, target)
                rotations.append(rotation)
                rest += remainder
            else:
                rest.append(factor)
        steps += _multiplexer(rotations, target, spare)
        factors = _summed(rest)
    return steps + [Step(GlobalPhaseGate(factor.angle), ()) for factor in factors]


def _split(factor: Phase | Rotation, qubit: int) -> tuple[Rotation, list[Phase | Rotation]]:
    """Write a factor as a rotation of one of its qubits, and what is left on the others."""
    bit, rest = 1 << qubit, without(factor.controls, 1 << qubit)
    parity = 0 if isinstance(factor, Phase) else factor.parity | 1 << factor.target
    if parity & bit:
        return Rotation(rest, qubit, "z", factor.angle, parity ^ bit), []
    sign = 1 if factor.controls.pattern & bit else -1
    angle = sign * factor.angle if isinstance(factor, Phase) else -sign * factor.angle / 2
    half = replace(factor, controls=rest, angle=factor.angle / 2)
    return Rotation(rest, qubit, "z", angle, parity), [half]


def _summed(factors: Sequence[Phase | Rotation]) -> list[Phase | Rotation]:
    """Add up the angles of factors that differ in nothing else."""
    sums: dict[tuple[Cube, int], Phase | Rotation] = {}
    for factor in factors:
        key = factor.controls, factor.support
        if key in sums:
            factor = replace(factor, angle=factor.angle + sums[key].angle)
        sums[key] = factor
    return [factor for factor in sums.values() if not is_zero(factor.angle)]


def _multiplexer(rotations: Sequence[Rotation], target: int, spare: Spare) -> list[Step]:
    """Return the cheapest of several forms of Z rotations on one target."""
    if len(rotations) == 1:
        (rotation,) = rotations
        parity = [Step(CXGate(), (qubit, target)) for qubit in set_bits(rotation.parity)]
        if rotation.controls.mask.bit_count() > _FEW_CONTROLS:
            turn = z_rotation(rotation.controls, target, rotation.angle, spare.clean)
            return [*parity, *turn, *parity]
    options = []
    common = functools.reduce(shared, (rotation.controls for rotation in rotations))
    if common.mask.bit_count() > 1:
        options.append(_between_flips(rotations, common, target, spare))
    groups: dict[Cube | None, list[Rotation]] = defaultdict(list)
    for each in rotations:
        groups[each.controls if each.controls.mask.bit_count() > _FEW_CONTROLS else None].append(
            each
        )
    if len(groups) > 1:
        options.append([s for group in groups.values() for s in _multiplexer(group, target, spare)])
    sizes = [2 ** rotation.controls.mask.bit_count() for rotation in rotations]
    limit = 4 * min(map(cx_count, options), default=max(sizes))
    if not options or (max(sizes) <= limit and sum(sizes) <= _MAX_EXPANDED_TERMS):
        options.insert(0, _by_parities(rotations, target))
    return min(options, key=cx_count)


def _between_flips(
    rotations: Sequence[Rotation], common: Cube, target: int, spare: Spare
) -> list[Step]:
    """Turn by half, then back by half. The shared controls reverse the second turn."""
    halves = [
        replace(each, controls=without(each.controls, common.mask), angle=each.angle / 2)
        for each in rotations
    ]
    half = _multiplexer(halves, target, spare)
    if common.mask.bit_count() <= MAX_RELATIVE_CONTROLS:
        flip = relative_flip(common, target)
    else:
        flip = exact_flip(common, target, spare)
    return [*half, *flip, *inverted(half), *inverted(flip)]


def _by_parities(rotations: Sequence[Rotation], target: int) -> list[Step]:
    """Expand the controls into parities, and visit those in Gray order with CX gates."""
    angles: dict[int, Angle] = defaultdict(float)
    for rotation in rotations:
        mask, pattern = rotation.controls
        share = rotation.angle / 2 ** mask.bit_count()
        subsets, signed = [0], (share, -share)
        for qubit in set_bits(mask):
            subsets += [subset | 1 << qubit for subset in subsets]
        for subset in subsets:
            angles[rotation.parity ^ subset] += signed[(subset & pattern).bit_count() % 2]
    parities = [parity for parity, angle in angles.items() if not is_zero(angle)]
    # The order in which they were written may be better than the Gray order, if they are few.
    order = min(sorted(parities, key=_gray_rank), parities, key=_path_length)
    steps, held = [], 0
    for parity in order:
        steps += [Step(CXGate(), (qubit, target)) for qubit in set_bits(held ^ parity)]
        steps.append(Step(RZGate(angles[parity]), (target,)))
        held = parity
    return steps + [Step(CXGate(), (qubit, target)) for qubit in set_bits(held)]


def _gray_rank(parity: int) -> int:
    rank = 0
    while parity:
        rank, parity = rank ^ parity, parity >> 1
    return rank


def _path_length(parities: list[int]) -> int:
    return sum((a ^ b).bit_count() for a, b in zip([0, *parities], [*parities, 0], strict=True))
