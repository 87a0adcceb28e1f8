"""Results whose unknowns are read from the final state only when they are asked for."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from qiskit_qlsp.engines.engine import FinalState
from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.matrices import GridMatrix
from qiskit_qlsp.matrices.trains import Train
from qiskit_qlsp.solvers.solver import Solver
from qiskit_qlsp.validation import Array

from .result import SolveResult


class PointwiseResult(SolveResult):
    """A ``SolveResult`` that forms ``x`` and ``residual`` on first use, if they fit in memory."""

    _state: FinalState

    def __init__(self, solver: Solver, state: FinalState, backend: str) -> None:
        design, success = solver.design, state.success_probability
        bound = design.error_bound(solver.tol, math.sqrt(success))
        meets_tol = design.system.rhs.is_zero or bound <= solver.tol
        if not meets_tol:
            message = f"tol={solver.tol:g} may not hold: the error is bounded only by {bound:.2g}."
            warn(message)
        vars(self).update(
            _state=state,
            solver=solver,
            backend=backend,
            success_probability=success,
            meets_tol=meets_tol,
            counts={},
        )

    @cached_property
    def x(self) -> Array:
        """All unknowns. Raises ``LimitError`` if they are too many to store."""
        self.solver.design.layout.require_listable()
        return self._values(np.arange(self.solver.design.system.shape[1]))

    @cached_property
    def residual(self) -> float:
        """As for any result; NaN if the system is too large to store."""
        system = self.solver.design.system
        if system.rhs.is_zero:
            return 0.0
        try:
            entries, rhs = system.matrix.to_sparse(), system.rhs.entries
            misfit = entries @ (self.x - system.offset.at(np.arange(system.shape[1]))) - rhs
        except QLSPError:
            return math.nan
        return float(scipy.linalg.norm(misfit) / scipy.linalg.norm(rhs))

    def _values(self, unknowns: Array) -> Array:
        design = self.solver.design
        offset = design.system.offset.at(unknowns)
        if design.system.rhs.is_zero:
            return offset
        values = design.scale(unknowns) * self._state.amplitudes(unknowns)
        return np.asarray(offset + (values.real if self._is_real else values))

    @cached_property
    def _is_real(self) -> bool:
        design = self.solver.design
        matrix: Any = design.system.matrix
        try:
            entries = matrix.stored if isinstance(matrix, GridMatrix) else matrix.to_sparse()
            rhs = design.system.rhs.values(design.layout.points)
        except QLSPError:
            return design.system.is_real
        is_real = rhs.is_real if isinstance(rhs, Train) else not np.iscomplexobj(rhs)
        return is_real and not np.iscomplexobj(entries.data)

    def _listed_rows(self) -> dict[str, str]:
        return {"x": "not formed; at(unknowns) reads any of them"}
