"""Constant stencils on a box, as a sum of one three-point operator for each axis.

Rows are held as differences. On 2⁵⁰ points a diagonal of ``1 + 2λ`` has lost its one in rounding,
and the two neighbours have lost their difference, but these coefficients have not.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.tensors.space import FIXED, INSULATED, Axis, End
from qiskit_qlsp.validation import Array, Sparse

from .grid import square_grid_matrix

_ROUNDING, _MAX_END_RATIO = 4e-15, 1e6
# The end rows that are mirrors, as (inward, loss) in units of the diffusion. Each gives the kind
# of end, and whether the unknowns lie at the centres of cells.
_MIRRORS = {
    (1, 1): (FIXED, False),
    (2, 0): (INSULATED, False),
    (1, 0): (INSULATED, True),
    (1, 2): (FIXED, True),
}


class EndRow(NamedTuple):
    """The first or last row of a line: ``inward (u_end - u_next) + loss u_end``."""

    inward: complex
    loss: complex


@dataclass(frozen=True)
class Line:
    """The rows ``behind (u_j - u_{j-1}) + ahead (u_j - u_{j+1})`` between two ends, or on a ring.

    Attributes:
        points: The number of unknowns.
        diffusion: The mean of ``behind`` and ``ahead``: D / h², and any upwinding.
        drift: Half their difference: v / 2h.
        ends: The first and the last row; None if the line is periodic.
    """

    points: int
    diffusion: complex
    drift: complex
    ends: tuple[EndRow, EndRow] | None

    @property
    def behind(self) -> complex:
        """The coupling to the point before."""
        return self.diffusion + self.drift

    @property
    def ahead(self) -> complex:
        """The coupling to the point after."""
        return self.diffusion - self.drift

    @functools.cached_property
    def ring(self) -> Axis | None:
        """The line with its mirror images, if that is a ring whose length is a power of two."""
        ring = Axis(self.points)
        if self.ends:
            low, high = map(self._mirror, self.ends)
            if self.drift or not (low and high) or low[1] != high[1]:
                return None
            ring = Axis(self.points, (low[0], high[0]), low[1])
            ring = dataclasses.replace(ring, cells=2 * self.points - ring.count)
        return ring if ring.sites == 2**ring.ring_bits else None

    @property
    def end_weights(self) -> tuple[complex, complex]:
        """The share of a cell that each end stands for: half, if it lies on the boundary."""
        if self.ends is None:
            return 1.0, 1.0
        first, last = (end.inward for end in self.ends)
        return self.ahead / first if first else 1.0, self.behind / last if last else 1.0

    @property
    def is_normal(self) -> bool:
        """Whether its modes are known to be orthogonal."""
        if self.ends is None:
            return True
        losses = np.array([end.loss * np.conj(self.diffusion) for end in self.ends])
        is_even = np.allclose(self.end_weights, 1, rtol=1e-12, atol=0)
        return (
            is_even
            and not self.drift
            and np.allclose(losses.imag, 0, atol=1e-12 * abs(losses).max())
        )

    @property
    def adjoint(self) -> Line:
        """The transpose, under the inner product in which the ends have their ``end_weights``."""
        ends = None
        if self.ends:
            first, last = (
                EndRow(back / weight, end.loss + sign * 2 * self.drift / weight)
                for end, weight, back, sign in zip(
                    self.ends, self.end_weights, (self.behind, self.ahead), (-1, 1), strict=True
                )
            )
            ends = first, last
        return Line(self.points, self.diffusion, -self.drift, ends)

    def symbol(self, angles: Array) -> Array:
        """Return what the inner rows multiply the wave ``exp(i θ j)`` by."""
        damping = 4 * self.diffusion * np.sin(angles / 2) ** 2
        return np.asarray(damping + 2j * self.drift * np.sin(angles) if self.drift else damping)

    def scaled(self, factor: complex) -> Line:
        """Return the line times a number."""
        ends = None
        if self.ends:
            first, last = (EndRow(factor * end.inward, factor * end.loss) for end in self.ends)
            ends = first, last
        return Line(self.points, factor * self.diffusion, factor * self.drift, ends)

    def coarsened(self, width: float, points: int) -> Line:
        """Return the same equation by finite volumes, on cells ``width`` times as wide."""
        coarse = Line(points, self.diffusion / width**2, self.drift / width, None)
        if self.ends is None:
            return coarse
        ends = []
        couplings = [(coarse.ahead, coarse.behind), (coarse.behind, coarse.ahead)]
        for end, weight, (inward, outward) in zip(
            self.ends, self.end_weights, couplings, strict=True
        ):
            # The boundary and half of the wider cell conduct in series.
            conductance = weight * end.loss / width
            loss = conductance * outward / (outward + conductance * (1 - 1 / width) / 2)
            ends.append(EndRow(inward, 2 * outward if self.ring and loss else loss))
        return dataclasses.replace(coarse, ends=(ends[0], ends[1]))

    def bands(self) -> tuple[Array, Array, Array]:
        """Return each row's entry on the diagonal, the one before it and the one after it."""
        size = self.points
        kind = np.result_type(self.behind, *itertools.chain(*self.ends or ()), float)
        behind, ahead, loss = (np.full(size, value, kind) for value in (self.behind, self.ahead, 0))
        if self.ends:
            behind[0] = ahead[-1] = 0
            (ahead[0], loss[0]), (behind[-1], loss[-1]) = self.ends
        return behind + ahead + loss, -behind, -ahead

    def to_sparse(self) -> Sparse:
        """Return the matrix."""
        at = np.arange(self.points)
        places = np.tile(at, 3), np.concatenate([at, at - 1, at + 1]) % self.points
        return sp.csr_array((np.concatenate(self.bands()), places))

    def _mirror(self, end: EndRow) -> tuple[End, bool] | None:
        """Return the entry of ``_MIRRORS`` that an end row matches to rounding, if any."""
        for (inward, loss), mirror in _MIRRORS.items():
            misfits = end.inward - inward * self.diffusion, end.loss - loss * self.diffusion
            is_near = max(map(abs, misfits)) <= 4 * _ROUNDING * abs(self.diffusion)
            if self.diffusion and is_near and bool(loss) == bool(end.loss):
                return mirror
        return None


