"""Data in kelvin, several right-hand sides, and limits that act before the work does."""

import numpy as np
import pytest
import scipy.sparse as sp

from qiskit_qlsp import Limits, QLSPError, QLSPWarning, build_solver, evolve, solve, solve_steady
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    LinearODE,
    Neumann,
    Robin,
    TimeStepper,
    classical_scheme,
    classical_steady,
)
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.operators import lanczos
from tests.helpers import banded, relative_error

MATRIX = np.array([[4, -1, 0], [-1, 4.5, -2], [0, -1, 3]])


def rod(level, **data):
    sides = {"left": Dirichlet(level), "right": Robin(2, 1, 2 * (level + 0.5))}
    pde = ConvectionDiffusion((0, 1), diffusion=lambda x: 1 + x, boundary=sides, **data)
    return pde.discretize(6, method="fv")


@pytest.mark.parametrize("level", [300, -1e9])
def test_an_offset_leaves_the_tolerance_to_the_steady_difference(level):
    wanted = classical_steady(rod(0, source=1))
    for u in (
        solve_steady(rod(level, source=1), backend="emulator").u,
        solve(rod(level, source=1), backend="emulator").x,
    ):
        assert relative_error(u - level, wanted) <= 1e-3


@pytest.mark.parametrize("all_at_once", [False, True])
def test_and_to_the_difference_in_time(all_at_once):
    def run(level):
        return TimeStepper(rod(level, initial=lambda x: level + x * x), dt=0.02, steps=3)

    result = evolve(run(300), backend="emulator", all_at_once=all_at_once)
    assert result.meets_tol
    assert relative_error(result.history - 300, classical_scheme(run(0))) <= 1e-3


def test_a_level_that_u_only_starts_from_is_left_in():
    result = evolve(TimeStepper(LinearODE(-MATRIX, 300.0), dt=1, steps=2), backend="emulator")
    np.testing.assert_array_equal(result.last_solve.x, result.u)


@pytest.mark.parametrize("method", ["auto", "kernel_reflection"])
@pytest.mark.parametrize("form", [np.array, sp.csr_array, np.ndarray.tolist])
def test_columns_are_solved_each_to_tol(method, form):
    columns = np.array([[0, 1, 1e-6], [0, 2j, 0], [0, 3, -1e-6]])
    x = solve(MATRIX, form(columns), method=method, backend="emulator").x
    assert not x[:, 0].any()
    for found, wanted in zip(x.T[1:], np.linalg.solve(MATRIX, columns).T[1:], strict=True):
        assert relative_error(found, wanted) <= 1e-3


def test_right_hand_sides_as_rows_and_for_one_circuit_are_refused():
    with pytest.raises(QLSPError, match="shapes do not match"):
        solve(MATRIX, np.ones((2, 3)))
    with pytest.raises(QLSPError, match="one vector"):
        build_solver(MATRIX, np.eye(3))


def test_the_time_limit_acts_before_the_analysis(monkeypatch):
    monkeypatch.delattr(lanczos, "_typical_bandwidth")
    wave = sp.diags_array(
        [np.arange(1.0, 5e5), 0.5, -1.0], offsets=[-1, 0, 1], shape=(500_000,) * 2
    )
    with pytest.raises(LimitError, match="singular values of A would take"):
        solve(wave, np.ones(500_000), method="qsvt", limits=Limits(seconds=0.1))
    long = TimeStepper(LinearODE(-banded(4, {0: 2, 1: 1})), dt=1, steps=10**6)
    with pytest.raises(LimitError, match="1,000,000 steps would take"):
        evolve(long, all_at_once=True, limits=Limits(seconds=2))


@pytest.mark.parametrize("steps", [0, 2])
def test_the_solver_error_is_on_the_scale_of_tol(steps):
    rod = ConvectionDiffusion((0, 1), source=80, initial=300, boundary=Dirichlet(300)).discretize(8)
    options = {"tol": 1e-2, "method": "qsvt", "backend": "emulator"}
    stepper = TimeStepper(rod, dt=0.1, steps=steps or 1)
    result = evolve(stepper, **options) if steps else solve_steady(rod, **options)
    rise = result.classical_u - 300
    error = np.linalg.norm(result.u - result.classical_u) / np.linalg.norm(rise)
    assert result.solver_error == pytest.approx(error)
    assert 1e-4 < error <= 1e-2
    assert "of u − 300" in result.summary()


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
@pytest.mark.parametrize("mean", [0.5, 0.0])
def test_sources_that_do_not_balance_are_named(method, mean):
    if method == "fem":
        pytest.importorskip("skfem")
    rod = ConvectionDiffusion((0, 1), source=lambda x: x - mean, boundary=Neumann(0))
    with pytest.warns(QLSPWarning) as caught:
        solve_steady(rod.discretize(4, method=method), backend="emulator")
    assert any("no steady state" in str(each.message) for each in caught) == (mean == 0)
