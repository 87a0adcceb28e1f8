"""A grid of several named fields on a box, each of which lies on a grid of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from qiskit_qlsp.equations.boundaries import Condition
from qiskit_qlsp.equations.box_weights import NodeIntegrals
from qiskit_qlsp.equations.fields import Field, FieldLike, Points
from qiskit_qlsp.equations.grids import BoxGrid, Grid
from qiskit_qlsp.equations.interpolation import Reader
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.space import Axis, Space
from qiskit_qlsp.validation import Array


class StaggeredGrid(Grid):
    """The unknowns of some fields, one field after another. ``field`` gives the grid of each.

    Args:
        pde: The equation.
        axes: The cells.
        parts: The grid of each field, whose own equation has that field's boundary conditions.
    """

    method = "fv"
    order = 2

    def __init__(self, pde: PDE, axes: tuple[Axis, ...], parts: Mapping[str, BoxGrid]) -> None:
        self.pde, self.axes, self._parts = pde, axes, parts
        self.space = Space({name: part.axes for name, part in parts.items()})

    @property
    def fields(self) -> Mapping[str, Grid]:
        return self._parts

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a single field. Several have only their number of unknowns."""
        return self.space.shape if len(self._parts) == 1 else (self.space.size,)

    @cached_property
    def coordinates(self) -> Array:
        return np.hstack([part.coordinates for part in self._parts.values()])

    def sample(self, function: FieldLike, t: float = 0.0, *, name: str = "function") -> Array:
        """Return a function for each field, or a vector of all unknowns, at the unknowns."""
        if len(self._parts) == 1:
            return self.field().sample(function, t, name=name)
        if isinstance(function, tuple | list) and len(function) == len(self._parts):
            pairs = zip(self._parts.values(), function, strict=True)
            return np.concatenate([part.sample(each, t, name=name) for part, each in pairs])
        if callable(function):
            raise QLSPError(
                f"{name} must have one component per axis ({len(self._parts)}), as a tuple.",
                argument=name,
            )
        return super().sample(function, t, name=name)

    def restrict(self, fine: Grid, u: Array) -> Array:
        pairs = fine.space.split(u).items()
        return np.concatenate([self.field(at).restrict(fine.field(at), each) for at, each in pairs])

    def with_boundary(self, u: Array, t: float = 0.0) -> tuple[Array, Array]:
        return self.field().with_boundary(u, t)

    def points_on(self, side: Condition) -> Points:
        return self.field().points_on(side)

    def weight_integrals(self, weight: Field, t: float, tol: float, level: float) -> NodeIntegrals:
        return self.field().weight_integrals(weight, t, tol, level)

    def _values_at(self, read: Reader, points: Array, t: float, strides: Sequence[int]) -> Array:
        return self.interpolate(read, list(points), t, strides)
