"""Coefficients and data as a user gives them: numbers, functions, arrays, or by named parts."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from qiskit_qlsp.equations.fields import Combination, Field, FieldLike
from qiskit_qlsp.equations.signatures import COORDINATES, Function
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, as_array

Data: TypeAlias = FieldLike | Mapping[str, FieldLike]
AxisData: TypeAlias = "Data | tuple[Data, ...] | list[Data] | Mapping[str, AxisData]"

LOCATIONS = ("cells", "nodes", "faces", "unknowns")
"""Where the values of an array may lie. ``{"cells": values}`` says which is meant."""


class Given(Field):
    """An array, or a field for each named part of a mesh, before a grid gives them positions.

    Attributes:
        argument: The keyword by which it was given.
        pieces: The field on each part, or nothing if there is a ``table``.
        location: The one of ``LOCATIONS`` that the user named, if any.
        normal: For a component of a velocity, its axis.
    """

    location: str | None = None
    normal: int | None = None

    def __init__(self, value: object, name: str, inside: Array) -> None:
        self.name, self.argument = name, name.split()[0]
        self.pieces: dict[str, Field] = {}
        if isinstance(value, Mapping) and len(value) == 1:
            ((key, only),) = value.items()
            if key in LOCATIONS and _is_listed(only):
                self.location, value = key, only
        if not isinstance(value, Mapping):
            self.table = as_array(value, name)
            return
        if not value:
            raise QLSPError(f"{name} is an empty mapping. Give it values.", argument=self.argument)
        self.pieces = {
            part: Field(each, f"{name} in {part!r}", inside) for part, each in value.items()
        }
        in_time = any(piece.varies_in_time for piece in self.pieces.values())
        self.variables = COORDINATES[: len(inside)] + ("t",) * in_time


def field_of(value: object, name: str, inside: Array) -> Field:
    """Return the field of a number, a function, an array or a mapping from parts."""
    is_given = isinstance(value, Mapping) or _is_listed(value)
    return (Given if is_given else Field)(value, name, inside)


def mapped(function: Function, field: Field) -> Field:
    """Return an elementwise function of a field. An array is mapped before any mean is taken."""
    if not isinstance(field, Given):
        return Combination(function, field)
    result = copy.copy(field)
    result.table = None if field.table is None else function(field.table)
    result.pieces = {part: Combination(function, each) for part, each in field.pieces.items()}
    return result


def per_axis(
    values: object, name: str, inside: Array, cells: int | None, *, shared: bool = False
) -> tuple[Field, ...]:
    """Return a field for each axis.

    Args:
        values: The components, as a sequence or along the first or last axis of an array; or a
            mapping from parts to such.
        name: What messages call them.
        inside: A point of the domain.
        cells: The number of cells of a mesh, or None on a box.
        shared: Whether one value may stand for all axes. If not, the values are a velocity.
    """
    count = len(inside)
    if isinstance(values, Mapping):
        split = {
            part: _components(each, name, count, cells, shared, part)
            for part, each in values.items()
        }
        components: list[object] = [
            {part: found[axis % len(found)] for part, found in split.items()}
            for axis in range(max(map(len, split.values()), default=1))
        ]
    else:
        components = _components(values, name, count, cells, shared)
    if shared and len(components) == 1:
        return (field_of(components[0], name, inside),) * count
    fields = tuple(
        field_of(component, f"{name} along {axis}", inside)
        for component, axis in zip(components, COORDINATES, strict=False)
    )
    for axis, field in enumerate(fields):
        if isinstance(field, Given) and not shared:
            field.normal = axis
    return fields


def _is_listed(value: object) -> bool:
    # A NumPy polynomial is a function, although it also lists its coefficients.
    return bool(np.iterable(value)) and not callable(value) and not isinstance(value, str)


def _components(
    values: object, name: str, count: int, cells: int | None, shared: bool, key: str = ""
) -> list[object]:
    """Return a value for each of ``count`` axes; or if ``shared``, perhaps one for all.

    ``key`` is the part or the location under which the values stand, if any.
    """
    if not _is_listed(values):
        if shared:
            return [values]
        found = [values] * (count if isinstance(values, int | float) and values == 0 else 1)
    elif (array := _numbers(values, count)) is None:
        found = list(values)  # type: ignore[call-overload]
    elif array.shape == (count,) and key not in LOCATIONS:
        if shared and cells == count > 1 and not key:
            raise QLSPError(
                f"{name} has {count} values, which may be one for each axis or for each cell. "
                "Give a tuple for the axes, or {'cells': values}.",
                argument=name,
            )
        found = list(array)
    elif array.ndim <= (count if shared and cells is None else 1):
        found = [array]
        if shared:
            return found
    else:
        found = _along_an_end(array, name, count)
    if len(found) != count:
        alternative = "be a number, a function or an array, or " if shared else ""
        raise QLSPError(
            f"{name} must {alternative}have one component per axis ({count}), each a number, a "
            f"function or an array; got {len(found)}.",
            argument=name,
        )
    return found


def _numbers(values: object, count: int) -> Array | None:
    """Return values as one array, unless they are a tuple or a list of separate components."""
    items = values if isinstance(values, list) and len(values) == count else []
    if isinstance(values, tuple) or any(isinstance(item, np.ndarray) for item in items):
        return None
    with contextlib.suppress(ValueError):  # The components differ in shape.
        if (array := np.asanyarray(values)).dtype.kind in "biufc":
            return array
    return None


def _along_an_end(array: Array, name: str, count: int) -> list[object]:
    """Split an array into the components that its first or its last axis lists."""
    # Mesh files give a vector three components in the plane too.
    is_last = count <= array.shape[-1] <= 3 and not array[..., count:].any()
    if (len(array) == count) == is_last:
        raise QLSPError(
            f"{name} has shape {array.shape}, which does not tell its components, one per axis "
            f"({count}). Give them as a tuple of arrays.",
            argument=name,
        )
    return list(np.moveaxis(array, -1, 0)[:count] if is_last else array)
