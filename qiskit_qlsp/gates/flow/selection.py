"""Unitaries on one axis that differ between the component along that axis and the others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from qiskit.circuit.library import CXGate, XGate

from qiskit_qlsp.gates.loading.rotations import table_steps
from qiskit_qlsp.gates.steps import Step, conjugated
from qiskit_qlsp.gates.unitaries import DenseUnitaryGate
from qiskit_qlsp.validation import Array

CODES = (0, 1, 3)
"""The state of a label that names the first, the second or the third axis."""


def by_label(tables: Sequence[Array]) -> Array:
    """Join a table for each axis into one with the label above. Its unused state is free."""
    joined = np.full((2 ** (len(tables) - 1), np.size(tables[0])), np.nan, np.result_type(*tables))
    joined[list(CODES[: len(tables)])] = np.reshape(tables, (len(tables), -1))
    return joined.ravel()


class Across(NamedTuple):
    """Gates after which one qubit of a label is set, unless the label names a certain axis."""

    steps: Sequence[Step]
    qubit: int

    @classmethod
    def of(cls, axis: int, label: Sequence[int]) -> Across:
        """Return the test for an axis."""
        qubit = label[axis // 2]
        parity = [Step(CXGate(), (label[1], qubit))] if (axis, len(label)) == (1, 2) else []
        return cls([*parity, *[Step(XGate(), (qubit,))] * (axis > 0)], qubit)

    def around(self, steps: Sequence[Step]) -> list[Step]:
        """Return steps that read the qubit, between the test and its inverse."""
        return conjugated(self.steps, steps)


def eigenbasis(unitary: Array) -> tuple[Array, Array]:
    """Return the angles α and the unitary V of ``V exp(iα) V†``."""
    triangle, basis = scipy.linalg.schur(unitary, "complex")
    return np.angle(np.diag(triangle)), basis


def selected_steps(first: Array, second: Array, register: Sequence[int], by: int) -> list[Step]:
    """Apply one of two unitaries, as a qubit is zero or one.

    Source: Shende, Bullock and Markov, arXiv:quant-ph/0406176.
    """
    angles, last = eigenbasis(second @ first.conj().T)
    start = np.exp(0.5j * angles)[:, None] * (last.conj().T @ first)
    return [
        Step(DenseUnitaryGate(start, "W"), tuple(register)),
        *table_steps(angles, register, by, "z"),
        Step(DenseUnitaryGate(last, "V"), tuple(register)),
    ]


def dense_cost(bits: int) -> float:
    """Guess the two-qubit depth of a dense unitary, routed."""
    return float({0: 0, 1: 0, 2: 3}.get(bits, 0.8 * 4**bits - 2.5 * 2**bits))
