"""Steady Stokes flow in a box, on a staggered grid."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from qiskit_qlsp.equations.boundaries import SIDES, Boundary, Dirichlet, Neumann, Periodic
from qiskit_qlsp.equations.convection_diffusion import ConvectionDiffusion
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.flow_walls import GAUSS_POINTS, GAUSS_WEIGHTS, WallData, require_balance
from qiskit_qlsp.equations.given import AxisData, per_axis
from qiskit_qlsp.equations.grids import BoxGrid, box_axes
from qiskit_qlsp.equations.linalg import factorized
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.ode import LinearSystem, Term, stored
from qiskit_qlsp.equations.pde import PDE, Box, Breaks, Convection, Counts, Element, Method
from qiskit_qlsp.equations.placement import on_box
from qiskit_qlsp.equations.resolution import missed_in_space, warn_of
from qiskit_qlsp.equations.sampling import Part, coordinates_at, sum_of_parts
from qiskit_qlsp.equations.staggered_grid import StaggeredGrid
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators.flow_sizing import require_held
from qiskit_qlsp.operators.staggered import COMPONENTS, StokesOperator
from qiskit_qlsp.tensors.arrays import GridArray, Stacked
from qiskit_qlsp.tensors.space import FIXED, INSULATED, WRAPPED, Axis
from qiskit_qlsp.validation import Array, check_choice, check_positive, require_storable

NOISE = 1e-9
"""A part of a force below this share of it may come from rounding or from quadrature."""
# The unknowns of a classical solve, by the number of axes: fill-in makes it slow past these.
_MAX_CLASSICAL = {2: 2**19, 3: 2**17}


@dataclass(frozen=True)
class FreeSlip:
    """A wall of a :class:`Stokes` flow that nothing crosses, and that exerts no shear.

    It is also a plane of symmetry.

    Example:
        >>> open_channel = {"top": FreeSlip(), "bottom": Dirichlet((0, 0)), "default": Periodic()}
    """


FlowBoundary: TypeAlias = Dirichlet | FreeSlip | Periodic


class Stokes(PDE):
    """−ν Δu + ∇p = f and ∇·u = 0: the steady, creeping flow of an incompressible fluid in a box.

    Args:
        domain: A (start, stop) pair for each of two or three axes.
        boundary: One condition for all sides, or a mapping as for :class:`ConvectionDiffusion`.
            ``Dirichlet((u, v))`` gives the velocity, as numbers or functions: zero for no slip,
            along the side for a moving wall, or across it for an inlet or an outlet. The others
            are :class:`FreeSlip` and :class:`Periodic`.
        viscosity: ν, a number above zero.
        force: f, one component per axis: a number, a function of position or an array.
        breaks: As for :class:`ConvectionDiffusion`.

    Attributes:
        components: The equation of each component of the velocity, without the pressure.

    Raises:
        QLSPError: If what flows in does not balance what flows out.

    Example:
        >>> from qiskit_qlsp import solve
        >>> sides = {"left": Periodic(), "right": Periodic(), "default": Dirichlet((0, 0))}
        >>> channel = Stokes([(0, 2), (0, 1)], force=(8, 0), boundary=sides)
        >>> result = solve(channel.discretize(64), backend="emulator")
        >>> result.interpolate(1, [0.25, 0.5], field="u").round(2)  # 4 y (1 − y)
        array([0.75, 1.  ])
    """

    def __init__(
        self,
        domain: Box,
        *,
        boundary: FlowBoundary | Mapping[str, FlowBoundary],
        viscosity: float = 1.0,
        force: AxisData = 0,
        breaks: Breaks | None = None,
    ) -> None:
        super().__init__(domain, boundary=Neumann(), breaks=breaks)
        if len(self.box) < 2:
            raise QLSPError(
                "domain must be a box of two or three axes, such as [(0, 1), (0, 1)].",
                argument="domain",
            )
        if callable(viscosity):
            raise QLSPError("viscosity must be one number for the whole box.", argument="viscosity")
        self.viscosity = check_positive(viscosity, "viscosity")
        self.force = per_axis(force, "force", self.inside, None)
        self.components: list[PDE] = []
        for at, field in enumerate(self.force):
            sides = _component_sides(boundary, at, self.dimension)
            pde = ConvectionDiffusion(domain, boundary=sides, diffusion=viscosity, breaks=breaks)
            pde.source = field
            self.components.append(pde)
            for data in (field, *(wall.value for wall in pde.walls)):
                _require_steady_and_real(data, self.inside)
        self.conditions = self.components[0].conditions
        require_balance(self.components)

    def discretize(
        self,
        cells: Counts | None = None,
        *,
        unknowns: Counts | None = None,
        method: Method | None = None,
        flux: Convection = "central",
        element: Element = None,
    ) -> Flow:
        """Return the :class:`Flow` on a staggered grid, whose error is of second order.

        Args:
            cells: The number of cells, or one for each axis. Powers of two cost least.
            unknowns: Another name for ``cells``, which are the pressure's unknowns.
            method: Only ``"fv"``, finite volumes.
            flux: Only ``"central"``, since nothing is convected.
            element: Only None.
        """
        if method not in (None, "fv") or flux != "central" or element is not None:
            raise QLSPError(
                "A Stokes flow has just one scheme, finite volumes on a staggered grid. Give only "
                "cells.",
                argument="method",
            )
        axes = box_axes(self, cells, unknowns, centred=True)
        # A wall holds the fluid if it fixes a component that runs along it.
        holding = [self.components[at - 1].conditions for at in range(self.dimension)]
        ends = {"fixed": FIXED, "flux": INSULATED, "periodic": WRAPPED}
        axes = tuple(
            dataclasses.replace(axis, ends=(ends[sides[low].kind], ends[sides[high].kind]))
            for axis, sides, (low, high) in zip(axes, holding, SIDES, strict=False)
        )
        return Flow(self, StokesOperator(axes, self.viscosity))


class Flow(LinearODE):
    """A Stokes flow on its grid. Its unknowns are the velocity: all of u, then v, and then w.

    Each component lies on the faces that are normal to it, without those on walls.
    ``grid.field("v")`` is the grid of one. A force that is a function is averaged along its own
    direction between two cells' centres, so that a gradient moves nothing on any grid.

    Attributes:
        operator: The operator, which has no sparse matrix. :meth:`steady` gives one.
    """

    grid: _FlowGrid
    level = 0.0
    is_steady_only = True
    _viewed: str | None = None

    def __init__(self, pde: Stokes, operator: StokesOperator) -> None:
        self.operator, self._pde = operator, copy.copy(pde)
        fields = operator.velocity.fields
        pairs = zip(pde.components, fields.values(), strict=True)
        self._pde.components = [each.placed(functools.partial(on_box, at)) for each, at in pairs]
        self._components = dict(
            zip(fields, map(BoxGrid, self._pde.components, fields.values()), strict=True)
        )
        parts = self._components
        if operator.gives_pressure:
            # No condition holds for the pressure on a wall.
            scalar = ConvectionDiffusion(pde.box, boundary=Neumann())
            scalar.breaks, scalar.is_vouched = pde.breaks, pde.is_vouched
            sides = scalar.conditions.items()
            scalar.conditions = {name: dataclasses.replace(side, b=0.0) for name, side in sides}
            parts = {"p": BoxGrid(scalar, operator.pressure.axes)}
        grid = _FlowGrid(self._pde, operator.axes, parts)
        super().__init__(Term(lambda _: operator), forcing=Term(self._forcing), grid=grid)
        self.inputs = [each for part in self._components.values() for each in part.inputs()]
        if not operator.gives_pressure:
            warn_of(missed_in_space(self.inputs))
            if operator.drifting:
                require_held(operator, self.force(1e-6))

    @cached_property
    def pressure(self) -> Flow:
        """The same flow with the pressure as its unknowns, at the cells' centres and of mean zero.

        It has a circuit of its own, and is solved, integrated and costed like any equation.
        """
        if self.operator.gives_pressure:
            return self
        return Flow(
            self._pde, StokesOperator(self.grid.axes, self._pde.viscosity, gives_pressure=True)
        )

    def with_field(self, name: str | None) -> Flow:
        """Return the flow that has a field among its unknowns."""
        if (
            name is None
            or check_choice(name, "field", [*self._components, "p"]) in self.space.fields
        ):
            return self
        return (
            self.pressure
            if name == "p"
            else self._pde.discretize([a.cells for a in self.grid.axes])
        )

    def view(self, name: str) -> Flow:
        """Return one field as if it were a scalar equation's u, for functionals to read."""
        flow = self.with_field(name)
        view = copy.copy(flow)
        grid = _ViewGrid(flow.grid, name)
        vars(view).update(grid=grid, space=grid.space, size=grid.space.size, _viewed=name)
        return view

    def force(self, error: float = 0.0) -> Stacked:
        """Return the body force at the velocity's unknowns, within a relative error."""
        pairs = enumerate(self._components.items())
        return Stacked(**{name: _sampled(grid, at, error) for at, (name, grid) in pairs})

    @cached_property
    def walls(self) -> WallData | None:
        """The velocities of the walls, unless all are at rest."""
        components = self._pde.components
        if all(wall.value.constant == 0 for pde in components for wall in pde.walls):
            return None
        advice = "Use fewer cells. Only a flow whose walls are at rest can be of any size."
        require_storable(self.operator.velocity.size, "A flow with moving walls", advice=advice)
        return WallData(self.operator, components)

    def _forcing(self, _: float) -> Array:
        require_storable(self.operator.velocity.size, "The force")
        pulls = map(self.walls.forcing, range(self._pde.dimension)) if self.walls else ()
        return np.asarray(sum(pulls, self.force().entries))

    def steady(self) -> LinearSystem:
        """Return the singular saddle-point system, for the velocity and then the pressure."""
        require_storable(self.operator.velocity.size, "The matrix's diagonal")
        laplacian, divergence = self.operator.laplacian, self.operator.divergence
        blocks = [[self._pde.viscosity * laplacian, -divergence.T], [-divergence, None]]
        inflow = self.walls.inflow if self.walls else np.zeros(divergence.shape[0])
        return LinearSystem(
            sp.block_array(blocks, format="csr"), lambda: np.r_[self.forcing(), -inflow]
        )

    def solved_classically(self) -> Array:
        """Solve the saddle-point system by conjugate gradients on its Schur complement."""
        space, size = self.operator.velocity, self.operator.velocity.size
        require_storable(size, "The classical flow", limit=_MAX_CLASSICAL[self._pde.dimension])
        system, drifting = self.steady(), [COMPONENTS[at] for at in self.operator.drifting]
        matrix = stored(system.matrix)
        viscous, gradient = matrix[:size, :size], matrix[:size, size:]
        force, drawn = np.array(system.rhs[:size]), system.rhs[size:]
        held = np.zeros(size)
        for name in drifting:  # Hold a drift at one unknown, and take its mean out.
            held[space.start(name)] = viscous[0, 0]
            space.split(force)[name] -= space.split(force)[name].mean()
        solve = factorized(viscous + sp.diags_array(held), "The viscous matrix")
        unforced = solve(force)
        schur = scipy.sparse.linalg.LinearOperator(
            (len(drawn),) * 2, lambda p: gradient.T @ solve(gradient @ p), dtype=float
        )
        source = gradient.T @ unforced - drawn
        p = scipy.sparse.linalg.cg(schur, source - source.mean(), rtol=1e-13)[0]
        u = unforced - solve(gradient @ p)
        for name in drifting:
            space.split(u)[name] -= space.split(u)[name].mean()
        # Where the pressure balances all of the force, or none, the other field is only noise.
        if self.operator.gives_pressure:
            is_noise = np.linalg.norm(gradient @ p) <= NOISE * np.linalg.norm(force)
            return np.zeros(len(p)) if is_noise else np.asarray(p - p.mean())
        is_noise = np.linalg.norm(u) <= NOISE * np.linalg.norm(unforced)
        u = np.zeros(size) if is_noise else u
        return np.ravel(space.split(u)[self._viewed] if self._viewed else u)


