import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks.cases import CASES, burgers
from qiskit_qlsp import (
    BlockEncodingGate,
    Limits,
    QLSPError,
    QLSPWarning,
    block_encode,
    build_solver,
    solve,
)
from qiskit_qlsp.engines import simulation
from tests.helpers import (
    banded,
    exact_solution,
    final_state,
    heat_matrix,
    random_sparse,
    relative_error,
    unrolled,
)

SHARED_MATRICES = Path(__file__).parents[3] / "shared" / "matrices"


def assert_solves(matrix, rhs, tol=1e-3, **options):
    """The answer is right, and so is the returned circuit when Qiskit alone unrolls it."""
    result, wanted = solve(matrix, rhs, tol=tol, **options), exact_solution(matrix, rhs)
    solver = result.solver
    assert relative_error(result.x, wanted) <= tol
    assert (
        relative_error(solver.scale * final_state(unrolled(solver.circuit))[solver.indices], wanted)
        <= tol
    )
    assert result.success_probability == pytest.approx(result.analytic_success_probability)
    return result


@pytest.mark.parametrize("seed", range(12))
def test_random_systems_agree_with_numpy(seed):
    rng = np.random.default_rng(seed)
    size = 1 + seed % 7
    matrix = (
        random_sparse(rng, size, size, is_complex=seed % 2)
        + 3 * np.eye(size)[rng.permutation(size)]
    )
    result = assert_solves(
        matrix, rng.normal(size=size), encoding=["sparse", "dense", "auto"][seed % 3]
    )
    assert np.iscomplexobj(result.x) == bool(seed % 2)


@pytest.mark.parametrize("method", ["auto", "qsvt", "definite", "kernel_reflection", "reference"])
def test_every_method_solves_the_heat_step(method):
    assert_solves(heat_matrix(4), [1, 0, -2, 0.5], 1e-2, method=method)


def test_a_tight_tolerance_holds():
    assert_solves(*CASES["heat3"](), 1e-10, method="qsvt")


@pytest.mark.parametrize("shape", [(7, 3), (3, 6)])
@pytest.mark.parametrize("encoding", ["sparse", "dense"])
def test_tall_and_wide_matrices_give_the_pseudoinverse(shape, encoding):
    rng = np.random.default_rng(1)
    matrix = random_sparse(rng, *shape, 0.2) + 2 * np.eye(*shape)
    assert_solves(matrix, rng.normal(size=shape[0]), encoding=encoding)


def test_a_singular_matrix_warns_with_its_rank():
    with pytest.warns(QLSPWarning, match="rank 2 of 3"):
        assert_solves([[1, 1, 0], [1, 1, 0], [0, 0, 3]], [1, 2, 3])


def test_a_cutoff_drops_small_singular_values():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    matrix = rotation @ np.diag([1, 0.7, 0.4, 0.01]) @ rotation.T
    with pytest.warns(QLSPWarning, match="rank 3 of 4"):
        result = solve(matrix, [1, 2, 3, 4], cutoff=0.1)
    assert relative_error(result.x, np.linalg.pinv(matrix, 0.1) @ [1, 2, 3, 4]) <= 1e-3


def test_b_outside_the_range_holds_tol_or_says_so():
    matrix = [[1, 0], [0, 2], [0, 0]]
    assert_solves(matrix, [1e-6, 1e-6, 1])
    with pytest.warns(QLSPWarning, match="outside the range"):
        assert not solve(matrix, [1e-15, 0, 1]).meets_tol


def test_scaling_rescues_a_badly_scaled_matrix():
    rows, columns = 10.0 ** np.array([[0, 3, -2, 1], [2, 0, -1, 0]])
    matrix = rows[:, None] * banded(4, {-1: 1, 0: 4, 1: -2}) * columns
    result = assert_solves(matrix, [1, -1, 2, 3])
    assert "scaled" in result.solver.program.description
    assert result.solver.queries < 200


def test_a_shuffled_band_is_reordered():
    order = np.random.default_rng(0).permutation(64)
    matrix = banded(64, {-1: 1, 0: 4, 1: -1})[order][:, order]
    assert "reordered" in assert_solves(matrix, np.arange(64), 1e-2).solver.program.description


@pytest.mark.parametrize(("unit", "rhs_unit"), [(1e-150, 1e150), (1e200, 1e200), (1, 1e-300)])
@pytest.mark.parametrize("method", ["qsvt", "definite", "kernel_reflection"])
def test_results_do_not_depend_on_units(unit, rhs_unit, method):
    rhs = np.array([1.0, 2, 3, 4])
    plain = solve(heat_matrix(4), rhs, method=method)
    scaled = solve(unit * heat_matrix(4), rhs_unit * rhs, method=method)
    np.testing.assert_allclose(scaled.x / (rhs_unit / unit), plain.x, rtol=1e-4)
    assert scaled.solver.queries == plain.solver.queries


@pytest.mark.parametrize("dtype", [np.int8, np.float32, np.complex64, bool])
def test_results_do_not_depend_on_dtype(dtype):
    result = solve(np.array([[1, 1], [0, 1]], dtype), np.array([1, 1], dtype), tol=1e-9)
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-9)


