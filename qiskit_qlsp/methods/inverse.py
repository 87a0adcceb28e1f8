"""What every method returns: gates that block-encode A⁻¹, or the propagator of a run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from qiskit_qlsp import qsp, shares
from qiskit_qlsp.bits import Cube
from qiskit_qlsp.gates import BlockEncodingGate
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.methods.layout import Layout, Loader
from qiskit_qlsp.methods.loading import fills_padding, load, loading_guess
from qiskit_qlsp.methods.reading import Reading
from qiskit_qlsp.operators import SingularBound
from qiskit_qlsp.operators.conditioning import spread
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.validation import Array


class Queries(NamedTuple):
    """The block encoding that an inverse is made of, and how it is used.

    Attributes:
        encoding: The gate that is queried. For ``"direct"`` it encodes A⁻¹, and not A.
        uses: The uses of the encoding or its adjoint.
        kappa: Its alpha over the smallest singular value that is inverted accurately.
        sigma_min: What is known of the smallest singular value, after any scaling.
        polynomial: What is applied to the encoding's singular values, if anything.
    """

    encoding: BlockEncodingGate
    uses: int
    kappa: float
    sigma_min: SingularBound
    polynomial: qsp.Polynomial | None = None


class Accuracy(NamedTuple):
    """How close an inverse comes.

    Attributes:
        tol: The relative error of the solution that it was built for.
        excess: The proven bound on that error, minus ``tol``. This is negative where the
            polynomial is better than was asked, and infinite if a given kappa is too small.
        leak: A bound on the amplitude that singular values under a cut-off leave.
        residual_gain: A right answer has ``‖A x − b‖ / ‖b‖ ≤ residual_gain · tol``.
        least_amplitude: ``tol`` holds above this success amplitude. Below it, the error grows in
            inverse proportion to the amplitude.
        scale_error: The relative standard error of ``Inverse.factor``, if shots measured it.
        sum_tol: If it was sized for the sum of x against some weights, the error of that sum over
            both norms. Else zero.
    """

    tol: float
    excess: float = 0.0
    leak: float = 0.0
    residual_gain: float = 1.0
    least_amplitude: float = 0.0
    scale_error: float = 0.0
    sum_tol: float = 0.0


class Success(NamedTuple):
    """A success probability. If it is only a bound or an estimate, the notes say so."""

    probability: float
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Inverse(ABC):
    """Gates that take a loaded right-hand side b to the solution, where their flags are zero.

    ::

        matrix   b ───┤ before ├─┤      ├─┤ after ├─  x, as ``layout`` places it
        flag     |0⟩ ────────────┤ core ├───────────  ⟨0|
        scratch  |0⟩ ────────────┤      ├───────────  |0⟩

    An inverse holds no b, although its precision or its degree may have been sized for one. A
    method implements ``emulate`` and ``emulation_seconds``; the other members have defaults.

    Attributes:
        method: The method's name in the registry.
        description: The encoding and any scaling, in words.
        layout: Where the unknowns sit.
        core: The gate that does the work, and sets the registers.
        before: Gates between the loader and the core.
        after: Gates after the core.
        factor: The subnormalisation: ``x = loader.scale · factor · amplitudes``, but for any
            scaling of the unknowns that ``layout`` has.
        peak: The success amplitude for the b that suits it best.
        queries: What the core is made of.
        accuracy: How close it comes.
        suits_any_rhs: False if it was sized for one b, and may be wrong for another.
        sized_on: The modes or coarse unknowns on which the problem was solved classically, to
            choose its bits or its degree. Zero if the matrix alone sized it.
        emulates_at_any_size: Whether ``emulate`` works without listing the unknowns.
    """

    method: str
    description: str
    layout: Layout
    core: BlockEncodingGate
    before: Sequence[Step] = ()
    after: Sequence[Step] = ()
    factor: complex
    peak: float
    queries: Queries
    accuracy: Accuracy
    suits_any_rhs: bool = True
    sized_on: int = 0
    emulates_at_any_size: ClassVar[bool] = False

    @abstractmethod
    def emulate(self, rhs: GridArray) -> GridArray:
        """Return the solution that the gates give for b, without simulating them."""

    @property
    @abstractmethod
    def emulation_seconds(self) -> float:
        """The predicted time for all entries of ``emulate``; infinite if they are too many."""

    @property
    def flat_qubits(self) -> list[int]:
        """The qubits over which x is constant. They are left at zero, for a Hadamard each."""
        return []

    def load(self, rhs: GridArray) -> Loader:
        """Return the gates that load b, as exactly as the tolerance demands."""
        (rows, columns), scale = self.layout.shape, self.layout.column_scale
        # An error in b reaches x at most kappa times as large. But if A is tall or singular, most
        # of b may lie outside its range, so b is loaded exactly.
        gain = self.queries.kappa * (1.0 if scale is None else spread(scale))
        is_exact = rows > columns or self.queries.sigma_min.rank
        return load(
            rhs, self.layout, 0.0 if is_exact else shares.LOADING * self.accuracy.tol / gain
        )

    def success_states(self, rhs: GridArray) -> Array | list[Cube] | None:
        """Return the basis states that mean success, if zero flags alone do not."""
        return self.layout.states() if fills_padding(rhs) else None

    def success_bound(self, rhs: GridArray) -> Success:
        """Bound or estimate the success probability, where b cannot be emulated."""
        best, polynomial = min(self.peak, 1.0) ** 2, self.queries.polynomial
        error = polynomial.error if polynomial else 0.0
        note = (
            "The success probability is a lower bound for any b in the range of A. A b that "
            f"suits the matrix, such as a smooth one, reaches up to {best:.2g}."
        )
        return Success(best * ((1 - error) / self.queries.kappa) ** 2, (note,))

    def qubit_order(self, num_qubits: int) -> list[int] | None:
        """Order a circuit's qubits so that entanglement stays low, if the method knows how."""
        return None


class Tuned(Inverse):
    """An inverse whose gates depend on a guess of ‖x‖, as those of kernel reflection do.

    The state in which only the top matrix qubit is set is its *marker*. The amplitude that is left
    there is zero for the right guess, and its sign tells on which side ‖x‖ lies.
    """

    @property
    @abstractmethod
    def has_norm(self) -> bool:
        """Whether the caller gave ‖x‖, or a run found it."""

    @property
    @abstractmethod
    def is_norm_assumed(self) -> bool:
        """Whether shots have yet to check that norm, since it was given or simulated."""

    @abstractmethod
    def emulate_marker(self) -> complex:
        """Return the amplitude that is left on the marker."""

    @abstractmethod
    def retuned(
        self, read: Callable[[Tuned], Reading], *, has_shots: bool, search: bool
    ) -> tuple[Tuned, Reading]:
        """Return the inverse tuned to the measured ‖x‖, and a reading of that final circuit.

        Args:
            read: Runs a trial, and returns the amplitudes of the unknowns and then of the marker.
            has_shots: Whether ``read`` takes shots.
            search: Take a given ‖x‖ only as the start of a search by rough runs.
        """


def depth_guess(inverse: Inverse, rhs: GridArray) -> float:
    """Guess the two-qubit depth of an inverse and its loader, without building or routing that."""
    core = inverse.core.cost
    # A dense b bounds the loader, but most b load for far less, and it must not hide the core.
    loading = min(loading_guess(rhs, inverse.layout), core)
    return 1 + loading + cost_of([*inverse.before, *inverse.after]) + core
