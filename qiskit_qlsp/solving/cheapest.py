"""The cheapest route to one success, with amplification and a known ‖x‖ allowed."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.methods.emulation import estimate_success
from qiskit_qlsp.readout.reader import ROUGH_SHOTS
from qiskit_qlsp.solving.amplify import amplify
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.transpiler.devices import DeviceLike

from .resources import ResourceEstimate, estimate_resources


class CheapestRoute(NamedTuple):
    """A route with its two-qubit depth per success, as routed, and what that assumes."""

    route: str
    expected_depth: float | None
    method: str
    rounds: int
    notes: tuple[str, ...]

    def __str__(self) -> str:
        depth = f"{self.expected_depth:.4g}" if self.expected_depth else "unknown"
        return "\n".join([f"cheapest: {self.route}; depth per success {depth}", *self.notes])


def cheapest_route(solver: Solver, backend: DeviceLike, plain: ResourceEstimate) -> CheapestRoute:
    """Build and route the best entry of ``solver.comparison``. ``plain`` is the solver's cost."""
    own = CheapestRoute(_name(solver), plain.expected_depth, solver.method, 0, ())
    best = solver.comparison.cheapest
    if best is solver.comparison.chosen and not best.rounds:
        return own
    try:
        other = dataclasses.replace(solver, program=best.program)
        success, bounds = estimate_success(best.program)
        rounds, name = dataclasses.replace(best, success=success).rounds, _name(other)
        if rounds:
            other = amplify(other, success, rounds=rounds)
            name += f", amplified in {rounds:,} round{'s' * (rounds > 1)}"
        depth = estimate_resources(other, backend).expected_depth
    except QLSPError as error:
        return own._replace(notes=(f"A route that may be cheaper could not be costed. {error}",))
    if not depth or (own.expected_depth and own.expected_depth <= depth):
        return own
    # Successes of the plain solver show ‖x‖, as they show the success probability.
    search = ROUGH_SHOTS * (own.expected_depth or depth)
    tuned = [f"It is tuned to ‖x‖. Finding that roughly takes a depth of {search:.2g} more, once."]
    notes = (*tuned * bool(rounds or best.needs_norm), *bounds)
    return CheapestRoute(name, depth, other.method, rounds, notes)


def _name(solver: Solver) -> str:
    return f"{solver.method} ({solver.program.description})"
