"""Values on a space, which are stored, compressed, or worked out on request."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.linalg

from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.validation import MAX_STORED_SIZE, MAX_UNKNOWNS, Array, require_storable

from .space import Space
from .trains import Train, sum_of

Result = TypeVar("Result")

LEAST_SAMPLING_ERROR = 1e-12
# Up to so many values are quicker to use stored than compressed.
_QUICKLY_STORED = 2**14
_ROUNDING = 1e-14


class GridArray(ABC):
    """A value for each unknown of a space, which may have far too many to store.

    Attributes:
        space: Where the values lie.
        error: Their relative error in the 2-norm, if they come from samples of a function.
        is_given: False for a stand-in, which only lets the rest of a circuit be costed.
        is_readable: Whether a solver may look at the values, to see how smooth they are.
    """

    error = 0.0
    is_given = True
    is_readable = True

    def __init__(self, space: Space) -> None:
        self.space = space

    @abstractmethod
    def at(self, unknowns: Array) -> Array:
        """Return the values of some unknowns."""

    @cached_property
    def entries(self) -> Array:
        """All values. Raises ``LimitError`` if they are too many."""
        advice = "Ask for some of them, with result.interpolate or result.at."
        require_storable(self.space.size, "The vector", limit=MAX_STORED_SIZE, advice=advice)
        return self._listed()

    def _listed(self) -> Array:
        return self.at(np.arange(self.space.size))

    @cached_property
    def train(self) -> Train:
        """The values with a register of bits for each axis, and zeros on its padding."""
        padding = [(0, 2**axis.bits - axis.count) for axis in self.space.axes]
        return Train.from_array(np.pad(self.entries.reshape(self.space.shape), padding).ravel())

    def either(
        self, stored: Callable[[Array], Result], compressed: Callable[[Train], Result]
    ) -> Result:
        """Return ``stored(entries)`` or ``compressed(train)``, whichever form is at hand."""
        return stored(self.entries)

    @property
    def is_compressed(self) -> bool:
        """Whether the form at hand is a train."""
        return self.either(lambda _: False, lambda _: True)

    @property
    def norm(self) -> float:
        """The 2-norm."""
        return self.either(lambda values: float(scipy.linalg.norm(values)), lambda it: it.norm)

    @property
    def is_zero(self) -> bool:
        """Whether every value is known to be zero."""
        return not self.norm

    @property
    def is_real(self) -> bool:
        """Whether every value is known to be real."""
        return self.either(
            lambda values: not values.imag.any(),
            lambda train: not any(core.imag.any() for core in train.cores),
        )

    def dot(self, weights: GridArray) -> complex:
        """Return the sum of the values times weights, neither of them conjugated."""
        return weights.either(
            lambda values: complex(values @ self.entries),
            lambda train: Train(map(np.conj, train.cores)).dot(self.train),
        )

    def times(self, factor: complex) -> GridArray:
        """Return the values times a number."""
        return self.either(
            lambda values: Stored(values * factor, self.space),
            lambda train: Compressed(train * factor, self.space, self.error),
        )

    def field(self, name: str) -> GridArray:
        """Return the values of one field."""
        return self

    def within(self, error: float) -> GridArray:
        """Return the values with at most this relative error, if they can be sampled again."""
        return self


class Stored(GridArray):
    """Values in an array."""

    def __init__(self, entries: Array, space: Space | None = None) -> None:
        super().__init__(space or Space.of_shape(len(entries)))
        self.entries = entries

    def at(self, unknowns: Array) -> Array:
        """Return some entries."""
        return np.asarray(self.entries[unknowns.astype(int)])

    @property
    def is_zero(self) -> bool:
        """Whether every entry is zero."""
        return not self.entries.any()

    def dot(self, weights: GridArray) -> complex:
        """Return the sum of the entries times weights."""
        return complex(self.entries @ weights.entries)


class Compressed(GridArray):
    """Values as a tensor train."""

    def __init__(self, train: Train, space: Space, error: float = 0.0) -> None:
        super().__init__(space)
        self.train = train
        self.error = error

    def at(self, unknowns: Array) -> Array:
        """Contract the train at some unknowns."""
        # With padding, an index may outgrow the type that holds the unknown.
        unknowns = unknowns.astype(np.int64 if self.train.num_bits < 63 else object)
        indices = 0 * unknowns
        for axis, positions in zip(self.space.axes, self.space.positions(unknowns), strict=True):
            indices = (indices << axis.bits) + positions
        return self.train.at(indices)

    def _listed(self) -> Array:
        return self.train.on_grid(self.space.shape)

    def either(
        self, stored: Callable[[Array], Result], compressed: Callable[[Train], Result]
    ) -> Result:
        """Apply the operation to the train."""
        return compressed(self.train)


class _Sampled(Compressed):
    """A function's values, which can be sampled again more finely, or listed exactly."""

    def __init__(
        self,
        space: Space,
        listed: Callable[[], Array],
        compressed: Callable[[float], Train],
        error: float,
    ) -> None:
        super().__init__(compressed(error).rounded(_ROUNDING), space, error)
        self._list, self._compress = listed, compressed

    def _listed(self) -> Array:
        require_storable(self.space.size, "The data")
        return self._list()

    def within(self, error: float) -> GridArray:
        if self.error <= error:
            return self
        return sampled(self.space, self._list, self._compress, error)


