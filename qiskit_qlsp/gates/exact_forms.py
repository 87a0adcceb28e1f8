"""Exact circuits for the gates that Qiskit synthesises numerically, and sometimes wrongly.

``StatePreparation``, ``Isometry`` and ``UCGate`` all end in one decomposition, which can be off by
order one, without an error, on entries over many decades.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from qiskit.circuit import Instruction, Operation
from qiskit.circuit.library import Isometry, StatePreparation, UCGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Statevector
from qiskit.synthesis import OneQubitEulerDecomposer

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.validation import Array

from .loading.rotations import phase_steps, table_steps
from .loading.state import LoadStateGate
from .steps import Step, circuit_from, inverted
from .unitaries import DenseUnitaryGate

_ACCURACY = 1e-10


class ExactForm(NamedTuple):
    """Exact steps for the state, isometry or multiplexer that a Qiskit operation specifies.

    Attributes:
        num_inputs: How many of the lowest qubits may start in any state. The rest start at zero.
        is_inverse: Whether the specification describes the operation's inverse.
        up_to_phases: Whether the specification leaves the phase of each amplitude free.
    """

    steps: list[Step]
    num_inputs: int
    is_inverse: bool = False
    up_to_phases: bool = False

    def is_met_by(self, operation: Instruction) -> bool:
        """Whether Qiskit's definition of the operation matches the steps on one random input."""
        probe = np.zeros(2**operation.num_qubits, dtype=complex)
        turns = np.random.default_rng(0).random(2**self.num_inputs)
        probe[: len(turns)] = np.exp(2j * np.pi * turns)
        exact = circuit_from(self.steps, operation.num_qubits)
        try:
            theirs = operation.definition
            if self.is_inverse:  # The same test as for the gate itself, so that a pair cancels.
                theirs, exact = theirs.inverse(), exact.inverse()
            # Qiskit 2.3's evolve may change the state that it starts from.
            found, wanted = (Statevector(probe.copy()).evolve(c).data for c in (theirs, exact))
        except (QiskitError, ValueError):  # The synthesis may also fail outright.
            return False
        if self.up_to_phases:
            found, wanted = np.abs(found), np.abs(wanted)
        return bool(np.abs(found - wanted).max() <= _ACCURACY)


def exact_form(operation: Operation) -> ExactForm | None:
    """Return the exact form of an operation that Qiskit synthesises numerically; else None."""
    width = operation.num_qubits
    # A label or an integer has fewer parameters, and needs no synthesis.
    if isinstance(operation, StatePreparation) and len(operation.params) == 2**width:
        steps = _isometry_steps(np.array(operation.params)[:, None])
        is_inverse = operation.name.endswith("_dg")
        return ExactForm(inverted(steps) if is_inverse else steps, 0, is_inverse)
    if isinstance(operation, Isometry):
        columns = operation.iso_data
        return ExactForm(_isometry_steps(columns), qubits_for(columns.shape[1]))
    if isinstance(operation, UCGate):
        return ExactForm(_multiplexer_steps(operation), width, False, operation.up_to_diagonal)
    return None


def _isometry_steps(columns: Array) -> list[Step]:
    qubits = tuple(range(qubits_for(len(columns))))
    if columns.shape[1] == 1:
        return [Step(LoadStateGate(columns), qubits)]
    completed = np.hstack([columns, scipy.linalg.null_space(columns.conj().T)])
    # Qiskit takes columns that are orthonormal only roughly; the polar factor is exactly so.
    return [Step(DenseUnitaryGate(scipy.linalg.polar(completed)[0], "isometry"), qubits)]


def _multiplexer_steps(gate: UCGate) -> list[Step]:
    """Write each ``exp(iδ) Rz(φ) Ry(θ) Rz(λ)`` on qubit 0 as a multiplexed rotation per angle."""
    is_simplified, kept = gate.simp_contr
    # Qiskit drops the controls that decide nothing, and counts the others from the top.
    controls = (
        sorted(gate.num_qubits - k for k in kept) if is_simplified else range(1, gate.num_qubits)
    )
    euler = OneQubitEulerDecomposer("ZYZ").angles_and_phase
    theta, phi, lam, delta = np.array([euler(np.asarray(u, dtype=complex)) for u in gate.params]).T
    turns = ((lam, "z"), (theta, "y"), (phi, "z"))
    steps = [step for angles, axis in turns for step in table_steps(angles, controls, 0, axis)]
    return steps + phase_steps(delta, controls)
