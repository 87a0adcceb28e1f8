"""Iterative amplitude estimation of a number a in [-1, 1], with its sign.

Every circuit gives its good outcome with probability ``sin² mθ``, after m uses of the solver. A
Hadamard test has ``θ = π/4 + (arcsin a)/2``. A plain overlap has ``θ = arcsin |a|``: it needs no
control and is twice as sensitive, so it takes over once the sign of a real a is known.

Each stage takes the largest m for which the interval of θ stays on one slope of that curve, and
narrows it by a Clopper-Pearson interval from fresh shots. A stage's chance of failure is set before
its shots are seen, and all of them add up to at most the one allowed. Noise widens
each interval by what it may have moved the probability, and ends the estimation once it outweighs
the shots.

Source: Grinko, Gacon, Zoufal and Woerner, "Iterative quantum amplitude estimation",
arXiv:1912.05559.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

from qiskit_qlsp.engines.options import MAX_SHOTS
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.validation import Array

MAX_ROUNDS = 10**6
_QUARTER = math.pi / 2
# How much a stage narrows the interval, and the most that it spends of the chance of failure.
_NARROWING, _MOST_SPENT = 2.3, 0.25
# The last stage may take so many times the shots of another: freely, and at the limit on depth.
_LAST_SHOTS, _LAST_SHOTS_AT_LIMIT = 1.5, 200.0
_LAST_SPENT = 0.95
# Once noise widens an interval by this factor, more shots are not worth taking.
_ROOM_FOR_NOISE = 2.0


class Stage(NamedTuple):
    """One circuit of an estimation, and what its shots gave.

    Attributes:
        test: ``"real"`` or ``"imaginary"`` for a Hadamard test, or ``"magnitude"``.
        rounds: The rounds of amplification.
        shots: How often the circuit ran.
        hits: How often it gave its good outcome.
        fault: A bound on how far noise moved the chance of that.
    """

    test: str
    rounds: int
    shots: int
    hits: int = 0
    fault: float = 0.0

    @property
    def uses(self) -> int:
        """The uses of the solver or its inverse, over all shots."""
        return (2 * self.rounds + 1) * self.shots

    def probability(self, amplitude: complex) -> float:
        """Return the exact chance of the good outcome, for a given overlap."""
        if self.test == "magnitude":
            angle = math.asin(min(abs(amplitude), 1.0))
        else:
            part = amplitude.real if self.test == "real" else amplitude.imag
            angle = math.pi / 4 + math.asin(min(max(part, -1.0), 1.0)) / 2
        return math.sin((2 * self.rounds + 1) * angle) ** 2


class Amplitude(NamedTuple):
    """An estimate, the radius that holds the true value, and the stages that led there."""

    value: complex
    radius: float
    stages: tuple[Stage, ...]


StageRunner = Callable[[Stage], Stage]
"""Runs a stage, and returns it with its hits and the shots that it really had."""


def drawn_at(amplitude: complex, rng: np.random.Generator) -> StageRunner:
    """Return what draws a stage's hits from their exact law."""
    return lambda stage: stage._replace(
        hits=int(rng.binomial(stage.shots, stage.probability(amplitude)))
    )


def estimate_amplitude(
    run: StageRunner,
    radius: float,
    failure: float,
    max_rounds: int = MAX_ROUNDS,
    *,
    is_real: bool,
) -> Amplitude:
    """Estimate an overlap within ``radius`` if noise allows, but for a chance of ``failure``."""
    if is_real:
        return _estimate_part(run, "real", radius, failure, max_rounds, is_all=True)
    real, imaginary = (
        _estimate_part(run, part, radius / math.sqrt(2), failure / 2, max_rounds, is_all=False)
        for part in ("real", "imaginary")
    )
    return Amplitude(
        real.value + 1j * imaginary.value,
        math.hypot(real.radius, imaginary.radius),
        real.stages + imaginary.stages,
    )


