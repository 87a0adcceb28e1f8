"""The public pass over controlled and annotated gates."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from qiskit.circuit import CircuitInstruction, Operation, QuantumCircuit, Qubit
from qiskit.circuit.library import UnitaryGate
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target, TransformationPass
from qiskit.transpiler.passes import HLSConfig

from qiskit_qlsp.gates.lowering import standard_names
from qiskit_qlsp.gates.resynthesis import with_controls_gathered
from qiskit_qlsp.gates.steps import Step, circuit_from, inverted, is_mcx, placed, steps_of
from qiskit_qlsp.gates.structured import ActionsGate
from qiskit_qlsp.gates.unitaries import synthesize_unitary
from qiskit_qlsp.transpiler.passes._chains import in_written_order
from qiskit_qlsp.transpiler.passes._opening import handled_elsewhere
from qiskit_qlsp.transpiler.rounding import protected

_ROTATIONS = ("rz", "p", "u", "u1", "u3")
_KEEP_ZERO = ("barrier", "delay", "measure", "reset")


class SynthesizeControls(TransformationPass):
    """Synthesise controlled and annotated gates again, from the gates that they were built of.

    Qiskit's ``control()`` unrolls a gate and controls every piece, and nesting multiplies that.
    This pass carries the controls down the hierarchy instead, to any depth:

    - Gates that undo each other take no control: V and V† in ``V† W V``, the transforms of a
      Fourier adder, the CX gates of a multiplexed rotation or of a state preparation::

          ───────■───────       ────────■────────
          ─[ V  W  V† ]──   =   ─[V]───[W]──[V†]─

    - Controls that a run of gates shares are computed once, into a clean qubit if there is one.
      Neighbouring branches of a selection share that work too.
    - Phases and rotations under different controls merge into multiplexed rotations.

    The operator, its global phase and its parameters are kept. A gate that recurs, or whose inverse
    does, is synthesised once. Plain MCX gates are left for :class:`MergeMCX`, unless two of them
    enclose a rotation. An inverse or power that holds no control is left as it is, and so is a gate
    that holds an opaque one.

    Args:
        target: The device. Gates that it runs are left alone. If it runs MCX, as a simulator does,
            or has T gates and no rotations, the result has MCX gates and few rotations, in place
            of few CX gates.
        hls_config: A gate for which it names a method is left alone, with the controlled gates
            that hold it. If it names one for ``mcx``, MCX gates are written for that method.
        qubits_initially_zero: Whether clean ancillas may be taken: the qubits on which no gate
            acts, and each ``AncillaQubit`` until one does. The operator is then kept where those
            start at zero. Any qubit may be borrowed as a dirty ancilla.
        approximation_degree: At 1, barriers keep later passes from rounding small rotations.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import Operator
        >>> from qiskit_qlsp.transpiler import SynthesizeControls
        >>> evolution = QuantumCircuit(3)
        >>> _ = evolution.cx([0, 1], [1, 2]), evolution.rz(0.3, 2), evolution.cx([1, 0], [2, 1])
        >>> circuit = evolution.control(1, annotated=False)
        >>> shorter = SynthesizeControls()(circuit)
        >>> shorter.count_ops()["cx"], Operator(shorter) == Operator(circuit)
        (6, True)
    """

    def __init__(
        self,
        *,
        target: Target | None = None,
        hls_config: HLSConfig | None = None,
        qubits_initially_zero: bool = False,
        approximation_degree: float | None = 1.0,
    ) -> None:
        super().__init__()
        self._native = set(() if target is None else target.operation_names)
        self._named = set(() if hls_config is None else hls_config.methods)
        is_discrete = "t" in self._native and self._native.isdisjoint(_ROTATIONS)
        self._keeps_mcx = is_discrete or "mcx" in self._native | self._named
        self._has_plugin = handled_elsewhere(hls_config=hls_config)
        self._starts_at_zero = qubits_initially_zero
        self._guards = approximation_degree == 1

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Synthesise the gates of ``dag`` and of its control-flow bodies."""
        circuit = dag.copy_empty_like().to_circuit()
        for node in in_written_order(dag):
            circuit._append(CircuitInstruction(node.op, node.qargs, node.cargs))
        gathered = with_controls_gathered(circuit, self._is_reserved)
        if gathered is circuit:
            return dag
        return circuit_to_dag(self.written(gathered), copy_operations=False)

    def written(self, gathered: QuantumCircuit) -> QuantumCircuit:
        """Write out the gates that ``with_controls_gathered`` has put in a circuit.

        :meta private:
        """
        clean = _offered_qubits(gathered) if self._starts_at_zero else []
        return self._written(gathered, clean, {})

    def _is_reserved(self, operation: Operation) -> bool:
        if operation.name in self._named:
            return not is_mcx(operation)
        kind = getattr(operation, "base_class", type(operation))
        is_foreign = not kind.__module__.startswith(("qiskit.", "qiskit_qlsp."))
        if is_foreign and self._has_plugin(operation):
            return True
        is_devices_own = operation.name in self._native and operation.name not in standard_names()
        return is_devices_own and not self._keeps_mcx

    def _written(
        self,
        circuit: QuantumCircuit,
        clean: Sequence[Qubit],
        bodies: dict[Hashable, QuantumCircuit],
    ) -> QuantumCircuit:
        """Write out the gathered gates, each with the qubits that are spare where it stands."""
        result = circuit.copy_empty_like()
        measured: set[Qubit] = set()  # These are not borrowed, so that a readout stays last.
        for item in circuit.data:
            if item.name == "measure":
                measured.update(item.qubits)
            if clean and (item.name == "measure" or item.name not in _KEEP_ZERO):
                clean = [qubit for qubit in clean if qubit not in item.qubits]
            if item.is_control_flow():
                blocks = [self._written(block, [], bodies) for block in item.operation.blocks]
                result._append(item.replace(operation=item.operation.replace_blocks(blocks)))
            elif item.is_standard_gate() or not isinstance(gate := item.operation, ActionsGate):
                result._append(item)
            else:
                width, taken = gate.num_qubits, {*item.qubits, *clean, *measured}
                dirty = [qubit for qubit in circuit.qubits if qubit not in taken][:width]
                key = gate.identity, gate.is_adjoint, len(clean[:width]), len(dirty)
                if key not in bodies:
                    bodies[key] = self._body(gate, len(clean[:width]), len(dirty))
                qubits = [*item.qubits, *clean[:width], *dirty]
                result.compose(bodies[key], qubits, inplace=True, copy=False)
        return result

    def _body(self, gate: ActionsGate, num_clean: int, num_dirty: int) -> QuantumCircuit:
        if self._keeps_mcx:
            steps = gate.steps
        else:
            steps = gate.synthesized(num_clean, num_dirty)
            steps = inverted(steps) if gate.is_adjoint else steps
        if "unitary" not in self._native:
            steps = [exact for step in steps for exact in _without_matrix(step)]
        body = circuit_from(steps, gate.num_qubits + num_clean + num_dirty)
        return protected(body) if self._guards else body


def _offered_qubits(circuit: QuantumCircuit) -> list[Qubit]:
    """Return the idle qubits and the ancillas. Others are left, so that they may hold any input."""
    busy = {qubit for item in circuit.data if item.name not in _KEEP_ZERO for qubit in item.qubits}
    busy.difference_update(circuit.ancillas)
    return [qubit for qubit in circuit.qubits if qubit not in busy]


def _without_matrix(step: Step) -> list[Step]:
    """Qiskit's own synthesis of a matrix may round."""
    if not isinstance(step.operation, UnitaryGate):
        return [step]
    return placed(steps_of(synthesize_unitary(step.operation.to_matrix())), step.qubits)
