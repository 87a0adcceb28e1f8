"""Counts the T gates of a circuit, without unrolling it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping

from qiskit.circuit import QuantumCircuit

from qiskit_qlsp.costs.cost import Cost
from qiskit_qlsp.timing import collection_paused
from qiskit_qlsp.transpiler.clifford_t.blocks import Block, counted_ops, eighths_of
from qiskit_qlsp.transpiler.clifford_t.budget import T_GATE, Rotation, t_count, tally
from qiskit_qlsp.transpiler.clifford_t.planning import planned
from qiskit_qlsp.transpiler.clifford_t.words import nearest_word
from qiskit_qlsp.transpiler.clifford_t.writing import added_qubits, usable_ancillas

MEASUREMENT_NOTE = (
    "The T count with measurement is an estimate, of no circuit that is built. A rotation within ε "
    "takes 0.53 log₂(1/ε) + 4.86 T gates on average, by mixed fallback (Kliuchnikov et al., "
    "arXiv:2203.10064), and an AND is undone with none (Gidney, arXiv:1709.06648)."
)
_FALLBACK_SLOPE, _FALLBACK_OFFSET = 0.53, 4.86
_T_PER_AND = 4
# The angles of a varying gate up to which computing them all takes a moment.
_MOST_COMPUTED = 500


@collection_paused()
def logical_cost(
    circuit: QuantumCircuit,
    error: float,
    *,
    ancillas: int | None = None,
    computes_angles: bool = False,
) -> Cost:
    """Count what ``compile_circuit(circuit, "clifford+t", error=error)`` would write.

    Each repeated part is synthesised once, and of many rotations only a sample. ``sites`` holds
    the circuit's qubits and the clean ones that are added.

    Args:
        circuit: Any circuit without free parameters.
        error: The operator error, which may be too small to compile.
        ancillas: The most clean qubits to add, with the default of ``compile_circuit``.
        computes_angles: Whether to compute the phases of a short QSVT. Random ones stand in
            otherwise.
    """
    block = planned(circuit, error, usable_ancillas(circuit, ancillas), samples=True)
    toffolis = 0
    for op, outer, repeats in counted_ops(block):
        computes_angles &= not (op.varying and op.varying.indices[_MOST_COMPUTED:])
        if op.is_toffoli and eighths_of(op.angle) not in (0, 2, 4, 6):
            toffolis += outer * repeats
    uses, spent = tally(block, computes_angles=computes_angles)
    t_gates = t_count(uses, error - spent)
    measuring = t_gates_of_logic(block) + _by_fallback(uses, error - spent)
    return Cost(
        toffoli=toffolis,
        t_gates=t_gates,
        t_gates_with_measurement=min(measuring, t_gates),
        sites=frozenset([*range(circuit.num_qubits), *added_qubits(block, circuit.num_qubits)]),
    )


def t_gates_of_logic(block: Block) -> int:
    """Count the T gates outside rotations, if each AND takes four and is undone by measurement."""
    others = ands = 0
    for op, outer, repeats in counted_ops(block):
        if op.name == "p" and not op.varying and eighths_of(op.angle) in (1, 3, 5, 7):
            others += outer * repeats * (not op.is_in_and)
            ands += outer * repeats * (op.is_in_and and op.is_toffoli)
    return others + _T_PER_AND * ands // 2


def _by_fallback(uses: Mapping[Rotation, int], error: float) -> int:
    """Price rotations by mixed fallback, with even shares of the error.

    Its error is a diamond distance, and twice an operator error bounds that.
    """
    rotations: Counter[float] = Counter()
    for rotation, count in uses.items():
        for angle in (rotation.angle, *rotation.around) if rotation != T_GATE else ():
            rotations[angle] += count
    share = error / max(rotations.total(), 1)
    each = _FALLBACK_SLOPE * math.log2(1 / (2 * share)) + _FALLBACK_OFFSET
    total = 0.0
    for angle, count in rotations.items():
        word = nearest_word(angle)
        total += count * (word.t_count if word.error <= share else each)
    return round(total)
