"""Partial differential equations, stated before any grid is chosen."""

from __future__ import annotations

import copy
import dataclasses
import functools
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal, Protocol, Self, TypeAlias, cast, runtime_checkable

import numpy as np

from qiskit_qlsp.equations.boundaries import Boundaries, Wall, box_conditions, named_conditions
from qiskit_qlsp.equations.fields import Combination, Field, Points
from qiskit_qlsp.equations.given import AxisData, Data, Given, field_of, per_axis
from qiskit_qlsp.equations.mesh_files import NumberedMesh, read_mesh
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.resolution import warn_of
from qiskit_qlsp.equations.signatures import Operand
from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.validation import Array, as_array, check_breaks


@runtime_checkable
class Mesh(Protocol):
    """A scikit-fem mesh, recognised without importing that optional package."""

    def boundary_facets(self) -> Array:
        """Return the facets that belong to one cell only."""


Box: TypeAlias = Sequence[float] | Sequence[Sequence[float]] | Array
Domain: TypeAlias = Box | Mesh | NumberedMesh | str | os.PathLike[str]
Breaks: TypeAlias = Sequence[float] | Sequence[Sequence[float]] | Array
Counts: TypeAlias = int | Sequence[int]
Method: TypeAlias = Literal["fd", "fv", "fem"]
Convection: TypeAlias = Literal["central", "upwind"]
Element: TypeAlias = Any  # scikit-fem is optional, and its elements carry no types.


