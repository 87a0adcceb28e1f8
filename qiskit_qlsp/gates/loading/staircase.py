"""The circuit of a tensor train: two staircases that leave one bond in opposite directions."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit.library import CXGate

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.steps import Step, placed
from qiskit_qlsp.gates.structured import StructuredGate
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array

from .isometries import is_fitted, isometry_depth, isometry_steps


def staircase_depth(train: Train) -> float:
    """Guess the two-qubit depth of ``staircase_steps`` on a line."""
    return max((_centre(part)[0] for _, part in _factors(train) if part.ranks), default=0.0)


def staircase_steps(train: Train) -> list[Step]:
    """Take zero to the normalised train, in which no rank may exceed twice its neighbour's."""
    steps = []
    for wires, part in _factors(train):
        if not part.ranks:
            steps += _descend([part.cores[0] / part.norm], np.eye(1), wires)
            continue
        cut = _centre(part)[1] + 1
        lower, below = _isometries(part.cores[:cut])
        upper, above = _isometries(part.bit_reversed().cores[:-cut])
        left, weights, right = np.linalg.svd(below @ above.T / part.norm)
        width = qubits_for(len(weights))
        shared, low_states, high_states = _entangled_pair(weights)
        steps += placed(shared, wires[cut - width : cut + width])
        steps += _descend(lower, low_states @ left.conj().T, wires[:cut])
        steps += _descend(upper, high_states @ right.conj(), wires[cut:][::-1])
    return steps


class EmbeddingGate(StructuredGate):
    """Takes a state of the top qubits, with the others at zero, to a sum of some functions.

    This is one staircase, which starts from a given state of its bond.

    Args:
        functions: The functions, with their number on the bits from ``bits`` up. No rank may exceed
            twice its neighbour's.
        bits: The bits of their argument, which are this gate's qubits.

    Attributes:
        mixing: Takes the coefficients of the functions to the amplitudes of the top qubits.
    """

    clean_qubits_wanted = 0

    def __init__(self, functions: Train, bits: int) -> None:
        super().__init__("embedding", bits, "profile")
        self._cores, bond = _isometries(functions.cores[:bits])
        mixing = bond @ functions.above(bits).T
        self.mixing: Array = np.pad(mixing, [(0, 2 ** qubits_for(len(bond)) - len(bond)), (0, 0)])

    @cached_property
    def cost(self) -> float:
        """A guess of the depth from the ranks alone."""
        return sum(isometry_depth(c.shape[2], len(c), np.isrealobj(c)) for c in self._cores)

    def _build(self) -> Iterable[Step]:
        gauge = np.eye(len(self.mixing), self._cores[-1].shape[2])
        return _descend(self._cores, gauge, range(self.num_qubits))


def _factors(train: Train) -> Iterator[tuple[range, Train]]:
    """Split a train at its bonds of rank one. The parts load side by side."""
    cuts = [0, *(bit + 1 for bit, rank in enumerate(train.ranks) if rank == 1), train.num_bits]
    for start, stop in itertools.pairwise(cuts):
        yield range(start, stop), Train(train.cores[start:stop])


def _centre(train: Train) -> tuple[float, int]:
    """Return the least depth of the two staircases, and the starting bond that gives it."""
    pairs, is_real = list(itertools.pairwise((1, *train.ranks, 1))), train.is_real
    down = np.cumsum([isometry_depth(high, low, is_real) for low, high in pairs[:-1]])
    up = np.cumsum([isometry_depth(low, high, is_real) for low, high in pairs[:0:-1]])[::-1]
    depths = np.maximum(down, up) + [qubits_for(rank) ** 2 for rank in train.ranks]
    best = int(np.argmin(depths + 1e-6 * (down + up)))
    return float(depths[best]), best


def _isometries(cores: Sequence[Array]) -> tuple[Sequence[Array], Array]:
    """Return isometric cores for the lowest bits, and the matrix that is left on their bond."""
    *isometries, rest = (
        Train([*cores, np.eye(cores[-1].shape[2])[:, None].repeat(2, 1)]).canonical().cores
    )
    return isometries, rest[:, 0]


def _entangled_pair(weights: Array) -> tuple[list[Step], Array, Array]:
    """Prepare ``Σ weights[α] |α⟩|α⟩`` on two registers, and return each one's states for α.

    Any bases will do, so the copy is a triangle of CX gates between neighbours. The upper register
    is read in reverse, as its staircase runs upwards.
    """
    width = qubits_for(len(weights))
    steps = staircase_steps(Train.from_array(weights).bit_reversed().canonical().bit_reversed())
    bits = [np.arange(len(weights)) >> place & 1 for place in range(2 * width)]
    for reach in range(width):
        inwards = range(width - 1 - reach, width - 1)
        for control in (*inwards, *range(width + reach - 1, width - 2, -1)):
            steps.append(Step(CXGate(), (control, control + 1)))
            bits[control + 1] = bits[control + 1] ^ bits[control]
    states, powers = np.eye(2**width), 2 ** np.arange(width)
    return steps, states[:, powers @ bits[:width]], states[:, powers[::-1] @ bits[width:]]


def _descend(cores: Sequence[Array], gauge: Array, wires: Sequence[int]) -> list[Step]:
    """Apply isometric cores from the last to the first, to a bond on the last wires."""
    steps = []
    for bit in reversed(range(len(cores))):
        free = bit > 0 and not is_fitted(cores[bit - 1], is_real=True)
        step, gauge = isometry_steps(cores[bit], gauge, free=free)
        steps += placed(step, wires[bit - qubits_for(len(gauge)) : bit + 1])
    return steps
