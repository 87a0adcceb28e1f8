"""This package's solvers on a grid, given its matrix or its equation."""

from functools import partial

import numpy as np

import qiskit_qlsp
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, TimeStepper, heat_problem
from qiskit_qlsp.paper.tables import bits_that_take_part, solver_for_any_b

from .grids import Cost, Grid
from .plan import FAR, TOL

_SAMPLES = 200
_SQUARE = ConvectionDiffusion([(0, 1), (0, 1)], source=1, boundary=Dirichlet(0))


def _far_heat(bits: int, places: np.ndarray):
    """Return the equation, some unknowns and their values in the limit of a fine grid."""
    unknowns = [int(place * 2**bits) for place in places[0]]
    exact = np.cosh(10 * (1 - places[0])) / np.cosh(10)
    return TimeStepper(heat_problem(bits), dt=1, steps=1), unknowns, exact


def _far_poisson(bits: int, places: np.ndarray):
    points, (x, y), k = 2**bits, places, np.pi * np.arange(1, 200, 2)[:, None]
    unknowns = [int(i * points) * points + int(j * points) for i, j in places.T]
    layers = 4 / k**3 * np.sin(k * x) * np.cosh(k * (y - 0.5)) / np.cosh(k / 2)
    return _SQUARE.discretize(points + 1), unknowns, x * (1 - x) / 2 - layers.sum(axis=0)


def _cost(result: qiskit_qlsp.Solution, error: float) -> Cost:
    solver = result.solver
    cost = qiskit_qlsp.estimate_resources(solver, "heron", progress=False)
    assert cost.includes_loading
    figures = cost.two_qubit_depth, cost.queries, result.success_probability, error
    return Cost(*figures, solver.method, bits_that_take_part(solver))


def _listed(grid: Grid, **options) -> Cost:
    is_mesh = grid.kind == "elements"
    given = [_SQUARE.discretize(2**grid.bits, method="fem")] if is_mesh else grid.system
    result = qiskit_qlsp.solve(*given, tol=TOL, backend="emulator", **options)
    return _cost(result, grid.error(result.x))


def cost_auto(grid: Grid) -> Cost:
    if grid.bits != FAR.get(grid.kind):
        return _listed(grid)
    places = np.random.default_rng(1).random((2, _SAMPLES))
    far = _far_heat if grid.kind == "heat" else _far_poisson
    equation, unknowns, exact = far(grid.bits, places)
    result = qiskit_qlsp.solve(equation, tol=TOL, backend="emulator")
    return _cost(result, np.linalg.norm(result.at(unknowns) - exact) / np.linalg.norm(exact))


def cost_any_b(grid: Grid) -> Cost:
    result = qiskit_qlsp.run_solver(solver_for_any_b(*grid.system, TOL), backend="emulator")
    return _cost(result, grid.error(result.x))


def cost_kernel_reflection(grid: Grid) -> Cost:
    return _listed(grid, method="kernel_reflection", solution_norm=np.linalg.norm(grid.solution))


cost_qsvt = partial(_listed, method="qsvt")
cost_multilevel = partial(_listed, method="multilevel")
