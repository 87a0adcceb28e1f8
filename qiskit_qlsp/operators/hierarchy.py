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

MAX_DENSE_SIZE = 300
"""The most unknowns for which the least eigenvalue is computed densely."""


def gauss_rule(dimension: int) -> tuple[Array, Array]:
    """Return the points and weights on [0, 1] that assembly uses along each axis of a cell."""
    points, weights = np.polynomial.legendre.leggauss(dimension + 1)
    return (points + 1) / 2, weights / 2


def node_bits(axis: Axis) -> int:
    """Return the bits that index the nodes. A node on the boundary takes one more than cells do."""
    return qubits_for(axis.cells) + bool(axis.boundary_nodes)


def _sampling(axis: Axis, left: Array, right: Array) -> Sparse:
    """Return the matrix from unknowns to ``left[q] u_j + right[q] u_{j+1}``, with rows (j, q)."""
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
    """Return the matrix from unknowns to all nodes, those that the boundary fixes included."""
    spread = sp.eye_array(axis.cells + 1, axis.count, k=-int(axis.first))
    if axis.periodic:
        spread = spread + sp.eye_array(axis.count + 1, axis.count, k=-axis.count)
    return sp.csr_array(spread)


@dataclass(frozen=True)
class Hierarchy:
    """The levels of ``-∇·(k ∇u) + c u``, whose stiffness matrix is called S.

    Attributes:
        axes: The finest grid.
        diffusion: The largest k.
        reaction: The largest c.
        lumping: Zero for Gauss's rule, and one for the trapezoidal rule, which gives finite
            differences. Lumping only raises S, so it changes neither B nor a lower bound.
    """

    axes: tuple[Axis, ...]
    diffusion: float = 1.0
    reaction: float = 0.0
    lumping: float = 0.0

    @property
    def depth(self) -> int:
        """The coarsest level on which every axis still has an unknown."""
        return min(qubits_for(axis.cells) - (axis.count < axis.cells) for axis in self.axes)

    @property
    def levels(self) -> range:
        """All levels, from the finest."""
        return range(self.depth + 1)

    @property
    def shape(self) -> tuple[int, ...]:
        """The unknowns along each axis."""
        return tuple(axis.count for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return math.prod(self.shape)

    @property
    def volume(self) -> float:
        """The volume of a cell."""
        return math.prod(axis.width for axis in self.axes)

    def coarsened(self, level: int) -> Hierarchy:
        """Return the levels from this one on."""
        axes = tuple(axis.coarsened(level) for axis in self.axes)
        return replace(self, axes=axes, lumping=self.lumping / 4**level)

    @property
    def linear_mass(self) -> float:
        """The mean square over a cell, by its quadrature, of the line from -1 to 1."""
        return (1 + 2 * self.lumping) / 3

    @property
    def mode_energies(self) -> Array:
        """``∫ (∂φ/∂x_a)²`` over a cell, as (mode φ, axis a).

        A mode is a product over the axes. Its factor along axis a runs linearly from -1 to 1 if
        bit a of the mode's number is set, and is one otherwise.
        """
        is_linear = np.arange(2 ** len(self.axes))[:, None] >> np.arange(len(self.axes)) & 1
        slopes = is_linear * [4 * self.volume / axis.width**2 for axis in self.axes]
        return np.asarray(slopes * self.linear_mass ** (is_linear.sum(axis=1)[:, None] - 1.0))

    @property
    def norm_bound(self) -> float:
        """A bound on the norm of S."""
        largest = self.mode_energies.sum(axis=1).max()
        return float(self.diffusion * largest + self.reaction * self.volume)

    def level_within(self, size: int) -> int:
        """Return the finest level with at most so many unknowns, or else the coarsest."""
        return next((s for s in self.levels if self.coarsened(s).size <= size), self.depth)

    def symbol(self, angles: Sequence[float], diffusion: float, reaction: float) -> float:
        """Return the stiffness matrix's eigenvalue for a wave and constant coefficients."""
        masses = [(2 + math.cos(angle)) / 3 for angle in angles]
        slopes = sum(
            (2 * math.sin(angle / 2) / axis.width) ** 2 / mass
            for angle, axis, mass in zip(angles, self.axes, masses, strict=True)
        )
        return self.volume * math.prod(masses) * (diffusion * slopes + reaction)

    @property
    def energy(self) -> float:
        """A bound on the norm of S without lumping. Its inverse is the level's weight in B."""
        return replace(self, lumping=0.0).norm_bound

    def least_energy(self, diffusion: float, reaction: float) -> float:
        """Bound the stiffness matrix from below, for coefficients that are at least these."""
        corners = itertools.product(*((axis.lowest_angle, math.pi) for axis in self.axes))
        return self._end_share * min(self.symbol(at, diffusion, reaction) for at in corners)

    @property
    def _end_share(self) -> float:
        """The least share of a whole hat function that a node has: half on each Neumann end."""
        return 0.5 ** sum(bool(axis.boundary_nodes) for axis in self.axes)

    def stiffness(self, diffusion: Array | float, reaction: Array | float) -> Sparse:
        """Assemble S from k and c at all quadrature points. With lumping they must be constant."""
        points, weights = gauss_rule(len(self.axes))
        points = 0.5 + (points - 0.5) * math.sqrt(3 * self.linear_mass)
        roots = np.sqrt(weights)
        values = [_sampling(axis, roots * (1 - points), roots * points) for axis in self.axes]
        terms = [(values, reaction)] if np.any(reaction) else []
        for along, axis in enumerate(self.axes):
            slope = _sampling(axis, -roots / axis.width, roots / axis.width)
            terms.append(([*values[:along], slope, *values[along + 1 :]], diffusion))
        total = sp.csr_array((self.size, self.size))
        for factors, coefficient in terms:
            sampled = _kron(factors)
            total += sampled.T @ (sampled * np.reshape(coefficient, (-1, 1)))
        return sp.csr_array(self.volume * total)

    @functools.cached_property
    def _interpolations(self) -> list[Sparse]:
        grids = map(self.coarsened, range(self.depth))
        return [_kron(_interpolation(axis) for axis in grid.axes) for grid in grids]

    def preconditioned(self, values: Array, level: int = 0) -> Array:
        """Apply B to values on a level, with only that level and the coarser ones."""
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
        cores = iter(values.cores)
        done = np.ones((1, 1))  # As (coarse unknown of the axes so far, bond).
        for axis in self.axes[::-1]:
            # The sum over each coarse cell, and its first moment.
            sums = np.stack([done, int(axis.first) * done / 2**level])
            for bit, core in enumerate(itertools.islice(cores, level)):
                moment = 2.0 ** (bit - level) * sums[0] @ core[:, 1]
                sums = sums @ core.sum(axis=1)
                sums = np.stack([sums[0], sums[1] + moment])
            for core in itertools.islice(cores, axis.bits - level):
                sums = np.concatenate([sums @ core[:, 0], sums @ core[:, 1]], axis=1)
            total, right = sums.reshape(2, -1, *done.shape[:1], sums.shape[-1])
            padding = np.zeros_like(right[:1])
            nodes = np.concatenate([total - right, padding]) + np.concatenate([padding, right])
            if axis.periodic:
                nodes[0] += nodes[-1]
            unknowns = nodes[int(axis.first) :][: axis.coarsened(level).count]
            done = unknowns.reshape(-1, nodes.shape[-1])
        return np.ravel(done)

    def least_eigenvalue(self, stiffness: Sparse) -> float:
        """Return the least eigenvalue of B times a small stiffness matrix."""
        root = scipy.linalg.cholesky(self.preconditioned(np.eye(self.size)))
        return float(scipy.linalg.eigvalsh(root @ (stiffness @ root.T), subset_by_index=(0, 0))[0])

    def spectral_bound(self, diffusion: float, reaction: float) -> SingularBound:
        """Estimate the least eigenvalue of B S, for coefficients that are at least these.

        Each level alone must precondition the waves that are too short for the next, and the
        coarsest level all of its waves. Their symbols give the limit for many levels. That is
        compared with the dense eigenvalue of the coarsest few levels, and ``MARGIN`` times the
        smaller of the two is returned.
        """
        coarsest = self.coarsened(self.depth)
        found = [coarsest.least_energy(diffusion, reaction) / coarsest.energy]
        for grid in map(self.coarsened, range(self.depth)):
            waves = itertools.product((0, math.pi / 2, math.pi), repeat=len(self.axes))
            least = min(grid.symbol(at, diffusion, reaction) for at in waves if any(at))
            found.append(self._end_share * least / grid.energy)
        if (few := self.coarsened(self.level_within(MAX_DENSE_SIZE))).size <= MAX_DENSE_SIZE:
            found.append(few.least_eigenvalue(few.stiffness(diffusion, reaction)))
        source = f"{MARGIN:.0%} of the least preconditioned eigenvalue, from symbols and few levels"
        return SingularBound(MARGIN * min(found), source, certain=False)


def _kron(factors: Iterable[Sparse]) -> Sparse:
    return sp.csr_array(functools.reduce(functools.partial(sp.kron, format="csr"), factors))
