"""Writes actions as few gates with many controls, which suits a simulator."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.linalg
from qiskit.circuit import Gate, library
from qiskit.synthesis import OneQubitEulerDecomposer

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.gates.steps import Step, controlled_x, inverted
from qiskit_qlsp.validation import Array

from .actions import Action, Closed, Dense, Flip, OneQubit, Phase, Rotation
from .multi_controlled import with_open_controls
from .simplification import elementary, is_reflection, pauli_axis

_ROTATIONS = {"x": library.RXGate, "y": library.RYGate, "z": library.RZGate}
_EULER = OneQubitEulerDecomposer("U")
_HADAMARD = library.HGate().to_matrix()


def compact_steps(actions: Iterable[Action]) -> list[Step]:
    """Return actions as standard gates, MCX gates, phases under controls and closed gates."""
    return [step for action in actions for step in _compact(action)]


def basis_change(action: Action) -> tuple[list[Step], Flip | Rotation]:
    """Return a change of basis, and the flip or Z rotation that it makes of an elementary action.

    The change comes before that, and its inverse after.
    """
    if isinstance(action, Flip):
        return [], action
    if isinstance(action, Rotation):
        gates = {"x": [library.HGate()], "y": [library.SXGate()], "z": []}[action.axis]
        turn = Rotation(action.controls, action.target, "z", action.angle, action.parity)
        return [Step(gate, (action.target,)) for gate in gates], turn
    assert isinstance(action, OneQubit)
    flip = Flip(action.controls, action.target)
    if (axis := pauli_axis(action)) in ("y", "z"):
        return [Step(library.SdgGate() if axis == "y" else library.HGate(), (action.target,))], flip
    triangle, basis = scipy.linalg.schur(action.matrix, "complex")
    if is_reflection(action):
        basis = basis if triangle[0, 0].real > 0 else basis[:, ::-1]
        return _matrix_steps(_HADAMARD @ basis.conj().T, action.target), flip
    turn = Rotation(action.controls, action.target, "z", 2 * float(np.angle(triangle[1, 1])))
    return _matrix_steps(basis.conj().T, action.target), turn


def _compact(action: Action) -> list[Step]:
    controls = tuple(set_bits(action.controls.mask))
    if isinstance(action, Flip):
        gate = controlled_x(len(controls), _state(action.controls))
        return [Step(gate, (*controls, action.target))]
    if isinstance(action, Phase):
        if not controls:
            return [Step(library.GlobalPhaseGate(action.angle), ())]
        gate = library.PhaseGate(action.angle)
        gate = gate.control(len(controls) - 1, annotated=False) if controls[1:] else gate
        return with_open_controls(action.controls, [Step(gate, controls)])
    if isinstance(action, Closed):
        return [_under(action.gate, action.controls, action.qubits)]
    if isinstance(action, Dense) and not controls:
        return [Step(library.UnitaryGate(action.matrix, check_input=False), action.qubits)]
    if isinstance(action, Rotation) and not action.parity and len(controls) < 2:
        return [_under(_ROTATIONS[action.axis](action.angle), action.controls, (action.target,))]
    if isinstance(action, OneQubit):
        if action.gate is not None and len(controls) < 2 and action.gate.name != "sxdg":
            return [_under(action.gate, action.controls, (action.target,))]
        if not controls:
            return _matrix_steps(action.matrix, action.target)
    if (parts := elementary(action)) != [action]:
        return compact_steps(parts)
    change, core = basis_change(action)
    if isinstance(core, Flip):
        return [*change, *_compact(core), *inverted(change)]
    change += [Step(library.CXGate(), (qubit, core.target)) for qubit in set_bits(core.parity)]
    turn = Step(library.RZGate(core.angle), (core.target,))
    if not controls:
        return [*change, turn, *inverted(change)]
    half = turn._replace(operation=library.RZGate(core.angle / 2))
    flip = _compact(Flip(core.controls, core.target))
    return [*change, half, *flip, *inverted([half]), *flip, *inverted(change)]


def _under(gate: Gate, controls: Cube, qubits: tuple[int, ...]) -> Step:
    if count := controls.mask.bit_count():
        gate = gate.control(count, ctrl_state=_state(controls), annotated=False)
    return Step(gate, (*set_bits(controls.mask), *qubits))


def _state(controls: Cube) -> int:
    qubits = set_bits(controls.mask)
    return sum((controls.pattern >> qubit & 1) << place for place, qubit in enumerate(qubits))


def _matrix_steps(matrix: Array, qubit: int) -> list[Step]:
    *angles, phase = _EULER.angles_and_phase(np.asarray(matrix, dtype=complex))
    return [Step(library.UGate(*angles), (qubit,)), Step(library.GlobalPhaseGate(phase), ())]
