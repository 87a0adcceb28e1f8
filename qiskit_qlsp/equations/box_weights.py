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
from typing import TypeAlias

import numpy as np

from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.cubature import Cells, integrate
from qiskit_qlsp.equations.fields import Field, on_grid
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.equations.sampling import Part, coordinates_at, train_of_part
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.tensors.arrays import Compressed, GridArray, Stored
from qiskit_qlsp.tensors.enclosures import UnboundedError
from qiskit_qlsp.tensors.space import INSULATED, Axis, Space
from qiskit_qlsp.tensors.survey import Ruler, switches
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array, require_storable

_TOL = 1e-7
# Weights on up to this many unknowns are listed, and on more they are compressed if they can be.
_MAX_LISTED = 2**16
# The share of its size that compressed weights may miss of a weight's own integral.
_MISSED = 1e-5
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) / 12**0.5


NodeIntegrals: TypeAlias = tuple[GridArray, complex, complex]
"""The integrals w_i of the unknowns; and over the fixed nodes, Σ w_i and Σ w_i (u_i − level)."""


def box_integrals(
    pde: PDE, axes: Sequence[Axis], weight: Field, t: float, tol: float, level: float
) -> NodeIntegrals:
    """Return the integrals at any size: listed, or compressed within a relative error."""
    size = Space.on(axes).size
    if size > _MAX_LISTED and weight.table is None:
        try:
            return _compressed(pde, axes, weight, t, tol, level)
        except LimitError:
            if size > MAX_UNKNOWNS:
                raise
    require_storable(size, "The weight")
    nodes = with_all_nodes(axes)
    integrals = _listed(axes, weight, t)
    weights = integrals[np.ix_(*_free_nodes(axes))].ravel()
    excess = np.zeros(integrals.shape)
    for wall, ranges in _fixed_nodes(pde, axes):
        values = wall.layer(coordinates_at(nodes, [*map(np.array, ranges)]), t)
        excess = excess.astype(np.result_type(excess, values), copy=False)
        excess[np.ix_(*ranges)] = values - level
    mass = integrals.sum() - weights.sum()
    return Stored(weights, Space.on(axes)), mass, (integrals * excess).sum()


def relative_lengths(axis: Axis, count: int) -> Array:
    """Return the length, in cells, that each of an axis's ``count`` unknowns stands for."""
    lengths = np.ones(count)
    for end in filter(axis.holds_node, (0, 1)):
        lengths[-end] /= 2
    return lengths


def _listed(axes: Sequence[Axis], weight: Field, t: float) -> Array:
    """Return the integrals of all nodes, the fixed ones among them.

    An array gives the weight at the unknowns, and a fixed node takes the weight of the nearest.
    """
    nodes = with_all_nodes(axes)
    if not weight.is_function_of_position:
        given = weight(np.zeros((len(axes), 1)), t)[0] if weight.table is None else weight.table
        padding = [
            (free.start, axis.count - free.stop)
            for free, axis in zip(_free_nodes(axes), nodes, strict=True)
        ]
        table = np.pad(on_grid(given, "weight", Space.on(axes).shape), padding, "edge")
        lengths = (axis.width * relative_lengths(axis, axis.count) for axis in nodes)
        return np.asarray(table * math.prod(np.ix_(*lengths)))
    edges = [np.linspace(axis.start, axis.stop, axis.cells + 1) for axis in axes]
    cells = Cells.between([each[:-1] for each in edges], [each[1:] for each in edges])
    counts = [axis.cells for axis in axes]
    cubature = integrate(weight, cells, t, _TOL)
    if all(axis.centred for axis in axes):
        return cubature.by_cell().reshape(counts)
    totals = np.zeros(Space.on(nodes).shape, cubature.integrals.dtype)
    for numbers, local, weights in cubature.rules():
        points, volumes = cells.place(numbers, local)
        masses = weight(points, t) * volumes * weights
        first_nodes = np.unravel_index(numbers, counts)
        for corner in itertools.product(*(range(2 - axis.centred) for axis in axes)):
            factors = zip(local, corner, axes, strict=True)
            hat = math.prod(x if end else 1 - x for x, end, axis in factors if not axis.centred)
            corners = np.add(first_nodes, np.c_[list(corner)]) % np.c_[list(totals.shape)]
            np.add.at(totals, tuple(corners), (masses * hat).sum(axis=1))
    return totals


