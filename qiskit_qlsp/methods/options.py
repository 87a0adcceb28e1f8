"""The options that shape a solver's circuit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from qiskit_qlsp import shares
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates.encodings.choice import find_encoder
from qiskit_qlsp.qsp.phases import find_solver
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.validation import MAX_SIMULATED_QUBITS, check_kappa, check_positive, check_tol

# Amplitudes times layers that a statevector simulation passes in a second, and in ten minutes.
QUICK_WORK, MOST_WORK = 2e8, 1.5e11


TIE = 1.05
"""Guessed costs within this factor count as equal."""


@dataclass
class Rival:
    """The best design that is known. A method may leave out those that cannot match it.

    Attributes:
        per_success: Its guessed depth per success.
        least_kappa: A lower bound on the condition number of A, however that is scaled.
        has_ruled_out: Whether a design was left out.
    """

    per_success: float = math.inf
    least_kappa: float = 1.0
    has_ruled_out: bool = False

    def rules_out(self, least_depth: float, own: float = math.inf) -> bool:
        """Whether such a depth loses to this design, or to a method's ``own`` depth per success."""
        loses = least_depth > TIE * min(self.per_success, own)
        self.has_ruled_out |= loses
        return loses


class Room(NamedTuple):
    """The statevector simulation that a circuit should fit, if any of the designs does."""

    qubits: int = MAX_SIMULATED_QUBITS
    work: float = MOST_WORK


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """The options of ``build_solver``, checked. Each method says which of them it cannot honour."""

    tol: float = 1e-3
    method: str = "auto"
    encoding: str = "auto"
    kappa: float | None = None
    cutoff: float | None = None
    solution_norm: float | None = None
    phase_solver: str = "nlft"
    # These are no keywords. They follow from where the circuit is to run, and from other methods.
    room: Room | None = None
    rival: Rival | None = None
    # If only the sum of x against these is wanted, a method may meet tol in that sum alone.
    weights: GridArray | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", check_tol(self.tol))
        find_encoder(self.encoding, "encoding")
        find_solver(str(self.phase_solver))
        for name in ("kappa", "cutoff", "solution_norm"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_positive(value, name))
        check_kappa(self.kappa or 1)
        if self.cutoff and self.cutoff >= 1:
            raise QLSPError("cutoff is a fraction of the largest singular value, below 1.")
        if self.cutoff and self.kappa:
            raise QLSPError("cutoff sets kappa by itself. Leave one of them out.")

    @property
    def polynomial_tol(self) -> float:
        """The polynomial's share of ``tol``. The rest is for rounding in phases and gates."""
        return shares.polynomial_tol(self.tol)
