"""The gradients of every level's hat functions, on the finest grid."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from qiskit.circuit.library import HGate, UnitaryGate, XGate

from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.gates.loading.state import conditional_loading
from qiskit_qlsp.gates.steps import Step, flip, inverted
from qiskit_qlsp.gates.structured import UnderControlGate
from qiskit_qlsp.operators.hierarchy import Hierarchy, gauss_rule
from qiskit_qlsp.tensors.coefficients import Coefficient

from .coefficient import CoefficientGate
from .levels import ScratchSharingGate, Wires, halving, level_loading, level_rotation, to_cells


class MultilevelGradientGate(ScratchSharingGate):
    """An encoding of G, with ``GᵀG = FᵀSF`` for the stiffness matrix S of ``-∇·(k ∇u) + c u``.

    F holds the hat functions of all levels, as in ``MultilevelInterpolationGate``. G takes them to
    ``(√k ∇u, √c u)`` at the quadrature points. Each level's gradient is taken on its own cells,
    and halving cells is an isometry, so alpha is about the square root of the number of levels::

        nodes  ─┤ to    ├───────────────┤ halve ├─┤    ├─ cells
        modes  ─┤ cells ├─┤ gradient ├──┤ cells ├─┤ √k ├─ quadrature points
        level  ─────■───────────────────────■─────┤ Σ† ├─ ⟨0|

    Qubits: each axis's nodes, the last axis lowest; the level; flags; scratch. A column has zero
    flags. A row has a zero level, and keeps part of its index in the flags.

    Source: Deiml and Peterseim, "Quantum realization of the finite element method"
    (arXiv:2403.19512).

    Args:
        hierarchy: The levels.
        diffusion: k, at each cell's quadrature points, which are padded to a power of two.
        reaction: c, in the same way.
    """

    def __init__(self, hierarchy: Hierarchy, diffusion: Coefficient, reaction: Coefficient) -> None:
        self.hierarchy = hierarchy
        dimension = len(hierarchy.axes)
        wires = Wires()
        self._coefficients = [diffusion, reaction] if hierarchy.reaction else [diffusion]
        self._nodes, self._levels = wires.nodes(hierarchy), wires.take(hierarchy.depth)
        columns = wires.count
        point_bits = qubits_for(dimension + 1)
        unread = np.min([each.unread_bits for each in self._coefficients], axis=0)
        # The mode qubit is the lowest of an axis's quadrature point, if the coefficients read that.
        self._is_read = unread < point_bits
        self._points = [wires.take(point_bits if is_read else 1) for is_read in self._is_read]
        self._component = wires.take(qubits_for(dimension))
        self._is_reaction = wires.take(len(self._coefficients) - 1)
        self._flags = wires.take(dimension + 3)
        self._damped = wires.take(dimension if hierarchy.lumping else 0)
        # Lumping falls by four with each level. So that one table serves all coarse levels, they
        # take the gradient of level one (``_maps``), and ``_damped`` scales down its slopes.
        self._grids = [hierarchy.coarsened(level) for level in hierarchy.levels]
        lumpings = [hierarchy.lumping / 4 ** min(level, 1) for level in hierarchy.levels]
        self._maps = [replace(g, lumping=x) for g, x in zip(self._grids, lumpings, strict=True)]
        self._norms = np.sqrt([grid.norm_bound / grid.energy for grid in self._maps])
        self._cell_bits = [qubits_for(axis.cells) for axis in hierarchy.axes]
        pairs = zip(self._nodes, self._cell_bits, strict=True)
        overflows = [qubit for register, bits in pairs for qubit in register[bits:]]
        self._row_flags = (*self._levels, *overflows, *self._flags, *self._damped)
        flags = wires.count - columns
        widest = max(len(self._row_flags), flags, 2 * hierarchy.depth, *map(len, self._nodes))
        alpha = float(np.linalg.norm(self._norms))
        # The smallest grids are for simulators, where each idle qubit doubles the work.
        scratch = widest - 1 if hierarchy.depth > 1 else hierarchy.depth
        self._declare(alpha, (2**columns,) * 2, columns, flags, scratch, label="∇F")

    def _build(self) -> Iterable[Step]:
        modes = [points[0] for points in self._points]
        *marks, lost, absorbed = self._flags
        yield from to_cells(self.hierarchy, self._nodes, self._levels, modes, marks, self.scratch)
        yield from (Step(HGate(), (mode,)) for mode in modes)
        yield from self._gradient(modes, lost)
        masses = np.array([grid.linear_mass for grid in self._grids])
        mapped = np.array([grid.linear_mass for grid in self._maps])
        damping = 2 * np.arccos(np.sqrt(masses / mapped))
        for mode, flag in zip(modes, self._damped, strict=False):
            yield from level_rotation(damping, self._levels, flag, mode)
        for bit, level in reversed(list(enumerate(self._levels))):
            cosine = math.sqrt(masses[bit] / masses[bit + 1]) / 2
            for register, mode in zip(self._nodes, modes, strict=True):
                yield from halving(level, mode, register[bit], cosine)
        yield from inverted(level_loading(self._norms, self._levels))
        yield from self._materials(absorbed)

    def _gradient(self, modes: list[int], lost: int) -> Iterator[Step]:
        """Take each mode of a cell to its derivatives, or for the reaction to itself."""
        dimension, components = len(modes), 2 ** len(self._component)
        for qubit in self._is_reaction:
            shares = [min(grid.reaction * grid.volume / grid.norm_bound, 1) for grid in self._maps]
            yield from level_rotation(2 * np.arcsin(np.sqrt(shares)), self._levels, qubit)
        is_coarse = self._levels[: bool(self._damped)]
        weights = np.zeros(
            (2 ** len(is_coarse), len(self._coefficients), 2**dimension, 2 * components)
        )
        for table, grid in zip(weights, self._maps, strict=False):
            table[0, :, :dimension] = grid.mode_energies / grid.mode_energies.sum(axis=1).max()
            table[1:, :, 0] = grid.linear_mass ** np.bitwise_count(np.arange(2**dimension))
        rest = 1 - weights.sum(axis=-1)
        weights[..., components] = np.where(rest > 1e-14, rest, 0)
        amplitudes = np.sqrt(weights).reshape(-1, 2 * components)
        controls = [*modes, *self._is_reaction, *is_coarse]
        edges = [np.arange(len(amplitudes) + 1)]
        yield from conditional_loading(edges, amplitudes, controls, [*self._component, lost])
        label = [*self._component, *self._is_reaction]
        for axis, mode in enumerate(modes):
            yield flip(Cube(2 ** len(label) - 1, axis), label, mode)

    def _materials(self, flag: int) -> Iterator[Step]:
        """Go from modes to quadrature points where that matters, and apply the coefficients."""
        places, weights = gauss_rule(len(self._nodes))
        point_bits = qubits_for(len(places))
        values = np.zeros((2**point_bits, 2))
        values[: len(places)] = np.sqrt(weights * [[1], [3]]).T
        values[: len(places), 1] *= 1 - 2 * places
        rest = np.linalg.svd(values)[0][:, 2:]
        evaluation = UnitaryGate(np.hstack([values, rest]))
        for points in itertools.compress(self._points, self._is_read):
            yield Step(evaluation, tuple(points))
        for coefficient in self._coefficients:
            read: list[int] = []
            for axis, unread in enumerate(coefficient.unread_bits):
                cell = self._nodes[axis][max(unread - point_bits, 0) : self._cell_bits[axis]]
                read = [*self._points[axis][unread:], *cell, *read]
            gate = CoefficientGate(coefficient)
            if self._is_reaction:
                yield Step(XGate(), tuple(self._is_reaction))
                yield Step(UnderControlGate(gate), (*self._is_reaction, *read, flag))
            else:
                yield Step(gate, (*read, flag))
