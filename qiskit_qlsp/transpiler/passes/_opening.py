"""Open custom gates so that the MCX gates inside them can be seen."""

from collections.abc import Callable

from qiskit.circuit import CircuitInstruction, ControlFlowOp, Instruction, Operation, QuantumCircuit
from qiskit.circuit.library import (
    AndGate,
    BitFlipOracleGate,
    IntegerComparatorGate,
    LinearAmplitudeFunctionGate,
    OrGate,
    PhaseOracleGate,
    PiecewiseLinearPauliRotationsGate,
    PiecewisePolynomialPauliRotationsGate,
)
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import Target, TransformationPass
from qiskit.transpiler.passes import HLSConfig
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPluginManager
from qiskit.transpiler.passes.utils.control_flow import map_blocks

from qiskit_qlsp.gates.arithmetic.library import comparison_steps
from qiskit_qlsp.gates.steps import circuit_from
from qiskit_qlsp.transpiler.passes._chains import control_state, in_written_order, sign_state
from qiskit_qlsp.transpiler.passes._loaded import as_mcx, is_named_like_mcx

# The gates of Qiskit's library that are reversible logic, or hold comparators.
_LOGIC = (
    AndGate,
    BitFlipOracleGate,
    IntegerComparatorGate,
    LinearAmplitudeFunctionGate,
    OrGate,
    PhaseOracleGate,
    PiecewiseLinearPauliRotationsGate,
    PiecewisePolynomialPauliRotationsGate,
)


def handled_elsewhere(
    *,
    target: Target | None = None,
    basis_gates: list[str] | None = None,
    hls_config: HLSConfig | None = None,
) -> Callable[[Operation], bool]:
    """A test for operations that the device runs or that a synthesis method will build."""
    names = set(basis_gates or ()) | set(target.operation_names if target is not None else ())
    config = hls_config or HLSConfig()
    if config.use_default_on_unspecified:
        plugins = HighLevelSynthesisPluginManager()
        defaults = {name for name in plugins.op_names() if "default" in plugins.method_names(name)}
        names |= defaults - {*config.methods, "IntComp"}  # Comparators are better opened.
    names |= {name for name, methods in config.methods.items() if methods}
    return lambda operation: operation.name in names


def only_flips(operation: Operation) -> bool:
    """Whether the operation is defined by X, CX and MCX gates alone."""
    if control_state(operation) is not None:
        return True
    definition = _definition(operation) if _is_custom(operation) else None
    return definition is not None and all(only_flips(item.operation) for item in definition.data)


def _is_custom(operation: Operation) -> bool:
    """Qiskit's own gates have better syntheses than their definitions, or costly definitions."""
    if not isinstance(operation, Instruction) or isinstance(operation, ControlFlowOp):
        return False
    in_library = operation.base_class.__module__.startswith("qiskit.circuit.library")
    return not in_library or isinstance(operation, _LOGIC)


def _has_several_controls(operation: Operation) -> bool:
    return bool(operation.num_qubits > 2) and _is_controlled_pauli(operation)


def _is_controlled_pauli(operation: Operation) -> bool:
    return control_state(operation) is not None or sign_state(operation) is not None


def _definition(operation: Instruction) -> QuantumCircuit | None:
    if type(operation) is IntegerComparatorGate:
        return circuit_from(comparison_steps(operation), operation.num_qubits).copy()
    return operation.definition


class OpenGates(TransformationPass):
    """Replaces by its definition each custom gate that holds an operation that is sought.

    An MCX gate that was loaded from OpenQASM always becomes an ``MCXGate`` again.

    Args:
        keep_closed: Tells which operations to leave as they are.
        is_sought: By default, an X or a Z with two or more controls is.
    """

    def __init__(
        self,
        keep_closed: Callable[[Operation], bool],
        is_sought: Callable[[Operation], bool] = _has_several_controls,
    ) -> None:
        super().__init__()
        self._keep_closed, self._is_sought = keep_closed, is_sought

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Open the gates of ``dag`` and of its control-flow bodies."""
        if not any(map(self._might_open, dag.op_nodes())):
            return dag
        # A new circuit, not substitution in place, keeps the gates in the order written.
        opened = dag_to_circuit(dag.copy_empty_like())
        for node in in_written_order(dag):
            if node.is_control_flow():
                opened.append(map_blocks(self.run, node.op), node.qargs, node.cargs, copy=False)
            elif not node.is_standard_gate() and (body := self._body(node.op)) is not None:
                opened.compose(body, node.qargs, node.cargs, inplace=True, copy=False)
            else:
                opened._append(CircuitInstruction(node.op, node.qargs, node.cargs))
        return circuit_to_dag(opened, copy_operations=False)

    def _might_open(self, node: DAGOpNode) -> bool:
        if node.is_standard_gate() or node.is_control_flow():
            return bool(node.is_control_flow())
        return _is_custom(node.op) and (
            is_named_like_mcx(node.op) or not self._keep_closed(node.op)
        )

    def _body(self, operation: Operation) -> QuantumCircuit | None:
        """The definition, itself opened, or None if it is to stay closed."""
        if _is_controlled_pauli(operation) or not _is_custom(operation):
            return None
        is_loaded = is_named_like_mcx(operation) and operation.definition is not None
        if is_loaded and all(is_named_like_mcx(item.operation) for item in operation.definition):
            # Open controls come as X gates around closed ones.
            return dag_to_circuit(self.run(circuit_to_dag(operation.definition)))
        if is_loaded and (mcx := as_mcx(operation.definition)) is not None:
            return mcx
        if self._keep_closed(operation) or (definition := _definition(operation)) is None:
            return None
        # Classical conditions and variables belong to the definition's own scope.
        if definition.has_control_flow_op() or definition.num_vars or definition.num_stretches:
            return None
        is_comparator = type(operation) is IntegerComparatorGate
        body = definition.copy_empty_like()
        worthwhile = is_comparator and self._is_sought is _has_several_controls
        for item in definition.data:
            if (inner := self._body(item.operation)) is not None:
                body.compose(inner, item.qubits, item.clbits, inplace=True, copy=False)
                worthwhile = True
            else:
                body.append(item, copy=False)
                worthwhile |= self._is_sought(item.operation)
        return body if worthwhile else None
