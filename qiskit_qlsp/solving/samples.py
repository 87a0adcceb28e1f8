"""The solution of an equation at some of its unknowns, and a classical one to compare with."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from qiskit_qlsp.equations import ODE, TimeStepper, classical_scheme, classical_steady
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.readout.result import SolveResult
from qiskit_qlsp.validation import Array

from .results import EvolutionResult, SteadyResult

# The cells along each axis of a comparison, by the number of axes. A singular one is dense.
_COARSE_CELLS, _COARSE_CELLS_IF_SINGULAR = (4096, 128, 24), (1024, 32, 10)


class Comparison(NamedTuple):
    """A classical solution on a coarse grid, interpolated, and that grid's cells in words."""

    values: Array
    cells: str


def box_of(problem: Any) -> BoxGrid:
    """Return the grid of an equation or of its steps, which must be a box."""
    grid = getattr(problem.ode if isinstance(problem, TimeStepper) else problem, "grid", None)
    if not isinstance(grid, BoxGrid):
        raise QLSPError(
            "This needs an equation on a box, by finite differences or volumes. For any other, "
            "use evolve or solve_steady."
        )
    return grid


def evenly_spaced(grid: BoxGrid, counts: Sequence[int]) -> list[list[int]]:
    """Return up to so many positions on each axis, from end to end; for one, the middle."""
    return [
        sorted({(size - 1) * k // (count - 1) for k in range(count)} if count > 1 else {size // 2})
        for size, count in zip(grid.shape, counts, strict=True)
    ]


def unknowns_of(grid: BoxGrid, positions: Sequence[Sequence[int]]) -> list[int]:
    """Return the unknown at each combination of positions, the last axis running fastest."""
    unknowns = [0]
    for size, line in zip(grid.shape, positions, strict=True):
        unknowns = [unknown * size + at for unknown, at in itertools.product(unknowns, line)]
    return unknowns


def coordinates_of(grid: BoxGrid, unknowns: Sequence[int]) -> Array:
    """Return where unknowns lie, with a row for each axis."""
    rest, rows = np.array(unknowns, dtype=object), []
    for axis in grid.axes[::-1]:
        rows.append(axis.coordinate((rest % axis.count).astype(float)))
        rest = rest // axis.count
    return np.array(rows[::-1])


def coarse_comparison(problem: Any, coordinates: Array) -> Comparison | None:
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
            if has_steps:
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
    return Comparison(interpolated(coordinates.T), " × ".join(f"{count:,}" for count in cells))


def as_equation_result(result: SolveResult, exact: Any) -> SteadyResult:
    """Return the solve of a steady state or a last step as ``solve_steady`` or ``evolve`` would."""
    problem, tol, errors = result.solver.design.system.problem, result.solver.tol, None
    if result.standard_error is not None:
        errors = float(
            scipy.linalg.norm(result.standard_error) / (scipy.linalg.norm(result.x) or 1)
        )
    shared: dict[str, Any] = {
        "u": result.x,
        "last_solve": result,
        "backend": result.backend,
        "tol": tol,
        "meets_tol": result.meets_tol,
        "shot_error": errors,
        "exact": exact,
        "offset": result.solver.design.system.offset.at(np.arange(len(result.x))),
    }
    if isinstance(problem, ODE):
        return SteadyResult(ode=problem, **shared)
    return EvolutionResult(
        ode=problem.ode,
        stepper=problem,
        history=np.vstack([problem.solution(problem.ode.initial), result.x]),
        all_at_once=False,
        error_bound=tol if result.meets_tol else np.inf,
        passes=1,
        total_queries=result.solver.queries,
        success_probabilities=np.array([result.success_probability]),
        **shared,
    )
