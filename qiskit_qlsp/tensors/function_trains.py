"""The tensor train of a function on a huge grid, from samples of it."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.tensors.survey import Boxes
from qiskit_qlsp.validation import Array, check_integer, check_tol

from .chebyshev_cells import cores_of
from .trains import Train
from .truncation import ROUNDING, RankReachedError, Truncator
from .tucker import MAX_RANK, Factor, decompose

MAX_AXIS_BITS = 62
_QUICKLY_LISTED = 2**16
# The shares of tol: for the error that samples estimate, and for the rounding after it.
_SAMPLED, _ROUNDED = 0.5, 0.4


def train_of_function(
    f: Callable[..., ArrayLike],
    bits: Sequence[int],
    tol: float,
    *,
    ranges: Sequence[range] | None = None,
    breaks: Sequence[Sequence[int]] | None = None,
    partitions: Callable[[], Sequence[Boxes]] = tuple,
    most_listed: int = _QUICKLY_LISTED,
) -> Train:
    """Return the values of ``f`` on a grid, in C order, within a relative 2-norm error.

    Up to ``most_listed`` points, each is evaluated. Past that the error is estimated from fresh
    samples, so ``breaks`` or ``partitions`` must lead them to any narrow feature.

    Args:
        f: Takes an int64 array of indices for each axis, all of one shape, and returns values.
        bits: The bits of each of one to three axes. The last axis is on the lowest bits.
        tol: The relative error.
        ranges: The indices of each axis at which f is read; the train is zero at the others.
        breaks: For each axis, indices in or at the edge of narrow features.
        partitions: Returns surveys of the ranges. Every box of each is sampled.
        most_listed: The most points that are all evaluated.

    Raises:
        LimitError: If the function does not compress.

    Example:
        >>> train = train_of_function(lambda j: np.sin(j / 2**48), (50,), 1e-9)
        >>> max(train.ranks), round(float(train.at(2**48)), 6)
        (2, 0.841471)
    """
    bits, tol = check_bits(bits), check_tol(tol, least=1e-13)
    spans = ranges or [range(2**count) for count in bits]
    # An axis with one point is left out, and put back at the end.
    wide = [axis for axis, span in enumerate(spans) if span.stop - span.start > 1]
    if not wide:
        states = (Train.basis(count, span.start) for count, span in zip(bits, spans, strict=True))
        value: complex = _values(f, *(np.array([span.start]) for span in spans)).item()
        return functools.reduce(Train.kron, states) * value
    wide_bits, wide_spans = [bits[axis] for axis in wide], [spans[axis] for axis in wide]

    def sample(*indices: Array) -> Array:
        given = dict(zip(wide, indices, strict=True))
        clipped = (np.clip(given.get(a, 0), s.start, s.stop - 1) for a, s in enumerate(spans))
        return _values(f, *clipped)

    try:
        if math.prod(span.stop - span.start for span in spans) <= most_listed:
            train = Train.from_array(_listed(sample, wide_bits, wide_spans), tol, MAX_RANK)
        else:
            places = [list(breaks[axis]) if breaks else [] for axis in wide]
            boxes = [Boxes(each.starts[wide], each.stops[wide]) for each in partitions()]
            axes, core = decompose(sample, wide_bits, places, boxes, _SAMPLED * tol)
            if not core.size:
                return Train.constant(sum(bits), 0.0)
            masks = (Train.indicator(bits[a], spans[a].start, spans[a].stop) for a in wide)
            train = _assemble(axes, core, wide_bits, tol) * functools.reduce(Train.kron, masks)
    except RankReachedError as reached:
        raise LimitError(
            f"The function does not compress: its tensor train reached rank {reached.args[0]} "
            "without meeting tol. Noise, very fast waves, and jumps along a slope or a curve do "
            "this. Smooth the function, raise tol, or use fewer bits."
        ) from None
    for axis in sorted(set(range(len(bits))) - set(wide), reverse=True):
        for bit in range(bits[axis]):
            state = np.eye(2)[spans[axis].start >> bit & 1]
            train = train.inserted(sum(bits[axis + 1 :]) + bit, state)
    return train


def _listed(sample: Callable[..., Array], bits: Sequence[int], spans: Sequence[range]) -> Array:
    """Return all values, with zeros outside the ranges."""
    first, *others = (np.arange(span.start, span.stop) for span in spans)
    slabs = min(len(first), 1 + len(first) * math.prod(map(len, others)) // _QUICKLY_LISTED)
    values = [sample(*np.ix_(part, *others)) for part in np.array_split(first, slabs)]
    padding = [(span.start, 2**count - span.stop) for span, count in zip(spans, bits, strict=True)]
    return np.pad(np.concatenate(values), padding).ravel()


def check_bits(bits: object) -> tuple[int, ...]:
    """Return the bits of one to three axes, from one number or from several."""
    counts = list(np.atleast_1d(np.array(bits, dtype=object)))
    if not 1 <= len(counts) <= 3:
        raise QLSPError(f"bits must name one to three axes; got {len(counts)}.", argument="bits")
    return tuple(check_integer(count, "bits", most=MAX_AXIS_BITS) for count in counts)


def _values(f: Callable[..., ArrayLike], *indices: Array) -> Array:
    grids = [np.array(each) for each in np.broadcast_arrays(*indices)]
    values = np.broadcast_to(f(*grids), grids[0].shape)
    values = values.astype(complex if np.iscomplexobj(values) else float)
    if not (finite := np.isfinite(values)).all():
        place = ", ".join(str(each[~finite][0]) for each in np.broadcast_arrays(*indices))
        raise QLSPError(f"The function is {values[~finite][0]} at index {place}.", argument="f")
    return values


def _assemble(axes: Sequence[Factor], core: Array, bits: Sequence[int], tol: float) -> Train:
    """Turn the Tucker decomposition into a train, from the highest bit down."""
    factors = []
    for axis, count in zip(axes, bits, strict=True):
        cutoff = max(1e-4 * tol, ROUNDING)
        cores = []
        for each in cores_of(axis.cells, axis.coefficients / axis.norms, count, cutoff):
            if each.shape[-1] > 2 * MAX_RANK:
                raise RankReachedError(each.shape[-1])
            cores.append(each)
        top, weights = np.linalg.qr(cores.pop() * axis.norms)
        core = np.tensordot(core, weights, (0, 1))
        factors.append([cores.pop() @ top, *reversed(cores)])
    truncator = Truncator(_ROUNDED * tol, sum(bits))
    cores, rest = [], core.reshape(1, -1)
    for each in itertools.chain(*factors):
        below = each.transpose(1, 0, 2).reshape(-1, each.shape[2])
        rest = below @ rest.reshape(len(rest), each.shape[2], -1)
        basis, rest = truncator.split(rest.reshape(2 * len(rest), -1))
        if len(rest) > MAX_RANK:
            raise RankReachedError(len(rest))
        cores.append(basis.reshape(-1, 2, len(rest)).T)
    return rest.item() * Train(reversed(cores))  # type: ignore[no-any-return]