class PDE(ABC):
    """The data of C ∂u/∂t + ∇·(v u) − ∇·(D ∇u) + c u + q u² = f, which the discretisations read.

    A subclass adds its own terms, and chooses among the discretisations.

    Attributes:
        box: The start and stop of each axis. It is empty if the domain is a ``mesh``.
        conditions: The boundary conditions, by the name of the part on which each holds.
        diffusions: D along each axis.
        inside: A point of the domain, at which a user's function may be tried.
        is_vouched: Whether the user has said, by ``breaks``, where all narrow features are.
        numbering: If the domain is a mesh, the numbers of its points as the user knows them.
        offset: A constant taken out of u by :meth:`shifted`. Convection still carries it, which
            adds −offset ∇·v to f.
    """

    offset = 0.0

    def __init__(
        self,
        domain: Domain,
        *,
        boundary: Boundaries,
        diffusion: AxisData = 1.0,
        velocity: AxisData | None = None,
        reaction: Data = 0.0,
        source: Data = 0.0,
        initial: Data = 0.0,
        capacity: Data = 1.0,
        quadratic_reaction: Data = 0.0,
        breaks: Breaks | None = None,
    ) -> None:
        self.mesh: Any = None  # scikit-fem's meshes carry no types.
        self.box: tuple[tuple[float, float], ...] = ()
        if isinstance(domain, str | os.PathLike):
            domain = read_mesh(domain)
        elif isinstance(domain, Mesh):
            mesh = cast(Any, domain)
            domain = NumberedMesh(mesh, mesh.dofs.element_dofs, mesh.p.shape[1])
        if isinstance(domain, NumberedMesh):
            self.mesh = domain.mesh
            self.numbering: NumberedMesh = domain
            inside = self.mesh.p[: self.mesh.dim(), self.mesh.t[:, 0]].mean(axis=1)
            self.conditions = named_conditions(boundary, list(self.mesh.boundaries or ()), inside)
        else:
            self.box = _intervals(domain)
            inside = np.mean(self.box, axis=1)
            self.conditions = box_conditions(boundary, self.box)
        self.inside: Array = inside
        self.dimension: int = len(self.box) or int(self.mesh.dim())
        self.breaks = check_breaks(breaks, self.dimension)
        self.is_vouched = breaks is not None
        self.source = field_of(source, "source", inside)
        self.initial = field_of(initial, "initial", inside)
        cells = None if self.mesh is None else self.mesh.nelements
        self.velocity = per_axis(0 if velocity is None else velocity, "velocity", inside, cells)
        self.diffusions = per_axis(diffusion, "diffusion", inside, cells, shared=True)
        self.reaction = field_of(reaction, "reaction", inside)
        self.capacity = field_of(capacity, "capacity", inside)
        self.quadratic_reaction = field_of(quadratic_reaction, "quadratic_reaction", inside)
        # A grid may read only means of an array's values, which would hide a wrong sign.
        _check_diffusion([each.table for each in self.diffusions if each.table is not None])
        if self.capacity.table is not None:
            _check_capacity(self.capacity.table[self.capacity.table != 0])
        data = (self.source, *(side.value for side in self.conditions.values()))
        in_operator = (*self.coefficients, *self.robin_factors)
        self.operator_varies = any(field.varies_in_time for field in in_operator)
        self.data_varies = any(field.varies_in_time for field in data)

    @property
    def diffusion(self) -> Field | tuple[Field, ...]:
        """D as it was given: one field, or one for each axis."""
        return self.diffusions if len(set(self.diffusions)) > 1 else self.diffusions[0]

    @property
    def coefficients(self) -> tuple[Field, ...]:
        """The fields that make up the linear operator within the domain, each once."""
        return (*dict.fromkeys(self.diffusions), self.reaction, *self.velocity, self.capacity)

    @property
    def fields(self) -> tuple[Field, ...]:
        """All coefficients and data within the domain."""
        return (*self.coefficients, self.quadratic_reaction, self.source, *self.initial_data)

    def placed(self, place: Callable[[Given], Field]) -> Self:
        """Return the equation with each array, and each mapping of parts, as ``place`` reads it."""
        if not any(isinstance(field, Given) for field in self.fields):
            return self
        read = functools.cache(lambda field: place(field) if isinstance(field, Given) else field)
        pde = copy.copy(self)
        pde.diffusions = tuple(map(read, self.diffusions))
        pde.velocity = tuple(map(read, self.velocity))
        vars(pde).update({k: read(v) for k, v in vars(self).items() if isinstance(v, Field)})
        return pde

    @property
    def robin_factors(self) -> list[Field]:
        """The a and b of each Robin side on which either is a function."""
        return [field for side in self.conditions.values() for field in side.varying or ()]

    @property
    def is_uniform(self) -> bool:
        """Whether no coefficient varies in space, and a and b are numbers on every side."""
        return not (self.robin_factors or any(each.varies_in_space for each in self.coefficients))

    @property
    def has_convection(self) -> bool:
        """Whether the velocity may differ from zero."""
        return any(component.constant != 0 for component in self.velocity)

    @property
    def walls(self) -> list[Wall]:
        """The sides of a box that are not periodic, axis after axis."""
        sides = self.conditions.values()
        return [side for side in sides if isinstance(side, Wall) and side.kind != "periodic"]

    @property
    def initial_data(self) -> tuple[Field, ...]:
        """The fields that are read at t = 0 alone."""
        return (self.initial,)

    @abstractmethod
    def discretize(
        self,
        cells: Counts | None = None,
        *,
        unknowns: Counts | None = None,
        method: Method | None = None,
        flux: Convection = "central",
        element: Element = None,
    ) -> ODE:
        """Return the system of ODEs for the values on a grid."""

    def capacity_at(self, points: Points, t: float = 0.0) -> Array:
        """Return C, which must be positive."""
        _check_capacity(capacity := self.capacity(points, t))
        return capacity

    def shifted(self, level: float) -> Self:
        """Return the linear equation for u − ``level``."""
        pde = copy.copy(self)
        pde.offset = self.offset + level
        pde.source = self.source.minus(level, self.reaction)
        pde.initial = self.initial.minus(level)
        pde.conditions = {
            name: dataclasses.replace(side, value=side.value.minus(level, side.factors[0]))
            for name, side in self.conditions.items()
        }
        return pde

    def check_resolution(
        self, points: Points, widths: Array, *, central: bool, times: Sequence[float] = (0.0,)
    ) -> None:
        """Check the coefficients at ``points``, where cells have ``widths`` along each axis."""
        for t in times:
            self.capacity_at(points, t)

        def read(field: Field) -> Array:
            return np.array([field(points, t) for t in times])

        diffusions = [read(field) for field in self.diffusions]
        velocity = [read(field) for field in self.velocity]
        reaction = read(self.reaction)
        _check_diffusion(diffusions)
        if any(np.iscomplexobj(component) for component in velocity):
            raise QLSPError("velocity must be real.")
        if central:
            transport = np.array([abs(v) * w for v, w in zip(velocity, widths, strict=True)])
            remedy = "Use more cells, or flux='upwind'."
            warn_of(peclet_cautions(transport, np.abs(diffusions), remedy))
        # The squared wavenumber is the real part of −c / D.
        if any(
            np.any(-(reaction * each.conj()).real * width**2 > abs(each) ** 2)
            for each, width in zip(diffusions, widths, strict=True)
        ):
            feature = "waves" if self.quadratic_reaction.constant == 0 else "fronts"
            warn(
                "The grid has fewer than 6 points per wavelength 2π·sqrt(diffusion / -reaction), "
                f"so it does not resolve the {feature}. Use more cells."
            )

    @property
    def critical_fields(self) -> list[Field]:
        """The fields at whose extremes :meth:`check_resolution` comes nearest to failing."""

        def over_diffusion(rate: Operand, diffusion: Operand) -> Operand:
            return np.real(rate) / (abs(diffusion) + 1e-100)

        pairs = zip(self.velocity, self.diffusions, strict=True)
        rates = [*pairs, *((self.reaction, each) for each in set(self.diffusions))]
        return [*self.coefficients, *(Combination(over_diffusion, *pair) for pair in rates)]

    def carries_waves(self, points: Points, t: float, *, central: bool) -> bool:
        """Whether D is mostly imaginary, or a central flux convects with no diffusion."""
        diffusions = np.array([field(points, t) for field in self.diffusions])
        if (abs(diffusions.imag) > diffusions.real).any():
            return True
        is_inviscid = all(field.constant == 0 for field in self.diffusions)
        return central and self.has_convection and is_inviscid


