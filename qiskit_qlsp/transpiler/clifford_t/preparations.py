"""Takes the PREP of a linear combination out of the loop of a QSVT.

A query is ``L₂† M L₁``, where L₁ and L₂ load amplitudes of equal magnitudes m on a label that M
only reads. Between two queries stands ``L Π_φ L†``, a phase about the loaded state. Phases on the
label commute with M, and so do ancillas that depend on the label alone. So the loop may run in a
frame J, in which any state ``J|m⟩`` of those magnitudes serves::

    ─L₁──J──M──P†─Π_φ─P──M†──P†─Π_φ─P──M── ··· ──J†──L₂†─        P|0⟩ = J|m⟩

P gives each node of the tree of m a qubit, and a word that need be right only in its magnitudes,
at a third of a rotation's T gates. Swaps under control of the higher bits then pick each bit of
the label from its nodes. J and the two L are made of rotations, but act once. With exact magnitudes
the operator is unchanged, on every state of the flags.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Operation
from qiskit.circuit.library import CCXGate, CXGate, RCCXGate

from qiskit_qlsp.gates.loading.rotations import phase_steps, table_steps
from qiskit_qlsp.gates.loading.state import LoadStateGate, angle_tree
from qiskit_qlsp.gates.loading.walsh import NEGLIGIBLE, complete, reduce_support
from qiskit_qlsp.gates.projector_phase import ProjectorPhaseGate
from qiskit_qlsp.gates.repeats import TYPICAL_ANGLE, Repeat, Varying
from qiskit_qlsp.gates.steps import Step, inverted
from qiskit_qlsp.gates.structured import UnderControlGate
from qiskit_qlsp.validation import Array

from .blocks import Op, count_rotations, eighths_of, inverse_ops
from .merging import is_diagonal_on

# An ancilla takes two swaps of four T gates in each query, and an AND that is undone.
_T_PER_ANCILLA = 16

_ToOps = Callable[[Sequence[Step]], list[Op]]


class Reframed(NamedTuple):
    """A loop in the frame J.

    Attributes:
        part: M, as lowered steps.
        between: The phases about the projectors, which now also test the ancillas.
        ancillas: The clean qubits that the frame takes.
        prepare: P.
        opening: L₁, then J.
        closing: J†, then L₂†.
    """

    part: list[Step]
    between: Sequence[Sequence[Step]]
    ancillas: list[int]
    prepare: list[Op]
    opening: list[Op]
    closing: list[Op]


class _Level(NamedTuple):
    """One bit of the label: its angle by the ``controls``, and a qubit for each, its own first."""

    angles: Array
    controls: list[int]
    nodes: list[int]


def reframed(repeat: Repeat, part: list[Step], to_ops: _ToOps, bits: float) -> Reframed:
    """Take out every PREP for which that saves T gates.

    Args:
        repeat: The loop.
        part: Its part, lowered.
        to_ops: Turns small gates into operations.
        bits: About ``log₂(1/ε)``, for the error ε of a rotation in this loop.
    """
    loop = Reframed(part, repeat.between, [], [], [], [])
    if not repeat.between or any(isinstance(step.operation, Repeat) for step in part):
        return loop
    free = sorted(set(repeat.scratch).difference(*(step.qubits for step in part)))
    for first, last in list(_pairs(part)):
        label, spare = first.qubits, iter(free[len(loop.ancillas) :])
        inner = [step for step in loop.part if step is not first and step is not last]
        levels = list(_levels(abs(first.operation.amplitudes), label, spare))
        ancillas = [node for level in levels for node in level.nodes[1:]]
        between = [_widened(steps, label, ancillas) for steps in loop.between]
        if -1 in ancillas or not all(between) or not is_diagonal_on(to_ops(inner), label):
            continue
        prepare, frame = _prepared(levels, to_ops)
        start, end = (np.angle(step.operation.amplitudes) for step in (first, last))
        change = complete(np.where(first.operation.amplitudes == 0, np.nan, start - end))
        signs = phase_steps(change, label)
        opening = [*to_ops([first, *phase_steps(-start, label)]), *frame]
        closing = [*inverse_ops(frame), *to_ops([*phase_steps(start - change, label), last])]

        nodes = sum(op.name == "magnitude" for op in prepare)
        saved = 3 * bits * (count_rotations(to_ops([first, last])) - count_rotations(to_ops(signs)))
        saved -= 2 * bits * nodes + _T_PER_ANCILLA * len(ancillas)
        if repeat.times * saved > 3 * bits * (count_rotations([*opening, *closing]) + 2 * nodes):
            loop = Reframed(
                [*inner, *signs],
                between,
                [*loop.ancillas, *ancillas],
                [*loop.prepare, *prepare],
                [*loop.opening, *opening],
                [*loop.closing, *closing],
            )
    return loop


def _pairs(part: Sequence[Step]) -> Iterator[tuple[Step, Step]]:
    """Yield loads and unloads of equal magnitudes that are the first and last on their qubits."""
    firsts = {qubit: step for step in reversed(part) for qubit in step.qubits}
    lasts = {qubit: step for step in part for qubit in step.qubits}
    for qubit, first in firsts.items():
        last, label = lasts[qubit], first.qubits
        load, unload = first.operation, last.operation
        if (
            isinstance(load, LoadStateGate)
            and isinstance(unload, LoadStateGate)
            and (load.is_adjoint, unload.is_adjoint) == (False, True)
            and (qubit, last.qubits) == (label[0], label)
            and all(firsts[each] is first and lasts[each] is last for each in label)
            and len(load.amplitudes) == len(unload.amplitudes) == 2 ** len(label)
            and abs(abs(load.amplitudes) - abs(unload.amplitudes)).max() <= NEGLIGIBLE
        ):
            yield first, last


def _levels(magnitudes: Array, label: Sequence[int], spare: Iterator[int]) -> Iterator[_Level]:
    """Yield the levels from the top. A node for which no qubit is spare gets the number -1."""
    for bit, table in angle_tree(magnitudes):
        angles, kept = reduce_support(table)
        nodes = [label[bit], *(next(spare, -1) for _ in angles[1:])]
        yield _Level(np.nan_to_num(angles), [label[bit + 1 + at] for at in kept], nodes)


def _prepared(levels: Sequence[_Level], to_ops: _ToOps) -> tuple[list[Op], list[Op]]:
    """Return P and J."""
    words, twists, leftovers, swaps = [], [], [], []
    for angles, controls, nodes in levels:
        for angle, node in zip(angles.tolist(), nodes, strict=True):
            if (eighths := eighths_of(angle)) in (0, 2, 4):
                words += [Op("h" if eighths == 2 else "x", (node,))] * bool(eighths)
            else:
                words.append(Op("magnitude", (node,), angle))
                twists.append(Op("twist", (node,), angle))
        held = np.tile(angles, (len(angles), 1))  # By the value of the controls, and the node.
        for bit in reversed(range(len(controls))):
            is_set = np.arange(len(angles)) >> bit & 1 == 1
            for low in range(2**bit):
                high = low + 2**bit
                swaps.append((controls[bit], nodes[low], nodes[high]))
                held[np.ix_(is_set, [low, high])] = held[np.ix_(is_set, [high, low])]
        for at in range(1, len(nodes)):
            leftovers += table_steps(held[:, at], controls, nodes[at])

    def network(toffoli: Operation) -> list[Step]:
        return [
            step
            for control, low, high in swaps
            for outer in [Step(CXGate(), (high, low))]
            for step in (outer, Step(toffoli, (control, low, high)), outer)
        ]

    # The swaps of P have relative phases, which J takes on as well.
    picking = to_ops(network(RCCXGate()))
    return [*words, *picking], [
        *to_ops([*leftovers, *inverted(network(CCXGate()))]),
        *twists,
        *picking,
    ]


def _widened(steps: Sequence[Step], label: Collection[int], ancillas: list[int]) -> list[Step]:
    """Add ancillas to the flags of a phase about a projector on the label; none for other steps."""
    if len(steps) != 1:
        return []
    operation, qubits, _ = steps[0]
    gate = operation.gate(TYPICAL_ANGLE) if isinstance(operation, Varying) else operation
    controls = 0
    while isinstance(gate, UnderControlGate) and not gate.is_adjoint:
        gate, controls = gate.gate, controls + 1
    if not isinstance(gate, ProjectorPhaseGate) or not set(label) <= set(qubits[controls:-1]):
        return []

    def wider(gate: Operation) -> Operation:
        if isinstance(gate, UnderControlGate):
            return UnderControlGate(wider(gate.gate))
        wide = ProjectorPhaseGate(gate.num_qubits - 1 + len(ancillas), gate.phase)
        return wide.inverse() if gate.is_adjoint else wide

    if isinstance(operation, Varying):
        widened = replace(operation, gate=lambda angle: wider(operation.gate(angle)))
    else:
        widened = wider(operation)
    return [Step(widened, (*qubits[:-1], *ancillas, qubits[-1]))]
