"""Writes actions with few T gates: ANDs on clean qubits, and each angle as one or two rotations.

The synthesis for devices splits a rotation under k controls into 2ᵏ, to save CX gates. Here a
rotation costs as much as ten ANDs.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from qiskit.circuit import ParameterExpression, library
from qiskit.synthesis import synth_mcx_1_dirty_kg24, synth_mcx_n_dirty_i15

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.gates.control.actions import (
    NEGLIGIBLE,
    Action,
    Closed,
    Dense,
    Flip,
    OneQubit,
    Phase,
    Rotation,
    cube_of,
    joined,
    without,
)
from qiskit_qlsp.gates.control.compact import basis_change, compact_steps
from qiskit_qlsp.gates.control.multi_controlled import two_controls
from qiskit_qlsp.gates.control.simplification import elementary, is_reflection
from qiskit_qlsp.gates.lowering import Literal, Lowering
from qiskit_qlsp.gates.steps import Step, controlled_x, steps_of
from qiskit_qlsp.gates.structured import StructuredGate, UnderControlGate

from .blocks import eighths_of

# How many later actions decide the order in which controls are joined.
_LOOKAHEAD = 16


class Ladder:
    """Holds the AND of a path of literals, and of each of its beginnings, on clean qubits.

    Moving from path to path is the unary iteration of Babbush et al., arXiv:1805.03662.
    """

    def __init__(self, out: Lowering) -> None:
        self._out = out
        self.path: list[Literal] = []
        self._ands: list[Literal] = []

    @property
    def top(self) -> Literal:
        """The literal that holds where the whole path does."""
        return self._ands[-1]

    def move_to(self, path: Sequence[Literal]) -> None:
        """Undo the ANDs that the new path does not share, and compute its others."""
        out = self._out
        while self.path != list(path[: len(self.path)]):
            (qubit, value), (rung, _) = self.path.pop(), self._ands.pop()
            if not self.path:
                break
            if list(path[: len(self.path) + 1]) == [*self.path, (qubit, not value)]:
                with out.positive([self.top]):  # The AND with the negation is a CX gate away.
                    out.cx(self.top[0], rung)
                self.path.append((qubit, not value))
                self._ands.append((rung, True))
                break
            out.emit(library.SGate(), rung)
            out.conjoin(self.top, (qubit, value), rung)
            out.clean.add(rung)
        for literal in path[len(self.path) :]:
            if self.path:
                (rung,) = out.take(1)
                out.conjoin(self.top, literal, rung)
                out.emit(library.SdgGate(), rung)  # It takes back the only relative phase.
            self._ands.append((rung, True) if self.path else literal)
            self.path.append(literal)


def write_actions(out: Lowering, actions: Sequence[Action], width: int) -> None:
    """Write actions. They may borrow any of the first ``width`` qubits, in whatever state."""
    parts = list(_fanned_out(part for action in actions for part in elementary(action)))
    wide = [part.controls for part in parts if part.controls.mask.bit_count() > 1]
    ladder, seen = Ladder(out), 0
    for action in map(_with_known_parity, parts):
        changed = [action.changes >> qubit & 1 for qubit, _ in ladder.path]
        ladder.move_to(ladder.path[: [*changed, 1].index(1)])
        if action.controls.mask.bit_count() > 1:
            seen += 1
            path = _path(action, ladder.path, wide[seen : seen + _LOOKAHEAD])
            if len(path) > len(out.clean) + max(len(ladder.path), 1):
                ladder.move_to([])
                _write_with_few_clean(out, action, width)
                continue
            if len(path) > 1:
                ladder.move_to(path)
                rest = without(action.controls, cube_of(qubit for qubit, _ in path).mask)
                action = replace(action, controls=joined(rest, cube_of([ladder.top[0]])))
        _write(out, action, width)
    ladder.move_to([])


def _fanned_out(actions: Iterable[Action]) -> Iterator[Action]:
    """Make successive flips under the same controls into one, which CX gates copy."""

    def shared(action: Action) -> Cube | None:
        is_wide = isinstance(action, Flip) and action.controls.mask.bit_count() > 1
        return action.controls if is_wide else None

    for controls, group in itertools.groupby(actions, shared):
        if controls is None:
            yield from group
        elif targets := set_bits(functools.reduce(operator.xor, (each.changes for each in group))):
            copies = [Flip(cube_of(targets[:1]), target) for target in targets[1:]]
            yield from (*copies, Flip(controls, targets[0]), *copies)


def _with_known_parity(action: Action) -> Action:
    """Take the qubits that are controls too out of a rotation's parity."""
    if not (isinstance(action, Rotation) and action.parity & action.controls.mask):
        return action
    sign = (-1) ** (action.parity & action.controls.pattern).bit_count()
    return replace(action, angle=sign * action.angle, parity=action.parity & ~action.controls.mask)


