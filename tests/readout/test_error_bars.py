"""What a ± covers beside the shots, and which runs stand behind it."""

import re

import numpy as np
import pytest
from qiskit.circuit.library import RXGate
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error

import qiskit_qlsp as qlsp
from qiskit_qlsp.engines.aer import Aer
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, LinearODE, TimeStepper
from qiskit_qlsp.exceptions import held_warnings

A, B = np.array([[2.0, -1], [-1, 3]]), np.array([1.0, -3])
X, M, C = np.linalg.solve(A, B), np.array([[1.0, 2], [2, -1]]), np.array([1.0, 3])
ROD = ConvectionDiffusion((0, 1), source=12, boundary=Dirichlet(0)).discretize(4)


class Counting(StatevectorSampler):
    """Takes more shots than it is asked for, as twirling does, and counts them."""

    taken = 0

    def run(self, pubs, *, shots=None):
        self.taken += shots + 64
        return super().run(pubs, shots=shots + 64)


def printed(estimate):
    return float(re.search(r"± (\S+)", str(estimate))[1])


def numbers(solver, x, shots, **options):
    """Yield each kind of estimate with its true value."""
    options["seed"] = 1
    yield qlsp.solution_norm(solver, shots, **options), np.linalg.norm(x)
    yield qlsp.overlap(solver, C, shots, **options), C @ x
    yield qlsp.expectation(solver, np.diag(C), shots, **options), C @ x**2
    yield qlsp.expectation(solver, M, shots, **options), x @ M @ x


def test_the_printed_error_covers_a_loose_tolerance():
    for found, truth in numbers(qlsp.build_solver(A, B, tol=0.2, method="qsvt"), X, 10**12):
        assert 100 * found.standard_error < abs(found.value - truth) < printed(found)


def test_an_offset_does_not_hide_the_error_of_a_measured_scale():
    rod = ConvectionDiffusion((0, 1), source=32, boundary=Dirichlet(-4)).discretize(4)
    plain = qlsp.build_solver(rod, tol=1e-6, method="qsvt")  # x = (-1, 0, -1)
    scores = []
    for seed in range(8):
        rough = qlsp.sample(plain, 4000, seed=seed).success_probability
        found = qlsp.overlap(qlsp.amplify(plain, rough, rounds=1), [0, 1, 0], 10**12, seed=seed)
        scores.append(found.value / found.error)
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 2


def noisy(kind):
    model = NoiseModel(["cx", "rz", "sx", "x"])
    if kind == "random":
        model.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    elif kind == "coherent":
        model.add_all_qubit_quantum_error(coherent_unitary_error(Operator(RXGate(0.02)).data), "sx")
    else:
        model.add_all_qubit_readout_error(ReadoutError([[0.96, 0.04], [0.01, 0.99]]))
    return AerSimulator(noise_model=model)


@pytest.mark.parametrize("kind", ["random", "coherent", "readout"])
def test_error_bars_cover_noise(kind):
    solver, backend = qlsp.build_solver(A, [2, 1], tol=1e-6), noisy(kind)
    x = np.linalg.solve(A, [2, 1])
    found = list(numbers(solver, x, 10**5, backend=backend))
    assert max(abs(one.value - truth) / one.standard_error for one, truth in found) > 4
    for one, truth in found:
        assert abs(one.value - truth) < 1.05 * printed(one)
    low, high = qlsp.sample(solver, 10**5, backend=backend, seed=1).intervals().T
    assert np.all((low < x**2 / (x @ x)) & (x**2 / (x @ x) < high))
    assert kind != "readout" or np.all(high - low < 0.5)


@pytest.mark.parametrize(("tol", "kind", "shots"), [(0.2, None, 10**12), (1e-3, "readout", 10**5)])
def test_the_error_bars_of_x_cover_tol_and_noise(tol, kind, shots):
    with held_warnings():
        found = qlsp.solve(
            A, B, tol, method="qsvt", shots=shots, backend=kind and noisy(kind), seed=1
        )
    assert np.any(np.abs(found.x - X) > 4 * found.standard_error)
    assert np.all(np.abs(found.x - X) < found.error)


