"""What the equation commands give in place of all of u: its values at some unknowns."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from qiskit_qlsp.exceptions import QLSPError

if TYPE_CHECKING:
    from qiskit_qlsp.equations import ODE
    from qiskit_qlsp.solving.solution import Solution

# The samples along each axis, by the number of axes.
_SAMPLES = (11, 5, 3)


def chosen_unknowns(words: list[str], ode: ODE) -> list[int]:
    """Read ``--at``: indices, or places, for which the nearest unknown is taken."""
    return [_at_place(word, ode) if "=" in word else _index(word, ode) for word in words]


def _index(word: str, ode: ODE) -> int:
    if not (re.fullmatch("[0-9]{1,100}", word) and int(word) < ode.solution_size):
        raise QLSPError(
            f"--at {word} is no unknown. Give an index from 0 to {ode.solution_size - 1}, or a "
            "place such as x=0.5."
        )
    return int(word)


def _at_place(word: str, ode: ODE) -> int:
    from qiskit_qlsp.equations.grids import BoxGrid

    if not isinstance(grid := ode.grid, BoxGrid):
        raise QLSPError(f"--at {word}: only a grid on a box takes places. Give an index.")
    axes = dict(zip("xyz", grid.axes, strict=False))
    try:
        pairs = [part.split("=") for part in word.split(",")]
        place = {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        place = {}
    if place.keys() != axes.keys() or len(pairs) != len(axes):
        form = ",".join(f"{name}={(a.start + a.stop) / 2:g}" for name, a in axes.items())
        raise QLSPError(f"--at {word} is no place on this grid. Write one as {form}.")
    for name, axis in axes.items():
        if not axis.start <= place[name] <= axis.stop:
            raise QLSPError(f"--at {word}: {name} must be from {axis.start:g} to {axis.stop:g}.")
    return grid.space.unknowns([axis.positions_of([place[name]]) for name, axis in axes.items()])[0]


def fields_and_columns(
    result: Solution, unknowns: list[int] | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the figures and the table for some unknowns; by default, evenly spaced ones."""
    from qiskit_qlsp.validation import MAX_UNKNOWNS

    if result.ode.size <= MAX_UNKNOWNS:
        fields: dict[str, Any] = result.as_dict()
        for key in ("u", "classical_u", "coordinates"):
            fields[key] = None if fields[key] is None else fields[key][..., unknowns]
        fields["unknowns"] = unknowns
    else:
        fields = _sampled(result, unknowns)
    places = () if fields["coordinates"] is None else fields["coordinates"]
    columns = {"index": fields["unknowns"], **dict(zip("xyz", places, strict=False))}
    names = ("u", "classical_u", "coarse_classical_u")
    return fields, columns | {name: fields[name] for name in names if fields.get(name) is not None}


def _sampled(result: Solution, unknowns: list[int] | None) -> dict[str, Any]:
    import numpy as np

    from qiskit_qlsp.equations.coarse import box_of, coarse_solution
    from qiskit_qlsp.solving.summary import run_figures

    problem = result.problem
    assert problem is not None
    grid = box_of(problem)
    counts = [_SAMPLES[len(grid.shape) - 1]] * len(grid.shape)
    unknowns = unknowns or grid.space.unknowns(grid.space.evenly_spaced(counts))
    coordinates = grid.space.coordinates(np.array(unknowns, dtype=object))
    comparison = coarse_solution(problem, coordinates)
    return {
        "unknowns": unknowns,
        "coordinates": coordinates,
        "u": result.at(unknowns),
        "coarse_classical_u": comparison and comparison.values,
        "coarse_cells": comparison and comparison.cells,
        "shape": grid.shape,
        "design": result.solver.program.description,
        **run_figures(result),
    }
