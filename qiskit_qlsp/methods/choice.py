"""Asks the methods for their designs, and compares them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from typing import NamedTuple

from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.equations.unassembled import UnassembledError
from qiskit_qlsp.exceptions import LimitError, NotApplicableError, QLSPError
from qiskit_qlsp.gates.encodings.choice import MAX_AUTO_DENSE_SIZE
from qiskit_qlsp.methods.comparison import T_COUNT, Comparison, Route
from qiskit_qlsp.methods.emulation import best_success, expected_depth, is_pointwise
from qiskit_qlsp.methods.options import Rival, SolverOptions
from qiskit_qlsp.methods.pricing import (
    fits,
    for_this_rhs,
    guessed,
    in_t_gates,
    kept_simulable,
    routed,
)
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.methods.registry import ASKED_FIRST, METHODS, RUN_METHODS, WITHOUT_ENTRIES
from qiskit_qlsp.operators.dominant import least_condition
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.transpiler.devices import Device

from .registry import programs

# No history system is this cheap, in guessed layers per success and per time step.
_UNBEATEN = 3_000
# A larger dense encoding has thousands of rotations, and is tried only if it is the shallowest.
_MOST_DENSE_IN_T = 8


class _Answers(NamedTuple):
    """The designs that some methods gave, and the error of each method that gave none."""

    programs: list[Program]
    errors: dict[str, QLSPError]


def compare_all(system: System | Run, options: SolverOptions) -> Comparison:
    """Price every design that the options allow, by guesses."""
    if isinstance(system, Run) and options.method == "auto":
        return _priced(_ask_until_cheap(system, options), options)
    return _priced(_ask(_allowed(options), system, options), options)


def compare_encodings(system: System | Run, options: SolverOptions) -> Comparison:
    """Price every design, also on the encoding of a small matrix that is not the shallowest.

    A dense encoding is nearly all rotations, so its depth says little about its T count.
    """
    size = max(system.matrix.shape) if isinstance(system, System) else math.inf
    if options.encoding != "auto" or size > MAX_AUTO_DENSE_SIZE:
        return compare_all(system, options)
    found, errors = _ask(_allowed(options), system, options)
    for encoding in ("sparse", "dense") if size <= _MOST_DENSE_IN_T else ("sparse",):
        known = {(program.inverse.method, program.description) for program in found}
        more = _ask(_allowed(options), system, dataclasses.replace(options, encoding=encoding))
        found += [p for p in more.programs if (p.inverse.method, p.description) not in known]
    methods = {program.inverse.method for program in found}
    errors = {name: error for name, error in errors.items() if name not in methods}
    return _priced(_Answers(found, errors), options)


def compare_contenders(system: System | Run, options: SolverOptions) -> Comparison:
    """Compare without the designs that cannot win. If there are any, mark the winner as built."""
    if isinstance(system, Run):
        return compare_all(system, options)
    rival, first = Rival(), None
    if options.method == "auto":
        first, rival = _first_asked(system, options)
    with_rival = dataclasses.replace(options, rival=rival)
    found = _priced(_ask(_allowed(options), system, with_rival, first), options)
    if not rival.has_ruled_out:
        return found
    best = min(found.routes, key=lambda route: route.per_success)
    if options.method == "auto" and options.room and not fits(best, options.room):
        # A deeper design may be narrower.
        return _priced(_ask(METHODS, system, options, first), options)
    return Comparison(found.routes, found.refusals, found.basis, found.chosen.program)


def _first_asked(system: System, options: SolverOptions) -> tuple[_Answers, Rival]:
    """Ask the methods that mostly win, until one sets a price for the others to beat."""
    first = _Answers([], {})
    for name in ASKED_FIRST:
        found, errors = _ask([name], system, options)
        first = _Answers(first.programs + found, first.errors | errors)
        if name == ASKED_FIRST[0] and found:
            price = min(route.per_success for route in guessed(found, options.solution_norm))
            return first, Rival(price, system.separable.least_condition())
        if sized := [program for program in found if is_pointwise(program)]:
            return first, Rival(min(map(expected_depth, sized)), least_condition(system.matrix))
    return first, Rival()


def completed_comparison(built: Program, options: SolverOptions) -> Comparison:
    """Price every design, also those that were left out when one was built."""
    found = compare_all(built.system, options)

    def is_built(program: Program) -> bool:
        return (program.inverse.method, program.description) == (
            built.inverse.method,
            built.description,
        )

    routes = [
        dataclasses.replace(r, program=built) if is_built(r.program) else r for r in found.routes
    ]
    return Comparison(routes, found.refusals, found.basis, built)


def reranked(guesses: Comparison, options: SolverOptions, device: Device | None) -> Comparison:
    """Price the designs for this b, with those that a known ‖x‖ would open.

    The price is the two-qubit depth on the device, or without one the T count.
    """
    system, refusals = guesses.chosen.program.system, dict(guesses.refusals)
    routes, norm, basis = for_this_rhs(guesses)
    if norm and not options.solution_norm and isinstance(system, System):
        for tuned in _ask(
            list(refusals), system, dataclasses.replace(options, solution_norm=norm)
        ).programs:
            routes.append(Route(tuned, tuned.depth_guess, best_success(tuned), needs_norm=True))
            refusals.pop(tuned.inverse.method, None)
    if device is None:
        return Comparison(in_t_gates(routes), refusals, basis, unit=T_COUNT)
    return Comparison(routed(routes, device), refusals, basis)


def _allowed(options: SolverOptions) -> list[str]:
    return list(METHODS) if options.method == "auto" else [options.method]


def _ask(
    names: Iterable[str],
    system: System | Run,
    options: SolverOptions,
    first: _Answers | None = None,
) -> _Answers:
    """Ask methods for their designs. ``first`` holds the answers that are known."""
    answers = _Answers([], {})
    for name in names:
        if first and (own := [p for p in first.programs if p.inverse.method == name]):
            answers.programs.extend(own)
            continue
        if first and name in first.errors:
            answers.errors[name] = first.errors[name]
            continue
        try:
            answers.programs.extend(programs(name, system, options))
        except QLSPError as error:
            answers.errors[name] = error
    return answers


def _ask_until_cheap(run: Run, options: SolverOptions) -> _Answers:
    """Ask the methods for a run in turn. Later ones analyse far larger matrices, which is slow."""
    found, errors = answers = _Answers([], {})
    least = math.inf
    for name in dict.fromkeys([*RUN_METHODS, *METHODS]):
        if least < _UNBEATEN * run.scheme.steps:
            errors[name] = NotApplicableError("it was not asked, since a cheaper design was known")
            continue
        more = _ask([name], run, options)
        found += more.programs
        errors |= more.errors
        least = min([least, *map(expected_depth, more.programs)])
    if not found:  # The first method that failed knows most about a run.
        raise min(errors.values(), key=lambda error: isinstance(error, NotApplicableError))
    return answers


def _priced(answers: _Answers, options: SolverOptions) -> Comparison:
    """Pass over a method that failed. If all did, raise the last error that is no mere refusal."""
    found, errors = answers
    if not found:
        error = min(reversed(errors.values()), key=lambda e: isinstance(e, NotApplicableError))
        if isinstance(error, UnassembledError):
            causes = (
                f'"{name}" does not apply: {errors[name]}.'
                for name in WITHOUT_ENTRIES
                if name in errors
            )
            raise LimitError(" ".join([str(error), *causes])) from error
        if not isinstance(error, NotApplicableError):
            raise error
        raise NotApplicableError(
            f'method="{options.method}" does not apply: {error}. Use method="auto".'
        )
    norm = options.solution_norm
    basis = "those of the given ‖x‖" if norm else "those of the b that suits best"
    routes = guessed(found, norm)
    if options.room and options.method == "auto":
        routes = kept_simulable(routes, options.room)
    return Comparison(routes, {name: str(error) for name, error in errors.items()}, basis)
