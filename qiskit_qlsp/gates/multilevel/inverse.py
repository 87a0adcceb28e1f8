"""The inverse of a stiffness matrix, through its preconditioned form."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

from qiskit_qlsp.gates.arithmetic.oracles import ShiftGate
from qiskit_qlsp.gates.qsvt import QSVTGate
from qiskit_qlsp.gates.steps import Step, inverted
from qiskit_qlsp.operators.hierarchy import node_bits

from .interpolation import MultilevelInterpolationGate
from .levels import ScratchSharingGate, Wires, unless_zero


class MultilevelInverseGate(ScratchSharingGate):
    """An encoding of ``S⁻¹ = F (FᵀSF)⁺ Fᵀ``, from a QSVT of the multilevel gradient.

    The three factors share their flags, and one more qubit records each failure in between::

        unknowns ─┤    ├───┤      ├───┤   ├─
        level    ─┤ Fᵀ ├───┤ QSVT ├───┤ F ├─ ⟨0|
        shared   ─┤    ├─■─┤      ├─■─┤   ├─ ⟨0|
        failed   ────────⊕──────────⊕─────── ⟨0|

    Qubits: each axis's unknowns, the last axis lowest; flags; scratch.

    Source: Deiml and Peterseim, arXiv:2403.19512.

    Args:
        interpolation: F.
        qsvt: An even polynomial of the gradient, near ``scale / σ²``.
    """

    def __init__(self, interpolation: MultilevelInterpolationGate, qsvt: QSVTGate) -> None:
        self.interpolation = interpolation
        self.qsvt = qsvt
        wires = Wires()
        axes = interpolation.hierarchy.axes
        self._nodes = [wires.take(axis.bits) for axis in axes[::-1]]
        bits = wires.count
        for register, axis in zip(self._nodes, axes[::-1], strict=True):
            register += wires.take(node_bits(axis) - axis.bits)
        self._levels = wires.take(interpolation.hierarchy.depth)
        self._shared = wires.take(max(interpolation.num_flag_qubits, qsvt.num_flag_qubits))
        self._failed = wires.take(2)
        scratch = max(interpolation.num_scratch_qubits, qsvt.num_scratch_qubits)
        alpha = (interpolation.alpha / qsvt.encoding.alpha) ** 2 / qsvt.polynomial.scale
        self._declare(alpha, (2**bits, 2**bits), bits, wires.count - bits, scratch, label="S⁻¹")

    @property
    def qubit_order(self) -> list[int]:
        """All qubits, with those of one scale side by side."""
        scales = itertools.zip_longest(*self._nodes, self._levels, self.scratch)
        order = [qubit for scale in scales for qubit in scale if qubit is not None]
        return [*order, *self._shared, *self._failed]

    def _build(self) -> Iterable[Step]:
        columns = [*itertools.chain(*self._nodes), *self._levels]
        axes = self.interpolation.hierarchy.axes[::-1]
        to_nodes = [
            Step(ShiftGate(len(register), 0, states=[0], offset=1), tuple(register))
            for register, axis in zip(self._nodes, axes, strict=True)
            if axis.first
        ]
        yield from to_nodes
        factors = self.interpolation.inverse(), self.qsvt
        for gate, failed in zip(factors, self._failed, strict=True):
            yield gate.on(columns, self._shared[0], self.scratch.start)
            yield from unless_zero(self._shared[: gate.num_flag_qubits], failed)
        yield self.interpolation.on(columns, self._shared[0], self.scratch.start)
        yield from inverted(to_nodes)
