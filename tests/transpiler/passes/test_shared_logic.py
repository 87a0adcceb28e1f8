"""Gates on different targets share their ANDs, and the operator stays as it was."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import library as lib
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap, PassManager, Target

from qiskit_qlsp import compile_circuit
from qiskit_qlsp.bits import Cube
from qiskit_qlsp.gates.lowering import Lowering
from qiskit_qlsp.gates.steps import circuit_from
from qiskit_qlsp.transpiler.passes._cost import CostModel
from qiskit_qlsp.transpiler.passes._logic_gate import STYLES, LogicGate
from qiskit_qlsp.transpiler.passes._rewrite import ShareLogic
from tests.helpers import final_state, holding, random_state, unrolled

OURS = {f"{stage}_method": "qlsp" for stage in ("init", "layout", "routing", "optimization")}
BASIS = {"basis_gates": ["u", "cx"], "seed_transpiler": 1}
GRID = Target.from_configuration(["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_grid(3, 4))


def random_logic(rng, width, length):
    """Mostly gates from inputs to outputs, among others that they may or may not commute with."""
    circuit, inputs = QuantumCircuit(width, global_phase=0.3), int(rng.integers(3, width))
    for _ in range(length):
        kind, wires = rng.integers(16), rng.permutation(width).tolist()
        controls = rng.permutation(inputs)[: rng.integers(1, inputs + 1)].tolist()
        state = int(rng.integers(2 ** len(controls)))
        if kind < 9:
            for target in inputs + rng.permutation(width - inputs)[: rng.integers(1, 3)]:
                circuit.mcx(controls, int(target), ctrl_state=state)
        elif kind < 11 and len(controls) > 1:
            gate = lib.ZGate().control(len(controls) - 1, ctrl_state=state // 2, annotated=False)
            circuit.append(gate, controls)
        elif kind < 13:
            circuit.x(wires[0])
        elif kind == 13:
            circuit.mcx(wires[1 : rng.integers(2, 5)], wires[0])
        else:
            [circuit.rx, circuit.ry, circuit.rz][rng.integers(3)](0.7, wires[0])
    return circuit


def lookup(bits, outputs, seed=0):
    circuit = QuantumCircuit(bits + outputs)
    for address, word in enumerate(np.random.default_rng(seed).integers(2**outputs, size=2**bits)):
        for output in range(outputs):
            if word >> output & 1:
                circuit.mcx(list(range(bits)), bits + output, ctrl_state=address)
    return circuit


def assert_acts_alike(circuit, result):
    start = random_state(np.random.default_rng(0), 2**circuit.num_qubits)
    wanted = final_state(unrolled(circuit), start)
    found = final_state(result if result.layout else unrolled(result), start)
    np.testing.assert_allclose(found, np.pad(wanted, (0, len(found) - len(wanted))), atol=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_each_style_gives_the_sign_with_any_number_of_ancillas(seed):
    rng, width, spare = np.random.default_rng(seed), 6, [0, 1, 2, 3, 5, 6][seed // 4 % 6]
    masks = rng.integers(2**width, size=rng.integers(2, 40)) | 2 ** (width - 1) * (seed % 2)
    cubes = [Cube(mask, mask & int(rng.integers(2**width))) for mask in [*masks.tolist(), 63]]
    out = Lowering(range(width, width + spare))
    model = CostModel(width + 2, rotations=seed % 3 > 0)
    LogicGate(tuple(cubes), 0, model).write(out, range(width), STYLES[seed % 4])
    start = np.pad(random_state(rng, 2**width), (0, 2 ** (width + spare) - 2**width))
    signs = (-1) ** sum(np.arange(len(start)) & mask == value for mask, value in cubes)
    found = Statevector(start.copy()).evolve(circuit_from(out.steps, width + spare))
    np.testing.assert_allclose(found.data, signs * start, atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_the_pass_keeps_the_operator(seed):
    circuit = random_logic(np.random.default_rng(seed), 6, 20)
    assert_acts_alike(circuit, PassManager([ShareLogic()]).run(circuit))


@pytest.mark.parametrize("seed", range(6))
def test_idle_qubits_serve_as_ancillas_and_end_at_zero(seed):
    circuit = random_logic(np.random.default_rng(seed), 6, 20)
    wider = QuantumCircuit(7 + seed % 3)
    wider.id(range(6))
    wider.compose(circuit, range(6), inplace=True)
    assert_acts_alike(circuit, PassManager([ShareLogic(qubits_initially_zero=True)]).run(wider))


@pytest.mark.parametrize("seed", range(4))
def test_a_device_lends_its_qubits(seed):
    circuit = random_logic(np.random.default_rng(seed), 6, 10)
    assert_acts_alike(circuit, compile_circuit(circuit, GRID))


@pytest.mark.parametrize(("spare", "most"), [(0, 160), (4, 190)])
def test_a_lookup_takes_a_few_gates_for_each_word(spare, most):
    table = lookup(5, 4)
    circuit = QuantumCircuit(9 + spare)
    circuit.ry(0.3, range(9))
    circuit.compose(table, range(9), inplace=True)
    result = transpile(circuit, init_method="qlsp", **BASIS)
    assert result.count_ops()["cx"] <= most
    np.testing.assert_allclose(final_state(result), final_state(unrolled(circuit)), atol=1e-9)


def test_a_basis_of_clifford_and_t_gates_gets_no_other_angles():
    target = Target.from_configuration(["cx", "h", "s", "t", "tdg", "x"])
    result = PassManager([ShareLogic(target=target)]).run(lookup(4, 3))
    assert "rz" not in result.count_ops()


@pytest.mark.parametrize("geq", [True, False])
@pytest.mark.parametrize("value", [-1, 0, 1, 4.5, 8, 11, 15, 16, 20])
def test_a_comparator_is_opened_to_its_meaning(value, geq):
    circuit = holding(lib.IntegerComparatorGate(4, value, geq))
    result = transpile(circuit, init_method="qlsp", qubits_initially_zero=False, **BASIS)
    ends = [state ^ 16 * ((state % 16 >= value) == geq) for state in range(32)]
    np.testing.assert_allclose(Operator(result).data, np.eye(32)[ends], atol=1e-9)


FORMULA = "(a & b & ~c & d) | (a & ~b & e & d) | (b & c & d & e) | (~a & c & ~e)"


@pytest.mark.parametrize("methods", [{"init_method": "qlsp"}, OURS])
@pytest.mark.parametrize(
    "gate",
    [
        lib.IntegerComparatorGate(6, 27),
        lib.PhaseOracleGate(FORMULA),
        lib.BitFlipOracleGate(FORMULA),
    ],
    ids=["comparator", "phase", "flip"],
)
def test_qiskits_oracles_reach_the_pass(gate, methods):
    options = {"qubits_initially_zero": False, **BASIS}
    stock, ours = (transpile(holding(gate), **options, **more) for more in ({}, methods))
    assert ours.count_ops()["cx"] < 0.7 * stock.count_ops()["cx"]
    assert_acts_alike(holding(gate), ours)
