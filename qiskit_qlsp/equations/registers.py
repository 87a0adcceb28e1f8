"""The Carleman step matrix as Kronecker structure, on registers (level, x1, ..., xK).

Level j holds u^⊗j in x1..xj, with the other registers at zero. Every other index is padding,
which the matrix never mixes with the unknowns.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.equations.burgers import BurgersODE
from qiskit_qlsp.equations.carleman import lifted_size
from qiskit_qlsp.equations.linalg import log_norm, spectral_norm
from qiskit_qlsp.equations.quadratic import QuadraticODE
from qiskit_qlsp.equations.stencils import PROTOTYPE_POINTS
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.operators import (
    BitLinearMap,
    GridMatrix,
    IdentityMatrix,
    KronMatrix,
    Matrix,
    PaddedMatrix,
    ProductMatrix,
    SumMatrix,
)
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.validation import Array, Sparse, require_storable

_MAX_LISTED_BITS = 10


@dataclass
class _Pieces:
    """F1, F2 and F0 as square matrices on registers, and a bound on the inverse step."""

    linear: Matrix
    quadratic: Matrix  # On two registers; the result is in the first, and the second is zero.
    forcing: Matrix | None  # Takes index zero to F0.
    sigma_min: float


def register_indices(size: int, order: int) -> Array:
    """Return where each entry of (u, u⊗u, ...) lies among the registers' indices."""
    require_storable(lifted_size(size, order), "The list of Carleman indices")
    bits, digits, levels = _bits(size), np.zeros(1, dtype=np.int64), []
    if bits * order + _bits(order) > 62:
        raise QLSPError(f"The registers for order {order} have more than 62 bits. Lower the order.")
    for level in range(order):
        digits = ((digits[:, None] << bits) + np.arange(size)).ravel()
        levels.append((level << bits * order) + (digits << bits * (order - 1 - level)))
    return np.concatenate(levels)


def register_matrix(ode: QuadraticODE, order: int, tau: float, t: float, steps: int = 1) -> Matrix:
    """Return I − τ A(t) for the Carleman matrix A, with a bound on σ_min where one is known.

    Several steps of Burgers' equation have one more register, the highest, and the matrix
    I ⊗ (I − τ A) − S ⊗ I, where S moves each step to the next.
    """
    bits, levels = _bits(ode.size), 2 ** (order - 1).bit_length()
    pieces = _burgers_pieces(ode, order, tau, steps) or _listed_pieces(ode, order, tau, t)

    def placed(piece: Matrix, slot: int) -> Matrix:
        before = 2 ** (bits * slot)
        after = 2 ** (bits * order) // (before * piece.shape[0])
        factors = [IdentityMatrix(before), piece, IdentityMatrix(after)]
        return KronMatrix([factor for factor in factors if factor.shape[0] > 1])

    def between_levels(first: int, offset: int, factors: list[Matrix]) -> Matrix:
        """Act on the levels from ``first`` on, with each fed by the one ``offset`` above it."""
        rows = np.arange(first, order - max(offset, 0))
        selector = np.zeros((levels, levels))
        selector[rows, rows + offset] = 1
        product = ProductMatrix(factors) if len(factors) > 1 else factors[0]
        if np.trace(selector) == levels:
            return KronMatrix([IdentityMatrix(levels), product]) if levels > 1 else product
        return KronMatrix([selector, product])

    terms = []
    for slot in range(order):
        terms.append(between_levels(slot, 0, [placed(pieces.linear, slot)]))
        if slot < order - 1:
            closing = _rotation(bits, order, slot + 1, inverse=False)
            terms.append(between_levels(slot, 1, [*closing, placed(pieces.quadratic, slot)]))
        if pieces.forcing is not None and order > 1:
            opening = _rotation(bits, order, slot, inverse=True)
            terms.append(between_levels(max(slot, 1), -1, [placed(pieces.forcing, slot), *opening]))
    identity = IdentityMatrix(terms[0].shape[0])
    summands: list[tuple[complex, Matrix]] = [(-tau, term) for term in terms]
    if steps == 1:
        summands.insert(0, (1.0, identity))
    else:
        kept = min(steps, PROTOTYPE_POINTS)
        shift = PaddedMatrix(GridMatrix(np.eye(kept, k=-1), (steps,), stored_grid=(kept,)))
        times = IdentityMatrix(shift.shape[0])
        summands = [(c, KronMatrix([times, term])) for c, term in [(1.0, identity), *summands]]
        summands.append((-1.0, KronMatrix([shift, identity])))
    matrix = SumMatrix(summands)
    sigma_min = pieces.sigma_min if levels == order else min(pieces.sigma_min, _least_gain(steps))
    if sigma_min <= 0:
        return matrix
    return matrix.with_bound(sigma_min * (1 - 1e-12), source="norms of the Carleman blocks")


def _least_gain(steps: int) -> float:
    """Return σ_min of I − S, for the shift S on so many steps."""
    return 2 * math.sin(math.pi / (4 * steps + 2))


def _bits(size: int) -> int:
    return max(1, qubits_for(size))


