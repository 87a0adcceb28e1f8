"""What every discretisation of a PDE shares, whatever its grid."""

from __future__ import annotations

import copy
import dataclasses
import functools
from abc import abstractmethod
from typing import Any, Self

import numpy as np
import scipy.sparse

from qiskit_qlsp.equations.boundaries import Condition
from qiskit_qlsp.equations.fields import Field, Points
from qiskit_qlsp.equations.inputs import FieldInput, Input
from qiskit_qlsp.equations.levels import SAMPLES, Suggestions
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.ode import Grid, Term
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.equations.resolution import missed_in_space, peak_times, warn_of
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array


class PDEGrid(Grid):
    """A grid that knows its equation.

    Attributes:
        is_multilinear: Whether the unknowns are those of Q1 elements on a box.
    """

    pde: PDE
    axes: tuple[Any, ...]  # Those of a box; a mesh has none.
    is_multilinear = False

    @property
    def conditions(self) -> dict[str, Condition]:
        """The conditions that hold on some part of the boundary."""
        return self.pde.conditions

    @property
    def centres(self) -> Array:
        """Where the terms that act on a cell's volume are read, if not by quadrature."""
        return self.coordinates

    @abstractmethod
    def as_input(self, field: Field, side: str | None = None) -> FieldInput:
        """Return a field on the domain, or on one side, with the places where it is read."""

    def inputs(self) -> list[Input]:
        """Return all data that is given as functions."""
        pde = self.pde
        fields: list[tuple[Field, str | None]] = [
            *((field, None) for field in (*pde.coefficients, pde.quadratic_reaction)),
            *((field, None) for field in (pde.source, *pde.initial_data)),
            *((side.value, name) for name, side in self.conditions.items()),
        ]
        inputs = [self.as_input(field, side) for field, side in fields if field.variables]
        for data in inputs:
            data.logarithmic = data.field in (*pde.diffusions, pde.capacity)
            data.varies_in_time &= data.field not in pde.initial_data
        return list(inputs)

    def check(self, points: Points, widths: Any, *, central: bool) -> None:
        """Judge the equation on this grid, whose cells at ``points`` have ``widths``."""
        self._check_at = functools.partial(
            self.pde.check_resolution, points, widths, central=central
        )
        self._check_at()
        self._waves_at = functools.partial(self.pde.carries_waves, points, central=central)
        anchored = any(side.a for side in self.conditions.values())
        self.floating = not anchored and not self.pde.reaction(points).any()
        # What varies in time is searched by the stepper, which knows for how long.
        warn_of(missed_in_space(data for data in self.inputs() if not data.varies_in_time))

    def carries_waves(self, t: float) -> bool:
        """Whether the equation has waves or fronts at this time that nothing on the grid damps."""
        return self._waves_at(t)

    def check_run(self, end_time: float) -> None:
        """Judge the equation again, at the times up to ``end_time`` at which it is hardest."""
        fields = [field for field in self.pde.critical_fields if field.varies_in_time]
        if times := peak_times(map(self.as_input, fields), end_time):
            self._check_at(times=[*times, end_time])

    def probed_values(self, field: Field, end_time: float, side: str | None = None) -> Array:
        """Return a field at many points up to ``end_time``, some of them in any narrow feature."""
        if field.table is not None or not field.variables:
            return np.ravel(field.formula({}))
        data = self.as_input(field, side)
        return data.raw_values(data.probe(end_time)[0])

    def may_grow(self, end_time: float) -> bool:
        """Whether a reaction, a converging flow or a Robin side might feed a mode."""
        pde = self.pde
        if pde.reaction.constant is None or pde.reaction.constant.real < 0:
            return True
        return any(part.varies_in_space for part in pde.velocity) or any(
            ((self.few_values(part, end_time, name) * side.a / side.b).real < 0).any()
            for name, side in self.conditions.items()
            if side.a and side.b
            for part in set(pde.diffusions)
        )

    def few_values(self, field: Field, end_time: float, side: str | None = None) -> Array:
        """Return a field at a few points, the same for any field, up to ``end_time``."""
        if field.table is not None:
            return field.table.flat[np.linspace(0, field.table.size - 1, SAMPLES).astype(int)]
        data = self.as_input(field, side)
        return data.raw_values(data.points(SAMPLES, end_time, in_time=True))


class DiscretizedODE(LinearODE):
    """A linear PDE on a grid. A subclass assembles it from the grid alone."""

    grid: PDEGrid

    def __init__(self, grid: PDEGrid, linear: Term, forcing: Term, mass: Any = None) -> None:
        initial = Term(
            lambda _: grid.pde.initial(grid.coordinates.reshape(-1, *grid.shape)).ravel()
        )
        super().__init__(linear, initial, forcing=forcing, mass=mass, grid=grid)
        self.inputs = grid.inputs()

    @abstractmethod
    def _with_data(self, grid: Any) -> Self:
        """Return the system on a copy of the grid whose equation differs only in its data."""

    def moment_of(self, rate: Field, *, on_all_sides: bool = False) -> Array:
        """Return the mass matrix times a field, with the share of Dirichlet nodes that move."""
        grid = copy.copy(self.grid)
        pde = grid.pde = copy.copy(grid.pde)
        still = Field(0.0, "zero", np.zeros(1))
        pde.initial, pde.conditions = rate, dict(pde.conditions)
        for name, side in pde.conditions.items():
            moves = (on_all_sides or side.value.varies_in_time) and rate.table is None
            pde.conditions[name] = dataclasses.replace(side, value=rate if moves else still)
        system = self._with_data(grid)
        return system.moment(0.0, system.initial)

    def lumped(self) -> tuple[Term, Term]:
        """Return A and f of du/dt = A u + f, with any mass matrix replaced by its row sums."""
        if self.mass is None:
            return self.linear, self.forcing
        if self.grid.order > 2:
            raise QLSPError(
                "A quadratic equation needs elements of degree 1, since its mass matrix is lumped.",
                argument="element",
            )
        volumes = self.moment_of(Field(1.0, "one", np.zeros(1)), on_all_sides=True)
        scale = scipy.sparse.diags_array(1 / volumes)
        return (
            Term(lambda t: (scale @ self.stored_linear(t)).tocsr(), varies=self.linear.varies),
            Term(lambda t: self.forcing(t) / volumes, varies=self.forcing.varies),
        )

    def _shifted(self, level: float) -> LinearODE:
        grid = copy.copy(self.grid)
        grid.pde = grid.pde.shifted(level)
        return self._with_data(grid)

    def suggestions(self, end_time: float | None = None) -> Suggestions:
        """Take the Dirichlet values, or else Robin's ambient ones, or else source / reaction."""
        grid, pde, time = self.grid, self.grid.pde, end_time or 0.0
        sides = {name: side for name, side in grid.conditions.items() if side.a}
        sides = {name: side for name, side in sides.items() if side.kind == "fixed"} or sides
        if sides:
            held = np.concatenate(
                [grid.few_values(side.value, time, name) / side.a for name, side in sides.items()]
            )
        else:
            source, reaction = (grid.few_values(each, time) for each in (pde.source, pde.reaction))
            capacity = grid.few_values(pde.capacity, time)
            acts = abs(reaction) > (0 if end_time is None else 0.5 * capacity / end_time)
            held = source[acts] / reaction[acts]
        initial = grid.few_values(pde.initial, 0.0)
        return Suggestions(held[np.isfinite(held)], initial[np.isfinite(initial)])
