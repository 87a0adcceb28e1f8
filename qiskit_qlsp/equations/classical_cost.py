"""What a classical computer takes for the same integral, on a grid no finer than it needs.

This is a comparison only. The constants come from ``python -m benchmarks.integrals calibrate``.
"""

from __future__ import annotations

import contextlib
import math
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from qiskit_qlsp.equations.functionals import Functional, equation_of
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.references import classical_scheme, classical_steady
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.tensors.arrays import Stored

from .ode import stored

# Floating-point operations of PyAMG for each unknown and each digit, by dimension.
MULTIGRID_OPERATIONS = {2: 105.0, 3: 170.0}
# Seconds on one core for each operation.
SECONDS = {"elimination": 5e-9, "fast transform": 4.5e-10, "multigrid": 4.8e-9}
# The most unknowns of a grid that is really solved, by dimension, and times its steps.
_MOST_SOLVED, _MOST_STEPPED = {1: 2**12, 2: 2**13, 3: 2**13}, 2**20
_FEWEST_CELLS, _MOST_FACTORED = 4, 2**14


class ClassicalCost(NamedTuple):
    """The cheapest classical way that is known here.

    Attributes:
        method: A key of ``SECONDS``.
        unknowns: Those of the grid that is fine enough.
        operations: Floating-point operations, the weighted sum included.
        value: The integral on the finest grid that was really solved, if any was.
        note: How the grid was chosen.
    """

    method: str
    unknowns: int
    operations: float
    value: complex | None
    note: str

    @property
    def seconds(self) -> float:
        """The time on one core."""
        return self.operations * SECONDS[self.method]


def transform_operations(unknowns: int) -> float:
    """Count a real transform there and back, at ``2.5 N log₂ N`` each, and the division between."""
    return unknowns * (5 * math.log2(max(unknowns, 2)) + 1)


def classical_cost(
    problem: ODE | TimeStepper, functional: Functional, error: float
) -> ClassicalCost:
    """Find the coarsest grid that is within ``error``, and count the best solver on it."""
    ode, stepper = equation_of(problem)[0], problem if isinstance(problem, TimeStepper) else None
    grid: Any = ode.grid
    steps, value, size = stepper.steps if stepper else 1, None, ode.size
    note = "The classical solver keeps the given unknowns, since they cannot be coarsened."
    if getattr(grid, "axes", None):
        with contextlib.suppress(QLSPError):  # Data that is given as arrays fits one grid only.
            size, value, note = _coarsest(problem, functional, error)
    if value is None and size * steps <= _MOST_FACTORED:
        with contextlib.suppress(QLSPError):
            value = _solved(problem, functional)
    if grid is None:
        method, operations = "elimination", _factored(ode, steps)
    else:
        digits = max(math.log10(max(abs(value or 1.0) / error, 1.0)), 1.0)
        ways = _ways(problem, size, steps, digits)
        method = min(ways, key=lambda name: ways[name] * SECONDS[name])
        operations = ways[method]
    return ClassicalCost(method, size, operations + 2 * size, value, note)


def _ways(problem: ODE | TimeStepper, size: int, steps: int, digits: float) -> dict[str, float]:
    ode: Any = equation_of(problem)[0]
    pde, axes = ode.grid.pde, getattr(ode.grid, "axes", ())
    if pde.dimension == 1:
        ways = {"elimination": 8.0 * size * steps}
    else:
        ways = {"multigrid": MULTIGRID_OPERATIONS[pde.dimension] * size * digits * steps}
    is_constant = not any(field.varies_in_space for field in pde.coefficients)
    is_linear = not getattr(problem, "order", None)
    # A flow or a Robin side on one axis leaves a tridiagonal solve there, for no more work.
    if axes and is_constant and is_linear:
        varies = ode.linear.varies or ode.forcing.varies
        ways["fast transform"] = transform_operations(size) * (steps if varies else 1)
    return ways


