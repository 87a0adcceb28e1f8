"""A matrix as a weighted sum of shifts and partial permutations, one term per diagonal.

PREP loads the weights into a label register, a rotation of one flag scales each term by column,
one shared adder moves it, and UNPREP sums. Alpha is the sum of the terms' largest entries::

    matrix    ═══════════════j══════╡ shift ╞══════════════
    label     ══╡ PREP ╞═════k══════════k══════╡ UNPREP ╞══
    scale     ────────────╡ Ry ╞────────│──────────────────
    overflow  ══════════════════════╡ flags ╞══════════════
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.arithmetic.permutation_network import network_steps
from qiskit_qlsp.gates.arithmetic.shift_plan import (
    AxisRegister,
    Move,
    Moves,
    entry_sign,
    suits_incrementer,
)
from qiskit_qlsp.gates.loading.rotations import scaling_steps
from qiskit_qlsp.gates.loading.state import weighted_sum_steps
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.operators.bands import Bands, centred, partial_permutations
from qiskit_qlsp.operators.base import phases_of
from qiskit_qlsp.tensors.piecewise import commonest
from qiskit_qlsp.validation import Array

from .moves import cheap_labels, move_steps
from .stored import MatrixEncoding

_MAX_FACES = 12


class Shifts(NamedTuple):
    """A matrix as a weighted sum of moves.

    Attributes:
        axes: The register of each axis.
        terms: Each term's move along every axis.
        edges: For each axis, the ranges of columns on which the terms are constant.
        values: The entries on those ranges, with the term as the last axis.
    """

    axes: Sequence[AxisRegister]
    terms: Sequence[Moves]
    edges: tuple[Array, ...]
    values: Array


class BandedEncoding(MatrixEncoding):
    """The weighted sum of the module's drawing.

    Args:
        matrix: The matrix that is encoded.
        name: The name of the construction.
        shifts: The terms.
        labels: The term that each state of the label register selects, or None.
        permutation: Steps that move the columns before the shifts do.

    Attributes:
        shifts: The terms, unless a permutation comes first.
    """

    def __init__(
        self,
        matrix: GridMatrix,
        name: str,
        shifts: Shifts,
        labels: Sequence[int | None],
        permutation: Sequence[Step] = (),
    ) -> None:
        axes, terms, edges, values = shifts
        self.shifts = None if permutation else shifts
        width = sum(axis.bits for axis in axes)
        label = range(width, width + qubits_for(len(labels)))
        weights = np.zeros(len(labels), dtype=values.dtype)
        ratios = np.full((*values.shape[:-1], len(labels)), np.nan, dtype=values.dtype)
        for place, term in enumerate(labels):
            if term is not None:
                weights[place] = weight_of(values[..., term])
                ratios[..., place] = np.round(values[..., term] / weights[place], 14)
        scaling = scaling_steps(
            (*edges, np.arange(len(labels) + 1)), ratios, [*label, *range(width)], label.stop
        )
        moves = [None if term is None else terms[term] for term in labels]
        moving, shift_flags = move_steps(axes, moves, label, label.stop + bool(scaling))
        steps = weighted_sum_steps(weights, label, [*scaling, *permutation, *moving])
        flags = len(label) + bool(scaling) + shift_flags
        super().__init__(matrix, name, np.abs(weights).sum(), width, flags, steps)


def weight_of(table: Array) -> complex:
    """Return the largest size among a term's entries, with the phase of the commonest."""
    turn = phases_of(np.array(commonest(table[np.abs(table) > 0])))
    weight: complex = turn * np.nanmax(np.abs(table))
    return weight


def diagonals_encoding(matrix: GridMatrix, bands: Bands) -> MatrixEncoding:
    """Encode each diagonal as one term, whose values a flag rotation sets."""
    terms = [tuple(Move(int(offset)) for offset in offsets) for offsets in bands.offsets]
    axes = _axes(matrix, bands, terms)
    labels = cheap_labels(axes, tuple(terms))
    name = "diagonals" if any(axis.non_periodic for axis in axes) else "cyclic diagonals"
    return BandedEncoding(matrix, name, Shifts(axes, terms, bands.edges, bands.values), labels)


