import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

from qiskit_qlsp import (
    QLSPError,
    QLSPWarning,
    amplify,
    build_solver,
    compile_circuit,
    estimate_resources,
    sample,
)
from qiskit_qlsp.solving.building import make_solver
from qiskit_qlsp.solving.options import solver_options
from qiskit_qlsp.solving.solve import run_solver
from qiskit_qlsp.tensors.arrays import Unknown
from tests.helpers import banded, exact_solution, final_state, heat_matrix, relative_error, unrolled

ROUGH = np.array([1.0, -1, 1, -1, 1, -1, 1, -0.5])
SYSTEMS = {
    "mirrors": (heat_matrix(8), ROUGH, "definite"),
    "unfolded images": (banded(5, {-1: -1, 0: 2.5, 1: -1}), ROUGH[:5], "definite"),
    "complex": (banded(3, {-1: -1j, 0: 2, 1: -0.7}), np.array([1, -1 - 1j, 1j]), "qsvt"),
}


@pytest.fixture(scope="module", params=SYSTEMS)
def case(request):
    matrix, rhs, method = SYSTEMS[request.param]
    solver = build_solver(matrix, rhs, tol=1e-2, method=method)
    return solver, run_solver(solver).success_probability, exact_solution(matrix, rhs)


@pytest.mark.parametrize("options", [{}, {"lower_bound": 0.02}], ids=["plain", "fixed point"])
def test_scale_indices_and_queries_stay_right(case, options):
    solver, probability, x = case
    louder = amplify(solver, probability, **options)
    amplitudes = final_state(unrolled(louder.circuit))[louder.indices]
    assert relative_error(louder.scale * amplitudes, x) < 1e-2
    assert np.linalg.norm(amplitudes) ** 2 > max(0.9 if options else 1 - probability, probability)
    assert louder.queries == (2 * louder.gate.rounds + 1) * solver.queries > solver.queries
    for backend in (None, "emulator"):
        result = run_solver(louder, backend=backend)
        assert relative_error(result.x, x) < 1e-2
        assert result.analytic_success_probability == pytest.approx(np.linalg.norm(amplitudes) ** 2)


def test_a_run_measures_the_scale_that_a_lower_bound_leaves_open(case):
    solver, _, x = case
    louder = amplify(solver, lower_bound=0.02)
    with pytest.raises(QLSPError, match="success probability"):
        _ = louder.scale
    assert relative_error(run_solver(louder).x, x) < 1e-2
    result = run_solver(louder, shots=10**6, seed=1)
    assert np.all(np.abs(result.x - x) < 4 * result.standard_error + 1e-2 * np.linalg.norm(x))
    assert sample(louder, 1000, seed=1).success_probability.value > 0.87


def test_the_error_of_a_measured_probability_reaches_x():
    solver = build_solver(heat_matrix(8), ROUGH)
    measured = sample(solver, 2000, seed=1).success_probability
    result = run_solver(amplify(solver, measured), shots=10**9, seed=1)
    error = np.linalg.norm(result.x - exact_solution(heat_matrix(8), ROUGH))
    assert error < 3 * np.linalg.norm(result.standard_error) < 0.3 * np.linalg.norm(result.x)


def test_a_wrong_probability_warns_and_is_corrected():
    with pytest.warns(QLSPWarning, match="a run measures"):
        result = run_solver(amplify(build_solver(heat_matrix(8), ROUGH), 0.03))
    assert relative_error(result.x, exact_solution(heat_matrix(8), ROUGH)) < 1e-3


def test_the_estimate_is_that_of_the_compiled_circuit_which_is_right():
    backend = GenericBackendV2(9, coupling_map=CouplingMap.from_grid(3, 3), seed=1)
    solver = build_solver(heat_matrix(4), ROUGH[:4], tol=0.1)
    louder = amplify(solver, run_solver(solver).success_probability)
    compiled, cost = compile_circuit(louder.circuit, backend), estimate_resources(louder, backend)
    x = louder.scale * final_state(compiled)[louder.indices]
    assert relative_error(x, exact_solution(heat_matrix(4), ROUGH[:4])) < 0.1
    assert cost.queries == louder.queries
    assert cost.two_qubit_count == compiled.num_nonlocal_gates()
    assert cost.success_probability == pytest.approx(run_solver(louder).success_probability)


def test_many_rounds_are_counted_without_b():
    matrix = banded(16, {-1: -1, 0: 2, 1: -1})
    solver = make_solver(matrix, Unknown(), solver_options(tol=0.1))
    backend = GenericBackendV2(16, coupling_map=CouplingMap.from_grid(4, 4), seed=1)
    plain = estimate_resources(solver, backend)
    louder = amplify(solver, lower_bound=1e-6)
    cost = estimate_resources(louder, backend)
    assert louder.gate.uses > 1000
    for figure in ("two_qubit_depth", "two_qubit_count", "toffoli_count"):
        assert 1 <= getattr(cost, figure) / (louder.gate.uses * getattr(plain, figure)) < 1.5
    assert cost.success_probability == pytest.approx(0.9)


def test_bad_input():
    solver = build_solver(heat_matrix(4), ROUGH[:4])
    for call, message in [
        (lambda: amplify(solver), "Give success_probability"),
        (lambda: amplify(solver, 1.5), "between 0 and 1"),
        (lambda: amplify(solver, rounds=1, lower_bound=0.1), "Leave rounds out"),
        (lambda: amplify(amplify(solver, 0.1), 0.1), "not yet amplified"),
        (lambda: amplify(solver, 0.1).with_rhs(np.ones(4)), "tuned to its b"),
        (lambda: run_solver(amplify(solver, 1e-12)), "too large"),
    ]:
        with pytest.raises(QLSPError, match=message):
            call()
