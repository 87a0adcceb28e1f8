"""The gates of multilevel preconditioning, through their definitions and their device forms."""

import numpy as np
import pytest
from qiskit.quantum_info import Operator

from qiskit_qlsp.gates.lowering import device_circuit
from qiskit_qlsp.gates.multilevel.coefficient import CoefficientGate
from qiskit_qlsp.gates.multilevel.gradient import MultilevelGradientGate
from qiskit_qlsp.gates.multilevel.interpolation import MultilevelInterpolationGate
from qiskit_qlsp.gates.multilevel.levels import OffLevelGate, ToCellGate
from qiskit_qlsp.gates.steps import circuit_from
from qiskit_qlsp.operators.hierarchy import node_bits
from qiskit_qlsp.tensors.coefficients import Samples
from tests.hats import frame, hierarchy_of, nodes
from tests.helpers import final_state, random_state, unrolled


def defined(gate):
    """The definition, without the scratch that it leaves idle."""
    return unrolled(circuit_from(gate.steps, gate.scratch.start + gate.hierarchy.depth))


def states(hierarchy, levels):
    """The basis states of the unknowns of some levels."""
    found = []
    for level in levels:
        joined = np.array([2**level - 1])
        for side in hierarchy.axes:
            joined = np.add.outer(joined << node_bits(side), nodes(side, level)).ravel()
        found += joined.tolist()
    return found


@pytest.mark.parametrize(
    ("ends", "bits"), [("DD", 3), ("DN", 2), ("ND", 2), ("NN", 2), ("DD PP", 2)]
)
def test_interpolation_gives_the_hats_and_nothing_else(ends, bits):
    hierarchy = hierarchy_of(ends, bits, reaction=5.0)
    gate = MultilevelInterpolationGate(hierarchy)
    start = random_state(np.random.default_rng(0), 2**gate.num_matrix_qubits)
    wanted = np.zeros_like(start)
    wanted[states(hierarchy, [0])] = frame(hierarchy) @ start[states(hierarchy, hierarchy.levels)]
    found = final_state(defined(gate), start)[: len(start) >> hierarchy.depth]
    np.testing.assert_allclose(gate.alpha * found, wanted[: len(found)], atol=1e-12)


@pytest.mark.parametrize(
    ("ends", "bits", "reaction", "is_lowered"),
    [("DD", 3, 0, True), ("NN", 2, 9, False), ("DD DD", 2, 0, False), ("DD DD DD", 1, 0, False)],
)
def test_the_gradient_has_the_energy_of_the_hats(ends, bits, reaction, is_lowered):
    dimension, within = len(ends.split()), 1 if len(ends) == 2 else 2
    jump = 5 if dimension < 3 else 4  # Inside a cell, where there are qubits for that.
    coefficients = [
        Samples(f, [bits + within] * dimension, [[]] * dimension).coefficient(1e-9)
        for f in (lambda i, *_: 1.0 + 2 * (i >= jump), lambda i, *_: reaction * (i < 3) * 1.0)
    ]
    hierarchy = hierarchy_of(ends, bits, 3.0, reaction, stretch=2)
    gate = MultilevelGradientGate(hierarchy, *coefficients)
    start = random_state(np.random.default_rng(0), 2**gate.num_matrix_qubits)
    state = final_state(unrolled(device_circuit(gate)) if is_lowered else defined(gate), start)
    is_row = np.arange(len(state)) & sum(1 << qubit for qubit in gate._row_flags) == 0
    points = np.flatnonzero(np.arange(2 ** (bits + within)) % 2**within <= dimension)
    S = hierarchy.stiffness(*(each.table[np.ix_(*[points] * dimension)] for each in coefficients))
    u = frame(hierarchy) @ start[states(hierarchy, hierarchy.levels)]
    assert (gate.alpha * np.linalg.norm(state[is_row])) ** 2 == pytest.approx(np.vdot(u, S @ u))


@pytest.mark.parametrize(
    "f", [lambda i, j: 1 + i * j / 9 + j, lambda i, j: 1.0 + (i > 4) * (j < 3)]
)
def test_the_coefficient_is_a_diagonal_of_square_roots(f, monkeypatch):
    monkeypatch.setattr("qiskit_qlsp.tensors.coefficients._MAX_RANGES", 4)
    coefficient = Samples(f, (3, 2), [[], []]).coefficient(1e-9)
    block = Operator(CoefficientGate(coefficient).definition).data[:32, :32]
    wanted = np.sqrt(f(*np.indices((8, 4))).ravel() / coefficient.largest)
    np.testing.assert_allclose(block, np.diag(wanted), atol=1e-8)


@pytest.mark.parametrize("gate", [ToCellGate(4, 3), OffLevelGate(2, 3), OffLevelGate(3, 2)])
def test_the_device_form_equals_the_definition(gate):
    start = random_state(np.random.default_rng(0), 2 ** (gate.num_qubits - len(gate.scratch)))
    wanted = final_state(unrolled(gate.definition), start)
    found = final_state(unrolled(device_circuit(gate, num_clean=3)), start)
    np.testing.assert_allclose(found[: len(wanted)], wanted, atol=1e-12)
