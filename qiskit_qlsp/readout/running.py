"""Runs a solver on an engine, from calibration to a checked x."""

from __future__ import annotations

import dataclasses
import math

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
# An exact simulation is billed for the shots that would give a tenth of its amplitudes.
ROUGH_SHOTS = 100


class EngineReader:
    """Reads an engine's amplitudes directly, or with shots by tomography, and keeps the bill.

    Attributes:
        bill: The shots of each run so far, and the queries in one of them.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine, self.shots = engine, engine.options.shots
        self.bill: list[tuple[int, int]] = []

    @property
    def queries(self) -> int:
        """The queries of all runs, over all shots."""
        return sum(shots * queries for shots, queries in self.bill)

    def shots_for(self, design: Design) -> int:
        """Return the shots to ask for, or without shots those that a device would take."""
        return self.shots or ROUGH_SHOTS

    def read(self, design: Design) -> Reading:
        """Return the amplitudes on ``design.states_to_read``."""
        shots = self.shots_for(design)
        if self.shots is None:
            reading = Reading.exact(self.engine.amplitudes(design))
        else:
            reading = read_amplitudes(design, design.states_to_read, self.engine, shots)
        self.bill.append((reading.shots or shots, design.queries))
        return reading

    def success(self, design: Design) -> tuple[float, float]:
        """Return the success probability and its error."""
        if self.shots is None:
            share = Reading.exact(self.engine.amplitudes(design)).weight(design.system.shape[1])
            self.bill.append((math.ceil(ROUGH_SHOTS / (share or 1)), design.queries))
            return share, 0.0
        _, found = post_selected(design, self.engine, self.shots_for(design))
        self.bill.append((found.shots, design.queries))
        return found.value, found.error


def calibrate(
    solver: Solver, reader: EngineReader, *, search: bool = False, reads_x: bool = False
) -> tuple[Solver, Reading | None]:
    """Do the runs that a design needs to fix its own scale or gates, and add them to its bill.

    If the last run was of the final circuit, its reading is returned. With ``reads_x`` that is the
    solve itself, and no part of the search.
    """
    before, start = solver.design, reader.queries
    design, reading = before.calibrated(reader, search=search)
    if design is before:
        return solver, reading
    # Shots take nothing over from a search on exact amplitudes, and so neither its bill.
    earlier = 0 if reader.shots and before.is_scale_assumed else before.search_queries
    own = math.prod(reader.bill[-1]) if reads_x and reading else 0
    design = dataclasses.replace(design, search_queries=earlier + reader.queries - start - own)
    return dataclasses.replace(solver, design=design), reading


def run(solver: Solver, engine: Engine, *, search: bool = False) -> SolveResult:
    """Refuse a job that is too large, calibrate the design, and read x."""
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
        solver, reading = calibrate(solver, reader, search=search, reads_x=True)
        design = solver.design
        state = engine.final_state(design) if is_large and not reading else None
        found = state or reading or reader.read(design)
    if isinstance(found, FinalState):
        result: SolveResult = PointwiseResult(solver, found, engine.name)
    else:
        result = checked_result(solver, found, engine.name, engine.fidelity)
    return _with_truncation(result, engine.truncation) if engine.truncation else result


def with_searches(result: SolveResult, queries: int) -> SolveResult:
    """Return a result that stands for several solves, with the bill for all of their searches."""
    design = dataclasses.replace(result.solver.design, search_queries=queries)
    return dataclasses.replace(result, solver=dataclasses.replace(result.solver, design=design))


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
