"""Circuits as one-qubit matrices and CZ gates, and their exact peephole optimisation."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Gate, Operation, QuantumCircuit
from qiskit.circuit.library import CZGate
from qiskit.synthesis import TwoQubitBasisDecomposer

from qiskit_qlsp.gates.lowering import standard_names, unrolled_steps
from qiskit_qlsp.gates.steps import Step, steps_of
from qiskit_qlsp.validation import Array

_ACCURACY = 1e-12
_TINY_ANGLE = 1e-10
_MAX_PEELED = 8
_IDENTITY = np.eye(2)
_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_SWAP = np.eye(4)[[0, 2, 1, 3]]
_YY = np.fliplr(np.diag([-1.0, 1, 1, -1]))


class Op(NamedTuple):
    """A CZ gate; or a ``matrix`` on one qubit, or on none as a phase; or something ``opaque``.

    Opaque instructions, such as measurements and barriers, are only carried along.
    """

    qubits: tuple[int, ...]
    matrix: Array | None = None
    opaque: Any = None

    @property
    def is_cz(self) -> bool:
        """Whether this is a CZ gate."""
        return self.matrix is None and self.opaque is None

    def moved(self, places: Any) -> Op:
        """Return the operation on ``places[qubit]`` for each of its qubits."""
        return Op(tuple([places[qubit] for qubit in self.qubits]), self.matrix, self.opaque)


class Carried(NamedTuple):
    """An instruction that is no gate, with its classical bits."""

    operation: Operation
    clbits: tuple[Any, ...]


@dataclass
class Block:
    """A run of operations on one pair of qubits, or an operation that belongs to no such run."""

    qubits: tuple[int, ...]
    ops: list[Op] = field(default_factory=list)
    count: int = 0

    def matrix(self) -> Array:
        """Return the unitary of a pair's run, with its first qubit lowest."""
        first = self.qubits[0]
        return _product(
            tuple(
                None if matrix is None else (qubits[0] == first, matrix.dtype, matrix.tobytes())
                for qubits, matrix, _ in self.ops
            )
        )

    def count_with_swap(self) -> int:
        """Return the CZ gates that the run needs if a swap is joined to it."""
        return 2 if self.count == 1 else cz_needed(_SWAP @ self.matrix())


@functools.lru_cache(maxsize=4096)
def _product(factors: tuple[tuple[bool, Any, bytes] | None, ...]) -> Array:
    """Multiply CZ gates (None) and one-qubit matrices. The same few runs recur all the time."""
    total = np.eye(4, dtype=complex)
    for factor in factors:
        if factor is None:
            total[3] *= -1
        else:
            is_first, dtype, entries = factor
            matrix = np.frombuffer(entries, dtype).reshape(2, 2)
            total = (matrix @ total.reshape((2, 2, 4) if is_first else (2, 8))).reshape(4, 4)
    total.flags.writeable = False
    return total


def cx(control: int, target: int) -> list[Op]:
    """Return a CX gate."""
    return [Op((target,), _HADAMARD), Op((control, target)), Op((target,), _HADAMARD)]


def move(source: int, clean: int) -> list[Op]:
    """Return a swap with a qubit that is zero, which takes two CX gates."""
    return [*cx(source, clean), *cx(clean, source)]


def swap(first: int, second: int) -> list[Op]:
    """Return a swap."""
    return [*move(first, second), *cx(first, second)]


def swap_with_cz(first: int, second: int) -> list[Op]:
    """Return a swap and a CZ gate, which together take two CX gates."""
    return [Op((first,), _HADAMARD), *move(first, second), Op((second,), _HADAMARD)]


def undone(ops: Sequence[Op]) -> list[Op]:
    """Return operations backwards, the gates among them inverted."""
    return [
        Op(
            qubits,
            None if matrix is None else matrix.conj().T,
            opaque.inverse() if isinstance(opaque, Gate) else opaque,
        )
        for qubits, matrix, opaque in reversed(ops)
    ]


def to_ops(steps: Iterable[Step]) -> list[Op]:
    """Open small gates into matrices and CZ gates. What is no gate stays opaque."""
    ops = []
    opened: dict[Any, list[Op]] = {}
    for operation, qubits, _ in steps:
        if not isinstance(operation, Gate) or (len(qubits) < 2 and _stays_apart(operation)):
            ops.append(Op(qubits, opaque=operation))
        elif (
            len(qubits) < 2 and hasattr(operation, "__array__") and not operation.is_parameterized()
        ):
            ops.append(Op(qubits, operation.to_matrix()))
        elif isinstance(operation, CZGate) and operation.ctrl_state:
            ops.append(Op(qubits))
        else:
            key = type(operation), operation.name, len(qubits)
            if key not in opened or not _is_constant(operation):
                opened[key] = _opened(operation)
            ops += [op.moved(qubits) for op in opened[key]]
    return ops


