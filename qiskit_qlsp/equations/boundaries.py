"""Boundary conditions. Derivatives are along the outward normal."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qiskit_qlsp.equations.fields import Field, FieldLike, Points, mesh_points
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
    """a u + b ∂u/∂n = value, with n the outward normal and numbers a and b ≠ 0.

    All three may be complex.

    Example:
        >>> cooled = Robin(5, 1, 5 * 20)  # ∂u/∂n = −5 (u − 20)
        >>> absorbing = Robin(-3j, 1)  # lets the wave exp(3i n) out
    """

    a: complex
    b: complex
    value: FieldLike = 0.0

    def __post_init__(self) -> None:
        _number(self.a, "Robin's a")
        if _number(self.b, "Robin's b") == 0:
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
    """``a u + b ∂u/∂n = value`` on the part of the boundary that has this name."""

    value: Field
    name: str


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

    def values(self, points: Points, t: float = 0.0) -> Array:
        """Return the data at the projections of points onto this side."""
        projected = list(points)
        projected[self.axis] = np.full(np.shape(points[0]), self.place)
        return self.value(projected, t)

    def layer(self, lines: Sequence[Array], t: float) -> Array:
        """Return the data beside a tensor grid, as a layer one point thick."""
        lines = list(lines)
        lines[self.axis] = np.array([self.place])
        return self.value(mesh_points(lines), t)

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


def _condition(boundary: Boundary, name: str, inside: Array) -> Condition:
    """Bring one boundary condition to the form ``a u + b ∂u/∂n = value``."""
    match boundary:
        case Dirichlet(given):
            end = FIXED
        case Neumann(given):
            end = INSULATED
        case Robin(a, b, given):
            end = End(_number(a, "a"), _number(b, "b"))
        case Periodic():
            end, given = WRAPPED, 0.0
        case _:
            raise QLSPError(
                f"The boundary {name!r} must be Dirichlet(value), Neumann(value), "
                f"Robin(a, b, value) or Periodic(); got {boundary!r}."
            )
    value = Field(given, f"The value on boundary {name!r}", inside)
    names_its_variable = inspect.isfunction(given) or inspect.ismethod(given)
    if len(inside) == 1 and value.variables == ("x",) and not names_its_variable:
        raise QLSPError(
            f"{value.name} does not say whether it is a function of time or of position. "
            "Write lambda t: f(t), or lambda x: f(x)."
        )
    return Condition(end.a, end.b, value, name)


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
            conditions[name] = Wall(side.a, side.b, side.value, name, axis, end, box[axis][end])
        if (conditions[low].kind == "periodic") != (conditions[high].kind == "periodic"):
            raise QLSPError(
                f"boundary is periodic on only one of {low} and {high}. Make both so, or neither.",
                argument="boundary",
            )
    return conditions
