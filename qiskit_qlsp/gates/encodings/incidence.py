"""The weighted incidence matrix of a dominant form, as one step of a walk on half-edges.

A coin spreads each point over its half-edges ``(direction, side)``. Those on side one move to the
other end of their edge, and a Hadamard on the side joins the two halves. The result is a tall C
with ``H = shift + alpha² C†C``, whose rows are edges; only the side must be zero in a row.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit.library import HGate

from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.permutation_network import network_steps
from qiskit_qlsp.gates.rotations import rotation_steps
from qiskit_qlsp.gates.select_step import Axis, Move, carry_qubits
from qiskit_qlsp.gates.state_loading import conditional_loading
from qiskit_qlsp.gates.structured import Step, cost_of
from qiskit_qlsp.matrices.bands import partial_permutations
from qiskit_qlsp.matrices.base import Array, qubits_for
from qiskit_qlsp.matrices.dominant import DominantForm
from qiskit_qlsp.matrices.grid import distinct_columns
from qiskit_qlsp.matrices.piecewise import Piecewise

from .banded import open_axes
from .moves import move_steps

_MAX_DIRECTIONS = 16
# A nearly diagonal matrix would leave the gradient nothing to be normalised by.
_MAX_SHIFT = 0.9


class IncidenceEncoding(BlockEncodingGate):
    """Encodes the gradient of a dominant form. The flags are side, direction, then walls."""

    def __init__(self, form: DominantForm) -> None:
        self.matrix = matrix = form.couplings
        self.shift = min(form.shift, _MAX_SHIFT)
        self._read_edges(form)
        bits = sum(matrix.axis_qubits)
        self._selector = range(bits, bits + 1 + qubits_for(self._coin.shape[-2]))
        steps, walls = ([], 0) if self._offsets is None else self._shift_steps(self._offsets)
        self._declare(
            math.sqrt(2 * (1 - self.shift)),
            (2**bits, 2**bits),
            bits,
            len(self._selector) + walls,
            carry_qubits(steps),
            label="U_C",
        )
        self._row_flags = (bits,)
        self._shifts = steps

    @cached_property
    def cost(self) -> float:
        """The steps' cost, or a full table per stage if the edges have no common directions."""
        if self._offsets is not None:
            return cost_of(self._forward_steps)
        return 1.5 * 2.0 ** (self.scratch.start - 1) * (self.num_matrix_qubits + 2)

    def _read_edges(self, form: DominantForm) -> None:
        """Give each edge a direction, and each point the amplitudes of its half-edges."""
        matrix, edges = self.matrix, self.matrix.entries.tocoo()
        is_open = open_axes(matrix)
        steps = matrix.offsets(edges.row, edges.col)
        for step, points, opened in zip(steps, matrix.grid, is_open, strict=True):
            if not opened:
                step -= np.sign(step) * (2 * np.abs(step) > points) * points
        leading = np.take_along_axis(steps, np.argmax(steps != 0, axis=0)[None], 0)[0]
        self._heads, self._tails = edges.row[leading > 0], edges.col[leading > 0]
        self._couplings = edges.data[leading > 0]
        offsets, self._direction = distinct_columns(steps[:, leading > 0])
        self._offsets: Array | None = offsets.T
        if offsets.shape[1] > _MAX_DIRECTIONS and not matrix.is_prototype:
            self._offsets = None
            self._direction = partial_permutations(self._heads, self._tails, self._couplings)

        shares = np.zeros((len(form.excess), self._direction.max(initial=-1) + 1, 2))
        if len(self._heads):
            shares[self._heads, self._direction, 0] = form.shares[self._heads, self._tails]
            shares[self._tails, self._direction, 1] = form.shares[self._tails, self._heads]
        spare = form.excess - self.shift
        spare[spare < 4e-15] = 0.0
        self._coin, self._walls = self._with_loose_ends(
            shares.reshape(*matrix.stored_grid, -1, 2), spare.reshape(matrix.stored_grid), is_open
        )

    def _with_loose_ends(
        self, shares: Array, spare: Array, is_open: list[bool]
    ) -> tuple[Array, list[bool]]:
        """Put spare weight and padding on half-edges that have no other half.

        Those that leave the grid serve if they can; otherwise one more direction stays put.
        """
        grid, bits = self.matrix.grid, self.matrix.axis_qubits
        padded = [axis for axis, points in enumerate(grid) if points < 2 ** bits[axis]]
        offsets = np.zeros((0, len(grid)), dtype=int) if self._offsets is None else self._offsets
        exits = np.zeros(shares.shape)
        for direction, offset in enumerate(offsets):
            (axes,) = np.nonzero(offset)
            if np.abs(offset).sum() == 1 and is_open[axes[0]]:
                for side, end in enumerate((0, -1)):
                    face: tuple[Any, ...] = (*[slice(None)] * axes[0], end)
                    exits[(*face, ..., direction, side)] = spare[face].min()
        total = exits.sum(axis=(-2, -1))
        fits = np.all((total > 0) | (spare == 0)) and all(offsets[:, a].any() for a in padded)
        if fits:
            shares = shares + exits * (spare / np.where(total > 0, total, 1))[..., None, None]
        else:
            loops = np.stack([spare, np.zeros_like(spare)], axis=-1)[..., None, :]
            shares = np.concatenate([shares, loops], axis=-2)
        for axis in padded:
            beyond = np.zeros_like(np.take(shares, [0], axis))
            direction = np.flatnonzero(offsets[:, axis])[0] if fits else -1
            beyond[..., direction, int(fits and offsets[direction, axis] > 0)] = 1.0
            shares = np.concatenate([shares, beyond], axis)

        # Without a wall, an edge that leaves by one end comes back by the other.
        walls = []
        for axis, opened in enumerate(is_open):
            along = offsets[:, axis] != 0
            both_ends = exits[..., along, 0].any() and exits[..., along, 1].any()
            walls.append(bool(fits and opened and (axis in padded or both_ends)))
        return np.sqrt(shares), walls

    def _shift_steps(self, offsets: Array) -> tuple[list[Step], int]:
        axes = [Axis(*pair) for pair in zip(self.matrix.axis_qubits, self._walls, strict=True)]
        still = tuple(Move() for _ in axes)
        moves: list[tuple[Move, ...] | None] = [None] * 2 ** len(self._selector)
        moves[: 2 * self._coin.shape[-2]] = [still] * 2 * self._coin.shape[-2]
        moves[1 : 2 * len(offsets) : 2] = [tuple(map(Move, step)) for step in offsets.tolist()]
        return move_steps(axes, moves, self._selector, self._selector.stop)

    def _build(self) -> Iterable[Step]:
        matrix, register = self.matrix, range(self.num_matrix_qubits)
        side, *direction = self._selector
        edges = [
            np.union1d(np.concatenate([[0], np.cumsum(matrix.counts(axis))]), [2**bits])
            for axis, bits in enumerate(matrix.axis_qubits)
        ]
        unused = [(0, 0)] * len(edges) + [(0, 2 ** len(direction) - self._coin.shape[-2]), (0, 0)]
        coin = np.pad(self._coin, unused)
        yield from conditional_loading(
            edges, coin.reshape(*coin.shape[:-2], -1), register, self._selector
        )

        shifts, signs = (self._shifts, 1.0) if self._offsets is not None else self._network()
        yield from shifts
        phases: Array = np.full(coin.shape[:-1], np.nan)
        heads = np.unravel_index(self._heads, matrix.stored_grid)
        at: tuple[Array, ...] = (*heads, self._direction)
        phases[at] = np.round(np.angle(self._couplings * signs + 0.0), 14)
        table = Piecewise((*edges, np.arange(phases.shape[-1] + 1)), phases)
        yield from rotation_steps(table, [*direction, *register], side, "z")
        yield Step(HGate(), (side,))

    def _network(self) -> tuple[list[Step], Array]:
        """Move side one of every edge by a permutation, and hold every state on side zero."""
        positions, size = self.matrix.positions(), 2**self.num_matrix_qubits
        held = np.arange(size * self._coin.shape[-2])
        labels = np.concatenate([2 * self._direction + 1, 2 * (held // size)])
        sources, targets = (
            np.concatenate([positions[ends], held % size]) for ends in (self._tails, self._heads)
        )
        steps, signs = network_steps(
            labels, sources, targets, range(self.num_matrix_qubits), self._selector
        )
        return steps, signs[: len(self._heads)]
