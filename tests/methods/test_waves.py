"""Waves of constant speed on a box: all steps in one table, on u alone, at any size."""

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, build_solver, solve
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Periodic,
    Robin,
    TimeStepper,
    Wave,
    classical_scheme,
)
from qiskit_qlsp.equations.classical_cost import classical_cost
from qiskit_qlsp.equations.functionals import Weighted
from qiskit_qlsp.equations.integration import relative_error
from qiskit_qlsp.methods.emulation import expected_depth

LINE, HELD = (0, 1), Dirichlet(0)
DIRECT = {"method": "direct", "backend": "emulator"}


def bump(x):
    return np.exp(-200 * (x - 0.45) ** 2)


def shaken(signal):
    return Wave(LINE, boundary={"left": Dirichlet(signal), "right": HELD})


WAVES = {
    "struck": Wave(LINE, boundary=HELD, speed=1.7, initial=bump, initial_velocity=np.cos),
    "drifting": Wave(LINE, boundary=Neumann(0), initial=bump, initial_velocity=1, source=2),
    "complex source": Wave(LINE, boundary=Periodic(), source=lambda x, t: bump(x) * np.exp(5j * t)),
    "shaken": shaken(lambda t: 1 + np.sin(7 * t)),
    "level": Wave(LINE, boundary={"left": Dirichlet(301), "right": Dirichlet(300)}, initial=300),
    "growing": Wave(
        LINE, boundary={"left": Robin(2, 1, lambda t: t**2), "right": Robin(-2, 1)}, initial=bump
    ),
    "lid": Wave([LINE, (0, 2)], boundary={"top": Dirichlet(lambda t: t**2), "default": HELD}),
    "room": Wave(
        [LINE] * 3,
        boundary={"left": Neumann(1), "default": HELD},
        initial_velocity=lambda x, y: x * y,
    ),
}


@pytest.mark.filterwarnings("ignore::qiskit_qlsp.QLSPWarning")  # The grids are coarse.
@pytest.mark.parametrize(
    ("method", "cells", "scheme", "steps"),
    [
        ("fd", 8, "crank-nicolson", 30),
        ("fv", 7, "implicit-euler", 20),
        ("fv", 4, "crank-nicolson", 1),
    ],
)
@pytest.mark.parametrize("name", WAVES)
def test_the_symbols_give_the_classical_steps(name, method, cells, scheme, steps):
    ode = WAVES[name].discretize(cells, method=method)
    stepper = TimeStepper(ode, dt=0.03, steps=steps, scheme=scheme)
    found = solve(stepper, tol=1e-7, **DIRECT).x
    wanted = classical_scheme(stepper)[-1]
    assert found.dtype == wanted.dtype
    assert relative_error(found - stepper.level, wanted - stepper.level) <= 1e-6


@pytest.mark.parametrize(
    ("name", "cells"), [("drifting", 256), ("complex source", 128), ("shaken", 16), ("lid", 8)]
)
def test_the_gates_hold_u_alone(name, cells):
    stepper = TimeStepper(WAVES[name].discretize(cells), dt=0.02, steps=25)
    result = solve(stepper, tol=1e-2)
    assert (result.solver.method, result.solver.queries) == ("direct", 1)
    assert relative_error(result.x, classical_scheme(stepper)[-1]) <= 1e-2


def test_a_polynomial_still_steps_the_whole_state():
    ode = Wave(LINE, boundary=Dirichlet(lambda x: x), initial_velocity=1).discretize(4)
    stepper = TimeStepper(ode, dt=0.1, steps=3)
    found = solve(stepper, method="polynomial", backend="emulator").x
    assert relative_error(found, classical_scheme(stepper)[-1]) <= 1e-3


def test_a_shaken_end_sends_its_signal_along_a_huge_string():
    stepper = TimeStepper(
        shaken(lambda t: np.sin(7 * t) ** 3).discretize(2**40), dt=1e-3, steps=800
    )
    x = np.linspace(0.01, 0.99, 50)
    found = solve(stepper, tol=1e-2, backend="mps").interpolate(x)
    assert relative_error(found, np.sin(7 * np.maximum(0.8 - x, 0)) ** 3) <= 1e-2


