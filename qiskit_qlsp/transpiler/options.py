"""What a caller may ask of a compilation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class CompileOptions:
    """The defaults are those of ``compile_circuit``; the stages fill in the pass manager's.

    Attributes:
        seed: Makes the result repeatable.
        sites: The device's qubit on which each of the circuit's qubits starts.
        borrows: Whether the device's other qubits are zero, and so may serve as ancillas.
        level: The optimisation level of Qiskit's pipeline, where that runs.
        approximation_degree: As in ``transpile``. At 1, no rotation is rounded.
        starts_at_zero: Whether Qiskit may take the circuit's own idle qubits for clean ancillas.
        elides_swaps: Whether Qiskit may move swaps into the layout even without a coupling map.
    """

    seed: int = 1
    sites: Sequence[int] | None = None
    borrows: bool = True
    level: int = 2
    approximation_degree: float | None = 1.0
    starts_at_zero: bool = False
    elides_swaps: bool = False

    @property
    def is_exact(self) -> bool:
        """Whether small rotations must be kept, also through a later ``transpile``."""
        return self.approximation_degree == 1
