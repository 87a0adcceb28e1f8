"""Amplitude amplification around any solver."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.amplification import (
    AmplificationGate,
    FixedPointAmplificationGate,
    best_rounds,
)
from qiskit_qlsp.readout.statistics import Estimate
from qiskit_qlsp.solving.solver import Solver, require_solver
from qiskit_qlsp.validation import check_positive


def amplify(
    solver: Solver,
    success_probability: float | Estimate | None = None,
    *,
    rounds: int | None = None,
    lower_bound: float | None = None,
    failure: float = 0.1,
) -> Solver:
    """Raise a solver's success probability p towards one, in about ``1 / √p`` uses of it.

    Plain amplification takes the whole number of rounds nearest to ``π / (4 arcsin √p) - ½``, and
    then succeeds with at least ``1 - p``. The fixed point is that of Yoder, Low and Chuang.

    Args:
        solver: From ``build_solver``, with any method.
        success_probability: p, as a number or as measured by ``sample``. It sets the rounds of
            plain amplification, and ``scale``, which is only as accurate as p is. A run checks a
            bare number against the plain solver.
        rounds: The rounds of plain amplification, in place of the best number.
        lower_bound: Amplify to a fixed point instead, which suits every p above this bound.
        failure: The most failure probability that the fixed point leaves.

    Raises:
        QLSPError: For bad input, or if nothing says how many rounds to take.

    Example:
        >>> from qiskit_qlsp import amplify, build_solver, run_solver
        >>> solver = build_solver([[2, 1], [1, 2]], [1, 1])
        >>> run_solver(amplify(solver, lower_bound=0.02)).success_probability >= 0.9
        True
    """
    base = require_solver(solver, needs_rhs=False)
    if base.amplification:
        raise QLSPError("solver must be one that is not yet amplified. Pass solver.base.")
    measured = success_probability if isinstance(success_probability, Estimate) else None
    known = measured.value if measured else success_probability
    if known is not None:
        known = check_positive(known, "success_probability", 1)
    amplifier: Callable[..., AmplificationGate]
    if lower_bound is not None and rounds is not None:
        raise QLSPError("lower_bound sets the rounds of a fixed point. Leave rounds out.")
    if lower_bound is not None:
        amplifier = functools.partial(
            FixedPointAmplificationGate, lower_bound=lower_bound, failure=failure
        )
    elif rounds is not None:
        amplifier = functools.partial(AmplificationGate, rounds=rounds)
    elif known is not None:
        amplifier = functools.partial(AmplificationGate, rounds=best_rounds(known))
    else:
        raise QLSPError(
            "Give success_probability, such as sample(solver, shots).success_probability, or "
            "rounds, or a lower_bound for fixed-point amplification."
        )
    program = base.amplified(amplifier, known, measured.error if measured else None)
    spent = base.search_queries + (measured.shots if measured else 0) * base.queries
    return dataclasses.replace(solver, program=program.with_search_queries(spent))
