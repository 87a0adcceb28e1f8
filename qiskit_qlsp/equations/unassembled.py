"""Equations on a box whose matrix is neither constant nor small enough to assemble."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from qiskit_qlsp.equations.box_elements import MAX_CELLS, ElementGrid
from qiskit_qlsp.equations.discretized import DiscretizedODE
from qiskit_qlsp.equations.fields import mesh_points
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.equations.inputs import FieldInput
from qiskit_qlsp.equations.ode import Term
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.operators import Matrix
from qiskit_qlsp.tensors.arrays import GridArray, Offset
from qiskit_qlsp.tensors.series import BoxSeries
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array, Sparse

_CHECKED_POINTS = 33


class UnassembledMatrix(Matrix):
    """A matrix of which only the shape is at hand."""

    def __init__(self, size: int) -> None:
        self.shape = (size, size)

    def norm_bound(self) -> float:
        _refuse_to_assemble()

    def to_sparse(self) -> NoReturn:
        _refuse_to_assemble()

    def _assemble(self) -> NoReturn:
        _refuse_to_assemble()


class _Unlisted(GridArray):
    """A right-hand side that only a coarser grid can show. Reading it raises an error."""

    is_zero = False

    def __init__(self, grid: BoxGrid, error: QLSPError) -> None:
        super().__init__(grid.space)
        self._grid, self._error = grid, error

    def at(self, unknowns: Array) -> NoReturn:
        raise self._error

    @property
    def entries(self) -> NoReturn:
        raise self._error

    @property
    def is_real(self) -> bool:
        return not any(
            np.iscomplexobj(data.raw_values(data.points(9, 0.0, in_time=False)))
            for data in self._data()
        )

    def _data(self) -> list[FieldInput]:
        grid, pde = self._grid, self._grid.pde
        on_sides = [grid.as_input(side.value, side) for side in pde.walls]
        return [grid.as_input(pde.source), grid.as_input(pde.initial), *on_sides]


class UnassembledODE(DiscretizedODE):
    """An equation with too many cells to assemble. Its steady state or one step can be solved."""

    grid: BoxGrid

    def __init__(self, grid: BoxGrid) -> None:
        pde = grid.pde
        matrix = UnassembledMatrix(grid.space.size)
        forcing: Term[Array] = Term(
            _refuse_to_assemble, varies=pde.operator_varies or pde.data_varies
        )
        super().__init__(grid, Term(lambda _: matrix, varies=pde.operator_varies), forcing)

    @classmethod
    def on(cls, grid: BoxGrid) -> UnassembledODE:
        """Return the system, with its coefficients checked at some points."""
        shares = (np.arange(_CHECKED_POINTS) + 0.4) / _CHECKED_POINTS
        lines = [axis.start + (axis.stop - axis.start) * shares for axis in grid.axes]
        grid.check(mesh_points(lines), grid.widths)
        return cls(grid)

    @property
    def mass(self) -> NoReturn:
        """Raises ``LimitError``, and so stops any classical step. None would mean the identity."""
        _refuse_to_assemble()

    @mass.setter
    def mass(self, _: Sparse) -> None:
        return

    def steady_forcing(self, offset: Offset, error: float) -> GridArray:
        """Return the elements' forcing of u less an offset, if it compresses to such an error."""
        grid = self.grid
        assert isinstance(grid, ElementGrid)
        assert offset.rest is None or isinstance(offset.rest, BoxSeries)
        try:
            return grid.with_data_of(grid.pde.shifted(offset.level)).forcing(error, offset.rest)
        except LimitError as limit:
            return _Unlisted(grid, limit)

    def unlisted(self) -> GridArray:
        """Return a stand-in for a right-hand side."""
        return _Unlisted(self.grid, _too_large())

    def _steady_matrix(self) -> Matrix:
        return UnassembledMatrix(self.size)

    def _with_data_of(self, pde: PDE) -> UnassembledODE:
        return UnassembledODE(self.grid.with_data_of(pde))


class UnassembledError(LimitError):
    """The entries of a matrix were asked for, and it has none."""


def _too_large() -> LimitError:
    limits = ", ".join(f"{cells:,} in {dimension}-D" for dimension, cells in MAX_CELLS.items())
    return UnassembledError(
        f"The grid has too many cells to assemble. The limit is {MAX_UNKNOWNS:,} if coefficients "
        f"vary, and by finite elements {limits}. Use fewer."
    )


def _refuse_to_assemble(*_: object) -> NoReturn:
    raise _too_large()
