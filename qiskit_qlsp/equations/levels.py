"""The constant about which a solution is expected to vary, such as 300 for a room in kelvin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_qlsp.validation import Array


class Suggestions(NamedTuple):
    """Values of u that an equation's data suggest. Either may be empty.

    Attributes:
        held: Values that u is held at or drawn to.
        initial: Values that it starts from.
    """

    held: Array
    initial: Array

    def for_equation(self) -> float:
        """Return the level of a steady state: the median of ``held``, or else of ``initial``."""
        values = self.held if self.held.size else self.initial
        return _if_dominant(_median(values), values)

    def for_run(self) -> float:
        """Return the level of a run: the median of ``held`` if u starts near it.

        Otherwise it is the median of ``initial``.
        """
        level = start = _median(self.initial)
        if self.held.size and abs(_median(self.held) - start) <= 3 * _reach(start, self.initial):
            level = _median(self.held)
        return _if_dominant(level, np.concatenate(self))


def _median(values: Array) -> float:
    return float(np.median(values.real)) if values.size else 0.0


def _reach(level: float, values: Array) -> float:
    return float(abs(values - level).max(initial=0))


def _if_dominant(level: float, values: Array) -> float:
    """Return the level if all values lie within half its size of it, and otherwise zero."""
    return level if _reach(level, values) <= abs(level) / 2 else 0.0
