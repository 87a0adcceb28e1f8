"""Prices designs: by guesses, for the b at hand, on a device, and in T gates."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import random
import weakref
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from qiskit_qlsp.costs.cost import Cost
from qiskit_qlsp.costs.counting import routed_cost
from qiskit_qlsp.costs.t_counting import logical_cost
from qiskit_qlsp.equations.inputs import generic_weights
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.methods.calibration import needs_norm
from qiskit_qlsp.methods.emulation import amplitudes, best_success, estimate_success
from qiskit_qlsp.tensors.arrays import Stored
from qiskit_qlsp.transpiler.devices import Device
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array

from .comparison import Comparison, Route
from .emulation import is_pointwise
from .options import MOST_WORK, Room
from .program import Program

# A design that is guessed this much dearer than the best gets no loader, and is not routed.
_HOPELESS, _BEYOND_DOUBT = 30.0, 2.5
# Guessed layers in one query and the loader, beyond which routing would take minutes.
_MAX_ROUTED = 50_000
# The T gates for each guessed layer: about the fewest, as in a lookup, and a usual number.
_LEAST_T_PER_LAYER, _USUAL_T_PER_LAYER = 0.3, 3.0
MAX_T_COUNTED = 300_000
"""Guessed layers, each repeated part taken once, up to which T gates are counted in seconds."""
# Of the designs that query an encoding of more guessed layers, only one is counted.
_LONG_ENCODING = 10_000
_SAMPLES, _SCALES_SAMPLED = 64, 2**12
_MOST_STOOD_IN = 2**14
_FREE_SLOWDOWN = 5.0
# A Device does not change, unlike its backend, so counts hold for as long as it lives.
_COUNTS: weakref.WeakKeyDictionary[Device, dict[tuple[Program, int], Cost]] = (
    weakref.WeakKeyDictionary()
)


def spread_unknowns(program: Program, most: int) -> Array:
    """Return all unknowns, or one from each of so many equal ranges."""
    size, shifts = program.size, random.Random(0)
    count = min(size, most)
    picks = [(k * size + shifts.randrange(size) * (count < size)) // count for k in range(count)]
    return np.array(picks, dtype=object)


def _work(route: Route, room: Room) -> float:
    qubits = route.program.flags.stop
    return float(2**qubits * route.depth) if qubits <= room.qubits else math.inf


def fits(route: Route, room: Room) -> bool:
    """Whether its simulation is too small to count against a program."""
    return _work(route, room) <= room.work


def kept_simulable(routes: list[Route], room: Room) -> list[Route]:
    """Mark the designs that overflow the room, and are far slower to simulate than another."""
    # Layers stand for gates only roughly, so a design is given up on well past the limit.
    if (least := min(_work(route, room) for route in routes)) > 10 * MOST_WORK:
        return routes
    most = max(room.work, least, min(_FREE_SLOWDOWN * least, MOST_WORK))
    return [dataclasses.replace(route, is_too_slow=_work(route, room) > most) for route in routes]


def guessed(programs: Sequence[Program], norm: float | None) -> list[Route]:
    """Price designs without routing or emulation.

    All give the same x, so a success amplitude is ``‖x‖ / scale``. If ‖x‖ is not given, the
    largest that every design leaves possible stands in for it. With no b, a rough one sets the
    scales, so that the designs are still compared on one x.
    """
    routes = [Route(program, program.depth_guess, best_success(program)) for program in programs]
    rhs, rows = programs[0].rhs, programs[0].inverse.layout.shape[0]
    if not (rhs.is_given or norm) and len(routes) > 1 and rows <= _MOST_STOOD_IN:
        rough = Stored(generic_weights(rows))
        others = guessed([dataclasses.replace(each, rhs=rough) for each in programs], None)
        pairs = zip(routes, others, strict=True)
        return [dataclasses.replace(route, success=other.success) for route, other in pairs]
    if rhs.is_zero or not rhs.is_given or (len(routes) == 1 and not norm):
        return routes
    limit, scales = _HOPELESS * min(route.per_success for route in routes), {}
    for route in routes:
        with contextlib.suppress(QLSPError):  # A design that is chosen will raise it again.
            # A design for data on a wall is deep, and may yet succeed far more often than the rest.
            is_close = route.per_success <= limit or is_pointwise(route.program)
            if is_close and not needs_norm(route.program):
                scales[route.program] = _typical_scale(route.program)
    norm = norm or min((math.sqrt(best_success(d)) * s for d, s in scales.items()), default=0.0)
    return [
        dataclasses.replace(route, success=min(route.success, min(norm / scale, 1.0) ** 2))
        if (scale := scales.get(route.program))
        else route
        for route in routes
    ]


def for_this_rhs(guesses: Comparison) -> tuple[list[Route], float | None, str]:
    """Scale all success probabilities by the chosen design's, and return ‖x‖ if that shows it.

    The text says what they now are.
    """
    best, norm = guesses.chosen.program, None
    success, assumptions = estimate_success(best)
    if not assumptions and best.size <= MAX_UNKNOWNS:
        norm = math.sqrt(success) * _typical_scale(best)
        norm = best.emulated.norm if np.ndim(best.scale()) else norm
    share = success / (guesses.chosen.success or 1.0)
    routes = [dataclasses.replace(r, success=min(share * r.success, 1.0)) for r in guesses.routes]
    if assumptions:
        return routes, norm, "bounds or estimates, since this b cannot be emulated"
    return routes, norm, "from an emulation of the chosen design, scaled to the others"


def routed(routes: Sequence[Route], device: Device) -> list[Route]:
    """Route the designs between which guesses cannot decide, with amplification or without.

    Those that are too wide for the device are dropped, unless all are.
    """
    fitting = [
        route for route in routes if route.program.inverse.core.num_qubits <= device.most_qubits
    ]
    routes = fitting if any(not route.needs_norm for route in fitting) else routes
    free, close = [route for route in routes if not route.needs_norm], set()
    for rivals, price in ((free, attrgetter("per_success")), (routes, attrgetter("amplified"))):
        limit = _BEYOND_DOUBT * min(map(price, rivals))
        near = {route for route in rivals if price(route) <= limit}
        close |= near if len(near) > 1 else set()
    return [_routed(route, device) if route in close else route for route in routes]


def routed_program(program: Program, device: Device, seed: int = 1) -> Cost:
    """Route a program's circuit and count it, once for each device and seed."""
    known = _COUNTS.setdefault(device, {})
    if (program, seed) not in known:
        known[program, seed] = routed_cost(program.circuit, device, seed)
    return known[program, seed]


