"""Writes a circuit of Clifford and T gates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import TypeAlias

from qiskit.circuit import AncillaRegister, CircuitInstruction, QuantumCircuit, Qubit
from qiskit.circuit.library import get_standard_gate_name_mapping

from qiskit_qlsp.transpiler.preparation import holds_our_gates
from qiskit_qlsp.transpiler.stitching import require_compilable
from qiskit_qlsp.validation import check_integer

from .blocks import Block, Kept, Loop, Op, counted_ops, eighths_of
from .budget import Allotted, Rotation, allot, least_error, split_angle, t_count, tally
from .planning import planned
from .words import DAGGER, Word, nearest_word

_DEFAULT_ERROR = 1e-10
# The clean qubits that a lookup may use, beside one for each of the circuit's own.
_LOOKUP_QUBITS = 320
# About the gates of a word for each T gate; and operations too few to need a closer look.
_GATES_PER_T, _SURELY_SMALL = 2.5, 10**5

_Gates: TypeAlias = list[tuple[str, tuple[int, ...]] | Kept]


def default_ancillas(circuit: QuantumCircuit) -> int:
    """Return as many clean qubits as the package's gates can use; none for other circuits."""
    return circuit.num_qubits + _LOOKUP_QUBITS if holds_our_gates(circuit) else 0


def usable_ancillas(circuit: QuantumCircuit, allowed: int | None) -> int:
    """Return how many of the clean qubits that are allowed may be added to a circuit."""
    allowed = default_ancillas(circuit) if allowed is None else allowed
    most = circuit.num_qubits + _LOOKUP_QUBITS if circuit.layout is None else 0
    return min(check_integer(allowed, "ancillas", least=0), most)


def added_qubits(block: Block, width: int) -> list[int]:
    """Return the qubits beyond a circuit's own that its block uses."""
    return sorted(
        {qubit for op, _, _ in counted_ops(block) for qubit in op.qubits if qubit >= width}
    )


def to_clifford_t(
    circuit: QuantumCircuit, error: float | None, ancillas: int, *, starts_at_zero: bool = False
) -> QuantumCircuit:
    """Return a circuit in Clifford and T gates, within ``error`` of it in the operator norm.

    Args:
        circuit: Any circuit without free parameters.
        error: None for 1e-10, or for the least that floats allow if that is more.
        ancillas: The most clean qubits to add. A circuit that has a layout gets none.
        starts_at_zero: Whether its own qubits are clean until they are first used.
    """
    ancillas = usable_ancillas(circuit, ancillas)
    block = planned(circuit, error or _DEFAULT_ERROR, ancillas, starts_at_zero=starts_at_zero)
    require_compilable(_size(block, error or _DEFAULT_ERROR))
    uses, spent = tally(block)
    words = allot(uses, (error or max(_DEFAULT_ERROR, least_error(uses))) - spent)
    result, wires = circuit.copy_empty_like(), dict(enumerate(circuit.qubits))
    if added := added_qubits(block, circuit.num_qubits):
        taken = {register.name for register in (*circuit.qregs, *circuit.cregs)}
        names = (f"ancilla{number or ''}" for number in itertools.count())
        result.add_register(
            register := AncillaRegister(len(added), next(n for n in names if n not in taken))
        )
        wires |= zip(added, register, strict=True)
    return _Writer(words).filled(result, block, wires)


def _size(block: Block, error: float) -> float:
    """Estimate the gates of a block's circuit, before any varying angle is computed."""
    block = [item for item in block if not isinstance(item, Kept)]
    size = sum(outer * repeats for _, outer, repeats in counted_ops(block))
    if size < _SURELY_SMALL:
        return size
    uses, spent = tally(block, computes_angles=False)
    return size + _GATES_PER_T * t_count(uses, error - spent)


class _Writer:
    """Unrolls blocks, given the word of each rotation."""

    def __init__(self, words: Mapping[Rotation, Allotted]) -> None:
        self._words = words
        self._standard = get_standard_gate_name_mapping()

    def filled(
        self, blank: QuantumCircuit, block: Block, wires: Mapping[int, Qubit]
    ) -> QuantumCircuit:
        """Write a block into an empty circuit, and return that."""
        gates, blank.global_phase = self._gates(block, 0)
        made: dict[tuple[str, tuple[int, ...]], CircuitInstruction] = {}
        for gate in gates:
            if isinstance(gate, Kept):
                blank._append(self._kept(gate))
                continue
            if gate not in made:
                made[gate] = CircuitInstruction(
                    self._standard[gate[0]], [wires[q] for q in gate[1]]
                )
            blank._append(made[gate])
        return blank

    def _kept(self, kept: Kept) -> CircuitInstruction:
        if not kept.bodies:
            return kept.instruction
        operation = kept.instruction.operation
        bodies = [
            self.filled(old.copy_empty_like(), body, dict(enumerate(old.qubits)))
            for old, body in zip(operation.blocks, kept.bodies, strict=True)
        ]
        return kept.instruction.replace(operation=operation.replace_blocks(bodies))

    def _gates(self, block: Block, use: int) -> tuple[_Gates, float]:
        """Return the gates and the global phase of one use of a block."""
        gates: _Gates = []
        phases = []
        for item in block:
            if isinstance(item, Kept):
                gates.append(item)
            elif isinstance(item, Loop):
                for part, phase in self._parts(item):
                    gates += part
                    phases.append(phase)
            elif item.name == "phase":
                phases.append(item.angle_at(use))
            elif item.name in ("p", "u", "magnitude", "twist"):
                word = self._word(item, use)
                gates += [(name, item.qubits) for name in word.gates]
                phases.append(word.phase)
            elif item.name == "cx":
                gates += [("cx", (control, item.qubits[-1])) for control in item.qubits[:-1]]
            elif item.name != "error":
                gates.append((item.name, item.qubits))
        return gates, math.remainder(math.fsum(phases), math.tau)

    def _parts(self, loop: Loop) -> Iterator[tuple[_Gates, float]]:
        """Yield the gates and the phase of each part of a loop, in circuit order."""
        varies = any(isinstance(item, Op) and item.varying for item in loop.part)
        part = gates, phase = self._gates(loop.part, 0)
        undone: _Gates = [
            (DAGGER.get(g[0], g[0]), g[1]) for g in gates[::-1] if isinstance(g, tuple)
        ]
        for use in range(loop.times):
            if not loop.between:
                yield self._gates(loop.part, use) if varies else part
                continue
            yield (undone, -phase) if use % 2 else part
            if use + 1 < loop.times:
                yield self._gates(loop.between[use % 2], use // 2)

    def _word(self, op: Op, use: int) -> Word:
        if op.name != "p":
            return self._signed(Rotation(op.name, op.angle, op.around), op.factor)
        if eighths_of(angle := op.angle_at(use)) is not None:
            return nearest_word(angle)
        quarters, rest = split_angle(angle)
        word = self._signed(Rotation("p", abs(rest)), rest)
        return word._replace(gates=word.gates + nearest_word(quarters).gates)

    def _signed(self, rotation: Rotation, sign: float) -> Word:
        word = self._words[rotation].word
        assert word is not None
        return word if sign > 0 else word.inverse()