def corrected_encoding(matrix: GridMatrix, bands: Bands) -> MatrixEncoding | None:
    """Encode constant diagonals, plus a term for each face on which a diagonal differs.

    A *face* is the set of points with one position on one axis, such as a boundary. The result is
    None if the matrix is not of this form, or needs no correction.
    """
    terms: list[Moves] = []
    values: list[complex] = []
    noise = 1e-14 * np.nanmax(np.abs(bands.values))
    for band, offsets in enumerate(bands.offsets.tolist()):
        shift = tuple(Move(offset) for offset in offsets)
        rest = bands.values[..., band]
        usual = 0.0 if np.sum(np.abs(rest) > 0) * 4 < np.sum(rest == 0) else commonest(rest)
        rest = rest - usual
        found = [(shift, usual)]
        for axis, edge in enumerate(bands.edges):
            faces = np.moveaxis(rest, axis, 0).reshape(len(edge) - 1, -1)
            differing = np.flatnonzero((np.abs(faces) > noise).any(axis=1))
            if len(bands.edges) == 1 and len(differing) > _MAX_FACES:
                return None
            for face in differing[np.mean(~(np.abs(faces[differing]) <= noise), axis=1) > 0.5]:
                is_thick = edge[face + 1] - edge[face] > 1
                if not bands.is_open[axis] or is_thick or len(found) > _MAX_FACES:
                    return None
                column, value = int(edge[face]), commonest(faces[face])
                entry = Move(entry=(column + offsets[axis], column))
                found.append(((*shift[:axis], entry, *shift[axis + 1 :]), value))
                np.moveaxis(rest, axis, 0)[face] -= value
        if np.any(np.abs(rest) > noise):
            return None
        terms += [term for term, value in found if abs(value) > noise]
        values += [value for _, value in found if abs(value) > noise]
    corrected = {axis for term in terms for axis, move in enumerate(term) if move.entry}
    if not corrected or not all(suits_incrementer(terms, axis) for axis in corrected):
        return None
    axes = _axes(matrix, bands, terms)
    signs = [math.prod(map(entry_sign, axes, term)) for term in terms]
    table = (np.array(values) * signs).reshape(*[1] * len(axes), -1)
    whole = tuple(edge[[0, -1]] for edge in bands.edges)
    labels = cheap_labels(axes, tuple(terms))
    return BandedEncoding(
        matrix, "diagonals and corrections", Shifts(axes, terms, whole, table), labels
    )


def mixed_encoding(matrix: GridMatrix, loose: Array) -> MatrixEncoding:
    """Encode a matrix with one axis: ``loose`` entries as partial permutations, others as bands."""
    (bits,) = matrix.axis_qubits
    rows, columns, data = matrix.stored.row, matrix.stored.col, matrix.stored.data
    which = np.zeros(len(data), dtype=int)
    shifts = centred(rows[~loose].astype(int) - columns[~loose], 2**bits)
    offsets, which[~loose] = np.unique(shifts, return_inverse=True)
    which[loose] = len(offsets) + partial_permutations(rows[loose], columns[loose], data[loose])
    count = which.max() + 1
    terms = [(Move(int(offset)),) for offset in offsets]
    terms += [(Move(),)] * (count - len(offsets))
    # The permutations take the last labels, where few label bits single them out.
    unused = 2 ** qubits_for(count) - count
    labels = [*range(len(offsets)), *[None] * unused, *range(len(offsets), count)]
    network, signs = network_steps(
        which + unused * loose,
        columns,
        np.where(loose, rows, columns),
        range(bits),
        range(bits, bits + qubits_for(count)),
    )
    table = np.zeros((2**bits, count), dtype=data.dtype)
    table[columns, which] = data * signs
    name = "diagonals and partial permutations" if len(offsets) else "partial permutations"
    moves = Shifts((AxisRegister(bits, False),), terms, (np.arange(2**bits + 1),), table)
    return BandedEncoding(matrix, name, moves, labels, network)


def _axes(matrix: GridMatrix, bands: Bands, terms: Sequence[Moves]) -> tuple[AxisRegister, ...]:
    shifted = [any(move != Move() for move in along) for along in zip(*terms, strict=True)]
    return tuple(
        AxisRegister(bits, bands.is_open[axis] and shifted[axis], bands.padding_starts[axis])
        for axis, bits in enumerate(matrix.axis_qubits)
    )
