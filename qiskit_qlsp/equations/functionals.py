"""The number that is wanted of a solution, as a sum over its unknowns."""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qiskit_qlsp.equations.cubature import warn_if_unbounded
from qiskit_qlsp.equations.fields import FieldLike
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.tensors.arrays import Compressed, GridArray, Offset, Stored
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import MAX_UNKNOWNS, per_unknown

from .box_weights import compressed_weights, listed_weights, on_fixed_nodes
from .cubature import Cells, integrate
from .fields import Field
from .grids import BoxGrid

# Weights on up to this many unknowns are listed, and on more they are compressed if they can be.
_MAX_LISTED = 2**16
# The share of its size that compressed weights may miss of a weight's own integral.
_MISSED = 1e-5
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
            error: The error that the problem's level, such as 300 K, may leave.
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
        return _weighted(problem, self.weight, tol, error)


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


def _weighted(
    problem: ODE | TimeStepper, weight: WeightLike, tol: float, error: float
) -> Quadrature:
    ode, t = equation_of(problem)
    grid: Any = ode.grid
    if grid is None:
        if callable(weight):
            raise QLSPError("weight can be a function only on a grid. Give a number or an array.")
        return Quadrature(Stored(per_unknown(weight, "weight", ode.size)))
    inside = np.mean(grid.pde.box, axis=1) if grid.pde.box else grid.coordinates[:, 0]
    field = (
        weight if isinstance(weight, Field) else Field(weight, "weight", inside, per_unknown=True)
    )
    level, is_function = problem.level, field.table is None and field.varies_in_space
    whole, field.breaks = None, grid.pde.breaks
    if is_function and level:
        # A constant in u magnifies any error in the weight's own integral.
        whole = integrate(field, _domain(grid), t, 1.0, error=error / abs(level), most=_MOST_PARTS)
    weights, mass, moment = (_on_mesh if hasattr(grid, "basis") else _on_box)(
        grid, field, t, tol, level
    )
    if is_function and not grid.pde.is_vouched:
        warn_if_unbounded(field, _domain(grid), t)
    if whole is not None:
        mass = whole.integrals.sum() - Offset(grid.space, 1.0).dot(weights)
    return Quadrature(
        weights,
        complex(level * mass + moment),
        weights.error,
        level,
        0.0 if whole is None else abs(level) * whole.error,
    )


_Weights = tuple[GridArray, complex, complex]
"""Those of the unknowns; the sum of the fixed nodes' weights; and of those times value − level."""


def _domain(grid: Any) -> Cells:
    if grid.pde.box:
        return Cells.between(*np.array(grid.pde.box).T[:, :, None])
    from .mesh_cubature import mesh_cells

    return mesh_cells(grid.basis.mesh)


def _on_mesh(grid: Any, weight: Field, t: float, tol: float, level: float) -> _Weights:
    import skfem
    from scipy.spatial import KDTree

    from .mesh_cubature import load

    basis, is_free = grid.basis, grid.spread.sum(axis=1) > 0
    if weight.table is None and weight.varies_in_space:
        loads = load(basis, weight, t, lambda w, _: w)
    else:
        nearest = KDTree(grid.coordinates.T).query(basis.doflocs.T)[1]
        values = weight(grid.coordinates.reshape(-1, *grid.shape), t).ravel()
        density = np.asarray(
            basis.interpolate(np.where(is_free, grid.spread @ values, values[nearest]))
        )
        loads = skfem.LinearForm(lambda v, _: density * v, dtype=density.dtype).assemble(basis)
    fixed = loads[~is_free]
    return (
        Stored(grid.spread.T @ loads, grid.space),
        fixed.sum(),
        fixed @ (grid.prescribed(t)[~is_free] - level),
    )


def _on_box(grid: BoxGrid, weight: Field, t: float, tol: float, level: float) -> _Weights:
    size = math.prod(grid.shape)
    if size > _MAX_LISTED and weight.table is None:
        with contextlib.suppress(*([LimitError] if size <= MAX_UNKNOWNS else [])):
            return _compressed(grid, weight, t, tol, level)
    weights, everywhere = listed_weights(grid, weight, t)
    excess = 0.0 if grid.axes[0].centred else grid.with_boundary(np.full(size, level), t)[1] - level
    return (
        Stored(weights, grid.space),
        everywhere.sum() - weights.sum(),
        (everywhere * excess).sum(),
    )


def _compressed(grid: BoxGrid, weight: Field, t: float, tol: float, level: float) -> _Weights:
    weights = compressed_weights(grid, weight, t, tol)
    mass, moment = on_fixed_nodes(grid, weight, t, tol, level)
    if weight.varies_in_space:
        whole = integrate(weight, _domain(grid), t, _MISSED / 10)
        missed = whole.integrals.sum() - mass - Train.constant(weights.num_bits).dot(weights)
        is_seen = whole.integrals.any()  # One that cannot be bounded may show only at its breaks.
        if is_seen and abs(missed) > (_MISSED + tol) * abs(whole.integrals).sum() + whole.error:
            raise LimitError(
                "weight has a feature narrower than a cell. On a grid too large to list, such a "
                "feature must be a box along the axes. Widen it, or make it one.",
                argument="weight",
            )
    return Compressed(weights, grid.space, tol * weight.varies_in_space), mass, moment