def _rotation(bits: int, order: int, slot: int, *, inverse: bool) -> list[Matrix]:
    """Return the permutation, if one is needed, that moves a register behind all the others."""
    cnots = []
    for register in range(order - 1 - slot, 0, -1):
        for high in range(register * bits, (register + 1) * bits):
            cnots += [(high, high - bits), (high - bits, high), (high, high - bits)]
    return [BitLinearMap(bits * order, cnots[::-1] if inverse else cnots)] if cnots else []


def _burgers_pieces(ode: QuadraticODE, order: int, tau: float, steps: int) -> _Pieces | None:
    """Return the pieces as stencils, if the system is a plain Burgers equation."""
    if not isinstance(ode, BurgersODE) or (slope := ode.structured_slope()) is None:
        return None
    size = 2 ** (bits := _bits(ode.size))
    short = min(size, PROTOTYPE_POINTS)
    at_zero = GridMatrix(np.diag(np.eye(short)[0]), (size,), stored_grid=(short,))
    # −u_i (C u)_i: differentiate the second factor, then keep the entries where x2 = x1.
    quadratic = ProductMatrix(
        [
            KronMatrix([IdentityMatrix(size), at_zero]),
            BitLinearMap(2 * bits, [(bits + bit, bit) for bit in range(bits)]),
            KronMatrix([IdentityMatrix(size), PaddedMatrix(slope.scaled(-1.0))]),
        ]
    )
    nu, width = ode.pde.viscosity, ode.axis.width
    has_kernel = ode.axis.periodic or ode.size < size
    slowest = 0.0 if has_kernel else (2 * math.sin(math.pi / 2 / (size + 1)) / width) ** 2
    level, gain = np.arange(1, order + 1), _least_gain(steps)
    # On a mode with the rate a / τ, a diagonal block is (1 + a) I − S, and its σ_min² is at least
    # a² + 2 a drift + gain², where drift is the least eigenvalue of the symmetric part of I − S.
    drift, rates = 2 * math.sin(math.pi / (2 * steps + 2)) ** 2, level * tau * nu * slowest
    diagonal = np.sqrt(rates**2 + 2 * rates * drift + gain**2)
    # The matrix is (I − N) D with D its diagonal blocks. Testing D v = b with v gives
    # τ ν ‖∇v‖² ≤ ‖b‖² / 2 (gain + drift), and ‖C v‖ ≤ ‖∇v‖, so N's blocks stay bounded on any grid.
    on_any_grid = np.sqrt(level[:-1] * tau / nu / (2 * (gain + drift)))
    upper = np.minimum(level[:-1] * tau / width / diagonal[1:], on_any_grid)
    comparison = (np.eye(order) - np.diag(upper, 1)) * diagonal
    return _Pieces(
        PaddedMatrix(as_matrix(ode.linear())), quadratic, None, _comparison_bound(comparison)
    )


def _listed_pieces(ode: QuadraticODE, order: int, tau: float, t: float) -> _Pieces:
    """Return the pieces from their entries, padded to a power of two."""
    if _bits(ode.size) > _MAX_LISTED_BITS:
        raise QLSPError(
            f"A Carleman matrix on {ode.size:,} unknowns is too large to list. It stays structure "
            "for Burgers' equation by finite differences, with no source, and zero Dirichlet or "
            "periodic ends."
        )
    size = 2 ** _bits(ode.size)

    def square(values: Array, rows: Array, columns: Array, grid: tuple[int, ...]) -> GridMatrix:
        shape = (math.prod(grid),) * 2
        return GridMatrix(scipy.sparse.csr_array((values, (rows, columns)), shape), grid)

    linear: Sparse = ode.stored_linear(t).tocoo()
    products, source = ode.quadratic.tocoo(), ode.forcing(t)
    first, second = np.divmod(products.col, ode.size)
    unknowns = np.arange(ode.size)
    # F1 is zero on the padding of a register, which therefore does not dissipate.
    growth = log_norm(linear) if size == ode.size else max(log_norm(linear), 0.0)
    level = np.arange(1, order + 1)
    comparison = np.eye(order) - tau * (
        np.diag(level * growth)
        + np.diag(level[:-1] * spectral_norm(products), 1)
        + np.diag(level[1:] * np.linalg.norm(source), -1)
    )
    return _Pieces(
        square(linear.data, linear.row, linear.col, (size,)),
        square(products.data, products.row * size, first * size + second, (size, size)),
        square(source, unknowns, 0 * unknowns, (size,)) if source.any() else None,
        _comparison_bound(comparison),
    )


def _comparison_bound(comparison: Array) -> float:
    """Bound σ_min of a block matrix from below, or return zero.

    ``comparison`` holds σ_min of each diagonal block, and minus the norm of each other block. If it
    is a nonsingular M-matrix, as positive pivots show, its own σ_min is such a bound.
    """
    pivot = 1.0
    for row in range(len(comparison)):
        coupling = comparison[row, row - 1] * comparison[row - 1, row] if row else 0.0
        if (pivot := comparison[row, row] - coupling / pivot) <= 0:
            return 0.0
    return float(1 / np.linalg.norm(np.linalg.inv(comparison), 2))
