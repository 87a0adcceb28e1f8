"""The numbers that engineers ask of a solution. Each goes wherever a weight does."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.cubature import warn_if_unbounded
from qiskit_qlsp.equations.discretized import DiscretizedODE
from qiskit_qlsp.equations.fields import Combination, Field, FieldLike, constant
from qiskit_qlsp.equations.functionals import Excess, Functional, Quadrature, Spread, Total, grid_of
from qiskit_qlsp.equations.grids import Grid
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.patches import (
    SHAPES,
    Kernel,
    Patch,
    interval_around,
    legendre_at,
    widest,
)
from qiskit_qlsp.equations.sides import OnSide
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.arrays import Offset, Stored
from qiskit_qlsp.validation import as_array, check_choice, check_real

if TYPE_CHECKING:
    from qiskit_qlsp.equations.meshes import MeshGrid


class Point(Functional):
    """u at one position, as ``result.interpolate`` reads it from the grid.

    Args:
        *position: x, y and z, as far as the domain has them.
        field: For a flow, ``"u"``, ``"v"``, ``"w"`` or ``"p"``.

    Example:
        >>> from qiskit_qlsp import integral
        >>> from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
        >>> rod = ConvectionDiffusion((0, 1), source=8, boundary=Dirichlet(0)).discretize(8)
        >>> round(integral(rod, Point(0.5), error=0.02, seed=1).value, 1)
        1.0
    """

    def __init__(self, *position: float, field: str | None = None) -> None:
        self.field = field
        self.position = tuple(check_real(each, "Each coordinate of a Point") for each in position)

    def __repr__(self) -> str:
        named = [f"field={self.field!r}"] if self.field else []
        return f"Point({', '.join([*map(repr, self.position), *named])})"

    def quadrature(
        self, problem: ODE | TimeStepper, tol: float, error: float = math.inf
    ) -> Quadrature:
        """Return the weights of interpolation."""
        grid, t = self._checked_grid(problem)
        weights, known = grid.affine(np.c_[list(self.position)], t)
        return Quadrature(Stored(weights.toarray()[0], grid.space), complex(known[0]))

    def spread(self, problem: ODE | TimeStepper, error: float) -> Spread:
        """On a box, weigh a patch around the point."""
        grid, t = self._checked_grid(problem)
        low, high = (
            grid.interpolate(
                functools.partial(np.full_like, fill_value=u, dtype=float), self.position, t
            )
            for u in (0, 1)
        )
        if abs(high - low) < 1e-12 * (1 + abs(low)):  # It lies on a Dirichlet side.
            return Spread(Excess(constant(0), 0.0, low.item()))
        return widest(self, self._patches(grid, problem.level), problem, error)

    def _patches(self, grid: Grid, level: float) -> Iterator[Patch]:
        for width, degree in SHAPES:
            kernels = []
            for index, (axis, place) in enumerate(zip(grid.axes, self.position, strict=True)):
                interval = interval_around(axis, place, width)
                kernels.append(Kernel(index, interval, legendre_at(interval, degree, place)))
            weight = Combination(lambda *each: math.prod(each), *kernels)
            norm = math.prod(kernel.norm for kernel in kernels)
            yield Patch(norm, width, degree, Excess(weight, level, level))

    def _checked_grid(self, problem: ODE | TimeStepper) -> tuple[Grid, float]:
        grid, t = grid_of(problem, "Point")
        if len(self.position) != grid.pde.dimension:
            names = ", ".join(COORDINATES[: grid.pde.dimension])
            raise QLSPError(f"This domain takes Point({names}); got {self}.", argument="weight")
        return grid, t


@dataclass(frozen=True, eq=False)
class Mean(Functional):
    """The mean of u over a side, a region or the whole domain.

    Args:
        where: The name of a side, or of a mesh's boundary or part; a function of position that is
            true in the region, or weighs it; or a box, as ``(start, stop)`` for each axis.
        field: For a flow, ``"u"``, ``"v"``, ``"w"`` or ``"p"``.

    Example:
        >>> outlet, core = Mean("right"), Mean(lambda x, y: x**2 + y**2 < 0.25)
    """

    where: str | FieldLike | Sequence[Sequence[float]] = 1.0
    _: KW_ONLY
    field: str | None = None

    def __repr__(self) -> str:
        return f"Mean(where={self.where!r}{f', field={self.field!r}' if self.field else ''})"

    def quadrature(
        self, problem: ODE | TimeStepper, tol: float, error: float = math.inf
    ) -> Quadrature:
        """Return the grid's integral over the region, divided by that of one."""
        (grid, t), level = grid_of(problem, "Mean"), problem.level
        if side := self._on_side(grid):
            return side.quadrature(problem, tol)
        if isinstance(self.where, str):
            weights, mass, moment = cast("MeshGrid", grid).part_integrals(self.where, t, level)
        else:
            region = self._region(grid)
            if region.is_function_of_position and not grid.pde.is_vouched:
                warn_if_unbounded(region, grid.domain_cells(), t)
            weights, mass, moment = grid.weight_integrals(region, t, tol, level)
        if not abs(volume := mass + Offset(grid.space, 1.0).dot(weights)) > 1e-12 * weights.norm:
            raise QLSPError(
                "The region of the Mean has no volume in the domain. For a side, give its name.",
                argument="weight",
            )
        volume = volume if volume.imag else volume.real
        known = complex(level * mass + moment) / volume
        return Quadrature(weights.times(1 / volume), known, 2 * weights.error, level)

    def spread(self, problem: ODE | TimeStepper, error: float) -> Spread:
        """Widen a side to a layer."""
        side = self._on_side(grid_of(problem, "Mean")[0])
        return side.spread(problem, error) if side else Spread(self)

    def _on_side(self, grid: Grid) -> OnSide | None:
        parts = list(getattr(grid.pde.mesh, "subdomains", None) or ())
        if not isinstance(self.where, str) or self.where in parts:
            return None
        name = check_choice(self.where, "side" + " or part" * bool(parts), [*_sides(grid), *parts])
        if isinstance(wall := grid.pde.conditions.get(name), Wall):
            lengths = [stop - start for start, stop in grid.pde.box]
            area = math.prod(lengths) / lengths[wall.axis]
        else:
            area = grid.side_rule(name).weights.sum()
        return OnSide(name, constant(1 / area), is_flux=False)

    def _region(self, grid: Grid) -> Field:
        name, dimension = "The region of a Mean", grid.pde.dimension
        ends = None if callable(self.where) else np.atleast_2d(as_array(self.where, name))
        if ends is not None and ends.shape == (dimension, 2) and ends.dtype != bool:
            if np.iscomplexobj(ends) or (ends[:, 0] >= ends[:, 1]).any():
                raise QLSPError(f"{name} must have start < stop on every axis.", argument="weight")
            sides = (Kernel(index, tuple(pair), np.ones(1)) for index, pair in enumerate(ends))
            return Combination(lambda *each: math.prod(each), *sides)
        region = Field(self.where, name, grid.pde.inside, per_unknown=True)
        region.breaks = grid.pde.breaks
        return region