def in_t_gates(routes: Sequence[Route]) -> list[Route]:
    """Price designs in T gates. Those that may win, with amplification or without, are counted."""
    priced: dict[Route, Route] = {}
    rate = 0.0  # The T gates for each guessed layer, where a query is long.
    for route in sorted(routes, key=attrgetter("per_success")):
        hope = dataclasses.replace(route, depth=_LEAST_T_PER_LAYER * route.depth)
        may_win = all(hope.amplified < other.amplified for other in priced.values()) or (
            not route.needs_norm
            and all(hope.per_success < r.per_success for r in priced.values() if not r.needs_norm)
        )
        priced[route] = dataclasses.replace(route, depth=_USUAL_T_PER_LAYER * route.depth)
        queries = route.program.inverse.queries
        is_long = queries.uses > 1 and queries.encoding.cost > _LONG_ENCODING
        if is_long and rate:
            priced[route] = dataclasses.replace(route, depth=rate * route.depth)
        elif may_win and _written_once(route) <= MAX_T_COUNTED:
            with contextlib.suppress(QLSPError):  # A design that is chosen will raise it again.
                error = synthesis_error(route.program, route.success)
                count = logical_cost(route.program.circuit, error).t_gates
                priced[route] = dataclasses.replace(route, depth=max(count, 1), is_routed=True)
                rate = count / route.depth if is_long else rate
    return [priced[route] for route in routes]


def synthesis_error(program: Program, success: float, *, may_emulate: bool = False) -> float:
    """Return an operator error that moves x by at most the program's tolerance.

    Such an error moves the amplitudes by no more, and so x by that times the largest scale. The
    norm of x is at least the least scale times ``√success``, or is found by emulation.
    """
    plain = program.plain
    sizes = np.abs(np.ravel(plain.relative_scale(spread_unknowns(plain, _SCALES_SAMPLED))))
    ratios = sizes / sizes.max() if sizes.any() else np.ones(1)
    usual = ratios.min()
    if may_emulate and usual < 1 and len(ratios) == plain.size:
        state = amplitudes(plain)[: plain.size]
        usual = np.linalg.norm(ratios * state) / np.linalg.norm(state)
    return float(program.tol * usual * math.sqrt(max(success, 1e-300)))


def _written_once(route: Route) -> float:
    """Guess the layers of one query, and of all that lies outside the inverse."""
    core = route.program.inverse.core
    return core.cost / max(route.program.queries, 1) + route.depth - core.cost


def _routed(route: Route, device: Device) -> Route:
    if _written_once(route) > _MAX_ROUTED:
        return route
    try:
        depth = routed_program(route.program, device).two_qubit_depth
    except QLSPError:
        return route
    return dataclasses.replace(route, depth=depth, is_routed=True)


def _typical_scale(program: Program) -> float:
    """The one factor that would leave the same success probability for an even x."""
    sizes = np.abs(np.ravel(program.scale(spread_unknowns(program, _SAMPLES))))
    least = float(sizes.min())
    return least and least / math.sqrt(np.mean((least / sizes) ** 2))
