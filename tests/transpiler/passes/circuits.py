"""Circuits and measures shared by the tests of the passes."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

# The paper's worked examples: a left shift for eight data states, and the deletion of eight rows.
SHIFTED_STATES = (0, 1, 7, 8, 11, 12, 14, 15)
DELETED_ROWS = (0, 5, 10, 15, 20, 25, 30, 31)


def chain(controls, patterns, *, idle=0):
    """One MCX gate per pattern, all on the qubit after the controls."""
    circuit = QuantumCircuit(controls + 1 + idle)
    for pattern in patterns:
        circuit.mcx(list(range(controls)), controls, ctrl_state=int(pattern))
    return circuit


def lowered(circuit):
    return transpile(
        circuit, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
    )


def cx_count(circuit):
    return lowered(circuit).count_ops().get("cx", 0)


def random_state(num_qubits, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, 2**num_qubits))
    return (real + 1j * imaginary) / np.linalg.norm([real, imaginary])


def assert_same_action(found, wanted, state=None):
    """Equal on a random state, and so equal as operators, global phase included."""
    start = random_state(wanted.num_qubits) if state is None else state
    # Copies, since Qiskit 2.3 applies a global phase to the starting state in place.
    ends = [Statevector(start.copy()).evolve(lowered(c)).data for c in (found, wanted)]
    np.testing.assert_allclose(*ends, atol=1e-9)


def random_circuit(rng, num_qubits, length):
    """Bursts of MCX gates on few targets, among gates that may or may not commute with them."""
    circuit = QuantumCircuit(num_qubits, global_phase=rng.uniform(0, 6))
    while len(circuit) < length:
        target = int(rng.choice([0, 1, rng.integers(num_qubits)]))
        others = [qubit for qubit in rng.permutation(num_qubits).tolist() if qubit != target]
        controls = others[: rng.integers(1, num_qubits)]
        for _ in range(rng.integers(1, 6)):
            used = controls[int(len(controls) > 1 and rng.random() < 0.2) :]
            circuit.mcx(used, target, ctrl_state=int(rng.integers(2 ** len(used))))
            first, second = rng.choice(num_qubits, 2, replace=False).tolist()
            match rng.integers(14):
                case 0 | 1:
                    circuit.x(first)
                case 2:
                    circuit.h(first)
                case 3:
                    circuit.rz(rng.uniform(0, 6), first)
                case 4:
                    circuit.rx(rng.uniform(0, 6), first)
                case 5:
                    circuit.cz(first, second)
                case 6:
                    circuit.cx(first, second)
    return circuit
