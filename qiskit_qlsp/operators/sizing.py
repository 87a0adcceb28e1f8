"""How few modes and bits of each axis smooth data needs, and the error that this leaves.

The *reference* is the symbol applied to the data in many more modes than a circuit will use. The
part of the data beyond those modes is bounded by its norm. This is a coarse classical solve. It
only counts bits, and sets no angle.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_qlsp import shares
from qiskit_qlsp.exceptions import DampedDataError, NotApplicableError
from qiskit_qlsp.tensors.arrays import Compressed, GridArray
from qiskit_qlsp.tensors.fibres import Fibres, along_axes
from qiskit_qlsp.tensors.series import along
from qiskit_qlsp.validation import Array

from .modes import ListedModes, Modes, WaveModes
from .profiles import Profiles, Symbol, quadrature
from .resolution import Across, Resolution, finest, symbol_table

MAX_TABLE = 2**18
# A share of the allowed error that is not worth bounding more tightly.
_SLIGHT = 0.05
TOO_ROUGH = "b is too rough for a table of its lowest modes, at this tol"


class SymbolTerm(NamedTuple):
    """A vector, and the symbol that is applied to it."""

    values: GridArray
    symbol: Symbol


class Expansion(NamedTuple):
    """A sum of products of one mode or profile of each axis."""

    coefficients: Array
    modes: Sequence[Modes | Profiles]


def norm_of(expansions: Sequence[Expansion]) -> float:
    """Return the norm of a sum of expansions, of which each may have other functions."""
    total = 0.0
    for first, second in itertools.combinations_with_replacement(expansions, 2):
        shapes = first.coefficients.shape, second.coefficients.shape
        grams = list(map(_overlaps, first.modes, second.modes, *shapes))
        inner = _inner(first.coefficients, second.coefficients, grams).real
        total += inner if first is second else 2 * inner
    return math.sqrt(abs(total))


def _overlaps(first: Modes | Profiles, second: Modes | Profiles, rows: int, columns: int) -> Array:
    if first is second or Profiles not in (type(first), type(second)):
        return _corner(max(first, second, key=lambda modes: len(modes.values)).gram, rows, columns)
    nodes, weights = quadrature(first.line.points)
    return np.asarray(first.at(nodes, rows).conj().T * weights @ second.at(nodes, columns))


def _corner(gram: Array, rows: int, columns: int) -> Array:
    """Return the inner products of the first functions. A vector stands for a diagonal."""
    if gram.ndim > 1:
        return gram[:rows, :columns]
    return gram[:rows] if rows == columns else np.eye(rows, columns) * gram[:columns]


def _norm_in(coefficients: Array, grams: Sequence[Array]) -> float:
    kept = [
        _corner(gram, count, count) for gram, count in zip(grams, coefficients.shape, strict=True)
    ]
    return math.sqrt(abs(_inner(coefficients, coefficients, kept)))


def _inner(first: Array, second: Array, grams: Sequence[Array]) -> complex:
    """Return the inner product of two expansions, from those of each axis's functions."""
    return complex(np.vdot(first, _against_each(second, grams)))


def _against_each(coefficients: Array, grams: Sequence[Array]) -> Array:
    """Return the inner product of an expansion with each product of functions."""
    for axis, gram in enumerate(grams):
        if gram.ndim > 1:
            coefficients = along(gram, coefficients, axis)
        elif (gram != 1).any():
            coefficients = coefficients * gram.reshape(-1, *[1] * (coefficients.ndim - 1 - axis))
    return coefficients


