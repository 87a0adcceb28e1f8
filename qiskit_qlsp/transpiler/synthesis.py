"""The device form of the package's gates, with chains of MCX gates simplified."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from qiskit.circuit import (
    AnnotatedOperation,
    Gate,
    Operation,
    Parameter,
    QuantumCircuit,
)
from qiskit.circuit.library import Isometry, MultiplierGate, QFTGate, WeightedSumGate
from qiskit.quantum_info import Clifford
from qiskit.transpiler import Target
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPluginManager

from qiskit_qlsp.gates import DeleteGate, ShiftGate
from qiskit_qlsp.gates.arithmetic.library import integer_sum_steps, product_steps
from qiskit_qlsp.gates.encodings.reference import ReferenceEncoding
from qiskit_qlsp.gates.exact_forms import exact_form
from qiskit_qlsp.gates.lowering import (
    Lowering,
    device_circuit,
    standard_names,
    unrolled_steps,
)
from qiskit_qlsp.gates.repeats import Repeat, Varying
from qiskit_qlsp.gates.resynthesis import resynthesized
from qiskit_qlsp.gates.steps import (
    Step,
    circuit_from,
    circuit_of,
    inverted,
    is_mcx,
    placed,
    steps_of,
)
from qiskit_qlsp.gates.structured import StructuredGate, cost_of
from qiskit_qlsp.transpiler.rounding import WALL_QUBITS, without_barriers

from .passes import simplify_mcx
from .passes._logic_gate import STYLES, LogicGate
from .rounding import protected
from .routing.operations import Carried

# Up to factors of so many bits, a multiplier takes fewer gates by Fourier rotations than by adders.
_MOST_FOURIER_BITS = 5


class SimplifyingLowering(Lowering):
    """A lowering that first merges and permutes the MCX gates of the paper's oracles.

    It also replaces the gates whose definitions Qiskit has rounded.
    """

    with_free_states = False

    def add(self, operation: Operation, qubits: Sequence[int]) -> None:
        """Write any unitary operation."""
        if isinstance(operation, ReferenceEncoding | ShiftGate | DeleteGate):
            steps = _simplified(operation, with_free_states=self.with_free_states)
        elif (exact := unrounded_steps(operation)) is not None:
            steps = exact
        elif type(operation) is QFTGate:  # Its swaps cost nothing once they are seen.
            steps = steps_of(operation.definition)
        elif isinstance(operation, AnnotatedOperation | Clifford):
            steps = exact_steps(operation)
        else:
            super().add(operation, qubits)
            return
        with self.pool(self.clean.difference(qubits)):
            self.extend(steps, qubits)


class LoopLowering(SimplifyingLowering):
    """A lowering that keeps the repeats that cost at least ``least_cost``, and computes no phase.

    A ``Repeat`` stays one step, and its ``scratch`` then lists all qubits that are clean around it.
    A ``Varying`` gate gets a new parameter for its angle, which ``varying`` records.
    """

    def __init__(self, clean: Iterable[int], **options: Any) -> None:
        super().__init__(clean, **options)
        self.varying: dict[Parameter, Varying] = {}
        self.least_cost = 0.0
        self.logic_style, self.has_logic = STYLES[0], False

    def add(self, operation: Operation, qubits: Sequence[int]) -> None:
        """Write any unitary operation, or carry an instruction along."""
        if isinstance(operation, Carried):
            self.emit(operation, *qubits)
        elif isinstance(operation, LogicGate):
            self.has_logic = True
            with self.pool(self.clean.difference(qubits)):
                operation.write(self, qubits, self.logic_style)
        elif isinstance(operation, Varying):
            self.varying[angle := Parameter(f"φ{len(self.varying)}")] = operation
            self.add(operation.gate(angle), qubits)
        else:
            super().add(operation, qubits)

    def _add_repeat(self, repeat: Repeat) -> None:
        cost = (
            sum(count * cost_of(part) for part, count in repeat.parts()) if self.least_cost else 0
        )
        # An ancilla that is in use has no site that outlasts a stretch between repeats.
        if repeat.times < 2 or self.num_taken or cost < self.least_cost:
            super()._add_repeat(repeat)
        else:
            self.emit(replace(repeat, scratch=self.clean.union(repeat.scratch)))


class _BlockOnlyLowering(SimplifyingLowering):
    """Also lets the data states that carry no amplitude join groups of MCX gates."""

    with_free_states = True


def unrounded_steps(operation: Operation) -> list[Step] | None:
    """Return exact steps for a gate that Qiskit writes wrongly, or not at all; else None."""
    if type(operation) is WeightedSumGate:
        return resynthesized(integer_sum_steps(operation))
    is_product = type(operation) is MultiplierGate
    # Qiskit's synthesis drops the carries into the high bits of a result that was not zero.
    if is_product and operation.num_result_qubits > operation.num_state_qubits + 1:
        is_short = operation.num_state_qubits <= _MOST_FOURIER_BITS
        return steps_of(operation.definition) if is_short else list(product_steps(operation))
    form = exact_form(operation) if isinstance(operation, Gate | Isometry) else None
    return None if form is None or form.is_met_by(operation) else form.steps


def exact_steps(operation: AnnotatedOperation | Clifford) -> list[Step]:
    """Open an operation that has no definition."""
    if isinstance(operation, Clifford):
        return unrolled_steps(operation)
    return resynthesized([Step(operation, tuple(range(operation.num_qubits)))])


def _simplified(gate: StructuredGate, *, with_free_states: bool) -> list[Step]:
    key = ("simplified", with_free_states)
    if key not in gate._memo:
        forward = gate.inverse() if gate.is_adjoint else gate
        free_states = getattr(gate, "unused_states", None) if with_free_states else None
        gate._memo[key] = steps_of(simplify_mcx(forward.definition, free_states=free_states))
    steps: list[Step] = gate._memo[key]
    return inverted(steps) if gate.is_adjoint else steps


def synthesize(
    gate: Operation,
    form: str | None,
    target: Target | None,
    num_clean: int,
    *,
    is_annotated: bool = False,
) -> QuantumCircuit | None:
    """Return a gate in the named form, or by default in the one that suits the target.

    The form is safe from the liberties that a stock ``transpile`` takes with small rotations, with
    swaps, and with qubits that no gate has touched yet.
    """
    if not isinstance(gate, StructuredGate):
        return None
    if is_annotated:
        return circuit_of(_Postponed(gate, []))
    native = frozenset(() if target is None else target.operation_names)
    form = form or ("compact" if "mcx" in native else "ladder")
    num_clean = 0 if form == "compact" else min(num_clean, gate.num_qubits)
    is_routed = target is not None and target.build_coupling_map() is not None
    key = (form, num_clean, gate.is_adjoint, native, is_routed)
    if key not in gate._memo:
        if form == "compact":
            circuit = circuit_from(_without_plugin_opened(gate.steps), gate.num_qubits)
        else:
            lowering = _BlockOnlyLowering if form == "block_only" else SimplifyingLowering
            circuit = device_circuit(
                gate, num_clean=num_clean, on_line=form == "line", lowering=lowering
            )
        circuit = protected(circuit, functools.partial(_may_open, kept=native - standard_names()))
        circuit = circuit if is_routed else _with_swaps_kept(circuit)
        is_simulator = "mcx" in native
        gate._memo[key] = (
            without_barriers(circuit) if is_simulator else _with_data_claimed(circuit, gate)
        )
    return gate._memo[key].copy()


def is_ours(operation: Operation) -> bool:
    """Whether an operation is one of the package's gates, or one of them under control."""
    return isinstance(getattr(operation, "base_gate", operation), StructuredGate)


