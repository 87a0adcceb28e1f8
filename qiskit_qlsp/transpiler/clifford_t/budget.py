"""Shares an operator error among the rotations of a block, and finds a word for each.

The errors of all uses of all words add up to no more than that error, which is a strict bound. A
word within ε takes about ``s log₂(1/ε)`` T gates, so the least total has each ε in proportion to
its slope s. What a word leaves of its share goes to those that follow.
"""

from __future__ import annotations

import functools
import math
import random
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

from qiskit_qlsp.exceptions import LimitError

from .blocks import EIGHTH, Block, Op, counted_ops, eighths_of
from .words import (
    HAS_SOUND_GRIDSYNTH,
    LEAST_ERROR,
    Word,
    magnitude_word,
    nearest_word,
    phase_word,
    unitary_word,
)

_SLOPES = {"magnitude": 1, "u": 7, "p": 3, "twist": 3}
_FINDERS: dict[str, Callable[..., Word]] = {"magnitude": magnitude_word, "u": unitary_word}
# The errors that are tried for a word, over its share, since some words are lucky. Among more
# rotations than this, or below this error, one try has to do.
_TRIES, _MOST_TRIED, _LEAST_TRIED = (2.5, 1.2, 0.6), 300, 1e-9
_MOST_SHARES = 4
# What words take beyond s log₂(1/ε), by slope, as measured. It serves where none can be made.
_USUAL_EXCESS = {3: -3.0, 7: 7.0}
# What rounding in angles and in the synthesis of matrices may take of the error.
_MARGIN = 1e-3
_TYPICAL_ANGLES, _SAMPLES = 12, 24


class Rotation(NamedTuple):
    """What a word is needed for: the name and the angles of an ``Op``. A p has one up to π/4."""

    name: str
    angle: float
    around: tuple[float, ...] = ()


T_GATE = Rotation("p", EIGHTH)


class Allotted(NamedTuple):
    """What a rotation got.

    Attributes:
        word: Its gates. None if they were not sought, or would be too fine to measure.
        t_count: Their T gates, or else an estimate from the other words.
    """

    word: Word | None
    t_count: float


def split_angle(angle: float) -> tuple[float, float]:
    """Return the nearest multiple of π/2, and the rest, rounded so that equal rests agree."""
    quarters = round(angle / (2 * EIGHTH)) * (2 * EIGHTH)
    return quarters, round(angle - quarters, 15)


