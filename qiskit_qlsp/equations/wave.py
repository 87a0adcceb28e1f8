"""The wave equation, and its form M d²u/dt² = −K u + f as a system of first order.

K is a sum over the links between two unknowns, or between one and a fixed boundary, so
K = Bᵀ B with B a weighted difference across each link. With w = ∫ B u dt::

    M du/dt = −Bᵀ w + ω M p + M v₀
      dw/dt =  B u + (the boundary's share of each link)
    M dp/dt =  (the rest of f) / ω

The part in (u, w) is skew, so Crank–Nicolson keeps its norm. The initial velocity v₀ is a constant
forcing, which spares a solve for w at t = 0. The impulse p is left out where nothing would drive
it; ω, the rate at which a wave crosses the domain, gives it the size of u.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from qiskit_qlsp.equations.boundaries import Boundaries
from qiskit_qlsp.equations.convection_diffusion import linear_part
from qiskit_qlsp.equations.discretized import DiscretizedODE
from qiskit_qlsp.equations.fields import Field, Points
from qiskit_qlsp.equations.given import Data, field_of, mapped
from qiskit_qlsp.equations.grids import BoxGrid, Grid
from qiskit_qlsp.equations.levels import Suggestions
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.ode import LinearSystem, Term
from qiskit_qlsp.equations.pde import PDE, Breaks, Convection, Counts, Domain, Element, Method
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators import GridMatrix, Matrix
from qiskit_qlsp.validation import Array, Sparse, check_choice

_ROUNDING = 1e-13
# A link that is weaker than this share of its row would magnify the data that it carries.
_WEAK = 1e-2


class Wave(PDE):
    """∂²u/∂t² = ∇·(c² ∇u) + f, in one to three dimensions.

    It is discretised as a first-order system in energy variables, whose first unknowns are u.
    It is stepped by Crank–Nicolson, which keeps the energy; implicit Euler would damp the waves.
    With a constant speed on a box, ``method="direct"`` takes all steps at once, on u alone.

    The next unknowns hold ``∫ c ∇u dt``, and a source adds ``∫ f dt``. Without that last field a
    step is unitary in the norm of the cell volumes or the mass matrix; nearly so for elements of
    higher degree, or stretched or obtuse ones. Results hold u alone.

    Args:
        domain: As for :class:`ConvectionDiffusion`.
        boundary: As for :class:`ConvectionDiffusion`; Robin's a and b must be real.
        speed: c > 0: a number, a function of position, an array, or a mapping from a mesh's parts.
        initial: u at t = 0.
        initial_velocity: ∂u/∂t at t = 0.
        source: f.
        breaks: As for :class:`ConvectionDiffusion`.

    Example:
        >>> from qiskit_qlsp.equations import Dirichlet, classical_integration
        >>> string = Wave((0, np.pi), boundary=Dirichlet(0), initial=np.sin).discretize(6)
        >>> classical_integration(string, time=np.pi).round(2)  # half a period
        array([-0.5 , -0.87, -1.  , -0.87, -0.5 ])
    """

    def __init__(
        self,
        domain: Domain,
        *,
        boundary: Boundaries,
        speed: Data = 1.0,
        initial: Data = 0.0,
        initial_velocity: Data = 0.0,
        source: Data = 0.0,
        breaks: Breaks | None = None,
    ) -> None:
        super().__init__(domain, boundary=boundary, source=source, initial=initial, breaks=breaks)
        self.speed = field_of(speed, "speed", self.inside)
        if self.speed.table is not None:
            _check_speed(self.speed.table)
        if self.speed.varies_in_time:
            raise QLSPError("speed cannot depend on t, only on position.", argument="speed")
        if any(field.varies_in_time for field in self.robin_factors):
            raise QLSPError("Robin's a and b cannot depend on t for waves.", argument="boundary")
        _require_real([(side.a, side.b) for side in self.conditions.values()])
        self.diffusions = (mapped(np.square, self.speed),) * self.dimension
        self.initial_velocity = field_of(initial_velocity, "initial_velocity", self.inside)

    @property
    def initial_data(self) -> tuple[Field, ...]:
        """The fields that are read at t = 0 alone."""
        return self.initial, self.initial_velocity

    def check_resolution(
        self, points: Points, widths: Array, *, central: bool, times: Sequence[float] = (0.0,)
    ) -> None:
        """Check the speed at ``points``."""
        _check_speed(self.speed(points))

    def carries_waves(self, points: Points, t: float, *, central: bool) -> bool:
        """Return True, since nothing in this equation damps a wave."""
        return True

    def discretize(
        self,
        cells: Counts | None = None,
        *,
        unknowns: Counts | None = None,
        method: Method | None = None,
        flux: Convection = "central",
        element: Element = None,
    ) -> LinearODE:
        """Return the system of ODEs. Its first ``solution_size`` unknowns are u on the grid.

        The arguments are those of :meth:`ConvectionDiffusion.discretize`. Nothing is convected,
        so the only ``flux`` is the central one.
        """
        check_choice(flux, "flux", ["central"])
        diffusive = linear_part(self, cells, unknowns, method, flux, element)
        for side in diffusive.grid.conditions.values():
            if side.varying:
                _require_real(side.factors_at(diffusive.grid.points_on(side)))
        return WaveODE(diffusive)


def _check_speed(values: Array) -> None:
    if np.iscomplexobj(values) or (values <= 0).any():
        raise QLSPError("speed must be real and above zero everywhere.", argument="speed")


def _require_real(factors: ArrayLike) -> None:
    if np.iscomplexobj(factors):
        raise QLSPError(
            "boundary must have real a and b for waves in time. For one frequency, solve "
            "Helmholtz's equation: ConvectionDiffusion with reaction = -k**2.",
            argument="boundary",
        )


class WaveODE(LinearODE):
    """The system for (u, w, p), from ``diffusive``, which is M du/dt = −K u + f.

    By finite differences or volumes, w has a field on the grid for each axis and one for the
    boundary, so constant coefficients stay a stencil at any size.

    Args:
        diffusive: The system of first order in time with the same K, M and f.
        has_impulse: Whether there is a field p. By default there is one if the data drive it.
    """

    grid: Grid

    def __init__(self, diffusive: DiscretizedODE, has_impulse: bool | None = None) -> None:
        self.diffusive = diffusive
        grid, pde, mass = diffusive.grid, diffusive.grid.pde, diffusive.mass
        operator = diffusive.linear()
        self._expand: Callable[[Array], Array] = np.asarray
        # A stencil is worked on in its prototype, of this shape, and then expanded to the grid.
        if isinstance(grid, BoxGrid) and isinstance(operator, GridMatrix):
            shape, self._expand = operator.stored_grid, operator.expand
            self._weights = grid.weights_on(shape)
            operator = operator.stored
        else:
            shape, self._weights = None, grid.weights
        unit = 1.0 if mass is None else float(mass.diagonal().mean())
        stiffness = scipy.sparse.diags_array(-self._weights / unit) @ operator
        differences, signs, self._anchors = _links(stiffness, shape)
        driving = [side for side in grid.conditions.values() if side.value.constant != 0]
        is_driven = pde.source.constant != 0 or any(
            side.kind == "flux" or mass is not None for side in driving
        )
        self._has_impulse = is_driven if has_impulse is None else has_impulse
        self._is_linked = self._anchors != 0
        if self._has_impulse:
            self._is_linked = abs(self._anchors) > _WEAK * stiffness.diagonal()
        self._crossing = _crossing_rate(grid)

        eye = scipy.sparse.eye_array(len(self._weights))
        sums = -scipy.sparse.diags_array(unit / self._weights) @ differences.T * signs
        blocks = [[None, sums], [unit * differences, None]]
        masses = [mass, unit * scipy.sparse.eye_array(len(signs))]
        if self._has_impulse:
            push = self._crossing * (eye if mass is None else mass)
            blocks = [[*blocks[0], push], [*blocks[1], None], [None, None, 0 * eye]]
            masses.append(mass)
        linear: Matrix | Sparse = scipy.sparse.block_array(blocks, format="csr")
        if shape is not None:
            fields = linear.shape[0] // math.prod(shape)
            linear = GridMatrix(linear, (fields, *grid.shape), stored_grid=(fields, *shape))
        super().__init__(
            Term(lambda _: linear),
            Term(lambda _: self._padded(diffusive.initial)),
            forcing=Term(self._forcing, varies=diffusive.forcing.varies),
            grid=grid,
        )
        self.inputs = diffusive.inputs
        self._momentum = Term(lambda _: self._padded(diffusive.moment_of(pde.initial_data[1])))
        if mass is not None:
            self.mass = scipy.sparse.block_diag(masses, format="csr")
            offset = diffusive.mass_offset
            self.mass_offset = Term(
                lambda t: self._padded(np.asarray(offset(t))), varies=offset.varies
            )

    @property
    def energy_weights(self) -> Array:
        weights = self._expand(self._weights)
        total = self._padded(weights - 1) + 1
        if self._has_impulse:
            total[-len(weights) :] = weights
        return total

    def steady(self) -> LinearSystem:
        raise QLSPError(
            "A wave does not settle. Step it in time, or solve for one frequency: "
            "ConvectionDiffusion with reaction = -k**2."
        )

    def suggestions(self, end_time: float | None = None) -> Suggestions:
        return self.diffusive.suggestions(end_time)

    def _shifted(self, level: float) -> LinearODE:
        diffusive = self.diffusive.shifted(level)
        assert isinstance(diffusive, DiscretizedODE)
        # The matrix must stay the same. The links to the boundary can carry all of a level's load.
        return WaveODE(diffusive, self._has_impulse)

    def _padded(self, values: Array) -> Array:
        return np.pad(values, (0, self.size - len(values)))

    def _forcing(self, t: float) -> Array:
        """Return the forcing of (u, w, p). A link to the boundary carries f where it can."""
        load, count = self.diffusive.forcing(t), self.diffusive.size
        is_linked, anchors, weights = map(
            self._expand, (self._is_linked, self._anchors, self._weights)
        )
        total = self._momentum() + np.zeros(1, load.dtype)
        end = self.size - count * self._has_impulse
        if self._has_impulse:
            total[end:] = np.where(is_linked, 0, load) / self._crossing
        # The links to the boundary come last in w.
        is_listed = np.ones(count, bool) if isinstance(self.grid, BoxGrid) else anchors != 0
        if is_linked.any():
            strengths = np.where(is_linked, np.sign(anchors) * np.sqrt(abs(anchors)), np.inf)
            total[end - is_listed.sum() : end] = -(weights * load / strengths)[is_listed]
        return np.asarray(total)


def _links(stiffness: Sparse, shape: tuple[int, ...] | None) -> tuple[Sparse, Array, Array]:
    """Return B and s with K = Bᵀ diag(s) B, and the strength of each unknown's boundary link.

    Only finite elements, or a Robin side that feeds u, give a link the sign s = −1. On a box of
    this ``shape``, each link takes the place of the unknown that it starts from.
    """
    size, pairs = stiffness.shape[0], scipy.sparse.triu(stiffness, 1, "coo")
    noise = _ROUNDING * stiffness.diagonal()
    kept = abs(pairs.data) > np.minimum(noise[pairs.row], noise[pairs.col]) * (shape is None)
    start, stop, strengths = pairs.row[kept], pairs.col[kept], -pairs.data[kept]
    anchors = stiffness.sum(axis=1)
    anchors[abs(anchors) <= noise] = 0
    anchored = np.flatnonzero(anchors)
    if shape is None:
        count = len(start) + len(anchored)
        rows, last_rows = np.split(np.arange(count), [len(start)])
    else:
        steps = np.subtract(np.unravel_index(stop, shape), np.unravel_index(start, shape))
        wraps = steps.max(axis=0) > 1
        start, stop = np.where(wraps, stop, start), np.where(wraps, start, stop)
        rows, last_rows = steps.argmax(axis=0) * size + start, len(shape) * size + anchored
        count = size * (len(shape) + bool(len(anchored)))
    signs = np.ones(count)
    signs[rows], signs[last_rows] = np.sign(strengths), np.sign(anchors[anchored])
    roots = np.sqrt(abs(strengths))
    values = np.concatenate([-roots, roots, np.sqrt(abs(anchors[anchored]))])
    places = np.concatenate([rows, rows, last_rows]), np.concatenate([start, stop, anchored])
    return scipy.sparse.csr_array((values, places), (count, size)), signs, anchors


def _crossing_rate(grid: Grid) -> float:
    """Return ω, the typical speed over the domain's greatest extent."""
    pde = grid.pde
    length = np.ptp(pde.box if pde.mesh is None else pde.mesh.p, axis=1).max()
    return float(np.sqrt(np.nanmean(grid.few_values(pde.diffusions[0], 0.0))) / length)
