"""A solution's figures: by name for a file, and in words for a reader."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg

from qiskit_qlsp.equations import TimeStepper
from qiskit_qlsp.report import count_of_queries, set_up_rows
from qiskit_qlsp.solving.solver import Solver

if TYPE_CHECKING:
    from .solution import Solution

# Printing makes classical comparisons only for so many unknowns, times the steps of a run.
_MOST_COMPARED, _MOST_COMPARED_STEPS = 2**16, 2**22


def solver_figures(solver: Solver) -> dict[str, object]:
    """Return the figures of a solver that every written result holds."""
    names = ("method", "num_qubits", "queries", "alpha", "kappa", "tol", "sized_on")
    return {name: getattr(solver, name) for name in names}


def run_figures(solution: Solution) -> dict[str, object]:
    """Return the figures of the last circuit and its run, which need no list of the unknowns."""
    found = {"backend": solution.backend, **solver_figures(solution.solver)}
    found |= {"tol": solution.tol, "success_probability": solution.success_probability}
    if dropped := solution.truncation:
        found |= {"simulation_error": dropped.error, "largest_bond": dropped.largest_bond}
    return found | {"meets_tol": solution.meets_tol}


def figures(solution: Solution) -> dict[str, object]:
    """Return x and its figures. For an equation, that includes the classical comparisons."""
    if (problem := solution.problem) is None:
        found = {"x": solution.x, **run_figures(solution), "residual": solution.residual}
        by_shots = ("standard_error", "shots", "error") * (solution.standard_error is not None)
        return found | {name: getattr(solution, name) for name in by_shots}
    model = dataclasses.asdict(solution.model_errors)
    found = {
        **_field_figures(solution, is_named=list(solution.ode.space.fields) != ["u"]),
        **run_figures(solution),
        "solver_error": solution.solver_error,
        "shot_error": solution.shot_error,
        "notes": model.pop("notes"),
        **{f"{name}_error": value for name, value in model.items()},
    }
    if not isinstance(problem, TimeStepper):
        return found
    own = ("error_bound", "all_at_once", "passes", "total_queries", "explicit_limit")
    return found | {
        **{name: getattr(problem, name) for name in ("scheme", "dt", "steps", "order")},
        **{name: getattr(solution, name) for name in own},
        "readouts": len(solution.success_probabilities),
        "nonlinearity_ratio": problem.nonlinearity and problem.nonlinearity.ratio,
    }


def _field_figures(solution: Solution, *, is_named: bool) -> dict[str, object]:
    """Return each field, its classical values, and its places: if ``is_named``, with its name."""
    space, grid, classical = solution.ode.space, solution.ode.grid, solution.classical_u
    found: dict[str, object] = {}
    for name, values in space.split(solution.u).items():
        ending = f"_{name}" * is_named
        found |= {
            name: values.ravel(),
            f"classical_{name}": None
            if classical is None
            else space.split(classical)[name].ravel(),
            f"coordinates{ending}": None if grid is None else grid.field(name).coordinates,
            f"shape{ending}": values.shape,
        }
    return found


def with_fields(
    solution: Solution, names: Sequence[str], figures_of: Callable[[Solution], dict[str, object]]
) -> dict[str, object]:
    """Return a solution's figures, and those of the pressure's circuit if p is among some fields.

    The names of the latter end in ``_p``.
    """
    found = figures_of(solution)
    for name in names:
        if (source := solution.holding(name)) is not solution:
            for key, value in figures_of(source).items():
                found[f"{key}_{name}" if key in found else key] = value
    return found


def rows(solution: Solution) -> dict[str, str]:
    """Return the lines of a solution's summary."""
    is_compared = _is_compared(solution)
    found = _problem_rows(solution) | _circuit_rows(solution)
    found |= _solver_error_rows(solution) if is_compared else _check_rows(solution)
    found |= _shot_rows(solution)
    if is_compared:
        return found | _model_rows(solution)
    if isinstance(problem := solution.problem, TimeStepper) and problem.order:
        found["truncation error"] = f"{solution.carleman_error:.1e} (classical)"
    return found


def _is_compared(solution: Solution) -> bool:
    """Whether there is an equation whose classical solution is quick to find, or is known."""
    if (problem := solution.problem) is None:
        return False
    size, steps = problem.size, problem.steps if isinstance(problem, TimeStepper) else 1
    is_quick = size <= _MOST_COMPARED and steps * max(size, 2**8) <= _MOST_COMPARED_STEPS
    return is_quick or bool(solution.stepping) or vars(solution).get("classical_u") is not None


