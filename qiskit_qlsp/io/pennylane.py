"""Carries a circuit over to PennyLane with the same matrix, global phase included."""

from __future__ import annotations

import importlib
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator
from types import ModuleType

from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import GlobalPhaseGate, UnitaryGate, get_standard_gate_name_mapping

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.steps import Step, circuit_from, is_mcx, placed
from qiskit_qlsp.gates.user_circuits import definition_steps, unitary_steps

# pennylane-qiskit translates these exactly. It drops or alters much else without an error.
_PLAIN = {
    name: get_standard_gate_name_mapping()[name].base_class
    for name in ("x", "y", "z", "h", "s", "t", "sx", "rx", "ry", "rz", "p", "u", "cx", "cz", "swap")
}


def to_pennylane(circuit: QuantumCircuit | Gate) -> Callable[..., None]:
    """Return a PennyLane quantum function with the same matrix as a Qiskit circuit.

    The function takes ``wires``, by default 0 to n − 1. As everywhere in PennyLane the first wire
    is the most significant, so Qiskit's qubit k is ``wires[n - 1 - k]``, and ``qml.state()`` is
    indexed as Qiskit's statevector is: ``x = solver.scale * state[solver.indices]``.

    Args:
        circuit: A unitary circuit or a gate, with its parameters bound. A transpiled circuit's
            layout is undone; other qubits that its routing used come last, and must start at zero.

    Raises:
        QLSPError: If the circuit is not unitary, or the ``pennylane`` extra is not installed.

    Example:
        >>> from qiskit_qlsp import block_encode, to_pennylane
        >>> import pennylane as qml  # doctest: +SKIP
        >>> gate = block_encode([[2, 1], [1, 2]])
        >>> matrix = qml.matrix(to_pennylane(gate), range(gate.num_qubits))()  # doctest: +SKIP
    """
    steps, width, borrowed = unitary_steps(circuit, "circuit")
    width += borrowed
    qml = _import_pennylane()
    operators, phase = [], 0.0
    with qml.QueuingManager.stop_recording():
        for is_plain, run in itertools.groupby(_leaves(steps), lambda s: _is_plain(s.operation)):
            if is_plain:
                template = qml.from_qiskit(circuit_from(run, width))
                operators += qml.tape.make_qscript(template)(wires=range(width)).operations
                continue
            for gate, qubits, _ in run:
                if isinstance(gate, GlobalPhaseGate):
                    phase += float(gate.params[0])
                elif isinstance(gate, UnitaryGate):
                    operators.append(qml.QubitUnitary(gate.to_matrix(), wires=qubits[::-1]))
                else:
                    values = [gate.ctrl_state >> place & 1 for place in range(len(qubits) - 1)]
                    operators.append(qml.MultiControlledX(wires=qubits, control_values=values))

    def converted(wires: Iterable[Hashable] | None = None) -> None:
        labels = list(range(width) if wires is None else wires)
        if not len(labels) == len(set(labels)) == width:
            raise QLSPError(f"wires must be {width} different labels, one a qubit, not {labels}.")
        wire_of = dict(enumerate(reversed(labels)))
        # Idle qubits must count too, or a device without fixed wires would return a shorter state.
        qml.Identity(wires=labels)
        for operator in operators:
            with qml.QueuingManager.stop_recording():
                moved = operator.map_wires(wire_of)
            qml.QueuingManager.append(moved)
        qml.GlobalPhase(-phase)  # PennyLane's is exp(−iφ).

    return converted


def _import_pennylane() -> ModuleType:
    try:
        importlib.import_module("pennylane_qiskit")
        return importlib.import_module("pennylane")
    except ImportError as error:
        raise QLSPError(
            f"to_pennylane needs PennyLane and pennylane-qiskit ({error}). They pin an older "
            'Qiskit, so install them in an environment of their own: pip install "qiskit-qlsp'
            '[pennylane]".'
        ) from error


def _is_plain(gate: Gate) -> bool:
    # Open controls change the name, and a user's gate may borrow one, so both must match.
    return _PLAIN.get(gate.name) is gate.base_class


def _leaves(steps: Iterable[Step]) -> Iterator[Step]:
    """Open gates through their definitions. Nothing is synthesised, so nothing is rounded."""
    for step in steps:
        gate = step.operation
        if _is_plain(gate) or is_mcx(gate) or isinstance(gate, GlobalPhaseGate | UnitaryGate):
            yield step
        elif gate.definition is not None:
            yield from _leaves(placed(definition_steps(gate), step.qubits))
        elif hasattr(gate, "__array__"):
            yield step._replace(operation=UnitaryGate(gate.to_matrix()))
        else:
            raise QLSPError(
                f"circuit holds the opaque gate {gate.name!r}. Give it a definition or a matrix."
            )