@dataclass(frozen=True)
class Separable:
    """``shift I + Σ lines``, each line acting along its axis. The last axis runs fastest."""

    lines: tuple[Line, ...]
    shift: complex

    @property
    def points(self) -> tuple[int, ...]:
        """The unknowns on each axis."""
        return tuple(line.points for line in self.lines)

    @property
    def is_real(self) -> bool:
        """Whether every entry is real."""
        rows = ([line.diffusion, line.drift, *np.ravel(line.ends or ())] for line in self.lines)
        return not np.imag([self.shift, *itertools.chain(*rows)]).any()

    def scaled(self, factor: complex, plus_identity: complex = 0.0) -> Separable:
        """Return ``factor * self + plus_identity * I``."""
        lines = tuple(line.scaled(factor) for line in self.lines)
        return Separable(lines, factor * self.shift + plus_identity)

    def norm_bound(self) -> float:
        """Bound the size of every eigenvalue, by Gershgorin's theorem."""
        bound = abs(self.shift)
        for line in self.lines:
            ends = (2 * abs(end.inward) + abs(end.loss) for end in line.ends or ())
            bound += max([2 * abs(line.behind) + 2 * abs(line.ahead), *ends])
        return float(bound)

    def least_condition(self) -> float:
        """Bound the condition number from below, whatever the scaling of rows and columns.

        For an M-matrix whose Jacobi iteration has the radius ρ, it is at least
        ``(1 + ρ) / (1 - ρ)``, and ρ is at least that of the inner points. A singular Laplacian is
        never scaled, and its gap is no wider than that of a ring. Other matrices get one.
        """
        ends = [end for line in self.lines for end in line.ends or ()]
        couplings = [value for line in self.lines for value in (line.behind, line.ahead)]
        losses = [self.shift, *(end.loss for end in ends)]
        terms = np.array([*couplings, *losses, *(end.inward for end in ends)])
        if terms.imag.any() or terms.real.min() < 0 < terms.real.max():
            return 1.0
        if not any(losses):
            if not all(line.ring and not line.drift for line in self.lines):
                return 1.0
            gaps = [abs(line.symbol(np.array(math.tau / line.points))) for line in self.lines]
            return max(float(sum(abs(2 * line.diffusion) for line in self.lines) / min(gaps)), 1.0)
        gap, reach = abs(self.shift), 0.0
        for line in self.lines:
            behind, ahead = math.sqrt(abs(line.behind)), math.sqrt(abs(line.ahead))
            lowest = math.sin(math.pi / (2 * max(line.points - 1, 2))) ** 2
            gap += (behind - ahead) ** 2 + 4 * behind * ahead * lowest
            reach += 2 * behind * ahead * (1 - 2 * lowest)
        return max(1 + 2 * reach / gap, 1.0) if gap else 1.0


