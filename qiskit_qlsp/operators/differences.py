"""Values, differences and means along one line, which all share the line's modes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse as sp

from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.operators.separable import EndRow, Line
from qiskit_qlsp.tensors.series import along
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import MAX_DENSE, Array, Sparse

VALUE, DIFFERENCE, MEAN = "udm"
# SciPy's type of sine or cosine transform, by whether the points are centred and the ends differ.
_TRANSFORM_TYPES = {(False, False): 1, (True, False): 2, (False, True): 3, (True, True): 4}


def unit_line(points: int, ends: Sequence[tuple[float, float]] | None) -> Line:
    """Return the second difference. An end has a share of a cell, and a conductance outwards."""
    if ends is None:
        return Line(points, 1.0, 0.0, None)
    first, last = (EndRow(1 / share, ground / share) for share, ground in ends)
    return Line(points, 1.0, 0.0, (first, last))


def ends_of(axis: Axis) -> list[tuple[float, float]] | None:
    """Return the ends of an axis, as ``unit_line`` takes them."""
    found = []
    for end in axis.ends:
        if end.kind == "flux":
            biot = abs(end.a / end.b) * axis.width
            found.append((1.0, biot / (1 + biot / 2)) if axis.centred else (0.5, biot))
        else:
            found.append((1.0, 1.0 + axis.centred))
    return None if axis.periodic else found


def too_long(most: int) -> str:
    """Say what an axis needs that is too long for its modes to be listed."""
    return f"an axis of over {most:,} points needs 2ⁿ cells, and no Robin or pinned side"


def squared_symbol(kind: str, values: Array) -> Array:
    """Return the squared norm that a map gives to modes with these second differences."""
    squares = {VALUE: 1 + 0 * values, DIFFERENCE: values, MEAN: np.maximum(1 - values / 4, 0)}
    return np.asarray(squares[kind])


class Differences:
    """Three maps from the points of a line: to themselves, and two to the edges between them.

    Edge e lies between the points e − 1 and e. Unless the line is periodic, the first and the last
    edge lead to the walls. With W the points' shares of a cell, the value is ``√W``, the difference
    d has ``dᵀd = W L`` for the second difference L, and the mean m has ``mᵀm = W − dᵀd / 4``. So
    each map takes the modes of L to orthogonal vectors.

    Attributes:
        line: L.
        margins: The pinned points before and after the line, none or one. Each is joined to no
            other point, and has one more edge to a wall.
        ring: The line with its mirror images, if the Fourier transform finds its modes.
        shares: W.
        grounds: For each end of the line, the conductance of its edge to the wall.
    """

    def __init__(self, line: Line, margins: tuple[int, int] = (0, 0)) -> None:
        self.line, self.margins, self.ring = line, margins, None if any(margins) else line.ring
        self.points = line.points + sum(margins)
        self.edges = self.points + (line.ends is not None)
        self._ends = np.real(line.end_weights)
        self.shares = np.ones(self.points)
        self.shares[[margins[0], -1 - margins[1]]] = self._ends
        self.grounds = np.real([end.loss for end in line.ends or ()] or 0) * self._ends
        if self.ring is None and self.points > MAX_DENSE:
            raise NotApplicableError(too_long(MAX_DENSE))

    @cached_property
    def maps(self) -> dict[str, Sparse]:
        """The value, the difference and the mean."""
        count, points = self.line.points, np.arange(self.line.points)
        places = (
            np.append(points, (points + 1) % (count + bool(self.line.ends))),
            np.tile(points, 2),
        )
        slopes, halves = np.repeat([1.0, -1.0], count), np.full(2 * count, 0.5)
        if self.line.ends:
            slopes[[0, -1]] *= np.sqrt(self.grounds)
            halves[[0, -1]] = np.sqrt(np.maximum(self._ends - 0.5 - self.grounds / 4, 0))

        def with_margins(inside: Array, outside: float) -> Sparse:
            before, after = (outside * sp.eye_array(width) for width in self.margins)
            return sp.csr_array(sp.block_diag([before, sp.csr_array((inside, places)), after]))

        return {
            VALUE: sp.diags_array(np.sqrt(self.shares), format="csr"),
            DIFFERENCE: with_margins(slopes, 1.0),
            MEAN: with_margins(halves, 0.75**0.5),
        }

    @cached_property
    def values(self) -> Array:
        """The eigenvalues of L, in the order of ``to_modes``."""
        if (ring := self.ring) is None:
            return self.eigenpairs[0]
        return self.line.symbol(ring.lowest_angle + 2 * np.pi / ring.sites * np.arange(self.points))

    @cached_property
    def eigenpairs(self) -> tuple[Array, Array]:
        """The eigenvalues of ``√W L / √W`` in ascending order, and its orthonormal eigenvectors."""
        slopes = self.maps[DIFFERENCE].toarray() / np.sqrt(self.shares)
        _, sizes, vectors = scipy.linalg.svd(slopes, full_matrices=False)
        sizes[-1] *= self.grounds.any()
        return sizes[::-1] ** 2, vectors[::-1].T * np.sign(vectors[-1].sum())

    def to_modes(self, values: Array, axis: int, *, backward: bool = False) -> Array:
        """Expand ``√W u`` in the modes along one axis of a real array, or sum them."""
        if (ring := self.ring) is None:
            return along(self.eigenpairs[1] if backward else self.eigenpairs[1].T, values, axis)
        if ring.periodic:  # Hartley's transform is real, and its own inverse.
            waves = scipy.fft.fft(values, axis=axis, norm="ortho")
            return np.asarray(waves.real - waves.imag)
        sines = scipy.fft.idst if backward else scipy.fft.dst
        cosines = scipy.fft.idct if backward else scipy.fft.dct
        kind = _TRANSFORM_TYPES[ring.centred, ring.is_twisted]
        transform = sines if ring.ends[0].sign < 0 else cosines
        return np.asarray(transform(values, kind, axis=axis, norm="ortho"))
