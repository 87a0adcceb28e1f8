"""Points, means, fluxes and energies, against solutions in closed form."""

import numpy as np
import pytest
import skfem

from qiskit_qlsp import QLSPError, integral
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Energy,
    Flux,
    LinearODE,
    Mean,
    Neumann,
    Periodic,
    Point,
    Robin,
    TimeStepper,
    coarse,
    sides,
)
from qiskit_qlsp.equations.references import classical_solution
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.io.weights import parse_weight
from qiskit_qlsp.solving.integral_plan import Request, plan_integral

BOX = [(0, 1), (0, 2)]
E, SIN, COS = np.e, np.sin(2), np.cos(2)


def u(x, y):
    return 300 + np.exp(x) * np.sin(y)


SIDES = {
    "left": Dirichlet(u),
    "bottom": Dirichlet(u),
    "right": Neumann(lambda y: E * np.sin(y)),
    "top": Robin(2, 1, lambda x: 2 * u(x, 2) + np.exp(x) * COS),
}
# For D = 3.
WANTED = [
    (Point(0.3, 1.1), u(0.3, 1.1)),
    (Point(1, 2), u(1, 2)),
    (Mean(), 300 + (E - 1) * (1 - COS) / 2),
    (Mean([(0, 0.5), (0, 2)]), 300 + (E**0.5 - 1) * (1 - COS)),
    (Mean(lambda y: y < 1), 300 + (E - 1) * (1 - np.cos(1))),
    (Mean("top"), 300 + (E - 1) * SIN),
    (Mean("right"), 300 + E * (1 - COS) / 2),
    (Flux("left"), -3 * (1 - COS)),
    (Flux("bottom"), -3 * (E - 1)),
    (Flux("right"), 3 * E * (1 - COS)),
    (Flux("top"), 3 * (E - 1) * COS),
]
COOLED = ConvectionDiffusion(
    [(0, 0.6), (0, 1)],
    diffusion=52,
    boundary={"bottom": Dirichlet(100), "left": Neumann(0), "default": Robin(750, 52, 0)},
)


def on_grid(functional, problem):
    rule = functional.quadrature(problem, 1e-10)
    return rule.known + rule.weights.entries @ classical_solution(problem)


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
@pytest.mark.parametrize(("functional", "wanted"), WANTED, ids=lambda each: type(each).__name__)
def test_the_rules_of_a_grid_converge_at_second_order(functional, wanted, method):
    pde = ConvectionDiffusion(BOX, diffusion=3, boundary=SIDES)
    coarse, fine = (
        abs(on_grid(functional, pde.discretize(n, method=method)) - wanted) for n in (10, 40)
    )
    assert fine <= min(coarse / 8 + 2e-4, 5e-3)


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
def test_the_energy_has_the_work_of_the_source_and_of_each_side(method):
    def bent(x, y):
        return 300 + x * x * y

    walls = {"right": Neumann(lambda y: 2 * y), "default": Dirichlet(bent)}
    pde = ConvectionDiffusion(BOX, diffusion=3, source=lambda y: -6 * y, boundary=walls)
    wanted = 3 * (4 / 3 * 8 / 3 + 2 / 5)
    assert on_grid(Energy(), pde.discretize(40, method=method)) == pytest.approx(wanted, rel=2e-3)


@pytest.mark.parametrize("element", [None, skfem.ElementTriP2()])
def test_the_parts_of_a_mesh_have_names(element):
    mesh = skfem.MeshTri().refined(3)
    mesh = mesh.with_boundaries(
        {"cold": lambda x: x[0] == 0, "hot": lambda x: x[0] == 1, "lid": lambda x: x[1] == 1}
    )
    mesh = mesh.with_subdomains({"steel": lambda x: x[0] < 0.5, "copper": lambda x: x[0] > 0.5})
    walls = {"cold": Dirichlet(0), "hot": Dirichlet(1), "default": Neumann(0)}
    ode = ConvectionDiffusion(mesh, diffusion={"steel": 1, "copper": 3}, boundary=walls).discretize(
        element=element
    )
    found = [
        on_grid(each, ode)
        for each in (Flux("hot"), Flux("lid"), Mean("steel"), Mean("lid"), Energy(), Point(0.25, 1))
    ]
    np.testing.assert_allclose(found, [1.5, 0, 0.375, 0.625, 1.5, 0.375], atol=1e-9)


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
def test_the_flux_of_a_run_is_that_of_its_last_step(method):
    def warming(x, t):
        return t + x * x / 2 + x

    pde = ConvectionDiffusion((0, 1), boundary=Dirichlet(warming), initial=lambda x: warming(x, 0))
    steps = TimeStepper(pde.discretize(32, method=method), dt=0.1, steps=5)
    assert on_grid(Flux("right"), steps) == pytest.approx(2, abs=5e-3)


