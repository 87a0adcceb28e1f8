"""Finite differences and finite volumes on a box.

Both balance the flux v u − D ∂u/∂x across the faces halfway between unknowns, and close the
ends with a ghost value. They differ in where the unknowns sit: on nodes, or at cell centres.
Each row is divided by its capacity, so there is no mass matrix.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.cubature import Cells, integrate
from qiskit_qlsp.equations.discretized import DiscretizedODE
from qiskit_qlsp.equations.fields import Field, Points, mesh_points
from qiskit_qlsp.equations.grids import BoxGrid, Grid, ghost
from qiskit_qlsp.equations.ode import Term
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.operators import GridMatrix, Matrix
from qiskit_qlsp.validation import Array, Sparse, require_storable

# The points along each axis of a prototype: the short grid on which a constant stencil is stored.
PROTOTYPE_POINTS = 11
_BESIDE_A_FACE, _FLUX_TOL = 1e-8, 1e-10


@dataclass
class _Rows:
    """One axis's share of every row, with that axis first in each array."""

    below: Array
    middle: Array
    above: Array
    inflow: list[Array]  # At each end, what multiplies the boundary's value.
    convergence: Array  # −∂v/∂x, which is the rows applied to u = 1.


def discretize_on_box(grid: BoxGrid) -> BoxODE:
    """Return the ODE system. With uniform coefficients nothing of the grid's size is formed."""
    if grid.pde.is_uniform:
        lines = prototype_lines(grid)
    else:
        what = "A grid whose coefficients vary in space, or along a Robin side,"
        require_storable(grid.space.size, what, advice="Use fewer points.")
        lines = grid.lines()
    grid.check(_centres(grid, lines), grid.widths)
    return BoxODE(grid, Term(lambda t: _operator(grid, lines, t), varies=grid.pde.operator_varies))


class BoxODE(DiscretizedODE):
    """A linear PDE by finite differences or volumes."""

    grid: BoxGrid

    def __init__(self, grid: BoxGrid, linear: Term[Matrix | Sparse]) -> None:
        inflow = Term(lambda t: _inflows(grid, t), varies=linear.varies)
        varies = linear.varies or grid.pde.data_varies
        super().__init__(grid, linear, Term(lambda t: _forcing(grid, t, *inflow(t)), varies=varies))

    @property
    def energy_weights(self) -> Array:
        return np.asarray(self.grid.weights * self.grid.pde.capacity(self.grid.centres).ravel())

    def _with_data_of(self, pde: PDE) -> BoxODE:
        return BoxODE(self.grid.with_data_of(pde), self.linear)


def prototype_lines(grid: BoxGrid) -> list[Array]:
    """Return stand-in positions for a short grid, on which uniform coefficients look the same."""
    return [np.full(min(axis.count, PROTOTYPE_POINTS), axis.start) for axis in grid.axes]


def grid_matrix(
    entries: Sparse, grid: Grid, shape: tuple[int, ...], identity: complex = 0.0
) -> GridMatrix:
    """Wrap entries assembled on a grid of ``shape``, which is ``grid`` or its prototype."""
    entries = scipy.sparse.csr_array(entries)
    entries.eliminate_zeros()
    stored_grid = None if shape == grid.shape else shape
    return GridMatrix(entries, grid.shape, stored_grid=stored_grid, identity=identity)


def _operator(grid: BoxGrid, lines: list[Array], t: float) -> GridMatrix:
    shape = tuple(len(line) for line in lines)
    size = math.prod(shape)
    reaction = _per_capacity(grid, grid.pde.reaction, lines, t).ravel()
    uniform = not (grid.pde.reaction.varies_in_space or grid.pde.capacity.varies_in_space)
    entries = scipy.sparse.diags_array(np.zeros(size) if uniform else -reaction, format="csr")
    for index in range(len(lines)):
        rows = axis_rows(grid, lines, index, t)
        number = np.moveaxis(np.arange(size).reshape(shape), index, 0)
        for values, shift in ((rows.below, 1), (rows.middle, 0), (rows.above, -1)):
            places = (number.ravel(), np.roll(number, shift, axis=0).ravel())
            entries = entries + scipy.sparse.csr_array((values.ravel(), places), (size, size))
    return grid_matrix(entries, grid, shape, -reaction[0].item() if uniform else 0.0)


