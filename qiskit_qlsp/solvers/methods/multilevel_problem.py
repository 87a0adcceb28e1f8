"""The equations that ``method="multilevel"`` takes, with their coefficients from samples."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.equations import LinearODE
from qiskit_qlsp.equations.box_elements import ElementGrid
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.stencils import BoxODE
from qiskit_qlsp.exceptions import LimitError, NotApplicableError
from qiskit_qlsp.matrices import SingularBound
from qiskit_qlsp.matrices.coefficients import Coefficient, Samples, WalshSeries
from qiskit_qlsp.matrices.hierarchy import Hierarchy, Side
from qiskit_qlsp.tensors.enclosures import UnboundedError
from qiskit_qlsp.tensors.survey import Boxes, Ruler, safe_partition
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array, Sparse

_MAX_DENSE = 300
# The share of a coefficient that features between its samples may hold.
_HIDDEN = 1e-5
# Up to this size, finite differences are left to the methods that read their matrix.
_MAX_OTHER_STENCIL = MAX_STORED_SIZE
_MAX_AXIS_BITS, _MAX_ASPECT = 50, 256


@dataclass(frozen=True, eq=False)
class DiffusionProblem:
    """``-∇·(k ∇u) + c u`` with Q1 elements on a box.

    Attributes:
        grid: The box and the equation.
        samples: k and c as they were read.
        is_stencil: Whether it is by finite differences, which is lumped and over a cell's volume.
        coefficients: k and c as they are loaded, once ``within`` has fixed that.
        error: The relative error that those leave in the energy.
    """

    grid: ElementGrid
    samples: tuple[Samples, ...]
    is_stencil: bool = False
    coefficients: tuple[Coefficient, ...] = ()
    error: float = 0.0

    @classmethod
    def of(cls, problem: Any) -> DiffusionProblem:
        """Read an equation, or raise ``NotApplicableError``."""
        if not isinstance(problem, LinearODE):
            _refuse("A is not the steady state of an equation, or was given without it")
        is_stencil = _is_huge_stencil(problem)
        if not (is_stencil or getattr(problem.grid, "is_multilinear", False)):
            _refuse("the equation has another discretisation")
        grid = ElementGrid(problem.grid.pde, problem.grid.axes)  # type: ignore[union-attr]
        if reason := uncovered(grid):
            _refuse(reason)
        unit = math.prod(axis.width for axis in grid.axes) if is_stencil else 1.0
        fields = grid.pde.diffusions[0], grid.pde.reaction
        samples = tuple(_read(grid, field, unit) for field in fields)
        diffusion, reaction = (each.values for each in samples)
        if np.iscomplexobj(diffusion) or diffusion.min() <= 0:
            _refuse("the diffusion is not positive everywhere")
        if np.iscomplexobj(reaction) or reaction.min() < 0:
            _refuse("the reaction is negative or complex")
        if not (found := cls(grid, samples, is_stencil)).least_energy:
            _refuse("no side is Dirichlet, and the reaction is not positive everywhere")
        return found

    def within(self, error: float) -> DiffusionProblem:
        """Return the problem with coefficients that change no energy by more than this share."""
        exact = DiffusionProblem(self.grid, self.samples, self.is_stencil)
        # The reaction may be off by a share of what diffusion makes of the smoothest mode.
        lowest = [side.lowest_angle for side in exact.hierarchy.sides]
        floor = exact.hierarchy.symbol(lowest, exact._least[0], 0.0) / exact.hierarchy.volume
        try:
            reaction = self.samples[1].coefficient(error / 2, floor)
            is_rounded = isinstance(reaction.angles, WalshSeries)
            diffusion = self.samples[0].coefficient(error / (1 + is_rounded))
        except LimitError as limit:
            _refuse(f"a coefficient is neither constant on a few boxes nor smooth ({limit})")
        is_rounded |= isinstance(diffusion.angles, WalshSeries)
        return replace(exact, coefficients=(diffusion, reaction), error=error * is_rounded)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The levels."""
        sides = []
        for axis in self.grid.axes:
            low, high = (end.kind == "fixed" for end in axis.ends)
            fixed = None if axis.periodic else (low, high)
            sides.append(Side(qubits_for(axis.cells), axis.width, fixed))
        largest = [each.largest for each in self.coefficients]
        diffusion, reaction = largest or [each.values.max() for each in self.samples]
        return Hierarchy(tuple(sides), diffusion, reaction, float(self.is_stencil))

    @cached_property
    def _least(self) -> list[float]:
        least = [each.least for each in self.coefficients]
        return least or [float(each.values.min()) for each in self.samples]

    @property
    def least_energy(self) -> float:
        """A lower bound on the eigenvalues of the stiffness matrix."""
        return self.hierarchy.least_energy(*self._least)

    @property
    def is_listed(self) -> bool:
        """Whether the coefficients were read at every quadrature point."""
        return self.samples[0].is_listed

    @cached_property
    def stiffness(self) -> Sparse:
        """The matrix, with the coefficients as they are loaded."""
        if not self.is_listed:
            raise LimitError('method="multilevel" cannot be emulated at this size.')
        tables = [each.table for each in self.coefficients] or [s.values for s in self.samples]
        points = np.ix_(*self._points(0))
        return self.hierarchy.stiffness(*(table[points] for table in tables))  # type: ignore[index]

    def coarse_stiffness(self, level: int) -> Sparse:
        """Return the matrix of a coarser level, with coefficients at its own quadrature points."""
        if self.is_stencil:
            return self.hierarchy.coarsened(level).stiffness(*self._least)
        pde, axes = self.grid.pde, self.grid.axes
        grid = ElementGrid(pde, tuple(replace(axis, cells=axis.cells >> level) for axis in axes))
        points, hierarchy = np.meshgrid(*self._points(level), indexing="ij"), self.hierarchy
        # Coarse points may meet values that no sample did, which the polynomial does not cover.
        diffusion = np.minimum(grid.at_points(pde.diffusions[0], *points), hierarchy.diffusion)
        reaction = np.minimum(grid.at_points(pde.reaction, *points), hierarchy.reaction)
        return hierarchy.coarsened(level).stiffness(diffusion, reaction)

    def spectral_bound(self) -> SingularBound:
        """Return the least eigenvalue of the preconditioned matrix, or an estimate under it."""
        if self.hierarchy.size > _MAX_DENSE:
            return self.hierarchy.spectral_bound(*self._least)
        least = self.hierarchy.least_eigenvalue(self.stiffness)
        return SingularBound(least * (1 - 1e-9), "the least preconditioned eigenvalue")

    def _points(self, level: int) -> list[Array]:
        """Return the numbers of a level's quadrature points along each axis, without padding."""
        count = len(self.grid.axes) + 1
        starts = (np.arange(axis.cells >> level) << qubits_for(count) for axis in self.grid.axes)
        return [np.add.outer(start, np.arange(count)).ravel() for start in starts]