def sampled(
    space: Space, listed: Callable[[], Array], compressed: Callable[[float], Train], error: float
) -> GridArray:
    """Return a function's values: as a train if they are many and compress, and else stored.

    Args:
        space: Where the values lie.
        listed: Returns all values.
        compressed: Returns their train within a relative error, or raises ``LimitError``.
        error: The relative error allowed in the 2-norm.
    """
    if space.size > _QUICKLY_STORED:
        try:
            return _Sampled(space, listed, compressed, max(error, LEAST_SAMPLING_ERROR))
        except LimitError:
            if space.size > MAX_UNKNOWNS:
                raise
    return Stored(listed(), space)


class Evaluated(GridArray):
    """Values that a function gives on request."""

    def __init__(self, space: Space, function: Callable[[Array], Array]) -> None:
        super().__init__(space)
        self._function = function

    def at(self, unknowns: Array) -> Array:
        """Call the function."""
        return self._function(unknowns)


class Offset(GridArray):
    """What is taken out of a solution: a constant ``level``, plus any ``rest`` that varies."""

    def __init__(self, space: Space, level: float = 0.0, rest: GridArray | None = None) -> None:
        super().__init__(space)
        self.level, self.rest = level, rest

    def __bool__(self) -> bool:
        return bool(self.level) or self.rest is not None

    def at(self, unknowns: Array) -> Array:
        """Return the values of some unknowns."""
        return self.level + (self.rest.at(unknowns) if self.rest else np.zeros(len(unknowns)))

    def _listed(self) -> Array:
        return self.level + (self.rest.entries if self.rest else np.zeros(self.space.size))

    def distance(self, centre: float) -> float:
        """Bound the 2-norm of the values less a constant."""
        rest = self.rest.norm if self.rest else 0.0
        return abs(self.level - centre) * math.sqrt(self.space.size) + rest

    @property
    def is_real(self) -> bool:
        """Whether the rest is real."""
        return self.rest is None or self.rest.is_real

    def dot(self, weights: GridArray) -> complex:
        """Return the sum of the values times weights, at any size."""
        total = self.level and weights.either(
            lambda values: complex(values.sum()),
            lambda train: Train.constant(train.num_bits).dot(train),
        )
        return complex(self.level * total + (self.rest.dot(weights) if self.rest else 0))


class Sum(GridArray):
    """The sum of several arrays on one space."""

    def __init__(self, parts: Sequence[GridArray]) -> None:
        super().__init__(parts[0].space)
        self.parts = parts
        self.error = max(part.error for part in parts)

    def at(self, unknowns: Array) -> Array:
        """Add the parts at some unknowns."""
        return np.asarray(sum(part.at(unknowns) for part in self.parts))

    def _listed(self) -> Array:
        return np.asarray(sum(part.entries for part in self.parts))

    @cached_property
    def train(self) -> Train:
        """The sum of the trains."""
        return sum_of([part.train for part in self.parts]).rounded(_ROUNDING)

    def either(
        self, stored: Callable[[Array], Result], compressed: Callable[[Train], Result]
    ) -> Result:
        """Take the train if every part has one."""
        if all(part.is_compressed for part in self.parts):
            return compressed(self.train)
        return stored(self.entries)

    def dot(self, weights: GridArray) -> complex:
        """Add the parts' own sums."""
        return sum(part.dot(weights) for part in self.parts)


class Stacked(GridArray):
    """Several fields, one after another."""

    def __init__(self, **parts: GridArray) -> None:
        super().__init__(Space({name: part.space.axes for name, part in parts.items()}))
        self.parts = parts
        self.error = max(part.error for part in parts.values())

    @classmethod
    def of(cls, space: Space, entries: Array) -> Stacked:
        """Return the values of all unknowns of a space, field by field."""
        parts = space.split(entries).items()
        return cls(**{name: Stored(each.ravel(), space.field(name)) for name, each in parts})

    def at(self, unknowns: Array) -> Array:
        """Return the values of some unknowns."""
        return np.asarray(self.entries[unknowns.astype(int)])

    def times(self, factor: complex) -> GridArray:
        """Return every field times a number."""
        return Stacked(**{name: part.times(factor) for name, part in self.parts.items()})

    def field(self, name: str) -> GridArray:
        """Return one of the parts."""
        return self.parts[name]

    def _listed(self) -> Array:
        return np.concatenate([part.entries for part in self.parts.values()])

    @property
    def norm(self) -> float:
        """The 2-norm of all fields."""
        return math.hypot(*(part.norm for part in self.parts.values()))

    @property
    def is_real(self) -> bool:
        """Whether all fields are known to be real."""
        return all(part.is_real for part in self.parts.values())


class Unknown(GridArray):
    """Stands for any values, where only the rest of a circuit is to be costed."""

    is_given = is_readable = is_zero = False

    def __init__(self) -> None:
        super().__init__(Space.of_shape(0))

    def at(self, unknowns: Array) -> Array:
        """Raise ``LimitError``, since there are no values."""
        raise LimitError("This needs b as a vector, and the system has none that can be stored.")

    @property
    def entries(self) -> Array:
        """Raises ``LimitError``, since there are no values."""
        return self.at(np.zeros(0))
