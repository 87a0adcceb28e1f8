"""Runs a solver on an engine, from calibration to a checked x."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_qlsp.engines.engine import Engine, FinalState, Truncation
from qiskit_qlsp.exceptions import warn
from qiskit_qlsp.solvers.design import Design
from qiskit_qlsp.solvers.reading import Reading
from qiskit_qlsp.solvers.solver import Solver
from qiskit_qlsp.solvers.vectors import StoredVector
from qiskit_qlsp.validation import MAX_STORED_SIZE

from .checks import checked_result
from .pointwise import PointwiseResult
from .result import SolveResult
from .sampling import post_selected
from .tomography import read_amplitudes

# An equation's x is formed at once up to this many unknowns, and past it only on request.
_MAX_LISTED = 2**16


class EngineReader:
    """Reads an engine's amplitudes directly, or with shots by tomography."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.shots = engine, engine.options.shots

    def read(self, design: Design) -> Reading:
        """Return the amplitudes on ``design.states_to_read``."""
        if self.shots is None:
            return Reading.exact(self.engine.amplitudes(design))
        return read_amplitudes(design, design.states_to_read, self.engine, self.shots)

    def success(self, design: Design) -> tuple[float, float]:
        """Return the success probability and its standard error."""
        if self.shots is None:
            return self.read(design).weight(design.system.shape[1]), 0.0
        _, share = post_selected(design, self.engine, self.shots)
        return share.value, share.standard_error


def run(solver: Solver, engine: Engine, *, search: bool = False) -> SolveResult:
    """Refuse a job that is too large, calibrate the design, and read x.

    Calibration is whatever runs a design needs to fix its own scale or gates; most need none. If
    the last of them ran the final circuit, its reading is used and nothing runs again.
    """
    design, reader = solver.design, EngineReader(engine)
    is_stored = design.system.problem is None or isinstance(design.system.rhs, StoredVector)
    most = MAX_STORED_SIZE if is_stored else _MAX_LISTED
    is_large = design.system.shape[1] > most
    if design.system.rhs.is_zero:
        name = "none: b is zero" + " once the offset, which is all of x, is out" * bool(
            solver.design.system.offset
        )
        if is_large:
            return PointwiseResult(solver, FinalState(np.zeros_like, 0.0), name)
        x = design.system.offset.at(np.arange(design.system.shape[1]))
        errors = None if reader.shots is None else np.zeros(len(x))
        return SolveResult(x, 0.0, 0.0, solver, name, standard_error=errors)
    engine.check(design)
    with engine.running():
        design, reading = design.calibrated(reader, search=search)
        state = engine.final_state(design) if is_large and not reading else None
        found = state or reading or reader.read(design)
    solver = solver if design is solver.design else dataclasses.replace(solver, design=design)
    if isinstance(found, FinalState):
        result: SolveResult = PointwiseResult(solver, found, engine.name)
    else:
        result = checked_result(solver, found, engine.name, engine.fidelity)
    return _with_truncation(result, engine.truncation) if engine.truncation else result


def _with_truncation(result: SolveResult, truncation: Truncation) -> SolveResult:
    """Record in a new result what its simulation dropped, and warn if tol has no room for that."""
    is_small = truncation.error <= Truncation.allowed(result.solver.design)
    if not is_small:
        warn(
            f"tol={result.solver.tol:g} may not hold: the simulation dropped up to "
            f"{truncation.error:.1e} of x, in rounding errors."
        )
    vars(result).update(truncation=truncation, meets_tol=result.meets_tol and is_small)
    return result
