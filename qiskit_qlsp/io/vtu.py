"""A solution on its grid or mesh, as a VTK file that ParaView opens."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qiskit_qlsp.equations.fields import mesh_points
from qiskit_qlsp.equations.functionals import equation_of
from qiskit_qlsp.equations.grids import BoxGrid, Grid
from qiskit_qlsp.equations.mesh_files import INSTALL
from qiskit_qlsp.equations.staggered_grid import StaggeredGrid
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.arrays import Stored
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array, require_storable

if TYPE_CHECKING:
    from qiskit_qlsp.equations import ODE
    from qiskit_qlsp.equations.meshes import MeshGrid
    from qiskit_qlsp.solving.solution import Solution

_POINTS_AT_ONCE = 2**16
# The corners of a hexahedron in VTK's order. A quadrilateral and a line have the first of them.
_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])


def writable_grid(name: str, ode: ODE | None) -> Grid:
    """Return an equation's grid, if a solution on it can be written to the file ``name``."""
    if ode is None or ode.grid is None:
        raise QLSPError(
            f"{name}: this format needs the solution of a PDE, and a matrix or a system of ODEs "
            "has no geometry. Use .npz, .json, .npy or .csv."
        )
    advice = "Use fewer cells, or write u at some positions to .csv or .npz."
    require_storable(ode.grid.space.size, f"{name}: the solution", advice=advice)
    try:
        import meshio  # noqa: F401
    except ImportError as error:
        raise QLSPError(f"{name}: writing it needs meshio. {INSTALL}") from error
    return ode.grid


def write_vtu(name: str, draft: str, result: Solution, more: Sequence[str] = ()) -> None:
    """Write the last u as point data to ``draft``, which is to become the file ``name``."""
    ode, t = equation_of(result.problem) if result.problem else (None, 0.0)
    grid = writable_grid(name, ode)
    import meshio

    if isinstance(grid, BoxGrid | StaggeredGrid):
        points, kind, cells = _box_cells(grid.axes)
        names = dict.fromkeys([*grid.fields, *more])
        data = {field: _at(result.holding(field), field, points, t) for field in names}
    else:
        points, kind, cells, u = _on_mesh(grid, result.x, t)  # type: ignore[arg-type]
        data = {"u": u}
    if np.iscomplexobj(data.get("u", 0)):
        data |= {"u": data["u"].real, "u_imag": data["u"].imag}
    if len(grid.fields) > 1:
        data["velocity"] = _in_space(np.array([data[field] for field in grid.fields]))
    meshio.write(draft, meshio.Mesh(_in_space(points), [(kind, cells.T)], point_data=data), "vtu")


def _in_space(vectors: Array) -> Array:
    """Return a row of three components for each column."""
    return np.pad(vectors.T, ((0, 0), (0, 3 - len(vectors))))


def _at(result: Solution, field: str, points: Array, t: float) -> Array:
    grid, read = result.ode.grid, Stored(result.x).at
    assert grid is not None
    batches = np.array_split(points, math.ceil(points.shape[1] / _POINTS_AT_ONCE), axis=1)
    return np.concatenate([grid.interpolate(read, list(at), t, field=field) for at in batches])


def _box_cells(axes: Sequence[Axis]) -> tuple[Array, str, Array]:
    """Return points, the type of the cells, and their points as (corner, cell).

    The points are the unknowns and the walls, so finite volumes keep their values too.
    """
    lines = [
        np.r_[axis.start, axis.coordinate(np.arange(axis.count)), axis.stop]
        if axis.centred
        else np.linspace(axis.start, axis.stop, axis.cells + 1)
        for axis in axes
    ]
    shape, dimension = [len(line) for line in lines], len(lines)
    points = np.reshape(mesh_points(lines), (dimension, -1))
    numbers = np.arange(points.shape[1]).reshape(shape)
    first = numbers[(slice(-1),) * dimension].ravel()
    steps = numbers[tuple(_CORNERS[: 2**dimension, :dimension].T)]
    kind = ("line", "quad", "hexahedron")[dimension - 1]
    return points, kind, steps[:, None] + first


def _on_mesh(grid: MeshGrid, u: Array, t: float) -> tuple[Array, str, Array, Array]:
    """Return the cells as for a box, and u. Past the second degree, only vertices are kept."""
    from skfem.io.meshio import HEX_MAPPING, MESH_TYPE_MAPPING

    from qiskit_qlsp.equations.mesh_geometry import CellMaps

    basis, maps = grid.basis, CellMaps(grid.basis.mesh)
    kinds = {
        k: mesh.elem
        for k, mesh in MESH_TYPE_MAPPING.items()
        if mesh.elem.refdom is basis.elem.refdom
    }
    straight = min(kinds, key=len)
    kind = next((k for k, element in kinds.items() if element is type(basis.elem)), straight)
    local = kinds[kind].doflocs
    order = np.array(HEX_MAPPING[: len(local)] if straight == "hexahedron" else range(len(local)))
    points, values = grid.with_boundary(u, t)
    cells = basis.element_dofs[order]
    if not basis.mesh.elem.nodal_dofs:  # A periodic mesh has a node in two places.
        every = np.arange(basis.nelems)
        points = np.hstack([maps.positions(local[j][:, None], every) for j in order])
        values, cells = values[cells].ravel(), np.arange(cells.size).reshape(cells.shape)
    if len(points) > 1:
        # VTK's volumes and normals need all cells to turn one way. Two axes swapped turn a cell.
        edges = {"hexahedron": [1, 3, 4], "quad": [1, 3]}.get(straight, range(1, len(points) + 1))
        sides = points[:, cells[list(edges)]] - points[:, cells[:1]]
        mirrored = local[order][:, [1, 0, *range(2, len(points))]]
        image = (mirrored[:, None] == local[order]).all(axis=2).argmax(axis=1)
        cells = np.where(np.linalg.det(sides.T) < 0, cells[image], cells)
    used, renumbered = np.unique(cells, return_inverse=True)
    return points[:, used], kind, renumbered.reshape(cells.shape), values[used]
