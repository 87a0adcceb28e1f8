"""Data on the cells of an unstructured mesh, or on some of its facets."""

from __future__ import annotations

import contextlib
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy.spatial import KDTree

from qiskit_qlsp.equations.cubature import telling_points_in
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.inputs import MOST_BOXES, FieldInput, Spacing, spread
from qiskit_qlsp.equations.mesh_cubature import mesh_cells
from qiskit_qlsp.equations.resolution import peak_times
from qiskit_qlsp.tensors.enclosures import UnboundedError
from qiskit_qlsp.tensors.survey import Ruler
from qiskit_qlsp.validation import Array

_TIMES = 3


class MeshInput(FieldInput):
    """A field that is read at the nodes, or at the quadrature points, of cells or of ``facets``."""

    def __init__(self, field: Field, basis: Any, facets: Array | None, *, at_nodes: bool) -> None:
        self._basis, self._facets, self._at_nodes = basis, facets, at_nodes
        self._vertices = basis.mesh.t if facets is None else basis.mesh.facets[:, facets]
        extent = basis.mesh.p[:, np.unique(self._vertices)]
        super().__init__(field, tuple(Spacing(0.0, line.min(), line.max()) for line in extent))

    @cached_property
    def _quadrature_points(self) -> Array:
        """Positions of shape (dimension, cells, points in each)."""
        basis = self._basis
        if self._facets is not None:
            basis = skfem.FacetBasis(basis.mesh, basis.elem, facets=self._facets)
        return np.asarray(basis.global_coordinates())

    def _nodes(self) -> Array:
        """Return each cell's nodes; with its centre, unless data is read at its vertices alone."""
        basis, nodes = self._basis, self._basis.mesh.p[:, self._vertices.T]
        if self._at_nodes and basis.mesh.nvertices == basis.N:
            return np.asarray(nodes)
        centres = nodes.mean(axis=-1, keepdims=True)
        if self._facets is None:
            nodes = basis.doflocs[:, basis.element_dofs.T]
        return np.concatenate([nodes, centres], axis=-1)

    def places(self, shares: Array) -> Array:
        points = self._quadrature_points.reshape(len(shares), -1)
        return points[:, (shares[0] * points.shape[1]).astype(int)]

    def telling_points(self, end_time: float) -> Array:
        """Search the box around the mesh, and move each point to where the field is read."""
        found, read = super().telling_points(end_time), self._quadrature_points
        read = read.reshape(len(read), -1)
        found[:-1] = read[:, KDTree(read.T).query(found[:-1].T)[1]]
        return found

    def mesh_patches(self, end_time: float) -> tuple[Array, Array, Array, Array] | None:
        count, time = self._vertices.shape[1], Ruler.over(0, end_time * self.varies_in_time)
        if len(self.spacings) == (self._facets is not None) or not self.field.varies_in_space:
            return None
        cells, times = mesh_cells(self._basis.mesh, self._facets), np.zeros(1)
        local = spread(max(1, self.affordable_probes(end_time) // count), cells.dimension)
        numbers = np.arange(count).repeat(local.shape[1])
        places = cells.place(numbers, np.tile(local, count)[..., None])[0][..., 0]
        if self.varies_in_time:
            times = np.append(end_time * spread(_TIMES, 1), peak_times([self], end_time))
        with contextlib.suppress(UnboundedError):
            more, found = telling_points_in(
                self.searched_field, cells, time, MOST_BOXES + count // 4
            )
            numbers, places = np.append(numbers, more), np.hstack([places, found[:-1]])
        points = _at_times(places[..., None], times)
        reads = [
            self.values(_at_times(at, times)) for at in (self._nodes(), self._quadrature_points)
        ]
        extremes = np.array(
            [[self._over_patch(f, read) for f in (np.fmin, np.fmax)] for read in reads]
        )
        readings = extremes[..., numbers, :].reshape(2, 2, 1, -1)
        touches = np.isin(self._vertices, self._basis.mesh.boundary_nodes()).any(axis=0)
        is_inner = np.tile(~np.take(touches, numbers), len(times))
        values = self.values(points).reshape(1, -1)
        return points.reshape(len(points), -1), values, readings, is_inner

    def _over_patch(self, pick: Any, read: Array) -> Array:
        """Return the least or greatest value read in the cells that share a vertex with each."""
        by_cell = pick.reduce(read, axis=-1).T
        by_vertex = np.full((self._vertices.max() + 1, *by_cell.shape[1:]), np.nan)
        for corner in self._vertices:
            pick.at(by_vertex, corner, by_cell)
        return np.asarray(pick.reduce(by_vertex[self._vertices]).T[..., None])


def _at_times(places: Array, times: Array) -> Array:
    """Return points (x, ..., t) of shape (dimension + 1, times, cells, points in each)."""
    return np.array(np.broadcast_arrays(*places, times[:, None, None]))
