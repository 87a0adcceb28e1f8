"""The viscous Burgers equation as a quadratic system of ODEs."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from qiskit_qlsp.equations.boundaries import Boundaries
from qiskit_qlsp.equations.convection_diffusion import linear_part
from qiskit_qlsp.equations.discretized import DiscretizedODE
from qiskit_qlsp.equations.given import Data
from qiskit_qlsp.equations.grids import Grid, ghost
from qiskit_qlsp.equations.ode import Term, stored
from qiskit_qlsp.equations.pde import (
    PDE,
    Breaks,
    Convection,
    Counts,
    Domain,
    Element,
    Method,
    peclet_cautions,
)
from qiskit_qlsp.equations.quadratic import QuadraticODE
from qiskit_qlsp.equations.resolution import warn_of
from qiskit_qlsp.equations.stencils import PROTOTYPE_POINTS, grid_matrix
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators import GridMatrix, Matrix
from qiskit_qlsp.validation import Array, Sparse, check_positive

_MOST_READ = 2**16


class Burgers(PDE):
    """∂u/∂t + u ∂u/∂x = ν ∂²u/∂x² + f, on an interval.

    Args:
        domain: ``(start, stop)``.
        viscosity: ν, a number above zero.
        boundary: One condition for both ends, or a mapping from ``left`` and ``right``.
        initial: u at t = 0.
        source: f.
        breaks: As for :class:`ConvectionDiffusion`.

    Example:
        >>> from qiskit_qlsp.equations import Periodic
        >>> wave = Burgers((0, 2 * np.pi), viscosity=1, boundary=Periodic(), initial=np.sin)
        >>> wave.discretize(8).quadratic.shape
        (8, 64)
    """

    def __init__(
        self,
        domain: Domain,
        *,
        viscosity: float,
        boundary: Boundaries,
        initial: Data,
        source: Data = 0.0,
        breaks: Breaks | None = None,
    ) -> None:
        self.viscosity = check_positive(viscosity, "viscosity")
        super().__init__(
            domain,
            boundary=boundary,
            diffusion=viscosity,
            source=source,
            initial=initial,
            breaks=breaks,
        )
        if len(self.box) != 1:
            raise QLSPError("domain must be one interval (start, stop) for Burgers' equation.")

    def discretize(
        self,
        cells: Counts | None = None,
        *,
        unknowns: Counts | None = None,
        method: Method | None = "fd",
        flux: Convection = "central",
        element: Element = None,
    ) -> BurgersODE:
        """Return the system of ODEs for the values on a grid.

        Args:
            cells: The number of intervals.
            unknowns: Instead of ``cells``, the number of unknowns.
            method: ``"fd"`` takes u_i (u_{i+1} − u_{i−1}) / 2Δx. ``"fv"`` takes the
                conservative flux ū²/2, with ū the mean of the cells beside a face. ``"fem"``
                takes linear elements with a lumped mass matrix.
            flux: ``"central"`` or ``"upwind"``. An upwind flux is quadratic only while the flow
                keeps one direction, which is taken from the initial and boundary values.
            element: Only the linear element will do, which is the default.

        Warns:
            QLSPWarning: If a central flux meets a cell Péclet number above 2.
        """
        viscous = linear_part(self, cells, unknowns, method, flux, element)
        (axis,) = viscous.grid.axes
        if self.robin_factors or any(np.iscomplexobj([end.a, end.b]) for end in axis.ends):
            raise QLSPError("boundary must have real a and b, free of t, in Burgers' equation.")
        if axis.count > _MOST_READ and self.initial.table is None:
            speeds = [np.nan_to_num(viscous.grid.probed_values(self.initial, 0.0))]
        else:
            speeds = [viscous.initial]
        speeds += [wall.values(np.zeros((1, 1))) for wall in self.walls if wall.kind == "fixed"]
        start = np.concatenate(speeds)
        if flux == "central":
            warn_of(peclet_cautions(abs(start) * axis.width, self.viscosity, "Use more cells."))
            return BurgersODE(self, viscous, 0)
        winds = _signs(start) or _signs(_pushes(viscous.grid, 1.0)) or {1}
        if len(winds) > 1:
            raise QLSPError(
                "The data give u both signs. An upwind flux switches with the sign of u, so it is "
                "not quadratic and has no Carleman form. Use flux='central'.",
                argument="flux",
            )
        return BurgersODE(self, viscous, winds.pop())


class BurgersODE(QuadraticODE):
    """Burgers' equation on a grid. Its convection is speed × slope, each affine in u.

    Args:
        pde: The equation.
        viscous: Its linear terms.
        wind: The sign of u for an upwind flux, and zero for a central one.
    """

    grid: Grid

    def __init__(self, pde: Burgers, viscous: DiscretizedODE, wind: int) -> None:
        self.pde, self._wind = pde, wind
        grid = viscous.grid
        (self.axis,) = grid.axes
        self._has_elements = viscous.mass is not None
        self._homogeneous = all(end.value.constant == 0 for end in pde.conditions.values())
        self._stencils = Term(lambda _: self._speed_and_slope(grid.coordinates.shape[1]))
        diffusion, source = viscous.lumped()
        self._diffusion = Term(lambda _: stored(diffusion()))
        self._source = source

        def linear(t: float) -> Matrix | Sparse:
            if self._homogeneous:
                return diffusion()
            speed, slope = self._matrices()
            speed_at_ends, slope_at_ends = self._offsets(t)
            coupling = slope * speed_at_ends[:, None] + speed * slope_at_ends[:, None]
            return grid_matrix(self._diffusion() - coupling, grid, grid.shape)

        def forcing(t: float) -> Array:
            return np.asarray(source(t) - np.multiply(*self._offsets(t)))

        super().__init__(
            Term(lambda _: -_row_products(*self._matrices())),
            Term(linear, varies=any(end.value.varies_in_time for end in pde.conditions.values())),
            Term(lambda _: viscous.initial),
            forcing=Term(forcing, varies=pde.data_varies),
            grid=grid,
        )
        self.inputs = viscous.inputs

    def rate(self, t: float, u: Array) -> Array:
        """Return the right-hand side, without the matrix that moving ends would change."""
        speed, slope = (stencil @ np.append(u, self._ends(t)) for stencil in self._stencils())
        return np.asarray(self._diffusion() @ u + self._source(t) - speed * slope)

    def cautions(self, end_time: float) -> list[str]:
        """Say if the data may drive the flow too fast for a central flux, or against the wind."""
        if not self._wind:
            transport = self._driven_speeds(end_time) * self.axis.width
            messages = peclet_cautions(transport, self.pde.viscosity, "Use more cells.")
            return [
                f"By t = {end_time:.6g} the data may drive u faster. {each}" for each in messages
            ]
        if -self._wind not in _signs(_pushes(self.grid, end_time)):
            return []
        return [
            f"The upwind flux takes u to be {'positive' if self._wind > 0 else 'negative'}, but a "
            f"source or boundary value pushes it the other way by t = {end_time:.6g}. Where u "
            "changes sign the flux is downwind, and may be unstable. Use flux='central'."
        ]

    def _driven_speeds(self, end_time: float) -> Array:
        """Return the largest |u| that each moving Dirichlet end, and the source, can cause."""
        grid, pde = self.grid, self.pde
        fixed = [wall for wall in pde.walls if wall.kind == "fixed"]
        driven = [
            np.nanmax(abs(grid.probed_values(wall.value, end_time, wall)))
            for wall in fixed
            if wall.value.varies_in_time
        ]
        # A source f drives u no higher than f t, nor than f L² / 2ν beside a fixed end.
        settling = np.ptp(pde.box) ** 2 / (2 * pde.viscosity) if fixed else np.inf
        source = np.nanmax(abs(grid.probed_values(pde.source, end_time)))
        return np.array([*driven, source * min(end_time, settling)])

    def structured_slope(self) -> GridMatrix | None:
        """Return C where the equation is just du/dt = ν Δu − u ∘ (C u) with symmetric Δ."""
        plain = self._homogeneous and self.pde.source.constant == 0 and not self.axis.centred
        if not plain or self._has_elements or any(end.kind == "flux" for end in self.axis.ends):
            return None
        count = min(self.size, PROTOTYPE_POINTS)
        return grid_matrix(self._speed_and_slope(count)[1][:, :-2], self.grid, (count,))

    def _matrices(self) -> list[Sparse]:
        """Return the parts of the speed and the slope that are linear in u."""
        return [stencil[:, :-2] for stencil in self._stencils()]

    def _ends(self, t: float) -> Array:
        """Return the data of the left and the right end, which is zero on a ring."""
        return np.array([wall.values(np.zeros((1, 1)), t)[0] for wall in self.pde.walls] or [0, 0])

    def _offsets(self, t: float) -> list[Array]:
        """Return the parts of the speed and the slope that come from the ends' data."""
        return [stencil[:, -2:] @ self._ends(t) for stencil in self._stencils()]

    def _speed_and_slope(self, count: int) -> tuple[Sparse, Sparse]:
        """Return the speed and the slope, as matrices that act on (u, left data, right data)."""
        axis = self.axis
        ghosts = scipy.sparse.lil_array((2, count + 2))
        shares = np.ones((count, 1))
        for end, (last, inner) in enumerate(((0, 1), (count - 1, count - 2))):
            if axis.periodic:
                ghosts[end, count - 1 - last] = 1
            elif self._has_elements and axis.holds_node(end):
                ghosts[end, last], shares[last] = 1, 0.5  # There is no element beyond the end.
            else:
                weights = ghost(axis, end, np.array(axis.ends[end].a), np.array(axis.ends[end].b))
                ghosts[end, inner], ghosts[end, last], ghosts[end, count + end] = weights
        here = scipy.sparse.eye_array(count, count + 2, format="csr")
        extended = scipy.sparse.vstack([ghosts[[0], :], here, ghosts[[1], :]], format="csr")
        if not self._wind:
            before, after = extended[:-2], extended[2:]
            slope = (after - before) / (2 * axis.width)
            if self._has_elements:
                return (before + here + after) / 3, (slope / shares).tocsr()
            return (before + 2 * here + after) / 4 if axis.centred else here, slope
        # The share of the lower neighbour in the value that crosses each face.
        lower = np.full((count + 1, 1), float(self._wind > 0))
        if axis.centred and not axis.periodic:
            lower[0 if self._wind > 0 else -1] = 0.5  # What flows in has the boundary's value.
        faces = (extended[:-1] * lower + extended[1:] * (1 - lower)).tocsr()
        speed = (faces[:-1] + faces[1:]) / 2 if axis.centred else here
        return speed, (faces[1:] - faces[:-1]) / axis.width


def _pushes(grid: Grid, end_time: float) -> Array:
    """Return samples of the source and the boundary data, with the signs that they give u."""
    sides = (
        grid.probed_values(side.value, end_time, side) * np.sign(side.a or side.b)
        for side in grid.conditions.values()
    )
    return np.concatenate([grid.probed_values(grid.pde.source, end_time), *sides])


def _signs(values: Array) -> set[int]:
    """Return the signs that occur above rounding."""
    values = np.nan_to_num(values.real)
    return {int(sign) for sign in np.sign(values[abs(values) > 1e-12 * abs(values).max()])}


def _row_products(left: Sparse, right: Sparse) -> Sparse:
    """Return the matrix whose row i is the Kronecker product of the two rows i."""
    size = left.shape[0]
    first = left.tocoo()
    second = right[first.row].tocoo()
    columns = first.col[second.row].astype(np.int64) * size + second.col
    values = first.data[second.row] * second.data
    products = scipy.sparse.csr_array((values, (first.row[second.row], columns)), (size, size**2))
    products.eliminate_zeros()
    return products
