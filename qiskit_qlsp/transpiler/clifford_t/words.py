"""One-qubit words of Clifford and T gates, each with its measured error."""

from __future__ import annotations

import cmath
import functools
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import qiskit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.synthesis import gridsynth_rz

from qiskit_qlsp.exceptions import QLSPError

from .magnitudes import magnitude_gates

HAS_SOUND_GRIDSYNTH = [*map(int, re.findall(r"\d+", qiskit.__version__)[:3])] >= [2, 5, 2]
"""Before, it mixes up the entries of a cache, and then panics."""
LEAST_ERROR = 1e-13
"""The least error of a word that floats can still measure."""
DAGGER = {"s": "sdg", "sdg": "s", "t": "tdg", "tdg": "t"}
"""The inverse of each gate that is not its own."""
# What a measured error may fall short by, from rounding in the product and in the angle.
_ROUNDING = 4e-15
_COARSEST = 0.3


class Word(NamedTuple):
    """Gates that stand for a gate on one qubit.

    Attributes:
        gates: Their names, in circuit order.
        phase: The global phase that goes with them.
        error: Their distance from what they stand for, in the operator norm.
        twist: For a Y rotation, the phase that they leave on ``|1⟩`` against ``|0⟩``.
    """

    gates: tuple[str, ...]
    phase: float
    error: float
    twist: float = 0.0

    @property
    def t_count(self) -> int:
        """The T gates and their inverses."""
        return self.gates.count("t") + self.gates.count("tdg")

    def inverse(self) -> Word:
        """Return the word that undoes this one."""
        gates = tuple(DAGGER.get(gate, gate) for gate in reversed(self.gates))
        return self._replace(gates=gates, phase=-self.phase)


def nearest_word(angle: float) -> Word:
    """Return the power of T that is nearest to ``diag(1, exp(i angle))``."""
    eighths = round(angle / (math.pi / 4))
    powers = (), ("t",), ("s",), ("s", "t"), ("z",), ("z", "t"), ("sdg",), ("tdg",)
    half = (angle - eighths * (math.pi / 4)) / 2
    return Word(powers[eighths % 8], half, abs(half))


@functools.lru_cache(maxsize=2**12)
def phase_word(angle: float, error: float) -> Word:
    """Approximate ``diag(1, exp(i angle))`` by Qiskit's ``gridsynth_rz``, to about this error.

    The phase and the error are measured from the gates. ``gridsynth_rz`` keeps to half of its
    ``epsilon``, but not strictly, and it can miss an angle beyond 2π by 2e-5.

    Source: Ross and Selinger, arXiv:1403.2975.
    """
    if (nearest := nearest_word(angle)).error <= error:
        return nearest
    if not HAS_SOUND_GRIDSYNTH:
        raise QLSPError(
            f"Making rotations of T gates needs Qiskit 2.5.2 or newer, since the synthesis of "
            f"{qiskit.__version__} can crash. Upgrade it; estimate_resources works as it is."
        )
    circuit = gridsynth_rz(math.remainder(angle, math.tau), min(2 * error, _COARSEST))
    gates = tuple(item.name for item in circuit.data)
    a, b, c, d = _product(gates)
    b, d = (entry * cmath.exp(-1j * angle) for entry in (b, d))
    phase = cmath.phase(a + d)
    turn = cmath.exp(1j * phase)
    # Both singular values of the difference are equal, so they follow from its entries.
    distance = math.hypot(abs(a - turn), abs(b), abs(c), abs(d - turn)) / math.sqrt(2)
    return Word(gates, -phase, distance + _ROUNDING)


@functools.lru_cache(maxsize=2**10)
def magnitude_word(angle: float, error: float) -> Word:
    """Approximate ``Ry(angle)`` up to phase gates before and after it, to about this error."""
    gates = magnitude_gates(angle, error)
    zero, _, one, _ = _product(gates)
    distance = abs(math.atan2(abs(one), abs(zero)) - angle / 2)
    return Word(gates, 0.0, distance + _ROUNDING, cmath.phase(one * zero.conjugate()))


def unitary_word(theta: float, phi: float, lam: float, error: float) -> Word:
    """Approximate Qiskit's U gate in ``7 log₂(1/ε)`` T gates, where three rotations take 9.

    The middle rotation need be right only in its magnitudes, since the outer two set the phases.

    Source: Kliuchnikov, Lauter, Minko, Paetznick and Petit, arXiv:2203.10064.
    """
    middle = magnitude_word(theta, error / 7)
    a, b, c, d = _product(middle.gates)
    phase = cmath.phase(a)
    after = cmath.phase(c) - phase
    before = (cmath.phase(d) - after if abs(d) > abs(b) else cmath.phase(-b)) - phase
    first, last = (phase_word(angle, 3 * error / 7) for angle in (lam - before, phi - after))
    gates, total = first.gates + middle.gates + last.gates, first.error + middle.error + last.error
    return Word(gates, first.phase + last.phase - phase, total)


def _product(gates: Iterable[str]) -> tuple[complex, ...]:
    """Return the entries of a word's matrix, row by row."""
    a, b, c, d = 1 + 0j, 0j, 0j, 1 + 0j
    for gate in gates:
        p, q, r, s = _entries(gate)
        a, b, c, d = p * a + q * c, p * b + q * d, r * a + s * c, r * b + s * d
    # The float for 1/√2 is always off the same way, which would add up over a long word.
    norm = math.hypot(abs(a), abs(c))
    return a / norm, b / norm, c / norm, d / norm


@functools.cache
def _entries(gate: str) -> list[complex]:
    return list(get_standard_gate_name_mapping()[gate].to_matrix().ravel().tolist())
