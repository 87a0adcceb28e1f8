"""Integrates a field over cells, subdividing those in which it jumps or varies quickly."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.signatures import Operand
from qiskit_qlsp.exceptions import warn
from qiskit_qlsp.tensors.enclosures import UnboundedError
from qiskit_qlsp.tensors.intervals import Interval
from qiskit_qlsp.tensors.survey import REWRITE, Boxes, Enclosure, Ruler, subdivide, telling_points
from qiskit_qlsp.validation import Array

# Parts of a cell have their corners on a lattice with so many points along each axis.
_LATTICE = 2**50
_POINTS_AT_ONCE, _QUICK_POINTS = 2**18, 2**16
_LEAST_ORDER, _MOST_ORDER = 3, 8
# Two standard deviations of a Gauss rule's error on a unit step at a random place in its box.
_STEP_ERROR = 0.2
# A function that cannot be bounded is first read on about so many boxes.
_BLIND_BOXES = 2**12


class Cells(NamedTuple):
    """Cells or faces, each the image of a unit cube.

    Attributes:
        number: How many there are.
        dimension: The cube's number of axes.
        place: Takes the numbers of n cells, and points of the cube as (axis, n, point). Returns
            their coordinates in that form, and the volume that a unit of the cube has at each.
    """

    number: int
    dimension: int
    place: Callable[[Array, Array], tuple[Array, Array | float]]

    @classmethod
    def between(cls, lows: Sequence[Array], highs: Sequence[Array]) -> Cells:
        """Return the products of ranges on each axis, in C order. An axis may have no width."""
        shape = tuple(map(len, lows))
        widths = [high - low for low, high in zip(lows, highs, strict=True)]
        wide = [axis for axis, width in enumerate(widths) if width.any()]

        def place(cells: Array, local: Array) -> tuple[Array, Array | float]:
            at = [j[:, None] for j in np.unravel_index(cells, shape)]
            shares = dict(zip(wide, local, strict=True))
            points = (lows[a][j] + widths[a][j] * shares.get(a, 0.0) for a, j in enumerate(at))
            volumes = math.prod(widths[axis][at[axis]] for axis in wide)
            return np.array(np.broadcast_arrays(*points)), volumes

        return cls(math.prod(shape), len(wide), place)

    @classmethod
    def of_box(cls, box: Sequence[tuple[float, float]]) -> Cells:
        """Return a box as one cell."""
        return cls.between(*np.array(box).T[:, :, None])


class Cubature(NamedTuple):
    """Gauss rules on parts of cells, and what they make of a field.

    Attributes:
        parts: Boxes whose first axis is the cell, and whose others are its cube, on a lattice.
        order: The points of a rule along each axis.
        integrals: The field's integral over each part.
        error: An estimate of the error of their sum, at about 95%.
    """

    parts: Boxes
    order: int
    integrals: Array
    error: float

    def rules(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield, for a batch of parts at a time, their cells, points and weights in the cube."""
        return _gauss_rules(self.parts, self.order)

    def by_cell(self) -> Array:
        """Return the integral over each cell."""
        totals = np.zeros(self.parts.stops[0].max(), self.integrals.dtype)
        np.add.at(totals, self.parts.starts[0], self.integrals)
        return totals


def integrate(
    field: Field, cells: Cells, t: float, tol: float, *, error: float = math.inf, most: int = 2**15
) -> Cubature:
    """Integrate a field over cells at a time t, within ``error`` and ``tol · ∫ |field|``.

    Interval arithmetic first cuts the cells around jumps and narrow features. Parts are then halved
    where Gauss rules of two orders disagree. Each stage stops at about ``most`` more parts, and the
    result's ``error`` says what was reached.
    """
    most += cells.number

    def allowed(values: Array, volumes: Array | float = 1.0) -> float:
        return min(tol * float(np.sum(abs(values) * volumes)), error) / 2

    def on(parts: Boxes, order: int) -> Array:
        sums = []
        for numbers, local, weights in _gauss_rules(parts, order):
            points, volumes = cells.place(numbers, local)
            sums.append((field(points, t) * volumes * weights).sum(axis=1))
        return np.concatenate(sums)

    try:
        bounds = _on_lattice(field, cells, Ruler.over(t, t))
        found = subdivide(*bounds, 1.0, lambda *at: allowed(*at) / _STEP_ERROR, most)
        parts = Boxes(*(ends[:-1] for ends in found.boxes))
        hidden = found.hidden * parts.volumes
    except UnboundedError:
        parts = _evenly(cells, math.ceil((_BLIND_BOXES / cells.number) ** (1 / cells.dimension)))
        if any(map(len, field.breaks)):
            parts = _towards_breaks(field.breaks, cells, parts)
        hidden = np.zeros(len(parts.volumes))
    affordable = int((_QUICK_POINTS / len(hidden)) ** (1 / cells.dimension))
    order = min(max(affordable, _LEAST_ORDER), _MOST_ORDER)
    integrals = on(parts, order)
    changes = integrals - on(parts, order - 1)
    while True:
        # The errors at a jump are independent, and partly cancel. Smooth parts' errors add up.
        errors = np.where(abs(changes) > hidden, abs(changes), 0.0)
        worst = np.flatnonzero((errors > errors.max() / 16) & (parts.widths[1:].min(axis=0) > 1))
        count = len(errors) + len(worst) * (2**cells.dimension - 1)
        if errors.sum() <= allowed(integrals) or count > 2 * most or not len(worst):
            rough = abs(changes[errors == 0].sum()) + _STEP_ERROR * np.hypot.reduce(hidden)
            return Cubature(parts, order, integrals, float(errors.sum() + rough))
        kept = np.delete(np.arange(len(errors)), worst)
        halves = parts.where(worst)
        for axis in range(1, cells.dimension + 1):
            halves = halves.divided(axis, np.full((len(halves.volumes), 1), 0.5))
        parts = parts.where(kept).joined(halves)
        finer = on(halves, order)
        integrals = np.append(integrals[kept], finer)
        changes = np.append(changes[kept], finer - on(halves, order - 1))
        hidden = np.append(hidden[kept], np.zeros(len(finer)))


