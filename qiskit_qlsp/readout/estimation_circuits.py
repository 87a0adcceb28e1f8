"""The circuits that estimate the amplitude a, which a projected program leaves on zero."""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.circuit.library import HGate, SdgGate

from qiskit_qlsp.gates.amplification import AmplificationGate
from qiskit_qlsp.gates.steps import Step, circuit_from, circuit_of
from qiskit_qlsp.gates.structured import controlled_steps
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.reading import Counts


def estimation_circuit(program: Program, test: str, rounds: int) -> QuantumCircuit:
    """Return a test, amplified. Its good outcome is zero on its first qubits; see ``hits``.

    ``"magnitude"`` is the program U itself. A Hadamard test puts one more qubit first, which is
    zero with probability ``(1 + Re a) / 2``, or with the S† ``(1 + Im a) / 2``::

        test  |0⟩ ─┤ H ├───■───┤ S† ├─┤ H ├─
              |0⟩ ───────┤ U ├──────────────
    """
    prepared = program.circuit
    if test != "magnitude":
        hadamard = Step(HGate(), (0,))
        turn = [Step(SdgGate(), (0,))] * (test == "imaginary")
        steps = [hadamard, *controlled_steps(program.steps), *turn, hadamard]
        prepared = QuantumCircuit(QuantumRegister(1, "test"), *prepared.qregs, name=test)
        prepared.compose(circuit_from(steps, prepared.num_qubits), inplace=True, copy=False)
    if not rounds:
        return prepared
    gate = AmplificationGate(prepared, _good_qubits(program, test), rounds)
    return QuantumCircuit(*prepared.qregs, name=test).compose(circuit_of(gate), copy=False)


def hits(program: Program, test: str, counts: Counts) -> int:
    """Count the good outcomes of a test."""
    width = len(_good_qubits(program, test))
    return sum(count for bits, count in counts.items() if "1" not in bits[-width:])


def _good_qubits(program: Program, test: str) -> range:
    return range(program.flags.stop if test == "magnitude" else 1)
