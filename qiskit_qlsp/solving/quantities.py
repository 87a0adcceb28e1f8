"""What shots tell about x without reading all of it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Unpack

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import ArrayLike
from qiskit.quantum_info import Pauli, SparsePauliOp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.engines.registry import engine_for
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.encodings.choice import MatrixLike
from qiskit_qlsp.methods.calibration import is_scale_assumed
from qiskit_qlsp.readout.checks import bound_relative_to_found_x
from qiskit_qlsp.readout.frequencies import post_selected
from qiskit_qlsp.readout.observables import Measured, linear_form, norm_bound, quadratic_form
from qiskit_qlsp.readout.reader import EngineReader, EstimatorReader, calibrate
from qiskit_qlsp.readout.statistics import Estimate
from qiskit_qlsp.readout.tomography import read_amplitudes
from qiskit_qlsp.solving.distribution import SampleResult
from qiskit_qlsp.solving.options import MeasuringKeywords
from qiskit_qlsp.solving.solver import Solver, require_solver, tol_with_truncation
from qiskit_qlsp.validation import as_sparse, as_vector, check_integer


def sample(solver: Solver, shots: int, **options: Unpack[MeasuringKeywords]) -> SampleResult:
    """Estimate the distribution ``|x_i|² / ‖x‖²`` and the success probability.

    Each interval is for one entry: Clopper and Pearson's, widened by ``tol`` and by any noise. If
    the solver leaves an offset out of x, adding it back needs signs, so half of the shots go to
    tomography.

    Args:
        solver: From ``build_solver`` or ``amplify``.
        shots: The shots, before post-selection.
        **options: Where and how it runs, as for ``run_solver``.

    Raises:
        QLSPError: For bad input, a job too large to simulate, or if no shot survives.

    Example:
        >>> from qiskit_qlsp import build_solver, sample
        >>> solver = build_solver([[2, 1], [1, 2]], [4, 5])  # x = (1, 2)
        >>> sample(solver, 10**6, seed=1).distribution.round(2)
        array([0.2, 0.8])
    """
    with _measuring(solver, shots, options) as engine:
        program, tomogram = solver.program, None
        # A distribution needs no scale, unless an offset is added. It does need a tuned circuit.
        if program.system.offset or program.search_queries:
            solver = _with_checked_scale(solver, engine)
            program = solver.program
        if program.system.offset:
            check_integer(shots, "shots, for a solver with an offset,", least=4)
            tomogram = read_amplitudes(program, program.indices, engine, shots // 2)
            shots -= shots // 2
        seen, success = post_selected(program, engine, shots)
    hits, mitigated = seen.hits[0].astype(np.int64), seen if engine.is_mitigating else None
    return SampleResult(
        hits, success, solver, engine.name, seen.counts["Z"], engine.fidelity, mitigated, tomogram
    )


def expectation(
    solver: Solver, observable: MatrixLike, shots: int, **options: Unpack[MeasuringKeywords]
) -> Estimate:
    """Estimate ``⟨x|M|x⟩``, with x not normalised.

    ``observable`` is M: a Hermitian matrix on the unknowns in the caller's order, or a
    ``SparsePauliOp`` on the fewest qubits that hold them. The other arguments are those of
    ``sample``, and ``backend`` may also be a V2 estimator.

    On a sampler, a diagonal M takes the solver's own shots, and any other takes tomography. An
    estimator is asked for a precision of ``1 / √shots``, on the Pauli terms of M times the
    projector on success. An offset is included, which needs a sampler.

    Example:
        >>> from qiskit_qlsp import build_solver, expectation
        >>> solver = build_solver([[2, 1], [1, 2]], [4, 5])  # x = (1, 2)
        >>> round(expectation(solver, [[0, 0], [0, 1]], 10**6, seed=1).value, 1)
        4.0
    """
    with _measuring(solver, shots, options) as engine:
        observable = SparsePauliOp(observable) if isinstance(observable, Pauli) else observable
        matrix = _hermitian(observable, solver.program.size)
        paulis = observable if isinstance(observable, SparsePauliOp) else None
        solver = _with_checked_scale(solver, engine)
        found = quadratic_form(solver.program, matrix, engine, shots, paulis)
    norm, distance = _norm_and_distance(solver, found)
    image = norm_bound(matrix) * norm + float(
        scipy.linalg.norm(matrix @ solver.program.system.offset.entries)
    )
    bias = distance * (2 * image + norm_bound(matrix) * distance)
    return _finished(found.estimate, solver, engine, bias)


def solution_norm(solver: Solver, shots: int, **options: Unpack[MeasuringKeywords]) -> Estimate:
    """Estimate ``‖x‖`` from how often the solver succeeds, with the options of ``expectation``.

    Example:
        >>> from qiskit_qlsp import build_solver, solution_norm
        >>> solver = build_solver([[2, 1], [1, 2]], [10, 11])  # x = (3, 4)
        >>> round(solution_norm(solver, 10**6, seed=1).value, 1)
        5.0
    """
    with _measuring(solver, shots, options) as engine:
        solver = _with_checked_scale(solver, engine)
        identity = sp.eye_array(solver.program.size, format="csr")
        paulis = SparsePauliOp("I" * solver.program.flags.start)
        measured = quadratic_form(solver.program, identity, engine, shots, paulis)
        square, (size, _) = measured
        if square.value <= 0:
            raise QLSPError(f"‖x‖² reads {square}, which shows no signal. Take more shots.")
    norm = math.sqrt(square.value)
    error, step = square.standard_error / norm / 2, square.resolution / norm / 2
    shifted = np.sqrt(np.maximum(square.value + np.array([-1, 1]) * square.noise_error, 0))
    found = dataclasses.replace(
        square,
        value=norm,
        standard_error=error,
        resolution=step,
        noise_error=float(np.abs(shifted - norm).max()),
    )
    bias = norm * bound_relative_to_found_x(solver.program, tol_with_truncation(solver), size)
    if solver.program.system.offset or engine.fault:
        bias = _norm_and_distance(solver, measured)[1]
    return _finished(found, solver, engine, bias)


def overlap(
    solver: Solver, vector: ArrayLike, shots: int, **options: Unpack[MeasuringKeywords]
) -> Estimate:
    """Estimate ``⟨c|x⟩ = Σ c_i* x_i`` with its sign or phase: a point value, a mean, a flux.

    ``vector`` is c, of any norm. The other arguments are those of ``expectation``.

    Example:
        >>> from qiskit_qlsp import build_solver, overlap
        >>> solver = build_solver([[2, 1], [1, 2]], [4, 5])  # x = (1, 2)
        >>> round(overlap(solver, [1, -1], 10**7, seed=1).value, 1)
        -1.0
    """
    with _measuring(solver, shots, options) as engine:
        weights = as_vector(vector, "vector", solver.program.size)
        solver = _with_checked_scale(solver, engine)
        found = linear_form(solver.program, weights, engine, shots)
    bias = float(scipy.linalg.norm(weights)) * _norm_and_distance(solver, found)[1]
    return _finished(found.estimate, solver, engine, bias)


@contextmanager
def _measuring(solver: Solver, shots: int, options: MeasuringKeywords) -> Iterator[Engine]:
    rhs = require_solver(solver).rhs
    if rhs.is_zero or not rhs.is_given:
        raise QLSPError("solver has no b to load, or b is zero, so there is nothing to measure.")
    engine = engine_for(shots=check_integer(shots, "shots"), **options)
    engine.check(solver.program)
    with engine.running():
        yield engine


def _with_checked_scale(solver: Solver, engine: Engine) -> Solver:
    """Measure what the caller or a simulation only said of the success probability or of ‖x‖."""
    if not is_scale_assumed(solver.program):
        return solver
    reader = EstimatorReader if engine.measures_observables else EngineReader
    return dataclasses.replace(solver, program=calibrate(solver.program, reader(engine))[0])


def _norm_and_distance(solver: Solver, found: Measured) -> tuple[float, float]:
    """Bound the norm of the circuit's x, and its distance from the exact one."""
    if not found.estimate.shots:
        return 0.0, 0.0
    # The distance grows with the size, so the upper end bounds both.
    size = max(found.sizes[1], 1 / found.estimate.shots)
    norm = float(np.abs(solver.program.scale()).max()) * size
    return norm, norm * bound_relative_to_found_x(solver.program, tol_with_truncation(solver), size)


