"""Integrals against classical solves, and their circuits against the law that stands for them."""

import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2

from qiskit_qlsp import Limits, QLSPError, QLSPWarning, integral
from qiskit_qlsp.engines.simulation import simulate
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    LinearODE,
    Neumann,
    Periodic,
    QuadraticODE,
    TimeStepper,
    Wave,
    burgers_problem,
    classical_scheme,
    classical_steady,
)
from qiskit_qlsp.equations.functionals import Weighted
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.methods import emulation
from qiskit_qlsp.readout.amplitude_estimation import Stage, drawn_at
from qiskit_qlsp.readout.estimation_circuits import estimation_circuit
from qiskit_qlsp.solving.integral_plan import Request, plan_integral

PAIR = LinearODE([[-2, -1], [-1, -2]], forcing=[4, -1])  # u = (3, -2)


def line(cells, boundary=None, method="fd", **data):
    pde = ConvectionDiffusion((0, 1), boundary=boundary or Dirichlet(0), **data)
    return pde.discretize(cells, method=method)


def of_the_interpolant(problem, weight):
    is_run = isinstance(problem, TimeStepper)
    grid = (problem.ode if is_run else problem).grid
    u = classical_scheme(problem)[-1] if is_run else classical_steady(problem)
    (x,), values = grid.with_boundary(u, problem.end_time if is_run else 0)
    fine = np.linspace(0, 1, 10**4)
    return np.trapezoid(weight(fine) * np.interp(fine, x, values), fine)


def bump(x):
    return np.sin(np.pi * x)


