"""T counts against the circuits that they count, and the choice of a design by them."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2

from benchmarks.cases import CASES
from qiskit_qlsp import QLSPError, amplify, build_solver, compile_circuit, estimate_resources, qsp
from qiskit_qlsp.cli import main
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.solving.building import make_solver
from qiskit_qlsp.solving.options import solver_options
from qiskit_qlsp.tensors.arrays import Unknown
from qiskit_qlsp.transpiler.clifford_t import budget, words
from tests.helpers import banded, exact_solution, heat_matrix, relative_error
from tests.transpiler.clifford_t.distances import applied, needs_gridsynth, t_gates

STENCIL = banded(8, {-1: -0.9, 0: 3.1, 1: -0.6})
SCALED = np.diag([1, 30, 2, 0.1]) @ heat_matrix(4) @ np.diag([1, 30, 2, 0.1])


@needs_gridsynth
@pytest.mark.parametrize(
    ("matrix", "method", "is_amplified"),
    [(STENCIL, "qsvt", False), (heat_matrix(4), "direct", True), (SCALED, "definite", False)],
)
def test_the_count_is_that_of_a_circuit_that_solves(matrix, method, is_amplified):
    rhs = np.cos(np.arange(len(matrix)))
    solver = build_solver(matrix, rhs, tol=0.02, method=method)
    solver = amplify(solver, 0.1, rounds=1) if is_amplified else solver
    cost = estimate_resources(solver, "clifford+t")
    compiled = compile_circuit(solver.circuit, "clifford+t", error=cost.synthesis_error)
    assert cost.t_count == pytest.approx(t_gates(compiled), rel=0.04)
    assert cost.device_qubits == compiled.num_qubits
    assert cost.expected_t_count == pytest.approx(cost.t_count / cost.success_probability)
    exact, found = (
        solver.scale * applied(circuit, np.ones((1, 1)), compiled.num_qubits)[solver.indices, 0]
        for circuit in (compile_circuit(solver.circuit, "clifford+t", error=1e-7), compiled)
    )
    assert relative_error(found, exact) <= 0.02
    assert is_amplified or relative_error(exact, exact_solution(matrix, rhs)) <= 0.02


@needs_gridsynth
def test_an_older_qiskit_counts_but_does_not_compile(monkeypatch):
    solver = build_solver(heat_matrix(4), np.arange(4), tol=0.03, method="qsvt", encoding="dense")
    for module in (budget, words):
        monkeypatch.setattr(module, "HAS_SOUND_GRIDSYNTH", False)
    count = estimate_resources(solver, "clifford+t").t_count
    with pytest.raises(QLSPError, match=r"needs Qiskit 2\.5\.2"):
        compile_circuit(solver.circuit, "clifford+t", error=0.0123)
    monkeypatch.undo()
    assert count == pytest.approx(estimate_resources(solver, "clifford+t").t_count, rel=0.08)


def test_fifty_qubits_need_no_phase(monkeypatch):
    monkeypatch.delattr(qsp, "phase_factors")
    each = []
    for qubits in (25, 50):
        stencil = 0.01 * 4.0**qubits * (heat_matrix(11, 1.0) - np.eye(11))
        matrix = GridMatrix(stencil, [2**qubits], stored_grid=[11], identity=1)
        solver = make_solver(matrix, Unknown(), solver_options(tol=1e-2, method="qsvt"))
        cost = estimate_resources(solver, "clifford+t")
        # A query has a ladder of ANDs and a rotation, at the least.
        each.append(cost.t_count / cost.queries)
        assert each[-1] > 8 * (qubits - 1) + 3 * np.log2(cost.queries / cost.synthesis_error)
    assert each[1] < 2.2 * each[0]


def test_the_target_chooses_by_t_gates():
    matrix, rhs = CASES["complex"]()
    shallow, chosen = (
        build_solver(matrix, rhs, tol=1e-2, target=target) for target in (None, "clifford+t")
    )
    costs = [estimate_resources(each, "clifford+t").expected_t_count for each in (shallow, chosen)]
    assert costs[1] < 0.5 * costs[0]
    assert chosen.comparison.chosen.per_success == pytest.approx(costs[1], rel=0.1)
    assert "T count" in str(chosen.comparison)


def test_the_command(capsys):
    assert main(["estimate", "heat", "--qubits", "3", "--backend", "clifford+t", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert 0 < found["cheapest"]["expected_t_count"] <= found["expected_t_count"]
    (chosen,) = [row for row in found["comparison"] if row["is_chosen"]]
    assert chosen["t_count"] == pytest.approx(found["t_count"], rel=0.1)


def _own_circuit():
    circuit = QuantumCircuit(6)
    circuit.ry(0.3, 0)
    circuit.mcx([0, 1, 2, 3, 4], 5)
    circuit.crz(0.7, 5, 1)
    circuit.measure_all()
    return circuit


@needs_gridsynth
@pytest.mark.parametrize(("error", "ancillas"), [(1e-2, None), (1e-2, 3), (1e-8, 3)])
def test_any_circuit_is_counted_as_it_is_compiled(error, ancillas):
    options = {"error": error, "ancillas": ancillas}
    cost = estimate_resources(_own_circuit(), "clifford+t", **options)
    compiled = compile_circuit(_own_circuit(), "clifford+t", **options)
    assert cost.t_count == pytest.approx(t_gates(compiled), rel=0.03)
    assert cost.device_qubits == compiled.num_qubits
    assert "unknown" not in str(cost)


def test_what_does_not_apply_to_a_count_is_refused():
    with pytest.raises(QLSPError, match="compile_circuit"):
        estimate_resources(_own_circuit(), GenericBackendV2(6, seed=1))
    with pytest.raises(QLSPError, match="ancillas"):
        estimate_resources(_own_circuit(), "clifford+t", ancillas=-1)
    with pytest.raises(QLSPError, match="follows from its tol"):
        estimate_resources(build_solver([[2, 1], [1, 2]], [1, 0]), "clifford+t", error=1e-3)