def test_a_zero_b_gives_zero():
    assert solve(np.eye(3), [0, 0, 0]).x.tolist() == [0, 0, 0]
    with pytest.raises(QLSPError, match="b is zero"):
        build_solver(np.eye(3), [0, 0, 0])


@pytest.mark.parametrize(
    ("case", "kappa", "qubits", "degree", "success"),
    [("heat3", 8, 7, 559, 0.042235), ("burgers", 8, 11, 559, 0.086517)],
)
def test_the_reference_method_matches_the_papers_tables(case, kappa, qubits, degree, success):
    backend = None if case == "heat3" else "emulator"
    result = solve(*CASES[case](), method="reference", kappa=kappa, backend=backend)
    assert (result.solver.num_qubits, result.solver.queries) == (qubits, degree)
    assert result.success_probability == pytest.approx(success, abs=1e-6)


def test_too_small_a_kappa_warns():
    with pytest.warns(QLSPWarning) as caught:
        result = solve(*CASES["heat4"](), kappa=4)
    assert "too small" in str(caught[0].message)
    assert not result.meets_tol


@pytest.mark.parametrize(("case", "most"), [("heat3", 61), ("heat4", 171)])
def test_kernel_reflection_given_the_norm_beats_the_peers(case, most):
    matrix, rhs = CASES[case]()
    norm = np.linalg.norm(exact_solution(matrix, rhs))
    result = solve(matrix, rhs, 1e-2, method="kernel_reflection", solution_norm=norm)
    assert result.solver.queries / result.success_probability < most
    assert result.solver.search_queries == 0


@pytest.mark.parametrize("guess", [None, 3, 1.1, 40])
def test_kernel_reflection_corrects_a_wrong_norm(guess):
    matrix, rhs = np.diag([1, 0.5, 0.1, 0.05]) + 0.02j * np.eye(4, k=1), [1, 0.1, 0, 0.01]
    result = assert_solves(matrix, rhs, method="kernel_reflection", solution_norm=guess)
    assert result.success_probability > 0.9
    assert (result.solver.search_queries > 0) == (guess != 1.1)


@pytest.mark.parametrize("rhs", [[1, 0], [0, 1], [1, 1e-2]])
def test_the_search_for_the_norm_costs_a_few_hundred_runs_at_any_kappa(rhs):
    result = solve(np.diag([1, 1e-3]), rhs, 1e-2, method="kernel_reflection", backend="emulator")
    assert relative_error(result.x, np.array(rhs) / [1, 1e-3]) <= 1e-2
    assert 0 < result.solver.search_queries < 400 * result.solver.queries


def test_an_encoding_for_a_and_a_circuit_for_b():
    block = QuantumCircuit(2)
    block.ry(0.6, 1)
    block.cry(1.0, 0, 1)
    block.h(0)
    matrix = 2 * np.array([[1, 1], [1, -1]]) / np.sqrt(2) @ np.diag(np.cos([0.3, 0.8]))
    rhs = QuantumCircuit(1, global_phase=0.3)
    rhs.ry(1.0, 0)
    result = solve(BlockEncodingGate(block, 2, num_matrix_qubits=1), rhs)
    assert relative_error(result.x, exact_solution(matrix, Statevector(rhs).data)) <= 1e-3


@pytest.mark.parametrize("backend", [None, "emulator"])
def test_a_circuit_for_b_with_a_definite_matrix(backend):
    rhs = QuantumCircuit(3)
    rhs.h([0, 2])
    matrix = banded(8, {-1: 1, 0: -3, 1: 1})
    result = solve(matrix, rhs, method="definite", backend=backend)
    assert relative_error(result.x, exact_solution(matrix, Statevector(rhs).data)) <= 1e-3


def test_pauli_sums_and_algebra_are_systems():
    operator = SparsePauliOp(["II", "XZ", "YY"], [2, 0.5, -0.3])
    for system in (operator, block_encode(operator).adjoint() + 0.5 * block_encode(np.eye(4))):
        matrix = operator.to_matrix() + (0 if system is operator else 0.5 * np.eye(4))
        assert (
            relative_error(solve(system, [1, 2, 3, 4]).x, exact_solution(matrix, [1, 2, 3, 4]))
            <= 1e-3
        )


@pytest.mark.parametrize("method", ["statevector", "matrix_product_state"])
def test_the_callers_simulator_runs(method):
    class Counting(AerSimulator):
        runs = 0

        def run(self, *args, **kwargs):
            self.runs += 1
            return super().run(*args, **kwargs)

    backend = Counting(method=method)
    result = solve(
        heat_matrix(8), np.arange(8), 1e-2, backend=backend, method="qsvt", encoding="sparse"
    )
    assert backend.runs == 1
    assert relative_error(result.x, exact_solution(heat_matrix(8), np.arange(8))) <= 1e-2


def test_a_long_circuit_runs_in_several_jobs(monkeypatch):
    monkeypatch.setattr(simulation, "_JOB_SIZE", 100)
    assert_solves(*CASES["complex"](), 1e-2, encoding="sparse")


