"""The work of one point of a sweep, as it runs on a worker."""

from __future__ import annotations

import importlib.metadata
import pickle
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_qlsp.engines.options import Limits
from qiskit_qlsp.engines.registry import RUN_OPTIONS
from qiskit_qlsp.equations import ODE
from qiskit_qlsp.exceptions import LimitError, QLSPError, held_warnings
from qiskit_qlsp.solving.options import SOLVER_OPTIONS
from qiskit_qlsp.solving.resources import estimate_resources
from qiskit_qlsp.solving.solve import build_solver, solve
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.solving.summary import solver_figures
from qiskit_qlsp.tensors.arrays import Unknown
from qiskit_qlsp.validation import MAX_STORED_SIZE

from . import integrals
from .file import plain
from .result import SweepPoint

VERSION = importlib.metadata.version("qiskit-qlsp")


def option_names(task: str) -> tuple[str, ...]:
    """Return the axes that the task itself takes."""
    if task in integrals.OPTIONS:
        return integrals.OPTIONS[task]
    if task == "estimate":
        return ("b", *SOLVER_OPTIONS, "backend", "seed")
    no_axes = ("limits", "progress", "job_ids", "timeout")
    return ("b", *SOLVER_OPTIONS, *(name for name in RUN_OPTIONS if name not in no_axes))


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    """A system and its options. A user's functions come as bytes, so any executor can ship it."""

    task: str
    parameters: dict[str, Any]
    matrix: Any
    rhs: Any
    options: dict[str, Any]
    limits: Limits | None
    warnings: tuple[str, ...]

    def run(self) -> SweepPoint:
        """Return the point. An error is returned in it as text, which always travels back."""
        start, values, error = time.perf_counter(), {}, None
        with held_warnings() as caught:
            try:
                tasks = {"solve": self._solve, "estimate": self._estimate}
                values = tasks.get(self.task, self._integral)()
            except (KeyboardInterrupt, SystemExit):
                raise
            except BaseException as failure:  # A panic in Qiskit's Rust is no Exception.
                error = describe(failure)
        return SweepPoint(
            parameters=self.parameters,
            values=values,
            error=error,
            warnings=tuple(dict.fromkeys([*self.warnings, *caught])),
            seconds=round(time.perf_counter() - start, 4),
            version=VERSION,
        )

    def _system(self, rhs: Any) -> tuple[Any, Any]:
        """Return A and b, or an equation, which has its own."""
        if isinstance(self.matrix, bytes):
            return pickle.loads(self.matrix)[0], None
        return self.matrix, rhs

    def _solve(self) -> dict[str, Any]:
        A, b = self._system(self.rhs)
        if isinstance(A, ODE) and A.size > MAX_STORED_SIZE:
            raise LimitError(
                f"A point keeps all of x, and the limit is {MAX_STORED_SIZE:,} unknowns. Use a "
                'coarser grid, or task="integral" or task="estimate".'
            )
        result = solve(A, b, limits=self.limits, progress=False, **self.options)
        if not np.isfinite(result.x).all():
            raise QLSPError("x is too large for double precision. Rescale A or b.")
        names: tuple[str, ...] = ("backend", "success_probability", "residual", "meets_tol")
        if result.shots:
            names += ("shots", "standard_error", "bias", "fidelity")
        figures = _figures(result.solver) | {name: getattr(result, name) for name in names}
        if searched := result.solver.search_queries:
            figures["search_queries"] = searched
        return {**plain(figures), "x": np.asarray(result.x)}

    def _integral(self) -> dict[str, Any]:
        return integrals.run(self.task, self.matrix, self.options, self.limits)

    def _estimate(self) -> dict[str, Any]:
        options = dict(self.options)
        device = {name: options.pop(name) for name in ("backend", "seed") if name in options}
        rhs = Unknown() if self.rhs is None else self.rhs
        solver = build_solver(*self._system(rhs), **options)
        return dict(
            plain(_figures(solver) | estimate_resources(solver, progress=False, **device).as_dict())
        )


def _figures(solver: Solver) -> dict[str, Any]:
    return {"unknowns": solver.program.size} | solver_figures(solver)


def describe(error: BaseException) -> str:
    """Return an error as text. Ours explain themselves, and others need their type."""
    return str(error) if isinstance(error, QLSPError) else f"{type(error).__name__}: {error}"
