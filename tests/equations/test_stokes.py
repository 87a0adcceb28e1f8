"""The discretisation of Stokes flow, against exact solutions."""

import numpy as np
import pytest

from qiskit_qlsp import QLSPError
from qiskit_qlsp.equations import (
    Dirichlet,
    FreeSlip,
    Neumann,
    Periodic,
    Stokes,
    TimeStepper,
    classical_steady,
    model_errors,
)
from qiskit_qlsp.exceptions import LimitError
from tests.helpers import relative_error

SQUARE, WALL = [(0, 1), (0, 1)], Dirichlet((0, 0))
ALONG_X = {"left": Periodic(), "right": Periodic()}


def errors(flow, velocity, pressure):
    p = flow.pressure.grid.sample(pressure)
    return np.array(
        [
            relative_error(classical_steady(flow), flow.grid.sample(velocity)),
            relative_error(classical_steady(flow.pressure), p - p.mean()),
        ]
    )


def test_a_flow_through_all_walls_is_of_second_order_in_the_plane():
    velocity = (lambda x, y: np.sin(x) * np.cos(y), lambda x, y: -np.cos(x) * np.sin(y))
    force = (lambda x, y: velocity[0](x, y) + 2 * x * y, lambda x, y: velocity[1](x, y) + x**2)
    pde = Stokes([(0.5, 2), (-1, 1)], viscosity=0.5, force=force, boundary=Dirichlet(velocity))
    coarse, fine = (
        errors(pde.discretize((3 * n, 4 * n)), velocity, lambda x, y: x**2 * y) for n in (6, 12)
    )
    assert (fine < 1e-3).all()
    assert (coarse / fine > [3.7, 3.3]).all()


def test_a_flow_through_all_walls_is_of_second_order_in_space():
    velocity = (
        lambda y, z: np.sin(z) + np.cos(y),
        lambda x, z: np.sin(x) + np.cos(z),
        lambda x, y: np.sin(y) + np.cos(x),
    )
    force = (
        lambda y, z: velocity[0](y, z) + y * z,
        lambda x, z: velocity[1](x, z) + x * z,
        lambda x, y: velocity[2](x, y) + x * y,
    )
    pde = Stokes([(0, 2)] * 3, force=force, boundary=Dirichlet(velocity))
    coarse, fine = (errors(pde.discretize(n), velocity, lambda x, y, z: x * y * z) for n in (6, 12))
    assert (fine < [2e-3, 3e-2]).all()
    assert (coarse / fine > [3.5, 3]).all()


@pytest.mark.parametrize(
    ("top", "profile"),
    [
        (WALL, lambda y: y * (1 - y)),
        (FreeSlip(), lambda y: y * (2 - y)),
        (Dirichlet((3, 0)), lambda y: y * (4 - y)),
    ],
)
def test_poiseuille_flow(top, profile):
    sides = ALONG_X | {"top": top, "bottom": WALL}
    flow = Stokes(SQUARE, viscosity=2, force=(4, 0), boundary=sides).discretize((3, 40))
    # The ghost cells shift a parabola by a quarter of the squared width.
    wanted = flow.grid.sample((lambda y: profile(y) + 1 / 6400, 0))
    np.testing.assert_allclose(classical_steady(flow), wanted, atol=1e-12)


def test_the_saddle_point_system_has_the_same_solution_and_the_lifts_no_divergence():
    sides = {
        "left": Dirichlet((lambda y, z: 4 * y * z, 0, 1)),
        "top": Dirichlet((lambda z: z, 1, 0)),
        "bottom": FreeSlip(),
        "default": Dirichlet(0),
    }
    flow = Stokes([(0, 1)] * 3, force=(0, lambda x: x, 0), boundary=sides).discretize((4, 3, 5))
    system = flow.steady()
    both = np.r_[classical_steady(flow), classical_steady(flow.pressure)]
    np.testing.assert_allclose(system.matrix @ both, system.rhs, atol=1e-9)
    for lift in (flow.walls.carrying(), flow.walls.following()):
        np.testing.assert_allclose(flow.operator.divergence @ lift, flow.walls.inflow, atol=1e-12)


def test_an_inlet_with_a_jump_balances_on_any_grid():
    ends = {"left": Dirichlet((lambda y: (y > 0.7) / 0.3, 0)), "right": Dirichlet((1, 0))}
    flow = Stokes(SQUARE, boundary=ends | {"default": WALL}).discretize(7)
    through = flow.space.split(classical_steady(flow))["u"].mean(axis=1)
    assert np.ptp(through) < 1e-12
    assert through[0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("shapes", [[(8, 6)] * 2, [(9, 6), (8, 7)], [(7, 6), (8, 5)], [(9, 7)] * 2])
def test_a_force_may_be_an_array_on_cells_faces_unknowns_or_nodes(shapes):
    def places(count, cells):
        return (np.arange(count) + (cells + 1 - count) / 2) / cells

    force = (lambda x, y: x + 2 * y, lambda x, y: 3 * x - y)
    arrays = tuple(
        f(places(nx, 8)[:, None], places(ny, 6)) for f, (nx, ny) in zip(force, shapes, strict=True)
    )
    found, wanted = (Stokes(SQUARE, force=f, boundary=WALL) for f in (arrays, force))
    np.testing.assert_allclose(*(pde.discretize((8, 6)).forcing() for pde in (found, wanted)))


def test_the_space_error_is_estimated_for_both_fields():
    pde = Stokes(SQUARE, force=(lambda y: np.sin(3 * y), lambda x, y: x * y), boundary=WALL)
    for name in ("u", "p"):
        coarse, fine = (pde.discretize(n).with_field(name) for n in (8, 64))
        true = coarse.grid.restrict(fine.grid, classical_steady(fine))
        error = relative_error(classical_steady(coarse), true)
        assert model_errors(coarse).space == pytest.approx(error, rel=0.25)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"boundary": {"left": Dirichlet((1, 0)), "default": WALL}}, "1 flow in and 0 flow out"),
        ({"boundary": Dirichlet((lambda x: 1 + 1e-4 * x, 0))}, "must balance"),
        ({"boundary": ALONG_X | {"default": FreeSlip()}, "force": (1, 0)}, "nothing holds it back"),
        ({"boundary": Neumann(0)}, "FreeSlip"),
        ({"boundary": Dirichlet(1)}, "per axis"),
        ({"boundary": {"top": WALL}}, "no condition for left"),
        ({"boundary": {"lid": WALL}}, "Unknown boundary"),
        ({"boundary": {"left": Periodic(), "default": WALL}}, "only one of"),
        ({"force": (1, 2, 3)}, "one component per axis"),
        ({"force": (lambda t: t, 0)}, "steady"),
        ({"force": (lambda x: 1j * x, 0)}, "must be real"),
        ({"viscosity": 0}, "above zero"),
        ({"viscosity": lambda x: x}, "one number"),
        ({"domain": (0, 1)}, "two or three axes"),
    ],
)
def test_bad_input_is_named(given, words):
    with pytest.raises(QLSPError, match=words):
        Stokes(**{"domain": SQUARE, "boundary": WALL} | given).discretize(8)


def test_what_a_flow_cannot_do_is_refused():
    pde = Stokes(SQUARE, boundary={"top": Dirichlet((1, 0)), "default": WALL})
    with pytest.raises(QLSPError, match="steady"):
        TimeStepper(pde.discretize(4), dt=1, steps=1)
    with pytest.raises(QLSPError, match="one scheme"):
        pde.discretize(4, method="fem")
    with pytest.raises(LimitError, match="moving walls"):
        _ = pde.discretize(2**20).walls
