"""How few modes and bits of each axis a smooth vector needs, and the error that leaves.

The vector is expanded in many more modes than a circuit will use, and weighted by the symbol. What
lies beyond those is bounded by its norm. Nothing here sets an angle: it only counts bits.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_qlsp import shares
from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import DampedDataError, NotApplicableError
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.tensors.fibres import Fibres, along_axes
from qiskit_qlsp.validation import Array

from .modes import ListedModes, Modes, WaveModes
from .separable import Line

Symbol = Callable[[Array], Array]

MAX_TABLE = 2**18
_MAX_WAVE_BLOCKS, _MAX_SUMMED_BLOCKS = 128, 256


@dataclass(frozen=True, eq=False)
class Resolution:
    """How one axis is resolved.

    Attributes:
        modes: Those of the reference, of which the lowest are used.
        input_bits: The input is averaged over so many low bits. Zero keeps every mode.
        output_bits: The output is constant over so many low bits.
        is_stepped: Whether the input is taken to be constant on each block, or else smooth.
    """

    modes: Modes
    input_bits: int = 0
    output_bits: int = 0
    is_stepped: bool = False

    @property
    def blocks(self) -> int:
        """The blocks of the input."""
        line = self.modes.line
        return (
            line.ring.in_blocks(self.input_bits).count
            if line.ring
            else -(-line.points >> self.input_bits)
        )

    @property
    def count(self) -> int:
        """The modes that are used."""
        line = self.modes.line
        if not self.input_bits:
            return len(self.modes.values)
        if line.ring is None:
            return 1 << qubits_for(self.blocks) - 1
        assert isinstance(self.modes, WaveModes)
        return int(np.count_nonzero(self.correction(self.modes.rates[:, 0].imag)))

    def correction(self, angles: Array) -> Array:
        """Undo what averaging does to each wave, and drop those that the blocks confuse."""
        width = 2.0**self.input_bits
        if not self.input_bits:
            return np.ones(len(angles))
        is_resolved = abs(angles) * width < math.pi * (1 - 1e-9)
        damping = np.sinc(is_resolved * angles * width / math.tau) / np.sinc(angles / math.tau)
        return np.asarray(is_resolved * damping ** (1 if self.is_stepped else -1))

    @cached_property
    def analysis(self) -> Array:
        """The matrix from the means over blocks to the coefficients of the modes."""
        modes, line = self.modes, self.modes.line
        assert isinstance(modes, WaveModes)
        if line.ring is None:
            stepped, means = modes.of_blocks(self.count, self.input_bits, self.blocks)
            return stepped if self.is_stepped else np.linalg.pinv(means)
        samples = modes.at(self._centres(np.arange(self.blocks), self.input_bits))[:, : self.count]
        factors = self.correction(modes.rates[: self.count, 0].imag) / (abs(samples) ** 2).sum(
            axis=0
        )
        return np.asarray((samples.conj() * factors).T)

    def synthesis(self, points: Array) -> Array:
        """Return the modes as the circuit gives them at some points."""
        if self.output_bits:
            ring, blocks = self.modes.line.ring, points >> self.output_bits
            if ring:
                blocks = np.minimum(blocks, ring.in_blocks(self.output_bits).count - 1)
            points = self._centres(blocks, self.output_bits)
        return self.modes.at(points, self.count)

    def sums(self, fibres: Fibres) -> Array:
        """Return the sums of values against the modes of ``synthesis``."""
        modes, low, points = self.modes, self.output_bits, self.modes.line.points
        if not isinstance(modes, WaveModes) or points >> low <= _MAX_SUMMED_BLOCKS:
            starts = np.arange(-(-points >> low)) << low
            return np.asarray(self.synthesis(starts).T @ fibres.block_sums(low))
        rates, first = modes.rates[: self.count], self._centres(np.zeros(1), low) if low else 0
        sums = fibres.wave_sums(rates.ravel(), low)
        factors = modes.weights[: self.count] * np.exp(rates * first)
        found = (sums.reshape(len(sums), -1, 2, sums.shape[2]) * factors[..., None]).sum(axis=2)
        # The last point of a ring between two mirrors joins the last block.
        last = np.array([points - 1])
        assumed = modes.at((last >> low << low) + first)[:, : self.count]
        return np.asarray(found + (self.synthesis(last) - assumed).T * fibres.at(points - 1))

    def means(self, fibres: Fibres) -> Array:
        """Return what is loaded of this axis."""
        return block_means(fibres, self.modes.line, self.input_bits, self.blocks)

    def coefficients(self, fibres: Fibres) -> Array:
        """Return the coefficients of the modes, as the circuit finds them."""
        if not self.input_bits:
            return self.modes.coefficients(fibres)
        return np.asarray(self.analysis @ self.means(fibres))

    def finer(self) -> Resolution | None:
        """Return the next resolution of the input, if the reference can judge it."""
        line, known = self.modes.line, len(self.modes.values)
        if not self.input_bits:
            return None
        if line.ring and known == line.points:
            return Resolution(self.modes, self.input_bits - 1)
        most = known // 2 if line.ring else min(known, _MAX_WAVE_BLOCKS)
        return Resolution(self.modes, self.input_bits - 1) if 2 * self.blocks <= most else None

    def _centres(self, blocks: Array, low_bits: int) -> Array:
        ring = self.modes.line.ring
        first = ring.first if ring and not ring.periodic else 0.5
        return np.asarray((blocks.astype(float) + 0.5) * 2.0**low_bits - first)


def block_means(fibres: Fibres, line: Line, low_bits: int, blocks: int) -> Array:
    """Average over blocks of points, of which one on the boundary counts half."""
    sums = fibres.block_sums(low_bits)
    if not low_bits:
        return sums
    sizes = np.minimum(line.points - np.arange(sums.shape[1]) * 2**low_bits, 2**low_bits) * 1.0
    for end, point, weight in zip((0, -1), (0, line.points - 1), line.end_weights, strict=True):
        if weight != 1:
            sums = sums + (weight - 1) * fibres.at(point) * np.eye(len(sizes))[end][:, None]
            sizes = sizes + (weight - 1) * np.eye(len(sizes))[end]
    if len(sizes) > blocks:  # The last point of a ring between two mirrors joins the last block.
        sums = np.concatenate([sums[:, :-2], sums[:, -2:].sum(axis=1, keepdims=True)], axis=1)
        sizes = np.append(sizes[:-2], sizes[-2:].sum())
    return np.asarray(sums / sizes[:, None])


def symbol_table(symbol: Symbol, values: Sequence[Array]) -> Array:
    """Return the symbol on every product of modes."""
    return symbol(np.asarray(sum(np.ix_(*values))))


def norm_in(coefficients: Array, grams: Sequence[Array]) -> float:
    """Return the norm of a sum of products of modes, from each axis's inner products."""
    image = coefficients
    for axis, (gram, count) in enumerate(zip(grams, coefficients.shape, strict=True)):
        kept = gram[:count, :count]
        if np.count_nonzero(abs(kept) > 1e-4 * abs(kept).max()) <= count:
            image = image * np.diag(kept).reshape(-1, *[1] * (coefficients.ndim - 1 - axis))
        else:
            image = np.moveaxis(np.tensordot(kept, image, (1, axis)), 0, axis)
    return math.sqrt(abs(np.vdot(coefficients, image)))


