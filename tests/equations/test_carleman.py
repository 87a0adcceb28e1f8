"""Carleman linearisation, listed and on registers."""

import numpy as np
import pytest
import scipy.sparse

from qiskit_qlsp import QLSPError, QLSPWarning
from qiskit_qlsp.equations import (
    Burgers,
    Dirichlet,
    Periodic,
    QuadraticODE,
    TimeStepper,
    burgers_problem,
    classical_integration,
    classical_nonlinear_scheme,
    classical_scheme,
    model_errors,
)
from qiskit_qlsp.equations.linalg import iterated
from qiskit_qlsp.operators.lanczos import is_quick_to_factor

ignore_convergence = pytest.mark.filterwarnings("ignore::qiskit_qlsp.QLSPWarning")


def random_ode(size, seed, forcing=0.1):
    rng = np.random.default_rng(seed)
    return QuadraticODE(
        0.3 * rng.normal(size=(size,) * 3) / size,
        0.2 * rng.normal(size=(size, size)) - 2 * np.eye(size),
        rng.uniform(0.2, 0.5, size),
        forcing=(lambda t: forcing * np.cos(3 * t + np.arange(size))) if forcing else 0,
    )


def logistic(start=0.5):
    return QuadraticODE([[1.0]], [[-1.0]], [start])


def test_lifted_rate_is_the_product_rule():
    ode = random_ode(3, 0)
    system = TimeStepper(ode, dt=0.1, steps=1, order=4).system
    u, du = ode.initial, ode.rate(0.3, ode.initial)
    square, dsquare = np.kron(u, u), np.kron(du, u) + np.kron(u, du)
    wanted = np.concatenate([du, dsquare, np.kron(dsquare, u) + np.kron(square, du)])
    np.testing.assert_allclose(system.rate(0.3, system.initial)[:39], wanted, atol=1e-14)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_truncation_error_of_the_logistic_equation(order):
    stepper = TimeStepper(logistic(), dt=0.1, steps=10, order=order)
    assert stepper.nonlinearity.ratio == pytest.approx(0.5)
    errors = model_errors(stepper, exact=lambda t: 1 / (1 + np.exp(t)))
    assert errors.truncation == pytest.approx((0.5 * (1 - np.exp(-1))) ** order, rel=1e-6)
    assert errors.space == 0


@pytest.mark.parametrize("forcing", [0, 0.3])
def test_error_bound_holds_and_falls(forcing):
    ode = random_ode(2, 1, forcing)
    exact, bounds = classical_integration(ode, 1), []
    for order in (1, 2, 4):
        stepper = TimeStepper(ode, dt=0.5, steps=2, order=order)
        bounds.append(stepper.nonlinearity.error_bound(order))
        assert np.linalg.norm(classical_integration(stepper.system, 1)[:2] - exact) <= bounds[-1]
    assert bounds[2] < bounds[0] / 5


def test_order_from_a_tolerance():
    wanted = np.ceil(np.log(1e-4) / np.log(0.5 * (1 - np.exp(-1))))
    assert TimeStepper(logistic(), dt=0.1, steps=10, truncation_tol=1e-4).order == wanted
    with (
        pytest.raises(QLSPError, match=r"No Carleman order .* The best is"),
        pytest.warns(QLSPWarning),
    ):
        TimeStepper(logistic(-3), dt=0.1, steps=10, truncation_tol=1e-4)
    with pytest.raises(QLSPError, match="not both"):
        TimeStepper(logistic(), dt=0.1, steps=10, order=2, truncation_tol=1e-4)
    with pytest.raises(QLSPError, match="truncation_tol must be above zero"):
        TimeStepper(logistic(), dt=0.1, steps=10, truncation_tol=0)


def test_strong_nonlinearity_warns_only_past_the_radius_of_convergence():
    assert TimeStepper(logistic(-3), dt=0.1, steps=4).nonlinearity.converges
    with pytest.warns(QLSPWarning, match="ratio is 3"):
        TimeStepper(logistic(-3), dt=0.1, steps=5)


def test_blow_up_is_reported_as_a_missing_error():
    with pytest.warns(QLSPWarning, match="not assured"):
        errors = model_errors(TimeStepper(logistic(3), dt=0.1, steps=10, order=2))
    assert errors.truncation is None
    assert "blows up" in errors.notes[0]


