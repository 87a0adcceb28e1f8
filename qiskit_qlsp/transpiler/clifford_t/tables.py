"""Two forms of a multiplexed rotation that may take fewer T gates than a rotation for each parity.

A table that is constant on a few cubes is a rotation for each cube. A long table is a lookup of the
angle's bits, and a rotation for each bit.
"""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from qiskit.circuit.library import CZGate

from qiskit_qlsp.bits import qubits_for, set_bits
from qiskit_qlsp.gates.loading.rotations import MultiplexedRotationGate
from qiskit_qlsp.gates.loading.walsh import NEGLIGIBLE, parity_terms, reduce_support
from qiskit_qlsp.gates.lowering import Literal, Lowering
from qiskit_qlsp.validation import Array

from .blocks import eighths_of
from .controls import Ladder
from .elementary import Inline

# The T gates of an AND that is undone, and of a rotation to a usual error.
_T_PER_AND, _T_PER_ROTATION = 8, 45
# A lookup takes some hundred clean qubits, which pays only for a table of more rotations than this.
_MOST_ROTATIONS = 256
# More bits are asked for only in a circuit that is far too long to write, and can only be counted.
_MOST_BITS = 62


def write_table(
    out: Lowering,
    gate: MultiplexedRotationGate,
    qubits: Sequence[int],
    allowance: Callable[[], float],
) -> bool:
    """Write the gate in one of the two forms if that pays, and say whether it did."""
    rotations = sum(eighths_of(angle) is None for angle in parity_terms(gate.angles)[1].tolist())
    if rotations < 2 or not out.clean:
        return False
    start = out.mark()
    for control in set_bits(gate.leading_mask):
        out.emit(CZGate(), qubits[control], qubits[-1])
    is_written = _write_cubes(out, gate.angles, gate.axis, qubits, rotations) or (
        rotations > _MOST_ROTATIONS
        and _write_lookup(out, gate.angles, gate.axis, qubits, allowance())
    )
    if not is_written:
        out.cut(start)
    elif gate.is_adjoint:
        out.undo(out.cut(start))
    return is_written


def _write_cubes(
    out: Lowering, angles: Array, axis: str, qubits: Sequence[int], rotations: int
) -> bool:
    """Rotate by the commonest angle, and by the rest on each cube, if that beats the rotations."""
    most = min(rotations * _T_PER_ROTATION // _T_PER_AND, _MOST_ROTATIONS)
    cubes = list(itertools.islice(_constant_cubes(angles, qubits[:-1], []), most))
    usual = statistics.mode(angle for _, angle in cubes)
    others = [(path, angle - usual) for path, angle in cubes if abs(angle - usual) > NEGLIGIBLE]
    ands = {(*path[:end], path[end][0]) for path, _ in others for end in range(1, len(path))}
    # The halves of these rotations that need no control merge into one.
    halves = [angle / 2 for _, angle in others]
    turns = sum(eighths_of(angle) is None for angle in [*halves, usual + sum(halves)])
    is_cheaper = _T_PER_AND * len(ands) < _T_PER_ROTATION * (rotations - turns)
    if (
        len(cubes) == most
        or not is_cheaper
        or any(path[len(out.clean) + 1 :] for path, _ in others)
    ):
        return False
    ladder = Ladder(out)
    out.add(MultiplexedRotationGate(np.array([usual]), axis), qubits[-1:])
    for path, angle in others:
        ladder.move_to(path)
        control, value = ladder.top
        table = np.array([0, angle] if value else [angle, 0])
        out.add(MultiplexedRotationGate(table, axis), [control, qubits[-1]])
    ladder.move_to([])
    return True


def _constant_cubes(
    angles: Array, index: Sequence[int], path: list[Literal]
) -> Iterator[tuple[list[Literal], float]]:
    """Halve a table by the highest bit that matters, until each part has one angle."""
    angles, kept = reduce_support(angles)
    if not kept:
        yield path, float(angles[0])
        return
    *lower, top = (index[bit] for bit in kept)
    for value, half in zip((False, True), angles.reshape(2, -1), strict=True):
        yield from _constant_cubes(half, lower, [*path, (top, value)])


def _write_lookup(
    out: Lowering, angles: Array, axis: str, qubits: Sequence[int], error: float
) -> bool:
    """Rotate the last qubit by ``angles[index]``, or return False for lack of clean qubits.

    The products of the low bits of the index are computed once. For each value of the high bits, a
    bit of the angle is then a parity of those products. So N angles of b bits take about
    ``16 √(N b)`` T gates. Low, Kliuchnikov and Schaeffer, arXiv:1812.00954, trade qubits for T
    gates at the same rate.
    """
    *index, target = qubits
    least, span = float(angles.min()), float(np.ptp(angles))
    # Rounding moves an angle by half a step at most, and the rotation by half of that.
    bits = min(max(qubits_for(math.ceil(span / (4 * error)) + 1), 1), _MOST_BITS)
    splits = [
        low for low in range(len(index)) if 2**low + len(index) - 2 * low + bits <= len(out.clean)
    ]
    if not splits:
        return False
    low = min(splits, key=lambda low: 2**low + 2 ** (len(index) - low) * (bits + 2))
    step = span / (2**bits - 1)
    values = np.rint((angles - least) / step).astype(np.int64)
    out.emit(Inline("error", 1, min(step / 4, error)), target)

    start, register = out.mark(), out.take(bits)
    _write_values(out, values.reshape(-1, 2**low), index[:low], index[low:], register)
    lookup = out.since(start)
    out.add(MultiplexedRotationGate(np.array([least]), axis), [target])
    for bit, qubit in enumerate(register):
        out.add(MultiplexedRotationGate(np.array([0, step * 2**bit]), axis), [qubit, target])
    out.undo(lookup)
    return True


def _write_values(
    out: Lowering, rows: Array, low: Sequence[int], high: Sequence[int], register: Sequence[int]
) -> None:
    """Add ``rows[high, low]`` to a register, leaving phases and products that must be undone."""
    one, parity = out.take(2)
    products = [one]
    for qubit in low:
        ands = out.take(len(products) - 1)
        for product, new in zip(products[1:], ands, strict=True):
            out.conjoin((product, True), (qubit, True), new)
        products += [qubit, *ands]
    terms = rows.copy()
    for bit in range(len(low)):  # The Möbius transform gives each product's part in the values.
        halves = terms.reshape(len(rows), -1, 2, 2**bit)
        halves[:, :, 1] ^= halves[:, :, 0]

    ladder, held, wires = Ladder(out), np.zeros(len(products), dtype=bool), np.array(products)
    with out.positive([(one, False)]):
        for value, row in enumerate(terms):
            ladder.move_to([(high[at], bool(value >> at & 1)) for at in reversed(range(len(high)))])
            for bit in set_bits(int(np.bitwise_or.reduce(row))):
                wanted = (row >> bit & 1).astype(bool)
                if added := wires[wanted != held].tolist():
                    out.emit(Inline("cx", len(added) + 1), *added, parity)
                out.conjoin(ladder.top, (parity, True), register[bit])
                held = wanted
        ladder.move_to([])
