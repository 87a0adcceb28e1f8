"""Takes pinned values out of a matrix on a box, and scales its rows to make diffusion symmetric."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.operators.conditioning import rescaled, spread
from qiskit_qlsp.operators.dominant import balancing_weights, off_diagonal
from qiskit_qlsp.operators.grid import square_grid_matrix
from qiskit_qlsp.operators.materials import Materials, materials_of
from qiskit_qlsp.operators.preconditioner import Preconditioned, preconditioned
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array, Sparse

_ROUNDING = 4e-15
# The rows' sums fix the level of x if one is so many times the rounding.
_ABOVE_ROUNDING = 1e4
# Balancing the rows of convection tilts them exponentially. Past this spread, that is not tried.
_MOST_TILT = 1e8
# Past this ratio between rows, the rounding of the large ones would hide terms of the others.
_MOST_SPREAD = 1e6
# A row's sum under this share of the largest may be the rounding of a file.
_FAINT = 1e-3


@dataclass(frozen=True, eq=False)
class Unpinned:
    """A system as ``materials w = rows · balanced(b)``, with ``x = w − w[pin] + level(b)``.

    Codes fix a value by a row that holds only its diagonal. If such rows make up whole sides, they
    are cut from the box and get materials of their own. If there is just one, it fixes the level of
    an insulated box, as for a pressure. Then its row is restored, and takes minus the sum of the
    others as its b. The same goes for a row to whose diagonal a code has added.

    Attributes:
        entries: A.
        rows: The factor of each row.
        materials: The scaled matrix.
        misfit: The norm of what that leaves out, beyond rounding.
        level_gain: The factor from that to the relative error of x, through a pin that is not firm.
        pin: The unknown that fixes the level, if one does.
        on_sides: Which unknowns lie on pinned sides.
    """

    entries: Sparse
    rows: Array
    materials: Materials
    misfit: float
    level_gain: float
    pin: int | None
    on_sides: Array

    @property
    def is_pinned(self) -> bool:
        """Whether a point or a side is pinned."""
        return self.pin is not None or bool(self.on_sides.any())

    @cached_property
    def preconditioned(self) -> Preconditioned:
        """The materials between the roots of their preconditioner."""
        return preconditioned(self.materials)

    def condition(self, norm: float, inverse: float) -> float:
        """Bound the condition number of A with its rows scaled, from the materials' two norms.

        A pinned row may be of any size beside the others.
        """
        sizes = abs(self.rows * self.entries.sum(axis=1))
        pinned = np.append(sizes[self.on_sides], [] if self.pin is None else sizes[self.pin])
        inverse += len(sizes) / pinned.min(initial=math.inf)
        return float(pinned.max(initial=norm) * inverse * spread(self.rows))

    def level(self, rhs: Array) -> complex:
        """Return the value at the pin, or zero without one."""
        if self.pin is None:
            return 0.0
        row = self.entries[[self.pin]]
        total = rhs[self.pin] if row.nnz == 1 else self.rows @ rhs / self.rows[self.pin]
        level: complex = total / row.sum()
        return level

    def balanced(self, rhs: Array) -> Array:
        """Move the pinned values into b."""
        if not self.is_pinned:
            return rhs
        known = self.on_sides * rhs / self.entries.diagonal() + self.level(rhs)
        rest = rhs - self.entries @ known
        if self.pin is None:
            return np.asarray(np.where(self.on_sides, self.materials.matrix @ known, rest))
        rest[self.pin] = 0  # First, since a penalty would round the sum away.
        rest[self.pin] -= self.rows @ rest / self.rows[self.pin]
        return np.asarray(rest)


def unpinned(system: System, tol: float) -> list[Unpinned]:
    """Return the ways to read a system as materials on a box, or raise ``NotApplicableError``.

    Terms that move x by less than about ``tol`` are left out.
    """
    matrix = square_grid_matrix(system.matrix)
    if matrix.shape[0] > MAX_UNKNOWNS:
        raise NotApplicableError(f"A has over {MAX_UNKNOWNS:,} rows, too many to read")
    entries, box = matrix.to_sparse(), system.box
    shape = (
        tuple(axis.count for axis in box.axes) if box else tuple(n for n in matrix.grid if n > 1)
    )
    if entries.data.imag.any():
        raise NotApplicableError("A is complex")
    entries, couplings = entries.real, off_diagonal(entries.real)
    if not (entries.diagonal().all() and couplings.nnz):
        raise NotApplicableError("A is diagonal, or has a zero on its diagonal")
    pinned = np.flatnonzero(np.diff(couplings.indptr) == 0)
    margins = _margins(pinned, shape)
    inner = tuple(slice(first, n - last) for n, (first, last) in zip(shape, margins, strict=True))
    kept = np.arange(size := matrix.shape[0]).reshape(shape)[inner]
    free, on_sides = np.setdiff1d(kept, pinned, assume_unique=True), np.ones(size, bool)
    on_sides[kept] = False
    cleared, box = (entries[free][:, free], None) if len(pinned) else (entries, box)

    signs, found = _signs(cleared), []
    for weights in [box.row_weights()] if box else _scalings(rescaled(cleared, signs)):
        rows = np.ones(size)
        rows[free] = weights * signs
        scaled = rescaled(cleared, rows[free])
        # The largest of the diagonal may be a penalty that pins a point, and is then taken off.
        largest = np.sort(abs(scaled.diagonal()))[-2]
        if largest > _MOST_SPREAD * np.median(abs(scaled.diagonal())):
            raise NotApplicableError("several rows of A dwarf the rest, as penalties on a side do")
        rounding = _ROUNDING * max(largest, abs(off_diagonal(scaled)).max())
        # No such matrix has an inverse much above the squared length over the least conductance.
        reach = max(size, max(shape) ** 2) / np.quantile(abs(off_diagonal(scaled).data), 0.01)
        sums, pin, level_gain = scaled.sum(axis=1), None, 0.0
        if not system.nullity and (system.nullity == 0 or abs(sums).max() > 2 * rounding):
            if abs(sums).max() < _ABOVE_ROUNDING * rounding:
                raise NotApplicableError("what fixes the level of x is lost in the rounding of A")
            reach = max(reach, size / abs(sums).sum())  # Or above that of a nearly free constant.
        negligible = max(tol / reach / 4, 2 * rounding)
        losing = np.flatnonzero(abs(sums) > negligible)
        if len(free) < kept.size:
            scaled = _restored(scaled, pin := int(pinned[0]), shape, negligible)
        elif len(losing) == 1 and len(shape) > 1 and not len(pinned):
            pin, joined = int(losing[0]), off_diagonal(scaled)
            diagonal = np.where(free == pin, -joined.sum(axis=1), scaled.diagonal())
            scaled = joined + sp.diags_array(diagonal)
            level_gain = size / abs(sums[pin])
        axes = box.axes if box and pin is None else ()
        materials = materials_of(scaled, kept.shape, negligible, axes)
        misfit = max(abs(scaled - materials.matrix).sum(axis=1).max() - 4 * rounding, 0.0)
        materials = materials.with_margins(margins) if on_sides.any() else materials
        found.append(Unpinned(entries, rows, materials, misfit, level_gain, pin, on_sides))
    return found


def _margins(pinned: Array, shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """Return which sides of each axis are pinned as a whole. Without any, one point may be."""
    is_pinned, margins = np.isin(np.arange(math.prod(shape)), pinned).reshape(shape), []
    for at in range(len(shape)):
        first, last = (int(np.take(is_pinned, end, at).all()) for end in (0, -1))
        margins.append((first, last))
    inner = np.subtract(shape, np.sum(margins, axis=1))
    on_sides = is_pinned.size - inner.prod()
    if inner.min() < 2:
        raise NotApplicableError("an axis has fewer than two points whose values are not fixed")
    if len(pinned) > max(on_sides, 1):
        raise NotApplicableError("the pinned rows of A are neither whole sides nor a single point")
    return margins


def _signs(entries: Sparse) -> Array:
    """Return the sign of each row. Codes often write a wall's rows with the other one.

    Waves turn only a row's diagonal, and a mass matrix only its couplings.
    """
    is_positive, is_pulled = entries.diagonal() > 0, off_diagonal(entries).sum(axis=1) < 0
    signs = np.where((is_positive != is_positive[0]) & (is_pulled != is_pulled[0]), -1.0, 1.0)
    return signs if np.median(signs * entries.diagonal()) > 0 else -signs


def _scalings(entries: Sparse) -> list[Array]:
    """Return the factors that make the rows symmetric if there are any, and ones if those vary."""
    ones, couplings = np.ones(entries.shape[0]), off_diagonal(entries)
    if 2 * couplings.multiply(couplings.T).nnz <= couplings.nnz:
        raise NotApplicableError("most couplings of A go one way only, so it does not diffuse")
    with contextlib.suppress(NotApplicableError):
        rows = balancing_weights(couplings)
        scaled = rescaled(couplings, rows)
        if abs(scaled - scaled.T).max() < 1e-6 * abs(scaled).max() and rows.min() * _MOST_TILT > 1:
            is_even = rows.min() > 1 - 1e-5
            return [ones] if is_even else [rows] if rows.min() > 0.1 else [rows, ones]
    return [ones]


def _restored(cleared: Sparse, pin: int, shape: Sequence[int], negligible: float) -> Sparse:
    """Put back a row and a column, such that the pin's neighbours' rows and columns sum to zero."""
    places = np.indices(shape).reshape(len(shape), -1)
    steps = abs(np.delete(places, pin, axis=1) - places[:, [pin]])
    is_across = (steps > 1).any(axis=0)
    is_near = ((steps <= 1) | (np.subtract(shape, 1) == steps.T).T).all(axis=0)

    def couplings(sums: Array) -> Sparse:
        # Rounding beside an opposite side must not make the box periodic.
        least = np.maximum(negligible, is_across * _FAINT * abs(sums).max())
        return sp.csr_array([-sums * (is_near & (abs(sums) > least))])

    column, row = (couplings(cleared.sum(axis=axis)) for axis in (1, 0))
    whole = sp.block_array([[cleared, column.T], [row, np.array([[-row.sum()]])]], format="csr")
    order = np.insert(np.arange(cleared.shape[0]), pin, cleared.shape[0])
    return whole[order][:, order]