@pytest.mark.parametrize(("scheme", "rate"), [("implicit-euler", 1), ("crank-nicolson", 2)])
@pytest.mark.parametrize("solve", [classical_scheme, classical_nonlinear_scheme])
def test_forcing_that_changes_the_matrix(solve, scheme, rate):
    ode = random_ode(2, 3, 0.5)
    exact = classical_integration(ode, 0.5)
    steppers = [TimeStepper(ode, dt=0.5 / n, steps=n, scheme=scheme, order=4) for n in (5, 10)]
    coarse, fine = (np.linalg.norm(solve(stepper)[-1] - exact) for stepper in steppers)
    assert np.log2(coarse / fine) == pytest.approx(rate, abs=0.15)
    assert not steppers[0].has_constant_matrix
    assert TimeStepper(ode, dt=0.1, steps=1, order=1).has_constant_matrix


def periodic_burgers():
    return Burgers((0, 2), viscosity=0.3, boundary=Periodic(), initial=np.cos).discretize(4)


def driven_burgers():
    boundary = {"left": Dirichlet(lambda t: 1 + t), "right": Dirichlet()}
    return Burgers((0, 1), viscosity=1, boundary=boundary, initial=0).discretize(5)


@ignore_convergence
@pytest.mark.parametrize(
    ("make", "order", "dt"),
    [
        (lambda: burgers_problem(6), 1, 0.1),
        (lambda: burgers_problem(10), 2, 0.1),
        (lambda: burgers_problem(18, 0.05), 2, 2.0),
        (lambda: burgers_problem(6), 3, 1.0),
        (lambda: burgers_problem(4), 5, 0.3),
        (lambda: burgers_problem(7), 2, 0.1),
        (periodic_burgers, 3, 0.5),
        (driven_burgers, 3, 0.01),
        (lambda: random_ode(2, 4), 4, 0.2),
        (lambda: random_ode(3, 5), 3, 0.2),
        (logistic, 3, 0.2),
    ],
)
def test_registers_hold_the_step_matrix(make, order, dt):
    stepper = TimeStepper(make(), dt=dt, steps=3, order=order)
    matrix, indices = stepper.register_matrix(1), stepper.register_indices()
    dense = matrix.to_sparse().toarray()
    padding = np.setdiff1d(np.arange(len(dense)), indices)
    wanted = stepper.matrix(1).toarray()
    np.testing.assert_allclose(dense[np.ix_(indices, indices)], wanted, atol=1e-13)
    assert not dense[np.ix_(indices, padding)].any()
    assert not dense[np.ix_(padding, indices)].any()
    smallest = np.linalg.svd(dense, compute_uv=False)[-1]
    assert smallest / 10 < matrix.known_bound.value <= smallest


def test_burgers_stays_structure_at_scale():
    with pytest.warns(QLSPWarning, match="too large for its nonlinearity ratio"):
        stepper = TimeStepper(burgers_problem(2**50 + 2), dt=0.1, steps=3, order=2)
    matrix = stepper.register_matrix()
    assert matrix.shape == (2**101, 2**101)
    assert matrix.known_bound.value > 0.4
    with pytest.raises(QLSPError, match="order 2 is too large"):
        stepper.matrix()


def test_ratio_of_a_system_too_large_for_dense_eigenvalues():
    size = 400
    with pytest.warns(QLSPWarning, match="not assured"):
        found = TimeStepper(burgers_problem(size + 2), dt=0.1, steps=3).nonlinearity
    slowest = 0.04 * ((size + 1) * np.sin(np.pi / 2 / (size + 1))) ** 2
    assert found.growth == pytest.approx(-slowest, rel=1e-5)
    assert found.quadratic == pytest.approx((size + 1) / np.sqrt(2))


def test_sparse_and_dense_quadratic_terms_agree():
    table = np.arange(8.0).reshape(2, 4)
    u = np.array([1.0, -2.0])
    for given in (table, table.reshape(2, 2, 2), scipy.sparse.coo_array(table)):
        np.testing.assert_allclose(
            QuadraticODE(given, np.eye(2), u).rate(0, u), table @ np.kron(u, u) + u
        )
    with pytest.raises(QLSPError, match=r"quadratic must be a matrix of shape \(2, 4\)"):
        QuadraticODE(np.eye(2), np.eye(2), u)


@pytest.mark.filterwarnings("ignore::qiskit_qlsp.QLSPWarning")
def test_a_step_whose_factors_would_fill_in_is_solved_by_iteration():
    stepper = TimeStepper(burgers_problem(12), dt=0.1, steps=1, order=4)
    matrix, rhs = stepper.matrix(), stepper.rhs(0, stepper.initial_state)
    assert not is_quick_to_factor(matrix)
    solve = iterated(matrix, "A")
    np.testing.assert_allclose(matrix @ solve(rhs), rhs, atol=1e-11)
    np.testing.assert_allclose(matrix.T @ solve(rhs[:, None], "T")[:, 0], rhs, atol=1e-11)
