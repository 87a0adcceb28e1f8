from functools import partial

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import C3XGate, MCXGate, XGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, PassManager, Target
from qiskit.transpiler.passes import ApplyLayout, TrivialLayout

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.transpiler.passes import MergeMCX, PermuteMCX, simplify_mcx
from qiskit_qlsp.transpiler.passes._planner import Planner
from tests.transpiler.passes.circuits import (
    DELETED_ROWS,
    SHIFTED_STATES,
    assert_same_action,
    chain,
    cx_count,
    lowered,
    random_circuit,
    random_state,
)


def run(kind, circuit, **options):
    return PassManager([kind(**options)]).run(circuit)


merge, permute = partial(run, MergeMCX), partial(run, PermuteMCX)
every_rewrite = pytest.mark.parametrize(
    "rewrite", [merge, permute, simplify_mcx], ids=["merge", "permute", "simplify"]
)


def exact_controls(circuit):
    """The number of controls of each exact gate that has several."""
    return [len(item.qubits) - 1 for item in circuit.data if item.name.startswith(("mcx", "ccx"))]


@every_rewrite
def test_random_circuits_keep_their_operator_and_never_cost_more(rewrite):
    saved = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        circuit = random_circuit(rng, int(rng.integers(3, 7)), 20)
        result = rewrite(circuit)
        assert_same_action(result, circuit)
        gain = cx_count(circuit) - cx_count(result)
        assert gain >= 0
        saved += gain > 0
    assert saved >= 8


@pytest.mark.parametrize("size", [4, 5, 6, 7, 10, 12, 16])
def test_random_pattern_sets(size):
    patterns = 32 + np.random.default_rng(size).choice(32, size, replace=False)
    circuit = chain(7, patterns)
    result = simplify_mcx(circuit)
    assert_same_action(result, circuit)
    assert 3 * cx_count(result) < size * cx_count(chain(7, [0]))


@pytest.mark.parametrize(
    ("controls", "patterns"),
    [(8, [240 + state for state in SHIFTED_STATES]), (9, [32 + row for row in DELETED_ROWS])],
    ids=["shift", "delete"],
)
def test_the_papers_chains_become_one_gate_with_three_controls_fewer(controls, patterns):
    circuit = chain(controls, patterns)
    result = permute(circuit)
    assert exact_controls(result) == [controls - 3]
    assert_same_action(result, circuit)
    assert 20 * cx_count(result) < cx_count(circuit)


def test_a_cube_becomes_one_gate_with_open_controls():
    (item,) = merge(chain(4, [0b0100, 0b0101, 0b0110, 0b0111])).data
    assert (item.operation.num_ctrl_qubits, item.operation.ctrl_state) == (2, 0b01)


def test_seven_strings_of_a_cube_are_the_cube_and_the_eighth():
    assert sorted(exact_controls(merge(chain(5, range(1, 8))))) == [2, 5]


def test_every_spelling_of_mcx_is_recognised():
    circuit = QuantumCircuit(4)
    circuit.append(C3XGate(), range(4))
    circuit.append(XGate().control(3, ctrl_state=6, annotated=True), range(4))
    circuit.ccx(2, 1, 3)
    assert len(merge(circuit)) == 0


def test_a_gate_that_only_bears_the_name_or_has_a_label_is_left_alone():
    impostor = QuantumCircuit(3, name="mcx")
    impostor.t(2)
    circuit = QuantumCircuit(3)
    for gate in [impostor.to_gate(), XGate().control(2, label="noisy", annotated=False)] * 2:
        circuit.append(gate, range(3))
    assert merge(circuit) == circuit


def test_controls_opened_by_x_gates_merge():
    circuit = chain(3, [7])
    circuit.x(0)
    circuit.mcx([0, 1, 2], 3)
    circuit.x(0)
    assert merge(circuit).count_ops() == {"ccx": 1}


@pytest.mark.parametrize(
    ("between", "merges"),
    [
        (lambda c: c.rz(0.3, 0), True),
        (lambda c: c.rx(0.3, 3), True),
        (lambda c: c.cx(1, 4), True),
        (lambda c: c.ccx(2, 3, 1, ctrl_state=2), True),  # never acts together with the chain
        (lambda c: c.ccx(2, 3, 1), False),
        (lambda c: c.h(0), False),
        (lambda c: c.rz(0.3, 3), False),
        (lambda c: c.barrier(), False),
    ],
)
def test_gates_merge_only_across_what_commutes(between, merges):
    circuit = chain(3, [7], idle=1)
    between(circuit)
    circuit.mcx([0, 1, 2], 3, ctrl_state=6)
    result = merge(circuit)
    assert (3 not in exact_controls(result)) == merges
    assert_same_action(result, circuit)


def test_an_earlier_gate_moves_forward_when_the_later_cannot_move_back():
    circuit = QuantumCircuit(4)
    circuit.ccx(0, 1, 3)
    circuit.h(2)
    circuit.mcx([0, 1, 2], 3)
    result = merge(circuit)
    assert exact_controls(result) == [3]
    assert_same_action(result, circuit)