def _compressed(
    pde: PDE, axes: Sequence[Axis], weight: Field, t: float, tol: float, level: float
) -> NodeIntegrals:
    """Return the integrals from trains, checked against the weight's integral over the box."""
    weights = _train(pde, axes, weight, [range(axis.count) for axis in axes], t, tol)
    nodes = with_all_nodes(axes)
    mass = moment = 0j
    for wall, ranges in _fixed_nodes(pde, axes):
        on_wall = _train(pde, nodes, weight, ranges, t, tol)
        mass += _sum(on_wall)
        if (excess := wall.value.minus(level)).constant != 0:

            def conjugate(at: list[Array], field: Field = excess) -> Array:
                return field(coordinates_at(nodes, at), t).conj()

            values = Part(conjugate, [(excess, wall)], ranges)
            moment += train_of_part(pde, nodes, values, tol, t).dot(on_wall)
    if not weight.varies_in_space:
        return Compressed(weights, Space.on(axes)), mass, moment
    whole = integrate(weight, Cells.of_box(pde.box), t, _MISSED / 10)
    missed = whole.integrals.sum() - mass - _sum(weights)
    is_seen = whole.integrals.any()  # A weight that cannot be bounded may show only at its breaks.
    if is_seen and abs(missed) > (_MISSED + tol) * abs(whole.integrals).sum() + whole.error:
        raise LimitError(
            "weight has a feature narrower than a cell. On a grid too large to list, such a "
            "feature must be a box along the axes. Widen it, or make it one.",
            argument="weight",
        )
    return Compressed(weights, Space.on(axes), tol), mass, moment


def _sum(train: Train) -> complex:
    return Train.constant(train.num_bits).dot(train)


def with_all_nodes(axes: Sequence[Axis]) -> list[Axis]:
    """Return the same axes with no node fixed, so that every node has a position."""
    return [
        axis if axis.periodic else dataclasses.replace(axis, ends=(INSULATED, INSULATED))
        for axis in axes
    ]


def _free_nodes(axes: Sequence[Axis]) -> list[range]:
    """Return the positions of the unknowns among all nodes."""
    return [range(int(axis.first), int(axis.first) + axis.count) for axis in axes]


def _fixed_nodes(pde: PDE, axes: Sequence[Axis]) -> Iterator[tuple[Wall, list[range]]]:
    """Yield each Dirichlet wall with its nodes. A corner goes to the wall of the later axis."""
    every = [range(axis.count) for axis in with_all_nodes(axes)]
    for wall in pde.walls:
        if wall.kind == "fixed" and not axes[wall.axis].centred:
            yield wall, wall.nearest(every[: wall.axis + 1] + _free_nodes(axes)[wall.axis + 1 :])


def _lengths(axis: Axis) -> Train:
    """Return the length that each unknown stands for, at any size."""
    line = Train.indicator(axis.bits, 0, axis.count)
    for end in filter(axis.holds_node, (0, 1)):
        line = line - 0.5 * Train.basis(axis.bits, end * (axis.count - 1))
    return axis.width * line


def _train(
    pde: PDE, axes: Sequence[Axis], weight: Field, ranges: Sequence[range], t: float, tol: float
) -> Train:
    """Return the integrals within ``ranges``, each as a volume times the weight's mean."""
    if weight.varies_in_space:
        mean = functools.partial(_means, axes, weight, _jumps(axes, weight, t), t)
        part = Part(mean, [(weight, None)], ranges, work=4 ** len(axes))
        means = train_of_part(pde, axes, part, tol, t)
    else:
        masks = (
            Train.indicator(axis.bits, span.start, span.stop)
            for axis, span in zip(axes, ranges, strict=True)
        )
        value: complex = weight(np.zeros((len(axes), 1)), t).item()
        means = functools.reduce(Train.kron, masks) * value
    volumes = functools.reduce(Train.kron, map(_lengths, axes))
    return (volumes * means).rounded(1e-14)


def _jumps(axes: Sequence[Axis], weight: Field, t: float) -> list[Array]:
    """Return where a weight's conditions switch on each axis, in cells from the first unknown."""
    rulers = [*(Ruler.over(axis.start, axis.stop, 52) for axis in axes), Ruler.over(t, t)]
    through = [ruler.points // 3 for ruler in rulers]
    found = [np.zeros(0)] * len(axes)
    with contextlib.suppress(UnboundedError):
        for index, (axis, ruler) in enumerate(zip(axes, rulers, strict=False)):
            indices = switches(weight.enclosure(rulers), through, index, ruler.points)[1:-1]
            found[index] = indices / ruler.points * axis.cells - axis.first
    return found


def _means(
    axes: Sequence[Axis], weight: Field, jumps: Sequence[Array], t: float, at: list[Array]
) -> Array:
    """Average a weight under shape functions, by Gauss's rule between its jumps."""
    positions = [np.ravel(each) for each in at]
    # The quadrature points so far: the position that each belongs to, and its weight.
    owners, shares = np.arange(len(positions[0])), np.ones(len(positions[0]))
    points: list[Array] = []
    for name, axis, nodes, cuts in zip(COORDINATES, axes, positions, jumps, strict=False):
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
    """Return Gauss points under each node's shape function, in pieces between the jumps.

    Returns:
        For each point, the index of its node in ``nodes``, its coordinate and its weight.
    """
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
