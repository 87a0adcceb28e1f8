"""Label-selected shifts along every axis, and the choice of labels that makes them cheap."""

from __future__ import annotations

import functools
import itertools
import math
import random
from collections.abc import Sequence

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.arithmetic.fourier import adder_steps
from qiskit_qlsp.gates.arithmetic.padding_flag import PaddingFlagGate
from qiskit_qlsp.gates.arithmetic.select_step import SelectStepGate
from qiskit_qlsp.gates.arithmetic.shift_plan import (
    AxisRegister,
    Move,
    Moves,
    axis_registers,
    plan_shifts,
    suits_incrementer,
)
from qiskit_qlsp.gates.loading.rotations import rotation_steps
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.tensors.piecewise import Piecewise

_LABEL_TRIALS = 400
_MAX_SEARCHED_LABELS = 32


def move_steps(
    axes: Sequence[AxisRegister],
    moves: Sequence[Moves | None],
    label: Sequence[int],
    first_flag: int,
) -> tuple[list[Step], int]:
    """Apply ``moves[label]``: by an incrementer where one serves, else in the Fourier basis.

    The matrix qubits are the first, with the last axis lowest.

    Returns:
        The steps, and how many flags they use from ``first_flag`` on.
    """
    plan = plan_shifts(axes, moves)
    registers = axis_registers([axis.bits for axis in axes])
    steps, flag = [], first_flag
    along = [
        [None if term is None else term[index] for term in moves] for index in range(len(axes))
    ]
    for index in plan.flags:
        if start := axes[index].padding_start:
            steps += _padding_steps(start, along[index], label, registers[index], flag)
        flag += 1
    if plan.operations:
        qubits = (*range(registers[0].stop), *label, *range(first_flag, flag))
        steps.append(Step(SelectStepGate(plan), qubits))
    for index, axis in enumerate(axes):
        if not suits_incrementer(moves, index):
            # As the register's top bit, the flag catches the overflow.
            overflow = [flag] if axis.non_periodic else []
            offsets = [None if move is None else move.offset for move in along[index]]
            steps += adder_steps(offsets, [*registers[index], *overflow], label)
            flag += len(overflow)
    return steps, flag - first_flag


def _padding_steps(
    start: int, moves: Sequence[Move | None], label: Sequence[int], register: range, flag: int
) -> list[Step]:
    """Set an axis's overflow flag for the moves that cross the ``start`` of its padding.

    The flag also holds the direction, so such a move goes the opposite way. It then stays on its
    own side of ``start``, and cannot overflow at an end of the axis and so clear the flag again.
    """
    edges = np.unique([0, start - 1, start, start + 1, 2 ** len(register)])
    angles = np.full((len(edges) - 1, len(moves)), np.nan)
    for place, move in enumerate(moves):
        if move is not None:
            inside, lands_inside = (edges[:-1] + by < start for by in (0, move.offset))
            free = ~(inside | lands_inside) & (move.entry is None)
            angles[:, place] = np.where(free, np.nan, math.pi * (inside != lands_inside))
    table = Piecewise((edges, np.arange(len(moves) + 1)), angles)
    by_table = rotation_steps(table, [*label, *register], flag, from_zero=True)
    offsets = [None if move is None else move.offset for move in moves]
    if not any(offsets):
        return by_table
    by_trees = [Step(PaddingFlagGate(start, offsets, len(register)), (*label, *register, flag))]
    return min(by_table, by_trees, key=cost_of)


@functools.lru_cache(maxsize=256)
def cheap_labels(
    axes: tuple[AxisRegister, ...], terms: tuple[Moves, ...]
) -> tuple[int | None, ...]:
    """Return the term for each label, such that little logic controls the incrementers."""
    best: list[int | None] = [*range(len(terms))]
    best += [None] * (2 ** qubits_for(len(terms)) - len(terms))
    has_incrementer = any(suits_incrementer(terms, axis) for axis in range(len(axes)))
    if len(best) > _MAX_SEARCHED_LABELS or not has_incrementer:
        return tuple(best)

    def cost(order: Sequence[int | None]) -> float:
        return plan_shifts(axes, [None if t is None else terms[t] for t in order]).control_cost()

    if len(best) <= 4:
        # Exchanging the two label bits changes no cost, so half of the orders suffice.
        places = [p for p in itertools.permutations(range(len(best))) if len(p) < 4 or p[1] < p[2]]
        return min((tuple(best[place] for place in order) for order in places), key=cost)
    rng = random.Random(0)
    lowest = cost(best)
    for _ in range(_LABEL_TRIALS):
        trial = best.copy()
        first, second = rng.sample(range(len(best)), 2)
        trial[first], trial[second] = trial[second], trial[first]
        if (found := cost(trial)) <= lowest:
            best, lowest = trial, found
    return tuple(best)
