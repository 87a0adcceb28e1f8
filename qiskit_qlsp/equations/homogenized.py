"""An equation on few cells of its box, with its materials and its data averaged over each."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from qiskit_qlsp.equations.fields import Combination, Field, Points
from qiskit_qlsp.equations.grids import BoxGrid, Grid, box_axes
from qiskit_qlsp.equations.inputs import FieldInput
from qiskit_qlsp.equations.resolution import missed_in_space
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.equations.stencils import BoxODE, discretize_on_box
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.tensors.enclosures import UnboundedError
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array

# With more cells than this, upwinding adds less than any coarse grid could show.
_FINE = 2**14


class _Averaged(Field):
    """A field's mean over a cell around each point. Along one axis it may be a harmonic mean."""

    is_piecewise = True

    def __init__(
        self, field: Field, axes: Sequence[Axis], samples: int, series: int | None
    ) -> None:
        self.name, self.variables = field.name, field.variables
        self._field, self._axes, self._series = field, axes, series
        shares = (np.arange(samples) + 0.5) / samples - 0.5
        self._shifts = [
            shares * axis.width if name in field.variables else np.zeros(1)
            for axis, name in zip(axes, COORDINATES, strict=False)
        ]

    @property
    def functions(self) -> tuple[Field, ...]:
        return ()

    def unchecked(self, points: Points, t: float | Array) -> Array:
        places = []
        for axis, at, shifts in zip(self._axes, points, np.ix_(*self._shifts), strict=True):
            length = axis.stop - axis.start
            moved = np.add.outer(shifts, at - axis.start)
            within = moved % length if axis.periodic else length - abs(length - abs(moved))
            places.append(axis.start + within)
        values = self._field.unchecked(np.broadcast_arrays(*places), t)
        if self._series is not None:
            with np.errstate(divide="ignore"):
                values = 1 / (1 / values).mean(axis=self._series, keepdims=True)
        return np.asarray(values.mean(axis=tuple(range(len(places)))))


def homogenized(grid: Grid, cells: Sequence[int], samples: int) -> BoxODE:
    """Return a grid's equation by finite volumes on other cells, with so many samples per axis.

    Materials conduct in series along an axis, and in parallel across it.

    Raises:
        NotApplicableError: If a single sample in each cell would miss a feature.
    """
    pde, axes = copy.copy(grid.pde), box_axes(grid.pde, cells, None, centred=True)
    is_coarse = samples == 1 and max(axis.cells for axis in grid.axes) <= _FINE
    coarse = BoxGrid(pde, axes, grid.flux if is_coarse else "central")

    def averaged(field: Field, series: int | None = None) -> Field:
        return _Averaged(field, axes, samples, series) if field.varies_in_space else field

    if samples == 1:
        _require_seen(coarse)
    else:
        pde.diffusions = tuple(averaged(field, at) for at, field in enumerate(pde.diffusions))
        pde.reaction, pde.source = averaged(pde.reaction), averaged(pde.source)
        held = averaged(Combination(np.multiply, pde.initial, pde.capacity))
        pde.capacity = averaged(pde.capacity)
        pde.initial = Combination(np.divide, held, pde.capacity)
    return discretize_on_box(coarse)


def _require_seen(grid: BoxGrid) -> None:
    pde, cells = grid.pde, " × ".join(f"{axis.cells:,}" for axis in grid.axes)
    if arrays := [field.name for field in pde.fields if field.is_piecewise]:
        raise NotApplicableError(
            f"{arrays[0]} is an array, of which {cells} cells would miss parts"
        )
    for data in grid.inputs():
        assert isinstance(data, FieldInput)
        try:
            data.telling_points(0.0)
        except UnboundedError as error:
            if not pde.is_vouched or any(map(len, pde.breaks)):
                raise NotApplicableError(
                    f"{data.name} cannot be bounded between samples, since {error}. If it has no "
                    f"feature that {cells} cells would miss, say so by breaks=[]"
                ) from error
        if missed_in_space([data]):
            raise NotApplicableError(f"{data.name} has a feature that {cells} cells would miss")
