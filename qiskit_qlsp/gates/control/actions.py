"""Elementary gates under any controls. Sets of qubits are held as bit masks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

from qiskit.circuit import Gate, ParameterExpression

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.validation import Array

Angle: TypeAlias = float | ParameterExpression

ALWAYS = Cube(0, 0)
"""No controls."""
NEGLIGIBLE = 1e-14
# Gates count as equal if their angles or entries agree to so many decimals.
_DECIMALS = 12


class Axes(NamedTuple):
    """The qubits on which an action commutes with each Pauli operator, and its other qubits."""

    x: int = 0
    y: int = 0
    z: int = 0
    none: int = 0


@dataclass(frozen=True, eq=False)
class Action:
    """A gate that acts on the basis states in the cube ``controls``, and leaves the others."""

    controls: Cube

    def _own_axes(self) -> Axes:
        return Axes()

    def _own_key(self) -> Hashable:
        raise NotImplementedError

    def inverse(self) -> Self:
        """Return the action that undoes this one."""
        raise NotImplementedError

    def on(self, qubits: Sequence[int] | dict[int, int]) -> Self:
        """Move qubit i to ``qubits[i]``."""
        return replace(self, controls=moved_cube(self.controls, qubits))

    def under(self, controls: Cube) -> Self:
        """Add controls."""
        return replace(self, controls=joined(self.controls, controls))

    @cached_property
    def axes(self) -> Axes:
        """How it acts on each of its qubits."""
        own = self._own_axes()
        return own._replace(z=own.z | self.controls.mask)

    @cached_property
    def support(self) -> int:
        """All of its qubits."""
        return self.axes.x | self.axes.y | self.axes.z | self.axes.none

    @property
    def changes(self) -> int:
        """The qubits on which it is not diagonal."""
        return self.support & ~self.axes.z

    @cached_property
    def key(self) -> Hashable:
        """Equal for actions that do the same."""
        return type(self).__name__, self.controls, self._own_key()

    @cached_property
    def inverse_key(self) -> Hashable:
        """The key of the inverse."""
        return self.inverse().key

    def commutes(self, other: Action) -> bool:
        """A sufficient test: both keep to one axis on each shared qubit, or they never both act."""
        if not (shared := self.support & other.support):
            return True
        mine, theirs = self.axes, other.axes
        if not shared & ~(mine.x & theirs.x | mine.y & theirs.y | mine.z & theirs.z):
            return True
        return are_disjoint(self.controls, other.controls)


@dataclass(frozen=True, eq=False)
class Phase(Action):
    """The factor ``exp(i angle)``."""

    angle: Angle

    def _own_key(self) -> Hashable:
        return _angle_key(self.angle)

    def inverse(self) -> Self:
        return replace(self, angle=-self.angle)


@dataclass(frozen=True, eq=False)
class Targeted(Action):
    """An action on one qubit."""

    target: int

    def on(self, qubits: Sequence[int] | dict[int, int]) -> Self:
        return replace(self, controls=moved_cube(self.controls, qubits), target=qubits[self.target])


@dataclass(frozen=True, eq=False)
class Flip(Targeted):
    """An X gate."""

    def _own_axes(self) -> Axes:
        return Axes(x=1 << self.target)

    def _own_key(self) -> Hashable:
        return self.target

    def inverse(self) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class Rotation(Targeted):
    """A rotation about x, y or z, whose sense is reversed where ``parity`` holds an odd number of
    ones. A multiplexed rotation is a product of these."""

    axis: str
    angle: Angle
    parity: int = 0

    def _own_axes(self) -> Axes:
        axes = Axes(**{self.axis: 1 << self.target})
        return axes._replace(z=axes.z | self.parity)

    def _own_key(self) -> Hashable:
        return self.target, self.axis, self.parity, _angle_key(self.angle)

    def inverse(self) -> Self:
        return replace(self, angle=-self.angle)

    def on(self, qubits: Sequence[int] | dict[int, int]) -> Self:
        moved = super().on(qubits)
        return replace(moved, parity=_moved_mask(self.parity, qubits)) if self.parity else moved


@dataclass(frozen=True, eq=False)
class OneQubit(Targeted):
    """Any gate on one qubit. ``gate`` is the standard gate with that matrix, if one is known."""

    matrix: Array
    gate: Gate | None = None

    def _own_axes(self) -> Axes:
        is_diagonal = abs(self.matrix[0, 1]) < NEGLIGIBLE
        return Axes(z=1 << self.target) if is_diagonal else Axes(none=1 << self.target)

    def _own_key(self) -> Hashable:
        return self.target, _matrix_key(self.matrix)

    def inverse(self) -> Self:
        gate = None if self.gate is None else self.gate.inverse()
        return replace(self, matrix=self.matrix.conj().T, gate=gate)


@dataclass(frozen=True, eq=False)
class Wide(Action):
    """An action on several qubits, of whose inside nothing is known."""

    qubits: tuple[int, ...]

    def _own_axes(self) -> Axes:
        return Axes(none=sum(1 << qubit for qubit in self.qubits))

    def on(self, qubits: Sequence[int] | dict[int, int]) -> Self:
        moved = tuple(qubits[qubit] for qubit in self.qubits)
        return replace(self, controls=moved_cube(self.controls, qubits), qubits=moved)


@dataclass(frozen=True, eq=False)
class Dense(Wide):
    """A unitary that is given by its matrix."""

    matrix: Array

    def _own_key(self) -> Hashable:
        return self.qubits, _matrix_key(self.matrix)

    def inverse(self) -> Self:
        return replace(self, matrix=self.matrix.conj().T)


class SelfControllingGate(Gate):
    """A gate that knows its own controlled form, so that its definition is never read.

    Attributes:
        is_adjoint: Whether this is the inverse of the gate that ``identity`` stands for.
    """

    is_adjoint: bool

    @property
    def identity(self) -> Hashable:
        """Equal for the copies and inverses of one gate."""
        raise NotImplementedError

    @property
    def actions(self) -> list[Action]:
        """The gate as actions on its own qubits."""
        return [Closed(ALWAYS, tuple(range(self.num_qubits)), self)]


@dataclass(frozen=True, eq=False)
class Closed(Wide):
    """A gate that takes its controls by itself."""

    gate: SelfControllingGate

    # An identity holds within one process, so these two are not cached, and so never pickled.
    @property
    def key(self) -> Hashable:
        return self.controls, self.qubits, self.gate.identity, self.gate.is_adjoint

    @property
    def inverse_key(self) -> Hashable:
        return self.controls, self.qubits, self.gate.identity, not self.gate.is_adjoint

    def inverse(self) -> Self:
        return replace(self, gate=self.gate.inverse())


def undone(actions: Sequence[Action]) -> list[Action]:
    """Return the actions that undo the given ones."""
    return [action.inverse() for action in reversed(actions)]


def support_of(actions: Iterable[Action]) -> int:
    """Return the qubits of all the actions."""
    support = 0
    for action in actions:
        support |= action.support
    return support


def renumbered(actions: Sequence[Action]) -> tuple[list[Action], tuple[int, ...]]:
    """Move actions onto the lowest qubits; also return the qubits that they were on."""
    qubits = tuple(set_bits(support_of(actions)))
    places = {qubit: place for place, qubit in enumerate(qubits)}
    return [action.on(places) for action in actions], qubits


def cube_of(qubits: Iterable[int], state: int = -1) -> Cube:
    """Return the cube in which the qubits, least significant first, hold a state: all ones."""
    bits = [1 << qubit for qubit in qubits]
    return Cube(sum(bits), sum(bit for place, bit in enumerate(bits) if state >> place & 1))


def joined(first: Cube, second: Cube) -> Cube:
    """Return the intersection of two cubes that are not disjoint."""
    return Cube(first.mask | second.mask, first.pattern | second.pattern)


def shared(first: Cube, second: Cube) -> Cube:
    """Return the controls that two cubes have in common."""
    return without(first, ~second.mask | first.pattern ^ second.pattern)


def without(cube: Cube, qubits: int) -> Cube:
    """Drop the controls on a set of qubits."""
    return Cube(cube.mask & ~qubits, cube.pattern & ~qubits)


def are_disjoint(first: Cube, second: Cube) -> bool:
    """Whether no basis state lies in both cubes."""
    return bool(first.mask & second.mask & (first.pattern ^ second.pattern))


def moved_cube(cube: Cube, qubits: Sequence[int] | dict[int, int]) -> Cube:
    """Move the control on qubit i to ``qubits[i]``."""
    if not cube.mask:
        return cube
    return Cube(_moved_mask(cube.mask, qubits), _moved_mask(cube.pattern, qubits))


def is_zero(angle: Angle) -> bool:
    """Whether an angle is a number too small to matter. An expression never is, so it is kept."""
    return not isinstance(angle, ParameterExpression) and abs(angle) < NEGLIGIBLE


def _moved_mask(mask: int, qubits: Sequence[int] | dict[int, int]) -> int:
    return sum(1 << qubits[qubit] for qubit in set_bits(mask))


def _angle_key(angle: Angle) -> Hashable:
    return angle if isinstance(angle, ParameterExpression) else round(angle, _DECIMALS)


def _matrix_key(matrix: Array) -> bytes:
    return (matrix.round(_DECIMALS) + 0j).tobytes()  # The sum turns -0 into 0.
