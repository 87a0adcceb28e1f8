"""One X gate or Z rotation under many controls, in few CX gates."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qiskit.circuit import ControlledGate
from qiskit.circuit.library import (
    CCXGate,
    CXGate,
    GlobalPhaseGate,
    HGate,
    MCPhaseGate,
    MCXGate,
    PhaseGate,
    RCCXGate,
    RZGate,
    TdgGate,
    TGate,
    XGate,
)
from qiskit.synthesis import synth_mcx_1_dirty_kg24, synth_mcx_n_dirty_i15

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.gates.steps import Step, inverted, placed, steps_of

from .actions import Angle, SelfControllingGate, cube_of, joined

MAX_RELATIVE_CONTROLS = 8
"""Beyond this, a flip with relative phases and no ancilla is no cheaper than an exact one."""
# Beyond so many controls, Qiskit's constructions are about as short as those here, or shallower.
_MAX_HALVED_CONTROLS = 7
_MAX_PEELED_CONTROLS = 6
_CX_COUNTS = {"cp": 2, "rccx": 3, "ccx": 6}


class Spare(NamedTuple):
    """Qubits that a construction may use, if it restores them.

    Attributes:
        clean: Those that are zero.
        dirty: The set of all others, in any state. It includes the construction's own qubits.
    """

    clean: tuple[int, ...]
    dirty: int


def cx_count(steps: Iterable[Step]) -> float:
    """Count the CX gates of synthesised steps. A closed gate costs more with each control."""
    count = 0.0
    for gate, qubits, _ in steps:
        if len(qubits) < 2:
            continue
        if isinstance(gate, ControlledGate) and isinstance(gate.base_gate, SelfControllingGate):
            count += gate.num_ctrl_qubits * (gate.base_gate.cost + 5)
        else:
            count += _CX_COUNTS.get(gate.name, 1)
    return count


def with_open_controls(controls: Cube, steps: Iterable[Step]) -> list[Step]:
    """Surround steps with X gates on the controls that are to be zero."""
    flips = [Step(XGate(), (qubit,)) for qubit in set_bits(controls.mask ^ controls.pattern)]
    return [*flips, *steps, *flips]


def relative_flip(controls: Cube, target: int) -> list[Step]:
    """Flip the target, and multiply the basis states by phases that the inverse takes back."""
    qubits = [*set_bits(controls.mask), target]
    return with_open_controls(controls, placed(_relative_flip(len(qubits) - 1), qubits))


def exact_flip(controls: Cube, target: int, spare: Spare) -> list[Step]:
    """Flip the target, with the help of the spare qubits."""
    if spare.clean and controls.mask.bit_count() > 2:
        ladder, pair = two_controls(controls, spare.clean)
        return [*ladder, *exact_flip(pair, target, spare), *inverted(ladder)]
    qubits = [*set_bits(controls.mask), target]
    dirty = _nearest(spare.dirty & ~controls.mask & ~(1 << target), target)[: len(qubits)]
    steps = _exact_flip(len(qubits) - 1, len(dirty))
    return with_open_controls(controls, placed(steps, qubits + dirty))


def z_rotation(controls: Cube, target: int, angle: Angle, clean: Sequence[int] = ()) -> list[Step]:
    """Rotate the target about Z."""
    qubits = [*set_bits(controls.mask), target]
    plain = with_open_controls(controls, placed(_z_rotation(len(qubits) - 1, angle), qubits))
    if not clean or len(qubits) < 6:
        return plain
    ladder, pair = two_controls(controls, clean)
    return [*ladder, *z_rotation(pair, target, angle), *inverted(ladder)]


def phase_on(cube: Cube, angle: Angle, spare: Spare) -> list[Step]:
    """Multiply the basis states in a cube by ``exp(i angle)``."""
    qubits = set_bits(cube.mask)
    if spare.clean and len(qubits) > 3:
        ladder, pair = two_controls(cube, spare.clean)
        return [*ladder, *phase_on(pair, angle, spare), *inverted(ladder)]
    if (
        qubits
        and isinstance(angle, float)
        and abs(math.remainder(angle - math.pi, math.tau)) < 1e-14
    ):
        hadamard = Step(HGate(), (qubits[-1],))
        flip = exact_flip(cube_of(qubits[:-1]), qubits[-1], spare)
        return with_open_controls(cube, [hadamard, *flip, hadamard])
    return with_open_controls(cube, placed(_phase(len(qubits), angle), qubits))


def two_controls(controls: Cube, clean: Sequence[int]) -> tuple[list[Step], Cube]:
    """Return steps after which two controls stand for all. The steps must be undone later.

    With enough clean qubits this is a tree of ANDs. Otherwise one is enough: where an AND is true,
    its inputs are known and can hold further ANDs. See Khattar and Gidney, "Rise of conditionally
    clean ancillae for efficient quantum circuit constructions" (arXiv:2407.17966).
    """
    pending = [Cube(1 << at, controls.pattern & 1 << at) for at in set_bits(controls.mask)]
    steps: list[Step] = []

    def conjoin(first: Cube, second: Cube, known: Cube) -> Cube:
        """Write the AND to a qubit whose value is known. The result differs from that value."""
        steps.extend(relative_flip(joined(first, second), known.mask.bit_length() - 1))
        return Cube(known.mask, known.mask ^ known.pattern)

    zeros = [Cube(1 << qubit, 0) for qubit in clean]
    while len(pending) > 2 and len(zeros) > 1:
        pending = [*pending[2:], conjoin(pending[0], pending[1], zeros.pop(0))]
    if len(pending) > 2:
        # Each AND on the way up frees two inputs: one for the next AND, and one for the way down.
        free, ands, for_way_down = zeros[0], [], []
        while len(pending) > 1:
            first, second, *pending = pending
            ands.append(conjoin(first, second, free))
            for_way_down.append(first)
            free = second
        pending = ands + pending
        while len(pending) > 2:
            pending.append(conjoin(pending.pop(), pending.pop(), for_way_down[len(pending) - 1]))
    return steps, functools.reduce(joined, pending)


def _nearest(qubits: int, to: int) -> list[int]:
    return sorted(set_bits(qubits), key=lambda qubit: abs(qubit - to))


# In what follows, the controls are closed and come first, then the target, then any dirty qubits.


@functools.cache
def _relative_flip(count: int) -> list[Step]:
    """Some controls apply Z to the target. The others change its basis, so that Z becomes Y."""
    if count < 3:
        return [Step((XGate(), CXGate(), RCCXGate())[count], tuple(range(count + 1)))]
    inner, target = 2 if count < 5 else 3, (count,)
    change = [Step(HGate(), target), Step(TGate(), target)]
    change += [*placed(_relative_flip(count - inner), range(inner, count + 1))]
    change += [Step(TdgGate(), target), Step(HGate(), target)]
    return [
        *change,
        *placed(_z_rotation(inner, math.pi), [*range(inner), count]),
        *inverted(change),
    ]


@functools.cache
def _exact_flip(count: int, num_dirty: int) -> list[Step]:
    if count < 3:
        return [Step((XGate(), CXGate(), CCXGate())[count], tuple(range(count + 1)))]
    options = []
    if count <= _MAX_PEELED_CONTROLS:
        hadamard = Step(HGate(), (count,))
        options.append([hadamard, *_phase(count + 1, math.pi), hadamard])
    elif not num_dirty:
        options.append(_opened(steps_of(MCXGate(count).definition)))
    if num_dirty:
        enough = num_dirty >= count - 2
        circuit = (synth_mcx_n_dirty_i15 if enough else synth_mcx_1_dirty_kg24)(count)
        options.append(_opened(steps_of(circuit)))
    return min(options, key=cx_count)


def _z_rotation(count: int, angle: Angle) -> list[Step]:
    """A Gray code for few controls. Otherwise each half of them reverses the sense in turn."""
    if count > 4:
        first, second = _reversals(count)
        flips = [first, second, inverted(first), inverted(second)]
    else:
        changed = [min((turn & -turn).bit_length(), count) - 1 for turn in range(1, 2**count + 1)]
        flips = [[Step(CXGate(), (control, count))] if count else [] for control in changed]
    turns = [Step(RZGate(sign * angle / len(flips)), (count,)) for sign in (1, -1)]
    return [step for at, flip in enumerate(flips) for step in (turns[at % 2], *flip)]


@functools.cache
def _reversals(count: int) -> list[list[Step]]:
    """Return flips by each half of the controls, exact up to a phase on that half."""
    low, high, hadamard = range(count // 2), range(count // 2, count), Step(HGate(), (count,))
    return [
        [hadamard, *placed(_z_rotation(len(own), math.pi), [*own, count]), hadamard]
        if len(own) <= _MAX_HALVED_CONTROLS
        else placed(_exact_flip(len(own), len(other)), [*own, count, *other])
        for own, other in ((low, high), (high, low))
    ]


def _phase(width: int, angle: Angle) -> list[Step]:
    """A phase on all ones is a rotation of the last qubit, and half that phase on the others."""
    if width < 2:
        return [Step(PhaseGate(angle), (0,)) if width else Step(GlobalPhaseGate(angle), ())]
    if width > _MAX_PEELED_CONTROLS + 1:
        return _opened(steps_of(MCPhaseGate(angle, width - 1).definition))
    return [*_z_rotation(width - 1, angle), *_phase(width - 1, angle / 2)]


def _opened(steps: Iterable[Step]) -> list[Step]:
    """Open one of Qiskit's syntheses down to the gates that ``cx_count`` knows."""
    opened = []
    for step in steps:
        if len(step.qubits) < 2 or step.operation.name in ("cx", *_CX_COUNTS):
            opened.append(step)
        else:
            opened += placed(_opened(steps_of(step.operation.definition)), step.qubits)
    return opened
