"""A classical solution on a coarse grid, to compare with one on a grid too large to list."""

from __future__ import annotations

from typing import NamedTuple

from qiskit_qlsp.equations.functionals import equation_of
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.pde import Method
from qiskit_qlsp.equations.references import (
    classical_solution,
    posed_like,
)
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.tensors.arrays import Stored
from qiskit_qlsp.validation import Array

# The cells along each axis of a comparison, by the number of axes. A singular one is dense.
_COARSE_CELLS, _COARSE_CELLS_IF_SINGULAR = (4096, 128, 24), (1024, 32, 10)


class CoarseSolution(NamedTuple):
    """A classical solution on a coarse grid, interpolated, and that grid's cells in words."""

    values: Array
    cells: str


def box_of(problem: ODE | TimeStepper) -> BoxGrid:
    """Return the grid of an equation or of its steps, which must be a box."""
    grid = equation_of(problem)[0].grid
    if not isinstance(grid, BoxGrid):
        raise QLSPError("This needs an equation on a box, by finite differences or volumes.")
    return grid


def coarse_solution(problem: ODE | TimeStepper, coordinates: Array) -> CoarseSolution | None:
    """Solve the same equation classically on few cells; None if they do not resolve it."""
    grid = box_of(problem)
    is_singular = isinstance(problem, ODE) and problem.is_floating
    most = (_COARSE_CELLS_IF_SINGULAR if is_singular else _COARSE_CELLS)[len(grid.axes) - 1]
    cells = [min(axis.cells, most) for axis in grid.axes]
    try:
        with held_warnings() as doubts:
            # Differences stand in for elements, which would need scikit-fem.
            method: Method = "fv" if grid.method == "fv" else "fd"
            coarse = posed_like(problem, grid.pde.discretize(cells, method=method, flux=grid.flux))
            u = Stored(classical_solution(coarse))
    except QLSPError:
        return None
    if doubts:
        return None
    values = box_of(coarse).interpolate(u.at, list(coordinates), equation_of(problem)[1])
    return CoarseSolution(values, " × ".join(f"{count:,}" for count in cells))
