"""Boundary conditions. Derivatives are along the outward normal."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from qiskit_qlsp.equations.fields import Field, FieldLike
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.space import End
from qiskit_qlsp.validation import Array, check_choice, check_real

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


@dataclass(frozen=True)
class Dirichlet:
    """u = value.

    Example:
        >>> warming = Dirichlet(lambda t: 20 + t)
    """

    value: FieldLike = 0.0


@dataclass(frozen=True)
class Neumann:
    """∂u/∂n = value, with n the outward normal.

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
    """Any boundary condition: an end, and the value of ``a u + b ∂u/∂n`` there."""

    value: Field

    @property
    def end(self) -> End:
        """The condition without its data."""
        return End(self.a, self.b)


def _number(value: Any, name: str) -> complex:
    """Return a finite number, as a float unless it has an imaginary part."""
    if not isinstance(value, complex | np.complexfloating):
        return check_real(value, name)
    real, imaginary = check_real(value.real, name), check_real(value.imag, name)
    return complex(real, imaginary) if imaginary else real


def condition(boundary: Boundary, side: str, inside: Array) -> Condition:
    """Bring one boundary condition to the common form."""
    if not isinstance(boundary, Dirichlet | Neumann | Robin | Periodic):
        raise QLSPError(
            f"The boundary {side!r} must be Dirichlet(value), Neumann(value), "
            f"Robin(a, b, value) or Periodic(); got {boundary!r}."
        )
    given, name = getattr(boundary, "value", 0.0), f"The value on boundary {side!r}"
    value = Field(given, name, inside)
    if (
        len(inside) == 1
        and value.variables == ("x",)
        and not (inspect.isfunction(given) or inspect.ismethod(given))
    ):
        raise QLSPError(
            f"{name} does not say whether it is a function of time or of position. "
            "Write lambda t: f(t), or lambda x: f(x)."
        )
    if isinstance(boundary, Robin):
        return Condition(_number(boundary.a, "a"), _number(boundary.b, "b"), value)
    if isinstance(boundary, Neumann):
        return Condition(0.0, 1.0, value)
    if isinstance(boundary, Dirichlet):
        return Condition(1.0, 0.0, value)
    return Condition(0.0, 0.0, value)


def named_conditions(
    boundary: Boundaries, names: Sequence[str], inside: Array
) -> dict[str, Condition]:
    """Return the conditions given by name; a single one is filed under ``"default"``."""
    given = boundary if isinstance(boundary, Mapping) else {"default": boundary}
    return {
        check_choice(side, "boundary", [*names, "default"]): condition(value, side, inside)
        for side, value in given.items()
    }


def box_conditions(boundary: Boundaries, inside: Array) -> dict[str, Condition]:
    """Return one condition for each side of a box."""
    sides = [side for pair in SIDES[: len(inside)] for side in pair]
    given = named_conditions(boundary, sides, inside)
    if "default" not in given and (missing := [side for side in sides if side not in given]):
        raise QLSPError(
            f"boundary has no condition for {', '.join(missing)}. "
            "Add one for each, or a 'default' for all that are not named.",
            argument="boundary",
        )
    conditions = {side: given.get(side) or given["default"] for side in sides}
    for low, high in SIDES[: len(inside)]:
        if (conditions[low].kind == "periodic") != (conditions[high].kind == "periodic"):
            raise QLSPError(
                f"boundary is periodic on only one of {low} and {high}. Make both so, or neither.",
                argument="boundary",
            )
    return conditions
