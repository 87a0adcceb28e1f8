"""The unknowns of finite elements, on a box or on the caller's mesh."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse
import skfem
from scipy.spatial import KDTree

from qiskit_qlsp.equations.boundaries import SIDES, Condition
from qiskit_qlsp.equations.box_elements import MAX_CELLS
from qiskit_qlsp.equations.box_weights import NodeIntegrals
from qiskit_qlsp.equations.cubature import Cells
from qiskit_qlsp.equations.fields import Field, Points, on_grid, place
from qiskit_qlsp.equations.given import Given
from qiskit_qlsp.equations.grids import Grid, SideRule, box_axes
from qiskit_qlsp.equations.inputs import FieldInput
from qiskit_qlsp.equations.interpolation import Reader
from qiskit_qlsp.equations.mesh_cubature import load, load_of_samples, mesh_cells, quadrature_points
from qiskit_qlsp.equations.mesh_fields import CellFinder, by_parts, cell_layout, node_layout
from qiskit_qlsp.equations.mesh_geometry import (
    STRAIGHT,
    CellMaps,
    halved,
    with_invertible_cells,
)
from qiskit_qlsp.equations.mesh_inputs import MeshInput
from qiskit_qlsp.equations.mesh_repair import pieces, repaired, without_flat_axes
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.pde import PDE, Counts, Element
from qiskit_qlsp.equations.placement import Layout, box_layouts, placed
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.arrays import Stored
from qiskit_qlsp.tensors.space import Axis, Space
from qiskit_qlsp.validation import Array, Sparse, as_array, require_storable

_MULTILINEAR = (skfem.ElementLineP1, skfem.ElementQuad1, skfem.ElementHex1)
_WITHIN = 1e-9


class MeshGrid(Grid):
    """The nodes of a finite-element basis that no Dirichlet condition fixes.

    Attributes:
        basis: The scikit-fem basis; ``with_boundary`` returns values in its numbering. Its mesh
            has the cells of the one given, in their order, but no unused or duplicate vertices.
        sides: The facets on which each condition holds, by its name.
        open_sides: A basis on the facets of each Neumann or Robin condition.
        spread: The matrix that takes the unknowns to all nodes, with zero at the fixed ones.
    """

    method = "fem"

    def __init__(
        self, pde: PDE, mesh: skfem.Mesh, element: Element, axes: tuple[Axis, ...]
    ) -> None:
        self.pde, self.axes, self.element = pde, axes, element
        element = mesh.elem() if element is None else element
        self.order = _degree(element, mesh) + 1
        self.is_multilinear = bool(axes) and type(element) in _MULTILINEAR
        mesh = with_invertible_cells(mesh)
        self.basis = skfem.Basis(mesh, element)
        nodes = self.basis.doflocs
        self.sides = _sides(pde, mesh)
        self.open_sides = {
            name: skfem.FacetBasis(mesh, element, facets=facets)
            for name, facets in self.sides.items()
            if pde.conditions[name].kind == "flux"
        }
        # The nodes that each side fixes, and where its data is read for them.
        self._fixed = {
            name: _held_nodes(pde.conditions[name], facets)
            for name, facets in self.open_sides.items()
            if pde.conditions[name].varying
        }
        for name, facets in self.sides.items():
            if pde.conditions[name].kind == "fixed":
                dofs = self.basis.get_dofs(facets).all()
                self._fixed[name] = dofs, nodes[:, dofs]
        free = np.ones(self.basis.N, dtype=bool)
        for dofs, _ in self._fixed.values():
            free[dofs] = False
        if not free.any():
            raise QLSPError("Dirichlet conditions fix every node of the mesh. Refine it.")
        self._nodes = np.flatnonzero(free)
        unknown = np.arange(len(self._nodes))
        self.space = Space.of_shape(len(unknown))
        if axes:
            # Nodes on opposite periodic sides get one key; sorting the keys gives C order.
            keys = [_node_keys(axis, x[free]) for axis, x in zip(axes, nodes, strict=True)]
            _, first, unknown = np.unique(keys, axis=1, return_index=True, return_inverse=True)
            self._nodes = self._nodes[first]
            shape = tuple(len(np.unique(key)) for key in keys)
            self.space = Space.of_shape(*shape if math.prod(shape) == len(first) else [len(first)])
        self.spread = scipy.sparse.csr_array(
            (np.ones(unknown.size), (np.flatnonzero(free), unknown.ravel())),
            (self.basis.N, len(self._nodes)),
        )
        finder = CellFinder(self.basis, list(self.open_sides.values()), self._nodes)
        self.pde = pde.placed(partial(self._placed, finder))

    def _placed(self, finder: CellFinder, given: Given) -> Field:
        """Return the field of an array, or of values by named parts."""
        basis, name = self.basis, given.name
        if given.pieces and not self.axes:
            return by_parts(given, finder)

        def nodal(shape: tuple[int, ...], numbers: Callable[[], Array]) -> Layout:
            return node_layout(name, finder, shape, basis.mesh, basis.elem, numbers)

        unknowns = nodal(self.shape, lambda: self._nearest_unknowns()[basis.element_dofs])
        if self.axes:
            layouts = box_layouts(self.axes, given)
            if self.shape != tuple(axis.count for axis in self.axes):
                layouts["unknowns"] = unknowns
            return placed(given, layouts, by_elements=True)
        mesh, numbers, points = self.pde.numbering
        shaped = without_flat_axes(mesh), mesh.elem(), lambda: numbers
        layouts = {
            "cells": cell_layout(name, finder),
            "nodes": node_layout(name, finder, (points,), *shaped),
        }
        if basis.N not in (points, self.space.size):
            layouts["nodes of grid.basis"] = nodal((basis.N,), lambda: basis.element_dofs)
        # Where no node is fixed, the unknowns may be the mesh's own points.
        is_same = self.space.size == points and np.array_equal(
            np.sort(basis.element_dofs, axis=0), np.sort(numbers, axis=0)
        )
        if given.location == "unknowns" or not is_same:
            layouts["unknowns"] = unknowns
        return placed(given, layouts, by_elements=True)

    def _nearest_unknowns(self) -> Array:
        """Return the unknown at each node; at a fixed node, the nearest one."""
        numbers = self.spread @ np.arange(1.0, self.space.size + 1) - 1
        is_fixed = numbers < 0
        numbers[is_fixed] = KDTree(self.coordinates.T).query(self.basis.doflocs.T[is_fixed])[1]
        return np.asarray(numbers.astype(int))

    @property
    def coordinates(self) -> Array:
        return np.asarray(self.basis.doflocs[:, self._nodes])

    @property
    def conditions(self) -> dict[str, Condition]:
        return {name: self.pde.conditions[name] for name in self.sides}

    def points_on(self, side: Condition) -> Points:
        return quadrature_points(self.open_sides[side.name])

    def as_input(self, field: Field, side: Condition | None = None) -> FieldInput:
        if self.axes:
            return super().as_input(field, side)
        facets = None if side is None else self.sides[side.name]
        return MeshInput(field, self.basis, facets, at_nodes=self._is_read_at_nodes(field, side))

    def domain_cells(self) -> Cells:
        return super().domain_cells() if self.axes else mesh_cells(self.basis.mesh)

    def weight_integrals(self, weight: Field, t: float, tol: float, level: float) -> NodeIntegrals:
        basis = self.basis
        if weight.is_function_of_position:
            loads = load(basis, weight, t)
        else:
            values = weight(self.coordinates.reshape(-1, *self.shape), t).ravel()
            at_nodes = values[self._nearest_unknowns()]
            loads = load_of_samples(basis, np.asarray(basis.interpolate(at_nodes)))
        return self._split(loads, t, level)

    def _values_at(self, read: Reader, points: Array, t: float, strides: Sequence[int]) -> Array:
        at_nodes = self.with_boundary(read(np.arange(self.space.size)), t)[1]
        return np.asarray(self.interpolation(points) @ at_nodes)

    def affine(self, points: Array, t: float) -> tuple[Sparse, Array]:
        at_points = self.interpolation(points)
        return at_points @ self.spread, at_points @ self.prescribed(t)

    def side_rule(self, name: str) -> SideRule:
        mesh = self.basis.mesh
        facets = self.sides[name] if name in self.sides else mesh.boundaries[name]
        on = skfem.FacetBasis(mesh, self.basis.elem, facets=np.asarray(facets))
        points, normals = (
            np.reshape(each, (mesh.dim(), -1)) for each in (quadrature_points(on), on.normals)
        )
        return SideRule(points, on.dx.ravel(), normals)

    def part_integrals(self, name: str, t: float, level: float) -> NodeIntegrals:
        """Integrate each shape function over a named part of the mesh."""
        inside = np.isin(np.arange(self.basis.nelems), self.pde.mesh.subdomains[name])
        return self._split(load_of_samples(self.basis, 1.0 * inside[:, None]), t, level)

    def _split(self, loads: Array, t: float, level: float) -> NodeIntegrals:
        is_fixed = self.spread.sum(axis=1) == 0
        fixed, excess = loads[is_fixed], self.prescribed(t)[is_fixed] - level
        return Stored(self.spread.T @ loads, self.space), fixed.sum(), fixed @ excess

    def prescribed(self, t: float) -> Array:
        """Return the Dirichlet values at all nodes, and zero at the free ones."""
        values = np.zeros(self.basis.N, dtype=complex)
        for name, (dofs, points) in self._fixed.items():
            if len(dofs):
                side = self.pde.conditions[name]
                values[dofs] = side.value(points, t) / side.factors[0](points, t)
        return values if values.imag.any() else values.real

    def with_boundary(self, u: Array, t: float = 0.0) -> tuple[Array, Array]:
        free = self.spread @ on_grid(u, "u", self.shape).ravel()
        return self.basis.doflocs, free + self.prescribed(t)

    def interpolation(self, points: Array) -> Sparse:
        """Return the matrix that takes the values of :meth:`with_boundary` to those at ``points``.

        Args:
            points: Positions of shape (dimension, n), within the mesh or on its boundary.
        """
        points, maps = as_array(points, "points"), CellMaps(self.basis.mesh)
        if points.ndim != 2 or len(points) != self.pde.dimension or np.iscomplexobj(points):
            raise QLSPError(
                f"points must be real, of shape ({self.pde.dimension}, n); got {points.shape}.",
                argument="points",
            )
        return self._shape_functions(maps, points, maps.cells_of(points))

    def _shape_functions(self, maps: CellMaps, points: Array, cells: Array) -> Sparse:
        local, nodes = maps.local(points, cells), self.basis.element_dofs[:, cells]
        values = [self.basis.elem.lbasis(local, node)[0] for node in range(len(nodes))]
        rows = np.tile(np.arange(len(cells)), len(nodes))
        return scipy.sparse.csr_array(
            (np.ravel(values), (rows, nodes.ravel())), (len(cells), self.basis.N)
        )

    def require_anchored_pieces(self) -> None:
        """Refuse the steady state of a mesh in several pieces, if one has no fixed level."""
        mesh, piece = self.basis.mesh, pieces(self.basis.mesh.t)
        reaction = self.pde.reaction(quadrature_points(self.basis))
        held = np.asarray(reaction.any(axis=1))
        for name, facets in self.sides.items():
            if (side := self.pde.conditions[name]).varying:
                facets = facets[side.factors[0](self.points_on(side)).any(axis=1)]
            held[mesh.f2t[0, facets]] |= bool(side.a)
        loose = ~np.isin(piece, piece[held])
        if np.ptp(piece) and loose.any():
            raise QLSPError(
                f"The piece of the mesh at {place(mesh.p[:, mesh.t[0, loose.argmax()]])} is joined "
                "to no other, and no Dirichlet or Robin condition or reaction fixes its level, so "
                "there is no one steady state. Give it such a condition, join it, or remove it.",
                argument="boundary",
            )

    def refined(self) -> ODE:
        if self.axes:
            return super().refined()
        pde = copy.copy(self.pde)
        count = pde.mesh.nelements * 2**pde.dimension
        require_storable(count, "The refined mesh", limit=MAX_CELLS[pde.dimension])
        pde.mesh = halved(self.basis.mesh)
        return pde.discretize(element=self.element)

    def restrict(self, fine: Grid, u: Array) -> Array:
        assert isinstance(fine, MeshGrid)
        maps, fine_maps = CellMaps(self.basis.mesh), CellMaps(fine.basis.mesh)
        first = np.unique(self.basis.element_dofs, return_index=True)[1][self._nodes]
        nodes, cells = np.divmod(first, self.basis.nelems)
        # A node is looked up from just within its cell, to find its own face of a crack.
        within = maps.positions(0.99 * self.basis.elem.doflocs[nodes].T + 0.01 * maps.centre, cells)
        # Halving keeps every node, so the Dirichlet values have no weight there.
        weights = fine._shape_functions(fine_maps, self.coordinates, fine_maps.cells_of(within))
        return np.asarray(weights @ (fine.spread @ on_grid(u, "u", fine.shape).ravel()))


def mesh_and_axes(
    pde: PDE, cells: Counts | None, unknowns: Counts | None, element: Element
) -> tuple[skfem.Mesh, tuple[Axis, ...]]:
    """Return the equation's own mesh, repaired; or a uniform mesh of its box, with its axes."""
    if pde.mesh is not None:
        if cells is not None or unknowns is not None:
            raise QLSPError("A mesh has its own cells: leave out cells and unknowns, or refine it.")
        return repaired(pde.mesh, pde.conditions.keys() - {"default"}), ()
    if unknowns is not None and element is not None:
        raise QLSPError("With an element of your own, give cells instead of unknowns.")
    axes = box_axes(pde, cells, unknowns, centred=False)
    count = math.prod(axis.cells for axis in axes)
    require_storable(count, "The finite-element mesh", limit=MAX_CELLS[pde.dimension])
    lines = [np.linspace(axis.start, axis.stop, axis.cells + 1) for axis in axes]
    kinds = [kind for kind in STRAIGHT if kind.elem.refdom.dim() == pde.dimension]
    if element is not None:
        kinds = [kind for kind in kinds if kind.elem.refdom is getattr(element, "refdom", None)]
        if not kinds:
            raise QLSPError(f"element must be a {pde.dimension}-D scikit-fem element.")
    if any(axis.width < 1e-12 * max(-axis.start, axis.stop) for axis in axes):
        raise QLSPError(
            "The box is so far from the origin that its coordinates cannot resolve a cell. Move "
            "it to the origin, or use fewer cells.",
            argument="domain",
        )
    return kinds[0].init_tensor(*lines), axes


