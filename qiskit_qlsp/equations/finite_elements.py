"""Galerkin finite elements through scikit-fem, on a box or on the caller's mesh."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse
import skfem

from qiskit_qlsp.equations.boundaries import Condition
from qiskit_qlsp.equations.discretized import DiscretizedODE
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.mesh_cubature import load, load_of_samples, quadrature_points
from qiskit_qlsp.equations.meshes import MeshGrid, mesh_and_axes
from qiskit_qlsp.equations.ode import LinearSystem, Term
from qiskit_qlsp.equations.pde import PDE, Counts, Element
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, Sparse


def discretize_on_mesh(
    pde: PDE, cells: Counts | None, unknowns: Counts | None, element: Element
) -> MeshODE:
    """Return the system on the equation's mesh, or on one of ``cells`` in its box."""
    mesh, axes = mesh_and_axes(pde, cells, unknowns, element)
    grid = MeshGrid(pde, mesh, element, axes)
    widths = np.ptp(mesh.p[:, mesh.t], axis=1)[:, :, None] / (grid.order - 1)
    grid.check(quadrature_points(grid.basis), widths)
    return MeshODE(grid, Term(lambda t: _operator(grid, t), varies=pde.operator_varies))


class MeshODE(DiscretizedODE):
    """d/dt (M u + m(t)) = A u + f(t), where m and f carry the Dirichlet values.

    Args:
        grid: The basis and the equation.
        operator: A on all nodes, the fixed ones included.
        linear: A on the free nodes, if it is known already.
    """

    grid: MeshGrid

    def __init__(
        self, grid: MeshGrid, operator: Term[Sparse], linear: Term[Sparse] | None = None
    ) -> None:
        self._operator = operator
        spread, data_varies = grid.spread, grid.pde.data_varies
        if grid.pde.capacity.varies_in_time:
            raise QLSPError(
                "capacity cannot depend on t with finite elements. Use method 'fd' or 'fv'.",
                argument="capacity",
            )
        mass = _weighted_mass(grid.basis, grid.pde.capacity_at(quadrature_points(grid.basis)))
        super().__init__(
            grid,
            linear
            or Term(lambda t: (spread.T @ operator(t) @ spread).tocsr(), varies=operator.varies),
            Term(
                lambda t: spread.T @ (_loads(grid, t) + operator(t) @ grid.prescribed(t)),
                varies=operator.varies or data_varies,
            ),
            spread.T @ mass @ spread,
        )
        self.mass_offset = Term(
            lambda t: spread.T @ (mass @ grid.prescribed(t)), varies=data_varies
        )

    def steady(self) -> LinearSystem:
        self.grid.require_anchored_pieces()
        return super().steady()

    def _with_data_of(self, pde: PDE) -> MeshODE:
        return MeshODE(self.grid.with_data_of(pde), self._operator, self.linear)


def _operator(grid: MeshGrid, t: float) -> Sparse:
    """Return A on all nodes: ``∫ (v u − D ∇u)·∇w − c u w``, less what leaves through open sides."""
    pde, points = grid.pde, quadrature_points(grid.basis)
    diffusion = _components(pde.diffusions, grid.basis, t)
    velocity = _components(pde.velocity, grid.basis, t)
    transport = skfem.BilinearForm(
        lambda u, w, _: ((velocity * u - diffusion * u.grad) * w.grad).sum(axis=0),
        dtype=diffusion.dtype,
    )
    total = scipy.sparse.csr_array(transport.assemble(grid.basis))
    for facets in grid.open_sides.values():
        outflow = (_components(pde.velocity, facets, t) * np.asarray(facets.normals)).sum(axis=0)
        total = total - _weighted_mass(facets, outflow)
    if any(component.varies_in_space for component in pde.velocity):
        # What the element's own rule misses of ∇·v would turn a constant in u into a source.
        total = total + scipy.sparse.diags_array(_convergence(grid, t) - total.sum(axis=1))
    total = total - _weighted_mass(grid.basis, pde.reaction(points, t))
    for name, facets in grid.open_sides.items():
        side = pde.conditions[name]
        total = total - _weighted_mass(facets, _flux_of(side.factors[0], pde, side, facets, t))
    return total


def _convergence(grid: MeshGrid, t: float) -> Array:
    """Return −∫ w ∇·v for each basis function w, which is the convection term of u = 1."""

    def along(axis: int) -> Array:
        basis, component = grid.basis, grid.pde.velocity[axis]
        leaving = (
            load(basis, component, t, lambda w, on: w * on.normals[axis], grid.sides[name])
            for name in grid.open_sides
        )
        return np.asarray(load(basis, component, t, lambda w, _: w.grad[axis]) - sum(leaving))

    # A uniform flow carries as much out of each cell as into it.
    varying = [axis for axis, part in enumerate(grid.pde.velocity) if part.varies_in_space]
    return sum(map(along, varying), np.zeros(grid.basis.N))


def _loads(grid: MeshGrid, t: float) -> Array:
    """Return f on all nodes: the source, the data of open sides, and −offset ∇·v."""
    pde, points = grid.pde, quadrature_points(grid.basis)
    total = load_of_samples(grid.basis, pde.source(points, t))
    if pde.offset:
        total = total + pde.offset * _convergence(grid, t)
    for name, facets in grid.open_sides.items():
        side = pde.conditions[name]
        total = total + load_of_samples(facets, _flux_of(side.value, pde, side, facets, t))
    return total


def _flux_of(term: Field, pde: PDE, side: Condition, facets: skfem.FacetBasis, t: float) -> Array:
    """Return D · term / b on a side. It is zero where b is, since the nodes there are fixed."""
    points = quadrature_points(facets)
    b = side.factors[1](points, t)
    if not b.all():
        side.require_steady_hold()
    return np.asarray(
        _diffusion_across(pde, facets, t) * term(points, t) / np.where(b == 0, np.inf, b)
    )


def _diffusion_across(pde: PDE, facets: skfem.FacetBasis, t: float) -> Array:
    """Return n·D n. Where D differs by axis, ∂u/∂n in a condition stands for n·D ∇u / n·D n."""
    if isinstance(pde.diffusion, Field):
        return pde.diffusion(quadrature_points(facets), t)
    normals = np.asarray(facets.normals)
    return np.asarray((_components(pde.diffusions, facets, t) * normals**2).sum(axis=0))


def _components(fields: Sequence[Field], basis: skfem.AbstractBasis, t: float) -> Array:
    """Return a field for each axis at a basis's quadrature points."""
    return np.array([field(quadrature_points(basis), t) for field in fields])


def _weighted_mass(basis: skfem.AbstractBasis, weight: Array) -> Sparse:
    form = skfem.BilinearForm(lambda u, w, _: weight * u * w, dtype=weight.dtype)
    return scipy.sparse.csr_array(form.assemble(basis))
