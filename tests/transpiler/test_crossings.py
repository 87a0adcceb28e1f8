"""Two swaps of the same qubits share a pair of CZ gates only where those cancel."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit import library as lib
from qiskit.quantum_info import Operator

from qiskit_qlsp.gates.steps import steps_of
from qiskit_qlsp.transpiler.routing.crossings import Crossings
from qiskit_qlsp.transpiler.routing.operations import Block, Op, collect_blocks, swap, to_ops
from qiskit_qlsp.transpiler.routing.problem import Action, Kind, Problem, replay


@pytest.mark.parametrize(
    ("between", "swap_gates"),
    [
        ([], 4),
        ([lib.XGate(), lib.TGate()], 4),
        ([lib.HGate()], 6),
        ([lib.RYGate(1e-9)], 6),
        ([lib.RXGate(Parameter("angle"))], 6),
    ],
)
@pytest.mark.parametrize("axis", [lib.IGate(), lib.UGate(1, 2, 3)])
def test_a_qubit_passes_another_and_comes_back(between, swap_gates, axis):
    circuit = QuantumCircuit(4)
    circuit.append(axis, [1])
    circuit.cz(1, 3)
    for gate in between:
        circuit.append(gate, [1])
    circuit.cx(0, 2)
    circuit.cz(1, 3)
    circuit.append(axis, [1])
    qubits = frozenset(range(4))
    blocks = collect_blocks(to_ops(steps_of(circuit)[:-2])) + collect_blocks(
        to_ops(steps_of(circuit)[-2:])
    )
    actions = [Action(Kind.APPLY, at) for at in range(len(blocks))]
    actions = [Action(Kind.SWAP, 0, 1), *actions, Action(Kind.SWAP, 0, 1)]
    (ops,) = replay(Problem(blocks, qubits, qubits, {q: q for q in qubits}), actions).parts
    routed = QuantumCircuit(4)
    for op in ops:
        gate = lib.CZGate() if op.is_cz else op.opaque or lib.UnitaryGate(op.matrix)
        routed.append(gate, op.qubits)
    assert routed.count_ops()["cz"] == 3 + swap_gates
    found, wanted = (
        Operator(c.assign_parameters([0.4] * c.num_parameters)) for c in (routed, circuit)
    )
    np.testing.assert_allclose(found.data, wanted.data, atol=1e-12, rtol=0)


def unitary_of(ops, width):
    circuit = QuantumCircuit(width)
    for op in ops:
        if op.is_cz:
            circuit.cz(*op.qubits)
        else:
            circuit.unitary(op.matrix, op.qubits)
    return Operator(circuit).data


@pytest.mark.parametrize("seed", range(2))
def test_any_order_of_swaps_and_axes_keeps_the_unitary(seed):
    rng, saved = np.random.default_rng(seed), 0
    turns = [
        gate.to_matrix() for gate in (lib.HGate(), lib.XGate(), lib.RZGate(0.3), lib.RYGate(0.7))
    ]
    for _ in range(25):
        width = int(rng.integers(4, 6))
        holder, ops, crossings = list(range(width)), [], Crossings()
        for kind in rng.choice(["swap", "cz", "turn"], size=40, p=rng.dirichlet([8, 3, 3])):
            first, second = rng.permutation(width)[:2].tolist()
            qubits = holder[first], holder[second]
            if kind == "swap":
                crossings.swap((first, second), qubits, len(ops))
                ops += swap(first, second)
                holder[second], holder[first] = qubits
            elif kind == "cz":
                crossings.apply(Block(qubits, [Op(qubits)], 1), (first, second), None)
                ops.append(Op((first, second)))
            else:
                turn = turns[rng.integers(len(turns))]
                crossings.apply(Block(qubits[:1], [Op(qubits[:1], turn)]), [first], None)
                ops.append(Op((first,), turn))
        shortened = list(ops)
        crossings.shorten(shortened)
        saved += sum(op.is_cz for op in ops) - sum(op.is_cz for op in shortened)
        np.testing.assert_allclose(unitary_of(shortened, width), unitary_of(ops, width), atol=1e-10)
    assert saved
