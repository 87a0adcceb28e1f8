"""Coefficients and data: numbers, or functions of position and time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from qiskit_qlsp.equations.pointwise import PointFunction
from qiskit_qlsp.equations.signatures import COORDINATES, Function, Operand, read_signature
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.enclosures import UnboundedError, enclose
from qiskit_qlsp.tensors.intervals import Interval
from qiskit_qlsp.tensors.survey import MOST_BOXES, Boxes, Enclosure, Ruler, Survey, survey
from qiskit_qlsp.validation import Array, as_array

FieldLike: TypeAlias = complex | Function | Sequence[complex] | Array
Points: TypeAlias = Sequence[Array] | Array
"""An array of coordinates for each axis, all of one shape."""


class Field:
    """A number, or a function whose parameters are named from ``x``, ``y``, ``z`` and ``t``.

    The names say what the field depends on, so a constant step matrix is known to be constant.
    A library's function, such as ``np.sin`` or a spline, gets the coordinates in order.

    Args:
        value: The number or function.
        name: What messages call it.
        inside: A point of the domain, at which a function may be tried.
        per_unknown: Whether an array of values at the unknowns will do too.

    Attributes:
        variables: The names of the coordinates that the function takes, in its order.
        constant: The number, if one was given.
        table: The array, if one was given.
        breaks: For each axis, a position in each narrow feature, if the user has named them.
        is_piecewise: Whether the field comes from an array on a grid, or from a mesh's parts.
        is_stepwise: Whether it is constant in each cell of a box.
    """

    is_piecewise = is_stepwise = False
    breaks: Sequence[Array] = ()
    variables: tuple[str, ...] = ()
    constant: complex | None = None
    table: Array | None = None

    def __init__(
        self, value: object, name: str, inside: Array, *, per_unknown: bool = False
    ) -> None:
        self.name = name
        if callable(value):
            self.variables, function = read_signature(value, name, inside)
            known = getattr(value, "is_elementwise", False) is True
            self._at_one_time = PointFunction(function, name, elementwise=known)
            # A function that takes arrays of positions may still fail on an array of times.
            self._at_many_times = PointFunction(function, name, elementwise=known, warn=False)
        elif (array := as_array(value, name)).ndim == 0:
            self.constant = array.item()
        elif per_unknown:
            self.table = array
        else:
            raise QLSPError(f"{name} must be a number or a function such as lambda x: 1 + x.")

    @property
    def varies_in_time(self) -> bool:
        return "t" in self.variables

    @property
    def varies_in_space(self) -> bool:
        return self.constant is None and self.variables != ("t",)

    @property
    def is_function_of_position(self) -> bool:
        """Whether the field varies in space and, unlike an array, has values between unknowns."""
        return self.table is None and self.varies_in_space

    @property
    def functions(self) -> tuple[Field, ...]:
        """The user's functions in this field, which may hide features between samples."""
        return (self,) if self.variables else ()

    @property
    def cost(self) -> int:
        """The elementwise operations that a point took in the last call."""
        return max(self._at_one_time.cost, self._at_many_times.cost) if self.variables else 1

    def __call__(self, points: Points, t: float = 0.0) -> Array:
        """Return the values at ``points``, which holds one array of equal shape per axis."""
        return as_array(self.unchecked(points, t), self.name)

    def unchecked(self, points: Points, t: float | Array) -> Array:
        """Return values that need not be finite. Here each point may have a time of its own."""
        shape = np.shape(points[0])
        if self.constant is not None:
            return np.full(shape, self.constant)
        if self.table is not None:
            return on_grid(self.table, self.name, shape)
        known = {**dict(zip(COORDINATES, points, strict=False)), "t": t}
        arguments = [known[name] for name in self.variables]
        function = self._at_many_times if np.ndim(t) else self._at_one_time
        values = function([np.ravel(each) if np.ndim(each) else each for each in arguments])
        return values.reshape(shape) if len(values) != 1 else np.full(shape, values[0])

    def formula(self, point: Mapping[str, Operand]) -> Operand:
        """Return the value at one point, whose coordinates may be the intervals of ``enclose``."""
        if not self.variables:
            return self.constant if self.table is None else self.table
        return self._at_one_time.formula(*(point[name] for name in self.variables))

    def enclose(self, lows: Points, highs: Points) -> Interval:
        """Bound the field on boxes. Their corners have a row for each axis, and then one for t.

        Raises:
            UnboundedError: If interval arithmetic cannot follow the function.
        """
        names = (*COORDINATES[: len(lows) - 1], "t")
        return enclose(lambda *at: self.formula(dict(zip(names, at, strict=True))), lows, highs)

    def enclosure(self, rulers: Sequence[Ruler]) -> Enclosure:
        """Return :meth:`enclose` as a function of indices on a ruler for each axis and for t."""

        def places(indices: Array) -> list[Array]:
            return [ruler.coordinate(j) for ruler, j in zip(rulers, indices, strict=True)]

        return lambda first, last: self.enclose(places(first), places(last))

    def survey(self, rulers: Sequence[Ruler], tol: float, most: int = MOST_BOXES) -> Survey:
        """Divide the rulers' range into at most ``most`` boxes, finest around narrow features.

        What samples of each box could still miss is at most ``tol`` of the field's variation.
        """
        names = (*COORDINATES[: len(rulers) - 1], "t")
        is_used = np.isin(names, self.variables)
        counts = np.array([ruler.points for ruler in rulers])
        found = survey(self.enclosure(rulers), np.where(is_used, counts, 1).tolist(), tol, most)
        stops = np.where(is_used[:, None], found.boxes.stops, counts[:, None])
        return found._replace(boxes=Boxes(found.boxes.starts, stops))

    def minus(self, factor: complex, other: Field | None = None) -> Field:
        """Return ``self − factor · other``, or without another field ``self − factor``."""
        other = other or constant(1.0)
        if factor == 0 or other.constant == 0:
            return self
        return Combination(lambda first, second: first - factor * second, self, other)


