"""An equation on few cells of its box, with its materials and its data averaged over each."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Sequence

import numpy as np

from qiskit_qlsp.equations.fields import Combination, Field, Points
from qiskit_qlsp.equations.grids import BoxGrid, Grid, box_axes
from qiskit_qlsp.equations.inputs import FieldInput
from qiskit_qlsp.equations.resolution import missed_in_space
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.equations.stencils import BoxODE, discretize_on_box
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.operators.system import Sampling
from qiskit_qlsp.tensors.enclosures import UnboundedError
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array

# The samples along each axis of a cell, by the number of axes.
_SAMPLES = (64, 8, 4)
# Fewer will do for an arithmetic mean of random samples, whose errors cancel among the cells.
_FEW_SAMPLES = 2


class _Averaged(Field):
    """A field's mean over a cell around each point.

    Args:
        field: The field.
        axes: The cells.
        fine: The grid that they stand for.
        face: The axis on whose faces the field is read, if it is a conductivity or a velocity.
        is_harmonic: Whether the mean along that axis is harmonic.
        keeps_walls: Whether a point on a wall is read on that wall alone.
        is_scattered: Whether the samples are drawn at random from those that the fine grid reads.
    """

    is_piecewise = True

    def __init__(
        self,
        field: Field,
        axes: Sequence[Axis],
        fine: Grid,
        face: int | None = None,
        *,
        is_harmonic: bool = False,
        keeps_walls: bool = False,
        is_scattered: bool = False,
    ) -> None:
        self.name, self.variables = field.name, field.variables
        self._field, self._axes, self._fine, self._face = field, axes, fine, face
        self._is_harmonic, self._keeps_walls = is_harmonic, keeps_walls
        self._is_scattered = is_scattered

    @property
    def functions(self) -> tuple[Field, ...]:
        return ()

    def unchecked(self, points: Points, t: float | Array) -> Array:
        places = [self._samples(index, at) for index, at in enumerate(points)]
        values = self._field.unchecked(np.broadcast_arrays(*places), t)
        if self._is_harmonic:
            with np.errstate(divide="ignore"):
                values = 1 / (1 / values).mean(axis=self._face, keepdims=True)
        return np.asarray(values.mean(axis=tuple(range(len(places)))))

    def _samples(self, index: int, at: Array) -> Array:
        """Return one coordinate of the samples. They lie along new axes, before the points'."""
        axis, fine, dimension = self._axes[index], self._fine.axes[index], len(self._axes)
        if COORDINATES[index] not in self.variables or (fine.centred and fine.cells == axis.cells):
            return np.reshape(at, (1,) * dimension + np.shape(at))
        is_in_series = self._is_harmonic and index == self._face
        is_few = self._is_scattered and dimension > 1 and not is_in_series
        count = _FEW_SAMPLES if is_few else _SAMPLES[dimension - 1]
        length, at = axis.stop - axis.start, at - axis.start
        shape = [count if each == index else 1 for each in range(dimension)]
        parts = np.arange(count).reshape(shape + [1] * np.ndim(at))
        random = np.random.default_rng(index).random
        shares = random((*shape, *np.shape(at))) if self._is_scattered else 0.5
        moved = at + ((parts + shares) / count - 0.5) * axis.width
        if self._is_scattered and self._fine.method != "fem":
            first = 0.5 * (fine.centred != (index == self._face))
            moved = (np.round(moved / fine.width - first) + first) * fine.width
        if axis.periodic:
            return np.asarray(axis.start + moved % length)
        is_kept = self._keeps_walls & (np.minimum(at, length - at) < axis.width / 4)
        return np.asarray(axis.start + np.where(is_kept, at, length - abs(length - abs(moved))))


class _Upwinded(Field):
    """``D + |v| h / 2``, with which central fluxes equal a grid's upwind ones along an axis."""

    is_piecewise = True

    def __init__(self, grid: Grid, index: int) -> None:
        self._parts = grid.pde.diffusions[index], grid.pde.velocity[index]
        self._axis, self._index, self.name = grid.axes[index], index, self._parts[0].name
        names = (COORDINATES[index], *(name for part in self._parts for name in part.variables))
        self.variables = tuple(dict.fromkeys(names))

    @property
    def functions(self) -> tuple[Field, ...]:
        return ()

    def unchecked(self, points: Points, t: float | Array) -> Array:
        diffusion, velocity = (part.unchecked(points, t) for part in self._parts)
        axis, at = self._axis, points[self._index]
        upstream = np.where(velocity > 0, at - axis.start, axis.stop - at)
        # Into a volume, a flow carries the wall's own value.
        is_inflow = (axis.centred and not axis.periodic) & (upstream < axis.width / 4)
        return np.asarray(diffusion + ~is_inflow * abs(velocity) * axis.width / 2)


def homogenized(grid: Grid, cells: Sequence[int], sampling: Sampling, end_time: float) -> BoxODE:
    """Return a grid's equation up to a time, by finite volumes on other cells.

    In a mean, materials conduct in series along an axis, and in parallel across it.

    Raises:
        NotApplicableError: If the centres of the cells would miss a feature.
    """
    pde, axes = copy.copy(grid.pde), box_axes(grid.pde, cells, None, centred=True)
    if sampling == "centres":
        _require_seen(BoxGrid(pde, axes, "central"), end_time)
    if grid.flux == "upwind" and pde.has_convection:
        pde.diffusions = tuple(_Upwinded(grid, index) for index in range(len(axes)))

    def averaged(field: Field, face: int | None = None, **options: bool) -> Field:
        if not field.varies_in_space:
            return field
        return _Averaged(field, axes, grid, face, is_scattered=sampling == "scattered", **options)

    if sampling != "centres":
        pde.diffusions = tuple(
            averaged(field, at, is_harmonic=True) for at, field in enumerate(pde.diffusions)
        )
        pde.reaction, pde.source = averaged(pde.reaction), averaged(pde.source)
        held = averaged(Combination(np.multiply, pde.initial, pde.capacity))
        pde.capacity = averaged(pde.capacity)
        pde.initial = Combination(np.divide, held, pde.capacity)
    if sampling == "scattered":
        pde.velocity = tuple(
            averaged(field, at, keeps_walls=True) for at, field in enumerate(pde.velocity)
        )
        pde.conditions = {
            name: dataclasses.replace(side, value=averaged(side.value, keeps_walls=True))
            for name, side in pde.conditions.items()
        }
    return discretize_on_box(BoxGrid(pde, axes, "central"))


def _require_seen(grid: BoxGrid, end_time: float) -> None:
    pde, cells = grid.pde, " × ".join(f"{axis.cells:,}" for axis in grid.axes)
    if arrays := [field.name for field in pde.fields if field.is_piecewise]:
        raise NotApplicableError(
            f"{arrays[0]} is an array, of which {cells} cells would miss parts"
        )
    for data in grid.inputs():
        assert isinstance(data, FieldInput)
        try:
            data.telling_points(end_time * data.varies_in_time)
        except UnboundedError as error:
            if not pde.is_vouched or any(map(len, pde.breaks)):
                raise NotApplicableError(
                    f"{data.name} cannot be bounded between samples, since {error}. If it has no "
                    f"feature that {cells} cells would miss, say so by breaks=[]"
                ) from error
        if missed_in_space([data], end_time):
            raise NotApplicableError(f"{data.name} has a feature that {cells} cells would miss")
