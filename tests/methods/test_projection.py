"""The circuits of a Stokes flow, against its classical solution and exact ones."""

import pickle

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, build_solver, solve
from qiskit_qlsp.equations import Dirichlet, FreeSlip, Periodic, Stokes, classical_steady
from qiskit_qlsp.exceptions import LimitError
from tests.helpers import final_state, relative_error, unrolled

WALL, SLIP, RING = Dirichlet(0), FreeSlip(), Periodic()
SQUARE, PI = [(0, 1), (0, 1)], np.pi
FORCE = (lambda x, y: np.sin(2 * PI * y) + np.cos(PI * x) * y, lambda x, y: np.sin(PI * x + 1) * y)
FORCE_3D = (lambda y, z: y * z, lambda x: x, lambda x, z: np.sin(3 * x * z))
ALONG_X = {"left": RING, "right": RING, "default": WALL}
LID = {"top": Dirichlet((1, 0)), "default": WALL}
INLET = {"left": Dirichlet((lambda y: 6 * y * (1 - y), 0)), "right": Dirichlet((1, 0))}
# The sides, the cells, the force and tol. A power of two past eight takes Fourier transforms.
CASES = {
    "no slip": (WALL, (4, 4), FORCE, 1e-6),
    "odd cells": (WALL, (5, 3), FORCE, 1e-2),
    "free slip": (SLIP, (2, 16), FORCE, 1e-2),
    "mixed ends": ({"left": SLIP, "top": SLIP, "default": WALL}, (16, 3), FORCE, 1e-4),
    "all waves of a ring": (WALL, (16, 2), FORCE, 1e-5),
    "periodic": (ALONG_X, (16, 2), FORCE, 1e-2),
    "all periodic": (RING, (3, 4), (0, lambda x, y: np.sin(PI * x + 2 * PI * y)), 1e-2),
    "staircase": (ALONG_X, (50, 2), FORCE, 0.1),
    "lid": (LID, (8, 4), 0, 1e-2),
    "inlet and force": (INLET | {"default": WALL}, (8, 4), FORCE, 1e-2),
    "cube": (
        {"front": RING, "back": RING, "top": SLIP, "default": WALL},
        (2, 3, 2),
        FORCE_3D,
        0.03,
    ),
    "slipping cube": (SLIP, (2, 2, 3), FORCE_3D, 1e-2),
    "lid of a cube": ({"top": Dirichlet((1, 0, 1)), "default": WALL}, (2, 4, 2), FORCE_3D, 0.1),
}


def swirl(x, y):
    return PI * np.array(
        [np.sin(PI * x) ** 2 * np.sin(2 * PI * y), -np.sin(2 * PI * x) * np.sin(PI * y) ** 2]
    )


STIRRED = Stokes(
    SQUARE,
    force=(
        lambda x, y: 2 * PI**3 * (1 - 2 * np.cos(2 * PI * x)) * np.sin(2 * PI * y) + 60 * y,
        lambda x, y: -2 * PI**3 * (1 - 2 * np.cos(2 * PI * y)) * np.sin(2 * PI * x) + 60 * x - 1e4,
    ),
    boundary=WALL,
)
POINTS = np.meshgrid(*[np.linspace(0.03, 0.97, 12)] * 2, indexing="ij")


@pytest.mark.parametrize("field", ["u", "p"])
@pytest.mark.parametrize("case", CASES)
def test_the_gates_give_the_classical_solution_and_the_emulation(case, field):
    sides, cells, force, tol = CASES[case]
    box = [(0, 2), (0, 1), (0, 1)][: len(cells)]
    flow = Stokes(box, viscosity=0.7, force=force, boundary=sides).discretize(cells)
    flow = flow.with_field(field)
    by_gates, emulated = (solve(flow, tol=tol, backend=each) for each in ("aer", "emulator"))
    assert relative_error(by_gates.x, classical_steady(flow)) <= tol
    assert relative_error(by_gates.x, emulated.x) <= 0.06 * tol


def test_the_definition_holds_x_with_its_global_phase():
    flow, degrees = Stokes(SQUARE, force=FORCE, boundary=WALL).discretize(3), set()
    for tol in (0.1, 0.05, 0.02):
        solver = build_solver(flow, tol=tol)
        found = solver.scale * final_state(unrolled(solver.circuit))[solver.indices]
        assert relative_error(found, classical_steady(flow)) <= tol
        degrees.add(solver.queries % 2)
    assert degrees == {0, 1}


@pytest.mark.parametrize("cells", [2**11, 1500])
def test_flat_bits_by_gates(cells):
    sides = {"left": SLIP, "default": WALL}
    flow = Stokes(SQUARE, force=(0, lambda x: np.cos(2 * x)), boundary=sides).discretize((cells, 2))
    by_gates = solve(flow, tol=0.3)
    assert by_gates.solver.program.inverse.flat[0] > 1
    assert relative_error(by_gates.x, classical_steady(flow)) <= 0.3
    assert relative_error(by_gates.x, solve(flow, tol=0.3, backend="emulator").x) <= 0.02