class _FlowGrid(StaggeredGrid):
    def with_cells(self, cells: Counts | None) -> Flow:
        assert isinstance(self.pde, Stokes)
        flow = self.pde.discretize(cells).with_field(next(iter(self.fields)))
        if flow.size < self.space.size and any(
            pde.source.is_piecewise for pde in self.pde.components
        ):
            raise QLSPError("A coarser grid would read only some of the force's values.")
        return flow


class _ViewGrid(BoxGrid):
    """The grid of one field. On other cells it is that field of the whole flow there."""

    def __init__(self, whole: _FlowGrid, name: str) -> None:
        part = whole.field(name)
        super().__init__(part.pde, part.axes)
        self._whole, self._name = whole, name

    def with_cells(self, cells: Counts | None) -> Flow:
        return self._whole.with_cells(cells).view(self._name)


def _sampled(grid: BoxGrid, at: int, error: float) -> GridArray:
    """Return a component's force: an array's values, or a function's means along its direction."""
    field, axes = grid.pde.source, grid.axes
    is_averaged = "xyz"[at] in field.variables and not field.is_piecewise
    rule = list(zip(GAUSS_POINTS, GAUSS_WEIGHTS, strict=True)) if is_averaged else [(0, 1)]

    def data(positions: list[Array]) -> Array:
        def shifted(by: float) -> Array:
            moved = [*positions[:at], _wrapped(axes[at], positions[at] + by), *positions[at + 1 :]]
            return field(coordinates_at(axes, moved))

        return np.asarray(sum(weight * shifted(point) for point, weight in rule))

    part = Part(data, [(field, None)], [range(axis.count) for axis in axes], len(rule))
    return sum_of_parts(grid.pde, axes, [part], error)


