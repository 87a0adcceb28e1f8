"""Converts a user's circuit to steps, undoing its layout and mending inexact syntheses."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import (
    Gate,
    Instruction,
    Operation,
    QuantumCircuit,
    Reset,
)
from qiskit.circuit.library import (
    Initialize,
    Isometry,
    PermutationGate,
    StatePreparation,
    SwapGate,
    UCGate,
    UnitaryGate,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Statevector

from qiskit_qlsp.exceptions import LimitError, QLSPError, warn

from .exact_forms import ExactForm, exact_form
from .loading.state import LoadStateGate
from .lowering import unrolled_steps
from .resynthesis import exact_replacement, has_hierarchy, resynthesized, with_controls_gathered
from .steps import (
    Step,
    check_angles,
    circuit_from,
    circuit_of,
    inverted,
    is_given_by_matrix,
    is_mcx,
    placed,
    steps_of,
)
from .structured import StructuredGate, require_bound

_MAX_SIMULATED_QUBITS = 20
# Inverting or decomposing an Isometry or a UCGate leaves these, without the matrices.
_WITHOUT_MATRICES = ("isometry_dg", "isometry_to_uncompute_dg", "multiplexer_dg")


class Unrouted(NamedTuple):
    """A circuit on the qubits that it had before it was transpiled.

    Attributes:
        num_borrowed: How many more qubits of the device the routed circuit uses. They come last,
            and are zero before and after.
    """

    steps: list[Step]
    num_qubits: int
    num_borrowed: int


def unitary_steps(circuit: QuantumCircuit | Gate, name: str, *, is_bound: bool = True) -> Unrouted:
    """Return the steps of a user's unitary circuit or gate. ``is_bound`` refuses parameters.

    A layout is undone, and what Qiskit synthesises wrongly is replaced by an exact form.
    """
    given = _unrouted(circuit, name, is_bound)
    return given._replace(steps=_gathered(_Reader(name).read(given.steps, set())))


def preparation_steps(
    circuit: QuantumCircuit | Gate, name: str, *, is_bound: bool = True
) -> tuple[list[Step], int]:
    """Return steps that take zero to the same state as a user's circuit, and their width.

    ``initialize`` and ``reset`` may come first on their qubits. If routing borrowed other qubits
    of a device, the state is found by simulation and loaded without them.
    """
    given, width, borrowed = _unrouted(circuit, name, is_bound)
    steps = _gathered(_Reader(name, seals=True).read(given, set(range(width + borrowed))))
    if not borrowed:
        return steps, width
    if width + borrowed > _MAX_SIMULATED_QUBITS:
        raise LimitError(
            f"{name} was routed through {borrowed} other qubits of a device, which is undone for "
            f"at most {_MAX_SIMULATED_QUBITS} qubits in all. Pass it untranspiled."
        )
    require_bound(
        (step.operation for step in steps), f"{name} was routed, so must be simulated, but"
    )
    state, rest = np.split(Statevector(circuit_from(steps, width + borrowed)).data, [2**width])
    if np.abs(rest).max() > 1e-7:
        raise QLSPError(f"{name} leaves qubits outside its layout set. Pass it untranspiled.")
    return [Step(LoadStateGate(np.round(state, 15)), tuple(range(width)))], width


def definition_steps(operation: Operation) -> list[Step]:
    """Return the gates in an operation's definition as they are, with instructions opened."""
    steps = []
    for step in _opened(operation):
        is_gate = isinstance(step.operation, Gate)
        steps += [step] if is_gate else placed(definition_steps(step.operation), step.qubits)
    return steps


def _unrouted(circuit: object, name: str, is_bound: bool) -> Unrouted:
    if isinstance(circuit, Gate):
        circuit = circuit_of(circuit)
    if not isinstance(circuit, QuantumCircuit):
        raise QLSPError(f"{name} must be a QuantumCircuit or a Gate, not {type(circuit).__name__}.")
    steps = [step for step in steps_of(circuit.copy()) if step.operation.name != "delay"]
    given = Unrouted(steps, circuit.num_qubits, 0)
    if circuit.layout is not None:
        given = _without_layout(circuit, steps, name)
    if is_bound:
        require_bound((step.operation for step in given.steps), name)
    return given


def _without_layout(circuit: QuantumCircuit, steps: list[Step], name: str) -> Unrouted:
    """Renumber the qubits by the initial layout, and write the final permutation as swaps."""
    if len(circuit.layout.initial_layout) != circuit.num_qubits:
        raise QLSPError(f"{name} gained qubits after it was transpiled. Pass it untranspiled.")
    starts = circuit.layout.initial_index_layout(filter_ancillas=True)
    ends = circuit.layout.final_index_layout(filter_ancillas=True)
    used = {*ends, *(qubit for step in steps for qubit in step.qubits)}
    wires = [*starts, *sorted(used.difference(starts))]
    number = [0] * circuit.num_qubits
    for place, wire in enumerate(wires):
        number[wire] = place
    steps, places = placed(steps, number), [number[wire] for wire in ends]
    for qubit in range(len(places)):
        if (place := places[qubit]) != qubit:
            steps.append(Step(SwapGate(), (qubit, place)))
            places = [{qubit: place, place: qubit}.get(other, other) for other in places]
    return Unrouted(steps, len(starts), len(wires) - len(starts))


def _gathered(steps: list[Step]) -> list[Step]:
    """Let neighbouring controlled gates share their synthesis."""
    circuit = circuit_from(steps, 1 + max((at for step in steps for at in step.qubits), default=0))
    gathered = with_controls_gathered(circuit)
    return steps if gathered is circuit else steps_of(gathered)


def _opened(operation: Operation) -> list[Step]:
    """Return the steps of an instruction or a Clifford."""
    if isinstance(operation, Instruction):
        return steps_of(operation.definition)
    return unrolled_steps(operation)


