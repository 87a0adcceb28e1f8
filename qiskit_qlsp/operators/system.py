"""A linear system as the methods see it, with what is known of its structure."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

from qiskit_qlsp.exceptions import LimitError, NotApplicableError
from qiskit_qlsp.tensors.arrays import GridArray, Offset
from qiskit_qlsp.tensors.space import Axis, Space
from qiskit_qlsp.validation import Array, Sparse

from .diffusion import Diffusion
from .grid import GridMatrix
from .separable import Separable, separable_form


class Operator(Protocol):
    """A ``Matrix``, or a gate that encodes one."""

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and the columns."""

    def to_sparse(self) -> Sparse:
        """Return the entries, or raise ``LimitError`` if they are too many."""


Sampling = Literal["centres", "means", "scattered"]
"""How a cell reads an equation: at one point, as the mean of evenly spaced samples, or as that of
random ones, which no periodic pattern can deceive."""


class OnBox(NamedTuple):
    """What an equation on a box tells of its system.

    Attributes:
        axes: The box.
        row_weights: Returns the factors of the rows that make the diffusion symmetric.
        on_cells: If b is the equation's own, poses it by finite volumes on so many cells.
            It may raise ``NotApplicableError``.
    """

    axes: tuple[Axis, ...]
    row_weights: Callable[[], Array]
    on_cells: Callable[[Sequence[int], Sampling], System] | None


@dataclass(frozen=True, eq=False)
class System:
    """``A w = b``, whose answer is ``x = offset + w``.

    Attributes:
        matrix: A.
        rhs: b.
        offset: What was taken out of an equation's solution. Its space is that of x.
        lines: A as a sum over the axes, from an equation. Entries lose digits on a fine grid.
        diffusion: Returns A as diffusion by finite elements, or raises ``NotApplicableError``.
        nullity: The dimension of A's kernel, if the equation tells it.
        is_real_matrix: Whether A is real, where it has no entries that could show that.
        box: The geometry, if A is that of an equation with one unknown at each point of a box.
    """

    matrix: Operator
    rhs: GridArray
    offset: Offset
    lines: Separable | None = None
    diffusion: Callable[[], Diffusion] | None = None
    nullity: int | None = None
    is_real_matrix: bool = False
    box: OnBox | None = None

    @classmethod
    def of(cls, matrix: Operator, rhs: GridArray, nullity: int | None = None) -> System:
        """Return the system of a bare matrix."""
        return cls(matrix, rhs, Offset(Space.of_shape(matrix.shape[1])), nullity=nullity)

    def with_rhs(self, rhs: GridArray) -> System:
        """Return the same matrix with another b. The offset belonged to the old one."""
        box = self.box and self.box._replace(on_cells=None)
        return dataclasses.replace(self, rhs=rhs, offset=Offset(self.offset.space), box=box)

    def has_matrix_of(self, other: System) -> bool:
        """Whether another system is known to have the same A."""
        if self.offset.space.shape != other.offset.space.shape:
            return False
        if self.lines and other.lines:
            return self.lines == other.lines
        try:
            return not (self.matrix.to_sparse() != other.matrix.to_sparse()).nnz
        except (LimitError, NotApplicableError):
            return False

    @cached_property
    def separable(self) -> Separable:
        """A as a sum over the axes. Raises ``NotApplicableError`` if it is none."""
        return self.lines or separable_form(self.matrix)

    @cached_property
    def is_real(self) -> bool:
        """Whether x is known to be real."""
        try:
            return self._has_real_matrix() and self.offset.is_real and self.rhs.is_real
        except LimitError:
            return False

    def _has_real_matrix(self) -> bool:
        if self.is_real_matrix:
            return True
        matrix = self.matrix
        entries = matrix.stored if isinstance(matrix, GridMatrix) else matrix.to_sparse()
        return not entries.data.imag.any()
