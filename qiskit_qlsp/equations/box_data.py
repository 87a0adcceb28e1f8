"""A constant-coefficient problem on a box, in forms that need nothing of the grid's size.

Boundary data enters the forcing with weights of order 1 / h², which would swamp everything else.
So it is held apart, and a smooth function ℓ may be taken out first: u = ℓ + w.
"""

from __future__ import annotations

import copy
import functools
from functools import partial

import numpy as np

from qiskit_qlsp.equations.blending import strength
from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.sampling import Part, coordinates_at, difference, sum_of_parts
from qiskit_qlsp.equations.stencils import BoxODE, axis_rows, prototype_lines
from qiskit_qlsp.equations.wave import WaveODE
from qiskit_qlsp.operators.separable import EndRow, Line, Separable
from qiskit_qlsp.tensors.arrays import GridArray, Offset
from qiskit_qlsp.tensors.series import BoxSeries
from qiskit_qlsp.tensors.walls import Side, Walled
from qiskit_qlsp.validation import Array

_ROUNDING = 1e-14


class BoxData:
    """The operator and the data of ``du/dt = -form u + forcing`` at a time t.

    For a wave, ``d²u/dt²`` stands on the left.
    """

    def __init__(self, grid: BoxGrid, t: float = 0.0) -> None:
        self.grid, self._t = grid, t
        pde, lines = grid.pde, prototype_lines(grid)
        corner = [line[:1] for line in lines]
        self._capacity = pde.capacity_at(corner, t).item()
        self._reaction = pde.reaction(corner, t).item() / self._capacity
        self._diffusions = [field(corner, t).item() / self._capacity for field in pde.diffusions]
        self._velocity = [field(corner, t).item() / self._capacity for field in pde.velocity]
        self._rows = [axis_rows(grid, lines, axis, t) for axis in range(len(lines))]

    @classmethod
    def of(cls, ode: ODE, t: float = 0.0) -> BoxData | None:
        """Return the data of a system, if it has constant coefficients on a box."""
        ode = ode.diffusive if isinstance(ode, WaveODE) else ode
        if isinstance(ode, BoxODE) and ode.grid.pde.is_uniform and min(ode.grid.shape) > 1:
            return cls(ode.grid, t)
        return None

    @functools.cached_property
    def form(self) -> Separable:
        """The operator as a sum over the axes, from the coefficients and not from a matrix."""
        lines = []
        for axis, rows, along, velocity in zip(
            self.grid.axes, self._rows, self._diffusions, self._velocity, strict=True
        ):
            drift = velocity / (2 * axis.width)
            diffusion = along / axis.width**2 + abs(drift) * (self.grid.flux == "upwind")
            ends = None
            if not axis.periodic:
                first, last = (
                    EndRow(inward.flat[0].item(), side.a * inflow.flat[0].item())
                    for inward, side, inflow in zip(
                        (rows.above[0], rows.below[-1]), axis.ends, rows.inflow, strict=True
                    )
                )
                ends = first, last
            lines.append(Line(axis.count, diffusion, drift, ends))
        return Separable(tuple(lines), self._reaction)

    def data(
        self, offset: Offset, error: float, *, initial: float = 0, forcing: float = 0
    ) -> Walled:
        """Return ``initial · w(0) + forcing · f`` within a relative error.

        Here ``w = u − offset``, and f is the forcing of the equation for w. What varies in the
        offset must be a ``BoxSeries``.
        """
        pde, axes, level = self.grid.pde, self.grid.axes, offset.level
        everywhere = [range(axis.count) for axis in axes]
        lift = offset.rest or BoxSeries(axes, [])
        assert isinstance(lift, BoxSeries)
        applied = lift.times(self._reaction)
        for index, line in enumerate(self.form.lines):
            applied += lift.stencil(index, {-1: -1, 0: 2, 1: -1}).times(line.diffusion)
            applied += lift.stencil(index, {-1: -1, 1: 1}).times(line.drift)

        def start(at: list[Array]) -> Array:
            given = pde.initial(coordinates_at(axes, at))
            return difference(given, level + lift.at_positions(at), lift.noise)

        def source(at: list[Array]) -> Array:
            given = pde.source(coordinates_at(axes, at), self._t) / self._capacity
            taken = self._reaction * level + applied.at_positions(at)
            return difference(given, taken, _ROUNDING * applied.reach)

        def unmet(wall: Wall, met: BoxSeries, at: list[Array]) -> Array:
            data = wall.values(coordinates_at(axes, at), self._t)
            taken = wall.a * level + met.at_positions(self._onto(wall, at))
            noise = lift.noise * strength(axes[wall.axis], wall)
            return self.inflow(wall) * difference(data, taken, noise)

        def beside(wall: Wall, series: BoxSeries, at: list[Array]) -> Array:
            return series.at_positions(self._onto(wall, at))

        parts = [
            Part(start, [(pde.initial, None)], everywhere, factor=initial),
            Part(source, [(pde.source, None)], everywhere, factor=forcing),
        ]
        layers = {}
        for wall in pde.walls if forcing else ():
            nearest, met = wall.nearest(everywhere), self._condition_of(lift, wall, slice(2))
            part = Part(partial(unmet, wall, met), [(wall.value, wall)], nearest, factor=forcing)
            if not (layer := sum_of_parts(pde, axes, [part], error, self._t)).is_zero:
                layers[Side(wall.axis, wall.end)] = layer
            if (defect := self._defect(lift, wall)).terms:
                parts.append(Part(partial(beside, wall, defect), [], nearest, factor=forcing))
        inside = sum_of_parts(pde, axes, [part for part in parts if part.factor], error, self._t)
        return Walled(inside, layers)

    def rates(self, error: float) -> dict[str, GridArray]:
        """Return a wave's du/dt at t = 0, as the field ``velocity``. Diffusion has none."""
        pde = copy.copy(self.grid.pde)
        if len(pde.initial_data) == 1:
            return {}
        pde.initial = pde.initial_data[1]
        other = BoxData(self.grid.with_data_of(pde))
        return {"velocity": other.data(Offset(self.grid.space), error, initial=1)}

    def inflow(self, wall: Wall) -> complex:
        """Return the weight of a wall's data in the forcing."""
        weight: complex = self._rows[wall.axis].inflow[wall.end].flat[0].item()
        return weight

    def _onto(self, wall: Wall, at: list[Array]) -> list[Array]:
        """Project positions onto a wall."""
        axis = self.grid.axes[wall.axis]
        place = np.full(np.shape(at[0]), wall.end * axis.cells - axis.first)
        return [*at[: wall.axis], place, *at[wall.axis + 1 :]]

    def _condition_of(self, lift: BoxSeries, wall: Wall, orders: slice) -> BoxSeries:
        """Return some orders of the grid's ``a ℓ + b ∂ℓ/∂n``. The first two are the exact one."""
        axis = self.grid.axes[wall.axis]
        reach = 0.5 if axis.centred else 1.0
        value = lift.stencil(wall.axis, {-0.5: 0.5, 0.5: 0.5} if axis.centred else {0: 1}, orders)
        slope = lift.stencil(wall.axis, {-reach: -0.5, reach: 0.5}, orders)
        return value.times(wall.a) + slope.times(wall.b * (2 * wall.end - 1) / reach / axis.width)

    def _defect(self, lift: BoxSeries, wall: Wall) -> BoxSeries:
        """Return the forcing that is left beside a wall whose condition ℓ meets exactly."""
        defect = self._condition_of(lift, wall, slice(2, None)).times(-self.inflow(wall))
        is_inlet = self._velocity[wall.axis] * (0.5 - wall.end) > 0
        if is_inlet and self.grid.flux == "upwind" and self.grid.method == "fv":
            # The cell takes what flows in from half a cell away, not from a whole one.
            drift = self.form.lines[wall.axis].drift
            defect += lift.stencil(wall.axis, {-0.5: -1, 0.5: 1}).times(drift)
        return defect
