"""Random points of a huge grid, stratified so that small cells and breaks get their share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.tensors.survey import Boxes
from qiskit_qlsp.validation import Array

_POINTS, _MOST_IN_A_BOX = 2**15, 256


class CheckPoints(NamedTuple):
    """Points at which ``‖roots * values‖`` estimates the 2-norm over the whole grid.

    Attributes:
        indices: The points, as (axis, point).
        widths: The length of each point's stratum, as (axis, point).
        roots: The square root of the number of grid points that each stands for.
    """

    indices: Array
    widths: Array
    roots: Array

    def with_boxes(self, partitions: Sequence[Boxes], rng: np.random.Generator) -> CheckPoints:
        """Add points in every box of some partitions, and weight all partitions equally."""
        samples = [self]
        for boxes in (each for each in partitions if len(each.volumes) > 1):
            count = int(np.clip(_POINTS // len(boxes.volumes), 2, _MOST_IN_A_BOX))
            widths, roots = boxes.widths.astype(float), np.sqrt(boxes.volumes / count)
            points = boxes.random_points(count, rng)
            samples.append(CheckPoints(points, widths.repeat(count, axis=1), roots.repeat(count)))
        indices, widths, roots = map(np.hstack, zip(*samples, strict=True))
        return CheckPoints(indices, widths, roots / math.sqrt(len(samples)))


def draw(
    bits: Sequence[int],
    edges: Sequence[Array],
    breaks: Sequence[Sequence[int]],
    rng: np.random.Generator,
) -> CheckPoints:
    """Return a Latin hypercube, and the points at which breaks and ends of all axes meet.

    Half the points are spread evenly over the grid. Of the rest, half along each axis are shared
    equally among strata: the ranges between ``edges``, cut ever finer towards each break.
    """
    indices, widths, landmarks = [], [], []
    density = np.ones(2 * _POINTS)  # Of the stratified points, over that of even ones.
    for count, starts, places in zip(bits, edges, breaks, strict=True):
        size = 1 << count
        steps = [0, *(sign << k for k in range(count) for sign in (1, -1))]
        cuts = {place + step for place in places for step in steps if 0 < place + step < size}
        bounds = np.union1d(starts, np.array([*cuts, 1, size - 1, size], dtype=np.int64))
        lengths = np.diff(bounds)
        chosen = (rng.integers(len(lengths)) + np.arange(_POINTS // 2)) % len(lengths)
        by_stratum = bounds[chosen] + rng.integers(lengths[chosen])
        mixed = np.append(_spread(size, _POINTS // 2, rng), by_stratum)
        at = np.append(rng.permutation(_spread(size, _POINTS, rng)), rng.permutation(mixed))
        width = lengths[np.searchsorted(bounds, at, side="right") - 1].astype(float)
        density *= (1 + float(size) / (len(lengths) * width)) / 2
        indices.append(at)
        widths.append(width)
        near = {place + step for place in places for step in (-1, 0) if 0 < place + step < size}
        landmarks.append(sorted({0, size - 1, *near}))
    if math.prod(map(len, landmarks)) <= _POINTS:
        corners = np.array(list(itertools.product(*landmarks)), dtype=np.int64).T
    else:
        corners = np.array([rng.choice(each, _POINTS) for each in landmarks])
    ones = np.ones(corners.shape)
    roots = np.append(np.sqrt(2.0 ** sum(bits) / (_POINTS * (1 + density))), ones[0])
    return CheckPoints(np.hstack([indices, corners]), np.hstack([widths, ones]), roots)


def _spread(size: int, count: int, rng: np.random.Generator) -> Array:
    """Return a random index from each of ``count`` equal parts, or every index equally often."""
    part = max(size // count, 1)
    return (np.arange(count) * part + rng.integers(part, size=count)) % size
