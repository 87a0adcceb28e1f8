"""The modes and the bits of one axis that take part in a circuit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.tensors.fibres import Fibres
from qiskit_qlsp.tensors.function_trains import train_of_function
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array

from .modes import ListedModes, Modes, WaveModes, sums_against_waves
from .profiles import Profiles, Symbol
from .separable import Line

# The relative error of a train that only serves to take sums.
_SUMMED = 1e-10
_MAX_WAVES, _MAX_SUMMED_BLOCKS, _MAX_LISTED_BITS = 128, 256, 12


def ring_of(line: Line, low_bits: int) -> Axis:
    """Return the blocks of ``2**low_bits`` points of a line, as a ring if the line is one."""
    return line.ring.in_blocks(low_bits) if line.ring else Axis(-(-line.points >> low_bits))


@dataclass(frozen=True, eq=False)
class Resolution:
    """How one axis is resolved.

    Attributes:
        modes: The modes of the reference, of which the circuit uses the lowest.
        input_bits: The input is averaged over so many low bits. Zero keeps every mode.
        output_bits: The output is constant over so many low bits.
        is_stepped: Whether the input is taken to be constant on each block, or else smooth.
        is_sharpened: Whether averaging is undone in what is loaded, and not in the table.
    """

    modes: Modes | Profiles
    input_bits: int = 0
    output_bits: int = 0
    is_stepped: bool = False
    is_sharpened: bool = False

    @staticmethod
    def coarsest(modes: Modes | Profiles) -> Resolution:
        """Return the resolution with about four blocks, or with all points if they are listed."""
        line = modes.line
        if isinstance(modes, ListedModes) or (isinstance(modes, Profiles) and modes.is_listed):
            return Resolution(modes)
        return Resolution(
            modes, max(qubits_for(line.ring.cells if line.ring else line.points) - 2, 0)
        )

    @property
    def input_ring(self) -> Axis:
        """What is loaded: blocks with their mirror images or, if there is no ring, the modes."""
        return Axis(self.count) if self._loads_modes else ring_of(self.modes.line, self.input_bits)

    @property
    def _loads_modes(self) -> bool:
        """Whether the axis has no quick transform, so that b is loaded in its lowest modes."""
        return bool(self.input_bits) and self.modes.line.ring is None

    @property
    def most_output_bits(self) -> int:
        """The output is no coarser than the input."""
        return self.input_bits

    @property
    def blocks(self) -> int:
        """The number of values that are loaded."""
        return self.input_ring.count

    @property
    def count(self) -> int:
        """The number of modes that the circuit uses."""
        line = self.modes.line
        if not self.input_bits:
            return len(self.modes.values)
        if line.ring is None:
            return 1 << qubits_for(line.points) - self.input_bits - 1
        assert isinstance(self.modes, WaveModes)
        return int(np.count_nonzero(self.correction(self.modes.rates[:, 0].imag)))

    def correction(self, angles: Array) -> Array:
        """Return the factor that undoes averaging for each wave; zero for one that is aliased."""
        width = 2.0**self.input_bits
        if not self.input_bits:
            return np.ones(len(angles))
        is_resolved = abs(angles) * width < math.pi * (1 - 1e-9)
        damping = np.sinc(is_resolved * angles * width / math.tau) / np.sinc(angles / math.tau)
        if self._takes_trapezoids:
            damping = np.where(is_resolved, damping * np.cos(angles / 2), 1)
        return np.asarray(is_resolved * damping ** (1 if self.is_stepped else -1))

    def table_weights(self, angles: Array) -> Array:
        """Return the part of ``correction`` that is left to the table."""
        factors = self.correction(angles)
        return np.sign(factors) if self.is_sharpened else factors

    @property
    def _takes_trapezoids(self) -> bool:
        """Whether nodes lie on the edges of blocks. Plain means would be half a cell off centre."""
        ring = self.modes.line.ring
        return bool(
            ring and self.input_bits and not (ring.periodic or ring.centred or self.is_stepped)
        )

    @cached_property
    def at_centres(self) -> Array:
        """The modes at the centres of the input's blocks."""
        return self.modes.at(self._centres(np.arange(self.blocks), self.input_bits), self.count)

    @cached_property
    def analysis(self) -> Array:
        """The matrix from the means over blocks to the coefficients of the modes."""
        modes = self.modes
        assert isinstance(modes, WaveModes)
        samples = self.at_centres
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
        """Return what is loaded: means over blocks, with the line's ``end_weights`` on its ends.

        Coefficients of modes are scaled to the same size.
        """
        if self._loads_modes:
            return self.coefficients(fibres) / math.sqrt(2) ** self.input_bits
        line, width = self.modes.line, 2**self.input_bits
        sums = fibres.block_sums(self.input_bits)
        if not self.input_bits:
            return sums
        if line.ring and self._takes_trapezoids:
            first = int(line.ring.first)
            edges = np.arange(self.blocks + 1) * width - first
            is_unknown = (edges >= 0) & (edges < line.points)
            values = fibres.at(edges * is_unknown) * is_unknown[:, None]
            # Each sum holds the node on one edge of its block, and should hold half of both.
            sums = sums[:, : self.blocks] + np.diff(values, axis=1) * (0.5 - first)
            return np.asarray(sums / width)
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

    def loaded(self, fibres: Fibres) -> Array:
        """Return the means or, if sharpened, the values that they imply at the blocks' centres."""
        if not (self.is_sharpened and self.input_bits and self.modes.line.ring):
            return self.means(fibres)
        return np.asarray((self.at_centres @ self.analysis).real @ self.means(fibres))

    def coefficients(self, fibres: Fibres) -> Array:
        """Return the coefficients of the modes, as the circuit finds them."""
        if not self.input_bits:
            assert not isinstance(self.modes, Profiles)
            return self.modes.coefficients(fibres)
        if self._loads_modes:
            assert isinstance(self.modes, WaveModes)
            return self.modes.coefficients(fibres, self.count)
        return np.asarray(self.analysis @ self.means(fibres))

    def finer(self) -> Resolution | None:
        """Return the resolution with one more input bit, unless the reference has too few modes."""
        line, known = self.modes.line, len(self.modes.values)
        if not self.input_bits:
            return None
        if line.ring and known == line.points:
            return Resolution(self.modes, self.input_bits - 1)
        most = known // 2 if line.ring else min(known, _MAX_WAVES) * (self.input_bits > 1)
        return Resolution(self.modes, self.input_bits - 1) if 2 * self.blocks <= most else None

    def _centres(self, blocks: Array, low_bits: int) -> Array:
        """Return the position of the centre of each block of ``2**low_bits`` points."""
        ring = self.modes.line.ring
        first = ring.first if ring and not ring.periodic else 0.5
        return np.asarray((blocks.astype(float) + 0.5) * 2.0**low_bits - first)


