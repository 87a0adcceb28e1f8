"""Formulas in problem files. They are parsed and evaluated as mathematics, never run as code."""

from __future__ import annotations

import ast
import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NoReturn, TypeAlias

import numpy as np
import scipy.special

from qiskit_qlsp.exceptions import ProblemFileError, QLSPError
from qiskit_qlsp.tensors.enclosures import Enclosed
from qiskit_qlsp.validation import Array, check_choice

MAX_LENGTH = 2000
MAX_DEPTH = 150

# A formula is evaluated on numbers, on arrays of them, or on intervals that bound it.
_Value: TypeAlias = complex | Array | Enclosed

CONSTANTS = {"pi": np.pi, "e": np.e}
_UNARY_NAMES = "sin cos tan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
FUNCTIONS: dict[str, tuple[Callable[..., _Value], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY_NAMES.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    "ln": (np.log, 1),
    "erf": (scipy.special.erf, 1),
    "erfc": (scipy.special.erfc, 1),
    "atan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "mod": (np.mod, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., _Value]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}
# Python's own ^ binds more weakly than +, so it is rewritten before parsing.
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": " pi ", "²": "**2 ", "³": "**3 "}
)
_STRAY = re.compile(r"[^\w\s.,+\-*/()<>=]")
_LAMBDA = "_lambda_"  # A natural name for a parameter, but a keyword to the parser.

_Compiled = Callable[[Mapping[str, _Value]], _Value]


class Expression:
    """A formula, callable on the variables it uses, in the order of ``variables``.

    All arithmetic is in floating point, so no formula can take long.

    Args:
        text: The formula.
        variables: The names that it may depend on.
        parameters: Named numbers.
        where: What its error messages start with.

    Attributes:
        variables: The variables that occur in it.
    """

    is_elementwise = True  # Tells an equation that it may call this on whole arrays, unchecked.

    def __init__(
        self,
        text: str,
        variables: Sequence[str] = (),
        *,
        parameters: Mapping[str, complex] | None = None,
        where: str = "expression",
    ) -> None:
        self.text, self._where = text, where
        self._allowed = tuple(variables)
        self._numbers = {**CONSTANTS, **(parameters or {})}
        self._used: set[str] = set()
        self._evaluate = self._compile(self._parse(), 0)
        self.variables = tuple(name for name in variables if name in self._used)
        # Equations read from the signature whether a coefficient varies in space or in time.
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in self.variables]
        )

    def __call__(self, *values: _Value) -> _Value:
        """Return the value for one argument for each of ``variables``. Arrays broadcast."""
        if any(isinstance(value, Enclosed) for value in values):
            return self._evaluate(dict(zip(self.variables, values, strict=True)))
        arrays = [np.asarray(value, dtype=float) for value in values]
        point = dict(zip(self.variables, np.broadcast_arrays(*arrays), strict=True))
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(self._evaluate(point))
        except TypeError:
            self._fail("applies a function of real numbers to a complex one.")
        if not (finite := np.isfinite(result)).all():
            place = ", ".join(f"{name} = {at[~finite][0]:.6g}" for name, at in point.items())
            self._fail(
                f"has no finite value{' at ' if place else ''}{place}. Look for a division by "
                "zero, an overflow, or a root or logarithm of a negative number."
            )
        return result if result.ndim else result.item()

    def _fail(self, cause: str) -> NoReturn:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        raise ProblemFileError(f"{self._where}: {shown!r} {cause}") from None

    def _parse(self) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            self._fail(f"is longer than {MAX_LENGTH} characters. Shorten it.")
        text = " ".join(self.text.translate(_TYPOGRAPHY).split())
        if stray := _STRAY.search(text):
            self._fail(f"holds {stray[0]!r}, which has no meaning in a formula.")
        try:
            # Python warns of a number that touches a keyword, as in 1and.
            spaced = re.sub(
                r"\b(\d[\d.]*(?:[eE][-+]?\d+)?j?)(?=and|or|i[fns]|else|not|for)", r"\1 ", text
            )
            return ast.parse(re.sub(r"\blambda\b", _LAMBDA, spaced), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            self._fail("is not a formula. Close all brackets, and write products with *, as 2*x.")

    def _compile(self, node: ast.expr, depth: int) -> _Compiled:
        if depth > MAX_DEPTH:
            self._fail(f"has more than {MAX_DEPTH} operations in a chain. Shorten it.")

        def apply(function: Callable[..., _Value], *nodes: ast.expr) -> _Compiled:
            operands = [self._compile(operand, depth + 1) for operand in nodes]
            # Times 1.0, so that a comparison gives a number.
            return lambda point: function(*[operand(point) for operand in operands]) * 1.0

        match node:
            case ast.Constant(value=int() | float() | complex() as n) if not isinstance(n, bool):
                if isinstance(n, int) and n.bit_length() > 1023:
                    self._fail("holds a number that is too large.")
                number = n * 1.0
                return lambda _: number
            case ast.Name(id=name):
                return self._name(name.replace(_LAMBDA, "lambda"))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], operand)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.BoolOp(op, operands):
                return apply(lambda *v: functools.reduce(_OPERATORS[type(op)], v), *operands)
            case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
                return apply(functools.partial(_chain, ops), left, *others)
            case ast.Call(ast.Name(id=name), arguments, []):
                return apply(self._function(name, len(arguments)), *arguments)
            case ast.Tuple():
                self._fail("has a stray comma. Write decimals with a point, as 0.5.")
        self._fail("may hold only numbers, names, + - * / ^, < <= > >=, and, or, and functions.")

    def _known(self, kind: str, name: str, known: Iterable[str]) -> str:
        try:
            return check_choice(name, kind, known)
        except QLSPError as error:
            self._fail(f"cannot be evaluated. {error}")

    def _name(self, name: str) -> _Compiled:
        if name in self._allowed:
            self._used.add(name)
            return lambda point: point[name]
        number = self._numbers[self._known("name", name, [*self._allowed, *self._numbers])] * 1.0
        return lambda _: number

    def _function(self, name: str, count: int) -> Callable[..., _Value]:
        function, wanted = FUNCTIONS[self._known("function", name, FUNCTIONS)]
        if count != wanted:
            self._fail(f"gives {name} {count} arguments, but it takes {wanted}.")
        return function


def _chain(ops: list[ast.cmpop], *values: _Value) -> _Value:
    """Evaluate comparisons in a row, such as 0 < x < 1."""
    if any(np.iscomplexobj(value) for value in values):
        raise TypeError("complex numbers have no order")
    links = [_OPERATORS[type(op)](*values[i : i + 2]) for i, op in enumerate(ops)]
    return functools.reduce(np.logical_and, links)
