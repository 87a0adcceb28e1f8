"""Flags the shifts of a stencil that would cross from an axis into its padding, or back."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from qiskit_qlsp.bits import Cube, qubits_for, set_bits
from qiskit_qlsp.gates.loading.rotations import CubeRotationGate, MultiplexedRotationGate
from qiskit_qlsp.gates.lowering import Literal, Lowering

_LAYERS_PER_LEVEL = 8
_LAYERS_PER_AND = 3


class PaddingFlagGate(CubeRotationGate):
    """Applies ``Ry(π)`` to a flag on a shift up from ``j = start − 1``, or down from ``j = start``.

    The action within the padding is free, and no smaller number has all the set bits of ``j``, so
    only set bits are tested. The two tests share their high bits. The device form joins the high
    bits in one tree of ANDs and, in parallel, the label and the low bits in other trees::

        high bits        ═╡ AND ╞═══■═══╡ AND† ╞═
        low bits, label  ═╡ OR  ╞═══■═══╡ OR†  ╞═
        flag             ─────────Ry(π)──────────

    Qubits: the label, ``j``, the flag.

    Args:
        start: The first state of padding.
        offsets: For each label its shift, which is 0 or ±1, or None if the label is unused.
        bits: The width of ``j``.
        is_exact: Whether all bits are tested, so that nothing happens within the padding.
    """

    def __init__(
        self, start: int, offsets: Sequence[int | None], bits: int, *, is_exact: bool = False
    ) -> None:
        shift = qubits_for(len(offsets))
        cubes = []
        for offset, (mask, pattern) in _label_cubes(offsets):
            ones = start - (offset > 0) << shift
            tested = 2**bits - 1 << shift if is_exact else ones
            cubes.append((Cube(mask | tested, pattern | ones), math.pi))
        super().__init__(cubes, range(shift + bits)[::-1])

    @cached_property
    def _tests(self) -> tuple[list[Literal], list[list[Literal]]]:
        """The literals that all cubes share, and each cube's remaining literals."""
        shared = functools.reduce(operator.and_, map(set, self._paths))
        rests = [[literal for literal in path if literal not in shared] for path in self._paths]
        return sorted(shared), [rest for rest in rests if rest]

    @property
    def clean_qubits_wanted(self) -> int:
        """One clean qubit for each AND, and one for the OR of the cubes."""
        shared, rests = self._tests
        return max(len(shared) - 1, 0) + sum(max(len(rest) - 2, 0) for rest in rests) + 1

    @cached_property
    def cost(self) -> float:
        """The levels of the deepest tree, with an allowance for routing each AND."""
        shared, rests = self._tests
        levels = max([qubits_for(len(shared)), *(qubits_for(len(r)) + len(rests) for r in rests)])
        return _LAYERS_PER_LEVEL * levels + _LAYERS_PER_AND * self.clean_qubits_wanted

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        if len(out.clean) < self.clean_qubits_wanted:
            out.add(CubeRotationGate(self.cubes, self.order), qubits)
            return

        def wired(literals: list[Literal]) -> list[Literal]:
            return [(qubits[bit], value) for bit, value in literals]

        shared, rests = self._tests
        start = out.mark()
        controls = out.conjoin_all(wired(shared), keep=1 if rests else 2)
        if rests:
            (either,) = out.take(1)
            controls.append((either, True))
            # The cubes are disjoint, so their OR is a XOR.
            for pair in [out.conjoin_all(wired(rest), keep=2) for rest in rests]:
                if len(pair) == 2:
                    out.conjoin(pair[0], pair[1], either)
                else:
                    with out.positive(pair):
                        out.cx(pair[0][0], either)
        computed = out.since(start)
        table = math.pi * np.eye(2 ** len(controls))[-1]
        with out.positive(controls):
            out.add(MultiplexedRotationGate(table), [*(q for q, _ in controls), qubits[-1]])
        out.undo(computed)


def _label_cubes(offsets: Sequence[int | None]) -> Iterator[tuple[int, Cube]]:
    """Cover the labels of each offset by disjoint cubes, which may take in unused labels."""
    left, everything = dict(enumerate(offsets)), 2 ** qubits_for(len(offsets)) - 1
    for label, offset in enumerate(offsets):
        if not offset or label not in left:
            continue
        members, mask = {label}, everything
        for bit in set_bits(everything):
            mirrored = {member ^ 1 << bit for member in members}
            if all(left.get(other, 0) in (offset, None) for other in mirrored):
                members, mask = members | mirrored, mask ^ 1 << bit
        left = {other: step for other, step in left.items() if other not in members}
        yield offset, Cube(mask, label & mask)
