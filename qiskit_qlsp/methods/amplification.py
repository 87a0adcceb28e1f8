"""Amplitude amplification, as a stage of a program.

Source: Brassard, Høyer, Mosca and Tapp, arXiv:quant-ph/0005055.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.amplification import AmplificationGate


@dataclass(frozen=True, eq=False)
class Amplification:
    """``(-U S₀ U† S)ᵏ U``, for the circuit U that loads and inverts, on the same registers.

    The successful part keeps its direction, and grows by a gain that depends on its probability.

    Attributes:
        amplifier: Makes the gate from a circuit, its flags and its successful ``states``.
        gate: The amplification, which is the whole circuit.
        success: The success probability of U, if it is known.
        success_error: Its standard error: positive from shots, zero from an exact simulation, and
            None if it is only the caller's word.
    """

    amplifier: Callable[..., AmplificationGate]
    gate: AmplificationGate
    success: float | None = None
    success_error: float | None = None

    @property
    def gain(self) -> complex:
        """The factor by which the successful amplitudes grow. It is as accurate as ``success``."""
        if self.success is None:
            raise QLSPError(
                "Amplification hides ‖x‖ and the phase of x, so scale needs the success "
                "probability. Give amplify one, or call run_solver, which measures it."
            )
        gain = self.gate.gain(self.success)
        if abs(gain) < 1e-9:
            raise QLSPError("These rounds turn the success amplitude to zero. Leave rounds out.")
        return gain.real if abs(gain.imag) < 1e-12 * abs(gain) else gain

    @property
    def most_gain(self) -> float:
        """A bound on the size of the gain, which also amplifies stray amplitudes."""
        if self.success is None or self.success_error != 0:
            return self.gate.uses
        return abs(self.gate.gain(self.success)) or self.gate.uses

    @property
    def scale_error(self) -> float:
        """The relative standard error that ``success_error`` leaves in x."""
        if not (self.success and self.success_error):
            return 0.0
        # The gain is far from linear over the range that a few shots leave open.
        ends = np.clip(self.success + np.array([-2, 2]) * self.success_error, 0.0, 1.0)
        return max(self.drift(self.success, end) for end in ends.tolist()) / 2

    def drift(self, assumed: float, true: float) -> float:
        """Return the relative change of x if the gain is for one probability and another holds."""
        return abs(self.gate.gain(assumed) - (gain := self.gate.gain(true))) / (abs(gain) or 1e-300)
