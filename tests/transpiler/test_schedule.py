"""Repeated parts in every arrangement: against NumPy, and estimates against compiled circuits."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CRXGate, CXGate, RYGate, SwapGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, Target

from qiskit_qlsp import BlockEncodingGate, QSVTGate, compile_circuit, qsp
from qiskit_qlsp.costs.counting import routed_cost
from qiskit_qlsp.costs.t_counting import logical_cost
from qiskit_qlsp.engines.unrolling import Unroller, native_circuit, step_weight, workload
from qiskit_qlsp.gates import AmplificationGate, FixedPointAmplificationGate
from qiskit_qlsp.gates.lowering import device_circuit
from qiskit_qlsp.gates.repeats import Repeat, Varying
from qiskit_qlsp.gates.steps import Step, circuit_of, steps_of
from qiskit_qlsp.gates.structured import StructuredGate, UnderControlGate
from qiskit_qlsp.transpiler.devices import Device
from qiskit_qlsp.transpiler.schedule import schedule
from tests.helpers import final_state, random_state, two_qubit_depth, unitary_of, unrolled

TARGET = Target.from_configuration(
    ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_grid(2, 4)
)


class Power(StructuredGate):
    """A part that moves its qubits, with another angle each time."""

    def __init__(self, times, varies=True):
        super().__init__("power", 3)
        self.times, self.varies = times, varies

    def _build(self):
        turn = Varying(CRXGate, lambda: np.arange(self.times) + 0.3, range(self.times))
        part = [
            Step(turn if self.varies else CRXGate(0.3), (0, 2)),
            Step(SwapGate(), (0, 1)),
            Step(RYGate(0.4), (1,)),
            Step(CXGate(), (1, 2)),
        ]
        return [Step(Repeat(part, self.times), (2, 0, 1))]


def encoding():
    circuit = QuantumCircuit(3, global_phase=0.2)
    circuit.ry(0.5, range(3))
    circuit.cry(0.7, 0, 1)
    circuit.cx(2, 0)
    return BlockEncodingGate(circuit, num_matrix_qubits=1)


def qsvt(degree, inner=None):
    coefficients = np.zeros(degree + 1)
    coefficients[degree % 2 :: 2] = 0.9 / (degree // 2 + 1)
    return QSVTGate(inner or encoding(), coefficients)


def two_in_a_wrapper():
    circuit = QuantumCircuit(5)
    circuit.append(qsvt(3), [0, 1, 2, 3])
    circuit.cx(0, 4)
    circuit.append(qsvt(4), [4, 2, 0, 1])
    return circuit.to_gate()


def controlled(matrix):
    return np.kron(np.eye(len(matrix)), np.diag([1, 0])) + np.kron(matrix, np.diag([0, 1]))


GATES = {
    "plain power": lambda: Power(5),
    "inverse of a controlled power": lambda: UnderControlGate(Power(4)).inverse(),
    "odd adjoint": lambda: qsvt(7).inverse(),
    "even adjoint": lambda: qsvt(6).inverse(),
    "controlled": lambda: qsvt(5).control(1, annotated=False),
    "controlled twice": lambda: UnderControlGate(UnderControlGate(qsvt(3).inverse())),
    "two in a wrapper": two_in_a_wrapper,
    "qsvt of a qsvt": lambda: qsvt(3, qsvt(5)),
    "amplified": lambda: AmplificationGate(qsvt(5), [1, 2, 3], 3),
    "fixed point": lambda: FixedPointAmplificationGate(qsvt(4), [2, 3], 0.1, states=[0, 3]),
    "controlled fixed point": lambda: UnderControlGate(
        FixedPointAmplificationGate(qsvt(2), [2, 3], 0.2)
    ),
}


@pytest.mark.parametrize("name", GATES)
def test_every_form_is_the_definition_and_the_estimate_is_exact(name, monkeypatch):
    monkeypatch.setattr("qiskit_qlsp.transpiler.schedule._WORTH_A_LAYOUT", 1)
    gate, device = GATES[name](), Device(TARGET)
    circuit, start = circuit_of(gate), random_state(np.random.default_rng(0), 2**gate.num_qubits)
    wanted = unitary_of(gate) @ start
    compiled = compile_circuit(circuit, TARGET)
    for form in (compiled, native_circuit(circuit), unrolled(device_circuit(gate))):
        np.testing.assert_allclose(final_state(form, start), wanted, atol=1e-9)
    counts = routed_cost(circuit, device)
    assert counts.two_qubit_depth == two_qubit_depth(compiled, TARGET)
    assert counts.two_qubit_count == compiled.count_ops()["cz"]
    opened = Unroller(tables=True).open(steps_of(circuit))
    assert workload(steps_of(circuit)).gates == pytest.approx(sum(map(step_weight, opened)))


def test_short_repeats_side_by_side_are_routed_as_one():
    circuit, start = circuit_of(two_in_a_wrapper()), random_state(np.random.default_rng(0), 32)
    assert len(list(schedule(circuit, Device(TARGET), 1).body.counted())) == 1
    found = final_state(compile_circuit(circuit, TARGET), start)
    np.testing.assert_allclose(found, Operator(circuit).data @ start, atol=1e-9)


def test_a_plain_repeat_is_a_product():
    wanted = QuantumCircuit(3)
    for use in range(3):
        wanted.crx(use + 0.3, 2, 1)
        wanted.swap(2, 0)
        wanted.ry(0.4, 0)
        wanted.cx(0, 1)
    np.testing.assert_allclose(unitary_of(Power(3)), Operator(wanted).data, atol=1e-12)


@pytest.mark.parametrize("times", range(1, 6))
@pytest.mark.parametrize("make", [Power, qsvt])
def test_inverse_and_control_of_a_repeat(make, times):
    gate = make(times)
    matrix = unitary_of(gate)
    np.testing.assert_allclose(unitary_of(gate.inverse()), matrix.conj().T, atol=1e-10)
    np.testing.assert_allclose(unitary_of(UnderControlGate(gate)), controlled(matrix), atol=1e-10)


def test_toffolis_are_those_of_the_unrolled_circuit():
    gate = AmplificationGate(qsvt(5), [1, 2, 3], 2)
    names = device_circuit(gate, num_clean=4).count_ops()
    assert logical_cost(circuit_of(gate), 1e-3).toffoli == names["rccx"] + names.get("ccx", 0)


def test_nested_repeats_are_counted_without_phases(monkeypatch):
    monkeypatch.delattr(qsp, "phase_factors")
    device = Device(TARGET)

    def depth(gate):
        return routed_cost(circuit_of(gate), device).two_qubit_depth

    inner = qsvt(101)
    gate = AmplificationGate(inner, [1, 2, 3], 10**6)
    assert depth(gate) == pytest.approx(gate.uses * depth(inner), rel=0.1)
    assert depth(Power(10**15, False)) == pytest.approx(
        10**12 * depth(Power(1000, False)), rel=0.01
    )
    assert logical_cost(circuit_of(gate), 1e-3).t_gates > gate.uses * 101 * 100
    size = workload(steps_of(circuit_of(gate)))
    assert size.qubits == 4
    assert size.gates > gate.uses * 101
