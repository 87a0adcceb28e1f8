"""Nested grids of multilinear (Q1) elements on a box, and the BPX preconditioner on them.

Level s has cells 2ˢ times as wide as the finest. With P_s the interpolation from it, the
preconditioner is ``B = Σ P_s P_sᵀ / energy_s``, where ``energy_s`` bounds the norm of that level's
stiffness matrix.

Source: Bramble, Pasciak and Xu, "Parallel multilevel preconditioners", Math. Comp. 55, 1 (1990).
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array, Sparse

from .base import SingularBound

MARGIN = 0.95
"""The share of the computed least eigenvalue that is relied on."""

_MAX_DENSE = 300


def gauss_rule(dimension: int) -> tuple[Array, Array]:
    """Return the points and weights on [0, 1] that assembly uses along each axis of a cell."""
    points, weights = np.polynomial.legendre.leggauss(dimension + 1)
    return (points + 1) / 2, weights / 2


def node_bits(axis: Axis) -> int:
    """Return the bits of a node. With a free end, the two ends must be told apart."""
    return qubits_for(axis.cells) + bool(axis.boundary_nodes)


def _sampling(axis: Axis, left: Array, right: Array) -> Sparse:
    """Return the matrix from unknowns to these mixtures of each cell's two nodes."""
    nodes = sp.kron(sp.eye_array(axis.cells, axis.cells + 1), left[:, None], "csr")
    nodes += sp.kron(sp.eye_array(axis.cells, axis.cells + 1, k=1), right[:, None], "csr")
    return sp.csr_array(nodes @ _on_nodes(axis))


def _interpolation(axis: Axis) -> Sparse:
    """Return the matrix from the next coarser level to this one."""
    coarse = axis.coarsened(1)
    halves = _sampling(coarse, np.array([1, 0.5]), np.array([0, 0.5]))
    nodes = sp.vstack([halves, _on_nodes(coarse)[[-1]]], "csr")
    return sp.csr_array(nodes[int(axis.first) :][: axis.count])


def _on_nodes(axis: Axis) -> Sparse:
    spread = sp.eye_array(axis.cells + 1, axis.count, k=-int(axis.first))
    if axis.periodic:
        spread = spread + sp.eye_array(axis.count + 1, axis.count, k=-axis.count)
    return sp.csr_array(spread)


