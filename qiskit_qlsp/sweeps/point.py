"""The work of one point of a sweep, as it runs on a worker."""

from __future__ import annotations

import importlib.metadata
import pickle
import time
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from qiskit_qlsp.engines.options import Limits
from qiskit_qlsp.engines.registry import RUN_OPTIONS
from qiskit_qlsp.equations import ODE
from qiskit_qlsp.exceptions import LimitError, QLSPError, held_warnings
from qiskit_qlsp.io.writers import jsonable
from qiskit_qlsp.methods.loading import VectorLike
from qiskit_qlsp.solving.building import Solvable
from qiskit_qlsp.solving.integral import integral
from qiskit_qlsp.solving.integral_cost import estimate_integral
from qiskit_qlsp.solving.options import SOLVER_OPTIONS, PlaceKeywords, SolverKeywords
from qiskit_qlsp.solving.resources import estimate_resources
from qiskit_qlsp.solving.solve import build_solver, solve
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.solving.summary import solver_figures
from qiskit_qlsp.tensors.arrays import Unknown
from qiskit_qlsp.validation import MAX_STORED_SIZE

from .result import Label, SweepPoint, SweepTask

VERSION = importlib.metadata.version("qiskit-qlsp")

_SOLVE = [name for name in RUN_OPTIONS if name not in ("limits", "progress", "job_ids", "timeout")]
_PLACE = [name for name in PlaceKeywords.__annotations__ if name not in ("limits", "progress")]
_INTEGRAL = ["weight", "error", "confidence", "max_rounds", *SolverKeywords.__annotations__]
# The axes that each task takes itself. Any other axis goes to the problem's function.
OPTIONS = {
    "solve": ["b", *SOLVER_OPTIONS, *_SOLVE],
    "estimate": ["b", *SOLVER_OPTIONS, "backend", "seed"],
    "integral": [*_INTEGRAL, "gate_by_gate", *_PLACE],
    "estimate_integral": [*_INTEGRAL, "backend", "seed"],
}


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    """All that one point needs, in a form that any executor can send to a worker.

    Attributes:
        system: A and b; or an equation and its weight, pickled with the user's functions.
        inputs: The fingerprint of the system and the options, if the sweep has a file.
        error: Why the system could not be built, if so. The job then only reports this.
    """

    task: SweepTask
    parameters: dict[str, Label]
    system: tuple[Solvable, VectorLike | None] | bytes = b""
    options: dict[str, Any] = field(default_factory=dict)
    limits: Limits | None = None
    warnings: tuple[str, ...] = ()
    inputs: str = ""
    error: str | None = None

    def run(self) -> SweepPoint:
        """Return the point. An error goes into it as text, since an exception may not pickle."""
        if self.error is not None:
            return self.failed(self.error)
        start = time.perf_counter()
        values, error = {}, None
        with held_warnings() as caught:
            try:
                values = self._values()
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

    def failed(self, error: str) -> SweepPoint:
        """Return the point of a job that did not run."""
        return SweepPoint(parameters=self.parameters, error=error, version=VERSION)

    def _values(self) -> dict[str, object]:
        if isinstance(self.system, bytes):
            (A, weight), b = pickle.loads(self.system), None
        else:
            A, b = self.system
        if self.task == "solve":
            return self._solve(A, b)
        if self.task == "estimate":
            return self._estimate(A, Unknown() if b is None and not isinstance(A, ODE) else b)
        if self.task == "estimate_integral":
            return _as_stored(
                estimate_integral(A, weight, progress=False, **self.options).as_dict()
            )
        figures = integral(A, weight, limits=self.limits, progress=False, **self.options).as_dict()
        figures["error_bound"] = figures.pop("error")  # The axis "error" is the requested one.
        return _as_stored(figures)

    def _solve(self, A: Solvable, b: VectorLike | None) -> dict[str, object]:
        if isinstance(A, ODE) and A.size > MAX_STORED_SIZE:
            raise LimitError(
                f"A point keeps all of x, and the limit is {MAX_STORED_SIZE:,} unknowns. Use a "
                'coarser grid, or task="integral" or task="estimate".'
            )
        result = solve(A, b, limits=self.limits, progress=False, **self.options)
        if not np.isfinite(result.x).all():
            raise QLSPError("x is too large for double precision. Rescale A or b.")
        names = ["backend", "success_probability", "residual", "meets_tol"]
        if result.shots:
            names += ["shots", "standard_error", "bias", "fidelity"]
        figures = _figures(result.solver) | {name: getattr(result, name) for name in names}
        if searched := result.solver.search_queries:
            figures["search_queries"] = searched
        return _as_stored(figures) | {"x": np.asarray(result.x)}

    def _estimate(self, A: Solvable, b: VectorLike | None) -> dict[str, object]:
        options = dict(self.options)
        device = {name: options.pop(name) for name in ("backend", "seed") if name in options}
        solver = build_solver(A, b, **options)
        estimate = estimate_resources(solver, progress=False, **device)
        return _as_stored(_figures(solver) | estimate.as_dict())


def _figures(solver: Solver) -> dict[str, object]:
    return {"unknowns": solver.program.size, **solver_figures(solver)}


def _as_stored(figures: dict[str, object]) -> dict[str, object]:
    """Return figures as they read back from the file, so that a resumed point equals a new one."""
    return cast("dict[str, object]", jsonable(figures))


def describe(error: BaseException) -> str:
    """Return an error as text. Only one from outside this package needs its type named."""
    return str(error) if isinstance(error, QLSPError) else f"{type(error).__name__}: {error}"
