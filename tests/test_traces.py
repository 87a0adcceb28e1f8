"""A call leaves the process as it found it, also from several threads at once."""

import gc
import importlib.util
import logging
import os
import random
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler

import qiskit_qlsp as qlsp
from qiskit_qlsp.cli import main
from qiskit_qlsp.costs.error_correction import error_corrected
from qiskit_qlsp.timing import collection_paused

A = np.array([[2.0, -1], [-1, 3]])


def process_state():
    return {
        "warnings": (list(warnings.filters), warnings.showwarning),
        "environment": dict(os.environ),
        "floating point": np.geterr(),
        "random": (random.getstate(), repr(np.random.get_state())),  # noqa: NPY002
        "matplotlib": dict(dict.items(matplotlib.rcParams)),
        "streams": (sys.stdout, sys.stderr),
        "logging": (logging.root.level, list(logging.root.handlers)),
    }


@pytest.fixture
def in_threads():
    """Map a call over eight numbers in threads that switch often, and check the process."""

    def mapped(call):
        call(0)  # Libraries add warning filters as they are imported.
        before = process_state()
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(call, range(1, 9)))
        assert process_state() == before
        return results

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield mapped
    sys.setswitchinterval(interval)


@pytest.mark.parametrize(
    "options",
    [{}, {"backend": "mps"}, {"phase_solver": "pyqsp"}, {"method": "kernel_reflection"}],
    ids=str,
)
def test_solves(options, in_threads):
    options = {"method": "qsvt", "tol": 0.05} | options
    found = in_threads(lambda k: qlsp.solve(A + k * np.eye(2), [1, k], **options).x)
    for k, x in enumerate(found, 1):
        assert np.linalg.norm(
            x - np.linalg.solve(A + k * np.eye(2), [1, k])
        ) < 0.05 * np.linalg.norm(x)


def test_a_shared_solver_and_sampler_give_what_they_give_alone(in_threads):
    solver, sampler = qlsp.build_solver(A, [1, 2]), StatevectorSampler(seed=7)

    def counts(seed):
        return qlsp.sample(solver, 500, backend=sampler, seed=seed).counts

    assert in_threads(counts) == [counts(seed) for seed in range(1, 9)]
    assert sampler.seed == 7


def test_the_command(in_threads):
    assert in_threads(lambda _: main(["heat", "--qubits", "2", "--steps", "1"])) == [0] * 8


def test_the_resource_estimator(in_threads):
    if not importlib.util.find_spec("qdk"):  # Importing it here would turn its telemetry on.
        pytest.skip("needs the qec extra")
    assert all(in_threads(lambda k: error_corrected(5, 100 + k, 1e-3).physical_qubits))


def test_a_first_call_leaves_no_thread_and_no_start_method():
    program = (
        "import multiprocessing, threading, qiskit_qlsp as q; q.solve([[2, 1], [1, 2]], [1, 0]);"
        "multiprocessing.set_start_method('spawn'); assert threading.active_count() == 1"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_first_call_may_come_from_threads_that_end():
    program = """
import qiskit_qlsp
from concurrent.futures import ThreadPoolExecutor
for _ in range(4):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda k: qiskit_qlsp.solve([[2, 1], [1, 3]], [1, k]), range(3)))
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_quimb_stays_compiled_and_is_not_made_to_compile():
    qlsp.solve(A, [1, 2], backend="mps")
    from quimb.tensor import decomp

    assert decomp.svd_truncated_numba.signatures == []


def test_a_pause_that_overlaps_the_end_of_another_leaves_the_collector_on(monkeypatch):
    # This thread saw another's pause, which then ended.
    monkeypatch.setattr(gc, "isenabled", lambda: False)
    with collection_paused():
        monkeypatch.undo()
    assert gc.isenabled()
