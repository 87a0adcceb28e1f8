"""The tasks that take an equation to one number: what they ship, and what identifies them."""

from __future__ import annotations

import functools
import io
import pickle
from typing import Any

import numpy as np

from qiskit_qlsp.engines.options import Limits
from qiskit_qlsp.equations import ODE, TimeStepper
from qiskit_qlsp.equations.box_data import BoxData
from qiskit_qlsp.equations.functionals import Weighted, WeightLike, equation_of
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.solving.integral import integral
from qiskit_qlsp.solving.integral_cost import estimate_integral
from qiskit_qlsp.solving.options import PlaceKeywords, SolverKeywords
from qiskit_qlsp.tensors.arrays import GridArray, Offset
from qiskit_qlsp.tensors.trains import Train

from .file import plain
from .fingerprint import fingerprint

_SHARED = ("weight", "error", "confidence", "max_rounds", *SolverKeywords.__annotations__)
OPTIONS = {
    "integral": (
        *_SHARED,
        "gate_by_gate",
        *(name for name in PlaceKeywords.__annotations__ if name not in ("limits", "progress")),
    ),
    "estimate_integral": (*_SHARED, "backend", "seed"),
}
_CACHE = type(functools.cache(abs))
_SAMPLING, _MOST_LISTED, _MOST_TIMES = 1e-8, 2**20, 4096


def packed(problem: ODE | TimeStepper, weight: WeightLike) -> bytes:
    """Return an equation and its weight, functions included, as any executor can ship them."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, _CACHE):  # It would be looked up by name, which few have.
                return _cached, (value.__wrapped__, value.cache_info().maxsize)
            return super().reducer_override(value)

    Pickler(file := io.BytesIO()).dump((problem, weight))
    return file.getvalue()


def _cached(function: Any, size: int | None) -> Any:
    return functools.lru_cache(size)(function)


def run(task: str, given: bytes, options: dict[str, Any], limits: Limits | None) -> dict[str, Any]:
    """Return the figures of one point. Those of a complex number are split into its parts."""
    problem, weight = pickle.loads(given)
    if task == "estimate_integral":
        return dict(plain(estimate_integral(problem, weight, progress=False, **options).as_dict()))
    figures = integral(problem, weight, limits=limits, progress=False, **options).as_dict()
    figures["error_bound"] = figures.pop("error")  # The axis of that name is what was asked.
    for name in ("value", "known"):
        if isinstance(number := figures[name], complex):
            figures |= {name: number.real, f"{name}_imag": number.imag}
    return dict(plain(figures))


def content(problem: ODE | TimeStepper) -> list[Any]:
    """Return the numbers that decide an equation's solution, at up to some thousand times."""
    ode, end = equation_of(problem)
    steps, times = [], [0.0]
    if isinstance(problem, TimeStepper):
        steps = [problem.dt, problem.steps, problem.scheme, problem.order]
        times = np.linspace(0, end, min(problem.steps, _MOST_TIMES) + 1).tolist()

    def over_time(term: Any, value: Any) -> list[str]:
        return [fingerprint(value(t)) for t in (times if term.varies else times[:1])]

    operator = [over_time(ode.linear, ode.linear), getattr(ode, "quadratic", None)]
    if ode.size > _MOST_LISTED and (box := BoxData.of(ode)):
        zero = Offset(ode.space)
        forcing = over_time(
            ode.forcing, lambda t: _numbers(BoxData(box.grid, t).data(zero, _SAMPLING, forcing=1))
        )
        return [steps, operator, forcing, _numbers(box.data(zero, _SAMPLING, initial=1))]
    try:
        data = [over_time(term, term) for term in (ode.forcing, ode.mass_offset)]
        return [steps, operator, data, ode.initial, ode.mass]
    except LimitError:
        if steps or ode.grid is None:
            raise
    grid: Any = ode.grid
    sides = grid.conditions.values()
    fields = [*grid.pde.coefficients, grid.pde.source, *(side.value for side in sides)]
    shape = [grid.pde.box, grid.shape, [(side.kind, side.a, side.b) for side in sides]]
    return [operator, shape, [weight_content(problem, field) for field in fields]]


def weight_content(problem: ODE | TimeStepper, weight: WeightLike) -> list[Any]:
    """Return the numbers that a weight comes to on an equation's grid."""
    rule = Weighted(weight).quadrature(problem, _SAMPLING)
    return [_numbers(rule.weights), rule.known]


def _numbers(values: GridArray) -> object:
    return values.either(lambda entries: entries, _probed)


def _probed(values: Train) -> object:
    """A train's cores are not unique, so it goes by a few sums, without their last digits."""
    angles = np.arange(1.0, 9.0)[:, None] * np.sqrt(np.arange(2, values.num_bits + 2))
    probes = (
        Train(np.array([1, np.exp(1j * a)]).reshape(1, 2, 1) for a in row) for row in angles / 9
    )
    sums = [
        values.norm,
        *(probe.dot(values) for probe in (Train.constant(values.num_bits), *probes)),
    ]
    return [f"{complex(each):.7g}" for each in sums]