def separable_form(matrix: object) -> Separable:
    """Find the lines of a stored matrix or a stencil, or raise ``NotApplicableError``."""
    matrix = square_grid_matrix(matrix)
    grid, entries = matrix.stored_grid, matrix.entries
    if min(grid) < 3:
        raise NotApplicableError("an axis of A has fewer than three points")
    inner = int(np.ravel_multi_index([1] * len(grid), grid))
    size = entries.shape[0]
    sums = entries @ np.ones(size)
    largest = np.abs(entries.data).max(initial=0)
    if largest > _MAX_END_RATIO * np.abs(entries[[inner]].data).max(initial=abs(matrix.identity)):
        raise NotApplicableError("the stencil of A is lost in the rounding of its largest rows")
    noise = 2 * len(grid) * _ROUNDING * largest

    def above_noise(value: complex) -> complex:
        return value if abs(value) > noise else 0.0

    def entry(row: int, column: int) -> complex:
        within = slice(*entries.indptr[row : row + 2])
        value: complex = entries.data[within][entries.indices[within] == column].sum()
        return value

    # Read each line off the rows through one inner point, and rebuild A from the lines as a check.
    shift = above_noise(sums[inner])
    rows = np.arange(size)
    diagonal = np.full(size, shift)
    lines, columns, values = [], [], []
    for axis, kept in enumerate(grid):
        stride = math.prod(grid[axis + 1 :])
        at = inner + stride * (np.arange(kept) - 1)
        behind, ahead = -entry(inner, at[0]), -entry(inner, at[2])
        first, last = (
            EndRow(-entry(at[end], at[next_to]), above_noise(sums[at[end]] - sums[inner]))
            for end, next_to in ((0, 1), (-1, -2))
        )
        is_periodic = entry(at[0], at[-1]) or entry(at[-1], at[0])
        drift = above_noise((behind - ahead) / 2)
        line = Line(kept, (behind + ahead) / 2, drift, None if is_periodic else (first, last))
        middle, *sides = line.bands()
        place = rows // stride % kept
        diagonal = diagonal + middle[place]
        columns += [rows + stride * ((place + step) % kept - place) for step in (-1, 1)]
        values += [side[place] for side in sides]
        lines.append(dataclasses.replace(line, points=matrix.grid[axis]))
    listed = np.ravel([diagonal, *values], "F"), np.ravel([rows, *columns], "F")
    model = sp.csr_array((*listed, np.arange(size + 1) * (1 + len(values))), entries.shape)
    if np.abs((model - entries).data).max(initial=0) > 2 * noise:
        raise NotApplicableError("A is no constant stencil that joins neighbours along each axis")
    return Separable(tuple(lines), shift + matrix.identity)


@dataclass(frozen=True)
class MirrorForm:
    """``A = unit (shift + Σ shares[a] sin²(θ_a / 2))`` on the rings; the shares sum to one."""

    rings: tuple[Axis, ...]
    shares: tuple[float, ...]
    shift: float
    unit: complex

    @property
    def smallest(self) -> float:
        """The least eigenvalue of ``A / unit``."""
        pairs = zip(self.shares, self.rings, strict=True)
        return self.shift + sum(share * math.sin(r.lowest_angle / 2) ** 2 for share, r in pairs)


def mirror_form(form: Separable) -> MirrorForm | None:
    """Return the form if the operator is a definite Laplacian on rings, with or without a shift."""
    rings = [line.ring for line in form.lines if line.ring and line.diffusion and not line.drift]
    total = sum(line.diffusion for line in form.lines)
    if len(rings) < len(form.lines) or total == 0:
        return None
    ratios = np.array([*(line.diffusion for line in form.lines), form.shift / 4]) / total
    if np.any(np.abs(ratios - np.abs(ratios)) > _ROUNDING * np.abs(ratios)):
        return None
    *shares, shift = np.abs(ratios).tolist()
    return MirrorForm(tuple(rings), tuple(shares), shift, 4 * total)
