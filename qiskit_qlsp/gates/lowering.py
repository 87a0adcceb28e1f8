"""Collects the device form of gates: small gates, clean qubits, and hints for routing."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence

from qiskit import transpile
from qiskit.circuit import ControlledGate, Gate, Instruction, Operation, QuantumCircuit
from qiskit.circuit.library import (
    CXGate,
    CZGate,
    HGate,
    PhaseGate,
    RCCXGate,
    RYGate,
    RZGate,
    SwapGate,
    UGate,
    UnitaryGate,
    XGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from .repeats import Repeat, Varying
from .steps import (
    Step,
    check_angles,
    circuit_from,
    circuit_of,
    controlled_x,
    inverted,
    is_given_by_matrix,
    is_mcx,
    placed,
    steps_of,
    unknown_gate,
)
from .structured import ControlledStructuredGate, StructuredGate
from .unitaries import synthesize_unitary

# A condition on one qubit: its index, and the value that it must have.
Literal = tuple[int, bool]
# The types of the gates that every lowering leaves as they are.
_ELEMENTARY = frozenset(
    [RYGate, RZGate, PhaseGate, UGate, *(type(gate()) for gate in (XGate, HGate, CXGate, CZGate))]
)


class _Exchange(Gate):
    """Does nothing to the state, but trades the places of two qubits."""

    def __init__(self, second_is_clean: bool) -> None:
        super().__init__("exchange", 2, [])
        self.second_is_clean = second_is_clean

    def inverse(self, annotated: bool = False) -> _Exchange:
        return self


class Lowering:
    """A growing list of steps on one-, two- and three-qubit gates.

    Args:
        clean: Qubits that are zero, and may be used if they are returned to zero.
        on_line: Whether to write gates between neighbours on a line, rather than rely on routing.
        may_permute: Whether qubits may end on other wires than they started on.
        first_fresh: If given, clean qubits that are taken get new numbers, counting from this one,
            so that a router may put them anywhere. ``clean`` then only limits how many are taken.
    """

    def __init__(
        self,
        clean: Iterable[int] = (),
        *,
        on_line: bool = False,
        may_permute: bool = False,
        first_fresh: int | None = None,
    ) -> None:
        self.steps: list[Step] = []
        self.clean = set(clean)
        self.num_taken = 0
        self.on_line = on_line
        self.may_permute = may_permute
        self._fresh = None if first_fresh is None else itertools.count(first_fresh)

    def add(self, operation: Operation, qubits: Sequence[int]) -> None:
        """Append the device form of any unitary operation."""
        with self.pool(self.clean.difference(qubits)):
            if isinstance(operation, StructuredGate):
                self._add_structured(operation, qubits)
            elif isinstance(operation, Repeat):
                self._add_repeat(operation.on(qubits))
            elif isinstance(operation, Varying):
                self.add(operation.gate(operation.angle(0)), qubits)
            elif is_mcx(operation):
                self._add_mcx(operation, qubits)
            elif len(qubits) > 1 and is_given_by_matrix(operation):
                self.extend(steps_of(synthesize_unitary(operation.to_matrix())), qubits)
            elif _is_users_own(operation):
                self.extend(steps_of(operation.definition), qubits)
            else:
                check_angles(operation)
                self.emit(operation, *qubits)

    def extend(self, steps: Iterable[Step], qubits: Sequence[int]) -> None:
        """Append the device form of steps, with their qubit k on ``qubits[k]``."""
        for operation, at, _ in placed(steps, qubits):
            if type(operation) in _ELEMENTARY:  # Most steps are, and need no closer look.
                check_angles(operation)
                self.steps.append(Step(operation, at))
            else:
                self.add(operation, at)

    def emit(self, operation: Operation, *qubits: int) -> None:
        """Append a gate without lowering it."""
        self.steps.append(Step(operation, qubits))

    def cx(self, control: int, target: int) -> None:
        """Write a CX gate."""
        self.emit(CXGate(), control, target)

    def exchange(self, first: int, second: int, *, second_is_clean: bool = False) -> None:
        """Trade the places of two qubits. Moving into a clean one takes two CX gates, not three."""
        self.emit(_Exchange(second_is_clean), first, second)

    def conjoin(self, first: Literal, second: Literal, target: int) -> None:
        """Flip ``target`` where both literals hold, up to phases that uncomputing removes."""
        with self.positive([first, second]):
            self.emit(RCCXGate(), first[0], second[0], target)

    def conjoin_all(self, literals: Sequence[Literal], keep: int = 1) -> list[Literal]:
        """AND literals in pairs into qubits taken from the pool; return the ``keep`` remaining."""
        pending = list(literals)
        while len(pending) > keep:
            (target,) = self.take(1)
            self.conjoin(pending[0], pending[1], target)
            pending = [*pending[2:], (target, True)]
        return pending

    @contextlib.contextmanager
    def two_controls(self, literals: Sequence[Literal]) -> Iterator[list[int]]:
        """Give the block at most two qubits, which are both one where all literals hold."""
        with self.pool():
            start = self.mark()
            pair = self.conjoin_all(literals, keep=2)
            computed = self.since(start)
            with self.positive(pair):
                yield [qubit for qubit, _ in pair]
            self.undo(computed)

    @contextlib.contextmanager
    def positive(self, literals: Iterable[Literal]) -> Iterator[None]:
        """Flip the qubits of negative literals for the length of the block."""
        flips = [Step(XGate(), (qubit,)) for qubit, value in literals if not value]
        self.steps += flips
        yield
        self.steps += flips

    @contextlib.contextmanager
    def pool(self, clean: Iterable[int] | None = None) -> Iterator[None]:
        """Let the block take from ``clean``, by default the present pool; then restore the pool."""
        before = self.clean, self.num_taken
        self.clean = set(self.clean if clean is None else clean)
        yield
        self.clean, self.num_taken = before

    def take(self, count: int) -> list[int]:
        """Take clean qubits out of the pool."""
        taken = sorted(self.clean)[:count]
        self.clean.difference_update(taken)
        self.num_taken += len(taken)
        return taken if self._fresh is None else [next(self._fresh) for _ in taken]

    def mark(self) -> int:
        """Return the number of steps so far, to pass to ``since`` or ``cut``."""
        return len(self.steps)

    def since(self, mark: int) -> list[Step]:
        """Return the steps written since a mark."""
        return self.steps[mark:]

    def cut(self, mark: int) -> list[Step]:
        """Remove and return the steps written since a mark."""
        removed = self.since(mark)
        del self.steps[mark:]
        return removed

    def undo(self, steps: Sequence[Step]) -> None:
        """Write the inverse of steps that were written before."""
        self.steps += inverted(steps)

    def _add_structured(self, gate: StructuredGate, qubits: Sequence[int]) -> None:
        start = self.mark()
        if gate.scratch:
            busy = {qubit for step in gate._forward_steps for qubit in step.qubits}
            self.clean.update(qubits[index] for index in gate.scratch if index not in busy)
        gate._lower(self, qubits)
        if gate.is_adjoint:
            self.undo(self.cut(start))

    def _add_repeat(self, repeat: Repeat) -> None:
        def lowered(part: Sequence[Step]) -> list[Step]:
            start = self.mark()
            for operation, qubits, _ in part:
                self.add(operation, qubits)
            return self.cut(start)

        self.clean.update(repeat.scratch)
        for part in repeat.unrolled(lowered):
            self.steps += part

    def _add_mcx(self, gate: Gate, qubits: Sequence[int]) -> None:
        *controls, target = qubits
        if len(self.clean) < len(controls) - 2:
            self.emit(gate, *qubits)
            return
        literals = [(qubit, bool(gate.ctrl_state >> at & 1)) for at, qubit in enumerate(controls)]
        with self.two_controls(literals) as pair:
            self.emit(controlled_x(len(pair), 2 ** len(pair) - 1), *pair, target)


def resolve_swaps(steps: Iterable[Step], num_qubits: int) -> tuple[list[Step], list[int]]:
    """Turn exchanges into gates and swaps into renaming; also return each qubit's last wire."""
    wire = list(range(num_qubits))
    result = []
    for operation, qubits, _ in steps:
        at = tuple(wire[qubit] for qubit in qubits)
        if isinstance(operation, _Exchange):
            moves = [Step(CXGate(), at), Step(CXGate(), at[::-1])]
            result += moves if operation.second_is_clean else [Step(SwapGate(), at)]
        if isinstance(operation, _Exchange | SwapGate):
            wire[qubits[0]], wire[qubits[1]] = at[1], at[0]
        else:
            result.append(Step(operation, at))
    return result, wire


