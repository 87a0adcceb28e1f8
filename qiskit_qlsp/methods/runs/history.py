"""The last step, as a part of the solution of the block-bidiagonal system of all steps.

This takes every run, also one whose matrix or data vary in time. The error of the whole history may
lie on the last step, so its tolerance is that step's share of ``tol``.

Source: Berry, arXiv:1010.2745.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.exceptions import LimitError, NotApplicableError
from qiskit_qlsp.methods.inverse import Inverse
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.program import Part, Program
from qiskit_qlsp.methods.runs.decay import report_decay
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.validation import MIN_TOL


def programs(
    method: Callable[[System, SolverOptions], Sequence[Inverse]], run: Run, options: SolverOptions
) -> list[Program]:
    """Return a method's inverses of the history, each read at the last step."""
    if options.cutoff:
        raise NotApplicableError("a run takes no cutoff")
    share = 1.0 if run.rhs.is_zero else run.decay.last / run.decay.history
    # In steps of √2, so that the circuit serves a class of runs.
    tol = options.tol * 2 ** (math.floor(2 * math.log2(share or 1e-300)) / 2)
    if tol < MIN_TOL:
        report_decay(share**2)
        raise LimitError(f"The last step is only {share:.1g} of the history. Raise tol.")
    history, norm = run.history, options.solution_norm and options.solution_norm / share
    first, stride = run.last_step
    part = Part(first, options.tol, share, "history of all steps; ", stride)
    inverses = method(history, dataclasses.replace(options, tol=tol, solution_norm=norm))
    return [Program(run, inverse, history.rhs, part) for inverse in inverses]