@pytest.mark.parametrize("method", ["fd", "fv"])
@pytest.mark.parametrize(
    "functional", [Flux("bottom"), Flux("top"), Mean("top")], ids=lambda each: type(each).__name__
)
@pytest.mark.parametrize("dimension", [2, 3])
def test_greens_identity_without_a_list_is_the_listed_one(
    functional, method, dimension, monkeypatch
):
    walls = {
        "bottom": Dirichlet(lambda x: 300 + x),
        "left": Neumann(1),
        "default": Robin(4, 1, 1190),
    }
    velocity = (0.3 * (method == "fv"), -2, 0)[:dimension]
    pde = ConvectionDiffusion(
        [*BOX, (0, 1)][:dimension],
        boundary=walls,
        source=lambda y: y,
        reaction=0.01,
        velocity=velocity,
        capacity=2,
    )
    ode = pde.discretize((24, 12)[dimension - 2], method=method)
    listed = on_grid(functional, ode)
    monkeypatch.setattr(sides, "_MOST_LISTED", 1)
    assert on_grid(functional, ode) == pytest.approx(listed, abs=2e-4)


@pytest.mark.parametrize(
    ("functional", "wanted"), WANTED[:2] + WANTED[5:], ids=lambda each: type(each).__name__
)
def test_on_a_huge_grid_the_error_bar_is_true(functional, wanted):
    huge = ConvectionDiffusion(BOX, diffusion=3, boundary=SIDES).discretize(2**30)
    found = integral(huge, functional, error=0.02, confidence=0.999, seed=1, backend="emulator")
    assert abs(found.value - wanted) <= found.error <= 0.02


@pytest.mark.parametrize(
    ("functional", "error", "wanted"),
    [(Flux("bottom"), 30, 10_288), (Point(0.6, 0.2), 0.1, 18.254)],
    ids=lambda each: type(each).__name__,
)
def test_nafems_t4_costs_no_more_on_a_finer_grid(functional, error, wanted):
    few, many = (
        plan_integral(
            COOLED.discretize(2**bits), functional, Request(error, 0.95, None), {}, lambda s: s
        )
        for bits in (6, 30)
    )
    assert many.length * many.program.depth_guess <= 3 * few.length * few.program.depth_guess
    emulated = many.known + many.program.emulated.dot(many.program.projection.weights)
    assert abs(emulated - wanted) <= sum(many.biases.values()) < error


def test_the_solver_of_a_sum_states_the_error_of_its_x():
    ode = ConvectionDiffusion(BOX, source=1, boundary=Dirichlet(0)).discretize(256)
    solver, wanted = (
        integral(ode, error=1e-3, seed=1, backend="emulator").solver,
        classical_solution(ode),
    )
    error = np.linalg.norm(solver.program.emulated.entries - wanted) / np.linalg.norm(wanted)
    assert 1e-2 < error <= solver.tol


def test_an_infinite_flux_is_refused(monkeypatch):
    monkeypatch.setattr(coarse, "_FINER_CELLS", coarse._COARSE_CELLS)  # Only to be quick.
    lid = ConvectionDiffusion(BOX, boundary={"top": Dirichlet(1), "default": Dirichlet(0)})
    with pytest.raises(LimitError, match="singularity"):
        integral(lid.discretize(2**20), Flux("top"), error=0.5)


