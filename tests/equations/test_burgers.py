"""Burgers' equation against Cole–Hopf solutions, u = −2ν φ_x / φ with φ solving φ_t = ν φ_xx."""

import numpy as np
import pytest
from scipy.special import ive

from qiskit_qlsp import QLSPError
from qiskit_qlsp.equations import (
    Burgers,
    Dirichlet,
    Neumann,
    Periodic,
    Robin,
    TimeStepper,
    burgers_problem,
    classical_integration,
    classical_scheme,
    model_errors,
)


def from_a_sine(nu):
    def exact(x, t):
        n = np.arange(1, 40)[:, None]
        wave = 2 * np.pi * n
        modes = 2 * ive(n, 1 / (4 * np.pi * nu)) * np.exp(-nu * wave**2 * t)
        phi = ive(0, 1 / (4 * np.pi * nu)) + (modes * np.cos(wave * x)).sum(axis=0)
        return 2 * nu * (modes * wave * np.sin(wave * x)).sum(axis=0) / phi

    return exact


def front(x, t):
    """The travelling wave from φ = 1 + exp(−(x − t/2 − 0.4) / 2ν), for ν = 0.1."""
    return 1 / (1 + np.exp(5 * (x - t / 2 - 0.4)))


def front_slope(x, t):
    return -5 * front(x, t) * (1 - front(x, t))


def rate(pde, method, exact, time, sizes=(32, 64)):
    errors = []
    for cells in sizes:
        ode = pde.discretize(cells, method=method)
        errors.append(abs(classical_integration(ode, time) - ode.grid.sample(exact, time)).max())
    assert errors[1] < 5e-3
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("method", ["fd", "fv"])
@pytest.mark.parametrize("boundary", [Dirichlet(), Periodic()])
def test_steepening_sine(method, boundary):
    pde = Burgers(
        (0, 1), viscosity=0.05, boundary=boundary, initial=lambda x: np.sin(2 * np.pi * x)
    )
    assert rate(pde, method, from_a_sine(0.05), 0.3) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("method", ["fd", "fv"])
@pytest.mark.parametrize(
    "boundary",
    [
        {"left": Dirichlet(front), "right": Neumann(front_slope)},
        {
            "left": Robin(2, 1, lambda x, t: 2 * front(x, t) - front_slope(x, t)),
            "right": Dirichlet(front),
        },
    ],
)
def test_front_with_moving_boundary_values(method, boundary):
    pde = Burgers((0, 1), viscosity=0.1, boundary=boundary, initial=front)
    assert rate(pde, method, front, 0.3, (12, 24)) == pytest.approx(2, abs=0.25)


def test_carleman_steps_reach_the_cole_hopf_solution():
    ode, exact = burgers_problem(14, 0.2), from_a_sine(0.2)
    stepper = TimeStepper(ode, dt=0.002, steps=15, scheme="crank-nicolson", order=3)
    wanted = ode.grid.sample(exact, 0.03)
    assert abs(classical_scheme(stepper)[-1] - wanted).max() < 0.01
    errors = model_errors(stepper, exact=exact)
    assert errors.time < errors.truncation < errors.space < 0.01


def test_what_has_no_carleman_form_is_refused():
    pde = Burgers((0, 1), viscosity=1, boundary=Dirichlet(), initial=1)
    with pytest.raises(QLSPError, match="not quadratic"):
        pde.discretize(8, flux="upwind")
    with pytest.raises(QLSPError, match="fd, fv"):
        pde.discretize(8, method="fem")