def terms_with_shared_controls():
    circuit = QuantumCircuit(10, 1)
    circuit.mcx([0, 1, 2, 3, 4, 5], 8)
    circuit.mcx([0, 1, 2, 3, 6, 7], 8)
    circuit.mcx([0, 1, 2, 3, 5, 6], 8, ctrl_state=15)
    circuit.mcx([0, 1, 2, 3, 4, 7], 8, ctrl_state=15)
    return circuit


def uses(circuit, qubit):
    return sum(circuit.qubits[qubit] in item.qubits for item in circuit.data)


def test_shared_controls_are_factored_onto_a_borrowed_qubit():
    circuit = terms_with_shared_controls()
    result = merge(circuit)
    assert uses(result, 9) > 0
    assert cx_count(result) < cx_count(circuit)
    assert_same_action(result, circuit)


def test_clean_and_measured_qubits_are_not_borrowed():
    circuit = terms_with_shared_controls()
    assert uses(merge(circuit, qubits_initially_zero=True), 9) == 0
    measured = circuit.copy_empty_like()
    measured.measure(9, 0)
    assert uses(merge(measured.compose(circuit)), 9) == 1


def increments(states):
    """Add one to qubits 4 to 6 for each state of qubits 0 to 3, one cascade after another."""
    circuit = QuantumCircuit(7)
    for state in states:
        for top in (6, 5, 4):
            circuit.mcx(list(range(top)), top, ctrl_state=state | (1 << top) - 16)
    return circuit


def test_the_stages_of_an_increment_share_one_permutation():
    circuit = increments(SHIFTED_STATES)
    result = permute(circuit)
    assert_same_action(result, circuit)
    stages = [
        place
        for place, item in enumerate(result.data)
        if result.find_bit(item.qubits[-1]).index >= 4
    ]
    assert len(stages) == 3
    assert stages[-1] - stages[0] == 2


def test_two_cascades_cost_no_more_together_than_apart():
    def cascade(states, carry):
        circuit = QuantumCircuit(10)
        for top in (8, 7, 6, 5, 4):
            for state in states:
                circuit.mcx(list(range(top)), top, ctrl_state=state | carry * ((1 << top) - 16))
        return circuit

    up, down = cascade([3, 13], 1), cascade([1, 4, 5, 8, 9, 12, 14, 15], 0)
    both = simplify_mcx(up.compose(down))
    assert cx_count(both) <= cx_count(simplify_mcx(up)) + cx_count(simplify_mcx(down))
    assert_same_action(both, up.compose(down))


def test_neighbouring_permutations_cancel():
    first, second = chain(4, [0, 15], idle=2), QuantumCircuit(7)
    for pattern in (1, 14):
        second.mcx([0, 1, 2, 3], 5, ctrl_state=pattern)
    both = first.compose(second)
    assert cx_count(permute(both)) < cx_count(permute(first)) + cx_count(permute(second))
    assert_same_action(permute(both), both)


def test_a_permutation_follows_the_coupling_map():
    line = CouplingMap([(0, 2), (2, 1), (1, 3), (3, 4)])
    line.make_symmetric()
    circuit = chain(4, [0, 15])

    def cx_lengths(result):
        pairs = (item.qubits for item in result.data if len(item.qubits) == 2)
        return {line.distance(*(result.find_bit(q).index for q in pair)) for pair in pairs}

    result = permute(circuit, coupling_map=line)
    assert cx_lengths(result) == {1}
    assert cx_lengths(permute(circuit)) != {1}
    target = Target.from_configuration(["u", "cx"], coupling_map=line)
    placed = PassManager([TrivialLayout(target), ApplyLayout(), PermuteMCX(target=target)])
    assert cx_lengths(placed.run(circuit)) == {1}
    assert_same_action(result, circuit)


def test_wide_chains_are_permuted_by_cx_gates():
    patterns = [0, 2**30 - 1]
    result = permute(chain(30, patterns))
    assert exact_controls(result) == [29]
    for start in [*patterns, 1, 2**29, 12345]:
        state = start
        for item in result.data:
            *controls, target = (result.find_bit(qubit).index for qubit in item.qubits)
            held = sum((state >> control & 1) << i for i, control in enumerate(controls))
            state ^= (held == item.operation.ctrl_state) << target
        assert state == start ^ (start in patterns) << 30


def test_a_target_with_native_mcx_gets_fewer_gates_not_more():
    target = Target.from_configuration(["u", "cx", "mcx"], custom_name_mapping={"mcx": MCXGate})
    circuit = chain(4, SHIFTED_STATES)
    result = simplify_mcx(circuit, target=target)
    assert len(result) < len(circuit)
    assert_same_action(result, circuit)


@every_rewrite
def test_a_circuit_with_nothing_to_gain_is_unchanged(rewrite):
    circuit = QuantumCircuit(4)
    circuit.x(0)
    circuit.cx(0, 3)
    circuit.ccx(1, 2, 3)
    assert rewrite(circuit) == circuit


