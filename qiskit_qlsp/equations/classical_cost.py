"""What a classical computer takes for the same integral, on a grid no finer than it needs.

This is a comparison only. The constants come from ``python -m benchmarks.integrals calibrate``.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from qiskit_qlsp.equations.functionals import Functional, equation_of
from qiskit_qlsp.equations.grids import Grid
from qiskit_qlsp.equations.lifting import lifts
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.modal_sum import modal_sum
from qiskit_qlsp.equations.ode import ODE, stored
from qiskit_qlsp.equations.references import (
    classical_solution,
    posed_like,
)
from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.equations.stokes import Flow
from qiskit_qlsp.equations.wave import WaveODE
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.operators.staggered import slipping
from qiskit_qlsp.tensors.arrays import Stored

# Floating-point operations of PyAMG for each unknown and each digit, by dimension.
MULTIGRID_OPERATIONS = {2: 105.0, 3: 170.0}
# Seconds on one core for each operation.
SECONDS = {"elimination": 5e-9, "fast transform": 4.5e-10, "multigrid": 4.8e-9}
SECONDS |= {"modal sum": SECONDS["fast transform"], "explicit steps": 1e-9}
# The operations for a wave's symbol on one mode, and for each step of a signal.
_PER_SYMBOL, _PER_SIGNAL_STEP = 30, 8
_SAMPLING = 1e-5
# The most unknowns of a grid that is really solved, by dimension, and times its steps.
_MOST_SOLVED, _MOST_STEPPED = {1: 2**12, 2: 2**13, 3: 2**13}, 2**20
_FEWEST_CELLS, _MOST_FACTORED = 4, 2**14


class ClassicalCost(NamedTuple):
    """The cheapest classical way that is known here.

    Attributes:
        method: A key of ``SECONDS``.
        unknowns: The size of the coarsest grid that is fine enough.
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
    ode = equation_of(problem)[0]
    grid, size = ode.grid, ode.solution_size
    if isinstance(problem, TimeStepper) and isinstance(ode, WaveODE):
        with contextlib.suppress(QLSPError):
            return _by_modes(problem, functional, error)
    steps = problem.steps if isinstance(problem, TimeStepper) else 1
    value = None
    note = "The classical solver keeps the given unknowns, since they cannot be coarsened."
    # A coarser grid would read only some of an array's values.
    if grid is not None and grid.axes and not any(each.is_piecewise for each in grid.pde.fields):
        with contextlib.suppress(QLSPError):
            size, value, note = _coarsest(problem, grid, steps, functional, error)
    if value is None and size * steps <= _MOST_FACTORED:
        with contextlib.suppress(QLSPError):
            value = _solved(problem, functional)
    if grid is None:
        method, operations = "elimination", _factored(ode, steps)
    else:
        digits = max(math.log10(max(abs(value or 1.0) / error, 1.0)), 1.0)
        ways = _ways(problem, grid, size, steps, digits)
        method = min(ways, key=lambda name: ways[name] * SECONDS[name])
        operations = ways[method]
    return ClassicalCost(method, size, operations + 2 * size, value, note)


def _by_modes(stepper: TimeStepper, functional: Functional, error: float) -> ClassicalCost:
    """Count a transform of the weight and of each field, on as many points as modes matter."""
    run = lifts(stepper)[0](_SAMPLING)
    assert isinstance(run, Run)
    value, modes, fields = modal_sum(run, functional.quadrature(stepper, _SAMPLING), error)
    symbol = _PER_SYMBOL + _PER_SIGNAL_STEP * stepper.steps * (not stepper.ode.is_autonomous)
    operations = (fields + 1) * transform_operations(modes) / 2 + fields * symbol * modes
    note = (
        f"The classical side sums the {modes:,} lowest modes, which are within the error. For a "
        "small source and receiver, the Green's function is cheaper still."
    )
    return ClassicalCost("modal sum", modes, operations, value, note)


def _ways(
    problem: ODE | TimeStepper, grid: Grid, size: int, steps: int, digits: float
) -> dict[str, float]:
    """Return the operations of each classical solver that applies, on ``size`` unknowns."""
    pde = grid.pde
    if pde.dimension == 1:
        ways = {"elimination": 8.0 * size * steps}
    else:
        ways = {"multigrid": MULTIGRID_OPERATIONS[pde.dimension] * size * digits * steps}
    ode, end_time = equation_of(problem)
    if isinstance(ode, Flow):
        # Between no-slip walls, conjugate gradients on the pressure gain a digit in two steps.
        sticks = any(axis != slipping(axis) for axis in grid.axes)
        return {"fast transform": transform_operations(size) * (1 + 2 * digits * sticks)}
    if isinstance(ode, WaveODE) and grid.axes:
        # Leapfrog is stable while a wave crosses no more than one cell in a step.
        speed = math.sqrt(np.nanmax(grid.few_values(pde.diffusions[0], 0.0)))
        coarser = (ode.solution_size / size) ** (1 / pde.dimension)
        crossings = speed * end_time * math.hypot(*(1 / a.width for a in grid.axes)) / coarser
        ways["explicit steps"] = (4.0 * pde.dimension + 4) * size * max(steps, crossings)
    # A flow or a Robin side on one axis leaves a tridiagonal solve there, for no more work.
    if grid.axes and pde.is_uniform and isinstance(ode, LinearODE):
        ways["fast transform"] = transform_operations(size) * (1 if ode.is_autonomous else steps)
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
    problem: ODE | TimeStepper, grid: Grid, steps: int, functional: Functional, error: float
) -> tuple[int, complex | None, str]:
    """Solve on grids that double, and extrapolate their errors by the order of the scheme.

    Returns:
        The unknowns that suffice, the integral on the finest grid solved, and a note.
    """
    size = equation_of(problem)[0].solution_size
    cells, order = [axis.cells for axis in grid.axes], grid.order
    most = min(_MOST_SOLVED[len(cells)], _MOST_STEPPED // steps)
    values = {}
    count = _FEWEST_CELLS

    def size_at(count: int) -> int:
        return math.prod(min(count, each) for each in cells)

    while size_at(count) <= most and count < 2 * max(cells):
        counts = [min(count, each) for each in cells]
        with held_warnings():
            coarse = posed_like(problem, grid.with_cells(counts))
        values[max(counts)] = _solved(coarse, functional)
        count *= 2
    if len(values) < 3 and max(values, default=0) < max(cells):
        raise QLSPError("Too few grids could be solved to judge their error.")
    *coarser, finest = values
    # The constant of error ≈ C (n⁻ᵖ - N⁻ᵖ), from the last two doublings.
    pairs = list(itertools.pairwise(values))[-2:]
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
    per_cell = size / math.prod(cells)
    return min(math.ceil(per_cell * size_at(needed)), size), values[finest], note


def _solved(problem: ODE | TimeStepper, functional: Functional) -> complex:
    """Return the integral by a classical solve."""
    with held_warnings():
        u = classical_solution(problem)
    rule = functional.quadrature(problem, 1e-6)
    return complex(rule.known + Stored(u).dot(rule.weights))
