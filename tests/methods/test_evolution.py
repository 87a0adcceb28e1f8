"""The last step of a run in one circuit, against the scheme stepped classically."""

import itertools

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, amplify, build_solver, run_solver, solve
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    LinearODE,
    Neumann,
    Periodic,
    QuadraticODE,
    TimeStepper,
    Wave,
    classical_scheme,
)
from qiskit_qlsp.exceptions import QLSPWarning
from qiskit_qlsp.methods import emulation
from tests.helpers import final_state, relative_error, unrolled

TOL = 0.02
PAIR = [[-1.0, 0.6], [-0.2, -0.5]]


def rod(cells=4, method="fd", **data):
    data = {"diffusion": 0.05, "boundary": Dirichlet(0), "initial": lambda x: x * (1 - x)} | data
    return ConvectionDiffusion((0, 1), **data).discretize(cells, method=method)


RUNS = {
    "source": lambda: LinearODE(PAIR, [1, -2], forcing=[0.5, 1]),
    "complex": lambda: LinearODE(1j * np.array(PAIR), [1, 2j]),
    "mass": lambda: rod(method="fem", source=1),
    "late source": lambda: LinearODE(PAIR, forcing=lambda t: [max(t - 0.25, 0), 0]),
    "varying matrix": lambda: LinearODE(lambda t: (1 + t) * np.array(PAIR), [1, 1]),
    "kelvin": lambda: rod(boundary=Dirichlet(300), initial=lambda x: 300 + np.sin(3 * x)),
    "carleman": lambda: QuadraticODE([[1]], [[-2]], [0.5], forcing=[0.1]),
}


def in_turn(names):
    return list(zip(names, itertools.cycle(["crank-nicolson", "implicit-euler"])))


def located(solver):
    """x from the state of the circuit itself."""
    states, factors, offsets = zip(*map(solver.locate, range(len(solver.indices))), strict=True)
    return np.array(offsets) + factors * final_state(unrolled(solver.circuit))[list(states)]


@pytest.mark.parametrize(("name", "scheme"), in_turn(RUNS))
def test_the_history_gives_the_last_step(name, scheme):
    stepper = TimeStepper(RUNS[name](), dt=0.2, steps=3, scheme=scheme)
    wanted = classical_scheme(stepper)[-1]
    result = solve(stepper, tol=TOL, method="qsvt", backend="emulator")
    level = 300 * (name == "kelvin")
    assert result.meets_tol
    assert result.x.dtype == wanted.dtype
    assert relative_error(result.x - level, wanted - level) <= TOL
    estimate = emulation.estimate_success(result.solver.program)[0]
    assert estimate == pytest.approx(result.success_probability, rel=0.1)


@pytest.mark.parametrize("method", ["qsvt", "kernel_reflection"])
def test_the_circuit_of_the_history_holds_the_last_step(method):
    stepper = TimeStepper(RUNS["source"](), dt=0.2, steps=2)
    solver = build_solver(stepper, tol=0.1, method=method)
    assert relative_error(located(solver), classical_scheme(stepper)[-1]) <= 0.1
    with pytest.raises(QLSPError, match="its b"):
        solver.with_rhs([1, 0])


def test_amplification_raises_the_last_step_alone():
    stepper = TimeStepper(RUNS["source"](), dt=0.2, steps=2)
    solver = build_solver(stepper, tol=0.1, method="qsvt")
    result = run_solver(amplify(solver, emulation.success_probability(solver.program)))
    assert result.success_probability > 0.7 > 2 * emulation.success_probability(solver.program)
    assert relative_error(result.x, classical_scheme(stepper)[-1]) <= 0.1


def test_a_run_without_data_stays_at_zero():
    assert not solve(TimeStepper(LinearODE(PAIR), dt=0.1, steps=3)).x.any()


def test_a_run_that_starts_at_rest_stays_there():
    stepper = TimeStepper(rod(boundary=Neumann(0), initial=300), dt=0.1, steps=2)
    np.testing.assert_allclose(solve(stepper, tol=TOL, backend="emulator").x, 300, rtol=TOL)


def bump(x):
    return np.exp(np.cos(2 * np.pi * x))


