"""Ordinary problems on which samples, offsets or a default could lose the answer."""

import math

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.stats import norm

from qiskit_qlsp import (
    Limits,
    QLSPError,
    QLSPWarning,
    build_solver,
    evolve,
    integral,
    solve,
    solve_steady,
)
from qiskit_qlsp.equations import (
    Burgers,
    ConvectionDiffusion,
    Dirichlet,
    LinearODE,
    Neumann,
    Periodic,
    QuadraticODE,
    Robin,
    TimeStepper,
    Wave,
    classical_integration,
    classical_steady,
)
from qiskit_qlsp.equations.ode import stored
from qiskit_qlsp.exceptions import LimitError

LINE, SQUARE = (0, 1), [(0, 1)] * 2
EMULATED = {"backend": "emulator"}


def held(domain, cells, **data):
    return ConvectionDiffusion(domain, boundary=Dirichlet(0), **data).discretize(cells)


@pytest.mark.parametrize("bits", [20, 40])
@pytest.mark.parametrize(
    "heater",
    [
        lambda x: (abs(x - 0.3) < 5e-5) / 1e-4,
        lambda x: np.exp(-(((x - 0.3) / 1e-5) ** 2)) / (1e-5 * math.sqrt(math.pi)),
    ],
)
def test_a_thin_heater_heats_the_rod(heater, bits):
    rod = held(LINE, 2**bits, source=lambda x: 1 + heater(x))
    assert solve(rod, tol=1e-2, **EMULATED).interpolate(0.5) == pytest.approx(0.275, rel=2e-2)


def test_a_function_that_cannot_be_bounded_needs_breaks_only_on_a_huge_grid():
    spline = CubicSpline([0, 0.5, 1], [8, 8, 8])
    with pytest.raises(QLSPError, match=r"source .* cannot be bounded.*breaks"):
        solve(held(LINE, 2**40, source=spline), **EMULATED)
    for rod in (held(LINE, 2**40, source=spline, breaks=[]), held(LINE, 2**18, source=spline)):
        assert solve(rod, **EMULATED).interpolate(0.5) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("bits", [16, 30])
def test_a_constant_under_a_large_ripple_is_kept(bits):
    rod = held(LINE, 2**bits, source=lambda x: 1 + 1e6 * np.sin(4e3 * np.pi * x))
    assert solve(rod, **EMULATED).interpolate(0.5) == pytest.approx(0.125, rel=3e-3)


def test_data_that_has_died_away_is_named_as_the_cause():
    rod = ConvectionDiffusion(LINE, initial=lambda x: np.sin(10 * np.pi * x), boundary=Dirichlet(0))
    with pytest.raises(LimitError, match="So little of the data is left"):
        solve(TimeStepper(rod.discretize(2**40), dt=1e-3, steps=100), **EMULATED)


def test_multilevel_sees_a_thin_layer():
    def layer(x):
        return np.where(abs(x - 0.3) < 1e-8, 0.01, 1)

    def queries(diffusion):
        rod = ConvectionDiffusion(LINE, source=1, diffusion=diffusion, boundary=Dirichlet(0))
        return build_solver(rod.discretize(2**40, method="fem"), method="multilevel").queries

    assert queries(layer) > 5 * queries(1)


def vortex(x, y):
    return np.sin(np.pi * x) ** 2 * np.sin(2 * np.pi * y), -np.sin(2 * np.pi * x) * np.sin(
        np.pi * y
    ) ** 2


FLOWS = {
    "vortex": (lambda x, y: vortex(x, y)[0], lambda x, y: vortex(x, y)[1]),
    "stagnation": (lambda x, y: np.exp(x) * np.cos(y), lambda x, y: -np.exp(x) * np.sin(y)),
    "jet": (lambda y: 1.0 * (abs(y - 0.47) < 0.21), 0),
}


@pytest.mark.parametrize("flow", FLOWS)
@pytest.mark.parametrize("grid", ["fd", "fv", "upwind", "fem", "triangles"])
def test_a_constant_added_to_all_data_adds_just_that(flow, grid):
    rng = np.random.default_rng([len(flow), *map(ord, grid)])
    domain, how = SQUARE, {"cells": rng.integers(4, 8, 2), "method": grid}
    if grid in ("fem", "triangles"):
        skfem = pytest.importorskip("skfem")
    if grid == "upwind":
        how |= {"method": "fv", "flux": "upwind"}
    elif grid == "triangles":
        domain, how = skfem.MeshTri().refined(2).with_defaults(), {}
    level, decay, loss = 10 ** rng.uniform(2, 3.5), rng.integers(2), rng.uniform(1, 3)

    def solutions(c):
        sides = {"left": Dirichlet(lambda y: c + y), "top": Robin(loss, 1, loss * c)}
        if flow == "vortex" and grid != "triangles":
            sides = {"top": Dirichlet(c + 1), "left": Periodic(), "right": Periodic()}
        ode = ConvectionDiffusion(
            domain,
            diffusion=0.4,
            velocity=FLOWS[flow],
            reaction=lambda x: decay * x,
            source=lambda x: 1 + decay * x * c,
            initial=lambda x: c + x,
            boundary=sides | {"default": Neumann(0)},
        ).discretize(**how)
        stepper, options = TimeStepper(ode, dt=0.05, steps=2), {"method": "qsvt", **EMULATED}
        steady = solve(ode, **options).x, solve_steady(ode, **options).u, classical_steady(ode)
        return np.array([*steady, evolve(stepper, **options).u, solve(stepper, **options).x])

    plain, raised = solutions(0.0), solutions(level)
    errors = np.linalg.norm(raised - level - plain, axis=1) / np.linalg.norm(plain, axis=1)
    assert errors.max() < 3e-3


