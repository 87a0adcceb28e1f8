"""The weighted incidence matrix of a dominant form, as one step of a walk on half-edges.

A coin spreads each point over its half-edges ``(direction, side)``. Those on side one move to the
other end of their edge, and a Hadamard on the side joins the two halves. The result is a tall C
with ``H = shift + alpha² C†C``, whose rows are edges; only the side must be zero in a row.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from qiskit.circuit.library import HGate

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.arithmetic.permutation_network import network_steps
from qiskit_qlsp.gates.arithmetic.select_step import carry_qubits
from qiskit_qlsp.gates.arithmetic.shift_plan import AxisRegister, Move, Moves, axis_registers
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.loading.rotations import range_rotation_steps, rotation_steps
from qiskit_qlsp.gates.loading.state import conditional_loading
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.operators.bands import open_axes, partial_permutations
from qiskit_qlsp.operators.dominant import DominantForm
from qiskit_qlsp.operators.grid import distinct_columns
from qiskit_qlsp.tensors.piecewise import Piecewise
from qiskit_qlsp.validation import Array

from .moves import move_steps

_MAX_DIRECTIONS = 16
# A nearly diagonal matrix would leave the gradient nothing to be normalised by.
_MAX_SHIFT = 0.9


class IncidenceEncoding(BlockEncodingGate):
    """The weighted incidence matrix C of a diagonally dominant H: ``H = shift + alpha² C†C``.

    The coin is a PREP that depends on the point. The phase is that of the edge's coupling::

        point      ══════j══════╡ shift ╞═════■═══════════
        side       ──╡      ╞───────■──────╡ Rz ╞──╡ H ╞──
        direction  ══╡ coin ╞═══════■═════════■═══════════

    Qubits: the point; then as flags the side, the direction, one for each padded axis, and those of
    the shifts; then scratch.

    Source: Szegedy, arXiv:quant-ph/0401053, for the walk.
    """

    def __init__(self, form: DominantForm) -> None:
        self.matrix = matrix = form.couplings
        self.shift = min(form.shift, _MAX_SHIFT)
        self._read_edges(form)
        bits = sum(matrix.axis_qubits)
        self._selector = range(bits, bits + 1 + qubits_for(self._coin.shape[-2]))
        self._padded = [a for a, n in enumerate(matrix.grid) if n < 2 ** matrix.axis_qubits[a]]
        steps, shift_flags = self._shift_steps()
        self._declare(
            math.sqrt(2 * (1 - self.shift)),
            (2**bits, 2**bits),
            bits,
            len(self._selector) + len(self._padded) + shift_flags,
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
        steps = matrix.offsets(edges)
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
        self._coin, self._non_periodic = self._with_loose_ends(
            shares.reshape(*matrix.stored_grid, -1, 2), spare.reshape(matrix.stored_grid), is_open
        )

    def _with_loose_ends(
        self, shares: Array, spare: Array, is_open: list[bool]
    ) -> tuple[Array, list[bool]]:
        """Put each point's ``spare`` weight on *loose ends*: half-edges that have no other half.

        Half-edges that leave the grid serve, if every point with spare weight has one. Otherwise
        one more direction is added, which does not move.

        Returns:
            The amplitudes of the coin, and for each axis whether its shifts must not wrap around.
        """
        grid = self.matrix.stored_grid
        offsets = np.zeros((0, len(grid)), dtype=int) if self._offsets is None else self._offsets
        ends = np.stack([-offsets, offsets], axis=1)
        leaves = np.zeros((*grid, *ends.shape[:2]), dtype=bool)
        for axis, coordinate in enumerate(np.indices(grid, sparse=True)):
            other = coordinate[..., None, None] + ends[..., axis]
            leaves |= is_open[axis] & ((other < 0) | (other >= grid[axis]))
        # Each way out is weighted by the least spare on its face, or by its usual share if that
        # is what makes up the spare, as it does at a fixed boundary.
        exits = leaves * np.where(leaves, spare[..., None, None], 1.0).min(tuple(range(len(grid))))
        if self._offsets is not None:
            usual = leaves * shares.max(axis=tuple(range(len(grid))))
            if np.allclose(usual.sum(axis=(-2, -1)), spare, rtol=0, atol=1e-14):
                exits = usual
        total = exits.sum(axis=(-2, -1))
        if self._offsets is None or np.any((total == 0) & (spare > 0)):
            loops = np.stack([spare, np.zeros_like(spare)], axis=-1)[..., None, :]
            return np.sqrt(np.concatenate([shares, loops], axis=-2)), [False] * len(grid)

        # On a periodic axis, an edge that leaves by one end comes back by the other.
        non_periodic = []
        for axis, bits in enumerate(self.matrix.axis_qubits):
            used = exits[..., offsets[:, axis] != 0, :].any(axis=tuple(range(len(grid))))
            is_tight = 2**bits - self.matrix.grid[axis] < np.abs(offsets[:, axis]).max(initial=0)
            non_periodic.append(bool(is_open[axis] and is_tight and used.all(axis=1).any()))
        portions = (spare / np.where(total > 0, total, 1))[..., None, None]
        return np.sqrt(shares + exits * portions), non_periodic

    def _shift_steps(self) -> tuple[list[Step], int]:
        """Return the shifts of side one and their number of flags, unless ``_network`` serves."""
        if (offsets := self._offsets) is None:
            return [], 0
        axes = list(map(AxisRegister, self.matrix.axis_qubits, self._non_periodic))
        still = tuple(Move() for _ in axes)
        moves: list[Moves | None] = [None] * 2 ** len(self._selector)
        moves[: 2 * self._coin.shape[-2]] = [still] * 2 * self._coin.shape[-2]
        moves[1 : 2 * len(offsets) : 2] = [tuple(map(Move, step)) for step in offsets.tolist()]
        return move_steps(axes, moves, self._selector, self._selector.stop + len(self._padded))

    def _build(self) -> Iterable[Step]:
        matrix, register = self.matrix, range(self.num_matrix_qubits)
        side, *direction = self._selector
        spans = [2**bits for bits in matrix.axis_qubits]
        edges = [np.union1d(matrix.edges(axis), [span]) for axis, span in enumerate(spans)]
        unused = [(0, int(axis in self._padded)) for axis in range(len(edges))]
        unused += [(0, 2 ** len(direction) - self._coin.shape[-2]), (0, 0)]
        coin = np.pad(self._coin, unused)
        yield from conditional_loading(
            edges, coin.reshape(*coin.shape[:-2], -1), register, self._selector
        )

        # Padding walks in a space of its own, where it cannot meet the loose ends.
        for flag, axis in enumerate(self._padded, self._selector.stop):
            own = axis_registers(matrix.axis_qubits)[axis]
            ranges = [0, matrix.grid[axis], 2 ** len(own)]
            yield from range_rotation_steps(ranges, [0, math.pi], own, flag, from_zero=True)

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
        """Move side one of every edge by a permutation, and hold every point on side zero."""
        positions = self.matrix.positions()
        directions, held = np.nonzero(np.ones((self._coin.shape[-2], len(positions))))
        labels = np.concatenate([2 * self._direction + 1, 2 * directions])
        sources, targets = (
            positions[np.concatenate([ends, held])] for ends in (self._tails, self._heads)
        )
        steps, signs = network_steps(
            labels, sources, targets, range(self.num_matrix_qubits), self._selector
        )
        return steps, signs[: len(self._heads)]
