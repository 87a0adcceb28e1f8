"""``∫ weight · u`` as a sum over the unknowns, by the rule that belongs to their grid."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.equations import ODE, TimeStepper
from qiskit_qlsp.equations.boundaries import SIDES
from qiskit_qlsp.equations.box_data import Offset
from qiskit_qlsp.equations.fields import Field, on_grid
from qiskit_qlsp.equations.grids import Axis
from qiskit_qlsp.exceptions import LimitError, QLSPError, warn
from qiskit_qlsp.matrices.function_trains import train_of_function
from qiskit_qlsp.matrices.trains import Train
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array, per_unknown, require_storable

# A weight on up to this many points is stored, and on more it is sampled.
_MAX_UNSAMPLED = 2**16
_HAT_POINT = 6**-0.5
# The points of the rule that checks a weight, and the shares of it that a grid may miss.
_FINE_BITS, _COARSE, _JUMP = 16, 0.05, 0.002


class Quadrature(NamedTuple):
    """``∫ weight · u = known + Σ weights[i] u[i]``.

    Attributes:
        weights: One for each unknown, or a train with a register for each axis.
        known: What the nodes add whose values a Dirichlet condition fixes.
        error: The relative error with which the weights were sampled.
        totals: ``∫ weight`` by this rule and by a much finer one, and ``∫ |weight|``.
    """

    weights: Array | Train
    known: complex = 0.0
    error: float = 0.0
    totals: tuple[complex, complex, float] = (0.0, 0.0, 0.0)

    def warn_if_coarse(self, level: complex, error: float) -> None:
        """Warn if the grid gets the weight's own integral wrong; a constant in u magnifies that."""
        found, wanted, size = self.totals
        miss = abs(found - wanted)
        if miss > _COARSE * size or (miss > _JUMP * size and miss * abs(level) > error):
            warn(
                f"The grid does not resolve weight: it sums it to {found:.4g}, and its integral is "
                f"{wanted:.4g}. That error is not in the error bar. Use more cells, or a weight "
                'that jumps only between cells, as on the faces of method="fv".'
            )

    @property
    def norm(self) -> float:
        """The 2-norm of the weights."""
        is_train = isinstance(self.weights, Train)
        return float(self.weights.norm if is_train else np.linalg.norm(self.weights))  # type: ignore

    @property
    def is_real(self) -> bool:
        """Whether the weights are."""
        weights = self.weights
        return weights.is_real if isinstance(weights, Train) else not np.any(weights.imag)

    def of_offset(self, offset: Offset) -> complex:
        """Return the whole integral of a u that is the offset at every unknown."""
        weights = self.weights
        if not isinstance(weights, Train):
            return complex(self.known + weights @ offset.at(np.arange(len(weights))))
        ones = Train.constant(weights.num_bits)
        total, start = self.known + offset.level * ones.dot(weights), 0
        for slope, count in zip(offset.slopes[::-1], offset.points[::-1], strict=True):
            for bit in range(bits := max(qubits_for(count), 1)):
                total += (
                    slope * 2**bit * ones.transformed(start + bit, np.diag([0, 1])).dot(weights)
                )
            start += bits
        return complex(total)


class _Nodes(NamedTuple):
    """Some positions of an axis, counted in cells from its first unknown."""

    axis: Axis
    first: int
    size: int

    @property
    def halved(self) -> list[int]:
        """Those of them that lie on the boundary, and so stand for half a cell."""
        if self.axis.centred or self.axis.periodic:
            return []
        ends = (round(place - self.axis.first) - self.first for place in (0, self.axis.cells))
        return [at for at in ends if 0 <= at < self.size]


def equation_of(problem: Any) -> tuple[ODE, float]:
    """Return a problem's system of equations, and the time at which u is wanted."""
    if isinstance(problem, TimeStepper):
        return problem.ode, problem.end_time
    if not isinstance(problem, ODE):
        raise QLSPError(
            f"problem must be a LinearODE or a TimeStepper, not a {type(problem).__name__}. For a "
            "PDE, pass pde.discretize(cells); for A x = b, pass LinearODE(-A, forcing=b).",
            argument="problem",
        )
    return problem, 0.0


