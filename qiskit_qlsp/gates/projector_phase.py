"""Phases controlled by the projector on zero flags."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import RC3XGate, RZGate

from qiskit_qlsp.gates.control.actions import Angle
from qiskit_qlsp.validation import check_integer, check_real

from .lowering import Lowering
from .steps import Step, controlled_x, steps_of
from .structured import StructuredGate, bound_angle


class ProjectorPhaseGate(StructuredGate):
    """``exp(i φ Z ⊗ (2Π - I))``, with Π the projector on zero flags and Z on one more qubit.

    The qubits are the flags, then the phase qubit, which selects ``φ`` or ``-φ``::

        flags  ──○────────────○──
        phase  ──⊕── Rz(2φ) ──⊕──

    On a device the two MCX gates are trees of relative-phase Toffoli gates, whose phases cancel.

    Source: Gilyén, Su, Low and Wiebe, arXiv:1806.01838.

    Args:
        num_flag_qubits: The number of qubits that Π acts on.
        phase: φ, as a number or an expression in parameters.

    Example:
        >>> import numpy as np
        >>> from qiskit.quantum_info import Operator
        >>> from qiskit_qlsp.gates import ProjectorPhaseGate
        >>> np.angle(Operator(ProjectorPhaseGate(1, 0.25)).data.diagonal()).round(2).tolist()
        [0.25, -0.25, -0.25, 0.25]
    """

    def __init__(self, num_flag_qubits: int, phase: Angle) -> None:
        width = check_integer(num_flag_qubits, "num_flag_qubits", least=0) + 1
        self._phase = (
            phase if isinstance(phase, ParameterExpression) else check_real(phase, "phase")
        )
        super().__init__("projector_phase", width, "Π_φ", holds=[phase])

    @property
    def phase(self) -> Angle:
        """φ, with the values that its parameters have been given."""
        return bound_angle(self._phase, self._bindings)

    @cached_property
    def cost(self) -> float:
        """The estimated depth of computing and uncomputing the AND of the negated flags."""
        return marking_cost(self.num_qubits - 1)

    @property
    def clean_qubits_wanted(self) -> int:
        """One clean qubit for each AND but the last, whose target is the phase qubit."""
        return max(int(self.num_qubits) - 3, 0)

    def _build(self) -> Iterable[Step]:
        target = self.num_qubits - 1
        mark = Step(controlled_x(target, 0), tuple(range(target + 1)), frame=True)
        return [mark, Step(RZGate(2 * self._phase), (target,)), mark]

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        start = out.mark()
        _mark_zero_flags(out, qubits[:-1], qubits[-1])
        marking = out.since(start)
        out.emit(RZGate(2 * self.phase), qubits[-1])
        out.undo(marking)


def _mark_zero_flags(out: Lowering, flags: Sequence[int], target: int) -> None:
    """Flip ``target`` where all flags are zero, leaving phases and partial ANDs to be undone."""
    with out.pool():
        keep = max(2, len(flags) - len(out.clean))
        literals = out.conjoin_all([(flag, False) for flag in flags], keep)
        controls = [qubit for qubit, _ in literals]
        if len(literals) == 2:
            out.conjoin(literals[0], literals[1], target)
            return
        with out.positive(literals):
            if len(literals) == 3:
                out.extend(steps_of(RC3XGate().definition), [*controls, target])
            else:
                out.emit(controlled_x(len(controls), 2 ** len(controls) - 1), *controls, target)


def marking_cost(num_flags: int) -> float:
    """Estimate the two-qubit depth of flipping a qubit where all flags are zero, and back."""
    return 2.0 * num_flags if num_flags < 2 else 9.0 * (num_flags - 1)