def _centres(grid: BoxGrid, lines: list[Array]) -> Points:
    return grid.centres if grid.pde.capacity.varies_in_space else mesh_points(lines)


def _per_capacity(grid: BoxGrid, field: Field, lines: list[Array], t: float) -> Array:
    points = _centres(grid, lines)
    if grid.pde.capacity.constant == 1:
        return field(points, t)
    return np.asarray(field(points, t) / grid.pde.capacity_at(points, t))


def _inflows(grid: BoxGrid, t: float) -> tuple[list[list[Array]], Array]:
    """Return the weight of each wall's data in the forcing, and the source −offset ∇·v."""
    inflows, carried = [], np.zeros(1)
    for index in range(len(grid.axes)):
        rows = axis_rows(grid, grid.lines(), index, t)
        inflows.append(rows.inflow)
        if grid.pde.offset:
            carried = carried + grid.pde.offset * np.moveaxis(rows.convergence, 0, index)
    return inflows, carried


def _forcing(grid: BoxGrid, t: float, inflow: list[list[Array]], carried: Array) -> Array:
    lines = grid.lines()
    total = _per_capacity(grid, grid.pde.source, lines, t) + carried
    for wall in grid.pde.walls:
        added = inflow[wall.axis][wall.end] * wall.layer(lines, t).squeeze(wall.axis)
        total = total.astype(np.result_type(total, added), copy=False)
        np.moveaxis(total, wall.axis, 0)[-wall.end] += added
    return np.asarray(total.ravel())


def axis_rows(grid: BoxGrid, lines: list[Array], index: int, t: float) -> _Rows:
    """Return what one axis adds to every row."""
    axis, line = grid.axes[index], lines[index]
    width = axis.width
    # Coefficients are never evaluated outside the box: an outer face is moved onto the boundary.
    faces = np.clip(np.append(line - width / 2, line[-1] + width / 2), axis.start, axis.stop)
    if axis.periodic:
        faces[0] = faces[-1]

    def on_faces(field: Field, places: Array) -> Array:
        points = mesh_points([*lines[:index], places, *lines[index + 1 :]])
        return np.moveaxis(field(points, t), index, 0)

    # Where D jumps at a face, the two sides conduct in series.
    field = grid.pde.diffusions[index]
    aside = width * (0.25 if field.is_stepwise else _BESIDE_A_FACE)
    below, above = faces - aside, faces + aside
    if not axis.periodic:
        below[[0, -1]] = above[[0, -1]] = faces[[0, -1]]
    elif axis.centred:
        above[[0, -1]] = axis.start + aside
    diffusion = _harmonic_mean(on_faces(field, below), on_faces(field, above)) / width**2
    ghosts = [_ghost(grid, wall, lines, t) for wall in grid.pde.walls if wall.axis == index]
    if np.iscomplexobj(ghosts):
        diffusion = diffusion.astype(complex)
    velocity = np.moveaxis(_face_means(grid, lines, index, faces, t), index, 0) / width
    at_boundary = diffusion[[0, -1]]
    for end, inner in ((0, 1), (1, -2)):
        if axis.holds_node(end):
            # Mirroring D keeps the scheme conservative; v is extrapolated to the ghost face.
            diffusion[-end] = diffusion[inner]
            velocity[-end] = 2 * velocity[-end] - velocity[inner]

    # The share of the lower neighbour in the value convected through each face.
    share = np.full(velocity.shape, 0.5)
    if grid.flux == "upwind":
        share = np.where(velocity > 0, 1.0, 0.0)
        if axis.centred and not axis.periodic:
            # What flows in carries the boundary's value, the mean of ghost and last cell.
            share[0], share[-1] = np.minimum(share[0], 0.5), np.maximum(share[-1], 0.5)
    # The flux through a face is upward · (u below it) − downward · (u above it).
    upward, downward = diffusion + velocity * share, diffusion - velocity * (1 - share)
    capacity = np.moveaxis(grid.pde.capacity_at(_centres(grid, lines), t), index, 0)
    rows = _Rows(
        below=upward[:-1] / capacity,
        middle=-(downward[:-1] + upward[1:]) / capacity,
        above=downward[1:] / capacity,
        inflow=[],
        convergence=-np.diff(velocity, axis=0) / capacity,
    )
    if axis.periodic:
        return rows
    for end, (outward, inward) in enumerate(((rows.below, rows.above), (rows.above, rows.below))):
        of_inner, of_last, of_value = ghosts[end]
        inward[-end] += of_inner * outward[-end]
        # The prescribed flux passes through the boundary itself, with the D found there.
        weight = outward[-end] + (at_boundary[end] - diffusion[-end]) / capacity[-end]
        rows.middle[-end] += of_last * weight
        rows.inflow.append(of_value * weight)
        outward[-end] = 0
    return rows


