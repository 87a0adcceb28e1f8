"""Quadratic reactions, and steps that are unstable for a growing mode."""

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, QLSPWarning
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    LinearODE,
    Neumann,
    Periodic,
    Robin,
    TimeStepper,
    classical_integration,
    classical_scheme,
    model_errors,
)
from qiskit_qlsp.equations.integration import relative_error

LINE = (0, 1)


def fisher(dimension=1, **terms):
    terms = {"reaction": -1, "quadratic_reaction": 1, "boundary": Periodic(), **terms}
    return ConvectionDiffusion([(0, 4)] * dimension, **terms)


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
@pytest.mark.parametrize(("dimension", "cells"), [(1, 8), (2, 5)])
def test_fishers_front_converges_at_second_order(method, dimension, cells):
    def front(along, t):
        return (1 + np.exp((along - 2) / 6**0.5 - 5 * t / 12)) ** -2  # Ablowitz and Zeppetella's.

    exact = (lambda x, t: front(x, t), lambda x, y, t: front(0.6 * x + 0.8 * y, t))[dimension - 1]
    pde = fisher(dimension, capacity=2, initial=exact, boundary=Dirichlet(exact))
    odes = [pde.discretize(count, method=method) for count in (cells, 2 * cells)]
    coarse, fine = (
        relative_error(classical_integration(ode, 1), ode.grid.sample(exact, 1)) for ode in odes
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.4)


def test_carleman_steps_reach_the_logistic_curve_in_three_dimensions():
    ode = fisher(3, initial=0.1, diffusion=5).discretize(2)
    wanted = np.full(8, 1 / (1 + 9 * np.exp(-0.5)))
    for order in (1, 2, 3):
        stepper = TimeStepper(ode, dt=0.02, steps=25, scheme="crank-nicolson", order=order)
        error = relative_error(classical_scheme(stepper)[-1], wanted)
        assert error == pytest.approx((0.1 * np.expm1(0.5)) ** order, rel=0.1)


def test_convergence_of_a_reaction_is_judged_whatever_the_grid():
    pde = fisher(initial=0.2, diffusion=0.01)
    stepper = TimeStepper(pde.discretize(64), dt=0.05, steps=20, order=2)
    error = np.linalg.norm(classical_integration(stepper.system, 1)[:64] - 1 / (1 + 4 * np.exp(-1)))
    assert error < stepper.nonlinearity.error_bound(2) < 3 * error
    with pytest.warns(QLSPWarning, match="not assured to converge"):
        late = TimeStepper(
            fisher(initial=0.2).discretize(4), dt=0.01, steps=200, order=2
        )  # 0.2 (e² − 1) > 1
    assert model_errors(late).truncation > 1


@pytest.mark.parametrize("cells", [4, 16])
def test_boundary_data_does_not_count_as_a_strong_forcing(cells):
    boundary = {"left": Dirichlet(0.5), "right": Neumann(0)}
    ode = fisher(boundary=boundary, source=0.1).discretize(cells)
    stepper = TimeStepper(ode, dt=0.05, steps=10)
    truncated = classical_integration(stepper.system, 0.5)[:cells]
    error = np.linalg.norm(truncated - classical_integration(ode, 0.5))
    assert error < stepper.nonlinearity.error_bound(2) < 1
    with pytest.warns(QLSPWarning, match="not assured to converge"):
        TimeStepper(ode, dt=0.05, steps=40)


def test_what_has_no_carleman_form_is_refused():
    with pytest.raises(QLSPError, match="quadratic_reaction cannot depend on t"):
        fisher(quadratic_reaction=lambda t: t).discretize(4)
    skfem = pytest.importorskip("skfem")
    with pytest.raises(QLSPError, match="elements of degree 1"):
        fisher().discretize(4, method="fem", element=skfem.ElementLineP2())


@pytest.mark.parametrize(
    ("method", "cells"), [("fd", 16), ("fem", 16), ("fv", 300), ("fem", 300), ("fd", 2**30)]
)
def test_a_step_past_the_pole_of_a_growing_mode_is_reported(method, cells):
    def rod(reaction):
        pde = ConvectionDiffusion(LINE, reaction=reaction, boundary=Dirichlet(0), initial=1)
        return pde.discretize(cells, method=method)

    TimeStepper(rod(-9), dt=1, steps=100)  # Diffusion takes out π².
    TimeStepper(rod(-12), dt=0.02, steps=20)
    with pytest.warns(QLSPWarning, match=r"rate 2\.1.*past the scheme's pole"):
        TimeStepper(rod(-12), dt=1, steps=2)


@pytest.mark.parametrize("scheme", ["implicit-euler", "crank-nicolson"])
def test_too_much_growth_is_reported_with_a_step_that_ends_it(scheme):
    ode = LinearODE([[0.9]], [1])
    with pytest.warns(QLSPWarning, match="times as much") as caught:
        stepper = TimeStepper(ode, dt=1, steps=20, scheme=scheme)
    message = str(caught[0].message)
    assert f"{classical_scheme(stepper)[-1, 0] / np.exp(18):.3g} times" in message
    dt = float(message.split()[-1][:-1])
    stepper = TimeStepper(ode, dt=dt, steps=round(20 / dt), scheme=scheme)
    assert classical_scheme(stepper)[-1, 0] < 1.2 * np.exp(0.9 * stepper.end_time)


@pytest.mark.parametrize(
    "ode",
    [
        fisher(initial=1e-3).discretize(8),
        LinearODE(lambda t: [[t]], [1]),
        ConvectionDiffusion(LINE, boundary={"left": Robin(-1, 1), "right": Neumann(0)}).discretize(
            8
        ),
    ],
)
def test_growth_is_found_in_a_carleman_level_at_a_late_time_and_from_a_side(ode):
    with pytest.warns(QLSPWarning, match="past the scheme's pole"):
        TimeStepper(ode, dt=0.8, steps=2, order=None if isinstance(ode, LinearODE) else 2)


def test_a_mode_that_only_oscillates_or_swells_for_a_while_is_stable():
    shear = np.kron(np.eye(100), [[0, 1], [-1e4, 0]])
    for matrix in (shear[:2, :2], shear):
        assert TimeStepper(LinearODE(matrix, 1), dt=1, steps=10**6).size == len(matrix)
