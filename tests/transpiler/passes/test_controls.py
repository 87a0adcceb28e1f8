"""``SynthesizeControls``, alone and in the stages: the operator, its phase and the CX count."""

import io

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import AncillaRegister, ControlledGate, ControlModifier, Gate, Parameter
from qiskit.circuit import library as lib
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, random_clifford, random_unitary
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import CouplingMap, Target
from qiskit.transpiler.passes import HLSConfig

from benchmarks.controlled_circuits import modular_multiplier
from qiskit_qlsp import BlockEncodingGate, QLSPError, block_encode, compile_circuit
from qiskit_qlsp.gates import structured
from qiskit_qlsp.transpiler import SynthesizeControls
from tests.helpers import final_state, holding, paper_device, random_state, unitary_of
from tests.nested_circuits import STANDARD, Known, evolved, random_nest

SIMULATOR = Target.from_configuration(["u", "cx", "mcx"], custom_name_mapping={"mcx": lib.MCXGate})


def under(operation, count=1, state=None, annotated=False):
    operation = operation.to_gate() if isinstance(operation, QuantumCircuit) else operation
    return operation.control(count, ctrl_state=state, annotated=annotated)


def beside(circuit, spare):
    """Add idle qubits. Identity gates claim those of the circuit."""
    whole = QuantumCircuit(circuit.num_qubits + spare)
    whole.id(range(circuit.num_qubits))
    return whole.compose(circuit, range(circuit.num_qubits), copy=False)


def assert_acts_as(circuit, matrix):
    start = random_state(np.random.default_rng(0), len(matrix))
    np.testing.assert_allclose(evolved(circuit, start), matrix @ start, atol=1e-9)


def checked_count(circuit, spare=0):
    options = {"basis_gates": ["u", "cx"], "optimization_level": 1, "init_method": "qlsp"}
    found = transpile(beside(circuit, spare), **options)
    assert_acts_as(found, Operator(circuit).data)
    return found.count_ops().get("cx", 0)


def adder(bits, constant):
    circuit, fourier = QuantumCircuit(bits), synth_qft_full(bits, do_swaps=False).to_gate()
    circuit.append(fourier, range(bits))
    for bit in range(bits):
        circuit.p(constant * np.pi / 2**bit, bit)
    circuit.append(fourier.inverse(), range(bits))
    return circuit


@pytest.mark.parametrize("seed", range(40))
def test_random_hierarchies(seed):
    circuit, matrix = random_nest(np.random.default_rng(seed), 3 + seed % 4, depth=2)
    options = {"target": SIMULATOR} if seed % 5 == 4 else {"qubits_initially_zero": True}
    found = SynthesizeControls(**options)(beside(circuit, seed % 3))
    modifiers = [each for item in found.data for each in getattr(item.operation, "modifiers", [])]
    assert not any(isinstance(each, ControlModifier) for each in modifiers)
    assert_acts_as(found, matrix)


@pytest.mark.parametrize("gate", STANDARD, ids=lambda gate: gate.name)
def test_each_standard_gate_under_controls(gate):
    gate = gate.base_class(*[0.3, -1.1, 2.0, 0.7][: len(gate.params)])
    for annotated in (False, True):
        known = Known(gate, Operator(gate).data).under(1, 0, annotated).under(1, 1, annotated)
        assert_acts_as(SynthesizeControls()(holding(known.operation)), known.matrix)


@pytest.mark.parametrize(
    "operation",
    [
        lib.MCMTGate(lib.RYGate(0.4), 2, 2, ctrl_state=1),
        under(lib.QFTGate(3)),
        under(lib.DiagonalGate(np.exp(1j * np.arange(4.0) ** 2).tolist()), 2, 2),
        under(lib.UnitaryGate(random_unitary(4, seed=1)), 1, 0),
        under(lib.UnitaryGate(np.diag([1, -1, -1, 1j])), 2, 1),
        under(lib.PermutationGate([1, 2, 0]), annotated=True),
        under(random_clifford(2, seed=1).to_instruction(), annotated=True),
        under(adder(2, 1).to_gate().power(0.5, annotated=True).inverse(), 2, 1),
        under(block_encode([[2, 1], [0, 1]]).power(-2, annotated=True), 2, 2),
        under(QuantumCircuit(1, global_phase=0.4), 2, 1),
    ],
    ids=lambda operation: operation.name,
)
def test_gates_of_the_library(operation):
    checked_count(holding(operation), spare=1)


def test_a_conjugation_costs_only_its_middle():
    outer = QuantumCircuit(4)
    outer.append(lib.StatePreparation(random_state(np.random.default_rng(1), 16)), range(4))
    inner = outer.inverse()
    inner.ry(0.3, 0)
    assert checked_count(holding(under(inner.compose(outer)))) <= 2 * checked_count(outer) + 2


