"""From the slots of some waves to the points of one axis."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.linalg
from qiskit.circuit.library import CXGate, HGate

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.arithmetic.fourier import FourierGate, adder_steps
from qiskit_qlsp.gates.loading.rotations import phase_steps, table_steps
from qiskit_qlsp.gates.loading.staircase import EmbeddingGate
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.structured import StructuredGate, cost_of
from qiskit_qlsp.gates.unitaries import DenseUnitaryGate
from qiskit_qlsp.operators.staggered import Waves
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array, require_storable

from .selection import Across, by_label, dense_cost, selected_steps

# On so few points, dense blocks are cheaper than a Fourier transform with its folds.
_MOST_DENSE_POINTS = 8


def block_centres(waves: Waves, positions: Array, flat: int) -> Array:
    """Return the distances from the start, in cells, at which unknowns take the waves' values."""
    if not flat:
        return np.asarray(positions.astype(float) + waves.axis.first)
    return np.asarray(((positions >> flat).astype(float) + 0.5) * 2.0**flat)


class WaveSynthesisGate(StructuredGate):
    """``|slot⟩ → Σ_j wave(j) |j⟩``, for the waves of the field that a label names.

    Where the cells are a power of two, the slot is split into its two signed frequencies on a ring
    twice as long, whose Fourier transform is folded back. Elsewhere a staircase of isometries
    spreads the waves over the bits. The lowest bits may be *flat*, and get only a Hadamard.

    Qubits: the register, which is zero but for ``slots``; then the label, if there are several
    fields.

    Args:
        waves: Those of each field.
        axis: The number of this axis, which is that of the field whose waves may differ.
        flat: The flat bits.
        tol: The error allowed in the staircase.

    Attributes:
        bits: The width of the register.
        slots: The qubits that hold the slot.
    """

    def __init__(self, waves: Sequence[Waves], axis: int, flat: int, tol: float) -> None:
        self._waves, self._axis, self._flat, self._tol = waves, axis, flat, tol
        line, slot_bits = waves[0].axis, waves[0].bits
        self._is_ring = line.cells.bit_count() == 1 and line.cells > _MOST_DENSE_POINTS
        self.bits = line.ring_bits if self._is_ring else qubits_for(line.cells)
        first = flat if self._is_ring else self.bits - slot_bits
        self.slots = range(first, first + slot_bits)
        if not self._is_ring:
            advice = "Make the cells a power of two, or raise tol."
            require_storable(2 ** (self.bits - flat + slot_bits), "A list of waves", advice=advice)
        super().__init__("wave_synthesis", self.bits + len(waves) - 1, "waves")
        self._component = range(self.bits, self.num_qubits)

    @cached_property
    def cost(self) -> float:
        """The ring's steps; or two dense blocks, and as much again for a staircase."""
        if self._is_ring:
            return cost_of(self._forward_steps)
        spare = self.bits - len(self.slots)
        return (2 + 2 * (spare > 1)) * dense_cost(len(self.slots) + (spare > 0))

    def _build(self) -> Iterable[Step]:
        yield from self._ring_steps() if self._is_ring else self._dense_steps()
        yield from (Step(HGate(), (bit,)) for bit in range(self._flat))

    def _phases(self, on_zero: Array, on_one: Array, qubit: int) -> list[Step]:
        """Give a qubit's two states a phase each, which may differ from field to field."""
        table = by_label(list(np.transpose([on_zero, on_one])))
        return phase_steps(table, [qubit, *self._component])

    def _added(self, offsets: Sequence[int], register: Sequence[int], sign: int) -> list[Step]:
        """Add each field's offset where a qubit is set."""
        table = by_label([np.array([0.0, offset]) for offset in offsets])
        by_state = [None if np.isnan(each) else int(each) for each in table]
        return adder_steps(by_state, register, [sign, *self._component]) if any(offsets) else []

    def _ring_steps(self) -> Iterator[Step]:
        lines, slots, flat = [each.axis for each in self._waves], self.slots, self._flat
        *low, top = ring = range(flat, self.bits)
        is_periodic, none = lines[0].periodic, np.zeros(len(lines))
        sign, digits = (slots[-1], slots[:-1]) if is_periodic else (top, slots)
        twists = np.array([line.is_twisted / 2 for line in lines])
        if not is_periodic:
            splits = by_label([_split_angles(each) for each in self._waves])
            yield from table_steps(splits, [*slots, *self._component], top, from_zero=True)
            yield from (Step(CXGate(), (top, qubit)) for qubit in slots)
            yield from self._added([int(not twist) for twist in twists], slots, top)
        # The phase of a frequency at the first block is linear in its bits.
        unit = math.tau / 2 ** len(ring)
        starts = unit * np.array([0.5 if flat else line.first for line in lines])
        for bit, qubit in enumerate(digits):
            yield from self._phases(none, starts * 2**bit, qubit)
        is_sine = [line.ends[0].sign < 0 if not is_periodic else not line.centred for line in lines]
        turns, base = np.array(is_sine) * math.pi / 2, starts * twists
        yield from self._phases(base - turns, base + turns - starts * 2 ** len(digits), sign)
        extension = [sign, *(qubit for qubit in ring if qubit >= slots.stop and qubit != sign)]
        yield from (Step(CXGate(), pair) for pair in itertools.pairwise(extension))
        yield Step(FourierGate(len(ring)), tuple(ring))
        if is_periodic:
            return
        for bit, qubit in enumerate(ring):
            yield from self._phases(none, unit * twists * 2**bit, qubit)
        yield from (Step(CXGate(), (top, qubit)) for qubit in low)
        yield from self._added([-int(not (line.centred or flat)) for line in lines], low, top)
        yield from self._phases(
            none, np.array([math.pi * (e.ends[1].sign < 0) for e in lines]), top
        )
        yield Step(HGate(), (top,))

    def _dense_steps(self) -> Iterator[Step]:
        waves, flat, bits = self._waves, self._flat, self.bits - self._flat
        kinds = [waves[self._axis], waves[self._axis - 1]] if self._component else waves
        columns = np.zeros((len(kinds), 2 ** len(self.slots), 2**bits), complex)
        for own, each in zip(columns, kinds, strict=True):
            starts = np.arange(0, each.axis.count, 2**flat)
            own[:, : len(starts)] = each.at(block_centres(each, starts, flat)).T * 2 ** (flat / 2)
        listed = columns if waves[0].axis.periodic else columns.real
        mixing, staircase = listed.reshape(-1, 2**bits).T, []
        if bits > len(self.slots) + 1:
            train = Train.from_array(listed.ravel(), self._tol / math.sqrt(mixing.shape[1]))
            gate = EmbeddingGate(train, bits)
            mixing, staircase = gate.mixing, [Step(gate, tuple(range(flat, self.bits)))]
        top = range(self.bits - qubits_for(len(mixing)), self.bits)
        first, *other = map(_completed, np.split(mixing, len(kinds), axis=1))
        if other:
            test = Across.of(self._axis, self._component)
            yield from test.around(selected_steps(first, other[0], top, test.qubit))
        else:
            yield Step(DenseUnitaryGate(first, "V"), tuple(top))
        yield from staircase


def _split_angles(waves: Waves) -> Array:
    """Share each wave between its two frequencies. The lowest and the highest have only one."""
    numbers = waves.numbers
    return np.asarray(math.pi / 2 * ((numbers > 0) + 0 * numbers + (numbers == waves.axis.cells)))


def _completed(columns: Array) -> Array:
    """Return a unitary that takes the states of the top qubits to columns, unless they are zero."""
    size, count = columns.shape
    matrix = np.zeros((size, size), columns.dtype)
    matrix[:, :: size // count] = columns
    return np.asarray(scipy.linalg.polar(matrix)[0])
