"""From a flow to what its circuit solves: the walls' motion and any hydrostatic force are out."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from qiskit_qlsp.equations.stokes import NOISE, Flow
from qiskit_qlsp.operators.flow_sizing import has_no_effect
from qiskit_qlsp.operators.staggered import ForceAndStress
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.tensors.arrays import (
    LEAST_SAMPLING_ERROR,
    Compressed,
    GridArray,
    Offset,
    Stacked,
    Stored,
)
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array

_ROUNDING = 1e-14


def flow_lifts(flow: Flow) -> list[Callable[[float], System]]:
    """Return the ways to pose a flow, as ``lifting.lifts`` does."""
    if (walls := flow.walls) is None:
        return [functools.partial(_posed, flow, None)]
    # Even the last way takes out what flows through the walls, since the circuit cannot.
    fields = [walls.following, walls.carrying, walls.carrying]
    return [functools.partial(_posed, flow, field) for field in fields]


def _posed(flow: Flow, lifted: Callable[[], Array] | None, error: float) -> System:
    operator, offset = flow.operator, Offset(flow.space)
    if lifted is None or flow.walls is None:
        force, size = acting_force(flow, error)
    else:
        field, axes, space = lifted(), range(len(operator.axes)), operator.velocity
        pulls = [
            flow.walls.forcing(at) - operator.viscosity * (operator.second_difference(at) @ field)
            for at in axes
        ]
        body = Stacked.of(space, flow.force().entries)
        force = ForceAndStress(_acting(flow, body), [Stacked.of(space, each) for each in pulls])
        size = max(body.norm, force.norm, _ROUNDING / NOISE * float(np.linalg.norm(flow.forcing())))
        if field.any() and not operator.gives_pressure:
            offset = Offset(flow.space, 0.0, Stored(field, flow.space))
    noise = max(NOISE * size, 10 * force.error * force.norm)
    if force.norm <= noise / 1e3 or has_no_effect(operator, force, noise / force.norm):
        force = Stacked(**{name: part.times(0) for name, part in force.parts.items()})
    return System(operator, force, offset, is_real_matrix=True)


def acting_force(flow: Flow, error: float) -> tuple[Stacked, float]:
    """Return the force that acts, within a relative error, and the norm of the whole force."""
    whole = flow.force(error)
    force = _acting(flow, whole)
    if whole.error and force.norm < whole.norm / 2:
        force = _acting(flow, flow.force(error * force.norm / whole.norm))
        force.error = max(error, LEAST_SAMPLING_ERROR)
    return force, whole.norm


def _acting(flow: Flow, whole: Stacked) -> Stacked:
    if flow.operator.gives_pressure:
        return whole
    pairs = enumerate(whole.parts.items())
    return Stacked(**{name: _less_hydrostatic(part, at) for at, (name, part) in pairs})


def _less_hydrostatic(force: GridArray, at: int) -> GridArray:
    """Subtract a component's mean over each plane across it, which only the pressure feels."""
    space = force.space
    others = tuple(axis for axis in range(len(space.axes)) if axis != at)
    if space.axes[at].periodic:
        return force

    def of_entries(entries: Array) -> GridArray:
        values = entries.reshape(space.shape)
        return Stored(np.ravel(values - values.mean(others, keepdims=True)), space)

    def of_train(train: Train) -> GridArray:
        stops = np.cumsum([axis.bits for axis in space.axes[::-1]])[::-1].tolist()
        summed = [bit for a in others for bit in range(stops[a] - space.axes[a].bits, stops[a])]
        factors = [Train.indicator(axis.bits, 0, axis.count) for axis in space.axes]
        factors[at] = train.contracted(summed, [1, 1]) * (
            1 / math.prod(space.shape[a] for a in others)
        )
        left = train - functools.reduce(Train.kron, factors)
        return Compressed(
            left.rounded(min(_ROUNDING * train.norm / (left.norm or 1), 0.5)), space, force.error
        )

    return force.either(of_entries, of_train)