def _estimate_part(
    run: StageRunner,
    part: str,
    radius: float,
    failure: float,
    max_rounds: int,
    *,
    is_all: bool,
) -> Amplitude:
    low, high = -_QUARTER, _QUARTER  # The interval of arcsin a.
    stages: list[Stage] = []
    while math.sin(high) - math.sin(low) > 2 * radius:
        has_sign = is_all and low * high > 0
        # θ = origin + slope * arcsin a
        origin, slope = (0.0, math.copysign(1, low)) if has_sign else (math.pi / 4, 0.5)
        first, last = sorted((origin + slope * low, origin + slope * high))
        steepest = math.cos(max(low, -high, 0.0))
        wanted = 2 * radius * abs(slope) / steepest
        if stages and stages[-1].fault:
            wanted /= _ROOM_FOR_NOISE
        uses, quarter = _most_uses(first, last, 2 * max_rounds + 1)
        ends = math.sin(uses * first) ** 2, math.sin(uses * last) ** 2

        narrower = max((last - first) / _NARROWING, wanted)
        spent = _MOST_SPENT * failure * wanted / narrower
        shots = _shots_for(uses * narrower, spent, ends)
        to_finish = _shots_for(uses * wanted, _LAST_SPENT * failure, ends)
        is_at_limit = uses > 0.6 * (2 * max_rounds + 1)
        if to_finish <= shots * (_LAST_SHOTS_AT_LIMIT if is_at_limit else _LAST_SHOTS):
            shots, spent = to_finish, _LAST_SPENT * failure
        if shots > MAX_SHOTS:
            raise LimitError(
                f"This error needs over {MAX_SHOTS:.0e} shots of circuits with {max_rounds:,} "
                "rounds. Raise error or max_rounds."
            )
        stages.append(stage := run(Stage("magnitude" if has_sign else part, uses // 2, shots)))
        failure -= spent

        within = by_shots = _angles(np.array(stage.hits), stage.shots, spent)
        if stage.fault:
            moved = np.sin(by_shots) ** 2 + np.array([-stage.fault, stage.fault])
            within = np.arcsin(np.sqrt(moved.clip(0, 1)))
        turned = (quarter * _QUARTER + (_QUARTER - within if quarter % 2 else within)) / uses
        start, stop = sorted(((turned - origin) / slope).tolist())
        # Intervals that do not meet show that one has failed, and the later is the sharper.
        meets = start < high and low < stop
        low, high = (max(low, start), min(high, stop)) if meets else (start, stop)
        if np.ptp(within) >= min(_ROOM_FOR_NOISE * np.ptp(by_shots), _QUARTER) and stage.fault:
            break
    bottom, top = math.sin(low), math.sin(high)
    return Amplitude((top + bottom) / 2, (top - bottom) / 2, tuple(stages))


def _most_uses(first: float, last: float, most: int) -> tuple[int, int]:
    """Return the largest odd m that keeps ``m θ`` within a quarter turn, and which one that is."""
    top = min(int(_QUARTER / (last - first)), most)
    for uses in _odd_blocks(top - 1 + top % 2):
        quarters = np.floor(uses * first / _QUARTER + 1e-12)
        if len(fitting := np.flatnonzero(uses * last / _QUARTER <= quarters + 1 + 1e-12)):
            return int(uses[fitting[0]]), int(quarters[fitting[0]])
    return 1, 0


def _odd_blocks(top: int, size: int = 8192) -> Iterator[Array]:
    return (np.arange(start, max(start - size, 1), -2) for start in range(top, 1, -size))


def _angles(hits: Array, shots: int, failure: float) -> Array:
    """Return the ends of the Clopper-Pearson interval, each as ``arcsin √p``."""
    if shots > 10**9:  # The beta function is slow here, and the normal law all but exact.
        middle = np.arcsin(np.sqrt(hits / shots))
        reach = (1e-2 - ndtri(failure / 2)) / (2 * math.sqrt(shots))
        reach = reach * np.where(np.minimum(hits, shots - hits) < 10**4, 2, 1)
        return np.asarray(np.clip([middle - reach, middle + reach], 0, _QUARTER))

    def lower(count: Array) -> Array:
        least = betaincinv(np.maximum(count, 1), shots - count + 1, failure / 2)
        return np.asarray(np.arcsin(np.sqrt(least * (count > 0))))

    return np.array([lower(hits), _QUARTER - lower(shots - hits)])


def _shots_for(width: float, failure: float, ends: tuple[float, float]) -> int:
    """Return shots whose interval is no wider than this, for any probability between the ends."""
    shots: int = math.ceil((ndtri(failure / 2) / width) ** 2)
    while shots <= MAX_SHOTS:
        least, most = sorted(shots * end for end in ends)
        # The interval is widest a few hits from either end.
        near = np.arange(4)
        hits = np.concatenate([least + near, most - near, [(least + most) / 2]]).round()
        excess = np.ptp(_angles(hits.clip(0, shots), shots, failure), axis=0).max() / width
        if excess <= 1:
            break
        shots = math.ceil(shots * max(excess**2, 1.002))
    return shots
