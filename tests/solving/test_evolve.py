"""Time steps and steady states through circuits, against NumPy."""

import warnings

import numpy as np
import pytest
from qiskit_aer import AerSimulator

from qiskit_qlsp import (
    Limits,
    QLSPError,
    QLSPWarning,
    block_encode,
    build_solver,
    check_encoding,
    evolve,
    progress,
    solve_steady,
)
from qiskit_qlsp.engines.aer_state import AerState
from qiskit_qlsp.engines.registry import engine_for
from qiskit_qlsp.engines.simulation import simulate
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    LinearODE,
    Neumann,
    Periodic,
    QuadraticODE,
    Robin,
    TimeStepper,
    burgers_problem,
    heat_problem,
)
from qiskit_qlsp.solving import stepping as evolve_steps

DAMPED = np.array([[-1.0, 0.5, 0], [-0.5, -1, 0.3], [0, 0.2, -2]])


def stepped(linear, u, *, dt, steps, theta=1.0, forcing=lambda t: 0.0):
    """The θ scheme by dense solves; ``linear`` is a matrix or a function of t."""
    at = linear if callable(linear) else lambda t: linear
    for t in dt * np.arange(steps):
        rhs = u + (1 - theta) * dt * (at(t) @ u + forcing(t)) + theta * dt * forcing(t + dt)
        u = np.linalg.solve(np.eye(len(u)) - theta * dt * at(t + dt), rhs)
    return u


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("all_at_once", [False, True])
@pytest.mark.parametrize(("scheme", "theta"), [("implicit-euler", 1), ("crank-nicolson", 0.5)])
def test_a_forced_system_meets_tol(scheme, theta, all_at_once):
    def forcing(t):
        return np.array([np.cos(t), 0, 1])

    ode = LinearODE(DAMPED, [1, -1, 0.5], forcing=forcing)
    result = evolve(TimeStepper(ode, dt=0.3, steps=4, scheme=scheme), 1e-3, all_at_once=all_at_once)
    wanted = stepped(DAMPED, ode.initial, dt=0.3, steps=4, theta=theta, forcing=forcing)
    assert 0 < error(result.u, wanted) <= result.error_bound <= 1e-3
    assert result.solver_error == pytest.approx(error(result.u, wanted))
    assert result.meets_tol
    assert result.history.shape == (5, 3)
    assert len(result.success_probabilities) == (1 if all_at_once else 4)
    assert ("at every step" in result.summary()) != all_at_once


@pytest.mark.parametrize(
    "options",
    [
        {"method": "qsvt", "encoding": "sparse"},
        {"method": "kernel_reflection"},
        {"backend": "emulator"},
        {"backend": AerSimulator(method="matrix_product_state")},
    ],
    ids=["sparse", "kernel-reflection", "emulator", "own-simulator"],
)
def test_options_reach_the_solver(options):
    result = evolve(TimeStepper(LinearODE(DAMPED, [1, 2, 3]), dt=0.2, steps=3), 1e-2, **options)
    assert error(result.u, stepped(DAMPED, np.array([1, 2, 3]), dt=0.2, steps=3)) <= 1e-2
    assert result.solver.method == options.get("method", result.solver.method)
    assert result.backend.startswith("emulator") == (options.get("backend") == "emulator")
    assert ("matrix_product" in result.backend) == isinstance(options.get("backend"), AerSimulator)


def test_a_complex_matrix_that_changes_with_time():
    def linear(t):
        return np.array([[-0.2, 1j * (1 + t)], [1j * (1 + t), 0]])

    stepper = TimeStepper(LinearODE(linear, [1, 0]), dt=0.25, steps=3, scheme="implicit-euler")
    result = evolve(stepper, 1e-4)
    assert error(result.u, stepped(linear, np.array([1, 0]), dt=0.25, steps=3)) <= 1e-4
    assert "linear map" not in result.backend


@pytest.mark.parametrize("all_at_once", [False, True])
def test_tol_holds_when_u_decays_faster_than_its_errors(all_at_once):
    linear, start = np.array([[-2.1, 2], [2, -2.1]]), np.array([1.0, -1.0])
    stepper = TimeStepper(LinearODE(linear, start), dt=1, steps=6)
    result = evolve(stepper, 1e-2, all_at_once=all_at_once)
    assert result.passes > 1
    assert error(result.u, stepped(linear, start, dt=1, steps=6)) <= result.error_bound <= 1e-2