class Term(NamedTuple):
    """A vector, and the function of the sum of the axes' eigenvalues that is applied to it."""

    values: GridArray
    symbol: Symbol


def coarsest(
    terms: Sequence[Term], modes: Sequence[Modes], tol: float, *, has_poles: bool = True
) -> list[Resolution]:
    """Return the fewest modes and bits that keep the relative error within ``tol``.

    Args:
        terms: What is added up.
        modes: The reference modes of each axis.
        tol: The relative error allowed.
        has_poles: Whether a symbol may have a pole among the modes beyond the reference.
    """
    points, grams = [each.line.points for each in modes], [each.gram for each in modes]
    tables = [symbol_table(term.symbol, [each.values for each in modes]) for term in terms]
    parts, unknown, sampling = [], 0.0, 0.0
    for (values, symbol), table in zip(terms, tables, strict=True):
        given = along_axes(values, points, [each.coefficients for each in modes])
        size = values.norm
        beyond = math.sqrt(abs(size**2 - norm_in(given, grams) ** 2))
        sampling += values.error * size * abs(table).max()
        unknown += beyond * _largest_beyond(symbol, modes, has_poles)
        parts.append(table * given)
    reference = np.sum(parts, axis=0)
    allowed = tol * norm_in(reference, grams) - unknown - sampling
    if unknown < sampling and allowed < 0:
        raise DampedDataError

    def judged(axes: list[Resolution]) -> tuple[float, list[Resolution]]:
        errors = []
        for is_stepped in (False, True):
            trial = [dataclasses.replace(axis, is_stepped=is_stepped) for axis in axes]
            misfit = reference.copy()
            for term, table in zip(terms, tables, strict=True):
                found = along_axes(term.values, points, [a.coefficients for a in trial])
                kept = tuple(map(slice, found.shape))
                misfit[kept] -= table[kept] * found
            errors.append((norm_in(misfit, grams), trial))
        return min(errors, key=lambda pair: pair[0])

    error, axes = judged([_start(each) for each in modes])
    while not error <= shares.COARSE * allowed:
        finer = [
            [*axes[:at], one, *axes[at + 1 :]]
            for at, axis in enumerate(axes)
            if (one := axis.finer())
        ]
        if allowed <= 0 or not finer or 2 * math.prod(axis.blocks for axis in axes) > MAX_TABLE:
            raise NotApplicableError("b is too rough for a table of its lowest modes, at this tol")
        trials = [judged(trial) for trial in finer]
        # Where no single axis helps yet, the coarsest goes first.
        error, axes = min(
            trials, key=lambda t: (min(t[0], 0.99 * error), max(a.blocks for a in t[1]))
        )
    return _with_output_bits(axes, reference, math.sqrt(allowed**2 - error**2))


