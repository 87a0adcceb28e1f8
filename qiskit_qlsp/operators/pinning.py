"""Takes pinned values out of a matrix on a box, and scales its rows to make diffusion symmetric."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.operators.conditioning import rescaled
from qiskit_qlsp.operators.dominant import balancing_weights, off_diagonal
from qiskit_qlsp.operators.grid import square_grid_matrix
from qiskit_qlsp.operators.materials import Materials, materials_of
from qiskit_qlsp.operators.preconditioner import Preconditioned, preconditioned
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array, Sparse

_ROUNDING = 4e-15
# Balancing the rows of convection tilts them exponentially. Past this spread, that is not tried.
_MOST_TILT = 1e8


@dataclass(frozen=True, eq=False)
class Unpinned:
    """A system without its pinned values: ``materials w = rows · b`` on an inner box.

    Codes fix a value by a row that holds only its diagonal. If such rows make up whole sides, the
    inner box lies between them. If there is just one, it fixes the level of an insulated box, as
    for a pressure. Then its row is restored, and takes minus the sum of the others as its b. The
    same goes for the one row whose sum is not zero, where a code has added to its diagonal.

    Attributes:
        entries: A.
        shape: The points of the whole box.
        inner: The range of the inner box on each axis.
        rows: The factor of each of its rows.
        materials: The scaled matrix on it.
        misfit: The norm of what that leaves out, beyond rounding.
        pin: The unknown that fixes the level, if one does.
    """

    entries: Sparse
    shape: tuple[int, ...]
    inner: tuple[slice, ...]
    rows: Array
    materials: Materials
    misfit: float
    pin: int | None

    @property
    def has_walls(self) -> bool:
        """Whether some sides are pinned."""
        return self.shape != self.materials.shape

    @cached_property
    def preconditioned(self) -> Preconditioned:
        """The materials between the roots of their preconditioner."""
        return preconditioned(self.materials)

    def known_part(self, rhs: Array) -> Array:
        """Return the pinned values where they are, or the level that a pin gives to all."""
        if self.pin is None:
            known = (rhs / self.entries.diagonal()).reshape(self.shape)
            known[self.inner] = 0
            return np.ravel(known)
        row = self.entries[[self.pin]]
        total = rhs[self.pin] if row.nnz == 1 else self.rows @ rhs / self.rows[self.pin]
        return np.full(len(rhs), total / row.sum())

    @property
    def elimination(self) -> Sparse | None:
        """The row operation that gives a pin's row its b."""
        if self.pin is None:
            return None
        size = len(self.rows)
        places = np.full(size, self.pin), np.arange(size)
        return sp.eye_array(size) - sp.csr_array(
            (self.rows / self.rows[self.pin], places), (size, size)
        )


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
    inner = _inner_box(pinned, shape)
    kept = np.arange(matrix.shape[0]).reshape(shape)[inner]
    pin = int(pinned[0]) if kept.size == matrix.shape[0] and len(pinned) else None
    free = np.delete(kept.ravel(), [] if pin is None else pin)
    cleared = entries[free][:, free] if len(pinned) else entries
    box = None if len(pinned) else box
    scalings = [box.row_weights()] if box else _scalings(cleared)

    found = []
    for rows in scalings:
        scaled = rescaled(cleared, rows := rows * np.sign(np.median(cleared.diagonal())))
        sizes, sums = abs(off_diagonal(scaled).data), scaled.sum(axis=1)
        rounding = _ROUNDING * abs(scaled).max()
        # No such matrix has an inverse much above the squared length over the least conductance.
        reach = max(kept.size, max(shape) ** 2) / np.quantile(sizes, 0.01)
        negligible, own_pin = max(tol / reach / 4, 2 * rounding), pin
        if pin is not None:
            scaled, rows = _restored(scaled, pin, negligible), np.insert(rows, pin, 1.0)
        elif (
            len(losing := np.flatnonzero(abs(sums) > negligible)) == 1
            and len(shape) > 1
            and not len(pinned)
        ):
            own_pin = int(losing[0])
            scaled = scaled - sp.diags_array(sums * (free == own_pin))
        axes = box.axes if box and own_pin is None else ()
        materials = materials_of(scaled, kept.shape, negligible, axes)
        misfit = max(abs(scaled - materials.matrix).sum(axis=1).max() - 4 * rounding, 0.0)
        found.append(Unpinned(entries, shape, inner, rows, materials, misfit, own_pin))
    return found


def _inner_box(pinned: Array, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Return what pinned sides leave of a box. A single pin leaves all of it."""
    is_pinned, inner = np.isin(np.arange(math.prod(shape)), pinned).reshape(shape), []
    for at, points in enumerate(shape):
        first, last = (int(np.take(is_pinned, end, at).all()) for end in (0, -1))
        inner.append(slice(first, points - last))
    left = is_pinned[tuple(inner)]
    if left.sum() > (left.shape == shape) or min(left.shape) < 2:
        raise NotApplicableError("the pinned rows of A are neither whole sides nor a single point")
    return tuple(inner)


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


def _restored(cleared: Sparse, pin: int, negligible: float) -> Sparse:
    """Put back a row and a column, such that all rows and all columns sum to zero."""
    column, row = (-cleared.sum(axis=axis) for axis in (1, 0))
    column, row = (sp.csr_array([each * (abs(each) > negligible)]) for each in (column, row))
    whole = sp.block_array([[cleared, column.T], [row, np.array([[-row.sum()]])]], format="csr")
    order = np.insert(np.arange(cleared.shape[0]), pin, cleared.shape[0])
    return whole[order][:, order]