def test_decay_past_double_precision_warns():
    ode = LinearODE([[-2.1, 2], [2, -2.1]], [1, -1])
    with pytest.warns(QLSPWarning, match="may not hold at the last step"):
        result = evolve(TimeStepper(ode, dt=1, steps=40), 1e-3)
    assert not result.meets_tol
    assert "may NOT hold" in result.summary()


def test_steps_share_one_encoding_and_one_simulation(monkeypatch):
    calls = []
    for name in ("make_solver", "run"):
        real = getattr(evolve_steps, name)
        monkeypatch.setattr(
            evolve_steps, name, lambda *a, _f=real, _n=name, **k: calls.append(_n) or _f(*a, **k)
        )
    result = evolve(TimeStepper(heat_problem(3), dt=1, steps=100))
    assert calls == ["make_solver", "run"]
    assert "reuse that linear map" in result.backend
    assert result.total_queries == 100 * result.solver.queries
    assert result.explicit_limit == pytest.approx(1 / 8**2 / (2 * 0.01))


@pytest.mark.parametrize("method", ["definite", "qsvt"])
def test_the_shared_map_is_what_each_circuit_does(method):
    rhs = np.random.default_rng(1).normal(size=(8, 2)) @ [1, 1j]
    solver = build_solver(TimeStepper(heat_problem(3), dt=1, steps=1).matrix(), rhs, 0.1, method)
    loaded = solver.program.inverse.layout.place(rhs) / solver.program.loader.scale
    mapped = engine_for().response(solver.program, 100)[:, : len(loaded)] @ loaded
    np.testing.assert_allclose(mapped, simulate(solver.circuit, solver.indices), atol=1e-12)


@pytest.mark.parametrize("shape", [(5,), (3, 4), (2, 3, 2)], ids=str)
@pytest.mark.parametrize(
    "boundary", [Dirichlet(1), Neumann(0.3), Robin(2, 1, 0.5), Periodic()], ids=repr
)
def test_the_definite_method_takes_every_boundary(shape, boundary):
    pde = ConvectionDiffusion(
        [(0, 1)] * len(shape), diffusion=0.02, boundary=boundary, initial=lambda x: np.cos(3 * x)
    )
    ode = pde.discretize(unknowns=shape)
    result = evolve(TimeStepper(ode, dt=0.5, steps=2), 1e-2, method="definite")
    linear = ode.stored_linear().toarray()
    wanted = stepped(linear, ode.initial, dt=0.5, steps=2, forcing=ode.forcing)
    assert error(result.u, wanted) <= 1e-2


def test_a_quadratic_equation_reports_its_errors_apart():
    logistic = QuadraticODE([[1.0]], [[-1.0]], [0.5])
    stepper = TimeStepper(logistic, dt=0.05, steps=10, scheme="crank-nicolson", order=3)
    result = evolve(stepper, 1e-5)
    lifted = np.array([[-1.0, 1, 0], [0, -2, 2], [0, 0, -3]])
    wanted = stepped(lifted, 0.5 ** np.arange(1, 4), dt=0.05, steps=10, theta=0.5)[:1]
    assert error(result.u, wanted) <= 1e-5
    exact = np.array([1 / (1 + np.exp(0.5))])
    assert result.model_errors.truncation == pytest.approx(error(result.u, exact), rel=0.1)
    for row in ("solver error", "truncation error", "time error", "nonlinearity ratio"):
        assert row in result.summary()
        assert row in result._repr_html_()


@pytest.mark.parametrize(("points", "order"), [(6, 2), (4, 3)])
def test_the_structured_carleman_encoding_holds_the_step_matrix(points, order):
    with warnings.catch_warnings(action="ignore", category=QLSPWarning):
        stepper = TimeStepper(burgers_problem(points), dt=0.1, steps=3, order=order)
    matrix, places = stepper.register_matrix(), stepper.register_indices()
    assert check_encoding(block_encode(matrix), matrix) < 1e-12
    assert abs(matrix.to_sparse()[places][:, places] - stepper.matrix()).max() < 1e-12


@pytest.mark.parametrize("all_at_once", [False, True])
def test_zero_right_hand_sides(all_at_once):
    still = evolve(TimeStepper(LinearODE(DAMPED), dt=1, steps=4), all_at_once=all_at_once)
    assert not still.history.any()
    assert still.meets_tol
    assert still.total_queries == 0

    def pulse(t):
        return np.ones(3) * (t > 2.5)

    stepper = TimeStepper(LinearODE(DAMPED, forcing=pulse), dt=1, steps=4)
    wanted = stepped(DAMPED, np.zeros(3), dt=1, steps=4, forcing=pulse)
    assert error(evolve(stepper, all_at_once=all_at_once).u, wanted) <= 1e-3


