"""Divides a grid into boxes, so that a few samples in each box cannot miss a narrow feature.

Interval arithmetic bounds the height of any such feature, as ``Interval.hidden``. The boxes where
that bound weighs most are cut, until the total is small enough.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.validation import Array

from .enclosures import UnboundedError
from .intervals import Interval

Enclosure = Callable[[Array, Array], Interval]
"""Bounds a function on boxes, from their first and last indices, each as (axis, box)."""

REWRITE = "Write it without that, from arithmetic, elementary functions, np.where or np.interp."
MOST_BOXES = 2**17
_MOST_CUTS, _PARTS_OF_A_LINE, _PARTS = 2**14, 16, 4
_NEGLIGIBLE = 1e-7
_PROBES, _POINTS_IN_A_BOX, _LINES = 256, 2, 2


class Ruler(NamedTuple):
    """The points of an axis: their number, and a rising map from indices to coordinates."""

    points: int
    coordinate: Callable[[Array], Array]

    @classmethod
    def over(cls, low: float, high: float, bits: int = 44) -> Ruler:
        """Return points so close together that they stand for a whole range."""
        count = 2**bits if high > low else 1
        return cls(count, lambda j: low + (high - low) * ((j + 0.5) / count))


class Boxes(NamedTuple):
    """The boxes ``starts <= index < stops``. Both have the shape (axis, box)."""

    starts: Array
    stops: Array

    @classmethod
    def between(cls, edges: Sequence[Array]) -> Boxes:
        """Return the boxes between the given edges on each axis."""
        corners = ([edge[part] for edge in edges] for part in (np.s_[:-1], np.s_[1:]))
        return cls(*(np.reshape(np.meshgrid(*lines), (len(edges), -1)) for lines in corners))

    @property
    def widths(self) -> Array:
        """The points along each axis."""
        return np.asarray(self.stops - self.starts)

    @property
    def volumes(self) -> Array:
        """The points in each box."""
        return np.asarray(self.widths.prod(axis=0, dtype=float))

    def random_points(self, count: int, rng: np.random.Generator) -> Array:
        """Return so many points of each box in turn, as (axis, point)."""
        return rng.integers(self.starts.repeat(count, axis=1), self.stops.repeat(count, axis=1))

    def where(self, chosen: Array) -> Boxes:
        """Return some of the boxes."""
        return Boxes(self.starts[:, chosen], self.stops[:, chosen])

    def joined(self, other: Boxes) -> Boxes:
        """Return these boxes and the others."""
        return Boxes(*(np.hstack(pair) for pair in zip(self, other, strict=True)))

    def divided(self, axes: Array | int, shares: Array) -> Boxes:
        """Cut each box across an axis, at shares (box, cut) of its width. Parts may be empty."""
        count, parts = shares.shape[0], shares.shape[1] + 1
        first, widths = (each[axes, np.arange(count), None] for each in (self.starts, self.widths))
        edges = first + np.hstack([0 * widths, (widths * shares).astype(np.int64), widths])
        starts, stops = (np.repeat(ends, parts, axis=1) for ends in self)
        at = np.repeat(np.broadcast_to(axes, count), parts), np.arange(count * parts)
        starts[at], stops[at] = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        return Boxes(starts, stops)


class Survey(NamedTuple):
    """Boxes that cover a grid.

    Attributes:
        boxes: Where they are.
        hidden: For each box, the height of any feature that samples may still miss.
        is_complete: Whether those heights are within the tolerance of the survey.
    """

    boxes: Boxes
    hidden: Array
    is_complete: bool


def survey(
    enclosure: Enclosure, counts: Sequence[int], tol: float, most: int = MOST_BOXES
) -> Survey:
    """Cover a grid with boxes, which hide at most ``tol`` of how much a function varies.

    Both are measured in the 2-norm. A jump across an axis is located exactly, and hides nothing.

    Args:
        enclosure: The function.
        counts: The points on each axis.
        tol: The share that may stay hidden.
        most: The number of boxes at which to give up.
    """

    def allowed(values: Array, volumes: Array) -> float:
        peak = abs(values).max() or 1.0
        mean = np.average(values / peak, weights=volumes)
        variation = math.sqrt(volumes @ (values / peak - mean) ** 2)
        return float(tol * peak * max(variation, 1e-6 * abs(mean) * math.sqrt(volumes.sum())))

    # Start with a cut at each switch, on lines through a point that is no centre of symmetry.
    through = [int(0.382 * count) for count in counts]
    edges = [switches(enclosure, through, axis, count) for axis, count in enumerate(counts)]
    while math.prod(len(each) - 1 for each in edges) > most // 2:
        longest = int(np.argmax([len(each) for each in edges]))
        edges[longest] = edges[longest][[0, -1]]
    return subdivide(enclosure, Boxes.between(edges), 0.5, allowed, most)


def switches(enclosure: Enclosure, through: Sequence[int], axis: int, points: int) -> Array:
    """Return the ends of a line, and the indices on it before which a condition switches.

    Any line along an axis meets all conditions that depend on that axis alone. If the switches
    are very many, only the ends are returned.
    """
    shares = np.arange(1, _PARTS_OF_A_LINE) / _PARTS_OF_A_LINE
    # A range stands for the gaps after each of its points.
    ranges = Boxes(np.array([[0]]), np.array([[points - 1]]))
    found = [[0, points]]
    while count := ranges.starts.size:
        if count + sum(map(len, found)) > _PARTS_OF_A_LINE * _MOST_CUTS:
            return np.array(found[0])
        first, last = np.tile(np.array(through)[:, None], (2, 1, count))
        first[axis], last[axis] = ranges.starts[0], ranges.stops[0]
        ranges = ranges.where(enclosure(first, last).branches)
        found.append(ranges.stops[ranges.widths == 1].tolist())
        ranges = ranges.where(ranges.widths[0] > 1)
        ranges = ranges.divided(0, np.tile(shares, (ranges.starts.size, 1)))
        ranges = ranges.where(ranges.widths[0] > 0)
    return np.unique(np.concatenate([np.array(each, np.int64) for each in found]))


def subdivide(
    enclosure: Enclosure,
    boxes: Boxes,
    power: float,
    allowed: Callable[[Array, Array], float],
    most: int,
) -> Survey:
    """Cut the boxes that hide most, until the 2-norm of ``hidden · volume^power`` is allowed.

    Cuts fall at random places, so that the errors of a rule on the parts are independent.

    Args:
        enclosure: The function.
        boxes: Where to begin.
        power: A half for the 2-norm of what is hidden, or one for its share in an integral.
        allowed: Returns the norm that is allowed, from a value of the function in each box and
            the boxes' volumes.
        most: The number of boxes at which to give up.
    """
    rng = np.random.default_rng(0)

    def hidden_in(boxes: Boxes) -> Array:
        found = enclosure(boxes.starts, np.maximum(boxes.stops - 1, boxes.starts)).hidden
        return np.where(boxes.volumes > 1, np.minimum(found, 1e250), 0.0)

    def typical(boxes: Boxes) -> Array:
        """Probe each box at random, and return its value that is furthest from zero."""
        count = max(_PROBES // len(boxes.volumes), 1)
        points = boxes.random_points(count, rng)
        found = enclosure(points, points)
        values = np.where(found.high > -found.low, found.high, found.low).reshape(-1, count)
        values = np.where(np.isfinite(values), values, 0.0)
        return np.asarray(values[np.arange(len(values)), abs(values).argmax(axis=1)])

    hidden = hidden_in(boxes)
    whole = boxes.widths.max(axis=1, keepdims=True)
    if not hidden.any():
        return Survey(boxes, hidden, True)
    values = typical(boxes)
    while True:
        volumes = boxes.volumes
        weights = hidden * volumes**power
        is_complete = bool(np.hypot.reduce(weights) <= allowed(values, volumes))
        if is_complete or len(hidden) >= most:
            return Survey(boxes, hidden, is_complete)
        worst = np.flatnonzero(weights >= weights.max() / 4 ** (2 * power))
        worst = worst[np.argsort(-weights[worst])[: (most - len(hidden)) // (_PARTS - 1) + 1]]
        parents = boxes.where(worst)
        shares = (np.arange(1, _PARTS) + rng.uniform(-0.3, 0.3, (len(worst), _PARTS - 1))) / _PARTS
        # The axis that leaves least hidden is cut, or the widest if none helps much.
        scores = np.full(parents.widths.shape, np.inf)
        trials = {}
        for axis in np.flatnonzero((parents.widths > 1).any(axis=1)).tolist():
            parts = parents.divided(axis, shares)
            trials[axis] = hidden_in(parts).reshape(-1, _PARTS)
            left = trials[axis] / hidden[worst, None] * parts.volumes.reshape(-1, _PARTS)
            scores[axis] = np.minimum(left.sum(axis=1) / volumes[worst], 0.95)
        breadths = np.log(parents.widths / whole)
        axes = np.where(parents.widths > 1, scores - 1e-3 * breadths, np.inf).argmin(axis=0)
        parts = parents.divided(axes, shares)
        found = sum(np.where((axes == axis)[:, None], each, 0) for axis, each in trials.items())
        exist = parts.volumes > 0
        parts = parts.where(exist)
        kept = np.delete(np.arange(len(hidden)), worst)
        boxes = boxes.where(kept).joined(parts)
        hidden = np.append(hidden[kept], np.ravel(found)[exist])
        values = np.append(values[kept], typical(parts))


def safe_partition(name: str, find: Callable[[], Survey], *, is_vouched: bool) -> list[Boxes]:
    """Return the boxes of a survey, or refuse a function that samples might misjudge.

    If the user vouches for the function, a survey that fails or falls short is no obstacle.
    """
    way_out = (
        "To vouch for it, pass breaks, with a position in each narrow feature: breaks=[] if it "
        "has none."
    )
    try:
        found = find()
    except UnboundedError as error:
        if is_vouched:
            return []
        raise UnboundedError(
            f"The grid is too large to evaluate {name} at every point, and between samples it "
            f"cannot be bounded, since {error}. {REWRITE} {way_out}"
        ) from error
    if not (found.is_complete or is_vouched):
        raise UnboundedError(
            f"The grid is too large to evaluate {name} at every point, and it has too much fine "
            "detail to be bounded between samples. A jump or a kink along a slope or a curve does "
            "this, and does not compress either. Smooth it, raise tol, or use fewer points. "
            + way_out
        )
    return [found.boxes]


def telling_points(enclosure: Enclosure, found: Survey, *, along_lines: bool = True) -> Array:
    """Return indices (axis, point) that hit every feature that weighs in a function's integral.

    Some lie in each box of the survey. If the survey is incomplete, as for a jump along a curve,
    ``along_lines`` adds points between the switches on lines through the boxes that hide most.
    """
    boxes = found.boxes
    points = [boxes.random_points(_POINTS_IN_A_BOX, np.random.default_rng(0))]
    shares = [(boxes.volumes / boxes.volumes.sum()).repeat(_POINTS_IN_A_BOX)]
    lines = _LINES if along_lines and not found.is_complete else 0
    for box in np.argsort(-found.hidden)[:lines]:
        through = ((boxes.starts[:, box] + boxes.stops[:, box]) // 2).tolist()
        for axis, count in enumerate(boxes.stops.max(axis=1).tolist()):
            edges = switches(enclosure, through, axis, count)
            points.append(np.tile(np.array(through)[:, None], len(edges) - 1))
            points[-1][axis] = (edges[:-1] + edges[1:]) // 2
            shares.append(np.diff(edges) / count)
    at, share = np.hstack(points), np.concatenate(shares)
    sizes = np.nan_to_num(enclosure(at, at).most, posinf=0)
    mean = sizes @ share / share.sum()
    return at[:, np.maximum(sizes, mean) * share >= _NEGLIGIBLE * mean]