def _problem_rows(solution: Solution) -> dict[str, str]:
    if (problem := solution.problem) is None:
        shape = "{} × {}".format(*solution.solver.program.inverse.layout.shape)
        several = f", {solution.columns:,} columns of b; the figures are the worst column's"
        return {"system": shape + several * (solution.columns > 1)}
    space = solution.ode.space
    unknowns = (
        " × ".join(f"{count:,}" for count in space.shape) + " unknown" + "s" * (space.size > 1)
    )
    if list(space.fields) != ["u"]:
        cells = " × ".join(f"{axis.cells:,}" for axis in space.axes)
        unknowns = f"{', '.join(space.fields)} on {cells} cells"
    if not isinstance(problem, TimeStepper):
        return {"equation": f"steady, {unknowns}"}
    steps = f"{problem.steps:,} {problem.scheme} step{'s' * (problem.steps > 1)}"
    found = {"equation": f"{unknowns}, {steps} of dt = {problem.dt:g}"}
    if problem.order:
        found["Carleman"] = f"order {problem.order}, {problem.size:,} unknowns"
        if problem.nonlinearity:
            found["Carleman"] += f", nonlinearity ratio {problem.nonlinearity.ratio:.3g}"
    return found


def _circuit_rows(solution: Solution) -> dict[str, str]:
    solver = solution.solver
    found = {
        "backend": solution.backend,
        "method": f"{solver.method} ({solver.program.description})",
        "circuit": f"{solver.num_qubits} qubits, {count_of_queries(solver.queries)}",
        **set_up_rows(solver.sized_on),
    }
    if solution.problem is None:
        found["alpha, kappa"] = f"{solver.alpha:.4g}, {solver.kappa:.4g}"
        found["σ_min"] = str(solver.sigma_min)
    if solution.truncation:
        found["simulation"] = str(solution.truncation)
    if solution.all_at_once:
        found["readout"] = "once: all steps are one linear system"
    elif solution.stepping:
        found["circuit"] += f" at the last step; {solution.total_queries:,} over all steps"
        found["readout"] = "the whole state is read out and loaded again at every step"
    elif isinstance(solution.problem, TimeStepper):
        found["readout"] = "once: one circuit gives the last step"
    low, high = solution.success_probabilities.min(), solution.success_probabilities.max()
    return found | {
        "success probability": " to ".join(dict.fromkeys([f"{low:.3g}", f"{high:.3g}"]))
    }


def _check_rows(solution: Solution) -> dict[str, str]:
    """Return what is known of the error without a classical solution."""
    tol = {"tol": f"{solution.tol:g}" + ("" if solution.meets_tol else " (may NOT hold)")}
    if solution.problem and solution.values.space.size > _MOST_COMPARED:
        return {"x": "not formed; interpolate and at read any of it"} | tol
    found = {"residual": f"{solution.residual:.2e}", "‖x‖": f"{scipy.linalg.norm(solution.x):.6g}"}
    if not math.isnan(solution.residual) and not solution.solver.program.rhs.is_zero:
        analytic = f"(analytic {solution.analytic_success_probability:.6g})"
        found["success probability"] = f"{solution.success_probability:.6g} {analytic}"
    return found | tol


def _solver_error_rows(solution: Solution) -> dict[str, str]:
    text = f"{_figure(solution.solver_error)} against a classical solve; "
    if isinstance(solution.problem, TimeStepper):
        text = f"{_figure(solution.solver_error)} against the same scheme solved classically; "
        text += f"bound {solution.error_bound:.1e}{' before shots' * bool(solution.counts)}, "
    text += f"tol {solution.tol:g}"
    if solution.errors_exclude_offset:
        text += ", of u − " + ("its offset" if np.ndim(solution.offset) else f"{solution.offset:g}")
    return {"solver error": text + ("" if solution.meets_tol else " (may NOT hold)")}


def _shot_rows(solution: Solution) -> dict[str, str]:
    found = {}
    if solution.stepping and solution.shot_error is not None:
        shots = f"{solution.shots:,} shots per solve"
        found["shot error"] = f"{solution.shot_error:.1e} from {shots}, on top of tol"
    elif solution.counts:
        bases = "X and Y" if "Y" in solution.counts else "X"
        found["shots"] = f"{solution.shots:,}, in the {bases} basis"
        found["‖standard error‖"] = f"{scipy.linalg.norm(solution.standard_error):.2g}"
        found["‖standard error‖"] += f", and up to {solution.bias:.2g} more from tol and noise"
    if solution.fidelity is not None:
        found["estimated fidelity"] = f"{solution.fidelity:.2g}"
    if searched := solution.solver.search_queries:
        found["search for ‖x‖"] = f"{searched:,} queries over all shots"
    return found


def _model_rows(solution: Solution) -> dict[str, str]:
    errors, problem, found = solution.model_errors, solution.problem, {}
    if isinstance(problem, TimeStepper):
        if problem.order:
            found["truncation error"] = f"{_figure(errors.truncation)} (classical)"
        found["time error"] = f"{_figure(errors.time)} (classical)"
    if solution.ode.grid is not None:
        found["space error"] = f"{_figure(errors.space)} (classical)"
    if isinstance(problem, TimeStepper) and (limit := solution.explicit_limit) is not None:
        verdict = "stable" if problem.dt <= limit else "unstable"
        found["explicit scheme"] = f"{verdict} at this dt; its limit is {limit:.3g} (classical)"
    return found | ({"notes": " ".join(errors.notes)} if errors.notes else {})


def _figure(error: float | None) -> str:
    return "not measured" if error is None else f"{error:.1e}"