def warn_if_unbounded(field: Field, cells: Cells, t: float) -> None:
    """Warn if :func:`integrate` would have only its samples of a field to go by."""
    enclosure, whole = _on_lattice(field, cells, Ruler.over(t, t))
    try:
        enclosure(whole.starts, whole.stops - 1)
    except UnboundedError as error:
        warn(
            f"{field.name} cannot be bounded between its samples, since {error}, so a narrow "
            f"feature of it would be missed. {REWRITE} To vouch for it, give the equation breaks, "
            "with a position in each narrow feature: breaks=[] if it has none."
        )


def _towards_breaks(breaks: Sequence[Array], cells: Cells, parts: Boxes) -> Boxes:
    """Cut parts ever finer towards the breaks, by subdividing for a function with poles there."""
    axes = [axis for axis, places in enumerate(breaks) if len(places)]
    corners = np.tile([0.0, 1.0], (cells.dimension, cells.number, 1))
    spans = np.ptp(cells.place(np.arange(cells.number), corners)[0], axis=(1, 2))

    def poles(x: Array) -> Operand:
        at = x if len(breaks) > 1 else [x]
        return math.prod(
            sum(1 / (abs(at[axis] - place) / spans[axis] + 1e-12) for place in breaks[axis])
            for axis in axes
        )

    guide = Field(poles, "breaks", np.zeros(len(breaks)))
    enclosure = _on_lattice(guide, cells, Ruler.over(0, 0))[0]
    timed = (np.pad(ends, ((0, 1), (0, 0)), constant_values=t) for t, ends in enumerate(parts))
    found = subdivide(enclosure, Boxes(*timed), 1.0, lambda *_: 0.0, len(parts.volumes) + 2**13)
    return Boxes(*(ends[:-1] for ends in found.boxes))


def _on_lattice(field: Field, cells: Cells, time: Ruler) -> tuple[Enclosure, Boxes]:
    """Return bounds on the field times a lattice point's volume, and the boxes of whole cells.

    A box has a range of cells, a range of the lattice for each axis of the cube, and one of times.
    """
    corners = np.array(list(itertools.product((False, True), repeat=cells.dimension))).T[:, None]

    def enclosure(first: Array, last: Array) -> Interval:
        # A jump that lies along a face, as far as rounding can tell, is not within the box.
        margin = (last - first) >> 40
        lattice = np.where(corners, (last - margin)[1:-1, :, None], (first + margin)[1:-1, :, None])
        points, volumes = cells.place(first[0], (lattice + 0.5) / _LATTICE)
        lows, highs = (
            [*pick(points, axis=2), time.coordinate(ends[-1])]
            for pick, ends in ((np.min, first), (np.max, last))
        )
        found = field.enclose(lows, highs)
        unit = np.max(np.atleast_2d(volumes), axis=1) / float(_LATTICE) ** cells.dimension
        return Interval(found.low * unit, found.high * unit, found.hidden * unit, found.branches)

    whole = Boxes.between(
        [
            np.arange(cells.number + 1),
            *[np.array([0, _LATTICE])] * cells.dimension,
            np.array([0, time.points]),
        ]
    )
    return enclosure, whole


def telling_points_in(field: Field, cells: Cells, time: Ruler, most: int) -> tuple[Array, Array]:
    """Return cells, and points (x, ..., t) in them, that are crowded where features may hide."""
    enclosure, whole = _on_lattice(field, cells, time)
    found = subdivide(enclosure, whole, 0.5, lambda *_: 0.0, cells.number + most)
    numbers, *lattice, times = telling_points(enclosure, found, along_lines=False)
    points = cells.place(numbers, (np.array(lattice)[..., None] + 0.5) / _LATTICE)[0]
    return numbers, np.vstack([points[..., 0], time.coordinate(times)])


def _evenly(cells: Cells, count: int) -> Boxes:
    edges = np.linspace(0, _LATTICE, count + 1).astype(np.int64)
    return Boxes.between([np.arange(cells.number + 1), *[edges] * cells.dimension])


def _gauss_rules(parts: Boxes, order: int) -> Iterator[tuple[Array, Array, Array]]:
    points, weights = cube_rule(order, len(parts.starts) - 1)
    batch = _POINTS_AT_ONCE // len(weights)
    for start in range(0, parts.starts.shape[1], batch):
        starts, stops = (ends[:, start : start + batch] for ends in parts)
        lows, widths = starts[1:, :, None] / _LATTICE, (stops - starts)[1:, :, None] / _LATTICE
        yield starts[0], lows + widths * points[:, None], widths.prod(axis=0) * weights


@functools.cache
def cube_rule(order: int, dimension: int) -> tuple[Array, Array]:
    """Return a Gauss rule on the unit cube: its points as (axis, point), and their weights."""
    points, weights = (
        np.reshape(np.meshgrid(*[line] * dimension), (dimension, -1))
        for line in np.polynomial.legendre.leggauss(order)
    )
    return (points + 1) / 2, (weights / 2).prod(axis=0)
