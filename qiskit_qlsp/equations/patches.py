"""Wide weights in place of those of a point or a side, which cost more on every finer grid.

A polynomial weight on a patch gives the value or the slope of any polynomial of its degree exactly.
What it misses of u is measured on coarse classical solutions. They only choose the patch.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from qiskit_qlsp.equations.coarse import solved_coarsely
from qiskit_qlsp.equations.fields import Field, Points
from qiskit_qlsp.equations.functionals import Functional, Spread, equation_of, grid_of
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.signatures import COORDINATES, Operand
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.tensors.arrays import Stored
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array

# The widths of a patch, as shares of its axis, and the degrees of its weight.
SHAPES = [(0.5**halvings, degree) for halvings in range(13) for degree in range(1, 7)]
# Up to so many cells on an axis, and so many unknowns, the grid's own weights are weighed too.
_FEW_CELLS, _COMPARED = 8, 2**16
# Past so many unknowns, a second round tries narrower patches on finer classical solutions.
_FINER_FROM = 2**20
# The factor by which a patch must shrink the weights.
_WORTHWHILE = 1.5
_SAMPLING = 1e-9


class Kernel(Field):
    """A polynomial on an interval of one axis, and zero elsewhere.

    Args:
        index: The axis.
        interval: Its ends.
        moments: The integral against each Legendre polynomial of the interval.

    Attributes:
        norm: The root of the integral of its square.
    """

    def __init__(self, index: int, interval: tuple[float, float], moments: Array) -> None:
        self.name, self.variables, self._interval = "weight", (COORDINATES[index],), interval
        coefficients = moments * (2 * np.arange(len(moments)) + 1) / (interval[1] - interval[0])
        self._powers = Legendre(coefficients).convert(kind=Polynomial).coef.tolist()
        self.norm = math.sqrt(np.vdot(moments, coefficients).real)

    @property
    def cost(self) -> int:
        return 2 * len(self._powers) + 5

    def formula(self, point: Mapping[str, Operand]) -> Operand:
        (low, high), x = self._interval, point[self.variables[0]]
        share, total = (2 * x - low - high) / (high - low), 0.0
        for coefficient in reversed(self._powers):
            total = total * share + coefficient
        return np.where((x >= low) & (x <= high), total, 0.0)

    def unchecked(self, points: Points, t: float | Array) -> Array:
        return np.asarray(self.formula(dict(zip(COORDINATES, points, strict=False))))


def interval_around(axis: Axis, place: float, width: float) -> tuple[float, float]:
    """Return a share of an axis about a place, on the edges of coarse cells and within its ends."""
    length = axis.stop - axis.start
    low = round(4 * ((place - axis.start) / length / width - 0.5)) * width / 4
    low = min(max(low, 0.0), 1 - width)
    return axis.start + low * length, axis.start + (low + width) * length


def legendre_at(interval: tuple[float, float], degree: int, place: float, order: int = 0) -> Array:
    """Return a derivative of each Legendre polynomial of an interval, up to a degree."""
    return np.array([Legendre.basis(n, interval).deriv(order)(place) for n in range(degree + 1)])


class Patch(NamedTuple):
    """A stand-in, with its width as a share of an axis, and the norm that its cost follows."""

    norm: float
    width: float
    degree: int
    functional: Functional


def widest(
    exact: Functional, patches: Iterable[Patch], problem: ODE | TimeStepper, error: float
) -> Spread:
    """Return the patch of least norm whose bias is within ``error``, or else the exact functional.

    Raises:
        LimitError: If no patch will do, and the grid is too large for the exact weights.
    """
    grid = grid_of(problem, "This")[0]
    cells = max((axis.cells for axis in grid.axes), default=0)
    if cells <= _FEW_CELLS:
        return Spread(exact)
    patches = sorted(patches, key=lambda patch: patch.norm)
    if not patches[0].norm:  # The data give the number, and need no grid if it is too large.
        return Spread(exact if grid.space.size <= MAX_UNKNOWNS else patches[0].functional)
    least, cause, solved, tried = math.inf, "", tuple[int, ...](), 0
    is_small = grid.space.size <= _COMPARED

    @functools.cache
    def norm(functional: Functional) -> float:
        return functional.quadrature(problem, _SAMPLING).weights.norm

    for is_finer in (False, True)[: 1 + (grid.space.size > _FINER_FROM and len(grid.axes) < 3)]:
        try:
            levels = _Levels(exact, problem, is_finer=is_finer)
        except QLSPError as refusal:
            cause = f"no coarse grid resolves the equation to check one. {refusal}"
            continue
        solved += levels.solved
        for patch in patches:
            if not patch.width * tried < 2 * patch.degree <= patch.width * levels.cells:
                continue
            if is_small and norm(exact) <= _WORTHWHILE * norm(patch.functional):
                break
            least = min(least, bias := levels.bias(patch.functional, error))
            if bias <= error:
                return Spread(patch.functional, bias, solved)
        tried = levels.cells
        cause = (
            f"the best patch may be off by {least:.1g}, where {error:.1g} is allowed for that. u "
            "may have a thin layer there, a kink, or a singularity as where two Dirichlet values "
            "meet. A larger error may do."
        )
    if grid.space.size > MAX_UNKNOWNS:
        raise LimitError(
            f"On a grid too large to list, a point or a side is read through a patch, and {cause} "
            f"A grid of at most {MAX_UNKNOWNS:,} unknowns needs no patch.",
            argument="error",
        )
    return Spread(exact, 0.0, solved)


class _Levels:
    """Classical solutions of a problem: on its own grid if that is small, and else on three."""

    def __init__(self, exact: Functional, problem: ODE | TimeStepper, *, is_finer: bool) -> None:
        found = [solved_coarsely(problem, is_finer=is_finer)]
        if found[0][0] is not problem:
            found += [solved_coarsely(problem, halvings, is_finer=is_finer) for halvings in (1, 2)]
        self._levels = [(each, u, _value(exact, each, u)) for each, u in found]
        self.solved = tuple(equation_of(each)[0].size for each, _ in found)
        self.cells = _cells(found[0][0])
        self._doublings = math.ceil(math.log2(_cells(problem) / self.cells))

    def bias(self, patch: Functional, enough: float) -> float:
        """Extrapolate the bias to the problem's own grid, with a margin, if it is near enough."""
        biases = (_value(patch, each, u) - exact for each, u, exact in self._levels)
        finest = next(biases)
        if len(self._levels) == 1 or abs(finest) > 3 * enough:
            return abs(finest)
        last, before = -np.diff([finest, *biases])
        # The changes go on as they did, and are not trusted to fall faster than at second order.
        ratio = min(max(abs(last / (before or 1.0)), 1 / 4), 1.0)
        more = sum(ratio ** (1 + np.arange(self._doublings)))
        doubt = abs(last) / 2 + abs(last - ratio * before)
        # A jump in the data lies anywhere in its cell, so slow changes may be chance and no trend.
        by_chance = (abs(finest) + abs(last)) * (ratio > 1 / 3)
        return float(max(abs(finest + more * last) + more * doubt, by_chance))


def _cells(problem: ODE | TimeStepper) -> int:
    return max(axis.cells for axis in grid_of(problem, "This")[0].axes)


def _value(functional: Functional, problem: ODE | TimeStepper, u: Array) -> complex:
    rule = functional.quadrature(problem, _SAMPLING)
    return rule.known + Stored(u).dot(rule.weights)
