"""A solver circuit, and how x is read from it."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_qlsp import qsp
from qiskit_qlsp.equations import TimeStepper
from qiskit_qlsp.equations.lifting import Equation
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.gates import BlockEncodingGate
from qiskit_qlsp.gates.amplification import AmplificationGate
from qiskit_qlsp.methods.comparison import Comparison
from qiskit_qlsp.methods.inverse import Tuned
from qiskit_qlsp.methods.layout import Factors
from qiskit_qlsp.methods.loading import VectorLike, as_rhs
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.operators import SingularBound
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.report import count_of_queries
from qiskit_qlsp.tensors.arrays import Unknown
from qiskit_qlsp.validation import Array, check_integer

# Past so many unknowns, a circuit for any b is far slower to run than one for a smooth b.
_MOST_FOR_ANY_RHS = 2**14


@dataclass(frozen=True, eq=False, repr=False)
class Solver:
    """A circuit for ``A x = b``, with ``x = scale * statevector[indices]``.

    Made by ``build_solver``. The circuit starts from all zeros and has no measurements; its
    phases are computed only when something opens it. The solver of an equation may leave an
    offset out of x, and may have too many unknowns to list: ``locate`` covers both.

    Attributes:
        program: The circuit with all that is known of it. It is not public.
        tol: The bound on the relative error of x.
        equation: The equation or the steps that it was built for; None for a matrix.
    """

    program: Program
    tol: float
    equation: Equation | None = None
    # The comparison, or what completes it on first use; and make_solver with the same options.
    _comparison: Comparison | Callable[[], Comparison] = Comparison
    _rebuild: Callable[..., Solver] | None = None

    @cached_property
    def comparison(self) -> Comparison:
        """The designs among which this one was chosen. Print it for a table."""
        return self._comparison() if callable(self._comparison) else self._comparison

    @property
    def circuit(self) -> QuantumCircuit:
        """The circuit, on registers ``matrix``, ``flag`` and, if it has any, ``scratch``."""
        return self.program.circuit

    @property
    def indices(self) -> Array:
        """The basis state that holds each unknown, in the caller's order."""
        return self.program.indices

    @cached_property
    def scale(self) -> Factors:
        """The factor from amplitudes to x: a number, or one per unknown."""
        return self.program.scale()

    def locate(self, unknown: int) -> tuple[int, complex, complex]:
        """Return ``(state, factor, offset)``, with ``x[unknown] = offset + factor * amplitude``.

        The amplitude is that of the basis state ``state``. This works at any size.
        """
        last = self.program.size - 1
        at = np.array([check_integer(unknown, "unknown", least=0, most=last)], dtype=object)
        factor, offset = np.ravel(self.program.scale(at)), self.program.system.offset.at(at)
        return int(self.program.states(at)[0]), factor.item(), offset.item()

    @property
    def qubit_order(self) -> list[int]:
        """All qubits, in an order along which entanglement stays low."""
        return self.program.qubit_order

    @property
    def queries(self) -> int:
        """The uses of the block encoding or its inverse."""
        return self.program.queries

    @property
    def search_queries(self) -> int:
        """The queries spent on finding ‖x‖ or the success probability, over all shots."""
        return self.program.search_queries

    @property
    def sized_on(self) -> int:
        """The modes or unknowns of the classical solve that chose the bits or the degree, or 0."""
        return self.program.sized_on

    @property
    def alpha(self) -> float:
        """The subnormalisation of the encoding."""
        return self.encoding.alpha

    @property
    def method(self) -> str:
        """The method that is used, never ``"auto"``."""
        return self.program.inverse.method

    @property
    def encoding(self) -> BlockEncodingGate:
        """The block encoding: of A after any scaling; for ``"definite"``, of C in ``A = C†C``."""
        return self.program.inverse.queries.encoding

    @property
    def polynomial(self) -> qsp.Polynomial:
        """The polynomial that is applied to the singular values."""
        if (polynomial := self.program.inverse.queries.polynomial) is None:
            raise QLSPError(f'method="{self.method}" applies no polynomial.')
        return polynomial

    @property
    def kappa(self) -> float:
        """``alpha / σ_min``, as the circuit was built for."""
        return self.program.inverse.queries.kappa

    @property
    def sigma_min(self) -> SingularBound:
        """The smallest singular value after any scaling: its ``value``, ``source``, ``certain``."""
        return self.program.inverse.queries.sigma_min

    @property
    def num_qubits(self) -> int:
        """The width of the circuit, scratch included."""
        return self.program.num_qubits

    @property
    def rhs(self) -> Array:
        """The vector b, after any offset is out. If it was a circuit, this simulates it."""
        return self.program.rhs.entries

    def with_rhs(self, b: VectorLike | Equation) -> Solver:
        """Return a solver for other data, with the same encoding and phases where they suit it.

        A circuit that is accurate only for its own b, such as a smooth one, is replaced once by
        one for any vector. Past 16,384 unknowns it is built anew each time: to avoid that, start
        from ``build_solver(A)`` with no b. Warnings about A are not repeated.

        Args:
            b: A vector, or a circuit that prepares one; x then solves ``A x = b``, with no offset.
                Or any equation, which keeps the circuit if it has the same matrix.

        Example:
            >>> from qiskit_qlsp import build_solver, run_solver
            >>> solver = build_solver([[2, 1], [1, 2]], [4, 5])
            >>> run_solver(solver.with_rhs([3, 3])).x.round(2)
            array([1., 1.])
        """
        program, system = self.program, self.program.system
        assert self._rebuild is not None
        if program.amplification:
            raise QLSPError(
                "An amplified solver is tuned to its b. Amplify solver.base.with_rhs(b)."
            )
        if isinstance(program.inverse, Tuned):
            raise QLSPError("A kernel reflection is built around its b. Build a new solver.")
        if isinstance(b, Equation):
            return self._rebuild(b, reused=program)
        if isinstance(b, PDE):
            raise QLSPError("b is a PDE, which has no grid yet. Pass pde.discretize(cells).")
        if not isinstance(system, System):
            raise QLSPError(
                "This solver takes several time steps, so its b is no single vector. Pass a "
                "TimeStepper with the new data."
            )
        system = system.with_rhs(as_rhs(b, system.matrix.shape[0]))
        general = self if program.inverse.suits_any_rhs else self._for_any_rhs
        if general is None:
            return self._rebuild(system)
        program = Program(system, general.program.inverse, system.rhs, is_repeated=True)
        return dataclasses.replace(general, program=program, equation=None)

    @cached_property
    def _for_any_rhs(self) -> Solver | None:
        """The solver of the same matrix for any b, if it is small and the options allow one."""
        system = self.program.system
        assert self._rebuild is not None
        if isinstance(system, System) and self.program.size <= _MOST_FOR_ANY_RHS:
            with contextlib.suppress(QLSPError):
                found = self._rebuild(system.with_rhs(Unknown()))
                return None if isinstance(found.program.inverse, Tuned) else found
        return None

    @property
    def base(self) -> Solver:
        """The solver without amplification."""
        return dataclasses.replace(self, program=self.program.plain)

    @property
    def gate(self) -> AmplificationGate:
        """For a solver from ``amplify``, the amplification, which is its whole circuit."""
        if self.program.amplification is None:
            raise QLSPError("This solver is not amplified. Its circuit is solver.circuit.")
        return self.program.amplification.gate

    def __repr__(self) -> str:
        return (
            f"<Solver {self.method!r} ({self.program.description}): {self.num_qubits} qubits, "
            f"{count_of_queries(self.queries)}, alpha {self.alpha:.4g}, kappa {self.kappa:.4g}>"
        )


def tol_with_truncation(solver: Solver) -> float:
    """Return the relative error of x that an error bar must cover.

    That is ``tol``, and more if the caller named a Carleman order that leaves more.
    """
    if not (isinstance(steps := solver.equation, TimeStepper) and steps.order):
        return solver.tol
    truncation = steps.truncation_error
    return max(solver.tol, solver.program.tol * (1 + truncation) + truncation)


def tol_of_sum(solver: Solver) -> float:
    """Return the relative error for which the solver of an integral was built."""
    return solver.program.inverse.accuracy.sum_tol or solver.tol


def require_solver(solver: Solver, *, needs_rhs: bool = True) -> Program:
    """Return the program of an argument that must be a solver, by default with a b."""
    if not isinstance(solver, Solver):
        raise QLSPError(f"solver must come from build_solver, and is a {type(solver).__name__}.")
    if needs_rhs and not solver.program.rhs.is_given:
        raise QLSPError("This solver was built with no b. Pass solver.with_rhs(b).")
    return solver.program