def test_a_multiplexer_takes_the_control_as_one_more_selector():
    assert checked_count(holding(under(lib.UCRYGate(np.sqrt(np.arange(8)).tolist())))) == 16


def test_neighbouring_adders_share_their_transforms():
    circuit = QuantumCircuit(5)
    for state, constant in ((0, 3), (1, -3)):
        circuit.append(under(adder(4, constant), 1, state), range(5))
    assert checked_count(circuit) <= 2 * 12 + 2 * 4


def selection(gates):
    circuit = QuantumCircuit(4 + gates[0].num_qubits)
    for state, gate in enumerate(gates):
        circuit.append(under(gate, 4, state, annotated=True), circuit.qubits)
    return circuit


def test_a_selection_is_a_unary_iteration():
    circuit = selection([lib.UGate(state + 0.1, 0.2 * state, 0.3) for state in range(16)])
    none, one, three = (checked_count(circuit, spare) for spare in (0, 1, 3))
    assert three <= 16 * 8 < one < none


def test_a_selection_of_pauli_strings_needs_no_spare_qubit():
    labels = np.random.default_rng(0).choice(list("IXYZ"), (16, 2))
    assert checked_count(selection([lib.PauliGate("".join(each)) for each in labels])) <= 16 * 6


def test_clean_qubits_make_an_adder_linear():
    circuit = holding(under(adder(12, -1), annotated=True))
    found = transpile(beside(circuit, 10), basis_gates=["u", "cx"], init_method="qlsp")
    assert found.count_ops()["cx"] <= 7 * 12


def test_a_projector_phase_is_one_rotation():
    circuit = QuantumCircuit(6)
    circuit.mcx(list(range(5)), 5, ctrl_state=0)
    circuit = circuit.compose(lib.RZGate(0.3), [5]).compose(circuit)
    assert checked_count(circuit) == 24


def test_only_idle_qubits_and_ancillas_count_as_clean():
    circuit = QuantumCircuit(7)
    circuit.append(under(adder(3, 3), 3, annotated=True), range(6))
    circuit.x(6)
    ancilla = QuantumCircuit(circuit.qubits[:6], AncillaRegister(1)).compose(circuit)
    at_zero, anywhere = SynthesizeControls(qubits_initially_zero=True), SynthesizeControls()
    assert Operator(at_zero(circuit)) == Operator(anywhere(ancilla)) == Operator(circuit)
    assert at_zero(ancilla).num_nonlocal_gates() < at_zero(circuit).num_nonlocal_gates()


def parametrised(a, b):
    circuit = QuantumCircuit(2, global_phase=a / 3)
    circuit.ry(a, 0)
    circuit.cu(a, 2 * b, 0.3, b, 0, 1)
    circuit.rzz(a * b, 0, 1)
    circuit.ry(-a, 0)
    return circuit


@pytest.mark.parametrize("annotated", [False, True])
def test_parameters_are_kept(annotated):
    a, b = Parameter("a"), Parameter("b")
    circuit = holding(under(parametrised(a, b), 2, 1, annotated))
    wanted = Operator(under(parametrised(0.4, -0.9), 2, 1, annotated=True)).data
    device = GenericBackendV2(4, seed=1)
    for found in (SynthesizeControls()(circuit), compile_circuit(circuit, device)):
        assert Operator.from_circuit(found.assign_parameters([0.4, -0.9])) == Operator(wanted)


@pytest.mark.parametrize("renamed", [False, True])
def test_values_that_were_assigned_after_the_control(renamed):
    """Qiskit leaves the old symbols in the base gate."""
    a, b, c = map(Parameter, "abc")
    gate = parametrised(a, b).to_gate(parameter_map={a: b, b: a} if renamed else None)
    circuit = holding(under(gate, 1, 0))
    wanted = Operator(circuit.assign_parameters([0.4, -0.9])).data
    assert_acts_as(SynthesizeControls()(circuit.assign_parameters([0.4, -0.9])), wanted)
    partly = SynthesizeControls()(circuit.assign_parameters({a: 0.4}))
    assert_acts_as(partly.assign_parameters([-0.9]), wanted)
    traded = circuit.assign_parameters({a: c}).assign_parameters({b: a}).assign_parameters({c: b})
    assert_acts_as(SynthesizeControls()(traded).assign_parameters([-0.9, 0.4]), wanted)


def test_a_parameter_outlasts_its_cancellation():
    inner, angle = QuantumCircuit(1), Parameter("a")
    inner.rz(angle, 0)
    inner.rz(-angle, 0)
    assert list(SynthesizeControls()(holding(under(inner, 2))).parameters) == [angle]


@pytest.mark.parametrize("annotated", [False, True])
def test_a_standard_base_gate_with_an_expression(annotated):
    base = lib.RZXGate(2 * Parameter("a"))
    assert base.definition is not None
    circuit, wanted = holding(under(base, 2, 1, annotated)), Operator(under(lib.RZXGate(0.8), 2, 1))
    assert Operator(SynthesizeControls()(circuit).assign_parameters([0.4])) == wanted
    assert Operator(SynthesizeControls()(circuit.assign_parameters([0.4]))) == wanted