@pytest.mark.parametrize("reaction", [1e6, 1e13, lambda x: 1e13 * (1 + x)])
def test_an_offset_that_u_is_far_below_is_left_in(reaction):
    ode = ConvectionDiffusion(LINE, reaction=reaction, boundary=Dirichlet(1)).discretize(16)
    wanted = classical_steady(ode)
    assert np.linalg.norm(solve(ode, **EMULATED).x - wanted) <= 1e-3 * np.linalg.norm(wanted)


@pytest.mark.parametrize("tol", [1e-1, 1e-2, 1e-3])
def test_an_open_carleman_order_meets_the_tolerance(tol):
    logistic = QuadraticODE([[-1]], [[1]], [0.2])
    stepper = TimeStepper(logistic, dt=0.01, steps=100, scheme="crank-nicolson")
    wanted, last = 1 / (1 + 4 / math.e), solve(stepper, tol=tol, **EMULATED)
    for u in (last.x, evolve(stepper, tol=tol, **EMULATED).u):
        assert u[0] == pytest.approx(wanted, rel=tol + 1e-4)
    assert tol / 20 < last.carleman_error <= tol / 2
    assert "truncation error" in last.summary()


def test_an_order_that_cannot_be_reached_is_refused():
    pde = ConvectionDiffusion(
        LINE, reaction=-1, quadratic_reaction=1, initial=0.3, boundary=Neumann(0)
    )
    with pytest.raises(LimitError, match="No Carleman order"):
        solve(TimeStepper(pde.discretize(8), dt=0.01, steps=100), **EMULATED)


def hump(x):
    return np.sin(np.pi * x) ** 2


@pytest.mark.parametrize(
    "ode",
    [
        Wave(LINE, boundary=Periodic(), initial=hump).discretize(8),
        ConvectionDiffusion(LINE, diffusion=0.1j, boundary=Dirichlet(0), initial=hump).discretize(
            8
        ),
        LinearODE([[0, 1], [-25, -0.1]], [1, 0]),
        LinearODE(-1j * np.array([[3, 1], [1, -4]]), [1, 0]),
    ],
)
def test_what_oscillates_keeps_its_energy_by_default(ode):
    found = solve(TimeStepper(ode, dt=0.01, steps=100), **EMULATED).x
    wanted = classical_integration(ode, 1)
    assert np.linalg.norm(found - wanted) < 1e-2 * np.linalg.norm(wanted)


@pytest.mark.parametrize(
    "data",
    [
        {"velocity": lambda t: min(t, 1)},
        {"velocity": lambda x, t: x * np.exp(-(((t - 1.5) / 0.5) ** 8))},
        {"velocity": 0.1, "diffusion": lambda t: 0.1 * np.exp(-2 * t)},
    ],
)
def test_the_peclet_number_is_judged_at_every_time(data):
    pipe = ConvectionDiffusion(LINE, **{"diffusion": 0.005, **data}, boundary=Dirichlet(1))
    ode = pipe.discretize(16)
    with pytest.warns(QLSPWarning, match="Péclet"):
        TimeStepper(ode, dt=0.25, steps=16)


def test_and_for_burgers_equation_from_its_later_data():
    flow = Burgers(LINE, viscosity=0.1, boundary=Dirichlet(lambda t: 9 * t), initial=0)
    with pytest.warns(QLSPWarning) as heard:
        TimeStepper(flow.discretize(8), dt=0.1, steps=10, order=1)
    assert any("Péclet" in str(each.message) for each in heard)


@pytest.mark.parametrize("method", ["fd", "fv"])
def test_a_sphere_cools_through_its_centre(method):
    ends = {"left": Neumann(0), "right": Dirichlet(0)}
    ball = ConvectionDiffusion(
        LINE, capacity=np.square, diffusion=np.square, initial=np.sinc, boundary=ends
    )
    ode = ball.discretize(32, method=method)
    wanted = np.exp(-0.1 * np.pi**2) * np.sinc(ode.grid.coordinates[0])
    assert classical_integration(ode, 0.1) == pytest.approx(wanted, abs=1e-3)


