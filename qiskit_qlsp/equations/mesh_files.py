"""A mesh with its named parts from a file, through meshio.

scikit-fem's own conversion is not used. It drops the cells of a second type without a word,
flattens curved surfaces, and mixes up Gmsh's groups that have one number in two dimensions.
"""

from __future__ import annotations

import contextlib
import dataclasses
import io
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.validation import Array, check_path

if TYPE_CHECKING:
    import meshio
    import skfem
    from _typeshed import WriteableBuffer

# The cell data in which each format numbers its groups.
_TAGS = ("gmsh:physical", "medit:ref", "su2:tag", "nastran:ref", "netgen:index", "CellEntityIds")
_READ_PAST_THE_END = {"ansys": "bytes", "mdpa": "bytes", "off": "text", "tecplot": "text"}
INSTALL = "Install it with: pip install 'qiskit-qlsp[fem]'"


class NumberedMesh(NamedTuple):
    """A mesh, and the numbers by which the user's arrays know its points.

    Attributes:
        mesh: The scikit-fem mesh.
        numbers: The point at each node of each cell, as (node, cell).
        points: How many points there are, the unused ones included.
    """

    mesh: skfem.Mesh
    numbers: Array
    points: int


def read_mesh(path: str | os.PathLike[str]) -> NumberedMesh:
    """Read the cells of the highest dimension, in the file's order, and all named groups.

    Groups of cells become the mesh's ``subdomains``, and groups of facets its ``boundaries``. A
    group without a name is called by its number, as ``"3"``.
    """
    name = check_path(path)
    try:
        return _converted(_content(name))
    except ModuleNotFoundError as error:
        advice = INSTALL if error.name in ("meshio", "skfem") else "Install it with pip."
        raise QLSPError(f"{name}: reading it needs {error.name}. {advice}") from error
    except OSError as error:
        cause = f"cannot be read ({error.strerror or error}). Check the path."
        raise QLSPError(f"{name}: {cause}", argument="domain") from None
    except QLSPError as error:
        raise QLSPError(f"{name}: {error}", argument="domain") from None


def _content(name: str) -> meshio.Mesh:
    import meshio

    with open(name, "rb") as file:
        start = file.read(2**12)
        file.seek(max(file.seek(0, os.SEEK_END) - 2**12, 0))
        end = file.read().split()
    if not end:
        raise QLSPError("is empty. Export the mesh again.")
    known = meshio.extension_to_filetypes
    formats = [each for suffix in known if name.lower().endswith(suffix) for each in known[suffix]]
    if b"$MeshFormat" in start:
        formats = ["gmsh"]
        if not end[-1].startswith(b"$End"):
            raise QLSPError("is cut short: its last section has no $End line. Export it again.")
    elif "gmsh" in formats and not start.lstrip().startswith(b"("):  # As Fluent's files do.
        raise QLSPError("is no Gmsh file, since it does not begin with $MeshFormat.")
    if not formats:
        raise QLSPError(f"has no suffix of a mesh format. These are {', '.join(sorted(known))}.")
    printed = io.StringIO()
    try:
        # meshio prints what is wrong with a file, and then exits.
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            content = _read(name, formats[0])
    except ModuleNotFoundError:
        raise
    except (Exception, SystemExit) as error:
        said = printed.getvalue().partition("Error:")[0] if isinstance(error, SystemExit) else error
        cause = " ".join(str(said).split())[:200] or "it does not follow that format"
        advice = "Export it again."
        if "gmsh:physical" in cause:
            advice = "Export it with Mesh.SaveAll = 0."
        raise QLSPError(f"cannot be read as {formats[0]} ({cause}). {advice}") from None
    if remarks := " ".join(printed.getvalue().replace("Warning:", "").split()):
        warn(f"{name}: {remarks}")
    return content


def _read(name: str, kind: str) -> meshio.Mesh:
    """Call meshio, with a guard for each reader that mistakes a file that is cut short."""
    import meshio

    if kind in _READ_PAST_THE_END:
        with io.BufferedReader(_FileWithAnEnd(name)) as file:
            is_text = _READ_PAST_THE_END[kind] == "text"
            return meshio.read(io.TextIOWrapper(file, "utf-8") if is_text else file, kind)
    content = meshio.read(name, kind)
    announced = kind == "vtk" and re.search(rb"\nCELL_TYPES +(\d+)", Path(name).read_bytes())
    if announced and int(announced[1]) > sum(map(len, content.cells)):
        raise EOFError("it is cut short, or has cells of an unknown type")
    return content


class _FileWithAnEnd(io.FileIO):
    """A file that stops a reader which would wait for ever for a line beyond its end."""

    _empty_reads = 0

    def readinto(self, buffer: WriteableBuffer, /) -> int:
        count = super().readinto(buffer) or 0
        self._empty_reads = 0 if count else self._empty_reads + 1
        if self._empty_reads > 100:
            raise EOFError("it is cut short")
        return count


