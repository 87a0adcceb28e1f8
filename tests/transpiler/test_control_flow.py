"""Branches, loops and variables through our own router."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import BreakLoopOp
from qiskit.circuit.classical import expr
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

from qiskit_qlsp import block_encode, compile_circuit
from qiskit_qlsp.gates import ShiftGate
from tests.helpers import heat_matrix, holding
from tests.transpiler.random_circuits import random_circuit

GRID = GenericBackendV2(12, coupling_map=CouplingMap.from_grid(3, 4), control_flow=True, seed=1)
GRID.target.add_instruction(BreakLoopOp, name="break_loop")


def followed(circuit, flag, sites=None, flat=None):
    """The gates that run if every condition is ``flag``, each checked against the device."""
    sites = sites or list(range(circuit.num_qubits))
    flat = QuantumCircuit(GRID.num_qubits) if flat is None else flat
    flat.global_phase += circuit.global_phase
    for item in circuit.data:
        at = [sites[circuit.find_bit(qubit).index] for qubit in item.qubits]
        if item.name == "for_loop":
            for _ in item.params[0]:
                followed(item.operation.blocks[0], flag, at, flat)
        elif item.name == "if_else":
            for block in item.operation.blocks[1 - flag : 2 - flag]:
                followed(block, flag, at, flat)
        elif item.name != "barrier":
            assert GRID.target.instruction_supported(item.name, tuple(at))
            flat.append(item.operation, at)
    return flat


def nested(rng, width, depth):
    """A circuit with control flow, and its matrices where conditions fail and where they hold."""
    circuit, matrices = QuantumCircuit(width, 1), [np.eye(2**width)] * 2
    for _ in range(3):
        kind = rng.integers(4) if depth else 0
        if kind == 0:
            part, matrix = random_circuit(rng, width, int(rng.integers(1, 4)), 1)
            circuit.compose(part, inplace=True)
            factors = [matrix] * 2
        else:
            (body, factors), (other, others) = (nested(rng, width, depth - 1) for _ in range(2))
            if kind == 1:
                circuit.for_loop(range(2), None, body, range(width), [0])
                factors = [each @ each for each in factors]
            elif kind == 2:
                circuit.if_test((0, 1), body, range(width), [0])
                factors[0] = np.eye(2**width)
            else:
                circuit.if_else((0, 1), body, other, range(width), [0])
                factors[0] = others[0]
        matrices = [factor @ matrix for factor, matrix in zip(factors, matrices, strict=True)]
    return circuit, matrices


def spread(sites):
    return sum((np.arange(2 ** len(sites)) >> bit & 1) << site for bit, site in enumerate(sites))


@pytest.mark.parametrize("seed", range(6))
def test_every_path_keeps_its_operator(seed):
    rng = np.random.default_rng(seed)
    circuit, matrices = nested(rng, 4 if seed % 3 else 1, 1 + (seed % 6 == 0))
    compiled = compile_circuit(circuit, GRID)
    state = np.exp(2j * np.pi * rng.random(2**circuit.num_qubits))
    start = np.zeros(2**GRID.num_qubits, dtype=complex)
    start[spread(compiled.layout.initial_index_layout(filter_ancillas=True))] = state
    for flag, matrix in enumerate(matrices):
        end = Statevector(start.copy()).evolve(followed(compiled, flag)).data
        found = end[spread(compiled.layout.final_index_layout())]
        np.testing.assert_allclose(found, matrix @ state, atol=1e-8)


@pytest.mark.parametrize("place", ["before", "after", "around"])
def test_a_branch_keeps_the_depth_of_an_encoding(place):
    plain = holding(block_encode(heat_matrix(8), "sparse"))
    circuit = QuantumCircuit(plain.num_qubits, 1)
    if place == "after":
        circuit.compose(plain, inplace=True)
    with circuit.if_test((0, 1)):
        circuit.compose(plain, inplace=True) if place == "around" else circuit.cx(0, 1)
    if place == "before":
        circuit.compose(plain, inplace=True)
    alone, branching = (
        followed(compile_circuit(each, GRID), 1).depth(lambda item: len(item.qubits) == 2)
        for each in (plain, circuit)
    )
    assert branching <= alone + 15


@pytest.mark.parametrize("is_wide", [False, True])
def test_variables_and_measurements_keep_their_order(is_wide):
    circuit = QuantumCircuit(4, 4)
    circuit.x([0, 3])
    circuit.append(ShiftGate(2, 1, states=[1], offset=1), [1, 2, 0])
    circuit.measure(0, 0)
    seen = circuit.add_var("seen", expr.lift(circuit.cregs[0]))
    with circuit.while_loop(expr.equal(seen, 1)):
        circuit.cx(3, 2) if is_wide else circuit.x(2)
        circuit.store(seen, 0)
    circuit.measure([1, 2, 3], [1, 2, 3])
    compiled = compile_circuit(circuit, GRID)
    names = [item.name for item in compiled.data if item.name not in ("cx", "rz", "sx", "x")]
    assert names == ["measure", "store", "while_loop", "measure", "measure", "measure"]
    assert list(compiled.iter_declared_vars()) == [seen]


def test_a_loop_may_break_after_swaps():
    circuit = QuantumCircuit(4, 4)
    circuit.x(0)
    with circuit.for_loop(range(3)):
        circuit.cx(0, 1)
        circuit.ccx(0, 1, 2)
        circuit.measure(1, 1)
        with circuit.if_test((1, 0)):
            circuit.cx(2, 3)
            circuit.break_loop()
        circuit.cx(0, 3)
    circuit.measure(range(4), range(4))
    for seed in range(3):
        compiled = compile_circuit(circuit, GRID, seed)
        assert AerSimulator().run(compiled, shots=2).result().get_counts() == {"0101": 2}
