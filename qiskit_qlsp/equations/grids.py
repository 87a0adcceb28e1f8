"""Uniform grids on a box."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_qlsp.equations.boundaries import SIDES
from qiskit_qlsp.equations.discretized import PDEGrid
from qiskit_qlsp.equations.fields import Field, on_grid
from qiskit_qlsp.equations.inputs import FieldInput, Spacing
from qiskit_qlsp.equations.ode import ODE, Grid
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.space import Axis, Space
from qiskit_qlsp.validation import Array, check_integer, require_storable


def spacing(axis: Axis, *, between_nodes: bool, degree: int = 1) -> Spacing:
    """Return where data is read on an axis: at the unknowns, or half a cell from each node."""
    width = axis.width / degree
    if axis.centred or between_nodes:
        before = after = 0.5
    else:
        before, after = axis.ends[0].kind == "fixed", axis.ends[1].kind != "flux"
    first, last = axis.start + before * width, axis.stop - after * width
    return Spacing(width, axis.start, axis.stop, first, last)


def ghost(axis: Axis, end: int) -> tuple[complex, complex, complex]:
    """Return (p, q, r): the value past the last unknown is p·inner + q·last + r·value."""
    side, width = axis.ends[end], axis.width
    if axis.holds_node(end):
        return 1.0, -2 * width * side.a / side.b, 2 * width / side.b
    if not axis.centred:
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
        ends = (pde.conditions[low].end, pde.conditions[high].end)
        count = check_integer(count, name)
        if unknowns is not None:
            count -= Axis(count, ends, centred, start, stop).count - count
        axes.append(Axis(count, ends, centred, start, stop))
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
        self.space = Space.on(axes)
        self.order = 1 if flux == "upwind" else 2

    def lines(self) -> list[Array]:
        """Return the positions of the unknowns along each axis."""
        require_storable(math.prod(self.shape), "A vector on this grid")
        return [axis.coordinate(np.arange(axis.count)) for axis in self.axes]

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
        return box_input(field, [spacing(axis, between_nodes=on_faces) for axis in self.axes], side)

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
