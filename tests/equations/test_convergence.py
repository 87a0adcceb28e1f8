"""Convergence rates against manufactured solutions."""

import itertools

import numpy as np
import pytest

from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Periodic,
    Robin,
    TimeStepper,
    classical_integration,
    classical_scheme,
    classical_steady,
    model_errors,
)

SIDES = [("left", "right"), ("bottom", "top"), ("front", "back")]
KINDS = ["dirichlet", "neumann", "robin", "periodic", "mixed"]
SCHEMES = [("fd", "central"), ("fv", "central"), ("fem", "central")]
SCHEMES += [("fd", "upwind"), ("fv", "upwind")]
LENGTHS = (1.0, 1.25, 0.75)


def named(function, dimension, *, timed):
    if timed:
        return [
            lambda x, t: function(x, t),
            lambda x, y, t: function(x, y, t),
            lambda x, y, z, t: function(x, y, z, t),
        ][dimension - 1]
    return lambda *point: function(*point, 0.0)


def manufactured(dimension, kind, *, timed=False, moving=False, domain=None):
    """A problem with varying coefficients, and its solution. All of it is periodic."""

    def wave(point, phase):
        """A sum of one sine for each axis, with its first and second derivative along each."""
        rates = [2 * np.pi / length for length in LENGTHS[:dimension]]
        angles = [rate * point[axis] + phase + axis for axis, rate in enumerate(rates)]
        sines = [np.sin(angle) for angle in angles]
        return (
            sum(sines),
            lambda axis: rates[axis] * np.cos(angles[axis]),
            lambda axis: -(rates[axis] ** 2) * sines[axis],
        )

    def solution(p):
        """u, with its derivatives as above, and that in time."""
        (a, da, dda), (b, db, ddb), (c, dc, ddc) = (wave(p, phase) for phase in (0.4, 1, 2))
        swing = np.cos(2 * p[-1] * timed)
        return (
            2 + a * swing + 0.2 * b * c,
            lambda i: da(i) * swing + 0.2 * (db(i) * c + b * dc(i)),
            lambda i: dda(i) * swing + 0.2 * (ddb(i) * c + 2 * db(i) * dc(i) + b * ddc(i)),
            -2 * a * np.sin(2 * p[-1] * timed),
        )

    def u(*p):
        return solution(p)[0]

    def diffusion(*p):
        return 1 + 0.1 * wave(p, 1.3)[0]

    def reaction(*p):
        return 3 + 0.5 * wave(p, 2.2)[0]

    def velocity(axis):
        return lambda *p: (-1) ** axis * (1.5 + 0.3 * wave(p, axis + 0.7)[0] + moving * p[-1])

    def source(*p):
        value, slope, curvature, change = solution(p)
        total, (ripple, its_slope, _) = change + reaction(*p) * value, wave(p, 1.3)
        for i in range(dimension):
            total = total + (-1) ** i * 0.3 * wave(p, i + 0.7)[1](i) * value
            total = total + (velocity(i)(*p) - 0.1 * its_slope(i)) * slope(i)
            total = total - (1 + 0.1 * ripple) * curvature(i)
        return total

    def condition(axis, end):
        name = KINDS[(2 * axis + end) % 3] if kind == "mixed" else kind
        a, b = {"dirichlet": (1, 0), "neumann": (0, 1)}.get(name, (2.0, 0.5))
        value = named(
            lambda *p: a * u(*p) + b * (2 * end - 1) * solution(p)[1](axis),
            dimension,
            timed=timed,
        )
        known = {"dirichlet": Dirichlet(value), "neumann": Neumann(value), "periodic": Periodic()}
        return known.get(name) or Robin(a, b, value)

    exact = named(u, dimension, timed=timed)
    pde = ConvectionDiffusion(
        [(0, length) for length in LENGTHS[:dimension]] if domain is None else domain,
        diffusion=named(diffusion, dimension, timed=False),
        velocity=[named(velocity(axis), dimension, timed=moving) for axis in range(dimension)],
        reaction=named(reaction, dimension, timed=False),
        source=named(source, dimension, timed=timed),
        boundary={SIDES[a][end]: condition(a, end) for a in range(dimension) for end in (0, 1)},
        initial=exact,
    )
    return pde, exact


def error(ode, found, exact, t=0.0):
    wanted = ode.grid.sample(exact, t)
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