def _wrapped(axis: Axis, positions: Array) -> Array:
    return positions % axis.cells if axis.periodic else positions


def _require_steady_and_real(field: Field, inside: Array) -> None:
    if field.varies_in_time:
        raise QLSPError(
            f"{field.name} depends on t, and a Stokes flow is steady. Remove t from it."
        )
    is_function = bool(field.variables) and field.table is None
    value = field.unchecked(inside[:, None], 0.0) if is_function else field.formula({})
    if np.iscomplexobj(value):
        raise QLSPError(f"{field.name} must be real. Solve for its two parts one by one.")


def _component_sides(
    boundary: FlowBoundary | Mapping[str, FlowBoundary], at: int, dimension: int
) -> dict[str, Boundary]:
    """Return the conditions that a flow's sides put on one component."""
    given = boundary if isinstance(boundary, Mapping) else {"default": boundary}
    normals = {name: axis for axis, pair in enumerate(SIDES[:dimension]) for name in pair}
    for name in given:
        check_choice(name, "boundary", [*normals, "default"])
    found: dict[str, Boundary] = {}
    for name, axis in normals.items():
        match side := given.get(name, given.get("default")):
            case None:
                continue  # The component's own equation says what is missing.
            case Periodic():
                found[name] = side
            case FreeSlip():
                found[name] = Dirichlet() if axis == at else Neumann()
            case Dirichlet(value) if np.isscalar(value) and value == 0:
                found[name] = side
            case Dirichlet(value) if np.iterable(value) and len(parts := list(value)) == dimension:
                found[name] = Dirichlet(parts[at])
            case _:
                raise QLSPError(
                    f"The boundary {name!r} of a flow must be Dirichlet(velocity), with one number "
                    f"or function per axis ({dimension}), FreeSlip() or Periodic(); got {side!r}.",
                    argument="boundary",
                )
    return found
