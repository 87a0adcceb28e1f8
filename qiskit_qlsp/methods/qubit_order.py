"""An order of a circuit's qubits along a line, from which of them its gates join."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qiskit_qlsp.gates.repeats import Repeat
from qiskit_qlsp.gates.steps import Step, placed
from qiskit_qlsp.gates.structured import StructuredGate

_ROUNDS = 8


def line_order(steps: Sequence[Step], num_matrix_qubits: int, num_qubits: int) -> list[int]:
    """Put each ancilla at the mean place of the qubits that it shares gates with.

    The matrix qubits stay in their order, along which a smooth vector has little entanglement.
    """
    weights = np.zeros((num_qubits, num_qubits))
    for qubits, uses in _interactions(steps, num_matrix_qubits, 1.0):
        weights[np.ix_(qubits, qubits)] += uses / (len(qubits) - 1)
    np.fill_diagonal(weights, 0)
    totals, places = weights.sum(axis=1), np.arange(num_qubits, dtype=float)
    for ancilla in [q for q in range(num_matrix_qubits, num_qubits) if totals[q]] * _ROUNDS:
        places[ancilla] = weights[ancilla] @ places / totals[ancilla]
    return [int(qubit) for qubit in np.argsort(places, kind="stable")]


def _interactions(
    steps: Iterable[Step], first_ancilla: int, uses: float
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Yield the qubits of each gate that joins an ancilla to others, and how often it is used."""
    for gate, qubits, _ in steps:
        if len(qubits) < 2 or max(qubits) < first_ancilla:
            continue
        if isinstance(gate, Repeat):
            for part, count in gate.on(qubits).parts():
                yield from _interactions(part, first_ancilla, uses * count)
        elif isinstance(gate, StructuredGate):
            yield from _interactions(placed(gate.outline, qubits), first_ancilla, uses)
        else:
            yield qubits, uses
