"""Arrays on a mesh, and values by its named parts, as fields of position."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import skfem

from qiskit_qlsp.equations.fields import Field, Piecewise, Points, place
from qiskit_qlsp.equations.given import Given
from qiskit_qlsp.equations.mesh_cubature import quadrature_points
from qiskit_qlsp.equations.mesh_geometry import CellMaps
from qiskit_qlsp.equations.pde import Element
from qiskit_qlsp.equations.placement import Layout
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array

InCells = Callable[[Array, Array, Array], Array]
"""Takes points as (dimension, n), with a cell and a time for each, and returns values there."""


class CellFinder:
    """Finds the cells that hold points.

    The points at which a grid reads data need no search, which could not tell the two faces of a
    crack apart either.

    Args:
        basis: The grid's basis.
        sides: Its bases on the boundary.
        unknowns: The node of each unknown.
    """

    def __init__(
        self, basis: skfem.Basis, sides: Sequence[skfem.FacetBasis], unknowns: Array
    ) -> None:
        self.basis, self._sides, self._unknowns = basis, sides, unknowns

    @cached_property
    def _known(self) -> list[tuple[Array, Array, Array]]:
        basis, known = self.basis, []
        cells = np.arange(basis.nelems)
        for each, owners in [(basis, cells), *((side, side.tind) for side in self._sides)]:
            points = quadrature_points(each)
            flat = points.reshape(len(points), -1)
            known.append((flat, np.arange(flat.shape[1]), np.repeat(owners, points.shape[2])))
        numbers = np.full(basis.N, -1)
        numbers[self._unknowns] = np.arange(len(self._unknowns))
        index = numbers[basis.element_dofs]
        at_unknowns = basis.doflocs[:, self._unknowns], index[index >= 0], np.nonzero(index >= 0)[1]
        return [*known, at_unknowns]

    def pairs(self, points: Array) -> tuple[Array, Array]:
        """Return indices of points and cells, with a pair for each cell that a point is in."""
        # scikit-fem keeps one position for the two ends of a periodic mesh, so those are sought.
        for known, index, cells in self._known[: None if self.basis.mesh.elem.nodal_dofs else -1]:
            if np.array_equal(known, points):
                return index, cells
        return CellMaps(self.basis.mesh).all_cells_of(points)


class _MeshField(Piecewise):
    """A field with a formula in each cell. Where cells meet, it has the mean of their values."""

    def __init__(
        self, name: str, finder: CellFinder, in_cells: InCells, pieces: Sequence[Field] = ()
    ) -> None:
        super().__init__(name, finder.basis.mesh.dim(), pieces)
        self._finder, self._in_cells = finder, in_cells

    def unchecked(self, points: Points, t: float | Array) -> Array:
        shape, flat = np.shape(points[0]), np.reshape(points, (len(points), -1))
        index, cells = self._finder.pairs(flat)
        values = self._in_cells(flat[:, index], cells, np.broadcast_to(t, shape).ravel()[index])
        total = np.zeros(flat.shape[1], values.dtype)
        np.add.at(total, index, values)
        return np.asarray(total / np.bincount(index)).reshape(shape)


def cell_layout(name: str, finder: CellFinder) -> Layout:
    """Return the reading of an array that has a value for each cell."""

    def field(values: Array) -> Field:
        return _MeshField(name, finder, partial(_of_cells, values))

    return Layout((finder.basis.nelems,), field)


def node_layout(
    name: str,
    finder: CellFinder,
    shape: tuple[int, ...],
    mesh: skfem.Mesh,
    element: Element,
    numbers: Callable[[], Array],
) -> Layout:
    """Return the reading of an array that an element interpolates on a mesh.

    ``numbers`` gives the entry of the array at each node of each cell, as (node, cell).
    """

    def field(values: Array) -> Field:
        in_cells = partial(_interpolated, CellMaps(mesh), element, values.ravel()[numbers()])
        return _MeshField(name, finder, in_cells)

    return Layout(shape, field)


def _of_cells(values: Array, points: Array, cells: Array, times: Array) -> Array:
    return np.asarray(values[cells])


def _interpolated(
    maps: CellMaps, element: Element, values: Array, points: Array, cells: Array, times: Array
) -> Array:
    local = maps.local(points, cells)
    return np.asarray(sum(element.lbasis(local, j)[0] * row[cells] for j, row in enumerate(values)))


def by_parts(given: Given, finder: CellFinder) -> Field:
    """Return the field that has a number or a function on each named part of the mesh."""
    mesh, name = finder.basis.mesh, given.name
    parts, names = mesh.subdomains or {}, list(given.pieces)

    def refusal(cause: str) -> QLSPError:
        return QLSPError(f"{name} {cause}", argument=given.argument)

    owners = np.full(mesh.nelements, -1)
    for number, part in enumerate(names):
        if part == "default":
            continue
        if part not in parts:
            known = ", ".join(map(repr, parts)) or "none"
            raise refusal(f"names {part!r}, which is no part of the mesh. Its parts: {known}.")
        if not len(cells := parts[part]):
            raise refusal(f"names {part!r}, a part of the mesh that has no cells.")
        if (other := owners[cells].max()) >= 0:
            raise refusal(f"has two values where {names[other]!r} and {part!r} overlap. Drop one.")
        owners[cells] = number
    if "default" in names:
        owners[owners < 0] = names.index("default")
    elif (is_bare := owners < 0).any():
        where = ", ".join(repr(part) for part, cells in parts.items() if is_bare[cells].any())
        centre = place(finder.basis.doflocs[:, mesh.t[:, is_bare.argmax()]].mean(axis=1))
        where = f"the part {where}" if where else f"cells that are in no part, as at {centre}"
        raise refusal(f"has no value for {where}. Add one, or a 'default' for all the rest.")
    pieces = list(given.pieces.values())
    return _ByParts(name, finder, pieces, owners)


class _ByParts(_MeshField):
    """Fields on parts of a mesh. ``owners`` has the number of each cell's field."""

    def __init__(
        self, name: str, finder: CellFinder, pieces: Sequence[Field], owners: Array
    ) -> None:
        super().__init__(name, finder, partial(_of_pieces, pieces, owners), pieces)
        self._owners = owners

    def pieces_at(self, points: Array) -> list[tuple[Field, Array]]:
        owners = self._owners[CellMaps(self._finder.basis.mesh).cells_of(points)]
        return [(self._pieces[j], np.flatnonzero(owners == j)) for j in np.unique(owners)]


def _of_pieces(
    pieces: Sequence[Field], owners: Array, points: Array, cells: Array, times: Array
) -> Array:
    values = np.zeros(len(cells))
    for number, piece in enumerate(pieces):
        if (chosen := owners[cells] == number).any():
            at = times[chosen]
            found = piece.unchecked(points[:, chosen], at if np.ptp(at) else float(at[0]))
            values = values.astype(np.result_type(values, found), copy=False)
            values[chosen] = found
    return values
