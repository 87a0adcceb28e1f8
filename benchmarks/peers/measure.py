"""One measurement, as made inside its own process."""

import gc
import importlib
import os
import time
from contextlib import redirect_stdout

import numpy as np
from qiskit import transpile
from qiskit_ibm_runtime import fake_provider

from benchmarks.cases import CASES, heat
from benchmarks.measuring import two_qubit_depth

from .block_check import block_error
from .entries import NotApplicable, Problem, Wrong
from .grids import Grid
from .plan import CALLS, DEVICES, MAX_BLOCK_ERROR, OURS, TOL, Route


def _transpile(circuit, backend):
    # A block encoding acts on any state, so Qiskit must not borrow its qubits as clean ones.
    return transpile(
        circuit, backend, optimization_level=3, seed_transpiler=1, qubits_initially_zero=False
    )


def _measure_encoding(encode, compile_circuit, matrix) -> dict:
    """Keep the shallowest of a route's variants on each device, and check that one."""
    variants = encode(matrix)
    devices = {}
    for device, backend_name in DEVICES.items():
        backend = getattr(fake_provider, backend_name)()
        candidates = [(compile_circuit(circuit, backend), alpha) for circuit, alpha in variants]
        compiled, alpha = min(candidates, key=lambda pair: two_qubit_depth(pair[0]))
        error = block_error(compiled, matrix, alpha)
        if not error <= MAX_BLOCK_ERROR:
            return {"status": "wrong", "detail": f"the block is off by {error:.1e} on {device}"}
        depth = two_qubit_depth(compiled)
        devices[device] = {"depth": depth, "alpha": float(alpha), "error": error}
    return {"status": "ok", "devices": devices}


def _with_exact_solution(matrix, rhs, setting: float) -> tuple[Problem, np.ndarray]:
    array = matrix.toarray()
    exact = np.linalg.solve(array, rhs)
    sigma_min = np.linalg.svd(array, compute_uv=False)[-1]
    return Problem(matrix, rhs, setting, float(sigma_min), float(np.linalg.norm(exact))), exact


def _setting(route: Route, case: str) -> float:
    """Return the accuracy to ask for. A peer's is tuned to the answer, and that is not timed."""
    if route.tool == OURS:
        return TOL
    costs = importlib.import_module(route._replace(task="cost").module)
    return getattr(costs, f"setting_{route.name}")(Grid(case))


def _measure_solve(solve, matrix, rhs, setting: float) -> dict:
    """Time a first solve of a system, and a second that finds whatever the tool has cached."""
    # Late imports happen here. The size and kappa differ, so no cached phases or gates carry over.
    solve(_with_exact_solution(*heat(2, dt=0.5), TOL)[0])
    problem, exact = _with_exact_solution(matrix, rhs, setting)
    seconds = []
    for _ in CALLS:
        gc.freeze()  # Or the collector would charge the solve for walking the imported libraries.
        start = time.process_time()
        solution = solve(problem)
        seconds.append(time.process_time() - start)
    return {
        "status": "ok",
        "cpu_seconds": dict(zip(CALLS, seconds, strict=True)),
        "setting": setting,
        "error": float(np.linalg.norm(solution.x - exact) / np.linalg.norm(exact)),
        "queries": int(solution.queries),
        "success_probability": float(solution.success_probability),
    }


def measure(route: Route, case: str) -> dict:
    """Return the figures of a route on a case, or why there are none."""
    try:
        # Qrisp draws progress bars.
        with open(os.devnull, "w", encoding="utf-8") as sink, redirect_stdout(sink):
            module = importlib.import_module(route.module)
            function = getattr(module, f"{route.task}_{route.name}")
            if route.task == "cost":
                return {"status": "ok"} | function(Grid(case))._asdict()
            matrix, rhs = CASES[case]()
            if route.task == "solve":
                return _measure_solve(function, matrix, rhs, _setting(route, case))
            compile_circuit = getattr(module, "compile_circuit", _transpile)
            return _measure_encoding(function, compile_circuit, matrix)
    except NotApplicable as reason:
        return {"status": "n/a", "detail": str(reason)}
    except Wrong as reason:
        return {"status": "wrong", "detail": str(reason)}
    except Exception as error:
        return {"status": "failed", "detail": f"{type(error).__name__}: {error}"}