CASES = {
    "offset": lambda: line(8, {"left": Dirichlet(300), "right": Dirichlet(310)}, source=9),
    "open end": lambda: line(8, {"left": Dirichlet(1), "right": Neumann(1)}, source=-3),
    "varying": lambda: line(5, diffusion=lambda x: 1 + x, source=5),
    "complex": lambda: line(4, reaction=9j, source=5),
    "steps": lambda: TimeStepper(line(8, initial=bump), dt=0.01, steps=5),
    "burgers": lambda: TimeStepper(burgers_problem(4, 0.2), dt=0.1, steps=2),
    "wave": lambda: TimeStepper(
        Wave((0, 1), speed=1, boundary=Dirichlet(0), initial=bump).discretize(3), dt=0.1, steps=1
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_value_is_the_grids_integral(name):
    problem = CASES[name]()
    backend, method = ("emulator", "qsvt") if name in ("burgers", "wave") else (None, "auto")
    found = integral(
        problem, lambda x: 1 - 3 * x, 1e-3, confidence=0.999, seed=1, backend=backend, method=method
    )
    assert (
        abs(found.value - of_the_interpolant(problem, lambda x: 1 - 3 * x)) <= found.error <= 1e-3
    )
    assert isinstance(found.value, complex) == (name == "complex")
    assert found.is_drawn
    assert ("emulator" if backend else "Aer") in found.source


@pytest.mark.parametrize("method", ["qsvt", "definite", "kernel_reflection"])
def test_any_method_serves(method):
    found = integral(PAIR, [1j, 2], 0.05, confidence=0.999, method=method, seed=1)
    assert abs(found.value - (3j - 4)) <= found.error
    assert found.solver.method == method


def test_the_rod_is_covered_and_beats_sampling():
    plan = plan_integral(
        line(64, source=1), Weighted(1), Request(1e-4, 0.95, None), {}, lambda s: s
    )
    hits_of = drawn_at(simulate(plan.program.circuit, [0])[0], np.random.default_rng(1))
    found = [plan.estimate(hits_of) for _ in range(100)]
    values = plan.known + plan.length * np.array([one.value for one in found])
    assert (abs(values - (1 - 64**-2) / 12) <= 1e-4).sum() >= 95
    assert max(sum(stage.uses for stage in one.stages) for one in found) <= 30_000


def test_a_large_grid_is_emulated():
    sides = {"left": Dirichlet(0), "right": Dirichlet(0), "default": Periodic()}
    strip = ConvectionDiffusion([(0, 1)] * 2, source=1, boundary=sides).discretize(2**13)
    found = integral(strip, lambda x: -x, 2e-3, method="direct", seed=1)
    assert abs(found.value + 1 / 24) <= found.error
    assert "emulator" in found.source


@pytest.mark.parametrize("test", ["real", "imaginary", "magnitude"])
def test_the_circuits_follow_the_law(test):
    projection = integral(CASES["complex"](), lambda x: x, 1e-2, seed=1)._projection
    (amplitude,) = emulation.amplitudes(projection)
    assert min(abs(amplitude.real), abs(amplitude.imag)) > 0.1
    for rounds in (0, 1, 4):
        circuit = estimation_circuit(projection, test, rounds)
        states = np.arange(0, 2 ** (projection.flags.stop + 1), 2)[
            : 1 if test == "magnitude" else None
        ]
        chance = np.linalg.norm(simulate(circuit, states)) ** 2
        assert chance == pytest.approx(Stage(test, rounds, 1).probability(amplitude), abs=1e-6)


@pytest.mark.parametrize("where", [{"gate_by_gate": True}, {"backend": StatevectorSampler(seed=1)}])
def test_every_circuit_can_run(where):
    found = integral(line(4, source=-12), error=0.02, confidence=0.99, seed=1, **where)
    assert abs(found.value + 15 / 16) <= found.error
    assert not found.is_drawn
    assert len(found.circuits) == len(found.stages)
    assert max(stage.rounds for stage in found.stages) > 0


def test_slight_noise_fits_within_the_error():
    ode, device = LinearODE(-np.eye(2), forcing=[1, 0]), GenericBackendV2(5, seed=1)
    found = integral(ode, [1, 1], 0.4, max_rounds=0, backend=device, seed=1)
    assert found.uses == found.shots
    assert all(stage.fault for stage in found.stages)
    assert abs(found.value - 1) <= found.error <= 0.4


def test_data_alone_needs_no_circuit():
    found = integral(line(2**40, source=1), 0)
    assert (found.value, found.error, found.uses, found.circuits) == (0, 0, 0, [])
    assert integral(line(2**17, Dirichlet(7)), method="direct").value == pytest.approx(7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"error": 0}, "error must be above zero"),
        ({"error": 1e-15}, "cannot be reached"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"max_rounds": -1}, "max_rounds"),
        ({"weight": [1, 2]}, "weight has 2 values"),
        ({"weight": np.nan}, "weight"),
        ({"tol": 1e-3}, "follows from error"),
        ({"problem": np.eye(2)}, "LinearODE or a TimeStepper"),
        ({"problem": PAIR, "weight": np.sin}, "only on a grid"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(QLSPError, match=message):
        integral(**{"problem": line(4, source=1)} | arguments)


def test_a_long_run_is_refused_before_it_starts():
    with pytest.raises(LimitError, match="max_rounds"):
        integral(line(4, source=1), error=1e-7, gate_by_gate=True, limits=Limits(seconds=5))


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
@pytest.mark.parametrize("window", [(0.27, 0.27001), (0.2, 0.4), (0, 0.5)])
def test_a_mean_over_any_window_keeps_its_digits_in_kelvin(window, method):
    def weight(x):
        return 1 / (window[1] - window[0]) if window[0] < x < window[1] else 0

    found = integral(
        line(256, Dirichlet(300), method, source=1), weight, seed=1, backend="emulator"
    )
    x = np.linspace(*window, 1000)
    assert found.value == pytest.approx(300 + np.mean(x * (1 - x) / 2), abs=1.5e-3)


def test_an_error_that_the_weight_cannot_meet_is_refused():
    plate = ConvectionDiffusion([(0, 1)] * 2, source=1, boundary=Dirichlet(1e9)).discretize(4)
    with pytest.raises(LimitError, match="weight's integral is known only"):
        integral(plate, lambda x, y: np.hypot(x - 0.5, y - 0.5) < 0.3)


@pytest.mark.parametrize("order", [None, 1])
def test_the_error_bar_covers_carleman_truncation(order):
    stepper = TimeStepper(
        QuadraticODE([[1]], [[-1]], [0.3]), dt=0.05, steps=10, order=order, scheme="crank-nicolson"
    )
    found = integral(stepper, error=1e-3, confidence=0.999, seed=1, backend="emulator")
    assert abs(found.value - 1 / (1 + 7 / 3 * np.exp(0.5))) <= found.error + 2e-5
    assert (found.error <= 1e-3) == (order is None)


def test_a_zero_that_says_nothing_warns():
    rod = ConvectionDiffusion((0, 1e-3), source=1, boundary=Dirichlet(0)).discretize(8, method="fv")
    with pytest.warns(QLSPWarning, match="absolute"):
        assert integral(rod).value == 0
    with pytest.raises(QLSPError, match="no volume"):
        integral(rod, weight=lambda x: x == 1e-3)


def test_the_result_shows_what_a_grid_loses_of_a_patch():
    # The nodes see a patch that is half a cell short. For a width a, ∫ u = a²(3 − 2a)/12.
    found = integral(line(16, source=lambda x: x < 0.5), error=1e-4, backend="emulator", seed=1)
    missing = 1 / 24 - found.value
    assert missing > 30 * found.error
    assert found.grid_change == pytest.approx(missing / 2, rel=0.05)
    assert f"moves the value by {found.grid_change:+.2g}" in str(found)


def test_the_finer_grid_of_a_run_halves_its_time_step():
    def exact(cells, steps):
        rate, mean = (2 * cells * np.sin(np.pi / 2 / cells)) ** 2, 1 / np.tan(np.pi / 2 / cells)
        return mean / cells / (1 + 0.1 / steps * rate) ** steps

    run = TimeStepper(line(8, initial=lambda x: np.sin(np.pi * x)), dt=0.025, steps=4)
    found = integral(run, error=1e-2, backend="emulator", seed=1)
    assert found.grid_change == pytest.approx(exact(16, 8) - exact(8, 4))


def test_a_change_that_was_not_measured_is_said_to_be_so():
    found = integral(line(8, source=1), np.ones(7), error=1e-2, backend="emulator", seed=1)
    assert found.grid_change is None
    assert "not measured" in str(found)
    assert "grid" not in str(integral(PAIR, error=0.1, backend="emulator", seed=1))


@pytest.mark.parametrize("error", [0.11, 0.1, 0.095])
def test_an_error_just_below_that_of_some_degree_is_reached(error):
    found = integral(PAIR, error=error, backend="emulator", seed=1)
    assert abs(found.value - 1) <= found.error <= error
