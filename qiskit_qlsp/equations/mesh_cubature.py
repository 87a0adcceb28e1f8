"""Integrals of a field against the basis functions of a mesh, however the field varies."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import skfem

from qiskit_qlsp.equations.cubature import Cells, integrate
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.validation import Array

_TOL = 1e-9


def mesh_cells(mesh: skfem.Mesh, facets: Array | None = None) -> Cells:
    """Return a mesh's cells, or some of its facets."""
    mapping, reference = mesh.mapping(), mesh.refdom if facets is None else mesh.brefdom

    def place(numbers: Array, local: Array) -> tuple[Array, Array]:
        points, shrinkage = _from_cube(reference, local)
        if facets is not None:
            chosen = facets[numbers]
            return mapping.G(points, chosen), abs(mapping.detDG(points, chosen)) * shrinkage
        volumes = abs(mapping.detDF(points, numbers)) * shrinkage
        _forget_jacobians(mapping)
        return mapping.F(points, numbers), volumes

    return Cells(mesh.nelements if facets is None else len(facets), reference.dim(), place)


def load(
    basis: skfem.Basis,
    field: Field,
    t: float,
    test: Callable[[skfem.DiscreteField, skfem.AbstractBasis], Array],
    facets: Array | None = None,
) -> Array:
    """Return ``∫ field · test`` for each basis function, over the cells or over some facets.

    ``test`` takes the basis function, and the basis that it is integrated on.
    """
    mesh, shared = basis.mesh, {"dofs": basis.dofs, "disable_doflocs": True}

    def assembled(on: skfem.AbstractBasis) -> Array:
        values = field(np.asarray(on.global_coordinates()), t)
        _forget_jacobians(on.mapping)
        form = skfem.LinearForm(lambda w, _: values * test(w, on), dtype=values.dtype)
        return np.asarray(form.assemble(on))

    if facets is not None and mesh.dim() == 1:
        return assembled(skfem.FacetBasis(mesh, basis.elem, facets=facets, **shared))
    total = np.zeros(basis.N)
    for numbers, local, weights in integrate(field, mesh_cells(mesh, facets), t, _TOL).rules():
        points, shrinkage = _from_cube(mesh.refdom if facets is None else mesh.brefdom, local)
        shared["quadrature"] = points, weights * shrinkage
        if facets is None:
            total = total + assembled(skfem.Basis(mesh, basis.elem, elements=numbers, **shared))
        else:
            on_facets = skfem.FacetBasis(mesh, basis.elem, facets=facets[numbers], **shared)
            total = total + assembled(on_facets)
    return total


def _from_cube(reference: type[skfem.refdom.Refdom], local: Array) -> tuple[Array, Array | float]:
    """Map the unit cube onto a reference cell, by Duffy's collapse if that is a simplex."""
    if reference.nnodes > len(local) + 1:
        return local, 1.0
    left = np.cumprod([np.ones_like(local[0]), *(1 - local[:-1])], axis=0)
    return local * left, left.prod(axis=0)


def _forget_jacobians(mapping: skfem.Mapping) -> None:
    """scikit-fem keeps those of every set of points that it is ever asked about."""
    vars(mapping).pop("_cache", None)
