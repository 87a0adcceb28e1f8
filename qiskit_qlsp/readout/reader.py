"""Reads programs on an engine, and calibrates them."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from qiskit.circuit.library import XGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_qlsp.bits import set_bits
from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.methods.calibration import calibrated, is_scale_assumed
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.reading import Reading
from qiskit_qlsp.readout.frequencies import post_selected
from qiskit_qlsp.readout.observables import by_estimator
from qiskit_qlsp.readout.tomography import interference_circuit
from qiskit_qlsp.validation import MAX_STORED_SIZE

from .tomography import read_amplitudes

# The x of sampled data is formed at once up to this many unknowns, and past it only on request.
MAX_LISTED = 2**16
# An exact simulation is billed for the shots that would measure its amplitudes to about 10%.
ROUGH_SHOTS = 100


def is_read_on_request(program: Program) -> bool:
    """Whether to keep the final state, where an engine can, and not list every amplitude."""
    return program.size > (MAX_LISTED if program.rhs.error else MAX_STORED_SIZE)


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

    def shots_for(self, program: Program) -> int:
        """Return the shots of one reading. An exact one is billed for a nominal number."""
        return self.shots or ROUGH_SHOTS

    def read(self, program: Program) -> Reading:
        """Return the amplitudes on ``program.states_to_read``."""
        shots = self.shots_for(program)
        if self.shots is None:
            reading = Reading.exact(self.engine.amplitudes(program))
        else:
            reading = read_amplitudes(program, program.states_to_read, self.engine, shots)
        self.bill.append((reading.shots or shots, program.queries))
        return reading

    def success(self, program: Program) -> tuple[float, float]:
        """Return the success probability and its error."""
        if self.shots is None:
            state = self.engine.final_state(program) if is_read_on_request(program) else None
            if state is None:
                share = Reading.exact(self.engine.amplitudes(program)).weight(program.size)
            else:
                share = state.success_probability
            # The bill is for the shots of which ``ROUGH_SHOTS`` would succeed.
            self.bill.append((math.ceil(ROUGH_SHOTS / (share or 1)), program.queries))
            return share, 0.0
        _, found = post_selected(program, self.engine, self.shots_for(program))
        self.bill.append((found.shots, program.queries))
        return found.value, found.error


class EstimatorReader(EngineReader):
    """Calibrates through an estimator, which gives the norm of the amplitudes on x but not x."""

    def read(self, program: Program) -> Reading:
        """Return the norm on the unknowns, and then the amplitude of any marker."""
        weight, error = self.success(program)
        values = [math.sqrt(weight)]
        errors = [math.sqrt(weight + error) - values[0]]
        for state in program.states_to_read[program.size :].tolist():
            reference = [Step(XGate(), (bit,)) for bit in set_bits(state)]
            circuit, shots = interference_circuit(program, reference), self.shots_for(program)
            ((value, error),) = self.engine.expectations(circuit, [SparsePauliOp("X")], shots)
            values, errors = [*values, value], [*errors, error]
            self.bill.append((shots, program.queries))
        # The variances of the real parts, and zeros for the imaginary ones.
        variances = np.outer([1, 0], np.square(errors))
        return Reading(np.array(values), variances, {}, drift=2 * self.engine.fault)

    def success(self, program: Program) -> tuple[float, float]:
        """Return the expectation of the projector on success, and its error."""
        identity = sp.eye_array(program.size, format="csr")
        paulis = SparsePauliOp("I" * program.flags.start)
        found = by_estimator(program, identity, self.engine, self.shots_for(program), paulis)
        self.bill.append((found.shots, program.queries))
        return min(max(found.value, 1 / found.shots), 1.0), found.error


def calibrate(
    program: Program, reader: EngineReader, *, search: bool = False, reads_x: bool = False
) -> tuple[Program, Reading | None]:
    """Do the runs that a program needs to fix its own scale or gates, and add them to its bill.

    If the last run was of the final circuit, its reading is returned. With ``reads_x`` that run is
    the solve itself, and no part of the search.
    """
    start = reader.queries
    found, reading = calibrated(program, reader, search=search)
    if found is program:
        return program, reading
    # Shots redo an earlier search on exact amplitudes, so its queries are dropped.
    earlier = 0 if reader.shots and is_scale_assumed(program) else program.search_queries
    solve_queries = math.prod(reader.bill[-1]) if reads_x and reading else 0
    return found.with_search_queries(earlier + reader.queries - start - solve_queries), reading
