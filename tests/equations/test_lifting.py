"""An offset that meets the boundary data leaves the same u, and a far smaller b."""

import numpy as np
import pytest
import skfem

from qiskit_qlsp import QLSPError, build_solver, solve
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
from qiskit_qlsp.equations.blending import coons_patch
from qiskit_qlsp.equations.box_data import BoxData
from qiskit_qlsp.equations.box_elements import ElementGrid
from qiskit_qlsp.methods.emulation import estimate_success, expected_depth
from qiskit_qlsp.tensors.arrays import Offset

SQUARE = [(0, 1), (0, 1)]


def u(x, y):
    return np.exp(x) * np.sin(2 * y + 0.3)


def du_dy(x, y):
    return 2 * np.exp(x) * np.cos(2 * y + 0.3)


SMOOTH = {
    "dirichlet": Dirichlet(u),
    "mixed": {
        "left": Neumann(lambda x, y: -u(x, y)),
        "right": Robin(2, 3, lambda x, y: 5 * u(x, y)),
        "bottom": Dirichlet(u),
        "top": Neumann(du_dy),
    },
    "periodic": {
        "bottom": Dirichlet(lambda x: np.exp(np.sin(2 * np.pi * x))),
        "top": Robin(1j, 1, lambda x: np.cos(4 * np.pi * x)),
        "default": Periodic(),
    },
}


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize(
    ("method", "flux"), [("fd", "central"), ("fv", "central"), ("fv", "upwind")]
)
@pytest.mark.parametrize("name", SMOOTH)
def test_the_forcing_of_a_blend_is_that_of_the_matrix(name, method, flux):
    pde = ConvectionDiffusion(SQUARE, boundary=SMOOTH[name], velocity=(2, -1), reaction=3, source=1)
    ode = pde.discretize((12, 9), method=method, flux=flux)
    offset = Offset(ode.space, 2.0, coons_patch(ode.grid.axes, pde.walls, 2.0))
    data = BoxData.of(ode).data(offset, 0, forcing=1)
    assert offset.rest
    assert not data.layers
    np.testing.assert_allclose(data.entries, ode.rate(0, offset.entries), atol=1e-8)


@pytest.mark.parametrize("name", SMOOTH)
def test_so_is_that_of_elements_without_a_mesh(name):
    # Those elements take no Robin side.
    sides = {"mixed": {"right": Dirichlet(u)}, "periodic": {"top": Neumann(1)}}
    sides = SMOOTH[name] | sides[name] if name in sides else SMOOTH[name]
    pde = ConvectionDiffusion(SQUARE, boundary=sides, diffusion=lambda x, y: 1 + x * y, reaction=3)
    ode = pde.discretize(8, method="fem")
    grid = ElementGrid(pde, ode.grid.axes)
    patch = coons_patch(grid.axes, pde.walls, 0.0)
    np.testing.assert_allclose(
        grid.forcing(0, patch).entries, ode.rate(0, patch.entries), atol=1e-10
    )


@pytest.mark.parametrize("top", [1, lambda x: abs(x - 0.5) - 0.5, lambda x: np.sqrt(x * (1 - x))])
def test_data_with_a_jump_or_a_kink_has_no_blend(top):
    pde = ConvectionDiffusion(SQUARE, boundary={"top": Dirichlet(top), "default": Dirichlet(0)})
    assert coons_patch(pde.discretize(8).grid.axes, pde.walls, 0.0) is None


@pytest.mark.parametrize("name", ["dirichlet", "mixed"])
def test_a_manufactured_solution_on_a_huge_grid(name):
    pde = ConvectionDiffusion(SQUARE, boundary=SMOOTH[name], source=lambda x, y: 3 * u(x, y))
    result = solve(pde.discretize(2**40), tol=1e-3, backend="emulator")
    x, y = np.random.default_rng(0).random((2, 100))
    assert error(result.interpolate(x, y), u(x, y)) <= 1e-3
    assert result.success_probability > 0.05


