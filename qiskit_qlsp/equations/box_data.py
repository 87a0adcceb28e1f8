"""A constant-coefficient problem on a box, in forms that need nothing of the grid's size.

Boundary data enters the forcing with weights of order 1 / h², which would swamp everything else.
So a linear function ℓ that fits the data is taken out first: u = ℓ + w.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_qlsp.equations.boundaries import SIDES
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.sampling import train_on_grid
from qiskit_qlsp.equations.stencils import BoxODE, axis_rows, prototype_lines
from qiskit_qlsp.operators.separable import EndRow, Line, Separable
from qiskit_qlsp.tensors.arrays import GridArray, Offset, sampled
from qiskit_qlsp.tensors.trains import Train, sum_of
from qiskit_qlsp.validation import Array

_ROUNDING = 1e-13


class _Part(NamedTuple):
    """Data on the whole grid or next to one side, and the field that it is made of."""

    data: Callable[[list[Array]], Array]
    field: Field
    side: tuple[int, int] | None = None


class BoxData:
    """The operator and the data of ``du/dt = -form u + forcing`` at a time t."""

    def __init__(self, grid: BoxGrid, t: float = 0.0) -> None:
        self.grid, self._t, lines = grid, t, prototype_lines(grid)
        corner = [line[:1] for line in lines]
        pde = grid.pde
        self._capacity = pde.capacity_at(corner, t).item()
        (self._reaction,), self._diffusions, self._velocity = (
            [field(corner, t).item() / self._capacity for field in fields]
            for fields in ([pde.reaction], pde.diffusions, pde.velocity)
        )
        self._rows = [axis_rows(grid, lines, axis, t) for axis in range(len(lines))]

    @classmethod
    def of(cls, ode: ODE, t: float = 0.0) -> BoxData | None:
        """Return the data of a system, if it has constant coefficients on a box."""
        if not isinstance(ode, BoxODE) or not isinstance(ode.grid, BoxGrid):
            return None
        varies = any(field.varies_in_space for field in ode.grid.pde.coefficients)
        return None if varies or min(ode.grid.shape) < 2 else cls(ode.grid, t)

    @functools.cached_property
    def form(self) -> Separable:
        """The operator, from the coefficients themselves."""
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
        """Return the linear function nearest to ``level`` that meets all boundary data, if any."""
        space, shape, rows, values = self.grid.space, self.grid.shape, [], []
        is_open = [not axis.periodic for axis in self.grid.axes]
        for axis, end, _ in self._sides():
            places = np.meshgrid(*(np.array([0, 0.382, 1]) * (n - 1) for n in shape), indexing="ij")
            at = self._on_side([place.ravel() for place in places], axis, end)
            units = [
                Offset(space, 1.0),
                *(Offset(space, 0.0, tuple(row)) for row in np.diag(np.divide(is_open, shape))),
            ]
            block = np.array([self._condition_of(unit, axis, end, at) for unit in units]).T
            size = abs(block).max()
            rows.append(block / size)
            values.append(self._boundary_residual(Offset(space, level), axis, end, at) / size)
        if not rows:
            return Offset(space, level)
        matrix, wanted = np.concatenate(rows), np.concatenate(values)
        change, scale = np.linalg.lstsq(matrix, wanted)[0], abs(wanted).max()
        if abs(matrix @ change - wanted).max() > _ROUNDING * (scale + abs(level)):
            return Offset(space, level)
        change[abs(change) < _ROUNDING * scale / 100] = 0
        return Offset(space, level + change[0].item(), tuple((change[1:] / shape).tolist()))

    def data(
        self, offset: Offset, error: float, *, initial: float = 0, forcing: float = 0
    ) -> GridArray:
        """Return a mixture of the initial state and the forcing of ``u − offset``."""
        given = self.grid.pde.initial
        start = _Part(
            lambda at: _less(given(self._coordinates(at)), offset.at_positions(at)), given
        )
        terms = [(initial, start)] * bool(initial)
        terms += [(forcing, part) for part in self._forcing(offset)] if forcing else []

        def listed() -> Array:
            return np.asarray(sum(factor * self._listed(part) for factor, part in terms))

        def compressed(tol: float) -> Train:
            return sum_of([self._compressed(part, tol) * factor for factor, part in terms])

        return sampled(self.grid.space, listed, compressed, error)

    def _forcing(self, offset: Offset) -> Iterator[_Part]:
        slopes = offset.slopes or (0.0,) * len(self.grid.axes)
        carried = [
            2 * line.drift * slope for line, slope in zip(self.form.lines, slopes, strict=True)
        ]

        def source(at: list[Array]) -> Array:
            given = self.grid.pde.source(self._coordinates(at), self._t) / self._capacity
            return _less(given, self._reaction * offset.at_positions(at) + sum(carried))

        def inflow(axis: int, end: int, weight: Any, at: list[Array]) -> Array:
            residual = self._boundary_residual(offset, axis, end, self._on_side(at, axis, end))
            # An upwind cell takes what flows in from half a cell away, not from a whole one.
            is_halved = self.grid.flux == "upwind" and self.grid.axes[axis].centred
            is_inlet = self._velocity[axis] * (0.5 - end) > 0
            return np.asarray(weight * residual + is_halved * is_inlet * carried[axis] / 2)

        yield _Part(source, self.grid.pde.source)
        for axis, end, weight in self._sides():
            given = self.grid.pde.conditions[SIDES[axis][end]].value
            yield _Part(functools.partial(inflow, axis, end, weight), given, (axis, end))

    def _sides(self) -> Iterator[tuple[int, int, Any]]:
        """Yield each side's axis and end, and the weight of its data in the forcing."""
        for axis, rows in enumerate(self._rows):
            for end, weight in enumerate(rows.inflow):
                yield axis, end, weight.flat[0].item()

    def _on_side(self, at: Sequence[Array], axis: int, end: int) -> list[Array]:
        """Move positions, counted in cells from the first unknown, onto a side."""
        line = self.grid.axes[axis]
        place = np.full(np.shape(at[0]), end * line.cells - line.first)
        return [place if other == axis else position for other, position in enumerate(at)]

    def _coordinates(self, at: Sequence[Array]) -> list[Array]:
        return [
            axis.coordinate(position) for axis, position in zip(self.grid.axes, at, strict=True)
        ]

    def _condition_of(self, offset: Offset, axis: int, end: int, at: list[Array]) -> Array:
        """Return ``a ℓ + b ∂ℓ/∂n`` on a side."""
        line = self.grid.axes[axis]
        slope = offset.slopes[axis] / line.width if offset.slopes else 0.0
        return np.asarray(
            line.ends[end].a * offset.at_positions(at) + line.ends[end].b * (2 * end - 1) * slope
        )

    def _boundary_residual(self, offset: Offset, axis: int, end: int, at: list[Array]) -> Array:
        value = self.grid.pde.conditions[SIDES[axis][end]].value(self._coordinates(at), self._t)
        return _less(
            value,
            self._condition_of(offset, axis, end, at),
            abs(self.grid.axes[axis].ends[end].a) * offset.reach(),
        )

    def _ranges(self, part: _Part) -> list[range]:
        ranges = [range(count) for count in self.grid.shape]
        if part.side:
            axis, end = part.side
            ranges[axis] = ranges[axis][-1:] if end else ranges[axis][:1]
        return ranges

    def _listed(self, part: _Part) -> Array:
        ranges, shape = self._ranges(part), self.grid.shape
        values = part.data(
            list(np.meshgrid(*(np.arange(r.start, r.stop) for r in ranges), indexing="ij"))
        )
        padding = [
            (span.start, count - span.stop) for span, count in zip(ranges, shape, strict=True)
        ]
        return np.pad(values, padding).ravel()

    def _compressed(self, part: _Part, tol: float) -> Train:
        fields = [(part.field, part.side and SIDES[part.side[0]][part.side[1]])]
        return train_on_grid(self.grid, part.data, fields, self._ranges(part), tol, t=self._t)


def _less(values: Array, others: Array, size: float = 0.0) -> Array:
    """Subtract, and take what only rounding leaves for zero."""
    difference = values - others
    return np.where(abs(difference) > _ROUNDING / 10 * (abs(values) + size), difference, 0)
