"""A classical solution on a coarse grid, to compare with one on a grid too large to list."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qiskit_qlsp.equations.functionals import equation_of
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.references import classical_scheme, classical_steady
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.validation import Array

from .grids import BoxGrid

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
    from scipy.interpolate import RegularGridInterpolator

    grid, has_steps = box_of(problem), isinstance(problem, TimeStepper)
    most = _COARSE_CELLS_IF_SINGULAR if grid.floating and not has_steps else _COARSE_CELLS
    cells = [min(axis.cells, most[len(grid.axes) - 1]) for axis in grid.axes]
    method, time = "fv" if grid.axes[0].centred else "fd", 0.0
    pde: Any = grid.pde
    try:
        with held_warnings() as doubts:
            ode = pde.discretize(cells, method=method, flux=grid.flux)
            if isinstance(problem, TimeStepper):
                steps = TimeStepper(ode, dt=problem.dt, steps=problem.steps, scheme=problem.scheme)
                u, time = classical_scheme(steps)[-1], steps.end_time
            else:
                u = classical_steady(ode)
    except QLSPError:
        return None
    if doubts:
        return None
    points, values = ode.grid.with_boundary(u, time)
    lines = [np.unique(each) for each in points]
    interpolated = RegularGridInterpolator(lines, values, bounds_error=False, fill_value=None)
    return CoarseSolution(interpolated(coordinates.T), " × ".join(f"{count:,}" for count in cells))
