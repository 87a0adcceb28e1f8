"""Spending a tolerance where it saves the most gates: on unentangled qubits, and on ranks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.tensors.truncation import Truncator, left_singular, norms, thin_qr
from qiskit_qlsp.validation import Array

from .isometries import isometry_depth
from .staircase import staircase_depth

# Errors below this are those of the arithmetic, and of the gates' angles.
_EXACT = 1e-13
_SHARES_FOR_SINGLES = (0.3, 0.6, 0.9)
_PASSES, _BISECTIONS = 4, 9


class Factored(NamedTuple):
    """A state in which some qubits are not entangled.

    Attributes:
        singles: The state of each such qubit, by its bit.
        rest: The state of the others, in their order.
    """

    singles: dict[int, Array]
    rest: Train

    def joined(self) -> Train:
        """Return the state of all qubits."""
        train = self.rest
        for bit in sorted(self.singles):
            train = train.inserted(bit, self.singles[bit])
        return train


def cheapest_within(train: Train, tol: float) -> Factored:
    """Return a state that is cheap to load, within ``tol`` of the normalised train.

    The low bits of a smooth function are hardly entangled, even where a bond between two axes
    passes them. Such bits are projected out first. The rest of ``tol`` is spent on lower ranks.
    """
    target = _normalised(train)
    states, errors = _single_states(target)
    order = np.argsort(errors)[:-1].tolist()
    totals, options = np.hypot.accumulate(errors[order]), []
    limits = [max(share * math.sin(tol), _EXACT) for share in _SHARES_FOR_SINGLES]
    for count in sorted({*np.searchsorted(totals, limits).tolist()}):
        rest = target
        for bit in sorted(order[:count], reverse=True):
            rest = rest.contracted([bit], states[bit].conj())
        # The two errors are orthogonal.
        left = math.sqrt(max(tol**2 - math.asin(totals[:count].max(initial=0)) ** 2, 0))
        singles = {bit: states[bit] for bit in order[:count]}
        options.append(Factored(singles, _with_lower_ranks(_normalised(rest), left)))
    return min(options, key=lambda each: (staircase_depth(each.rest), sum(each.rest.ranks)))


def _single_states(train: Train) -> tuple[list[Array], Array]:
    """Return each qubit's likeliest state, and the norm of the rest, for a canonical train."""
    above, states, errors = np.ones((1, 1)), [], []
    for core in reversed(train.cores):
        centre = core @ above
        basis, values = left_singular(centre.transpose(1, 0, 2).reshape(2, -1))
        states.append(basis[:, 0])
        errors.append(values[1:].sum())
        above = thin_qr(centre.reshape(len(centre), -1).T)[1].T
    return states[::-1], np.array(errors[::-1])


def _with_lower_ranks(target: Train, tol: float) -> Train:
    """Choose ranks for the least depth plus a price on the squared singular values they drop.

    The price is lowered by bisection for as long as the true error allows. A cut at one bond may
    leave little to lose at the next, so all this is repeated while it helps.
    """
    bonds = target.num_bits - 1
    best = _normalised(target.truncated(Truncator(max(tol / 30, _EXACT), bonds)))
    is_real = target.is_real
    for _ in range(_PASSES if tol > 10 * _EXACT and bonds else 0):
        start = best.truncated(uncut := Truncator(0, bonds))
        # By bond from the highest down, the squared error at each rank from one up, over tol².
        tails = [np.append(np.cumsum((each[:0:-1] / tol) ** 2)[::-1], 0) for each in uncut.spectra]
        ranks = range(1, max(map(len, tails)) + 1)
        depths = np.array([[isometry_depth(a, b, is_real) for b in ranks] for a in ranks])
        depths += depths.T + 1  # The direction of each isometry is not known yet.
        depths[0, 0] = 0
        low, high, tried = -4.0, 22.0, dict[tuple[int, ...], Train | None]()
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if (chosen := _best_ranks(tails, depths, 2**middle)) not in tried:
                cut = _normalised(start.truncated(Truncator(0, bonds, chosen)))
                tried[chosen] = cut if (cut - target).norm <= tol - 5 * _EXACT else None
            if found := tried[chosen]:
                best, high = found, middle
            else:
                low = middle
        if best.ranks == start.ranks:
            break
    return best


def _normalised(train: Train) -> Train:
    """Return a train of norm one, in which no rank exceeds twice its neighbour's."""
    train = train.bit_reversed().canonical().bit_reversed().canonical()
    return Train([*train.cores[:-1], train.cores[-1] / norms(train.cores[-1])])


def _best_ranks(tails: Sequence[Array], depths: Array, price: float) -> tuple[int, ...]:
    """Minimise depth and priced error over all ranks, by dynamic programming along the bonds."""
    totals, choices = np.zeros(1), []
    for tail in (*tails, np.zeros(1)):
        options = totals[:, None] + depths[: len(totals), : len(tail)]
        choices.append(options.argmin(axis=0))
        totals = options.min(axis=0) + np.where(tail > 1, np.inf, price * tail)
    path = itertools.accumulate(reversed(choices[1:]), lambda at, choice: choice[at], initial=0)
    return tuple(int(at) + 1 for at in path)[:0:-1]
