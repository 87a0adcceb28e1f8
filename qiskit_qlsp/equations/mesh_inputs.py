"""Data on the cells of an unstructured mesh, or on some of its facets."""

from __future__ import annotations

import contextlib
from functools import cached_property

import numpy as np
import skfem
from scipy.spatial import KDTree

from qiskit_qlsp.equations.cubature import telling_points_in
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.inputs import MOST_BOXES, FieldInput, Spacing, spread
from qiskit_qlsp.equations.mesh_cubature import mesh_cells, quadrature_points
from qiskit_qlsp.equations.resolution import CONTRAST, VANISHED, excess_of, noise_of, peak_times
from qiskit_qlsp.tensors.enclosures import UnboundedError
from qiskit_qlsp.tensors.survey import Ruler
from qiskit_qlsp.validation import Array

_TIMES = 3


class MeshInput(FieldInput):
    """A field that is read at the nodes, or at the quadrature points, of cells or of ``facets``."""

    def __init__(
        self, field: Field, basis: skfem.Basis, facets: Array | None, *, at_nodes: bool
    ) -> None:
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
        return quadrature_points(basis)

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
        found = super().telling_points(end_time)
        read = self._quadrature_points.reshape(len(self.spacings), -1)
        found[:-1] = read[:, KDTree(read.T).query(found[:-1].T)[1]]
        return found

    def missed_by_cells(self, end_time: float) -> Array | None:
        """Compare probes in each cell with what is read in the cells around it.

        The nodes and the quadrature points are compared apart. A feature that only one of the two
        meets is too narrow, whether it is missed or given the weight of a whole cell.
        """
        is_point = len(self.spacings) == 1 and self._facets is not None
        if is_point or not self.field.varies_in_space:
            return None
        times = np.zeros(1)
        if self.varies_in_time:
            times = np.append(end_time * spread(_TIMES, 1), peak_times([self], end_time))
        numbers, places = self._probes_by_cell(end_time)
        points = _at_times(places[..., None], times)
        values = self.values(points).reshape(1, -1)
        noise = noise_of(values)

        def range_around(places_read: Array) -> Array:
            read = self.values(_at_times(places_read, times))
            extremes = np.array([self._over_patch(pick, read) for pick in (np.fmin, np.fmax)])
            return extremes[..., numbers, :].reshape(2, 1, -1)

        at_nodes = range_around(self._nodes())
        if self.logarithmic:  # A material may fall to zero at a node, as r² does on an axis.
            values = np.where(at_nodes[0] > VANISHED, values, np.nan)
        else:  # A gap in the data, as before a step, weighs next to nothing.
            values = np.where(abs(values) > 0.01 * abs(at_nodes).min(axis=0), values, np.nan)
        on_boundary = np.isin(self._vertices, self._basis.mesh.boundary_nodes()).any(axis=0)
        by_ratio = self.logarithmic & np.tile(~np.take(on_boundary, numbers), len(times))
        excesses = [
            excess_of(values, around, CONTRAST, noise, by_ratio)
            for around in (at_nodes, range_around(self._quadrature_points))
        ]
        return np.asarray(points.reshape(len(points), -1)[:, np.maximum(*excesses) > 0])

    def _probes_by_cell(self, end_time: float) -> tuple[Array, Array]:
        """Return the cell and the position of probes: some in each, and more in narrow features."""
        cells = mesh_cells(self._basis.mesh, self._facets)
        local = spread(max(1, self.affordable_probes(end_time) // cells.number), cells.dimension)
        numbers = np.arange(cells.number).repeat(local.shape[1])
        places = cells.place(numbers, np.tile(local, cells.number)[..., None])[0][..., 0]
        time = Ruler.over(0, end_time * self.varies_in_time)
        with contextlib.suppress(UnboundedError):
            most = MOST_BOXES + cells.number // 4
            more, found = telling_points_in(self.searched_field, cells, time, most)
            numbers, places = np.append(numbers, more), np.hstack([places, found[:-1]])
        return numbers, places

    def _over_patch(self, pick: np.ufunc, read: Array) -> Array:
        """Return the least or greatest value read in the cells that share a vertex with each."""
        by_cell = pick.reduce(read, axis=-1).T
        by_vertex = np.full((self._vertices.max() + 1, *by_cell.shape[1:]), np.nan)
        for corner in self._vertices:
            pick.at(by_vertex, corner, by_cell)
        return np.asarray(pick.reduce(by_vertex[self._vertices]).T[..., None])


def _at_times(places: Array, times: Array) -> Array:
    """Return points (x, ..., t) of shape (dimension + 1, times, cells, points in each)."""
    return np.array(np.broadcast_arrays(*places, times[:, None, None]))