def _ghost(grid: BoxGrid, wall: Wall, lines: list[Array], t: float) -> tuple[Array, Array, Array]:
    """Return the weights of :func:`ghost` for each row that lies beside a wall."""
    points = np.squeeze(wall.beside(lines), 1 + wall.axis)
    a, b = wall.factors_at(points, t)
    wall.require_condition((a == 0) & (b == 0), points)
    return ghost(grid.axes[wall.axis], wall.end, a, b)


def _face_means(grid: BoxGrid, lines: list[Array], index: int, faces: Array, t: float) -> Array:
    """Return the mean velocity through each face across an axis.

    With these, a flow without divergence has none on the grid either, and so leaves a constant
    in u alone. Values at the faces' centres would turn 300 K into a source.
    """
    field, places = grid.pde.velocity[index], [*lines[:index], faces, *lines[index + 1 :]]
    along = [a for a in range(len(lines)) if a != index and COORDINATES[a] in field.variables]
    if not along or field.is_piecewise:
        return field(mesh_points(places), t)
    lows = [
        line if name in field.variables else line[:1]
        for name, line in zip(COORDINATES, places, strict=False)
    ]
    highs = list(lows)
    shape = [len(line) for line in lows]
    for other in along:
        axis = grid.axes[other]
        halves = lines[other][:, None] + np.array([-0.5, 0, 0.5]) * axis.width
        if axis.periodic and not axis.centred:  # The first face wraps around, so all are halved.
            lows[other], highs[other] = halves[:, :2].flatten(), halves[:, 1:].flatten()
            lows[other][0], highs[other][0] = axis.stop - axis.width / 2, axis.stop
        else:
            lows[other], highs[other] = np.clip(halves[:, ::2].T, axis.start, axis.stop)
    fluxes = integrate(field, Cells.between(lows, highs), t, _FLUX_TOL).by_cell()
    widths = [
        high - low if a in along else np.ones(len(low))
        for a, (low, high) in enumerate(zip(lows, highs, strict=True))
    ]
    means = fluxes / np.ravel(math.prod(np.ix_(*widths)))
    # Average the two halves of each face that was halved.
    means = means.reshape(
        [n for count, low in zip(shape, lows, strict=True) for n in (count, len(low) // count)]
    )
    return np.broadcast_to(means.mean(axis=tuple(range(1, means.ndim, 2))), list(map(len, places)))


def _harmonic_mean(first: Array, second: Array) -> Array:
    total = first + second
    return np.asarray(first * np.divide(2 * second, total, np.ones_like(total), where=total != 0))
