"""Multilinear (Q1) elements on a box, in forms that need no mesh."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.equations.boundaries import SIDES
from qiskit_qlsp.equations.discretized import DiscretizedODE
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.grids import BoxGrid, box_input, mesh_points, spacing
from qiskit_qlsp.equations.inputs import FieldInput
from qiskit_qlsp.equations.ode import ODE, Term
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.equations.sampling import train_on_grid
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.operators import Matrix
from qiskit_qlsp.operators.hierarchy import gauss_rule
from qiskit_qlsp.tensors.arrays import GridArray, sampled
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.tensors.trains import Train, sum_of
from qiskit_qlsp.validation import Array

# Assembly holds every pair of basis functions at every quadrature point.
MAX_CELLS = {1: 2**20, 2: 2**18, 3: 2**16}
_CHECKED_POINTS, _NODES_AT_ONCE = 33, 2**14


class ElementGrid(BoxGrid):
    """The nodes of Q1 elements on a box that no Dirichlet condition fixes."""

    is_multilinear = True

    def __init__(self, pde: PDE, axes: tuple[Axis, ...]) -> None:
        super().__init__(pde, axes, "central")

    def as_input(self, field: Field, side: str | None = None) -> FieldInput:
        is_fixed = side is not None and self.pde.conditions[side].kind == "fixed"
        between = not (is_fixed or field in self.pde.initial_data)
        return box_input(field, [spacing(axis, between_nodes=between) for axis in self.axes], side)

    def refined(self) -> ODE:
        return self.pde.discretize([2 * axis.cells for axis in self.axes], method="fem")

    def at_points(self, field: Field, *indices: Array) -> Array:
        """Return a field at quadrature points, numbered as by :meth:`point_coordinates`."""
        return field([self.point_coordinates(axis, j) for axis, j in enumerate(indices)])

    def point_coordinates(self, axis: int, indices: Array) -> Array:
        """Return where quadrature points lie on an axis, numbered by cell and then within it.

        The points of a cell are padded to a power of two, by repeating the last.
        """
        places = gauss_rule(len(self.axes))[0]
        bits = qubits_for(len(places))
        within = places[np.minimum(indices % 2**bits, len(places) - 1)]
        line: Axis = self.axes[axis]
        return line.coordinate((indices >> bits) + within - line.first)

    def forcing(self, error: float) -> GridArray:
        """Return the steady forcing without convection, within a relative error."""
        if self.pde.source.table is not None:
            raise QLSPError("source must be a number or a function for finite elements.")
        return sampled(self.space, self._listed_forcing, self._compressed_forcing, error)

    def _listed_forcing(self) -> Array:
        nodes = np.indices(self.shape).reshape(len(self.axes), -1)
        nodes += np.array([[int(axis.first)] for axis in self.axes])
        parts = np.array_split(nodes, 1 + nodes.shape[1] // _NODES_AT_ONCE, axis=1)
        return np.concatenate([self.forcing_at(list(part)) for part in parts])

    def _compressed_forcing(self, tol: float) -> Train:
        """The rows next to each face, edge and corner are sampled apart, as they differ in size."""
        boxes = itertools.product(*map(_ranges, self.axes))
        return sum_of([self._forcing_on(ranges, tol) for ranges in boxes])

    def _forcing_on(self, ranges: Sequence[range], tol: float) -> Train:
        pde, firsts = self.pde, [int(axis.first) for axis in self.axes]
        fields: list[tuple[Field, str | None]] = [(pde.source, None)]
        for axis, span, names in zip(self.axes, ranges, SIDES, strict=False):
            for name, is_next_to in zip(
                names, (span.start == 0, span.stop == axis.count), strict=True
            ):
                value = pde.conditions[name].value
                if is_next_to and value.constant != 0:
                    fields += [(value, name), *((field, name) for field in pde.coefficients)]

        def forcing(at: list[Array]) -> Array:
            return self.forcing_at([j + first for j, first in zip(at, firsts, strict=True)])

        work = (2 * len(gauss_rule(len(firsts))[0])) ** len(firsts)
        return train_on_grid(self, forcing, fields, ranges, tol, work=work)

    def forcing_at(self, nodes: Sequence[Array]) -> Array:
        """Return the steady forcing at nodes, for an equation without convection."""
        total: Any = 0.0
        for corner in itertools.product((0, 1), repeat=len(nodes)):
            cells = [
                (np.ravel(node) - end) % axis.cells if axis.periodic else np.ravel(node) - end
                for node, end, axis in zip(nodes, corner, self.axes, strict=True)
            ]
            inside = [np.clip(j, 0, a.cells - 1) for j, a in zip(cells, self.axes, strict=True)]
            exists = np.all(np.equal(cells, inside), axis=0)
            total = total + exists * self._cell_forcing(np.array(inside), corner)
        return np.reshape(total, np.shape(nodes[0]))

    def _cell_forcing(self, cells: Array, corner: tuple[int, ...]) -> Array:
        """Return what cells add to the forcing at one of their corners."""
        pde, widths = self.pde, np.array([axis.width for axis in self.axes])
        places, weights = self._rule()
        hat, slopes = _hat(corner, places, widths)
        total: Any = np.zeros(cells.shape[1])
        if pde.source.constant is None:
            total = total + self._at(pde.source, cells, places) @ (weights * hat)
        else:
            total = total + pde.source.constant * (weights @ hat)
        for other in itertools.product((0, 1), repeat=len(corner)):
            if (held := self._prescribed(cells + np.array(other)[:, None])).any():
                its_hat, its_slopes = _hat(other, places, widths)
                coupling = self._at(pde.reaction, cells, places) @ (weights * hat * its_hat)
                for field, product in zip(pde.diffusions, slopes * its_slopes, strict=True):
                    coupling = coupling + self._at(field, cells, places) @ (weights * product)
                total = total - held * coupling
        for index, (axis, end) in enumerate(zip(self.axes, corner, strict=True)):
            side, is_on = pde.conditions[SIDES[index][end]], cells[index] == end * (axis.cells - 1)
            if side.kind == "flux" and side.value.constant != 0 and is_on.any():
                face = np.where(np.arange(len(corner))[:, None] == index, end, places)
                flux = self._at(pde.diffusions[index], cells, face) * self._at(
                    side.value, cells, face
                )
                share = weights * _hat(corner, face, widths)[0] / axis.width / side.b
                total = total + is_on * (flux @ share)
        return np.asarray(total)

    def _prescribed(self, nodes: Array) -> Array:
        """Return the Dirichlet values, and zero at free nodes. Later sides win at a corner."""
        values = np.zeros(nodes.shape[1])
        for axis, along, names in zip(self.axes, nodes, SIDES, strict=False):
            for end, side in enumerate(self.pde.conditions[name] for name in names):
                if side.kind == "fixed" and (is_on := along == end * axis.cells).any():
                    held = side.value(self._coordinates(list(nodes[:, is_on])))
                    values = values.astype(np.result_type(values, held))
                    values[is_on] = held
        return values

    def _rule(self) -> tuple[Array, Array]:
        """Return a cell's quadrature points, by axis, and their weights."""
        dimension = len(self.axes)
        places, weights = (
            np.reshape(mesh_points([line] * dimension), (dimension, -1))
            for line in gauss_rule(dimension)
        )
        return places, weights.prod(axis=0) * math.prod(axis.width for axis in self.axes)

    def _at(self, field: Field, cells: Array, places: Array) -> Array:
        return field(self._coordinates(list(cells[:, :, None] + places[:, None])))

    def _coordinates(self, nodes: Sequence[Array]) -> list[Array]:
        return [axis.coordinate(j - axis.first) for axis, j in zip(self.axes, nodes, strict=True)]