@pytest.mark.parametrize(
    ("functional", "cause"),
    [
        (Point(0.5), r"takes Point\(x, y\)"),
        (Point(0.5, 2.1), "outside the domain"),
        (Mean("tpo"), "top"),
        (Mean([(3, 4), (0, 1)]), "no volume"),
        (Mean([(1, 0), (0, 1)]), "start < stop"),
        (Flux("left"), "periodic"),
        (Energy(), "a Robin side"),
    ],
    ids=lambda each: type(each).__name__,
)
def test_what_makes_no_sense_is_refused(functional, cause):
    walls = {"top": Robin(1, 1), "bottom": Dirichlet(1), "default": Periodic()}
    with pytest.raises(QLSPError, match=cause):
        integral(ConvectionDiffusion(BOX, boundary=walls).discretize(16), functional)
    with pytest.raises(QLSPError, match="needs a PDE on a grid"):
        integral(LinearODE([[-1]], forcing=[1]), functional)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("Point(0.6, max(1, 2) / 10)", "Point(0.6, 0.2)"),
        (" mean( top )", "Mean(where='top')"),
        ("Flux('hot side')", "Flux(side='hot side')"),
        ("energy", "Energy()"),
    ],
)
def test_text_names_them(text, wanted):
    assert repr(parse_weight(text, "weight")) == wanted


def test_text_may_give_a_region_and_nothing_else():
    assert parse_weight("Mean(x < 0.5)", "weight").where(np.array([0, 1])).tolist() == [1, 0]
    for text in ("Flux()", "Point()", "Energy(top)", "Point(x)", "Mean(open('f'))"):
        with pytest.raises(QLSPError):
            parse_weight(text, "weight")


FIN = ConvectionDiffusion(
    (0, 1), reaction=1e6, source=3e8, boundary={"left": Dirichlet(400), "right": Neumann(0)}
)
HOT_SPOT = ConvectionDiffusion(
    (0, 1), source=lambda x: 5e3 * (abs(x - 0.3) < 1e-4), boundary=Dirichlet(0)
)
LID = ConvectionDiffusion([(0, 1), (0, 1)], boundary={"top": Dirichlet(1), "default": Dirichlet(0)})
ODD = np.pi * np.arange(1, 20, 2)


@pytest.mark.parametrize(
    ("pde", "bits", "functional", "error", "wanted"),
    [
        (FIN, 30, Point(1e-3), 1, 300 + 100 / E),
        (FIN, 30, Flux("left"), 100, 1e5),
        (HOT_SPOT, 30, Point(0.8), 5e-3, 0.3 * 0.2),
        (LID, 20, Flux("bottom"), 5e-3, -(8 / ODD / np.sinh(ODD)).sum()),
    ],
    ids=["in a layer", "of a layer", "beside a hot spot", "opposite a jump"],
)
def test_narrow_features_are_no_obstacle(pde, bits, functional, error, wanted):
    huge = pde.discretize(2**bits)
    found = integral(huge, functional, error=error, confidence=0.999, seed=1, backend="emulator")
    assert abs(found.value - wanted) <= error


def test_a_feature_that_no_coarse_grid_resolves_is_named():
    spot = ConvectionDiffusion((0, 1), source=lambda x: abs(x - 0.3) < 1e-7, boundary=Dirichlet(0))
    with pytest.raises(LimitError, match=r"source has a feature near x = 0\.3"):
        integral(spot.discretize(2**30), Point(0.8))


@pytest.mark.parametrize(
    ("weight", "cause"),
    [(Flux("cut"), "inside the mesh"), (Energy, "Call it"), ([Mean(), Energy()], "one number")],
)
def test_a_weight_that_is_no_single_number_is_refused(weight, cause):
    mesh = skfem.MeshTri().refined(2)
    mesh = mesh.with_boundaries({"cut": lambda x: x[0] == 0.5}, boundaries_only=False)
    with pytest.raises(QLSPError, match=cause):
        integral(ConvectionDiffusion(mesh, source=1, boundary=Dirichlet(0)).discretize(), weight)


def test_the_bias_of_a_patch_allows_for_a_jump_that_moves_with_the_grid():
    walls = {
        "left": Robin(0.6, 1, lambda y: 6 * (y > 1.85)),
        "right": Dirichlet(lambda y: 2 * y),
        "default": Periodic(),
    }
    plate = ConvectionDiffusion(
        [(0, 5), (0, 5)],
        diffusion=3,
        source=lambda x, y, t: 0.24 * x * np.sin(np.pi * y / 5) * np.sin(0.4 * t),
        initial=lambda x: 5 * (x > 1.85),
        boundary=walls,
    )
    run, point = TimeStepper(plate.discretize((300, 256)), dt=0.375, steps=20), Point(0.1, 1.85)
    patch, state = point.spread(run, 0.0225), classical_solution(run)
    rules = [each.quadrature(run, 1e-9) for each in (point, patch.functional)]
    exact, found = (rule.known + rule.weights.entries @ state for rule in rules)
    assert abs(found - exact) <= patch.bias
