import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import HalfAdderGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, Target, generate_preset_pass_manager
from qiskit.transpiler.passes import HLSConfig
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin

from tests.transpiler.passes.circuits import SHIFTED_STATES, chain

LINE = GenericBackendV2(5, coupling_map=CouplingMap.from_line(5), seed=1)


def wrapped(body, name="oracle"):
    body = body.copy(name)
    circuit = QuantumCircuit(body.num_qubits)
    circuit.append(body.to_gate(), circuit.qubits)
    return circuit


def two_qubit_depth(circuit):
    return circuit.depth(lambda item: len(item.qubits) == 2)


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize(
    "device", [{"backend": LINE}, {"basis_gates": ["u", "cx"]}], ids=["backend", "basis"]
)
def test_a_custom_gate_gets_shallower_and_stays_exact(level, device):
    body = chain(4, SHIFTED_STATES)
    body.global_phase = 0.3
    circuit = wrapped(body)
    options = {"optimization_level": level, "seed_transpiler": 1, **device}
    ours = generate_preset_pass_manager(init_method="qlsp", **options).run(circuit)
    assert 4 * two_qubit_depth(ours) < two_qubit_depth(transpile(circuit, **options))
    np.testing.assert_allclose(Operator.from_circuit(ours).data, Operator(body).data, atol=1e-7)


@pytest.mark.parametrize("level", range(4))
def test_it_works_with_no_device_at_all(level):
    result = transpile(wrapped(chain(3, [6, 7])), init_method="qlsp", optimization_level=level)
    assert result.count_ops() == {"ccx": 1}


@pytest.mark.parametrize("level", range(4))
def test_a_circuit_without_chains_comes_out_as_from_the_default_stage(level):
    circuit = QuantumCircuit(5)
    circuit.ry(Parameter("angle"), 0)
    circuit.append(HalfAdderGate(2), range(5))
    circuit.measure_all()
    options = {"optimization_level": level, "seed_transpiler": 1}
    ours = transpile(circuit, LINE, init_method="qlsp", **options)
    assert ours == transpile(circuit, LINE, **options)


def test_a_gate_that_the_target_supports_stays_closed():
    target = Target.from_configuration(["u", "cx"], num_qubits=4)
    target.add_instruction(Gate("oracle", 4, []))
    result = transpile(wrapped(chain(3, [6, 7])), target=target, init_method="qlsp")
    assert result.count_ops() == {"oracle": 1}


def test_a_gate_with_a_configured_synthesis_stays_closed():
    class Marker(HighLevelSynthesisPlugin):
        def run(self, high_level_object, coupling_map=None, target=None, qubits=None, **options):
            marker = QuantumCircuit(high_level_object.num_qubits)
            marker.h(0)
            return marker

    config = HLSConfig(oracle=[Marker()])
    result = transpile(wrapped(chain(3, [6, 7])), hls_config=config, init_method="qlsp")
    assert result.count_ops() == {"h": 1}


def test_a_gate_with_a_default_plugin_stays_closed():
    # The plugin declines this namesake, so its two gates are synthesised one by one.
    circuit = wrapped(chain(3, [6, 7]), name="mcmt")
    options = {"basis_gates": ["u", "cx"], "optimization_level": 0}
    assert transpile(circuit, init_method="qlsp", **options) == transpile(circuit, **options)


def test_gates_are_opened_inside_control_flow_and_keep_their_parameters():
    angle = Parameter("angle")
    body = chain(3, [6, 7])
    body.ry(angle, 0)
    circuit = QuantumCircuit(4, 1)
    with circuit.if_test((circuit.clbits[0], 0)):
        circuit.compose(wrapped(body), inplace=True)
    result = transpile(circuit, init_method="qlsp", optimization_level=0)
    assert result.data[0].operation.blocks[0].count_ops() == {"ccx": 1, "ry": 1}
    assert set(result.parameters) == {angle}


def test_loading_the_plugin_loads_no_pass():
    code = (
        "import sys, qiskit_qlsp.transpiler.stage;"
        "sys.exit('qiskit_qlsp.transpiler.passes' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
