"""A ripple-carry adder whose gates join only neighbours on a line."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

from qiskit.circuit.library import CCXGate, CXGate

from qiskit_qlsp.gates.lowering import Lowering
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.structured import StructuredGate

from .carry_ladder import turn_along_line

_LAYERS_PER_BIT = 15


class AdderGate(StructuredGate):
    """``|x⟩|k⟩ → |x + k mod 2ⁿ⟩|k⟩``.

    Qubits: x, then k, each lowest bit first, then one scratch qubit for the first carry. Each
    carry is kept in the bit of k below it, so on a line the qubits run::

        scratch ─ x₀ ─ k₀ ─ x₁ ─ k₁ ─ ···

    Source: Cuccaro, Draper, Kutin and Moulton, arXiv:quant-ph/0410184.
    """

    clean_qubits_wanted = 0

    def __init__(self, bits: int) -> None:
        super().__init__("ripple_adder", 2 * bits + 1, "+k")
        self.bits, self.scratch = bits, range(2 * bits, 2 * bits + 1)

    @cached_property
    def cost(self) -> float:
        """The estimated depth of computing and uncomputing the carries."""
        return float(_LAYERS_PER_BIT * (self.bits - 1) + 2)

    def _build(self) -> Iterable[Step]:
        out = Lowering()
        self._write(out, range(self.num_qubits), on_line=False)
        return out.steps

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        self._write(out, qubits, on_line=True)

    def _write(self, out: Lowering, qubits: Sequence[int], *, on_line: bool) -> None:
        addend = qubits[self.bits : -1]
        *lower, top = zip([qubits[-1], *addend], qubits, addend, strict=False)
        majorities = []
        for carry, x, k in lower:
            # The next carry is k, unless x differs from k and equals this carry.
            start = out.mark()
            out.cx(x, carry)
            out.cx(k, x)
            if on_line:
                with out.positive([(carry, False)]):
                    turn_along_line(out, carry, x, k, exact=False)
            else:
                out.emit(CCXGate(ctrl_state=2), carry, x, k)
            majorities.append(out.since(start))
        for carry, x, k in [top, *reversed(lower)]:
            if (carry, x, k) != top:
                out.undo(majorities.pop())
            out.steps += [Step(CXGate(), (carry, x)), Step(CXGate(), (k, x))]
