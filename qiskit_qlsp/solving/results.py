"""The solution of an equation, with each source of error apart."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from qiskit_qlsp import equations
from qiskit_qlsp.equations import ODE, LinearODE, ModelErrors, TimeStepper
from qiskit_qlsp.equations.integration import relative_error
from qiskit_qlsp.equations.interpolation import interpolate
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.readout.result import SolveResult
from qiskit_qlsp.report import Report, count_of_queries
from qiskit_qlsp.solvers.solver import Solver
from qiskit_qlsp.validation import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SteadyResult(Report):
    """The steady state of an equation, as read from a circuit.

    The classical comparisons are computed when they are first asked for, and never feed ``u``.

    Attributes:
        ode: The system that was solved.
        u: The solution. ``ode.grid`` says where its entries sit.
        last_solve: The linear solve, with its residual and success probability.
        backend: What produced the amplitudes, in words.
        tol: The relative error that the solver was allowed.
        meets_tol: False if that could not be assured, which warns unless shots are the only cause.
        shot_error: The relative standard error that shots leave in ``u``; ``None`` without shots.
            Over several steps it is an upper estimate. It leaves a device's noise out.
        exact: The exact solution, if the caller gave one.
        offset: What was taken out of u for the solve, such as 300 K. ``tol`` and ``solver_error``
            are relative to the rest, where that is smaller than u.
    """

    ode: ODE
    u: Array
    last_solve: SolveResult
    backend: str
    tol: float
    meets_tol: bool
    shot_error: float | None
    exact: Any
    offset: Array | float = 0.0

    @property
    def solver(self) -> Solver:
        """The solver that ran last, with its circuit."""
        return self.last_solve.solver

    def interpolate(self, *positions: ArrayLike) -> Array:
        """Return u at positions, as ``SolveResult.interpolate`` does."""
        t = self._problem.end_time if isinstance(self._problem, TimeStepper) else 0.0
        return interpolate(self.ode.grid, lambda at: self.u[at.astype(int)], positions, t)

    @cached_property
    def classical_u(self) -> Array | None:
        """The same linear systems solved classically; ``None`` if they are too large for that."""
        try:
            with held_warnings():
                return self._classical()
        except QLSPError:
            return None

    @property
    def solver_error(self) -> float | None:
        """The relative distance of ``u`` from ``classical_u``, both less ``offset``."""
        if self.classical_u is None:
            return None
        offset = self.offset if self._is_offset_out else 0.0
        return relative_error(self.u - offset, self.classical_u - offset)

    @property
    def _is_offset_out(self) -> bool:
        """Whether the rest is smaller than u, and yet above the classical solve's rounding."""
        size, rest = (scipy.linalg.norm(each) for each in (self.u, self.u - self.offset))
        return bool(1e-9 * size < rest < size)

    @cached_property
    def model_errors(self) -> ModelErrors:
        """The truncation and discretisation errors, which no linear solver can remove."""
        return equations.model_errors(self._problem, exact=self.exact)

    def as_dict(self) -> dict[str, Any]:
        """Return the solution and its figures by name, as ``io.write_result`` takes them."""
        grid = self.ode.grid
        model = dataclasses.asdict(self.model_errors)
        return {
            "u": self.u,
            "classical_u": self.classical_u,
            "coordinates": None if grid is None else grid.coordinates,
            "shape": self.u.shape if grid is None else grid.shape,
            "backend": self.backend,
            **solver_figures(self.solver),
            **run_figures(self.last_solve),
            "tol": self.tol,
            "meets_tol": self.meets_tol,
            "solver_error": self.solver_error,
            "shot_error": self.shot_error,
            "notes": model.pop("notes"),
            **{f"{name}_error": value for name, value in model.items()},
        }

    @property
    def _problem(self) -> TimeStepper | LinearODE:
        assert isinstance(self.ode, LinearODE)
        return self.ode

    def _classical(self) -> Array:
        assert isinstance(self.ode, LinearODE)
        return equations.classical_steady(self.ode, singular=bool(self.solver.sigma_min.rank))

    def _rows(self) -> dict[str, str]:
        return {
            "equation": f"steady, {self._unknowns()}",
            **self._circuit_rows(),
            "success probability": f"{self.last_solve.success_probability:.3g}",
            "solver error": f"{_figure(self.solver_error)} against a classical solve; "
            + self._tol(),
            **self._shot_rows(),
            **self._space_rows(),
        }

    def _unknowns(self) -> str:
        shape = (self.ode.size,) if self.ode.grid is None else self.ode.grid.shape
        return " × ".join(f"{count:,}" for count in shape) + " unknowns"

    def _tol(self) -> str:
        name = f"{self.offset:g}" if isinstance(self.offset, float) else "its offset"
        of = f", of u − {name}" if self._is_offset_out else ""
        return f"tol {self.tol:g}{of}" + ("" if self.meets_tol else " (may NOT hold)")

    def _circuit_rows(self) -> dict[str, str]:
        solver, dropped = self.solver, self.last_solve.truncation
        return {
            "backend": self.backend,
            "method": f"{solver.method} ({solver.design.description})",
            "circuit": f"{solver.num_qubits} qubits, {count_of_queries(solver.queries)}",
        } | ({"simulation": str(dropped)} if dropped else {})

    def _shot_rows(self) -> dict[str, str]:
        if self.shot_error is None:
            return {}
        shots = f"{self.last_solve.shots:,} shots per solve"
        return {"shot error": f"{self.shot_error:.1e} from {shots}, on top of tol"}

    def _space_rows(self) -> dict[str, str]:
        errors, rows = self.model_errors, {}
        if self.ode.grid is not None:
            rows["space error"] = f"{_figure(errors.space)} (classical)"
        if errors.notes:
            rows["notes"] = " ".join(errors.notes)
        return rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EvolutionResult(SteadyResult):
    """An equation's solution in time. ``u`` and the inherited figures are those of the last step.

    Attributes:
        stepper: The steps that were taken.
        history: u at each of ``times``, the start included.
        all_at_once: Whether one circuit held all steps. If not, the state was read out each time.
        error_bound: A bound on the solver's relative error in ``u``, from no classical solution.
            It leaves shots and noise out.
        passes: How often the steps were run before that bound met ``tol``.
        total_queries: The queries of the last pass, for one shot of each circuit.
        success_probabilities: One for each solve of the last pass.
    """

    stepper: TimeStepper
    history: Array
    all_at_once: bool
    error_bound: float
    passes: int
    total_queries: int
    success_probabilities: Array

    @property
    def times(self) -> Array:
        """The time of each row of ``history``."""
        return np.array([0.0, self.stepper.end_time]) if self._skips_steps else self.stepper.times

    @property
    def _skips_steps(self) -> bool:
        """Whether one circuit went from the start to the last step."""
        return len(self.history) <= self.stepper.steps

    @cached_property
    def classical_history(self) -> Array:
        """``history`` from the same scheme solved classically, for comparison."""
        states = equations.classical_scheme(self.stepper)
        return states[[0, -1]] if self._skips_steps else states

    @cached_property
    def explicit_limit(self) -> float | None:
        """The largest stable step of classical forward Euler; ``None`` if too large to find."""
        try:
            return equations.explicit_limit(self.ode)
        except QLSPError:
            return None

    def as_dict(self) -> dict[str, Any]:
        """Return the last step and the run's figures by name, without ``history``."""
        stepper = self.stepper
        return {
            **super().as_dict(),
            "error_bound": self.error_bound,
            "scheme": stepper.scheme,
            "dt": stepper.dt,
            "steps": stepper.steps,
            "all_at_once": self.all_at_once,
            "readouts": len(self.success_probabilities),
            "passes": self.passes,
            "total_queries": self.total_queries,
            "explicit_limit": self.explicit_limit,
            "order": stepper.order,
            "nonlinearity_ratio": stepper.nonlinearity and stepper.nonlinearity.ratio,
        }

    @property
    def _problem(self) -> TimeStepper:
        return self.stepper

    def _classical(self) -> Array:
        return self.classical_history[-1]  # type: ignore[no-any-return]

    def _rows(self) -> dict[str, str]:
        stepper, errors = self.stepper, self.model_errors
        steps = f"{stepper.steps:,} {stepper.scheme} step{'s' * (stepper.steps > 1)}"
        rows = {"equation": f"{self._unknowns()}, {steps} of dt = {stepper.dt:g}"}
        if stepper.order:
            rows["Carleman"] = f"order {stepper.order}, {stepper.size:,} unknowns"
            if stepper.nonlinearity:
                rows["Carleman"] += f", nonlinearity ratio {stepper.nonlinearity.ratio:.3g}"
        rows |= self._circuit_rows()
        if self.all_at_once:
            rows["readout"] = "once: all steps are one linear system"
        elif self._skips_steps:
            rows["readout"] = "once: one circuit gives the last step"
        else:
            rows["circuit"] += f" at the last step; {self.total_queries:,} over all steps"
            rows["readout"] = "the whole state is read out and loaded again at every step"
        low, high = self.success_probabilities.min(), self.success_probabilities.max()
        rows["success probability"] = " to ".join(dict.fromkeys([f"{low:.3g}", f"{high:.3g}"]))
        rows["solver error"] = (
            f"{_figure(self.solver_error)} against the same scheme solved classically; "
            f"bound {self.error_bound:.1e}{' before shots' * (self.shot_error is not None)}, "
            + self._tol()
        )
        rows |= self._shot_rows()
        if stepper.order:
            rows["truncation error"] = f"{_figure(errors.truncation)} (classical)"
        rows["time error"] = f"{_figure(errors.time)} (classical)"
        rows |= self._space_rows()
        if (limit := self.explicit_limit) is not None:
            verdict = "stable" if stepper.dt <= limit else "unstable"
            rows["explicit scheme"] = f"{verdict} at this dt; its limit is {limit:.3g} (classical)"
        if "notes" in rows:
            rows["notes"] = rows.pop("notes")
        return rows


def solver_figures(solver: Solver) -> dict[str, Any]:
    """Return the figures of a solver that every written result holds."""
    names = ("method", "num_qubits", "queries", "alpha", "kappa", "tol")
    return {name: getattr(solver, name) for name in names}


def run_figures(result: SolveResult) -> dict[str, Any]:
    """Return the success probability, and what the simulation dropped if it drops anything."""
    figures: dict[str, Any] = {"success_probability": result.success_probability}
    if dropped := result.truncation:
        figures |= {"simulation_error": dropped.error, "largest_bond": dropped.largest_bond}
    return figures


def _figure(error: float | None) -> str:
    return "not measured" if error is None else f"{error:.1e}"
