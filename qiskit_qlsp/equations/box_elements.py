"""Multilinear (Q1) elements on a box, in forms that need no mesh."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.cubature import cube_rule
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.equations.sampling import Part, coordinates_at, difference, sum_of_parts
from qiskit_qlsp.operators.hierarchy import gauss_rule
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.tensors.series import BoxSeries
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array

# Assembly holds every pair of basis functions at every quadrature point.
MAX_CELLS = {1: 2**20, 2: 2**18, 3: 2**16}


class ElementGrid(BoxGrid):
    """The nodes of Q1 elements on a box that no Dirichlet condition fixes."""

    is_multilinear = True

    def __init__(self, pde: PDE, axes: tuple[Axis, ...]) -> None:
        super().__init__(pde, axes)
        self.method = "fem"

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
        line = self.axes[axis]
        return line.coordinate((indices >> bits) + within - line.first)

    def forcing(self, error: float, lift: BoxSeries | None = None) -> GridArray:
        """Return the steady forcing of ``u − lift`` without convection, within a relative error."""
        # The rows next to each face, edge and corner are sampled apart, as they differ in size.
        blocks = itertools.product(*map(_ranges, self.axes))
        parts = [self._forcing_on(lift, ranges) for ranges in blocks]
        return sum_of_parts(self.pde, self.axes, parts, error)

    def _forcing_on(self, lift: BoxSeries | None, ranges: Sequence[range]) -> Part:
        pde, dimension = self.pde, len(self.axes)
        fields: list[tuple[Field, Wall | None]] = [(pde.source, None)]
        fields += [(field, None) for field in pde.coefficients if lift]
        for wall in pde.walls:
            nearest = wall.end * (self.shape[wall.axis] - 1)
            if nearest in ranges[wall.axis] and wall.value.constant != 0:
                fields += [(field, wall) for field in (wall.value, *pde.coefficients)]
        work = (2 * (dimension + 1)) ** dimension  # The quadrature points of the cells at a node.
        is_constant = not lift and all(field.constant is not None for field, _ in fields)
        data = functools.partial(self._forcing_at, lift)
        return Part(data, fields, ranges, work, is_constant=is_constant)

    def _forcing_at(self, lift: BoxSeries | None, positions: list[Array]) -> Array:
        """Sum, for unknowns at some positions, what each cell around them adds."""
        nodes = [
            np.ravel(j) + int(axis.first) for j, axis in zip(positions, self.axes, strict=True)
        ]
        total = np.zeros(len(nodes[0]))
        for corner in itertools.product((0, 1), repeat=len(nodes)):
            cells = [
                (node - end) % axis.cells if axis.periodic else node - end
                for node, end, axis in zip(nodes, corner, self.axes, strict=True)
            ]
            inside = [np.clip(j, 0, a.cells - 1) for j, a in zip(cells, self.axes, strict=True)]
            exists = np.all(np.equal(cells, inside), axis=0)
            total = total + exists * self._cell_forcing(np.array(inside), corner, lift)
        return total.reshape(np.shape(positions[0]))

    def _cell_forcing(self, cells: Array, corner: tuple[int, ...], lift: BoxSeries | None) -> Array:
        """Return what cells add to the forcing at one of their corners.

        That is the source and the flux through a wall, less the coupling to fixed corners and lift.
        """
        pde, widths = self.pde, self.widths
        places, weights = cube_rule(len(corner) + 1, len(corner))
        weights = weights * widths.prod()
        hat, slopes = _hat(corner, places, widths)
        total = np.zeros(cells.shape[1])
        if pde.source.constant is None:
            total = total + self._at(pde.source, cells, places) @ (weights * hat)
        else:
            total = total + pde.source.constant * (weights @ hat)
        for other in itertools.product((0, 1), repeat=len(corner)):
            nodes = cells + np.array(other)[:, None]
            values = rises = self._prescribed(nodes, lift)
            if lift:
                # Diffusion sees only differences, and these keep their digits on a fine grid.
                values = values + lift.at_positions(self._positions(nodes))
                rises = rises + self._rise(lift, cells, corner, other)
            if values.any() or rises.any():
                other_hat, other_slopes = _hat(other, places, widths)
                mass = self._at(pde.reaction, cells, places) @ (weights * hat * other_hat)
                total = total - values * mass
                for field, product in zip(pde.diffusions, slopes * other_slopes, strict=True):
                    total = total - rises * (self._at(field, cells, places) @ (weights * product))
        for wall in pde.walls:
            if wall.kind != "flux" or wall.value.constant == 0 or corner[wall.axis] != wall.end:
                continue
            if (is_on := cells[wall.axis] == wall.end * (self.axes[wall.axis].cells - 1)).any():
                face = places.copy()
                face[wall.axis] = wall.end
                diffusion = self._at(pde.diffusions[wall.axis], cells, face)
                share = weights * _hat(corner, face, widths)[0] / widths[wall.axis] / wall.b
                total = total + is_on * (diffusion * self._at(wall.value, cells, face) @ share)
        return np.asarray(total)

    def _rise(
        self, lift: BoxSeries, cells: Array, start: Sequence[int], end: Sequence[int]
    ) -> Array:
        """Return the lift at one corner of some cells, less the lift at another."""
        total, nodes = np.zeros(1), cells + np.array(start)[:, None]
        for index, step in enumerate(np.subtract(end, start).tolist()):
            if step:
                difference = lift.stencil(index, {step: 1}, slice(1, None))
                total = total + difference.at_positions(self._positions(nodes))
                nodes[index] += step
        return total

    def _prescribed(self, nodes: Array, lift: BoxSeries | None) -> Array:
        """Return the Dirichlet values less a lift, and zero at free nodes. Later sides win."""
        values = np.zeros(nodes.shape[1])
        for wall in self.pde.walls:
            is_on = nodes[wall.axis] == wall.end * self.axes[wall.axis].cells
            if wall.kind == "fixed" and is_on.any():
                held = wall.values(self._coordinates(nodes[:, is_on]))
                if lift:
                    held = difference(
                        held, lift.at_positions(self._positions(nodes[:, is_on])), lift.noise
                    )
                values = values.astype(np.result_type(values, held))
                values[is_on] = held
        return values

    def _at(self, field: Field, cells: Array, places: Array) -> Array:
        """Return a field at the same places within each of some cells."""
        return field(self._coordinates(cells[:, :, None] + places[:, None]))

    def _positions(self, nodes: Array) -> list[Array]:
        return [j - axis.first for axis, j in zip(self.axes, nodes, strict=True)]

    def _coordinates(self, nodes: Array) -> list[Array]:
        return coordinates_at(self.axes, self._positions(nodes))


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
