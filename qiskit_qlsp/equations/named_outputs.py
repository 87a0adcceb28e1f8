"""A number that is asked of named fields, such as a flow's u, v and p."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from qiskit_qlsp.equations.flow_lifts import acting_force
from qiskit_qlsp.equations.functionals import (
    Functional,
    Quadrature,
    Spread,
    WeightLike,
    as_functional,
    equation_of,
)
from qiskit_qlsp.equations.ode import ODE
from qiskit_qlsp.equations.outputs import Energy, Flux
from qiskit_qlsp.equations.stepping import TimeStepper
from qiskit_qlsp.equations.stokes import Flow
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.arrays import Compressed, GridArray, Stacked
from qiskit_qlsp.tensors.space import Space
from qiskit_qlsp.tensors.trains import Train

Weights: TypeAlias = WeightLike | Mapping[str, WeightLike]
"""A weight or a functional; or one for each of some fields, whose numbers are added."""


def posed(problem: ODE | TimeStepper, weight: Weights) -> tuple[ODE | TimeStepper, Functional]:
    """Return the problem whose unknowns hold the fields that a weight names, and its functional."""
    ode = equation_of(problem)[0]
    given = weight.items() if isinstance(weight, Mapping) else [(None, weight)]
    parts: dict[str | None, Functional] = {}
    for name, part in ((name, as_functional(each)) for name, each in given):
        if name and part.field not in (None, name):
            raise QLSPError(f"The weight of {name!r} names {part.field!r}.", argument="weight")
        parts[name or part.field] = part
    if not parts:
        raise QLSPError("weight is an empty mapping. Name a field in it.", argument="weight")
    if len({frozenset(ode.with_field(name).space.fields) for name in parts}) > 1:
        raise QLSPError(
            "The pressure and the velocity have a circuit each, so one integral takes only one of "
            "them. Ask for two, and add them.",
            argument="weight",
        )
    first, functional = next(iter(parts.items()))
    if not isinstance(ode, Flow):
        return problem, functional
    if any(isinstance(part, Flux) for part in parts.values()):
        raise QLSPError(
            "Flux is the heat through a side, which a flow has none of. For the rate of flow, "
            'multiply an area by Mean(side, field="u"); for the push on a side, take field="p".',
            argument="weight",
        )
    if any(isinstance(part, Energy) for part in parts.values()):
        if first:
            raise QLSPError("A flow's Energy is that of all fields. Name none.", argument="weight")
        return ode.with_field("u"), _Dissipation()
    flow = ode.with_field(first)
    if first is None and len(flow.space.fields) > 1:
        raise QLSPError(
            'A flow has several fields. Say which: as weight={"u": 1, "v": lambda x: x}, or as '
            'field="u" in a Point or a Mean.',
            argument="weight",
        )
    return flow, _OfFields({flow.grid.field_name(name): part for name, part in parts.items()})


@dataclass(frozen=True, eq=False)
class _OfFields(Functional):
    """The sum of a functional of each of some fields of a flow."""

    parts: Mapping[str, Functional]

    def quadrature(
        self, problem: ODE | TimeStepper, tol: float, error: float = math.inf
    ) -> Quadrature:
        assert isinstance(problem, Flow)
        rules = {
            name: part.quadrature(problem.view(name), tol) for name, part in self.parts.items()
        }
        weights = {
            name: rules[name].weights if name in rules else _zeros(problem.space.field(name))
            for name in problem.space.fields
        }
        known = sum(rule.known for rule in rules.values())
        return Quadrature(Stacked(**weights), known, max(rule.error for rule in rules.values()))

    def spread(self, problem: ODE | TimeStepper, error: float) -> Spread:
        assert isinstance(problem, Flow)
        share = error / len(self.parts)
        found = [part.spread(problem.view(name), share) for name, part in self.parts.items()]
        parts, biases, solved = zip(*found, strict=True)
        named = dict(zip(self.parts, parts, strict=True))
        return Spread(_OfFields(named), sum(biases), sum(solved, ()))


class _Dissipation(Functional):
    """``ν ∫ |∇u|²``, which is the work ``∫ f·u`` of the force if no wall moves."""

    def quadrature(
        self, problem: ODE | TimeStepper, tol: float, error: float = math.inf
    ) -> Quadrature:
        assert isinstance(problem, Flow)
        if problem.walls:
            raise QLSPError(
                "With walls that move, a flow's Energy includes their work, which is not computed. "
                "Take it from the fields of a solve.",
                argument="weight",
            )
        force = acting_force(problem, tol)[0]
        volume = math.prod(axis.width for axis in problem.grid.axes)
        return Quadrature(force.times(volume), 0.0, force.error)


def _zeros(space: Space) -> GridArray:
    return Compressed(Train.constant(sum(axis.bits for axis in space.axes), 0.0), space)
