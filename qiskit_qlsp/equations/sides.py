"""The integral of u, or of its flux, over a side of the domain."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.box_data import BoxData
from qiskit_qlsp.equations.convection_diffusion import linear_part
from qiskit_qlsp.equations.cubature import integrate
from qiskit_qlsp.equations.discretized import DiscretizedODE
from qiskit_qlsp.equations.fading import Fading
from qiskit_qlsp.equations.fields import Combination, Field, Fixed, constant
from qiskit_qlsp.equations.functionals import Excess, Functional, Quadrature, Spread, grid_of
from qiskit_qlsp.equations.grids import Grid, SideRule
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.patches import (
    SHAPES,
    Kernel,
    Patch,
    interval_around,
    legendre_at,
    widest,
)
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.equations.stencils import BoxODE
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.tensors.arrays import Compressed, Offset, Stored
from qiskit_qlsp.tensors.walls import Side
from qiskit_qlsp.validation import Array

_TOL = 1e-10
# The most unknowns for which Green's identity is listed, and the most cells for the data's part.
_MOST_LISTED, _FINEST = 2**18, 2**24


@dataclass(frozen=True, eq=False)
class OnSide(Functional):
    """``∫ weight · u`` over a side or, if ``is_flux``, ``∫ weight · D ∂u/∂n``.

    With ``has_diffusion``, the first is ``∫ weight · D u``.
    """

    side: str
    weight: Field
    is_flux: bool
    has_diffusion: bool = False

    def quadrature(
        self, problem: ODE | TimeStepper, tol: float, error: float = math.inf
    ) -> Quadrature:
        """Return the grid's own rule; in a steady state, spread by Green's identity."""
        grid = grid_of(problem, "A side")[0]
        if isinstance(problem, BoxODE) and grid.space.size > _MOST_LISTED and self._fades(problem):
            return self._faded(problem, tol)
        weights, known = self._thin(problem)
        thin = Quadrature(Stored(weights, grid.space), known)
        if not isinstance(problem, DiscretizedODE) or problem.is_floating:
            return thin
        rules = [
            Quadrature(
                Stored(weights + z @ problem.stored_linear(), grid.space),
                known + z @ problem.forcing(),
            )
            for z in self._test_functions(problem)
        ]
        return min([thin, *rules], key=lambda each: each.weights.norm)

    def _thin(self, problem: ODE | TimeStepper) -> tuple[Array, complex]:
        """Return the weights of the unknowns next to the side, and what the data add."""
        grid, t = grid_of(problem, "A side")
        rule, condition = grid.side_rule(self.side), grid.pde.conditions.get(self.side)
        values, known = grid.affine(rule.points, t)
        shares = rule.weights * self.weight(rule.points, t)

        def diffusion(points: Array) -> Array:
            pairs = zip(grid.pde.diffusions, rule.normals, strict=True)
            return np.asarray(sum(field(points, t) * normal**2 for field, normal in pairs))

        if not self.is_flux:
            shares = shares * diffusion(rule.points) if self.has_diffusion else shares
            return shares @ values, complex(shares @ known)
        if condition and (factors := condition.factors_at(rule.points, t))[1].all():
            shares = shares * diffusion(rule.points) / factors[1]
            data = condition.value(rule.points, t) - factors[0] * known
            return -(shares * factors[0]) @ values, complex(shares @ data)
        if grid.method == "fem":
            return self._reaction(problem, rule, diffusion(rule.points))
        # Volumes have a face on the wall. Differences extrapolate from the two nearest faces.
        step = rule.normals * np.c_[[axis.width for axis in grid.axes]]
        faces = [(0, 0, 0.5, 2.0)] if grid.method == "fv" else [(0.5, 0, 1, 1.5), (1.5, 1, 2, -0.5)]
        weights, total = np.zeros(grid.space.size), 0j
        for face, near, far, factor in faces:
            conductances = factor * shares * diffusion(rule.points - face * step) / abs(step).sum()
            outer, inner = (grid.affine(rule.points - depth * step, t) for depth in (near, far))
            weights = weights + conductances @ (outer[0] - inner[0])
            total += conductances @ (outer[1] - inner[1])
        return weights, total

    def _reaction(
        self, problem: ODE | TimeStepper, rule: SideRule, diffusion: Array
    ) -> tuple[Array, complex]:
        """Return the weights and the known part of the flux that holds the nodes of elements.

        With the side insulated, those nodes have rows of their own, which u leaves unbalanced.
        """
        grid, t = grid_of(problem, "A side")
        opened, heated = (_with_neumann(grid, self.side, slope) for slope in (0.0, 1.0))
        nodes, per_slope = opened.grid.coordinates, heated.forcing(t) - opened.forcing(t)
        shapes, conductances = opened.grid.affine(rule.points, t)[0], rule.weights * diffusion
        is_own = abs(shapes).T @ rule.weights > _TOL**0.5 * rule.weights.min()
        has_area = abs(per_slope) > _TOL**0.5 * abs(per_slope).max()
        if not has_area.any():
            raise QLSPError(f"Other sides fix every node of {self.side!r}. Use a finer grid.")
        # A node that another side fixes has no row, so its share goes to the nearest that has.
        areas = conductances @ shapes
        nearest = np.flatnonzero(has_area)[KDTree(nodes.T[has_area]).query(rule.points.T)[1]]
        np.add.at(areas, nearest, conductances * (1 - shapes.sum(axis=1)))
        shares = np.divide(areas, per_slope, is_own + 0 * per_slope, where=has_area)
        shares[is_own] *= self.weight(nodes[:, is_own], t)
        values, known = grid.affine(nodes, t)
        imbalance = -opened.rate(t, known)
        if isinstance(problem, TimeStepper) and opened.mass is not None:
            rise = (known - grid.affine(nodes, t - problem.dt)[1]) / problem.dt
            imbalance = imbalance + rise * opened.mass.sum(axis=1)
        return -(shares @ opened.stored_linear(t)) @ values, complex(shares @ imbalance)

    def _test_functions(self, ode: DiscretizedODE) -> Iterator[Array]:
        """Yield functions z for which ``z·(A u + f) = 0`` may cancel the weights on the side."""
        grid = ode.grid
        if self._fades(ode, past_corners=True):
            yield self._fading(ode)[0].entries
        elif self.is_flux:
            points = grid.side_rule(self.side).points
            distances, nearest = KDTree(points.T).query(grid.coordinates.T)
            tests = -self.weight(points)[nearest]
            if ode.mass is None:
                tests = tests * ode.energy_weights * math.prod(axis.width for axis in grid.axes)
            for reach in distances.max() * 0.5 ** np.arange(3):
                yield tests * np.maximum(1 - distances / reach, 0) ** 2

    def _fades(self, problem: ODE | TimeStepper, *, past_corners: bool = False) -> bool:
        """Whether ``Fading`` applies. A Dirichlet side next to this one leaves its weights tall."""
        box = BoxData.of(problem) if isinstance(problem, ODE) and not problem.is_floating else None
        if box is None or self.weight.constant is None:
            return False
        pde, wall = box.grid.pde, box.grid.pde.conditions[self.side]
        if wall not in pde.walls or not all(
            line.behind and line.ahead and line.diffusion for line in box.form.lines
        ):
            return False
        return past_corners or not any(
            each.kind == "fixed" and each.axis != wall.axis for each in pde.walls
        )

    def _fading(self, ode: ODE) -> tuple[Fading, complex]:
        """Return z for a uniform box, and the weight of the side's own layer of b."""
        box = BoxData.of(ode)
        assert box is not None
        assert self.weight.constant is not None
        wall = cast(Wall, box.grid.pde.conditions[self.side])
        axis, unit = box.grid.axes[wall.axis], self.weight.constant * box.grid.widths.prod()
        if self.is_flux or self.has_diffusion:
            unit *= box.grid.pde.diffusions[wall.axis](box.grid.pde.inside[:, None]).item()
        # The slope at the wall, from its data and from the first two unknowns.
        gap = axis.width * (0.5 if axis.centred else 1 - axis.holds_node(wall.end))
        slope = np.array([1, -wall.a, 0]) / (wall.a * gap + wall.b)
        if gap == axis.width:
            slope = np.array([1.5, -2, 0.5]) / gap
        of_data, *thin = (slope if self.is_flux else gap * slope + [0, 1, 0]) * unit / axis.width
        fading = Fading(box.form, Side(wall.axis, wall.end), (thin[0], thin[1]))
        return fading, of_data / box.inflow(wall)

    def _faded(self, ode: BoxODE, tol: float) -> Quadrature:
        """Return Green's identity on a grid that is not listed."""
        grid, level = ode.grid, ode.level
        fading, own = self._fading(ode)
        weights = Compressed(fading.weights(tol), ode.space, tol)
        # The data's part cancels as many digits as an axis has bits, so it takes no finer grid.
        cells = [min(axis.cells, _FINEST) for axis in grid.axes]
        if cells != [axis.cells for axis in grid.axes]:
            with held_warnings():
                fading, own = self._fading(ode := cast(BoxODE, grid.with_cells(cells)))
        data = BoxData(ode.grid).data(Offset(ode.space, level), tol, forcing=1)
        of_level = 0.0 if self.is_flux else level * self._total(ode, self._along(ode))
        known = of_level + fading.against(data, own) - Offset(grid.space, level).dot(weights)
        return Quadrature(weights, known, tol, level)

    def spread(self, problem: ODE | TimeStepper, error: float) -> Spread:
        """On a box, weigh a layer along the side, unless Green's identity does better."""
        if not grid_of(problem, "A side")[0].axes:
            return Spread(self)
        patches = list(self._patches(problem))
        if patches[0].norm and self._fades(problem):
            return Spread(self)
        return widest(self, patches, problem, error)

    def _along(self, problem: ODE | TimeStepper) -> Field:
        """Return the weight on a wall of a box, times any D, as it is all the way across."""
        pde = grid_of(problem, "A side")[0].pde
        wall, along = cast(Wall, pde.conditions[self.side]), self.weight
        if self.is_flux or self.has_diffusion:
            along = Combination(np.multiply, along, pde.diffusions[wall.axis])
        return Fixed(along, COORDINATES[wall.axis], wall.place)

    def _total(self, problem: ODE | TimeStepper, field: Field) -> complex:
        """Integrate a field over a wall of a box."""
        grid, t = grid_of(problem, "A side")
        wall = cast(Wall, grid.pde.conditions[self.side])
        start, stop = grid.pde.box[wall.axis]
        field = Fixed(field, COORDINATES[wall.axis], wall.place)
        return complex(
            integrate(field, grid.domain_cells(), t, _TOL).integrals.sum() / (stop - start)
        )

    def _patches(self, problem: ODE | TimeStepper) -> Iterator[Patch]:
        """Yield layers. Each leaves to the wall's own data as much as that data can tell."""
        grid, level, along = grid_of(problem, "A side")[0], problem.level, self._along(problem)
        wall = cast(Wall, grid.pde.conditions[self.side])
        axis = grid.axes[wall.axis]
        a, b = (0.0, 0.0) if wall.varying else (wall.a, wall.b)
        of_data = self._total(problem, Combination(np.multiply, along, wall.value.minus(a * level)))
        of_level = 0.0 if self.is_flux else level * self._total(problem, along)
        if not (a if self.is_flux else b) and (a or b):  # The data are the number itself.
            yield Patch(0.0, 1.0, 0, Excess(constant(0), level, of_level + of_data / (a or b)))
            return
        for width, degree in SHAPES:
            interval = interval_around(axis, wall.place, width)
            values = legendre_at(interval, degree, wall.place)
            slopes = legendre_at(interval, degree, wall.place, 1) * (2 * wall.end - 1)
            wanted, given = slopes if self.is_flux else values, a * values + b * slopes
            dual = np.conj(given) * (2 * np.arange(degree + 1) + 1)
            share = dual @ wanted / (dual @ given or 1.0)
            kernel = Kernel(wall.axis, interval, wanted - share * given)
            weight = Combination(np.multiply, kernel, along)
            known = of_level + share * of_data
            yield Patch(kernel.norm, width, degree, Excess(weight, level, known))


def _with_neumann(grid: Grid, name: str, slope: float) -> DiscretizedODE:
    """Return the linear terms of a grid's equation, with ∂u/∂n given on one side."""
    pde = copy.copy(grid.pde)
    side = pde.conditions.get(name) or next(iter(pde.conditions.values()))
    opened = dataclasses.replace(side, a=0.0, b=1.0, value=constant(slope), name=name, varying=None)
    pde.conditions = {**pde.conditions, name: opened}
    cells = [axis.cells for axis in grid.axes] or None
    with held_warnings():
        return linear_part(pde, cells, None, grid.method, grid.flux, grid.element)
