"""Functions of one index as polynomials on dyadic cells, which are halved where they do not fit."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from qiskit_qlsp.validation import Array

from .truncation import left_singular, norms

_TERMS, _NODES = 16, 32
_MAX_CELLS, _MAX_SAMPLES = 2**13, 2**22


@dataclass(frozen=True)
class DyadicCells:
    """Ranges of ``2**levels[c]`` indices from ``starts[c]``, in order, which cover an axis."""

    starts: Array
    levels: Array

    @classmethod
    def uniform(cls, bits: int, splits: int = 3) -> DyadicCells:
        """Return an axis that has been halved ``splits`` times, or down to single indices."""
        level = max(bits - splits, 0)
        starts = np.arange(2 ** (bits - level), dtype=np.int64) << level
        return cls(starts, np.full(len(starts), level, dtype=np.int64))

    @property
    def nodes(self) -> Array:
        """The indices at which each cell is sampled. Both ends are among them, so a jump shows."""
        return self.starts[:, None] + _rules()["nodes"][self.levels]

    @property
    def roots(self) -> Array:
        """The square root of the number of indices that each node stands for."""
        return _rules()["roots"][self.levels]

    def fit(self, samples: Array) -> Array:
        """Return Chebyshev coefficients (cell, term, function) for samples at the nodes."""
        return _rules()["fit"][self.levels] @ samples

    def holding(self, indices: Array) -> Array:
        """Return the number of the cell that holds each index."""
        return np.searchsorted(self.starts, indices, side="right") - 1

    def evaluate(self, coefficients: Array, indices: Array) -> Array:
        """Return a row of the functions' values for each index."""
        cell = self.holding(indices)
        terms = _chebyshev((indices - self.starts[cell]) / 2.0 ** self.levels[cell])
        values = np.empty((len(indices), coefficients.shape[2]), coefficients.dtype)
        order = np.argsort(cell, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1):
            values[rows] = terms[rows] @ coefficients[cell[rows[0]]]
        return values


def refine(
    cells: DyadicCells,
    sample: Callable[[Array], Array],
    marks: Array,
    error: float,
    scales: Callable[[Array], Array],
) -> tuple[DyadicCells, Array, bool]:
    """Halve cells until polynomials fit some functions, or until there are too many.

    Args:
        cells: Where to begin.
        sample: Gives the functions at indices, along a new last axis.
        marks: Indices at which the fit is tested too, since the nodes may miss what is there.
        error: The 2-norm that the scaled residuals may have in all.
        scales: Gives a factor for each function, from their norms.

    Returns:
        The cells, the scaled samples (cell, node, function), and whether the error is met.
    """
    at_marks = sample(marks)
    samples = sample(cells.nodes)
    sizes, misfits = _measure(cells, samples)
    while True:
        factors = scales(norms(sizes, 0))
        errors = norms(misfits * factors, 1)
        marked = cells.holding(marks)
        held, which = np.unique(marked, return_inverse=True)
        few = DyadicCells(cells.starts[held], cells.levels[held])
        missed = norms((few.evaluate(few.fit(samples[held]), marks) - at_marks) * factors, 1)
        np.maximum.at(errors, marked, missed * np.sqrt(2.0 ** few.levels[which] / _NODES))
        errors[2.0**cells.levels <= _TERMS / 2] = 0  # These are exact, but for rounding.
        # The best cells stay, as far as half the error allows.
        order = np.argsort(errors)
        worst = np.sort(order[np.hypot.accumulate(errors[order]) > error / 2])
        fits = norms(errors) <= error
        count = len(errors) + len(worst)
        if fits or count > min(_MAX_CELLS, _MAX_SAMPLES / samples[0].size):
            return cells, samples * factors, bool(fits)
        levels = np.repeat(cells.levels[worst] - 1, 2)
        halves = DyadicCells(
            np.repeat(cells.starts[worst], 2) + (np.arange(len(levels)) % 2 << levels), levels
        )
        fresh = sample(halves.nodes)
        old = cells.starts, cells.levels, samples, sizes, misfits
        new = halves.starts, halves.levels, fresh, *_measure(halves, fresh)
        kept = np.delete(np.arange(len(errors) + len(levels)), worst)
        kept = kept[np.argsort(np.concatenate([cells.starts, halves.starts])[kept])]
        starts, levels, samples, sizes, misfits = (
            np.concatenate(pair)[kept] for pair in zip(old, new, strict=True)
        )
        cells = DyadicCells(starts, levels)


def cores_of(cells: DyadicCells, coefficients: Array, bits: int, cutoff: float) -> Iterator[Array]:
    """Turn piecewise polynomials into the cores of a tensor train.

    Yields an isometric core for each bit, the lowest first, and then a matrix whose columns are
    the functions in the basis of the top bond. The bond above a bit spans the polynomials on the
    bits up to it, and the functions on any range of that length that consists of several cells.
    Singular values under ``cutoff`` are dropped.
    """
    count = coefficients.shape[2]
    points = (1 - np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)) / 2
    halves = [np.linalg.solve(_chebyshev(points), _chebyshev((points + h) / 2)) for h in (0, 1)]
    # Columns of coordinates in the bond. The polynomials are divided by the root of their length.
    polynomials = _chebyshev(np.zeros(1))
    starts, ranges = cells.starts[:0], np.zeros((0, 1, count))
    for level in range(bits):
        here = cells.levels == level
        order = np.argsort(starts := np.concatenate([starts, cells.starts[here]]))
        ranges = np.concatenate([ranges, 2 ** (level / 2) * polynomials @ coefficients[here]])
        starts, ranges = starts[order][::2], ranges[order].reshape(-1, 2 * len(polynomials), count)
        polynomials = np.concatenate([polynomials @ half for half in halves]) / np.sqrt(2)
        basis, values = left_singular(np.concatenate([polynomials, *ranges], axis=1))
        basis = basis[:, values > cutoff]
        polynomials, ranges = basis.conj().T @ polynomials, basis.conj().T @ ranges
        yield basis.reshape(2, -1, basis.shape[1]).transpose(1, 0, 2)
    yield ranges[0]


def _measure(cells: DyadicCells, samples: Array) -> tuple[Array, Array]:
    """Return the norms of the functions and of their residuals, on each cell."""
    roots = cells.roots[:, :, None]
    residuals = samples - _rules()["terms"][cells.levels] @ cells.fit(samples)
    return norms(roots * samples, 1), norms(roots * residuals, 1)


def _chebyshev(places: Array) -> Array:
    return chebvander(2 * places - 1, _TERMS - 1)


@functools.cache
def _rules() -> dict[str, Array]:
    """Tabulate, for a cell of each level, its nodes and their ``roots``, and two matrices.

    ``fit`` takes samples at the nodes to Chebyshev coefficients by least squares, and ``terms``
    takes coefficients back to values at the nodes.
    """
    rules = []
    for level in range(63):
        last = 2**level - 1
        places = np.linspace(0, 1, _NODES)
        if last >= _NODES:
            places = (1 - np.cos(np.pi * places)) / 2
        nodes = np.array([*(round(place * last) for place in places[:-1]), last], dtype=np.int64)
        roots = np.sqrt(np.diff([-0.5, *(nodes[1:] / 2 + nodes[:-1] / 2), last + 0.5]))
        terms = _chebyshev(nodes / 2.0**level)
        fit = np.linalg.pinv(roots[:, None] * terms, rcond=1e-10) * roots
        rules.append({"nodes": nodes, "roots": roots, "fit": fit, "terms": terms})
    return {name: np.array([rule[name] for rule in rules]) for name in rules[0]}
