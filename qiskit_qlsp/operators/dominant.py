"""Recognises matrices that a diagonal scaling makes Hermitian and diagonally dominant."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.validation import Array

from .base import Matrix, phases_of
from .conditioning import rescaled
from .grid import GridMatrix, square_grid_matrix

_ROUNDING = 2e-15
_MAX_LOG_BALANCE = 40.0
_POWER_STEPS = 500


@dataclass(frozen=True)
class DominantForm:
    """The factorisation ``A⁻¹ = diag(column_scale) H⁻¹ diag(row_scale)``, ``H = I + couplings``.

    H is Hermitian. Point ``i`` gives the share ``shares[i, j]`` of its unit diagonal to its edge
    with ``j``, such that ``shares[i, j] * shares[j, i] = |couplings[i, j]|²``, and keeps
    ``excess[i] ≥ 0``. So H is a diagonal plus the square of a weighted incidence matrix.
    The edge weights ``masses[i] * shares[i, j]`` are symmetric. Arrays have one value per stored
    point of the grid.
    """

    couplings: GridMatrix
    shares: sp.csr_array
    excess: Array
    masses: Array
    row_scale: Array
    column_scale: Array

    @property
    def shift(self) -> float:
        """The largest ``c`` for which ``H - c I`` is still dominant."""
        return float(self.excess.min())

    @property
    def hermitian(self) -> GridMatrix:
        """The matrix H."""
        return self.couplings.scaled(1.0, 1.0)

    def eigenvalue_bound(self) -> float:
        """Bound H's least eigenvalue from below, by Gershgorin and Poincaré's inequality.

        A line of N points with edges of weight at least w adds ``4 w sin²(π / (4 N + 2))`` if
        one end is held by excess weight, and ``4 w sin²(π / (2 N + 2))`` if both are.
        """
        matrix = self.couplings
        edges = rescaled(self.shares, self.masses).tocoo()
        steps = matrix.offsets(edges)
        spare = ((self.excess - self.shift) * self.masses).reshape(matrix.stored_grid)
        bound = self.shift
        for axis, points in enumerate(matrix.grid):
            if points == 1:
                continue
            along = (steps[axis] == 1) & (np.abs(steps).sum(axis=0) == 1)
            weights = np.zeros(len(self.masses))
            weights[edges.col[along]] = edges.data[along]
            weakest = np.moveaxis(weights.reshape(spare.shape), axis, 0)[:-1].min(axis=0)
            heaviest = self.masses.reshape(spare.shape).max(axis=axis)
            lines = np.moveaxis(spare, axis, 0)
            options = []
            for ends in ([0, -1], [0], [-1]):
                length = points + 1 if len(ends) == 2 else 2 * points + 1
                held = np.minimum(weakest, lines[ends].min(axis=0))
                gain = 4 * math.sin(math.pi / (2 * length)) ** 2 * float(np.min(held / heaviest))
                options.append((gain, ends, held))
            gain, ends, held = max(options, key=lambda option: option[0])
            lines[ends] -= held
            bound += max(gain, 0.0)
        return bound


def dominant_form(matrix: Matrix) -> DominantForm:
    """Return a matrix's dominant form, or raise ``NotApplicableError`` with the reason."""
    matrix = square_grid_matrix(matrix)
    diagonal = matrix.entries.diagonal() + matrix.identity
    if not diagonal.all():
        raise NotApplicableError("A has a zero on its diagonal")
    rest = off_diagonal(matrix.entries)
    relative = rescaled(rest, 1 / diagonal)
    balance = balancing_weights(relative)
    root = np.sqrt(balance)
    couplings = rescaled(relative, root, 1 / root)
    if abs(couplings - couplings.conj().T).max() > 1e-13 or not matrix.is_uniform(balance, 2):
        raise NotApplicableError("no diagonal scaling makes A Hermitian")
    sizes = abs(couplings)
    profile = root
    excess = diagonal_excess(matrix, abs(rest).sum(axis=1)) / np.abs(diagonal)
    if excess.min() < 0:
        profile, excess = _dominant_profile(sizes, [root / np.abs(diagonal), 1 / root])
        if not matrix.is_uniform(profile, 2):
            raise NotApplicableError("A is not diagonally dominant")
    shares = rescaled(sizes, 1 / profile, profile)
    masses = (profile / profile.max()) ** 2
    return DominantForm(
        matrix.with_entries(couplings), shares, excess, masses, root / diagonal, 1 / root
    )


