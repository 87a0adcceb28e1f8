"""Bounds a user's function on boxes, by running it on intervals in place of numbers.

``Enclosed`` takes part in NumPy's dispatch, whose operands and results have no static types.
"""

from __future__ import annotations

import functools
import math
import types
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special
from numpy.typing import DTypeLike

from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.validation import Array

from . import intervals
from .intervals import RULES, Interval, constant

_MOST_PATHS, _MOST_DECISIONS = 128, 512
# A longer array is bounded as a whole, and not entry by entry.
_MOST_ENTRIES = 256


class UnboundedError(LimitError):
    """Interval arithmetic cannot follow a function. The message completes "since ..."."""


def enclose(
    function: Callable[..., object], lows: Iterable[Array], highs: Iterable[Array]
) -> Interval:
    """Bound a function on boxes, given by the least and the greatest value of each argument.

    The function may use NumPy's elementwise operations and Python's ``if``, each of whose
    branches is followed in turn. If it returns several values, or a complex one, the
    bounds cover them all.

    Example:
        >>> found = enclose(lambda x: 2 if x < 1 else x**2, [np.array([0, 2])], [np.array([1, 3])])
        >>> found.low, found.high, found.hidden
        (array([0., 4.]), array([2., 9.]), array([2., 0.]))
    """
    arguments = [Enclosed(Interval.between(*pair)) for pair in zip(lows, highs, strict=True)]
    shape = arguments[0].parts[0].low.shape
    waiting: list[list[bool]] = [[]]
    outcomes: list[tuple[Array, Interval]] = []
    branches = np.zeros(shape, bool)
    while waiting:
        path = _Path(waiting.pop(), waiting, np.ones(shape, bool), branches)
        token = _path.set(path)
        try:
            with np.errstate(all="ignore"):
                outcomes.append((path.possible, _as_one(function(*arguments))))
        except UnboundedError:
            raise
        except Exception as error:
            raise UnboundedError(f"it does not run on intervals ({error})") from error
        finally:
            _path.reset(token)
        if len(outcomes) + len(waiting) > _MOST_PATHS:
            raise UnboundedError(f"it has more than {_MOST_PATHS} branches")
    with np.errstate(all="ignore"):
        found = intervals.hull(outcomes)
    return found._replace(branches=found.branches | branches)


@dataclass
class _Path:
    """One way through a function's conditions.

    Attributes:
        decisions: The outcome of each condition in turn, as far as it is settled.
        waiting: The decisions of the paths that are still to be taken.
        possible: The boxes on which the decisions so far may hold.
        branches: The boxes on which some condition, on any path, may switch.
    """

    decisions: list[bool]
    waiting: list[list[bool]]
    possible: Array
    branches: Array
    taken: int = 0

    def decide(self, condition: Interval) -> bool:
        if_true, if_false = (
            self.possible & may for may in (condition.may_be_true, condition.may_be_false)
        )
        if self.taken == len(self.decisions):
            if self.taken == _MOST_DECISIONS:
                raise UnboundedError(f"it tests more than {_MOST_DECISIONS} conditions")
            if if_true.any() and if_false.any():
                self.waiting.append([*self.decisions, False])
            self.decisions.append(bool(if_true.any()))
        outcome = self.decisions[self.taken]
        self.taken += 1
        self.branches |= self.possible & condition.branches
        self.possible &= if_true if outcome else if_false
        return outcome


_path: ContextVar[_Path] = ContextVar("path")