def _held_nodes(side: Condition, facets: skfem.FacetBasis) -> tuple[Array, Array]:
    """Return the nodes of a Robin side at which b is zero, and the points that show it.

    A node is judged from just within each of its facets, so both ends of a held stretch count.
    """
    points = quadrature_points(facets)
    is_on_facet = np.array([abs(np.asarray(w[0])).max(axis=1) > _WITHIN for w in facets.basis])
    dofs, owners = facets.element_dofs[is_on_facet], np.nonzero(is_on_facet)[1]
    nodes = facets.doflocs[:, dofs]
    probes = nodes + _WITHIN * (points.mean(axis=2)[:, owners] - nodes)
    a, b = side.factors_at(probes)
    side.require_condition((a == 0) & (b == 0), probes)
    is_held, is_missed = b == 0, np.asarray(~side.factors[1](points).all(axis=1))
    is_missed[owners[is_held]] = False
    if is_missed.any():
        raise QLSPError(
            f"Robin's b on boundary {side.name!r} is zero near "
            f"{place(points[:, is_missed.argmax()].mean(axis=1))}, but at no node there. "
            "Refine the mesh, or widen that part.",
            argument="boundary",
        )
    if is_held.any():
        side.require_steady_hold()
    return dofs[is_held], probes[:, is_held]