def _literals(cube: Cube) -> list[Literal]:
    return [(qubit, bool(cube.pattern >> qubit & 1)) for qubit in set_bits(cube.mask)]


def _path(action: Action, held: list[Literal], later: Sequence[Cube]) -> list[Literal]:
    """Return the controls to join: those that are held, then those that are needed for longest."""
    own = dict(_literals(action.controls))
    path: list[Literal] = []
    for qubit, value in held:
        if qubit in own:
            path.append((qubit, own.pop(qubit)))
        if path[-1:] != [(qubit, value)]:
            break

    def lasts(literal: Literal) -> int:
        bit = 1 << literal[0]
        holds = [cube.mask & bit and bool(cube.pattern & bit) == literal[1] for cube in later]
        return [*map(bool, holds), False].index(False)

    rest = sorted(own.items(), key=lasts, reverse=True)
    is_shared = later and not action.controls.mask & ~later[0].mask
    if (
        is_shared
        and ((action.controls.pattern ^ later[0].pattern) & action.controls.mask).bit_count() < 2
    ):
        return [*path, *rest]
    return [*path, *rest][: max(len(path), len(path) + len(rest) + 1 - _cheap_controls(action))]


def _cheap_controls(action: Action) -> int:
    """Return how many controls take fewer T gates as they are than as an AND."""
    if isinstance(action, Phase):
        return {4: 3, 2: 2, 6: 2}.get(_eighths(action) or 0, 1)
    return 2 if is_reflection(action) else 1


def _eighths(action: Phase) -> int | None:
    return None if isinstance(action.angle, ParameterExpression) else eighths_of(action.angle)


def _write_with_few_clean(out: Lowering, action: Action, width: int) -> None:
    if not out.clean or action.controls.mask.bit_count() < 3:
        _write(out, action, width)
        return
    with out.pool():
        steps, pair = two_controls(action.controls, out.take(len(out.clean)))
        out.steps += steps
        _write(out, replace(action, controls=pair), width)
        out.undo(steps)


def _write(out: Lowering, action: Action, width: int) -> None:
    """Write an elementary action without clean qubits."""
    controls = set_bits(action.controls.mask)
    with out.positive(_literals(action.controls)):
        action = replace(action, controls=cube_of(controls))
        if isinstance(action, Closed):
            gate = action.gate
            for _ in controls:
                assert isinstance(gate, StructuredGate)
                gate = UnderControlGate(gate)
            out.add(gate, (*controls, *action.qubits))
        elif isinstance(action, Flip):
            write_flip(out, controls, action.target, width)
        elif isinstance(action, Phase):
            _write_phase(out, action, width)
        elif isinstance(action, Rotation):
            _write_rotation(out, action, width)
        elif isinstance(action, Dense) or not controls:
            for operation, qubits, _ in compact_steps([action]):
                out.add(operation, qubits)
        else:
            assert isinstance(action, OneQubit)
            _write_matrix(out, action, width)


