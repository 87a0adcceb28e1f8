"""What every gate promises, whatever it does."""

import io
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.circuit import ControlledGate, Gate
from qiskit.quantum_info import Operator, Statevector

from qiskit_qlsp import QLSPError, build_solver
from qiskit_qlsp.bits import Cube
from qiskit_qlsp.gates import (
    BlockEncodingGate,
    DeleteGate,
    InsertGate,
    LoadFunctionGate,
    LoadStateGate,
    ProjectorPhaseGate,
    QSVTGate,
    ShiftGate,
    WalkGate,
    block_encode,
    encode_polynomial,
)
from qiskit_qlsp.gates.arithmetic.fourier import FourierGate
from qiskit_qlsp.gates.loading.rotations import CubeRotationGate
from tests.helpers import banded, heat_matrix, holding, unitary_of


def users_own():
    circuit = QuantumCircuit(2, global_phase=0.4)
    circuit.h(0)
    circuit.cry(0.7, 0, 1)
    return BlockEncodingGate(circuit, 2.0, num_matrix_qubits=1)


def signal_qsvt(degree):
    gradient = build_solver(heat_matrix(4), np.ones(4), method="definite").encoding
    return QSVTGate(gradient, [0] * degree + [0.5])


GATES = {
    "sparse": lambda: block_encode(banded(4, {1: 0.5j, 0: -1}), "sparse"),
    "corrected": lambda: block_encode(heat_matrix(2), "sparse"),
    "dense": lambda: block_encode([[1, 2j, 0], [0, -1, 3]], "dense"),
    "reference": lambda: block_encode(banded(4, {1: 0.5j, 0: -1}), "reference"),
    "own": users_own,
    "sum": lambda: users_own() - 2j * block_encode([[0, 1], [2, 0]]),
    "odd qsvt": lambda: QSVTGate(users_own(), [0, 0.3, 0, 0.5]),
    "even qsvt": lambda: QSVTGate(users_own(), [0.1, 0, 0.5]),
    "odd signal qsvt": lambda: signal_qsvt(3),
    "own phases": lambda: QSVTGate(signal_qsvt(1).encoding, phases=[0.3, -1, 2]),
    "walk": lambda: WalkGate(block_encode([[1, 2j], [-2j, 0]], "sparse")).power(3),
    "polynomial": lambda: encode_polynomial(block_encode([[1, 2], [2, 0]]), [1, 2j, 1, 1]),
    "load": lambda: LoadStateGate([1, -2j, 0, 3, 0.5]),
    "function": lambda: LoadFunctionGate(lambda x: np.exp(9j * x**2) - 2 * x, 3),
    "projector": lambda: ProjectorPhaseGate(3, 0.3),
    "shift": lambda: ShiftGate(3, 1, states=[0], offset=-3),
    "delete": lambda: DeleteGate(2, 1, states=[1], rows=[0, 3]),
    "insert": lambda: InsertGate(2, 1, states=[0], rows=[2]),
    "fourier": lambda: FourierGate(3),
    "cubes": lambda: CubeRotationGate([(Cube(7, 5), 0.3), (Cube(6, 2), 1.0)], [2, 1, 0]),
}


@pytest.fixture(params=GATES)
def gate(request):
    return GATES[request.param]()


def assert_close(found, wanted):
    np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_the_inverse_is_the_same_class_and_undoes_it(gate):
    inverse = gate.inverse()
    assert isinstance(gate, Gate)
    assert type(inverse) is type(gate)
    assert_close(unitary_of(inverse), unitary_of(gate).conj().T)
    assert_close(unitary_of(inverse.inverse()), unitary_of(gate))


@pytest.mark.parametrize(("count", "state"), [(1, None), (2, 1)])
def test_control_is_exact(gate, count, state):
    gate = gate.inverse() if count == 2 else gate
    controlled = gate.control(count, ctrl_state=state, annotated=False)
    active = np.diag(np.arange(2**count) == 1)
    wanted = np.kron(unitary_of(gate), active) + np.kron(
        np.eye(2**gate.num_qubits), np.eye(2**count) - active
    )
    assert isinstance(controlled, ControlledGate)
    assert_close(unitary_of(controlled), wanted)


def test_its_matrix_is_that_of_its_gates(gate):
    for each in (gate, gate.inverse(), gate.control(1, ctrl_state=0, annotated=False)):
        plain = transpile(
            holding(each),
            basis_gates=["u", "cx"],
            optimization_level=0,
            qubits_initially_zero=False,
        )
        each.to_matrix()[:] = 0  # This must leave no trace.
        size = 2 ** (each.num_qubits - len(gate.scratch))  # The plugin takes scratch for zero.
        assert_close(each.to_matrix()[:, :size], Operator(plain).data[:, :size])


def test_a_wide_gate_refuses_its_matrix_and_qiskit_takes_the_definition():
    for wide in (ShiftGate(60, 1, states=[0], offset=1), ProjectorPhaseGate(9, 0.1).control(1)):
        with pytest.raises(QLSPError, match="at most 9"):
            wide.to_matrix()
    assert_close(Statevector(LoadStateGate([3, 4], 11)).data[:2], [0.6, 0.8])


def test_it_pickles_and_draws(gate):
    assert_close(unitary_of(pickle.loads(pickle.dumps(gate))), unitary_of(gate))
    assert gate.label in str(holding(gate).draw("text"))


def with_relatives(gate):
    circuit = QuantumCircuit(gate.num_qubits + 1)
    circuit.append(gate, circuit.qubits[1:])
    circuit.h(0)
    circuit.append(gate.inverse(), circuit.qubits[:-1])
    circuit.append(gate.control(1, annotated=False), circuit.qubits)
    return circuit


def test_it_survives_qpy(gate):
    circuit, stream = with_relatives(gate), io.BytesIO()
    qpy.dump(circuit, stream)
    stream.seek(0)
    (loaded,) = qpy.load(stream)
    assert_close(Operator(loaded).data, Operator(circuit).data)
    unrolled = transpile(
        loaded, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
    )
    assert_close(Operator(unrolled).data, Operator(circuit).data)


def test_open_controls_survive_qpy(gate):
    circuit, stream = holding(gate.control(2, ctrl_state=1, annotated=False)), io.BytesIO()
    qpy.dump(circuit, stream)
    stream.seek(0)
    assert_close(Operator(qpy.load(stream)[0]).data, Operator(circuit).data)


def test_it_survives_openqasm_3(gate):
    circuit = with_relatives(gate)
    assert Operator(qasm3.loads(qasm3.dumps(circuit))).equiv(Operator(circuit))
