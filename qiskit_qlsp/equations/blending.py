"""Functions that meet an equation's boundary data, by formulas that solve no equation."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.fields import mesh_points
from qiskit_qlsp.equations.grids import Grid
from qiskit_qlsp.equations.sampling import coordinates_at
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.arrays import Stored
from qiskit_qlsp.tensors.series import BoxSeries, along, basis_at, derivative, fitting_positions
from qiskit_qlsp.tensors.space import INSULATED, Axis
from qiskit_qlsp.validation import Array

# The functions of each axis along a wall, by the dimension of the box.
_FUNCTIONS = {1: 5, 2: 129, 3: 49}
# As shares of the data: what rounding leaves in a coefficient, and the most misfit of a blend.
_ROUNDING, _MOST_MISFIT = 1e-15, 1e-11
# Conditions at two ends that are nearer than this to contradicting each other get another degree.
_LEAST_INDEPENDENCE = 1e-3
# The most pairs of an unknown and a fixed node, and the unknowns that are paired at a time.
_MOST_PAIRS, _BATCH = 2**27, 2**10


def coons_patch(
    axes: Sequence[Axis], walls: Sequence[Wall], level: float, t: float = 0.0
) -> BoxSeries | None:
    """Return a smooth function that meets the data of some walls, less a constant ``level``.

    Axis after axis, what the walls still lack is carried across by a polynomial of the least
    degree. That spoils no earlier wall if the data agree at the corners.

    Returns:
        None if the data are not smooth, or disagree at a corner.

    Source: Gordon and Hall, Numerische Mathematik 21, 109 (1973), on transfinite interpolation.
    """
    count = _FUNCTIONS[len(axes)]
    try:
        fits = [_fitted(axes, wall, level, t, count) for wall in walls]
    except QLSPError:  # The data need values only where the grid reads them.
        return None
    rows = [_condition(axes[wall.axis], wall, count) for wall in walls]
    scale = max((abs(data).sum() for data, _ in fits), default=0.0)
    noise = max([*(each for _, each in fits), _ROUNDING * (scale + abs(level))])
    allowed = _MOST_MISFIT * scale + 100 * _ROUNDING * abs(level)
    terms: list[Array] = []

    def lacking(at: int) -> Array:
        index = walls[at].axis
        met = (along(rows[at][None], term, index) for term in terms)
        return np.asarray(fits[at][0] - sum(met))

    if noise > allowed:
        return None
    for index in sorted({wall.axis for wall in walls}):
        own = [at for at, wall in enumerate(walls) if wall.axis == index]
        term = along(
            _across(np.array(rows)[own]), np.concatenate(list(map(lacking, own)), index), index
        )
        terms.append(np.where(abs(term) > noise, term, 0))
    misfit = max((abs(lacking(at)).max() for at in range(len(walls))), default=0.0)
    if misfit > allowed:
        return None
    return BoxSeries(axes, [_trimmed(axes, term) for term in terms], 100 * max(misfit, noise))


def _fitted(
    axes: Sequence[Axis], wall: Wall, level: float, t: float, count: int
) -> tuple[Array, float]:
    """Return the series of a wall's data in the units of u, and the size of its last terms."""
    lines = [fitting_positions(axis, count) for axis in axes]
    lines[wall.axis] = np.zeros(1)
    values = wall.values(coordinates_at(axes, mesh_points(lines)), t)
    series, tail = (values - wall.a * level) / strength(axes[wall.axis], wall), 0.0
    for index in set(range(len(axes))) - {wall.axis}:
        series = along(_analysis(axes[index].periodic, count), series, index)
    for index in set(range(len(axes))) - {wall.axis}:
        tail = max(tail, 3 * abs(series.take(range(count - count // 4, count), index)).max())
    return series, tail


@functools.cache
def _analysis(is_periodic: bool, count: int) -> Array:
    axis = Axis(1) if is_periodic else Axis(1, (INSULATED, INSULATED))
    return np.linalg.inv(basis_at(axis, count, fitting_positions(axis, count)))


def strength(axis: Axis, wall: Wall) -> float:
    """Return about what a wall's condition makes of a function of size one."""
    return abs(wall.a) + abs(wall.b) / (axis.stop - axis.start)


def _condition(axis: Axis, wall: Wall, count: int) -> Array:
    """Return ``a f + b ∂f/∂n`` at a wall for each function of its axis, in the units of u."""
    values = basis_at(axis, count, np.array([wall.end * axis.cells - axis.first]))[0]
    slopes = values @ derivative(axis, count) * (2 * wall.end - 1) / axis.width
    return np.asarray((wall.a * values + wall.b * slopes) / strength(axis, wall))


def _across(conditions: Array) -> Array:
    """Return polynomials of the least degree, of which each meets one condition with a one."""
    for count in range(len(conditions), 5):
        if np.linalg.svd(conditions[:, :count], compute_uv=False)[-1] > _LEAST_INDEPENDENCE:
            break
    return np.pad(np.linalg.pinv(conditions[:, :count]), [(0, conditions.shape[1] - count), (0, 0)])


def _trimmed(axes: Sequence[Axis], term: Array) -> Array:
    counts = [int(used.max(initial=0)) + 1 for used in np.nonzero(term)]
    return term[tuple(slice(n | axis.periodic) for n, axis in zip(counts, axes, strict=True))]


@functools.lru_cache(maxsize=1)  # An integral builds several solvers on one grid.
def inverse_distance_mean(grid: Grid, level: float) -> Stored | None:
    """Return Shepard's mean of the Dirichlet values, less ``level``, at the unknowns of any grid.

    It takes data with jumps. Its weights fall as those of the Poisson kernel do, so near a flat
    wall it is nearly harmonic. It is None if there are too many nodes, or their values are equal.
    """
    size = grid.space.size
    if size**1.5 > _MOST_PAIRS or grid.pde.dimension == 1:
        return None
    # The fixed nodes are those whose values do not follow the unknowns.
    (nodes, values), (_, moved) = (grid.with_boundary(np.full(size, each)) for each in (0.0, 1.0))
    is_fixed = np.ravel(values == moved)
    nodes, values = nodes.reshape(len(nodes), -1).T[is_fixed], values.ravel()[is_fixed]
    if len(np.unique(values)) < 2 or size * len(values) > _MOST_PAIRS:
        return None
    means, unit = [], np.ptp(nodes, axis=0).max()
    for points in np.array_split(grid.coordinates.T, -(-size // _BATCH)):
        squares = np.maximum(cdist(points / unit, nodes / unit, "sqeuclidean"), 1e-24)
        weights = (1 / squares) ** (grid.pde.dimension / 2)
        means.append(weights @ (values - level) / weights.sum(axis=1))
    return Stored(np.concatenate(means), grid.space)