def _finished(found: Estimate, solver: Solver, engine: Engine, bias: float) -> Estimate:
    """Add the solver's error and its bill, and the fidelity of the run."""
    return dataclasses.replace(
        found,
        search_queries=solver.search_queries,
        fidelity=engine.fidelity,
        solver_error=bias,
        job_ids=tuple(engine.jobs.ids),
    )


def _hermitian(observable: MatrixLike, size: int) -> sp.csr_array:
    if isinstance(observable, SparsePauliOp):
        if observable.num_qubits != (wanted := max(qubits_for(size), 1)):
            raise QLSPError(
                f"observable acts on {observable.num_qubits} qubits, and x takes {wanted}."
            )
        if observable.parameters:
            raise QLSPError("observable has parameters. Give them values, by assign_parameters.")
        observable = sp.csr_array(observable.to_matrix(sparse=True))[:size, :size]
    matrix = sp.csr_array(as_sparse(observable, "observable"), dtype=complex)
    if matrix.shape != (size, size):
        raise QLSPError(f"observable must be {size} × {size}, like x; got shape {matrix.shape}.")
    if abs(matrix - matrix.conj().T).max() > 1e-10 * abs(matrix).max():
        raise QLSPError("observable is not Hermitian. Measure (M + M†)/2 and (M - M†)/2i apart.")
    return matrix
