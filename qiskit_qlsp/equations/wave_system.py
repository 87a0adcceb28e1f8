"""M d²u/dt² = −K u + f as a first-order system in energy variables.

K is a sum over the links between two unknowns, or between one and a fixed boundary, so
K = Bᵀ B with B a weighted difference across each link. With w = ∫ B u dt::

    M du/dt = −Bᵀ w + ω M p + M v₀
      dw/dt =  B u + (the boundary's share of each link)
    M dp/dt =  (the rest of f) / ω

The part in (u, w) is skew, so Crank–Nicolson keeps its norm. The initial velocity v₀ is a constant
forcing, which spares a solve for w at t = 0. The impulse p is left out where nothing would drive
it; ω, the rate at which a wave crosses the domain, gives it the size of u.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse

from qiskit_qlsp.equations.discretized import DiscretizedODE, PDEGrid
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.levels import Suggestions
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.ode import LinearSystem, Term
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators import GridMatrix, Matrix
from qiskit_qlsp.validation import Array, Sparse

_ROUNDING = 1e-13
# A link that is weaker than this share of its row would magnify the data that it carries.
_WEAK = 1e-2


class WaveODE(LinearODE):
    """The system for (u, w, p), from ``diffusive``, which is M du/dt = −K u + f.

    By finite differences or volumes, w has a field on the grid for each axis and one for the
    boundary, so constant coefficients stay a stencil at any size.

    Args:
        diffusive: The system of first order in time with the same K, M and f.
        has_impulse: Whether there is a field p. By default there is one if the data drive it.
    """

    grid: PDEGrid

    def __init__(self, diffusive: DiscretizedODE, has_impulse: bool | None = None) -> None:
        self._diffusive, grid, mass = diffusive, diffusive.grid, diffusive.mass
        pde = grid.pde
        if isinstance(grid, BoxGrid):
            stencil = diffusive.linear()
            shape, self._expand, self._unit = stencil.stored_grid, stencil.expand, 1.0
            self._weights, operator = grid.weights_on(shape), stencil.stored
        else:
            assert mass is not None
            shape, self._expand, self._unit = None, np.asarray, float(mass.diagonal().mean())
            self._weights, operator = np.ones(diffusive.size), diffusive.stored_linear()
        stiffness = scipy.sparse.diags_array(-self._weights / self._unit) @ operator
        differences, signs, self._anchors = _links(stiffness, shape)
        driving = [side for side in grid.conditions.values() if side.value.constant != 0]
        is_driven = pde.source.constant != 0 or any(
            side.kind == "flux" or mass is not None for side in driving
        )
        self._has_impulse = is_driven if has_impulse is None else has_impulse
        self._is_linked = self._anchors != 0
        if self._has_impulse:
            self._is_linked = abs(self._anchors) > _WEAK * stiffness.diagonal()
        self._crossing = _crossing_rate(grid)

        eye = scipy.sparse.eye_array(len(self._weights))
        sums = -scipy.sparse.diags_array(self._unit / self._weights) @ differences.T * signs
        blocks = [[None, sums], [self._unit * differences, None]]
        masses = [mass, self._unit * scipy.sparse.eye_array(len(signs))]
        if self._has_impulse:
            push = self._crossing * (eye if mass is None else mass)
            blocks = [[*blocks[0], push], [*blocks[1], None], [None, None, 0 * eye]]
            masses.append(mass)
        linear: Matrix | Sparse = scipy.sparse.block_array(blocks, format="csr")
        if shape is not None:
            fields = linear.shape[0] // math.prod(shape)
            linear = GridMatrix(linear, (fields, *grid.shape), stored_grid=(fields, *shape))
        super().__init__(
            Term(lambda _: linear),
            Term(lambda _: self._padded(diffusive.initial)),
            forcing=Term(self._forcing, varies=diffusive.forcing.varies),
            grid=grid,
        )
        self.inputs = diffusive.inputs
        self._momentum = Term(lambda _: self._padded(diffusive.moment_of(pde.initial_data[1])))
        if mass is not None:
            self.mass = scipy.sparse.block_diag(masses, format="csr")
            offset = diffusive.mass_offset
            self.mass_offset = Term(lambda t: self._padded(offset(t)), varies=offset.varies)

    @property
    def energy_weights(self) -> Array:
        weights = self._expand(self._weights)
        total = self._padded(weights - 1) + 1
        if self._has_impulse:
            total[-len(weights) :] = weights
        return total

    def steady(self) -> LinearSystem:
        raise QLSPError(
            "A wave does not settle. Step it in time, or solve for one frequency: "
            "ConvectionDiffusion with reaction = -k**2."
        )

    def suggestions(self, end_time: float | None = None) -> Suggestions:
        return self._diffusive.suggestions(end_time)

    def _shifted(self, level: float) -> LinearODE:
        diffusive = self._diffusive.shifted(level)
        assert isinstance(diffusive, DiscretizedODE)
        # The matrix must stay the same. The links to the boundary can carry all of a level's load.
        return WaveODE(diffusive, self._has_impulse)

    def _padded(self, values: Array) -> Array:
        return np.pad(values, (0, self.size - len(values)))

    def _forcing(self, t: float) -> Array:
        load, count = self._diffusive.forcing(t), self._diffusive.size
        is_linked, anchors, weights = map(
            self._expand, (self._is_linked, self._anchors, self._weights)
        )
        total = self._momentum() + np.zeros(1, load.dtype)
        end = self.size - count * self._has_impulse
        if self._has_impulse:
            total[end:] = np.where(is_linked, 0, load) / self._crossing
        # The links to the boundary come last in w.
        is_listed = np.ones(count, bool) if isinstance(self.grid, BoxGrid) else anchors != 0
        if is_linked.any():
            strengths = np.where(is_linked, np.sign(anchors) * np.sqrt(abs(anchors)), np.inf)
            total[end - is_listed.sum() : end] = -(weights * load / strengths)[is_listed]
        return np.asarray(total)


def _links(stiffness: Sparse, shape: tuple[int, ...] | None) -> tuple[Sparse, Array, Array]:
    """Return B and s with K = Bᵀ diag(s) B, and the strength of each unknown's boundary link.

    Only finite elements, or a Robin side that feeds u, give a link the sign s = −1. On a box of
    this ``shape``, each link takes the place of the unknown that it starts from.
    """
    size, pairs = stiffness.shape[0], scipy.sparse.triu(stiffness, 1, "coo")
    noise = _ROUNDING * stiffness.diagonal()
    kept = abs(pairs.data) > np.minimum(noise[pairs.row], noise[pairs.col]) * (shape is None)
    start, stop, strengths = pairs.row[kept], pairs.col[kept], -pairs.data[kept]
    anchors = stiffness.sum(axis=1)
    anchors[abs(anchors) <= noise] = 0
    anchored = np.flatnonzero(anchors)
    if shape is None:
        count = len(start) + len(anchored)
        rows, last_rows = np.split(np.arange(count), [len(start)])
    else:
        steps = np.subtract(np.unravel_index(stop, shape), np.unravel_index(start, shape))
        wraps = steps.max(axis=0) > 1
        start, stop = np.where(wraps, stop, start), np.where(wraps, start, stop)
        rows, last_rows = steps.argmax(axis=0) * size + start, len(shape) * size + anchored
        count = size * (len(shape) + bool(len(anchored)))
    signs = np.ones(count)
    signs[rows], signs[last_rows] = np.sign(strengths), np.sign(anchors[anchored])
    roots = np.sqrt(abs(strengths))
    values = np.concatenate([-roots, roots, np.sqrt(abs(anchors[anchored]))])
    places = np.concatenate([rows, rows, last_rows]), np.concatenate([start, stop, anchored])
    return scipy.sparse.csr_array((values, places), (count, size)), signs, anchors


def _crossing_rate(grid: PDEGrid) -> float:
    pde = grid.pde
    length = np.ptp(pde.box if pde.mesh is None else pde.mesh.p, axis=1).max()
    return float(np.sqrt(np.nanmean(grid.few_values(pde.diffusions[0], 0.0))) / length)
