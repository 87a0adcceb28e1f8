"""Uniform grids on a box."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_qlsp.equations.boundaries import SIDES, Condition
from qiskit_qlsp.equations.discretized import PDEGrid
from qiskit_qlsp.equations.fields import Field, on_grid
from qiskit_qlsp.equations.inputs import FieldInput, Spacing
from qiskit_qlsp.equations.ode import ODE, Grid
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, check_integer, require_storable


@dataclass(frozen=True)
class Axis:
    """One axis of a box, with its unknowns at nodes or at cell centres."""

    start: float
    stop: float
    cells: int
    ends: tuple[Condition, Condition]
    centred: bool

    @property
    def width(self) -> float:
        return (self.stop - self.start) / self.cells

    @property
    def periodic(self) -> bool:
        return self.ends[0].kind == "periodic"

    @property
    def count(self) -> int:
        """The number of unknowns."""
        if self.centred or self.periodic:
            return self.cells
        return self.cells + 1 - sum(end.kind == "fixed" for end in self.ends)

    @property
    def first(self) -> float:
        """The distance of the first unknown from the start, in cells."""
        return 0.5 if self.centred else float(self.ends[0].kind == "fixed")

    def points(self) -> Array:
        return self.coordinate(np.arange(self.count))

    def coordinate(self, positions: Array) -> Array:
        """Return where positions lie that are counted in cells from the first unknown."""
        return np.asarray(np.minimum(self.start + self.width * (self.first + positions), self.stop))

    def positions_of(self, coordinates: Iterable[float]) -> list[int]:
        """Return the unknown nearest to each coordinate."""
        nearest = (round((x - self.start) / self.width - self.first) for x in coordinates)
        return [min(max(position, 0), self.count - 1) for position in nearest]

    def spacing(self, *, between_nodes: bool, degree: int = 1) -> Spacing:
        """Return where data is read: at the unknowns, or half a cell from each node."""
        width = self.width / degree
        if self.centred or between_nodes:
            before = after = 0.5
        else:
            before, after = self.ends[0].kind == "fixed", self.ends[1].kind != "flux"
        first, last = self.start + before * width, self.stop - after * width
        return Spacing(width, self.start, self.stop, first, last)

    def holds_node(self, end: int) -> bool:
        """Whether an unknown lies on the boundary at this end, beside a ghost point."""
        return not self.centred and self.ends[end].kind == "flux"

    def ghost(self, end: int) -> tuple[Any, Any, Any]:
        """Return (p, q, r): the value past the last unknown is p·inner + q·last + r·value."""
        side, width = self.ends[end], self.width
        if self.holds_node(end):
            return 1.0, -2 * width * side.a / side.b, 2 * width / side.b
        if not self.centred:
            return 0.0, 0.0, 1.0
        outer = side.a / 2 + side.b / width
        if outer == 0:
            raise QLSPError(
                "A Robin boundary with a/b = -2/width has no finite-volume form. "
                "Check the sign of b (the normal points outward), or change the number of cells."
            )
        return 0.0, (side.b / width - side.a / 2) / outer, 1 / outer


def box_axes(pde: PDE, cells: Any, unknowns: Any, *, centred: bool) -> tuple[Axis, ...]:
    """Lay axes on a box from the number of cells, or of unknowns, along each."""
    if (cells is None) == (unknowns is None):
        raise QLSPError("Give either cells or unknowns: the number of them along each axis.")
    name, given = ("cells", cells) if unknowns is None else ("unknowns", unknowns)
    counts = list(given) if isinstance(given, Iterable) else [given] * pde.dimension
    if len(counts) != pde.dimension:
        raise QLSPError(
            f"{name} must be one number, or one per axis ({pde.dimension}); got {len(counts)}.",
            argument=name,
        )
    axes = []
    for (start, stop), count, (low, high) in zip(pde.box, counts, SIDES, strict=False):
        ends = (pde.conditions[low], pde.conditions[high])
        count = check_integer(count, name)
        if unknowns is not None:
            count -= Axis(start, stop, count, ends, centred).count - count
        axes.append(Axis(start, stop, count, ends, centred))
        # Any other end refers to a second unknown.
        least = 1 if not centred and all(end.kind == "fixed" for end in ends) else 2
        if axes[-1].count < least:
            amount = "no" if least == 1 else "fewer than 2"
            raise QLSPError(f"{name} = {given} leaves {amount} unknowns on an axis. Raise it.")
    return tuple(axes)


def box_input(field: Field, spacings: list[Spacing], side: str | None) -> FieldInput:
    """Return a field on a box whose axes are read at ``spacings``, or on one of its sides."""
    for index, (axis, name) in enumerate(zip(spacings, COORDINATES, strict=False)):
        if side in SIDES[index]:
            place = axis.low if side == SIDES[index][0] else axis.high
            spacings[index] = Spacing(0.0, place, place)
        elif name not in field.variables:
            spacings[index] = Spacing(0.0, axis.low, axis.high)
    return FieldInput(field, tuple(spacings))


def mesh_points(lines: list[Array]) -> list[Array]:
    """Return the coordinates of a tensor grid, one array per axis."""
    return list(np.meshgrid(*lines, indexing="ij", copy=False))


class BoxGrid(PDEGrid):
    """A uniform grid on a box, with the unknowns in C order (the last axis runs fastest)."""

    def __init__(self, pde: PDE, axes: tuple[Axis, ...], flux: str) -> None:
        self.pde, self.axes, self.flux = pde, axes, flux
        self.shape = tuple(axis.count for axis in axes)
        self.order = 1 if flux == "upwind" else 2

    def lines(self) -> list[Array]:
        """Return the positions of the unknowns along each axis."""
        require_storable(math.prod(self.shape), "A vector on this grid")
        return [axis.points() for axis in self.axes]

    @cached_property
    def coordinates(self) -> Array:
        return np.array([points.ravel() for points in mesh_points(self.lines())])

    @cached_property
    def centres(self) -> Array:
        """Where capacity, reaction and source are read: at the unknowns, unless C is zero there.

        A node at the centre of a sphere or on the axis of a cylinder stands for a half cell.
        """
        lines = self.lines()
        for index, axis in enumerate(self.axes):
            for end in filter(axis.holds_node, (0, 1)):
                wall = [*lines[:index], lines[index][[-end]], *lines[index + 1 :]]
                if not self.pde.capacity(mesh_points(wall)).any():
                    lines[index][-end] += (
                        (1 - 2 * end) * axis.width / 12**0.5
                    )  # r² has its mean here.
        return np.array(mesh_points(lines))

    @property
    def weights(self) -> Array:
        return self.weights_on(self.shape)

    def weights_on(self, shape: tuple[int, ...]) -> Array:
        """Return :attr:`weights` for this grid, or for its prototype."""
        weights = np.ones(shape)
        for index, axis in enumerate(self.axes):
            for end in (0, 1):
                if axis.holds_node(end):
                    np.moveaxis(weights, index, 0)[-end] /= 2
        return weights.ravel()

    def as_input(self, field: Field, side: str | None = None) -> FieldInput:
        on_faces = field in (*self.pde.diffusions, *self.pde.velocity)
        return box_input(field, [axis.spacing(between_nodes=on_faces) for axis in self.axes], side)

    def boundary_values(self, index: int, end: int, t: float, lines: list[Array]) -> Array:
        """Return the data of one side's condition, with length one along its axis."""
        axis, lines = self.axes[index], list(lines)
        lines[index] = np.array([axis.stop if end else axis.start])
        return self.pde.conditions[SIDES[index][end]].value(mesh_points(lines), t)

    def with_boundary(self, u: Array, t: float = 0.0) -> tuple[Array, Array]:
        lines = self.lines()
        values = on_grid(u, "u", self.shape)
        for index, axis in enumerate(self.axes):
            for end, place in enumerate((axis.start, axis.stop)):
                if axis.ends[end].kind == "fixed":
                    side, order = self.boundary_values(index, end, t, lines), 1 if end else -1
                    values = np.concatenate([values, side][::order], axis=index)
                    lines[index] = np.concatenate([lines[index], np.array([place])][::order])
        return np.array(mesh_points(lines)), values

    def refined(self) -> ODE:
        method = "fv" if self.axes[0].centred else "fd"
        cells = [2 * axis.cells for axis in self.axes]
        return self.pde.discretize(cells, method=method, flux=self.flux)

    def restrict(self, fine: Grid, u: Array) -> Array:
        from scipy.interpolate import CubicSpline

        assert isinstance(fine, BoxGrid)
        values = on_grid(u, "u", fine.shape)
        # Cubic, so that moving between cell centres adds no error of the order being measured.
        for index, (source, target) in enumerate(zip(fine.lines(), self.lines(), strict=True)):
            values = CubicSpline(source, values, axis=index)(target)
        return np.asarray(values.ravel())
