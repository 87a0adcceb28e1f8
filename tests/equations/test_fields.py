"""Functions and arrays as people write them, against values worked out point by point."""

import math

import numpy as np
import pytest
import scipy.interpolate

from qiskit_qlsp import QLSPError, QLSPWarning
from qiskit_qlsp.equations import (
    Burgers,
    ConvectionDiffusion,
    Dirichlet,
    LinearODE,
    Robin,
    TimeStepper,
    model_errors,
)
from qiskit_qlsp.equations.fields import Field

POINTS = np.random.default_rng(0).uniform(size=(3, 5, 4))
MODES = np.array([1, 2, 3])


def in_place(x):
    x -= 0.5
    return x


def on_arrays_only(x):
    values = np.zeros(len(x))
    values[x > 0.5] = 1
    return values


def field(function, dimension):
    return Field(function, "source", np.full(dimension, 0.5))


@pytest.mark.parametrize(
    ("function", "wanted"),
    [
        (lambda x: np.sum([x / k for k in (1, 2)]), lambda x, y: 1.5 * x),
        (lambda x: np.sum(x * MODES), lambda x, y: 6 * x),
        (lambda x: np.min([x, 1 - x]), lambda x, y: np.minimum(x, 1 - x)),
        (lambda x, y: np.mean([x, y]), lambda x, y: (x + y) / 2),
        (lambda x, y: np.linalg.norm([x, y]), np.hypot),
        (lambda x, y: np.linalg.norm([x, y]) < 0.5, lambda x, y: np.hypot(x, y) < 0.5),
        (lambda x, y: max(x, y), np.maximum),
        (lambda y: math.exp(y) if y < 0.5 else 1j, lambda x, y: np.where(y < 0.5, np.exp(y), 1j)),
        (lambda x: 2, lambda x, y: 2 + 0 * x),
        (lambda x, k=3, t=0: k * x + t, lambda x, y: 3 * x + 0.25),
        (lambda x: np.float32(0.5) * (x < 0.5), lambda x, y: (x < 0.5) / 2),
        (in_place, lambda x, y: x - 0.5),
        (on_arrays_only, lambda x, y: x > 0.5),
        (np.sin, lambda x, y: np.sin(x)),
        (lambda x: x[0] + 2 * x[1], lambda x, y: x + 2 * y),
        (lambda x: x[0], lambda x, y: x),
        (lambda t, p: t * p[1], lambda x, y: y / 4),
        (lambda p: np.linalg.norm(p), np.hypot),
        (lambda x: np.linalg.norm(x, axis=0), np.hypot),
        (lambda x: x[0] if x[1] < 0.5 else 0, lambda x, y: x * (y < 0.5)),
        (
            scipy.interpolate.RegularGridInterpolator([[0, 1]] * 2, [[0.0, 2], [1, 3]]),
            lambda x, y: x + 2 * y,
        ),
    ],
)
def test_a_function_means_what_it_gives_for_one_point(function, wanted):
    points = POINTS[:2].copy()
    np.testing.assert_allclose(field(function, 2)(points, 0.25), wanted(*POINTS[:2]), rtol=1e-14)
    np.testing.assert_array_equal(points, POINTS[:2])


@pytest.mark.parametrize(
    "function", [lambda x: 2 * x[0] + 1, np.poly1d([2, 1]), np.polynomial.Chebyshev([1, 2])]
)
@pytest.mark.parametrize("count", [1, 4])
def test_positions_and_polynomials_on_a_line(function, count):
    x = POINTS[:1, 0, :count]
    np.testing.assert_allclose(field(function, 1)(x), 2 * x[0] + 1)


@pytest.mark.parametrize(
    ("function", "wanted"),
    [
        (lambda x: np.cumsum(x), lambda x: x),
        (lambda x: x * np.max([x, 1 - x]), lambda x: x * np.maximum(x, 1 - x)),
        (lambda x: x + (np.linalg.norm([x - 0.3]) < 0.002), lambda x: x + (abs(x - 0.3) < 0.002)),
    ],
)
def test_a_function_that_mixes_points_is_read_by_point_and_says_so(function, wanted):
    x = np.linspace(0, 1, 3000)
    with pytest.warns(QLSPWarning, match="source gives other values for an array"):
        np.testing.assert_allclose(field(function, 1)([x]), wanted(x))


