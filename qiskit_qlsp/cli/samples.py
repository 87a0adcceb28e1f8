"""u at a few places: those of ``--at``, or evenly spaced ones on a grid too large to list."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qiskit_qlsp.equations.coarse import box_of, coarse_solution
from qiskit_qlsp.equations.functionals import equation_of
from qiskit_qlsp.equations.grids import BoxGrid
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.solving.summary import run_figures
from qiskit_qlsp.tensors.arrays import Stored
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array

if TYPE_CHECKING:
    from qiskit_qlsp.equations import ODE, Grid
    from qiskit_qlsp.solving.solution import Solution

# The samples along each axis of a box in one, two and three dimensions.
_SAMPLES = (11, 5, 3)


class Sample(NamedTuple):
    """Where u is wanted: at an unknown, or at a ``place``, to which that unknown is the nearest."""

    unknown: int
    place: list[float] | None = None


def parse(word: str, ode: ODE) -> Sample:
    """Read a value of ``--at``: an index such as ``3``, or a place such as ``x=0.5,y=0.25``."""
    if "=" not in word:
        if not (re.fullmatch("[0-9]{1,100}", word) and int(word) < ode.space.size):
            raise QLSPError(
                f"--at {word} is no unknown. Give an index from 0 to {ode.space.size - 1}, or a "
                "place such as x=0.5."
            )
        return Sample(int(word))
    if (grid := ode.grid) is None:
        raise QLSPError(f"--at {word}: only an equation on a grid has places. Give an index.")
    grid = next(iter(grid.fields.values()))
    example = dict(zip("xyz", _coordinates(grid, grid.space.size // 2), strict=False))
    pairs = [part.split("=") for part in word.split(",")]
    try:
        named = {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        named = {}
    if named.keys() != example.keys() or len(pairs) != len(example):
        form = ",".join(f"{name}={value:.3g}" for name, value in example.items())
        raise QLSPError(f"--at {word} is no place on this grid. Write one as {form}.")
    place = [named[name] for name in example]
    try:  # Interpolating zeros finds a place outside the domain before anything is solved.
        grid.interpolate(lambda unknowns: np.zeros(len(unknowns)), place)
    except QLSPError as error:
        raise QLSPError(f"--at {word}: {error}") from None
    return Sample(_nearest(grid, place), place)


def figures(result: Solution, samples: list[Sample]) -> dict[str, object]:
    """Return a solution's figures, with u at the samples; if there are none, at even spaces."""
    ode = result.ode
    problem = result.problem or ode
    if not samples:
        space = box_of(problem).space
        counts = [_SAMPLES[len(space.axes) - 1]] * len(space.axes)
        samples = [Sample(unknown) for unknown in space.unknowns(space.evenly_spaced(counts))]
    unknowns = [sample.unknown for sample in samples]
    u = _with_places(result.at(unknowns), samples, lambda place: result.interpolate(*place))
    sampled = {"unknowns": unknowns, "u": u}
    if ode.grid is not None:
        points = np.transpose([place or _coordinates(ode.grid, index) for index, place in samples])
        sampled["coordinates"] = points
    if ode.size <= MAX_UNKNOWNS:
        if (classical := result.classical_u) is not None:

            def at_place(place: list[float]) -> Array:
                assert ode.grid is not None
                return ode.grid.interpolate(Stored(classical).at, place, equation_of(problem)[1])

            sampled["classical_u"] = _with_places(classical[unknowns], samples, at_place)
        return result.as_dict() | sampled
    coarse = coarse_solution(problem, points) if isinstance(ode.grid, BoxGrid) else None
    return {
        **sampled,
        "coarse_classical_u": coarse and coarse.values,
        "coarse_cells": coarse and coarse.cells,
        "shape": ode.space.shape,
        "design": result.solver.program.description,
        **run_figures(result),
    }


def _with_places(
    at_unknowns: Array, samples: list[Sample], at_place: Callable[[list[float]], Array]
) -> Array:
    """Replace the nearest unknown's value by the interpolated one, for each sample at a place."""
    pairs = zip(samples, at_unknowns, strict=True)
    return np.array([at_place(sample.place) if sample.place else value for sample, value in pairs])


def _coordinates(grid: Grid, unknown: int) -> Array:
    if isinstance(grid, BoxGrid):  # A box may be too large to list its coordinates.
        return grid.space.coordinates(np.array([unknown], dtype=object))[:, 0]
    return grid.coordinates[:, unknown]


def _nearest(grid: Grid, place: list[float]) -> int:
    if isinstance(grid, BoxGrid):
        positions = [axis.positions_of([x]) for axis, x in zip(grid.axes, place, strict=True)]
        return grid.space.unknowns(positions)[0]
    return int(np.linalg.norm(grid.coordinates.T - place, axis=1).argmin())
