"""Robin sides whose a and b are functions."""

import numpy as np
import pytest
import skfem

from qiskit_qlsp import solve
from qiskit_qlsp.equations import (
    Burgers,
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Robin,
    TimeStepper,
    Wave,
    classical_integration,
    classical_steady,
)
from qiskit_qlsp.exceptions import LimitError, QLSPError, QLSPWarning

SQUARE = [(0, 1), (0, 1)]
METHODS = ["fd", "fv", "fem"]


def plane(x, y):
    return 300 + 2 * x - 3 * y


def plate(a, b, domain=SQUARE, kind=ConvectionDiffusion, **terms):
    """Return an equation that ``plane`` solves, with Robin(a, b) on top."""
    top = Robin(a, b, lambda x, y: a(x) * plane(x, y) - 3 * b(x))
    return kind(domain, boundary={"top": top, "default": Dirichlet(plane)}, **terms)


SIDES = {
    "smooth": (lambda x: 1 + 4 * x, lambda x: 2 - x),
    "partly insulated": (lambda x: 5.0 * (x > 0.4), lambda x: 1 + 0 * x),
    "complex": (lambda x: -2j * (1 + x), lambda x: 1 + 0 * x),
    "partly held": (lambda x: 2.0 * (x < 0.5), lambda x: 1.0 * (x >= 0.5)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("side", SIDES)
def test_a_plane_is_exact(side, method):
    if (side, method) == ("partly held", "fd"):
        with pytest.raises(QLSPError, match="'fv' or 'fem'"):
            plate(*SIDES[side]).discretize(8)
        return
    ode = plate(*SIDES[side]).discretize((8, 4), method=method)
    assert classical_steady(ode) == pytest.approx(plane(*ode.grid.coordinates), abs=1e-8)
    result = solve(ode, tol=1e-3, backend="emulator")
    x = np.linspace(0, 1, 9)
    assert result.interpolate(x, 1) == pytest.approx(plane(x, 1), abs=1e-2)


@pytest.mark.parametrize("element", [skfem.ElementTriP1(), skfem.ElementTriP2()])
def test_a_held_stretch_equals_a_named_dirichlet_part(element):
    mesh = skfem.MeshTri().refined(3)
    mesh = mesh.with_boundaries({"held": lambda p: (p[0] < 0.5) & (p[1] == 1)})
    named = {"held": Dirichlet(lambda x: 3 + x), "default": Neumann(0)}

    def is_held(x, y):
        return (x < 0.5) & (y > 0.5) & (x > 0)

    mixed = Robin(
        lambda x, y: 2 * is_held(x, y),
        lambda x, y: 1 - is_held(x, y),
        lambda x, y: 2 * (3 + x) * is_held(x, y),
    )
    first, second = (
        classical_steady(
            ConvectionDiffusion(mesh, boundary=each, source=1).discretize(element=element)
        )
        for each in (named, mixed)
    )
    assert second == pytest.approx(first)


@pytest.mark.parametrize("method", METHODS)
def test_a_varies_along_two_axes_of_a_face(method):
    def u(x, y, z):
        return x + 2 * y - z

    side = Robin(lambda x, z: 1 + x + 3 * z, 2, lambda x, y, z: (1 + x + 3 * z) * u(x, y, z) - 4)
    pde = ConvectionDiffusion([(0, 1)] * 3, boundary={"bottom": side, "default": Dirichlet(u)})
    ode = pde.discretize((3, 4, 5), method=method)
    assert classical_steady(ode) == pytest.approx(u(*ode.grid.coordinates))


@pytest.mark.parametrize("method", METHODS)
def test_a_may_depend_on_time(method):
    right = Robin(lambda t: 1 + 5 * t, 1, lambda t: (1 + 5 * t) * (1 + t) + 1)
    sides = {"left": Dirichlet(lambda t: t), "right": right}
    ode = ConvectionDiffusion((0, 1), boundary=sides, source=1, initial=lambda x: x).discretize(
        4, method=method
    )
    found = solve(TimeStepper(ode, dt=0.25, steps=4), tol=1e-3, backend="emulator").x
    assert found == pytest.approx(ode.grid.coordinates[0] + 1, abs=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_wave_at_rest_stays_so(method):
    ode = plate(*SIDES["partly insulated"], kind=Wave, initial=plane).discretize(4, method=method)
    assert classical_integration(ode, time=0.5) == pytest.approx(plane(*ode.grid.coordinates))


def test_functions_at_the_ends_of_an_interval_are_numbers_at_any_size():
    ends = Robin(lambda x: 2 + x, lambda x: x, 6)
    rod = ConvectionDiffusion((0, 1), boundary=ends)
    assert rod.discretize(2**40).size == 2**40
    ode = rod.discretize(4)
    assert classical_steady(ode) == pytest.approx(3 - 0.75 * ode.grid.coordinates[0])


@pytest.mark.parametrize("method", METHODS)
def test_a_grid_too_large_to_list_is_refused(method):
    with pytest.raises(LimitError):
        plate(*SIDES["smooth"]).discretize(2**20, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_a_that_vanishes_everywhere_anchors_nothing(method):
    pde = ConvectionDiffusion(SQUARE, boundary=Robin(lambda x, y: 0 * x * y, 1))
    with pytest.warns(QLSPWarning, match="singular"):
        pde.discretize(4, method=method).steady()


def test_a_patch_that_feeds_u_is_seen_by_the_stability_check():
    side = Robin(lambda x, y: -8.0 * (abs(x - 0.5) < 0.2) * y, 1)
    ode = ConvectionDiffusion(SQUARE, boundary=side, initial=1).discretize(8)
    with pytest.warns(QLSPWarning, match="unstable"):
        TimeStepper(ode, dt=0.1, steps=3)


@pytest.mark.parametrize("method", METHODS)
def test_a_and_b_may_not_both_vanish(method):
    with pytest.raises(QLSPError, match="both zero at"):
        plate(lambda x: 1.0 * (x > 0.5), lambda x: 1.0 * (x > 0.5)).discretize(4, method=method)


def test_what_an_equation_cannot_take_is_refused():
    warming = Robin(lambda t: 1 + t, 1)
    with pytest.raises(QLSPError, match="cannot depend on t"):
        Wave((0, 1), boundary=warming)
    with pytest.raises(QLSPError, match="free of t"):
        Burgers((0, 1), viscosity=1, initial=1, boundary=warming).discretize(4)
    with pytest.raises(QLSPError, match="real a and b"):
        plate(*SIDES["complex"], kind=Wave).discretize(4)
    moving = Robin(1, lambda x, t: 1.0 * (x > 0.5 + t))
    with pytest.raises(QLSPError, match="neither a nor b"):
        ConvectionDiffusion(SQUARE, boundary=moving).discretize(4, method="fem")
