"""Which of two compiled circuits is better."""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit

# What a gate weighs against a layer: errors grow with the count.
_COUNT_WEIGHT = 0.2
# One more gate should not rule out a circuit that is far shallower.
_SLACK = 1.02


def price(depth: int, count: int) -> float:
    """Weigh a circuit's two-qubit depth and count together."""
    return depth + _COUNT_WEIGHT * count


def is_as_good(circuit: QuantumCircuit, rival: QuantumCircuit) -> bool:
    """Whether a circuit is at most 2% worse than another in two-qubit depth, and in count."""
    pairs = zip(depth_and_count(circuit), depth_and_count(rival), strict=True)
    return all(own <= _SLACK * other for own, other in pairs)


def depth_and_count(circuit: QuantumCircuit) -> tuple[int, int]:
    """Return the two-qubit depth and count. Every body of control flow counts once."""
    reached, count = dict.fromkeys(circuit.qubits, 0), 0
    for item in circuit.data:
        if item.is_control_flow():
            depths, counts = zip(*map(depth_and_count, item.operation.blocks), strict=True)
            layers, gates = max(depths), sum(counts)
        elif len(item.qubits) > 1:
            layers = gates = int(not item.is_directive())
        else:
            continue
        end = max((reached[qubit] for qubit in item.qubits), default=0) + layers
        reached.update(dict.fromkeys(item.qubits, end))
        count += gates
    return max(reached.values(), default=0), count