@pytest.mark.parametrize(
    ("function", "dimension", "message"),
    [
        (lambda x: np.sum(x**2), 2, "lambda x, y:"),
        (lambda x: np.linalg.norm(x - 0.5), 3, "lambda x, y, z:"),
        (lambda x: x - x[0], 1, "Write it for one point"),
        (lambda x: np.ones(20), 1, "one value per point"),
        (lambda x: math.log(x - 2), 1, "source .* fails at"),
        (lambda x: None, 1, "one value per point"),
    ],
)
def test_functions_without_one_meaning_are_refused(function, dimension, message):
    with pytest.raises(QLSPError, match=message):
        field(function, dimension)(POINTS[:dimension])


@pytest.mark.parametrize(("inner", "most"), [(np.sin, 1), (lambda x: np.interp(x, [0], [1]), 10)])
def test_later_batches_cost_few_calls(inner, most):
    calls, x = [], np.linspace(0, 1, 5000)
    counted = field(lambda x: calls.append(0) or inner(x), 1)
    counted([x])
    calls.clear()
    counted([x + 1])
    assert 1 <= len(calls) <= most


@pytest.mark.parametrize(("method", "dimension"), [("fd", 1), ("fem", 1), ("fv", 2)])
def test_every_field_of_an_equation_may_be_written_for_one_point(method, dimension):
    def system(f):
        boundary = {"left": Robin(1, 2, f), "default": Dirichlet(f)}
        data = dict.fromkeys(["diffusion", "reaction", "source", "initial"], f)
        pde = ConvectionDiffusion(
            [(0, 1)] * dimension, boundary=boundary, velocity=[f] * dimension, **data
        )
        ode = pde.discretize(3, method=method)
        return np.vstack([ode.stored_linear().toarray(), ode.forcing(), ode.initial])

    wanted = system(lambda x: np.maximum(1 + x, 1.5))
    np.testing.assert_allclose(system(lambda x: max([1 + x[0], 1.5])), wanted)


def test_burgers_takes_functions_of_one_point():
    ode = Burgers(
        (0, 1), viscosity=1, boundary=Dirichlet(0), initial=lambda x: np.min([x, 1 - x])
    ).discretize(4)
    np.testing.assert_allclose(ode.initial, [0.25, 0.5, 0.25])


def test_a_polynomial_velocity_is_not_a_list_of_components():
    with pytest.raises(QLSPError, match="one component per axis"):
        ConvectionDiffusion([(0, 1)] * 2, velocity=np.poly1d([1, 2]), boundary=Dirichlet(0))
    pde = ConvectionDiffusion((0, 1), velocity=np.poly1d([1, 2]), boundary=Dirichlet(0))
    assert pde.velocity[0]([np.array([3.0])]) == 5


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
def test_arrays_in_the_other_axis_order_are_refused(method):
    def plate(**data):
        pde = ConvectionDiffusion([(0, 1)] * 2, boundary=Dirichlet(0), **data)
        return pde.discretize(unknowns=(3, 2), method=method)

    ode, values = plate(), np.arange(6.0).reshape(3, 2)
    uses = [
        lambda u: plate(initial=u).initial,
        lambda u: model_errors(ode, exact=u).space,
        lambda u: ode.grid.with_boundary(u)[1],
        lambda u: TimeStepper(ode, dt=1, steps=1).rhs(0, u),
        lambda u: LinearODE(ode.linear(), u, grid=ode.grid).initial,
    ]
    if method != "fem":
        uses.append(lambda u: plate(source=u).forcing())
    for use in uses:
        np.testing.assert_array_equal(use(values), use(values.ravel().astype(np.float32)))
        with pytest.raises(QLSPError, match=r"shape \(2, 3\).*\(3, 2\).*'ij'"):
            use(values.T)


def test_single_precision_is_widened_before_any_arithmetic():
    def matrix(kind):
        pde = ConvectionDiffusion((0, 1), boundary=Robin(kind(1), kind(3)), diffusion=kind(0.5))
        return pde.discretize(7, method="fv").stored_linear().toarray()

    np.testing.assert_array_equal(matrix(np.float32), matrix(float))
    mass = np.array([[2, 1], [1 + 1e-7, 2]], np.float32)
    widened = LinearODE(-np.eye(2), mass=mass).mass.toarray()
    np.testing.assert_array_equal(widened, widened.T)
