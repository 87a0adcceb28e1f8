"""u at positions, against the functions that the grids hold exactly."""

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, evolve, solve, solve_steady
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Periodic,
    Robin,
    TimeStepper,
)

BOX = [(0, 2), (1, 2)]
X, Y = np.array([[0], [0.01], [0.77], [1.98], [2]]), np.array([1, 1.02, 1.5, 1.99, 2])


def plane(x, y):
    return 1 + x + 3 * y


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
def test_a_plane_is_met_up_to_every_kind_of_side(method):
    if method == "fem":
        pytest.importorskip("skfem")
    sides = {
        "right": Neumann(1),
        "top": Robin(2, 1, lambda x, y: 2 * plane(x, y) + 3),
        "default": Dirichlet(plane),
    }
    ode = ConvectionDiffusion(BOX, boundary=sides).discretize((5, 4), method=method)
    for front_door in (solve, solve_steady):
        result = front_door(ode, tol=1e-8, backend="emulator")
        assert result.interpolate(X, Y) == pytest.approx(plane(X, Y), abs=1e-6)
        assert result.interpolate(0.5, 1.5) == pytest.approx(6)


def test_the_boundary_values_are_those_of_the_last_step():
    rod = ConvectionDiffusion((0, 1), source=1, boundary=Dirichlet(lambda t: t)).discretize(4)
    for front_door in (solve, evolve):
        result = front_door(TimeStepper(rod, dt=1, steps=3), backend="emulator")
        assert result.interpolate([0, 0.1, 0.5]) == pytest.approx(3, rel=2e-3)


def test_a_huge_grid_is_read_between_its_steps_and_never_by_numbers_that_overflow():
    def wave(x, y):
        return np.sin(2 * np.pi * x) + 2 * np.cos(2 * np.pi * y)

    pde = ConvectionDiffusion(
        [(0, 1)] * 2, diffusion=0.05, reaction=1, source=wave, boundary=Periodic()
    )
    result = solve(pde.discretize(2**35), tol=5e-2, backend="emulator")
    x, y = np.random.default_rng(0).random((2, 50))
    x[:2] = 0, 1
    assert result.interpolate(x, y) == pytest.approx(wave(x, y) / (1 + 0.2 * np.pi**2), abs=1e-2)
    with pytest.raises(QLSPError, match="overflow"):
        result.at(np.array([2**33]) * 2**35)


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        ((2.1, 1.5), "x = 2.1 lies outside"),
        ((1,), "takes x, y"),
        (([1, 1], [1, 1, 1]), "broadcast"),
        ((np.nan, 1), "NaN"),
    ],
)
def test_bad_positions_are_named(positions, cause):
    ode = ConvectionDiffusion(BOX, source=1, boundary=Dirichlet(0)).discretize(2)
    with pytest.raises(QLSPError, match=cause):
        solve(ode).interpolate(*positions)


def test_a_matrix_has_no_positions():
    with pytest.raises(QLSPError, match="Only the solution of a PDE"):
        solve([[2]], [1]).interpolate(0.5)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_every_fixed_wall_has_its_own_value(dimension):
    pde = ConvectionDiffusion([(0, 1)] * dimension, source=20, boundary=Dirichlet(1))
    result = solve(pde.discretize(4), backend="emulator")
    for axis in range(dimension):
        at = [[0, 1e-9, 1 - 1e-9, 1] if each == axis else 0.4 for each in range(dimension)]
        assert result.interpolate(*at) == pytest.approx(1, abs=1e-6)
    assert result.interpolate(*[1] * dimension) == pytest.approx(1)
