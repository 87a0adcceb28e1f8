"""Reads the matrix of a small gate, or its top-left block, by simulating it on every column."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Operation
from qiskit.circuit.exceptions import CircuitError
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.validation import Array

from .control.actions import SelfControllingGate
from .steps import Step, is_mcx, steps_of, unknown_gate

MAX_MATRIX_QUBITS = 10
"""The widest gate with a ``to_matrix()``, if one qubit is scratch. Qiskit's ``Statevector`` prefers
a gate's matrix to its definition, and past this width the matrix is far the slower of the two."""

_MAX_AMPLITUDE_BITS = 24
_FLIP = np.array([[[0, 1], [1, 0]]], dtype=complex)


class NoMatrixError(CircuitError, LimitError):
    """A gate's matrix is not formed. On this error, Qiskit turns to the gate's definition."""

    __str__ = LimitError.__str__


class Multiplexer(NamedTuple):
    """A unitary that applies a block to its targets for some states of its controls.

    Attributes:
        controls: The qubits that it does not change, most significant first.
        targets: The qubits that index a block, most significant first.
        states: The states of the controls on which it acts.
        blocks: A matrix for each of those states.
    """

    controls: Sequence[int]
    targets: Sequence[int]
    states: Array
    blocks: Array

    @classmethod
    def of(cls, controls: Sequence[int], targets: Sequence[int], blocks: Array) -> Multiplexer:
        """Take a block for every state of the controls. Targets that never flip become controls."""
        for at, qubit in enumerate(targets):
            split = blocks.reshape(len(blocks), *(2**at, 2, 2 ** (len(targets) - at - 1)) * 2)
            if not (split[:, :, 0, :, :, 1].any() or split[:, :, 1, :, :, 0].any()):
                kept = np.stack([split[:, :, bit, :, :, bit] for bit in (0, 1)], axis=1)
                others = [each for each in targets if each != qubit]
                return cls.of([*controls, qubit], others, kept.reshape(-1, *[2 ** len(others)] * 2))
        states = np.flatnonzero((blocks != np.eye(blocks.shape[1])).any(axis=(1, 2)))
        return cls(controls, targets, states, blocks[states])

    def on(self, qubits: Sequence[int]) -> Multiplexer:
        """Move the unitary onto other qubits."""
        controls, targets = ([qubits[at] for at in each] for each in (self.controls, self.targets))
        return Multiplexer(controls, targets, self.states, self.blocks)

    def inverse(self) -> Multiplexer:
        """Return the adjoint."""
        return self._replace(blocks=np.ascontiguousarray(self.blocks.conj().swapaxes(1, 2)))

    def matrix(self, num_qubits: int) -> Array:
        """Return the matrix on so many qubits, in Qiskit's order."""
        idle = sorted({*range(num_qubits)}.difference(self.controls, self.targets))
        order = [num_qubits - 1 - qubit for qubit in (*idle, *self.controls, *self.targets)]
        rows = np.arange(2**num_qubits).reshape([2] * num_qubits).transpose(order)
        rows = rows.reshape(2 ** len(idle), -1, 2 ** len(self.targets))[:, self.states]
        matrix = np.eye(2**num_qubits, dtype=complex)
        matrix[rows[..., None], rows[..., None, :]] = self.blocks
        return matrix


def multiplied(factors: Sequence[Multiplexer]) -> Multiplexer:
    """Return the product of unitaries in circuit order. Mere controls take no columns."""
    targets = sorted({qubit for factor in factors for qubit in factor.targets})
    controls = sorted({qubit for factor in factors for qubit in factor.controls} - {*targets})
    size = 2 ** len(targets)
    columns = np.tile(np.eye(size, dtype=complex), (2 ** len(controls), 1))
    _apply(factors, [*controls, *targets], columns)
    return Multiplexer.of(controls, targets, columns.reshape(-1, size, size))


def multiplexers(
    steps: Iterable[Step], of_own_gate: Callable[[SelfControllingGate], Multiplexer] | None = None
) -> Iterator[Multiplexer]:
    """Yield the unitaries of steps. This package's gates are opened, unless a function is given."""
    known: dict[int, tuple[Operation, list[Multiplexer]]] = {}
    for operation, qubits, _ in steps:
        if id(operation) not in known:
            known[id(operation)] = operation, _multiplexers_of(operation, of_own_gate)
        yield from (factor.on(qubits) for factor in known[id(operation)][1])


def simulated_block(steps: Sequence[Step], num_matrix_qubits: int, first_scratch: int) -> Array:
    """Return the block between zero flags, having checked that scratch returns to zero."""
    _check_size(num_matrix_qubits, first_scratch)
    size, factors = 2**num_matrix_qubits, list(multiplexers(steps))
    used = set(range(first_scratch)).union(*({*f.controls, *f.targets} for f in factors))
    _check_size(num_matrix_qubits, len(used))
    states = np.eye(2 ** len(used), size, dtype=complex)
    _apply(factors, sorted(used, reverse=True), states)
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


def _multiplexers_of(
    operation: Operation, of_own_gate: Callable[[SelfControllingGate], Multiplexer] | None
) -> list[Multiplexer]:
    qubits, is_own = range(operation.num_qubits)[::-1], isinstance(operation, SelfControllingGate)
    if is_own and of_own_gate:
        return [of_own_gate(operation)]
    if is_mcx(operation):
        return [Multiplexer(qubits[1:], qubits[:1], np.array([operation.ctrl_state]), _FLIP)]
    is_leaf = isinstance(operation, UnitaryGate) or len(qubits) < 3 or operation.definition is None
    if is_own or not is_leaf:
        return list(multiplexers(steps_of(operation.definition), of_own_gate))
    try:
        matrix = Operator(operation).data
    except QiskitError as error:
        raise unknown_gate(operation, "simulated", error) from error
    return [Multiplexer.of((), qubits, matrix[None])]


def _apply(factors: Iterable[Multiplexer], qubits: Sequence[int], columns: Array) -> None:
    """Apply unitaries in place to columns that the qubits index, most significant first."""
    tensor, axis = columns.reshape(1, *[2] * len(qubits), -1), {q: a for a, q in enumerate(qubits)}
    for controls, targets, states, blocks in factors:
        if not len(states):
            continue
        if not controls and len(targets) == 1:  # The axis need not be moved, which saves copies.
            pairs = tensor.reshape(2 ** axis[targets[0]], 2, -1)
            pairs[...] = blocks @ pairs
            continue
        first = [0, *(1 + axis[qubit] for qubit in (*controls, *targets))]
        view = tensor.transpose(*first, *(at for at in range(tensor.ndim) if at not in first))
        chosen = np.unravel_index(
            states if states[1:].size else states[0], view.shape[: len(controls) + 1]
        )
        part = view[chosen]
        if blocks is _FLIP:
            view[chosen] = part[::-1].copy()
        else:
            flat = part.reshape(*blocks.shape[:2], -1)
            view[chosen] = (blocks @ flat if targets else blocks * flat).reshape(part.shape)
