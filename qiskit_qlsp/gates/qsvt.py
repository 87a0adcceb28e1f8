"""The quantum singular value transformation of a block encoding."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import HGate, RZGate, XGate

from qiskit_qlsp import qsp
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.gates.control.actions import Angle
from qiskit_qlsp.qsp.chebyshev import interpolate
from qiskit_qlsp.qsp.polynomial import PolynomialLike
from qiskit_qlsp.validation import Array, Floats, check_real

from .block_encoding import BlockEncodingGate, require_encoding
from .projector_phase import ProjectorPhaseGate, marking_cost
from .repeats import Repeat, Varying
from .steps import Step
from .structured import bound_angle, check_label, require_bound

_MAX_DENSE_SIZE = 2**11


class QSVTGate(BlockEncodingGate):
    """The quantum singular value transformation (QSVT): a real polynomial of an encoded matrix.

    For an encoding U of ``A / alpha = Σ σ |w⟩⟨v|``, the block is ``Σ p(σ) |w⟩⟨v|`` if p is odd and
    ``Σ p(σ) |v⟩⟨v|`` if it is even. So this gate is a block encoding itself, with an alpha of one.
    U and U† alternate, once for each degree, between phases about the projector Π on zero flags.
    The Hadamard gates average the phases φ and -φ, which leaves the real part::

        matrix  ──────────┤   ├───────┤    ├─── ··· ─┤   ├──────────
        flags   ──────────┤ U ├─┤Π_φ├─┤ U† ├─── ··· ─┤ U ├──────────
        phase   ─ H ─ Rz ───────┤   ├────────── ··· ─────── Rz ─ H ─

    The qubits are the encoding's matrix qubits, its flags, the phase qubit, which is one more flag,
    and its scratch. The phases are computed when first needed.

    Source: Gilyén, Su, Low and Wiebe, arXiv:1806.01838.

    Args:
        encoding: Any block encoding.
        polynomial: Chebyshev coefficients, a ``numpy.polynomial`` series or a ``qsp.Polynomial``.
            It must be even or odd, and at most one in magnitude on [-1, 1].
        phases: Instead of a polynomial, ``degree + 1`` phases in the reflection convention, as
            numbers or as expressions in parameters. The polynomial is then the real part of
            ``qsp.evaluate_phases(phases, x, convention="reflection")``.
        phase_solver: ``"nlft"``, ``"pyqsp"``, or one that another package installs.
        label: The name in drawings.

    Example:
        >>> import numpy as np
        >>> from qiskit_qlsp import QSVTGate, block_encode
        >>> encoding = block_encode(np.diag([1.0, 0.5]))
        >>> gate = QSVTGate(encoding, np.polynomial.Polynomial([0, 0, 0, 0.8]))
        >>> cubes = gate.to_sparse().diagonal() * encoding.alpha**3
        >>> gate.degree, cubes.real.round(3).tolist()
        (3, [0.8, 0.1])
    """

    def __init__(
        self,
        encoding: BlockEncodingGate,
        polynomial: PolynomialLike | None = None,
        *,
        phases: Iterable[Angle] | None = None,
        phase_solver: str = "nlft",
        label: str | None = None,
    ) -> None:
        self.encoding = require_encoding(encoding, "encoding")
        if (polynomial is None) == (phases is None):
            raise QLSPError("Give polynomial or phases, and not both: one determines the other.")
        if not isinstance(polynomial, qsp.Polynomial | None):
            polynomial = qsp.Polynomial(polynomial)
        self._polynomial, self._phases = polynomial, [] if phases is None else _checked(phases)
        self.phase_solver = phase_solver
        self.degree = polynomial.degree if polynomial else len(self._phases) - 1
        # A signal qubit can be its own phase qubit only for the symmetric phases that we compute.
        self._is_on_signal = encoding._is_signal and polynomial is not None
        rows, columns = encoding.shape
        self._declare(
            1.0,
            (rows if self.degree % 2 else columns, columns),
            encoding.num_matrix_qubits,
            encoding.num_flag_qubits + (not self._is_on_signal),
            encoding.num_scratch_qubits,
            label=check_label(label, "QSVT"),
            name="qsvt",
            holds=[encoding, *self._phases],
        )
        first = encoding.num_matrix_qubits
        self._column_flags = tuple(range(first, first + encoding.num_flag_qubits))
        self._image_flags = encoding._row_flags or self._column_flags

    @property
    def phases(self) -> Array:
        """The ``degree + 1`` phases in the reflection convention; the last acts first."""
        if self._polynomial:
            return qsp.phase_factors(self._polynomial, solver=self.phase_solver)
        values = self._bindings
        return np.array([bound_angle(phase, values) for phase in self._phases])

    @property
    def polynomial(self) -> qsp.Polynomial:
        """The polynomial that was given, or that of the given phases."""
        if self._polynomial:
            return self._polynomial
        require_bound(phases := self.phases, "phases")

        def response(x: Floats, _: Floats) -> Floats:
            return qsp.evaluate_phases(phases, x, convention="reflection").real

        return qsp.Polynomial(interpolate(response, self.degree))

    @cached_property
    def query_cost(self) -> float:
        """A guess of the two-qubit depth of one query and its phase."""
        marking = marking_cost(len(self._column_flags)) + marking_cost(len(self._image_flags))
        return self.encoding.cost_beside_inverse + (0.0 if self._is_on_signal else marking / 2)

    @cached_property
    def cost(self) -> float:
        """The degree times ``query_cost``, plus the gates at the two ends that nothing cancels."""
        ends = self.encoding.cost - self.encoding.cost_beside_inverse
        return self.degree * self.query_cost + ends

    def _build(self) -> Iterable[Step]:
        degree, phase_qubit = self.degree, (self.scratch.start - 1,)
        angles = functools.cache(self._rotation_angles)

        def rotation(indices: range) -> Step:
            return Step(Varying(RZGate, angles, indices), phase_qubit)

        def projector_phase(flags: tuple[int, ...], indices: range) -> list[Step]:
            if self._is_on_signal:
                return [rotation(indices)]
            gate = Varying(lambda angle: ProjectorPhaseGate(len(flags), angle / 2), angles, indices)
            return [Step(gate, flags + phase_qubit)]

        everything = tuple(range(self.num_qubits))
        query = self.encoding.on(everything, self.num_matrix_qubits, self.scratch.start)
        between = (
            projector_phase(self._image_flags, range(1, degree, 2)),
            projector_phase(self._column_flags, range(2, degree, 2)),
        )
        hadamard = Step(HGate(), phase_qubit, frame=True)
        # The flags are zero before the first phase, and are post-selected after the last.
        yield from (hadamard, rotation(range(1)))
        if degree:
            yield Step(Repeat([query], degree, between, self.scratch), everything)
            yield rotation(range(degree, degree + 1))
        yield hadamard
        if self._is_on_signal and degree % 2:
            yield Step(XGate(), phase_qubit)

    def _rotation_angles(self) -> list[Angle]:
        """Return the angle of the ``Rz`` on the phase qubit for each phase, in circuit order."""
        angles = 2 * (self.phases if self._polynomial else np.array(self._phases))[::-1]
        # Unless the phase qubit is flipped to mark the flags, the rotation turns the other way.
        angles[slice(None) if self._is_on_signal else [0, -1]] *= -1
        return list(angles.tolist())

    def _entries(self) -> sp.csr_array:
        block = dense_block(self.encoding)
        left, values, right = np.linalg.svd(block, full_matrices=self.degree % 2 == 0)
        if self.degree % 2 == 0:
            left, values = right.conj().T, np.pad(values, (0, len(right) - len(values)))
        return sp.csr_array((left * self.polynomial(np.minimum(values, 1.0))) @ right)


def dense_block(encoding: BlockEncodingGate) -> Array:
    """Return ``A / alpha`` as an array, to form a function of it."""
    if max(encoding.shape) > _MAX_DENSE_SIZE:
        raise LimitError(
            f"A polynomial of an encoded matrix is dense, and is formed up to size "
            f"{_MAX_DENSE_SIZE}. To solve with it, pass kappa."
        )
    return np.asarray(encoding.to_sparse().toarray() / encoding.alpha)


def _checked(phases: object) -> list[Angle]:
    listed = (
        list(phases)
        if isinstance(phases, Iterable) and getattr(phases, "shape", None) != ()
        else []
    )
    if not listed:
        raise QLSPError(
            "phases must be a list of degree + 1 angles, each a number or a parameter.",
            argument="phases",
        )
    return [
        phase if isinstance(phase, ParameterExpression) else check_real(phase, f"phases[{at}]")
        for at, phase in enumerate(listed)
    ]