@pytest.mark.filterwarnings("ignore:.*narrower than a cell")
def test_a_spot_too_narrow_for_the_blend_is_not_lost():
    def top(x):
        return np.sin(np.pi * x) + 5.0 * (abs(x - 0.5 - 1 / 256) < 1e-3)

    sides = {"top": Dirichlet(top), "default": Dirichlet(0)}
    ode = ConvectionDiffusion(SQUARE, boundary=sides, source=1).discretize(256)
    assert error(solve(ode, tol=1e-3, backend="emulator").x, classical_steady(ode)) <= 1e-3


@pytest.mark.parametrize(
    ("method", "discretisation"), [("qsvt", "fd"), ("definite", "fv"), ("multilevel", "fem")]
)
def test_every_method_keeps_its_success_on_a_finer_grid(method, discretisation):
    pde = ConvectionDiffusion(SQUARE, boundary=Dirichlet(u), diffusion=lambda x: 1 + x)
    coarse, fine = (pde.discretize(n, method=discretisation) for n in (8, 16))
    few, many = (solve(ode, tol=1e-2, method=method, backend="emulator") for ode in (coarse, fine))
    assert error(many.x, classical_steady(fine)) <= 1e-2
    assert many.success_probability > 0.5 * few.success_probability


def test_so_does_multilevel_without_a_mesh():
    pde = ConvectionDiffusion(SQUARE, boundary=Dirichlet(u))
    few, many = (
        estimate_success(
            build_solver(pde.discretize(2**n, method="fem"), tol=0.1, method="multilevel").program
        )
        for n in (6, 16)
    )
    assert many.probability > 0.1 * few.probability


@pytest.mark.parametrize("method", ["polynomial", "qsvt"])
def test_the_routes_of_a_run_take_the_blend(method):
    moving = method == "qsvt"
    ends = {"left": Dirichlet(0), "right": Dirichlet((lambda t: np.sin(9 * t)) if moving else 1)}
    pde = ConvectionDiffusion((0, 1), diffusion=lambda x: 1 + x, boundary=ends)
    few, many = (TimeStepper(pde.discretize(n), dt=0.02, steps=4) for n in (8, 32))
    coarse, fine = (
        solve(steps, tol=1e-2, method=method, backend="emulator") for steps in (few, many)
    )
    assert error(fine.x, classical_scheme(many)[-1]) <= 1e-2
    assert fine.success_probability > 0.3 * coarse.success_probability


def test_a_jump_on_a_mesh_is_lifted_by_inverse_distances():
    plate = skfem.MeshTri.init_lshaped().refined(3)
    ode = ConvectionDiffusion(plate, boundary=Dirichlet(lambda y: 1.0 * (y > 0.1))).discretize()
    result = solve(ode, tol=1e-2, backend="emulator")
    assert error(result.x, classical_steady(ode)) <= 1e-2
    assert np.linalg.norm(result.solver.rhs) < np.linalg.norm(ode.forcing()) / 3


@pytest.mark.parametrize("rate", [30, 1000])
def test_a_long_fin_is_solved_about_its_ambient(rate):
    ends = {"left": Dirichlet(400), "right": Neumann(0)}
    fin = ConvectionDiffusion((0, 1), reaction=rate**2, source=300 * rate**2, boundary=ends)
    result, x = solve(fin.discretize(2**30), tol=1e-2, backend="mps"), np.arange(1, 5) / rate
    assert np.allclose(result.interpolate(x), 300 + 100 * np.exp(-rate * x), rtol=0, atol=1)
    assert expected_depth(result.solver.program) < 50


def test_a_quench_by_crank_nicolson_on_a_huge_grid_is_refused_for_its_jump():
    rod = ConvectionDiffusion((0, 1), initial=300, boundary=Dirichlet(400)).discretize(2**30)
    with pytest.raises(QLSPError, match="never damps a jump"):
        build_solver(TimeStepper(rod, dt=1e-3, steps=50, scheme="crank-nicolson"), tol=1e-2)
