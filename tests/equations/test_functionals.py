"""Each grid's rule, against fine rules and exact integrals."""

import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline

from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, Neumann, Periodic, TimeStepper
from qiskit_qlsp.equations.blending import coons_patch
from qiskit_qlsp.equations.box_elements import ElementGrid
from qiskit_qlsp.equations.functionals import Weighted
from qiskit_qlsp.equations.unassembled import UnassembledODE
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.tensors.arrays import Offset

BOX = [(0, 2), (1, 2)]
SIDES = {"left": Dirichlet(lambda y: y), "top": Neumann(1), "default": Dirichlet(lambda x: 3 + x)}


def total(problem, weight, u):
    rule = Weighted(weight).quadrature(problem, 1e-9)
    return rule.known + rule.weights.entries @ u


def test_nodes_take_their_hat_functions_with_their_boundary():
    ode = ConvectionDiffusion(BOX, boundary=SIDES).discretize((5, 4))
    u = np.random.default_rng(0).normal(size=ode.size)
    (x, y), values = ode.grid.with_boundary(u)
    surface = RectBivariateSpline(x[:, 0], y[0], values, kx=1, ky=1)
    x, y = np.linspace(0, 2, 2001), np.linspace(1, 2, 2001)
    wanted = np.trapezoid(np.trapezoid((x[:, None] + 1j * y) * surface(x, y), y), x)
    assert total(ode, lambda x, y: x + 1j * y, u) == pytest.approx(wanted)
    assert total(ode, np.full((4, 4), 2), u) == pytest.approx(total(ode, 2, u))


@pytest.mark.parametrize(("method", "sides"), [("fv", Dirichlet(5)), ("fd", Periodic())])
def test_cells_and_rings_have_no_boundary_nodes(method, sides):
    ode = ConvectionDiffusion((0, 2), boundary=sides).discretize(4, method=method)
    assert total(ode, 1, np.arange(4)) == pytest.approx(3)


def test_elements_integrate_their_own_functions_exactly():
    pytest.importorskip("skfem")
    ode = ConvectionDiffusion(BOX, boundary=Dirichlet(lambda x, y: x + y)).discretize(
        3, method="fem"
    )
    u = ode.grid.sample(lambda x, y: x + y)
    assert total(ode, lambda x: x, u) == pytest.approx(8 / 3 + 3)
    assert total(ode, np.ones(4), u) == pytest.approx(5)


def test_boundary_values_are_those_of_the_last_step():
    ode = ConvectionDiffusion((0, 1), boundary=Dirichlet(lambda t: t)).discretize(4)
    assert total(TimeStepper(ode, dt=1, steps=8), 1, np.zeros(3)) == pytest.approx(2)


def test_a_large_grid_lists_nothing():
    cells = 2**20
    ode = ConvectionDiffusion(BOX, boundary=Dirichlet(lambda x, y: x + y)).discretize(cells)
    plane = Offset(ode.space, 0, coons_patch(ode.grid.axes, ode.grid.pde.walls, 0))
    found = Weighted(lambda x: x).quadrature(ode, 1e-10).of_offset(plane)
    assert found == pytest.approx(8 / 3 + 3, rel=1e-9)


def test_elements_without_a_mesh_have_the_same_weights():
    pytest.importorskip("skfem")
    pde = ConvectionDiffusion(BOX, boundary=SIDES)
    meshed = pde.discretize(4, method="fem")
    bare = UnassembledODE.on(ElementGrid(pde, meshed.grid.axes))
    wanted, found = (Weighted(lambda x, y: x**2 * y).quadrature(ode, 0) for ode in (meshed, bare))
    assert found.weights.entries == pytest.approx(wanted.weights.entries, rel=1e-9)


def plane(x, y):
    return 300 + x + 2 * y


def disc(radius):
    return lambda x, y: (np.hypot(x - 0.713, y - 1.4) < radius) / (np.pi * radius**2)


def pad(half):
    return lambda x, y: (abs(x - 0.713) < half) * (abs(y - 1.4) < half) / (2 * half) ** 2


def peak(width):
    return lambda x, y: np.exp(-((x - 0.713) ** 2 + (y - 1.4) ** 2) / width**2) / (np.pi * width**2)


@pytest.mark.parametrize("weight", [disc(0.3), disc(1e-5), pad(1e-6), peak(1e-4)])
@pytest.mark.parametrize("where", ["fd", "triangles", "quadrilaterals"])
def test_a_mean_of_any_shape_and_size_is_the_value_at_its_centre(weight, where):
    domain, cells = BOX, 5
    if where != "fd":
        skfem = pytest.importorskip("skfem")
        kind = skfem.MeshTri if where == "triangles" else skfem.MeshQuad
        domain, cells = kind.init_tensor(*(np.linspace(*ends, 4) for ends in BOX)), None
    ode = ConvectionDiffusion(domain, boundary=Dirichlet(plane)).discretize(cells)
    rule = Weighted(weight).quadrature(ode, 1e-9, 1e-3)
    found = rule.known + rule.weights.entries @ ode.grid.sample(plane)
    assert abs(found - plane(0.713, 1.4)) <= rule.level_error + 1e-4 <= 1.1e-3


@pytest.mark.parametrize("cells", [300, 2**12, 2**20])
@pytest.mark.parametrize("half", [0.2, 1e-7])
def test_and_so_is_that_over_a_box_on_a_large_grid(cells, half):
    ode = ConvectionDiffusion(BOX, boundary=Dirichlet(plane)).discretize(cells)
    offset = Offset(ode.space, 0, coons_patch(ode.grid.axes, ode.grid.pde.walls, 0))
    found = Weighted(pad(half)).quadrature(ode, 1e-8, 1e-6).of_offset(offset)
    assert found == pytest.approx(plane(0.713, 1.4), abs=1e-5)


def test_a_peak_within_a_cell_of_a_huge_grid_is_refused():
    ode = ConvectionDiffusion(BOX, boundary=Dirichlet(0)).discretize(2**12)
    with pytest.raises(LimitError, match="narrower than a cell"):
        Weighted(peak(1e-6)).quadrature(ode, 1e-6)
