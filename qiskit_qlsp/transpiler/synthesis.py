"""The device form of the package's gates, with chains of MCX gates simplified."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qiskit.circuit import Operation, QuantumCircuit

from qiskit_qlsp.gates import DeleteGate, ShiftGate
from qiskit_qlsp.gates.encodings.reference import ReferenceEncoding
from qiskit_qlsp.gates.lowering import Lowering, device_circuit
from qiskit_qlsp.gates.structured import StructuredGate, inverted, steps_of

from .passes import simplify_mcx


class SimplifyingLowering(Lowering):
    """A lowering that first merges and permutes the MCX gates of the paper's oracles."""

    def add(self, operation: Operation, qubits: Sequence[int]) -> None:
        """Write any unitary operation."""
        if not isinstance(operation, ReferenceEncoding | ShiftGate | DeleteGate):
            super().add(operation, qubits)
            return
        if "simplified" not in operation._memo:
            forward = operation.inverse() if operation.is_adjoint else operation
            operation._memo["simplified"] = steps_of(simplify_mcx(forward.definition))
        steps = operation._memo["simplified"]
        with self.pool(self.clean.difference(qubits)):
            self.extend(inverted(steps) if operation.is_adjoint else steps, qubits)


def synthesize(
    gate: Any, form: str | None, target: Any, coupling_map: Any, num_clean: int
) -> QuantumCircuit | None:
    """Return a gate in the named form, or by default in the one that suits the target."""
    if not isinstance(gate, StructuredGate):
        return None
    if form is None:
        form = "compact" if target is not None and "mcx" in target.operation_names else "ladder"
    if form == "compact":
        return gate.definition
    num_clean = min(num_clean, gate.num_qubits)
    key = (form, num_clean, gate.is_adjoint)
    if key not in gate._memo:
        gate._memo[key] = device_circuit(
            gate, num_clean=num_clean, on_line=form == "line", lowering=SimplifyingLowering
        )
    return gate._memo[key]