# In three dimensions, "mixed" has each of the other walls at a low and at a high end.
@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
@pytest.mark.parametrize(
    ("dimension", "kind"), [*itertools.product([1, 2], KINDS), (3, "periodic"), (3, "mixed")]
)
def test_steady_rate(dimension, method, kind):
    pde, exact = manufactured(dimension, kind)
    sizes = {1: (256, 512), 2: (12, 24), 3: (4, 6) if method == "fem" else (6, 9)}[dimension]
    odes = [pde.discretize(cells, method=method) for cells in sizes]
    central = [classical_steady(ode) for ode in odes]

    def rate(errors):
        return np.log(errors[0] / errors[1]) / np.log(sizes[1] / sizes[0])

    errors = [error(ode, u, exact) for ode, u in zip(odes, central, strict=True)]
    if dimension == 1:
        assert rate(errors) == pytest.approx(2, abs=0.02)
    assert rate(errors) > 2 - 0.1 * dimension
    if method == "fem":
        return
    # On coarse grids the second-order error masks upwinding's, so there it is taken out.
    errors = []
    for cells, reference in zip(sizes, central, strict=True):
        ode = pde.discretize(cells, method=method, flux="upwind")
        errors.append(error(ode, classical_steady(ode), exact if dimension == 1 else reference))
    assert rate(errors) == pytest.approx(1, abs={1: 0.05, 2: 0.2, 3: 0.4}[dimension])


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
@pytest.mark.parametrize(
    ("scheme", "order", "moving"),
    [("implicit-euler", 1, False), ("crank-nicolson", 2, False), ("crank-nicolson", 2, True)],
)
def test_time_rate_with_moving_data(method, scheme, order, moving):
    pde, exact = manufactured(1, "mixed", timed=True, moving=moving)
    ode = pde.discretize(2048, method=method)
    steppers = [TimeStepper(ode, dt=1.5 / steps, steps=steps, scheme=scheme) for steps in (12, 24)]
    coarse, fine = (error(ode, classical_scheme(s)[-1], exact, 1.5) for s in steppers)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)
    assert steppers[0].has_constant_matrix is not moving


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
def test_space_rate_of_the_integrated_equation(method):
    pde, exact = manufactured(1, "mixed", timed=True)
    odes = [pde.discretize(cells, method=method) for cells in (8, 16)]
    coarse, fine = (error(ode, classical_integration(ode, 0.02), exact, 0.02) for ode in odes)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(("element", "order"), [("ElementTriP1", 2), ("ElementTriP2", 3)])
def test_rate_on_an_own_mesh(element, order):
    skfem = pytest.importorskip("skfem")
    errors = []
    for level in (3, 4):
        mesh = skfem.MeshTri.init_sqsymmetric().refined(level - 1).with_defaults()
        pde, exact = manufactured(2, "mixed", domain=mesh)
        ode = pde.discretize(element=getattr(skfem, element)())
        errors.append(error(ode, classical_steady(ode), exact))
    assert ode.grid.order == order
    assert np.log2(errors[0] / errors[1]) > order - 0.2


@pytest.mark.parametrize(("method", "flux"), SCHEMES)
def test_refinement_estimates_the_true_error(method, flux):
    pde, exact = manufactured(2, "mixed")
    ode = pde.discretize((20, 16), method=method, flux=flux)
    true = error(ode, classical_steady(ode), exact)
    assert model_errors(ode, exact=exact).space == pytest.approx(true)
    assert model_errors(ode).space == pytest.approx(true, rel=0.3 if flux == "upwind" else 0.05)


def test_refinement_on_an_own_mesh():
    skfem = pytest.importorskip("skfem")
    pde, exact = manufactured(2, "mixed", domain=skfem.MeshTri().refined(4).with_defaults())
    ode = pde.discretize()
    assert model_errors(ode).space == pytest.approx(model_errors(ode, exact=exact).space, rel=0.1)


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
def test_outgoing_wave_of_a_complex_helmholtz_equation(method):
    k = 6 + 1j
    boundary = {"left": Dirichlet(1), "right": Neumann(1j * k * np.exp(1j * k))}
    pde = ConvectionDiffusion((0, 1), reaction=-(k**2), boundary=boundary)
    odes = [pde.discretize(cells, method=method) for cells in (64, 128)]
    coarse, fine = (error(o, classical_steady(o), lambda x: np.exp(1j * k * x)) for o in odes)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)
