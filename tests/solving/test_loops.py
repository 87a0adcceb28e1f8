"""The same A with a new b at every step: one circuit, and each warning once."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from qiskit.providers.fake_provider import GenericBackendV2

from qiskit_qlsp import (
    QLSPError,
    QLSPWarning,
    build_solver,
    estimate_resources,
    run_solver,
    sample,
    solve,
)
from qiskit_qlsp.equations import ConvectionDiffusion, Neumann
from qiskit_qlsp.equations.integration import relative_error
from qiskit_qlsp.gates.loading import train
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.operators.separable import separable_form


def pressure_matrix(n, pin=0.0):
    gradient = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    matrix = sp.kronsum(gradient.T @ gradient, gradient.T @ gradient).toarray()
    matrix[0, 0] += pin
    return matrix


def quietly(build, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QLSPWarning)
        return build(*arguments, **options)


SMOOTH = np.repeat(np.cos(np.pi * (np.arange(16) + 0.5) / 16), 16)
STARTS = {
    "no b": build_solver,
    "smooth b": lambda A: build_solver(A, SMOOTH),
    "zero b": lambda A: solve(A, 0 * SMOOTH).solver,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pin", [0.0, 1.0])
@pytest.mark.parametrize("start", STARTS)
def test_one_circuit_serves_every_b_without_warning_again(start, pin):
    matrix, rng = pressure_matrix(16, pin), np.random.default_rng(0)
    first, inverse, used = quietly(STARTS[start], matrix), np.linalg.pinv(matrix, 1e-12), set()
    for b in (rng.normal(size=256), SMOOTH, np.eye(256)[7]):
        solver = first.with_rhs(b)
        assert relative_error(run_solver(solver, backend="emulator").x, inverse @ b) <= 1e-3
        used.add(solver.program.inverse)
    assert not run_solver(solver.with_rhs(0 * SMOOTH)).x.any()
    assert len(used) == 1


def test_aer_does_not_search_for_a_loader_in_a_loop(monkeypatch):
    matrix, b = pressure_matrix(8), np.random.default_rng(0).normal(size=64)
    with pytest.warns(QLSPWarning, match="singular"):
        solver = build_solver(matrix).with_rhs(b)
    with monkeypatch.context() as patch:
        patch.delattr(train, "cheapest_loader")
        result = run_solver(solver)
    assert "plain rotations" in result.backend
    assert relative_error(result.x, np.linalg.pinv(matrix, 1e-12) @ b) <= 1e-3
    np.testing.assert_allclose(quietly(solve, matrix, b).x, result.x, atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_a_singular_equation_with_other_data_does_not_warn_again():
    def floating(k):
        pde = ConvectionDiffusion((0, 1), boundary=Neumann(0), source=lambda x: np.cos(k * x))
        return pde.discretize(16, method="fv")

    solver = quietly(build_solver, floating(np.pi))
    assert run_solver(solver.with_rhs(floating(2 * np.pi)), backend="emulator").meets_tol


def test_a_solver_with_no_b_is_costed_but_not_run():
    solver = build_solver([[2, 1], [1, 2]])
    assert estimate_resources(solver, GenericBackendV2(6, seed=1)).two_qubit_depth > 0
    for use in (run_solver, lambda each: sample(each, 10)):
        with pytest.raises(QLSPError, match=r"no b. Pass solver.with_rhs"):
            use(solver)
    with pytest.raises(QLSPError, match="built around its b"):
        build_solver([[2, 1], [1, 2]], method="kernel_reflection")
    with pytest.raises(QLSPError, match="leave b out"):
        build_solver([[2, 1], [1, 2]], [0, 0])


def test_the_condition_of_a_singular_laplacian_is_bounded_from_below():
    matrix = pressure_matrix(16)
    values = np.linalg.eigvalsh(matrix)
    condition = values[-1] / values[1]
    assert condition / 10 < separable_form(as_matrix(matrix)).least_condition() <= condition


def test_with_no_b_the_designs_are_compared_on_one_x():
    matrix = sp.diags_array(
        [0.2 - 0.3j, 0.9 + 0.7j, -0.25 + 0.15j], offsets=[-1, 0, 1], shape=(8, 8)
    )
    b = np.random.default_rng(0).normal(size=8)
    assert build_solver(matrix, tol=1e-2).method == build_solver(matrix, b, 1e-2).method == "direct"