class UnassembledMatrix(Matrix):
    """A finite-element matrix of which only the shape is at hand."""

    def __init__(self, size: int) -> None:
        self.shape = (size, size)

    def norm_bound(self) -> float:
        _refuse_to_assemble()

    def to_sparse(self) -> NoReturn:
        _refuse_to_assemble()

    def _assemble(self) -> NoReturn:
        _refuse_to_assemble()


class UnassembledODE(DiscretizedODE):
    """Q1 elements on a box with too many cells to assemble. Its steady state can be solved."""

    grid: ElementGrid

    def __init__(self, grid: ElementGrid) -> None:
        matrix, pde = UnassembledMatrix(math.prod(grid.shape)), grid.pde
        forcing = Term(_refuse_to_assemble, varies=pde.operator_varies or pde.data_varies)
        super().__init__(grid, Term(lambda _: matrix, varies=pde.operator_varies), forcing)

    @classmethod
    def on(cls, pde: PDE, axes: tuple[Axis, ...]) -> UnassembledODE:
        """Return the system, with its coefficients checked at some points."""
        grid, shares = ElementGrid(pde, axes), (np.arange(_CHECKED_POINTS) + 0.4) / _CHECKED_POINTS
        lines = [axis.start + (axis.stop - axis.start) * shares for axis in axes]
        grid.check(mesh_points(lines), [axis.width for axis in axes], central=True)
        return cls(grid)

    @property
    def mass(self) -> NoReturn:
        """Refuses, which stops all that depends on time: None would stand for the identity."""
        _refuse_to_assemble()

    @mass.setter
    def mass(self, _: Any) -> None:
        return

    def _steady_matrix(self) -> Matrix:
        return UnassembledMatrix(self.size)

    def _with_data(self, grid: ElementGrid) -> UnassembledODE:
        return UnassembledODE(ElementGrid(grid.pde, grid.axes))


def _refuse_to_assemble(*_: Any) -> NoReturn:
    limits = ", ".join(f"{cells:,} in {dimension}-D" for dimension, cells in MAX_CELLS.items())
    raise LimitError(
        f"The finite-element mesh has too many cells to assemble (the limits are {limits}). Use "
        'fewer. Past that, only method="multilevel" can apply; asked by name, it says if it does.'
    )


def _ranges(axis: Axis) -> list[range]:
    """Split the unknowns of an axis into those next to each end, and the rest."""
    cuts = sorted({0, axis.count} if axis.periodic else {0, 1, axis.count - 1, axis.count})
    return list(itertools.starmap(range, itertools.pairwise(cuts)))


def _hat(corner: Sequence[int], places: Array, widths: Array) -> tuple[Array, Array]:
    """Return a corner's hat function at places in a cell, and its gradient."""
    ends = np.array(corner)[:, None]
    factors = np.where(ends, places, 1 - places)
    others = [np.delete(factors, axis, 0).prod(axis=0) for axis in range(len(corner))]
    return factors.prod(axis=0), (2 * ends - 1) / widths[:, None] * np.array(others)