def uncovered(grid: ElementGrid) -> str | None:
    """Return what the method lacks for an equation, as far as that shows without samples."""
    pde, cells = grid.pde, [axis.cells for axis in grid.axes]
    if any(component.constant != 0 for component in pde.velocity):
        return "the equation has convection"
    if any(side.kind == "flux" and side.a for side in pde.conditions.values()):
        return "a side is Robin"
    if len({f if f.constant is None else f.constant for f in pde.diffusions}) > 1:
        return "the diffusion differs between axes"
    if any(count.bit_count() > 1 or not 2 <= count <= 2**_MAX_AXIS_BITS for count in cells):
        return f"the axes have {cells} cells, not powers of two up to 2^{_MAX_AXIS_BITS}"
    if max(cells) // min(cells) > _MAX_ASPECT:
        return f"one axis has over {_MAX_ASPECT} times the cells of another"
    return None


def _is_huge_stencil(ode: LinearODE) -> bool:
    """Whether it is a constant stencil on nodes, too large to store, with no side that is free."""
    if not isinstance(ode, BoxODE) or ode.size <= _MAX_OTHER_STENCIL:
        return False
    pde, axes = ode.grid.pde, ode.grid.axes
    return (
        pde.capacity.constant == 1
        and not any(field.varies_in_space for field in pde.coefficients)
        and not any(axis.centred or axis.holds_node(0) or axis.holds_node(1) for axis in axes)
    )


def _read(grid: ElementGrid, field: Field, unit: float) -> Samples:
    within = qubits_for(len(grid.axes) + 1)
    breaks = [
        [position + int(axis.first) << within for position in axis.positions_of(places)]
        for axis, places in zip(grid.axes, grid.pde.breaks, strict=True)
    ]
    bits = [qubits_for(axis.cells) + within for axis in grid.axes]

    def partitions() -> list[Boxes]:
        if not field.varies_in_space:
            return []
        rulers = [Ruler(2**n, partial(grid.point_coordinates, axis)) for axis, n in enumerate(bits)]
        searched = grid.as_input(field)
        searched.logarithmic = field in grid.pde.diffusions
        find = partial(searched.searched_field.survey, [*rulers, Ruler.over(0, 0)], _HIDDEN)
        found = safe_partition(field.name, find, is_vouched=grid.pde.is_vouched)
        return [Boxes(boxes.starts[:-1], boxes.stops[:-1]) for boxes in found]

    try:
        return Samples(lambda *at: grid.at_points(field, *at) / unit, bits, breaks, partitions)
    except UnboundedError as error:
        raise NotApplicableError(str(error).rstrip(".")) from error


def _refuse(reason: str) -> NoReturn:
    raise NotApplicableError(
        f"{reason}; it takes the steady state of positive diffusion with a reaction that is not "
        "negative, as pde.discretize(2**L, method='fem') gives it on a box with Dirichlet, Neumann "
        "or periodic sides"
    )
