"""Where the unknowns of a problem lie: named fields on uniform axes."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.validation import Array


@dataclass(frozen=True)
class End:
    """An end of an axis, at which ``a u + b ∂u/∂n`` is prescribed. Both are zero if it wraps."""

    a: complex
    b: complex

    @property
    def kind(self) -> Literal["fixed", "flux", "periodic"]:
        """``"fixed"`` for Dirichlet, ``"flux"`` for Neumann or Robin, or ``"periodic"``."""
        if self.b:
            return "flux"
        return "fixed" if self.a else "periodic"

    @property
    def sign(self) -> int:
        """The sign of u's mirror image in a Dirichlet or a Neumann end."""
        return 1 if self.b else -1


FIXED, INSULATED, WRAPPED = End(1.0, 0.0), End(0.0, 1.0), End(0.0, 0.0)


@dataclass(frozen=True)
class Axis:
    """Equal cells between two ends, with the unknowns at the nodes or at the cells' centres.

    A node that a Dirichlet end fixes is no unknown. *Positions* are counted in cells from the
    first unknown.

    Dirichlet and Neumann ends are mirrors, and the axis with its mirror images is a *ring* of
    twice as many *sites*. On a ring, the Fourier transform diagonalises the second difference.
    """

    cells: int
    ends: tuple[End, End] = (WRAPPED, WRAPPED)
    centred: bool = False
    start: float = 0.0
    stop: float = 1.0

    @property
    def width(self) -> float:
        """The width of a cell."""
        return (self.stop - self.start) / self.cells

    @property
    def periodic(self) -> bool:
        """Whether the last cell joins the first."""
        return self.ends[0].kind == "periodic"

    @property
    def count(self) -> int:
        """The number of unknowns."""
        if self.centred or self.periodic:
            return self.cells
        return self.cells + 1 - sum(end.kind == "fixed" for end in self.ends)

    @property
    def bits(self) -> int:
        """The qubits that index the unknowns."""
        return max(qubits_for(self.count), 1)

    @property
    def first(self) -> float:
        """The distance of the first unknown from the start, in cells."""
        return 0.5 if self.centred else float(self.ends[0].kind == "fixed")

    def holds_node(self, end: int) -> bool:
        """Whether an unknown lies on the boundary, at end zero or one."""
        return not self.centred and self.ends[end].kind == "flux"

    @property
    def boundary_nodes(self) -> int:
        """How many unknowns lie on the boundary. Each is its own mirror image."""
        return self.holds_node(0) + self.holds_node(1)

    def coordinate(self, positions: Array) -> Array:
        """Return the coordinate of each position."""
        return np.asarray(np.minimum(self.start + self.width * (self.first + positions), self.stop))

    def positions_of(self, coordinates: Iterable[float]) -> list[int]:
        """Return the position of the unknown nearest to each coordinate."""
        nearest = (round((x - self.start) / self.width - self.first) for x in coordinates)
        return [min(max(position, 0), self.count - 1) for position in nearest]

    def coarsened(self, low_bits: int) -> Axis:
        """Return the same axis with cells ``2**low_bits`` times as wide."""
        return dataclasses.replace(self, cells=self.cells >> low_bits)

    def in_blocks(self, low_bits: int) -> Axis:
        """Return the axis whose unknowns are means over blocks of ``2**low_bits`` cells."""
        is_centred = self.centred or bool(low_bits and not self.periodic)
        return dataclasses.replace(self.coarsened(low_bits), centred=is_centred)

    @property
    def sites(self) -> int:
        """The length of the ring."""
        return self.cells if self.periodic else 2 * self.cells

    @property
    def ring_bits(self) -> int:
        """The qubits that index the ring."""
        return qubits_for(self.sites)

    @property
    def is_twisted(self) -> bool:
        """Whether going round the ring changes the sign, so that frequencies are half-integers."""
        return self.ends[0].sign != self.ends[1].sign

    @property
    def lowest_angle(self) -> float:
        """The phase by which the smoothest mode advances in a cell."""
        return math.pi / self.sites * sum(end.kind == "fixed" for end in self.ends)

    def copies(self, positions: Array) -> Array:
        """Return how many sites of the ring hold each of some unknowns."""
        if self.periodic:
            return np.ones(len(positions))
        on_boundary = [end * (self.count - 1) for end in (0, 1) if self.holds_node(end)]
        return np.where(np.isin(positions, on_boundary), 1.0, 2.0)

    def mirrored(self, values: Array, axis: int) -> Array:
        """Continue values along one axis of an array over the ring."""
        if self.periodic:
            return values
        values = np.moveaxis(values, axis, 0)
        sites = np.arange(self.count) + int(self.first)
        ring = np.zeros((self.sites, *values.shape[1:]), dtype=values.dtype)
        ring[(self.sites - self.centred - sites) % self.sites] = self.ends[1].sign * values
        ring[sites] = values
        return np.moveaxis(ring, 0, axis)


