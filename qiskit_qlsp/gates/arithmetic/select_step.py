"""The SELECT of a stencil's LCU: shifts that share one incrementer per axis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

from qiskit.circuit.library import CXGate, RYGate, XGate

from qiskit_qlsp.bits import Cube
from qiskit_qlsp.gates.lowering import Lowering
from qiskit_qlsp.gates.steps import Step, flip
from qiskit_qlsp.gates.structured import StructuredGate, clean_qubits_for

from .boolean_functions import BooleanFunction, fewest_cubes, monomials
from .carry_ladder import write_increment
from .shift_plan import Flip, Increment, ShiftPlan, needs_ancilla

_LAYERS_PER_BIT = 10


class SelectStepGate(StructuredGate):
    """``|j⟩|k⟩|0⟩ → |j + offset[k]⟩|k⟩|0⟩`` on each axis, with the flag set if that overflows.

    A shift that overflows leaves ``j`` as it was, and an overflow downwards also gains a sign.

    ``shift_plan`` explains the construction, as flips and increments. The definition writes an
    increment as a cascade of MCX gates, without ancillas. The device form writes it as a ladder of
    carries, whose depth is linear in the width (Gidney, arXiv:1709.06648); with too few clean
    qubits for the ladder, the device form is the definition.

    Qubits: the registers ``j`` with the last axis lowest, the label ``k``, the plan's flags.
    """

    def __init__(self, plan: ShiftPlan) -> None:
        super().__init__("select_step", plan.num_qubits, "shift")
        self.plan = plan

    @cached_property
    def cost(self) -> float:
        """The estimated depth of the carry ladders, and of the label logic that controls them."""
        bits = sum(len(item.register) for item in self.plan.increments)
        return _LAYERS_PER_BIT * bits + self.plan.control_cost()

    @property
    def clean_qubits_wanted(self) -> int:
        """One clean qubit for each AND of label bits, and for each carry of the longest ladder."""
        carries = [len(i.register) - 1 + needs_ancilla(i.condition) for i in self.plan.increments]
        return len(self.plan.label_products()) + max([0, *carries])

    def _build(self) -> Iterable[Step]:
        for item in self.plan.operations:
            if isinstance(item, Flip):
                yield from self._mcx_steps(item.condition, (), item.target)
            else:
                yield from self._cascade(item)

    def _cascade(self, increment: Increment) -> Iterable[Step]:
        """Flip each bit, from the top, if all below it are set; before that, flag an overflow."""
        condition, register, direction, flags_overflow = increment
        complement = [] if direction is None else [Step(CXGate(), (direction, q)) for q in register]
        yield from complement
        if flags_overflow and direction is not None:
            # Ry(π/2) X Ry(−π/2) X = Ry(π), which the ladder makes more cheaply than an X.
            for angle in (-math.pi / 2, math.pi / 2):
                yield from self._mcx_steps(condition, register, direction)
                yield Step(RYGate(angle), (direction,))
        for bit in reversed(range(len(register))):
            yield from self._mcx_steps(condition, register[:bit], register[bit])
        yield from complement

    def _mcx_steps(
        self, condition: BooleanFunction, controls: tuple[int, ...], target: int
    ) -> Iterable[Step]:
        """Flip ``target`` where the label meets the condition and all the controls are set."""
        ones = (2 ** len(controls) - 1) << len(self.plan.label)
        for mask, pattern in fewest_cubes(condition):
            yield flip(Cube(mask | ones, pattern | ones), self.plan.label + controls, target)

    def _build_controlled(self) -> Iterable[Step]:
        return [Step(SelectStepGate(self.plan.controlled()), (*range(1, self.num_qubits + 1), 0))]

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        if len(out.clean) < self.clean_qubits_wanted:
            super()._lower(out, qubits)
            return
        # The qubit that holds each AND of label bits, by its mask. A condition is a XOR of these.
        products = {1 << bit: qubits[qubit] for bit, qubit in enumerate(self.plan.label)}
        start = out.mark()
        for mask in self.plan.label_products():
            (products[mask],) = out.take(1)
            upper = mask & (mask - 1)
            out.conjoin((products[upper], True), (products[mask ^ upper], True), products[mask])
        computed_products = out.since(start)

        for item in self.plan.operations:
            if isinstance(item, Flip):
                _add_condition(out, item.condition, products, qubits[item.target])
                continue
            with out.pool():
                start = out.mark()
                enable = _condition_qubit(out, item.condition, products)
                computed_condition = out.since(start)
                register = [qubits[qubit] for qubit in item.register]
                direction = None if item.direction is None else qubits[item.direction]
                write_increment(out, enable, register, direction, item.flags_overflow)
                out.undo(computed_condition)
        out.undo(computed_products)


def _add_condition(
    out: Lowering, condition: BooleanFunction, products: dict[int, int], target: int
) -> None:
    """Flip ``target`` where the condition holds."""
    for mask in sorted(monomials(condition)):
        out.emit(*((CXGate(), products[mask], target) if mask else (XGate(), target)))


def _condition_qubit(out: Lowering, condition: BooleanFunction, products: dict[int, int]) -> int:
    """Return a qubit that holds the condition, until the caller undoes the gates written here."""
    if needs_ancilla(condition):
        (qubit,) = out.take(1)
        _add_condition(out, condition, products, qubit)
        return qubit
    qubit = products[max(monomials(condition))]
    if 0 in monomials(condition):
        out.emit(XGate(), qubit)
    return qubit


def carry_qubits(steps: Iterable[Step]) -> int:
    """Return how many scratch qubits an encoding reserves: as many as its incrementers can use.

    Other gates share these qubits, and get more only from compilation, so circuits stay narrow.
    """
    return clean_qubits_for(step for step in steps if isinstance(step.operation, SelectStepGate))