class StepsGate(StructuredGate):
    """A gate whose steps are given."""

    def __init__(self, name: str, steps: Sequence[Step], num_qubits: int, label: str) -> None:
        super().__init__(name, num_qubits, label, [step.operation for step in steps])
        self._steps = steps

    def _build(self) -> Iterable[Step]:
        return self._steps


class _Reader:
    """Walks through a circuit and the gates nested in it, and changes only what it must.

    Args:
        name: The argument that held the circuit.
        seals: Whether a checked isometry becomes one gate, which a second reading leaves alone.
    """

    def __init__(self, name: str, *, seals: bool = False) -> None:
        self._name, self._seals = name, seals
        self._checked: list[tuple[Instruction, list[Step] | None]] = []

    def read(self, steps: Iterable[Step], zero: set[int]) -> list[Step]:
        """Return the steps as exact gates, given the qubits that are known to start at zero."""
        result: list[Step] = []
        for step in steps:
            at_zero = {place for place, qubit in enumerate(step.qubits) if qubit in zero}
            inner = self._replacement(step.operation, at_zero)
            written = [step] if inner is None else placed(inner, step.qubits)
            zero = zero.difference(*(item.qubits for item in written))
            result += written
        return result

    def _replacement(self, operation: Operation, zero: set[int]) -> list[Step] | None:
        """Return the steps to take an operation's place, or None if the operation can stay."""
        check_angles(operation)
        is_from_zero = len(zero) == operation.num_qubits
        if isinstance(operation, Reset | Initialize):
            if not is_from_zero:
                raise self._not_unitary(operation)
            return [] if isinstance(operation, Reset) else self.read(_opened(operation), zero)
        if has_hierarchy(operation):
            return resynthesized(steps_of(circuit_of(operation)), self._checked_whole)
        if is_from_zero and isinstance(operation, StatePreparation):
            form = exact_form(operation)
            if form is not None and not form.is_inverse:
                return form.steps
        if _is_synthesised(operation):
            return self._exact(operation)
        if is_given_by_matrix(operation) and not isinstance(operation, UnitaryGate):
            return [Step(UnitaryGate(operation.to_matrix()), tuple(range(operation.num_qubits)))]
        if not isinstance(operation, Gate):
            if isinstance(operation, Instruction) and operation.definition is None:
                raise self._not_unitary(operation)
            return self.read(_opened(operation), zero)
        if not _may_hold_any_gate(operation):
            return None
        given = _opened(operation)
        steps = self.read(given, zero)
        return None if list(map(id, steps)) == list(map(id, given)) else steps

    def _exact(self, operation: Operation) -> list[Step] | None:
        """Check an operation that Qiskit synthesises; return any steps to take its place."""
        if form := exact_form(operation):
            self._checked.append((operation, steps := self._verified(operation, form)))
            return steps
        if operation.name in _WITHOUT_MATRICES:
            return self._inverse_of_checked(operation)
        return exact_replacement(operation)

    def _checked_whole(self, operation: Operation) -> list[Step] | None:
        """Check a synthesis under a control as one piece. Its parts cannot be checked apart."""
        if not _is_synthesised(operation):
            return None
        steps = self._exact(operation)
        return resynthesized(steps_of(circuit_of(operation)) if steps is None else steps)

    def _verified(self, operation: Instruction, form: ExactForm) -> list[Step] | None:
        """Keep Qiskit's synthesis if it is exact: later gates may rely on its other columns."""
        if not form.is_met_by(operation):
            return form.steps
        if isinstance(operation, Gate) and _is_invertible(operation):
            return None
        steps = definition_steps(operation)
        if self._seals or isinstance(operation, Gate):
            gate = StepsGate("steps", steps, operation.num_qubits, operation.name)
            return [Step(gate, tuple(range(gate.num_qubits)))]
        return steps

    def _inverse_of_checked(self, operation: Instruction) -> list[Step] | None:
        for forward, steps in self._checked:
            if forward.name + "_dg" == operation.name and forward.inverse() == operation:
                return steps and inverted(steps)
        warn(
            f"{self._name} holds {operation.name!r}, which Qiskit has synthesised without "
            "keeping its matrix, so it cannot be checked. The synthesis can be wrong on amplitudes "
            "over many decades. Use StatePreparation, UnitaryGate or LoadStateGate."
        )
        return None if isinstance(operation, Gate) else definition_steps(operation)

    def _not_unitary(self, operation: Instruction) -> QLSPError:
        return QLSPError(
            f"{self._name} must be unitary, but holds a {operation.name!r} instruction. Remove "
            "measurements. Resets and initialize may only come first, in a circuit that prepares "
            "a state; elsewhere use LoadStateGate."
        )


def _is_synthesised(operation: Operation) -> bool:
    """Whether Qiskit finds an operation's gates by a synthesis, which has to be checked or run."""
    kinds = StatePreparation | Isometry | UCGate | PermutationGate | Clifford
    return isinstance(operation, kinds) or operation.name in _WITHOUT_MATRICES


def _may_hold_any_gate(gate: Gate) -> bool:
    """Whether a user wrote the gate's definition. Library definitions can be slow to build."""
    is_library = gate.base_class is not Gate and gate.base_class.__module__.startswith("qiskit.")
    is_ours = isinstance(getattr(gate, "base_gate", gate), StructuredGate)
    return not (is_library or is_ours or is_mcx(gate) or gate.definition is None)


def _is_invertible(gate: Gate) -> bool:
    """``StatePreparation(v, normalize=True).inverse()`` forgets to normalise, and fails."""
    try:
        return not isinstance(gate, StatePreparation) or gate.inverse() is not None
    except QiskitError:
        return False
