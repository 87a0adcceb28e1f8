"""Several right-hand sides for one matrix."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.readout.result import SolveResult
from qiskit_qlsp.readout.running import run, with_searches
from qiskit_qlsp.solvers.choice import make_solver
from qiskit_qlsp.solvers.options import SolverOptions
from qiskit_qlsp.validation import MAX_STORED_SIZE, as_sparse, require_storable

from .options import solver_for


def solve_columns(A: Any, B: Any, options: SolverOptions, engine: Engine) -> SolveResult:
    """Run one circuit for each column. Figures are those of the column that fared worst.

    The searches for ‖x‖ are billed together.
    """
    entries = as_sparse(B, "b")
    require_storable(entries.shape[0] * entries.shape[1], "x", limit=MAX_STORED_SIZE)
    first, *others = entries.toarray().T
    solver = solver_for(A, first, options, engine)
    engine.check(solver.design, entries.shape[1] * solver.design.runs_per_solve)
    results, matrix = [run(solver, engine)], solver.design.system.matrix
    for column in others:
        is_reused = solver.design.suits_any_rhs and first.any()
        results.append(
            run(
                solver.with_rhs(column) if is_reused else make_solver(matrix, column, options),
                engine,
            )
        )
    worst = max(results, key=lambda result: (not result.meets_tol, result.residual))
    errors = [result.standard_error for result in results if result.standard_error is not None]
    searches = sum(result.solver.search_queries for result in results)
    return dataclasses.replace(
        with_searches(worst, searches),
        x=np.column_stack([result.x for result in results]),
        standard_error=np.column_stack(errors) if errors else None,
        bias=max(result.bias for result in results),
    )
