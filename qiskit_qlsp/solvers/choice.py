"""Asks the methods for their designs, and takes the cheapest."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from qiskit_qlsp.equations import TimeStepper
from qiskit_qlsp.exceptions import (
    DampedDataError,
    LimitError,
    NotApplicableError,
    QLSPError,
    warn,
)
from qiskit_qlsp.matrices import Matrix
from qiskit_qlsp.matrices.spectrum import refuse_singular_to_its_precision
from qiskit_qlsp.transpiler.devices import Device
from qiskit_qlsp.validation import MIN_TOL, check_choice

from .comparison import Comparison, Route
from .design import Design, Rival, System
from .evolution import Evolution
from .methods import ASKED_FIRST, METHODS, candidates
from .options import SolverOptions
from .pricing import fits, for_this_rhs, guessed, kept_simulable, routed, spread_unknowns
from .problems import system_of
from .solver import Solver
from .vectors import LEAST_SAMPLING_ERROR

_SAMPLES, _MARGIN, _MOST_REFINED = 2**12, 0.97, 1e3
# The share of tol that errors in sampling b may take.
_SAMPLING_SHARE = 0.3
# Where x is a smaller share of what is left without the offset, that is no offset worth taking.
_CANCELLED = 0.01
_Answers = tuple[list[Design], dict[str, QLSPError]]


def solver_options(**keywords: Any) -> SolverOptions:
    """Check the options of ``build_solver``."""
    check_choice(keywords.get("method", "auto"), "method", ["auto", *METHODS])
    return SolverOptions(**keywords)


def make_solver(A: Any, b: Any, options: SolverOptions, target: Any = None) -> Solver:
    """Build the cheapest solver that the options allow. Nothing is simulated but a user's gates."""
    device = None if target is None else Device.of(target, "target")
    inner = options
    if isinstance(A, TimeStepper):
        A, left = A.within(options.tol)
        inner = dataclasses.replace(options, tol=left)
    system = system_of(A, b, inner.tol)
    if isinstance(system.matrix, Matrix) and not (options.cutoff or options.kappa):
        refuse_singular_to_its_precision(A, system.matrix)
    comparison, system, inner = _sufficient(A, system, inner, _compared if device else _shortlisted)
    if device and not system.rhs.is_zero:
        comparison = _on_target(comparison, inner, device)
    best = comparison.chosen.design
    if device and not system.rhs.is_zero:
        device.require(best.num_qubits)
    best.report_limits()
    if rank := best.sigma_min.rank:
        cause = "has singular values under the cutoff" if best.sigma_min.dropped else "is singular"
        warn(
            f"A {cause}: it has rank {rank} of {min(system.shape)}. "
            "x is the least-squares solution of least norm."
        )
    rebuilt = functools.partial(make_solver, system.matrix, options=options, target=target)
    in_full = functools.partial(_in_full, system, inner, best)
    return Solver(best, options.tol, in_full if comparison.built else comparison, rebuilt)


def _sufficient(
    equation: Any,
    system: System,
    options: SolverOptions,
    compare: Callable[[System, SolverOptions], Comparison],
) -> tuple[Comparison, System, SolverOptions]:
    """Compare designs, and state an equation's system anew until its errors are within tol of x.

    They start out relative to b and to ``x − offset``, either of which may be far larger.
    """
    tol, gain, is_lifted = options.tol, 1.0, True
    while True:
        try:
            comparison = compare(system, options)
            reached = _gain_of_sampling(best := comparison.chosen.design)
        except DampedDataError:
            if not system.rhs.error:
                raise
            reached = math.inf
        if (excess := system.rhs.error * reached / (_SAMPLING_SHARE * options.tol)) > 1:
            if system.rhs.error <= LEAST_SAMPLING_ERROR:
                raise DampedDataError
            gain *= min(2 * excess, _MOST_REFINED)
        else:
            has_offset = best.system.offset and not system.rhs.is_zero
            needed = tol * _share_of_x(best) if has_offset else tol
            if options.tol <= max(needed, MIN_TOL * (needed > tol / 10)):
                return comparison, system, options
            if options.tol > MIN_TOL and (system.rhs.error or needed > _CANCELLED * tol):
                tighter = max(_MARGIN * needed, options.tol / 100, MIN_TOL)
                options = dataclasses.replace(options, tol=tighter)
            else:
                options, is_lifted = dataclasses.replace(options, tol=tol), False
        try:
            system = system_of(equation, None, options.tol, gain=gain, is_lifted=is_lifted)
        except LimitError as error:  # The data does not compress so finely.
            raise DampedDataError from error


