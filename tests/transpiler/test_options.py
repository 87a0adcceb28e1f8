"""The stages honour the pass manager's options, and the target's angles."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import IfElseOp, Measure, Parameter
from qiskit.circuit import library as lib
from qiskit.converters import circuit_to_dag
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import CouplingMap, Target
from qiskit.transpiler.passes import HLSConfig, SolovayKitaevSynthesis
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin

from qiskit_qlsp import QLSPError, QSVTGate, block_encode, compile_circuit
from tests.helpers import heat_matrix, holding

OURS = {f"{stage}_method": "qlsp" for stage in ("init", "layout", "routing", "optimization")}
GRID = GenericBackendV2(9, coupling_map=CouplingMap.from_grid(3, 3), seed=1)
ANGLE = Parameter("angle")


@pytest.mark.parametrize("sites", [None, [0, 8, 2, 6, 7]])
def test_the_other_qubits_of_a_device_may_hold_data(sites):
    circuit = QuantumCircuit(5)
    circuit.mcx([0, 1, 2, 3], 4)
    circuit.cx(4, range(4))
    options = {"qubits_initially_zero": False, "initial_layout": sites}
    found = Operator.from_circuit(transpile(circuit, GRID, **options, **OURS)).data
    np.testing.assert_allclose(found, np.kron(np.eye(16), Operator(circuit).data), atol=1e-9)


def test_they_may_hold_data_beside_a_repeated_part_with_scratch():
    gate = QSVTGate(block_encode(heat_matrix(4), "sparse"), [0, 0.3, 0, 0.5])
    circuit, size = holding(gate), 2**gate.num_qubits
    compiled = transpile(circuit, GRID, qubits_initially_zero=False, **OURS)
    found = Operator.from_circuit(compiled).data
    wanted = np.kron(np.eye(2**9 // size), Operator(circuit).data)
    has_zero_scratch = np.arange(2**9) % size < 2**gate.scratch.start
    np.testing.assert_allclose(found[:, has_zero_scratch], wanted[:, has_zero_scratch], atol=1e-9)


@pytest.mark.parametrize("device", [{"backend": GRID}, {"basis_gates": ["u", "cx"]}])
def test_approximation_drops_gates(device):
    circuit = holding(synth_qft_full(6).to_gate())
    exact, rough = (
        transpile(circuit, approximation_degree=degree, **device, **OURS) for degree in (1, 0.99)
    )
    assert rough.count_ops()["cx"] < exact.count_ops()["cx"]
    found = Operator.from_circuit(rough).data[:64, :64]
    assert abs(np.vdot(found, Operator(circuit).data)) > 0.9 * 64


def test_the_named_synthesis_of_unitaries_is_used(monkeypatch):
    def run(self, unitary, **options):
        return circuit_to_dag(holding(options["config"]["marker"]))

    monkeypatch.setattr(SolovayKitaevSynthesis, "run", run)
    circuit = holding(holding(lib.UnitaryGate(lib.HGate().to_matrix())).to_gate())
    options = {"unitary_synthesis_plugin_config": {"marker": lib.XGate()}, **OURS}
    found = transpile(circuit, GRID, unitary_synthesis_method="sk", **options)
    assert found.count_ops() == {"x": 1}


def test_a_configured_synthesis_reaches_a_nested_gate():
    class Marker(HighLevelSynthesisPlugin):
        def run(self, high_level_object, coupling_map=None, target=None, qubits=None, **options):
            return QuantumCircuit(high_level_object.num_qubits)

    circuit = holding(holding(lib.QFTGate(3)).to_gate())
    assert not transpile(circuit, GRID, hls_config=HLSConfig(qft=[Marker()]), **OURS).data


def target_with(gate, bounds, *, is_coupled=True):
    target = Target(num_qubits=3)
    sites = {(site,): None for site in range(3)} if is_coupled else None
    for each in (lib.RZGate(ANGLE), lib.SXGate(), Measure()):
        target.add_instruction(each, sites)
    pairs = dict.fromkeys([(0, 1), (1, 0), (1, 2), (2, 1)]) if is_coupled else None
    target.add_instruction(gate, pairs, angle_bounds=bounds and [bounds])
    target.add_instruction(IfElseOp, name="if_else")
    return target


def angles_in(circuit, name):
    for item in circuit.data:
        if item.name == name:
            yield item.params[0]
        for block in getattr(item.operation, "blocks", ()):
            yield from angles_in(block, name)


@pytest.mark.parametrize("is_coupled", [True, False])
@pytest.mark.parametrize(
    ("gate", "bounds", "allowed"),
    [
        (lib.RZZGate(ANGLE), None, (0, np.pi / 2)),
        (lib.RZZGate(ANGLE), (0, 0.5), (0, 0.5)),
        (lib.RXXGate(ANGLE), (-np.pi / 2, 0), (-np.pi / 2, 0)),
        (lib.RZXGate(ANGLE), (0, np.pi / 4), (0, np.pi / 4)),
        (lib.CPhaseGate(ANGLE), (0, 2), (0, 2)),
        (lib.RXXGate(-np.pi / 2), None, (-np.pi / 2, -np.pi / 2)),
    ],
)
def test_angles_keep_to_their_bounds(gate, bounds, allowed, is_coupled):
    circuit, target = QuantumCircuit(3, 1), target_with(gate, bounds, is_coupled=is_coupled)
    circuit.ccx(0, 1, 2)
    circuit.rzz(-2.5 if gate.is_parameterized() else np.pi / 2, 0, 2)
    compiled = [compile_circuit(circuit, target), transpile(circuit, target=target, **OURS)]
    assert all(Operator.from_circuit(each) == Operator(circuit) for each in compiled)
    with circuit.if_test((0, 1)):
        circuit.rzz(-1e-6 if gate.is_parameterized() else np.pi / 2, 0, 1)
    for each in (*compiled, compile_circuit(circuit, target)):
        angles = list(angles_in(each, gate.name))
        assert allowed[0] <= min(angles) <= max(angles) <= allowed[1]


def test_bounds_that_admit_no_circuit_are_named():
    with pytest.raises(QLSPError, match="rzz gate does not take"):
        compile_circuit(holding(lib.CZGate()), target_with(lib.RZZGate(ANGLE), (2, 2.1)))