def test_a_kappa_that_is_too_small_does_not_warn_at_every_step():
    stepper = TimeStepper(heat_problem(3), dt=1, steps=20)
    with pytest.warns(QLSPWarning) as caught:
        result = evolve(stepper, method="qsvt", kappa=1.5)
    assert [str(warning.message).split("=")[0] for warning in caught] == ["kappa", "tol"]
    assert not result.meets_tol


def test_shots_are_seeded_and_their_error_is_reported():
    stepper = TimeStepper(heat_problem(2), dt=2, steps=3)
    first, again, other = (evolve(stepper, shots=10**5, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.u, again.u)
    assert not np.array_equal(first.u, other.u)
    assert first.shot_error / 20 < first.solver_error < 3 * first.shot_error
    assert not first.meets_tol
    assert "shot error" in first.summary()


def test_limits_count_the_whole_run():
    def run(steps, **limits):
        stepper = TimeStepper(LinearODE(DAMPED, [1, 2, 3]), dt=1, steps=steps)
        return evolve(stepper, encoding="sparse", limits=Limits(**limits))

    run(1, seconds=1, qubits=7)
    with pytest.raises(QLSPError, match="would take"):
        run(500, seconds=1, qubits=7)
    with pytest.raises(QLSPError, match="1,000,000,000 steps"):
        run(10**9)
    with pytest.raises(QLSPError, match="condition number"):
        evolve(TimeStepper(heat_problem(50), dt=1, steps=100))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tol": 2}, "tol"),
        ({"method": "fast"}, "method"),
        ({"backend": "gpu"}, "backend"),
        ({"limits": 5}, "limits"),
        ({"exact": [1, 2]}, "exact"),
        ({"shots": 100, "seed": -1}, "seed"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(QLSPError, match=cause):
        evolve(TimeStepper(LinearODE(DAMPED, 1.0), dt=1, steps=3), **options)


def test_the_wrong_object_is_told_the_way_out():
    with pytest.raises(QLSPError, match=r"TimeStepper\(ode"):
        evolve(heat_problem(3))
    with pytest.raises(QLSPError, match="discretize"):
        solve_steady(ConvectionDiffusion((0, 1), boundary=Dirichlet(0)))


@pytest.mark.parametrize("is_wanted", [True, False])
def test_progress_goes_to_standard_error_on_long_runs(is_wanted, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_A_BAR", 0)
    evolve(TimeStepper(LinearODE(DAMPED, 1.0), dt=1, steps=3), progress=is_wanted)
    printed = capsys.readouterr()
    assert not printed.out
    assert ("time steps" in printed.err) == ("simulating on Aer" in printed.err) == is_wanted


def test_a_resonant_problem_is_compared_with_least_squares():
    resonant = -256 * np.sin(np.pi / 16) ** 2
    string = ConvectionDiffusion((0, 1), reaction=resonant, source=1, boundary=Dirichlet(0))
    with pytest.warns(QLSPWarning, match="rank 6 of 7"):
        assert solve_steady(string.discretize(8)).solver_error <= 1e-3


def test_a_steady_solution_beside_the_exact_one():
    def exact(x):
        return np.sin(np.pi * x)

    rod = ConvectionDiffusion((0, 1), source=lambda x: np.pi**2 * exact(x), boundary=Dirichlet(0))
    result = solve_steady(rod.discretize(8), 1e-5, exact=exact)
    distance = error(result.u, exact(np.arange(1, 8) / 8))
    assert distance == pytest.approx((np.pi / 8) ** 2 / 12, rel=0.02)
    assert result.model_errors.space == pytest.approx(distance, rel=0.01)
    assert result.solver_error <= 1e-5


def test_a_wide_simulation_is_cut_into_jobs_between_which_it_can_be_interrupted(monkeypatch):
    solver = build_solver(DAMPED, [1, 2, 3], 0.1, encoding="sparse")
    jobs, apply = [], AerState.apply
    monkeypatch.setattr(AerState, "apply", lambda *a: jobs.append(1) or apply(*a))
    whole = engine_for().response(solver.program, 100)
    assert len(jobs) == 1
    monkeypatch.setattr("qiskit_qlsp.engines.simulation._JOB_UPDATES", 2**12)
    monkeypatch.setattr("qiskit_qlsp.engines.simulation._LEAST_JOB_SIZE", 100)
    np.testing.assert_allclose(engine_for().response(solver.program, 100), whole, atol=1e-12)
    assert len(jobs) > 2