def test_the_emulator_is_named_and_reaches_beyond_aer():
    size = 2**15
    matrix = sp.diags_array([-1, 3, -1.5], offsets=[-1, 0, 1], shape=(size, size))
    result = solve(matrix, np.ones(size), backend="emulator")
    assert "emulator" in result.summary()
    assert result.residual <= 1e-3


def test_results_pickle_and_display():
    result = pickle.loads(pickle.dumps(solve(*CASES["heat3"]())))
    assert "success probability" in str(result)
    assert "<table>" in result._repr_html_()


def noisy_simulator():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "h")
    return AerSimulator(noise_model=noise)


@pytest.mark.parametrize(
    ("matrix", "rhs", "options", "cause"),
    [
        (np.eye(2), [1, np.inf], {}, r"b\[1\] is infinite"),
        (np.eye(4), [1, 1], {}, "b has 2 entries, and needs 4"),
        (np.eye(2), np.ones((2, 2, 2)), {}, "one vector"),
        (np.eye(2), None, {}, "b is missing"),
        (np.eye(2), [1, 1], {"tol": 0}, "tol must be"),
        (np.eye(2), [1, 1], {"tol": 1}, "tol must be"),
        (np.eye(2), [1, 1], {"tol": np.nan}, "tol must be"),
        (np.eye(2), [1, 1], {"kappa": 0.5}, "at least 1"),
        (np.eye(2), [1, 1], {"method": "hhl"}, "Unknown method"),
        (np.eye(2), [1, 1], {"phase_solver": "nlfft"}, "Unknown phase solver"),
        (1e-200 * np.eye(2), [1e200, 1], {}, "too large for double precision"),
        (1e-310 * np.eye(2), [1, 1], {}, "Change the units"),
        (np.eye(2), [1, 1], {"kapa": 2}, "Unknown option 'kapa'"),
        (np.eye(2), [1, 1], {"backend": "gpu"}, "Unknown backend 'gpu'"),
        (np.eye(2), [1, 1], {"backend": noisy_simulator()}, "noise model"),
        ([[1, 1], [1, 1 + 1e-9]], [1, 0], {"method": "qsvt"}, "condition number is 4"),
        (heat_matrix(16), np.ones(16), {"limits": Limits(qubits=4)}, 'backend="emulator"'),
    ],
)
def test_bad_input_is_named(matrix, rhs, options, cause):
    with pytest.raises(QLSPError, match=cause):
        solve(matrix, rhs, **options)


@pytest.mark.skipif(not SHARED_MATRICES.exists(), reason="the public matrices are absent")
@pytest.mark.parametrize("name", ["cavity-pc-4x4-i10", "cavity-pc-8x8-i10"])
def test_cavity_matrices_have_a_low_alpha(name):
    matrix = scipy.io.mmread(SHARED_MATRICES / f"{name}.mtx")
    assert block_encode(matrix, "sparse").alpha <= 1.5 * np.linalg.norm(matrix.toarray(), 2)


def penalised(penalty):
    matrix = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
    matrix[0, 0] = matrix[-1, -1] = penalty
    return matrix, np.array([penalty, 0.1, 0.1, 0.1, 0.1, 0])


@pytest.mark.parametrize("method", ["auto", "qsvt"])
@pytest.mark.parametrize("penalty", [1e16, 1e30])
def test_penalty_rows_do_not_make_a_matrix_singular(penalty, method):
    matrix, rhs = penalised(penalty)
    with pytest.warns(QLSPWarning, match="rows of A differ in size"):
        result = solve(matrix, rhs, method=method)
    assert relative_error(result.x, np.linalg.solve(matrix, rhs)) <= 1e-3


def test_penalty_rows_that_cannot_be_scaled_are_refused():
    matrix, rhs = penalised(1e30)
    with pytest.raises(QLSPError, match="Scale the rows of A and b"):
        solve(np.vstack([matrix, np.ones(6)]), np.append(rhs, 1))


def test_a_dense_solver_runs_on_aer_after_openqasm():
    matrix, rhs = np.array([[4, 1, 2], [1, -3, 1], [0.5, 1, 5]]), np.ones(3)
    solver = build_solver(matrix, rhs, tol=1e-2, encoding="dense")
    loaded = qasm3.loads(qasm3.dumps(solver.circuit))
    loaded.save_statevector()
    simulator = AerSimulator()
    state = (
        simulator.run(transpile(loaded, simulator, optimization_level=0)).result().get_statevector()
    )
    # OpenQASM keeps no global phase.
    found = np.abs(solver.scale * np.asarray(state)[solver.indices])
    assert relative_error(found, np.abs(np.linalg.solve(matrix, rhs))) <= 1e-2


def test_a_matrix_that_only_happens_to_fit_a_grid_keeps_a_low_alpha():
    matrix, rhs = burgers(10)
    norm = np.linalg.norm(matrix.toarray(), 2)
    assert block_encode(matrix, "sparse").alpha < 1.6 * norm
    result = solve(matrix, rhs, tol=1e-2, encoding="sparse")
    assert result.solver.alpha < 1.6 * norm
    assert relative_error(result.x, exact_solution(matrix, rhs)) <= 1e-2
