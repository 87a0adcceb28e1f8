"""A capacity, diffusion per axis, and complex diffusion and Robin conditions."""

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, QLSPWarning, solve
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
from qiskit_qlsp.equations.box_data import BoxData
from qiskit_qlsp.equations.integration import relative_error
from qiskit_qlsp.tensors.arrays import Offset

LINE, METHODS = (0, 1), ["fd", "fv", "fem"]


def order_of(pde, exact, method, *, steady=False, cells=8):
    errors = []
    for count in (cells, 2 * cells):
        ode = pde.discretize(count, method=method)
        if steady:
            found = classical_steady(ode)
        else:
            stepper = TimeStepper(ode, dt=0.5 / count, steps=count, scheme="crank-nicolson")
            found = classical_scheme(stepper)[-1]
        errors.append(relative_error(found, ode.grid.sample(exact, 0.5)))
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("method", METHODS)
def test_a_varying_capacity_converges_at_second_order(method):
    def exact(x, t):
        return np.exp(-t) * np.cos(x)

    pde = ConvectionDiffusion(
        LINE,
        capacity=lambda x: 2 + x,
        velocity=1,
        reaction=3,
        source=lambda x, t: (2 - x) * exact(x, t) - np.exp(-t) * np.sin(x),
        initial=np.cos,
        boundary={
            "left": Dirichlet(exact),
            "right": Robin(2, 1, lambda t: np.exp(-t) * (2 * np.cos(1) - np.sin(1))),
        },
    )
    assert order_of(pde, exact, method, cells=16) == pytest.approx(2, abs=0.15)


def test_a_capacity_may_depend_on_time_except_with_finite_elements():
    pde = ConvectionDiffusion(
        LINE, capacity=lambda t: 1 + t, reaction=2, initial=1, boundary=Periodic()
    )
    assert order_of(pde, lambda t: (1 + t) ** -2, "fv") == pytest.approx(2, abs=0.1)
    pytest.importorskip("skfem")
    with pytest.raises(QLSPError, match="capacity cannot depend on t"):
        pde.discretize(4, method="fem")


@pytest.mark.parametrize("method", METHODS)
def test_diffusion_per_axis_converges_at_second_order(method):
    def exact(x, y):
        return np.sin(x) * np.exp(y)

    pde = ConvectionDiffusion(
        [LINE, LINE],
        diffusion=(2, lambda y: 0.1 + y),
        source=lambda x, y: (0.9 - y) * exact(x, y),
        boundary={
            "top": Neumann(exact),
            "right": Robin(1, 1, lambda y: (np.sin(1) + np.cos(1)) * np.exp(y)),
            "default": Dirichlet(exact),
        },
    )
    assert order_of(pde, exact, method, steady=True) == pytest.approx(2, abs=0.2)


def test_one_unknown_may_lie_between_two_fixed_sides():
    pde = ConvectionDiffusion([LINE, LINE], diffusion=(1, 0.1), source=1, boundary=Dirichlet(0))
    assert solve(pde.discretize(2), tol=1e-4).x == pytest.approx([1 / 8.8], rel=1e-4)
    with pytest.raises(QLSPError, match="no unknowns"):
        pde.discretize(1)


@pytest.mark.parametrize("method", METHODS)
def test_a_coherent_state_of_schrodingers_equation_converges_at_second_order(method):
    def exact(x, t):
        phase = t / 2 + x * np.sin(t) - np.sin(2 * t) / 4
        return np.exp(-((x - np.cos(t)) ** 2) / 2 - 1j * phase)

    pde = ConvectionDiffusion(
        (-6, 6),
        diffusion=0.5j,
        reaction=lambda x: 0.5j * x**2,
        initial=lambda x: exact(x, 0),
        boundary=Dirichlet(0),
    )
    assert order_of(pde, exact, method, cells=32) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_a_wave_enters_and_leaves_through_absorbing_sides(method):
    boundary = {"left": Robin(-3j, 1, -6j), "right": Robin(3, 1j)}
    pde = ConvectionDiffusion(LINE, reaction=-9, boundary=boundary)
    order = order_of(pde, lambda x: np.exp(3j * x), method, steady=True)
    assert order == pytest.approx(2, abs=0.1)


