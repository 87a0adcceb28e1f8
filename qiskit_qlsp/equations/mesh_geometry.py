"""The maps from the reference cell to a mesh's cells, straight or curved, and their inverses.

Positions in the reference cell are called local. All positions have their coordinates first.
"""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np
import skfem
from scipy.spatial import KDTree

from qiskit_qlsp.equations.fields import place
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array

_NEWTON_STEPS, _POINTS_AT_ONCE = 40, 2**15
_ON_A_FACET = 1e-9
STRAIGHT = (skfem.MeshLine1, skfem.MeshQuad1, skfem.MeshTri1, skfem.MeshHex1, skfem.MeshTet1)


class CellMaps:
    """Positions within the cells of one mesh.

    Attributes:
        nodes: The points that shape each cell, as (dimension, nodes of a cell, cells).
        centre: The local position of a cell's centre, as a column.
        facet_centres: The local position of the centre of each facet of a cell.
    """

    def __init__(self, mesh: skfem.Mesh) -> None:
        self.mesh, self._element = mesh, mesh.elem()
        reference = mesh.refdom
        self.nodes = mesh.doflocs[:, mesh.dofs.element_dofs]
        # Measured from a cell's first node, a position keeps its digits far from the origin.
        self._offsets = self.nodes - self.nodes[:, :1]
        self.centre = reference.p.mean(axis=1, keepdims=True)
        self.facet_centres = reference.p[:, reference.facets].mean(axis=2)
        self.is_curved = self.nodes.shape[1] > reference.nnodes

    def positions(self, local: Array, cells: Array) -> Array:
        """Return where a local position lies in each of ``cells``."""
        return np.asarray(self.nodes[:, 0, cells] + self._evaluate(local, cells)[0])

    def jacobians(self, local: Array, cells: Array) -> Array:
        """Return ∂position / ∂local in each of ``cells``, as a stack of matrices."""
        return self._evaluate(local, cells)[1]

    def _evaluate(self, local: Array, cells: Array) -> tuple[Array, Array]:
        offsets = self._offsets[:, :, cells]
        local = np.broadcast_to(local, (len(local), len(cells)))
        shapes = (self._element.lbasis(local, node) for node in range(offsets.shape[1]))
        values, slopes = map(np.array, zip(*shapes, strict=True))
        return np.einsum("ikc,kc->ic", offsets, values), np.einsum("ikc,kjc->cij", offsets, slopes)

    def local(self, points: Array, cells: Array) -> Array:
        """Invert :meth:`positions` by Newton's method. A point far from its cell gives NaN."""
        targets = points - self.nodes[:, 0, cells]
        local = np.repeat(self.centre, len(cells), 1)
        found = np.full(local.shape, np.nan)
        active = np.arange(len(cells))
        for _ in range(_NEWTON_STEPS):
            reached, jacobians = self._evaluate(local, cells[active])
            regular = np.linalg.det(jacobians) != 0
            misses = (targets[:, active] - reached).T[regular, :, None]
            steps = np.linalg.solve(jacobians[regular], misses)[..., 0].T
            before, active = local[:, regular], active[regular]
            local = np.clip(before + steps, -0.5, 1.5)
            # Convergence is quadratic, so so small a step leaves only rounding.
            settled = abs(steps).max(axis=0) < 1e-8
            found[:, active[settled]] = local[:, settled]
            moving = ~settled & (abs(local - before).max(axis=0) > 1e-10)
            local, active = local[:, moving], active[moving]
            if not len(active):
                break
        return found

    def heights(self, local: Array) -> Array:
        """Return how far local positions lie beyond each facet: at most zero within the cell."""
        normals = self.mesh.refdom.normals
        return np.asarray(normals @ local - (normals * self.facet_centres.T).sum(axis=1)[:, None])

    def near(self, points: Array, slack: float) -> tuple[Array, Array, Array]:
        """Pair points with all cells that they lie in, or beyond by ``slack`` of the cell.

        Returns:
            For each pair, the index of the point, the cell, and how far the point is beyond it.
        """
        low, high = self.nodes.min(axis=1), self.nodes.max(axis=1)
        # A curved cell bulges beyond its nodes.
        middles, reaches = (low + high) / 2, (high - low) * (0.5 + slack + 0.25 * self.is_curved)
        unit = np.median(reaches, axis=1, keepdims=True)
        pairs = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
        for start in range(0, points.shape[1], _POINTS_AT_ONCE):
            tree = KDTree((points[:, start : start + _POINTS_AT_ONCE] / unit).T)
            lists = tree.query_ball_point((middles / unit).T, (reaches / unit).max(axis=0), np.inf)
            index = start + np.fromiter(itertools.chain.from_iterable(lists), int)
            cells = np.repeat(np.arange(len(lists)), list(map(len, lists)))
            boxed = (abs(points[:, index] - middles[:, cells]) <= reaches[:, cells]).all(axis=0)
            index, cells = index[boxed], cells[boxed]
            beyond = self.heights(self.local(points[:, index], cells)).max(axis=0)
            pairs.append((index[beyond <= slack], cells[beyond <= slack], beyond[beyond <= slack]))
        index, cells, beyond = map(np.concatenate, zip(*pairs, strict=True))
        return index, cells, beyond

    def cells_of(self, points: Array) -> Array:
        """Return a cell that holds each point."""
        index, cells = self.all_cells_of(points)
        return np.asarray(cells[np.unique(index, return_index=True)[1]])

    def all_cells_of(self, points: Array) -> tuple[Array, Array]:
        """Pair the index of each point with the cell that it lies deepest in, and any as good."""
        # A curved boundary only approximates the one meant, whose points count as inside.
        rounding = 8 * np.spacing(abs(self.nodes).max(axis=1)) / np.ptp(self.nodes, axis=1)
        slack = (1e-2 if self.is_curved else 1e-6) + rounding.max()
        index, cells, beyond = self.near(points, slack)
        order = np.lexsort((beyond, index))
        inside, deepest = np.unique(index[order], return_index=True)
        if len(outside := np.setdiff1d(np.arange(points.shape[1]), inside)):
            others = f", as do {len(outside):,} of the {points.shape[1]:,} given"
            raise QLSPError(
                f"The point {place(points[:, outside[0]])} lies outside the mesh"
                f"{others * (len(outside) > 1)}. Give points within its cells.",
                argument="points",
            )
        index, cells, beyond = index[order], cells[order], beyond[order]
        is_held = beyond <= np.maximum(beyond[deepest][index], 0) + _ON_A_FACET
        return index[is_held], cells[is_held]


