"""Integrals of a field against the basis functions of a mesh, however the field varies."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import skfem

from qiskit_qlsp.equations.cubature import Cells, integrate
from qiskit_qlsp.equations.fields import Field, Piecewise
from qiskit_qlsp.validation import Array

_TOL = 1e-9
Test = Callable[[skfem.DiscreteField, skfem.AbstractBasis], Array]
"""Takes a basis function w and the basis that it is integrated on; returns w or ∂w/∂x, say."""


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


def quadrature_points(basis: skfem.AbstractBasis) -> Array:
    """Return the positions of a basis's own rule, of shape (dimension, cells, points in each)."""
    return np.asarray(basis.global_coordinates())


def load_of_samples(
    basis: skfem.AbstractBasis, values: Array, test: Test = lambda w, _: w
) -> Array:
    """Return ``∫ values · test`` for each basis function, from values at the basis's own rule."""
    form = skfem.LinearForm(lambda w, _: values * test(w, basis), dtype=values.dtype)
    return np.asarray(form.assemble(basis))


def load(
    basis: skfem.Basis,
    field: Field,
    t: float,
    test: Test = lambda w, _: w,
    facets: Array | None = None,
) -> Array:
    """Return ``∫ field · test`` for each basis function, adaptively, over cells or some facets."""
    mesh = basis.mesh
    shared = {"dofs": basis.dofs, "disable_doflocs": True}

    def assembled(part: Field, numbers: Array, **rule: tuple[Array, Array]) -> Array:
        if facets is None:
            on = skfem.Basis(mesh, basis.elem, elements=numbers, **shared, **rule)
        else:
            on = skfem.FacetBasis(mesh, basis.elem, facets=facets[numbers], **shared, **rule)
        values = part(quadrature_points(on), t)
        _forget_jacobians(on.mapping)
        return load_of_samples(on, values, test)

    cells = mesh_cells(mesh, facets)
    parts = [(field, np.arange(cells.number))]
    # An array is a polynomial in each cell, for which the basis's own rule will do.
    if (field.is_piecewise and not field.functions) or not cells.dimension:
        return assembled(*parts[0])
    if isinstance(field, Piecewise):
        centres = quadrature_points(basis).mean(axis=2)
        parts = field.pieces_at(centres if facets is None else centres[:, mesh.f2t[0, facets]])
    total = np.zeros(basis.N)
    for part, chosen in parts:
        for numbers, local, weights in integrate(part, _among(cells, chosen), t, _TOL).rules():
            points, shrinkage = _from_cube(mesh.refdom if facets is None else mesh.brefdom, local)
            total = total + assembled(
                part, chosen[numbers], quadrature=(points, weights * shrinkage)
            )
    return total


def _among(cells: Cells, chosen: Array) -> Cells:
    return Cells(len(chosen), cells.dimension, lambda j, local: cells.place(chosen[j], local))


def _from_cube(reference: type[skfem.refdom.Refdom], local: Array) -> tuple[Array, Array | float]:
    """Map the unit cube onto a reference cell, by Duffy's collapse if that is a simplex."""
    if reference.nnodes > len(local) + 1:
        return local, 1.0
    left = np.cumprod([np.ones_like(local[0]), *(1 - local[:-1])], axis=0)
    return local * left, left.prod(axis=0)


def _forget_jacobians(mapping: skfem.Mapping) -> None:
    """Empty scikit-fem's cache, which keeps the Jacobians of every set of points ever asked for."""
    vars(mapping).pop("_cache", None)
