"""The cheapest route to one success, with amplification and a known ‖x‖ allowed."""

from __future__ import annotations

import dataclasses
from operator import attrgetter
from typing import NamedTuple

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.methods.comparison import T_COUNT
from qiskit_qlsp.methods.emulation import estimate_success
from qiskit_qlsp.readout.reader import ROUGH_SHOTS
from qiskit_qlsp.solving.amplify import amplify
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.transpiler.devices import DeviceLike, device_or_clifford_t

from .resources import ResourceEstimate, depth_per_success, estimate_resources


class CheapestRoute(NamedTuple):
    """A route with its cost per success, and what that assumes.

    The cost is the two-qubit depth as routed, or for Clifford+T the T count.
    """

    route: str
    expected: float | None
    unit: str
    method: str
    rounds: int
    notes: tuple[str, ...]

    def __str__(self) -> str:
        cost = "unknown" if self.expected is None else f"{self.expected:.4g}"
        return "\n".join([f"cheapest: {self.route}; {self.unit} per success {cost}", *self.notes])

    def as_dict(self) -> dict[str, object]:
        """Return the fields, with the cost named as in a ``ResourceEstimate``."""
        fields = self._asdict()
        name = "expected_t_count" if fields.pop("unit") == T_COUNT else "expected_depth"
        return {name if key == "expected" else key: value for key, value in fields.items()}


def cheapest_route(solver: Solver, backend: DeviceLike, plain: ResourceEstimate) -> CheapestRoute:
    """Build and route the best entry of ``solver.comparison``. ``plain`` is the solver's cost."""
    unit = solver.comparison.unit
    expected = attrgetter("expected_t_count" if unit == T_COUNT else "expected_depth")
    own = CheapestRoute(_name(solver), expected(plain), unit, solver.method, 0, ())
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
        if device := device_or_clifford_t(backend):
            cost = depth_per_success(other, device)
        else:
            cost = estimate_resources(other, backend).expected_t_count
    except QLSPError as error:
        return own._replace(notes=(f"A route that may be cheaper could not be costed. {error}",))
    if not cost or (own.expected is not None and own.expected <= cost):
        return own
    # Successes of the plain solver show ‖x‖, as they show the success probability.
    search = ROUGH_SHOTS * (own.expected or cost)
    tuned = [f"It is tuned to ‖x‖. Finding that roughly takes a {unit} of {search:.2g} more, once."]
    notes = (*tuned * bool(rounds or best.needs_norm), *bounds)
    return CheapestRoute(name, cost, unit, other.method, rounds, notes)


def _name(solver: Solver) -> str:
    return f"{solver.method} ({solver.program.description})"
