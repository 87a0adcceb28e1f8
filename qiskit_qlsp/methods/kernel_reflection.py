"""``method="kernel_reflection"``: success almost surely, once ‖x‖ is known."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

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
from qiskit_qlsp.methods.encoded import Encoded, encode_system
from qiskit_qlsp.methods.inverse import Accuracy, Inverse, Queries, Success, Tuned
from qiskit_qlsp.methods.layout import Loader
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.reading import Reading
from qiskit_qlsp.methods.transformation import transform, transform_seconds
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.tensors.arrays import GridArray, Stored
from qiskit_qlsp.validation import Array

from . import qsvt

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
class KernelReflection(Tuned):
    """Reflects an extra basis state e about the kernel of ``(I - b' b'†) A_t``.

    With ``A_t = diag(A, 1/t)`` and ``b' = (b + e)/√2`` that kernel is ``x + t e``, so the result
    is ``sin 2θ x/‖x‖ + cos 2θ e``, where ``tan θ = ‖x‖/t``. Every query loads b. The top matrix
    qubit marks e, and a run that leaves amplitude there shows how far t is from ‖x‖::

        matrix ───────┤           ├─ x
        marker ─┤ X ├─┤ even QSVT ├─ |0⟩ on success
        flags  ───────┤           ├─ ⟨0|

    Source: Dalzell, arXiv:2406.12086.

    Attributes:
        rhs: b. Unlike any other inverse, this one is built around it.
        tuning: t, in units where alpha and ‖b‖ are one.
        unit: The ‖x‖ that a tuning of one stands for.
        is_measured: Whether a run has found the ‖x‖ that the scale rests on.
        is_simulated: Whether the search for it read exact amplitudes, which no device has.
    """

    core: QSVTGate
    encoded: Encoded
    rhs: GridArray
    options: SolverOptions
    tuning: float
    unit: float
    is_measured: bool = False
    is_simulated: bool = False

    def load(self, rhs: GridArray) -> Loader:
        """Load nothing, since the circuit starts from e."""
        return Loader([], 1.0)

    def success_states(self, rhs: GridArray) -> Array:
        """Return every state but those of the marker."""
        return np.arange(2 ** (self.core.num_matrix_qubits - 1))

    def success_bound(self, rhs: GridArray) -> Success:
        """Take the tuning to be right."""
        note = "The success probability assumes that the given ‖x‖ is right."
        return Success(min(self.peak, 1.0) ** 2, (note,))

    def emulate(self, rhs: GridArray) -> GridArray:
        """Return what the reflection leaves on the unknowns."""
        return Stored(self.factor * self._reflected[:-1])

    def emulate_marker(self) -> complex:
        """Return what the reflection leaves on e."""
        return self._reflected[-1].item()  # type: ignore[no-any-return]

    @cached_property
    def _reflected(self) -> Array:
        blocks = [
            self.encoded.matrix.to_sparse() / self.encoded.encoding.alpha,
            [[1 / self.tuning]],
        ]
        matrix = spla.aslinearoperator(sp.block_diag(blocks, format="csr"))
        extended = np.append(self.rhs.entries / self.rhs.norm, 1.0) / math.sqrt(2)
        column, start = spla.aslinearoperator(extended[:, None]), np.zeros(len(extended))
        start[-1] = 1.0
        return transform(
            self.core.polynomial.coefficients, matrix - column @ column.H @ matrix, start
        )

    @property
    def emulation_seconds(self) -> float:
        """One sparse product for each query."""
        return transform_seconds(self.encoded.matrix, self.queries.uses)

    @property
    def has_norm(self) -> bool:
        """Whether the caller gave ‖x‖, or a run found it."""
        return self.options.solution_norm is not None

    @property
    def is_norm_assumed(self) -> bool:
        """The caller's ‖x‖ may be wrong, and shots must find a simulated one again."""
        return self.is_simulated or not self.is_measured

    def retuned(
        self, read: Callable[[Tuned], Reading], *, has_shots: bool, search: bool
    ) -> tuple[Tuned, Reading]:
        """Retune the reflection until its tuning is the norm that its own run implies.

        A run gives ``‖x‖ / t = tan θ``. While that is far from one it shows only on which side ‖x‖
        lies, so rough runs bisect on log ‖x‖. Once it is near, the next run is tuned to the norm
        that it implies, at the full ``tol``.
        """
        tol, tuned_to = self.options.tol, functools.partial(_tuned, self.encoded, self.rhs)
        if self.is_simulated and has_shots:
            anew = tuned_to(dataclasses.replace(self.options, solution_norm=None), None, tol)
            return anew.retuned(read, has_shots=True, search=True)
        is_simulated = not has_shots and (self.is_simulated or not self.has_norm)
        search = search or not self.has_norm
        norm, low, high = self.tuning * self.unit, self.unit, self.unit * self.queries.kappa
        for run in range(_MAX_ROUNDS):
            trial_tol = max(tol, _ROUGH_TOL) if search else tol
            is_built = not run and trial_tol == tol
            trial = self if is_built else tuned_to(self.options, norm, trial_tol)
            reading, tuned = read(trial), trial.tuning * self.unit
            ratio = _implied_ratio(reading)
            norm = ratio * tuned
            if 1 / _TUNED < ratio < _TUNED and trial_tol == tol:
                on_marker = float(reading.standard_error[-1]) + reading.drift
                scale_error = max(ratio, 1) * on_marker / trial.core.polynomial.scale
                return dataclasses.replace(
                    trial.scaled_for(norm),
                    options=dataclasses.replace(self.options, solution_norm=norm),
                    accuracy=trial.accuracy._replace(scale_error=scale_error),
                    is_measured=True,
                    is_simulated=is_simulated,
                ), reading
            if search := not 1 / _IN_SIGHT < ratio < _IN_SIGHT:
                low, high = (tuned, high) if ratio > 1 else (low, tuned)
                norm = math.sqrt(low) * math.sqrt(high)
        raise QLSPError(
            "The search for ‖x‖ did not settle. Leave kappa out; with shots, take more."
        )

    def scaled_for(self, norm: float) -> KernelReflection:
        """Return the same gates, with the factor that is right for a solution of this norm."""
        peak = _amplitude(self.core.polynomial, norm / (self.tuning * self.unit))
        return dataclasses.replace(self, factor=norm / peak, peak=peak)


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Tune one reflection to the given ‖x‖, or to the middle of its range."""
    if options.method == "auto" and not options.solution_norm:
        raise NotApplicableError("it needs solution_norm, or runs to find it")
    if options.cutoff:
        raise NotApplicableError("it takes no cutoff")
    if system.rhs.is_zero:  # There is nothing to tune it to, and nothing will run.
        return qsvt.inverses(system, options)
    if not system.rhs.is_given or not system.rhs.norm:
        raise NotApplicableError("it is built around its b, which is missing or zero")
    encoded, (rows, columns) = encode_system(system, options), system.matrix.shape
    if rows != columns or encoded.sigma_min.rank:
        raise NotApplicableError("it needs a square matrix that is not singular")
    if encoded.layout.row_scale is not None:
        raise NotApplicableError("it does not scale rows")
    return [_tuned(encoded, system.rhs, options, options.solution_norm, options.tol)]


def _tuned(
    encoded: Encoded, rhs: GridArray, options: SolverOptions, norm: float | None, tol: float
) -> KernelReflection:
    encoding, kappa = encoded.encoding, encoded.kappa
    unit, marker = rhs.norm / encoding.alpha, encoding.num_matrix_qubits
    norm = norm or math.sqrt(kappa) * unit
    tuning = min(max(norm / unit, 1.0), kappa)
    amplitudes = encoded.layout.place(rhs.entries / rhs.norm)
    gate = LoadStateGate(np.pad(amplitudes, (0, 2**marker - len(amplitudes))))
    load = Step(gate, tuple(range(marker)))
    polynomial = qsp.kernel_reflection_polynomial(kappa, tol / 2)  # The other half is for the norm.
    core = QSVTGate(
        _KernelEncoding(encoding, load, tuning), polynomial, phase_solver=options.phase_solver
    )
    # The error may lie along any singular vector, and stays as a wrong tuning shrinks x.
    least = 0.9 * _amplitude(polynomial, _TUNED)
    return KernelReflection(
        method="kernel_reflection",
        description=encoded.description,
        layout=encoded.layout,
        core=core,
        before=[Step(XGate(), (marker,)), load],
        after=[Step(UnderControlGate(gate.inverse()), (marker, *load.qubits))],
        factor=1.0,
        peak=1.0,
        queries=Queries(encoding, core.degree, kappa, encoded.sigma_min, polynomial),
        accuracy=Accuracy(tol, encoded.excess_error, residual_gain=kappa, least_amplitude=least),
        suits_any_rhs=False,
        encoded=encoded,
        rhs=rhs,
        options=options,
        tuning=tuning,
        unit=unit,
    ).scaled_for(norm)


def _amplitude(polynomial: qsp.Polynomial, ratio: float) -> float:
    """Return the success amplitude, which goes as sin 2θ, if ``‖x‖ / t = tan θ`` is this ratio."""
    return polynomial.scale * 2 * ratio / (1 + ratio**2)


def _implied_ratio(reading: Reading) -> float:
    """Return tan θ, from sin 2θ on the unknowns and cos 2θ on e."""
    # Noise lengthens a vector, which would be taken for a larger ‖x‖.
    length = max(math.sqrt(reading.weight(-1)), float(reading.standard_error.min()))
    length = min(length, scipy.linalg.norm(reading.amplitudes[:-1]))
    return math.tan(math.atan2(length, reading.amplitudes[-1].real) / 2)
