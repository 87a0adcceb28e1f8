"""An equation's data as functions that can be probed anywhere, with where the grid reads them."""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qiskit_qlsp.equations.fields import Combination, Field
from qiskit_qlsp.equations.signatures import Function
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.tensors.enclosures import UnboundedError, enclose, with_numpy
from qiskit_qlsp.tensors.intervals import Interval
from qiskit_qlsp.tensors.survey import Ruler, survey, telling_points
from qiskit_qlsp.validation import Array

PROBES, TIME_PROBES = 2**15, 2**12
# Along one variable fewer probes will do, and a long formula gets fewer too.
_LINE_PROBES, _LEAST_PROBES, _MOST_OPERATIONS = 2**13, 2**10, 2**19
_MOST_ENTRIES, _CHANNELS = 2**24, 16
# The boxes of a search by interval arithmetic, and the share of the data that it may leave hidden.
MOST_BOXES, _UNSEEN = 2**10, 1e-6


@dataclass(frozen=True)
class Spacing:
    """Where a grid reads data along one axis: every ``width``, from ``first`` to ``last``.

    The axis runs from ``low`` to ``high``. A width of zero means that no feature along this axis
    can be missed.
    """

    width: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    first: float = -math.inf
    last: float = math.inf


@lru_cache(maxsize=4)
def spread(count: int, dimension: int) -> Array:
    """Return points of the unit cube, as columns, that fill it evenly and lie on no grid."""
    ratio = 2.0
    for _ in range(40):  # The golden ratio, generalised: the root of r^(d+1) = r + 1.
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return np.asarray(
        np.outer(ratio ** -np.arange(1.0, dimension + 1), np.arange(1, count + 1)) % 1
    )


def spread_times(count: int) -> Array:
    """Return shares of a run, 0 and 1 among them, that no periodic function vanishes on."""
    return np.append(np.arange(count - 1) * (math.sqrt(5) - 1) / 2 % 1, 1)


class Input(ABC):
    """A coefficient, source, boundary value or initial state. Points are columns (x, ..., t).

    Attributes:
        spacings: How a uniform grid reads each axis of space.
        logarithmic: Whether ratios of its values matter, and not differences.
    """

    name: str
    varies_in_time: bool
    spacings: tuple[Spacing, ...] = ()
    logarithmic = False

    @abstractmethod
    def probe(self, end_time: float) -> tuple[Array, Array]:
        """Return a bounded number of points up to ``end_time``, and :meth:`values` there."""

    @abstractmethod
    def values(self, points: Array) -> Array:
        """Return real channels, one per row; NaN where the function has no value."""

    def missed_by_cells(self, end_time: float) -> Array | None:
        """Return points in features narrower than a mesh's cells; None if there is no mesh."""
        return None


