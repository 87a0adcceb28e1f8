"""The plugin on hand-written controlled circuits, beside stock Qiskit and pytket.

This checks every result on a product state, global phase included, and writes the manual's table.
pytket is skipped beside spare qubits, which it is not given, and if it is not installed.

Usage: python -m benchmarks.controlled
"""

import functools
import math
import time
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ControlledGate, library
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeBoston

from .controlled_circuits import CIRCUITS
from .measuring import markdown, two_qubit_depth, write_table

_STAGES = {f"{stage}_method": "qlsp" for stage in ("init", "layout", "routing", "optimization")}
_SPARE = 2


def _by_qiskit(circuit, **options):
    return transpile(
        circuit, basis_gates=["u", "cx"], optimization_level=3, seed_transpiler=1, **options
    )


def _by_pytket(circuit):
    from pytket import OpType, passes

    boxed = _as_boxes(circuit)
    passes.DecomposeBoxes().apply(boxed)
    # FullPeepholeOptimise takes minutes on the larger circuits, and gains under 1% on the smaller.
    passes.SynthesiseTket().apply(boxed)
    passes.AutoRebase({OpType.CX, OpType.U3}).apply(boxed)
    compiled = QuantumCircuit(circuit.num_qubits, global_phase=math.pi * float(boxed.phase))
    for command in boxed:
        angles = [math.pi * float(turns) for turns in command.op.params]
        gate = library.UGate(*angles) if angles else library.CXGate()
        compiled.append(gate, [qubit.index[0] for qubit in command.qubits])
    return compiled


def _as_boxes(circuit):
    """Give pytket the whole hierarchy: a controlled gate becomes a `QControlBox` of its base."""
    from pytket import Circuit, OpType
    from pytket.circuit import CircBox, Op, QControlBox

    plain = {"x": "X", "y": "Y", "z": "Z", "h": "H", "rx": "Rx", "ry": "Ry", "rz": "Rz", "p": "U1"}
    plain |= {"u": "U3", "cx": "CX", "cz": "CZ", "cp": "CU1", "ccx": "CCX", "swap": "SWAP"}

    def box(gate):
        if gate.name in plain:
            return Op.create(
                getattr(OpType, plain[gate.name]), [float(p) / math.pi for p in gate.params]
            )
        if isinstance(gate, ControlledGate):
            state = [bool(gate.ctrl_state >> at & 1) for at in range(gate.num_ctrl_qubits)]
            return QControlBox(box(gate.base_gate), len(state), state)
        return CircBox(_as_boxes(gate.definition))

    boxed = Circuit(circuit.num_qubits).add_phase(float(circuit.global_phase) / math.pi)
    for item in circuit.data:
        if item.name != "id":
            boxed.add_gate(box(item.operation), [circuit.find_bit(q).index for q in item.qubits])
    return boxed


# Whether each compiler is given annotated controls, and the compiler.
COMPILERS = {
    "qlsp": (False, functools.partial(_by_qiskit, init_method="qlsp")),
    "Qiskit": (False, _by_qiskit),
    "Qiskit, annotated": (True, _by_qiskit),
    "pytket": (False, _by_pytket),
}


@functools.cache
def _circuit(name, annotated, spare):
    """Return a circuit on a general product state, beside idle qubits."""
    circuit = CIRCUITS[name](annotated)
    whole = QuantumCircuit(circuit.num_qubits + spare)
    for qubit, angle in enumerate(np.random.default_rng(0).uniform(0.5, 2.5, circuit.num_qubits)):
        whole.ry(angle, qubit)
    return whole.compose(circuit, range(circuit.num_qubits))


def _count(circuit):
    return sum(len(item.qubits) == 2 and item.name != "barrier" for item in circuit.data)


def _connected(compiler, spare, name):
    """Return a cell with all qubits connected."""
    if compiler == "pytket" and (spare or find_spec("pytket") is None):
        return ""
    annotated, run = COMPILERS[compiler]
    run(_circuit("ansatz overlap", annotated, 0))  # The imports are not timed.
    return _cell(run, _circuit(name, annotated, spare), name)


def _on_heron(compiler, name):
    """Return a cell on FakeBoston, for us with all four stages."""
    options = {"backend": FakeBoston(), "optimization_level": 3, "seed_transpiler": 1}
    run = functools.partial(transpile, **options, **(_STAGES if compiler == "qlsp" else {}))
    return _cell(run, _circuit(name, COMPILERS[compiler][0], 0), name)


@functools.cache
def _wanted(name):
    """Return the final state by Qiskit's own definitions."""
    options = {"optimization_level": 0, "qubits_initially_zero": False}
    return _final_state(transpile(_circuit(name, False, 0), basis_gates=["u", "cx"], **options))


def _final_state(compiled):
    """Return the state of a compiled circuit's own qubits, where any others end at zero."""
    ends = compiled.layout.final_index_layout() if compiled.layout else range(compiled.num_qubits)
    used = {compiled.find_bit(qubit).index for item in compiled.data for qubit in item.qubits}
    wires = {site: wire for wire, site in enumerate([*ends, *sorted(used - set(ends))])}
    small = QuantumCircuit(len(wires), global_phase=compiled.global_phase)
    qubit_of = {compiled.qubits[site]: small.qubits[wire] for site, wire in wires.items()}
    for item in compiled.data:
        small._append(item.replace(qubits=[qubit_of[qubit] for qubit in item.qubits]))
    small.save_statevector()
    return AerSimulator().run(small).result().get_statevector().data


def _cell(run, circuit, name):
    """Return gates / depth / seconds. A result that is off by over 1e-6 says by how much."""
    start = time.process_time()
    compiled = run(circuit)
    seconds, wanted = time.process_time() - start, _wanted(name)
    error = np.linalg.norm(_final_state(compiled)[: len(wanted)] - wanted)
    figures = f"{_count(compiled):,} / {two_qubit_depth(compiled):,} / {seconds:.1f}"
    print(name, figures, f"error {error:.0e}", flush=True)
    return figures + f" (off by {error:.0e})" * bool(error > 1e-6)


def main():
    connected = [
        [
            name,
            _circuit(name, False, 0).num_qubits,
            spare,
            *(_connected(each, spare, name) for each in COMPILERS),
        ]
        for name in CIRCUITS
        for spare in (0, _SPARE)
    ]
    routers = ["qlsp", "Qiskit, annotated"]
    routed = [[name, *(_on_heron(each, name) for each in routers)] for name in CIRCUITS]
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("qiskit", "pytket") if find_spec(name)
    )
    write_table(
        "controlled",
        "make compare",
        f"Two-qubit gates / two-qubit depth / CPU seconds on one thread, with {packages}.",
        "With all qubits connected:",
        markdown(["circuit", "qubits", "spare", *COMPILERS], connected),
        "On Heron:",
        markdown(["circuit", *routers], routed),
    )


if __name__ == "__main__":
    main()
