"""The one place where the options of a solve are told apart."""

from __future__ import annotations

import dataclasses
from typing import Any

from qiskit_qlsp.budget import time_limit
from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.engines.registry import RUN_OPTIONS, engine_for
from qiskit_qlsp.solvers.choice import make_solver, solver_options
from qiskit_qlsp.solvers.options import SolverOptions
from qiskit_qlsp.solvers.solver import Solver
from qiskit_qlsp.validation import check_choice

SOLVER_OPTIONS = tuple(
    field.name for field in dataclasses.fields(SolverOptions) if field.name != "room"
)


def decode(**keywords: Any) -> tuple[SolverOptions, Engine]:
    """Return what shapes the circuit, and what runs it."""
    for name in keywords:
        check_choice(name, "option", [*SOLVER_OPTIONS, *RUN_OPTIONS])
    shaping = {name: keywords.pop(name) for name in SOLVER_OPTIONS if name in keywords}
    options, engine = solver_options(**shaping), engine_for(**keywords)
    return dataclasses.replace(options, room=engine.room), engine


def solver_for(A: Any, b: Any, options: SolverOptions, engine: Engine) -> Solver:
    """Build a solver that is to be run, within the time that the run is allowed."""
    with time_limit(engine.limits.seconds):
        return make_solver(A, b, options)
