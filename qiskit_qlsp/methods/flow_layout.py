"""Where the fields of a flow lie among the basis states, and their values at any size."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_qlsp.gates.flow.selection import CODES
from qiskit_qlsp.gates.flow.synthesis import block_centres
from qiskit_qlsp.methods.layout import Layout
from qiskit_qlsp.operators.flow_modes import FlowModes
from qiskit_qlsp.operators.staggered import Waves
from qiskit_qlsp.tensors.arrays import Compressed, GridArray
from qiskit_qlsp.tensors.fibres import Fibres, along_axes
from qiskit_qlsp.tensors.space import Space
from qiskit_qlsp.tensors.trains import Train, sum_of
from qiskit_qlsp.validation import Array

# The most values that evaluating a batch of unknowns may hold at once.
_BATCH_VALUES = 2**21
_MOST_LISTED_WEIGHTS = 2**16


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldLayout(Layout):
    """A register for each axis, which holds an unknown's position, and a label for its field.

    Attributes:
        space: The fields.
        widths: The qubits of the label, and of each axis.
    """

    space: Space
    widths: tuple[int, ...]

    @property
    def axis_qubits(self) -> tuple[int, ...]:
        """The label counts as the first axis."""
        return self.widths

    def coordinates(self, unknowns: Array | None) -> list[Array]:
        """Return the label of each unknown, and its position along each axis."""
        if unknowns is None:
            self.require_listable()
            unknowns = np.arange(self.space.size)
        found = np.zeros((len(self.widths), len(unknowns)), unknowns.dtype)
        for code, (name, is_here, within) in zip(
            CODES, self.space.by_field(unknowns), strict=False
        ):
            found[:, is_here] = [code + 0 * within, *self.space.field(name).positions(within)]
        return list(found)

    def dual(self, weights: GridArray) -> GridArray:
        """Join the trains of the fields under their labels, unless they are few enough to list."""
        if self.space.size <= _MOST_LISTED_WEIGHTS:
            return super().dual(weights)
        trains = []
        for code, (name, axes) in zip(CODES, self.space.fields.items(), strict=False):
            train, start = weights.field(name).train, 0
            for axis, width in zip(axes[::-1], self.widths[::-1], strict=False):
                for bit in range(start + axis.bits, start + width):
                    train = train.inserted(bit, [1, 0])
                start += width
            trains.append(Train.basis(self.widths[0], code).kron(train))
        return Compressed(sum_of(trains).rounded(1e-14), Space.of_shape(2**self.num_qubits))


class SumOfWaves(GridArray):
    """The fields of a flow from their coefficients, as the gates give them."""

    def __init__(self, coefficients: Array, modes: FlowModes, flat: Sequence[int]) -> None:
        super().__init__(modes.operator.space)
        self._coefficients, self._flat = coefficients, flat
        pairs = zip(coefficients, modes.answer, strict=True)
        self._fields = dict(zip(self.space.fields, pairs, strict=True))

    def _rows(self, waves: Sequence[Waves], positions: Sequence[Array]) -> list[Array]:
        axes = zip(waves, positions, self._flat, strict=True)
        return [each.at(block_centres(each, at, flat)) for each, at, flat in axes]

    def at(self, unknowns: Array) -> Array:
        """Sum the waves at some unknowns."""
        if len(unknowns) == self.space.size:
            return np.asarray(self.entries[unknowns.astype(int)])
        found = np.zeros(len(unknowns))
        for name, is_here, within in self.space.by_field(unknowns):
            coefficients, waves = self._fields[name]
            batches = 1 + len(within) * coefficients[0].size // _BATCH_VALUES
            sums = []
            for batch in np.array_split(within, batches):
                first, *others = self._rows(waves, self.space.field(name).positions(batch))
                values = np.tensordot(first, coefficients, 1)
                for rows in others:
                    values = np.einsum("uk,uk...->u...", rows, values)
                sums.append(values.real)
            found[is_here] = np.concatenate(sums)
        return found

    def _listed(self) -> Array:
        found = []
        for values, waves in self._fields.values():
            for rows in self._rows(waves, [np.arange(each.axis.count) for each in waves]):
                values = np.tensordot(values, rows, (0, 1))
            found.append(values.real.ravel())
        return np.concatenate(found)

    @property
    def norm(self) -> float:
        """The 2-norm. The waves are orthonormal."""
        return float(np.linalg.norm(self._coefficients))

    def dot(self, weights: GridArray) -> complex:
        """Return the sum against weights, at any size."""
        if self.space.size <= _MOST_LISTED_WEIGHTS:
            return complex(self.entries @ weights.entries)
        total = 0j
        for name, (coefficients, waves) in self._fields.items():
            maps = [functools.partial(_sums, *pair) for pair in zip(waves, self._flat, strict=True)]
            shape = self.space.field(name).shape
            total += (along_axes(weights.field(name), shape, maps) * coefficients).sum()
        return complex(total)


def _sums(waves: Waves, flat: int, values: Fibres) -> Array:
    """Return the sum of each wave, as the gates give it, times some values."""
    rates, start = 1j * np.nan_to_num(waves.angles), block_centres(waves, np.zeros(1, int), flat)
    return np.asarray(
        sum(
            values.wave_sums(sign * rates, flat) * (weights * np.exp(sign * rates * start))[:, None]
            for sign, weights in zip((1, -1), waves.weights, strict=True)
        )
    )
