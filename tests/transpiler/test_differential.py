"""``compile_circuit`` and the stages against NumPy, on random nested circuits."""

import itertools

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, Measure, Parameter, PowerModifier
from qiskit.circuit import library as lib
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import AerSimulator

from qiskit_qlsp import BlockEncodingGate, compile_circuit
from tests.helpers import holding
from tests.transpiler.random_circuits import random_circuit, under_control

STAGES = [f"{stage}_method" for stage in ("init", "layout", "routing", "optimization")]
SUBSETS = [
    dict.fromkeys(chosen, "qlsp")
    for count in range(1, 5)
    for chosen in itertools.combinations(STAGES, count)
]


def bounded_target():
    target, angle = Target(num_qubits=5), Parameter("angle")
    sites = {(site,): None for site in range(5)}
    for gate in (lib.RZGate(angle), Measure()):
        target.add_instruction(gate, sites)
    target.add_instruction(lib.RXGate(angle), sites, angle_bounds=[(0, 2)])
    pairs = dict.fromkeys(CouplingMap.from_ring(5).get_edges())
    target.add_instruction(lib.RZZGate(angle), pairs, angle_bounds=[(0, np.pi / 2)])
    return target


def device(gates, coupling_map):
    size = coupling_map.size()
    return GenericBackendV2(
        size, gates, coupling_map=coupling_map, control_flow=True, seed=1
    ).target


TARGETS = [
    device(["cz", "rz", "sx", "x"], CouplingMap.from_line(6)),
    device(["ecr", "rz", "sx", "x"], CouplingMap.from_grid(2, 3, bidirectional=False)),
    Target.from_configuration(["u", "cx", "measure"]),
]


def assert_is(matrix, compiled, target, *, others_are_zero=True, tol=1e-8):
    """The circuit runs on the target, and has that matrix beside the device's other qubits."""
    for item in compiled.data:
        qubits = tuple(compiled.find_bit(qubit).index for qubit in item.qubits)
        is_native = target.instruction_supported(item.name, qubits, parameters=item.params)
        assert is_native or item.name == "barrier", item
    found = Operator.from_circuit(compiled).data
    wanted = np.kron(np.eye(len(found) // len(matrix)), matrix)
    columns = len(matrix) if others_are_zero else len(found)
    np.testing.assert_allclose(found[:, :columns], wanted[:, :columns], atol=tol, rtol=0)


def case(seed):
    return random_circuit(np.random.default_rng(seed), 4, 5, 2, is_top=True)


@pytest.mark.parametrize("seed", range(12))
def test_compile_circuit(seed):
    (circuit, matrix), target = case(seed), [*TARGETS, bounded_target()][seed % 4]
    assert_is(matrix, compile_circuit(circuit, target, seed), target)


@pytest.mark.parametrize("seed", range(30))
def test_each_subset_of_the_stages_on_a_device_in_any_state(seed):
    (circuit, matrix), target = case(100 + seed), TARGETS[seed // 15]
    methods = SUBSETS[seed % 15]
    is_all_ours = "init_method" in methods and "layout_method" in methods
    options = {"seed_transpiler": seed, "optimization_level": seed % (4 if is_all_ours else 2)}
    if seed % 4 == 1:
        options["initial_layout"] = np.random.default_rng(seed).permutation(6)[:4].tolist()
    compiled = transpile(circuit, target=target, qubits_initially_zero=False, **options, **methods)
    # Qiskit's own synthesis of a matrix may round.
    assert_is(matrix, compiled, target, others_are_zero=False, tol=1e-8 if is_all_ours else 1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_body_of_a_loop(seed):
    (body, matrix), circuit = case(200 + seed), QuantumCircuit(4)
    circuit.for_loop(range(1), None, holding(body.to_instruction()), range(4), [])
    compiled = compile_circuit(circuit, TARGETS[seed % 2])
    unrolled = compiled.copy_empty_like()
    for item in compiled.data:
        unrolled.compose(item.operation.blocks[0], item.qubits, inplace=True)
    assert_is(matrix, unrolled, TARGETS[seed % 2])


@pytest.mark.parametrize("seed", range(8))
def test_a_circuit_held_by_one_of_our_gates(seed):
    circuit, matrix = random_circuit(np.random.default_rng(300 + seed), 3, 4, 2, is_top=True)
    gate = BlockEncodingGate(circuit, num_matrix_qubits=2).control(1, ctrl_state=0).inverse()
    wanted, target = under_control(matrix.conj().T, 1, 0), TARGETS[seed % 3]
    np.testing.assert_allclose(Operator(gate).data, wanted, atol=1e-8)
    assert_is(wanted, compile_circuit(holding(gate), target), target)


@pytest.mark.parametrize("name", ["cx", "swap", "rz"])
def test_a_gate_is_its_definition_whatever_its_name(name):
    body, matrix = random_circuit(np.random.default_rng(0), 2, 3, 0)
    body.name = name
    circuit = holding(body.to_gate())
    circuit.append(AnnotatedOperation(body.to_gate(), PowerModifier(2)), [0, 1])
    assert_is(matrix @ matrix @ matrix, compile_circuit(circuit, TARGETS[0]), TARGETS[0])


def measuring_circuit(rng):
    """Reversible logic among measurements that share bits, and its only outcome."""
    circuit, qubits, bits = QuantumCircuit(4, 2), [0] * 4, [0] * 2
    for _ in range(16):
        target, *controls = rng.permutation(4)[: rng.integers(1, 5)].tolist()
        kind, bit = rng.integers(8), int(rng.integers(2))
        if kind < 3:
            inner = QuantumCircuit(1, 1)
            inner.measure(0, 0)
            circuit.append(inner.to_instruction() if kind else Measure(), [target], [bit])
            bits[bit] = qubits[target]
        elif kind == 3:
            circuit.reset(target)
            qubits[target] = 0
        elif kind == 4 and controls:
            circuit.swap(target, controls[0])
            qubits[target], qubits[controls[0]] = qubits[controls[0]], qubits[target]
        else:
            state = sum(qubits[qubit] << at for at, qubit in enumerate(controls))
            gate = lib.MCXGate(len(controls), ctrl_state=state) if controls else lib.XGate()
            circuit.append(gate, [*controls, target])
            qubits[target] ^= 1
    circuit.add_register(last := ClassicalRegister(4))
    circuit.measure(range(4), last)
    return circuit, " ".join("".join(map(str, each[::-1])) for each in (qubits, bits))


@pytest.mark.parametrize("seed", range(15))
def test_measurements_keep_their_order(seed):
    circuit, outcome = measuring_circuit(np.random.default_rng(seed))
    target = TARGETS[seed % 2]
    staged = transpile(circuit, target=target, seed_transpiler=seed, **SUBSETS[seed % 15])
    for compiled in (staged, compile_circuit(circuit, target, seed)):
        assert AerSimulator().run(compiled, shots=2).result().get_counts() == {outcome: 2}
