"""Merges the phase gates of a block, wherever they turn about the same axis.

Behind the Clifford gates that precede it, a phase gate is a rotation about a Pauli string. Two
about the same string merge if all rotations between them commute with it.

Source: Zhang and Chen, "Optimizing T gates in Clifford+T circuit as π/4 rotations around Paulis"
(arXiv:1903.12456).
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit.circuit.library import HGate, XGate

from qiskit_qlsp.validation import Array

from .blocks import EIGHTH, Block, Kept, Loop, Op, count_rotations, eighths_of
from .elementary import euler_angles, matrix_ops

_FIXED = {"h": HGate().to_matrix(), "x": XGate().to_matrix()}


class _Pauli(NamedTuple):
    """``i^turns X^x Z^z``, with x and z as bit masks."""

    x: int
    z: int
    turns: int = 0

    def times(self, other: _Pauli, turns: int = 0) -> _Pauli:
        turns += self.turns + other.turns + 2 * (self.z & other.x).bit_count()
        return _Pauli(self.x ^ other.x, self.z ^ other.z, turns % 4)


class _Frame:
    """What X and Z of each qubit were, before the Clifford gates so far."""

    def __init__(self) -> None:
        self._xs: dict[int, _Pauli] = {}
        self._zs: dict[int, _Pauli] = {}

    def x(self, qubit: int) -> _Pauli:
        return self._xs.get(qubit) or _Pauli(1 << qubit, 0)

    def z(self, qubit: int) -> _Pauli:
        return self._zs.get(qubit) or _Pauli(0, 1 << qubit)

    def absorbs(self, op: Op) -> bool:
        """Take in an operation if it is a Clifford gate or does nothing, and say whether it was."""
        if op.name in ("phase", "error"):
            return True
        xs, zs, a, b = self._xs, self._zs, op.qubits[0], op.qubits[-1]
        if op.name == "p":
            if op.varying or (eighths := eighths_of(op.angle)) is None or eighths % 2:
                return False
            for _ in range(eighths // 2):
                xs[a] = self.x(a).times(self.z(a), 3)
        elif op.name == "cx" and len(op.qubits) == 2:
            xs[a], zs[b] = self.x(a).times(self.x(b)), self.z(a).times(self.z(b))
        elif op.name == "h":
            xs[a], zs[a] = self.z(a), self.x(a)
        elif op.name == "x":
            zs[a] = self.z(a).times(_Pauli(0, 0, 2))
        elif op.name == "cz":
            xs[a], xs[b] = self.x(a).times(self.z(b)), self.x(b).times(self.z(a))
        elif op.name == "swap":
            xs[a], xs[b], zs[a], zs[b] = self.x(b), self.x(a), self.z(b), self.z(a)
        else:
            return False
        return True


def merged(block: Block) -> Block:
    """Return the same operator with fewer phase gates. Nothing moves into or out of a loop."""
    # Two T gates that merge are a Clifford gate, which stands in nobody's way the second time.
    return _between_loops(block, lambda ops: _merged_once(_merged_once(_by_runs(ops, _fused))))


def is_diagonal_on(ops: Iterable[Op], qubits: Sequence[int]) -> bool:
    """A sufficient test that operations commute with Z on each of some qubits."""
    frame, mask = _Frame(), sum(1 << qubit for qubit in qubits)
    for op in ops:
        if not frame.absorbs(op) and (op.name != "p" or frame.z(op.qubits[0]).x & mask):
            return False
    return all(frame.z(qubit) == _Pauli(0, 1 << qubit) for qubit in qubits)


def _merged_once(ops: Sequence[Op]) -> list[Op]:
    result: list[Op] = []
    phases: list[float] = []
    frame = _Frame()
    axes: list[_Pauli] = []
    # For each axis: its last rotation's place in the result and in the axes, and how many of the
    # axes are known to commute with it.
    latest: dict[tuple[int, int], tuple[int, int, int]] = {}
    for op in ops:
        if op.name == "phase" and not op.varying:
            phases.append(op.angle)
            continue
        result.append(op)
        if frame.absorbs(op):
            continue
        if op.name not in ("p", "twist"):
            frame, axes, latest = _Frame(), [], {}
            continue
        x, z, turns = axis = frame.z(op.qubits[0])
        if op.name == "twist" or op.varying:
            axes.append(axis)
            continue
        place, rank, checked = latest.pop((x, z), (-1, 0, 0))
        if place < 0 or any((x & o.z ^ z & o.x).bit_count() % 2 for o in axes[checked:]):
            axes.append(axis)
            latest[x, z] = len(result) - 1, len(axes) - 1, len(axes)
            continue
        is_reversed = axes[rank].turns != turns
        phases += [op.angle] * is_reversed
        angle = math.remainder(result[place].angle + (-1) ** is_reversed * op.angle, math.tau)
        if (eighths := eighths_of(angle)) is not None:
            angle = eighths * EIGHTH
        result.pop()
        result[place] = result[place]._replace(angle=angle)
        if angle:
            latest[x, z] = place, rank, len(axes)
        else:
            axes[rank] = _Pauli(0, 0)
    kept = [op for op in result if op.name != "p" or op.varying or eighths_of(op.angle) != 0]
    return [*kept, Op("phase", (), math.remainder(math.fsum(phases), math.tau))]


def with_unitaries(block: Block) -> Block:
    """Replace each run of one-qubit gates that has three rotations by one u, also inside loops."""

    def as_unitary(run: list[Op]) -> list[Op]:
        if count_rotations(run) < 3:
            return run
        theta, phi, lam, phase = euler_angles(_matrix_of(run))
        return [Op("u", run[0].qubits, theta, around=(phi, lam)), Op("phase", (), phase)]

    def entered(item: Op | Loop | Kept) -> Op | Loop | Kept:
        if isinstance(item, Loop):
            return Loop(with_unitaries(item.part), item.times, [*map(with_unitaries, item.between)])
        if isinstance(item, Kept):
            return replace(item, bodies=[*map(with_unitaries, item.bodies)])
        return item

    return _between_loops([*map(entered, block)], lambda ops: _by_runs(ops, as_unitary))


def _between_loops(block: Block, rewrite: Callable[[list[Op]], list[Op]]) -> Block:
    result: Block = []
    for are_ops, group in itertools.groupby(block, lambda item: isinstance(item, Op)):
        items = list(group)
        result += rewrite([item for item in items if isinstance(item, Op)]) if are_ops else items
    return result


def _by_runs(ops: Sequence[Op], rewrite: Callable[[list[Op]], list[Op]]) -> list[Op]:
    """Rewrite each run of three or more gates on one qubit."""
    result: list[Op] = []
    runs: dict[int, list[Op]] = defaultdict(list)

    def end(qubit: int) -> None:
        run = runs.pop(qubit, [])
        result.extend(rewrite(run) if run[2:] else run)

    for op in ops:
        if op.name in ("p", *_FIXED) and not op.varying:
            runs[op.qubits[0]].append(op)
            continue
        for qubit in op.qubits:
            end(qubit)
        result.append(op)
    for qubit in list(runs):
        end(qubit)
    return result


def _fused(run: list[Op]) -> list[Op]:
    """Return a run by its Euler angles, if those are fewer rotations."""
    if count_rotations(run) < 2:
        return run
    return min(run, matrix_ops(_matrix_of(run), run[0].qubits), key=count_rotations)


def _matrix_of(run: Iterable[Op]) -> Array:
    matrix = np.eye(2, dtype=complex)
    for op in run:
        factor = np.diag([1, np.exp(1j * op.angle)]) if op.name == "p" else _FIXED[op.name]
        matrix = factor @ matrix
    return matrix
