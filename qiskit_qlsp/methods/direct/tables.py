"""One table of a symbol between changes of basis: its gate, what it loads, and what it gives."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.encodings.bases import basis_for, profile_basis
from qiskit_qlsp.gates.encodings.symbol import SymbolEncoding
from qiskit_qlsp.methods.ring_layout import RingLayout
from qiskit_qlsp.operators.modes import WaveModes
from qiskit_qlsp.operators.profiles import Symbol
from qiskit_qlsp.operators.resolution import Across, Resolution, finest, ring_of, symbol_table
from qiskit_qlsp.operators.sizing import Expansion, norm_of
from qiskit_qlsp.tensors.arrays import GridArray, Sum
from qiskit_qlsp.tensors.fibres import along_axes
from qiskit_qlsp.tensors.space import Space
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array

# The unknowns that are evaluated at a time.
_BATCH = 4096
# Sharpened means may be dearer to load, so they must lower a table's peak by this factor.
_WORTH_SHARPENING = 1.2


class Table:
    """Symbols on the products of some modes, each for its own field of the data.

    Args:
        axes: The modes and the bits of each axis that take part.
        symbols: The function of the eigenvalues for each field, by the field's name.
        layout: Where the result is to lie.

    Attributes:
        core: The gate, with the cheaper changes of basis.
        inputs: The layout of what is loaded, on the top bits of each axis.
        factor: The result is this times ``layout``'s amplitudes, for loaded means of norm one.
    """

    def __init__(
        self, axes: Sequence[Resolution], symbols: Mapping[str, Symbol], layout: RingLayout
    ) -> None:
        if any(_is_peaked_by_correction(symbol, axes) for symbol in symbols.values()):
            axes = [dataclasses.replace(axis, is_sharpened=True) for axis in axes]
        self.axes, self.symbols, self._points = axes, symbols, layout.points
        across = {
            at: profile_basis(axis, layout.rings[at])
            for at, axis in enumerate(axes)
            if isinstance(axis, Across)
        }
        choices = (
            [across.get(at) or basis_for(axis, folds_signs=folds) for at, axis in enumerate(axes)]
            for folds in (False, True)
        )
        encodings = (SymbolEncoding(bases, *symbols.values()) for bases in choices)
        self.core = min(encodings, key=lambda encoding: encoding.cost)
        self.inputs = RingLayout.on([axis.input_ring for axis in axes])
        self.factor = self.core.alpha * math.sqrt(2) ** sum(
            a.input_bits - a.output_bits for a in axes
        )

    @property
    def is_exact(self) -> bool:
        """Whether every mode is kept, so that it is right for any data."""
        return not any(axis.input_bits or isinstance(axis, Across) for axis in self.axes)

    @property
    def num_modes(self) -> int:
        """The products of all modes that the axes know. A table keeps those that matter."""
        return math.prod(finest(axis.modes).count for axis in self.axes)

    def applied(self, data: GridArray) -> SumOfModes:
        """Multiply the coefficients of each field by its table."""
        analyses = [axis.coefficients for axis in self.axes]
        terms = (
            along_axes(data.field(name), self._points, analyses) * symbol_table(symbol, self.axes)
            for name, symbol in self.symbols.items()
        )
        return SumOfModes(np.asarray(sum(terms)), self.axes)

    def means(self, data: GridArray) -> list[Array]:
        """Return what is loaded of each field: its means over blocks, times its table's size."""
        maps = [axis.loaded for axis in self.axes]
        pairs = zip(self.symbols, self.core.sizes, strict=True)
        return [along_axes(data.field(name), self._points, maps) * size for name, size in pairs]

    def reach(self, data: GridArray) -> float:
        """Bound the norm of the result, for any data whose means have these norms."""
        loaded = sum(float(np.linalg.norm(values)) for values in self.means(data))
        return self.core.alpha * loaded * math.sqrt(2) ** sum(a.input_bits for a in self.axes)

    @property
    def description(self) -> str:
        """The bits that take part, in words."""
        into, out = [], []
        for axis in self.axes:
            is_across = isinstance(axis, Across)
            into.append("wall" if is_across else qubits_for(axis.blocks))
            out.append(qubits_for(ring_of(axis.modes.line, axis.output_bits).count))
        return " bits in, ".join(" × ".join(map(str, bits)) for bits in (into, out)) + " out"


def _is_peaked_by_correction(symbol: Symbol, axes: Sequence[Resolution]) -> bool:
    """Whether undoing the means would raise a table's peak, as for a symbol that does not decay.

    That takes up to π / 2 on each axis from the success amplitude.
    """
    factors = [
        axis.correction(axis.modes.rates[: axis.count, 0].imag)
        if isinstance(axis.modes, WaveModes) and axis.modes.line.ring
        else np.ones(axis.count)
        for axis in axes
    ]
    sizes = abs(symbol_table(symbol, axes))
    return bool((sizes * math.prod(np.ix_(*factors))).max() > _WORTH_SHARPENING * sizes.max())


class SumOfModes(GridArray):
    """Values from their coefficients in the lowest modes of each axis, as gates give them."""

    def __init__(self, coefficients: Array, axes: Sequence[Resolution]) -> None:
        super().__init__(Space.of_shape(*(axis.modes.line.points for axis in axes)))
        self._coefficients, self._axes = coefficients, axes
        self.expansion = Expansion(coefficients, [axis.modes for axis in axes])

    def at(self, unknowns: Array) -> Array:
        """Sum the modes at some unknowns."""
        if _BATCH < len(unknowns) == self.space.size:
            return np.asarray(self.entries[unknowns.astype(int)])
        parts = np.array_split(unknowns, -(-len(unknowns) // _BATCH))
        return np.concatenate([self._at_few(part) for part in parts])

    def _at_few(self, unknowns: Array) -> Array:
        first, *others = map(Resolution.synthesis, self._axes, self.space.positions(unknowns))
        values = np.tensordot(first, self._coefficients, 1)
        for modes in others:
            values = np.einsum("uk,uk...->u...", modes, values)
        return values

    def _listed(self) -> Array:
        values = self._coefficients
        for axis, count in zip(self._axes, self.space.shape, strict=True):
            parts = np.array_split(np.arange(count), -(-count // _BATCH))
            values = np.concatenate(
                [np.tensordot(values, axis.synthesis(part), (0, 1)) for part in parts], -1
            )
        return values.ravel()

    @property
    def norm(self) -> float:
        """The 2-norm, from the inner products of the modes."""
        return norm_of([self.expansion])

    def dot(self, weights: GridArray) -> complex:
        """Return the sum against weights, at any size."""

        def mode_by_mode(_: Train) -> complex:
            sums = along_axes(weights, self.space.shape, [axis.sums for axis in self._axes])
            return complex((sums * self._coefficients).sum())

        return weights.either(lambda values: complex(values @ self.entries), mode_by_mode)


class SumOfTables(Sum):
    """The results of several tables."""

    parts: Sequence[SumOfModes]

    @property
    def norm(self) -> float:
        """The 2-norm, from the inner products of the modes and profiles."""
        return norm_of([part.expansion for part in self.parts])
