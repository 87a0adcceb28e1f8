"""A caller's mesh: what is mended, what is refused, and positions within it."""

from dataclasses import replace

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, QLSPWarning
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Robin,
    classical_steady,
    model_errors,
)

skfem = pytest.importorskip("skfem")

ENDS = {"l": Dirichlet(0), "r": Dirichlet(2), "default": Neumann(0)}
CURVED = {"MeshTri2": "MeshTri1", "MeshQuad2": "MeshQuad1", "MeshTet2": "MeshTet1"}
CURVED["MeshHex2"] = "MeshHex1"
KINDS = ["MeshLine1", *CURVED.values(), *CURVED]


def block(kind="MeshTri1", start=0.0, stop=1.0, cells=3):
    straight = getattr(skfem, CURVED.get(kind, kind))
    across = [np.linspace(0, 1, cells + 1)] * (straight.elem.refdom.dim() - 1)
    return straight.init_tensor(np.linspace(start, stop, cells + 1), *across)


def stacked(one, other):
    return type(one)(np.hstack([one.p, other.p]), np.hstack([one.t, other.t + one.nvertices]))


def at(x):
    return lambda point: abs(point[0] - x) < 1e-5


def bar(mesh, **conditions):
    named = mesh.with_boundaries({"l": at(0), "r": at(2), "cut": at(1)})
    return ConvectionDiffusion(named, boundary=ENDS | conditions).discretize()


def assert_is_x(ode, atol=1e-10):
    np.testing.assert_allclose(classical_steady(ode), ode.grid.coordinates[0], atol=atol)


def bent(kind):
    mesh = getattr(skfem, kind).from_mesh(block(kind, cells=2))
    return replace(mesh, doflocs=mesh.p + 0.15 * np.sin(2 * np.roll(mesh.p, 1, axis=0)) * mesh.p)


@pytest.mark.parametrize("gap", [0, 1e-7, -1e-7])
@pytest.mark.parametrize("kind", KINDS)
def test_pieces_that_meet_are_joined(kind, gap):
    mesh = getattr(skfem, kind).from_mesh(stacked(block(kind), block(kind, 1 + gap, 2)))
    with pytest.warns(QLSPWarning, match="have been joined"):
        assert_is_x(bar(mesh), atol=1e-6)


def test_a_seam_that_rounding_kept_from_merging_is_joined():
    right = block(start=1, stop=2)
    right.p[1, np.isclose(right.p[1], 1 / 3)] += 1e-16
    with pytest.warns(QLSPWarning, match="have been joined"):
        assert_is_x(bar(stacked(block(), right).remove_duplicate_nodes()))


def test_the_seam_of_a_ring_is_joined():
    flat = skfem.MeshQuad.init_tensor(np.linspace(1, 2, 4), np.linspace(0, 2 * np.pi, 13))
    ring = skfem.MeshQuad(flat.p[0] * [np.cos(flat.p[1]), np.sin(flat.p[1])], flat.t)
    with pytest.warns(QLSPWarning, match="have been joined"):
        ode = ConvectionDiffusion(ring, source=1, boundary=Dirichlet(0)).discretize()
    assert ode.size == 2 * 12
    assert len(np.unique(classical_steady(ode).round(10))) == 2


@pytest.mark.parametrize("cells", [3, 6])
def test_a_named_cut_stays_open(cells):
    ode = bar(stacked(block(), block(start=1, stop=2, cells=cells)), cut=Neumann(0))
    assert set(classical_steady(ode).round(10)) == {0, 2}
    assert model_errors(ode).space < 1e-10


def test_a_slit_with_a_tip_stays_open():
    whole = block(stop=2, cells=4)
    (mouth,) = np.flatnonzero((whole.p.T == [1, 0]).all(axis=1))
    on_right = whole.p[0, whole.t].mean(axis=0) > 1
    cells = np.where(on_right & (whole.t == mouth), whole.nvertices, whole.t)
    mesh = skfem.MeshTri(np.hstack([whole.p, [[1], [0]]]), cells)
    with pytest.warns(QLSPWarning, match="slit"):
        ode = bar(mesh)
    u = classical_steady(ode)
    assert np.ptp(u[(ode.grid.coordinates.T == [1, 0]).all(axis=1)]) > 0.1
    np.testing.assert_allclose(u, classical_steady(bar(mesh, cut=Neumann(0))))


@pytest.mark.parametrize("kind", CURVED.values())
@pytest.mark.parametrize(("start", "cells"), [(1, 6), (1, 4), (0.9, 3)])
def test_hanging_nodes_and_overlaps_are_refused(kind, start, cells):
    mesh = stacked(block(kind), block(kind, start, 2, cells))
    for form in (mesh, mesh.remove_duplicate_nodes()):
        with pytest.raises(QLSPError, match="hanging node"):
            bar(form)


def test_a_name_that_covers_a_seam_in_passing_is_refused():
    mesh = stacked(block(), block(start=1, stop=2))
    mesh = mesh.with_boundaries({"walls": mesh.boundary_facets()})
    with pytest.raises(QLSPError, match="covers that seam"):
        ConvectionDiffusion(mesh, boundary={"walls": Dirichlet(0)}).discretize()


def test_each_piece_needs_an_anchor():
    mesh = stacked(block(), block(start=1.5, stop=2)).with_boundaries({"l": at(0), "r": at(2)})
    sides = {"l": Dirichlet(1), "default": Neumann(0)}
    with pytest.raises(QLSPError, match=r"piece of the mesh at \(1.5"):
        ConvectionDiffusion(mesh, boundary=sides).discretize().steady()
    for data in ({"boundary": sides | {"r": Robin(1, 1)}}, {"boundary": sides, "reaction": 1}):
        ConvectionDiffusion(mesh, **data).discretize().steady()