def test_the_error_rates_of_a_device_bound_its_noise():
    solver, device = qlsp.build_solver(A, [2, 1], tol=1e-3), GenericBackendV2(3, seed=1)
    found = qlsp.solution_norm(solver, 10**5, backend=device, seed=1)
    assert abs(found.value - np.hypot(1.4, 0.8)) < found.noise_error < 0.25 * found.value


def test_an_integral_states_the_error_that_noise_leaves():
    with pytest.warns(qlsp.QLSPWarning, match="leaves an error"):
        found = qlsp.integral(LinearODE(-A, forcing=B), C, 1e-3, backend=noisy("random"), seed=1)
    assert 1e-3 < abs(found.value - C @ X) < found.error


def test_an_integral_divides_by_the_shots_that_it_got():
    found = qlsp.integral(ROD, [1, 1, 1], 0.05, backend=(sampler := Counting()), seed=1)
    assert found.shots == sampler.taken
    assert abs(found.value - 0.9375) <= found.error <= 0.05


@pytest.fixture
def simulated_norm(monkeypatch):
    """A solver that is tuned on Aer, after which no exact amplitude may be read."""
    solver = qlsp.build_solver(A, B, tol=0.1, method="kernel_reflection")
    monkeypatch.delattr(Aer, "amplitudes")
    return solver


@pytest.mark.parametrize("call", [qlsp.sample, qlsp.solution_norm, qlsp.run_solver])
def test_a_sampler_finds_the_norm_itself_and_is_billed(simulated_norm, call):
    assert simulated_norm.search_queries
    found = call(simulated_norm, shots=2000, backend=(sampler := Counting()), seed=1)
    searched = sampler.taken - 2064
    billed = getattr(found, "solver", found).search_queries
    if call is qlsp.run_solver:  # Its one run may both find the norm and read x.
        assert found.solver.program.scale_error
    else:
        assert searched
    assert billed == searched * simulated_norm.queries


def test_the_searches_of_all_time_steps_are_billed():
    ode, options = LinearODE(-A, [1, -3]), {"method": "kernel_reflection", "backend": "emulator"}
    one, six = (qlsp.evolve(TimeStepper(ode, dt=0.1, steps=n), **options) for n in (1, 6))
    assert six.last_solve.solver.search_queries > 4 * one.last_solve.solver.search_queries > 0


def test_an_integral_searches_on_its_sampler(simulated_norm):
    ode, options = LinearODE(-A, forcing=B), {"method": "kernel_reflection", "max_rounds": 0}
    found = qlsp.integral(ode, C, 0.8, backend=(sampler := Counting()), seed=1, **options)
    assert 0 < found.search_shots < found.shots == sampler.taken
    assert abs(found.value - C @ X) <= found.error <= 0.8


def test_a_search_on_amplitudes_is_billed_for_the_shots_of_a_device():
    ode, options = LinearODE(-A, forcing=B), {"method": "kernel_reflection", "backend": "emulator"}
    loose, tight = (qlsp.integral(ode, C, error, seed=1, **options) for error in (1e-2, 1e-3))
    assert tight.search_shots / loose.search_shots == pytest.approx(100, rel=0.5)
    bill = qlsp.estimate_integral(
        ode, C, 1e-2, GenericBackendV2(9, seed=1), method=options["method"]
    )
    assert bill.shots == pytest.approx(loose.shots, rel=0.1)


@pytest.mark.parametrize("wrong", ["norm", "probability"])
def test_an_estimator_checks_what_the_caller_said(wrong):
    if wrong == "norm":
        solver = qlsp.build_solver(A, B, tol=1e-2, method="kernel_reflection", solution_norm=0.6)
    else:
        solver = qlsp.amplify(qlsp.build_solver(A, B, method="qsvt"), 0.02, rounds=1)
    with held_warnings():
        found = qlsp.overlap(solver, C, 10**8, backend=StatevectorEstimator(), seed=1)
    assert abs(found.value - C @ X) < 3 * found.error < 0.1 * abs(C @ X)
    assert found.search_queries
