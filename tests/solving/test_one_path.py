"""Every front door gives the same answer and the same errors, and a circuit serves other data."""

import numpy as np
import pytest

from qiskit_qlsp import (
    QLSPError,
    QLSPWarning,
    amplify,
    build_solver,
    evolve,
    overlap,
    run_solver,
    solution_norm,
    solve,
    solve_steady,
)
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    LinearSystem,
    Neumann,
    QuadraticODE,
    TimeStepper,
    classical_scheme,
    classical_steady,
)
from tests.helpers import relative_error

EMULATED = {"backend": "emulator"}


def rod(left, source, cells=16, method="fd", **more):
    sides = {"left": Dirichlet(left), "right": Neumann(1)}
    return ConvectionDiffusion((0, 1), source=source, boundary=sides, **more).discretize(
        cells, method=method
    )


def test_solve_reports_the_errors_of_an_equation():
    ode = rod(300, lambda x: 12 * x**2)
    found = [
        door(ode, exact=lambda x: 300 + 5 * x - x**4, **EMULATED) for door in (solve, solve_steady)
    ]
    assert found[0].summary() == found[1].summary()
    assert found[0].solver_error < 1e-3 < found[0].model_errors.space < 1e-2
    assert found[0].interpolate(0.5) == pytest.approx(302.4375, abs=2e-2)


def test_one_circuit_and_steps_report_the_same_model_errors():
    stepper = TimeStepper(rod(1, 1, initial=lambda x: 1 + x), dt=0.1, steps=4)
    last, stepped = solve(stepper, **EMULATED), evolve(stepper, **EMULATED)
    assert last.model_errors == stepped.model_errors
    assert last.as_dict().keys() == stepped.as_dict().keys()
    assert (len(last.times), len(stepped.times)) == (2, 5)
    assert stepped.at(3) == pytest.approx(classical_scheme(stepper)[-1, 3], rel=1e-3)


def test_solve_warns_of_sources_that_do_not_balance():
    insulated = ConvectionDiffusion((0, 1), source=lambda x: x, boundary=Neumann(0)).discretize(8)
    with pytest.warns(QLSPWarning) as seen:
        solve(insulated, **EMULATED)
    assert any("no steady state" in str(each.message) for each in seen)


def test_a_matrix_has_no_model_errors():
    found = solve([[2, 1], [1, 2]], [4, 5], **EMULATED)
    for name in ("model_errors", "classical_u", "history"):
        with pytest.raises(QLSPError, match="This needs the solution of"):
            getattr(found, name)


@pytest.mark.parametrize("method", ["direct", "definite", "qsvt"])
def test_an_equation_with_other_data_keeps_the_inverse(method):
    first, other = build_solver(rod(300, 1), method=method), rod(-7, lambda x: -np.sin(9 * x))
    second = first.with_rhs(other)
    assert second.program.inverse is first.program.inverse
    found = run_solver(second, **EMULATED)
    assert relative_error(found.x, classical_steady(other)) <= 1e-3
    assert found.interpolate(0) == pytest.approx(-7)


@pytest.mark.parametrize(
    ("first", "other"),
    [
        (rod(1, 1), rod(1, 1, diffusion=3)),
        (rod(1, 1), rod(1, 1, cells=8)),
        (rod(1, 1, diffusion=lambda x: 1 + x), rod(1, 1, diffusion=lambda x: 2 - x)),
        (rod(1, 1, cells=2**12), rod(1, lambda x: 50 * np.sin(40 * x), cells=2**12)),
    ],
)
def test_an_inverse_that_does_not_suit_the_other_equation_is_built_anew(first, other):
    found = run_solver(build_solver(first).with_rhs(other), **EMULATED)
    assert relative_error(found.x, classical_steady(other)) <= 1e-3


@pytest.mark.parametrize(("grid", "method"), [("fd", "direct"), ("fem", "multilevel")])
def test_a_vector_replaces_an_equations_data_and_its_offset(grid, method):
    ode, b = rod(300, 1, method=grid), np.cos(np.arange(16.0))
    found = run_solver(build_solver(ode, method=method).with_rhs(b), **EMULATED)
    matrix = -ode.stored_linear().toarray()
    assert relative_error(found.x, np.linalg.solve(matrix, b)) <= 1e-3