def write_flip(out: Lowering, controls: Sequence[int], target: int, width: int) -> None:
    """Flip the target where all controls are set. It is exact if one qubit can be borrowed."""
    qubits = [*controls, target]
    if len(controls) < 3:
        out.emit(controlled_x(len(controls), 2 ** len(controls) - 1), *qubits)
        return
    dirty = _others(qubits, width)[: len(controls) - 2]
    if dirty and len(controls) == 3:  # Qiskit leaves the qubit idle here, and turns by π/8.
        for _ in range(2):
            out.emit(library.CCXGate(), controls[2], *dirty, target)
            out.emit(library.RCCXGate(), *controls[:2], *dirty)
        return
    if dirty:
        is_enough = len(dirty) == len(controls) - 2
        circuit = (synth_mcx_n_dirty_i15 if is_enough else synth_mcx_1_dirty_kg24)(len(controls))
        with out.pool(()):
            out.extend(steps_of(circuit), [*qubits, *dirty])
        return
    out.emit(library.HGate(), target)
    _write_phase(out, Phase(cube_of(qubits), math.pi), width)
    out.emit(library.HGate(), target)


def _others(qubits: Sequence[int], width: int) -> list[int]:
    return sorted(set(range(width)).difference(qubits))


def _write_phase(out: Lowering, phase: Phase, width: int) -> None:
    qubits = set_bits(phase.controls.mask)
    if len(qubits) < 2:
        out.emit((library.PhaseGate if qubits else library.GlobalPhaseGate)(phase.angle), *qubits)
    elif _eighths(phase) == 4 and (len(qubits) < 4 or _others(qubits, width)):
        out.emit(library.HGate(), qubits[-1])
        write_flip(out, qubits[:-1], qubits[-1], width)
        out.emit(library.HGate(), qubits[-1])
    else:
        rest = cube_of(qubits[:-1])
        _write_rotation(out, Rotation(rest, qubits[-1], "z", phase.angle), width)
        _write_phase(out, Phase(rest, phase.angle / 2), width)


def _write_rotation(out: Lowering, rotation: Rotation, width: int) -> None:
    """Turn by half, and back by half unless the controls reverse the second turn."""
    controls, target = set_bits(rotation.controls.mask), rotation.target
    change = basis_change(rotation)[0]
    change += [Step(library.CXGate(), (qubit, target)) for qubit in set_bits(rotation.parity)]
    out.steps += change
    # If there is no qubit to borrow for the flips, one control moves to the turns and is borrowed.
    moved = int(len(controls) > 2 and not _others([*controls, target], width))
    for sign in (1, -1) if controls else ():
        half = Rotation(cube_of(controls[:moved]), target, "z", sign * rotation.angle / 2)
        _write_rotation(out, half, width)
        write_flip(out, controls[moved:], target, width)
    if not controls:
        out.emit(library.RZGate(rotation.angle), target)
    out.undo(change)


def _write_matrix(out: Lowering, action: OneQubit, width: int) -> None:
    """Turn the axis of a reflection or a rotation onto Z, which needs no control."""
    matrix = action.matrix if is_reflection(action) else 1j * action.matrix
    along, across = matrix[0, 0].real, complex(matrix[1, 0])
    around = math.atan2(across.imag, across.real) if abs(across) > NEGLIGIBLE else 0.0
    turns = library.RZGate(-around), library.RYGate(-math.atan2(abs(across), along))
    change = [Step(gate, (action.target,)) for gate in turns]
    out.steps += change
    if is_reflection(action):
        _write_phase(out, Phase(joined(action.controls, cube_of([action.target])), math.pi), width)
    else:
        angle = 2 * math.atan2(math.hypot(along, abs(across)), action.matrix[0, 0].real)
        _write_rotation(out, Rotation(action.controls, action.target, "z", angle), width)
    out.undo(change)
