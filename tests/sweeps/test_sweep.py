"""Sweeps give each point's own answer, on any executor, and lose nothing when things break."""

import multiprocessing
import os
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import qiskit_qlsp
from benchmarks.cases import heat
from qiskit_qlsp import Limits, QLSPError, QLSPWarning, block_encode, read_sweep, sweep
from qiskit_qlsp.equations import LinearSystem, TimeStepper, heat_problem
from qiskit_qlsp.sweeps.fingerprint import fingerprint
from tests.helpers import exact_solution, relative_error

A = np.array([[2.0, 1.0], [0.5, 3.0]])
SYSTEM = (A, [1, -1])
TOLS = {"tol": [1e-1, 1e-2, 1e-3]}


def heat_step(qubits, dt=1.0):
    return TimeStepper(heat_problem(qubits), dt=dt, steps=1)


def assert_heat_solved(result):
    for point in result.points:
        given = point.parameters
        wanted = exact_solution(*heat(given["qubits"], given.get("dt", 1.0)))
        assert relative_error(point.values["x"], wanted) <= given.get("tol", 1e-3)


def one_process():
    """A pool whose worker comes from a fresh interpreter, which does the slow imports once."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["qiskit_qlsp.sweeps.run"])
    return ProcessPoolExecutor(1, context)


class OnArrival:
    """An axis value that calls a function in the process that unpickles it, and is its result."""

    def __init__(self, function, *arguments):
        self.call = function, arguments

    def __reduce__(self):
        return self.call


def test_each_point_solves_its_own_system():
    result = sweep(heat_step, {"qubits": range(2, 4), "dt": np.array([0.5, 2]), "tol": 1e-2})
    assert result.column("qubits") == [2, 2, 3, 3]
    assert result.column("dt") == [0.5, 2, 0.5, 2]
    assert result.column("unknowns") == [4, 4, 8, 8]
    assert_heat_solved(result)
    assert "Aer simulation" in result.summary()
    assert result._repr_html_().count("<tr>") == 5
    with pytest.raises(QLSPError, match="queries"):
        result.column("querys")


def test_right_hand_sides_and_backends_go_by_label_or_position():
    sides = {"real": [1, 2], "complex": [1j, 2]}
    result = sweep(A, {"b": sides, "backend": [AerSimulator(), "emulator"]})
    assert result.column("backend") == [0, 1, 0, 1]
    assert ["emulator" in p.values["backend"] for p in result.points] == [False, True] * 2
    for point in result.points:
        wanted = np.linalg.solve(A, sides[point.parameters["b"]])
        assert relative_error(point.values["x"], wanted) <= 1e-3


def test_several_steps_are_one_system():
    result = sweep(lambda steps: TimeStepper(heat_problem(2), dt=1, steps=steps), {"steps": [2]})
    matrix, source = heat(2)
    first = exact_solution(matrix, source)
    history = np.concatenate([first, exact_solution(matrix, first + source)])
    assert relative_error(result.points[0].values["x"], history) <= 1e-3


def test_a_functions_own_parameter_wins_over_an_option_and_may_refill_its_arrays():
    matrix = np.eye(2)

    def conditioned(kappa):
        matrix[1, 1] = 1 / kappa
        return matrix, [1, 1]

    result = sweep(conditioned, {"kappa": [0.5, 4]})
    np.testing.assert_allclose(result.column("x"), [[1, 0.5], [1, 4]], rtol=5e-3)


def test_estimates_match_single_ones_and_need_no_vector(tmp_path):
    devices = {n: GenericBackendV2(n, seed=1) for n in (8, 9)}
    axes, path = {"backend": devices, "tol": 1e-2}, tmp_path / "s.jsonl"
    result = sweep(SYSTEM, axes, task="estimate", path=path)
    solver = qiskit_qlsp.build_solver(*SYSTEM, tol=1e-2)
    for point, device in zip(result.points, devices.values(), strict=True):
        single = qiskit_qlsp.estimate_resources(solver, device)
        assert point.values["two_qubit_depth"] == single.two_qubit_depth > 0
    again = sweep(SYSTEM, axes, task="estimate", path=path)
    assert again.reused == 2
    assert [p.values for p in again.points] == [p.values for p in result.points]

    without_b = sweep(LinearSystem(A, pytest.fail), {"backend": devices[8]}, task="estimate")
    assert without_b.column("two_qubit_depth")[0] > 0


@pytest.mark.parametrize(
    ("problem", "axes", "options", "cause"),
    [
        (SYSTEM, {}, {}, "axes must map"),
        (SYSTEM, {"tol": []}, {}, "is empty"),
        (SYSTEM, {"tol": [0.1, 0.1]}, {}, "twice"),
        (SYSTEM, {"tol": [0.1, 2]}, {}, "tol must be"),
        (SYSTEM, {"tols": [0.1]}, {}, "Unknown axis 'tols'"),
        (SYSTEM, {"b": [1, 2]}, {}, "whole right-hand sides"),
        (SYSTEM, {"b": {(1, 2): [1, 2]}}, {}, "keys"),
        (A, TOLS, {}, "no right-hand side"),
        (heat_step, TOLS, {}, "qubits"),
        (heat_step, {"qubits": range(10**12)}, {}, "limit"),
        (SYSTEM, TOLS, {"task": "estimate"}, "needs devices"),
        (SYSTEM, TOLS, {"task": "run"}, "Unknown task"),
        (SYSTEM, TOLS, {"executor": 4}, "executor must"),
        (SYSTEM, TOLS, {"limits": 4}, "limits must"),
        (SYSTEM, TOLS, {"progress": True}, "progress must"),
    ],
)
def test_bad_input_is_refused_before_a_file_is_made(problem, axes, options, cause, tmp_path):
    with pytest.raises(QLSPError, match=cause):
        sweep(problem, axes, path=tmp_path / "s.jsonl", **options)
    assert not list(tmp_path.iterdir())


def test_an_interrupted_sweep_resumes_and_grows(tmp_path):
    path, axes, seen = tmp_path / "s.jsonl", {"qubits": [1, 2, 3]}, []

    def interrupt(point, done, total):
        assert len(read_sweep(path).points) == done
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(heat_step, axes, path=path, progress=interrupt)
    result = sweep(
        heat_step, {"qubits": [4, 3, 2]}, path=path, progress=lambda p, *n: seen.append((p.name, n))
    )
    assert seen == [("qubits=4", (2, 3)), ("qubits=3", (3, 3))]
    assert result.reused == 1
    assert_heat_solved(result)
    assert read_sweep(path).column("qubits") == [1, 2, 4, 3]


def test_failed_points_are_recorded_and_retried(tmp_path):
    path, axes, missing = tmp_path / "s.jsonl", {"qubits": [2, 7, 3]}, {3}

    def flaky(qubits):
        if qubits in missing:
            raise FileNotFoundError("no mesh")
        return heat_step(qubits)

    with pytest.warns(QLSPWarning, match="2 of 3 points failed"):
        result = sweep(flaky, axes, path=path, limits=Limits(qubits=6))
    assert result.column("unknowns") == [4, None, None]
    assert "too large" in result.points[1].error
    assert "qubits=3 failed: FileNotFoundError: no mesh" in read_sweep(path).summary()
    missing.clear()
    result = sweep(flaky, axes, path=path)
    assert result.reused == 1
    assert_heat_solved(result)
    assert_heat_solved(read_sweep(path))


def test_threads_keep_each_warning_with_its_point(tmp_path):
    def system(corner):
        return np.array([[1.0, 1.0], [1.0, corner]]), [1, 1]

    axes, path = {"tol": [1e-1, 1e-2, 1e-3], "corner": [1, 3]}, tmp_path / "s.jsonl"
    for _ in ("computed", "reused"):
        with ThreadPoolExecutor(3) as pool, pytest.warns(QLSPWarning, match="3 of 6 .*singular"):
            result = sweep(system, axes, executor=pool, path=path)
        assert [len(point.warnings) for point in result.points] == [1, 0] * 3


def test_an_interrupt_saves_what_has_arrived_and_cancels_the_rest(tmp_path):
    class Delayed(Executor):
        """Finishes the first two tasks together when it is given the third."""

        def __init__(self):
            self.tasks = {}

        def submit(self, function):
            self.tasks[future := Future()] = function
            for earlier in list(self.tasks)[:2] if len(self.tasks) == 3 else ():
                earlier.set_result(self.tasks[earlier]())
            return future

    def interrupt(*_):
        raise KeyboardInterrupt

    pool, path = Delayed(), tmp_path / "s.jsonl"
    with pytest.raises(KeyboardInterrupt):
        sweep(SYSTEM, TOLS, executor=pool, path=path, progress=interrupt)
    assert read_sweep(path).column("tol") == [1e-1, 1e-2]
    assert [future.cancelled() for future in pool.tasks] == [False, False, True]


def test_a_point_that_breaks_the_pool_does_not_block_the_others(tmp_path):
    axes = {"b": {"before": [1, 0], "fatal": OnArrival(os._exit, 1), "after": [0, 1]}}
    path = tmp_path / "s.jsonl"
    for failed in (["fatal", "after"], ["fatal"]):
        with (
            one_process() as pool,
            pytest.warns(QLSPWarning, match="BrokenProcessPool"),
        ):
            result = sweep(A, axes, executor=pool, path=path)
        assert [point.parameters["b"] for point in read_sweep(path).failed] == failed
    assert relative_error(result.points[2].values["x"], np.linalg.solve(A, [0, 1])) <= 1e-3


def test_a_closed_executor_fails_every_point():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.warns(QLSPWarning, match="3 of 3 points failed.*shutdown"):
        sweep(SYSTEM, TOLS, executor=pool)


def inputs():
    def loader(angle):
        circuit = QuantumCircuit(1)
        circuit.ry(angle, 0)
        return circuit

    return [
        *(A, A.T, 1j * A, A + 1e-15, A.ravel(), sp.csr_array(A), sp.csr_array(A.T)),
        *(heat_step(50, dt).matrix() for dt in (1, 2)),
        heat_step(49).matrix(),
        *(SparsePauliOp(["XZ"], [value]) for value in (1, 2)),
        *(block_encode(matrix) for matrix in (A, A.T)),
        *map(loader, (0.1, 0.2)),
        *(AerSimulator(), AerSimulator(precision="single"), "emulator", None),
        *(GenericBackendV2(3, seed=seed) for seed in (1, 2)),
    ]


def fingerprints():
    return list(map(fingerprint, inputs()))


def test_fingerprints_tell_inputs_apart_and_are_the_same_in_another_process():
    here = fingerprints()
    assert len(set(here)) == len(here)
    with one_process() as pool:
        assert pool.submit(fingerprints).result() == here
