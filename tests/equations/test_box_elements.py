"""Q1 elements without a mesh, against those that scikit-fem assembles."""

import sys

import numpy as np
import pytest

from qiskit_qlsp import build_solver
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Periodic,
    TimeStepper,
    classical_steady,
)
from qiskit_qlsp.equations.box_elements import ElementGrid
from qiskit_qlsp.exceptions import LimitError

BOUNDARIES = [
    {"left": Dirichlet(2), "right": Neumann(-1)},
    {
        "left": Dirichlet(lambda y: y),
        "top": Dirichlet(3),
        "default": Neumann(lambda x, y: x * np.exp(y)),
    },
    {
        "left": Periodic(),
        "right": Periodic(),
        "front": Dirichlet(lambda x: x),
        "default": Neumann(1j),
    },
]


@pytest.mark.parametrize(("dimension", "boundary"), list(enumerate(BOUNDARIES, 1)))
def test_the_forcing_is_that_of_assembly(dimension, boundary):
    pde = ConvectionDiffusion(
        [(0, 1), (-1, 2), (1, 2)][:dimension],
        diffusion=lambda x: 1 + (x > 0.3),
        reaction=lambda x: x,
        source=lambda x: np.sin(9 * x),
        boundary=boundary,
    )
    ode = pde.discretize([4, 5, 3][:dimension], method="fem")
    grid = ElementGrid(pde, ode.grid.axes)
    padded = [2 ** (count - 1).bit_length() for count in grid.shape]
    wanted = np.zeros(padded, complex)
    wanted[tuple(map(slice, grid.shape))] = ode.forcing().reshape(grid.shape)
    np.testing.assert_allclose(grid.forcing(1e-12).train.to_array(), wanted.ravel(), atol=1e-10)


def test_a_huge_mesh_is_stated_without_scikit_fem_and_never_assembled(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_qlsp.equations.finite_elements", None)
    pde = ConvectionDiffusion([(0, 1)] * 2, source=1, boundary=Dirichlet(0))
    ode = pde.discretize(2**20, method="fem")
    assert ode.steady().matrix.shape == ((2**20 - 1) ** 2,) * 2
    with pytest.raises(LimitError):
        classical_steady(ode)
    with pytest.raises(LimitError):
        build_solver(TimeStepper(ode, dt=1, steps=2))
