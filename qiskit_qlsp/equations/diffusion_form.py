"""Recognises diffusion by Q1 elements on a box, and reads its materials."""

from __future__ import annotations

from functools import partial

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.equations.box_elements import ElementGrid
from qiskit_qlsp.equations.fields import Field
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.stencils import BoxODE
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.operators.diffusion import Diffusion, refuse
from qiskit_qlsp.tensors.coefficients import Samples
from qiskit_qlsp.tensors.enclosures import UnboundedError
from qiskit_qlsp.tensors.survey import Boxes, Ruler, safe_partition
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array

_MAX_AXIS_BITS, _MAX_ASPECT = 50, 256
# The share of a coefficient that features between its samples may hold.
_HIDDEN = 1e-5


def diffusion_form(ode: ODE) -> Diffusion:
    """Return the operator of an equation's steady state, or raise ``NotApplicableError``."""
    is_stencil, given = _is_huge_stencil(ode), ode.grid
    if given is None or not (is_stencil or given.is_multilinear):
        refuse("the equation has another discretisation")
    grid = ElementGrid(given.pde, given.axes)
    if reason := _uncovered(grid):
        refuse(reason)
    unit = float(grid.widths.prod()) if is_stencil else 1.0
    fields = grid.pde.diffusions[0], grid.pde.reaction
    samples = tuple(_read(grid, field, unit) for field in fields)
    diffusion, reaction = (each.values for each in samples)
    if np.iscomplexobj(diffusion) or diffusion.min() <= 0:
        refuse("the diffusion is not positive everywhere")
    if np.iscomplexobj(reaction) or reaction.min() < 0:
        refuse("the reaction is negative or complex")

    def on_level(level: int, points: list[Array]) -> list[Array]:
        coarse = ElementGrid(grid.pde, tuple(axis.coarsened(level) for axis in grid.axes))
        return [coarse.at_points(field, *points) for field in fields]

    if not (found := Diffusion(grid.axes, samples, on_level, is_stencil)).least_energy:
        refuse("no side is Dirichlet, and the reaction is not positive everywhere")
    return found


def _uncovered(grid: ElementGrid) -> str | None:
    """Return why the multilevel method cannot take an equation, if that shows without samples."""
    pde, cells = grid.pde, [axis.cells for axis in grid.axes]
    if pde.has_convection:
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


def _is_huge_stencil(ode: ODE) -> bool:
    """Whether a system is a constant stencil on nodes, too large to store, with no flux side.

    Smaller stencils are left to the methods that read their matrix.
    """
    if not isinstance(ode, BoxODE) or ode.size <= MAX_STORED_SIZE:
        return False
    pde, axes = ode.grid.pde, ode.grid.axes
    return (
        pde.capacity.constant == 1
        and pde.is_uniform
        and not any(axis.centred or axis.boundary_nodes for axis in axes)
    )


def _read(grid: ElementGrid, field: Field, unit: float) -> Samples:
    """Return a coefficient, divided by ``unit``, at the quadrature points of all cells."""
    within = qubits_for(len(grid.axes) + 1)
    breaks = [
        [position + int(axis.first) << within for position in axis.positions_of(places)]
        for axis, places in zip(grid.axes, grid.pde.breaks, strict=True)
    ]
    bits = [qubits_for(axis.cells) + within for axis in grid.axes]

    def partitions() -> list[Boxes]:
        if not field.varies_in_space:
            return []
        if field.is_piecewise:
            refuse(f"{field.name} is an array, and has too many cells for all to be read")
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
