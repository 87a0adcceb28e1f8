"""The velocities of a flow's walls, and explicit fields without divergence that meet them.

Wall data enters the forcing with weights of 1 / h². The circuit solves for the velocity less such
a field, whose forcing is of order one wherever the data is smooth and agrees at the edges.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from qiskit_qlsp.equations.boundaries import Wall
from qiskit_qlsp.equations.fields import mesh_points
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators.staggered import StokesOperator, difference, on_faces
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array

GAUSS_POINTS, GAUSS_WEIGHTS = (each / 2 for each in np.polynomial.legendre.leggauss(4))
"""A rule for the mean over a cell, with the points in cells from its centre."""

# The points along each axis of a wall at which its flow is measured, by the number of axes.
_BALANCE_POINTS = {2: 2**16, 3: 2**9}


def require_balance(components: Sequence[PDE]) -> None:
    """Refuse walls through which more flows in than out, or less."""
    box, net, gross, doubt = components[0].box, 0.0, 0.0, 0.0
    for at, pde in enumerate(components):
        for wall in (wall for wall in pde.walls if wall.axis == at):
            count = _BALANCE_POINTS[len(box)] if wall.value.varies_in_space else 1
            lines = [
                start + (stop - start) * (np.arange(count) + 0.5) / count for start, stop in box
            ]
            values = wall.layer(lines, 0.0)
            share = math.prod(b - a for a, b in (*box[:at], *box[at + 1 :])) / values.size
            net += (1 - 2 * wall.end) * values.sum() * share
            gross += abs(values).sum() * share
            # The midpoint rule errs by less than the second differences, even across a jump.
            doubt += (
                sum(abs(np.diff(values, 2, axis)).sum() for axis in range(len(box))) * share / 2
            )
    if abs(net) > doubt + 1e-6 * gross:
        raise QLSPError(
            f"The boundary lets {(gross + net) / 2:.6g} flow in and {(gross - net) / 2:.6g} flow "
            "out, and an incompressible flow must balance. Give an outlet, as a Dirichlet side, "
            "the velocity that carries the inflow away.",
            argument="boundary",
        )


class WallData:
    """The velocity on the walls, beside the unknowns of each component.

    Attributes:
        layers: By component and wall, an array that is one point thick across the wall. The normal
            velocity is its mean over each face, scaled to balance on this grid too.
    """

    def __init__(self, operator: StokesOperator, components: Sequence[PDE]) -> None:
        self._operator, self._axes = operator, operator.axes
        self._fields = list(operator.velocity.fields.values())
        self.layers: dict[tuple[int, int, int], Array] = {
            (at, wall.axis, wall.end): self._sampled(at, wall)
            for at, pde in enumerate(components)
            for wall in pde.walls
            if wall.kind == "fixed"
        }
        inward = {
            (at, axis, end): (1 - 2 * end) * layer / self._axes[at].width
            for (at, axis, end), layer in self.layers.items()
            if at == axis
        }
        net = sum(each.sum() for each in inward.values())
        gross = sum(abs(each).sum() for each in inward.values())
        for key, each in inward.items() if gross else ():
            self.layers[key] = self.layers[key] * (1 - np.sign(each) * net / gross)

    def _sampled(self, at: int, wall: Wall) -> Array:
        axes = self._fields[at]
        if at != wall.axis:
            return wall.layer([axis.coordinate(np.arange(axis.count)) for axis in axes], 0.0)
        lines = [axis.coordinate(np.arange(axis.count)[:, None] + GAUSS_POINTS) for axis in axes]
        values = wall.layer([line.ravel() for line in lines], 0.0)
        for axis in set(range(len(axes))) - {at}:
            shape = (*values.shape[:axis], -1, len(GAUSS_POINTS), *values.shape[axis + 1 :])
            values = np.tensordot(values.reshape(shape), GAUSS_WEIGHTS, (axis + 1, 0))
        return values

    def _zeros(self) -> list[Array]:
        return [np.zeros([axis.count for axis in axes]) for axes in self._fields]

    def forcing(self, across: int) -> Array:
        """Return what the walls across one axis add to the force."""
        found, weight = self._zeros(), self._operator.viscosity / self._axes[across].width ** 2
        for (at, axis, end), layer in self.layers.items():
            if axis == across:  # A component along a wall is only half a cell away from it.
                found[at][_beside(axis, end)] += (1 + (at != axis)) * weight * layer
        return _joined(found)

    @property
    def inflow(self) -> Array:
        """What flows into each cell through the walls, for each unit of its volume."""
        found = np.zeros(self._operator.pressure.shape)
        for (at, axis, end), layer in self.layers.items():
            if at == axis:
                found[_beside(axis, end)] += (1 - 2 * end) * layer / self._axes[axis].width
        return found.ravel()

    @functools.cached_property
    def _carrying(self) -> list[Array]:
        """A field that takes each wall's mean flow across the box, and turns the rest aside."""
        found = self._zeros()
        for (at, axis, end), layer in self.layers.items():
            if at != axis:
                continue
            line = self._axes[at]
            distance = abs(np.linspace(0, 1, line.cells + 1) - end)
            fading = (1 - distance) ** 2 * (1 + 2 * distance)
            found[at] += layer.mean() * self._along(at, 1 - distance[1:-1])
            found[at] += (layer - layer.mean()) * self._along(at, fading[1:-1])
            slope, rest = self._along(at, np.diff(fading) / line.width), layer
            for other in set(range(len(found))) - {at}:
                mean, side = rest.mean(other, keepdims=True), self._axes[other]
                part, rest = rest - mean, mean
                passed = np.cumsum(part, other) - part
                passed = np.take(passed, range(not side.periodic, side.cells), other)
                found[other] -= slope * passed * side.width
        return found

    def carrying(self) -> Array:
        """Return a field that meets the flow through the walls."""
        return _joined(self._carrying)

    def following(self) -> Array:
        """Return a field that meets the velocity along the walls too.

        What ``carrying`` leaves unmet, t, has the stream function ``t d W``. Here d is the distance
        from the wall. Shepard's weight ``W = d⁻² / Σ dₖ⁻²`` and its slope vanish on the others.
        """
        found = [each.copy() for each in self._carrying]
        for (at, axis, end), layer in self.layers.items():
            if at == axis:
                continue
            own = np.flip(self._carrying[at], axis) if end else self._carrying[at]
            unmet = layer - 1.5 * np.take(own, [0], axis) + 0.5 * np.take(own, [1], axis)
            edges = [on_faces(a) if k in (at, axis) else a for k, a in enumerate(self._axes)]
            distances = _distances(edges)
            weight = distances[axis, end] ** -2 / sum(each**-2 for each in distances.values())
            stream = (1 - 2 * end) * unmet * distances[axis, end] * weight
            found[at] += _differenced(stream, edges[axis], axis)
            found[axis] -= _differenced(stream, edges[at], at)
        return _joined(found)

    def _along(self, axis: int, values: Array) -> Array:
        return values.reshape([-1 if at == axis else 1 for at in range(len(self._axes))])


def _distances(axes: Sequence[Axis]) -> Mapping[tuple[int, int], Array]:
    """Return the distance of each point of a grid from each wall."""
    points = mesh_points([axis.first + np.arange(axis.count) for axis in axes])
    return {
        (at, end): abs(points[at] - end * axis.cells) * axis.width
        for (at, axis), end in itertools.product(enumerate(axes), (0, 1))
        if not axis.periodic
    }


def _differenced(values: Array, faces: Axis, at: int) -> Array:
    moved = np.moveaxis(values, at, 0)
    found: Array = difference(faces) @ moved.reshape(len(moved), -1)
    return np.moveaxis(found.reshape(-1, *moved.shape[1:]), 0, at)


def _beside(axis: int, end: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(-1, None) if end else slice(1))


def _joined(fields: Sequence[Array]) -> Array:
    return np.concatenate([each.ravel() for each in fields])
