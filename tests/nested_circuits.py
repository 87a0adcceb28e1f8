"""Random hierarchies of controlled, inverted and powered gates, with matrices found by NumPy."""

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Operation, library
from qiskit.quantum_info import Operator, Statevector, random_unitary
from qiskit.synthesis import synth_qft_full

STANDARD = [
    gate
    for gate in library.get_standard_gate_name_mapping().values()
    if isinstance(gate, Gate) and gate.num_qubits
]
COMMON = [gate for gate in STANDARD if gate.name in "x cx ccx z cz h ry rz p cp cry crz".split()]  # noqa: SIM905
# Qiskit's own control takes long on wider gates, and on deeper nests.
_MAX_UNROLLED_QUBITS = 4


class Known(NamedTuple):
    """An operation, its matrix, and whether Qiskit's ``control`` can unroll it."""

    operation: Operation
    matrix: np.ndarray
    is_plain: bool = True

    def inverse(self):
        annotated = not self.is_plain or self.operation.name.startswith("c")
        operation = self.operation.inverse(annotated=annotated)
        return Known(operation, self.matrix.conj().T, self.is_plain and isinstance(operation, Gate))

    def under(self, count, state, annotated):
        annotated = annotated or not self.is_plain
        annotated |= count + self.operation.num_qubits > _MAX_UNROLLED_QUBITS
        operation = self.operation.control(count, ctrl_state=state, annotated=annotated)
        chosen = np.diag(np.arange(2**count) == state)
        matrix = np.kron(self.matrix, chosen) + np.kron(
            np.eye(len(self.matrix)), ~chosen & np.eye(2**count, dtype=bool)
        )
        return Known(operation, matrix, self.is_plain and isinstance(operation, Gate))


def evolved(circuit, start):
    """Return the state after a circuit whose upper qubits start at zero, without those."""
    padded = np.zeros(2**circuit.num_qubits, dtype=complex)
    padded[: len(start)] = start
    return Statevector(padded).evolve(circuit).data[: len(start)]


def random_nest(rng, width, depth=3):
    """Return a circuit and its matrix."""
    return _assembled(_random_steps(rng, width, depth), width, rng.choice([0, rng.normal()]))


def _assembled(steps, width, phase=0):
    circuit = QuantumCircuit(width, global_phase=phase)
    product = np.exp(1j * phase) * Operator(np.eye(2**width))
    for known, qubits in steps:
        circuit.append(known.operation, qubits)
        product = product.compose(Operator(known.matrix), qubits)
    return circuit, product.data


def _random_steps(rng, width, depth):
    steps = []
    for _ in range(rng.integers(1, 5)):
        order, kind = rng.permutation(width).tolist(), rng.integers(8) if depth else 0
        if kind == 1:  # V† W V
            outer = _random_steps(rng, width, depth - 1)
            steps += outer + _random_steps(rng, width, depth - 1)
            steps += [(known.inverse(), qubits) for known, qubits in reversed(outer)]
        elif kind in (2, 3, 4) and width > 1:  # Branches on the same controls
            count, inner = int(rng.integers(1, width)), None
            for state in rng.integers(2**count, size=rng.integers(1, 5)).tolist():
                if inner is None or rng.random() < 0.7:
                    inner = _random_block(rng, int(rng.integers(1, width - count + 1)), depth - 1)
                targets = rng.permutation(order[count:]).tolist()[: inner.operation.num_qubits]
                steps.append(
                    (inner.under(count, state, rng.random() < 0.5), order[:count] + targets)
                )
        elif kind == 5:
            inner, power = _random_block(rng, width, depth - 1), int(rng.integers(-2, 4))
            operation = inner.operation.power(power, annotated=True)
            powered = Known(operation, np.linalg.matrix_power(inner.matrix, power), False)
            steps.append((powered, order[: operation.num_qubits]))
        elif kind == 6 and steps:
            steps.append(steps[rng.integers(len(steps))])
        else:
            for _ in range(rng.integers(1, 4)):
                leaf = _random_leaf(rng, width)
                steps.append((leaf, rng.permutation(width).tolist()[: leaf.operation.num_qubits]))
    return steps


def _random_block(rng, width, depth):
    if rng.random() < 0.3:
        return _random_leaf(rng, width)
    steps = _random_steps(rng, width, depth)
    circuit, matrix = _assembled(steps, width, rng.choice([0, np.pi, rng.normal()]))
    gate = Gate("block", width, [])
    gate.definition = circuit
    return Known(gate, matrix, all(known.is_plain for known, _ in steps))


def _random_leaf(rng, width):
    def angle():
        return float(rng.choice([rng.normal(), np.pi / 2 * rng.integers(-4, 5), 0.7, -0.7]))

    size, kind = int(rng.integers(1, min(width, 3) + 1)), rng.integers(24)
    if kind == 0:
        gate = library.UnitaryGate(random_unitary(2**size, seed=rng))
    elif kind == 1:
        state = rng.normal(size=2**size) + 1j * rng.normal(size=2**size)
        gate = library.StatePreparation(state / np.linalg.norm(state))
    elif kind == 2:
        gate = library.UCPauliRotGate(
            [angle() for _ in range(2 ** (size - 1))], "XYZ"[rng.integers(3)]
        )
    elif kind == 3:
        gate = _adder(int(rng.integers(1, width + 1)), rng.integers(-8, 9) / 2, rng.random() < 0.5)
    elif kind in (4, 5) and width > 1:
        count = int(rng.integers(1, width))
        gate = library.MCXGate(count, ctrl_state=int(rng.integers(2**count)))
    elif kind == 6 and width > 1:
        gate = library.MCPhaseGate(angle(), int(rng.integers(1, width)))
    else:
        choices = [each for each in (STANDARD if kind < 13 else COMMON) if each.num_qubits <= width]
        gate = choices[rng.integers(len(choices))]
        gate = gate.base_class(*[angle() for _ in gate.params])
    return Known(gate, Operator(gate).data)


def _adder(bits, constant, swaps):
    circuit = synth_qft_full(bits, do_swaps=swaps)
    undo = circuit.inverse()
    for bit in range(bits):
        if swaps:
            circuit.rz(constant * np.pi / 2**bit, bits - 1 - bit)
        else:
            circuit.p(constant * np.pi / 2**bit, bit)
    return circuit.compose(undo).to_gate()
