"""Where a query meets its inverse at a phase, the gates on both sides cancel or merge.

::

    ─ query ─ leave ─ Rz ─ leave† ─ query† ─ enter† ─ Rz ─ enter ─ query ─

A gate that no chain of gates links to the ``Rz`` cancels its mirror image. The run of gates on one
pair that is next to the ``Rz`` may merge with it and with its own image into fewer CZ gates.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence

from qiskit.circuit import Parameter

from qiskit_qlsp.gates.repeats import Varying

from .pieces import Loop, Piece
from .routing.operations import Op, optimized, undone
from .sampling import Weight


def joined_queries(
    parts: list[list[Op]], phases: Sequence[Op], times: int, varying: Mapping[Parameter, Varying]
) -> Loop:
    """Alternate a query with its inverse, less the gates that cancel or merge across each phase.

    Args:
        parts: Enter, query and leave, routed as one.
        phases: The rotation after leave, and the one before enter.
        times: The number of queries, at least two.
        varying: Where the parameters get their values.
    """
    ops = list(itertools.chain(*parts))
    start, stop = len(parts[0]), len(ops) - len(parts[2])

    def junction(order: Sequence[int], phase: Op, oriented: list[Op]) -> tuple[set[int], Piece]:
        """Return what the queries lose, going through them from the phase, and what joins them."""
        apart = _apart(ops, order, phase.qubits[0])
        taken = _last_run(ops, [at for at in order if at not in apart], phase.qubits[0])
        run = [oriented[at] for at in reversed(taken)]
        merged = Piece.of([*run, phase, *undone(run)], varying)._replace(merges=True)
        if sum(op.is_cz for op in merged.at()) < 2 * sum(op.is_cz for op in run):
            return apart | {*taken}, merged
        return apart, Piece.of([phase], varying)

    back, leaving = junction(range(len(ops) - 1, start - 1, -1), phases[0], ops)
    front, entering = junction(
        [at for at in range(stop) if at not in back], phases[1], undone(ops)[::-1]
    )

    def kept(span: range, dropped: set[int]) -> list[Op]:
        return [ops[at] for at in span if at not in dropped]

    def piece(chosen: list[Op]) -> Piece:
        return Piece.of(optimized(chosen), varying)

    first, middle = kept(range(start, len(ops)), back), kept(range(len(ops)), back | front)
    last = kept(range(stop), front) if times % 2 else undone(first)
    forwards = piece(middle)
    backwards = forwards._replace(ops=undone(forwards.ops))
    inner = Loop([leaving, backwards, entering, forwards], 2 * times - 3)
    return Loop.once(piece(first), inner, piece(last))


def _last_run(ops: Sequence[Op], order: Sequence[int], site: int) -> list[int]:
    """Return the first gates, in the given order, that stay on one pair with a site."""
    pair = next((set(ops[at].qubits) for at in order if ops[at].is_cz), {site})
    run = []
    for at in order:
        if pair.issuperset(ops[at].qubits) and ops[at].opaque is None:
            run.append(at)
        elif not pair.isdisjoint(ops[at].qubits):
            break
    return run


def _apart(ops: Sequence[Op], order: Iterable[int], site: int) -> set[int]:
    """Return the operations that no chain of gates, taken in the given order, links to a site."""
    linked, apart = {site}, set()
    for at in order:
        if linked.isdisjoint(ops[at].qubits) and not isinstance(ops[at].opaque, Weight):
            apart.add(at)
        else:
            linked.update(ops[at].qubits)
    return apart
