"""Equations in a sweep: how their functions reach a worker, and what their fingerprints read."""

from __future__ import annotations

import functools
import io
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qiskit_qlsp.equations import ODE, Flow, TimeStepper
from qiskit_qlsp.equations.box_data import BoxData
from qiskit_qlsp.equations.functionals import (
    Functional,
    equation_of,
)
from qiskit_qlsp.equations.named_outputs import Weights, posed
from qiskit_qlsp.equations.outputs import Mean
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.tensors.arrays import GridArray, Offset
from qiskit_qlsp.tensors.trains import Train

from .fingerprint import fingerprint

_CACHED_FUNCTION = type(functools.cache(abs))
# Stored fingerprints depend on these three: the relative error to which functions are sampled, the
# most unknowns at which data is listed, and the most times at which it is read.
_SAMPLING, _MOST_LISTED, _MOST_TIMES = 1e-8, 2**20, 4096


def packed(problem: ODE | TimeStepper, weight: Weights) -> bytes:
    """Return an equation and its weight, functions included, as bytes for any executor."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> object:
            if isinstance(value, _CACHED_FUNCTION):  # Pickle would look for it by name, and fail.
                return _cached, (value.__wrapped__, value.cache_info().maxsize)
            return super().reducer_override(value)

    Pickler(file := io.BytesIO()).dump((problem, weight))
    return file.getvalue()


def _cached(function: Callable[..., object], size: int | None) -> object:
    return functools.lru_cache(size)(function)


def content(problem: ODE | TimeStepper) -> list[object]:
    """Return the numbers that decide an equation's solution, at up to some thousand times."""
    ode, end = equation_of(problem)
    if isinstance(ode, Flow):
        forces = [*map(_numbers, ode.force(_SAMPLING).parts.values())]
        walls = ode.walls.layers if ode.walls else None
        return [repr(ode.grid.axes), ode.operator.viscosity, [*ode.space.fields], forces, walls]
    steps, times = [], [0.0]
    if isinstance(problem, TimeStepper):
        steps = [problem.dt, problem.steps, problem.scheme, problem.order]
        times = np.linspace(0, end, min(problem.steps, _MOST_TIMES) + 1).tolist()

    def over_time(term: Any, value: Callable[[float], object]) -> list[str]:
        return [fingerprint(value(t)) for t in (times if term.varies else times[:1])]

    operator = [over_time(ode.linear, ode.linear), getattr(ode, "quadratic", None)]
    if ode.size > _MOST_LISTED and (box := BoxData.of(ode)):
        zero = Offset(ode.space)
        forcing = over_time(
            ode.forcing, lambda t: _numbers(BoxData(box.grid, t).data(zero, _SAMPLING, forcing=1))
        )
        initial = box.data(zero, _SAMPLING, initial=1), *box.rates(_SAMPLING).values()
        return [steps, operator, forcing, *map(_numbers, initial)]
    try:
        data = [over_time(term, term) for term in (ode.forcing, ode.mass_offset)]
        return [steps, operator, data, ode.initial, ode.mass]
    except LimitError:
        if steps or ode.grid is None:
            raise
    # A steady equation whose data is too large to list is identified by its PDE's own fields.
    grid: Any = ode.grid
    sides = grid.conditions.values()
    fields = [*grid.pde.coefficients, grid.pde.source, *(side.value for side in sides)]
    shape = [grid.pde.box, grid.shape, [(side.kind, side.a, side.b) for side in sides]]
    return [operator, shape, [weight_content(problem, field) for field in fields]]


def weight_content(problem: ODE | TimeStepper, weight: Weights) -> list[object]:
    """Return the numbers that a weight comes to on an equation's grid."""
    is_region = isinstance(weight, Mean) and not isinstance(weight.where, str)
    if isinstance(weight, Functional) and not is_region:
        return [repr(weight)]
    if isinstance(weight, Mapping) and any(isinstance(w, Functional) for w in weight.values()):
        return [repr(weight)]
    problem, functional = posed(problem, weight)
    rule = functional.quadrature(problem, _SAMPLING)
    return [*map(_numbers, map(rule.weights.field, rule.weights.space.fields)), rule.known]


def _numbers(values: GridArray) -> object:
    return values.either(lambda entries: entries, _probed)


def _probed(values: Train) -> object:
    """Identify a train by a few rounded inner products, since its cores are not unique."""
    angles = np.arange(1.0, 9.0)[:, None] * np.sqrt(np.arange(2, values.num_bits + 2))
    probes = (
        Train(np.array([1, np.exp(1j * a)]).reshape(1, 2, 1) for a in row) for row in angles / 9
    )
    sums = [
        values.norm,
        *(probe.dot(values) for probe in (Train.constant(values.num_bits), *probes)),
    ]
    return [f"{complex(each):.7g}" for each in sums]
