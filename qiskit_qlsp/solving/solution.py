"""The answer of a solve, with each source of error apart."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from qiskit_qlsp import equations
from qiskit_qlsp.engines.engine import Truncation
from qiskit_qlsp.equations import ODE, LinearODE, TimeStepper
from qiskit_qlsp.equations.functionals import equation_of
from qiskit_qlsp.equations.integration import relative_error
from qiskit_qlsp.equations.model_error import Exact, ModelErrors
from qiskit_qlsp.equations.ode import LinearSystem
from qiskit_qlsp.exceptions import LimitError, QLSPError, held_warnings
from qiskit_qlsp.methods.emulation import success_probability
from qiskit_qlsp.methods.reading import Counts
from qiskit_qlsp.readout.checks import entries_of
from qiskit_qlsp.report import Report
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.validation import Array, check_integer

from . import summary


@dataclass(frozen=True, eq=False)
class Stepping:
    """What ``evolve`` did. Each field is documented on the ``Solution`` property of its name."""

    stepper: TimeStepper
    tol: float
    last_solve: Solution
    history: Array
    offset: float
    all_at_once: bool
    error_bound: float
    shot_error: float | None
    passes: int
    total_queries: int
    success_probabilities: Array


def _not_run(_: ODE) -> Solution:
    raise QLSPError("This result has no backend to run another circuit on. Solve for that field.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Report):
    """The solution of ``A x = b``, of a steady equation or of a run, as read from circuits.

    Classical comparisons are computed when they are first asked for, and never feed x.

    Attributes:
        solver: The solver that ran last, with its circuit.
        success_probability: The total probability of its final state on ``solver.indices``.
        backend: What produced the amplitudes, in words.
        meets_tol: False if a check found that the error may exceed ``tol``. That also warns,
            unless the cause is only the ``standard_error`` of the shots.
        standard_error: The root mean square error that finite shots leave in each unknown, or
            None without shots. ``error`` adds what ``tol`` and noise leave. For ``evolve``, which
            takes shots at every step, see ``shot_error`` instead.
        bias: With shots, a bound on the norm of what ``tol``, a Carleman order and unmitigated
            noise add to x.
        counts: The counts in each measured basis, such as ``"X"``; empty without shots.
        fidelity: The chance that no gate failed, estimated from the backend's error rates.
        job_ids: The jobs that ran, if that was on a service.
        truncation: For a matrix product state, its ``largest_bond``, and the relative ``error``
            that dropping small Schmidt values may have left. ``meets_tol`` covers it.
        exact: The exact solution of an equation, if the caller gave one.
        columns: The right-hand sides that were solved. Each takes its own circuit and its own
            shots, and the figures of a single circuit are those of the column that fared worst.
    """

    solver: Solver
    values: GridArray  # x, stored or read on request.
    success_probability: float
    backend: str
    meets_tol: bool = True
    standard_error: Array | None = None
    bias: float = 0.0
    counts: dict[str, Counts] = dataclasses.field(default_factory=dict)
    fidelity: float | None = None
    job_ids: tuple[str, ...] = ()
    truncation: Truncation | None = None
    exact: Exact | None = None
    checked_residual: float | None = None  # None until it is asked for.
    stepping: Stepping | None = None
    columns: int = 1
    solve_alike: Callable[[ODE], Solution] = _not_run  # Solves another equation in the same way.

    # The answer

    @property
    def x(self) -> Array:
        """All unknowns, in the caller's order. They are real where A and b are.

        Past 2²⁴ of them this raises ``LimitError``: use :meth:`interpolate` or :meth:`at`.
        """
        return self.values.entries

    @property
    def u(self) -> Array:
        """``x``, by the name that equations use. ``ode.grid`` says where its entries sit."""
        return self.x

    def at(self, unknowns: ArrayLike) -> Array:
        """Return x at one unknown or at several, which are Python integers of any size.

        For the solution of a PDE, :meth:`interpolate` takes positions instead.

        Example:
            >>> from qiskit_qlsp import solve
            >>> from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
            >>> rod = ConvectionDiffusion((0, 1), source=8, boundary=Dirichlet(0))
            >>> solve(rod.discretize(2**40), backend="emulator").at([2**38, 2**39]).round(2)
            array([0.75, 1.  ])
        """
        given, last = np.array(unknowns, dtype=object), self.values.space.size - 1
        if any(
            isinstance(each, np.integer) and np.iinfo(each).max < last for each in _leaves(unknowns)
        ):
            raise QLSPError(
                "NumPy's integers cannot number so many unknowns, and overflow with no error. Use "
                "Python's integers, or give positions to interpolate."
            )
        checked = [check_integer(each, "unknown", least=0, most=last) for each in given.flat]
        values = self.values.at(np.array(checked or [0], dtype=object))[: len(checked)]
        return values.reshape(given.shape + values.shape[1:])[()]

    def field(self, name: str | None = None) -> Array:
        """Return the unknowns of one field, such as a flow's ``"v"``, in the shape of its grid."""
        source = self.holding(name)
        space, grid = source.ode.space, source.ode.grid
        return space.split(source.x)[grid.field_name(name)] if grid else source.x

    def holding(self, field: str | None) -> Solution:
        """Return the solution that has a field among its unknowns.

        That is this one, except for a flow's pressure. Its own circuit is then built and run, once,
        with the same options and on the same backend.
        """
        if field is None or (ode := self.ode.with_field(field)) is self.ode:
            return self
        names = tuple(ode.space.fields)
        if names not in self._others:
            self._others[names] = self.solve_alike(ode)
        return self._others[names]

    @cached_property
    def _others(self) -> dict[tuple[str, ...], Solution]:
        return {}

    def interpolate(self, *positions: ArrayLike, field: str | None = None) -> Array:
        """Return the solution of a PDE at positions, on a grid of any size.

        It is multilinear between the unknowns of a box, and meets the boundary conditions. On a
        mesh it is the finite elements' own function.

        Args:
            *positions: x, y and z, as far as the domain has them. Arrays are broadcast.
            field: For a flow, ``"u"``, ``"v"``, ``"w"`` or ``"p"``. See :meth:`holding`.

        Example:
            >>> from qiskit_qlsp import solve
            >>> from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
            >>> rod = ConvectionDiffusion((0, 1), source=8, boundary=Dirichlet(0))
            >>> solve(rod.discretize(2**40), backend="emulator").interpolate([0, 0.25]).round(2)
            array([0.  , 0.75])
        """
        ode, t = equation_of(self.problem) if self.problem else (None, 0.0)
        # Where the circuit leaves x constant on blocks, the middles of the blocks are joined.
        layout, strides = self.solver.program.inverse.layout, []
        if ode and not self.stepping and layout.points == ode.space.shape:
            strides = [2**bits for bits in getattr(layout, "low_bits", ())]
        if ode is None or ode.grid is None:
            raise QLSPError("Only the solution of a PDE on a grid has positions. Use its entries.")
        if (source := self.holding(field)) is not self:
            return source.interpolate(*positions, field=field)
        return ode.grid.interpolate(self.values.at, positions, t, strides, field=field)

    # The errors of the circuits

    @property
    def tol(self) -> float:
        """The relative error that the solver was allowed."""
        return self.stepping.tol if self.stepping else self.solver.tol

    @cached_property
    def residual(self) -> float:
        """``‖A x - b‖ / ‖b‖`` of the last linear solve, with any offset out.

        It is NaN if one circuit took several time steps, or if A is too large to store.
        """
        if self.checked_residual is not None:
            return self.checked_residual
        program = self.solver.program
        if (entries := entries_of(program)) is None:
            return math.nan
        try:
            rhs, found = program.rhs.entries, self.x - program.system.offset.entries
        except LimitError:
            return math.nan
        return float(scipy.linalg.norm(entries @ found - rhs) / scipy.linalg.norm(rhs))

    @property
    def shots(self) -> int:
        """The shots from which x was read: for ``evolve``, those of the last step."""
        return sum(sum(setting.values()) for setting in self.counts.values())

    @property
    def error(self) -> Array | None:
        """The error bar of each unknown: one standard error, plus ``bias``. None without shots."""
        return None if self.standard_error is None else self.standard_error + self.bias

    @property
    def shot_error(self) -> float | None:
        """The relative standard error that shots leave in x, without a device's noise, or None.

        Over several steps it is an upper estimate.
        """
        if self.stepping:
            return self.stepping.shot_error
        return (
            None
            if self.standard_error is None
            else relative_size(self.standard_error, self._error_reference(self.x))
        )

    @property
    def error_bound(self) -> float:
        """A bound on the solver's relative error; infinite if a check failed.

        It needs no classical solve, and leaves out the errors of shots and noise.
        """
        if self.stepping:
            return self.stepping.error_bound
        is_bounded = self.meets_tol or (self.counts and self.solver.program.excess_error <= 0)
        return self.tol if is_bounded else math.inf

    @cached_property
    def analytic_success_probability(self) -> float:
        """The success probability from the polynomial and the matrix, without the circuit."""
        return success_probability(self.solver.program)

    @property
    def offset(self) -> Array | complex:
        """What was taken out of u for the solve, such as 300 K.

        ``tol``, ``solver_error`` and ``shot_error`` are relative to the smaller of ‖u‖ and
        ``‖u − offset‖``.
        """
        if self.stepping:
            return self.stepping.offset
        offset = self.solver.program.system.offset
        return offset.entries if offset.rest else offset.level

    @property
    def errors_exclude_offset(self) -> bool:
        """Whether u less ``offset`` is smaller than u, and yet above rounding errors."""
        size, rest = (scipy.linalg.norm(each) for each in (self.x, self.x - self.offset))
        return bool(1e-9 * size < rest < size)

    def _error_reference(self, u: Array) -> Array:
        """Return the part of a solution to which errors are relative."""
        return u - self.offset if self.errors_exclude_offset else u

    # The equation, and its classical solutions

    @property
    def problem(self) -> ODE | TimeStepper | None:
        """The steady equation or the steps that were solved; None for a matrix."""
        given = self.stepping.stepper if self.stepping else self.solver.equation
        return given.equation if isinstance(given, LinearSystem) else given

    @property
    def ode(self) -> ODE:
        """The system of ODEs that was solved."""
        return equation_of(self._require_problem())[0]

    @cached_property
    def classical_u(self) -> Array | None:
        """The same linear systems solved classically; None if they are too large for that."""
        problem = self._require_problem()
        try:
            with held_warnings():
                if isinstance(problem, LinearODE):
                    return equations.classical_steady(
                        problem, singular=bool(self.solver.sigma_min.rank)
                    )
                return np.asarray(self.classical_history[-1])
        except QLSPError:
            return None

    @property
    def solver_error(self) -> float | None:
        """The relative distance of u from ``classical_u``."""
        if self.classical_u is None:
            return None
        return relative_error(
            self._error_reference(self.x), self._error_reference(self.classical_u)
        )

    @cached_property
    def model_errors(self) -> ModelErrors:
        """The truncation and discretisation errors, which no linear solver can remove."""
        return equations.model_errors(
            cast("LinearODE | TimeStepper", self._require_problem()), exact=self.exact
        )

    @property
    def carleman_error(self) -> float:
        """The relative error that the Carleman order leaves in x, by classical integration.

        It is zero for a linear problem. ``tol`` covers it unless you passed ``order``.
        """
        return self.problem.truncation_error if isinstance(self.problem, TimeStepper) else 0.0

    def _require_problem(self) -> ODE | TimeStepper:
        if self.problem is None:
            raise QLSPError("This needs the solution of an equation, and A was a bare matrix.")
        return self.problem

    # The steps of a run

    @property
    def stepper(self) -> TimeStepper:
        """The steps that were taken."""
        if not isinstance(self.problem, TimeStepper):
            raise QLSPError("This needs the solution of a TimeStepper, and no steps were taken.")
        return self.problem

    @property
    def history(self) -> Array:
        """u at each of ``times``: the start, and every step that was read out."""
        if self.stepping:
            return self.stepping.history
        return np.vstack([self.stepper.solution(self.ode.initial), self.x])

    @property
    def times(self) -> Array:
        """The time of each row of ``history``."""
        return self.stepper.times if self.stepping else np.array([0.0, self.stepper.end_time])

    @cached_property
    def classical_history(self) -> Array:
        """``history`` from the same scheme solved classically, for comparison."""
        states = equations.classical_scheme(self.stepper)
        return states if self.stepping else states[[0, -1]]

    @cached_property
    def explicit_limit(self) -> float | None:
        """The largest stable step of classical forward Euler; None if too large to find."""
        ode = self.ode
        try:
            return equations.explicit_limit(ode)
        except QLSPError:
            return None

    @property
    def last_solve(self) -> Solution:
        """The last linear solve. It is this one, unless ``evolve`` took steps.

        Its x is then the whole state of that step: without ``offset``, and with any velocities or
        Carleman powers.
        """
        return self.stepping.last_solve if self.stepping else self

    @property
    def all_at_once(self) -> bool:
        """Whether ``evolve`` solved for all steps as one linear system."""
        return bool(self.stepping and self.stepping.all_at_once)

    @property
    def passes(self) -> int:
        """How often the steps were run before ``error_bound`` met ``tol``."""
        return self.stepping.passes if self.stepping else 1

    @property
    def total_queries(self) -> int:
        """The queries for one shot of each circuit, in the last of ``passes``."""
        if self.stepping:
            return self.stepping.total_queries
        return 0 if self.solver.program.rhs.is_zero else self.columns * self.solver.queries

    @property
    def success_probabilities(self) -> Array:
        """One for each time step that was solved, in the last of ``passes``."""
        return (
            self.stepping.success_probabilities
            if self.stepping
            else np.array([self.success_probability])
        )

    def as_dict(self, fields: Sequence[str] = ()) -> dict[str, object]:
        """Return the solution and its figures by name, as ``io.write_result`` takes them.

        A flow has each field under its name, such as ``v``, with ``coordinates_v`` and ``shape_v``.
        ``fields=["p"]`` adds its pressure, and the figures of that circuit, such as ``queries_p``.
        """
        return summary.with_fields(self, fields, summary.figures)

    def _rows(self) -> dict[str, str]:
        return summary.rows(self)


def relative_size(errors: Array, u: Array) -> float:
    """Return the norm of some errors over that of a solution, which may be zero."""
    error, size = float(scipy.linalg.norm(errors)), float(scipy.linalg.norm(u))
    return error / size if size else math.inf if error else 0.0


def _leaves(values: object) -> Iterator[object]:
    """Yield the entries of nested lists, and one of each array, with the types that they have."""
    if isinstance(values, list | tuple):
        yield from itertools.chain.from_iterable(map(_leaves, values))
    else:
        yield from values.flat[:1] if isinstance(values, np.ndarray) else [values]