def test_a_run_that_cannot_be_stepped_is_refused_before_any_of_it():
    times = []
    rod = held(LINE, 8, source=lambda t: times.append(t) or 1.0)
    stepper, before = TimeStepper(rod, dt=1e-5, steps=10**5), len(times)
    with pytest.raises(LimitError, match="would take"):
        solve(stepper, limits=Limits(seconds=0.1))
    assert len(times) - before < 1000
    with pytest.raises(LimitError, match="needs more modes"):
        solve(
            TimeStepper(
                Wave(LINE, initial=1, boundary=Dirichlet(0)).discretize(2**40), dt=1, steps=9
            )
        )


def beside_decay(count, rate=50):
    """Return an oscillator beside many modes that only decay."""
    matrix = np.diag(np.append([0, 0], -rate * np.linspace(1, 0.5, count)))
    matrix[0, 1], matrix[1, 0] = 1, -100
    return LinearODE(matrix, np.eye(count + 2)[0])


@pytest.mark.parametrize(
    "ode",
    [
        LinearODE(lambda t: -10j * np.sin(t) * np.array([[0, 1], [1, 0]]), [1, 0]),
        LinearODE(lambda t: [[0, 1], [-100 * t, 0]], [1, 0]),
        beside_decay(1),
        beside_decay(200),
        ConvectionDiffusion(
            LINE, diffusion=lambda t: 1j * t, boundary=Dirichlet(0), initial=hump
        ).discretize(3),
        ConvectionDiffusion(
            LINE, diffusion=1e-3, reaction=10j, boundary=Dirichlet(0), initial=hump
        ).discretize(4),
    ],
)
def test_an_oscillation_is_kept_though_it_sets_in_late_or_other_modes_decay(ode):
    found = solve(TimeStepper(ode, dt=0.01, steps=100), **EMULATED).x
    wanted = classical_integration(ode, 1)
    assert np.linalg.norm(found - wanted) < 3e-2 * np.linalg.norm(wanted)


def test_a_stiff_mode_beside_an_oscillation_is_named_with_a_step_that_serves():
    with pytest.warns(QLSPWarning, match="flips its sign.* Lower dt to 0.0005"):
        TimeStepper(beside_decay(1, 1e6), dt=0.01, steps=100)
    assert TimeStepper(beside_decay(1, 1e6), dt=5e-4, steps=2000).scheme == "crank-nicolson"


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
@pytest.mark.parametrize("side", [Dirichlet, lambda level: Robin(5, 1, 5 * level)])
@pytest.mark.parametrize("wall", [300, 0])
def test_a_wave_about_a_level_is_that_of_its_own_steps(method, side, wall):
    if method == "fem":
        pytest.importorskip("skfem")
    wave = Wave(LINE, initial=lambda x: 300 + hump(x), boundary=side(wall))
    stepper = TimeStepper(wave.discretize(4, method=method), dt=0.1, steps=4)
    states = []
    for level in (0, 300):
        shifted = stepper.shifted(level)
        state, matrix = shifted.initial_state, stored(shifted.matrix()).toarray()
        for step in range(4):
            state = np.linalg.solve(matrix, shifted.rhs(step, state))
        states.append(level + shifted.solution(state))
    assert states[1] == pytest.approx(states[0], abs=1e-8)
    for front_door in (solve, evolve) if wall else ():
        found = front_door(stepper, **EMULATED).interpolate(*stepper.ode.grid.coordinates)
        assert found == pytest.approx(states[0], abs=1e-2)


def test_a_narrow_weight_counts_however_it_is_written():
    def bump(x):
        return 1 + math.exp(-(((float(x) - 0.3137) / 1e-6) ** 2)) / 1e-6 / math.sqrt(math.pi)

    def compiled(x):
        return 1 + norm.pdf(x, 0.3137, 1e-6)

    def total(weight, **options):
        rod = held(LINE, 64, source=2, **options)
        return integral(rod, weight=weight, error=1e-3, seed=1, **EMULATED).value

    wanted = pytest.approx(1 / 6 + 0.3137 * (1 - 0.3137), abs=2e-3)
    assert total(bump) == wanted
    assert total(lambda x: 1 + np.clip(1e6 - 1e12 * abs(x - 0.3137), 0, None)) == wanted
    assert total(compiled, breaks=[0.3137]) == wanted
    with pytest.warns(QLSPWarning, match="weight cannot be bounded"):
        total(compiled)


def test_a_stencil_that_takes_too_many_queries_says_why():
    flow = ConvectionDiffusion([(0, 1)] * 2, velocity=(3000, 0), source=1, boundary=Dirichlet(0))
    with pytest.warns(QLSPWarning, match='queries, since method="direct" does not apply: convec'):
        build_solver(flow.discretize(2**12), tol=1e-2)