def _gain_of_sampling(design: Design) -> float:
    """Return by how much a relative error in b may grow in x.

    Only a design that is emulated from b's samples needs this. Others load b finely enough for
    their condition number, and are emulated from all its entries.
    """
    rhs = design.system.rhs
    if rhs.is_zero or not (rhs.error and design.emulates_pointwise):
        return 0.0
    return design.peak / math.sqrt(design.estimate_success()[0] or 1e-300)


def _shortlisted(system: System, options: SolverOptions) -> Comparison:
    """Compare without the designs that cannot win. If there are any, mark the winner as built."""
    if isinstance(system.matrix, Evolution):
        return _compared(system, options)
    rival, first = Rival(), None
    if options.method == "auto":
        designs, _ = first = _ask([ASKED_FIRST], system, options)
        if designs and (form := designs[0].system.form):
            price = min(route.per_success for route in guessed(designs, options.solution_norm))
            rival = Rival(price, form.least_condition())
    found = _compared(system._replace(rival=rival), options, first)
    if not rival.has_ruled_out:
        return found
    best = min(found.routes, key=lambda route: route.per_success)
    if options.method == "auto" and options.room and not fits(best, options.room):
        return _compared(system, options, first)  # A deeper design may be narrower.
    return Comparison(found.routes, found.refusals, found.basis, found.chosen.design)


def _in_full(system: System, options: SolverOptions, built: Design) -> Comparison:
    """Price every design, also those that were left out when one was built."""
    found = _compared(system, options)

    def is_built(design: Design) -> bool:
        return (design.method, design.description) == (built.method, built.description)

    routes = [
        dataclasses.replace(r, design=built) if is_built(r.design) else r for r in found.routes
    ]
    return Comparison(routes, found.refusals, found.basis, built)


def _compared(system: System, options: SolverOptions, first: _Answers | None = None) -> Comparison:
    """Pass over a method that fails. If all do, raise the last error that is no mere refusal."""
    designs, errors = _ask(
        METHODS if options.method == "auto" else [options.method], system, options, first
    )
    if not designs:
        error = min(reversed(errors.values()), key=lambda e: isinstance(e, NotApplicableError))
        if not isinstance(error, NotApplicableError):
            raise error
        raise NotApplicableError(
            f'method="{options.method}" does not apply: {error}. Use method="auto".'
        )
    refusals = {name: str(error) for name, error in errors.items()}
    norm = options.solution_norm
    basis = "those of the given ‖x‖" if norm else "those of the b that suits best"
    routes = guessed(designs, norm)
    if options.room and options.method == "auto":
        routes = kept_simulable(routes, options.room)
    return Comparison(routes, refusals, basis)


def _ask(
    names: Iterable[str], system: System, options: SolverOptions, first: _Answers | None = None
) -> _Answers:
    """Return the methods' designs and errors. ``first`` holds those of ``ASKED_FIRST``."""
    designs: list[Design] = []
    errors: dict[str, QLSPError] = {}
    for name in names:
        if first and name == ASKED_FIRST:
            designs, errors = designs + first[0], errors | first[1]
            continue
        try:
            designs += candidates(name, system, options)
        except QLSPError as error:
            errors[name] = error
    return designs, errors


def _on_target(guesses: Comparison, options: SolverOptions, device: Device) -> Comparison:
    """Price the designs for this b and this device, with those that a known ‖x‖ would open."""
    best = guesses.chosen.design
    routes, norm, basis = for_this_rhs(guesses)
    refusals = dict(guesses.refusals)
    if norm and not options.solution_norm:
        tuned, _ = _ask(refusals, best.system, dataclasses.replace(options, solution_norm=norm))
        routes += [Route(d, d.depth_guess, d.best_success, needs_norm=True) for d in tuned]
        refusals = {
            name: why for name, why in refusals.items() if name not in {d.method for d in tuned}
        }
    return Comparison(routed(routes, device), refusals, basis)


def _share_of_x(design: Design) -> float:
    """Bound ``‖offset + w‖ / ‖w‖`` from below, by the emulation at evenly spread unknowns."""
    unknowns = spread_unknowns(design, _SAMPLES)
    try:
        w = design.scale(unknowns) * design.emulate_at(unknowns)
    except LimitError:
        return 1.0  # Such a circuit can only be costed.
    whole = np.linalg.norm(w + design.system.offset.at(unknowns))
    return float(whole / (np.linalg.norm(w) or 1e-300) - design.system.tol)
