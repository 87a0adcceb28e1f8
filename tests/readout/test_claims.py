"""Draws systems, methods and ways to run them, and compares every claim with NumPy.

QLSP_CLAIMS sets the number of draws.
"""

import os
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qiskit_qlsp as qlsp
from qiskit_qlsp.engines import aer
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, LinearODE, TimeStepper
from qiskit_qlsp.exceptions import LimitError, NotApplicableError
from qiskit_qlsp.methods.registry import METHODS
from qiskit_qlsp.readout.statistics import weighted_intervals
from tests.helpers import banded, relative_error

DRAWS = int(os.environ.get("QLSP_CLAIMS", "6"))
REPEATS = 40
# A true 95% interval misses this often in 40 with a chance of 2e-5.
MOST_MISSES = 9
QUICK = qlsp.Limits(seconds=0.6)

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_qlsp.QLSPWarning")


@pytest.fixture(autouse=True)
def simulate_each_circuit_once(monkeypatch):
    states, simulate, check = {}, aer.simulate, aer.Aer.check

    def checked_once(*arguments, **options):
        if remembered.subject is None or remembered.subject not in states:
            check(*arguments, **options)

    def remembered(circuit, indices, *more):
        if remembered.subject is None or remembered.subject not in states:
            states[remembered.subject] = simulate(circuit, indices, *more)
        return states[remembered.subject]

    remembered.subject = None
    monkeypatch.setattr(aer, "simulate", remembered)
    monkeypatch.setattr(aer.Aer, "check", checked_once)
    return remembered


def draw_system(rng):
    size, options = int(rng.choice([2, 3, 4, 5])), {"tol": float(rng.choice([0.2, 0.05, 1e-2]))}
    kind = rng.choice(["stencil", "drift", "ring", "complex", "columns", "tall", "cutoff"])
    A = banded(size, {-1: -1.0, 0: rng.uniform(3, 5), 1: -0.2 if kind == "drift" else -1.0})
    if kind == "ring":
        size, A = 4, 4 * np.eye(4) - np.roll(np.eye(4), 1, 0) - np.roll(np.eye(4), -1, 0)
    elif kind == "complex":
        A = A + 0.5j * rng.normal(size=A.shape)
    elif kind == "columns":
        A = A * rng.choice([1, 6], size)
    elif kind == "tall":
        A = np.vstack([A, rng.normal(size=size)])
    elif kind == "cutoff":
        A, options["cutoff"] = np.diag([*rng.uniform(0.5, 1, size - 1), 0.02]), 0.1
    b = given = rng.normal(size=len(A)) * rng.choice([1, 0.02], len(A))
    if rng.random() < 0.3:  # This also puts amplitude on the padding.
        given = QuantumCircuit((len(A) - 1).bit_length())
        for qubit in given.qubits:
            given.ry(rng.uniform(0.3, 2.8), qubit)
        b = Statevector(given).data[: len(A)].real
    return A, given, np.linalg.pinv(A, options.get("cutoff", 1e-12)) @ b, options


def draw_solver(seed):
    """Return a solver of the seed's method, with numbers from its caller that may be wrong."""
    for_matrices = [
        name
        for name in METHODS
        if name not in ("multilevel", "polynomial", "preconditioned", "projection")
    ]
    rng, method = np.random.default_rng(seed), for_matrices[seed % len(for_matrices)]
    for _ in range(200):
        A, b, x, options = draw_system(rng)
        options["solution_norm"] = np.linalg.norm(x) * rng.choice([1, 0.4, 1.15])
        try:
            solver = qlsp.build_solver(A, b, method=method, **options)
            if rng.random() < 0.25 and "cutoff" not in options:
                kappa = max(solver.kappa * rng.choice([0.6, 1.2]), 1.5)
                solver = qlsp.build_solver(A, b, method=method, kappa=kappa, **options)
            if solver.queries > (60 if method != "reference" else 150):
                continue
            success = qlsp.run_solver(solver, limits=QUICK).success_probability
            way = rng.integers(6)
            if way == 0:
                solver = qlsp.amplify(solver, min(success * rng.choice([1, 0.7, 1.4]), 0.99))
            elif way == 1:
                solver = qlsp.amplify(solver, min(success * 1.2, 0.99), lower_bound=success / 2)
            elif way == 2:
                solver = qlsp.amplify(solver, rounds=1)
            return solver, qlsp.run_solver(solver, limits=QUICK), x, rng
        except (NotApplicableError, LimitError):
            continue
    raise AssertionError(f"{method} applies to none of the systems that are drawn")


def covers(interval, truth):
    low, high = interval
    return all(part(low) <= part(truth) <= part(high) for part in (np.real, np.imag))


