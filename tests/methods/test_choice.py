import json
import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap, Target

from qiskit_qlsp import Limits, QLSPError, amplify, build_solver, estimate_resources, solve
from qiskit_qlsp.cli import main
from qiskit_qlsp.costs import counting
from qiskit_qlsp.gates.encodings.incidence import IncidenceEncoding
from qiskit_qlsp.methods import emulation
from qiskit_qlsp.operators.separable import EndRow, Line, Separable
from tests.helpers import heat_matrix, paper_device


def line(width):
    return Target.from_configuration(["cz", "rz", "sx"], width, CouplingMap.from_line(width))


def rod(conductivities):
    k = np.asarray(conductivities, float)
    return np.diag(k[:-1] + k[1:]) - np.diag(k[1:-1], 1) - np.diag(k[1:-1], -1)


def pressure(size, pins, sign):
    """A Neumann Laplacian with some rows replaced, and their columns left as they were."""
    A = sign * rod([0, *np.linspace(1, 2, size - 1), 0])
    A[pins] = 0
    A[pins, pins] = 3.0
    return A


def error(x, A, b):
    exact = np.linalg.solve(A, b)
    return np.linalg.norm(x - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(("pins", "sign"), [([0], 1), ([3], -1), ([0, 1, 11], -1)])
def test_pinned_rows_are_open_to_definite(pins, sign):
    A, b = pressure(12, pins, sign), np.random.default_rng(0).normal(size=12)
    result = solve(A, b, tol=1e-3, method="definite", backend="emulator")
    assert error(result.x, A, b) <= 1e-3
    assert result.meets_tol
    assert 2 * result.solver.queries < build_solver(A, b, 1e-3, "qsvt").queries


@pytest.mark.parametrize("as_circuit", [False, True])
def test_the_gates_move_a_pinned_column_into_b(as_circuit):
    A, b = pressure(4, [1], -1), QuantumCircuit(2)
    b.ry(0.7, 0)
    b.ry(2.0, 1)
    entries = Statevector(b).data.real
    result = solve(A, b if as_circuit else entries, tol=0.02, method="definite", backend="aer")
    assert error(result.x, A, entries) <= 0.02
    assert result.meets_tol


def test_definite_keeps_the_amplitude_of_the_lowest_mode():
    A, b = rod(np.ones(32)), np.sin(np.pi * np.arange(1, 32) / 32)
    result = solve(A, b, tol=1e-2, method="definite", backend="emulator")
    assert error(result.x, A, b) <= 1e-2
    assert result.success_probability > 0.5


def test_a_target_gives_the_cost_that_is_then_estimated():
    A, b, device = rod(np.linspace(1, 4, 5)), np.ones(4), line(12)
    solver = build_solver(A, b, 1e-2, target=device)
    cost = estimate_resources(solver, device)
    assert solver.comparison.chosen.success == pytest.approx(cost.success_probability, rel=0.1)
    for method in ("qsvt", "definite"):
        rival = estimate_resources(build_solver(A, b, 1e-2, method), device)
        assert cost.expected_depth <= 1.1 * rival.expected_depth


def test_a_design_that_is_too_wide_for_the_target_is_passed_over():
    A, b = rod(np.ones(16)) + np.eye(15), np.arange(15.0)
    widths = [route.program.num_qubits for route in build_solver(A, b).comparison.routes]
    solver = build_solver(A, b, target=line(min(widths)))
    assert min(widths) < max(widths)
    assert {route.program.num_qubits for route in solver.comparison.routes} == {min(widths)}


def test_the_amplified_price_is_the_least_over_all_rounds():
    A, b = rod(np.linspace(1, 4, 9)), (-1.0) ** np.arange(8)
    solver = build_solver(A, b, 0.05, "definite", target=line(16))
    route = solver.comparison.chosen
    uses_per_success = [
        (2 * k + 1) / emulation.success_probability(amplify(solver, rounds=k).program)
        for k in range(2 * route.rounds)
    ]
    assert route.rounds > 1
    assert uses_per_success[route.rounds] <= 1.02 * min(uses_per_success)


def test_the_table_names_the_winner_and_the_reasons_of_the_others():
    comparison = build_solver([[1, 2], [3, -1]], [1, 0], method="auto").comparison
    text = str(comparison)
    assert text.count("chosen") == 1
    assert "definite: " in text
    assert pickle.loads(pickle.dumps(comparison)) == comparison


@pytest.mark.parametrize(("size", "method"), [(8, "auto"), (16, "auto"), (16, "definite")])
def test_designs_that_cannot_win_are_built_only_for_the_table(size, method, monkeypatch):
    walks, build = [], IncidenceEncoding.__init__
    monkeypatch.setattr(IncidenceEncoding, "__init__", lambda *a: walks.append(build(*a)))
    solver = build_solver(heat_matrix(size), np.arange(size), 1e-2, method)
    assert not walks
    comparison = solver.comparison
    assert any("walk" in option.design for option in comparison)
    assert comparison.chosen.program is solver.program
    assert comparison.chosen is min(comparison.routes, key=lambda route: route.per_success)
    assert pickle.loads(pickle.dumps(amplify(solver, rounds=1))).comparison == comparison


@pytest.mark.parametrize("points", [3, 8, 40])
@pytest.mark.parametrize("drift", [0.0, 0.1])
@pytest.mark.parametrize(
    "ends", [None, (EndRow(1, 1), EndRow(2, 0)), (EndRow(1, 50), EndRow(1, 1))]
)
def test_no_scaling_takes_a_stencil_under_its_least_condition_number(points, drift, ends):
    line = Line(points, 1.0, drift, ends)
    A, least = line.to_sparse().toarray() + 0.3 * np.eye(points), Separable((line,), 0.3)
    balance = ((1 + drift) / (1 - drift)) ** (np.arange(points) / 2 * bool(ends))
    for scaled in (A, A / np.diag(A)[:, None] * balance / balance[:, None]):
        assert least.least_condition() <= np.linalg.cond(scaled)
    assert points < 40 or least.least_condition() > 0.85 * np.linalg.cond(scaled)


def test_estimate_finds_a_cheaper_route_for_a_rough_b(tmp_path, capsys, monkeypatch):
    paper_device("heron")
    routed, schedule = [], counting.schedule
    monkeypatch.setattr(
        counting, "schedule", lambda *a, **k: routed.append(a[0]) or schedule(*a, **k)
    )
    scipy.io.mmwrite(tmp_path / "A.mtx", sp.coo_array(rod(np.linspace(1, 4, 9))))
    np.save(tmp_path / "b.npy", (-1.0) ** np.arange(8))
    main(["estimate", str(tmp_path / "A.mtx"), str(tmp_path / "b.npy"), "--tol", "0.05", "--json"])
    found = json.loads(capsys.readouterr().out)
    assert found["cheapest"]["expected_depth"] < found["expected_depth"] / 3
    assert "‖x‖" in found["cheapest"]["notes"][0]
    assert any(row["is_chosen"] and row["is_routed"] for row in found["comparison"])
    assert len(set(map(id, routed))) == len(routed)


def test_a_target_that_nothing_fits_is_an_error():
    with pytest.raises(QLSPError, match="has only 2"):
        build_solver(rod(np.ones(5)), np.arange(4.0), target=line(2))


def drift(bits, bands=(-1, 4, -0.5)):
    size = 2**bits
    return sp.diags_array(bands, offsets=[-1, 0, 1], shape=(size, size)), np.eye(1, size, 5)[0]


@pytest.mark.parametrize(
    ("bits", "bands", "limits"),
    [
        (8, (-1, 4, -0.5), Limits()),
        (9, (-1, 2.05, -0.9), Limits()),
        (11, (-1, 2.001, -1), Limits()),
        (5, (-1, 4, -0.5), Limits(qubits=10)),
    ],
)
def test_a_solve_on_aer_passes_over_a_circuit_that_is_twice_as_wide(bits, bands, limits):
    A, b = drift(bits, bands)
    result = solve(A, b, tol=1e-2, limits=limits)
    assert result.meets_tol
    assert result.solver.program.flags.stop <= bits + 5
    assert "slow to simulate" in str(result.solver.comparison)


def test_a_built_solver_is_the_cheapest_that_aer_would_not_refuse():
    assert build_solver(*drift(9), tol=1e-2).method == "direct"
    assert build_solver(*drift(13), tol=1e-2).method == "qsvt"
    assert solve(*drift(13), tol=1e-2, backend="emulator").solver.method == "direct"