def tally(block: Block, *, computes_angles: bool = True) -> tuple[Counter[Rotation], float]:
    """Return the uses of each rotation, and the error that the block has taken already.

    A T gate counts as a rotation by π/4. Unless it ``computes_angles``, a few random angles stand
    in for those that vary.
    """
    uses: Counter[Rotation] = Counter()
    spent, rng = 0.0, random.Random(0)
    for op, outer, repeats in counted_ops(block):
        if op.name == "error":
            spent += outer * repeats * op.angle
        elif op.name in ("magnitude", "twist", "u"):
            uses[Rotation(op.name, op.angle, op.around)] += outer * repeats
        elif op.name == "p":
            count = _distinct_angles(op, repeats, computes_angles)
            for use in range(count):
                is_known = computes_angles or not op.varying
                angle = op.angle_at(use) if is_known else rng.uniform(0, EIGHTH)
                if (eighths := eighths_of(angle)) is None or eighths % 2:
                    rest = EIGHTH if eighths else abs(split_angle(angle)[1])
                    uses[Rotation("p", rest)] += outer * ((repeats - use - 1) // count + 1)
    return uses, spent


def _distinct_angles(op: Op, repeats: int, computes_angles: bool) -> int:
    if not op.varying:
        return 1
    indices = op.varying.indices[: repeats if computes_angles else min(repeats, _TYPICAL_ANGLES)]
    return len(indices)


def least_error(uses: Mapping[Rotation, int]) -> float:
    """Return an error that leaves each word a share that floats can measure, with room to spare."""
    return 8 * LEAST_ERROR * _weight(uses)


def allot(uses: Mapping[Rotation, int], error: float, samples: int = 0) -> dict[Rotation, Allotted]:
    """Find words whose errors add up to at most ``error``.

    Args:
        uses: How often each rotation is used.
        error: What they may take together.
        samples: If given, words are sought for about so many rotations, and for the most used.

    Raises:
        LimitError: If all words are wanted, and the error is too small to measure them.
    """
    found = {T_GATE: Allotted(nearest_word(EIGHTH), 1)}
    budget = _Budget(uses, error * (1 - _MARGIN))
    for rotation in sorted(uses, key=lambda rotation: nearest_word(rotation.angle).error):
        word = nearest_word(rotation.angle)
        if rotation not in found and rotation.name == "p" and word.error <= budget.share(rotation):
            found[rotation] = Allotted(word, word.t_count)
            budget.spend(rotation, word.error)
    pending = [rotation for rotation in uses if rotation not in found]
    pending.sort(key=lambda rotation: (list(_SLOPES).index(rotation.name), -uses[rotation]))
    stride, heavy = (len(pending) // samples + 1, budget.weight / samples) if samples else (1, 0.0)
    twists: dict[float, float] = {}
    # For each slope, by how many T gates the words that were found exceed the plain formula.
    excesses: dict[int, list[float]] = defaultdict(list)
    skipped: dict[Rotation, float] = {}
    for place, rotation in enumerate(pending):
        slope, share = _SLOPES[rotation.name], budget.share(rotation)
        is_sampled = not (excesses[slope] and place % stride and slope * uses[rotation] < heavy)
        if samples and rotation.name != "magnitude" and not (is_sampled and HAS_SOUND_GRIDSYNTH):
            skipped[rotation] = share
            budget.spend(rotation, share)
            continue
        if share < LEAST_ERROR and not samples:
            raise LimitError(
                f"error is too small: it leaves {share:.1g} for a rotation, and floats can check "
                f"one only to {LEAST_ERROR:g}. Use at least {least_error(uses):.1g}.",
                argument="error",
            )
        aim = max(share, LEAST_ERROR)
        tries = _TRIES if len(pending) <= _MOST_TRIED and share >= _LEAST_TRIED else _TRIES[1:2]
        angle = twists[rotation.angle] if rotation.name == "twist" else rotation.angle
        find = functools.partial(_FINDERS.get(rotation.name, phase_word), angle, *rotation.around)
        word = _best_word(find, slope, aim, budget.most(rotation), tries)
        count = word.t_count + slope * math.log2(aim / share)
        found[rotation] = Allotted(word if aim == share else None, count)
        budget.spend(rotation, word.error * share / aim)
        if rotation.name == "magnitude":
            twists[angle] = word.twist
        excesses[slope].append(_price(word, slope, aim) + slope * math.log2(aim))
    for rotation, share in skipped.items():
        slope = _SLOPES[rotation.name]
        count = statistics.fmean(excesses[slope] or [_USUAL_EXCESS[slope]]) - slope * math.log2(
            share
        )
        found[rotation] = Allotted(None, max(count, 0))
    return found


class _Budget:
    """The error that is left, and the ``weight`` of the rotations that still have to share it."""

    def __init__(self, uses: Mapping[Rotation, int], error: float) -> None:
        self._uses, self._left, self.weight = uses, error, _weight(uses)

    def share(self, rotation: Rotation) -> float:
        """Return the error that is due to one use of a rotation."""
        return self._left * _SLOPES[rotation.name] / self.weight

    def most(self, rotation: Rotation) -> float:
        """Return how many shares a rotation may take, and leave the others half of theirs."""
        own = _weight({rotation: self._uses[rotation]})
        return min(1 + (self.weight - own) / (2 * own), _MOST_SHARES)

    def spend(self, rotation: Rotation, error: float) -> None:
        """Take off the error of all uses of a rotation."""
        rest = self.weight - _weight({rotation: self._uses[rotation]})
        # Their half is assured, but beside 1e15 uses the difference could round it away.
        least = self._left * rest / (2 * self.weight)
        self._left, self.weight = max(self._left - self._uses[rotation] * error, least), rest


def t_count(uses: Mapping[Rotation, int], error: float) -> int:
    """Count the T gates, from the words of some rotations. For a few, it is exact."""
    words = allot(uses, error, _SAMPLES)
    return round(sum(count * words[rotation].t_count for rotation, count in uses.items()))


def _weight(uses: Mapping[Rotation, int]) -> int:
    return sum(_SLOPES[key.name] * count for key, count in uses.items() if key != T_GATE)


def _price(word: Word, slope: int, share: float) -> float:
    """A word's T gates, plus those that its error beyond its share will cost the other words."""
    return word.t_count + slope / math.log(2) * (word.error / share - 1)


def _best_word(
    find: Callable[[float], Word], slope: int, share: float, most: float, tries: tuple[float, ...]
) -> Word:
    """Return the word of the least price, among some whose error is at most ``most`` shares."""
    factors = sorted({min(factor, most) for factor in tries})
    for halving in range(4):
        words = [find(factor * share / 2**halving) for factor in factors]
        if fitting := [word for word in words if word.error <= most * share]:
            return min(fitting, key=lambda word: _price(word, slope, share))
    raise LimitError(f"Qiskit's gridsynth_rz found no rotation within {share:.1g}. Raise error.")
