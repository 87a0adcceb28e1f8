"""unitaria's `Pseudoinverse` on a grid: of the matrix, or of its multilevel (BPX) factor."""

import operator
from functools import reduce

import numpy as np
import unitaria as ut
from numpy.polynomial import Chebyshev
from unitaria.poly_approx import qcheb_poly

from . import bpx
from .entries import index_qubits
from .estimates import estimated_depth, loosest, require_block, require_within_tolerance
from .grids import Cost, Grid
from .with_unitaria import as_node, basis_vector, open_shift, with_spare_qubits

_MAX_CHECKED_QUBITS = 6


def _five_point(bits: int) -> ut.Node:
    shift, identity = open_shift(bits), ut.Identity(dim=2**bits)
    both = shift + shift.adjoint()
    return 4 * ut.Identity(dim=4**bits) - ((both & identity) + (identity & both))


def _short_inverse(node: ut.Node, degree: int) -> ut.Node:
    """Return the circuit of a `Pseudoinverse` of this degree, with phases that stand in."""
    return ut.QSVT(node.adjoint(), np.linspace(0.3, 0.9, degree + 1))


def _check_gates(node: ut.Node) -> None:
    vector = np.sqrt(np.arange(node.dimension_in) + 1)
    require_block((node @ ut.ConstantVector(vector)).simulate(), node.compute(vector))


def _inverse(node: ut.Node, least: float, setting: float) -> tuple[ut.Node, int]:
    """Return the pseudoinverse with its phases, and its queries. Its tolerance is absolute."""
    inverse = ut.Pseudoinverse(node, node.normalization / least, setting / least)
    return inverse, inverse.get_definition().coefficients.degree()


def _series(node: ut.Node, least: float, setting: float) -> Chebyshev:
    """Return the polynomial of `_inverse`, without the wait for its phases."""
    return qcheb_poly(least / node.normalization, setting / least * node.normalization)


def _tuned(grid: Grid, node: ut.Node) -> tuple[float, float]:
    """Return the least singular value, and the loosest relative accuracy that will do."""
    (matrix, rhs), alpha = grid.system, node.normalization
    left, values, right = np.linalg.svd(matrix.toarray(), hermitian=grid.kind != "heat")

    def error_at(setting: float) -> float:
        inverted = _series(node, values[-1], setting)(values / alpha) / alpha
        return grid.error(right.T @ (inverted * (left.T @ rhs)))

    return values[-1], loosest(error_at)


def setting_structured(grid: Grid) -> float:
    least, setting = _tuned(grid, as_node(grid.system[0]))
    return setting / least


def setting_dense(grid: Grid) -> float:
    least, setting = _tuned(grid, ut.ConstantMatrix(grid.system[0].toarray()))
    return setting / least


def cost_structured(grid: Grid) -> Cost:
    (matrix, rhs), qubits = grid.system, index_qubits(grid.system[0])
    if grid.kind == "heat":
        node, loader = as_node(matrix), basis_vector(qubits, 0)[:, :1]
    else:
        node = _five_point(grid.bits)
        loader = reduce(operator.and_, [ut.ConstantVector(np.ones(2))] * qubits)
    if qubits <= _MAX_CHECKED_QUBITS:
        _check_gates(node)

    def shortened(degree: int):
        return with_spare_qubits(_short_inverse(node, degree) @ loader, qubits)

    inverse, queries = _inverse(node, *_tuned(grid, node))
    x = inverse.compute(rhs.astype(complex))
    error = require_within_tolerance(grid.error(x))
    success = (np.linalg.norm(x) / (inverse.normalization * np.linalg.norm(rhs))) ** 2
    return Cost(estimated_depth(shortened, (1, 5), queries), queries, success, error)


def cost_multilevel(grid: Grid) -> Cost:
    """Cost y = (Fᵀ A F)⁺ Fᵀ b. As in unitaria's example, x = F y is left to the host."""
    (matrix, rhs), levels = grid.system, grid.bits
    frame, factor = bpx.frame(levels), bpx.factor(levels)
    if levels <= 2:
        _check_gates(factor)
    least, alpha = bpx.least_singular_value(matrix, frame), factor.normalization
    loader, gram = bpx.uniform_source(levels), frame.T @ matrix @ frame / alpha**2
    require_block(loader.toarray(), given := frame.T @ rhs)

    def error_at(setting: float) -> float:
        # The square of the odd polynomial is one in the Gram matrix, as T_2k(s) = T_k(2 s² - 1).
        later = last = np.zeros(len(given))
        first, *others = (_series(factor, least, setting) ** 2).coef[::2]
        for coefficient in reversed(others):
            later, last = last, coefficient * given + 4 * (gram @ last) - 2 * last - later
        y = first * given + 2 * (gram @ last) - last - later
        return grid.error(frame @ y / alpha**2)

    def shortened(degree: int):
        first = _short_inverse(factor, degree).adjoint()  # The second makes the same queries.
        return with_spare_qubits(first @ loader, 2 * levels)

    inverse, degree = _inverse(factor, least, loosest(error_at))
    y = inverse.compute(inverse.compute_adjoint(given.astype(complex)))
    error = require_within_tolerance(grid.error(frame @ y))
    success = (np.linalg.norm(y) / (inverse.normalization**2 * loader.normalization)) ** 2
    return Cost(estimated_depth(shortened, (1, 3), 2 * degree), 2 * degree, success, error)
