"""Reads the conductances, the velocities and the reaction off a matrix on a box."""

from __future__ import annotations

import collections
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.operators.differences import DIFFERENCE, MEAN, Differences, ends_of, unit_line
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array, Sparse

Pairs = tuple[str, ...]
"""For each axis, the map that a term applies on the left and on the right: ``"dd"`` conducts,
``"md"`` convects, and ``"uu"`` or ``"mm"`` only weighs."""
_Ends = list[tuple[float, float]] | None
_ROUNDING = 1e-13
# A wall whose conductance is within this factor of a Dirichlet wall's may pass for one.
_NEARLY_FIXED = 2.2


@dataclass(frozen=True, eq=False)
class Materials:
    """``Σ Lᵀ diag(coefficients) R``, with L and R products of one of ``Differences.maps`` per axis.

    Any stencil that joins only neighbours, diagonal ones too, has this form. Its coefficients are
    those of the equation: finite volumes have one term for each axis's conductances, one for its
    velocities, and one for the reaction.

    Attributes:
        axes: The lines of the box.
        terms: The coefficients, on the points or the edges of each axis.
        evenness: The least conductance between neighbours along an axis, over the largest; zero if
            one is negative.
        inner: The materials without the axes' margins, if they have any.
    """

    axes: tuple[Differences, ...]
    terms: dict[Pairs, Array]
    evenness: float
    inner: Materials | None = None

    def with_margins(self, margins: Sequence[tuple[int, int]]) -> Materials:
        """Add layers that are not joined to the box, and have the coefficients beside them."""
        axes = tuple(map(Differences, (axis.line for axis in self.axes), margins))
        terms = {pairs: np.pad(values, margins, "edge") for pairs, values in self.terms.items()}
        return Materials(axes, terms, self.evenness, self)

    @property
    def shape(self) -> tuple[int, ...]:
        """The points on each axis."""
        return tuple(axis.points for axis in self.axes)

    @property
    def is_symmetric(self) -> bool:
        """Whether nothing convects."""
        return all(map(is_symmetric, self.terms))

    @cached_property
    def shares(self) -> Array:
        """Each point's share of a cell."""
        return np.ravel(math.prod(np.ix_(*(axis.shares for axis in self.axes))))

    @cached_property
    def matrix(self) -> Sparse:
        """The sum of the terms."""

        def product(pairs: Pairs, side: int) -> Sparse:
            maps = (axis.maps[pair[side]] for axis, pair in zip(self.axes, pairs, strict=True))
            return functools.reduce(functools.partial(sp.kron, format="csr"), maps)

        terms = (
            product(pairs, 0).T @ sp.diags_array(values.ravel()) @ product(pairs, 1)
            for pairs, values in self.terms.items()
        )
        return sp.csr_array(sum(terms))


def is_symmetric(pairs: Pairs) -> bool:
    """Whether a term has the same map on both sides."""
    return all(pair[0] == pair[1] for pair in pairs)


def materials_of(
    entries: Sparse,
    shape: Sequence[int],
    negligible: float,
    known: Sequence[Axis] | Sequence[Differences] = (),
) -> Materials:
    """Split a real matrix that joins neighbours, or raise ``NotApplicableError``.

    Args:
        entries: The matrix.
        shape: The points on each axis.
        negligible: Terms that are no larger than this are left out.
        known: The axes, if they are known. Else the sides are told from the sums of the rows.
    """
    stencil, periodic = _stencil(entries, shape)
    found = _by_edges(stencil, periodic)
    terms = collections.defaultdict(
        lambda: np.zeros(()),
        {key: each for key, each in found.items() if _matters(each, negligible)},
    )
    reaction = ("uu",) * len(shape)
    terms[reaction] = found[reaction]
    inner = [
        np.moveaxis(found.get(_along(at, len(shape)), np.zeros(shape)), at, 0)[
            slice(None) if periodic[at] else slice(1, -1)
        ]
        for at in range(len(shape))
    ]
    if not all(each.size and np.median(abs(each)) > negligible for each in inner):
        raise NotApplicableError("A does not diffuse along every axis of a box")
    has_means = any("md" in pairs or pairs.count("dd") > 1 for pairs in terms)
    axes = []
    for at, given in enumerate(known or [None] * len(shape)):
        if isinstance(given, Differences):
            axes.append(given)
            continue
        ends = None if periodic[at] else _ends(found, at, given, negligible)
        if ends and has_means:
            ends = [(max(share, 0.5 + ground / 4), ground) for share, ground in ends]
        axes.append(Differences(unit_line(shape[at], ends)))
    _move_to_walls(terms, axes, negligible)
    _make_cells_positive(terms, axes, np.array([abs(each).mean() for each in inner]))

    # Values that differ by rounding alone are made equal, which keeps a table of them short.
    unit = 2.0 ** math.floor(math.log2(min(_ROUNDING * abs(entries).max(), negligible / 8)))
    rounded = {}
    for pairs, values in terms.items():
        shares = (a.shares if p == "uu" else [1.0] for a, p in zip(axes, pairs, strict=True))
        values = values / math.prod(np.ix_(*shares))
        if _matters(values, negligible):
            is_level = np.ptp(values) <= negligible
            rounded[pairs] = (
                np.round((0 * values + values.mean() if is_level else values) / unit) * unit
            )
    evenness = min(max(each.min(), 0) / abs(each).max() for each in inner)
    return Materials(tuple(axes), rounded, evenness)


