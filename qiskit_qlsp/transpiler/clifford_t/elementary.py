"""The small gates of a lowering, as Clifford gates and phase gates."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np
from qiskit.circuit import Gate, Operation, Parameter, ParameterExpression
from qiskit.synthesis import OneQubitEulerDecomposer

from qiskit_qlsp.gates.control.actions import Angle
from qiskit_qlsp.gates.repeats import Varying
from qiskit_qlsp.gates.steps import steps_of
from qiskit_qlsp.gates.structured import require_bound
from qiskit_qlsp.validation import Array

from .blocks import EIGHTH, Op

_EIGHTHS = {"t": 1, "s": 2, "z": 4, "sdg": -2, "tdg": -1}
_EULER = OneQubitEulerDecomposer("U")


class Inline(Gate):
    """Carries one operation through a lowering. ``inverse`` is that of a self-inverse one."""

    def __init__(self, name: str, num_qubits: int, angle: float = 0.0) -> None:
        super().__init__("inline", num_qubits, [])
        self.op = Op(name, (), angle)

    def inverse(self, annotated: bool = False) -> Inline:
        return self


def elementary_ops(
    gate: Operation,
    qubits: tuple[int, ...],
    varying: Mapping[Parameter, Varying],
    clean: Collection[int] = (),
) -> list[Op]:
    """Return a gate that a lowering has written as operations, global phase included.

    Args:
        gate: A standard gate, or one whose definition leads to such gates.
        qubits: Those that it acts on.
        varying: What the parameters in its angles stand for.
        clean: The qubits on which the lowering has computed and undone ANDs.
    """
    name = gate.name
    if isinstance(gate, Inline):
        return [gate.op._replace(qubits=qubits)]
    if name in ("h", "x", "cx", "cz", "swap"):
        return [Op(name, qubits)]
    if name in _EIGHTHS:
        return [Op("p", qubits, _EIGHTHS[name] * EIGHTH)]
    if name in ("rccx", "ccx"):
        is_and = name == "rccx" and qubits[-1] in clean
        return _toffoli_ops(*qubits, is_exact=name == "ccx", is_and=is_and)
    if name in ("p", "u1", "global_phase"):
        return [_turn("p" if qubits else "phase", qubits, gate, 1.0, varying)]
    if name in ("rx", "ry", "rz"):
        turn = [_turn("p", qubits, gate, 1.0, varying), _turn("phase", (), gate, -0.5, varying)]
        return _about(name[1], turn, qubits)
    if name == "unitary":
        return matrix_ops(gate.to_matrix(), qubits)
    if name == "u" and not gate.is_parameterized():
        return _euler_ops(*map(float, gate.params), qubits=qubits)
    if name in ("id", "exchange"):  # An exchange is a hint for a router, and does nothing.
        return []
    return [
        op
        for inner, at, _ in steps_of(gate.definition)
        for op in elementary_ops(inner, tuple(qubits[index] for index in at), varying, clean)
    ]


def euler_angles(matrix: Array) -> tuple[float, ...]:
    """Return θ, φ and λ of the U gate that a matrix is, and its global phase."""
    return tuple(_EULER.angles_and_phase(np.asarray(matrix, dtype=complex)))


def matrix_ops(matrix: Array, qubits: tuple[int, ...]) -> list[Op]:
    """Return a unitary on one qubit as three rotations."""
    *angles, phase = euler_angles(matrix)
    return [*_euler_ops(*angles, qubits=qubits), Op("phase", (), phase)]


def _euler_ops(theta: float, phi: float, lam: float, *, qubits: tuple[int, ...]) -> list[Op]:
    first, middle, last = (Op("p", qubits, _reduced(angle)) for angle in (lam, theta, phi))
    return [first, *_about("y", [middle, Op("phase", (), _reduced(-theta / 2))], qubits), last]


def _about(axis: str, turn: list[Op], qubits: tuple[int, ...]) -> list[Op]:
    """Make a rotation about Z into one about another axis."""
    if axis != "z":
        turn = [Op("h", qubits), *turn, Op("h", qubits)]
    if axis == "y":
        turn = [Op("p", qubits, -2 * EIGHTH), *turn, Op("p", qubits, 2 * EIGHTH)]
    return turn


def _turn(
    name: str,
    qubits: tuple[int, ...],
    gate: Gate,
    factor: float,
    varying: Mapping[Parameter, Varying],
) -> Op:
    """Return a p or a phase by a multiple of the gate's angle, which is affine in a varying one."""
    angle: Angle = gate.params[0]
    if not (isinstance(angle, ParameterExpression) and angle.parameters):
        return Op(name, qubits, _reduced(factor * float(angle)))
    if not angle.parameters <= varying.keys():
        require_bound([gate], "circuit")
    (symbol,) = angle.parameters
    start, end = (factor * float(angle.bind({symbol: value})) for value in (0.0, 1.0))
    return Op(name, qubits, start, end - start, varying[symbol])


def _reduced(angle: float) -> float:
    """Take whole turns off. The sine does so with all digits of π, unlike a remainder."""
    return angle if abs(angle) <= 2 * math.tau else math.atan2(math.sin(angle), math.cos(angle))


def _toffoli_ops(first: int, second: int, target: int, *, is_exact: bool, is_and: bool) -> list[Op]:
    """Four T gates on the target. The exact gate has three more, on the controls."""
    at, pair = (target,), (first, second)
    plus, minus = (Op("p", at, angle, is_in_and=is_and) for angle in (EIGHTH, -EIGHTH))
    ops = [Op("h", at), plus, Op("cx", (second, target)), minus, Op("cx", (first, target))]
    ops += [plus._replace(is_toffoli=True), Op("cx", (second, target)), minus]
    if is_exact:
        ops += [Op("cx", (first, target)), Op("p", (first,), EIGHTH), Op("p", (second,), EIGHTH)]
        ops += [Op("cx", pair), Op("p", (second,), -EIGHTH), Op("cx", pair)]
    return [*ops, Op("h", at)]
