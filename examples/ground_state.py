"""The ground-state energy of an Ising chain, by phase estimation on the qubitisation walk."""

import numpy as np
from matplotlib.figure import Figure
from qiskit import QuantumCircuit
from qiskit.circuit.library import phase_estimation
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_qlsp import block_encode
from qiskit_qlsp.gates import WalkGate

spins, bits = 3, 7
terms = [("ZZ", [i, i + 1], -1) for i in range(spins - 1)] + [
    ("X", [i], -0.7) for i in range(spins)
]
hamiltonian = SparsePauliOp.from_sparse_list(terms, spins)
walk = WalkGate(block_encode(hamiltonian, "sparse"))

circuit = QuantumCircuit(bits + walk.num_qubits)
circuit.h(range(bits, bits + spins))  # The ground state of the field alone is the guess.
circuit.compose(phase_estimation(bits, walk), inplace=True)

# Qiskit writes the phase with its highest bit first. The phases θ and −θ mean the same energy.
weights = Statevector(circuit).probabilities(range(bits)[::-1])
outcomes = np.arange(2**bits)
weights = np.bincount(np.minimum(outcomes, 2**bits - outcomes), weights)
energies = walk.alpha * np.cos(np.linspace(0, np.pi, len(weights)))
found, exact = energies[weights.argmax()], np.linalg.eigvalsh(hamiltonian.to_matrix())
print(f"ground-state energy {found:.3f}; by NumPy {exact[0]:.3f}")

figure = Figure(figsize=(6.4, 3.6), layout="constrained")
axes = figure.subplots()
axes.vlines(exact, 0, 1, colors="0.6", linestyles=":", label="eigenvalues by NumPy")
axes.bar(energies, weights, width=0.08, label="phase estimation")
axes.set(xlabel="energy", ylabel="probability", ylim=(0, 1))
axes.legend()
figure.savefig("ground_state.png")
assert abs(found - exact[0]) <= np.pi * walk.alpha / 2**bits
