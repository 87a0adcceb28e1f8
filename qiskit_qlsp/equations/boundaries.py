"""Boundary conditions. Derivatives are along the outward normal."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeAlias

import numpy as np

from qiskit_qlsp.equations.fields import (
    Combination,
    Field,
    FieldLike,
    Points,
    constant,
    mesh_points,
    place,
)
from qiskit_qlsp.equations.signatures import COORDINATES, Function
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.space import FIXED, INSULATED, WRAPPED, End
from qiskit_qlsp.validation import Array, check_choice, check_real

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


@dataclass(frozen=True)
class Dirichlet:
    """u = value, which is a number or a function of ``x``, ``y``, ``z`` and ``t``.

    Example:
        >>> warming = Dirichlet(lambda t: 20 + t)
    """

    value: FieldLike = 0.0


@dataclass(frozen=True)
class Neumann:
    """∂u/∂n = value, with n the outward normal and a value as for :class:`Dirichlet`.

    Example:
        >>> insulated = Neumann(0)
    """

    value: FieldLike = 0.0


@dataclass(frozen=True)
class Robin:
    """a u + b ∂u/∂n = value, with n the outward normal.

    Each of the three is a number or a function of ``x``, ``y``, ``z`` and ``t``, and may be
    complex. A function b may be zero on part of a side, which holds u at value / a there. That
    needs finite volumes or elements.

    Example:
        >>> cooled = Robin(5, 1, 5 * 20)  # ∂u/∂n = −5 (u − 20)
        >>> absorbing = Robin(-3j, 1)  # lets the wave exp(3i n) out
        >>> half_insulated = Robin(lambda x: 5 * (x < 0.5), 1)
    """

    a: complex | Function
    b: complex | Function
    value: FieldLike = 0.0

    def __post_init__(self) -> None:
        if not callable(self.a):
            _number(self.a, "Robin's a")
        if not callable(self.b) and _number(self.b, "Robin's b") == 0:
            raise QLSPError("Robin's b is zero, which fixes u itself. Use Dirichlet(value / a).")


@dataclass(frozen=True)
class Periodic:
    """u repeats across this side and the opposite one.

    Example:
        >>> channel = {"left": Periodic(), "right": Periodic(), "default": Dirichlet(0)}
    """


Boundary: TypeAlias = Dirichlet | Neumann | Robin | Periodic
Boundaries: TypeAlias = Boundary | Mapping[str, Boundary]


@dataclass(frozen=True)
class Condition(End):
    """``a u + b ∂u/∂n = value`` on the part of the boundary that has this name.

    Attributes:
        varying: a and b as fields, if either is a function. The numbers ``a`` and ``b`` are then
            NaN, so that nothing can take the side for a uniform one. Its kind is ``"flux"``.
    """

    value: Field
    name: str
    _: KW_ONLY
    varying: tuple[Field, Field] | None = None

    @property
    def factors(self) -> tuple[Field, Field]:
        """The fields a and b, whether or not they vary."""
        return self.varying or (constant(self.a), constant(self.b))

    def factors_at(self, points: Points, t: float = 0.0) -> tuple[Array, Array]:
        """Return a and b at points of the side."""
        a, b = self.factors
        return a(points, t), b(points, t)

    def require_condition(self, is_void: Array, points: Points) -> None:
        """Refuse the side if a and b both vanish at some of the points, as ``is_void`` tells."""
        if is_void.any():
            raise QLSPError(
                f"Robin's a and b on boundary {self.name!r} are both zero at "
                f"{place(np.asarray(points)[:, is_void][:, 0])}, which leaves no condition there. "
                "Where the side is insulated, a is 0 and b is 1.",
                argument="boundary",
            )

    def require_steady_hold(self) -> None:
        """Refuse a side whose b fixes some nodes, if a or b depends on time."""
        if any(field.varies_in_time for field in self.factors):
            raise QLSPError(
                f"Robin's b on boundary {self.name!r} is zero in part, so with finite elements "
                "neither a nor b can depend on t. Use method 'fv'.",
                argument="boundary",
            )


@dataclass(frozen=True)
class Wall(Condition):
    """The condition on a side of a box.

    Attributes:
        axis: The axis that the side is normal to.
        end: Zero at the start of that axis, and one at its stop.
        place: The side's coordinate on that axis.
    """

    axis: int
    end: int
    place: float

    def projected(self, points: Points) -> Points:
        """Return the projections of points onto this side."""
        projected = list(points)
        projected[self.axis] = np.full(np.shape(points[0]), self.place)
        return projected

    def values(self, points: Points, t: float = 0.0) -> Array:
        """Return the data at the projections of points onto this side."""
        return self.value(self.projected(points), t)

    def beside(self, lines: Sequence[Array]) -> Points:
        """Return the points of this side that face a tensor grid, as a layer one point thick."""
        return mesh_points([*lines[: self.axis], np.array([self.place]), *lines[self.axis + 1 :]])

    def layer(self, lines: Sequence[Array], t: float) -> Array:
        """Return the data beside a tensor grid, as a layer one point thick."""
        return self.value(self.beside(lines), t)

    def nearest(self, ranges: Sequence[range]) -> list[range]:
        """Return, of a block of positions, the layer that is nearest to this side."""
        layer = list(ranges)
        layer[self.axis] = ranges[self.axis][-1:] if self.end else ranges[self.axis][:1]
        return layer


def _number(value: object, name: str) -> complex:
    """Return a finite number, as a float unless it has an imaginary part."""
    if not isinstance(value, complex | np.complexfloating):
        return check_real(value, name)
    real, imaginary = check_real(value.real, name), check_real(value.imag, name)
    return complex(real, imaginary) if imaginary else real


def _field(given: object, name: str, inside: Array) -> Field:
    field = Field(given, name, inside)
    names_its_variable = inspect.isfunction(given) or inspect.ismethod(given)
    if len(inside) == 1 and field.variables == ("x",) and not names_its_variable:
        raise QLSPError(
            f"{name} does not say whether it is a function of time or of position. "
            "Write lambda t: f(t), or lambda x: f(x)."
        )
    return field


def _condition(boundary: Boundary, name: str, inside: Array) -> Condition:
    """Bring one boundary condition to the form ``a u + b ∂u/∂n = value``."""
    varying = None
    match boundary:
        case Dirichlet(given):
            end = FIXED
        case Neumann(given):
            end = INSULATED
        case Robin(a, b, given) if callable(a) or callable(b):
            end = End(math.nan, math.nan)
            varying = (
                _field(a, f"Robin's a on boundary {name!r}", inside),
                _field(b, f"Robin's b on boundary {name!r}", inside),
            )
        case Robin(a, b, given):
            end = End(_number(a, "a"), _number(b, "b"))
        case Periodic():
            end, given = WRAPPED, 0.0
        case _:
            raise QLSPError(
                f"The boundary {name!r} must be Dirichlet(value), Neumann(value), "
                f"Robin(a, b, value) or Periodic(); got {boundary!r}."
            )
    value = _field(given, f"The value on boundary {name!r}", inside)
    return Condition(end.a, end.b, value, name, varying=varying)


def _simplest(wall: Wall, inside: Array) -> Wall:
    """Make numbers of a and b if they vary only across the wall, as at the end of an interval."""
    normal = {COORDINATES[wall.axis]}
    if not wall.varying or not all(set(each.variables) <= normal for each in wall.varying):
        return wall
    a, b = (each.item() for each in wall.factors_at(wall.projected(inside[:, None])))
    wall.require_condition(np.array([a == b == 0]), wall.projected(inside[:, None]))
    if b:
        return replace(wall, a=a, b=b, varying=None)
    return replace(wall, a=1.0, b=0.0, value=Combination(lambda g: g / a, wall.value), varying=None)


def named_conditions(
    boundary: Boundaries, names: Sequence[str], inside: Array
) -> dict[str, Condition]:
    """Return the conditions given by name; a single one is filed under ``"default"``."""
    given = boundary if isinstance(boundary, Mapping) else {"default": boundary}
    return {
        check_choice(side, "boundary", [*names, "default"]): _condition(value, side, inside)
        for side, value in given.items()
    }


def box_conditions(
    boundary: Boundaries, box: Sequence[tuple[float, float]]
) -> dict[str, Condition]:
    """Return a :class:`Wall` for each side of a box, in the order of ``SIDES``."""
    inside = np.mean(box, axis=1)
    sides = [side for pair in SIDES[: len(inside)] for side in pair]
    given = named_conditions(boundary, sides, inside)
    if "default" not in given and (missing := [side for side in sides if side not in given]):
        raise QLSPError(
            f"boundary has no condition for {', '.join(missing)}. "
            "Add one for each, or a 'default' for all that are not named.",
            argument="boundary",
        )
    conditions: dict[str, Condition] = {}
    for axis, (low, high) in enumerate(SIDES[: len(box)]):
        for end, name in enumerate((low, high)):
            side = given.get(name) or given["default"]
            where = axis, end, box[axis][end]
            wall = Wall(side.a, side.b, side.value, name, *where, varying=side.varying)
            conditions[name] = _simplest(wall, inside)
        if (conditions[low].kind == "periodic") != (conditions[high].kind == "periodic"):
            raise QLSPError(
                f"boundary is periodic on only one of {low} and {high}. Make both so, or neither.",
                argument="boundary",
            )
    return conditions
