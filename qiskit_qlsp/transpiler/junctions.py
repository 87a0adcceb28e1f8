"""Where two queries meet at a phase, the gates beside it cancel or merge."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qiskit.circuit.library import RZGate

from .routing.operations import Op, optimized, undone

# Stands in for every phase when gates are only counted.
_GENERIC_ANGLE = 1.0


class Junction(NamedTuple):
    """A phase on a site, between a run of gates on one pair and its inverse, if they merge."""

    site: int
    run: Sequence[Op] = ()

    def ops(self, angle: float = _GENERIC_ANGLE) -> list[Op]:
        """Return the gates for ``Rz(angle)``."""
        rotation = Op((self.site,), RZGate(angle).to_matrix())
        return optimized([*self.run, rotation, *undone(self.run)]) if self.run else [rotation]


def query_pieces(
    parts: list[list[Op]], sites: tuple[int, int], degree: int
) -> tuple[dict[str, list[Op]], tuple[Junction, Junction]]:
    """Join entering, query and leaving, less the gates that cancel or merge across each phase."""
    ops = list(itertools.chain(*parts))
    start, stop = len(parts[0]), len(ops) - len(parts[2])

    def cut_back(
        order: Sequence[int], site: int, oriented: Sequence[Op]
    ) -> tuple[set[int], Junction]:
        apart = _apart(ops, order, site)
        run = _last_run(ops, [at for at in order if at not in apart], site)
        junction = Junction(site, [oriented[at] for at in reversed(run)])
        if sum(op.is_cz for op in junction.ops()) < 2 * sum(ops[at].is_cz for at in run):
            return apart | {*run}, junction
        return apart, Junction(site)

    back, leaving = cut_back(range(len(ops) - 1, start - 1, -1), sites[1], ops)
    front, entering = cut_back(
        [at for at in range(stop) if at not in back], sites[0], undone(ops)[::-1]
    )

    def piece(span: range, dropped: set[int]) -> list[Op]:
        return [ops[at] for at in span if at not in dropped]

    first, middle = piece(range(start, len(ops)), back), piece(range(len(ops)), back | front)
    last = piece(range(stop), front) if degree % 2 else undone(first)
    pieces = {"first": first, "forward": middle, "backward": undone(middle), "last": last}
    return pieces, (entering, leaving)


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
        if linked.isdisjoint(ops[at].qubits):
            apart.add(at)
        else:
            linked.update(ops[at].qubits)
    return apart