class Enclosed(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for one real or complex number, and holds its intervals."""

    shape, ndim, size = (), 0, 1

    def __init__(self, *parts: Interval, is_condition: bool = False) -> None:
        self.parts = parts  # The real part, and the imaginary one if there is any.
        self.is_condition = is_condition

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any) -> Any:
        # For x += 1 the result is bound to the name, which is all that a number would do.
        if method != "__call__" or not all(isinstance(o, Enclosed) for o in options.get("out", ())):
            raise UnboundedError(f"it uses {ufunc.__name__} on a whole array")
        found = _apply(ufunc, *inputs)
        if "where" in options and "out" in options:
            return _apply(np.where, options["where"], found, *options["out"])
        return found

    def __array_function__(
        self,
        function: Callable[..., object],
        _: object,
        args: Sequence[object],
        kwargs: dict[str, object],
    ) -> object:
        if function in _ON_NUMBERS:
            return _ON_NUMBERS[function](*args, **kwargs)
        if set(kwargs) - {"dtype"}:
            raise UnboundedError(f"it gives {function.__name__} keywords")
        return _apply(function, *args)

    def __getattr__(self, name: str) -> Any:
        """NumPy applies ``np.sin`` to an array of objects by calling ``.sin()`` on each."""
        function = getattr(np, name, None)
        if function in _ON_NUMBERS:
            return functools.partial(_ON_NUMBERS[function], self)
        if function not in RULES:
            raise AttributeError(f"a number has no attribute {name!r}")
        method = functools.partial(_apply, function, self)
        return method() if name in ("real", "imag") else method

    def astype(self, kind: DTypeLike) -> Any:
        """Convert as an array would."""
        code = np.dtype(kind).kind
        if code == "b":
            return self != 0
        return _apply(np.trunc, self) if code in "iu" else self

    def __bool__(self) -> bool:
        return _path.get().decide(*self.parts)

    def __float__(self) -> float:
        """Follow both values of a condition. Any other interval cannot become a plain number."""
        if not self.is_condition:
            raise UnboundedError("it calls a routine that needs plain numbers")
        return float(bool(self))

    def __int__(self) -> int:
        return int(float(self))


def _apply(function: Callable[..., object], *operands: object) -> Any:
    """Apply the rule of a NumPy function. An operand that is a short array gives an array."""
    if any(isinstance(each, np.ndarray) and 0 < each.size <= _MOST_ENTRIES for each in operands):
        each_alone = np.frompyfunc(functools.partial(_apply, function), len(operands), 1)
        return each_alone(*(np.array(each, object) for each in operands))
    parts = [_parts(each) for each in operands]
    is_real = all(len(each) == 1 for each in parts)
    if function not in (RULES if is_real else _COMPLEX_RULES):
        raise UnboundedError(f"it uses {function.__name__}{' on complex numbers' * (not is_real)}")
    if is_real:
        found = RULES[function](*(each[0] for each in parts))
        return Enclosed(found, is_condition=function in intervals.CONDITIONS)
    pairs = [[Enclosed(part) for part in (*each, constant(0))[:2]] for each in parts]
    results = _COMPLEX_RULES[function](*(part for pair in pairs for part in pair))
    return Enclosed(*(part.parts[0] for part in results))


def _parts(value: object) -> tuple[Interval, ...]:
    if isinstance(value, Enclosed):
        return value.parts
    if scipy.sparse.issparse(value):
        value = np.append(scipy.sparse.coo_array(value).data, 0)
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise UnboundedError(f"it computes with a {type(value).__name__}")
    parts = (array.real, array.imag) if np.iscomplexobj(array) else (array,)
    return tuple(Interval.between(part.min(), part.max()) for part in parts)


def _as_one(value: object) -> Interval:
    """Return bounds that cover all entries of a result, and both of their parts."""
    is_mixed = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object)
    found = [_as_one(each) for each in np.array(value, object).flat] if is_mixed else _parts(value)
    picks = np.minimum, np.maximum, np.maximum, np.logical_or
    return Interval(*map(functools.reduce, picks, zip(*found, strict=True)))


def _complex_power(
    a: Enclosed, b: Enclosed, exponent: Enclosed, turn: Enclosed
) -> tuple[Enclosed, Enclosed]:
    logarithm, angle = np.log(np.hypot(a, b)), np.arctan2(b, a)
    return _complex_exp(exponent * logarithm - turn * angle, exponent * angle + turn * logarithm)


def _complex_exp(a: Enclosed, b: Enclosed) -> tuple[Any, Any]:
    return np.exp(a) * np.cos(b), np.exp(a) * np.sin(b)


# Each takes the real and the imaginary part of every operand.
_COMPLEX_RULES: dict[Callable[..., object], Callable[..., tuple[Any, ...]]] = {
    np.add: lambda a, b, c, d: (a + c, b + d),
    np.subtract: lambda a, b, c, d: (a - c, b - d),
    np.negative: lambda a, b: (-a, -b),
    np.conjugate: lambda a, b: (a, -b),
    np.multiply: lambda a, b, c, d: (a * c - b * d, a * d + b * c),
    np.square: lambda a, b: (a * a - b * b, 2 * a * b),
    np.divide: lambda a, b, c, d: tuple(
        part / (c * c + d * d) for part in (a * c + b * d, b * c - a * d)
    ),
    np.power: _complex_power,
    np.exp: _complex_exp,
    np.sin: lambda a, b: (np.sin(a) * np.cosh(b), np.cos(a) * np.sinh(b)),
    np.cos: lambda a, b: (np.cos(a) * np.cosh(b), -np.sin(a) * np.sinh(b)),
    np.real: lambda a, _: (a,),
    np.imag: lambda _, b: (b,),
    np.absolute: lambda a, b: (np.hypot(a, b),),
    np.where: lambda holds, _, a, b, c, d: (np.where(holds, a, c), np.where(holds, b, d)),
}


def _select(conditions: Sequence[object], choices: Sequence[object], default: object = 0) -> object:
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = _apply(np.where, condition, choice, default)
    return default


def _clip(a: object, a_min: object = None, a_max: object = None, **limits: object) -> object:
    if (low := limits.get("min", a_min)) is not None:
        a = _apply(np.maximum, a, low)
    if (high := limits.get("max", a_max)) is not None:
        a = _apply(np.minimum, a, high)
    return a


def _piecewise(
    x: object,
    condlist: Enclosed | Sequence[object],
    funclist: Sequence[object],
    *args: object,
    **options: object,
) -> object:
    """A later condition overrides an earlier one, and one piece more is the default."""
    conditions = [condlist] if isinstance(condlist, Enclosed) else list(condlist)
    pieces = [each(x, *args, **options) if callable(each) else each for each in funclist]
    count = len(conditions)
    return _select(conditions[::-1], pieces[:count][::-1], *pieces[count:])


def _interp(
    x: Enclosed,
    xp: Sequence[float],
    fp: Sequence[float],
    left: object = None,
    right: object = None,
    period: float | None = None,
) -> Enclosed:
    knots, values = np.asarray(xp, float), np.asarray(fp, float)
    if period is not None:
        x, left, right = x % abs(period), None, None
        knots = np.sort(np.append(knots % abs(period), [0, abs(period)]))
        values = np.interp(knots, xp, fp, period=period)
    found = Enclosed(intervals.interpolated(x.parts[0], knots, values))
    for is_outside, value in ((x < knots[0], left), (x > knots[-1], right)):
        found = found if value is None else _apply(np.where, is_outside, value, found)
    return found


def _round(a: Enclosed, decimals: int = 0) -> object:
    return np.rint(a * 10.0**decimals) / 10.0**decimals


# Functions of arrays that are not applied entry by entry, as they act on one number.
_ON_NUMBERS: dict[Callable[..., object], Callable[..., object]] = {
    np.select: _select,
    np.clip: _clip,
    np.piecewise: _piecewise,
    np.interp: _interp,
    **dict.fromkeys((np.round, np.around), _round),
    **dict.fromkeys((np.squeeze, np.copy, np.ravel), lambda x: x),
    np.broadcast_arrays: lambda *each: each,
    np.polyval: lambda p, x: functools.reduce(lambda total, term: total * x + term, p, 0.0),
    np.isclose: lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
    np.iscomplexobj: lambda x: len(x.parts) > 1,
    np.shape: lambda _: (),
    np.ndim: lambda _: 0,
}

_SAME_IN_NUMPY = "sin cos tan asin acos atan atan2 sinh cosh tanh asinh atanh exp exp2 expm1 log "
_SAME_IN_NUMPY += "log2 log10 log1p pow sqrt cbrt hypot fabs floor ceil trunc radians degrees"
_TWINS = {name: getattr(np, name) for name in _SAME_IN_NUMPY.split()}
_TWINS |= {"erf": scipy.special.erf, "erfc": scipy.special.erfc}
_MATH = types.SimpleNamespace(**vars(math) | _TWINS)


class _AnyFloat(type):
    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, float | Enclosed)


class _Float(float, metaclass=_AnyFloat):
    """Stands in for ``float``, also as a dtype, and lets intervals through."""

    dtype = __numpy_dtype__ = np.dtype(float)

    def __new__(cls, value: Any = 0.0) -> Any:
        return value if isinstance(value, Enclosed) else float(value)


def _letting_through(convert: Callable[..., object]) -> Callable[..., object]:
    """Wrap a conversion such as ``np.asarray``, which NumPy's dispatch does not cover."""

    def converted(value: object, dtype: DTypeLike | None = None, **options: object) -> object:
        if isinstance(value, Enclosed):
            return value if dtype is None else value.astype(dtype)
        try:
            return convert(value, dtype, **options)
        except UnboundedError:
            each_alone = np.frompyfunc(lambda each: converted(each, dtype), 1, 1)
            return each_alone(convert(value, object, **options))

    return converted


_CONVERSIONS: dict[str, object] = {
    name: _letting_through(getattr(np, name)) for name in ("array", "asarray", "asanyarray")
}
_CONVERSIONS["float64"] = _Float


class _NumPy:
    """Stands in for ``numpy`` in a user's function, with conversions that let intervals through."""

    def __getattr__(self, name: str) -> object:
        return _CONVERSIONS.get(name) or getattr(np, name)


# By identity, since a function's globals need not be hashable.
_STAND_INS: dict[int, object] = {id(math): _MATH, id(np): _NumPy()}
_STAND_INS |= {id(getattr(math, name)): twin for name, twin in _TWINS.items()}
_STAND_INS |= {id(getattr(np, name)): twin for name, twin in _CONVERSIONS.items()}


def with_numpy(value: Any, depth: int = 6) -> Any:
    """Return a copy of a function in which ``math`` and conversions to float take intervals."""
    if id(value) in _STAND_INS:
        return _STAND_INS[id(value)]
    if isinstance(value, np.vectorize):
        return with_numpy(value.pyfunc, depth)
    if isinstance(value, functools.partial):
        return functools.partial(with_numpy(value.func, depth), *value.args, **value.keywords)
    if not isinstance(value, types.FunctionType) or not depth:
        return value
    used = _names(value.__code__) & value.__globals__.keys()
    scope = {name: with_numpy(value.__globals__[name], depth - 1) for name in used}
    scope.setdefault("float", _Float)
    try:
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
    except ValueError:  # A variable that it shares has no value yet.
        return value
    cells = [types.CellType(with_numpy(each, depth - 1)) for each in enclosed]
    copy = types.FunctionType(value.__code__, scope, None, value.__defaults__, tuple(cells))
    copy.__kwdefaults__ = value.__kwdefaults__
    return copy


def _names(code: types.CodeType) -> set[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*map(_names, inner))
