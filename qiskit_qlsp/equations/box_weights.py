"""A weight's integral against the shape function of each node or cell of a box.

A node's shape function is its hat, and a finite volume's is one on its cell.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.equations.boundaries import SIDES
from qiskit_qlsp.equations.cubature import Cells, integrate
from qiskit_qlsp.equations.fields import Field, on_grid
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.sampling import train_on_grid
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.tensors.enclosures import UnboundedError
from qiskit_qlsp.tensors.space import INSULATED, Axis
from qiskit_qlsp.tensors.survey import Ruler, switches
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array, require_storable

_TOL = 1e-7
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) / 12**0.5


def listed_weights(grid: BoxGrid, weight: Field, t: float) -> tuple[Array, Array]:
    """Return the integrals of the unknowns, and of all nodes with the fixed ones among them.

    An array gives the weight at the unknowns, and a fixed node takes that of the nearest.
    """
    require_storable(math.prod(grid.shape), "The weight")
    fixed = [[end.kind == "fixed" and not axis.centred for end in axis.ends] for axis in grid.axes]
    if weight.table is None and weight.varies_in_space:
        everywhere = _integrated(grid, weight, t)
    else:
        given = (
            weight(np.zeros((len(grid.axes), 1)), t)[0] if weight.table is None else weight.table
        )
        volumes = (_volumes(axis).on_grid([axis.count]) for axis in _with_all_nodes(grid).axes)
        table = np.pad(on_grid(given, "weight", grid.shape), np.array(fixed, int), "edge")
        everywhere = table * math.prod(np.ix_(*volumes))
    free = tuple(slice(int(low), -1 if high else None) for low, high in fixed)
    return everywhere[free].ravel(), everywhere


def _integrated(grid: BoxGrid, weight: Field, t: float) -> Array:
    edges = [np.linspace(axis.start, axis.stop, axis.cells + 1) for axis in grid.axes]
    cells = Cells.between([each[:-1] for each in edges], [each[1:] for each in edges])
    cubature, counts = integrate(weight, cells, t, _TOL), [axis.cells for axis in grid.axes]
    if grid.axes[0].centred:
        return cubature.by_cell().reshape(counts)
    totals = np.zeros(_with_all_nodes(grid).shape, cubature.integrals.dtype)
    for numbers, local, weights in cubature.rules():
        points, volumes = cells.place(numbers, local)
        masses, lowest = weight(points, t) * volumes * weights, np.unravel_index(numbers, counts)
        for corner in itertools.product((0, 1), repeat=len(counts)):
            hat = math.prod(x if end else 1 - x for x, end in zip(local, corner, strict=True))
            nodes = np.add(lowest, np.c_[list(corner)]) % np.c_[list(totals.shape)]
            np.add.at(totals, tuple(nodes), (masses * hat).sum(axis=1))
    return totals


def compressed_weights(grid: BoxGrid, weight: Field, t: float, tol: float) -> Train:
    """Return the integrals of the unknowns at any size, within a relative error."""
    return _train(grid, weight, [range(count) for count in grid.shape], t, tol)


def on_fixed_nodes(
    grid: BoxGrid, weight: Field, t: float, tol: float, level: float
) -> tuple[complex, complex]:
    """Return the sum of the fixed nodes' integrals, and that of those times ``value − level``."""
    whole, mass, moment = _with_all_nodes(grid), 0j, 0j
    for side, ranges in _fixed_sides(grid):
        weights = _train(whole, weight, ranges, t, tol)
        mass += Train.constant(weights.num_bits).dot(weights)
        if (excess := grid.pde.conditions[side].value.minus(level)).constant != 0:

            def conjugate(at: list[Array], field: Field = excess) -> Array:
                return field(_coordinates(whole, at), t).conj()

            moment += train_on_grid(whole, conjugate, [(excess, side)], ranges, tol, t=t).dot(
                weights
            )
    return mass, moment


def _with_all_nodes(grid: BoxGrid) -> BoxGrid:
    """Return the grid on which no node is fixed."""

    def opened(axis: Axis) -> Axis:
        return axis if axis.periodic else dataclasses.replace(axis, ends=(INSULATED, INSULATED))

    return BoxGrid(grid.pde, tuple(map(opened, grid.axes)), grid.flux)


def _fixed_sides(grid: BoxGrid) -> Iterator[tuple[str, list[range]]]:
    """Yield each side of fixed nodes. A corner goes to the later axis, as in ``with_boundary``."""
    ranges = [range(int(axis.first), int(axis.first) + axis.count) for axis in grid.axes]
    for index, axis in enumerate(grid.axes):
        if axis.centred or axis.periodic:
            continue
        for end, side, node in zip(axis.ends, SIDES[index], (0, axis.cells), strict=True):
            if end.kind == "fixed":
                yield side, [*ranges[:index], range(node, node + 1), *ranges[index + 1 :]]
        ranges[index] = range(axis.cells + 1)


