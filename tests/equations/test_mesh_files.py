"""Meshes from files, and data on a mesh as arrays or by its named parts."""

import dataclasses

import numpy as np
import pytest

from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    TimeStepper,
    Wave,
    classical_scheme,
    classical_steady,
    model_errors,
)
from qiskit_qlsp.exceptions import QLSPError

skfem = pytest.importorskip("skfem")
meshio = pytest.importorskip("meshio")

SIDES = {"cold": Dirichlet(0), "hot": Dirichlet(1), "default": Neumann(0)}
METALS = {"steel": 1, "copper": 3}
# Point 1 is unused, the groups of lines and of triangles share their numbers, and one triangle is
# listed for two groups.
GMSH_2 = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
5
1 1 "cold"
1 2 "hot"
2 1 "steel"
2 2 "copper"
2 3 "corner piece"
$EndPhysicalNames
$Nodes
7
1 9 9 0
2 0 0 0
3 0.5 0 0
4 1 0 0
5 0 1 0
6 0.5 1 0
7 1 1 0
$EndNodes
$Elements
7
1 1 2 1 1 2 5
2 1 2 2 2 7 4
3 2 2 1 1 2 3 5
4 2 2 3 1 2 3 5
5 2 2 1 1 3 6 5
6 2 2 2 2 3 4 6
7 2 2 2 2 4 7 6
$EndElements
"""
GMSH_4 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
4
1 1 "cold"
1 2 "hot"
2 1 "steel"
2 2 "copper"
$EndPhysicalNames
$Entities
0 2 2 0
1 0 0 0 0 1 0 1 1 0
2 1 0 0 1 1 0 1 2 0
1 0 0 0 0.5 1 0 1 1 0
2 0.5 0 0 1 1 0 1 2 0
$EndEntities
$Nodes
1 6 1 6
2 1 0 6
1
2
3
4
5
6
0 0 0
0.5 0 0
1 0 0
0 1 0
0.5 1 0
1 1 0
$EndNodes
$Elements
4 4 1 4
1 1 1 1
1 1 4
1 2 1 1
2 3 6
2 1 3 1
3 1 2 5 4
2 2 3 1
4 2 3 6 5
$EndElements
"""
VTK_WITHOUT_ITS_END = """# vtk DataFile Version 2.0
Two triangles
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 4 double
0 0 0 1 0 0 0 1 0 1 1 0
CELLS 2 8
3 0 1 2
3 1 3 2
CELL_TYPES 2
5
"""


def named(mesh):
    mesh = mesh.with_boundaries({"cold": lambda x: x[0] == 0, "hot": lambda x: x[0] == 1})
    return mesh.with_subdomains({"steel": lambda x: x[0] < 0.5, "copper": lambda x: x[0] > 0.5})


def assert_two_metals(domain, diffusion=METALS, **options):
    ode = ConvectionDiffusion(domain, diffusion=diffusion, boundary=SIDES).discretize(**options)
    exact = np.interp(ode.grid.coordinates[0], [0, 0.5, 1], [0, 0.75, 1])
    assert classical_steady(ode) == pytest.approx(exact)
    return ode


def written(path, text):
    path.write_text(text)
    return path


@pytest.mark.parametrize("text", [GMSH_2, GMSH_4, GMSH_4.replace("\n", "\r\n")])
def test_gmsh_files_keep_their_names(text, tmp_path, capfd):
    ode = assert_two_metals(str(written(tmp_path / "part.msh", text)))
    assert model_errors(ode).space < 1e-12
    assert capfd.readouterr() == ("", "")


def test_a_binary_file_and_groups_without_names(tmp_path):
    content = meshio.read(written(tmp_path / "part.msh", GMSH_2), "gmsh")
    content.field_data = {name: content.field_data[name] for name in ("hot", "cold")}
    meshio.write(tmp_path / "part.msh", content, "gmsh22", binary=True)
    assert_two_metals(tmp_path / "part.msh", {"1": 1, "2": 3})


MESHES = {
    "line": lambda: skfem.MeshLine().refined(2),
    "triangle": lambda: skfem.MeshTri().refined(2),
    "quad": lambda: skfem.MeshQuad().refined(2),
    "tetra": lambda: skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 3)] * 3),
    "hexahedron": lambda: skfem.MeshHex().refined(1),
    "triangle6": lambda: skfem.MeshTri2.from_mesh(skfem.MeshTri().refined(1)),
    "hexahedron27": lambda: skfem.MeshHex2.from_mesh(skfem.MeshHex().refined(1)),
}


@pytest.mark.parametrize("kind", MESHES)
def test_arrays_follow_the_order_of_the_file(kind, tmp_path):
    named(MESHES[kind]()).save(path := tmp_path / "part.vtu")
    assert_two_metals(path)
    content = meshio.read(path)
    # Shuffle the points, which scikit-fem numbers again if the cells are of second order.
    order = np.random.default_rng(0).permutation(len(content.points))
    points, cells = content.points[order], np.argsort(order)[content.cells[0].data]
    meshio.write(path, meshio.Mesh(points, [(kind, cells)]))
    x = points[:, 0]
    by_cell = np.where(x[cells].mean(axis=1) < 0.5, 1, 3)
    functions = {"diffusion": lambda x: 1 + 2 * (x > 0.5), "source": lambda x: 2 + x}
    dimension = content.cells[0].dim
    flow = [lambda x: x, 0, 0][:dimension]
    given, wanted = (
        ConvectionDiffusion(path, boundary=Dirichlet(0), **terms).discretize()
        for terms in (
            {"diffusion": {"cells": by_cell}, "source": 2 + x, "velocity": points * [1, 0, 0]},
            {**functions, "velocity": flow},
        )
    )
    assert classical_steady(given) == pytest.approx(classical_steady(wanted))


