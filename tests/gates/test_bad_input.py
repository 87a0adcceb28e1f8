"""Bad input to a gate or to compilation ends in an error that names it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, Gate, Parameter, PowerModifier
from qiskit.circuit.library import CRZGate, RXGate
from qiskit.transpiler import Target

from qiskit_qlsp import BlockEncodingGate, QLSPError, block_encode, compile_circuit, gates
from tests.helpers import holding

TARGET = Target.from_configuration(["u", "cx"])
ENCODING, PLAIN = block_encode([[2, 1], [1, 2]]), QuantumCircuit(2)
ROOT = AnnotatedOperation(RXGate(Parameter("angle")), PowerModifier(0.5))


def own(gate):
    return BlockEncodingGate(holding(gate), num_matrix_qubits=1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gates.ProjectorPhaseGate(-1, 0.1), "num_flag_qubits"),
        (lambda: gates.ProjectorPhaseGate(1, np.nan), "phase must be a finite"),
        (lambda: gates.LoadStateGate([1, 2], label=3), "label"),
        (lambda: gates.ShiftGate(2, 1, states=1, offset=1), "states must list"),
        (lambda: gates.AmplificationGate(PLAIN, 1, 1), "flags must list"),
        (lambda: gates.AmplificationGate(PLAIN, [1], 1, states=[[0], [0, 1]]), "flat list"),
        (lambda: gates.FixedPointAmplificationGate(PLAIN, [1], 1e-20), "lower_bound=1e-20"),
        (lambda: BlockEncodingGate(PLAIN, num_matrix_qubits=1, shape=(1.5, 2)), "shape"),
        (lambda: ENCODING.control(None), "num_ctrl_qubits"),
        (lambda: ENCODING.control(1, ctrl_state=2), "ctrl_state"),
        (lambda: np.eye(2) @ ENCODING, "block_encode"),
        (lambda: ENCODING - 1, "block_encode"),
        (lambda: ENCODING * ENCODING, "use @"),
        (lambda: 1e200 * (1e200 * ENCODING), "alpha is too large"),
        (lambda: own(Gate("mystery", 2, [])).inverse().definition, "'mystery' cannot be inverted"),
        (lambda: own(Gate("mystery", 2, [])).to_sparse(), "'mystery' cannot be simulated"),
        (lambda: own(CRZGate(np.inf)), "angle inf"),
        (lambda: compile_circuit(holding(RXGate(np.nan)), TARGET), "angle nan"),
        (lambda: compile_circuit(holding(ROOT), TARGET), "numbers for all parameters"),
        (lambda: compile_circuit(PLAIN, Target()), "no instructions"),
    ],
)
def test_the_cause_is_named(call, cause):
    with pytest.raises(QLSPError, match=cause):
        call()
