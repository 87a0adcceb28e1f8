"""The runs that a program needs before its scale or its gates are right."""

from __future__ import annotations

import dataclasses
import math
from typing import Protocol

from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.exceptions import warn
from qiskit_qlsp.methods.amplification import Amplification
from qiskit_qlsp.methods.inverse import Tuned
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.reading import Reading

# A given probability this many standard errors from the measured one is wrong.
_SIGNIFICANCE = 4
# A wrong one that changes x by less than this share is corrected without a warning.
_HARMLESS_DRIFT = 0.01
# A typical count, which only serves to predict times.
_RUNS_TO_TUNE = 3


class Reader(Protocol):
    """Runs circuits for a calibration. ``shots`` is None if it reads exact amplitudes."""

    shots: int | None

    def read(self, program: Program) -> Reading:
        """Return the amplitudes on ``program.states_to_read``."""

    def success(self, program: Program) -> tuple[float, float]:
        """Return the success probability and its standard error, which is zero without shots."""


def needs_norm(program: Program) -> bool:
    """Whether the gates must be tuned to a ‖x‖ that nobody has given or found."""
    return isinstance(program.inverse, Tuned) and not program.inverse.has_norm


def is_scale_assumed(program: Program) -> bool:
    """Whether the scale rests on a number that no shots have checked."""
    if program.amplification and program.amplification.success_error is None:
        return True
    return isinstance(program.inverse, Tuned) and program.inverse.is_norm_assumed


def runs_per_solve(program: Program) -> int:
    """Return about how many circuits one solve runs, calibration included."""
    return _RUNS_TO_TUNE if isinstance(program.inverse, Tuned) else 1


def calibrated(program: Program, reader: Reader, *, search: bool) -> tuple[Program, Reading | None]:
    """Return the calibrated program, and its amplitudes if the calibration has read them.

    With ``search``, a given ‖x‖ only starts a search, by short circuits at a loose tolerance.
    """
    plain, reading = _retuned(program.plain, reader, search)
    if (stage := program.amplification) is None:
        return plain, reading
    if plain is not program.plain:
        return plain.amplified(stage.amplifier, *reader.success(plain)), None
    if reader.shots and stage.success_error is not None:
        return program, None
    success, error = _checked_success(stage, *reader.success(plain))
    return program.staged(
        dataclasses.replace(stage, success=success, success_error=error), None
    ), None


def _retuned(program: Program, reader: Reader, search: bool) -> tuple[Program, Reading | None]:
    if not isinstance(program.inverse, Tuned):
        return program, None
    # The tuning is to the norm of the inverse's whole solution, and so are its readings.
    system = program.system.history if isinstance(program.system, Run) else program.system
    inverse, reading = program.inverse.retuned(
        lambda trial: reader.read(Program(system, trial, program.rhs)),
        has_shots=bool(reader.shots),
        search=search,
    )
    return dataclasses.replace(program, inverse=inverse), None if program.part else reading


def _checked_success(stage: Amplification, found: float, error: float) -> tuple[float, float]:
    """Compare a measured success probability with the one that the caller gave, if any."""
    given = stage.success
    if given is None or stage.success_error is not None:
        return found, error
    if abs(given - found) < _SIGNIFICANCE * error:
        # The given number may be the better one, but is known only as well as it was checked.
        return given, math.hypot(error, given - found)
    if stage.drift(given, found) > _HARMLESS_DRIFT:
        warn(
            f"success_probability={given:.4g} was given, and a run measures {found:.4g}. The "
            "result uses the measured one. The scale of the solver that was passed is wrong; use "
            "result.solver.scale."
        )
    return found, error
