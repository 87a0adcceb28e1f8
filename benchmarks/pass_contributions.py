"""Writes the table of the two-qubit depth on FakeBoston that each pass leaves.

Every circuit goes through the pass, then through Qiskit's level 3 with seed 1. The output of each
pass is first compared with its input on a random state.

Usage: python -m benchmarks.pass_contributions
"""

from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector, random_statevector
from qiskit.transpiler import PassManager
from qiskit_ibm_runtime.fake_provider import FakeBoston

from benchmarks.cases import CASES
from benchmarks.measuring import markdown, two_qubit_depth, write_table
from qiskit_qlsp import block_encode
from qiskit_qlsp.transpiler.passes import MergeMCX, PermuteMCX, simplify_mcx

COLUMNS = ["circuit", "no pass", "`MergeMCX`", "`PermuteMCX`", "both", "both, free states"]


def chain(controls: int, patterns: list[int]) -> QuantumCircuit:
    circuit = QuantumCircuit(controls + 1)
    for pattern in patterns:
        circuit.mcx(list(range(controls)), controls, ctrl_state=pattern)
    return circuit


def circuits() -> Iterator[tuple[str, QuantumCircuit, tuple | None, int]]:
    """Yield a label, a circuit, its free states, and how many low qubits may start nonzero."""
    yield "delete chain", chain(9, [32 + row for row in (0, 5, 10, 15, 20, 25, 30, 31)]), None, 10
    yield "shift chain", chain(8, [240 + k for k in (0, 1, 7, 8, 11, 12, 14, 15)]), None, 9
    for name in ("heat3", "heat4", "burgers"):
        gate = block_encode(CASES[name]()[0], method="reference")
        circuit = gate.definition.decompose(["*_oracle"])
        yield f"reference encoding, {name}", circuit, gate.unused_states, gate.num_matrix_qubits


def final_state(circuit: QuantumCircuit, inputs: int) -> np.ndarray:
    start = np.zeros(2**circuit.num_qubits, dtype=complex)
    start[: 2**inputs] = random_statevector(2**inputs, seed=1).data
    lowered = transpile(
        circuit, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
    )
    return Statevector(start).evolve(lowered).data


def main() -> None:
    backend, rows = FakeBoston(), []
    for label, circuit, free_states, inputs in circuits():
        variants = [
            circuit,
            PassManager([MergeMCX()]).run(circuit),
            PassManager([PermuteMCX()]).run(circuit),
            simplify_mcx(circuit),
        ]
        if free_states and free_states[1]:
            variants.append(simplify_mcx(circuit, free_states=free_states))
        wanted = final_state(circuit, inputs)
        cells = [label]
        for variant in variants:
            np.testing.assert_allclose(final_state(variant, inputs), wanted, atol=1e-8)
            isa = transpile(
                variant,
                backend,
                optimization_level=3,
                seed_transpiler=1,
                qubits_initially_zero=False,
            )
            cells.append(f"{two_qubit_depth(isa):,}")
        rows.append(cells + [""] * (len(COLUMNS) - len(cells)))
    write_table("passes", "make studies", markdown(COLUMNS, rows))


if __name__ == "__main__":
    main()