def _check_capacity(values: Array) -> None:
    if np.iscomplexobj(values) or (values <= 0).any():
        raise QLSPError(
            "capacity must be real, and above zero inside the domain. For i du/dt, divide the "
            "equation by i: diffusion and reaction may be complex.",
            argument="capacity",
        )


def _check_diffusion(values: Sequence[Array]) -> None:
    # Rounding may leave a real part in an imaginary D, as in exp(-1.5j * pi).
    if any((each.real < -1e-15 * abs(each.imag)).any() for each in values):
        raise QLSPError(
            "diffusion must have a real part that is not negative anywhere. Check its sign: "
            "the equation is du/dt + div(v u) - div(D grad u) + c u = f.",
            argument="diffusion",
        )


def peclet_cautions(transport: Array, diffusion: Array | float, remedy: str) -> list[str]:
    """Return a message if ``transport`` = |v|·width passes 2 D, where central fluxes oscillate."""
    with np.errstate(divide="ignore", invalid="ignore"):
        peclet = np.where(transport > 0, transport / diffusion, 0).max()
    if not peclet > 2 * (1 + 1e-12):
        return []
    if np.isinf(peclet):
        remedy = 'With no diffusion, no finer grid lowers it. Use flux="upwind" if they show.'
    return [
        f"The cell Péclet number reaches {peclet:.3g}. Above 2, central convection can give "
        f"oscillations that the equation does not have. {remedy}"
    ]


def _intervals(domain: Box) -> tuple[tuple[float, float], ...]:
    ends = np.atleast_2d(as_array(domain, "domain"))
    if ends.shape[1:] != (2,) or not 1 <= len(ends) <= 3 or np.iscomplexobj(ends):
        raise QLSPError(
            "domain must be (start, stop), one such pair for each of up to three axes, "
            f"a scikit-fem mesh or the path of a mesh file; got {domain!r}.",
            argument="domain",
        )
    if (ends[:, 0] >= ends[:, 1]).any():
        raise QLSPError(
            f"domain must have start < stop on every axis; got {ends.tolist()}.", argument="domain"
        )
    return tuple((float(start), float(stop)) for start, stop in ends)