@dataclass(frozen=True, eq=False)
class Space:
    """Numbers the unknowns: field after field, and within one with the last axis running fastest.

    Unknowns may be Python integers of any size, in arrays of objects.

    Attributes:
        fields: The axes of each field, by its name.
    """

    fields: Mapping[str, tuple[Axis, ...]]

    @classmethod
    def on(cls, axes: Iterable[Axis]) -> Space:
        """Return the space of one field, u."""
        return cls({"u": tuple(axes)})

    @classmethod
    def of_shape(cls, *shape: int) -> Space:
        """Return a space that has no geometry, such as that of a matrix's columns."""
        return cls.on(map(Axis, shape))

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axes of the first field."""
        return next(iter(self.fields.values()))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of unknowns along each axis of the first field."""
        return tuple(axis.count for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of unknowns in all fields."""
        return sum(math.prod(axis.count for axis in axes) for axes in self.fields.values())

    def field(self, name: str) -> Space:
        """Return the space of one field alone."""
        return Space({name: self.fields[name]})

    def start(self, name: str) -> int:
        """Return the first unknown of a field."""
        earlier = itertools.takewhile(name.__ne__, self.fields)
        return sum(self.field(each).size for each in earlier)

    def by_field(self, unknowns: Array) -> Iterator[tuple[str, Array, Array]]:
        """Yield each field, a mask of the unknowns that it has, and their numbers within it."""
        for name in self.fields:
            within = unknowns - self.start(name)
            is_here = np.asarray((within >= 0) & (within < self.field(name).size), dtype=bool)
            yield name, is_here, within[is_here]

    def split(self, values: Array) -> dict[str, Array]:
        """Return the values of all unknowns by field, each in its shape."""
        spaces = {name: self.field(name) for name in self.fields}
        return {
            name: values[self.start(name) :][: space.size].reshape(space.shape)
            for name, space in spaces.items()
        }

    def positions(self, unknowns: Array) -> list[Array]:
        """Return the position of unknowns of the first field along each axis."""
        found = []
        for count in self.shape[:0:-1]:
            found.append(unknowns % count)
            unknowns = unknowns // count
        return [unknowns, *found[::-1]]

    def coordinates(self, unknowns: Array) -> Array:
        """Return where unknowns lie, with a row for each axis."""
        pairs = zip(self.axes, self.positions(unknowns), strict=True)
        return np.array([axis.coordinate(position.astype(float)) for axis, position in pairs])

    def unknowns(self, positions: Sequence[Sequence[int]]) -> list[int]:
        """Return the unknown at every combination of positions along the axes."""
        found = [0]
        for count, line in zip(self.shape, positions, strict=True):
            found = [unknown * count + at for unknown, at in itertools.product(found, line)]
        return found

    def evenly_spaced(self, counts: Sequence[int]) -> list[list[int]]:
        """Return up to ``counts[a]`` positions from end to end of axis a; for one, the middle."""
        return [
            sorted({(size - 1) * k // (count - 1) for k in range(count)})
            if count > 1
            else [size // 2]
            for size, count in zip(self.shape, counts, strict=True)
        ]
