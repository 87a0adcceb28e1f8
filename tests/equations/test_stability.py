"""Unstable steps are found at any size, in a small patch, and at a single time."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, LinearODE, Robin
from qiskit_qlsp.equations.stability import instabilities


def rate_found(ode, dt, steps):
    (message,) = instabilities(ode, 1.0, dt, steps, 1)
    return float(re.search(r"rate ([^,]+),", message)[1])


@pytest.mark.parametrize("size", [300, 9000, 10**5])
def test_one_fast_mode_among_many_that_decay(size):
    diagonal = -np.linspace(2, 3, size)
    diagonal[size // 3] = 500
    ode = LinearODE(sp.diags_array([0.5, diagonal, 0.5], offsets=[-1, 0, 1], shape=(size, size)))
    assert rate_found(ode, 0.1, 2) == pytest.approx(500, rel=1e-2)
    assert not instabilities(ode, 1.0, 1e-5, 100, 1)
    assert rate_found(LinearODE(9 * sp.eye_array(size)), 0.1, 2) == pytest.approx(9)


@pytest.mark.filterwarnings("ignore:The grid has fewer")
def test_a_patch_that_a_coarse_grid_misses():
    def plate(strength):
        def reaction(x, y):
            return -strength * (np.hypot(x - 0.5, y - 0.5) < 0.012)

        pde = ConvectionDiffusion(
            [(0, 1)] * 2, diffusion=1e-4, reaction=reaction, boundary=Dirichlet(0)
        )
        return pde.discretize(256)

    # Diffusion takes out less than it does of the first mode of a disc, D (2.4 / r)² = 4.
    assert 95 < rate_found(plate(100), 0.1, 2) < 100
    assert not instabilities(plate(0.05), 1.0, 10, 20, 1)


def test_the_steep_mode_of_a_robin_side_on_a_huge_grid():
    ends = {"left": Robin(-1e4, 1), "right": Dirichlet(0)}
    ode = ConvectionDiffusion((0, 1), boundary=ends).discretize(2**30)
    assert rate_found(ode, 1e-7, 2) == pytest.approx(1e8, rel=0.02)


@pytest.mark.parametrize("steps", [50, 10**4, 10**7])
def test_growth_at_a_few_steps(steps):
    def burst(t):
        return np.where(abs(t - round(0.37 * steps)) < 1.5, 3.0, -1.0)

    ends = Robin(0, 1)
    pde = ConvectionDiffusion((0, 1), reaction=lambda t: -burst(t), boundary=ends)
    for ode in (pde.discretize(8), pde.discretize(2**30), LinearODE(lambda t: [[burst(t)]])):
        assert rate_found(ode, 1, steps) == pytest.approx(3)


def test_a_short_mild_burst_counts_only_for_its_steps():
    ode = LinearODE(lambda t: [[np.where(abs(t - 3700) < 1.5, 0.3, -1.0)]])
    assert not instabilities(ode, 1.0, 1, 10**4, 1)