def _may_open(operation: Operation, kept: frozenset[str]) -> bool:
    is_kept = operation.name in kept and operation.num_qubits > 1
    return not (is_kept or is_ours(operation) or is_mcx(operation))


class _Postponed(AnnotatedOperation):
    """A gate that Qiskit leaves whole until it has applied the modifiers around it.

    The gate's own controlled form is far shorter than its steps under control, and can be guarded.
    """

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: int | str | None = None,
        annotated: bool | None = None,
    ) -> Operation:
        return self.base_op.control(num_ctrl_qubits, label, ctrl_state, annotated=False)

    def inverse(self, annotated: bool = True) -> Operation:
        return self.base_op.inverse()


def _without_plugin_opened(steps: Iterable[Step]) -> Iterator[Step]:
    """Open those of our gates that Qiskit would not hand back, or that are too narrow to guard."""
    for step in steps:
        gate = step.operation
        if isinstance(gate, StructuredGate) and (
            gate.name not in _names_with_plugins() or gate.num_qubits < WALL_QUBITS
        ):
            yield from _without_plugin_opened(placed(gate.steps, step.qubits))
        else:
            yield step


@functools.cache
def _names_with_plugins() -> frozenset[str]:
    return frozenset(HighLevelSynthesisPluginManager().op_names())


def _with_data_claimed(circuit: QuantumCircuit, gate: StructuredGate) -> QuantumCircuit:
    """Touch the qubits that an early wide gate would take for clean ancillas.

    The gate is then right on every input, even if it was transpiled alone.
    """
    untouched = {
        q for at, q in enumerate(circuit.qubits[: gate.num_qubits]) if at not in gate.scratch
    }
    for item in circuit.data:
        if not item.is_directive() and item.name != "id":
            untouched.difference_update(item.qubits)
        if not untouched:
            break
        if len(item.qubits) > 3 or not (item.is_standard_gate() or item.is_directive()):
            claims = circuit.copy_empty_like()
            claims.global_phase = 0
            claims.z(2 * [qubit for qubit in circuit.qubits if qubit in untouched])
            return claims.compose(circuit, copy=False)
    return circuit


def _with_swaps_kept(circuit: QuantumCircuit) -> QuantumCircuit:
    """Write swaps so that they are not moved into the layout, which few read without a device."""
    if "swap" not in circuit.count_ops():
        return circuit
    kept = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "swap":
            kept.cx(*item.qubits)
            kept.barrier(item.qubits[0])
            kept.cx(*item.qubits[::-1])
            kept.cx(*item.qubits)
        else:
            kept._append(item)
    return kept
