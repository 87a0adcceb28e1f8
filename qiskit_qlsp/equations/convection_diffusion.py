"""The convection–diffusion–reaction equation."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import scipy.sparse

from qiskit_qlsp.equations.box_elements import MAX_CELLS, ElementGrid
from qiskit_qlsp.equations.discretized import DiscretizedODE
from qiskit_qlsp.equations.grids import BoxGrid, box_axes
from qiskit_qlsp.equations.ode import ODE, Term
from qiskit_qlsp.equations.pde import PDE, Convection, Counts, Element, Method
from qiskit_qlsp.equations.placement import on_box
from qiskit_qlsp.equations.quadratic import QuadraticODE
from qiskit_qlsp.equations.stencils import discretize_on_box
from qiskit_qlsp.equations.unassembled import UnassembledODE
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import MAX_UNKNOWNS, Sparse, check_choice


class ConvectionDiffusion(PDE):
    """C ∂u/∂t + ∇·(v u) − ∇·(D ∇u) + c u + q u² = f, in one to three dimensions.

    Without the time derivative this is Poisson's equation (v = 0, c = 0) or Helmholtz's
    (c = −k²). Each coefficient is a number, or a function whose parameters are named from
    ``x``, ``y``, ``z`` and ``t``. It may also be an array, indexed [x, y, z], with a value for each
    cell, node or unknown, and a velocity may have one for each face. On a mesh it may be a mapping
    from the named parts, and ``default``, to numbers or functions.

    Convection is in conservative form, which equals v·∇u where ∇·v = 0. With a q, neither q nor C
    may depend on t, and elements are of degree one with a lumped mass matrix. Finite elements take
    no C that depends on t. Where D differs by axis, ∂u/∂n on a slanted
    side stands for n·D∇u / n·Dn, so that ``Neumann(0)`` still insulates.

    Args:
        domain: ``(start, stop)``, one such pair per axis, a scikit-fem mesh, or the path of a mesh
            file that meshio reads.
        boundary: One condition for all sides, or a mapping from ``left``, ``right`` (x),
            ``bottom``, ``top`` (y), ``front``, ``back`` (z), or from the mesh's named
            boundaries. ``default`` covers the rest.
        diffusion: D, or one D per axis. It may be complex, with Re D ≥ 0: Schrödinger's
            equation has D = iħ/2m and c = iV/ħ.
        velocity: v, one component per axis.
        reaction: c, which may be complex. A positive c makes u decay.
        source: f.
        initial: u at t = 0.
        capacity: C > 0, such as density times specific heat.
        quadratic_reaction: q. Unless it is zero, the discretised system is a
            :class:`QuadraticODE`. Fisher's equation, with growth r u (1 − u), has c = −r, q = r.
        breaks: For data that interval arithmetic cannot bound, such as a spline, on a grid too
            large to list: a position in each narrow feature, as a list for each axis. An empty
            list vouches that there is none.

    Example:
        >>> from qiskit_qlsp.equations import Dirichlet, classical_steady
        >>> rod = ConvectionDiffusion((0, 1), source=8, boundary=Dirichlet(0))
        >>> classical_steady(rod.discretize(4))  # 4 x (1 − x)
        array([0.75, 1.  , 0.75])
    """

    def discretize(
        self,
        cells: Counts | None = None,
        *,
        unknowns: Counts | None = None,
        method: Method | None = None,
        flux: Convection = "central",
        element: Element = None,
    ) -> ODE:
        """Return the :class:`LinearODE`, or :class:`QuadraticODE`, for the values on a grid.

        Args:
            cells: The number of intervals along each axis of a box.
            unknowns: Instead of ``cells``, the number of unknowns along each axis.
            method: ``"fd"`` (finite differences, the default on a box), ``"fv"`` (finite
                volumes) or ``"fem"`` (finite elements, the default on a mesh).
            flux: ``"central"`` or ``"upwind"`` convection.
            element: A scikit-fem Lagrange element. Left out, the one of lowest order.

        Warns:
            QLSPWarning: If the grid is too coarse for the convection, the waves or the data.
        """
        linear = linear_part(self, cells, unknowns, method, flux, element)
        return linear if self.quadratic_reaction.constant == 0 else _with_squares(linear)


def linear_part(
    pde: PDE,
    cells: Counts | None,
    unknowns: Counts | None,
    method: Method | None,
    flux: Convection,
    element: Element,
) -> DiscretizedODE:
    """Discretise the linear terms of an equation by the method chosen."""
    if method is None:
        method = "fd" if pde.mesh is None else "fem"
    check_choice(flux, "flux", ("central", "upwind"))
    if check_choice(method, "method", ("fd", "fv", "fem")) == "fem":
        if flux != "central":
            raise QLSPError("flux='upwind' needs method 'fv' or 'fd'; 'fem' is plain Galerkin.")
        if pde.mesh is None and element is None and not pde.robin_factors:
            axes = box_axes(pde, cells, unknowns, centred=False)
            if math.prod(axis.cells for axis in axes) > MAX_CELLS[pde.dimension]:
                return UnassembledODE.on(
                    ElementGrid(pde.placed(partial(on_box, axes, by_elements=True)), axes)
                )
        try:
            from qiskit_qlsp.equations.finite_elements import discretize_on_mesh
        except ImportError as error:
            raise QLSPError(
                "method='fem' needs scikit-fem. Install it with: pip install 'qiskit-qlsp[fem]'"
            ) from error

        return discretize_on_mesh(pde, cells, unknowns, element)
    if pde.mesh is not None or element is not None:
        raise QLSPError(f"A mesh or an element needs method='fem'; got {method!r}.")
    axes = box_axes(pde, cells, unknowns, centred=method == "fv")
    grid = BoxGrid(pde.placed(partial(on_box, axes)), axes, flux)
    is_assembled = grid.pde.is_uniform or grid.pde.robin_factors or grid.space.size <= MAX_UNKNOWNS
    return discretize_on_box(grid) if is_assembled else UnassembledODE.on(grid)


def _with_squares(linear: DiscretizedODE) -> QuadraticODE:
    """Add the term −q u² / C, at the unknowns."""
    grid, pde, size = linear.grid, linear.grid.pde, linear.size
    for field in (pde.quadratic_reaction, pde.capacity):
        if field.varies_in_time:
            raise QLSPError(
                f"{field.name} cannot depend on t in a quadratic equation.", argument=field.name
            )

    def squares(_: float) -> Sparse:
        rates = np.ravel(-pde.quadratic_reaction(grid.centres) / pde.capacity_at(grid.centres))
        at = np.flatnonzero(rates)
        return scipy.sparse.csr_array((rates[at], (at, at * (size + 1))), (size, size**2))

    matrix, forcing = linear.lumped()
    initial = Term(lambda _: linear.initial)
    system = QuadraticODE(Term(squares), matrix, initial, forcing=forcing, grid=grid)
    system.inputs = linear.inputs
    return system