def test_parts_take_functions_a_default_and_components():
    mesh = named(skfem.MeshTri().refined(2))
    assert_two_metals(mesh, {"steel": (1, 9), "default": lambda x: 3 + 0 * x})
    assert_two_metals(mesh, element=skfem.ElementTriP2())
    by_parts = {
        "capacity": {"steel": 2, "copper": 5},
        "velocity": {"steel": 0, "copper": (0, lambda x: x)},
        "reaction": {"steel": lambda t: t, "default": 1j},
        "source": {"steel": lambda x, t: np.sqrt(0.5 - x) * t, "copper": 0},
    }
    whole = {
        "capacity": lambda x: 2 + 3 * (x > 0.5),
        "velocity": (0, lambda x: x * (x > 0.5)),
        "reaction": lambda x, t: np.where(x < 0.5, t, 1j),
        "source": lambda x, t: np.sqrt(np.maximum(0.5 - x, 0)) * t,
    }
    first, second = (
        classical_scheme(
            TimeStepper(
                ConvectionDiffusion(mesh, boundary=SIDES, **each).discretize(), dt=0.1, steps=2
            )
        )
        for each in (by_parts, whole)
    )
    assert first == pytest.approx(second)


def test_a_flow_in_one_part_leaves_a_constant_alone():
    eddy = (
        lambda x, y: np.sin(2 * np.pi * x) * np.cos(3 * y),
        lambda x, y: -2 * np.pi / 3 * np.cos(2 * np.pi * x) * np.sin(3 * y),
    )
    sides = {"cold": Dirichlet(300), "default": Neumann(0)}
    mesh = named(skfem.MeshTri().refined(2))
    ode = ConvectionDiffusion(mesh, velocity={"steel": eddy, "copper": 0}, boundary=sides)
    assert classical_steady(ode.discretize()) == pytest.approx(300, abs=1e-6)


def test_a_wave_takes_parts():
    mesh = named(skfem.MeshQuad().refined(2))
    given, wanted = (
        Wave(mesh, boundary=SIDES, speed=speed, initial=initial).discretize()
        for speed, initial in (
            (METALS, METALS),
            (lambda x: 1 + 2 * (x > 0.5), lambda x: 2 + np.sign(x - 0.5)),
        )
    )
    assert given.stored_linear().toarray() == pytest.approx(wanted.stored_linear().toarray())
    assert given.initial == pytest.approx(wanted.initial)


def test_each_face_of_a_crack_has_its_own_material():
    points = np.array([[0, 0.25, 0.5, 0.5, 0.75, 1]])
    mesh = skfem.MeshLine1(points, np.array([[0, 1, 3, 4], [1, 2, 4, 5]]))
    mesh = dataclasses.replace(mesh, _boundaries={"crack": np.array([2, 3])})
    sides = {"crack": Neumann(1), "default": Dirichlet(0)}
    ode = ConvectionDiffusion(mesh, diffusion=[1, 1, 9, 9], boundary=sides).discretize(
        element=skfem.ElementLineP2()
    )
    assert classical_steady(ode) == pytest.approx(0.5 - abs(ode.grid.coordinates[0] - 0.5))


@pytest.mark.parametrize(
    ("diffusion", "message"),
    [
        ({"steel": 1}, "no value for the part 'copper'"),
        ({"steel": 1, "coper": 3}, "'coper', which is no part.*'copper'"),
        ({"steel": 1, "corner piece": 2, "default": 3}, "'steel' and 'corner piece' overlap"),
        ({"steel": [1, 2, 3], "default": 1}, "in 'steel' must be a number or a function"),
        ({"steel": -1, "default": 1}, "not negative"),
        (np.ones(5), r"\(4,\) for the cells, \(7,\) for the nodes"),
    ],
)
def test_bad_data(diffusion, message, tmp_path):
    with pytest.raises(QLSPError, match=message):
        assert_two_metals(written(tmp_path / "part.msh", GMSH_2), diffusion)


def test_two_values_on_two_cells_are_ambiguous(tmp_path):
    path = written(tmp_path / "part.msh", GMSH_4)
    with pytest.raises(QLSPError, match="each axis or for each cell"):
        assert_two_metals(path, [1, 3])
    assert_two_metals(path, {"cells": [1, 3]})


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("part.msh", None, "No such file"),
        ("part.msh", "", "is empty"),
        ("part.msh", "Point(1) = {0, 0, 0};", "no Gmsh file"),
        ("part.geo", "Point(1) = {0, 0, 0};", "no suffix of a mesh format"),
        ("part.vtu", "<html></html>", "cannot be read as vtu"),
        ("part.msh", GMSH_2[:-30], "cut short"),
        ("part.off", "OFF\n", "cut short"),
        ("part.vtk", VTK_WITHOUT_ITS_END, "cut short"),
        ("part.msh", GMSH_2.replace("2.2 0", "9.9 0"), "cannot be read as gmsh"),
        ("part.msh", GMSH_2.replace("7 2 2 2 2 4 7 6", "7 3 2 2 2 3 4 7 6"), "triangle and quad"),
        ("part.msh", GMSH_2.replace("7 1 1 0", "7 1 1 1"), "curved surface"),
    ],
)
def test_bad_files_are_refused_in_silence(name, text, message, tmp_path, capfd):
    if text is not None:
        written(tmp_path / name, text)
    with pytest.raises(QLSPError, match=f"{name}: .*{message}"):
        ConvectionDiffusion(tmp_path / name, boundary=Dirichlet(0))
    assert capfd.readouterr() == ("", "")
