"""``method="preconditioned"`` against NumPy, and its gates against its emulation."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from qiskit import QuantumCircuit

from qiskit_qlsp import QLSPError, QLSPWarning, build_solver, integral, run_solver, solve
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
from qiskit_qlsp.methods import emulation
from qiskit_qlsp.operators import coarsening
from qiskit_qlsp.readout.tomography import interference_circuit
from tests.helpers import final_state, relative_error, unrolled

SQUARE, TOL, HUGE = [(0, 1), (0, 1)], 1e-2, 2**20
SWIRL = (
    lambda x, y: np.sin(np.pi * x) * np.cos(np.pi * y),
    lambda x, y: -np.cos(np.pi * x) * np.sin(np.pi * y),
)
STRIP = np.ix_(*((np.arange(cells) + 0.5) / cells for cells in (256, 4)))
ENDS = {
    "fixed": Dirichlet(0),
    "fixed, free": {"left": Dirichlet(1), "right": Neumann(1)},
    "free, fixed": {"left": Neumann(0), "right": Dirichlet(0)},
    "free": Neumann(0),
    "periodic": Periodic(),
    "robin": Robin(2, 1, 1),
}


def chequer(x, y):
    return 1 + 3 * ((x > 0.5) ^ (y > 0.5))


def disc(x, y):
    return 1 + 9 * (np.hypot(x - 0.45, y - 0.55) < 0.25)


def plate(cells, method="fv", flux="central", **data):
    data = {"boundary": Dirichlet(0), "diffusion": disc, "source": 1} | data
    return ConvectionDiffusion(SQUARE, **data).discretize(cells, method=method, flux=flux)


def entries(*args, **data):
    matrix = plate(*args, **data).steady().matrix
    return (matrix if sp.issparse(matrix) else matrix.to_sparse()).toarray()


def built(*problem, tol=TOL):
    return build_solver(*problem, tol=tol, method="preconditioned")


def emulated(solver):
    return run_solver(solver, backend="emulator").x


def assert_gates_give(solver, wanted):
    state = final_state(unrolled(solver.circuit))[solver.indices]
    assert (
        relative_error(solver.program.system.offset.entries + solver.scale * state, wanted)
        <= solver.tol
    )
    assert relative_error(state, emulation.amplitudes(solver.program)) <= solver.tol / 10
    # Shots read x from the circuit under a control, which must leave the other branch alone.
    both = final_state(unrolled(interference_circuit(solver.program, []))) * np.sqrt(2)
    assert abs(both[0] - 1) < 1e-7
    assert relative_error(both[1::2][solver.indices], state) < 1e-6


@pytest.mark.parametrize("velocity", [0, 0.5])
@pytest.mark.parametrize("method", ["fv", "fd"])
@pytest.mark.parametrize("ends", ENDS)
def test_the_gates_solve_a_rod_between_any_ends(ends, method, velocity):
    rod = ConvectionDiffusion(
        (0, 1),
        boundary=ENDS[ends],
        diffusion=lambda x: 2 + (x > 0.4),
        velocity=velocity,
        reaction=9 * (ends in ("free", "periodic")),
        source=lambda x: 1 + x,
    ).discretize(4, method=method)
    assert_gates_give(built(rod, tol=0.05), classical_steady(rod))


@pytest.mark.parametrize(
    ("cells", "method", "ends"),
    [(2, "fv", "fixed"), (2, "fv", "free"), (1, "fem", "free"), (1, "fd", "robin")],
)
def test_the_gates_solve_a_rod_of_two_points(cells, method, ends):
    data = {"diffusion": lambda x: 2 + x, "reaction": lambda x: 9 * x, "source": lambda x: 1 + x}
    rod = ConvectionDiffusion((0, 1), boundary=ENDS[ends], **data).discretize(cells, method=method)
    assert_gates_give(built(rod), classical_steady(rod))


def test_a_circuit_may_prepare_b_on_two_nodes_that_are_both_mirrors():
    rod = ConvectionDiffusion((0, 1), boundary=Neumann(0), reaction=lambda x: 1 + x)
    matrix, rhs = rod.discretize(1).steady().matrix.to_sparse().toarray(), QuantumCircuit(1)
    rhs.ry(1, 0)
    assert_gates_give(built(matrix, rhs), np.linalg.solve(matrix, [np.cos(0.5), np.sin(0.5)]))


@pytest.mark.parametrize(
    ("cells", "method", "data"),
    [
        (4, "fv", {"diffusion": chequer}),
        ([2, 4], "fv", {"diffusion": chequer}),
        (4, "fem", {"diffusion": lambda x, y: 2 + (x > 0.5)}),
        ([3, 4], "fd", {"diffusion": chequer, "source": lambda x, y: 1 + 1j * x}),
        (4, "fem", {"diffusion": 1}),
    ],
)
def test_the_gates_solve_a_plate(cells, method, data):
    problem = plate(cells, method, **data)
    assert_gates_give(built(problem, tol=0.05), classical_steady(problem))


@pytest.mark.parametrize("cells", [4, 5])
@pytest.mark.parametrize("left", [Dirichlet(0), Neumann(-1)])
def test_data_on_a_wall_is_loaded_as_a_flux(cells, left):
    walls = {"left": left, "right": Dirichlet(1)}
    rod = ConvectionDiffusion((0, 1), boundary=walls, diffusion=lambda x: 1 + (x > 0.7))
    matrix = rod.discretize(cells).steady().matrix.to_sparse().toarray()
    rhs = np.eye(len(matrix))[-1]
    solver = built(matrix, rhs)
    assert "flux" in solver.program.description
    assert_gates_give(solver, np.linalg.solve(matrix, rhs))


@pytest.mark.parametrize(
    ("cells", "boundary"), [(128, ENDS["fixed, free"]), (40, Robin(2, 1, 0)), (70, Periodic())]
)
def test_the_gates_interpolate_from_few_cells(cells, boundary):
    rod = ConvectionDiffusion(
        (0, 1),
        boundary=boundary,
        diffusion=lambda x: 2 + np.sin(2 * np.pi * x),
        reaction=30,
        source=lambda x: 40 * np.cos(2 * np.pi * x),
    ).discretize(cells)
    solver = built(rod, tol=0.1)
    assert "bits out" in solver.program.description
    assert_gates_give(solver, classical_steady(rod))


@pytest.mark.parametrize("seed", range(24))
def test_random_boxes_are_within_tol(seed):
    rng = np.random.default_rng(seed)
    dimension, method = 2 + (seed % 4 == 3), ["fv", "fd", "fem"][seed % 3]
    cells = rng.choice([4, 6, 8] if dimension == 3 else [5, 8, 32], dimension).tolist()
    sides = {}
    for names in [("left", "right"), ("bottom", "top"), ("front", "back")][:dimension]:
        kinds = [Dirichlet(rng.integers(2)), Neumann(rng.integers(2)), Robin(3, 1, 1)]
        wraps = rng.random() < 0.2
        sides |= {name: Periodic() if wraps else kinds[rng.integers(3)] for name in names}
    problem = ConvectionDiffusion(
        [(0, 1), (0, 1.5), (0, 1)][:dimension],
        boundary=sides,
        diffusion=[disc, rng.uniform(1, 5, cells)][rng.integers(2)],
        velocity=[lambda y: 1 + y, 0.5, 0][:dimension] if rng.random() < 0.4 else None,
        reaction=lambda x: 5 + 20 * (x > 0.3),
        capacity=lambda x: 1 + (x > 0.25),
        source=lambda x, y: np.sin(3 * x + y),
    ).discretize(cells, method=method)
    assert relative_error(emulated(built(problem)), classical_steady(problem)) <= TOL


@pytest.mark.parametrize("method", ["fv", "fem"])
@pytest.mark.parametrize("dt", [1e-4, 0.1])
@pytest.mark.parametrize("cells", [4, 64])
def test_an_implicit_step(method, dt, cells):
    problem = plate(cells, method, initial=lambda x, y: x * (1 - x) * np.sin(np.pi * y))
    step = TimeStepper(problem, dt=dt, steps=1, scheme="implicit-euler")
    assert relative_error(emulated(built(step)), classical_scheme(step)[-1]) <= TOL


def test_the_queries_follow_the_contrast_and_not_the_grid():
    queries = {cells: built(plate(cells)).queries for cells in (16, 128, HUGE)}
    assert max(queries.values()) <= 12
    stark = plate(16, diffusion=lambda x, y: 1 + 111 * (disc(x, y) - 1))
    assert 5 < built(stark).queries / queries[16] < 20
    assert built(plate(64, diffusion=0.1, velocity=SWIRL)).queries <= 35


@pytest.mark.parametrize("data", [{}, {"diffusion": 0.1, "velocity": SWIRL}])
def test_the_bound_on_the_spectrum_is_proven_and_true(data):
    inverse = built(plate(8, **data)).program.inverse
    values = np.linalg.svd(
        list(map(inverse.form.preconditioned.operator.matvec, np.eye(64))), compute_uv=False
    )
    assert inverse.queries.sigma_min.certain
    assert 0.7 * values.min() <= inverse.queries.sigma_min.value <= values.min() * (1 + 1e-9)


def test_a_curved_interface_on_a_huge_grid():
    """The reference has a kink nowhere but on the circle, whose radius it knows exactly."""
    radius, contrast = 0.25, 10

    def exact(x, y):
        squares = (x - 0.5) ** 2 + (y - 0.5) ** 2
        return -np.where(squares < radius**2, (squares - radius**2) / contrast, squares - radius**2)

    problem = plate(
        HUGE,
        diffusion=lambda x, y: 1 + (contrast - 1) * (np.hypot(x - 0.5, y - 0.5) < radius),
        source=4,
        boundary=Dirichlet(lambda x, y: radius**2 - (x - 0.5) ** 2 - (y - 0.5) ** 2),
    )
    result = solve(problem, tol=TOL, backend="emulator")
    x, y = np.random.default_rng(0).random((2, 400))
    assert result.solver.method == "preconditioned"
    assert result.solver.sized_on >= 2**16
    assert relative_error(result.interpolate(x, y), exact(x, y)) <= TOL


def test_a_layer_that_coarse_cells_would_miss_is_refused():
    problem = plate(HUGE, diffusion=lambda x, y: disc(x, y) - 0.999 * (abs(x - 0.1234) < 1e-5))
    with pytest.raises(QLSPError, match="diffusion has a feature"):
        build_solver(problem, tol=TOL)


def ripple(at):
    """Every cell of a coarse grid reads this at a crest."""
    return np.cos(2 * np.pi * 4096 * at)


@pytest.mark.parametrize(
    "data",
    [
        {"diffusion": lambda x: 2 + ripple(x)},
        {"source": lambda x: 1 + ripple(x)},
        {"boundary": {"left": Neumann(lambda y: 9 + 9 * ripple(y)), "default": Dirichlet(0)}},
    ],
)
def test_a_pattern_that_coarse_cells_read_as_constant_is_refused(data, monkeypatch):
    monkeypatch.setattr(coarsening, "_REFERENCE_CELLS", {1: (128,)})
    with pytest.raises(QLSPError, match="pattern that 128 × 128 cells misread"):
        built(plate(HUGE, **{"diffusion": lambda x: 1 + x} | data), tol=0.05)


def test_a_narrow_source_that_sets_in_during_a_step_is_refused():
    def source(x, t):
        return 1 + 1e8 * t * (abs(x - 0.3) < 1e-8)

    rod = ConvectionDiffusion(
        (0, 1), boundary=Dirichlet(0), diffusion=lambda x: 1 + x, source=source
    )
    with pytest.warns(QLSPWarning), pytest.raises(QLSPError, match="source has a feature"):
        built(TimeStepper(rod.discretize(2**23), dt=0.1, steps=1, scheme="implicit-euler"))


def test_few_cells_keep_the_diffusion_that_upwinding_adds():
    data = {"diffusion": lambda x: 1 + x, "velocity": (0, 6), "flux": "upwind"}
    found = solve(plate([2**24, 4], **data), tol=0.02, backend="emulator").interpolate(*STRIP)
    assert relative_error(found.ravel(), classical_steady(plate([256, 4], **data))) <= 0.02


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson"])
def test_a_step_on_a_huge_strip(scheme):
    huge, listed = (
        TimeStepper(
            plate([cells, 4], diffusion=lambda x, y: 1 + x + y**2), dt=0.02, steps=1, scheme=scheme
        )
        for cells in (2**24, 256)
    )
    found = solve(huge, tol=0.03, backend="emulator").interpolate(*STRIP)
    assert relative_error(found.ravel(), classical_scheme(listed)[-1]) <= 0.03


def test_a_tol_that_no_cells_reach_is_refused():
    cube = ConvectionDiffusion((0, 1), boundary=Dirichlet(0), diffusion=lambda x: 1 + x, source=1)
    with pytest.raises(QLSPError, match="do not agree to this tol"):
        built(cube.discretize(2**40), tol=1e-11)


def test_a_refusal_counts_the_cells_that_were_tried():
    rod = ConvectionDiffusion((0, 1), boundary=Robin(2, 1, 0), diffusion=lambda x: 1 + x, source=1)
    with pytest.raises(QLSPError, match="127 coarse cells, the most"):
        built(rod.discretize(1000), tol=1e-7)


def pinned(matrix, rows, *, columns=False):
    matrix = matrix.copy()
    matrix[rows] = 0
    matrix[:, rows] *= not columns
    matrix[rows, rows] = 2
    return matrix


GENTLE = {"diffusion": lambda x, y: 1 + x * y, "boundary": Neumann(0)}
NODES = np.arange(25).reshape(5, 5)
STORED = {
    "pinned row": lambda: pinned(entries(4, **GENTLE), [5]),
    "pinned column too": lambda: -pinned(entries(4, **GENTLE), [0], columns=True),
    "pinned, no ring": lambda: pinned(entries([3, 5], **GENTLE), [4]),
    "pinned, on nodes": lambda: pinned(entries(4, "fd", **GENTLE), [1]),
    "pinned, periodic": lambda: pinned(entries(4, diffusion=chequer, boundary=Periodic()), [3]),
    "pinned, constant": lambda: pinned(entries(4, diffusion=1, boundary=Neumann(0)), [3]),
    "diagonal added to": lambda: entries(4, **GENTLE) + np.diag(50.0 * (np.arange(16) == 6)),
    "one side pinned": lambda: pinned(entries(4, "fd", **GENTLE), NODES[0]),
    "all sides pinned": lambda: pinned(
        entries(4, "fd", **GENTLE), np.setdiff1d(NODES, NODES[1:-1, 1:-1])
    ),
    "unit diagonal": lambda: (A := entries(4, diffusion=chequer)) / np.diag(A)[:, None],
    "a wall of the other sign": lambda: (
        np.diag([-1] * 4 + [1] * 12) @ entries(4, diffusion=chequer)
    ),
    "single precision": lambda: pinned(entries(4, **GENTLE), [0]).astype(np.float32).astype(float),
}


@pytest.mark.filterwarnings("ignore:The steady problem is singular")
@pytest.mark.parametrize("name", STORED)
def test_the_gates_solve_a_stored_matrix(name):
    matrix = STORED[name]()
    rhs, other = np.random.default_rng(1).normal(size=(2, len(matrix)))
    solver = built(matrix, rhs, tol=0.05)
    assert solver.queries <= 8
    assert not solver.program.system.offset
    assert_gates_give(solver, np.linalg.solve(matrix, rhs))
    assert relative_error(emulated(solver.with_rhs(other)), np.linalg.solve(matrix, other)) <= 0.05


def test_an_insulated_box_gets_the_solution_of_least_norm():
    problem = plate(8, boundary=Neumann(0), source=lambda x: x - 0.5)
    with pytest.warns(QLSPWarning, match="singular"):
        matrix, rhs = problem.steady().matrix.to_sparse().toarray(), problem.steady().rhs
    with pytest.warns(QLSPWarning, match="rank 63"):
        found = emulated(built(matrix, rhs))
    assert relative_error(found, np.linalg.pinv(matrix) @ rhs) <= TOL


@pytest.mark.parametrize(
    "data", [{"boundary": Neumann(0), "reaction": 1e-5}, {"boundary": Robin(1e-6, 1, 0)}]
)
def test_a_faint_loss_still_fixes_the_level(data):
    problem = plate(8, **data)
    wanted = np.linalg.solve(matrix := entries(8, **data), rhs := problem.steady().rhs)
    assert relative_error(emulated(built(problem)), wanted) <= TOL
    assert relative_error(emulated(built(matrix, rhs)), wanted) <= TOL


@pytest.mark.filterwarnings("ignore:The steady problem is singular")
def test_a_faint_loss_counts_beside_a_weak_pin():
    matrix = entries(4, **GENTLE) + np.diag(1e-6 + 1e-4 * (np.arange(16) == 6))
    wanted = np.linalg.solve(matrix, np.ones(16))
    assert relative_error(emulated(built(matrix, np.ones(16))), wanted) <= TOL


@pytest.mark.filterwarnings("ignore:The steady problem is singular")
def test_a_pinned_matrix_may_be_rounded_to_six_digits():
    matrix = pinned(entries(8, diffusion=lambda x, y: np.exp(x * y), boundary=Neumann(0)), [0])
    matrix, rhs = np.vectorize(lambda each: float(f"{each:g}"))(matrix), np.cos(np.arange(64))
    assert relative_error(emulated(built(matrix, rhs)), np.linalg.solve(matrix, rhs)) <= TOL


@pytest.mark.filterwarnings("ignore:The steady problem is singular")
@pytest.mark.parametrize(("penalty", "reaction"), [(1e20, 0), (1e15, 0.5)])
def test_a_penalty_on_one_point_hides_no_other_term(penalty, reaction):
    matrix, rhs = entries(4, **GENTLE, reaction=reaction), np.cos(np.arange(16))
    rhs[6] = 2
    wanted = np.linalg.solve(pinned(matrix, [6]), rhs)
    matrix[6, 6], rhs[6] = penalty, penalty
    if reaction:
        with pytest.raises(QLSPError, match="does not apply"):
            built(matrix, rhs)
    else:
        assert relative_error(emulated(built(matrix, rhs)), wanted) <= TOL


@pytest.mark.filterwarnings("ignore:The steady problem is singular")
@pytest.mark.parametrize(("rows", "size"), [([6], 1e20), ([0, 1, 2, 3], 1e20), ([6], 1e-6)])
def test_a_pinned_row_of_any_size_casts_no_doubt_on_a_right_answer(rows, size):
    matrix, rhs = pinned(entries(4, **GENTLE), rows, columns=True), np.cos(np.arange(16))
    matrix[rows, rows] = size
    result = run_solver(built(matrix, rhs))
    assert result.meets_tol
    assert relative_error(result.x, np.linalg.solve(matrix, rhs)) <= TOL


def test_a_point_sink_in_an_insulated_rod_takes_a_series_in_closed_form():
    slopes = np.diff(np.eye(32), axis=0)
    matrix = slopes.T @ np.diag(np.linspace(1, 3, 31)) @ slopes + np.diag(40.0 * np.eye(32)[9])
    solver = built(matrix, rhs := np.cos(np.arange(32)), tol=1e-9)
    assert solver.queries > 500
    assert relative_error(emulated(solver), np.linalg.solve(matrix, rhs)) <= 1e-9


def test_waves_in_a_varying_medium_take_an_estimate():
    problem = plate(8, "fd", diffusion=lambda x: 1 + x, reaction=-40)
    solver = built(problem)
    assert not solver.sigma_min.certain
    assert relative_error(emulated(solver), classical_steady(problem)) <= TOL


def test_an_integral():
    problem = plate(128)
    found = integral(problem, 1, error=2e-4, method="preconditioned", backend="emulator", seed=1)
    assert found.value == pytest.approx(classical_steady(problem).mean(), abs=2e-4)


def test_an_integral_that_is_refused_names_the_tol_that_its_error_needs():
    rod = ConvectionDiffusion((0, 1), boundary=Dirichlet(0), diffusion=lambda x: 1 + x, source=1)
    with pytest.raises(QLSPError, match=r"error needs a solver with tol=.*this tol"):
        integral(rod.discretize(2**40), 1, error=1e-10, method="preconditioned")


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.ones((8, 8)) + np.eye(8), "no neighbours"),
        ((1 + 1j) * entries(4), "complex"),
        (pinned(entries(4), [5, 10]), "neither whole sides nor a single point"),
        (pinned(entries(3), [0, 1, 2, 6, 7, 8]), "fewer than two points"),
        (entries(4) + np.diag(1e12 * (np.arange(16) < 4)), "penalties on a side"),
        (np.eye(8) - np.eye(8, k=-1), "one way only"),
    ],
)
def test_a_refusal_names_the_cause_and_what_applies(matrix, cause):
    with pytest.raises(QLSPError, match=f'{cause}.*"qsvt" any'):
        built(matrix, np.ones(len(matrix)))


def test_a_strong_flow_is_followed_although_the_fewest_cells_are_singular():
    problem = plate(128, diffusion=1, velocity=(60, 40))
    solver = built(problem, tol=0.1)
    assert "bits out" in solver.program.description
    assert relative_error(emulated(solver), classical_steady(problem)) <= 0.1


def test_a_solution_can_be_sent_to_another_process():
    found = run_solver(built(entries(4), np.ones(16)), backend="emulator")
    assert np.array_equal(emulated(pickle.loads(pickle.dumps(found)).solver), found.x)