class Combination(Field):
    """An elementwise function of fields, named like the first."""

    def __init__(self, combine: Function, *parts: Field) -> None:
        self.name, self._parts, self._combine = parts[0].name, parts, combine
        self.variables = tuple(dict.fromkeys(name for part in parts for name in part.variables))
        self.is_piecewise = any(part.is_piecewise for part in parts)
        first, *others = (part.constant for part in parts)
        if None not in others and first is not None:
            self.constant = combine(first, *others)

    @property
    def functions(self) -> tuple[Field, ...]:
        if self.is_piecewise:
            return tuple(each for part in self._parts for each in part.functions)
        return super().functions

    @property
    def cost(self) -> int:
        return max(part.cost for part in self._parts)

    def formula(self, point: Mapping[str, Operand]) -> Operand:
        return self._combine(*(part.formula(point) for part in self._parts))

    def unchecked(self, points: Points, t: float | Array) -> Array:
        return np.asarray(self._combine(*(part.unchecked(points, t) for part in self._parts)))


class Piecewise(Field):
    """A field that is given cell by cell. Its ``pieces`` are the fields on the parts of a mesh."""

    is_piecewise = True

    def __init__(self, name: str, dimension: int, pieces: Sequence[Field] = ()) -> None:
        self.name, self._pieces = name, pieces
        in_time = any(piece.varies_in_time for piece in pieces)
        self.variables = COORDINATES[:dimension] + ("t",) * in_time

    @property
    def functions(self) -> tuple[Field, ...]:
        return tuple(each for piece in self._pieces for each in piece.functions)

    @property
    def cost(self) -> int:
        return max((piece.cost for piece in self._pieces), default=1)

    def pieces_at(self, points: Array) -> list[tuple[Field, Array]]:
        """Return each piece with the indices of the points that it covers; none for an array."""
        return []

    def formula(self, point: Mapping[str, Operand]) -> Operand:
        raise UnboundedError("it is given cell by cell")


class Fixed(Field):
    """A field with one of its variables held at a value, such as on a wall or at one time."""

    def __init__(self, field: Field, variable: str, value: float) -> None:
        self.name, self._field, self._held = field.name, field, {variable: value}
        self.variables = tuple(name for name in field.variables if name != variable)
        self.is_piecewise = field.is_piecewise
        if not self.variables:
            # An array has values only on its own axes, and then depends on the first alone.
            self.constant = self(np.zeros((1 if field.is_piecewise else 3, 1))).item()

    @property
    def cost(self) -> int:
        return self._field.cost

    def formula(self, point: Mapping[str, Operand]) -> Operand:
        return self._field.formula({**point, **self._held}) if self.variables else self.constant

    def unchecked(self, points: Points, t: float | Array) -> Array:
        pairs = zip(COORDINATES, points, strict=False)
        moved = [np.full(np.shape(at), self._held[x]) if x in self._held else at for x, at in pairs]
        return self._field.unchecked(moved, self._held.get("t", t))


def constant(value: complex) -> Field:
    """Return the field that has one value everywhere."""
    return Field(value, "constant", np.zeros(1))


def mesh_points(lines: Sequence[Array]) -> list[Array]:
    """Return the coordinates of a tensor grid, one array per axis."""
    return list(np.meshgrid(*lines, indexing="ij", copy=False))


def place(point: Array) -> str:
    """Return a position as it is written in a message."""
    return "(" + ", ".join(f"{coordinate:.10g}" for coordinate in point) + ")"


def on_grid(values: object, name: str, shape: tuple[int, ...]) -> Array:
    """Return values in a grid's shape, from a number, a vector or an array of just that shape."""
    array = as_array(values, name)
    if array.ndim == 0:
        return np.full(shape, array)
    if array.size != math.prod(shape):
        raise QLSPError(
            f"{name} has {array.size} values, of shape {array.shape}, but the grid has "
            f"{math.prod(shape)} unknowns, of shape {shape}. Give a function, which fits any grid."
        )
    if array.squeeze().ndim > 1 and array.squeeze().shape != shape:
        raise QLSPError(
            f"{name} has shape {array.shape}, but the grid has shape {shape}, indexed [x, y, z]. "
            "Put its axes in that order, as np.meshgrid(..., indexing='ij') does."
        )
    return array.reshape(shape)