def warm_rod(cells, **data):
    return ConvectionDiffusion((0, 1), boundary=Dirichlet(300), **data).discretize(cells)


def cooling(cells):
    return TimeStepper(warm_rod(cells, initial=lambda x: 300 + np.sin(np.pi * x)), dt=0.01, steps=3)


def test_the_solver_of_a_last_step_does_not_pose_as_that_of_the_run():
    stepped = evolve(cooling(8), **EMULATED)
    again = run_solver(stepped.solver, **EMULATED)
    assert again.problem is None
    assert again.x + stepped.offset == pytest.approx(stepped.u)
    assert stepped.tol == stepped.as_dict()["tol"] == 1e-3 > stepped.solver.tol


def test_shots_do_not_hide_a_kappa_that_is_too_small():
    with pytest.warns(QLSPWarning):
        found = solve(np.diag([1, 0.01]), [1, 1], method="qsvt", kappa=3, shots=10**5, seed=1)
    assert found.error_bound == np.inf


def test_a_huge_solution_prints_after_a_comparison_was_refused():
    found = solve(cooling(2**40), **EMULATED)
    assert found.solver_error is None
    assert "not formed" in found.summary()


def test_zero_data_runs_nothing():
    for found in (solve(np.eye(2), [0, 0]), solve(warm_rod(2**40), shots=10)):
        assert (found.analytic_success_probability, found.total_queries) == (0, 0)
    assert found.interpolate(0.3) == pytest.approx(300)


def test_an_amplified_solver_is_emulated_at_any_size():
    plain = build_solver(warm_rod(2**40, source=lambda x: 60 * np.sin(2 * np.pi * x)))
    before, after = (run_solver(each, **EMULATED) for each in (plain, amplify(plain, rounds=1)))
    assert after.interpolate(0.25) == pytest.approx(300 + 15 / np.pi**2, abs=3e-3)
    angle = np.arcsin(np.sqrt(before.success_probability))
    assert after.success_probability == pytest.approx(np.sin(3 * angle) ** 2)


def test_each_column_is_billed():
    found = solve([[2, 1], [1, 3]], np.eye(2), **EMULATED)
    assert found.total_queries == 2 * found.solver.queries
    assert "2 columns" in found.summary()
    with pytest.raises(QLSPError, match="A is a matrix"):
        solve(np.eye(2), np.eye(2), exact=[1, 1])


def test_error_bars_cover_a_named_carleman_order():
    # u' = -u - u² / 2 from 1 has u = 2 / (3 eᵗ - 1), which the second order misses by 5%.
    ode = QuadraticODE(quadratic=[[-0.5]], linear=[[-1]], initial=[1])
    solver = build_solver(TimeStepper(ode, dt=0.125, steps=8, order=2, scheme="crank-nicolson"))
    exact, read = 2 / (3 * np.e - 1), run_solver(solver, shots=10**10, seed=1)
    assert 5 * read.standard_error[0] + 1e-3 < abs(read.x[0] - exact) < read.error[0] + 1e-3
    for found in (overlap(solver, [1], 10**10, seed=1), solution_norm(solver, 10**10, seed=1)):
        assert abs(found.value - exact) < found.error + 1e-3 < 0.2 * exact


def test_the_b_of_a_linear_system_is_checked():
    assert solve(LinearSystem(2 * np.eye(2), lambda: [1, 2]), **EMULATED).x == pytest.approx(
        [0.5, 1], rel=1e-3
    )
    for b, cause in (([1, 2, 3], "b has 3 entries"), ([1, np.nan], "is NaN")):
        with pytest.raises(QLSPError, match=cause):
            solve(LinearSystem(np.eye(2), lambda b=b: np.array(b)), **EMULATED)


def test_editing_an_x_that_is_all_offset_leaves_the_solver_alone():
    found = solve(warm_rod(2**15), **EMULATED)
    found.x[:] = 0
    assert run_solver(found.solver, **EMULATED).x == pytest.approx(300)
