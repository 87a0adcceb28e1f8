"""Circuits that other people write, compiled for Heron by the plugin, by Qiskit and by pytket.

They come from MQT Bench and from Qiskit's library. pytket and MQT Bench are in the `compare` extra.

Usage: python -m benchmarks.other_circuits
"""

import functools
import time

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import library
from qiskit.transpiler import Target

from qiskit_qlsp.transpiler.devices import Device

from .measuring import forget, markdown, number, provenance, two_qubit_depth, write_table

STAGES = {f"{stage}_method": "qlsp" for stage in ("init", "layout", "routing", "optimization")}
# pytket needs minutes for a circuit that takes Qiskit more two-qubit gates than this.
_PYTKET_GATES = 5000


def mqt(name, qubits):
    from mqt.bench import get_benchmark_alg

    return get_benchmark_alg(name, qubits).remove_final_measurements(inplace=False)


def on_any_input(operation):
    """Turn each qubit first, so that no compiler may take it for zero."""
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.ry(0.7, circuit.qubits)
    return circuit.compose(operation, circuit.qubits)


def lookup(bits, outputs):
    circuit = QuantumCircuit(bits + outputs)
    for address, word in enumerate(np.random.default_rng(1).integers(2**outputs, size=2**bits)):
        for output in range(outputs):
            if word >> output & 1:
                circuit.mcx(list(range(bits)), bits + output, ctrl_state=address)
    return on_any_input(circuit)


def formula(variables, clauses):
    """A random instance of 3-SAT."""
    rng = np.random.default_rng(1)
    triples = (rng.choice(variables, 3, replace=False) for _ in range(clauses))
    literals = ([f"{'~' * rng.integers(2)}x{number}" for number in each] for each in triples)
    return " & ".join(f"({' | '.join(clause)})" for clause in literals)


CIRCUITS = {
    "comparator, 8 bits": lambda: on_any_input(library.IntegerComparatorGate(8, 171)),
    "lookup, 64 words of 8 bits": lambda: lookup(6, 8),
    "phase oracle, 3-SAT on 8": lambda: on_any_input(library.PhaseOracleGate(formula(8, 12))),
    "modular adder, 8 bits": lambda: on_any_input(library.ModularAdderGate(8)),
    "quantum volume, 12": lambda: library.quantum_volume(12, seed=1),
    "quantum volume, 24": lambda: library.quantum_volume(24, 12, seed=1),
    "QFT, 50": lambda: on_any_input(library.QFTGate(50)),
    "QFT, 80": lambda: on_any_input(library.QFTGate(80)),
} | {
    f"MQT {name}, {qubits}": functools.partial(mqt, name, qubits)
    for name, qubits in [
        ("ae", 12),
        ("cdkm_ripple_carry_adder", 18),
        ("grover", 7),
        ("multiplier", 12),
        ("qaoa", 20),
        ("qpeinexact", 20),
        ("qwalk", 7),
        ("randomcircuit", 16),
        ("vqe_su2", 30),
        ("wstate", 40),
    ]
}


def by_qiskit(circuit, device, **stages):
    options = {"optimization_level": 3, "seed_transpiler": 1}
    compiled = transpile(circuit, target=device.target, **options, **stages)
    return two_qubit_depth(compiled), compiled.count_ops().get("cz", 0)


def by_pytket(circuit, device):
    """The passes of its level 2, on the live couplers. Qiskit opens what it cannot read."""
    from pytket import OpType, passes
    from pytket.architecture import Architecture
    from pytket.extensions.qiskit import qiskit_to_tk

    basis = ["u", "cx", "cp", "cz", "rzz", "swap", "h", "x", "rz", "ry", "ccx", "mcx"]
    known = Target.from_configuration(basis, custom_name_mapping={"mcx": library.MCXGate})
    opened = transpile(circuit, target=known, optimization_level=0)
    compiled = qiskit_to_tk(QuantumCircuit(opened.num_qubits).compose(opened))
    couplers = Architecture(np.argwhere(np.triu(device.distance == 1)).tolist())
    for step in (
        passes.DecomposeBoxes(),
        passes.FullPeepholeOptimise(),
        passes.DefaultMappingPass(couplers),
        passes.KAKDecomposition(allow_swaps=False),
        passes.CliffordSimp(False),
        passes.SynthesiseTket(),
    ):
        step.apply(compiled)
    return compiled.depth_by_type(OpType.CX), compiled.n_gates_of_type(OpType.CX)


COMPILERS = {
    "plugin": functools.partial(by_qiskit, **STAGES),
    "Qiskit": by_qiskit,
    "pytket": by_pytket,
}


def _figures(name, device):
    """Return the depth, the gates and the CPU seconds of each compiler; None if it is skipped."""
    found = {}
    for compiler, run in COMPILERS.items():
        if compiler == "pytket" and found["Qiskit"][1] > _PYTKET_GATES:
            found[compiler] = None
            continue
        circuit = CIRCUITS[name]()
        forget()
        start = time.process_time()
        found[compiler] = (*run(circuit, device), time.process_time() - start)
    print(name, found, flush=True)
    return found.values()


def main():
    device, rows, headers = Device("heron"), [], ["depth", "gates", "CPU s"]
    for run in COMPILERS.values():  # Imports are not timed.
        run(on_any_input(library.CCXGate()), device)
    for name in CIRCUITS:
        cells = (map(number, each) if each else ["skipped"] * 3 for each in _figures(name, device))
        rows.append([name, *map(" / ".join, zip(*cells, strict=True))])
    write_table(
        "other-circuits",
        "make compare",
        provenance("qiskit", "pytket", "mqt-bench"),
        f"Each cell is {' / '.join(COMPILERS)}.",
        markdown(["circuit", *headers], rows),
    )


if __name__ == "__main__":
    main()
