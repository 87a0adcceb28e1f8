"""Amplitude amplification around any design."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.gates.amplification import (
    AmplificationGate,
    FixedPointAmplificationGate,
    best_rounds,
)
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.validation import Array, check_positive

from .design import Design, Reader, System
from .options import SolverOptions
from .solver import Solver, require_solver
from .vectors import Vector

# A given probability this many standard errors from the measured one is wrong.
_SIGNIFICANCE = 4
# One that changes x by less than this is corrected without a warning.
_HARMLESS_DRIFT = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Amplified(Design):
    """``(-U S₀ U† S)ᵏ U``, for the whole circuit U of another design, on its registers.

    The successful part keeps its direction, and grows by a gain that depends on its probability.

    Source: Brassard, Høyer, Mosca and Tapp, arXiv:quant-ph/0005055.

    Attributes:
        base: The design that is amplified.
        amplifier: Makes the gate from a circuit, its flags and its successful ``states``.
        gate: The amplification, which is the whole circuit.
        base_success: The success probability of ``base``, if it is known.
        success_error: Its standard error; None if it is only the caller's word.
    """

    base: Design
    amplifier: Callable[..., AmplificationGate]
    gate: AmplificationGate
    base_success: float | None = None
    success_error: float | None = None

    @classmethod
    def of(cls, base: Design, amplifier: Callable[..., AmplificationGate]) -> Self:
        """Wrap a design."""
        gate = amplifier(base.circuit, base.flags, states=base.success_states)
        fields = {field.name: getattr(base, field.name) for field in dataclasses.fields(Design)}
        fields["queries"] *= gate.uses
        return cls(**fields, base=base, amplifier=amplifier, gate=gate)

    def with_success(self, probability: float | None, error: float | None = None) -> Self:
        """Return the same circuit, with the scale for this success probability of ``base``."""
        drift = 0.0
        if probability and error:
            # The gain is far from linear over the range that a few shots leave open.
            ends = max(probability - 2 * error, 0.0), min(probability + 2 * error, 1.0)
            drift = max(self._drift(probability, end) for end in ends) / 2
        scale_error = math.hypot(self.base.scale_error, drift)
        return dataclasses.replace(
            self, base_success=probability, success_error=error, scale_error=scale_error
        )

    def _drift(self, assumed: float, true: float) -> float:
        """The relative change of x if the scale is for one probability, and the other holds."""
        return abs(self.gate.gain(assumed) - (gain := self.gate.gain(true))) / (abs(gain) or 1e-300)

    @classmethod
    def candidates(cls, system: System, options: SolverOptions) -> Sequence[Design]:
        """Amplification is no method of its own."""
        return []

    @property
    def flags(self) -> range:
        """Those of ``base``."""
        return self.base.flags

    @property
    def qubit_order(self) -> list[int]:
        """That of ``base``."""
        return self.base.qubit_order

    @property
    def steps(self) -> list[Step]:
        """The amplification gate."""
        return [Step(self.gate, tuple(range(self.num_qubits)))]

    @property
    def suits_any_rhs(self) -> bool:
        """It is tuned to its b."""
        return False

    def with_rhs(self, rhs: Vector) -> Self:
        """Refuse, since the success probability depends on b."""
        raise QLSPError("An amplified solver is tuned to its b. Amplify solver.base.with_rhs(b).")

    def without_loader(self) -> Self:
        """Amplify ``base`` without its loader."""
        return self.of(self.base.without_loader(), self.amplifier)

    def scale(self, unknowns: Array | None = None) -> Any:
        """Return the scale of ``base`` over the gain. It is as accurate as ``base_success``."""
        if self.base_success is None:
            raise QLSPError(
                "Amplification hides ‖x‖ and the phase of x, so scale needs the success "
                "probability. Give amplify one, or call run_solver, which measures it."
            )
        gain = self.gate.gain(self.base_success)
        if abs(gain) < 1e-9:
            raise QLSPError("These rounds turn the success amplitude to zero. Leave rounds out.")
        return self.base.scale(unknowns) / (
            gain.real if abs(gain.imag) < 1e-12 * abs(gain) else gain
        )

    def error_bound(self, tol: float, size: float) -> float:
        """That of ``base``, whose stray amplitudes are amplified with the rest."""
        gain: float = self.gate.uses
        if self.base_success is not None and self.success_error == 0:
            gain = abs(self.gate.gain(self.base_success)) or gain
        return self.base.error_bound(tol, size / gain)

    @property
    def residual_per_tol(self) -> float:
        """That of ``base``."""
        return self.base.residual_per_tol

    @property
    def depth_guess(self) -> float:
        """That of the gate."""
        return self.gate.cost

    def _success_bound(self) -> tuple[float, list[str]]:
        if self.base_success is None and isinstance(self.gate, FixedPointAmplificationGate):
            note = "The success probability is a lower bound, if the given lower_bound holds."
            return 1 - self.gate.failure, [note]
        plain = self.base_success or self.base.estimate_success()[0]
        note = f"The success probability assumes {plain:.3g} before amplification."
        return plain * abs(self.gate.gain(plain)) ** 2, [note]

    def emulate(self) -> Array:
        """Multiply the emulation of ``base`` by the gain."""
        plain = self.base.emulate()[: self.system.shape[1]]
        return plain * self.gate.gain(float(np.vdot(plain, plain).real))

    @property
    def emulation_seconds(self) -> float:
        """That of ``base``."""
        return self.base.emulation_seconds

    @property
    def is_scale_assumed(self) -> bool:
        """Whether no run gave the probability, or ``base`` assumes its own scale."""
        return self.success_error is None or self.base.is_scale_assumed

    def calibrated(self, reader: Reader, *, search: bool) -> tuple[Self, None]:
        """Calibrate ``base``, and measure its success probability unless shots already have."""
        base, _ = self.base.calibrated(reader, search=search)
        if base is not self.base:
            return self.of(base, self.amplifier).with_success(*reader.success(base)), None
        if reader.shots and self.success_error is not None:
            return self, None
        given, (found, error) = self.base_success, reader.success(base)
        if given is None or self.success_error is not None:
            return self.with_success(found, error), None
        if abs(given - found) < _SIGNIFICANCE * error:
            # The given number may be the better one, but is known only as well as it was checked.
            return self.with_success(given, math.hypot(error, given - found)), None
        if self._drift(given, found) > _HARMLESS_DRIFT:
            warn(
                f"success_probability={given:.4g} was given, and a run measures {found:.4g}. The "
                "result uses the measured one; solver.scale is wrong."
            )
        return self.with_success(found, error), None


@dataclass(frozen=True, eq=False, repr=False)
class AmplifiedSolver(Solver):
    """A ``Solver`` inside amplitude amplification, made by ``amplify``."""

    design: Amplified

    @property
    def base(self) -> Solver:
        """The solver that is amplified."""
        return Solver(self.design.base, self.tol, self._comparison, self._rebuilt)

    @property
    def gate(self) -> AmplificationGate:
        """The amplification, which is the whole circuit."""
        return self.design.gate


def amplify(
    solver: Solver,
    success_probability: Any = None,
    *,
    rounds: int | None = None,
    lower_bound: float | None = None,
    failure: float = 0.1,
) -> AmplifiedSolver:
    """Raise a solver's success probability p towards one, in about ``1 / √p`` uses of it.

    Plain amplification takes the whole number of rounds nearest to ``π / (4 arcsin √p) - ½``, and
    then succeeds with at least ``1 - p``. The fixed point is that of Yoder, Low and Chuang.

    Args:
        solver: From ``build_solver``, with any method.
        success_probability: p, as a number or as measured by ``sample``. It sets the rounds of
            plain amplification, and ``scale``, which is only as accurate as p is. A run checks a
            bare number against the plain solver.
        rounds: The rounds of plain amplification, in place of the best number.
        lower_bound: Amplify to a fixed point instead, which suits every p above this bound.
        failure: The most failure probability that the fixed point leaves.

    Raises:
        QLSPError: For bad input, or if nothing says how many rounds to take.

    Example:
        >>> from qiskit_qlsp import amplify, build_solver, run_solver
        >>> solver = build_solver([[2, 1], [1, 2]], [1, 1])
        >>> run_solver(amplify(solver, lower_bound=0.02)).success_probability >= 0.9
        True
    """
    base = require_solver(solver)
    if isinstance(solver, AmplifiedSolver):
        raise QLSPError("solver must be one that is not yet amplified. Pass solver.base.")
    known = getattr(success_probability, "value", success_probability)
    if known is not None:
        known = check_positive(known, "success_probability", 1)
    amplifier: Callable[..., AmplificationGate]
    if lower_bound is not None and rounds is not None:
        raise QLSPError("lower_bound sets the rounds of a fixed point. Leave rounds out.")
    if lower_bound is not None:
        amplifier = functools.partial(
            FixedPointAmplificationGate, lower_bound=lower_bound, failure=failure
        )
    elif rounds is not None or known is not None:
        rounds = best_rounds(known) if rounds is None else rounds
        amplifier = functools.partial(AmplificationGate, rounds=rounds)
    else:
        raise QLSPError(
            "Give success_probability, such as sample(solver, shots).success_probability, or "
            "rounds, or a lower_bound for fixed-point amplification."
        )
    error = getattr(success_probability, "error", None)
    spent = base.search_queries + getattr(success_probability, "shots", 0) * base.queries
    design = Amplified.of(base, amplifier).with_success(known, error)
    design = dataclasses.replace(design, search_queries=spent)
    return AmplifiedSolver(design, solver.tol, solver._comparison, solver._rebuilt)