class _Isoparametric(skfem.MappingIsoparametric):
    """scikit-fem's own inverse never converges in a cell that is small beside its coordinates."""

    def invF(self, x: Array, tind: Array) -> Array:
        cells = np.repeat(tind, x.shape[-1])
        return CellMaps(self.mesh).local(x.reshape(len(x), -1), cells).reshape(x.shape)


def with_invertible_cells(mesh: skfem.Mesh) -> skfem.Mesh:
    """Return a copy on whose facets scikit-fem can integrate, wherever the mesh lies."""
    mesh = dataclasses.replace(mesh)
    if not mesh.affine:
        mesh._cached_mapping = _Isoparametric(mesh, mesh.elem(), mesh.bndelem)
    return mesh


def halved(mesh: skfem.Mesh) -> skfem.Mesh:
    """Refine a mesh. Unlike ``mesh.refined()``, keep its curves and all its named parts."""
    kind = next(kind for kind in STRAIGHT if kind.elem.refdom is mesh.refdom)
    if not mesh.elem.nodal_dofs:
        raise QLSPError(f"scikit-fem cannot refine a {type(mesh).__name__}. Give exact instead.")
    straight = CellMaps(kind(mesh.p[:, : mesh.nvertices], mesh.t))
    fine = type(mesh).from_mesh(straight.mesh.refined())
    maps, children = CellMaps(fine), np.arange(fine.nelements)
    parents = straight.cells_of(maps.positions(maps.centre, children))
    curved = CellMaps(mesh)
    nodes = np.empty_like(fine.doflocs)
    for numbers in fine.dofs.element_dofs:
        nodes[:, numbers] = curved.positions(straight.local(fine.p[:, numbers], parents), parents)
    parent_facets = np.full(fine.nfacets, -1)
    for facets, centre in zip(fine.t2f, maps.facet_centres.T, strict=True):
        local = straight.local(maps.positions(centre[:, None], children), parents)
        sides, on_side = np.nonzero(straight.heights(local) > -1e-2)
        parent_facets[facets[on_side]] = mesh.t2f[sides, parents[on_side]]

    def inherited(parts: dict[str, Array] | None, origins: Array) -> dict[str, Array]:
        return {name: np.flatnonzero(np.isin(origins, old)) for name, old in (parts or {}).items()}

    return dataclasses.replace(
        fine,
        doflocs=nodes,
        _boundaries=inherited(mesh.boundaries, parent_facets),
        _subdomains=inherited(mesh.subdomains, parents),
    )
