"""How few modes and bits of each axis a smooth vector needs, and the error that this leaves.

A *symbol* is a function of the sum of the axes' eigenvalues, such as one over it. The *reference*
is the symbol applied to the vector in many more modes than a circuit will use. The part of the
vector beyond those modes is bounded by its norm. Nothing here sets an angle: it only counts bits.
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

from .modes import ListedModes, Modes, WaveModes, sums_against_waves

Symbol = Callable[[Array], Array]

MAX_TABLE = 2**18
_MAX_WAVE_BLOCKS, _MAX_SUMMED_BLOCKS = 128, 256


@dataclass(frozen=True, eq=False)
class Resolution:
    """How one axis is resolved.

    Attributes:
        modes: The modes of the reference, of which the circuit uses the lowest.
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
        """The number of blocks over which the input is averaged."""
        line = self.modes.line
        if line.ring:
            return line.ring.in_blocks(self.input_bits).count
        return -(-line.points >> self.input_bits)

    @property
    def count(self) -> int:
        """The number of modes that the circuit uses."""
        line = self.modes.line
        if not self.input_bits:
            return len(self.modes.values)
        if line.ring is None:
            return 1 << qubits_for(self.blocks) - 1
        assert isinstance(self.modes, WaveModes)
        return int(np.count_nonzero(self.correction(self.modes.rates[:, 0].imag)))

    def correction(self, angles: Array) -> Array:
        """Return the factor that undoes averaging for each wave; zero for one that is aliased."""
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
        squared_norms = (abs(samples) ** 2).sum(axis=0)
        factors = self.correction(modes.rates[: self.count, 0].imag) / squared_norms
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
        rates = modes.rates[: self.count]
        first = self._centres(np.zeros(1), low) if low else 0
        weights = modes.weights[: self.count] * np.exp(rates * first)
        found = sums_against_waves(fibres, weights, rates, low)
        # The last point of a ring between two mirrors joins the last block.
        last = np.array([points - 1])
        assumed = modes.at((last >> low << low) + first)[:, : self.count]
        return np.asarray(found + (self.synthesis(last) - assumed).T * fibres.at(points - 1))

    def means(self, fibres: Fibres) -> Array:
        """Average over the blocks of the input, with the line's ``end_weights`` on its ends."""
        line, width = self.modes.line, 2**self.input_bits
        sums = fibres.block_sums(self.input_bits)
        if not self.input_bits:
            return sums
        sizes = np.minimum(line.points - np.arange(sums.shape[1]) * width, width) * 1.0
        for end, point, weight in zip((0, -1), (0, line.points - 1), line.end_weights, strict=True):
            if weight != 1:
                excess = (weight - 1) * np.eye(len(sizes))[end]
                sums = sums + fibres.at(point) * excess[:, None]
                sizes = sizes + excess
        # The last point of a ring between two mirrors joins the last block.
        starts = np.arange(self.blocks)
        return np.asarray(
            np.add.reduceat(sums, starts, 1) / np.add.reduceat(sizes, starts)[:, None]
        )

    def coefficients(self, fibres: Fibres) -> Array:
        """Return the coefficients of the modes, as the circuit finds them."""
        if not self.input_bits:
            return self.modes.coefficients(fibres)
        return np.asarray(self.analysis @ self.means(fibres))

    def finer(self) -> Resolution | None:
        """Return the resolution with one more input bit, unless the reference has too few modes."""
        line, known = self.modes.line, len(self.modes.values)
        if not self.input_bits:
            return None
        if line.ring and known == line.points:
            return Resolution(self.modes, self.input_bits - 1)
        most = known // 2 if line.ring else min(known, _MAX_WAVE_BLOCKS)
        return Resolution(self.modes, self.input_bits - 1) if 2 * self.blocks <= most else None

    def _centres(self, blocks: Array, low_bits: int) -> Array:
        """Return the position of the centre of each block of ``2**low_bits`` points."""
        ring = self.modes.line.ring
        first = ring.first if ring and not ring.periodic else 0.5
        return np.asarray((blocks.astype(float) + 0.5) * 2.0**low_bits - first)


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


class SymbolTerm(NamedTuple):
    """A vector, and the symbol that is applied to it."""

    values: GridArray
    symbol: Symbol


def coarsest(
    terms: Sequence[SymbolTerm], modes: Sequence[Modes], tol: float, *, has_poles: bool = True
) -> list[Resolution]:
    """Return the fewest modes and bits that keep the relative error within ``tol``.

    Args:
        terms: The terms whose sum is the result.
        modes: The reference modes of each axis.
        tol: The relative error allowed.
        has_poles: Whether a symbol may have a pole among the modes beyond the reference.
    """
    points = [each.line.points for each in modes]
    grams = [each.gram for each in modes]
    tables = [symbol_table(term.symbol, [each.values for each in modes]) for term in terms]
    parts = []
    unknown = sampling = 0.0  # Errors in the result: from higher modes, and from samples of b.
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
        """Return the error, and the axes with whichever ``is_stepped`` makes it smaller."""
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
    """Return the coarsest resolution of an axis, which has about four blocks."""
    line = modes.line
    if isinstance(modes, ListedModes):
        return Resolution(modes)
    bits = qubits_for(line.ring.cells if line.ring else line.points)
    return Resolution(modes, max(bits - 2, 0))


def _largest_beyond(symbol: Symbol, modes: Sequence[Modes], has_poles: bool) -> float:
    """Bound the symbol on the modes that the reference lacks."""
    largest = 0.0
    lowest = [each.values[abs(each.values).argmin()] for each in modes]
    for each, own in zip(modes, lowest, strict=True):
        if len(each.values) < each.line.points:
            first = math.pi * (len(each.values) - 2) / each.line.points
            angles = np.geomspace(first, math.pi, 2048)
            sizes = abs(symbol(each.line.symbol(angles) + sum(lowest) - own))
            # A symbol that still rises may have a pole between two samples.
            is_safe = sizes.max() <= 2 * sizes[0] or (not has_poles and np.isfinite(sizes).all())
            largest = max(largest, sizes.max() if is_safe else math.inf)
    return largest


def _with_output_bits(axes: list[Resolution], result: Array, allowed: float) -> list[Resolution]:
    """Make the result constant over as many low bits as keep the error within ``allowed``.

    At its edges, a block of width H is off by H / 2 times the slope. The root mean square is √3
    times less, but the edges count, since they are the round indices that users tend to read.
    """
    grams = [axis.modes.gram for axis in axes]
    coarse = sum(axis.input_bits > 0 for axis in axes)  # The axes that have yet to take a share.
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
