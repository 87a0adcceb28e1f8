"""The form of any gate that takes few T gates."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import AnnotatedOperation, ControlledGate, Operation
from qiskit.circuit.library import (
    CPhaseGate,
    GlobalPhaseGate,
    HalfAdderGate,
    QFTGate,
    RXXGate,
    RYYGate,
    RZZGate,
    UnitaryGate,
)
from qiskit.quantum_info import Operator
from qiskit.synthesis import TwoQubitWeylDecomposition

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.arithmetic.adder import AdderGate
from qiskit_qlsp.gates.arithmetic.fourier import FourierGate
from qiskit_qlsp.gates.arithmetic.library import sum_steps
from qiskit_qlsp.gates.control.reading import Reader
from qiskit_qlsp.gates.control.simplification import simplified
from qiskit_qlsp.gates.loading.rotations import MultiplexedRotationGate
from qiskit_qlsp.gates.loading.state import LoadStateGate
from qiskit_qlsp.gates.lowering import Literal, is_standard
from qiskit_qlsp.gates.repeats import Repeat, Varying
from qiskit_qlsp.gates.steps import (
    Step,
    check_angles,
    circuit_from,
    is_given_by_matrix,
    is_mcx,
    steps_of,
)
from qiskit_qlsp.gates.structured import ActionsGate, StructuredGate
from qiskit_qlsp.gates.unitaries import synthesize_unitary
from qiskit_qlsp.transpiler.sampling import LONG_UNITARY_QUBITS, sampled_unitary
from qiskit_qlsp.transpiler.synthesis import LoopLowering
from qiskit_qlsp.validation import Array

from .blocks import Op
from .controls import write_actions, write_flip
from .elementary import Inline, elementary_ops
from .library import ARITHMETIC, logic_steps
from .tables import write_table

# A state on so few qubits may be the PREP of a sum, so it stays one step.
_MOST_LABEL_QUBITS = 4
_ROUNDING = 1e-13
_AS_THEY_ARE = ("cx", "cz", "swap", "ccx", "rccx")


class TLowering(LoopLowering):
    """A lowering by T count. It keeps repeats and small ``LoadStateGate``s as steps.

    Args:
        clean: As for ``Lowering``.
        width: How many of the first qubits may be borrowed in any state.
        allowance: Returns the error that one more gate may take, for a form that is not exact.
        samples: Whether the steps are only to be counted, so that a sample serves for a unitary.
    """

    def __init__(
        self, clean: Iterable[int], width: int, allowance: Callable[[], float], samples: bool
    ) -> None:
        super().__init__(clean)
        self._width, self._allowance, self._samples = width, allowance, samples
        self._reader = Reader(logic_steps)
        self._holders: set[int] = set()

    def ops(self, gate: Operation, qubits: tuple[int, ...]) -> list[Op]:
        """Return a step that was written here, and is no repeat, as operations."""
        return elementary_ops(gate, qubits, self.varying, self._holders)

    def add(self, operation: Operation, qubits: Sequence[int]) -> None:
        """Write any unitary operation."""
        if isinstance(operation, Repeat | Varying):
            super().add(operation, qubits)
            return
        check_angles(operation)
        is_small = len(qubits) < 2 or operation.name in _AS_THEY_ARE
        is_label = isinstance(operation, LoadStateGate) and len(qubits) <= _MOST_LABEL_QUBITS
        if is_label or (is_small and is_standard(operation) and _is_from_library(operation)):
            self.emit(operation, *qubits)
            return
        with self.pool(self.clean.difference(qubits)):
            self._add_wide(operation, qubits)

    def emit(self, operation: Operation, *qubits: int) -> None:
        """Append a small gate. A gate that is short of clean qubits may also pass an MCX gate."""
        if len(qubits) < 4 or not is_mcx(operation):
            super().emit(operation, *qubits)
            return
        with self.positive(_controls_of(operation, qubits)):
            write_flip(self, qubits[:-1], qubits[-1], self._width)

    def take(self, count: int) -> list[int]:
        """Take clean qubits out of the pool."""
        taken = super().take(count)
        self._holders.update(taken)
        return taken

    def _add_wide(self, gate: Operation, qubits: Sequence[int]) -> None:
        if isinstance(gate, (ActionsGate, ControlledGate, AnnotatedOperation, *ARITHMETIC)):
            actions = [action.on(qubits) for action in self._reader.read(gate)]
            write_actions(self, simplified(actions) if actions[1:] else actions, self._width)
        elif isinstance(gate, FourierGate) or type(gate) is QFTGate:
            self._add_fourier(
                gate if isinstance(gate, FourierGate) else FourierGate(len(qubits)), qubits
            )
        elif isinstance(gate, AdderGate):  # Each of its Toffoli gates is undone.
            for operation, at, _ in gate.steps:
                wires = [qubits[index] for index in at]
                if len(wires) < 3:
                    self.emit(operation, *wires)
                else:
                    first, second = _controls_of(operation, wires)
                    self.conjoin(first, second, wires[-1])
        elif type(gate) is HalfAdderGate and (spare := self._borrowable(qubits)):
            bits = gate.num_state_qubits
            for step in sum_steps(qubits[:bits], qubits[bits:], spare):
                self.add(step.operation, step.qubits)
        elif isinstance(gate, StructuredGate):
            is_table = isinstance(gate, MultiplexedRotationGate)
            if not (is_table and write_table(self, gate, qubits, self._allowance)):
                super().add(gate, qubits)
        elif (steps := logic_steps(gate)) is not None:
            self.extend(steps, qubits)
        elif is_given_by_matrix(gate):
            self._add_matrix(gate.to_matrix(), qubits)
        elif (definition := getattr(gate, "definition", None)) is not None:
            self.extend(steps_of(definition), qubits)
        else:
            raise QLSPError(
                f"The circuit's {gate.name!r} cannot be made of Clifford and T gates. It, and all "
                "that it holds, needs a definition in gates."
            )

    def _borrowable(self, qubits: Sequence[int]) -> list[int]:
        return sorted(self.clean.union(range(self._width)).difference(qubits))

    def _add_matrix(self, matrix: Array, qubits: Sequence[int]) -> None:
        if len(qubits) == 1:
            self.emit(UnitaryGate(matrix, check_input=False), *qubits)
        elif self._samples and len(qubits) >= LONG_UNITARY_QUBITS:
            self.extend(sampled_unitary(matrix), qubits)
        else:
            weyl = _weyl_steps(matrix) if len(qubits) == 2 else None
            self.extend(weyl or steps_of(synthesize_unitary(matrix)), qubits)

    def _add_repeat(self, repeat: Repeat) -> None:
        if repeat.times:
            self.emit(replace(repeat, scratch=self.clean.union(repeat.scratch)))

    def _add_fourier(self, gate: FourierGate, qubits: Sequence[int]) -> None:
        """Leave out the smallest phases, as far as the allowance covers their sum."""
        width, allowed = len(qubits), self._allowance()
        reach, dropped = width - 1, 0.0
        while reach > 0 and (more := dropped + (width - reach) * math.pi / 2**reach) <= allowed:
            reach, dropped = reach - 1, more
        self.emit(Inline("error", 1, dropped), qubits[0])
        for operation, at, _ in gate.steps:
            if not isinstance(operation, CPhaseGate) or abs(at[0] - at[1]) <= reach:
                self.add(operation, [qubits[index] for index in at])


def _controls_of(gate: ControlledGate, qubits: Sequence[int]) -> list[Literal]:
    return [(qubit, bool(gate.ctrl_state >> at & 1)) for at, qubit in enumerate(qubits[:-1])]


def _weyl_steps(matrix: Array) -> list[Step] | None:
    """Return a two-qubit unitary in 15 rotations; None if Qiskit's decomposition has rounded it."""
    parts = TwoQubitWeylDecomposition(np.asarray(matrix, dtype=complex), fidelity=None)
    steps = [
        Step(UnitaryGate(factor, check_input=False), (at,))
        for at, factor in enumerate((parts.K2r, parts.K2l))
    ]
    turns = zip((RXXGate, RYYGate, RZZGate), (parts.a, parts.b, parts.c), strict=True)
    steps += [Step(gate(-2 * angle), (0, 1)) for gate, angle in turns]
    steps += [
        Step(UnitaryGate(factor, check_input=False), (at,))
        for at, factor in enumerate((parts.K1r, parts.K1l))
    ]
    steps.append(Step(GlobalPhaseGate(parts.global_phase), ()))
    return steps if abs(Operator(circuit_from(steps, 2)).data - matrix).max() < _ROUNDING else None


def _is_from_library(operation: Operation) -> bool:
    """Whether a gate is of one of Qiskit's classes, and so means what its name says."""
    return bool(operation.base_class.__module__.startswith("qiskit.circuit.library"))
