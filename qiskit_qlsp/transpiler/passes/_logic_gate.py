"""A block of commuting MCX and MCZ gates as one gate, whose device form shares their ANDs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit.library import CZGate, GlobalPhaseGate, HGate, ZGate

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.gates.loading.rotations import phase_steps, table_steps
from qiskit_qlsp.gates.lowering import Literal, Lowering
from qiskit_qlsp.gates.steps import Step, controlled_x
from qiskit_qlsp.gates.structured import StructuredGate
from qiskit_qlsp.transpiler.passes._cost import CostModel
from qiskit_qlsp.transpiler.passes._cubes import Cubes, gather, support
from qiskit_qlsp.transpiler.passes._factoring import (
    Factoring,
    Part,
    Sign,
    Substituted,
    Table,
    Under,
    factored,
)
from qiskit_qlsp.transpiler.passes._relative import relative_mcx
from qiskit_qlsp.validation import Array


class Style(NamedTuple):
    """A way to walk the tree. Which one routes best varies, so a router tries them all.

    Attributes:
        detaches_terms: A lone term's AND is made apart from the path: more gates, less depth.
        balances_chains: So is the AND of nodes that each have one child.
        signs_last: A node's own terms come after its children.
        fresh_ancillas: Each child has an ancilla of its own, and holds its parent up less.
    """

    detaches_terms: bool = False
    balances_chains: bool = False
    signs_last: bool = False
    fresh_ancillas: bool = False


# The first has the fewest gates before routing.
STYLES = (
    Style(),
    Style(detaches_terms=True),
    Style(detaches_terms=True, balances_chains=True, signs_last=True),
    Style(detaches_terms=True, balances_chains=True, fresh_ancillas=True),
)


class LogicGate(StructuredGate):
    """``H (-1)^f H``, for an exclusive-or sum f of cubes, with Hadamard gates on the targets.

    Args:
        cubes: The terms of f, on the gate's qubits.
        targets: A mask of the qubits that the Hadamard gates act on.
        model: What gates cost.
    """

    def __init__(self, cubes: Cubes, targets: int, model: CostModel) -> None:
        super().__init__("logic", (support(cubes) | targets).bit_length())
        self.cubes, self.targets, self.model = cubes, targets, model

    def factoring(self, num_clean: int) -> Factoring:
        """Return the tree that the device form walks, given so many clean qubits."""
        return factored(self.cubes, min(num_clean, self.clean_qubits_wanted), self.model)

    @property
    def clean_qubits_wanted(self) -> int:
        """One for each level of the tree below the first."""
        return max(max(cube.mask.bit_count() for cube in self.cubes) - 2, 0)

    def _build(self) -> Iterable[Step]:
        out = Lowering()
        self._lower(out, range(self.num_qubits))
        return out.steps

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        self.write(out, qubits, STYLES[0])

    def write(self, out: Lowering, qubits: Sequence[int], style: Style) -> None:
        """Write the device form; in the plainest style, unless there are clean qubits to spare."""
        style = style if len(out.clean) > self.clean_qubits_wanted else STYLES[0]
        parts = [_contracted(part, style) for part in self.factoring(len(out.clean)).parts]
        turns = [Step(HGate(), (qubits[wire],)) for wire in set_bits(self.targets)]
        out.steps += turns
        _Walk(out, qubits, style).write(parts, [])
        out.steps += turns


def _contracted(part: Part, style: Style) -> Part:
    """Merge nodes with their only child, as far as the style asks."""
    if isinstance(part, Sign | Table):
        return part
    parts = tuple(_contracted(inner, style) for inner in part.parts)
    if isinstance(part, Under) and len(parts) == 1 and isinstance(only := parts[0], Sign | Under):
        cube = Cube(part.cube.mask | only.cube.mask, part.cube.pattern | only.cube.pattern)
        if style.detaches_terms if isinstance(only, Sign) else style.balances_chains:
            return only._replace(cube=cube)
    return part._replace(parts=parts)


def _size(part: Part) -> int:
    return 1 if isinstance(part, Sign | Table) else 1 + sum(map(_size, part.parts))


class _Walk:
    """Writes a tree. A ``path`` lists the literals under which the present parts act."""

    def __init__(self, out: Lowering, qubits: Sequence[int], style: Style) -> None:
        self.out, self.qubits, self.style = out, qubits, style

    def write(self, parts: Sequence[Part], path: list[Literal], ancilla: int | None = None) -> None:
        """Siblings follow each other on one ancilla, so that the gates between them cancel."""
        out = self.out
        with out.pool():
            for group in self._ordered(parts):
                joins = any(isinstance(part, Under) and part.joins for part in group) and path
                if joins and ancilla is None and not self.style.fresh_ancillas:
                    (ancilla,) = out.take(1)
                with out.pool():
                    own = out.take(1)[0] if joins and ancilla is None else ancilla
                    for part in group:
                        self._part(part, path, own)

    def _ordered(self, parts: Sequence[Part]) -> list[list[Part]]:
        """Small parts come first, and a literal stays beside its complement."""
        groups: dict[int, list[Part]] = {}
        for number, part in enumerate(sorted(parts, key=_size)):
            groups.setdefault(part.cube.mask if isinstance(part, Under) else ~number, []).append(
                part
            )

        def is_late(group: list[Part]) -> bool:
            is_plain = isinstance(group[0], Sign) and group[0].cube.mask.bit_count() < 2
            return is_plain == self.style.signs_last

        return sorted(groups.values(), key=is_late)

    def _part(self, part: Part, path: list[Literal], ancilla: int | None) -> None:
        out = self.out
        if isinstance(part, Table):
            self._table(part, path)
            return
        with out.pool():
            start = out.mark()
            if isinstance(part, Substituted):
                out.cx(self.qubits[part.added], self.qubits[part.changed])
            else:
                path, ancilla = self._extended(path, part, ancilla)
            entered = out.since(start)
            if isinstance(part, Sign):
                self._sign(path)
            else:
                self.write(part.parts, path, ancilla)
            out.undo(entered)

    def _extended(
        self, path: list[Literal], part: Sign | Under, ancilla: int | None
    ) -> tuple[list[Literal], int | None]:
        """Return the path with a part's literals, and the ancilla if that is still clean."""
        out, (mask, pattern) = self.out, part.cube
        literals = [(self.qubits[wire], bool(pattern >> wire & 1)) for wire in set_bits(mask)]
        if isinstance(part, Sign):
            if self.style.detaches_terms:
                literals = out.conjoin_all(
                    literals, max(2 - len(path), 1, len(literals) - len(out.clean))
                )
            return [*path, *literals], ancilla
        literals = out.conjoin_all(literals)
        if ancilla is None or not path or not part.joins:
            return [*path, *literals], ancilla
        # The last control is used twice, and its gates are those that cancel between siblings.
        controls = [*path, *literals] if self.style.fresh_ancillas else [*literals, *path]
        with out.positive(controls):
            out.add(relative_mcx(len(controls)), [*(qubit for qubit, _ in controls), ancilla])
        return [(ancilla, True)], None

    def _sign(self, literals: list[Literal]) -> None:
        out, wires = self.out, [qubit for qubit, _ in literals]
        with out.positive(literals):
            if len(wires) < 3:
                out.emit([GlobalPhaseGate(math.pi), ZGate(), CZGate()][len(wires)], *wires)
            else:
                out.emit(HGate(), wires[-1])
                out.add(controlled_x(len(wires) - 1, 2 ** (len(wires) - 1) - 1), wires)
                out.emit(HGate(), wires[-1])

    def _table(self, table: Table, path: list[Literal]) -> None:
        """A sign (-1)^(t·g) is a rotation of t about Z by π g, and the phase π g / 2."""
        inputs = set_bits(support(table.terms) & ~table.outputs)
        wires = [*(self.qubits[wire] for wire in inputs), *(qubit for qubit, _ in path)]
        states = np.arange(2 ** len(wires))
        on_path = states >> len(inputs) == sum(value << at for at, (_, value) in enumerate(path))

        def values(outputs: int) -> Array:
            held = (c for c in table.terms if not (c.pattern ^ outputs) & c.mask & table.outputs)
            total = np.zeros(len(states), dtype=bool)
            for mask, pattern in held:
                total ^= states & gather(mask, inputs) == gather(pattern, inputs)
            return np.asarray(total & on_path)

        base = values(0)
        phases, steps = math.pi * base, []
        for output in set_bits(table.outputs):
            angles = math.pi * (values(1 << output) ^ base)
            steps += table_steps(angles, wires, self.qubits[output], "z")
            phases += angles / 2
        for operation, qubits, _ in itertools.chain(steps, phase_steps(phases, wires)):
            self.out.add(operation, qubits)