@dataclass(frozen=True)
class Hierarchy:
    """The levels of ``-∇·(k ∇u) + c u``, weighted for the largest k and c.

    ``lumping`` is zero for Gauss's rule, and one for the trapezoidal rule, which gives finite
    differences. It only raises the stiffness matrix, so it changes neither B nor a lower bound.
    """

    sides: tuple[Axis, ...]
    diffusion: float = 1.0
    reaction: float = 0.0
    lumping: float = 0.0

    @property
    def depth(self) -> int:
        """The coarsest level on which every axis still has an unknown."""
        return min(qubits_for(side.cells) - (side.count < side.cells) for side in self.sides)

    @property
    def levels(self) -> range:
        """All levels, from the finest."""
        return range(self.depth + 1)

    @property
    def shape(self) -> tuple[int, ...]:
        """The unknowns along each axis."""
        return tuple(side.count for side in self.sides)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return math.prod(self.shape)

    @property
    def volume(self) -> float:
        """That of a cell."""
        return math.prod(side.width for side in self.sides)

    def coarsened(self, level: int) -> Hierarchy:
        """Return the levels from this one on."""
        sides = tuple(side.coarsened(level) for side in self.sides)
        return replace(self, sides=sides, lumping=self.lumping / 4**level)

    @property
    def linear_mass(self) -> float:
        """The mean square over a cell, by its quadrature, of the line from -1 to 1."""
        return (1 + 2 * self.lumping) / 3

    @property
    def mode_energies(self) -> Array:
        """For unit k, the energy along each axis of each mode. Bit a says it is linear along a."""
        is_linear = np.arange(2 ** len(self.sides))[:, None] >> np.arange(len(self.sides)) & 1
        slopes = is_linear * [4 * self.volume / side.width**2 for side in self.sides]
        return np.asarray(slopes * self.linear_mass ** (is_linear.sum(axis=1)[:, None] - 1.0))

    @property
    def norm_bound(self) -> float:
        """``energy``, with the lumping."""
        largest = self.mode_energies.sum(axis=1).max()
        return float(self.diffusion * largest + self.reaction * self.volume)

    def level_within(self, size: int) -> int:
        """Return the finest level with at most so many unknowns, or else the coarsest."""
        return next((s for s in self.levels if self.coarsened(s).size <= size), self.depth)

    def symbol(self, angles: Sequence[float], diffusion: float, reaction: float) -> float:
        """Return the stiffness matrix's eigenvalue for a wave and constant coefficients."""
        masses = [(2 + math.cos(angle)) / 3 for angle in angles]
        slopes = sum(
            (2 * math.sin(angle / 2) / side.width) ** 2 / mass
            for angle, side, mass in zip(angles, self.sides, masses, strict=True)
        )
        return self.volume * math.prod(masses) * (diffusion * slopes + reaction)

    @property
    def energy(self) -> float:
        """A bound on the norm of the stiffness matrix by Gauss's rule."""
        return replace(self, lumping=0.0).norm_bound

    def least_energy(self, diffusion: float, reaction: float) -> float:
        """Bound the stiffness matrix from below, for coefficients that are at least these."""
        corners = itertools.product(*((side.lowest_angle, math.pi) for side in self.sides))
        return self._end_share * min(self.symbol(at, diffusion, reaction) for at in corners)

    @property
    def _end_share(self) -> float:
        """A node on a free end has half a hat."""
        return 0.5 ** sum(bool(side.boundary_nodes) for side in self.sides)

    def stiffness(self, diffusion: Array | float, reaction: Array | float) -> Sparse:
        """Assemble the matrix, from coefficients at all Gauss points; constant if it is lumped."""
        points, weights = gauss_rule(len(self.sides))
        points = 0.5 + (points - 0.5) * math.sqrt(3 * self.linear_mass)
        roots = np.sqrt(weights)
        values = [_sampling(side, roots * (1 - points), roots * points) for side in self.sides]
        terms = [(values, reaction)] if np.any(reaction) else []
        for axis, side in enumerate(self.sides):
            slope = _sampling(side, -roots / side.width, roots / side.width)
            terms.append(([*values[:axis], slope, *values[axis + 1 :]], diffusion))
        total = sp.csr_array((self.size, self.size))
        for factors, coefficient in terms:
            sampled = _kron(factors)
            total += sampled.T @ (sampled * np.reshape(coefficient, (-1, 1)))
        return sp.csr_array(self.volume * total)

    @functools.cached_property
    def _interpolations(self) -> list[Sparse]:
        grids = map(self.coarsened, range(self.depth))
        return [_kron(_interpolation(side) for side in grid.sides) for grid in grids]

    def preconditioned(self, values: Array, level: int = 0) -> Array:
        """Apply B, or what the levels from ``level`` on make of it."""
        own = values / self.coarsened(level).energy
        if level == self.depth:
            return np.asarray(own)
        step = self._interpolations[level]
        return np.asarray(own + step @ self.preconditioned(step.T @ values, level + 1))

    def restricted(self, values: GridArray, level: int) -> Array:
        """Return ``P_levelᵀ`` times a vector."""

        def stored(entries: Array) -> Array:
            for step in self._interpolations[:level]:
                entries = step.T @ entries
            return entries

        return values.either(stored, functools.partial(self._restricted_train, level))

    def _restricted_train(self, level: int, values: Train) -> Array:
        cores, done = iter(values.cores), np.ones((1, 1))
        for side in self.sides[::-1]:
            # The sum over each coarse cell, and its first moment.
            sums = np.stack([done, int(side.first) * done / 2**level])
            for bit, core in enumerate(itertools.islice(cores, level)):
                moment = 2.0 ** (bit - level) * sums[0] @ core[:, 1]
                sums = sums @ core.sum(axis=1)
                sums = np.stack([sums[0], sums[1] + moment])
            for core in itertools.islice(cores, side.bits - level):
                sums = np.concatenate([sums @ core[:, 0], sums @ core[:, 1]], axis=1)
            total, right = sums.reshape(2, -1, *done.shape[:1], sums.shape[-1])
            padding = np.zeros_like(right[:1])
            nodes = np.concatenate([total - right, padding]) + np.concatenate([padding, right])
            if side.periodic:
                nodes[0] += nodes[-1]
            done = nodes[int(side.first) :][: side.coarsened(level).count].reshape(
                -1, nodes.shape[-1]
            )
        return np.ravel(done)

    def least_eigenvalue(self, stiffness: Sparse) -> float:
        """Return the least eigenvalue of B times a small stiffness matrix."""
        root = scipy.linalg.cholesky(self.preconditioned(np.eye(self.size)))
        return float(scipy.linalg.eigvalsh(root @ (stiffness @ root.T), subset_by_index=(0, 0))[0])

    def spectral_bound(self, diffusion: float, reaction: float) -> SingularBound:
        """Estimate the least eigenvalue of B S, for coefficients that are at least these.

        Each level must make up for the waves that the next cannot hold, and the coarsest for all
        of its own. That gives the value which many levels tend to. It is compared with the dense
        eigenvalue of the coarsest few, and ``MARGIN`` times the smaller is returned.
        """
        coarsest = self.coarsened(self.depth)
        found = [coarsest.least_energy(diffusion, reaction) / coarsest.energy]
        for grid in map(self.coarsened, range(self.depth)):
            waves = itertools.product((0, math.pi / 2, math.pi), repeat=len(self.sides))
            least = min(grid.symbol(at, diffusion, reaction) for at in waves if any(at))
            found.append(self._end_share * least / grid.energy)
        if (few := self.coarsened(self.level_within(_MAX_DENSE))).size <= _MAX_DENSE:
            found.append(few.least_eigenvalue(few.stiffness(diffusion, reaction)))
        source = f"{MARGIN:.0%} of the least preconditioned eigenvalue, from symbols and few levels"
        return SingularBound(MARGIN * min(found), source, certain=False)


def _kron(factors: Iterable[Sparse]) -> Sparse:
    return sp.csr_array(functools.reduce(functools.partial(sp.kron, format="csr"), factors))