@pytest.mark.parametrize("cells", [2**40, 10**6])
def test_a_huge_grid_has_the_exact_solution_at_the_cost_of_a_small_one(cells):
    result = solve(STIRRED.discretize(cells), tol=1e-2, backend="emulator")
    found = [result.interpolate(*POINTS, field=name) for name in "uv"]
    assert relative_error(np.array(found), swirl(*POINTS)) <= 1e-2
    x, y = POINTS
    pressure = 60 * (x * y - 0.25) - 1e4 * (y - 0.5)
    assert relative_error(result.interpolate(x, y, field="p"), pressure) <= 1e-2
    small = solve(STIRRED.discretize(64), tol=1e-2, backend="emulator")
    assert result.solver.queries <= small.solver.queries + 1
    assert result.success_probability == pytest.approx(small.success_probability, rel=0.05)


def test_the_driven_cavity_succeeds_often_on_a_fine_grid():
    result = solve(Stokes(SQUARE, boundary=LID).discretize(96), tol=1e-3, backend="emulator")
    assert result.solver_error <= 1e-3
    assert result.solver.queries <= 16
    assert result.success_probability > 0.015
    # The eddy's centre is known to lie 0.235 below the lid.
    above, below = result.interpolate(0.5, [0.77, 0.755], field="u")
    assert above > 0 > below
    assert result.interpolate(0.3, [0, 1], field="u") == pytest.approx([0, 1])


def test_a_long_channel_takes_few_queries():
    flow = Stokes([(0, 8), (0, 1)], boundary=INLET | {"default": WALL}).discretize((12, 4))
    result = solve(flow, tol=1e-4)
    assert result.solver_error <= 1e-4
    assert result.solver.queries <= 30  # A filter of the whole range takes over 60.


def test_the_circuit_can_be_pickled():
    circuit = build_solver(Stokes(SQUARE, boundary=LID).discretize(4)).circuit
    assert pickle.loads(pickle.dumps(circuit)).num_qubits == circuit.num_qubits


def test_a_rough_force_is_solved_on_a_small_grid_and_refused_on_a_large_one():
    force = tuple(np.random.default_rng(0).normal(size=(2, 20, 12)))
    flow = Stokes(SQUARE, force=force, boundary=WALL).discretize((20, 12))
    assert solve(flow, backend="emulator").solver_error <= 1e-3
    fast = Stokes([(0, 1)] * 3, force=(lambda y: np.sin(900 * y), 0, 0), boundary=SLIP)
    with pytest.raises(LimitError, match="more than"):
        build_solver(fast.discretize((2, 2**12, 2)))


@pytest.mark.parametrize("cells", [6, 2**20])
def test_a_gradient_moves_nothing(cells):
    force = (lambda x, y: np.cos(x) * np.exp(y), lambda x, y: np.sin(x) * np.exp(y))
    flow = Stokes(SQUARE, force=force, boundary=WALL).discretize(cells)
    result = solve(flow, tol=1e-2, backend="emulator")
    assert not result.interpolate(*POINTS, field="v").any()
    assert not result.solver_error
    rise = np.diff(result.interpolate([0.25, 0.75], 0.5, field="p")).item()
    assert rise == pytest.approx(np.exp(0.5) * (np.sin(0.75) - np.sin(0.25)), rel=0.02)


def test_a_small_push_beside_a_large_gradient_still_moves_the_fluid():
    force = (lambda x: 1e-3 + np.sin(2 * PI * x), 0)
    flow = Stokes(SQUARE, force=force, boundary=ALONG_X).discretize(16)
    assert solve(flow, backend="emulator").interpolate(0.3, 0.5, field="u") == pytest.approx(
        1.25e-4, rel=1e-2
    )


def test_fields_have_names():
    flow = Stokes(SQUARE, boundary=LID).discretize((4, 3))
    result = solve(flow, backend="emulator")
    assert [result.field(name).shape for name in "uvp"] == [(3, 3), (4, 2), (4, 3)]
    at_unknowns = result.interpolate(*flow.grid.field("v").coordinates, field="v")
    np.testing.assert_allclose(at_unknowns, result.x[9:], atol=1e-12)
    assert result.holding("p") is result.holding("p")
    assert result.holding("p").backend == result.backend
    for field, words in ((None, "Say which"), ("w", "Unknown field")):
        with pytest.raises(QLSPError, match=words):
            result.interpolate(0.5, 0.5, field=field)
    with pytest.raises(QLSPError, match="constrained"):
        solve(flow, method="qsvt")
