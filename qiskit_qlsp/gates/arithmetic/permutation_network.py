"""Carries given basis states to given places, by flipping one bit at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qiskit_qlsp.gates.loading.rotations import phase_steps, rotation_steps
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.tensors.piecewise import Piecewise
from qiskit_qlsp.validation import Array, require_storable

MAX_NETWORK_STATES = 2**20
_SEARCHED_BITS = 9
_Stages = list[tuple[int, Array]]


def network_steps(
    labels: Array, sources: Array, targets: Array, register: Sequence[int], label: Sequence[int]
) -> tuple[list[Step], Array]:
    """Carry each ``|label, source⟩`` to ``±|label, target⟩``; other states go anywhere.

    This is a Beneš network of at most ``2n - 1`` stages, each a multiplexed ``Ry(π)``.

    Returns:
        The steps, and the sign that each listed state picks up.
    """
    width, advice = len(register) + len(label), "It has no structure that would make it smaller."
    require_storable(2**width, "A permutation network", limit=MAX_NETWORK_STATES, advice=advice)
    bits = list(range(len(register)))
    plans = [(bits, True)]
    if width <= _SEARCHED_BITS:
        plans += [(bits[::-1], True), (bits, False), (bits[::-1], False)]
    labels, sources, targets = (np.asarray(a, dtype=np.int64) for a in (labels, sources, targets))
    starts, ends = (states | labels << len(bits) for states in (sources, targets))
    options = [_realise(_stages(starts, ends, *plan), starts, register, label) for plan in plans]
    return min(options, key=lambda option: cost_of(option[0]))


def relabelling_steps(sources: Array, targets: Array, register: Sequence[int]) -> list[Step]:
    """Carry each source state to its target with no sign; other states go anywhere."""
    if np.array_equal(sources, targets):
        return []
    steps, signs = network_steps(np.zeros(len(sources)), sources, targets, register, [])
    phases = np.full(2 ** len(register), np.nan)
    phases[targets] = np.where(signs < 0, math.pi, 0.0)
    return steps + phase_steps(phases, register)


def spreading_steps(lengths: Sequence[int], low_bits: int, num_qubits: int) -> list[Step]:
    """Move adjacent ranges of states, of these lengths, so range k starts at ``k << low_bits``."""
    if all(length == 2**low_bits for length in lengths[:-1]):
        return []
    what = "The permutation that joins padded encodings"
    advice = "Use pieces whose sizes are the same power of two."
    require_storable(2**num_qubits, what, limit=MAX_NETWORK_STATES, advice=advice)
    ranges = [(k << low_bits) + np.arange(length) for k, length in enumerate(lengths)]
    return relabelling_steps(np.arange(sum(lengths)), np.concatenate(ranges), range(num_qubits))


def _stages(sources: Array, targets: Array, bits: list[int], early: bool) -> _Stages:
    """Return each stage's bit, and which states flip it; ``early`` favours early flips."""
    inward, outward = [], []
    for bit in bits[:-1]:
        start, end = sources >> bit & 1, targets >> bit & 1
        middle = _two_colour(sources, targets, bit, end if early else start)
        inward.append((bit, start ^ middle))
        outward.append((bit, end ^ middle))
        sources, targets = sources ^ ((start ^ middle) << bit), targets ^ ((end ^ middle) << bit)
    return [*inward, (bits[-1], (sources ^ targets) >> bits[-1] & 1), *outward[::-1]]


def _two_colour(sources: Array, targets: Array, bit: int, preferred: Array) -> Array:
    """Colour the states 0 or 1, unequally if their sources or targets differ only in ``bit``."""
    count = len(sources)
    # Node i is "state i has colour 0" and node i + count is "it has colour 1".
    by_source, by_target = links = np.tile(np.arange(2 * count), (2, 1))
    for states, link in zip((sources, targets), links, strict=True):
        order = np.argsort(states & ~(1 << bit), kind="stable")
        partners = (states[order[1:]] ^ states[order[:-1]]) == 1 << bit
        first, second = order[:-1][partners], order[1:][partners]
        link[first], link[second] = second + count, first + count
        link[first + count], link[second + count] = second, first
    # Components are paths and cycles of alternating links. Doubling finds each one's least node.
    least, onward = np.arange(2 * count), by_source[by_target]
    while (least[onward] < least).any():
        least, onward = np.minimum(least, least[onward]), onward[onward]
    component = np.minimum(least, least[by_source])
    votes = np.bincount(component[np.arange(count) + count * preferred], minlength=2 * count)
    rank = votes[component] * 2 * count + component
    return np.asarray(rank[count:] > rank[:count], dtype=np.int64)


def _realise(
    stages: _Stages, states: Array, register: Sequence[int], label: Sequence[int]
) -> tuple[list[Step], Array]:
    """Return the stages as rotations, and the signs of states whose label is above the register."""
    steps: list[Step] = []
    signs, (labels, states) = np.ones(len(states)), np.divmod(states, 2 ** len(register))
    for bit, flips in stages:
        if not flips.any():
            continue
        others = (states >> (bit + 1) << bit) | (states & (2**bit - 1))
        angles = np.full((2 ** (len(register) - 1), 2 ** len(label)), np.nan)
        angles[others, labels] = math.pi * flips
        controls = [*label, *register[:bit], *register[bit + 1 :]]
        steps += rotation_steps(Piecewise.from_table(angles), controls, register[bit])
        signs *= 1 - 2 * (flips & (states >> bit))
        states = states ^ (flips << bit)
    return steps, signs
