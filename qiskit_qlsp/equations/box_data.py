"""A constant-coefficient problem on a box, in forms that need nothing of the grid's size.

Boundary data enters the forcing with weights of order 1 / h², which would swamp everything else.
So a linear function ℓ that fits the data is taken out first: u = ℓ + w.
"""

from __future__ import annotations

import functools

import numpy as np

from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.fields import mesh_points
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.sampling import Part, coordinates_at, sum_of_parts
from qiskit_qlsp.equations.stencils import BoxODE, axis_rows, prototype_lines
from qiskit_qlsp.operators.separable import EndRow, Line, Separable
from qiskit_qlsp.tensors.arrays import GridArray, Offset
from qiskit_qlsp.tensors.walls import Side, Walled
from qiskit_qlsp.validation import Array

_ROUNDING = 1e-13


class BoxData:
    """The operator and the data of ``du/dt = -form u + forcing`` at a time t."""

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

    def fitted_offset(self, level: float) -> Offset:
        """Return the linear function nearest to ``level`` that meets all boundary data.

        It is fitted at a few points of each wall. If none fits, the result is ``level`` itself.
        """
        space, shape = self.grid.space, self.grid.shape
        plain = Offset(space, level)
        if not self.grid.pde.walls:
            return plain
        # The functions to combine: a constant, and a slope along each axis that is not periodic.
        slopes = np.diag(np.divide([not axis.periodic for axis in self.grid.axes], shape))
        units = [Offset(space, 1.0), *(Offset(space, 0.0, tuple(row)) for row in slopes)]
        places = mesh_points([np.array([0, 0.382, 1]) * (count - 1) for count in shape])
        at = [place.ravel() for place in places]
        rows, values = [], []
        for wall in self.grid.pde.walls:
            block = np.array([self._condition_of(unit, wall, at) for unit in units]).T
            rows.append(block / abs(block).max())
            values.append(self._residual(plain, wall, at) / abs(block).max())
        matrix, wanted = np.concatenate(rows), np.concatenate(values)
        change = np.linalg.lstsq(matrix, wanted)[0]
        scale = abs(wanted).max()
        if abs(matrix @ change - wanted).max() > _ROUNDING * (scale + abs(level)):
            return plain
        change[abs(change) < _ROUNDING * scale / 100] = 0
        return Offset(space, level + change[0].item(), tuple((change[1:] / shape).tolist()))

    def data(
        self, offset: Offset, error: float, *, initial: float = 0, forcing: float = 0
    ) -> GridArray:
        """Return ``initial · w(0) + forcing · f`` within a relative error.

        Here ``w = u − offset``, and f is the forcing of the equation for w.
        """
        pde, axes = self.grid.pde, self.grid.axes
        everywhere = [range(axis.count) for axis in axes]
        slopes = offset.slopes or (0.0,) * len(axes)
        # v ∂ℓ/∂x along each axis.
        carried = [
            2 * line.drift * slope for line, slope in zip(self.form.lines, slopes, strict=True)
        ]

        def start(at: list[Array]) -> Array:
            return _less(pde.initial(coordinates_at(axes, at)), offset.at_positions(at))

        def source(at: list[Array]) -> Array:
            given = pde.source(coordinates_at(axes, at), self._t) / self._capacity
            return _less(given, self._reaction * offset.at_positions(at) + sum(carried))

        def inflow(wall: Wall, at: list[Array]) -> Array:
            weight = self._rows[wall.axis].inflow[wall.end].flat[0].item()
            total: Array = weight * self._residual(offset, wall, at)
            is_inlet = self._velocity[wall.axis] * (0.5 - wall.end) > 0
            if is_inlet and self.grid.flux == "upwind" and self.grid.method == "fv":
                # The cell takes what flows in from half a cell away, not from a whole one.
                total = total + carried[wall.axis] / 2
            return total

        parts = [
            Part(start, [(pde.initial, None)], everywhere, factor=initial),
            Part(source, [(pde.source, None)], everywhere, factor=forcing),
        ]
        inside = sum_of_parts(pde, axes, [part for part in parts if part.factor], error, self._t)
        layers = {}
        for wall in pde.walls if forcing else ():
            data = functools.partial(inflow, wall)
            part = Part(data, [(wall.value, wall)], wall.nearest(everywhere), factor=forcing)
            if not (layer := sum_of_parts(pde, axes, [part], error, self._t)).is_zero:
                layers[Side(wall.axis, wall.end)] = layer
        return Walled(inside, layers)

    def _condition_of(self, offset: Offset, wall: Wall, at: list[Array]) -> Array:
        """Return ``a ℓ + b ∂ℓ/∂n`` for the offset ℓ, at positions projected onto a wall."""
        axis, at = self.grid.axes[wall.axis], list(at)
        at[wall.axis] = np.full(np.shape(at[0]), wall.end * axis.cells - axis.first)
        slope = offset.slopes[wall.axis] / axis.width if offset.slopes else 0.0
        return np.asarray(wall.a * offset.at_positions(at) + wall.b * (2 * wall.end - 1) * slope)

    def _residual(self, offset: Offset, wall: Wall, at: list[Array]) -> Array:
        """Return the part of a wall's data that the offset does not meet."""
        data = wall.values(coordinates_at(self.grid.axes, at), self._t)
        return _less(data, self._condition_of(offset, wall, at), abs(wall.a) * offset.reach())


def _less(values: Array, others: Array, size: float = 0.0) -> Array:
    """Subtract, and return zero where the difference is rounding in ``values`` or in ``size``."""
    difference = values - others
    return np.where(abs(difference) > _ROUNDING / 10 * (abs(values) + size), difference, 0)
