"""Adds each site of a ring to its mirror image."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit.library import CHGate, CXGate

from qiskit_qlsp.bits import Cube
from qiskit_qlsp.gates.loading.rotations import CubeRotationGate, MultiplexedRotationGate
from qiskit_qlsp.gates.lowering import Lowering
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.structured import StructuredGate
from qiskit_qlsp.validation import Array

_MERGE = -math.pi / 2
# Up to this width, tables of angles take fewer gates than a ladder.
_TABLE_QUBITS = 4


class MirrorFoldGate(StructuredGate):
    """Takes ``(|s⟩ + |-s⟩) / √2`` to one basis state, and leaves sites that are their own image.

    ``s`` and ``-s`` differ in every bit above their lowest set bit. In terms of the differences
    between neighbouring bits they differ in the next bit alone, so rotating that bit merges them.

    With three qubits, ``(|1⟩ + |7⟩) / √2 → |1⟩`` and ``(|2⟩ + |6⟩) / √2 → |2⟩``.

    Qubits: the site ``s`` modulo ``2ⁿ``, least significant first.

    Source: Klappenecker and Rötteler, arXiv:quant-ph/0111038, for the mirror images.
    """

    def __init__(self, num_qubits: int) -> None:
        super().__init__("mirror_fold", num_qubits, "fold")

    @cached_property
    def cost(self) -> float:
        """The estimated depth of a ladder of ANDs, with one AND for each qubit past the second."""
        return 10.0 * (int(self.num_qubits) - 2) + 1

    @property
    def clean_qubits_wanted(self) -> int:
        """One clean qubit for each AND of the ladder; none where tables of angles are used."""
        return int(self.num_qubits) - 2 if self.num_qubits > _TABLE_QUBITS else 0

    def destinations(self, sites: Array) -> Array:
        """Return the basis state on which each site ends."""
        differences = sites ^ ((sites >> 1) << 2)
        return np.asarray(differences & ~((sites & -sites) << 1) & (2**self.num_qubits - 1))

    def _differences(self) -> list[Step]:
        bits = reversed(range(2, self.num_qubits))
        return [*(Step(CXGate(), (bit - 1, bit)) for bit in bits), Step(CHGate(), (0, 1))]

    def _build(self) -> Iterable[Step]:
        yield from self._differences()
        for lowest in range(1, self.num_qubits - 1):
            qubits = tuple(range(lowest + 2))
            if self.num_qubits <= _TABLE_QUBITS:
                angles = _MERGE * (np.arange(2 << lowest) == 1 << lowest)
                yield Step(MultiplexedRotationGate(angles), qubits)
            else:
                cube = Cube((2 << lowest) - 1, 1 << lowest)
                yield Step(CubeRotationGate([(cube, _MERGE)], qubits[:-1]), qubits)

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        if not 0 < self.clean_qubits_wanted <= len(out.clean):
            super()._lower(out, qubits)
            return
        out.extend(self._differences(), qubits)
        all_zero, ladder = (qubits[0], False), []
        for lowest, rung in enumerate(out.take(self.clean_qubits_wanted), 1):
            start = out.mark()
            out.conjoin(all_zero, (qubits[lowest], True), rung)
            ladder += out.since(start)
            out.add(MultiplexedRotationGate(np.array([0, _MERGE])), [rung, qubits[lowest + 1]])
            start = out.mark()
            with out.positive([all_zero]):
                out.cx(all_zero[0], rung)
            ladder += out.since(start)
            all_zero = (rung, True)
        out.undo(ladder)
