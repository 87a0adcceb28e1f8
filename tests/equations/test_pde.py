"""Stating an equation: structure, conservation, warnings and refusals."""

import math

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, QLSPWarning
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Periodic,
    Robin,
    classical_steady,
    model_errors,
)

BOUNDARY = {"left": Robin(1, 2, 3), "right": Dirichlet(1), "default": Periodic()}


def rod(**options):
    return ConvectionDiffusion(**{"domain": (0, 1), "boundary": Dirichlet(), **options})


@pytest.mark.parametrize("method", ["fd", "fv"])
@pytest.mark.parametrize("flux", ["central", "upwind"])
def test_prototype_equals_the_full_assembly(method, flux):
    short, full = (
        rod(
            domain=[(0, 1), (1, 3), (0, 1)], boundary=BOUNDARY, velocity=(1, -2, 0.5), reaction=c
        ).discretize((17, 14, 3), method=method, flux=flux)
        for c in (0.7, lambda x: 0.7 + 0 * x)
    )
    assert short.linear().is_prototype
    assert not full.linear().is_prototype
    assert abs(short.linear().to_sparse() - full.linear().to_sparse()).max() < 1e-11


def test_sizes_that_cannot_be_stored():
    cube = {"domain": [(0, 1)] * 3}
    steady = rod(**cube, source=lambda x: x).discretize(unknowns=2**30).steady()
    assert steady.matrix.shape == (2**90, 2**90)
    with pytest.raises(QLSPError, match="too large to store"):
        _ = steady.rhs
    varying = rod(**cube, diffusion=lambda x: 1 + x).discretize(2**30)
    with pytest.raises(QLSPError, match="too many cells to assemble"):
        varying.steady().matrix.to_sparse()


def test_ghost_point_with_convection():
    ode = rod(velocity=3, boundary={"left": Dirichlet(), "right": Neumann(5)}).discretize(4)
    np.testing.assert_allclose(ode.linear().to_sparse().toarray()[-1], [0, 0, 32, -32])
    assert ode.forcing()[-1] == pytest.approx(2 * 5 * 4 - 3 * 5)


@pytest.mark.parametrize("method", ["fd", "fv"])
def test_insulated_diffusion_conserves_heat(method):
    pde = rod(diffusion=lambda x: 1 if x < 0.3 else math.exp(x), boundary=Neumann())
    ode = pde.discretize(9, method=method)
    np.testing.assert_allclose(ode.grid.weights @ ode.linear().to_sparse(), 0, atol=1e-12)


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
def test_a_plane_is_exact_and_gets_its_boundary_back(method):
    boundary = {"top": Neumann(2), "default": Dirichlet(lambda y, x: x + 2 * y)}
    ode = rod(domain=[(0, 1), (1, 3)], boundary=boundary).discretize(unknowns=(4, 3), method=method)
    u = classical_steady(ode)
    assert ode.grid.shape == (4, 3)
    assert np.ptp(ode.grid.coordinates[0].reshape(4, 3), axis=1).max() == 0
    (x, y), values = ode.grid.with_boundary(u)
    assert (x.min(), x.max(), y.min()) == (0, 1, 1)
    np.testing.assert_allclose(values, x + 2 * y)


@pytest.mark.parametrize("boundary", [Neumann(), Periodic()])
def test_a_floating_level_warns_and_is_compared_up_to_a_constant(boundary):
    ode = rod(boundary=boundary, source=lambda x: 4 * np.pi**2 * np.cos(2 * np.pi * x)).discretize(
        32
    )
    with pytest.warns(QLSPWarning, match="singular"):
        ode.steady()
    errors = model_errors(ode, exact=lambda x: 7 + np.cos(2 * np.pi * x))
    assert errors.space == pytest.approx((2 * np.pi / 32) ** 2 / 12, rel=0.01)
    rod(boundary=boundary, reaction=1).discretize(8).steady()


def test_coarse_grids_warn():
    with pytest.warns(QLSPWarning, match="Péclet number reaches 2.5"):
        rod(velocity=20).discretize(8)
    with pytest.warns(QLSPWarning, match="per wavelength"):
        rod(reaction=-100).discretize(8)
    rod(velocity=16).discretize(8)
    rod(velocity=20).discretize(8, flux="upwind")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain": (1, 0)}, "start < stop"),
        ({"domain": [(0, 1)] * 4}, "up to three axes"),
        ({"boundary": {"left": Dirichlet()}}, "no condition for right"),
        ({"boundary": {"lfet": Dirichlet()}}, "Did you mean 'left'"),
        ({"boundary": {"left": Periodic(), "right": Neumann()}}, "only one of left and right"),
        ({"boundary": 0}, r"must be Dirichlet\(value\)"),
        ({"velocity": (1, 2)}, "one component per axis"),
        ({"diffusion": -1}, "not negative"),
        ({"diffusion": [1, 2]}, r"takes \(8,\) for the cells"),
        ({"source": lambda x, y: x}, "1-D problem"),
        ({"source": lambda x: 1 / (x != 0.5)}, "source.* is infinite"),
        ({"source": lambda x: x[:2]}, "one value per point"),
    ],
)
def test_bad_equations(options, message):
    with pytest.raises(QLSPError, match=message):
        rod(**options).discretize(8).forcing()


def test_a_mesh_needs_a_condition_everywhere():
    skfem = pytest.importorskip("skfem")
    mesh = skfem.MeshTri().refined(2).with_defaults()
    with pytest.raises(QLSPError, match="leaves 12 facets"):
        rod(domain=mesh, boundary={"left": Dirichlet()}).discretize()
    for element in ("ElementTriMorley", "ElementTriP0", "ElementTriP1DG", "ElementQuad1"):
        with pytest.raises(QLSPError, match="Lagrange"):
            rod(domain=mesh).discretize(element=getattr(skfem, element)())


@pytest.mark.parametrize("value", [lambda time: time, np.sin])
def test_a_boundary_value_that_may_mean_time_is_refused(value):
    with pytest.raises(QLSPError, match=r"Name its parameters|of time or of position"):
        rod(boundary=Dirichlet(value))


@pytest.mark.parametrize(("method", "cells"), [("fv", 8), ("fd", 8), ("fd", 7)])
def test_two_materials_conduct_in_series(method, cells):
    ends = {"left": Dirichlet(1), "right": Dirichlet(0)}
    wall = rod(diffusion=lambda x: np.where(x < 0.5, 1.0, 100.0), boundary=ends)
    ode = wall.discretize(cells, method=method)
    x, flux = np.ravel(ode.grid.coordinates), 1 / 0.505
    exact = np.where(x < 0.5, 1 - flux * x, flux * (1 - x) / 100)
    np.testing.assert_allclose(classical_steady(ode), exact, rtol=1e-10)
