import json

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

from benchmarks.cases import CASES
from qiskit_qlsp import (
    QLSPError,
    block_encode,
    build_solver,
    compile_circuit,
    estimate_resources,
    qsp,
    solve,
)
from qiskit_qlsp.costs.t_counting import logical_cost
from qiskit_qlsp.gates import ShiftGate
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.solving.building import make_solver
from qiskit_qlsp.solving.options import solver_options
from qiskit_qlsp.tensors.arrays import Unknown
from tests.helpers import heat_matrix, holding, paper_device, two_qubit_depth

BACKEND = GenericBackendV2(
    16, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_grid(4, 4), seed=1
)


@pytest.mark.parametrize(
    ("case", "method", "tol"),
    [("complex", "qsvt", 0.1), ("heat3", "definite", 1e-2), ("heat3", "definite", 1e-3)],
)
def test_the_estimate_counts_the_compiled_circuit(case, method, tol):
    result = solve(*CASES[case](), tol, method=method, encoding="sparse")
    cost, compiled = (
        estimate_resources(result.solver, BACKEND),
        compile_circuit(result.solver.circuit, BACKEND),
    )
    assert cost.two_qubit_depth == two_qubit_depth(compiled, BACKEND)
    assert cost.two_qubit_count == compiled.count_ops()["cz"]
    assert cost.duration == pytest.approx(compiled.estimate_duration(BACKEND.target), rel=0.03)
    assert cost.success_probability == pytest.approx(result.success_probability)
    assert cost.expected_depth == pytest.approx(cost.two_qubit_depth / result.success_probability)
    errors = [
        BACKEND.target[i.name][tuple(compiled.find_bit(q).index for q in i.qubits)].error
        for i in compiled.data
        if i.name != "barrier"
    ]
    assert 0.9 < cost.fidelity / np.prod(1 - np.array(errors)) < 1.01
    assert json.loads(json.dumps(cost.as_dict()))["queries"] == result.solver.queries
    assert "T2" in cost.summary()


@pytest.mark.parametrize("method", ["qsvt", "definite"])
def test_fifty_qubits_need_no_phase_and_grow_linearly(method, monkeypatch):
    monkeypatch.delattr(qsp, "phase_factors")
    costs = []
    for qubits in (10, 50):
        stencil = 0.01 * 4.0**qubits * (heat_matrix(11, 1.0) - np.eye(11))
        matrix = GridMatrix(stencil, [2**qubits], stored_grid=[11], identity=1)
        solver = make_solver(matrix, Unknown(), solver_options(tol=1e-2, method=method))
        costed = solver if qubits == 50 else solver.encoding
        costs.append(estimate_resources(costed, paper_device("heron")))
    assert costs[1].encoding_two_qubit_depth < 7 * costs[0].encoding_two_qubit_depth
    assert costs[1].two_qubit_depth > costs[1].queries > 1e14
    assert "left out" in costs[1].notes[0]


def test_toffoli_and_t_counts_of_a_known_circuit():
    # A controlled two-bit increment is one Toffoli and one CX.
    cost = logical_cost(holding(ShiftGate(2, 1, states=[1], offset=1)), 1e-3)
    assert (cost.toffoli, cost.t_gates) == (1, 7)


def test_an_encoding_on_a_backend_without_a_coupling_map():
    cost = estimate_resources(block_encode(heat_matrix(8), "sparse"), AerSimulator())
    assert (cost.queries, cost.success_probability, cost.duration) == (1, None, None)
    assert 0 < cost.two_qubit_depth <= cost.two_qubit_count < 60


def test_a_circuit_wider_than_the_device_is_refused():
    with pytest.raises(QLSPError, match="has only 16"):
        estimate_resources(build_solver(*CASES["heat10"](), method="qsvt"), BACKEND)
