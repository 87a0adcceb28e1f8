"""Runs a solver on an engine, from calibration to a checked solution."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np
import scipy.linalg

from qiskit_qlsp.engines.engine import Engine, FinalState, Truncation
from qiskit_qlsp.equations import ODE, Flow
from qiskit_qlsp.exceptions import warn
from qiskit_qlsp.methods.reading import Reading
from qiskit_qlsp.readout.checks import checked
from qiskit_qlsp.readout.reader import EngineReader, calibrate, is_read_on_request
from qiskit_qlsp.solving.solution import Solution
from qiskit_qlsp.solving.solver import Solver, tol_with_truncation
from qiskit_qlsp.tensors.arrays import Evaluated, Stored
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array, Sparse


def run(solver: Solver, engine: Engine, *, search: bool = False) -> Solution:
    """Refuse a job that is too large, calibrate the program, and read x."""
    solution = _run(solver, engine, search)
    if not isinstance(solver.equation, Flow):
        return solution
    # A flow keeps its engine, for the circuit of its pressure.
    return dataclasses.replace(solution, solve_alike=functools.partial(_run_alike, solver, engine))


def _run_alike(solver: Solver, engine: Engine, equation: ODE) -> Solution:
    return run(solver.base.with_rhs(equation), engine)


def _run(solver: Solver, engine: Engine, search: bool) -> Solution:
    program, reader = solver.program, EngineReader(engine)
    if program.rhs.is_zero:
        offset = program.system.offset
        return Solution(
            solver=solver,
            values=Evaluated(offset.space, offset.at),
            success_probability=0.0,
            backend="none: b is zero"
            + " once the offset, which is all of x, is out" * bool(offset),
            standard_error=np.zeros(program.size)
            if reader.shots and program.size <= MAX_STORED_SIZE
            else None,
            checked_residual=0.0,
        )
    engine.check(program)
    with engine.running():
        program, reading = calibrate(program, reader, search=search, reads_x=True)
        state = engine.final_state(program) if is_read_on_request(program) and not reading else None
        found = state or reading or reader.read(program)
    if program is not solver.program:
        solver = dataclasses.replace(solver, program=program)
    if isinstance(found, FinalState):
        solution = _on_request(solver, found, engine.name)
    else:
        solution = solution_of(solver, found, engine.name, engine.fidelity)
    return _with_truncation(solution, engine.truncation) if engine.truncation else solution


def solution_of(
    solver: Solver,
    reading: Reading,
    backend: str,
    fidelity: float | None = None,
    entries: Sparse | None = None,
) -> Solution:
    """Check the amplitudes of all unknowns. ``entries`` are those of A, if they are at hand."""
    program = solver.program
    found = checked(program, solver.tol, reading, entries)
    bias = found.bias
    if reading.counts and (truncation := tol_with_truncation(solver) - solver.tol):
        bias += float(scipy.linalg.norm(found.x)) * truncation / max(1 - truncation, 1e-300)
    return Solution(
        solver=solver,
        values=Stored(found.x, program.system.offset.space),
        success_probability=reading.weight(program.size),
        backend=backend,
        meets_tol=found.meets_tol,
        standard_error=found.standard_error,
        bias=bias,
        counts=reading.counts,
        fidelity=fidelity,
        job_ids=reading.job_ids,
        checked_residual=found.residual,
    )


def with_search_queries(solution: Solution, queries: int) -> Solution:
    """Return a solution that stands for several solves, with the bill for all their searches."""
    program = solution.solver.program.with_search_queries(queries)
    return dataclasses.replace(
        solution, solver=dataclasses.replace(solution.solver, program=program)
    )


def _on_request(solver: Solver, state: FinalState, backend: str) -> Solution:
    """Keep the final state, and read unknowns from it when they are asked for."""
    program, offset = solver.program, solver.program.system.offset
    bound = program.error_bound(solver.tol, math.sqrt(state.success_probability))
    if bound > solver.tol:
        warn(f"tol={solver.tol:g} may not hold: the error is bounded only by {bound:.2g}.")

    def x_at(unknowns: Array) -> Array:
        values = program.scale(unknowns) * state.amplitudes(unknowns)
        return np.asarray(offset.at(unknowns) + (values.real if program.system.is_real else values))

    return Solution(
        solver=solver,
        values=Evaluated(offset.space, x_at),
        success_probability=state.success_probability,
        backend=backend,
        meets_tol=bound <= solver.tol,
    )


def _with_truncation(solution: Solution, truncation: Truncation) -> Solution:
    """Record what a simulation dropped, and warn if tol has no room for that."""
    is_small = truncation.error <= Truncation.allowed(solution.solver.program)
    if not is_small:
        warn(
            f"tol={solution.tol:g} may not hold: the simulation dropped up to "
            f"{truncation.error:.1e} of x, in rounding errors."
        )
    return dataclasses.replace(
        solution, truncation=truncation, meets_tol=solution.meets_tol and is_small
    )
