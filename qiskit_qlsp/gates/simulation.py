"""Reads the top-left block of a small gate by simulating its definition on every column."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from qiskit.circuit import Operation
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.validation import Array

from .steps import Step, is_mcx, placed, steps_of, unknown_gate
from .structured import StructuredGate

_MAX_AMPLITUDE_BITS = 24


def simulated_block(steps: Sequence[Step], num_matrix_qubits: int, first_scratch: int) -> Array:
    """Return the block between zero flags, having checked that scratch returns to zero."""
    _check_size(num_matrix_qubits, first_scratch)
    size, leaves = 2**num_matrix_qubits, list(_leaves(steps))
    used = sorted({*range(first_scratch), *(qubit for step in leaves for qubit in step.qubits)})
    _check_size(num_matrix_qubits, len(used))
    axis = {qubit: len(used) - 1 - place for place, qubit in enumerate(used)}
    states = np.eye(2 ** len(used), size, dtype=complex).reshape(*[2] * len(used), size)
    for operation, qubits, _ in leaves:
        _apply(operation, [axis[qubit] for qubit in qubits], states)
    states = states.reshape(-1, size)
    if np.abs(states[2**first_scratch :]).max(initial=0.0) > 1e-9:
        raise QLSPError("The encoding's scratch qubits do not return to zero. Count them as flags.")
    block = states[:size]
    block.real[np.abs(block.real) < 1e-14] = 0
    block.imag[np.abs(block.imag) < 1e-14] = 0
    return block if block.imag.any() else block.real


def _check_size(num_matrix_qubits: int, num_qubits: int) -> None:
    if num_matrix_qubits + num_qubits > _MAX_AMPLITUDE_BITS:
        raise LimitError(
            f"The encoding is too large to read its matrix by simulation: {2**num_matrix_qubits} "
            f"columns on {num_qubits} qubits. To solve with it, pass kappa."
        )


def _leaves(steps: Sequence[Step]) -> Iterator[Step]:
    for step in steps:
        operation = step.operation
        direct = is_mcx(operation) or isinstance(operation, UnitaryGate) or len(step.qubits) < 3
        if isinstance(operation, StructuredGate) or not (direct or operation.definition is None):
            yield from _leaves(placed(steps_of(operation.definition), step.qubits))
        else:
            yield step


def _apply(operation: Operation, axes: list[int], states: Array) -> None:
    view = np.moveaxis(states, axes[::-1], range(len(axes)))
    if is_mcx(operation):
        controls = [operation.ctrl_state >> bit & 1 for bit in reversed(range(len(axes) - 1))]
        view[:, *controls] = view[::-1, *controls].copy()
        return
    try:
        matrix = Operator(operation).data
    except QiskitError as error:
        raise unknown_gate(operation, "simulated", error) from error
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal := matrix.diagonal()):
        for state in np.flatnonzero(diagonal != 1):
            view[np.unravel_index(state, [2] * len(axes))] *= diagonal[state]
    elif len(axes) == 1:  # The axis need not be moved, which saves two copies.
        pairs = states.reshape(2 ** axes[0], 2, -1)
        pairs[...] = matrix @ pairs
    else:
        view[...] = (matrix @ view.reshape(len(matrix), -1)).reshape(view.shape)