def _coordinates(grid: BoxGrid, at: Sequence[Array]) -> list[Array]:
    return [axis.coordinate(position) for axis, position in zip(grid.axes, at, strict=True)]


def _volumes(axis: Axis) -> Train:
    """Return the length that each unknown stands for."""
    bits = max(qubits_for(axis.count), 1)
    line = Train.indicator(bits, 0, axis.count)
    for end in filter(axis.holds_node, (0, 1)):
        line = line - 0.5 * Train.basis(bits, end * (axis.count - 1))
    return axis.width * line


def _train(grid: BoxGrid, weight: Field, ranges: Sequence[range], t: float, tol: float) -> Train:
    means = functools.partial(_means, grid, weight, _jumps(grid, weight, t), t)
    volumes = functools.reduce(Train.kron, map(_volumes, grid.axes))
    if not weight.varies_in_space:
        bits = (max(qubits_for(count), 1) for count in grid.shape)
        masks = (
            Train.indicator(n, span.start, span.stop) for n, span in zip(bits, ranges, strict=True)
        )
        value: complex = weight(np.zeros((len(ranges), 1)), t).item()
        found = functools.reduce(Train.kron, masks) * value
    else:
        found = train_on_grid(
            grid, means, [(weight, None)], ranges, tol, t=t, work=4 ** len(ranges)
        )
    return (volumes * found).rounded(1e-14)


def _jumps(grid: BoxGrid, weight: Field, t: float) -> list[Array]:
    """Return where a weight's conditions switch on each axis, in cells from the first unknown."""
    rulers = [*(Ruler.over(axis.start, axis.stop, 52) for axis in grid.axes), Ruler.over(t, t)]
    through, found = [ruler.points // 3 for ruler in rulers], [np.zeros(0)] * len(grid.axes)
    with contextlib.suppress(UnboundedError):
        for index, (axis, ruler) in enumerate(zip(grid.axes, rulers, strict=False)):
            indices = switches(weight.enclosure(rulers), through, index, ruler.points)[1:-1]
            found[index] = indices / ruler.points * axis.cells - axis.first
    return found


def _means(
    grid: BoxGrid, weight: Field, jumps: Sequence[Array], t: float, at: list[Array]
) -> Array:
    """Average a weight under shape functions, by Gauss's rule between its jumps."""
    positions = [np.ravel(each) for each in at]
    owners, shares = np.arange(len(positions[0])), np.ones(len(positions[0]))
    points: list[Array] = []
    for name, axis, nodes, cuts in zip(COORDINATES, grid.axes, positions, jumps, strict=False):
        if name not in weight.variables:
            points.append(np.full(len(owners), axis.start))
            continue
        sources, places, factors = _axis_rule(axis, nodes[owners], cuts)
        owners, shares = owners[sources], shares[sources] * factors
        points = [*(each[sources] for each in points), places]
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    means = np.add.reduceat(weight(points, t) * shares, starts) / np.add.reduceat(shares, starts)
    return np.asarray(means.reshape(np.shape(at[0])))


def _axis_rule(axis: Axis, nodes: Array, jumps: Array) -> tuple[Array, Array, Array]:
    """Return a rule for each node in turn: its number, the coordinates and the weights."""
    reach = 0.5 if axis.centred else 1.0
    low, high = np.full(len(nodes), -reach), np.full(len(nodes), reach)
    if axis.periodic:
        jumps = np.concatenate([jumps - axis.cells, jumps, jumps + axis.cells])
    elif not axis.centred:
        low[nodes + axis.first == 0], high[nodes == axis.cells - int(axis.first)] = 0, 0
    first = np.searchsorted(jumps, nodes + low, "right")
    counts = np.maximum(np.searchsorted(jumps, nodes + high, "left") - first, 0)
    cut = np.arange(len(nodes)).repeat(counts)
    inside = jumps[first[cut] + np.arange(len(cut)) - (counts.cumsum() - counts)[cut]] - nodes[cut]
    # The edges of all pieces, from each node, sorted by node and then by place.
    owners = np.concatenate([np.tile(np.arange(len(nodes)), 3), cut])
    edges = np.concatenate([low, 0 * low, high, inside])
    order = np.lexsort((edges, owners))
    owners, edges = owners[order], edges[order]
    pieces = np.flatnonzero((np.diff(owners) == 0) & (np.diff(edges) > 0))
    lengths = np.diff(edges)[pieces, None]
    places = edges[pieces, None] + lengths * _GAUSS_POINTS
    weights = lengths * (np.ones_like(places) if axis.centred else 1 - abs(places))
    sources = owners[pieces].repeat(len(_GAUSS_POINTS))
    coordinates = axis.start + axis.width * (axis.first + nodes[sources] + places.ravel())
    if axis.periodic:
        coordinates = axis.start + (coordinates - axis.start) % (axis.stop - axis.start)
    return sources, np.minimum(coordinates, axis.stop), weights.ravel()