def test_a_spherical_wave_succeeds_as_often_as_its_norm_allows():
    def initial(x, y, z):
        return np.exp(-100 * ((x - 0.5) ** 2 + (y - 0.5) ** 2 + (z - 0.5) ** 2))

    ode = Wave([LINE] * 3, boundary=HELD, initial=initial).discretize(2**14)
    ball = TimeStepper(ode, dt=1e-3, steps=200)
    at = np.random.default_rng(0).uniform(0.25, 0.75, (3, 200))
    result = solve(ball, tol=1e-2, **DIRECT)
    r = np.linalg.norm(at - 0.5, axis=0)
    wanted = sum(s * np.exp(-100 * s**2) for s in (r - 0.2, r + 0.2)) / (2 * r)
    assert relative_error(result.interpolate(*at), wanted) <= 1e-2
    assert result.success_probability > 0.45  # Half of the energy is kinetic.


def test_the_classical_side_sums_only_the_modes_that_matter():
    def packet(x):
        return bump(x) * np.cos(400 * x)

    ode = Wave(LINE, boundary=HELD, initial=packet).discretize(2**30)
    stepper = TimeStepper(ode, dt=1e-7, steps=2 * 10**6)
    cost = classical_cost(stepper, Weighted(lambda x: packet(x - 0.2)), 1e-5)
    assert (cost.method, 400 < np.pi * cost.unknowns < 500) == ("modal sum", True)
    assert cost.value == pytest.approx(np.sqrt(np.pi / 400) / 4, rel=1e-3)  # Half of ∫ packet².
    later = TimeStepper(WAVES["level"].discretize(50), dt=0.01, steps=40)
    mean = np.trapezoid([301, *classical_scheme(later)[-1], 300], dx=1 / 50)
    assert classical_cost(later, Weighted(1), 1e-3).value == pytest.approx(mean, abs=1e-9)


def test_a_varying_speed_is_stepped_explicitly_by_the_classical_side():
    pde = Wave([LINE] * 2, boundary=HELD, speed=lambda x: 1 + x, initial_velocity=1)
    cost = classical_cost(TimeStepper(pde.discretize(8), dt=0.05, steps=8), Weighted(1), 1e-9)
    assert (cost.method, cost.unknowns) == ("explicit steps", 49)


@pytest.mark.parametrize("kind", [Wave, ConvectionDiffusion])
@pytest.mark.parametrize(
    ("left", "right", "bits"),
    [
        (HELD, HELD, 11),
        (HELD, Neumann(0), 11),
        (Neumann(0), HELD, 11),
        (Neumann(0), Neumann(0), 15),
    ],
)
def test_nodes_on_the_edges_of_blocks_cost_no_accuracy(kind, left, right, bits):
    def initial(x):
        return bump(x) + bump(x + 0.45) * (left is not HELD)

    ode = kind(LINE, boundary={"left": left, "right": right}, initial=initial).discretize(2**bits)
    stepper = TimeStepper(ode, dt=1e-3, steps=3)
    found = solve(stepper, tol=1e-5, **DIRECT).x
    assert relative_error(found, classical_scheme(stepper)[-1]) <= 1e-5


def test_a_faint_fast_signal_beyond_the_first_modes_is_not_lost():
    def signal(t):
        return np.sin(3 * t) ** 2 + 0.04 * np.sin(1100 * t) * np.sin(np.pi * t / 0.8) ** 2

    stepper = TimeStepper(shaken(signal).discretize(2048), dt=8e-4, steps=1000)
    found = solve(stepper, tol=1e-2, **DIRECT).x
    assert relative_error(found, classical_scheme(stepper)[-1]) <= 1e-2


def test_a_string_that_passes_through_zero_is_told_so():
    ode = Wave((0, 1), boundary=HELD, initial=lambda x: np.sin(np.pi * x)).discretize(2**20)
    with pytest.raises(QLSPError, match="passes through zero"):
        build_solver(TimeStepper(ode, dt=1e-3, steps=500))
    earlier = solve(TimeStepper(ode, dt=1e-3, steps=498), backend="emulator")
    assert earlier.interpolate(0.5) == pytest.approx(np.cos(0.498 * np.pi), rel=2e-3)


def test_a_jump_that_no_step_damps_is_refused_on_a_huge_grid():
    ode = Wave(LINE, boundary=HELD, initial=1).discretize(2**30)
    with pytest.raises(QLSPError, match="has a jump"):
        build_solver(TimeStepper(ode, dt=1e-2, steps=20), tol=1e-2)
    damped = TimeStepper(ode, dt=1e-2, steps=20, scheme="implicit-euler")
    assert expected_depth(build_solver(damped, tol=1e-2).program) < 1000
