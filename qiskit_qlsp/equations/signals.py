"""Data that changes in time, as a few fixed shapes that each follow a signal."""

from __future__ import annotations

import copy
import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.fields import Combination, Field, Fixed, Points, constant
from qiskit_qlsp.equations.grids import Grid
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.equations.signatures import Operand
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array

MOST_SHAPES, MOST_STEPS = 15, 2**14
# The most values of a field that are read, over all steps.
_MOST_VALUES = 2**24
# The share of the data that the shapes may leave out.
_LEFT_OUT = 1e-12


class Shape(NamedTuple):
    """A source and boundary values that do not change, and their factor at each time of a run."""

    pde: PDE
    signal: Array


def separated(stepper: TimeStepper, grid: Grid, level: float) -> tuple[float, list[Shape]] | None:
    """Write the source and the walls' data as those at one time, plus shapes times signals.

    Returns:
        The time at which the data are nearest to ``level``, and the shapes. None if they or the
        steps are too many, and on a mesh.
    """
    pde = grid.pde
    if not pde.data_varies:
        return 0.0, []
    if stepper.steps > MOST_STEPS or not grid.axes:
        return None
    times = stepper.times
    times[0] = times[int(stepper.theta == 1)]  # Implicit Euler does not read the data at t = 0.
    pairs = [(pde.source, None), *((wall.value, wall) for wall in pde.walls)]
    blocks, sizes = [], []
    for field, wall in (pair for pair in pairs if pair[0].varies_in_time):
        points = _telling_points(grid, field, wall, stepper)
        try:
            values = np.array([field(points, t).ravel() for t in times]).T
        except QLSPError:  # The data need values only where the grid reads them.
            return None
        unit = abs(values).max() * np.sqrt(len(values)) or 1.0
        blocks.append(values / unit)
        sizes.append((abs(values - (np.nan_to_num(wall.a) * level if wall else 0)) / unit) ** 2)
    least = int(np.vstack(sizes).sum(axis=0).argmin())
    changes = np.vstack(blocks)
    changes = changes - changes[:, [least]]
    if (pivots := _pivots(changes)) is None:
        return None
    shapes, triangle = np.linalg.qr(changes[:, pivots])
    mixtures = scipy.linalg.solve_triangular(triangle, np.eye(len(pivots))).T
    return times[least], [
        Shape(_mixed(pde, times[pivots], times[least], mixture), signal)
        for mixture, signal in zip(mixtures, shapes.conj().T @ changes, strict=True)
    ]


def _telling_points(grid: Grid, field: Field, wall: Wall | None, stepper: TimeStepper) -> Points:
    """Return all points at which the grid reads a field or, if they are too many, probes."""
    most = _MOST_VALUES // (stepper.steps + 1)
    if not field.varies_in_space:
        return grid.pde.inside[:, None]
    if grid.method != "fem" and grid.space.size <= most:
        return grid.coordinates if wall is None else grid.points_on(wall)
    # The probes in narrow features come last.
    return np.asarray(
        grid.as_input(field, wall).probe(stepper.end_time)[0][:-1, -min(most, 2**12) :]
    )


def _pivots(columns: Array) -> list[int] | None:
    """Return columns that span all, by Gram and Schmidt with pivoting; None if they are many."""
    pivots: list[int] = []
    while (norms := np.linalg.norm(columns, axis=0)).max() > _LEFT_OUT:
        if len(pivots) == MOST_SHAPES:
            return None
        pivots.append(int(norms.argmax()))
        direction = columns[:, pivots[-1]] / norms.max()
        columns = columns - np.outer(direction, direction.conj() @ columns)
    return pivots


def _mixed(pde: PDE, times: Array, origin: float, weights: Array) -> PDE:
    """Return the equation whose data are ``Σ weights[k] (data(times[k]) − data(origin))``."""

    def combine(first: Operand, *later: Operand) -> Operand:
        return sum(
            weight * (each - first) for weight, each in zip(weights.tolist(), later, strict=True)
        )

    def mixed(field: Field) -> Field:
        if not field.varies_in_time:
            return constant(0.0)
        return Combination(combine, *(Fixed(field, "t", t) for t in (origin, *times)))

    other = copy.copy(pde)
    other.source, other.initial, other.data_varies = mixed(pde.source), constant(0.0), False
    other.conditions = {
        name: dataclasses.replace(side, value=mixed(side.value))
        for name, side in pde.conditions.items()
    }
    return other