def _start(modes: Modes) -> Resolution:
    line = modes.line
    if isinstance(modes, ListedModes):
        return Resolution(modes)
    bits = line.ring.ring_bits - (line.ends is not None) if line.ring else qubits_for(line.points)
    return Resolution(modes, max(bits - 2, 0))


def _largest_beyond(symbol: Symbol, modes: Sequence[Modes], has_poles: bool) -> float:
    """Bound the symbol on the modes that the reference lacks."""
    largest = 0.0
    lowest = [each.values[abs(each.values).argmin()] for each in modes]
    for each, own in zip(modes, lowest, strict=True):
        if len(each.values) < each.line.points:
            angles = np.geomspace(
                math.pi * (len(each.values) - 2) / each.line.points, math.pi, 2048
            )
            sizes = abs(symbol(each.line.symbol(angles) + sum(lowest) - own))
            # A symbol that still rises may have a pole between two samples.
            is_safe = sizes.max() <= 2 * sizes[0] or (not has_poles and np.isfinite(sizes).all())
            largest = max(largest, sizes.max() if is_safe else math.inf)
    return largest


def _with_output_bits(axes: list[Resolution], result: Array, allowed: float) -> list[Resolution]:
    """Leave low bits flat: a block of width H is off by up to H / 2 times the slope.

    That is at its edges. The mean is √3 times less, but round indices, which users read, are edges.
    """
    grams, coarse = [axis.modes.gram for axis in axes], sum(axis.input_bits > 0 for axis in axes)
    chosen = []
    for at, axis in enumerate(axes):
        bits = axis.input_bits
        if bits and isinstance(axis.modes, WaveModes):
            kept = result[tuple(slice(each.count) for each in axes)]
            slope = norm_in(kept, [*grams[:at], axis.modes.slope_gram, *grams[at + 1 :]])
            while bits and slope**2 * 4.0 ** (bits - 1) * coarse > allowed**2 / 1.05:
                bits -= 1
            allowed = math.sqrt(allowed**2 - (bits > 0) * slope**2 * 4.0 ** (bits - 1))
            coarse -= 1
        chosen.append(dataclasses.replace(axis, output_bits=bits))
    return chosen