def quadrature_of(problem: Any, weight: Any, tol: float) -> Quadrature:
    """Return the trapezoid rule on nodes, the midpoint rule on cells, or the elements' own.

    Without a grid it is the plain sum. An array gives the weight at the unknowns, and a fixed
    node takes that of the nearest. A function on a large grid is sampled within ``tol``.
    """
    ode, t = equation_of(problem)
    grid: Any = ode.grid
    if grid is None:
        if callable(weight):
            raise QLSPError("weight can be a function only on a grid. Give a number or an array.")
        return Quadrature(per_unknown(weight, "weight", ode.size))
    inside = np.mean(grid.pde.box, axis=1) if grid.pde.box else grid.coordinates[:, 0]
    is_field = isinstance(weight, Field)
    field = weight if is_field else Field(weight, "weight", inside, per_unknown=True)
    return _on_mesh(grid, field, t) if hasattr(grid, "basis") else _on_box(grid, field, t, tol)


def _on_mesh(grid: Any, weight: Field, t: float) -> Quadrature:
    import skfem
    from scipy.spatial import KDTree

    basis = grid.basis
    if weight.table is None:
        density = weight(np.asarray(basis.global_coordinates()), t)
    else:
        nearest = KDTree(grid.coordinates.T).query(basis.doflocs.T)[1]
        values = on_grid(weight.table, "weight", grid.shape).ravel()
        is_free = grid.spread.sum(axis=1) > 0
        density = np.asarray(
            basis.interpolate(np.where(is_free, grid.spread @ values, values[nearest]))
        )
    load = skfem.LinearForm(lambda v, _: density * v, dtype=density.dtype).assemble(basis)
    totals = _totals(grid.pde.box, weight, t, len(load), load.sum)
    return Quadrature(grid.spread.T @ load, load @ grid.prescribed(t), totals=totals)