def _matters(values: Array, negligible: float) -> bool:
    return bool(abs(values).max() > negligible)


def _along(axis: int, dimension: int) -> Pairs:
    """Return the term that conducts along one axis."""
    return _with(("uu",) * dimension, axis, "dd")


def _with(pairs: Pairs, axis: int, pair: str) -> Pairs:
    return (*pairs[:axis], pair, *pairs[axis + 1 :])


def _stencil(entries: Sparse, shape: Sequence[int]) -> tuple[dict[Pairs, Array], list[bool]]:
    """Return each row's entries by their direction, "<", "=" or ">", and which axes wrap."""
    listed, periodic = entries.tocoo(), []
    directions = np.zeros(listed.nnz, int)
    rows, columns = (np.unravel_index(at, shape) for at in listed.coords)
    for row, column, points in zip(rows, columns, shape, strict=True):
        steps = column - row
        wraps = (abs(steps) == points - 1) & (points > 2)
        steps[wraps] = -np.sign(steps[wraps])
        if abs(steps).max() > 1:
            raise NotApplicableError("A joins points that are no neighbours on a box")
        periodic.append(bool(wraps.any()))
        directions = 3 * directions + steps + 1
    names, stencil = list(itertools.product("<=>", repeat=len(shape))), {}
    for direction in np.flatnonzero(np.bincount(directions)).tolist():
        is_here = directions == direction
        values = np.bincount(listed.row[is_here], listed.data[is_here], entries.shape[0])
        stencil[names[direction]] = values.reshape(shape)
    return stencil, periodic


def _by_edges(stencil: dict[Pairs, Array], periodic: Sequence[bool]) -> dict[Pairs, Array]:
    """Turn the three entries along each axis into a row's sum, a conductance and a velocity."""
    for at, wraps in enumerate(periodic):
        found = {}
        for key in {_with(key, at, "=") for key in stencil}:
            parts = [stencil.get(_with(key, at, step)) for step in "<=>"]
            zeros = 0 * next(part for part in parts if part is not None)
            below, middle, above = (zeros if part is None else part for part in parts)
            found[_with(key, at, "uu")] = below + middle + above
            if below is not zeros or above is not zeros:
                padding = [(0, int(axis == at and not wraps)) for axis in range(len(periodic))]
                below, above = np.pad(below, padding), np.roll(np.pad(above, padding), 1, at)
                found[_with(key, at, "dd")] = -(above + below) / 2
                found[_with(key, at, "md")] = above - below
        stencil = dict(sorted(found.items()))
    return stencil


