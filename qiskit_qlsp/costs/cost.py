"""The figures of a circuit, which add up over its parts."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    """What a circuit takes. Gates in sequence add, and repeated gates multiply.

    ``routed_cost`` sets the two-qubit figures, ``duration``, ``loss`` and ``sites``.
    ``logical_cost`` sets ``toffoli`` and both counts of T gates. Their sum has both.

    Attributes:
        two_qubit_depth: The layers of two-qubit gates.
        two_qubit_count: The two-qubit gates.
        duration: The seconds of one run; zero if the device gives no durations.
        loss: Minus the logarithm of the chance that no gate fails; zero without error rates.
        toffoli: The Toffoli gates, relative-phase ones included.
        t_gates: All T gates, those of Toffoli gates and of rotations included.
        t_gates_with_measurement: An estimate of them, for a machine that measures on the way.
        samples: The samples that were routed in place of long stretches. With any, the figures
            on a device are estimates.
        sites: The device's qubits that are touched.
    """

    two_qubit_depth: int = 0
    two_qubit_count: int = 0
    duration: float = 0.0
    loss: float = 0.0
    toffoli: int = 0
    t_gates: int = 0
    t_gates_with_measurement: int = 0
    samples: int = 0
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


_SUMMED = [field.name for field in dataclasses.fields(Cost) if field.name != "sites"]
