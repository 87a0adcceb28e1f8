"""The partial routings of a beam search, as rows of arrays, and what each action costs in them.

A run is a sequence of gates on one pair of sites. Any run needs at most three CZ gates, so a swap
that joins one is cheap. The costs, in CZ gates:

=============================================  ==========================================
a swap                                         3
a swap with a clean site (a move)              2
a swap next to a block on the same pair        what the two need together, less the block
a CZ through the site between (a bridge)       4, or 3 if that site is clean
=============================================  ==========================================
"""

from __future__ import annotations

import numpy as np

from qiskit_qlsp.validation import Array

from .problem import Action, Kind

_SWAP_GATES = 3
# Fewer qubits touched means a circuit that is easier to simulate and to place on good qubits.
_NEW_SITE_PENALTY = 0.5
# In ``swap_cost``, marks a run that is one bare swap, which the next block may join.
_BARE_SWAP = 9
_ARRAYS = ("site", "qubit_at", "depth", "partner", "swap_cost", "touched", "spent", "bridged")


class BeamStates:
    """One row of each array for each state.

    An extra site, ``nowhere``, holds the qubits that are not placed, and an extra qubit,
    ``nobody``, stands on the clean sites. So the arrays index each other without special cases.

    Attributes:
        site: Each qubit's site.
        qubit_at: Each site's qubit.
        depth: The two-qubit depth that each site has reached.
        partner: The other site of each site's last run.
        swap_cost: The gates that a swap would add to that run, negative if the run is cheaper
            with it; or the mark ``_BARE_SWAP``, which is no cost.
        touched: Whether each site has been used.
        spent: The gates so far, weighted by their errors, and a penalty for each site used.
        bridged: Whether a bridge has applied the current block already.
    """

    def __init__(self, num_qubits: int, edge_price: Array) -> None:
        self.nobody, self.nowhere = num_qubits, len(edge_price)
        per_site = (1, self.nowhere + 1)
        self.site = np.full((1, num_qubits + 1), self.nowhere, dtype=np.int16)
        self.qubit_at = np.full(per_site, self.nobody, dtype=np.int16)
        self.depth = np.zeros(per_site, dtype=np.int32)
        self.partner = np.full(per_site, self.nowhere, dtype=np.int16)
        self.swap_cost = np.zeros(per_site, dtype=np.int8)
        self.touched = np.zeros(per_site, dtype=bool)
        self.spent = np.zeros(1)
        self.bridged = np.zeros(1, dtype=bool)
        self._edge_price = np.pad(edge_price, (0, 1), constant_values=1)
        # For each generation: every state's parent, and the action that led from there.
        self._history: list[tuple[Array, Array]] = []

    @property
    def rows(self) -> Array:
        """The numbers of all states."""
        return np.arange(len(self.spent))

    def branch(self, parents: Array | None = None) -> None:
        """Start a generation with copies of the given states, or of all. Each may take one action.

        Row k becomes a copy of the old row ``parents[k]``, so a parent that is listed twice forks.
        """
        if parents is None:
            parents = self.rows
        else:
            self._take(parents)
        self._history.append((parents, np.zeros((len(parents), 3), dtype=np.int32)))

    def keep(self, rows: Array) -> None:
        """Drop all other states of this generation."""
        self._take(rows)
        parents, actions = self._history[-1]
        self._history[-1] = parents[rows], actions[rows]

    def actions(self, row: int) -> list[Action]:
        """Return the actions that led to a state."""
        found = []
        for parents, actions in reversed(self._history):
            if actions[row, 0]:
                found.append(Action(*actions[row].tolist()))
            row = int(parents[row])
        return found[::-1]

    def record(self, rows: Array, *action: Array | int) -> None:
        """Note the fields of the ``Action`` that the given states take."""
        for column, values in enumerate(action):
            self._history[-1][1][:, column][rows] = values

    def place(self, qubit: int, sites: Array) -> None:
        """Put a qubit on a clean site in each state."""
        self._touch(self.rows, sites)
        self.site[:, qubit], self.qubit_at[self.rows, sites] = sites, qubit

    def release(self, qubit: int) -> None:
        """Free the site of an ancilla that is back at zero."""
        self.qubit_at[self.rows, self.site[:, qubit]] = self.nobody
        self.site[:, qubit] = self.nowhere

    def swap(self, rows: Array, origins: Array, targets: Array) -> None:
        """Swap two sites, as cheaply as their last run and their contents allow."""
        here, there = self._flat(rows, origins, targets)
        qubit_at, cost = self.qubit_at.ravel(), self.swap_cost.take(here)
        movers, others = qubit_at[here], qubit_at[there]
        joins = self._share_run(rows, origins, targets) & (cost < 2)
        is_move = (others == self.nobody) & ~joins
        gates = np.where(joins, cost, _SWAP_GATES - is_move)
        next_cost = np.where(joins | is_move, _SWAP_GATES, _BARE_SWAP)
        self._add_gates(rows, origins, targets, gates, next_cost)
        self._touch(rows, targets)
        qubit_at[here], qubit_at[there] = others, movers
        self.site[rows, movers], self.site[rows, others] = targets, origins
        self.site[:, self.nobody] = self.nowhere
        self.record(rows, np.where(is_move, Kind.MOVE, Kind.SWAP), origins, targets)

    def bridge(self, rows: Array, first: Array, middle: Array, last: Array) -> None:
        """Apply a block of one CZ gate to two sites, through the site between them."""
        if not len(rows):
            return
        is_clean = self.qubit_at[rows, middle] == self.nobody
        for pair in ((first, middle), (middle, last), (first, middle)):
            self._add_gates(rows, *pair, 1, _SWAP_GATES)
        self._add_gates(rows[~is_clean], middle[~is_clean], last[~is_clean], 1, 1)
        self._touch(rows, middle)
        self.bridged[rows] = True
        self.record(rows, Kind.BRIDGE, middle, is_clean)

    def apply(self, rows: Array, qubits: list[int], alone: int, with_swap: int) -> None:
        """Apply a block that takes so many CZ gates alone, and so many together with a swap."""
        here, there = self.site[rows, qubits[0]], self.site[rows, qubits[1]]
        joins = self._share_run(rows, here, there) & (self.swap_cost[rows, here] == _BARE_SWAP)
        gates = np.where(joins, with_swap - _SWAP_GATES, alone)
        next_cost = np.where(joins, alone - with_swap, with_swap - alone)
        self._add_gates(rows, here, there, gates, next_cost)

    def _take(self, rows: Array) -> None:
        for name in _ARRAYS:
            setattr(self, name, getattr(self, name).take(rows, axis=0))

    def _flat(self, rows: Array, *sites: Array) -> list[Array]:
        """Return places in the flattened arrays by site, which are much quicker to index."""
        starts = rows * (self.nowhere + 1)
        return [starts + each for each in sites]

    def _touch(self, rows: Array, sites: Array) -> None:
        (at,), touched = self._flat(rows, sites), self.touched.ravel()
        self.spent[rows] += _NEW_SITE_PENALTY * ~touched[at]
        touched[at] = True

    def _share_run(self, rows: Array, here: Array, there: Array) -> Array:
        first, second = map(self.partner.take, self._flat(rows, here, there))
        return np.asarray((first == there) & (second == here))

    def _add_gates(
        self, rows: Array, here: Array, there: Array, gates: Array | int, swap_cost: Array | int
    ) -> None:
        first, second = self._flat(rows, here, there)
        depth, partner, cost = self.depth.ravel(), self.partner.ravel(), self.swap_cost.ravel()
        depth[first] = depth[second] = np.maximum(depth[first], depth[second]) + gates
        partner[first], partner[second] = there, here
        cost[first] = cost[second] = swap_cost
        self.spent[rows] += gates * self._edge_price[here, there]