def _totals(
    box: Any, weight: Field, t: float, points: int, by_grid: Callable[[], complex]
) -> tuple[complex, complex, float]:
    """Integrate a weight that is a function by the midpoint rule too, if that is much finer."""
    if not box or weight.table is not None or not weight.varies_in_space:
        return 0.0, 0.0, 0.0
    count = 2 ** (_FINE_BITS // len(box))
    if points > (count // 4) ** len(box):
        return 0.0, 0.0, 0.0
    lines = [low + (high - low) * (np.arange(count) + 0.5) / count for low, high in box]
    values = weight(np.meshgrid(*lines, indexing="ij"), t) * np.ptp(box, axis=1).prod()
    return by_grid(), values.mean(), float(abs(values).mean())


def _on_box(grid: Any, weight: Field, t: float, tol: float) -> Quadrature:
    table = None if weight.table is None else on_grid(weight.table, "weight", grid.shape)

    def density(at: list[Array]) -> Array:
        if table is None:
            if getattr(grid, "is_multilinear", False) and weight.varies_in_space:
                return _under_hats(grid, weight, at, t)
            return weight(_coordinates(grid, at), t)
        nearest = tuple(np.clip(j, 0, n - 1) for j, n in zip(at, grid.shape, strict=True))
        return np.asarray(table[nearest])

    def sampled(data: Callable[[list[Array]], Array], nodes: list[_Nodes]) -> Array | Train:
        size = math.prod(each.size for each in nodes)
        if size > _MAX_UNSAMPLED and table is None:
            with contextlib.suppress(*([LimitError] if size <= MAX_UNKNOWNS else [])):
                is_flat = data is density and not weight.varies_in_space
                return _train(data, nodes, None if is_flat else tol, grid.pde.breaks)
        return _array(data, nodes)

    known: complex = 0.0
    for value, nodes in _fixed_sides(grid):
        if value.constant != 0:
            terms = sampled(lambda at, u=value: density(at) * u(_coordinates(grid, at), t), nodes)  # type: ignore[misc]
            known += Quadrature(terms).of_offset(Offset(1.0))
    weights = sampled(density, [_Nodes(axis, 0, axis.count) for axis in grid.axes])
    everywhere = [
        _Nodes(a, 0, a.count)
        if a.centred or a.periodic
        else _Nodes(a, -round(a.first), a.cells + 1)
        for a in grid.axes
    ]
    points = math.prod(nodes.size for nodes in everywhere)
    totals = _totals(grid.pde.box, weight, t, points, lambda: _array(density, everywhere).sum())
    error = tol * (isinstance(weights, Train) and weight.varies_in_space)
    return Quadrature(weights, known, error, totals)


def _under_hats(grid: Any, weight: Field, at: list[Array], t: float) -> Array:
    """Average the weight under each node's hat function, by Gauss's two points on each axis.

    The half of a hat at a boundary has its centroid in their place.
    """
    pairs = []
    for axis, position in zip(grid.axes, at, strict=True):
        node = position + axis.first
        pair = [node + step for step in (-_HAT_POINT, _HAT_POINT)]
        if axis.periodic:
            pair = [each % axis.cells for each in pair]
        else:
            inward = np.clip(node, 1 / 3, axis.cells - 1 / 3)
            pair = [np.where((node == 0) | (node == axis.cells), inward, each) for each in pair]
        pairs.append([axis.coordinate(each - axis.first) for each in pair])
    return np.asarray(np.mean([weight(points, t) for points in itertools.product(*pairs)], axis=0))


def _fixed_sides(grid: Any) -> Iterator[tuple[Field, list[_Nodes]]]:
    """Yield each side of fixed nodes. A corner goes to the later axis, as in ``with_boundary``."""
    nodes = [_Nodes(axis, 0, axis.count) for axis in grid.axes]
    for index, axis in enumerate(grid.axes):
        if axis.centred or axis.periodic:
            continue
        for end, place in enumerate((-1, axis.count)):
            if axis.ends[end].kind == "fixed":
                side = [*nodes[:index], _Nodes(axis, place, 1), *nodes[index + 1 :]]
                yield grid.pde.conditions[SIDES[index][end]].value, side
        nodes[index] = _Nodes(axis, -round(axis.first), axis.cells + 1)


def _coordinates(grid: Any, at: Sequence[Array]) -> list[Array]:
    return [axis.coordinate(position) for axis, position in zip(grid.axes, at, strict=True)]


def _array(data: Callable[[list[Array]], Array], nodes: list[_Nodes]) -> Array:
    require_storable(math.prod(each.size for each in nodes), "The weight")
    lines = [each.first + np.arange(each.size) for each in nodes]
    widths = [n.axis.width / (1 + np.isin(np.arange(n.size), n.halved)) for n in nodes]
    return np.ravel(data(list(np.meshgrid(*lines, indexing="ij"))) * math.prod(np.ix_(*widths)))


def _train(
    data: Callable[[list[Array]], Array], nodes: list[_Nodes], tol: float | None, breaks: Any
) -> Train:
    """Sample the data, unless ``tol`` is None for a constant, and multiply by the volumes."""
    bits, widths = [max(qubits_for(each.size), 1) for each in nodes], []
    for each, count in zip(nodes, bits, strict=True):
        line = Train.indicator(count, 0, each.size)
        for at in each.halved:
            line = line - 0.5 * Train.basis(count, at)
        widths.append(each.axis.width * line)

    def clipped(*at: Array) -> Array:
        return data([n.first + np.minimum(j, n.size - 1) for j, n in zip(at, nodes, strict=True)])

    volumes = functools.reduce(Train.kron, widths)
    if tol is None:
        return volumes * clipped(*np.zeros((len(nodes), 1), dtype=int)).item()  # type: ignore[no-any-return]
    places = [
        [min(at, each.size - 1) for at in each.axis.positions_of(given)]
        for each, given in zip(nodes, breaks, strict=True)
    ]
    return (train_of_function(clipped, bits, tol, breaks=places) * volumes).rounded(1e-14)