def _ends(terms: dict[Pairs, Array], at: int, axis: Axis | None, negligible: float) -> _Ends:
    """Return an axis's ends: as given if they are mirrors, else as the rows beside them show."""
    sums = terms[("uu",) * len(next(iter(terms)))]
    given = axis and ends_of(axis)

    def layers(values: Array) -> Array:
        """Put the axis first, and leave out the other walls."""
        inside = tuple(
            slice(1, -1) if n > 2 and a != at else slice(None) for a, n in enumerate(values.shape)
        )
        return np.moveaxis(values[inside], at, 0)

    sums, conductances = layers(sums), layers(terms[_along(at, sums.ndim)])
    beside = layers(terms[_along((at + 1) % sums.ndim, sums.ndim)])
    reaction, found = sums[1:-1] if len(sums) > 2 else np.zeros(1), []
    for end, inward in ((0, 1), (-1, -2)):
        is_halved = sums.ndim > 1 and np.median(beside[end]) < 0.7 * np.median(beside[inward])
        share = given[end][0] if given else 0.5 if is_halved else 1.0
        excess = abs(sums[end] - share * reaction[end])
        ratios = (excess / np.maximum(abs(conductances[inward]), negligible))[
            excess > max(np.ptp(reaction), negligible)
        ]
        ground = float(np.median(ratios)) if ratios.size else 0.0
        is_mirror = axis and not (axis.ends[end].a and axis.ends[end].b)
        found.append(given[end] if given and is_mirror else (share, ground))
    if given:
        return found
    for fixed in sorted([1.0, 2.0], key=lambda each: abs(each - max(g for _, g in found))):
        ends = [(1.0, fixed) if ground else (fixed / 2, 0.0) for _, ground in found]
        is_near = all(not g or 1 / _NEARLY_FIXED < g / fixed < _NEARLY_FIXED for _, g in found)
        if is_near and unit_line(len(sums), ends).ring:
            return ends
    return found


def _move_to_walls(
    terms: dict[Pairs, Array], axes: Sequence[Differences], negligible: float
) -> None:
    """Give the edges to the walls what the rows beside them lose, and keep the sum as it is."""
    for order in range(len(axes), 0, -1):
        for pairs in [pairs for pairs in terms if pairs.count("dd") == order]:
            for at, axis in enumerate(axes):
                if pairs[at] == "dd" and axis.line.ends:
                    values = np.moveaxis(terms[pairs], at, 0)
                    taken = np.zeros((axis.points, *values.shape[1:]))
                    taken[[0, -1]] = ((values[[1, -2]] - values[[0, -1]]).T * axis.grounds).T
                    values[[0, -1]] = values[[1, -2]]
                    lower = _with(pairs, at, "uu")
                    terms[lower] = terms[lower] - np.moveaxis(taken, 0, at)

    # What is left beside a wall, beyond the range of the reaction inside, is the wall's too.
    sums, shares = terms[("uu",) * len(axes)], math.prod(np.ix_(*(a.shares for a in axes)))
    walls = [
        (at, end, np.moveaxis(terms[_along(at, len(axes))], at, 0))
        for at, axis in enumerate(axes)
        for end in (0, -1)
        if axis.grounds[end]
    ]
    total = np.zeros(sums.shape)
    for at, end, values in walls:
        np.moveaxis(total, at, 0)[end] += axes[at].grounds[end] * (abs(values[end]) + negligible)
    inside = (sums / shares)[total == 0]
    inside = inside if inside.size else np.zeros(1)
    excess = (sums - shares * np.clip(sums / shares, inside.min(), inside.max())) * (total > 0)
    sums -= excess
    for at, end, values in walls:
        rise = np.moveaxis(excess, at, 0)[end] / np.moveaxis(total, at, 0)[end]
        values[end] += rise * (abs(values[end]) + negligible)


def _make_cells_positive(
    terms: dict[Pairs, Array], axes: Sequence[Differences], weights: Array
) -> None:
    """Keep one difference in each term, by ``dᵀk d = diag − 4 mᵀk m`` along the other axes.

    Elements have negative terms with several differences. These would widen the range that a
    polynomial must cover, although the energy of every cell is positive.
    """
    for pairs in [p for p in terms if p.count("dd") > 1 and is_symmetric(p)]:
        values, across = terms.pop(pairs), [at for at, pair in enumerate(pairs) if pair == "dd"]
        for kept in across:
            parts = {pairs: values * weights[kept] / weights[across].sum()}
            for at in set(across) - {kept}:
                spread = (axes[at].maps[DIFFERENCE] ** 2 + 4 * axes[at].maps[MEAN] ** 2).T
                parts = {
                    _with(key, at, pair): new
                    for key, part in parts.items()
                    for pair, new in (("mm", -4 * part), ("uu", _applied(spread, part, at)))
                }
            for key, part in parts.items():
                terms[key] = terms[key] + part


def _applied(matrix: Sparse, values: Array, axis: int) -> Array:
    moved = np.moveaxis(values, axis, 0)
    product = matrix @ moved.reshape(len(moved), -1)
    return np.asarray(np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis))
