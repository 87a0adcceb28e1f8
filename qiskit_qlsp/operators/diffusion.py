"""Diffusion in varying materials on a box of any size, known from samples of its coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import LimitError, NotApplicableError
from qiskit_qlsp.tensors.coefficients import Coefficient, Samples, WalshSeries
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array, Sparse

from .base import SingularBound
from .hierarchy import MAX_DENSE_SIZE, Hierarchy


@dataclass(frozen=True, eq=False)
class Diffusion:
    """``-∇·(k ∇u) + c u`` with Q1 elements on a box.

    Attributes:
        axes: The box.
        samples: k and c as they were read at the quadrature points.
        on_level: Returns k and c on a coarser level, from the level and, for each axis, the
            indices of quadrature points.
        is_stencil: Whether the matrix is that of finite differences, which are Q1 elements by the
            trapezoidal rule, divided by the volume of a cell.
        coefficients: k and c as gates load them. Empty until ``within`` has approximated them.
        error: The relative error in ``uᵀ S u`` that this approximation causes, for any u.
    """

    axes: tuple[Axis, ...]
    samples: tuple[Samples, ...]
    on_level: Callable[[int, list[Array]], list[Array]]
    is_stencil: bool = False
    coefficients: tuple[Coefficient, ...] = ()
    error: float = 0.0

    def within(self, error: float) -> Diffusion:
        """Approximate k and c for gates, changing no energy ``uᵀ S u`` by more than this share."""
        exact = replace(self, coefficients=(), error=0.0)
        # The reaction may be off by a share of what diffusion makes of the smoothest mode.
        lowest = [axis.lowest_angle for axis in self.axes]
        floor = exact.hierarchy.symbol(lowest, exact._least[0], 0.0) / exact.hierarchy.volume
        try:
            reaction = self.samples[1].coefficient(error / 2, floor)
            is_rounded = isinstance(reaction.angles, WalshSeries)
            diffusion = self.samples[0].coefficient(error / (1 + is_rounded))
        except LimitError as limit:
            refuse(f"a coefficient is neither constant on a few boxes nor smooth ({limit})")
        is_rounded |= isinstance(diffusion.angles, WalshSeries)
        return replace(exact, coefficients=(diffusion, reaction), error=error * is_rounded)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The nested grids, weighted for the largest k and c."""
        largest = [each.largest for each in self.coefficients]
        diffusion, reaction = largest or [each.values.max() for each in self.samples]
        return Hierarchy(self.axes, diffusion, reaction, float(self.is_stencil))

    @cached_property
    def _least(self) -> list[float]:
        """The least k and the least c."""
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
        hierarchy = self.hierarchy
        points = np.meshgrid(*self._points(level), indexing="ij")
        # A value above all samples would put eigenvalues outside the range of the QSVT polynomial.
        most = hierarchy.diffusion, hierarchy.reaction
        diffusion, reaction = map(np.minimum, self.on_level(level, list(points)), most)
        return hierarchy.coarsened(level).stiffness(diffusion, reaction)

    def spectral_bound(self) -> SingularBound:
        """Bound the preconditioned matrix's least eigenvalue, or on a large grid estimate it."""
        if self.hierarchy.size > MAX_DENSE_SIZE:
            return self.hierarchy.spectral_bound(*self._least)
        least = self.hierarchy.least_eigenvalue(self.stiffness)
        return SingularBound(least * (1 - 1e-9), "the least preconditioned eigenvalue")

    def _points(self, level: int) -> list[Array]:
        """Return the numbers of a level's quadrature points along each axis, without padding."""
        count = len(self.axes) + 1
        starts = (np.arange(axis.cells >> level) << qubits_for(count) for axis in self.axes)
        return [np.add.outer(start, np.arange(count)).ravel() for start in starts]


def refuse(reason: str) -> NoReturn:
    """Raise ``NotApplicableError``, with the reason and what the multilevel method does take."""
    raise NotApplicableError(
        f"{reason}; it takes the steady state of positive diffusion with a reaction that is not "
        "negative, as pde.discretize(2**L, method='fem') gives it on a box with Dirichlet, Neumann "
        "or periodic sides"
    )