@pytest.mark.parametrize("seed", range(DRAWS))
def test_every_claim_of_a_drawn_solver(seed, simulate_each_circuit_once):
    solver, exact, x, rng = draw_solver(seed)
    if solver.program.error_bound(solver.tol, exact.success_probability**0.5) < solver.tol:
        assert exact.meets_tol
    shots = int(rng.choice([300, 10**4, 10**9]))
    for result in (exact, qlsp.run_solver(solver, shots=max(shots, 10**4), seed=seed)):
        assert relative_error(result.x, x) <= solver.tol or not result.meets_tol
    c, M = rng.normal(size=len(x)), rng.normal(size=(len(x), len(x)))
    M = M + M.T if seed % 3 else np.diag(c)
    claims = {
        "norm": (qlsp.solution_norm, [], np.linalg.norm(x)),
        "overlap": (qlsp.overlap, [c], c @ x),
        "expectation": (qlsp.expectation, [M], np.vdot(x, M @ x).real),
    }
    for name, (measure, more, truth) in claims.items():
        simulate_each_circuit_once.subject = (
            name if exact.solver.program is solver.program else None
        )
        assert covers(measure(solver, *more, 10**6, seed=seed).interval(1 - 1e-5), truth), name
        simulate_each_circuit_once.subject = name
        found = repeated(measure, exact.solver, *more, shots)
        assert sum(not covers(one.interval(), truth) for one in found) <= MOST_MISSES, name
    simulate_each_circuit_once.subject = "sample"
    shares = np.abs(x) ** 2 / np.vdot(x, x).real
    bounds = np.array([one.intervals() for one in repeated(qlsp.sample, solver, shots)], ndmin=3)
    bounds = bounds.reshape(-1, len(x), 2)
    misses = (shares < bounds[..., 0]) | (shares > bounds[..., 1])
    assert misses.sum(axis=0).max() <= MOST_MISSES


def repeated(measure, *arguments):
    found = []
    for seed in range(REPEATS):
        try:
            found.append(measure(*arguments, seed=seed))
        except qlsp.QLSPError:  # No shot survived, and so nothing is claimed.
            continue
    return found


@pytest.mark.parametrize("seed", range(DRAWS // 3))
def test_the_errors_of_time_steps(seed):
    rng = np.random.default_rng(seed)
    A, start = banded(3, {-1: 1, 0: -2, 1: rng.uniform(0.2, 1)}), rng.normal(size=3)
    options = {"shots": [10**4, None, 10**9][seed % 3], "all_at_once": bool(rng.integers(2))}
    stepper = TimeStepper(LinearODE(A, start), dt=0.2, steps=2)
    found = qlsp.evolve(stepper, 0.1, seed=seed, kappa=rng.choice([None, 1.1]), **options)
    error = relative_error(
        found.u, np.linalg.matrix_power(np.linalg.inv(np.eye(3) - 0.2 * A), 2) @ start
    )
    assert error <= found.error_bound + 3 * (found.shot_error or 0)
    assert error <= 0.1 or not found.meets_tol


@pytest.mark.parametrize("means", [[0.17, 500, 500], [2, 0.5, 0.5, 900], [1.5, 30, 1000]])
def test_intervals_cover_rare_outcomes_of_any_weight(means):
    rng, weights = np.random.default_rng(1), np.geomspace(1000, 1, len(means))
    shares = weights * means / (weights @ means)
    bounds = np.array([weighted_intervals(rng.poisson(means), weights, 0.95) for _ in range(400)])
    assert ((bounds[..., 0] <= shares) & (shares <= bounds[..., 1])).mean(axis=0).min() >= 0.94


def test_observables_and_samples_include_an_offset():
    ode = ConvectionDiffusion((0, 1), source=32, boundary=Dirichlet(300)).discretize(4)
    solver, x = qlsp.build_solver(ode, tol=1e-2), np.array([303, 304, 303])
    for found, truth in [
        (qlsp.solution_norm(solver, 10**6, seed=1), np.linalg.norm(x)),
        (qlsp.overlap(solver, [1, 2, 0], 10**6, seed=1), x @ [1, 2, 0]),
        (qlsp.expectation(solver, np.diag([1, 0, 2]), 10**6, seed=1), x**2 @ [1, 0, 2]),
    ]:
        assert covers(interval := found.interval(0.999), truth)
        assert np.ptp(interval) < 5e-3 * truth
    samples = qlsp.sample(solver, 10**6, seed=1)
    low, high = samples.intervals(0.999).T
    assert np.all((low < x**2 / (x @ x)) & (x**2 / (x @ x) < high) & (high - low < 2e-3))
    assert samples.distances["measured"] < samples.distances["uniform"] / 10


def test_a_small_residual_does_not_hide_a_kappa_that_is_too_small():
    result = qlsp.solve(np.diag([1, 0.01]), [1, 1e-3], 1e-2, kappa=5)
    assert result.residual < 1e-2 < relative_error(result.x, np.array([1, 0.1]))
    assert not result.meets_tol


def test_amplification_does_not_hide_what_leaks_through_a_cutoff():
    plain = qlsp.build_solver(np.diag([1, 0.5, 0.05]), [1, 1, 1], tol=0.1, cutoff=0.1)
    plain = plain.with_rhs([1e-3, 1e-3, 1])
    assert not qlsp.run_solver(qlsp.amplify(plain, rounds=200), backend="emulator").meets_tol


@pytest.mark.parametrize(("size", "dtype"), [(4, np.float32), (300, np.float32), (5, np.complex64)])
def test_a_matrix_that_is_singular_to_single_precision(size, dtype):
    gradient, b = np.diff(np.eye(size), axis=0), np.cos(np.pi * (np.arange(size) + 0.5) / size)
    A = gradient.T @ np.diag(np.random.default_rng(1).uniform(1, 2, size - 1)) @ gradient
    with pytest.raises(qlsp.QLSPError, match="cutoff=1e-05"):
        qlsp.solve(A.astype(dtype), b)
    if size < 10:
        found = qlsp.solve(A.astype(dtype), b, cutoff=1e-5, backend="emulator")
        assert relative_error(found.x, np.linalg.pinv(A) @ b) < 1e-3


def test_small_rows_in_single_precision_are_not_singular():
    A = np.array([[2.1, 0.3], [0.4e-8, 1.7e-8]], dtype=np.float32)
    with warnings.catch_warnings(action="error"):
        assert relative_error(qlsp.solve(A, A @ [1, 2]).x, np.array([1, 2])) < 1e-3
