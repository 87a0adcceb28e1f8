"""A constant-coefficient problem on a box, in forms that need nothing of the grid's size.

Boundary data enters the forcing with weights of order 1 / h², which would swamp everything else.
So a linear function ℓ that fits the data is taken out first: u = ℓ + w.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_qlsp.equations.boundaries import SIDES
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.sampling import train_on_grid
from qiskit_qlsp.equations.stencils import BoxODE, axis_rows, prototype_lines
from qiskit_qlsp.matrices.separable import End, Line, Separable
from qiskit_qlsp.matrices.trains import Train
from qiskit_qlsp.validation import Array

_ROUNDING = 1e-13
Data = Callable[[list[Array]], Array]


class Offset(NamedTuple):
    """The function ``level + Σ slopes[a] j_a`` of an unknown's position j on a grid."""

    level: Any
    slopes: tuple[Any, ...] = ()
    points: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.level or any(self.slopes))

    def at(self, unknowns: Array) -> Array:
        """Return the values at unknowns, which may be Python integers of any size."""
        values = np.full(len(unknowns), self.level)
        for slope, points in zip(self.slopes[::-1], self.points[::-1], strict=True):
            values, unknowns = (
                values + slope * (unknowns % points).astype(float),
                unknowns // points,
            )
        return values


class BoxData:
    """The operator and the data of ``du/dt = -form u + forcing`` at a time t.

    Vectors are arrays if ``tol`` is None. Otherwise they are trains within that relative error,
    with a register for each axis and zeros on its padding.
    """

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
                    End(inward.flat[0].item(), side.a * inflow.flat[0].item())
                    for inward, side, inflow in zip(
                        (rows.above[0], rows.below[-1]), axis.ends, rows.inflow, strict=True
                    )
                )
                ends = first, last
            lines.append(Line(axis.count, diffusion, drift, ends))
        return Separable(tuple(lines), self._reaction)

    def offsets(self, level: float, is_lifted: bool) -> list[Offset]:
        """Return what may be taken out of u, from the most to nothing."""
        return [*([self.fitted_offset(level), Offset(level)] if is_lifted else []), Offset(0.0)]

    def fitted_offset(self, level: float) -> Offset:
        """Return the linear function nearest to ``level`` that meets all boundary data, if any."""
        shape, rows, values = self.grid.shape, [], []
        is_open = [not axis.periodic for axis in self.grid.axes]
        for axis, end, _ in self._sides():
            places = np.meshgrid(*(np.array([0, 0.382, 1]) * (n - 1) for n in shape), indexing="ij")
            at = self._on_side([place.ravel() for place in places], axis, end)
            units = [
                Offset(1.0),
                *(Offset(0.0, tuple(row)) for row in np.diag(np.divide(is_open, shape))),
            ]
            block = np.array([self._condition_of(unit, axis, end, at) for unit in units]).T
            size = abs(block).max()
            rows.append(block / size)
            values.append(self._boundary_residual(Offset(level), axis, end, at) / size)
        if not rows:
            return Offset(level)
        matrix, wanted = np.concatenate(rows), np.concatenate(values)
        change, scale = np.linalg.lstsq(matrix, wanted)[0], abs(wanted).max()
        if abs(matrix @ change - wanted).max() > _ROUNDING * (scale + abs(level)):
            return Offset(level)
        change[abs(change) < _ROUNDING * scale / 100] = 0
        return Offset(level + change[0].item(), tuple((change[1:] / shape).tolist()), shape)

    def initial(self, offset: Offset, tol: float | None) -> Array | Train:
        """Return the initial state less the offset."""
        given = self.grid.pde.initial
        return self._sampled(
            lambda at: _less(given(self._coordinates(at)), _linear(offset, at)), given, tol
        )

    def forcing(self, offset: Offset, tol: float | None) -> Array | Train:
        """Return the forcing of ``u - offset``."""
        slopes = offset.slopes or (0.0,) * len(self.grid.axes)
        carried = [
            2 * line.drift * slope for line, slope in zip(self.form.lines, slopes, strict=True)
        ]

        def source(at: list[Array]) -> Array:
            given = self.grid.pde.source(self._coordinates(at), self._t) / self._capacity
            return _less(given, self._reaction * _linear(offset, at) + sum(carried))

        def inflow(axis: int, end: int, weight: Any, at: list[Array]) -> Array:
            residual = self._boundary_residual(offset, axis, end, self._on_side(at, axis, end))
            # An upwind cell takes what flows in from half a cell away, not from a whole one.
            is_halved = self.grid.flux == "upwind" and self.grid.axes[axis].centred
            is_inlet = self._velocity[axis] * (0.5 - end) > 0
            return np.asarray(weight * residual + is_halved * is_inlet * carried[axis] / 2)

        terms = [self._sampled(source, self.grid.pde.source, tol)]
        for axis, end, weight in self._sides():
            data = functools.partial(inflow, axis, end, weight)
            given = self.grid.pde.conditions[SIDES[axis][end]].value
            terms.append(self._sampled(data, given, tol, (axis, end)))
        return functools.reduce(operator.add, [t for t in terms if _norm(t)] or terms[:1])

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
            line.ends[end].a * _linear(offset, at) + line.ends[end].b * (2 * end - 1) * slope
        )

    def _boundary_residual(self, offset: Offset, axis: int, end: int, at: list[Array]) -> Array:
        value = self.grid.pde.conditions[SIDES[axis][end]].value(self._coordinates(at), self._t)
        reach = abs(offset.level) + np.dot(np.abs(offset.slopes), offset.points)
        return _less(
            value,
            self._condition_of(offset, axis, end, at),
            abs(self.grid.axes[axis].ends[end].a) * reach,
        )

    def _sampled(
        self, data: Data, field: Field, tol: float | None, side: tuple[int, int] | None = None
    ) -> Array | Train:
        """Return a function of position on the whole grid, or on the unknowns next to a side."""
        shape = self.grid.shape
        ranges = [(0, count) for count in shape]
        if side:
            ranges[side[0]] = (shape[side[0]] - 1, shape[side[0]]) if side[1] else (0, 1)
        if tol is None:
            values = data(list(np.meshgrid(*(np.arange(*span) for span in ranges), indexing="ij")))
            return np.pad(
                values, [(a, n - b) for (a, b), n in zip(ranges, shape, strict=True)]
            ).ravel()
        fields = [(field, side and SIDES[side[0]][side[1]])]
        spans = [range(*span) for span in ranges]
        return train_on_grid(self.grid, data, fields, spans, tol, t=self._t)


def _linear(offset: Offset, at: Sequence[Array]) -> Array:
    terms = (slope * position for slope, position in zip(offset.slopes, at, strict=False))
    return np.asarray(sum(terms, np.full(np.shape(at[0]), offset.level)))


def _less(values: Array, others: Array, size: float = 0.0) -> Array:
    """Subtract, and take what only rounding leaves for zero."""
    difference = values - others
    return np.where(abs(difference) > _ROUNDING / 10 * (abs(values) + size), difference, 0)


def _norm(values: Array | Train) -> float:
    return values.norm if isinstance(values, Train) else float(abs(values).max())
