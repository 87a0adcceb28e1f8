"""Checks a compiled block encoding against its matrix, with Qiskit and Aer alone."""

from functools import reduce

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UGate
from qiskit_aer import AerSimulator

from .entries import index_qubits

MAX_STATEVECTOR_QUBITS = 16


def block_error(compiled: QuantumCircuit, matrix, alpha: float) -> float:
    """Return ‖Bv − Av / alpha‖ for the circuit's block B and a seeded random product state v.

    Product states span the space, so an error in any entry shows, and they are cheap to simulate.
    """
    qubits, size = index_qubits(matrix), matrix.shape[0]
    inputs = compiled.layout.initial_index_layout()[:qubits]
    outputs = compiled.layout.final_index_layout()[:qubits]
    gates = [
        (item.operation, [compiled.find_bit(qubit).index for qubit in item.qubits])
        for item in compiled.data
        if item.name != "barrier"
    ]
    active = sorted({*inputs, *outputs}.union(*(wires for _, wires in gates)))

    rng = np.random.default_rng(1)
    turns = [UGate(rng.uniform(1, 2), rng.uniform(0, 2 * np.pi), 0) for _ in inputs]
    vector = reduce(np.kron, [turn.to_matrix()[:, 0] for turn in reversed(turns)])
    circuit = QuantumCircuit(len(active))
    for turn, wire in zip(turns, inputs, strict=True):
        circuit.append(turn, [active.index(wire)])
    for operation, wires in gates:
        circuit.append(operation, [active.index(wire) for wire in wires], copy=False)

    places = [active.index(wire) for wire in outputs]
    rows = [
        sum((row >> bit & 1) << place for bit, place in enumerate(places)) for row in range(size)
    ]
    found = np.exp(1j * float(compiled.global_phase)) * _amplitudes(circuit, rows)
    return float(np.linalg.norm(found - matrix @ vector[:size] / alpha))


def _amplitudes(circuit: QuantumCircuit, indices: list[int]) -> np.ndarray:
    if circuit.num_qubits <= MAX_STATEVECTOR_QUBITS:
        circuit.save_statevector()
        result = AerSimulator(method="statevector").run(circuit, shots=1).result()
        return result.get_statevector().data[indices]

    circuit.save_matrix_product_state(label="state")
    result = AerSimulator(method="matrix_product_state").run(circuit, shots=1).result()
    tensors, schmidt_values = result.data()["state"]
    partial = np.ones((len(indices), 1))
    for qubit, tensor in enumerate(tensors):
        chosen = np.asarray(tensor)[[index >> qubit & 1 for index in indices]]
        partial = np.einsum("il,ilr->ir", partial, chosen)
        if qubit < len(schmidt_values):
            partial *= schmidt_values[qubit]
    return partial[:, 0]
