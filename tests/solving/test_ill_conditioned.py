"""A regular matrix is solved or refused, and only a singular one gets the pseudoinverse."""

import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from qiskit_qlsp import QLSPError, QLSPWarning, build_solver, solve, solve_steady
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    LinearODE,
    Neumann,
    classical_steady,
)
from qiskit_qlsp.operators import lanczos, spectrum
from tests.helpers import relative_error

RNG = np.random.default_rng(0)


def outflow(velocity, cells=32, method="fd"):
    ends = {"left": Neumann(0), "right": Dirichlet(0)}
    pde = ConvectionDiffusion((0, 1), velocity=velocity, source=1, boundary=ends)
    return pde.discretize(cells, method=method)


def rotated(values):
    left, right = (np.linalg.qr(RNG.normal(size=(len(values),) * 2))[0] for _ in range(2))
    return left * values @ right


@pytest.mark.parametrize("options", [{}, {"method": "qsvt"}, {"kappa": 1e3}])
@pytest.mark.parametrize("ode", [outflow(30), outflow(45.1, method="fv"), outflow(60, 128)])
def test_an_anchored_equation_is_never_cut_off(ode, options):
    for call in (solve, solve_steady):
        with pytest.raises(QLSPError, match=r"condition number .* where the flow enters"):
            call(ode, **options)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (outflow(41.3).steady().matrix.to_sparse().toarray(), "fade"),
        (np.eye(60) - 2 * np.eye(60, k=1), "fade"),
        (rotated([*np.linspace(1, 2, 99), 3e-14]), "more than rounding"),
        (np.array([[1, 1e-17], [2, -1e-17]]), "columns"),
        (scipy.linalg.hilbert(20), "no gap"),
    ],
)
def test_a_regular_matrix_is_refused_with_a_cutoff_that_works(matrix, cause):
    b = np.ones(len(matrix))
    with pytest.raises(QLSPError, match=f"condition number.*{cause}") as caught:
        solve(matrix, b)
    cutoff = float(re.search(r"cutoff=(\S+)", str(caught.value))[1])
    with pytest.warns(QLSPWarning, match="least-squares"):
        x = solve(matrix, b, cutoff=cutoff, backend="emulator").x
    assert relative_error(x, np.linalg.pinv(matrix, cutoff) @ b) < 1e-3


@pytest.mark.parametrize(
    "matrix",
    [
        np.ones((200, 200)),
        RNG.normal(size=(30, 7)) @ RNG.normal(size=(7, 30)),
        rotated([*np.linspace(1, 2, 20), 0]),
        scipy.linalg.block_diag([[0.1, -0.1], [-0.1, 0.1]], 0.3, 0),
    ],
)
def test_a_matrix_that_is_singular_to_rounding_gets_the_pseudoinverse(matrix):
    b = np.arange(1.0, len(matrix) + 1)
    with pytest.warns(QLSPWarning, match="is singular"):
        x = solve(matrix, b, backend="emulator").x
    assert relative_error(x, np.linalg.pinv(matrix, 1e-10) @ b) < 1e-3


def test_a_classical_comparison_cuts_nothing_off():
    ode = LinearODE(-np.diag([1, 1e-12]), forcing=[1, 1])
    np.testing.assert_allclose(classical_steady(ode, singular=True), [1, 1e12])
    system = (ode := outflow(25)).steady()
    wanted = np.linalg.solve(system.matrix.to_sparse().toarray(), system.rhs)
    assert relative_error(classical_steady(ode, singular=True), wanted) < 1e-3
    with pytest.raises(QLSPError, match="where the flow enters"):
        classical_steady(outflow(60.1, 100))


def test_a_cutoff_holds_tol_for_a_b_that_lies_mostly_under_it():
    with pytest.warns(QLSPWarning, match="under the cutoff"):
        result = solve(np.diag([1, 0.5, 0.05]), [1e-4, 1e-4, 1], cutoff=0.1, backend="emulator")
    assert result.meets_tol
    assert relative_error(result.x, np.array([1e-4, 2e-4, 0])) < 1e-3


def test_a_kappa_does_not_hide_penalty_rows():
    with pytest.raises(QLSPError, match="Scale the rows"):
        build_solver(np.diag([1e30, 1, 2]), [1e30, 1, 1], kappa=2)


def test_penalty_rows_are_scaled_past_the_size_of_an_svd(monkeypatch):
    monkeypatch.setattr(spectrum, "_MAX_DENSE_ENTRIES", 0)
    matrix, b = rotated(np.linspace(1, 2, 300)), np.ones(300)
    matrix[0] *= 1e30
    b[0] = 1e30
    with pytest.warns(QLSPWarning, match="rows of A differ"):
        x = solve(matrix, b, backend="emulator").x
    assert relative_error(x, np.linalg.solve(matrix, b)) < 1e-3


def test_a_kappa_that_cannot_be_checked_proves_nothing(monkeypatch):
    monkeypatch.setattr(spectrum, "_MAX_DENSE_ENTRIES", 0)
    matrix, b = rotated([*np.linspace(1, 2, 299), 1e-12]), np.ones(300)
    with pytest.warns(QLSPWarning, match="given kappa"):
        assert not solve(matrix, matrix @ b, kappa=100, backend="emulator").meets_tol


def test_lanczos_finds_a_value_that_hides_behind_a_settled_one(monkeypatch):
    monkeypatch.setattr(lanczos, "_MAX_FACTORED_BANDWIDTH", -1)
    values = np.concatenate([np.full(50_000, 0.01), np.linspace(0.1, 1, 50_000)])
    values[abs(np.random.default_rng(0).standard_normal(50_000) - 0.1).argmin()] = 0.005
    assert 0.0049 < lanczos.lanczos_estimate(sp.diags_array(values).tocsr()).value < 0.005


@pytest.mark.filterwarnings("ignore:The rows of A differ")
@pytest.mark.parametrize("penalty", [1e14, 1e30])
def test_a_penalty_does_not_wipe_out_a_stencil(penalty):
    matrix, b = 2 * np.eye(64) - np.eye(64, k=1) - np.eye(64, k=-1), np.ones(64)
    matrix[0, 0] = matrix[-1, -1] = b[0] = penalty
    assert relative_error(solve(matrix, b, backend="emulator").x, np.linalg.solve(matrix, b)) < 1e-3