@pytest.mark.parametrize("index", [0, 5, 16])
def test_an_unused_vertex_is_dropped(index):
    mesh = block(stop=2)
    assert_is_x(bar(skfem.MeshTri(np.insert(mesh.p, index, 0.4, 1), mesh.t + (mesh.t >= index))))


@pytest.mark.parametrize("kind", ["MeshLine1", "MeshTri1", "MeshQuad1"])
def test_a_coordinate_of_zeros_is_dropped(kind):
    mesh = block(kind, stop=2)
    assert_is_x(bar(replace(mesh, doflocs=np.vstack([mesh.p, 0 * mesh.p[0]]))))
    with pytest.raises(QLSPError, match="curved surface"):
        bar(replace(mesh, doflocs=np.vstack([mesh.p, mesh.p[0] ** 2])))


def test_faulty_cells_are_refused():
    mesh, quads = block(stop=2), block("MeshQuad1", stop=2)
    moved = mesh.p.copy()
    moved[:, 5] = 1.7, 0.8
    for faulty, message in [
        (skfem.MeshTri(moved, mesh.t), "inverted"),
        (skfem.MeshTri(mesh.p, np.hstack([mesh.t, mesh.t[:, :1]])), "listed twice"),
        (skfem.MeshTri(mesh.p, np.hstack([mesh.t, [[0], [1], [2]]])), "degenerate"),
        (skfem.MeshQuad(quads.p, quads.t[[0, 1, 3, 2]]), "order of its vertices"),
        (mesh * skfem.MeshLine(), "wedges"),
    ]:
        with pytest.raises(QLSPError, match=message):
            ConvectionDiffusion(faulty, boundary=Dirichlet(0)).discretize()


def test_an_interior_facet_takes_a_value_but_no_flux():
    mesh = block(stop=2, cells=4).with_boundaries({"mid": at(1)}, boundaries_only=False)
    ode = ConvectionDiffusion(mesh, boundary={"mid": Dirichlet(3), "default": Neumann(0)})
    np.testing.assert_allclose(classical_steady(ode.discretize()), 3)
    with pytest.raises(QLSPError, match="interior facets"):
        ConvectionDiffusion(mesh, boundary={"mid": Neumann(), "default": Dirichlet()}).discretize()


def test_cubic_elements_are_continuous_however_the_triangles_turn():
    pde = ConvectionDiffusion(block().oriented(), boundary=Dirichlet(lambda x, y: x * y))
    ode = pde.discretize(element=skfem.ElementTriP3())
    np.testing.assert_allclose(classical_steady(ode), ode.grid.coordinates.prod(axis=0))


@pytest.mark.parametrize(("start", "size"), [(100, 1), (-5e6, 1), (1, 1e-6), (0, 1e-9), (0, 1e9)])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_box_may_lie_anywhere(start, size, dimension):
    walls = {"left": Dirichlet(0), "default": Neumann(lambda x: 0 * x[0])}
    pde = ConvectionDiffusion([(start, start + size)] * dimension, source=1, boundary=walls)
    ode = pde.discretize(5, method="fem")
    assert classical_steady(ode).max() == pytest.approx(size**2 / 2, rel=1e-6, abs=0)
    corner = np.full((dimension, 1), start + size)
    assert ode.grid.interpolation(corner).max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("mesh", "source"), [(skfem.MeshTri2.init_circle(2), 4), (skfem.MeshTet2.init_ball(1), 6)]
)
def test_the_space_error_on_curved_cells(mesh, source):
    mesh = mesh.with_boundaries({"rim": mesh.boundary_facets()})
    ode = ConvectionDiffusion(mesh, source=source, boundary={"rim": Dirichlet(0)}).discretize()
    true = model_errors(ode, exact=1 - (ode.grid.coordinates**2).sum(axis=0)).space
    assert true / 3 < model_errors(ode).space < 3 * true


@pytest.mark.parametrize(
    ("kind", "element"),
    [
        *((kind, None) for kind in KINDS),
        ("MeshLine1", "ElementLineP2"),
        ("MeshTri1", "ElementTriP4"),
        ("MeshTri2", "ElementTriP1"),
        ("MeshTri2", "ElementTriP3"),
        ("MeshQuad1", "ElementQuadS2"),
        ("MeshTet1", "ElementTetCCR"),
        ("MeshHex1", "ElementHexS2"),
    ],
)
def test_interpolation_agrees_with_scikit_fem_in_cells_and_at_nodes(kind, element):
    mesh = bent(kind)
    pde = ConvectionDiffusion(mesh, boundary=Dirichlet(0))
    grid = pde.discretize(element=element and getattr(skfem, element)()).grid
    basis, values = grid.basis, np.random.default_rng(0).random(grid.basis.N)
    points = np.asarray(basis.global_coordinates()).reshape(pde.dimension, -1)
    wanted = np.ravel(basis.interpolate(values))
    np.testing.assert_allclose(grid.interpolation(points) @ values, wanted, atol=1e-10)
    np.testing.assert_allclose(grid.interpolation(basis.doflocs) @ values, values, atol=1e-10)
    with pytest.raises(QLSPError, match="outside the mesh"):
        grid.interpolation(np.full((pde.dimension, 1), -0.05))


def test_the_rim_of_a_disc_counts_as_inside():
    disc = ConvectionDiffusion(skfem.MeshTri2.init_circle(2), boundary=Dirichlet(0))
    grid, angles = disc.discretize().grid, np.linspace(0, 6, 50)
    rim = np.array([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(grid.interpolation(rim) @ grid.basis.doflocs.T, rim.T, atol=1e-10)
