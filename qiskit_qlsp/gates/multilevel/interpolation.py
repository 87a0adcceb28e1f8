"""The hat functions of every level, at the nodes of the finest."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from qiskit_qlsp.gates.steps import Step, inverted
from qiskit_qlsp.operators.hierarchy import Hierarchy

from .levels import (
    ScratchSharingGate,
    Wires,
    halving,
    level_loading,
    level_rotation,
    to_cells,
    unknowns_only,
)


class MultilevelInterpolationGate(ScratchSharingGate):
    """An encoding of ``F = [P_s / √energy_s]``, the interpolations from all levels side by side.

    On each axis, the values at a coarse cell's two ends become a constant and a slope over the
    fine nodes in it. The cell is then halved until one node is left::

        nodes  ─┤ to    ├───────────┤ halve ├──────── nodes
        modes  ─┤ cells ├─┤ 2 × 2 ├─┤ cells ├──────── ⟨0|
        level  ─────■─────────■─────────■─────┤ Σ† ├─ ⟨0|

    Qubits: each axis's nodes, the last axis lowest; the level, which is zero in every row; flags;
    scratch.

    Source: Deiml and Peterseim, arXiv:2403.19512.
    """

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy = hierarchy
        dimension = len(hierarchy.axes)
        wires = Wires()
        self._nodes, self._levels = wires.nodes(hierarchy), wires.take(hierarchy.depth)
        columns = wires.count
        self._modes, self._lost, self._outside = (wires.take(dimension) for _ in range(3))
        self._marks = wires.take(dimension + 1)
        self._cells = np.array([_cell_map(2.0**-level) for level in hierarchy.levels])
        energies = [hierarchy.coarsened(level).energy for level in hierarchy.levels]
        gains = 2.0 ** np.arange(len(energies)) * 2 * self._cells[:, 0] ** 2
        self._norms = gains ** (dimension / 2) / np.sqrt(energies)
        scratch = max(2 * hierarchy.depth, *map(len, self._nodes)) - 1
        alpha = float(np.linalg.norm(self._norms))
        self._declare(alpha, (2**columns,) * 2, columns, wires.count - columns, scratch, label="F")

    def _build(self) -> Iterable[Step]:
        hierarchy, levels = self.hierarchy, self._levels
        yield from to_cells(hierarchy, self._nodes, levels, self._modes, self._marks, self.scratch)
        _, before, shrinking, after = self._cells.T
        for mode, lost in zip(self._modes, self._lost, strict=True):
            yield from level_rotation(before, levels, mode)
            yield from level_rotation(shrinking, levels, lost, mode)
            yield from level_rotation(after, levels, mode)
        for bit, level in reversed(list(enumerate(levels))):
            # The spread of n evenly spaced nodes goes as √(n² - 1).
            cosine = math.sqrt((4**bit - 1) / (4 ** (bit + 1) - 1))
            for register, mode in zip(self._nodes, self._modes, strict=True):
                yield from halving(level, mode, register[bit], cosine)
        yield from inverted(level_loading(self._norms, levels))
        for axis, register, flag in zip(hierarchy.axes, self._nodes, self._outside, strict=True):
            yield from unknowns_only(axis, register, flag)


def _cell_map(spacing: float) -> tuple[float, float, float, float]:
    """Factor the map from a cell's ends to the mean and spread at its nodes, the last left out.

    It is ``norm · Ry(after) diag(1, cos(shrinking / 2)) Ry(before)``, which is returned as
    ``(norm, before, shrinking, after)``.
    """
    spread = math.sqrt((1 - spacing**2) / 12)
    (a, b), (c, d) = ((1 + spacing) / 2, (1 - spacing) / 2), (spread, -spread)
    rotation, reflection = complex(a + d, c - b) / 2, complex(a - d, c + b) / 2
    norm = abs(rotation) + abs(reflection)
    turn, mirror = float(np.angle(rotation)), float(np.angle(reflection))
    return norm, turn - mirror, 2 * math.acos(2 * abs(rotation) / norm - 1), turn + mirror
