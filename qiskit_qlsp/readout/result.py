"""The answer of a solve, and how far to trust it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from qiskit_qlsp.engines.engine import Truncation
from qiskit_qlsp.equations import TimeStepper
from qiskit_qlsp.equations.interpolation import interpolate
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.report import Report, count_of_queries
from qiskit_qlsp.solvers.solver import Solver
from qiskit_qlsp.validation import Array, check_integer


@dataclass(frozen=True, eq=False, repr=False)
class SolveResult(Report):
    """The solution of ``A x = b`` as read from a circuit.

    Attributes:
        x: The solution, in the caller's order. It is real where A and b are. Past 2²⁴ unknowns
            it raises ``LimitError``; use ``at``.
        success_probability: The weight of the final state on ``solver.indices``, from the run.
        residual: ``‖A x - b‖ / ‖b‖``; NaN if A is an encoding too large to read.
        solver: The solver that ran, with its circuit.
        backend: What produced the amplitudes, in words.
        meets_tol: False if a check found that the error may exceed ``tol``. That also warns,
            unless the cause is only the ``standard_error`` of the shots.
        standard_error: The root mean square error that finite shots leave in each unknown, or
            None without shots. ``error`` adds what ``tol`` and noise leave.
        counts: The counts in each measurement setting; empty without shots.
        fidelity: The chance that no gate failed, estimated from the backend's error rates.
        job_ids: The jobs that ran, if that was on a service.
        truncation: For a matrix product state, its ``largest_bond``, and the relative ``error``
            that dropping small Schmidt values may have left. ``meets_tol`` covers it.
        bias: With shots, a bound on the norm of what ``tol`` and unmitigated noise add to x.
    """

    x: Array
    success_probability: float
    residual: float
    solver: Solver
    backend: str
    meets_tol: bool = True
    standard_error: Array | None = None
    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    fidelity: float | None = None
    job_ids: tuple[str, ...] = ()
    truncation: Truncation | None = None
    bias: float = 0.0

    @property
    def error(self) -> Array | None:
        """The error bar of each unknown: one standard error, plus ``bias``. None without shots."""
        return None if self.standard_error is None else self.standard_error + self.bias

    def at(self, unknowns: Any) -> Any:
        """Return x at one unknown or at several, which are Python integers of any size.

        For the solution of a PDE, :meth:`interpolate` takes positions instead.

        Example:
            >>> from qiskit_qlsp import solve
            >>> from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
            >>> rod = ConvectionDiffusion((0, 1), source=8, boundary=Dirichlet(0))
            >>> solve(rod.discretize(2**40), backend="emulator").at([2**38, 2**39]).round(2)
            array([0.75, 1.  ])
        """
        given, last = np.array(unknowns, dtype=object), self.solver.design.system.shape[1] - 1
        if any(
            isinstance(each, np.integer) and np.iinfo(each).max < last for each in _leaves(unknowns)
        ):
            raise QLSPError(
                "NumPy's integers cannot number so many unknowns, and overflow with no error. Use "
                "Python's integers, or give positions to interpolate."
            )
        checked = [check_integer(each, "unknown", least=0, most=last) for each in given.flat]
        values = self._values(np.array(checked or [0], dtype=object))[: len(checked)]
        return values.reshape(given.shape + values.shape[1:])[()]

    def interpolate(self, *positions: ArrayLike) -> Array:
        """Return the solution of a PDE at positions, on a grid of any size.

        It is multilinear between the unknowns of a box, and meets the boundary conditions. On a
        mesh it is the finite elements' own function.

        Args:
            *positions: x, y and z, as far as the domain has them. Arrays are broadcast.

        Example:
            >>> from qiskit_qlsp import solve
            >>> from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
            >>> rod = ConvectionDiffusion((0, 1), source=8, boundary=Dirichlet(0))
            >>> solve(rod.discretize(2**40), backend="emulator").interpolate([0, 0.25]).round(2)
            array([0.  , 0.75])
        """
        design = self.solver.design
        problem = design.system.problem
        ode, t = (problem.ode, problem.end_time) if self._is_run else (problem, 0.0)
        strides = [2**bits for bits in getattr(design.layout, "low_bits", ())]
        if ode is None or len(strides) != len(getattr(ode.grid, "shape", ())):
            strides = []
        return interpolate(ode and ode.grid, self._values, positions, t, strides)

    @property
    def carleman_error(self) -> float:
        """The relative error that the Carleman order leaves in x, by classical integration.

        It is zero for a linear problem. ``tol`` covers it unless you named the order.
        """
        return self.solver.design.system.problem.truncation_error if self._is_run else 0.0

    @property
    def _is_run(self) -> bool:
        return isinstance(self.solver.design.system.problem, TimeStepper)

    def _values(self, unknowns: Array) -> Array:
        return np.asarray(self.x[unknowns.astype(int)])

    @property
    def shots(self) -> int:
        """The shots from which x was read, over all settings."""
        return sum(sum(setting.values()) for setting in self.counts.values())

    @cached_property
    def analytic_success_probability(self) -> float:
        """The success probability from the polynomial and the matrix, without the circuit."""
        return self.solver.design.success_probability

    def _rows(self) -> dict[str, str]:
        solver = self.solver
        rows = {
            "system": "{} × {}".format(*solver.design.system.shape),
            "backend": self.backend,
            "method": f"{solver.method} ({solver.design.description})",
            "circuit": f"{solver.num_qubits} qubits, {count_of_queries(solver.queries)}",
            "alpha, kappa": f"{solver.alpha:.4g}, {solver.kappa:.4g}",
            "σ_min": str(solver.sigma_min),
            "success probability": f"{self.success_probability:.6g}",
            **self._listed_rows(),
            "tol": f"{solver.tol:g}" + ("" if self.meets_tol else " (may NOT hold)"),
        }
        if self._is_run and (order := solver.design.system.problem.order):
            rows["truncation error"] = (
                f"{self.carleman_error:.1e} at Carleman order {order} (classical)"
            )
        if self.truncation:
            rows["simulation"] = str(self.truncation)
        if self.counts:
            rows["shots"] = (
                f"{self.shots:,}, in the {'X and Y' if 'Y' in self.counts else 'X'} basis"
            )
            rows["‖standard error‖"] = f"{scipy.linalg.norm(self.standard_error):.2g}"
            rows["‖standard error‖"] += f", and up to {self.bias:.2g} more from tol and noise"
        if self.fidelity is not None:
            rows["estimated fidelity"] = f"{self.fidelity:.2g}"
        if solver.search_queries:
            rows["search for ‖x‖"] = f"{solver.search_queries:,} queries over all shots"
        return rows

    def _listed_rows(self) -> dict[str, str]:
        """Return the figures that take all of x."""
        rows = {"residual": f"{self.residual:.2e}", "‖x‖": f"{scipy.linalg.norm(self.x):.6g}"}
        if not math.isnan(self.residual):
            analytic = f"(analytic {self.analytic_success_probability:.6g})"
            rows["success probability"] = f"{self.success_probability:.6g} {analytic}"
        return rows


def _leaves(values: Any) -> Iterator[Any]:
    """Yield the entries of nested lists, and one of each array, with the types that they have."""
    if isinstance(values, list | tuple):
        yield from itertools.chain.from_iterable(map(_leaves, values))
    else:
        yield from values.flat[:1] if isinstance(values, np.ndarray) else [values]
