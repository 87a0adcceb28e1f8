"""Brings rotations into the range of angles that a device has calibrated."""

from __future__ import annotations

import math

from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit
from qiskit.transpiler import Target

from qiskit_qlsp.exceptions import QLSPError

# The Pauli string P of each exp(-i θ P / 2), first qubit first.
_AXES = {"rx": "x", "ry": "y", "rz": "z", "rxx": "xx", "ryy": "yy", "rzz": "zz", "rzx": "zx"}
_PERIODIC = {"p", "u1", "r", "cp", "crx", "cry", "crz"}
_MAX_PARTS = 64


def limited_gates(target: Target) -> set[str]:
    """Return the names of the target's gates that do not take every angle."""

    def is_limited(name: str) -> bool:
        gate = target.operation_from_name(name)
        if not isinstance(gate, Gate) or not gate.params:
            return False
        return name == "rzz" or target.gate_has_angle_bounds(name) or not gate.is_parameterized()

    return set(filter(is_limited, target.operation_names))


def within_bounds(circuit: QuantumCircuit, target: Target, width: int) -> QuantumCircuit:
    """Return the same unitary with allowed angles in its gates on ``width`` qubits.

    Beside a two-qubit gate this may leave Pauli gates, which have yet to be translated.
    """
    limited = limited_gates(target)
    if not limited:
        return circuit
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.is_control_flow():
            blocks = [within_bounds(block, target, width) for block in item.operation.blocks]
            result._append(item.replace(operation=item.operation.replace_blocks(blocks)))
        elif item.name in limited and len(item.qubits) == width and not _fits(item, target):
            result.compose(_folded(item.operation, target), item.qubits, inplace=True)
        else:
            result._append(item)
    return result


def _fits(item: CircuitInstruction, target: Target) -> bool:
    return item.is_parameterized() or _allows(target, item.name, item.params)


def _allows(target: Target, name: str, angles: list[float]) -> bool:
    # IBM's runtime rejects any other rzz angle, whether or not the target says so.
    is_unstated = name == "rzz" and not target.gate_has_angle_bounds(name)
    if is_unstated and target.operation_from_name(name).is_parameterized():
        return 0 <= angles[0] <= math.pi / 2
    return bool(target.instruction_supported(name, parameters=angles))


def _folded(gate: Gate, target: Target) -> QuantumCircuit:
    """Take whole or half turns out of a rotation, reverse it, or else cut it into equal parts."""
    axes, (angle, *others) = _AXES.get(gate.name, ""), gate.params
    has_paulis = len(axes) == 2
    step = math.pi * (1 if has_paulis else 2 if axes else 4)
    nearest = round(angle / step)
    options = (
        (parts, turns, sign)
        for parts in range(1, _MAX_PARTS + 1 if axes or gate.name in _PERIODIC else 0)
        for turns in (nearest, nearest - 1, nearest + 1)
        for sign in ((1, -1) if has_paulis else (1,))
    )
    for parts, turns, sign in options:
        part = sign * (angle - turns * step) / parts
        # Rounding may leave an angle just past a bound, which is commonly a multiple of π / 4.
        if abs(math.remainder(part, math.pi / 4)) < 1e-13:
            part = round(part / (math.pi / 4)) * math.pi / 4
        if _allows(target, gate.name, [part, *others]):
            break
    else:
        raise QLSPError(
            f"The target's {gate.name} gate does not take the angles {gate.params}, nor any that "
            "add up to them. Widen its angle bounds, or remove it from the target."
        )
    circuit = QuantumCircuit(gate.num_qubits, global_phase=-turns * step / 2 if axes else 0)
    reverse = circuit.z if axes[:1] == "x" else circuit.x
    if has_paulis and turns % 2:
        for qubit, axis in enumerate(axes):
            getattr(circuit, axis)(qubit)
    if sign < 0:
        reverse(0)
    for _ in range(parts):
        circuit.append(gate.base_class(part, *others), circuit.qubits)
    if sign < 0:
        reverse(0)
    return circuit