def without_pinned_columns(matrix: Matrix) -> tuple[Matrix, sp.csr_array | None]:
    """Return ``E A`` and E, where E clears the column of every row that holds only its diagonal.

    Codes fix a pressure or a boundary value by such a row, and leave its column as it was. That
    spoils the symmetry. E is None if there is nothing to clear.
    """
    if not isinstance(matrix, GridMatrix) or matrix.is_prototype or len(set(matrix.shape)) > 1:
        return matrix, None
    entries = matrix.to_sparse()
    diagonal, rest = entries.diagonal(), off_diagonal(entries)
    is_pinned = (np.diff(rest.indptr) == 0) & (diagonal != 0)
    ones = np.ones(len(diagonal))
    multipliers = rescaled(rest, ones, is_pinned / np.where(is_pinned, diagonal, 1))
    if not multipliers.nnz:
        return matrix, None
    cleared = rescaled(rest, ones, 1.0 * ~is_pinned) + sp.diags_array(diagonal)
    return matrix.with_entries(cleared), sp.csr_array(sp.eye_array(len(ones)) - multipliers)


def off_diagonal(entries: sp.csr_array) -> sp.csr_array:
    """Return the entries without their main diagonal."""
    rest = sp.csr_array(entries - sp.diags_array(entries.diagonal()))
    rest.eliminate_zeros()
    return rest


def diagonal_excess(matrix: GridMatrix, radii: Array) -> Array:
    """Return ``|diagonal| - radii``, without losing the multiple of I in rounding."""
    stencil = matrix.entries.diagonal()
    turn = phases_of(stencil + matrix.identity).conj()
    excess = (stencil * turn).real - radii
    excess[np.abs(excess) < _ROUNDING * np.abs(stencil)] = 0.0
    return np.asarray(excess + (matrix.identity * turn).real)


def balancing_weights(entries: sp.csr_array) -> Array:
    """Return ``r > 0`` with ``r[i] |entries[i, j]| = r[j] |entries[j, i]|`` on a spanning tree."""
    sizes = abs(entries)
    sizes.sort_indices()
    if (sizes.sign() != sizes.sign().T).nnz:
        raise NotApplicableError("the pattern of A is not symmetric")
    size = entries.shape[0]
    if not (sizes != sizes.T).nnz:
        return np.ones(size)
    _, component = csgraph.connected_components(sizes, directed=False)
    roots = np.unique(component, return_index=True)[1]
    parent = csgraph.dijkstra(
        sizes, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )[1]
    parent[roots] = roots
    child = np.flatnonzero(parent != np.arange(size))
    logs = np.zeros(size)
    logs[child] = np.log(sizes[parent[child], child] / sizes[child, parent[child]])
    while np.any(parent != parent[parent]):  # Sum along each path to its root, by doubling.
        logs, parent = logs + logs[parent], parent[parent]
    if np.ptp(logs) > _MAX_LOG_BALANCE:
        raise NotApplicableError("the scaling that makes A Hermitian spans too many decades")
    return np.asarray(np.exp(logs - logs.max()))


def _dominant_profile(sizes: sp.csr_array, guesses: list[Array]) -> tuple[Array, Array]:
    """Return ``g > 0`` with ``sizes @ g ≤ g``, and the excess ``1 - (sizes @ g) / g``.

    The guesses are tried first, and then the power iteration towards the Perron vector.
    """
    profile = np.ones(sizes.shape[0])
    for step in range(_POWER_STEPS):
        for candidate in [*guesses, profile] if step == 0 else [profile]:
            excess = 1 - (sizes @ candidate) / candidate
            if excess.min() > -_ROUNDING:
                return candidate, np.maximum(excess, 0.0)
        if profile @ (sizes @ profile) > (1 + 1e-12) * (profile @ profile):
            break  # The Perron root exceeds one, so no profile exists.
        profile = (profile + sizes @ profile) / 2
    raise NotApplicableError("A is not diagonally dominant")


def least_condition(matrix: object) -> float:
    """Bound a stored M-matrix's condition number from below, however it is scaled. Others get one.

    It is at least ``1 / (1 − ρ)`` for the radius ρ of Jacobi's iteration, and ρ is at least any
    Rayleigh quotient of the geometric mean of that iteration and its transpose.
    """
    if not isinstance(matrix, GridMatrix) or matrix.is_prototype:
        return 1.0
    entries = matrix.to_sparse()
    jacobi = rescaled(off_diagonal(entries), -1 / (diagonal := entries.diagonal()))
    if np.iscomplexobj(diagonal) or jacobi.data.min(initial=0) < 0:
        return 1.0
    waves = (np.sin(np.pi * np.arange(1, points + 1) / (points + 1)) for points in matrix.grid)
    trial = np.ravel(math.prod(np.ix_(*waves))) * np.sqrt(abs(diagonal))
    gap = 1 - trial @ (jacobi.multiply(jacobi.T).sqrt() @ trial) / (trial @ trial)
    return float(1 / gap) if gap > 0 else 1.0
