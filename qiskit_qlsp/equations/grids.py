"""What every grid of a PDE can do, and the uniform grid on a box."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from qiskit_qlsp.equations.boundaries import SIDES, Condition, Wall
from qiskit_qlsp.equations.box_weights import (
    NodeIntegrals,
    box_integrals,
    relative_lengths,
    with_all_nodes,
)
from qiskit_qlsp.equations.cubature import Cells
from qiskit_qlsp.equations.fields import Combination, Field, FieldLike, Points, mesh_points, on_grid
from qiskit_qlsp.equations.inputs import FieldInput, Input, Spacing
from qiskit_qlsp.equations.interpolation import Reader, as_points, on_box
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.pde import PDE, Convection, Counts, Element, Method
from qiskit_qlsp.equations.resolution import missed_in_space, peak_times, warn_of
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.space import Axis, End, Space
from qiskit_qlsp.validation import Array, Sparse, check_choice, check_integer, require_storable

# The points at which a field is read to find its typical values.
_FEW = 65


# An axis knows of a side with varying a or b only that it is a Robin side.
_SOME_ROBIN = End(1.0, 1.0)


def ghost(axis: Axis, end: int, a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Return (p, q, r) with which ``a u + b ∂u/∂n = data`` gives the ghost value beyond an end.

    That value is ``p · inner + q · last + r · data``, where ``last`` is the unknown nearest to the
    end and ``inner`` is the one before it.
    """
    width, zero, one = axis.width, np.zeros(a.shape), np.ones(a.shape)
    if axis.holds_node(end):
        if not b.all():
            raise QLSPError(
                "Robin's b is zero on part of a side, which fixes u there. Finite differences have "
                "an unknown at every node of such a side, so use method 'fv' or 'fem'.",
                argument="method",
            )
        return one, -2 * width * a / b, 2 * width / b
    if not axis.centred:
        return zero, zero, one
    outer = a / 2 + b / width
    if not outer.all():
        raise QLSPError(
            "A Robin boundary with a/b = -2/width has no finite-volume form. "
            "Check the sign of b (the normal points outward), or change the number of cells."
        )
    return zero, (b / width - a / 2) / outer, 1 / outer


def box_axes(
    pde: PDE, cells: Counts | None, unknowns: Counts | None, *, centred: bool
) -> tuple[Axis, ...]:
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
    for (start, stop), count, names in zip(pde.box, counts, SIDES, strict=False):
        sides = (pde.conditions[name] for name in names)
        low, high = (_SOME_ROBIN if side.varying else End(side.a, side.b) for side in sides)
        ends = low, high
        count = check_integer(count, name)
        if unknowns is not None:
            count -= Axis(count, ends, centred, start, stop).count - count
        axes.append(Axis(count, ends, centred, start, stop))
        # Except at a fixed node, the ghost value needs two unknowns.
        least = 1 if not centred and all(end.kind == "fixed" for end in ends) else 2
        if axes[-1].count < least:
            amount = "no" if least == 1 else "fewer than 2"
            raise QLSPError(f"{name} = {given} leaves {amount} unknowns on an axis. Raise it.")
    return tuple(axes)


class SideRule(NamedTuple):
    """A quadrature on a side. Its points and outward normals have a row for each axis."""

    points: Array
    weights: Array
    normals: Array


