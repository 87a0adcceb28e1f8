"""Repairs the harmless faults of a user's mesh, and refuses a mesh that fills no domain."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection

import numpy as np
import scipy.sparse
import skfem
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from qiskit_qlsp.equations.fields import place
from qiskit_qlsp.equations.mesh_geometry import CellMaps
from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.validation import Array

# Gaps, as shares of a cell. Two pieces that mesh one curve differently leave the wider kind.
_COINCIDENT, _BETWEEN_PIECES = 1e-4, 0.05
_TO_KEEP = "give both faces a name of their own with mesh.with_boundaries, and a condition"


def repaired(mesh: skfem.Mesh, named: Collection[str]) -> skfem.Mesh:
    """Return the mesh without unused vertices or coordinates, and with its pieces joined.

    The cells keep their numbers. Facets that touch stay apart if they are a slit with a tip, or
    one of the boundaries that are ``named`` in a condition.
    """
    if isinstance(mesh, skfem.MeshWedge1):
        raise QLSPError(
            "scikit-fem's quadrature is wrong on wedges. Use tetrahedra or hexahedra.",
            argument="domain",
        )
    mesh = without_flat_axes(mesh)
    if mesh.elem.nodal_dofs:  # scikit-fem's periodic meshes keep no position for a vertex.
        mesh = _renumbered(mesh, np.arange(mesh.nvertices))
    _require_sound_cells(mesh)
    if mesh.elem.nodal_dofs and len(touching := _touching_facets(mesh)):
        mesh = _joined(mesh, touching, [mesh.boundaries[name] for name in named])
    return mesh


def pieces(shared: Array) -> Array:
    """Label the columns, such as cells, so that those with an entry in common get one label."""
    links = np.broadcast_to(shared[0], shared.shape).ravel(), shared.ravel()
    return np.asarray(_connected(*links, shared.max() + 1)[shared[0]])


def _require_sound_cells(mesh: skfem.Mesh) -> None:
    """Refuse cells that are flat, tangled, or folded over their neighbours."""
    maps, cells, reference = CellMaps(mesh), np.arange(mesh.nelements), mesh.refdom

    def refuse(faulty: Array, fault: str) -> None:
        if faulty.any():
            cell = int(faulty.argmax())
            where = place(maps.nodes[:, :, cell].mean(axis=1))
            raise QLSPError(f"Cell {cell} of the mesh, at {where}, {fault}", argument="domain")

    refuse(~np.isfinite(maps.nodes).all(axis=(0, 1)), "has a coordinate that is not finite.")
    flat = "is degenerate: flat, or thinner than its coordinates can resolve. Remove it, or if the "
    flat += "domain is far from the origin, move it there."
    tangled = "is inverted in part. Check the order of its vertices, and that it is convex."
    sign = np.sign(np.linalg.det(maps.jacobians(maps.centre, cells)))
    # A corner may be straight, so the corners are judged from just within.
    probes = np.hstack([maps.facet_centres, 0.9 * reference.p + 0.1 * maps.centre])
    sizes = abs(maps.nodes).max(axis=1).T[..., None]
    outward = np.zeros((mesh.nfacets, mesh.dim()))  # The sum of the normals of a facet's cells.
    for index, local in enumerate(probes.T):
        jacobians = maps.jacobians(local[:, None], cells)
        signs = np.sign(np.linalg.det(jacobians))
        refuse(signs == 0, flat if not sign.all() or index < reference.nfacets else tangled)
        inverses = np.linalg.inv(jacobians)
        refuse((abs(inverses) @ sizes).max(axis=(1, 2)) > 1e12, flat)
        refuse(signs != sign, tangled)
        if index < reference.nfacets:
            normals = reference.normals[index] @ inverses
            np.add.at(outward, mesh.t2f[index], normals / np.linalg.norm(normals, axis=1)[:, None])
    # Cells may turn either way, but two that share a facet must lie on opposite sides of it.
    folded = (np.linalg.norm(outward, axis=1) > 1.5) | (np.bincount(mesh.t2f.ravel()) > 2)
    refuse(
        folded[mesh.t2f].any(axis=0),
        "overlaps a neighbour: one of them is inverted, or listed twice. Mesh that part again.",
    )


def without_flat_axes(mesh: skfem.Mesh) -> skfem.Mesh:
    """Drop the z of a plane mesh, which most file formats store."""
    dimension, used = mesh.refdom.dim(), mesh.p[:, mesh.dofs.element_dofs.ravel()]
    extents = np.ptp(used, axis=1)
    if len(used) < dimension or (extents[dimension:] > 1e-12 * extents.max()).any():
        raise QLSPError(
            f"The mesh has {dimension}-D cells, but its vertices vary in other coordinates than "
            f"the first {dimension}. Give it only those: a curved surface is no domain.",
            argument="domain",
        )
    return dataclasses.replace(mesh, doflocs=mesh.p[:dimension])


def _renumbered(mesh: skfem.Mesh, labels: Array) -> skfem.Mesh:
    """Return the mesh with one vertex for each label that a cell uses, in their order."""
    cells = np.unique(labels[mesh.t], return_inverse=True)[1].reshape(mesh.t.shape)
    new = dataclasses.replace(mesh, t=cells, sort_t=False)
    nodes, facets = np.empty((len(mesh.p), new.dofs.N)), np.empty(mesh.nfacets, dtype=int)
    nodes[:, new.dofs.element_dofs] = mesh.p[:, mesh.dofs.element_dofs]
    facets[mesh.t2f] = new.t2f
    return dataclasses.replace(
        new,
        doflocs=nodes,
        _boundaries={name: np.unique(facets[old]) for name, old in (mesh.boundaries or {}).items()},
        # Cubic elements are continuous only if neighbours run through an edge the same way.
        sort_t=isinstance(mesh, skfem.MeshTri1),
    )


def _touching_facets(mesh: skfem.Mesh) -> Array:
    """Return the boundary facets that lie on or in another cell than their own."""
    maps, piece = CellMaps(mesh), pieces(mesh.t2f)
    sides, owners = np.nonzero(mesh.f2t[1, mesh.t2f] < 0)
    centres = maps.positions(maps.facet_centres[:, sides], owners)
    index, cells, beyond = maps.near(centres, _BETWEEN_PIECES)
    # A point has no curve to approximate, so in one dimension any gap is meant.
    is_other_piece = (piece[cells] != piece[owners[index]]) & (mesh.dim() > 1)
    # A sliver has its neighbours close by, though it does not touch them from outside.
    is_neighbour = (mesh.t2f[:, None, cells] == mesh.t2f[:, owners[index]]).any(axis=(0, 1))
    touches = is_other_piece | (~is_neighbour & (beyond <= _COINCIDENT))
    return np.asarray(np.unique(mesh.t2f[sides, owners][index[touches]]))


def _joined(mesh: skfem.Mesh, touching: Array, named: list[Array]) -> skfem.Mesh:
    """Merge the vertices of ``touching`` facets, unless those are a crack that is meant."""
    for facets in named:
        if 2 * np.isin(facets, touching).sum() > len(facets):
            touching = np.setdiff1d(touching, facets)
    if not len(touching):
        return mesh

    def where(facets: Array) -> str:
        return place(mesh.p[:, mesh.facets[:, facets[0]]].mean(axis=1))

    corners = mesh.facets[:, touching]
    labels = _coincident(mesh, np.unique(corners))
    _, twins, counts = np.unique(
        np.sort(labels[corners], axis=0), axis=1, return_inverse=True, return_counts=True
    )
    if len(unmatched := touching[counts[twins.ravel()] != 2]):
        raise QLSPError(
            f"Pieces of the mesh touch or overlap at {where(unmatched)}, where their vertices do "
            "not match, as at a hanging node, so nothing would pass between them. Mesh them "
            f"together. If a crack is meant, {_TO_KEEP}.",
            argument="domain",
        )
    pairs = touching[np.argsort(twins.ravel())].reshape(-1, 2).T
    is_slit = _are_slits(mesh, pairs, labels)
    if is_slit.any():
        warn(
            f"The mesh has a slit at {where(pairs[0, is_slit])}, whose faces count as boundary. If "
            f"it is not meant, merge its duplicate vertices. If it is, {_TO_KEEP}."
        )
    if not len(seams := pairs[:, ~is_slit].ravel()):
        return mesh
    if any(np.isin(seams, facets).any() for facets in named):
        raise QLSPError(
            f"Pieces of the mesh meet in duplicate vertices at {where(seams)}, and a boundary's "
            "name covers that seam as well as the outside. Leave the seam out of it, and the "
            f"pieces are joined. If a crack is meant, {_TO_KEEP}.",
            argument="boundary",
        )
    warn(
        f"Pieces of the mesh meet in duplicate vertices, as at {where(seams)}, and have been "
        f"joined there. If a crack is meant, {_TO_KEEP}."
    )
    # Vertices are merged facet by facet, so that a crack which ends on a seam stays open.
    first, second = (
        np.take_along_axis(ends, np.argsort(labels[ends], axis=0), axis=0).ravel()
        for ends in (mesh.facets[:, face] for face in pairs[:, ~is_slit])
    )
    return _renumbered(mesh, _connected(first, second, mesh.nvertices))


def _coincident(mesh: skfem.Mesh, vertices: Array) -> Array:
    """Label all vertices, with one label for those among ``vertices`` that coincide."""
    corners = mesh.p[:, mesh.t]
    shortest = np.full(mesh.nvertices, np.inf)
    for shift in range(1, len(mesh.t)):
        lengths = np.linalg.norm(corners - np.roll(corners, shift, axis=1), axis=0)
        np.minimum.at(shortest, mesh.t, lengths)
    points = mesh.p[:, vertices].T
    lists = KDTree(points).query_ball_point(points, 10 * _COINCIDENT * shortest[vertices])
    repeated = np.repeat(vertices, list(map(len, lists)))
    return _connected(repeated, vertices[np.concatenate(lists)], mesh.nvertices)


def _connected(first: Array, second: Array, count: int) -> Array:
    links = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def _are_slits(mesh: skfem.Mesh, pairs: Array, labels: Array) -> Array:
    """Tell for each pair of coincident facets whether it is part of a cut that ends in a tip."""
    one, other = mesh.facets[:, pairs[0]], mesh.facets[:, pairs[1]]
    cuts = pieces(labels[one])
    piece = pieces(mesh.t2f)[mesh.f2t[0, pairs]]
    has_tip = (one[:, None] == other).any(axis=(0, 1))
    gaps = abs(mesh.p[:, one][:, :, None] - mesh.p[:, other][:, None]).max(axis=0).min(axis=0)
    # Merging by equality leaves such cuts where coordinates differ in their last digits.
    is_rounding = ((gaps > 0) & (gaps <= 16 * np.spacing(abs(mesh.p).max()))).any(axis=0)
    return np.isin(cuts, cuts[has_tip]) & ~np.isin(cuts, cuts[is_rounding | (piece[0] != piece[1])])
