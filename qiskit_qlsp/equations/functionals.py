"""The number that is wanted of a solution, as a sum over its unknowns."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from qiskit_qlsp.equations.cubature import integrate, warn_if_unbounded
from qiskit_qlsp.equations.fields import Field, FieldLike
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.arrays import GridArray, Offset, Stored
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


class Functional(ABC):
    """A number that is linear in u."""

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


WeightLike = FieldLike | Field


@dataclass(frozen=True, eq=False)
class Weighted(Functional):
    """``∫ weight · u``, for a weight that is a number, a function of position or an array.

    Without a grid it is the plain sum. An array gives the weight at the unknowns, and a fixed node
    takes the weight of the nearest.
    """

    weight: WeightLike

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