BOXES = {
    "initial": lambda: rod(8),
    "source": lambda: rod(8, initial=0, source=lambda x: x),
    "both": lambda: rod(8, "fv", source=1, boundary={"left": Dirichlet(2), "right": Neumann(1)}),
    "drift": lambda: rod(8, velocity=0.7, boundary=Periodic(), initial=bump, source=0.3),
    "smooth": lambda: rod(256, boundary=Periodic(), initial=bump, source=bump, reaction=1),
    "insulated": lambda: rod(8, boundary=Neumann(0)),
    "kelvin": lambda: rod(8, boundary=Dirichlet(300), initial=lambda x: 300 + np.sin(3 * x)),
    "plate": lambda: ConvectionDiffusion(
        [(0, 1)] * 2, diffusion=0.05, boundary=Dirichlet(0), initial=lambda x, y: x * y, source=1
    ).discretize(4),
}


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson"])
@pytest.mark.parametrize("name", BOXES)
def test_one_table_takes_all_steps(name, scheme):
    stepper = TimeStepper(BOXES[name](), dt=0.05, steps=13, scheme=scheme)
    wanted, solver = classical_scheme(stepper)[-1], build_solver(stepper, tol=TOL, method="direct")
    level = 300 * (name == "kelvin")
    assert solver.queries == 1
    assert relative_error(located(solver) - level, wanted - level) <= TOL
    emulated = run_solver(solver, backend="emulator").x
    assert emulated.dtype == float
    assert relative_error(emulated - level, wanted - level) <= TOL


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson"])
def test_the_table_takes_any_grid_and_any_number_of_steps(scheme):
    ode = rod(2**30, diffusion=1, initial=lambda x: np.sin(np.pi * x), source=8)
    design = build_solver(TimeStepper(ode, dt=1e-13, steps=10**12, scheme=scheme), tol=TOL).program
    middle, modes = np.array([2**29], dtype=object), np.pi * np.arange(1, 20, 2)
    transient = 32 * np.sin(modes / 2) / modes**3 @ np.exp(-0.1 * modes**2)
    wanted = np.exp(-0.1 * np.pi**2) + 1 - transient
    assert design.emulated.at(middle) == pytest.approx(wanted, rel=TOL)


def test_the_decay_of_the_slowest_mode_costs_no_success():
    stepper = TimeStepper(rod(8, diffusion=1), dt=1, steps=50)
    result = solve(stepper, tol=TOL)
    assert result.success_probability > 0.9
    assert relative_error(result.x, classical_scheme(stepper)[-1]) <= TOL


def test_hopeless_decay_is_reported_with_the_way_out():
    ode = rod(8, diffusion=1, initial=lambda x: np.sin(2 * np.pi * x))
    with pytest.warns(QLSPWarning, match="probability of .* Shorten the run"):
        build_solver(TimeStepper(ode, dt=1, steps=9), tol=TOL, method="direct")
    for steps in (40, 10**6):
        with pytest.raises(QLSPError, match="steady state"):
            build_solver(TimeStepper(ode, dt=1, steps=steps), tol=TOL, method="direct")


def channel():
    boundary = {"left": Dirichlet(0), "default": Neumann(0)}
    pde = ConvectionDiffusion(
        [(0, 1)] * 2, diffusion=0.02, velocity=(1, 0), boundary=boundary, initial=lambda x, y: x + y
    )
    return pde.discretize((4, 3), method="fv", flux="upwind")


CONSTANT = {
    **{name: RUNS[name] for name in ("source", "complex", "kelvin", "carleman")},
    "scalar": lambda: LinearODE([[-1]], [2]),
    "lumped mass": lambda: LinearODE(PAIR, forcing=[1, 0], mass=np.diag([2, 0.5])),
    "oscillator": lambda: LinearODE([[0, 2], [-2, 0]], [1, 0]),
    "varying": lambda: rod(diffusion=lambda x: 0.1 + x, boundary=Neumann(0)),
    "channel": channel,
    "wave": lambda: Wave((0, 1), speed=1, boundary=Dirichlet(0), initial=bump).discretize(3),
}


@pytest.mark.parametrize(("name", "scheme"), in_turn(CONSTANT))
def test_one_polynomial_takes_all_steps(name, scheme):
    stepper = TimeStepper(CONSTANT[name](), dt=0.1, steps=5, scheme=scheme)
    wanted, level = classical_scheme(stepper)[-1], 300 * (name == "kelvin")
    result = solve(stepper, tol=TOL, method="polynomial")
    assert result.x.dtype == wanted.dtype
    assert relative_error(result.x - level, wanted - level) <= TOL
    estimate = emulation.estimate_success(result.solver.program)[0]
    assert estimate == pytest.approx(result.success_probability, rel=0.05)


def test_diffusion_takes_a_degree_far_below_its_stiffness():
    stepper = TimeStepper(rod(32, diffusion=lambda x: 1 + x), dt=1e-3, steps=100)
    result = solve(stepper, tol=TOL, backend="emulator")
    assert result.solver.method == "polynomial"
    assert result.solver.queries < result.solver.alpha * stepper.end_time / 3
    assert relative_error(result.x, classical_scheme(stepper)[-1]) <= TOL


def test_the_neumann_series_of_a_triangular_matrix_ends_by_itself():
    matrix, rhs = np.array([[2, 3, 0], [0, 2, 3], [0, 0, 2]]), np.array([1, -1, 2])
    result = solve(matrix, rhs, tol=1e-9, method="polynomial")
    assert result.solver.queries == 2
    assert relative_error(result.x, np.linalg.solve(matrix, rhs)) <= 1e-9
    with pytest.raises(QLSPError, match="too far from a multiple of I"):
        solve([[1, 3], [3, 1]], [1, 0], method="polynomial")