@every_rewrite
def test_measurements_parameters_and_control_flow_pass_through(rewrite):
    angle = Parameter("angle")

    def build(body):
        circuit = QuantumCircuit(4, 2, global_phase=angle)
        circuit.x(0)
        circuit.ry(angle, 0)
        circuit.compose(body, inplace=True)
        circuit.barrier()
        circuit.measure(0, 0)
        with circuit.if_test((circuit.clbits[0], 1)) as otherwise:
            circuit.compose(body, inplace=True)
        with otherwise, circuit.for_loop(range(3)):
            circuit.compose(body, inplace=True)
        circuit.reset(1)
        circuit.measure(3, 1)
        return circuit

    long = chain(3, [6, 7])
    result = rewrite(build(long))
    if_else = next(item.operation for item in result.data if item.name == "if_else")
    assert if_else.blocks[0].count_ops() == {"ccx": 1}
    assert if_else.blocks[1].data[0].operation.blocks[0].count_ops() == {"ccx": 1}
    names = ["x", "ry", "ccx", "barrier", "measure", "if_else", "reset", "measure"]
    assert [item.name for item in result.data] == names
    assert result.global_phase == angle
    assert result.data[1].params == [angle]


def test_a_repeated_block_is_planned_once(monkeypatch):
    calls = []
    plan = Planner.plan
    monkeypatch.setattr(Planner, "plan", lambda *args: calls.append(1) or plan(*args))

    def plans(repeats):
        circuit = QuantumCircuit(5)
        for _ in range(repeats):
            circuit.compose(chain(4, SHIFTED_STATES), inplace=True)
            circuit.h(range(5))
        calls.clear()
        permute(circuit)
        return len(calls)

    assert plans(50) == plans(1) > 0


def without_amplitude(state, qubits, values):
    index = np.arange(len(state))
    register = sum((index >> qubit & 1) << place for place, qubit in enumerate(qubits))
    return np.where(np.isin(register, list(values)), 0, state)


@every_rewrite
def test_free_states_complete_a_cube(rewrite):
    circuit = chain(4, [8, 9, 10, 11, 12, 13])
    result = rewrite(circuit, free_states=([0, 1, 2, 3], {14, 15}))
    assert result.count_ops() == {"cx": 1}
    assert Operator(result) != Operator(circuit)


def test_the_papers_six_shifts_borrow_two_zero_amplitudes():
    circuit = increments(SHIFTED_STATES[:6])
    free = ((0, 1, 2, 3), frozenset({14, 15}))
    result = simplify_mcx(circuit, free_states=free)
    assert cx_count(result) < cx_count(simplify_mcx(circuit))
    assert_same_action(result, circuit, without_amplitude(random_state(7), *free))


@every_rewrite
def test_random_circuits_agree_outside_their_free_states(rewrite):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        register, values = [4, 0, 2], set(rng.choice(8, 3, replace=False).tolist())
        circuit = QuantumCircuit(6)
        circuit.x(0)
        for target in rng.choice([1, 3, 5], 4).tolist():
            controls = [q for q in range(6) if q != target and rng.random() < 0.85]
            for pattern in rng.integers(2 ** len(controls), size=3).tolist():
                circuit.mcx(controls, target, ctrl_state=pattern)
            circuit.h(int(rng.choice([1, 3, 5])))
        circuit.h(register)
        state = without_amplitude(random_state(6), register, {value ^ 2 for value in values})
        assert_same_action(rewrite(circuit, free_states=(register, values)), circuit, state)


def test_free_states_of_a_register_that_changes_are_refused():
    circuit = chain(2, [0])
    circuit.h(0)
    circuit.ccx(0, 1, 2)
    with pytest.raises(QLSPError, match="register changes"):
        merge(circuit, free_states=([0, 1], {2}))


@pytest.mark.parametrize(
    "options",
    [
        {"free_states": 3},
        {"free_states": ([0, 1], [0.5])},
        {"free_states": ([0, 0], [1])},
        {"free_states": ([0, 1], [4])},
        {"free_states": ([0, 9], [1])},
        {"target": "heron"},
        {"coupling_map": [(0, 1)]},
        {"coupling_map": CouplingMap.from_line(2)},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(QLSPError, match=next(iter(options))):
        merge(chain(3, [0, 1]), **options)


def test_simplify_refuses_what_is_no_circuit():
    with pytest.raises(QLSPError, match="definition"):
        simplify_mcx(chain(3, [0, 1]).to_gate())


def test_simplify_opens_nested_gates_and_keeps_their_phase():
    inner = chain(3, [6])
    inner.global_phase = 0.4
    outer = QuantumCircuit(4)
    outer.append(inner.to_gate(), [1, 0, 2, 3])
    circuit = QuantumCircuit(4)
    circuit.append(outer.to_gate(), range(4))
    circuit.mcx([0, 1, 2], 3)
    result = simplify_mcx(circuit)
    assert result.count_ops() == {"ccx": 1}
    assert Operator(lowered(result)) == Operator(circuit)
    assert len(circuit) == 2