@dataclass(frozen=True, eq=False)
class Across(Resolution):
    """The axis across a wall, whose data is one value for each point of the wall.

    Attributes:
        kept: The profiles that the circuit uses.
        rounding: The relative error allowed in the train of those profiles, times their sizes.
    """

    modes: Profiles
    kept: int = 1
    rounding: float = 0.0

    @property
    def blocks(self) -> int:
        """The entries that this axis adds to a table."""
        return self.kept

    @property
    def count(self) -> int:
        """The number of profiles."""
        return self.kept

    @property
    def input_ring(self) -> Axis:
        """One qubit, which stays zero."""
        return Axis(2)

    @property
    def most_output_bits(self) -> int:
        """As many as leave four blocks."""
        return Resolution.coarsest(self.modes).input_bits

    def sums(self, fibres: Fibres) -> Array:
        """Return the sums of a train against the profiles of ``synthesis``."""
        bits = qubits_for(self.modes.line.points) - self.output_bits
        if bits <= _MAX_LISTED_BITS:
            return super().sums(fibres)
        found = fibres.sums_against(self._train_of_all, bits, self.output_bits)
        return np.asarray(found[:, : self.kept] / self.modes.sizes[: self.kept, None])

    @cached_property
    def _train_of_all(self) -> Train:
        return self.train(range(-(-self.modes.line.points >> self.output_bits)), _SUMMED)

    def train(self, blocks: range, tol: float, bits: int = 0, gain: Symbol = np.ones_like) -> Train:
        """Return the profiles times their sizes, with their number above the block's.

        Args:
            blocks: The states of the low bits that hold the blocks, in order.
            tol: The relative error.
            bits: The number of those bits, if they are more than the blocks need.
            gain: A factor for each block.
        """

        def sized(labels: Array, states: Array) -> Array:
            distinct, places = np.unique(states - blocks.start, return_inverse=True)
            values = self.synthesis(distinct << self.output_bits) * gain(distinct)[:, None]
            return np.asarray(
                values[places.reshape(states.shape), labels] * self.modes.sizes[labels]
            )

        widths = [max(qubits_for(self.kept), 1), max(qubits_for(blocks.stop), bits, 1)]
        breaks = [range(self.kept), [blocks[0], blocks[-1]]]
        return train_of_function(
            sized, widths, tol, ranges=[range(self.kept), blocks], breaks=breaks
        )

    def coefficients(self, fibres: Fibres) -> Array:
        """Return the wall's data, which is all that the line holds."""
        return fibres.block_sums(qubits_for(self.modes.line.points))

    def means(self, fibres: Fibres) -> Array:
        """Return the wall's data, on the states of ``input_ring``."""
        return np.pad(self.coefficients(fibres), [(0, 0), (0, 1), (0, 0)])

    def finer(self) -> Resolution | None:
        """Return the resolution with more profiles, if there are any."""
        kept = min(self.kept + 1 + self.kept // 6, len(self.modes.sizes))
        return Across(self.modes, kept=kept) if kept > self.kept else None


def finest(modes: Modes | Profiles) -> Resolution:
    """Return the resolution that keeps all modes and all bits."""
    return (
        Across(modes, kept=len(modes.sizes)) if isinstance(modes, Profiles) else Resolution(modes)
    )


def symbol_table(symbol: Symbol, axes: Sequence[Resolution]) -> Array:
    """Return the symbol on every product of modes. Across a wall, it has one for each profile."""
    table = symbol(np.asarray(sum(np.ix_(*(axis.modes.values[: axis.count] for axis in axes)))))
    for at, axis in enumerate(axes):
        if isinstance(axis, Across):
            return table[..., : axis.count].swapaxes(at, -1)[..., 0]
    return table
