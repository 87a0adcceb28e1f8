"""The number that is wanted of a solution, as a sum over its unknowns."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qiskit_qlsp.equations.cubature import integrate, warn_if_unbounded
from qiskit_qlsp.equations.fields import Field, FieldLike
from qiskit_qlsp.equations.grids import Grid
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.arrays import GridArray, Offset, Stored, Sum
from qiskit_qlsp.validation import per_unknown

_MOST_PARTS = 2**19


class Quadrature(NamedTuple):
    """``∫ weight · u = known + Σ weights[i] u[i]``.

    Attributes:
        weights: One for each unknown.
        known: What the fixed nodes add, and what makes the rule exact for u = ``level``.
        error: The relative error of the weights. It acts on ``u − level`` alone.
        level: The constant that u stays near.
        level_error: The error that is left in ``level · ∫ weight``.
    """

    weights: GridArray
    known: complex = 0.0
    error: float = 0.0
    level: float = 0.0
    level_error: float = 0.0

    def of_offset(self, offset: Offset) -> complex:
        """Return the whole integral of a u that is the offset at every unknown."""
        return self.known + offset.dot(self.weights)


class Spread(NamedTuple):
    """A functional with wider weights that stands in for another.

    Attributes:
        functional: The stand-in.
        bias: How far its value may be from the other's.
        solved: The unknowns of the classical solves that sized it.
    """

    functional: Functional
    bias: float = 0.0
    solved: tuple[int, ...] = ()


class Functional(ABC):
    """A number that is linear in u, or in the ``field`` that it names."""

    field: str | None = None

    @abstractmethod
    def quadrature(
        self, problem: ODE | TimeStepper, tol: float, error: float = math.inf
    ) -> Quadrature:
        """Return the number as a sum over a problem's unknowns.

        Args:
            problem: An equation for its steady state, or its steps for the last of them.
            tol: The relative error of the weights, if they are compressed.
            error: The absolute error allowed in the part of the number that comes from the
                problem's level, such as 300 K.
        """

    def spread(self, problem: ODE | TimeStepper, error: float) -> Spread:
        """Return the cheapest functional for a circuit that is within ``error`` of this one."""
        return Spread(self)


WeightLike = FieldLike | Field | Functional


def as_functional(weight: WeightLike) -> Functional:
    """Return the functional itself, or the integral of a weight."""
    if isinstance(weight, type) and issubclass(weight, Functional):
        raise QLSPError(f"weight is a class. Call it, as {weight.__name__}(…).", argument="weight")
    if isinstance(weight, list | tuple) and any(isinstance(each, Functional) for each in weight):
        raise QLSPError(
            "One integral gives one number. Ask for each in turn, or sweep over weight.",
            argument="weight",
        )
    return weight if isinstance(weight, Functional) else Weighted(weight)


@dataclass(frozen=True, eq=False)
class Weighted(Functional):
    """``∫ weight · u``, for a weight that is a number, a function of position or an array.

    Without a grid it is the plain sum. An array gives the weight at the unknowns, and a fixed node
    takes the weight of the nearest.
    """

    weight: FieldLike | Field

    def quadrature(
        self, problem: ODE | TimeStepper, tol: float, error: float = math.inf
    ) -> Quadrature:
        """Integrate the weight against the shape function of each unknown."""
        ode, t = equation_of(problem)
        grid, weight = ode.grid, self.weight
        if grid is None:
            if callable(weight):
                raise QLSPError(
                    "weight can be a function only on a grid. Give a number or an array."
                )
            return Quadrature(Stored(per_unknown(weight, "weight", ode.size)))
        if not isinstance(weight, Field):
            weight = Field(weight, "weight", grid.pde.inside, per_unknown=True)
        weight.breaks = grid.pde.breaks
        level, level_error = problem.level, 0.0
        weights, mass, moment = grid.weight_integrals(weight, t, tol, level)
        if weight.is_function_of_position:
            cells = grid.domain_cells()
            if not grid.pde.is_vouched:
                warn_if_unbounded(weight, cells, t)
            if level:  # A level magnifies any error in ∫ weight, so that is integrated apart.
                whole = integrate(weight, cells, t, 1.0, error=error / abs(level), most=_MOST_PARTS)
                mass = whole.integrals.sum() - Offset(grid.space, 1.0).dot(weights)
                level_error = abs(level) * whole.error
        return Quadrature(
            weights, complex(level * mass + moment), weights.error, level, level_error
        )


@dataclass(frozen=True, eq=False)
class Excess(Functional):
    """``known + ∫ weight · (u − level)``, which is exact for ``u = level`` on any grid."""

    weight: Field
    level: float
    known: complex = 0.0

    def quadrature(
        self, problem: ODE | TimeStepper, tol: float, error: float = math.inf
    ) -> Quadrature:
        """Integrate the weight against the shape function of each unknown."""
        grid, t = grid_of(problem, "This")
        weights, _, moment = grid.weight_integrals(self.weight, t, tol, self.level)
        known = self.known + moment - Offset(grid.space, self.level).dot(weights)
        return Quadrature(weights, complex(known), weights.error, self.level)


@dataclass(frozen=True, eq=False)
class Total(Functional):
    """The sum of some functionals."""

    parts: Sequence[Functional]

    def quadrature(
        self, problem: ODE | TimeStepper, tol: float, error: float = math.inf
    ) -> Quadrature:
        """Add the rules."""
        rules = [part.quadrature(problem, tol, error / len(self.parts)) for part in self.parts]
        weights = Sum([rule.weights for rule in rules])
        sampling = sum(rule.error * rule.weights.norm for rule in rules) / (weights.norm or 1.0)
        return Quadrature(weights, sum(rule.known for rule in rules), sampling, problem.level)

    def spread(self, problem: ODE | TimeStepper, error: float) -> Spread:
        """Spread each part, within what the earlier ones leave of an even share."""
        found: list[Spread] = []
        for left, part in zip(range(len(self.parts), 0, -1), self.parts, strict=True):
            found.append(part.spread(problem, (error - sum(each.bias for each in found)) / left))
        parts, biases, solved = zip(*found, strict=True)
        return Spread(Total(parts), sum(biases), sum(solved, ()))


def grid_of(problem: ODE | TimeStepper, name: str) -> tuple[Grid, float]:
    """Return the grid on which a functional of this name is taken, and the time."""
    ode, t = equation_of(problem)
    if ode.grid is None:
        raise QLSPError(
            f"{name} needs a PDE on a grid, and this system has none. Give an array of weights.",
            argument="weight",
        )
    return ode.grid, t


def equation_of(problem: ODE | TimeStepper) -> tuple[ODE, float]:
    """Return a problem's system of equations, and the time at which u is wanted."""
    if isinstance(problem, TimeStepper):
        return problem.ode, problem.end_time
    if not isinstance(problem, ODE):
        raise QLSPError(
            f"problem must be a LinearODE or a TimeStepper, not a {type(problem).__name__}. For a "
            "PDE, pass pde.discretize(cells); for A x = b, pass LinearODE(-A, forcing=b).",
            argument="problem",
        )
    return problem, 0.0
