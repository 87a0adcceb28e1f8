"""What every discretised linear PDE shares, whatever its grid."""

from __future__ import annotations

import copy
import dataclasses
from abc import abstractmethod

import numpy as np
import scipy.sparse

from qiskit_qlsp.equations.fields import Combination, Field, constant
from qiskit_qlsp.equations.grids import Grid
from qiskit_qlsp.equations.levels import Suggestions
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.ode import Term
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators import Matrix
from qiskit_qlsp.validation import Array, Sparse


class DiscretizedODE(LinearODE):
    """A linear PDE on a grid. A subclass assembles it from the grid alone."""

    grid: Grid

    def __init__(
        self, grid: Grid, linear: Term[Matrix | Sparse], forcing: Term[Array], mass: Sparse = None
    ) -> None:
        initial = Term(
            lambda _: grid.pde.initial(grid.coordinates.reshape(-1, *grid.shape)).ravel()
        )
        super().__init__(linear, initial, forcing=forcing, mass=mass, grid=grid)
        self.inputs = grid.inputs()

    @abstractmethod
    def _with_data_of(self, pde: PDE) -> DiscretizedODE:
        """Return the system of an equation that has other data. It shares this one's matrix."""

    def moment_of(self, rate: Field, *, on_all_sides: bool = False) -> Array:
        """Return the mass matrix times a field, such as ∂u/∂t.

        A Dirichlet node adds its share if its value depends on time, or if ``on_all_sides``.
        """
        pde = copy.copy(self.grid.pde)
        pde.initial = rate
        pde.conditions = dict(pde.conditions)
        for name, side in pde.conditions.items():
            moves = on_all_sides or side.value.varies_in_time
            value = Combination(np.multiply, rate, side.factors[0]) if moves else constant(0)
            pde.conditions[name] = dataclasses.replace(side, value=value)
        system = self._with_data_of(pde)
        return system.moment(0.0, system.initial)

    def lumped(self) -> tuple[Term[Matrix | Sparse], Term[Array]]:
        """Return A and f of du/dt = A u + f, with any mass matrix replaced by its row sums."""
        if self.mass is None:
            return self.linear, self.forcing
        if self.grid.order > 2:
            raise QLSPError(
                "A quadratic equation needs elements of degree 1, since its mass matrix is lumped.",
                argument="element",
            )
        volumes = self.moment_of(constant(1), on_all_sides=True)
        scale = scipy.sparse.diags_array(1 / volumes)
        return (
            Term(lambda t: (scale @ self.stored_linear(t)).tocsr(), varies=self.linear.varies),
            Term(lambda t: self.forcing(t) / volumes, varies=self.forcing.varies),
        )

    def _shifted(self, level: float) -> LinearODE:
        return self._with_data_of(self.grid.pde.shifted(level))

    def suggestions(self, end_time: float | None = None) -> Suggestions:
        """Take the Dirichlet values, or else Robin's ambient ones, or else source / reaction."""
        grid, pde, time = self.grid, self.grid.pde, end_time or 0.0
        sides = list(filter(grid.is_anchored_by, grid.conditions.values()))
        sides = [side for side in sides if side.kind == "fixed"] or sides
        if sides:
            values = np.concatenate([grid.few_values(side.value, time, side) for side in sides])
            a = np.concatenate([grid.few_values(side.factors[0], time, side) for side in sides])
            held = values[abs(a) > 0] / a[abs(a) > 0]
        else:
            source, reaction = (grid.few_values(each, time) for each in (pde.source, pde.reaction))
            capacity = grid.few_values(pde.capacity, time)
            acts = abs(reaction) > (0 if end_time is None else 0.5 * capacity / end_time)
            held = source[acts] / reaction[acts]
        initial = grid.few_values(pde.initial, 0.0)
        return Suggestions(held[np.isfinite(held)], initial[np.isfinite(initial)])
