"""Data on the walls of a box: right at any size, and no dearer on a finer grid."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from qiskit.quantum_info import Statevector

from qiskit_qlsp import build_solver, solve
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Periodic,
    Robin,
    TimeStepper,
    classical_scheme,
    classical_steady,
)
from qiskit_qlsp.methods.emulation import expected_depth

SQUARE = [(0, 1), (0, 1)]
LID = {"top": Dirichlet(1), "default": Dirichlet(0)}
COOLED = {"bottom": Dirichlet(100), "left": Neumann(0), "default": Robin(750, 52, 0)}


def strip(x):
    return 1.0 * (abs(x - 0.4) < 0.2)


PLATES = {
    "lid": {"boundary": LID},
    "cooled": {"boundary": COOLED},
    "four values": {
        "boundary": dict(
            zip(["left", "right", "bottom", "top"], map(Dirichlet, [1, -2, 3, 0.5]), strict=True)
        )
    },
    "strip and source": {
        "boundary": {
            "bottom": Dirichlet(strip),
            "left": Neumann(lambda y: y),
            "default": Dirichlet(0),
        },
        "source": 9,
    },
    "insulated sides": {
        "boundary": {"bottom": Dirichlet(strip), "top": Dirichlet(0), "default": Neumann(0)}
    },
    "channel": {
        "boundary": {"top": Dirichlet(strip), "bottom": Robin(2, 1), "default": Periodic()},
        "velocity": (3, -2),
        "reaction": 4,
    },
    "waves": {"boundary": LID, "reaction": -30 + 5j},
}


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def by_gates(solver):
    amplitudes = Statevector(solver.circuit).data[solver.indices]
    return solver.scale * amplitudes + solver.program.system.offset.entries


@pytest.mark.parametrize("method", ["fd", "fv"])
@pytest.mark.parametrize("name", PLATES)
def test_the_gates_of_a_wall_give_the_solution(name, method):
    ode = ConvectionDiffusion(SQUARE, **PLATES[name]).discretize(8, method=method)
    routes = build_solver(ode, tol=1e-2, method="direct").comparison.routes
    (program,) = (each.program for each in routes if "walls" in each.program.description)
    found = program.scale() * Statevector(program.circuit).data[program.indices]
    assert error(found + program.system.offset.entries, classical_steady(ode)) <= 1e-2


@pytest.mark.parametrize("name", PLATES)
def test_a_finer_grid_is_right_and_costs_no_more(name):
    pde = ConvectionDiffusion(SQUARE, **PLATES[name])
    coarse = pde.discretize(256, method="fv")
    wanted = classical_steady(coarse)
    assert error(solve(coarse, tol=1e-2, backend="emulator").x, wanted) <= 1e-2
    fine, finer = (solve(pde.discretize(2**n), tol=2e-2, backend="emulator") for n in (16, 30))
    assert error(finer.interpolate(*coarse.grid.coordinates[:, ::7]), wanted[::7]) <= 2e-2
    assert expected_depth(finer.solver.program) <= 1.2 * expected_depth(fine.solver.program) < 3e5


def test_gates_that_drop_bits_give_the_series_under_a_lid():
    result = solve(
        ConvectionDiffusion(SQUARE, boundary=LID).discretize(2**30), tol=0.1, backend="mps"
    )
    x, y = np.random.default_rng(0).uniform(0.05, 0.95, (2, 200))
    odd = np.pi * np.arange(1, 100, 2)[:, None]
    series = (4 / odd * np.sin(odd * x) * np.sinh(odd * y) / np.sinh(odd)).sum(axis=0)
    assert error(result.interpolate(x, y), series) <= 0.05
    assert result.success_probability > 0.8


def test_a_lid_in_three_dimensions():
    pde = ConvectionDiffusion([(0, 1)] * 3, boundary=LID)
    small = pde.discretize(4)
    assert error(by_gates(build_solver(small, tol=1e-2)), classical_steady(small)) <= 1e-2
    huge = solve(pde.discretize(2**15), tol=5e-2, backend="emulator")
    assert huge.interpolate(0.5, 0.5, 0.5) == pytest.approx(1 / 6, rel=5e-2)  # By symmetry.
    assert huge.success_probability > 0.5


@pytest.mark.filterwarnings("ignore:.*singular")
def test_fluxes_that_balance_on_a_floating_plate():
    sides = {"left": Neumann(lambda y: np.cos(np.pi * y)), "default": Neumann(0)}
    result = solve(
        ConvectionDiffusion(SQUARE, boundary=sides).discretize(2**30), tol=1e-2, backend="emulator"
    )
    x, y = np.random.default_rng(0).random((2, 200))
    exact = np.cos(np.pi * y) * np.cosh(np.pi * (1 - x)) / (np.pi * np.sinh(np.pi))
    assert error(result.interpolate(x, y), exact) <= 1e-2
    assert result.success_probability > 0.1


@pytest.mark.parametrize("qubits", [4, 10])
def test_a_stored_matrix_whose_b_lies_on_a_wall(qubits):
    size, ratio = 2**qubits, 0.01 * 4**qubits
    matrix = sp.diags_array([-ratio, 1 + 2 * ratio, -ratio], offsets=[-1, 0, 1], shape=(size, size))
    rhs = np.eye(1, size)[0] * ratio
    result = solve(matrix, rhs, tol=1e-2)
    assert error(result.x, spla.spsolve(matrix.tocsc(), rhs)) <= 1e-2
    assert result.success_probability > 0.9
    other = np.arange(1.0, size + 1)
    again = solve(matrix, other, tol=1e-2, backend="emulator").x
    assert error(result.solver.with_rhs(other).program.emulated.entries, again) <= 2e-2


def test_a_stored_plate_with_b_on_two_walls():
    ode = ConvectionDiffusion(SQUARE, source=3, boundary=LID | {"left": Dirichlet(2)}).discretize(
        128
    )
    system = ode.steady()
    result = solve(system.matrix.to_sparse(), system.rhs, tol=1e-2, backend="emulator")
    assert error(result.x, classical_steady(ode)) <= 1e-2
    assert result.success_probability > 0.1


MOVING = {
    "lid that is switched on": {"boundary": LID},
    "lid that swings": {
        "boundary": {"top": Dirichlet(lambda t: np.sin(9 * t)), "default": Dirichlet(0)}
    },
    "warm room": {
        "boundary": Dirichlet(lambda x, y, t: 300 + np.sin(3 * x - 20 * t) * y),
        "initial": 300,
        "source": lambda x, t: 40 * x * t,
    },
    "ambient": {"boundary": Robin(5, 1, lambda t: 5 * np.cos(7 * t)), "velocity": (1, 0)},
}


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson"])
@pytest.mark.parametrize("name", MOVING)
def test_data_that_changes_in_time_is_one_query(name, scheme):
    pde = ConvectionDiffusion(SQUARE, **MOVING[name])
    small, coarse = (
        TimeStepper(pde.discretize(n), dt=0.005, steps=40, scheme=scheme) for n in (4, 64)
    )
    level = pde.initial.constant
    found = by_gates(build_solver(small, tol=1e-2, method="direct"))
    assert error(found - level, classical_scheme(small)[-1] - level) <= 1e-2
    wanted = classical_scheme(coarse)[-1] - level
    assert error(solve(coarse, tol=1e-2, backend="emulator").x - level, wanted) <= 1e-2


@pytest.mark.parametrize("name", MOVING)
def test_data_that_changes_in_time_on_a_huge_grid(name):
    pde = ConvectionDiffusion(SQUARE, **MOVING[name])
    coarse, huge = (
        TimeStepper(pde.discretize(n, method="fv"), dt=0.01, steps=20) for n in (128, 2**20)
    )
    result, level = solve(huge, tol=2e-2, backend="emulator"), pde.initial.constant
    found = result.interpolate(*coarse.ode.grid.coordinates[:, ::5])
    assert error(found - level, classical_scheme(coarse)[-1, ::5] - level) <= 2e-2
    assert result.success_probability > 0.005