def _factored(ode: ODE, steps: int) -> float:
    """Count a sparse LU factorisation and its solves; past its limit, one product a step."""
    if ode.size > _MOST_FACTORED:
        return float(2 * getattr(ode.linear(), "nnz", ode.size) * steps)
    matrix = abs(stored(ode.linear()))
    # The count needs only the pattern, and this diagonal keeps it from being singular.
    factors = spla.splu((matrix + sp.diags_array(matrix.sum(axis=1) + 1)).tocsc())
    below, right = np.diff(factors.L.indptr) - 1.0, np.diff(factors.U.tocsr().indptr) - 1.0
    return float(below @ (2 * right + 1) + 2 * (factors.L.nnz + factors.U.nnz) * steps)


def _coarsest(
    problem: ODE | TimeStepper, functional: Functional, error: float
) -> tuple[int, complex | None, str]:
    """Solve on grids that double, and extend their errors by the order of the scheme."""
    ode: Any = equation_of(problem)[0]
    cells, order = [axis.cells for axis in ode.grid.axes], ode.grid.order
    most = min(_MOST_SOLVED[len(cells)], _MOST_STEPPED // getattr(problem, "steps", 1))
    per_cell, values, count = ode.size / math.prod(cells), {}, _FEWEST_CELLS

    def size_at(count: int) -> int:
        return math.prod(min(count, each) for each in cells)

    while size_at(count) <= most and count < 2 * max(cells):
        counts = [min(count, each) for each in cells]
        values[max(counts)] = _solved(problem, functional, counts)
        count *= 2
    if len(values) < 3 and max(values, default=0) < max(cells):
        raise QLSPError("Too few grids could be solved to judge their error.")
    *coarser, finest = values
    # The constant of error ≈ C (n⁻ᵖ - N⁻ᵖ), from the last two doublings.
    pairs = [*zip(coarser, [*coarser[1:], finest], strict=False)][-2:]
    constant = max(
        (abs(values[a] - values[b]) / (a**-order - b**-order) for a, b in pairs), default=0
    )
    needed = math.ceil((error / constant + max(cells) ** -order) ** (-1 / order)) if constant else 0
    # The law holds only from some grid on, so no grid that was seen to miss is undercut.
    slack = constant * (finest**-order - max(cells) ** -order)
    missed = [n for n in coarser if abs(values[n] - values[finest]) > error + slack]
    if missed and needed <= missed[-1]:
        needed = 2 * missed[-1]
    needed = min(max(needed, _FEWEST_CELLS), max(cells))
    note = (
        f"The classical solver takes {needed:,} cells on an axis, of the given {max(cells):,}: "
        f"real solves on up to {finest:,} put that within the error, at order {order}."
    )
    return min(math.ceil(per_cell * size_at(needed)), ode.size), values[finest], note


def _solved(
    problem: ODE | TimeStepper, functional: Functional, cells: list[int] | None = None
) -> complex:
    """Return the integral by a classical solve, on the given grid or on so many cells."""
    with held_warnings():
        problem = problem if cells is None else _regridded(problem, cells)
        if isinstance(problem, TimeStepper):
            u = classical_scheme(problem)[-1]
        else:
            u = classical_steady(cast(LinearODE, problem))
    rule = functional.quadrature(problem, 1e-6)
    return complex(rule.known + Stored(u[: rule.weights.space.size]).dot(rule.weights))


def _regridded(problem: ODE | TimeStepper, cells: list[int]) -> ODE | TimeStepper:
    grid: Any = equation_of(problem)[0].grid
    if hasattr(grid, "flux") and not getattr(grid, "is_multilinear", False):
        how: dict[str, Any] = {"method": "fv" if grid.axes[0].centred else "fd"}
        how |= {} if grid.flux == "central" else {"flux": grid.flux}
    else:
        how = {"method": "fem", "element": getattr(grid, "_element", None)}
    ode: ODE = grid.pde.discretize(cells, **how)
    if not isinstance(problem, TimeStepper):
        return ode
    kept = ("dt", "steps", "scheme", "order")
    return TimeStepper(ode, **{name: getattr(problem, name) for name in kept})
