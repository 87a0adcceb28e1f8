"""The square root of a coefficient, as a diagonal."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Iterable

import numpy as np
from qiskit.circuit.library import CZGate, RYGate

from qiskit_qlsp.bits import set_bits
from qiskit_qlsp.gates.loading.rotations import rotation_steps
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.structured import StructuredGate
from qiskit_qlsp.tensors.coefficients import Coefficient
from qiskit_qlsp.tensors.piecewise import Piecewise


class CoefficientGate(StructuredGate):
    """``Σ_j |j⟩⟨j| ⊗ Ry(θ_j)``, with ``cos(θ_j / 2) = √(k_j / largest)``.

    A coefficient that is constant on boxes takes a rotation for each bit pattern that covers
    them. A smooth one takes a rotation for each term of its angles' Walsh series (Welch,
    Greenbaum, Mostame and Aspuru-Guzik, arXiv:1306.3991).

    Qubits: the bits of each axis but its ``unread_bits``, the last axis lowest; then the flag.
    """

    def __init__(self, coefficient: Coefficient) -> None:
        self.coefficient = coefficient
        self._unread = coefficient.unread_bits
        super().__init__("coefficient", sum(coefficient.bits) - sum(self._unread) + 1, "√k")

    def _build(self) -> Iterable[Step]:
        angles, flag = self.coefficient.angles, self.num_qubits - 1
        if isinstance(angles, Piecewise):
            edges = (edge >> low for edge, low in zip(angles.edges, self._unread, strict=True))
            labelled = Piecewise((*edges, np.arange(2)), angles.values[..., None])
            yield from rotation_steps(labelled, range(flag), flag)
            return
        # Join each term's masks into one, on the bits that are read.
        masks = np.zeros(len(angles.weights), dtype=object)
        for own, bits, low in zip(angles.masks.T, self.coefficient.bits, self._unread, strict=True):
            masks = masks << bits - low | own.astype(object) >> low
        # In the order of the Gray code, neighbouring terms differ in few bits.
        terms = sorted(zip(masks, angles.weights, strict=True), key=lambda t: _gray_rank(t[0]))
        for (before, _), (mask, angle) in itertools.pairwise([(0, 0), *terms, (0, 0)]):
            yield from (Step(CZGate(), (bit, flag), frame=True) for bit in set_bits(before ^ mask))
            if angle:
                yield Step(RYGate(angle), (flag,))


def _gray_rank(mask: int) -> int:
    return functools.reduce(operator.xor, (mask >> by for by in range(mask.bit_length())), 0)
