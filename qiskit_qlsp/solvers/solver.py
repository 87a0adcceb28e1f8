"""A solver circuit, and how x is read from it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_qlsp import qsp
from qiskit_qlsp.exceptions import NotApplicableError, QLSPError
from qiskit_qlsp.gates import BlockEncodingGate
from qiskit_qlsp.matrices import SingularBound
from qiskit_qlsp.report import count_of_queries
from qiskit_qlsp.validation import Array, check_integer

from .comparison import Comparison
from .design import Design
from .vectors import Vector, as_rhs


@dataclass(frozen=True, eq=False, repr=False)
class Solver:
    """A circuit for ``A x = b``, with ``x = scale * statevector[indices]``.

    Made by ``build_solver``. The circuit starts from all zeros and has no measurements; its
    phases are computed only when something opens it. The solver of an equation may leave an
    offset out of x, and may have too many unknowns to list: ``locate`` covers both.

    Attributes:
        tol: The bound on the relative error of x.
    """

    design: Design
    tol: float
    _comparison: Comparison | Callable[[], Comparison] = Comparison
    _rebuilt: Callable[[Vector], Solver] | None = None

    @cached_property
    def comparison(self) -> Comparison:
        """The designs among which this one was chosen. Print it for a table."""
        return self._comparison() if callable(self._comparison) else self._comparison

    @property
    def circuit(self) -> QuantumCircuit:
        """The circuit, on registers ``matrix``, ``flag`` and, if it has any, ``scratch``."""
        return self.design.circuit

    @property
    def indices(self) -> Array:
        """The basis state that holds each unknown, in the caller's order."""
        return self.design.indices

    @cached_property
    def scale(self) -> Any:
        """The factor from amplitudes to x: a number, or one per unknown."""
        return self.design.scale()

    def locate(self, unknown: int) -> tuple[int, Any, Any]:
        """Return ``(state, factor, offset)``, with ``x[unknown] = offset + factor * amplitude``.

        The amplitude is that of the basis state ``state``. This works at any size.
        """
        last = self.design.system.shape[1] - 1
        at = np.array([check_integer(unknown, "unknown", least=0, most=last)], dtype=object)
        factor, offset = np.ravel(self.design.scale(at)), self.design.system.offset.at(at)
        return int(self.design.layout.states(at)[0]), factor.item(), offset.item()

    @property
    def qubit_order(self) -> list[int]:
        """All qubits, in an order along which entanglement stays low."""
        return self.design.qubit_order

    @property
    def queries(self) -> int:
        """The uses of the block encoding or its inverse."""
        return self.design.queries

    @property
    def search_queries(self) -> int:
        """The queries that kernel reflection took to find ‖x‖, over all shots on a device."""
        return self.design.search_queries

    @property
    def alpha(self) -> float:
        """The subnormalisation of the encoding."""
        return self.encoding.alpha

    @property
    def method(self) -> str:
        """The method that is used, never ``"auto"``."""
        return self.design.method

    @property
    def encoding(self) -> BlockEncodingGate:
        """The block encoding: of A after any scaling, or for ``"definite"`` of its gradient."""
        return self.design.encoding

    @property
    def polynomial(self) -> qsp.Polynomial:
        """The polynomial that is applied to the singular values."""
        if self.design.polynomial is None:
            raise QLSPError(f'method="{self.method}" applies no polynomial.')
        return self.design.polynomial

    @property
    def kappa(self) -> float:
        """The condition number that the circuit covers."""
        return self.design.kappa

    @property
    def sigma_min(self) -> SingularBound:
        """The smallest singular value after any scaling: its ``value``, ``source``, ``certain``."""
        return self.design.sigma_min

    @property
    def num_qubits(self) -> int:
        """The width of the circuit, scratch included."""
        return self.design.num_qubits

    @property
    def rhs(self) -> Array:
        """The vector b. If it was given as a circuit, this simulates that circuit."""
        return self.design.system.rhs.entries

    def with_rhs(self, b: Any) -> Solver:
        """Return a solver for another b, with the same encoding and phases.

        One that was made for a smooth b is chosen and built anew.
        """
        if self.design.system.offset:
            raise QLSPError("This solver adds an offset that belongs to its b. Build a new one.")
        rhs = as_rhs(b, self.design.system.shape[0])
        try:
            return dataclasses.replace(self, design=self.design.with_rhs(rhs))
        except NotApplicableError:
            assert self._rebuilt is not None
            return self._rebuilt(rhs)

    def __repr__(self) -> str:
        return (
            f"<Solver {self.method!r} ({self.design.description}): {self.num_qubits} qubits, "
            f"{count_of_queries(self.queries)}, alpha {self.alpha:.4g}, kappa {self.kappa:.4g}>"
        )


def require_solver(solver: Any) -> Design:
    """Return the design of an argument that must be a solver."""
    if not isinstance(solver, Solver):
        raise QLSPError(f"solver must come from build_solver, and is a {type(solver).__name__}.")
    return solver.design