class Grid(ABC):
    """The unknowns of a discretised PDE, on a box or on a mesh.

    Attributes:
        pde: The equation.
        axes: The axes of a box. A mesh has none.
        order: The power of the mesh width at which the error falls.
        floating: Whether no boundary and no reaction fixes the level of a steady solution.

    Example:
        >>> from qiskit_qlsp.equations import heat_problem
        >>> grid = heat_problem(qubits=2).grid
        >>> grid.sample(lambda x: 4 * x)
        array([1., 2., 3., 4.])
    """

    pde: PDE
    axes: tuple[Axis, ...]
    space: Space
    order: int
    floating: bool = False
    # The arguments of ``discretize`` that made this grid.
    method: Method
    flux: Convection = "central"
    element: Element = None
    # Whether the unknowns are those of Q1 elements on a box.
    is_multilinear = False

    @property
    def fills_box(self) -> bool:
        """Whether the unknowns are those of the axes, one at each of their points."""
        is_box = isinstance(self, BoxGrid) or self.is_multilinear
        return is_box and self.space.size == Space.on(self.axes).size

    @property
    def fields(self) -> Mapping[str, Grid]:
        """The grid of each field, by its name: u alone, or a flow's u, v and w, or its p."""
        return {"u": self}

    def field(self, name: str | None = None) -> Grid:
        """Return the grid of one field. The name may be left out if there is only one."""
        return self.fields[self.field_name(name)]

    def field_name(self, name: str | None) -> str:
        """Check the name of a field, or return that of the only one."""
        if name is None and len(self.fields) > 1:
            names = " or ".join(map(repr, self.fields))
            raise QLSPError(
                f"There are several fields. Say which, as field={names}.", argument="field"
            )
        return next(iter(self.fields)) if name is None else check_choice(name, "field", self.fields)

    @property
    def shape(self) -> tuple[int, ...]:
        """Unknowns per axis; ``u.reshape(shape)`` is indexed [x, y, z]. One number on a mesh."""
        return self.space.shape

    @property
    @abstractmethod
    def coordinates(self) -> Array:
        """The positions of the unknowns, of shape (dimension, unknowns)."""

    @property
    def weights(self) -> Array:
        """The relative volume around each unknown, where no mass matrix accounts for it."""
        return np.ones(self.space.size)

    def sample(self, function: FieldLike, t: float = 0.0, *, name: str = "function") -> Array:
        """Return a function of ``x``, ``y``, ``z`` and ``t`` at the unknowns.

        A number or an array of the grid's shape will do too. Errors call it by ``name``.
        """
        points = self.coordinates
        field = Field(function, name, points[:, points.shape[1] // 2], per_unknown=True)
        return field(points.reshape(-1, *self.shape), t).ravel()

    @abstractmethod
    def with_boundary(self, u: Array, t: float = 0.0) -> tuple[Array, Array]:
        """Return coordinates and values with the Dirichlet nodes put back, for plotting."""

    def refined(self) -> ODE:
        """Return the same equation, discretised with half the mesh width."""
        return self.with_cells([2 * axis.cells for axis in self.axes])

    @abstractmethod
    def restrict(self, fine: Grid, u: Array) -> Array:
        """Carry values from the grid of :meth:`refined` to this one."""

    def with_cells(self, cells: Counts | None) -> ODE:
        """Return the same equation, discretised in the same way on other cells."""
        return self.pde.discretize(cells, method=self.method, flux=self.flux, element=self.element)

    def with_data_of(self, pde: PDE) -> Self:
        """Return this grid for an equation that has other data, but the same coefficients."""
        grid = copy.copy(self)
        grid.pde = pde
        return grid

    @property
    def conditions(self) -> dict[str, Condition]:
        """The conditions that hold on some part of the boundary."""
        return self.pde.conditions

    @abstractmethod
    def points_on(self, side: Condition) -> Points:
        """Return where the a and b of a Neumann or Robin side are read."""

    def is_anchored_by(self, side: Condition) -> bool:
        """Whether a side's a differs from zero anywhere, so that it fixes the level of u."""
        if not side.varying:
            return bool(side.a)
        return side.varying[0].varies_in_time or bool(side.varying[0](self.points_on(side)).any())

    @property
    def centres(self) -> Array:
        """Where the terms that act on a cell's volume are read, if not by quadrature."""
        return self.coordinates

    def domain_cells(self) -> Cells:
        """Return cells that cover the domain, for integrals over all of it."""
        return Cells.of_box(self.pde.box)

    @abstractmethod
    def weight_integrals(self, weight: Field, t: float, tol: float, level: float) -> NodeIntegrals:
        """Integrate a weight against each shape function; within ``tol`` if it is compressed."""

    def interpolate(
        self,
        read: Reader,
        positions: Sequence[ArrayLike],
        t: float = 0.0,
        strides: Sequence[int] = (),
        *,
        field: str | None = None,
    ) -> Array:
        """Return u at positions: multilinear on a box, and by its own elements on a mesh.

        Args:
            read: Gives the values of some unknowns.
            positions: An array of coordinates for each axis. They are broadcast.
            t: The time of the boundary values.
            strides: For each axis, the unknowns in a block over which u was left constant. The
                middles of the blocks are then joined, which is far closer to u than their steps.
            field: The field, if there are several.
        """
        start = self.space.start(self.field_name(field))
        points = as_points(positions, self.pde.dimension)
        flat = points.reshape(len(points), -1)
        if not flat.size:
            return np.zeros(points.shape[1:])
        values = self.field(field)._values_at(lambda at: read(at + start), flat, t, strides)
        return values.reshape(points.shape[1:])[()]

    @abstractmethod
    def _values_at(self, read: Reader, points: Array, t: float, strides: Sequence[int]) -> Array:
        """Interpolate at points of shape (dimension, n)."""

    def affine(self, points: Array, t: float) -> tuple[Sparse, Array]:
        """Return the B and c with which ``B u + c`` interpolates at points, as (dimension, n)."""
        raise QLSPError("This grid has several fields, and so no one value at a point.")

    def side_rule(self, name: str) -> SideRule:
        """Return the grid's own quadrature on a named side."""
        raise QLSPError("This grid has several fields, and so no one rule on a side.")

    def as_input(self, field: Field, side: Condition | None = None) -> FieldInput:
        """Return a field on the domain, or on one side, with the places where it is read."""
        spacings = []
        for index, (axis, name) in enumerate(zip(self.axes, COORDINATES, strict=False)):
            if isinstance(side, Wall) and side.axis == index:
                spacings.append(Spacing(0.0, side.place, side.place))
            elif name in field.variables:
                spacings.append(self._spacing(axis, self._is_read_at_nodes(field, side)))
            else:
                spacings.append(Spacing(0.0, axis.start, axis.stop))
        return FieldInput(field, tuple(spacings))

    def _is_read_at_nodes(self, field: Field, side: Condition | None) -> bool:
        """Whether a field is read at the unknowns, and not on faces or at quadrature points."""
        if self.method == "fem":
            initial = (each for data in self.pde.initial_data for each in data.functions)
            return field in initial or (side is not None and side.kind == "fixed")
        return field not in (*self.pde.diffusions, *self.pde.velocity)

    def _spacing(self, axis: Axis, at_nodes: bool) -> Spacing:
        width = axis.width / (self.order - 1) if self.method == "fem" else axis.width
        before = after = 0.5
        if at_nodes and not axis.centred:
            before, after = axis.first, axis.ends[1].kind != "flux"
        first, last = axis.start + before * width, axis.stop - after * width
        return Spacing(width, axis.start, axis.stop, first, last)

    def inputs(self) -> list[Input]:
        """Return all coefficients and data that are given as functions."""
        pde = self.pde
        sides = self.conditions.values()
        inputs = []
        for field in pde.fields:
            for data in map(self.as_input, field.functions):
                data.logarithmic = field in (*pde.diffusions, pde.capacity)
                data.varies_in_time &= field not in pde.initial_data
                inputs.append(data)
        on_sides = [(field, side) for side in sides for field in (side.value, *side.factors)]
        inputs += [self.as_input(field, side) for field, side in on_sides if field.functions]
        return list(inputs)

    def few_values(self, field: Field, end_time: float, side: Condition | None = None) -> Array:
        """Return a field at a few points, the same for any field, up to ``end_time``."""
        data = self.as_input(field, side)
        return data.raw_values(data.points(_FEW, end_time, in_time=True))

    def probed_values(self, field: Field, end_time: float, side: Condition | None = None) -> Array:
        """Return a field at many points up to ``end_time``, some of them in any narrow feature."""
        if not field.variables:
            return np.ravel(field.formula({}))
        data = self.as_input(field, side)
        return data.raw_values(data.probe(end_time)[0])

    def check(self, points: Points, widths: Array) -> None:
        """Check the equation at t = 0 and at ``points``, where cells have ``widths`` by axis."""
        self._points, self._widths = points, widths
        self._check_at([0.0])
        is_anchored = any(map(self.is_anchored_by, self.conditions.values()))
        self.floating = not is_anchored and not self.pde.reaction(points).any()
        # What varies in time is searched by the stepper, which knows for how long.
        warn_of(missed_in_space(data for data in self.inputs() if not data.varies_in_time))

    def check_run(self, end_time: float) -> None:
        """Check the equation again, at the times up to ``end_time`` when it is hardest."""
        fields = [field for field in self.pde.critical_fields if field.varies_in_time]
        if times := peak_times(map(self.as_input, fields), end_time):
            self._check_at([*times, end_time])

    def _check_at(self, times: Sequence[float]) -> None:
        central = self.flux == "central"
        self.pde.check_resolution(self._points, self._widths, central=central, times=times)

    def is_undamped(self, t: float) -> bool:
        """Whether the equation has waves or fronts at this time that nothing on the grid damps."""
        return self.pde.carries_waves(self._points, t, central=self.flux == "central")

    def may_grow(self, end_time: float) -> bool:
        """Whether a reaction, a converging flow or a Robin side might feed a mode."""
        pde = self.pde
        if pde.reaction.constant is None or pde.reaction.constant.real < 0:
            return True

        def feeds(side: Condition, diffusion: Field) -> bool:
            gain = Combination(
                lambda d, a, b: -np.real(d * a * np.conj(b)), diffusion, *side.factors
            )
            read = self.probed_values if side.varying else self.few_values
            return bool((read(gain, end_time, side) > 0).any())

        return any(part.varies_in_space for part in pde.velocity) or any(
            feeds(side, part)
            for side in self.conditions.values()
            if side.a and side.b
            for part in set(pde.diffusions)
        )


class BoxGrid(Grid):
    """A uniform grid on a box, with the unknowns in C order (the last axis runs fastest)."""

    def __init__(self, pde: PDE, axes: tuple[Axis, ...], flux: Convection = "central") -> None:
        self.pde, self.axes, self.flux = pde, axes, flux
        self.space = Space.on(axes)
        self.order = 1 if flux == "upwind" else 2
        self.method = "fv" if axes[0].centred else "fd"

    def lines(self) -> list[Array]:
        """Return the positions of the unknowns along each axis."""
        require_storable(self.space.size, "A vector on this grid")
        return [axis.coordinate(np.arange(axis.count)) for axis in self.axes]

    def points_on(self, side: Condition) -> Points:
        assert isinstance(side, Wall)
        return side.beside(self.lines())

    @property
    def widths(self) -> Array:
        """The width of a cell along each axis."""
        return np.array([axis.width for axis in self.axes])

    @cached_property
    def coordinates(self) -> Array:
        return np.array([points.ravel() for points in mesh_points(self.lines())])

    @cached_property
    def centres(self) -> Array:
        """Where capacity, reaction and source are read: at the unknowns, unless C is zero there.

        A node at the centre of a sphere or on the axis of a cylinder stands for a half cell. It
        is moved to where r² has its mean over that half cell.
        """
        lines = self.lines()
        for index, axis in enumerate(self.axes):
            for end in filter(axis.holds_node, (0, 1)):
                wall = [*lines[:index], lines[index][[-end]], *lines[index + 1 :]]
                if not self.pde.capacity(mesh_points(wall)).any():
                    lines[index][-end] += (1 - 2 * end) * axis.width / 12**0.5
        return np.array(mesh_points(lines))

    @property
    def weights(self) -> Array:
        return self.weights_on(self.shape)

    def weights_on(self, shape: tuple[int, ...]) -> Array:
        """Return :attr:`weights` for this grid, or for its prototype."""
        return np.ravel(math.prod(np.ix_(*map(relative_lengths, self.axes, shape))))

    def with_boundary(self, u: Array, t: float = 0.0) -> tuple[Array, Array]:
        lines = self.lines()
        values = on_grid(u, "u", self.shape)
        for wall in self.pde.walls:
            if wall.kind == "fixed":
                order = 1 if wall.end else -1
                values = np.concatenate([values, wall.layer(lines, t)][::order], axis=wall.axis)
                lines[wall.axis] = np.concatenate([lines[wall.axis], np.r_[wall.place]][::order])
        return np.array(mesh_points(lines)), values

    def restrict(self, fine: Grid, u: Array) -> Array:
        from scipy.interpolate import CubicSpline

        assert isinstance(fine, BoxGrid)
        values = on_grid(u, "u", fine.shape)
        # Cubic, so that moving between cell centres adds no error of the order being measured.
        for index, (source, target) in enumerate(zip(fine.lines(), self.lines(), strict=True)):
            values = CubicSpline(source, values, axis=index)(target)
        return np.asarray(values.ravel())

    def weight_integrals(self, weight: Field, t: float, tol: float, level: float) -> NodeIntegrals:
        return box_integrals(self.pde, self.axes, weight, t, tol, level)

    def _values_at(self, read: Reader, points: Array, t: float, strides: Sequence[int]) -> Array:
        strides = strides or [1] * len(points)
        unknowns, shares, known = on_box(self.axes, self.pde.walls, points, t, strides)
        return np.asarray(
            known + (shares * read(unknowns.ravel()).reshape(shares.shape)).sum(axis=0)
        )

    def affine(self, points: Array, t: float) -> tuple[Sparse, Array]:
        require_storable(self.space.size, "A vector on this grid")
        unknowns, shares, known = on_box(self.axes, self.pde.walls, points, t, [1] * len(points))
        places = np.indices(shares.shape)[1].ravel(), unknowns.ravel().astype(int)
        return scipy.sparse.csr_array(
            (shares.ravel(), places), (len(known), self.space.size)
        ), known

    def side_rule(self, name: str) -> SideRule:
        require_storable(self.space.size, "A vector on this grid")
        wall, nodes = self.pde.conditions[name], with_all_nodes(self.axes)
        assert isinstance(wall, Wall)
        lengths = [axis.width * relative_lengths(axis, axis.count) for axis in nodes]
        lengths[wall.axis] = np.ones(1)
        points = wall.beside([axis.coordinate(np.arange(axis.count)) for axis in nodes])
        normal = np.eye(len(nodes))[:, [wall.axis]] * (2 * wall.end - 1)
        return SideRule(
            np.reshape(points, (len(nodes), -1)), np.ravel(math.prod(np.ix_(*lengths))), normal
        )
