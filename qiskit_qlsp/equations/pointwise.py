"""A function of one point, evaluated on many."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np

from qiskit_qlsp.equations.signatures import Function, Operand
from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.tensors.enclosures import with_numpy
from qiskit_qlsp.validation import Array

# Points at which a call on arrays is checked: the first time for a size of batch, and after that.
_FIRST_CHECKS, _LATER_CHECKS = 1024, 6
_UNTRACED_COST, _POINTWISE_COST = 16, 64
_ELEMENTWISE = (np.where, np.clip, np.sinc, np.round, np.zeros_like, np.ones_like, np.full_like)
_GOLDEN = (5**0.5 - 1) / 2


class PointFunction:
    """A user's function, whose meaning is what it returns for one point.

    It is tried on whole arrays, which is quicker, but ``np.min([x, 1 - x])`` also runs on those.
    So the result is kept only if the function is seen to use nothing but elementwise operations,
    or else agrees with calls on single points.

    Args:
        function: Takes one argument per variable.
        name: What messages call it.
        elementwise: Whether it is known to treat each entry of an array alone.
        warn: Whether to warn if it gives other values for an array.

    Attributes:
        cost: The elementwise operations that a point took in the last call. It is a guess if
            the function could not be traced.
    """

    def __init__(
        self, function: Function, name: str, *, elementwise: bool, warn: bool = True
    ) -> None:
        self._function, self._name, self._warn = function, name, warn
        self._is_elementwise: bool | None = elementwise or None
        self._mixes_points = False
        self._checked_sizes: set[int] = set()
        self._checks_made = 0
        self.cost = _UNTRACED_COST

    def __call__(self, arguments: Sequence[Operand]) -> Array:
        """Return a value per point. Each argument is a flat array, or one number for all points."""
        count = max((len(each) for each in arguments if _is_array(each)), default=0)
        with np.errstate(all="ignore"):
            if not count:
                return np.array([self._at(arguments)])
            if self._is_elementwise is None:
                self._is_elementwise = self._traces(arguments, with_numbers=True)
            if count == 1 and not self._is_elementwise:  # One entry would pass for a number.
                doubled = [np.repeat(each, 2) if _is_array(each) else each for each in arguments]
                return self(doubled)[:1]
            values = None if self._mixes_points else self._on_arrays(arguments, count)
            # A function that branches on t can only be traced at one t, and so again each time.
            if values is not None and (
                self._is_elementwise or self._traces(arguments) or self._agrees(arguments, values)
            ):
                return values
            self.cost = _POINTWISE_COST
            return self._one_by_one(arguments, np.arange(count))

    @cached_property
    def formula(self) -> Function:
        """The function in a form that ``enclose`` can bound."""
        return with_numpy(self._function)  # type: ignore[no-any-return]

    def _traces(self, arguments: Sequence[Operand], *, with_numbers: bool = False) -> bool:
        """Whether the function runs on stand-ins that allow only elementwise operations."""
        tracer = _Tracer()
        stand_ins = [tracer if with_numbers or _is_array(each) else each for each in arguments]
        try:
            if self._function(*stand_ins) is not tracer or tracer.was_refused:
                return False
        except Exception:
            return False
        self.cost = max(1, tracer.operations)
        return True

    def _on_arrays(self, arguments: Sequence[Operand], count: int) -> Array | None:
        # Copies, since the function may change its arguments in place.
        copies = [each.copy() if _is_array(each) else each for each in arguments]
        try:
            values = np.atleast_1d(np.squeeze(self._function(*copies)))
        except Exception:  # If the fault is not in the arrays, a single point will show it again.
            return None
        is_plain = values.dtype.kind in "biufc" and not np.ma.is_masked(values)
        return np.asarray(values) + np.zeros(1) if is_plain and values.shape == (count,) else None

    def _agrees(self, arguments: Sequence[Operand], values: Array) -> bool:
        """Whether ``values``, from a call on arrays, match calls on some of the points alone."""
        chosen = self._points_to_check(values)
        takes_numbers = True
        try:
            singly = self._one_by_one(arguments, chosen)
        except QLSPError:  # Try arrays that hold one point.
            takes_numbers = False
            singly = self._one_by_one(arguments, chosen[:, None])
        finite = singly[np.isfinite(singly)]
        variation = abs(finite - finite[:1]).max(initial=0)
        rounding = 1e-6 * variation + 1e-12 * abs(finite).max(initial=0)
        if np.allclose(values[chosen], singly, rtol=0, atol=rounding, equal_nan=True):
            self._checked_sizes.add(len(values).bit_length())
            return True
        cause = f"{self._name} gives other values for an array of points than for each point alone"
        if not takes_numbers:
            raise QLSPError(f"{cause}. Write it for one point, or give its values as an array.")
        self._mixes_points = True
        if self._warn:
            warn(
                f"{cause}, and is read point by point. If that is meant, wrap it in np.vectorize. "
                "A sum, mean or maximum over the grid has to be worked out beforehand."
            )
        return False

    def _points_to_check(self, values: Array) -> Array:
        """Return the extremes, and evenly spread points that differ from call to call."""
        is_known = len(values).bit_length() in self._checked_sizes
        count = _LATER_CHECKS if is_known else _FIRST_CHECKS
        if len(values) <= count:
            return np.arange(len(values))
        self._checks_made += count
        shares = (self._checks_made + np.arange(count)) * _GOLDEN % 1
        extremes = [values.real.argmin(), values.real.argmax()]
        return np.append((shares * len(values)).astype(int), extremes)

    def _one_by_one(self, arguments: Sequence[Operand], chosen: Array) -> Array:
        columns = [
            each[chosen] if _is_array(each) else itertools.repeat(each) for each in arguments
        ]
        return np.array([1.0 * self._at(point) for point in zip(*columns, strict=False)])

    def _at(self, point: Sequence[Operand]) -> complex:
        try:
            value = self._function(*point)
            if isinstance(value, float | int):
                return value
            if np.size(value) != 1:
                raise ValueError(f"it returns {np.size(value)} values")
            if isinstance(value := np.ravel(value)[0], str):
                raise ValueError("it returns text")
            return complex(value) if np.iscomplexobj(value) else float(value)
        except QLSPError:
            raise
        except Exception as error:
            place = ", ".join(f"{np.ravel(each)[0]:.6g}" for each in point)
            raise QLSPError(
                f"{self._name} must return one value per point, and fails at ({place}): {error}"
            ) from error


def _is_array(argument: object) -> bool:
    return isinstance(argument, np.ndarray)


class _Tracer(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for every array of points, and counts operations instead of doing them."""

    operations, was_refused = 0, False

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **_: object
    ) -> _Tracer:
        return self._step(method == "__call__" and not ufunc.signature, inputs)

    def __array_function__(
        self, function: Function, types: object, args: Sequence[object], kwargs: object
    ) -> _Tracer:
        return self._step(function in _ELEMENTWISE and not kwargs, args)

    def _step(self, is_elementwise: bool, operands: Sequence[Operand]) -> _Tracer:
        if not is_elementwise or not all(each is self or np.isscalar(each) for each in operands):
            self._refuse()
        self.operations += 1
        return self

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        self.was_refused = True  # Kept, since the function may catch the error.
        raise TypeError("not an elementwise operation")

    __array__ = __bool__ = __float__ = __len__ = __getitem__ = _refuse
