"""The sum of shifts of a Hermitian matrix, as steps that are their own inverse.

The shifts of opposite diagonals undo each other. They get labels that differ in the lowest bit, and
an X on that bit exchanges them. A term that is its own partner takes both labels::

    matrix  ═════════════════╡ shift ╞══════════════════════════
    label   ══╡ PREP ╞═══════════k═══════╡ phases ╞══X══╡ PREP† ╞══

Source: Camps, Lin, Van Beeumen and Yang, arXiv:2203.10236, for Hermitian encodings of bands.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from qiskit.circuit.library import CXGate, XGate, ZGate

from qiskit_qlsp.bits import qubits_for, set_bits
from qiskit_qlsp.gates.arithmetic.padding_flag import PaddingFlagGate
from qiskit_qlsp.gates.arithmetic.shift_plan import (
    AxisRegister,
    Move,
    Moves,
    axis_registers,
    entry_sign,
    plan_shifts,
)
from qiskit_qlsp.gates.loading.rotations import phase_steps, rotation_steps, scaling_steps
from qiskit_qlsp.gates.loading.state import LoadStateGate
from qiskit_qlsp.gates.steps import Step, conjugated
from qiskit_qlsp.operators.bands import centred
from qiskit_qlsp.tensors.piecewise import Piecewise
from qiskit_qlsp.validation import Array

from .banded import Shifts, weight_of
from .moves import move_steps

_ROUNDING, _LABEL_TRIALS = 1e-13, 24


def mirrored_steps(shifts: Shifts) -> tuple[list[Step], int] | None:
    """Return the steps and their number of flags, or None if the terms do not pair up."""
    axes, terms, edges, values = shifts
    partners = [_partner(axes, term) for term in terms]
    if not {*partners} <= {*terms}:
        return None
    mirror = [terms.index(partner) for partner in partners]
    has_entries = any(move.entry for term in terms for move in term)
    if has_entries and not np.allclose(values[..., mirror], values.conj(), _ROUNDING, 0):
        return None

    pairs = _ordered(axes, terms, [pair for pair in enumerate(mirror) if pair[0] <= pair[1]])
    weights = np.zeros((len(pairs), 2), dtype=complex)
    ratios = np.ones((*values.shape[:-1], len(pairs), 2), dtype=complex)
    for place, pair in enumerate(pairs):
        if pair:
            weight = weight_of(values[..., pair[0]])
            weights[place] = weight, np.conj(weight)
            ratios[..., place, :] = values[..., pair] / weights[place]
            weights[place] /= 1 + (pair[0] == pair[1])
    if (abs(ratios.imag) > _ROUNDING).any():
        return None

    width = sum(axis.bits for axis in axes)
    label = range(width, width + qubits_for(weights.size))
    moves = _moves(axes, terms, pairs)
    is_moving = np.array([any(move != Move() for move in term) for term in moves[::2]])
    before, scaling = _scaling(edges, np.round(ratios.real, 14), is_moving, label)
    first = label.stop + bool(scaling)
    steps, flags = move_steps([a._replace(padding_start=0) for a in axes], moves, label, first)
    directions = dict(zip(plan_shifts(axes, moves).flags, itertools.count(first)))
    registers, flag = axis_registers([axis.bits for axis in axes]), first + flags
    for index, axis in enumerate(axes):
        offsets = [term[index].offset for term in moves]
        if axis.padding_start and any(offsets):
            # A second use must find the same moves, also where a set flag reverses the shift.
            reversal = Step(CXGate(), (directions[index], label[0]))
            crossing = PaddingFlagGate(axis.padding_start, offsets, axis.bits, is_exact=True)
            deletion = [Step(ZGate(), (flag,)), Step(crossing, (*label, *registers[index], flag))]
            steps, flag = [*conjugated([reversal], deletion), *steps], flag + 1
    prepare = Step(LoadStateGate(np.sqrt(abs(weights[:, 0]).repeat(2)), label="PREP"), tuple(label))
    # A negative weight is its own conjugate, so both of its labels take the angle π.
    signs = phase_steps(np.angle(weights.ravel() + 0.0), label)
    select = [*scaling, *steps, *signs, Step(XGate(), (label[0],))]
    return conjugated([prepare, *before], select), flag - width


def _partner(axes: Sequence[AxisRegister], term: Moves) -> Moves | None:
    """Return the term whose gates undo those of the given one, if there can be one."""
    moves = []
    for axis, (offset, entry) in zip(axes, term, strict=True):
        back = -offset if axis.non_periodic else centred(-offset, 2**axis.bits)
        moves.append(Move(back, entry and (entry[1], entry[0])))
    has_same_ends = [*map(entry_sign, axes, term)] == [*map(entry_sign, axes, moves)]
    return tuple(moves) if has_same_ends else None


def _ordered(
    axes: Sequence[AxisRegister], terms: Sequence[Moves], pairs: Sequence[tuple[int, int]]
) -> Sequence[tuple[int, int] | None]:
    """Pad the pairs to a power of two, in an order that leaves little logic to the label."""
    padded = [*pairs, *[None] * (2 ** qubits_for(len(pairs)) - len(pairs))]
    orders = itertools.islice(itertools.permutations(padded), _LABEL_TRIALS)
    return min(orders, key=lambda each: plan_shifts(axes, _moves(axes, terms, each)).control_cost())


def _moves(
    axes: Sequence[AxisRegister], terms: Sequence[Moves], pairs: Sequence[tuple[int, int] | None]
) -> list[Moves]:
    """Return each label's move. An unused pair joins those of its bits, which spares an AND."""
    moves: list[Moves] = []
    for place, pair in enumerate(pairs):
        for bit in (0, 1):
            parts = [pair] if pair else [pairs[1 << at] for at in set_bits(place)]
            along = zip([Move()] * len(axes), *(terms[p[bit]] for p in parts if p), strict=True)
            moves.append(tuple(max(options, key=Move().__ne__) for options in along))
    return moves


def _scaling(
    edges: tuple[Array, ...], ratios: Array, is_moving: Array, label: range
) -> tuple[list[Step], list[Step]]:
    """Scale the terms by a reflection of the flag after the label, as a frame and its middle.

    A term that stands still takes ``Ry(θ) Z``. One that moves takes half of its rotation in its
    column, and the other half, after the Z, in its row.
    """
    varies = (abs(ratios - 1) > _ROUNDING).any(axis=(*range(len(edges)), -1))
    if not varies.any():
        return [], []
    controls, flip = [*label[1:], *range(label.start)], Step(ZGate(), (label.stop,))
    if (varies & is_moving).any():
        halves = np.sqrt((1 + ratios.clip(-1, 1)) / 2).reshape(*ratios.shape[:-2], -1)
        ranges = (*edges, np.arange(halves.shape[-1] + 1))
        return scaling_steps(ranges, halves, [label[0], *controls], label.stop), [flip]
    angles = np.where(varies, 2 * np.arccos(ratios[..., 0].clip(-1, 1)), 0.0)
    table = Piecewise((*edges, np.arange(varies.size + 1)), angles)
    return [], [flip, *rotation_steps(table, controls, label.stop)]
