"""Amplitudes as a run gives them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_qlsp.validation import Array

Counts = dict[str, int]


class Reading(NamedTuple):
    """Amplitudes, from a simulated state or from shots.

    Attributes:
        amplitudes: An unbiased estimate of each.
        variances: Those of the real parts, and in a second row those of the imaginary parts.
        counts: The counts in each measurement setting; empty without shots.
        is_noisy: Whether a device's noise may have biased them.
        biases: The root mean square of the error that mitigation may have left in each.
        gain_error: The relative standard error of the factor that mitigation applied to all.
        job_ids: The jobs of the run so far, if it is on a service.
        drift: A bound on the norm of what unmitigated noise adds to the amplitudes.
    """

    amplitudes: Array
    variances: Array
    counts: dict[str, Counts]
    is_noisy: bool = False
    biases: Array | float = 0.0
    gain_error: float = 0.0
    job_ids: tuple[str, ...] = ()
    drift: float = 0.0

    @classmethod
    def exact(cls, amplitudes: Array) -> Reading:
        """Return a reading that took no shots."""
        return cls(amplitudes, np.broadcast_to(0.0, (2, len(amplitudes))), {})

    @property
    def shots(self) -> int:
        """The shots that ran, over all settings."""
        return sum(sum(setting.values()) for setting in self.counts.values())

    @property
    def standard_error(self) -> Array:
        """The root mean square error of each amplitude."""
        left = self.biases**2 + (self.gain_error * np.abs(self.amplitudes)) ** 2
        return np.asarray(np.sqrt(self.variances.sum(axis=0) + left))

    def weight(self, count: int) -> float:
        """Return the weight on the first amplitudes, less what their noise adds to it."""
        squares = np.abs(self.amplitudes[:count]) ** 2 - self.variances[:, :count].sum(axis=0)
        return min(max(float(squares.sum()), 0.0), 1.0)