class Reference:
    """The sum of some terms in many modes, against which coarser resolutions are judged.

    Args:
        terms: The terms.
        modes: The modes of each axis, or its profiles if it lies across the terms' walls.
        has_poles: Whether a symbol may have a pole among the higher modes.
        peaks: Eigenvalues at which a symbol may have a narrow peak.

    Attributes:
        result: The sum.
        beyond: A bound on what the higher modes add to it.
        missed: A bound on what the profiles across a wall miss of it.
        sampling: A bound on its error from samples of the data.
    """

    def __init__(
        self,
        terms: Sequence[SymbolTerm],
        modes: Sequence[Modes | Profiles],
        *,
        has_poles: bool,
        peaks: Sequence[float] = (),
    ) -> None:
        self._terms, self._axes = terms, list(map(finest, modes))
        self._points = [each.line.points for each in modes]
        self._grams = [each.gram for each in modes]
        self._tables, parts = [], []
        self.beyond, self.missed, self.sampling = 0.0, 0.0, 0.0
        across = tuple(at for at, each in enumerate(modes) if isinstance(each, Profiles))
        # A difference of squares magnifies errors, and a wave's symbol does not damp them.
        exact = [each.exact_gram if isinstance(each, WaveModes) else each.gram for each in modes]
        for values, symbol in terms:
            given = along_axes(values, self._points, [axis.coefficients for axis in self._axes])
            table = symbol_table(symbol, [_with_missed(axis) for axis in self._axes])
            for at in across:
                table, missed = np.split(table, [-1], at)
                self.missed += _norm_in(missed * given, self._grams)
            size, largest = values.norm, math.sqrt((abs(table) ** 2).sum(axis=across).max())
            beyond = math.sqrt(abs(size**2 - _norm_in(given, exact) ** 2))
            self.sampling += values.error * size * largest
            self.beyond += beyond * _largest_beyond(symbol, modes, has_poles, peaks)
            self._tables.append(table)
            parts.append(table * given)
        self.result = Expansion(np.sum(parts, axis=0), modes)

    def share_beyond(self, weights: GridArray) -> float:
        """Bound the share of the weights that lies in the higher modes, and so sees ``beyond``."""
        train, squares = Compressed(weights.train, weights.space), 0.0
        for axis in self._axes:
            line = axis.modes.line
            if isinstance(axis, Across) or axis.count == line.points:
                continue
            if line.ends and line.drift:  # Tilted modes are far from orthogonal.
                return 1.0
            maps = [axis.sums if each is axis else Fibres.condensed for each in self._axes]
            inside = np.linalg.norm(along_axes(train, self._points, maps)) / train.norm
            squares += abs(1 - inside**2) + 4 / line.points  # A node on a wall skews the modes.
        return min(math.sqrt(squares), 1.0)

    def resolved(
        self, allowed: float, weights: GridArray | None, leeway: float
    ) -> list[Resolution]:
        """Return the fewest modes and bits whose error is within ``allowed``.

        With ``weights``, that is the error in their sum against the result, over their norm. The
        result itself may then be off by ``leeway`` times as much.
        """
        if not allowed > 0:
            raise NotApplicableError(TOO_ROUGH)
        duals = None if weights is None else self._duals(weights, self._axes)
        rounding = shares.PROFILES * allowed * any(isinstance(a, Across) for a in self._axes)
        allowed -= rounding
        start = [
            Across(a.modes) if isinstance(a, Across) else Resolution.coarsest(a.modes)
            for a in self._axes
        ]
        error, axes = self._judged(start, duals, leeway)
        while not error <= shares.COARSE * allowed:
            finer = [
                [*axes[:at], one, *axes[at + 1 :]]
                for at, axis in enumerate(axes)
                if (one := axis.finer())
            ]
            finer = [each for each in finer if math.prod(a.blocks for a in each) <= MAX_TABLE]
            if not finer:
                raise NotApplicableError(TOO_ROUGH)
            # Where no single axis helps yet, the coarsest goes first.
            error, axes = min(
                (self._judged(trial, duals, leeway) for trial in finer),
                key=lambda t: (min(t[0], 0.99 * error), max(a.blocks for a in t[1])),
            )
        kept = self.result.coefficients[tuple(slice(axis.count) for axis in axes)]
        axes = [_rounded(axis, np.moveaxis(kept, at, -1), rounding) for at, axis in enumerate(axes)]
        axes = flat_within(axes, kept, leeway * math.sqrt(allowed**2 - error**2))
        if weights is None or duals is None:
            return axes
        exact = duals[tuple(map(slice, kept.shape))]
        for more in itertools.count():  # Keep more bits, until the sum allows the rest to be flat.
            trial = [dataclasses.replace(a, output_bits=max(a.output_bits - more, 0)) for a in axes]
            is_whole = not any(axis.output_bits for axis in trial)
            if (
                is_whole
                or _size_of_sum((self._duals(weights, trial) - exact) * kept) <= allowed - error
            ):
                break
        return trial

    def _judged(
        self, axes: list[Resolution], duals: Array | None, leeway: float
    ) -> tuple[float, list[Resolution]]:
        """Return the error, and the axes with whichever ``is_stepped`` makes it smaller."""
        errors = []
        has_blocks = any(axis.input_bits and axis.modes.line.ring for axis in axes)
        for is_stepped in (False, True)[: 1 + has_blocks]:
            trial = [dataclasses.replace(axis, is_stepped=is_stepped) for axis in axes]
            misfit, kept = self.result.coefficients.copy(), tuple(slice(a.count) for a in trial)
            analyses = [axis.coefficients for axis in trial]
            found = np.sum(
                [
                    table[kept] * along_axes(term.values, self._points, analyses)
                    for term, table in zip(self._terms, self._tables, strict=True)
                ],
                axis=0,
            )
            misfit[kept] -= found
            error = self._norm_of_misfit(misfit, found) / leeway
            error = error if duals is None else max(error, _size_of_sum(duals * misfit))
            errors.append((error, trial))
        return min(errors, key=lambda pair: pair[0])

    def _norm_of_misfit(self, misfit: Array, found: Array) -> float:
        """Return the norm of the result less ``found``. Dense grams act only on its few modes."""
        if all(gram.ndim == 1 for gram in self._grams):
            return _norm_in(misfit, self._grams)
        grams = list(map(_corner, self._grams, misfit.shape, found.shape))
        return math.sqrt(abs(np.vdot(misfit, self._overlaps - _against_each(found, grams))))

    @functools.cached_property
    def _overlaps(self) -> Array:
        return _against_each(self.result.coefficients, self._grams)

    def _duals(self, weights: GridArray, axes: Sequence[Resolution]) -> Array:
        """Return the sum of the normalised weights against each product of modes."""
        train = Compressed(weights.train, weights.space)
        return along_axes(train, self._points, [axis.sums for axis in axes]) / weights.norm


