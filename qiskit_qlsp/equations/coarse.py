"""A classical solution on a coarse grid, to compare with one on a grid too large to list."""

from __future__ import annotations

from typing import NamedTuple

from qiskit_qlsp.equations.functionals import equation_of
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.ode import ODE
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
_FINER_CELLS = (2**16, 512, 24)
# The most unknowns times steps.
_MOST_STEPPED = 2**23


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


def solved_coarsely(
    problem: ODE | TimeStepper, halvings: int = 0, *, is_finer: bool = False
) -> tuple[ODE | TimeStepper, Array]:
    """Pose a problem on few cells of its box, or half as many, and solve that classically.

    With ``is_finer``, the cells are as many as take some seconds.

    Returns:
        The coarse problem and its u.

    Raises:
        QLSPError: If those cells do not resolve the equation.
    """
    grid = equation_of(problem)[0].grid
    assert grid is not None
    is_singular = isinstance(problem, ODE) and problem.is_floating
    table = _COARSE_CELLS_IF_SINGULAR if is_singular else (_COARSE_CELLS, _FINER_CELLS)[is_finer]
    most = table[len(grid.axes) - 1]
    steps = problem.steps if isinstance(problem, TimeStepper) else 1
    while steps * most ** len(grid.axes) > _MOST_STEPPED and most % 2 == 0:
        most //= 2
    cells = [min(axis.cells, int(most * 0.5**halvings)) for axis in grid.axes]
    if cells != [axis.cells for axis in grid.axes]:
        if any(field.is_piecewise for field in grid.pde.fields):
            raise QLSPError("A coarser grid would read only some of an array's values.")
        with held_warnings() as doubts:
            # Differences stand in for elements, which would need scikit-fem.
            is_fem = grid.method == "fem"
            coarse = grid.pde.discretize(cells, method="fd") if is_fem else grid.with_cells(cells)
            problem = posed_like(problem, coarse)
        if doubts:
            cause = str(doubts[0]).partition(". ")[0].rstrip(".")
            raise QLSPError(f"On {' × '.join(f'{n:,}' for n in cells)} cells: {cause}.")
    with held_warnings():
        return problem, classical_solution(problem)


def coarse_solution(problem: ODE | TimeStepper, coordinates: Array) -> CoarseSolution | None:
    """Solve the same equation classically on few cells; None if they do not resolve it."""
    box_of(problem)
    try:
        solved = solved_coarsely(problem)
    except QLSPError:
        return None
    grid, u = box_of(solved[0]), Stored(solved[1])
    values = grid.interpolate(u.at, list(coordinates), equation_of(problem)[1])
    return CoarseSolution(values, " × ".join(f"{axis.cells:,}" for axis in grid.axes))