CONSTANT = {
    "capacity": (1, {"capacity": 4, "reaction": 2, "velocity": 1, "boundary": Robin(2, 1, 3)}),
    "per axis": (2, {"diffusion": (1, 0.1), "capacity": 0.5, "boundary": Dirichlet(2)}),
    "complex": (1, {"diffusion": 0.2 + 1j, "reaction": 1, "boundary": Dirichlet(lambda x: 1j * x)}),
    "imaginary": (2, {"diffusion": (1j, 0.5j), "reaction": 1, "boundary": Periodic()}),
    "mixed": (2, {"diffusion": (1j, 1), "boundary": Dirichlet(0)}),
    "absorbing": (1, {"reaction": -9, "boundary": {"left": Dirichlet(1), "right": Robin(-3j, 1)}}),
    "open box": (2, {"reaction": -4, "boundary": Robin(-2j, 1, 1j)}),
}


def constant(name):
    dimension, terms = CONSTANT[name]
    return ConvectionDiffusion([LINE] * dimension, source=lambda x: np.cos(2 * np.pi * x), **terms)


@pytest.mark.parametrize("name", CONSTANT)
@pytest.mark.parametrize(("method", "flux"), [("fd", "central"), ("fv", "upwind")])
def test_the_lines_and_the_offset_of_a_box_are_those_of_the_matrix(name, method, flux):
    ode = constant(name).discretize(unknowns=5, method=method, flux=flux)
    box, matrix = BoxData.of(ode), ode.stored_linear().toarray()
    total = np.zeros((1, 1))
    for line in box.form.lines:
        total = np.kron(total, np.eye(5)) + np.kron(np.eye(len(total)), line.to_sparse().toarray())
    np.testing.assert_allclose(total + box.form.shift * np.eye(ode.size), -matrix, atol=1e-12)
    for offset in (Offset(ode.space), Offset(ode.space, 3.0)):
        wanted = ode.forcing() + matrix @ offset.at(np.arange(ode.size))
        np.testing.assert_allclose(box.data(offset, 0, forcing=1).entries, wanted, atol=1e-11)
    huge = constant(name).discretize(unknowns=2**28, method=method, flux=flux)
    assert huge.linear().is_prototype


@pytest.mark.parametrize("name", CONSTANT)
def test_the_direct_method_solves_them(name):
    ode = constant(name).discretize(unknowns=4, method="fv")
    found = solve(ode, tol=1e-3, method="direct").x
    assert relative_error(found, classical_steady(ode)) < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_a_shift_leaves_the_solution_as_it_is(method):
    ode = ConvectionDiffusion(
        [LINE, LINE],
        capacity=lambda x: 1 + x,
        diffusion=(1 + 1j, 2),
        velocity=(lambda x: x, 0),
        reaction=0.5,
        initial=301,
        boundary=Robin(2j, 1, 600j),
    ).discretize(3, method=method)
    stepper = TimeStepper(ode, dt=0.1, steps=2)
    assert ode.level == 300
    shifted = classical_scheme(stepper.shifted(300))
    np.testing.assert_allclose(shifted + 300, classical_scheme(stepper), rtol=1e-12)


@pytest.mark.parametrize("name", ["capacity", "diffusion along y"])
def test_a_layer_that_the_grid_misses_is_reported(name):
    def layered(y):
        return np.where(abs(y - 0.3) < 0.01, 0.001, 1)

    terms = (
        {"capacity": layered}
        if name == "capacity"
        else {"diffusion": (1, lambda y: 1j * layered(y))}
    )
    with pytest.warns(QLSPWarning, match=f"{name} has a feature"):
        ConvectionDiffusion([LINE, LINE], boundary=Dirichlet(0), **terms).discretize(4)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"capacity": 0}, "capacity must be real, and above zero"),
        ({"capacity": 1j}, "capacity must be real, and above zero"),
        ({"diffusion": -0.1 + 1j}, "real part that is not negative"),
        ({"diffusion": (1, 2)}, r"one component per axis \(1\)"),
    ],
)
def test_bad_coefficients_are_refused(terms, message):
    with pytest.raises(QLSPError, match=message):
        ConvectionDiffusion(LINE, boundary=Dirichlet(0), **terms).discretize(4)