def _degree(element: Element, mesh: skfem.Mesh) -> int:
    """Return the polynomial degree of a Lagrange element, and refuse any other element."""
    if not (
        isinstance(element, skfem.ElementH1)
        and element.refdom is mesh.elem.refdom
        and element.nodal_dofs == 1
        and set(element.dofnames) == {"u"}
        and np.isfinite(element.doflocs).all()
    ):
        raise QLSPError(
            "element must be a continuous scalar Lagrange element on the mesh's cells, such as "
            f"{mesh.elem.__name__}(); got {element!r}."
        )
    within_an_edge = (element.interior_dofs, element.facet_dofs, element.edge_dofs)
    return int(within_an_edge[mesh.dim() - 1]) + 1


def _node_keys(axis: Axis, positions: Array) -> Array:
    """Return integers that order the nodes along an axis, equal for nodes at the same place."""
    parts = 720  # Every Lagrange node lies at a whole multiple of width / 720.
    keys = np.rint((positions - axis.start) / axis.width * parts).astype(np.int64)
    return np.asarray(keys % (axis.cells * parts) if axis.periodic else keys)


def _sides(pde: PDE, mesh: skfem.Mesh) -> dict[str, Array]:
    """Return the facets of each condition that has any."""
    outer = mesh.boundary_facets()
    if pde.mesh is None:
        corners = mesh.p[:, mesh.facets[:, outer]]
        return {
            name: outer[(corners[index] == end).all(axis=0)]
            for index, ends in enumerate(pde.box)
            for name, end in zip(SIDES[index], ends, strict=True)
        }
    if any(side.kind == "periodic" for side in pde.conditions.values()):
        raise QLSPError("Periodic boundaries need a box as the domain, not a mesh.")
    sides = {
        name: np.asarray(mesh.boundaries[name]) for name in pde.conditions if name != "default"
    }
    if empty := [name for name, facets in sides.items() if not len(facets)]:
        raise QLSPError(
            f"The mesh's boundary {empty[0]!r} has no facets, so its condition would hold nowhere. "
            "Check the test that names it: compare coordinates with np.isclose, not ==.",
            argument="boundary",
        )
    named = np.concatenate([np.zeros(0, dtype=int), *sides.values()])
    if len(np.unique(named)) < len(named):
        raise QLSPError("boundary gives some facets two conditions. Name parts that are disjoint.")
    if len(rest := np.setdiff1d(outer, named)):
        if "default" not in pde.conditions:
            raise QLSPError(
                f"boundary leaves {len(rest)} facets of the mesh without a condition. "
                "Add a 'default', or name them with mesh.with_boundaries."
            )
        sides["default"] = rest
    for name, facets in sides.items():
        if pde.conditions[name].kind == "flux" and not np.isin(facets, outer).all():
            raise QLSPError(
                f"The mesh's boundary {name!r} has interior facets, where a Neumann or Robin "
                "condition has no outward normal. Name only facets of the boundary, cut the mesh "
                "open there, or use Dirichlet.",
                argument="boundary",
            )
    return sides
