"""Several right-hand sides for one matrix."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.methods.calibration import runs_per_solve
from qiskit_qlsp.methods.loading import VectorLike
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.solving.building import Solvable, make_solver, solver_for
from qiskit_qlsp.solving.running import run, with_search_queries
from qiskit_qlsp.solving.solution import Solution
from qiskit_qlsp.tensors.arrays import Stored
from qiskit_qlsp.validation import MAX_STORED_SIZE, as_sparse, require_storable


def solve_columns(
    A: Solvable, B: VectorLike | None, options: SolverOptions, engine: Engine
) -> Solution:
    """Run one circuit for each column. Figures are those of the column that fared worst.

    The searches for ‖x‖ are billed together.
    """
    entries = as_sparse(B, "b")
    require_storable(entries.shape[0] * entries.shape[1], "x", limit=MAX_STORED_SIZE)
    first, *others = entries.toarray().T
    solver = solver_for(A, first, options, engine)
    engine.check(solver.program, entries.shape[1] * runs_per_solve(solver.program))
    results, system = [run(solver, engine)], solver.program.system
    assert isinstance(system, System)
    for column in others:
        is_reused = solver.program.inverse.suits_any_rhs and first.any()
        results.append(
            run(
                solver.with_rhs(column)
                if is_reused
                else make_solver(system.matrix, column, options),
                engine,
            )
        )
    worst = max(results, key=lambda result: (not result.meets_tol, result.residual))
    errors = [result.standard_error for result in results if result.standard_error is not None]
    searches = sum(result.solver.search_queries for result in results)
    return dataclasses.replace(
        with_search_queries(worst, searches),
        values=Stored(np.column_stack([result.x for result in results])),
        standard_error=np.column_stack(errors) if errors else None,
        columns=len(results),
        bias=max(result.bias for result in results),
    )