class FieldInput(Input):
    """A field on a box, or on one side of it."""

    def __init__(self, field: Field, spacings: tuple[Spacing, ...]) -> None:
        self.field, self.spacings = field, spacings
        self.name, self.varies_in_time = field.name, field.varies_in_time
        self._probes = lru_cache(maxsize=1)(self._probe)

    def places(self, shares: Array) -> Array:
        """Map points of the unit cube into the field's domain."""
        pairs = zip(self.spacings, shares, strict=True)
        return np.array([axis.low + (axis.high - axis.low) * share for axis, share in pairs])

    def points(self, count: int, end_time: float, *, in_time: bool) -> Array:
        """Return ``count`` points spread over the field's domain, and over time if ``in_time``."""
        dimension = len(self.spacings)
        shares = spread(count, dimension + in_time)
        return np.vstack([self.places(shares[:dimension]), in_time * end_time * shares[-1]])

    def affordable_probes(self, end_time: float) -> int:
        """Return how many probes the field gets. Two trial probes measure what one costs."""
        self.values(self.points(2, end_time, in_time=self.varies_in_time))
        most = PROBES if len(self.field.variables) > 1 else _LINE_PROBES
        return min(most, max(_LEAST_PROBES, _MOST_OPERATIONS // self.field.cost))

    def probe(self, end_time: float) -> tuple[Array, Array]:
        # Only what varies in time is searched more than once.
        return self._probes(end_time) if self.varies_in_time else self._probe(end_time)

    def _probe(self, end_time: float) -> tuple[Array, Array]:
        count = self.affordable_probes(end_time)
        points = self.points(count, end_time, in_time=self.varies_in_time)
        with contextlib.suppress(UnboundedError):
            points = np.hstack([points, self.telling_points(end_time * self.varies_in_time)])
        return points, self.values(points)

    def telling_points(self, end_time: float) -> Array:
        """Return points in any feature that is too narrow for evenly spread ones to meet."""
        rulers = [
            *(Ruler.over(axis.low, axis.high) for axis in self.spacings),
            Ruler.over(0, end_time),
        ]
        field = self.searched_field
        indices = telling_points(field.enclosure(rulers), field.survey(rulers, _UNSEEN, MOST_BOXES))
        return np.array([ruler.coordinate(j) for ruler, j in zip(rulers, indices, strict=True)])

    @property
    def searched_field(self) -> Field:
        """The field to search for features. For a material D, that is D / D₀ + D₀ / D.

        With D₀ a typical value, a narrow insulator then stands out as much as a narrow conductor.
        """
        if not self.logarithmic:
            return self.field
        typical = np.nanmax([*abs(self.raw_values(self.points(1, 1.0, in_time=True))), 1e-100])
        return Combination(lambda value: abs(value) / typical + typical / abs(value), self.field)

    def raw_values(self, points: Array) -> Array:
        """Return the field's values, real or complex; NaN where it has none."""
        try:
            values = self.field.unchecked(points[:-1], points[-1] if self.varies_in_time else 0.0)
        except QLSPError:  # The field needs values only where the grid reads it.
            values = np.full(points.shape[1:], np.nan)
        return np.where(np.isfinite(values), values, np.nan)

    def values(self, points: Array) -> Array:
        values = self.raw_values(points)
        if self.logarithmic:
            size = abs(values) if np.iscomplexobj(values) else values
            phase = 0.618 * np.angle(values) if np.iscomplexobj(values) else 0.0
            return np.array([np.log(np.maximum(size, 1e-300)) + phase])
        # One channel will do, in a mixture in which the two parts are unlikely to cancel.
        return np.array([values.real + 0.618 * values.imag if np.iscomplexobj(values) else values])


class TimeInput(Input):
    """A vector that depends on time, tabulated once per run.

    A long vector is condensed to a few channels, each a weighted sum of some of its entries.

    Args:
        given: The user's function.
        vector: Returns the function's value at a time, as a vector.
        name: What messages call it.
        entries: About the work of one call.
    """

    varies_in_time = True

    def __init__(
        self,
        given: Function,
        vector: Callable[[float], Array],
        name: str,
        entries: int,
    ) -> None:
        self.name, self._given, self._vector = name, given, vector
        self._end_time = 0.0
        self._count = min(TIME_PROBES, max(64, _MOST_ENTRIES // entries))
        self._table = lru_cache(maxsize=1)(self._tabulate)

    def _tabulate(self, end_time: float) -> tuple[Array, Array]:
        times = end_time * (np.arange(self._count) + 0.5) / self._count
        with contextlib.suppress(UnboundedError):
            times = np.union1d(times, self._telling_times(end_time))
        try:
            with np.errstate(all="ignore"):
                table = np.array([_condensed(self._vector(t)) for t in times]).T
        except Exception:  # The function needs values only at the time steps.
            return times, np.full((1, len(times)), np.nan)
        table = np.where(np.isfinite(table), table, np.nan)
        return times, np.vstack([table.real, table.imag]) if np.iscomplexobj(table) else table

    def _telling_times(self, end_time: float) -> Array:
        ruler, formula = Ruler.over(0, end_time), with_numpy(self._given)

        def enclosure(first: Array, last: Array) -> Interval:
            return enclose(formula, ruler.coordinate(first), ruler.coordinate(last))

        found = survey(enclosure, [ruler.points], _UNSEEN, min(self._count, MOST_BOXES))
        return ruler.coordinate(telling_points(enclosure, found)[0])

    def probe(self, end_time: float) -> tuple[Array, Array]:
        self._end_time = end_time
        times, table = self._table(end_time)
        return times[None], table

    def values(self, points: Array) -> Array:
        times, table = self._table(self._end_time)
        return table[:, np.searchsorted((times[1:] + times[:-1]) / 2, points[-1])]


@lru_cache(maxsize=2)
def generic_weights(count: int) -> Array:
    """Return weights between 1 and 2, under which a pattern of signs does not cancel."""
    return np.asarray(1 + np.cos(np.arange(count) ** 2.0) ** 2)


def _condensed(vector: Array) -> Array:
    if len(vector) <= _CHANNELS:
        return vector
    starts = np.arange(_CHANNELS) * len(vector) // _CHANNELS
    return np.asarray(np.add.reduceat(vector * generic_weights(len(vector)), starts))
