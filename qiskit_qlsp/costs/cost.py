"""The figures of a circuit, which add up over its parts."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    """What a circuit takes. Gates in sequence add, and repeated gates multiply.

    Routing fills the figures of a device, and counting before routing those of an error-corrected
    machine. The sum of the two has both.

    Attributes:
        two_qubit_depth: The layers of two-qubit gates.
        two_qubit_count: The two-qubit gates.
        duration: The seconds of one run; zero if the device gives no durations.
        loss: Minus the logarithm of the chance that no gate fails; zero without error rates.
        toffoli: The Toffoli gates, relative-phase ones included.
        t_gates: The T gates in those and beside them.
        rotations: The rotations by other angles, which are yet to be made of T gates.
        sites: The device's qubits that are touched.
    """

    two_qubit_depth: int = 0
    two_qubit_count: int = 0
    duration: float = 0.0
    loss: float = 0.0
    toffoli: int = 0
    t_gates: int = 0
    rotations: int = 0
    sites: frozenset[int] = frozenset()

    def __add__(self, other: Cost) -> Cost:
        return Cost(
            **{name: getattr(self, name) + getattr(other, name) for name in _SUMMED},
            sites=self.sites | other.sites,
        )

    def __rmul__(self, times: int) -> Cost:
        return Cost(**{name: times * getattr(self, name) for name in _SUMMED}, sites=self.sites)

    @property
    def fidelity(self) -> float | None:
        """The chance that no gate fails, or None if the device gives no error rates."""
        return math.exp(-self.loss) if self.loss else None

    def synthesised(self, error: float) -> Cost:
        """Make each rotation of ``3 log₂(1/ε)`` T gates (Ross and Selinger), sharing an error."""
        each = 3 * math.log2(max(self.rotations, 1) / error)
        t_gates = self.t_gates + math.ceil(self.rotations * each)
        return dataclasses.replace(self, t_gates=t_gates, rotations=0)


_SUMMED = [field.name for field in dataclasses.fields(Cost) if field.name != "sites"]