def _stays_apart(gate: Gate) -> bool:
    """Whether a gate has free parameters, or an angle so small that merging would round it away."""
    if gate.is_parameterized():
        return gate.name in standard_names()
    return gate.name in ("p", "rx", "ry", "rz") and 0 < abs(gate.params[0]) < _TINY_ANGLE


def _is_constant(gate: Gate) -> bool:
    return not gate.params and gate.base_class.__module__.startswith(
        "qiskit.circuit.library.standard"
    )


def _opened(gate: Gate) -> list[Op]:
    if gate.name == "cx":
        return cx(0, 1)
    if gate.num_qubits < 4 and gate.name != "unitary" and gate.definition is not None:
        steps = steps_of(gate.definition)
        if all(isinstance(step.operation, Gate) for step in steps):
            return to_ops(steps)
    return to_ops(unrolled_steps(gate))


def collect_blocks(ops: Iterable[Op]) -> list[Block]:
    """Group operations into runs on pairs, in an order in which they can be applied."""
    blocks: list[Block] = []
    latest: dict[int, Block] = {}
    for op in ops:
        if op.opaque is not None and not op.qubits:
            latest.clear()  # Nothing may cross a cut.
        block = latest.get(op.qubits[0]) if op.qubits and op.opaque is None else None
        if op.is_cz and (block is None or block is not latest.get(op.qubits[1])):
            block = latest[op.qubits[0]] = latest[op.qubits[1]] = Block(op.qubits)
            blocks.append(block)
        elif block is None:
            block = Block(op.qubits)
            blocks.append(block)
            for qubit in op.qubits:
                latest.pop(qubit, None)
        block.ops.append(op)
        block.count += op.is_cz
    return blocks


def optimized(ops: Sequence[Op]) -> list[Op]:
    """Give each pair's run its fewest CZ gates, until nothing changes."""
    while True:
        blocks = collect_blocks(ops)
        shorter = [shortened(block) if block.count > 1 else None for block in blocks]
        ops = [op for block, new in zip(blocks, shorter, strict=True) for op in new or block.ops]
        # Only a run that vanished can let its neighbours join.
        if not any(new is not None and not any(op.is_cz for op in new) for new in shorter):
            return ops


def shortened(block: Block) -> list[Op] | None:
    """Return the run with fewer CZ gates, if that can be done exactly."""
    matrix = block.matrix()
    count = cz_needed(matrix)
    if count >= block.count:
        return None
    if (ops := _synthesized(matrix.tobytes(), count)) is not None:
        return [op.moved(block.qubits) for op in ops]
    if not 2 < block.count <= _MAX_PEELED:
        return None
    # Synthesis would round away a small angle, which mostly stands behind the first CZ gate.
    second = [at for at, op in enumerate(block.ops) if op.is_cz][1]
    rest = shortened(Block(block.qubits, block.ops[second:], block.count - 1))
    return None if rest is None else [*block.ops[:second], *rest]


def cz_needed(matrix: Array) -> int:
    """Return the fewest CZ gates for a two-qubit unitary (Shende, Markov and Bullock, 2004)."""
    return _cz_needed(np.asarray(matrix, dtype=complex).tobytes())


@functools.lru_cache(maxsize=4096)
def _cz_needed(entries: bytes) -> int:
    matrix = np.frombuffer(entries, dtype=complex).reshape(4, 4)
    special = matrix / complex(np.linalg.det(matrix)) ** 0.25
    invariant = special @ _YY @ special.T @ _YY
    trace = np.trace(invariant)
    if np.abs(invariant - trace / 4 * np.eye(4)).max() < _ACCURACY:
        return 0 if abs(trace.imag) < 1 else 3
    if abs(trace) < _ACCURACY and np.abs(invariant @ invariant + np.eye(4)).max() < _ACCURACY:
        return 1
    return 2 if abs(trace.imag) < _ACCURACY else 3


@functools.lru_cache(maxsize=4096)
def _synthesized(entries: bytes, count: int) -> list[Op] | None:
    matrix = np.frombuffer(entries, dtype=complex).reshape(4, 4).copy()
    circuit: QuantumCircuit = _decomposer()(matrix, approximate=False, _num_basis_uses=count)
    ops = to_ops(steps_of(circuit))
    phase = np.prod([op.matrix[0, 0] for op in ops if not op.qubits and op.matrix is not None])
    found = phase * Block((0, 1), [op for op in ops if op.qubits]).matrix()
    # Qiskit rounds a gate that is nearly special to the special one.
    return [Op((0,), _IDENTITY), *ops] if np.abs(found - matrix).max() < _ACCURACY else None


@functools.cache
def _decomposer() -> TwoQubitBasisDecomposer:
    return TwoQubitBasisDecomposer(CZGate(), euler_basis="U")


def two_qubit_depth(ops: Iterable[Op]) -> int:
    """Return the longest chain of CZ gates."""
    time: dict[int, int] = {}
    for op in ops:
        if op.is_cz:
            first, second = op.qubits
            time[first] = time[second] = max(time.get(first, 0), time.get(second, 0)) + 1
    return max(time.values(), default=0)