def test_a_measured_qubit_is_not_borrowed():
    circuit = QuantumCircuit(9, 2)
    circuit.x(8)
    circuit.measure([7, 8], [0, 1])
    circuit.append(under(lib.ZGate(), 6), range(7))
    found = SynthesizeControls(qubits_initially_zero=True)(circuit)
    assert all(
        max(found.find_bit(q).index for q in item.qubits) < 7
        for item in found.data
        if len(item.qubits) > 1
    )


def test_a_discrete_basis_gets_no_new_rotations():
    basis = ["cx", "h", "s", "sdg", "t", "tdg", "x"]
    circuit = holding(under(lib.PauliGate("XZ"), 2, 1, annotated=True))
    found = SynthesizeControls(target=Target.from_configuration(basis))(circuit)
    assert set(found.count_ops()) == {"h", "ccx_o1"}
    assert Operator(found) == Operator(circuit)


def test_a_definition_of_the_callers_is_believed():
    definition = holding(lib.RCCXGate())
    gate = ControlledGate("mine", 3, [], None, 2, definition, base_gate=lib.HGate())
    checked_count(holding(under(holding(gate), annotated=True)))


def test_a_recurring_gate_is_synthesised_once(monkeypatch):
    calls, synthesized = [], structured.synthesized
    monkeypatch.setattr(
        structured, "synthesized", lambda *given: calls.append(1) or synthesized(*given)
    )
    query, circuit = (
        holding(under(adder(3, 3), 2, annotated=True)).to_instruction(),
        QuantumCircuit(5),
    )
    for _ in range(5):
        circuit.append(query, range(5))
        circuit.append(query.inverse(), range(5))
    SynthesizeControls()(circuit)
    assert len(calls) == 1


def test_small_angles_outlast_the_highest_level():
    circuit = holding(under(lib.RYGate(2e-5), 3))
    found = transpile(circuit, basis_gates=["u", "cx"], init_method="qlsp", optimization_level=3)
    assert_acts_as(found, Operator(circuit).data)


def test_what_is_not_for_the_pass_stays():
    opaque = holding(under(Gate("opaque", 2, []), annotated=True))
    named = holding(under(lib.QFTGate(3), annotated=True))
    plain = QuantumCircuit(4, 1)
    plain.mcx([0, 1, 2], 3)
    plain.crz(0.3, 0, 1)
    plain.measure(0, 0)
    for circuit in (opaque, named, plain):
        assert SynthesizeControls(hls_config=HLSConfig(qft=["line"]))(circuit) == circuit
    with pytest.raises(QLSPError, match="opaque"):
        compile_circuit(opaque, GenericBackendV2(3, seed=1))


def test_control_flow_and_stored_circuits():
    inner, stream = holding(under(adder(3, 1), 2, 1)), io.BytesIO()
    qpy.dump(inner, stream)
    circuit = QuantumCircuit(5, 1)
    with circuit.if_test((0, 1)):
        circuit.compose(qpy.load(io.BytesIO(stream.getvalue()))[0], inplace=True)
    (body,) = SynthesizeControls()(circuit).data[0].operation.blocks
    assert body.num_nonlocal_gates() < 30
    assert Operator(body) == Operator(inner)


@pytest.mark.parametrize("seed", range(2))
def test_a_device_lends_its_qubits(seed):
    circuit, matrix = random_nest(np.random.default_rng(seed), 5, depth=2)
    device = GenericBackendV2(8, coupling_map=CouplingMap.from_grid(2, 4), seed=1)
    found = Operator.from_circuit(compile_circuit(circuit, device)).data
    np.testing.assert_allclose(found[:32, :32], matrix, atol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_an_encoding_by_hand_under_our_own_control(seed):
    circuit, matrix = random_nest(np.random.default_rng(seed), 4, depth=2)
    known = Known(BlockEncodingGate(circuit, num_matrix_qubits=2), matrix).inverse()
    gate, wanted = under(known.operation, 2, 1), known.under(2, 1, annotated=True).matrix
    np.testing.assert_allclose(unitary_of(gate), wanted, atol=1e-9)
    assert_acts_as(transpile(beside(holding(gate), 1), basis_gates=["u", "cx"]), wanted)


def test_many_crossings_on_heron():
    """Its router pairs swaps up on both of the axes that follow one another on a qubit."""
    body = modular_multiplier(annotated=True)
    circuit = QuantumCircuit(body.num_qubits)
    circuit.ry(1.1, circuit.qubits)
    circuit.compose(body, inplace=True)
    found = final_state(compile_circuit(circuit, paper_device("heron")))
    wanted = transpile(
        circuit, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
    )
    np.testing.assert_allclose(found, final_state(wanted), atol=1e-9)
