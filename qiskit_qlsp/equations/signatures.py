"""Which coordinates a user's function takes, and how it wants them."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array

# A user's function is called on numbers, arrays, intervals and tracers, and may return anything.
Operand: TypeAlias = Any
Function: TypeAlias = Callable[..., Operand]

COORDINATES = ("x", "y", "z")
_KNOWN = (*COORDINATES, "t")


def read_signature(
    function: Function, name: str, inside: Array
) -> tuple[tuple[str, ...], Function]:
    """Return the variables that a function depends on, and a form that takes them in that order.

    A function with one parameter for position may mean the whole position by it, as in
    scikit-fem. That is found out by calling it at ``inside``, a point of the domain.
    """
    coordinates = COORDINATES[: len(inside)]
    if isinstance(function, np.ufunc) and function.nin <= len(inside):
        return coordinates[: function.nin], function
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return coordinates, function
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    names = [p.name for p in positional if p.default is p.empty or p.name in _KNOWN]
    # A variable behind a parameter that keeps its default has to go by name.
    in_order = sum(p.name == each for p, each in zip(positional, names, strict=False))

    def call(*values: Operand) -> Operand:
        by_name = dict(zip(names[in_order:], values[in_order:], strict=True))
        return function(*values[:in_order], **by_name)

    def at_position(position: Operand, t: Operand = 0.0) -> Operand:
        return call(*(t if each == "t" else position for each in names))

    def stacked(*values: Operand) -> Operand:
        return at_position(np.array(values[: len(inside)]), *values[len(inside) :])

    spatial = [each for each in names if each != "t"]
    may_be_position = len(spatial) == 1 and spatial[0] not in COORDINATES[1:]
    if may_be_position and _takes_position(at_position, name, spatial[0], inside):
        return (*coordinates, "t") if "t" in names else coordinates, stacked
    if set(names) <= {*coordinates, "t"} and (names or not parameters):
        return tuple(names), function if in_order == len(names) else call
    # A library's function has its own names for the coordinates.
    has_other_names = len(names) == len(inside) and set(names).isdisjoint(_KNOWN)
    if not names or (has_other_names and not inspect.isfunction(function)):
        return coordinates, function
    raise QLSPError(
        f"{name} takes ({', '.join(names)}), but this {len(inside)}-D problem has "
        f"{', '.join(coordinates)} and t. Name its parameters from those."
    )


def _takes_position(call: Function, name: str, parameter: str, inside: Array) -> bool:
    """Whether the argument is the vector of all coordinates, and not the first of them."""
    whole = _outcome(call, inside.copy())
    if isinstance(whole, Exception) or whole.size > 1 or (whole.ndim and len(inside) == 1):
        return False
    if isinstance(_outcome(call, inside[0]), Exception):
        return True
    if len(inside) == 1 or not isinstance(_outcome(call, inside.copy().view(_Watched)), _Reduced):
        return False
    if parameter != "x":
        return True
    raise QLSPError(
        f"{name} takes a sum or norm of x, which may be the first coordinate or the whole "
        f"position. Write lambda {', '.join(COORDINATES[: len(inside)])}: ..., or use x[0], x[1]."
    )


def _outcome(call: Function, argument: Array) -> Array | Exception:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(call(argument))
    except Exception as error:
        return error


class _Reduced(Exception):
    """The entries of a watched array were combined with each other."""


class _Watched(np.ndarray):
    """An array that tells ``np.sum(x**2)``, over its own entries, from ``np.sum([x, 1 - x])``."""

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Operand, **options: object
    ) -> Operand:
        if method != "__call__" or ufunc.signature:
            raise _Reduced
        return ufunc(*map(np.asarray, inputs)).view(_Watched)

    def __array_function__(self, function: Function, *call: Operand) -> Operand:
        if function in (np.linalg.norm, np.dot, np.inner, np.vdot, np.einsum):
            raise _Reduced
        return super().__array_function__(function, *call)
