"""What every engine in the registry must do, and the options that every function shares."""

import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator, StatevectorSampler

import qiskit_qlsp as qlsp
from qiskit_qlsp.engines.registry import ENGINES, engine_for
from qiskit_qlsp.equations import LinearODE, TimeStepper
from qiskit_qlsp.exceptions import LimitError
from tests.helpers import exact_solution, relative_error

A, B = np.array([[2.0, -0.5], [-0.5, 1.5]]), np.array([1.0, -0.4])
X = exact_solution(A, B)
SELECTING = {
    "Aer": {"backend": "aer"},
    "Emulator": {"backend": "emulator"},
    "MPS": {"backend": "mps"},
    "Sampler": {"backend": StatevectorSampler(), "shots": 20_000, "seed": 1},
    "Estimator": {"backend": StatevectorEstimator(), "shots": 20_000, "seed": 1},
}


@pytest.fixture(params=ENGINES)
def options(request):
    options = SELECTING[request.param.__name__]
    assert type(engine_for(**options)) is request.param
    return options


def test_it_gives_x_and_says_what_ran(options):
    solver, engine = qlsp.build_solver(A, B, 0.01), engine_for(**options)
    if engine.measures_observables:
        with pytest.raises(qlsp.QLSPError, match="gives no counts"):
            qlsp.run_solver(solver, **options)
        found = qlsp.overlap(solver, [1, 0], **options)
        assert found.value == pytest.approx(X[0], rel=0.05)
    else:
        found = qlsp.run_solver(solver, **options)
        assert relative_error(found.x, X) <= (0.05 if "shots" in options else 0.01)
    assert found.backend.startswith(engine.name)


def test_it_refuses_a_job_past_its_limits(options):
    engine = engine_for(**options, limits=qlsp.Limits(seconds=1e-9))
    with pytest.raises(LimitError, match="limit is"):
        engine.check(qlsp.build_solver(A, B).program)


SOLVES = {
    "solve": lambda **options: qlsp.solve(A, B, **options),
    "solve_steady": lambda **options: qlsp.solve_steady(LinearODE(-A, forcing=B), **options),
    "evolve": lambda **options: qlsp.evolve(
        TimeStepper(LinearODE(-A, B), dt=1, steps=1), **options
    ),
}
RUNS = SOLVES | {
    "run_solver": lambda **options: qlsp.run_solver(qlsp.build_solver(A, B), **options),
    "sample": lambda **options: qlsp.sample(qlsp.build_solver(A, B), **options),
    "norm": lambda **options: qlsp.solution_norm(qlsp.build_solver(A, B), **options),
    "overlap": lambda **options: qlsp.overlap(qlsp.build_solver(A, B), B, **options),
    "expectation": lambda **options: qlsp.expectation(qlsp.build_solver(A, B), A, **options),
}


@pytest.mark.parametrize("name", RUNS)
def test_every_function_takes_the_same_run_options(name):
    options = {"shots": 10**6, "seed": 1, "limits": None, "progress": False}
    assert "Aer" in RUNS[name](backend="aer", runtime_options=None, **options).backend
    with pytest.raises(qlsp.QLSPError, match="Did you mean 'backend'"):
        RUNS[name](bakend="aer", **options)
    with pytest.raises(qlsp.QLSPError, match="Did you mean 'heron'"):
        RUNS[name](backend="herron", **options)


@pytest.mark.parametrize("name", SOLVES)
def test_every_solve_takes_the_same_solver_options(name):
    solver = SOLVES[name](method="qsvt", cutoff=1e-3, phase_solver="pyqsp").solver
    assert (solver.method, solver.program.inverse.core.phase_solver) == ("qsvt", "pyqsp")