def flat_within(axes: Sequence[Resolution], kept: Array, allowed: float) -> list[Resolution]:
    """Make the result constant over as many low bits as keep the error within ``allowed``.

    At its edges, a block of width H is off by H / 2 times the slope. The root mean square is √3
    times less, but the edges count, since they are the round indices that users tend to read.
    """
    coarse = sum(axis.most_output_bits > 0 for axis in axes)  # Those yet to take a share.
    chosen = []
    for axis in axes:
        if (bits := axis.most_output_bits) and not isinstance(axis.modes, ListedModes):
            grams = [axis.modes.slope_gram if a is axis else a.modes.gram for a in axes]
            slope = _norm_in(kept, grams)
            while bits and not slope**2 * 4.0 ** (bits - 1) * coarse <= allowed**2 / 1.05:
                bits -= 1
            allowed = math.sqrt(allowed**2 - (bits > 0) * slope**2 * 4.0 ** (bits - 1))
            coarse -= 1
        chosen.append(dataclasses.replace(axis, output_bits=bits))
    return chosen


def coarsest(
    references: Sequence[Reference], tol: float, weights: GridArray | None = None
) -> list[list[Resolution]]:
    """Resolve the parts of one result within a relative error, all with the same output bits.

    With ``weights``, only their sum against the result is that accurate: within ``tol`` times both
    norms. The result is then within ``shares.BESIDE_A_SUM``.
    """
    leeway = 1.0 if weights is None else max(shares.COARSE * shares.BESIDE_A_SUM / tol, 1.0)
    whole = tol * norm_of([reference.result for reference in references])
    unknown, sampling = 0.0, sum(reference.sampling for reference in references)
    for each in references:
        seen = 1.0
        if weights is not None and _SLIGHT * whole < each.beyond < leeway * whole:
            seen = max(each.share_beyond(weights), 1 / leeway)
        unknown += each.missed + seen * each.beyond
    allowed = whole - unknown - sampling
    if unknown < sampling and allowed < 0:
        raise DampedDataError
    found = [
        reference.resolved(allowed / len(references), weights, leeway) for reference in references
    ]
    bits = [min(axis.output_bits for axis in same) for same in zip(*found, strict=True)]
    return [
        [dataclasses.replace(axis, output_bits=n) for axis, n in zip(axes, bits, strict=True)]
        for axes in found
    ]


def _size_of_sum(terms: Array) -> float:
    """Return the size of a sum, or that with random signs if a lucky cancellation hides more."""
    return float(max(abs(terms.sum()), np.linalg.norm(terms)))


def _with_missed(axis: Resolution) -> Resolution:
    """Count the last entry of a profile's expansion too, which is what the functions miss."""
    return dataclasses.replace(axis, kept=axis.kept + 1) if isinstance(axis, Across) else axis


def _rounded(axis: Resolution, coefficients: Array, allowed: float) -> Resolution:
    """Let the train of the profiles, which lie along the last axis, err by so much in x."""
    if not isinstance(axis, Across):
        return axis
    sizes = axis.modes.sizes[: axis.kept]
    gain = np.linalg.norm(coefficients / sizes) * np.linalg.norm(sizes)
    return dataclasses.replace(axis, rounding=float(np.clip(allowed / (gain or 1.0), 1e-11, 0.1)))


def _largest_beyond(
    symbol: Symbol, modes: Sequence[Modes | Profiles], has_poles: bool, peaks: Sequence[float]
) -> float:
    """Bound the symbol on the modes that the reference lacks."""
    largest = 0.0
    lowest = [each.values[abs(each.values).argmin()] for each in modes]
    count = 256 if any(isinstance(each, Profiles) for each in modes) else 2048
    for each, own in zip(modes, lowest, strict=True):
        if len(each.values) < each.line.points and not isinstance(each, Profiles):
            first = math.pi * (len(each.values) - 2) / each.line.points
            angles = np.geomspace(first, math.pi, count)
            values = each.line.symbol(angles) + sum(lowest) - own
            # A symbol that oscillates may be largest at a peak, or where all axes are high.
            top = sum(
                m.line.symbol(np.array(math.pi)) for m in modes if not isinstance(m, Profiles)
            )
            inside = [peak for peak in peaks if abs(values[0]) < peak < np.abs(top)]
            values = np.concatenate([values, np.linspace(values[-1], top, count // 8), inside])
            sizes = np.hypot.reduce(abs(symbol(values)).reshape(len(values), -1), axis=1)
            # A symbol that still rises may have a pole between two samples.
            is_safe = sizes.max() <= 2 * sizes[0] or (not has_poles and np.isfinite(sizes).all())
            largest = max(largest, sizes.max() if is_safe else math.inf)
    return largest
