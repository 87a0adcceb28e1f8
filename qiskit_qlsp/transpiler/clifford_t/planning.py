"""From any circuit to a block, with each repeated part written once."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence, Sized

from qiskit.circuit import (
    CircuitInstruction,
    ControlFlowOp,
    ForLoopOp,
    Gate,
    Instruction,
    QuantumCircuit,
    WhileLoopOp,
)
from qiskit.circuit.library import GlobalPhaseGate

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.repeats import Repeat
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.structured import require_bound
from qiskit_qlsp.transpiler.control_flow import has_jump
from qiskit_qlsp.transpiler.preparation import opened_instructions

from .blocks import Block, Kept, Loop, Op, inverse_ops
from .lowering import TLowering
from .merging import merged, with_unitaries
from .preparations import reframed

WHILE_PASSES = 1000
"""The passes of a loop of unknown length for which the error holds."""
# The rotations that a part is taken to have, to guess their errors before all are known.
_TYPICAL_ROTATIONS = 8


def planned(
    circuit: QuantumCircuit,
    error: float,
    ancillas: int,
    *,
    starts_at_zero: bool = False,
    samples: bool = False,
) -> Block:
    """Return a circuit as a block, on its own qubits and some of the clean ones that follow them.

    Args:
        circuit: Any circuit without free parameters.
        error: That of the whole compilation. Tables and Fourier transforms take a part of it.
        ancillas: How many clean qubits may be used.
        starts_at_zero: Whether the circuit's own qubits are clean until they are first used.
        samples: Whether the block is only to be counted, so that large unitaries are sampled.
    """
    width = circuit.num_qubits
    clean = range(0 if starts_at_zero else width, width + ancillas)
    return with_unitaries(_Planner(error, samples).circuit(circuit, clean, 1))


class _Planner:
    """Lowers circuits and loops. ``uses`` is always how often the steps at hand will run."""

    def __init__(self, error: float, samples: bool) -> None:
        self._error, self._samples = error, samples
        # A quarter in all, however many gates ask for a share.
        self._shares = (1 / (count * (count + 1)) for count in itertools.count(4))

    def circuit(self, circuit: QuantumCircuit, clean: range, uses: int) -> Block:
        """Return the block of a circuit, or of a body of control flow."""
        circuit = opened_instructions(_with_counters_unrolled(circuit))
        index = {qubit: at for at, qubit in enumerate(circuit.qubits)}
        width, block, unused = circuit.num_qubits, [], set(clean)

        def unitary(steps: list[Step]) -> Block:
            require_bound((step.operation for step in steps), "circuit")
            out = self._lowered((), unused, width, uses)
            for operation, qubits, _ in steps:
                out.clean.difference_update(qubits)
                out.add(operation, qubits)
            return self._opened(out, out.steps, width, uses)

        for are_gates, group in itertools.groupby(circuit.data, _is_gate):
            items = list(group)
            if are_gates:
                block += unitary(
                    [Step(i.operation, tuple(index[q] for q in i.qubits)) for i in items]
                )
            else:
                block += [self._kept(item, uses) for item in items]
            unused -= {index[q] for i in items if i.name != "barrier" for q in i.qubits}
        return merged(block + unitary([Step(GlobalPhaseGate(circuit.global_phase), ())]))

    def _kept(self, item: CircuitInstruction, uses: int) -> Kept:
        operation = item.operation
        if not isinstance(operation, ControlFlowOp):
            return Kept(item)
        passes = WHILE_PASSES if isinstance(operation, WhileLoopOp | ForLoopOp) else 1
        if isinstance(operation, ForLoopOp) and isinstance(operation.params[0], Sized):
            passes = max(len(operation.params[0]), 1)
        bodies = [self.circuit(body, range(0), uses * passes) for body in operation.blocks]
        return Kept(item, bodies, passes)

    def _lowered(
        self, steps: Iterable[Step], clean: Iterable[int], width: int, uses: int
    ) -> TLowering:
        def allowance() -> float:
            return self._error * next(self._shares) / max(uses, 1)

        out = TLowering(clean, width, allowance, self._samples)
        for operation, qubits, _ in steps:
            out.add(operation, qubits)
        return out

    def _block(self, steps: Iterable[Step], clean: Iterable[int], width: int, uses: int) -> Block:
        out = self._lowered(steps, clean, width, uses)
        return self._opened(out, out.steps, width, uses)

    def _opened(self, out: TLowering, steps: Iterable[Step], width: int, uses: int) -> Block:
        block: Block = []
        for operation, qubits, _ in steps:
            if isinstance(operation, Repeat):
                block += self._loop(operation, width, uses)
            else:
                block += out.ops(operation, qubits)
        return block

    def _loop(self, repeat: Repeat, width: int, uses: int) -> Block:
        uses *= repeat.times
        out = self._lowered(repeat.part, repeat.scratch, width, uses)

        def to_ops(steps: Sequence[Step]) -> list[Op]:
            return [op for gate, qubits, _ in steps for op in out.ops(gate, qubits)]

        bits = math.log2(_TYPICAL_ROTATIONS * uses / self._error)
        loop = reframed(repeat, out.steps, to_ops, bits)
        part = self._opened(out, loop.part, width, uses)
        if not repeat.between:
            return [Loop(merged(part), repeat.times, ())]
        clean = set(repeat.scratch).difference(loop.ancillas)
        after, before = (
            [*inverse_ops(loop.prepare), *self._block(steps, clean, width, uses), *loop.prepare]
            for steps in loop.between
        )
        # Gates at an end of U that the steps beside it leave alone cancel with those of U†.
        head, part = _peeled(part, before)
        tail, part = _peeled(part[::-1], after)
        tail, part = tail[::-1], part[::-1]
        opening = [*loop.opening, *head]
        closing = [*tail, *loop.closing] if repeat.times % 2 else inverse_ops(opening)
        return [
            *opening,
            Loop(merged(part), repeat.times, [merged(after), merged(before)]),
            *closing,
        ]


def _peeled(part: Block, beside: Block) -> tuple[list[Op], Block]:
    """Split off the first operations that share no qubit with those beside, or with the rest."""
    if not all(isinstance(item, Op) for item in beside):
        return [], part
    blocked = {qubit for item in beside if isinstance(item, Op) for qubit in item.qubits}
    peeled: list[Op] = []
    rest: Block = []
    for place, item in enumerate(part):
        if not isinstance(item, Op):
            return peeled, [*rest, *part[place:]]
        # An error stays in the loop, where some of the gates that it stands for may be.
        if item.varying or item.name in ("phase", "error") or not blocked.isdisjoint(item.qubits):
            blocked.update(item.qubits if item.name != "error" else ())
            rest.append(item)
        else:
            peeled.append(item)
    return peeled, rest


def _is_gate(item: CircuitInstruction) -> bool:
    """An opaque instruction counts as a gate, and is refused as one."""
    operation = item.operation
    if isinstance(operation, Gate) or not isinstance(operation, Instruction):
        return True
    return type(operation) is Instruction and not item.is_directive()


def _with_counters_unrolled(circuit: QuantumCircuit) -> QuantumCircuit:
    """Write out each loop whose counter is in an angle, since its passes differ."""
    if not circuit.has_control_flow_op():
        return circuit
    result = circuit.copy_empty_like()
    for item in circuit.data:
        loop = item.operation
        if not (isinstance(loop, ForLoopOp) and loop.params[1] in loop.blocks[0].parameters):
            result._append(item)
            continue
        values, counter, body = loop.params
        if any(map(has_jump, body.data)):
            raise QLSPError(
                f"The angles in a loop depend on its counter {counter.name}, so it must be written "
                "out, which its break or continue prevents."
            )
        for value in values:
            written = _with_counters_unrolled(body.assign_parameters({counter: value}))
            result.compose(written, item.qubits, item.clbits, inplace=True, inline_captures=True)
    return result