def _converted(content: meshio.Mesh) -> NumberedMesh:
    from skfem.io.meshio import INV_HEX_MAPPING, MESH_TYPE_MAPPING

    from qiskit_qlsp.equations.mesh_repair import without_flat_axes

    dimension = max((block.dim for block in content.cells if len(block)), default=0)
    if not dimension:
        raise QLSPError("holds no cells. In Gmsh, put the domain itself in a physical group.")
    blocks = [j for j, block in enumerate(content.cells) if block.dim == dimension and len(block)]
    kind, *others = dict.fromkeys(content.cells[j].type for j in blocks)
    if others or kind not in MESH_TYPE_MAPPING:
        raise QLSPError(
            f"has cells of type {' and '.join([kind, *others])}. Mesh it with just one of "
            f"{', '.join(each for each in MESH_TYPE_MAPPING if each != 'wedge')}."
        )
    count = len(content.points)
    if any(len(b) and not 0 <= b.data.min() <= b.data.max() < count for b in content.cells):
        raise QLSPError("has a cell with a point that the file does not list. Export it again.")
    listed = np.concatenate([content.cells[j].data for j in blocks])
    # Gmsh's version 2 lists a cell once for each group that it is in.
    _, first, twins = np.unique(listed, axis=0, return_index=True, return_inverse=True)
    kept = np.sort(first)
    cell_of = np.searchsorted(kept, first[twins.ravel()])
    numbers = listed[kept].T
    if kind.startswith("hexahedron"):
        numbers = numbers[INV_HEX_MAPPING[: len(numbers)]]
    mesh = MESH_TYPE_MAPPING[kind](*map(np.ascontiguousarray, (content.points.T, numbers)))
    if len(numbers) == len(mesh.t):  # scikit-fem may have sorted the vertices of each cell.
        numbers = mesh.t
    mesh = without_flat_axes(mesh)
    ends = np.cumsum([len(content.cells[j]) for j in blocks])
    cells = dict(zip(blocks, np.split(cell_of, ends[:-1]), strict=True))
    point_of = np.zeros(mesh.nvertices, dtype=int)
    point_of[mesh.t] = numbers[: len(mesh.t)]
    subdomains, boundaries = _named_parts(content, mesh, cells, point_of[mesh.facets])
    mesh = dataclasses.replace(mesh, _subdomains=subdomains, _boundaries=boundaries)
    return NumberedMesh(mesh, numbers, count)


def _named_parts(
    content: meshio.Mesh, mesh: skfem.Mesh, cells: dict[int, Array], corners: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the cells of each subdomain, and the facets of each boundary.

    Args:
        content: The file.
        mesh: Its mesh.
        cells: For each block of the file that lists cells, their numbers in the mesh.
        corners: The file's points at the corners of each facet of the mesh.
    """
    subdomains, boundaries = defaultdict(list), defaultdict(list)
    facets = _facets(content, corners, mesh.dim() - 1)
    for name, block, members in _groups(content):
        if block in cells:
            subdomains[name].append(cells[block][members])
        elif block in facets:
            boundaries[name].append(facets[block][members])
    for key, data in content.cell_data.items():  # As scikit-fem saves them.
        for block, numbers in cells.items():
            if key.startswith("skfem:s:"):
                subdomains[key[8:]].append(numbers[np.ravel(data[block]) != 0])
            elif key.startswith("skfem:b:"):
                bits = np.ravel(data[block]).astype(int) >> np.c_[: len(mesh.t2f)]
                boundaries[key[8:]].append(mesh.t2f[:, numbers][bits % 2 == 1])
    outer = mesh.boundary_facets()
    for name, points in content.point_sets.items():  # As Abaqus names a boundary.
        if name not in boundaries and (is_in := np.isin(corners[:, outer], points).all(0)).any():
            boundaries[name].append(outer[is_in])
    for name in [name for name, found in boundaries.items() if (np.hstack(found) < 0).any()]:
        warn(f"The mesh's group {name!r} does not lie on the facets of its cells, and is left out.")
        del boundaries[name]
    of_cells, of_facets = (
        {name: np.unique(np.hstack(found)) for name, found in parts.items()}
        for parts in (subdomains, boundaries)
    )
    return of_cells, of_facets


def _facets(content: meshio.Mesh, corners: Array, dimension: int) -> dict[int, Array]:
    """Return, for each block that lists facets, their numbers in the mesh; −1 if it has none."""
    blocks = {
        j: block.data[:, : len(corners)]
        for j, block in enumerate(content.cells)
        if block.dim == dimension and block.data.shape[-1] >= len(corners)
    }
    rows = [corners.T, *blocks.values()]
    labels = np.unique(np.sort(np.vstack(rows)), axis=0, return_inverse=True)[1].ravel()
    of_mesh, *of_blocks = np.split(labels, np.cumsum(list(map(len, rows)))[:-1])
    facet_of = np.full(len(labels), -1)
    facet_of[of_mesh] = np.arange(len(of_mesh))
    return {j: facet_of[each] for j, each in zip(blocks, of_blocks, strict=True)}


def _groups(content: meshio.Mesh) -> list[tuple[str, int, Array]]:
    """Return the name of each group, with a block and the group's members in that block."""
    groups = [
        (name, block, np.asarray(members, dtype=int))
        for name, by_block in content.cell_sets.items()
        for block, members in enumerate(by_block)
        if not name.startswith("gmsh:") and members is not None and len(members)
    ]
    # Gmsh names a group by its number and its dimension.
    names = {tuple(np.ravel(key).tolist()): name for name, key in content.field_data.items()}
    for key in content.cell_data.keys() & _TAGS:
        for block, data in enumerate(content.cell_data[key]):
            tags = np.ravel(data).astype(int)
            for tag in np.unique(tags[tags > 0]).tolist():
                name = names.get((tag, content.cells[block].dim), str(tag))
                groups.append((name, block, np.flatnonzero(tags == tag)))
    return groups
