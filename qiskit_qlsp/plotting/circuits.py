"""Drawings of circuits, opened as far as a reader can follow them."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.figure import Figure
from qiskit.circuit import Barrier, Gate, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import MCXGate
from qiskit.transpiler import PassManager

from qiskit_qlsp.gates import BlockEncodingGate, DeleteGate, ProjectorPhaseGate, ShiftGate
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.transpiler.passes import PermuteMCX

_INCHES_PER_WIRE = 0.42
_TITLE_INCHES = 0.6
_GATES_PER_ROW = 34


def draw_circuit(circuit: QuantumCircuit, title: str) -> Figure:
    """Draw a circuit under a title, without its global phase."""
    # Qiskit writes a global phase through pyplot, which would open a window.
    circuit = circuit.copy()
    circuit.global_phase = 0
    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1))
    # Qiskit sizes its text by the axes, so a first drawing only measures the circuit.
    circuit.draw("mpl", ax=axes, fold=_GATES_PER_ROW, style={"subfontsize": 11})
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    width, height = _INCHES_PER_WIRE * (right - left), _INCHES_PER_WIRE * (top - bottom)
    figure = Figure(figsize=(width, height + _TITLE_INCHES))
    axes = figure.add_axes((0, 0, 1, height / (height + _TITLE_INCHES)))
    circuit.draw("mpl", ax=axes, fold=_GATES_PER_ROW, style={"subfontsize": 11})
    axes.set_title(title)
    return figure


def opened_encoding(encoding: BlockEncodingGate) -> QuantumCircuit:
    """Return a sketch of a reference encoding, each oracle as MCX gates after a named barrier."""
    circuit = QuantumCircuit(
        QuantumRegister(encoding.num_matrix_qubits, "j"),
        QuantumRegister(encoding.num_flag_qubits - 1, "data"),
        QuantumRegister(1, "del"),
    )
    section = None
    for gate, qubits, _ in encoding.steps:
        is_oracle = isinstance(gate, ShiftGate | DeleteGate)
        name = gate.name.removesuffix("_oracle") if is_oracle else None
        if isinstance(gate, ShiftGate):
            name = f"shift {-gate.offset if gate.is_adjoint else gate.offset:+d}"
        if name != section:
            circuit.append(Barrier(circuit.num_qubits, label=name), circuit.qubits)
            section = name
        if is_oracle:
            circuit.compose(gate.definition, qubits, inplace=True)
        else:
            circuit.append(_box(gate.label or gate.name, len(qubits)), qubits)
    return circuit


def solver_outline(solver: Solver, *, kept: int = 2) -> QuantumCircuit:
    """Return a sketch of an odd QSVT solver, with ``kept`` queries at each end and a gap between.

    Its wide gates are empty boxes, so it is for drawing only.
    """
    qsvt = solver.program.inverse.core
    circuit = solver.circuit.copy_empty_like()
    circuit.append(_box("|b⟩", qsvt.num_matrix_qubits), range(qsvt.num_matrix_qubits))
    queries = 0
    for gate, qubits, _ in qsvt.steps:
        if isinstance(gate, BlockEncodingGate):
            queries += 1
            if queries == kept + 1 <= qsvt.degree - kept:
                circuit.barrier(label=f"{qsvt.degree - 2 * kept} more")
            gate = _box(gate.label, len(qubits))
        elif isinstance(gate, ProjectorPhaseGate):
            gate = _box(rf"$\Pi(\phi_{{{qsvt.degree - queries}}})$", len(qubits))
        if not kept < queries <= qsvt.degree - kept:
            circuit.append(gate, qubits)
    return circuit


def _box(text: str, num_qubits: int) -> Gate:
    # The spaces keep the text clear of the numbers that Qiskit writes on each wire.
    return Gate("box", num_qubits, [], label=f"  {text}  ")


def permuted_chain(register: QuantumRegister, states: Sequence[int]) -> QuantumCircuit:
    """Return what ``PermuteMCX`` makes of one MCX gate for each of a register's ``states``.

    A relative-phase Toffoli gate becomes a plain one labelled R. The phases cancel in any case.
    """
    chain = QuantumCircuit(register, target := QuantumRegister(1, "target"))
    for state in states:
        chain.mcx(list(register), target[0], ctrl_state=state)
    shown = chain.copy_empty_like()
    for item in PassManager([PermuteMCX()]).run(chain).data:
        is_relative = item.operation.name.startswith(("rccx", "rcccx"))
        gate = MCXGate(len(item.qubits) - 1, label="R") if is_relative else item.operation
        shown.append(gate, item.qubits)
    return shown
