"""An incrementer of linear depth, by a ladder of temporary ANDs.

The carry into bit ``i + 1`` is the AND of bit ``i`` and its own carry. The carries are computed
upwards into clean ancillas. On the way down each flips its bit, and is then uncomputed::

    enable   ──■───────────────────■───■──
    bit 0    ──■───────────────────■───X──
    carry 1  ──X───■───────■───■───X──────
    bit 1    ──────■───────■───X──────────
    carry 2  ──────X───■───X──────────────
    bit 2    ──────────X──────────────────

Each AND is undone later, so it may have relative phases, and takes half the gates of a Toffoli.
The ladder is that of Gidney, "Halving the cost of quantum addition" (arXiv:1709.06648), with gates
in place of his measurements.
"""

from __future__ import annotations

import math

from qiskit.circuit.library import CZGate, RYGate

from qiskit_qlsp.gates.lowering import Lowering


def write_increment(
    out: Lowering, enable: int, register: list[int], direction: int | None, flags_overflow: bool
) -> None:
    """Add one to the register if ``enable`` is set; subtract one if ``direction`` is set too.

    With ``flags_overflow``, the carry out of the top bit applies ``Ry(π)`` to ``direction``. This
    is an X with a sign on ``|1⟩``, which ``shift_plan.entry_sign`` accounts for.
    """
    carries = [enable, *out.take(len(register) - 1)]
    start = out.mark()
    if direction is not None:
        _complement(out, direction, register, carries)
    complement = out.since(start)

    ands = []
    for carry, bit, next_carry in zip(carries, register, carries[1:], strict=False):
        start = out.mark()
        if out.on_line:
            turn_along_line(out, carry, bit, next_carry, exact=False)
        else:
            out.conjoin((carry, True), (bit, True), next_carry)
        ands.append(out.since(start))
    _top_bit(out, carries[-1], register[-1], direction if flags_overflow else None)
    for place in reversed(range(len(ands))):
        out.undo(ands[place])
        out.cx(carries[place], register[place])
    out.undo(complement)


def _complement(out: Lowering, direction: int, register: list[int], carries: list[int]) -> None:
    """Flip every bit if ``direction`` is set.

    On a line the wires run: enable, direction, bit, carry, bit, ... The direction qubit travels
    up ahead of the carries and back behind them, so the complements add no depth per bit.
    """
    for place, bit in enumerate(register):
        if out.on_line and place:
            out.exchange(direction, carries[place], second_is_clean=True)
        out.cx(direction, bit)
        if out.on_line:
            out.exchange(direction, bit)


def _top_bit(out: Lowering, carry: int, bit: int, overflow: int | None) -> None:
    """Apply ``Ry(π)`` to ``overflow`` where carry and bit are set; add the carry to the bit."""
    if overflow is not None and out.on_line:
        turn_along_line(out, carry, bit, overflow, exact=True)
        return
    if overflow is not None:
        for sign, control in ((1, bit), (-1, carry), (1, bit), (-1, carry)):
            out.emit(RYGate(sign * math.pi / 4), overflow)
            out.emit(CZGate(), control, overflow)
    out.cx(carry, bit)


def turn_along_line(out: Lowering, carry: int, bit: int, target: int, *, exact: bool) -> None:
    """Rotate ``target`` by π where carry and bit are set, with gates between neighbours alone.

    ``bit`` lies between ``carry`` and ``target``, and passes the carry on by being toggled between
    the CZ gates. With ``exact``, the carry ends added to the bit. Without, the circuit is shorter,
    restores the bit, and has relative phases.
    """
    for place, sign in enumerate((1, -1, -1, 1)):
        if place in (1, 2) or (exact and place == 3):
            out.cx(carry, bit)
        out.emit(RYGate(sign * math.pi / 4), target)
        if exact or place < 3:
            out.emit(CZGate(), bit, target)
