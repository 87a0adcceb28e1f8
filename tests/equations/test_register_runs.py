"""Several steps of Burgers' equation on registers, against the stored matrices."""

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, amplify, block_encode, build_solver, run_solver
from qiskit_qlsp.equations import (
    Burgers,
    Dirichlet,
    Periodic,
    TimeStepper,
    burgers_problem,
    register_runs,
)
from qiskit_qlsp.equations.register_runs import RegisterRun
from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.tensors.arrays import Offset
from tests.helpers import assert_encodes, relative_error

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_qlsp.QLSPWarning")


def ring(unknowns):
    pde = Burgers(
        (0, 1), viscosity=0.05, boundary=Periodic(), initial=lambda x: 1 + np.cos(2 * np.pi * x)
    )
    return pde.discretize(unknowns=unknowns, flux="upwind")


def on_registers(stepper):
    return RegisterRun(stepper, Offset(stepper.ode.space))


@pytest.mark.parametrize(
    ("make", "order", "steps"),
    [
        (lambda: burgers_problem(6), 2, 4),
        (lambda: burgers_problem(7, 0.1), 2, 3),
        (lambda: burgers_problem(4), 3, 5),
        (lambda: burgers_problem(4, 0.001), 2, 20),
        (lambda: ring(3), 2, 2),
    ],
)
def test_the_registers_hold_the_history(make, order, steps):
    stepper = TimeStepper(make(), dt=0.1, steps=steps, order=order)
    history, stored = on_registers(stepper).history, stepper.all_steps()
    dense, one = history.matrix.to_sparse().toarray(), stepper.register_matrix().shape[0]
    places = (one * np.arange(steps)[:, None] + stepper.register_indices()).ravel()
    wanted = np.zeros((len(dense), len(places)))
    wanted[places] = stored.matrix.toarray()
    np.testing.assert_allclose(dense[:, places], wanted, atol=1e-13)
    np.testing.assert_allclose(history.rhs.entries[places], stored.rhs, atol=1e-12)
    assert history.rhs.norm == pytest.approx(np.linalg.norm(stored.rhs))
    smallest = np.linalg.svd(dense, compute_uv=False)[-1]
    assert smallest / 10 < history.matrix.known_bound.value <= smallest
    if len(dense) <= 128:
        assert_encodes(block_encode(history.matrix, "sparse"), dense)


@pytest.mark.parametrize(("points", "order"), [(7, 2), (5, 3)])
def test_the_last_step_is_read_from_the_registers(points, order, monkeypatch):
    monkeypatch.setattr(register_runs, "_LEAST_SIZE", 0)
    stepper = TimeStepper(burgers_problem(points), dt=0.1, steps=3, order=order)
    stored = stepper.all_steps()
    wanted = np.linalg.solve(stored.matrix.toarray(), stored.rhs)[-stepper.size :][: points - 2]
    solver = build_solver(stepper, tol=1e-3, method="qsvt")
    assert isinstance(solver.program.system, RegisterRun)
    assert relative_error(run_solver(solver, backend="emulator").x, wanted) <= 1e-3
    ((mask, pattern),) = solver.program.success_states
    marked = np.flatnonzero(np.arange(2**solver.program.flags.start) & mask == pattern)
    np.testing.assert_array_equal(marked[: points - 2], solver.indices)


def test_a_coarse_grid_gives_the_norms(monkeypatch):
    monkeypatch.setattr(register_runs, "_MOST_LISTED_SIZE", 0)
    stepper = TimeStepper(burgers_problem(130), dt=0.05, steps=4, order=2)
    found, wanted = on_registers(stepper).decay, Run(stepper, Offset(stepper.ode.space)).decay
    assert found.last == pytest.approx(wanted.last, rel=0.05)
    assert wanted.history < found.history < 2 * wanted.history


def test_a_run_too_large_to_list_is_built_and_amplified():
    small, large = (
        build_solver(TimeStepper(burgers_problem(points), dt=0.1, steps=3, order=2), tol=1e-2)
        for points in (10**4, 10**6)
    )
    # The condition number of diffusion grows as the square of the points.
    assert 1e4 < large.queries / small.queries < 2e4
    assert large.locate(999_997)[0] == (2 << 41) + (999_997 << 20)
    assert amplify(large, rounds=3).queries == 7 * large.queries
    with pytest.raises(QLSPError):
        run_solver(large)


def test_data_that_the_coarse_grid_misses_is_refused():
    pde = Burgers(
        (0, 1), viscosity=0.01, boundary=Dirichlet(0), initial=lambda x: np.sin(128 * np.pi * x)
    )
    stepper = TimeStepper(pde.discretize(2**16), dt=0.1, steps=3, order=2)
    with pytest.raises(QLSPError, match="does not resolve"):
        build_solver(stepper)
