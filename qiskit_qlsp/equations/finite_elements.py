"""Galerkin finite elements through scikit-fem, on a box or on the caller's mesh."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
import skfem

from qiskit_qlsp.equations.discretized import DiscretizedODE
from qiskit_qlsp.equations.mesh_cubature import load
from qiskit_qlsp.equations.meshes import MeshGrid, mesh_and_axes
from qiskit_qlsp.equations.ode import LinearSystem, Term
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, Sparse


def discretize_on_mesh(pde: PDE, cells: Any, unknowns: Any, element: Any) -> MeshODE:
    """Return the system on the equation's mesh, or on one of ``cells`` in its box."""
    mesh, axes = mesh_and_axes(pde, cells, unknowns, element)
    grid = MeshGrid(pde, mesh, element, axes)
    widths = np.ptp(mesh.p[:, mesh.t], axis=1)[:, :, None] / (grid.order - 1)
    grid.check(_points(grid.basis), widths, central=True)
    return MeshODE(grid, Term(lambda t: _operator(grid, t), varies=pde.operator_varies))


class MeshODE(DiscretizedODE):
    """d/dt (M u + m(t)) = A u + f(t), where m and f carry the Dirichlet values.

    Args:
        grid: The basis and the equation.
        operator: A on all nodes, the fixed ones included.
        linear: A on the free nodes, if it is known already.
    """

    grid: MeshGrid

    def __init__(self, grid: MeshGrid, operator: Term, linear: Term | None = None) -> None:
        self._operator, spread, data_varies = operator, grid.spread, grid.pde.data_varies
        if grid.pde.capacity.varies_in_time:
            raise QLSPError(
                "capacity cannot depend on t with finite elements. Use method 'fd' or 'fv'.",
                argument="capacity",
            )
        mass = _weighted_mass(grid.basis, grid.pde.capacity_at(_points(grid.basis)))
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

    def _with_data(self, grid: MeshGrid) -> MeshODE:
        return MeshODE(grid, self._operator, self.linear)


def _operator(grid: MeshGrid, t: float) -> Sparse:
    pde, points = grid.pde, _points(grid.basis)
    diffusion = np.array([component(points, t) for component in pde.diffusions])
    velocity = np.array([component(points, t) for component in pde.velocity])
    transport = skfem.BilinearForm(
        lambda u, w, _: ((velocity * u - diffusion * u.grad) * w.grad).sum(axis=0),
        dtype=diffusion.dtype,
    )
    total = scipy.sparse.csr_array(transport.assemble(grid.basis))
    for facets in grid.open_sides.values():
        total = total - _weighted_mass(facets, _outflow(pde, facets, t))
    if any(component.varies_in_space for component in pde.velocity):
        # What the element's own rule misses of ∇·v would turn a constant in u into a source.
        total = total + scipy.sparse.diags_array(_convergence(grid, t) - total.sum(axis=1))
    total = total - _weighted_mass(grid.basis, pde.reaction(points, t))
    for name, facets in grid.open_sides.items():
        side = pde.conditions[name]
        total = total - _weighted_mass(facets, _diffusion_across(pde, facets, t) * side.a / side.b)
    return total


def _convergence(grid: MeshGrid, t: float) -> Array:
    """Return −∫ w ∇·v for the basis function w of each free node, which convection makes of one."""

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
    """Return the source, the fluxes through open sides, and what convection makes of the offset."""
    pde, points = grid.pde, _points(grid.basis)
    if pde.source.table is not None:
        raise QLSPError("source must be a number or a function for finite elements.")
    total = _load(grid.basis, pde.source(points, t))
    if pde.offset:
        total = total + pde.offset * _convergence(grid, t)
    for name, facets in grid.open_sides.items():
        side, points = pde.conditions[name], _points(facets)
        total = total + _load(
            facets, _diffusion_across(pde, facets, t) * side.value(points, t) / side.b
        )
    return total


def _diffusion_across(pde: PDE, facets: Any, t: float) -> Any:
    """Return n·D n. Where D differs by axis, ∂u/∂n in a condition stands for n·D ∇u / n·D n."""
    if not isinstance(pde.diffusion, tuple):
        return pde.diffusion(_points(facets), t)
    pairs = zip(pde.diffusions, np.asarray(facets.normals), strict=True)
    return sum(component(_points(facets), t) * normal**2 for component, normal in pairs)


def _outflow(pde: PDE, facets: Any, t: float) -> Any:
    pairs = zip(pde.velocity, np.asarray(facets.normals), strict=True)
    return sum(component(_points(facets), t) * normal for component, normal in pairs)


def _points(basis: Any) -> Array:
    return np.asarray(basis.global_coordinates())


def _weighted_mass(basis: Any, weight: Array) -> Sparse:
    form = skfem.BilinearForm(lambda u, w, _: weight * u * w, dtype=weight.dtype)
    return scipy.sparse.csr_array(form.assemble(basis))


def _load(basis: Any, density: Array) -> Array:
    form = skfem.LinearForm(lambda w, _: density * w, dtype=density.dtype)
    return np.asarray(form.assemble(basis))
