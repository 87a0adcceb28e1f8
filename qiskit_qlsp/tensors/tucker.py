"""The Tucker decomposition of a function on a huge grid, from samples of it.

Along each axis, lines of the function are fitted by piecewise polynomials. They give a basis, and
as many indices at which to interpolate in it; the function on the product of those indices is then
the core. Fresh samples test the result, and the next lines go through points where it fails.

See Dolgov, Kressner and Strössner, "Functional Tucker approximation using Chebyshev
interpolation" (arXiv:2007.16126).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_qlsp.tensors.survey import Boxes
from qiskit_qlsp.validation import Array

from .chebyshev_cells import DyadicCells, cores_of, refine
from .fresh_samples import CheckPoints, draw
from .truncation import ROUNDING, RankReachedError, left_singular, norms, rank_within

MAX_RANK = 256
_ROUNDS, _NEW_LINES = 16, 24
# The most functions in the basis of one axis, by the number of axes.
_MAX_AXIS_RANK = {1: 1, 2: MAX_RANK, 3: 64}


class Factor(NamedTuple):
    """The basis of one axis: piecewise polynomials, each one at its pivot and zero at the others.

    Attributes:
        cells: The pieces.
        coefficients: Chebyshev coefficients, as (cell, term, function).
        pivots: The index at which each function is one.
        norms: The 2-norm of each function.
    """

    cells: DyadicCells
    coefficients: Array
    pivots: Array
    norms: Array


def decompose(
    sample: Callable[..., Array],
    bits: Sequence[int],
    breaks: Sequence[Sequence[int]],
    partitions: Sequence[Boxes],
    tol: float,
) -> tuple[list[Factor], Array]:
    """Return the axes' bases and the Tucker core, once fresh samples agree within ``tol``."""
    rng = np.random.default_rng(0)
    none = np.zeros(0, dtype=np.int64)
    axes = [Factor(DyadicCells.uniform(count), none, none, none) for count in bits]
    core = np.zeros([0] * len(bits))
    share = tol / 4
    for _ in range(_ROUNDS):
        points = draw(bits, [axis.cells.starts for axis in axes], breaks, rng)
        points = points.with_boxes(partitions, rng)
        values = sample(*points.indices)
        errors = points.roots * np.abs(values - _interpolate(axes, core, points.indices))
        norm = float(norms(points.roots * values))
        if norms(errors) <= tol * norm:
            return axes, core
        # Draw points in proportion to their squared errors, so that the new lines differ.
        chances = errors / np.sqrt(rng.exponential(size=len(errors)))
        worst = np.argsort(-chances)[: _NEW_LINES + max(core.shape)]
        failed = CheckPoints(points.indices[:, worst], points.widths[:, worst], points.roots[worst])
        for along in range(len(bits)):
            axes[along] = _fit_axis(sample, axes, along, failed, share, norm)
        before = core.shape
        core = sample(*np.ix_(*(axis.pivots for axis in axes)))
        if sum(core.shape) <= sum(before) + 1:  # The ranks have stalled, so fit more finely.
            share = max(share / 2, ROUNDING)
    raise RankReachedError(max(core.shape))


def _fit_axis(
    sample: Callable[..., Array],
    axes: Sequence[Factor],
    along: int,
    failed: CheckPoints,
    share: float,
    norm: float,
) -> Factor:
    """Fit lines along one axis, within a ``share`` of the function's norm."""
    through, weights = _choose_lines(sample, axes, along, failed)

    def lines(indices: Array) -> Array:
        return sample(*through[:along], indices[..., None], *through[along:])

    def scales(sizes: Array) -> Array:
        # The weights are guesses, so no line may count for more than the whole function.
        return 1 / np.maximum(norm / weights, np.maximum(sizes, np.finfo(float).tiny))

    cells, samples, fits = refine(axes[along].cells, lines, failed.indices[along], share, scales)
    if not fits:
        heaviest = samples[..., [np.argmax(norms(cells.roots[..., None] * samples, 1).max(axis=0))]]
        raise RankReachedError(
            max(_line_rank(cells, heaviest, share), *(len(axis.pivots) for axis in axes))
        )
    roots, columns = cells.roots.reshape(-1, 1), samples.reshape(-1, len(weights))
    mixtures, values = left_singular((roots * columns).T)
    rank = rank_within(values, share)
    if rank > _MAX_AXIS_RANK[len(axes)]:
        raise RankReachedError(rank)
    basis = columns @ (mixtures[:, :rank].conj() / values[:rank])
    pivots = scipy.linalg.qr((roots * basis).T, mode="r", pivoting=True)[1][:rank]
    cardinal = np.linalg.solve(basis[pivots].T, basis.T).T
    coefficients = cells.fit(cardinal.reshape(len(samples), -1, rank))
    return Factor(cells, coefficients, cells.nodes.ravel()[pivots], norms(roots * cardinal, 0))


def _choose_lines(
    sample: Callable[..., Array], axes: Sequence[Factor], along: int, failed: CheckPoints
) -> tuple[Array, Array]:
    """Return where lines cross the other axes, as (axis, line), and the weight of each.

    They go through enough of the other axes' pivots to span the rest, and through the failures.
    """
    own, others = axes[along], [*axes[:along], *axes[along + 1 :]]
    if not others:
        return np.zeros((0, 1), dtype=np.int64), np.ones(1)
    grids = np.meshgrid(*(axis.pivots for axis in others), indexing="ij")
    through = np.array([grid.ravel() for grid in grids])
    weights = functools.reduce(np.kron, [axis.norms for axis in others])
    shares = failed.widths / failed.widths.shape[1] ** (1 / len(axes))
    if len(weights) > len(at := np.append(own.pivots, failed.indices[along])):
        table = sample(*through[:along], at[:, None], *through[along:]) * weights
        table *= np.append(own.norms, np.sqrt(shares[along]))[:, None]
        kept = scipy.linalg.qr(table, mode="r", pivoting=True)[1][: len(at)]
        mixtures = np.linalg.lstsq(table[:, kept], table)[0]
        through, weights = through[:, kept], weights[kept] * np.maximum(norms(mixtures, 1), 1)
    return (
        np.hstack([through, np.delete(failed.indices, along, 0)]),
        np.append(weights, np.sqrt(np.delete(shares, along, 0).prod(axis=0))),
    )


def _interpolate(axes: Sequence[Factor], core: Array, indices: Array) -> Array:
    if not core.size:
        return np.zeros(indices.shape[1])
    parts = []
    for chunk in np.array_split(indices, math.ceil(core.size / len(core) / 32), axis=1):
        first, *others = (
            axis.cells.evaluate(axis.coefficients, at) for axis, at in zip(axes, chunk, strict=True)
        )
        values = first @ core.reshape(len(core), -1)
        for factor in others:
            values = np.einsum("pa,pab->pb", factor, values.reshape(*factor.shape, -1))
        parts.append(values[:, 0])
    return np.concatenate(parts)


def _line_rank(cells: DyadicCells, samples: Array, cutoff: float) -> int:
    """Return the rank of the fit to one line, or the first that exceeds the limit."""
    bits = int(cells.starts[-1] + 2 ** int(cells.levels[-1]) - 1).bit_length()
    rank = 1
    coefficients = cells.fit(samples) / norms(cells.roots[..., None] * samples)
    for core in cores_of(cells, coefficients, bits, cutoff):
        if (rank := max(rank, core.shape[-1])) >= MAX_RANK:
            break
    return rank