def device_circuit(
    gate: Operation,
    *,
    num_clean: int = 0,
    on_line: bool = False,
    lowering: type[Lowering] = Lowering,
) -> QuantumCircuit:
    """Return the device form of a gate, on its qubits and those of ``num_clean`` that it uses."""
    width = gate.num_qubits
    out = lowering(range(width, width + num_clean), on_line=on_line)
    out.add(gate, range(width))
    width = max([width, *(qubit + 1 for step in out.steps for qubit in step.qubits)])
    return circuit_from(in_place(out.steps, width), width)


def in_place(steps: Iterable[Step], num_qubits: int) -> list[Step]:
    """Turn exchanges into gates, and end with the swaps that put each qubit on its own wire."""
    result, wire = resolve_swaps(steps, num_qubits)
    for qubit in range(num_qubits):
        if wire[qubit] != qubit:
            result.append(Step(SwapGate(), (qubit, wire[qubit])))
            wire[wire.index(qubit)], wire[qubit] = wire[qubit], qubit
    return result


def unrolled_steps(operation: Operation) -> list[Step]:
    """Return an operation as Qiskit's own synthesis gives it, with no ancillas and no rounding."""
    options = {"optimization_level": 0, "qubits_initially_zero": False}
    try:
        opened = transpile(circuit_of(operation), target=_with_matrices(), **options)
    except QiskitError as error:
        raise unknown_gate(operation, "opened", error) from error
    steps = []
    for step in steps_of(opened):
        if isinstance(step.operation, UnitaryGate):
            steps += placed(steps_of(synthesize_unitary(step.operation.to_matrix())), step.qubits)
        else:
            steps.append(step)
    return steps


@functools.cache
def _with_matrices() -> Target:
    names = {"unitary": UnitaryGate}
    return Target.from_configuration(["u", "cx", "unitary"], custom_name_mapping=names)


@functools.cache
def standard_names() -> frozenset[str]:
    """The names of Qiskit's standard operations."""
    return frozenset(get_standard_gate_name_mapping())


def is_standard(operation: Operation) -> bool:
    """Whether an operation is one of Qiskit's standard ones, and not only named like one."""
    return operation.name in standard_names() and not _is_users_own(operation)


def _is_users_own(operation: Operation) -> bool:
    """Whether only its definition says what a gate does; Qiskit synthesises its own classes."""
    plain = type(operation) in (Gate, ControlledGate, ControlledStructuredGate, Instruction)
    return plain and operation.definition is not None