@dataclass(frozen=True, eq=False)
class Flux(Functional):
    """``∫ D ∂u/∂n`` over a side, which is positive into the body. Convection is no part of it.

    On a Dirichlet side, volumes and elements give the flux that balances their cells. Differences
    extrapolate it from the two nearest faces.

    Args:
        side: The name of a side, or of a mesh's boundary.

    Example:
        >>> heat_in = Flux("bottom")
    """

    side: str

    def quadrature(
        self, problem: ODE | TimeStepper, tol: float, error: float = math.inf
    ) -> Quadrature:
        """Return the grid's own flux."""
        return self._on_side(problem).quadrature(problem, tol)

    def spread(self, problem: ODE | TimeStepper, error: float) -> Spread:
        """Widen the side to a layer."""
        return self._on_side(problem).spread(problem, error)

    def _on_side(self, problem: ODE | TimeStepper) -> OnSide:
        grid = grid_of(problem, "Flux")[0]
        name = check_choice(self.side, "side", _sides(grid))
        if (condition := grid.pde.conditions.get(name)) and condition.kind == "periodic":
            raise QLSPError(
                f"{name!r} is periodic, so it is no wall of the body.", argument="weight"
            )
        facets = (getattr(grid.pde.mesh, "boundaries", None) or {}).get(name)
        if facets is not None and (grid.pde.mesh.f2t[1, facets] >= 0).any():
            raise QLSPError(
                f"{name!r} has facets inside the mesh, where no direction leads into the body. "
                "Ask for the Flux through the outer sides.",
                argument="weight",
            )
        return OnSide(name, constant(1.0), is_flux=True)


@dataclass(frozen=True, eq=False)
class Energy(Functional):
    """``∫ D |∇u|²`` in a steady state of real diffusion, with Dirichlet, Neumann or periodic sides.

    By Green's identity that is ``∫ f u + ∮ u D ∂u/∂n``, which is linear in u. Of a Stokes flow
    whose walls are at rest, it is the dissipation ``ν ∫ |∇u|² = ∫ f·u``.

    Example:
        >>> torsional_rigidity = Energy()
    """

    def quadrature(
        self, problem: ODE | TimeStepper, tol: float, error: float = math.inf
    ) -> Quadrature:
        """Return the work of the source and of the sides."""
        return _work(problem).quadrature(problem, tol)

    def spread(self, problem: ODE | TimeStepper, error: float) -> Spread:
        """Widen each side that does work to a layer."""
        return _work(problem).spread(problem, error)


def _work(problem: ODE | TimeStepper) -> Functional:
    """Return the terms of the energy of u less a constant, which spares some sides any work."""
    grid = grid_of(problem, "Energy")[0]
    pde, sides = grid.pde, [side for side in grid.conditions.values() if side.kind != "periodic"]
    samples = [grid.few_values(field, 0.0) for field in (*pde.diffusions, pde.source)]
    samples += [grid.few_values(side.value, 0.0, side) for side in sides]
    obstacles = {
        "time steps": not isinstance(problem, DiscretizedODE),
        "convection": pde.has_convection,
        "a reaction": pde.reaction.constant != 0,
        "a Robin side": any(side.a and side.b for side in sides),
        "complex data": any(map(np.iscomplexobj, samples)),
    }
    for cause in (cause for cause, is_there in obstacles.items() if is_there):
        raise QLSPError(
            f"With {cause}, Energy is not linear in u, so no single amplitude holds it. Ask for "
            "the heat that enters with Flux, or take the energy from the x of a solve.",
            argument="weight",
        )
    held = [side.value.constant for side in sides if side.a and side.value.constant is not None]
    level = max(held, key=held.count).real if held else problem.level
    parts: list[Functional] = [Excess(pde.source, level)]
    for side in sides:
        if side.a and (excess := side.value.minus(level)).constant != 0:
            parts.append(OnSide(side.name, excess, is_flux=True))
        elif side.b and side.value.constant != 0:
            slope = Combination(lambda value, b=side.b: value / b, side.value)
            parts.append(OnSide(side.name, slope, is_flux=False, has_diffusion=True))
            parts.append(OnSide(side.name, constant(-level), is_flux=True))
    return Total(parts)


def _sides(grid: Grid) -> list[str]:
    return list(
        dict.fromkeys([*grid.conditions, *(getattr(grid.pde.mesh, "boundaries", None) or ())])
    )
