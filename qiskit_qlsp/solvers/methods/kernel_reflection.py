"""``method="kernel_reflection"``: success almost surely, once ‖x‖ is known."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from qiskit.circuit.library import HGate, XGate

from qiskit_qlsp import qsp
from qiskit_qlsp.bits import Cube
from qiskit_qlsp.exceptions import NotApplicableError, QLSPError
from qiskit_qlsp.gates import BlockEncodingGate, LoadStateGate, QSVTGate
from qiskit_qlsp.gates.loading.rotations import table_steps
from qiskit_qlsp.gates.steps import Step, flip, inverted
from qiskit_qlsp.gates.structured import UnderControlGate
from qiskit_qlsp.solvers.design import Design, Reader, System
from qiskit_qlsp.solvers.encoded import Encoded, encode_system
from qiskit_qlsp.solvers.layout import Loader
from qiskit_qlsp.solvers.options import SolverOptions
from qiskit_qlsp.solvers.reading import Reading
from qiskit_qlsp.solvers.transformation import QSVTDesign, Signal
from qiskit_qlsp.solvers.vectors import Vector
from qiskit_qlsp.validation import Array

from .qsvt import Inversion

# The error bound holds while the tuning is within this factor of ‖x‖.
_TUNED = 1.25
# A rough run reads amplitudes to this precision, which shows ‖x‖ if it is within the factor below
# of the tuning, and otherwise only on which side it lies.
_ROUGH_TOL = 0.1
_IN_SIGHT = 4.0
_MAX_ROUNDS = 30


class _KernelEncoding(BlockEncodingGate):
    """``(I - b' b'†) A_t`` up to a unitary on the left, which an even polynomial does not see.

    The top matrix qubit marks e, which holds b below it. So ``b'`` is ``|+⟩|b⟩``, and b is loaded
    without a control. One more flag deletes that direction.
    """

    def __init__(self, inner: BlockEncodingGate, load: Step, tuning: float) -> None:
        self.inner, self.load, self.tuning = inner, load, tuning
        size = 2**inner.num_matrix_qubits
        registers = inner.num_matrix_qubits + 1, max(inner.num_flag_qubits, 1) + 1
        self._declare(1.0, (2 * size, 2 * size), *registers, inner.num_scratch_qubits, label="U_G")

    def _build(self) -> Iterable[Step]:
        width = self.num_matrix_qubits
        marker, register = width - 1, tuple(range(width))
        inner = self.inner.on(register, width, self.scratch.start)
        yield Step(XGate(), (marker,))
        yield Step(UnderControlGate(self.inner), (marker, *inner.qubits))
        yield Step(XGate(), (marker,))
        # The encoding of A rests on e, so its first flag is free to carry 1/t.
        yield from table_steps(np.array([0, 2 * math.acos(1 / self.tuning)]), [marker], width)
        yield from (*inverted([self.load]), Step(HGate(), (marker,)))
        yield flip(Cube(2**width - 1, 0), register, self.scratch.start - 1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KernelReflection(QSVTDesign):
    """Reflects an extra basis state e about the kernel of ``(I - b' b'†) A_t``.

    With ``A_t = diag(A, 1/t)`` and ``b' = (b + e)/√2`` that kernel is ``x + t e``, so the result
    is ``sin 2θ x/‖x‖ + cos 2θ e``, where ``tan θ = ‖x‖/t``. Every query loads b. The top matrix
    qubit marks e, and a run that leaves amplitude there shows how far t is from ‖x‖::

        matrix ───────┤           ├─ x
        marker ─┤ X ├─┤ even QSVT ├─ |0⟩ on success
        flags  ───────┤           ├─ ⟨0|

    Source: Dalzell, arXiv:2406.12086.

    Attributes:
        tuning: t, in units where alpha and ‖b‖ are one.
        unit: The ‖x‖ that a tuning of one stands for.
        is_measured: Whether a run has found the ‖x‖ that the scale rests on.
        is_simulated: Whether the search for it read exact amplitudes, which no device has.
    """

    encoded: Encoded
    options: SolverOptions
    tuning: float
    unit: float
    is_measured: bool = False
    is_simulated: bool = False

    runs_per_solve: ClassVar[int] = 3

    @classmethod
    def candidates(cls, system: System, options: SolverOptions) -> Sequence[Design]:
        """Tune one reflection to the given ‖x‖, or to the middle of its range."""
        if options.method == "auto" and not options.solution_norm:
            raise NotApplicableError("it needs solution_norm, or runs to find it")
        if options.cutoff:
            raise NotApplicableError("it takes no cutoff")
        if system.rhs.is_zero:  # There is nothing to tune it to, and nothing will run.
            return Inversion.candidates(system, options)
        if not system.rhs.is_given or not system.rhs.norm:
            raise NotApplicableError("it is built around its b, which is missing or zero")
        encoded = encode_system(system, options)
        if system.shape[0] != system.shape[1] or encoded.sigma_min.rank:
            raise NotApplicableError("it needs a square matrix that is not singular")
        if encoded.layout.row_scale is not None:
            raise NotApplicableError("it does not scale rows")
        return [cls._tuned(encoded, options, options.solution_norm, options.tol)]

    @classmethod
    def _tuned(
        cls, encoded: Encoded, options: SolverOptions, norm: float | None, tol: float
    ) -> Self:
        rhs, kappa = encoded.system.rhs, encoded.kappa
        unit = rhs.norm / encoded.encoding.alpha
        norm = norm or math.sqrt(kappa) * unit
        tuning = min(max(norm / unit, 1.0), kappa)
        placed = encoded.layout.place(rhs.entries / rhs.norm)
        marker = encoded.encoding.num_matrix_qubits
        gate = LoadStateGate(np.pad(placed, (0, 2**marker - len(placed))))
        load = Step(gate, tuple(range(marker)))
        qsvt = QSVTGate(
            _KernelEncoding(encoded.encoding, load, tuning),
            qsp.kernel_reflection_polynomial(kappa, tol / 2),  # The other half is for the norm.
            phase_solver=options.phase_solver,
        )
        # A reader may size its shots by the tolerance, so a rough run states its own.
        system = encoded.system._replace(tol=tol) if tol > options.tol else encoded.system
        return cls.around(
            qsvt,
            method="kernel_reflection",
            before=[load],
            after=[Step(UnderControlGate(gate.inverse()), (marker, *load.qubits))],
            factor=1.0,
            peak=1.0,
            kappa=kappa,
            encoded=encoded,
            options=options,
            tuning=tuning,
            unit=unit,
            **encoded._replace(system=system)._asdict(),
        )._scaled_for(norm)

    def _scaled_for(self, norm: float) -> Self:
        """Return the same circuit, with the factor that is right for a solution of this norm."""
        ratio = norm / (self.tuning * self.unit)
        peak = self.polynomial.scale * 2 * ratio / (1 + ratio**2)
        return dataclasses.replace(self, factor=norm / peak, peak=peak)

    @cached_property
    def loader(self) -> Loader:
        """The circuit starts from e."""
        return Loader([], 1.0)

    @property
    def steps(self) -> list[Step]:
        """Prepare e, and reflect it."""
        return [Step(XGate(), (self.num_matrix_qubits - 1,)), *self.inverse_steps]

    @property
    def suits_any_rhs(self) -> bool:
        """It is tuned to its b."""
        return False

    def with_rhs(self, rhs: Vector) -> Self:
        """Refuse, since every query holds b."""
        raise QLSPError("A kernel reflection is built around its b. Build a new solver.")

    @property
    def states_to_read(self) -> Array:
        """The unknowns, and then e."""
        return np.append(self.indices, 2 ** (self.num_matrix_qubits - 1))

    @property
    def success_states(self) -> Array:
        """Every state but those of the marker."""
        return np.arange(2 ** (self.num_matrix_qubits - 1))

    def error_bound(self, tol: float, size: float) -> float:
        """The error of the amplitudes stays, while a wrong tuning shrinks them."""
        tuned = self.polynomial.scale * 2 * _TUNED / (1 + _TUNED**2)
        return super().error_bound(tol, size) * max(0.9 * tuned / max(size, 1e-300), 1.0)

    @property
    def residual_per_tol(self) -> float:
        """The error may lie along any singular vector."""
        return self.kappa

    def _success_bound(self) -> tuple[float, list[str]]:
        return self.best_success, ["The success probability assumes that the given ‖x‖ is right."]

    def _signal(self, loaded: Array) -> Signal:
        blocks = [self.matrix.to_sparse() / self.encoding.alpha, [[1 / self.tuning]]]
        matrix = spla.aslinearoperator(sp.block_diag(blocks, format="csr"))
        extended = np.append(loaded / self.system.rhs.norm, 1.0) / math.sqrt(2)
        column = spla.aslinearoperator(extended[:, None])
        return Signal(matrix - column @ column.H @ matrix, np.eye(1, len(extended), len(loaded))[0])

    @property
    def is_calibrated(self) -> bool:
        """Whether the caller gave ‖x‖, or a run found it."""
        return self.options.solution_norm is not None

    @property
    def is_scale_assumed(self) -> bool:
        """The caller's ‖x‖ may be wrong, and shots must find a simulated one again."""
        return self.is_simulated or not self.is_measured

    def calibrated(self, reader: Reader, *, search: bool) -> tuple[Self, Reading]:
        """Retune the reflection until its tuning is the norm that its own run implies.

        A run gives ``‖x‖ / t = tan θ``. While that is far from one it shows only on which side ‖x‖
        lies, so rough runs bisect on log ‖x‖. Once it is near, the next run is tuned to the norm
        that it implies, at the full ``tol``.
        """
        tol = self.options.tol
        if self.is_simulated and reader.shots:
            options = dataclasses.replace(self.options, solution_norm=None)
            return self._tuned(self.encoded, options, None, tol).calibrated(reader, search=True)
        is_simulated = not reader.shots and (self.is_simulated or not self.is_calibrated)
        search = search or not self.is_calibrated
        norm, low, high = self.tuning * self.unit, self.unit, self.unit * self.kappa
        for run in range(_MAX_ROUNDS):
            trial_tol = max(tol, _ROUGH_TOL) if search else tol
            is_built = not run and trial_tol == tol
            trial = self if is_built else self._tuned(self.encoded, self.options, norm, trial_tol)
            reading, tuned = reader.read(trial), trial.tuning * self.unit
            ratio = _implied_ratio(reading)
            norm = ratio * tuned
            if 1 / _TUNED < ratio < _TUNED and trial_tol == tol:
                on_marker = float(reading.standard_error[-1]) + reading.drift
                return dataclasses.replace(
                    trial._scaled_for(norm),
                    options=dataclasses.replace(self.options, solution_norm=norm),
                    scale_error=max(ratio, 1) * on_marker / trial.polynomial.scale,
                    is_measured=True,
                    is_simulated=is_simulated,
                ), reading
            if search := not 1 / _IN_SIGHT < ratio < _IN_SIGHT:
                low, high = (tuned, high) if ratio > 1 else (low, tuned)
                norm = math.sqrt(low) * math.sqrt(high)
        raise QLSPError(
            "The search for ‖x‖ did not settle. Leave kappa out; with shots, take more."
        )


def _implied_ratio(reading: Reading) -> float:
    """Return tan θ, from sin 2θ on the unknowns and cos 2θ on e."""
    # Noise lengthens a vector, which would be taken for a larger ‖x‖.
    length = max(math.sqrt(reading.weight(-1)), float(reading.standard_error.min()))
    length = min(length, scipy.linalg.norm(reading.amplitudes[:-1]))
    return math.tan(math.atan2(length, reading.amplitudes[-1].real) / 2)
