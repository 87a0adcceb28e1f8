"""A b that a circuit prepares reaches every layout as a stored one does."""

import numpy as np
import pytest

from qiskit_qlsp import build_solver
from qiskit_qlsp.engines.simulation import simulate
from qiskit_qlsp.gates import LoadStateGate
from qiskit_qlsp.gates.steps import circuit_from
from qiskit_qlsp.methods import emulation
from qiskit_qlsp.methods.layout import Layout
from qiskit_qlsp.methods.loading import CircuitRhs, load
from qiskit_qlsp.methods.ring_layout import RingLayout
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.tensors.space import FIXED, INSULATED, Axis
from tests.helpers import heat_matrix, random_state

RINGS = {
    "fixed-ghost": Axis(8, (FIXED, INSULATED)),
    "ghost-fixed": Axis(4, (INSULATED, FIXED)),
    "fixed": Axis(4, (FIXED, FIXED)),
    "ghost": Axis(8, (INSULATED, INSULATED)),
    "cells": Axis(4, (INSULATED, FIXED), centred=True),
    "periodic": Axis(4),
}
SCALES = np.random.default_rng(0).uniform(0.5, 2, 15) * np.exp(1j * np.arange(15))


def on_rings(*names):
    return RingLayout.on([RINGS[name] for name in names])


LAYOUTS = {
    **{name: on_rings(name) for name in RINGS},
    "two rings": on_rings("ghost-fixed", "fixed"),
    "three rings": on_rings("fixed", "ghost", "cells"),
    "reordered": Layout((7, 7), order=np.array([3, 0, 6, 2, 1, 5, 4])),
    "scaled": Layout((15, 15), row_scale=SCALES),
    "negated": Layout((4, 4), row_scale=np.full(4, -2.0)),
    "ragged": Layout((15, 15), GridMatrix(np.eye(15), (3, 5)), row_scale=SCALES.real),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_gates_place_b_as_arrays_do_and_keep_padding_apart(name):
    layout = LAYOUTS[name]
    size = int(layout.shape[0])
    state = random_state(np.random.default_rng(1), 2 ** (size - 1).bit_length())
    loader = load(CircuitRhs(LoadStateGate(state), size), layout, 0.0)
    circuit = circuit_from(loader.steps, layout.num_qubits + loader.num_flags)
    loaded = loader.scale * simulate(circuit, np.arange(2**layout.num_qubits))
    for row in np.eye(size):
        basis = layout.place(row)
        wanted = np.vdot(basis, layout.place(state[:size]))
        assert np.vdot(basis, loaded[: len(basis)]) == pytest.approx(wanted, abs=1e-10)


def test_a_circuit_for_b_leaves_the_choice_as_it_is():
    matrix, rhs = heat_matrix(256, 600), np.ones(256) / 16
    stored, prepared = (
        build_solver(matrix, b, 1e-2, "definite") for b in (rhs, LoadStateGate(rhs))
    )
    assert prepared.program.description == stored.program.description
    assert prepared.queries == stored.queries
    assert emulation.success_probability(prepared.program) > 0.99 * emulation.success_probability(
        stored.program
    )
