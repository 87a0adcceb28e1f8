"""Bilinear elements on the unit square with the BPX preconditioner, in unitaria's nodes.

The frame F holds the hat functions of every level, finest first. The factor C F, where C takes a
function to its gradient in an orthonormal basis, has (C F)ᵀ (C F) = Fᵀ A F and a bounded condition
number. On one axis that basis is a constant and a slope in each cell, the cell's index first.

Source: Deiml and Peterseim, arXiv:2403.19512, which `examples/example_bpx.py` of unitaria follows.
"""

from functools import reduce

import numpy as np
import unitaria as ut
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs

# A cell's constant and slope, in those of its left and right half.
_HALVING = np.array([[2, -np.sqrt(3)], [0, 1], [2, np.sqrt(3)], [0, 1]]) / np.sqrt(8)


def _on_axis(level: int) -> tuple[ut.Node, ut.Node]:
    """Return the maps from inner nodes to a function and to its derivative, for cells of size 1."""
    cells = ut.Subspace("#" * level)
    right = ut.Projection(ut.Subspace.from_dim(2**level - 1, bits=level), cells)
    left = ut.Increment(bits=level) @ right
    falling, rising = (ut.ConstantVector(np.array([1, s / np.sqrt(3)]) / 2) for s in (-1, 1))
    constant = ut.Projection(ut.Subspace("0"), ut.Subspace("#"))
    return (left & falling) + (right & rising), (right - left) & constant


def factor(levels: int) -> ut.Node:
    """Return C F. The coarser levels are gathered first, so that they share each refinement."""
    gathered = None
    for level in range(1, levels + 1):
        values, slopes = _on_axis(level)
        gradient = ut.BlockVertical(slopes & values, values & slopes)
        if gathered is None:
            gathered = gradient
            continue
        halving = ut.Identity(dim=2 ** (level - 1)) & ut.ConstantUnitary(_HALVING)
        gathered = ut.BlockHorizontal(gradient, (ut.Identity(dim=2) & halving & halving) @ gathered)
    return gathered


def uniform_source(levels: int) -> ut.Node:
    """Return Fᵀ b for a source of one, which is constant on each level."""
    lines = [2.0**-level * ut.Ones(2**level - 1) for level in range(1, levels + 1)]
    return reduce(lambda coarse, fine: ut.BlockVertical(fine, coarse), [v & v for v in lines])


def frame(levels: int) -> sparse.csr_array:
    """Return F."""
    nodes, blocks = np.arange(1, 2**levels)[:, None], []
    for width in 2 ** np.arange(levels):
        hats = sparse.csr_array(np.maximum(1 - abs(nodes - nodes[width - 1 :: width].T) / width, 0))
        blocks.append(sparse.kron(hats, hats))
    return sparse.hstack(blocks, format="csr")


def least_singular_value(matrix: sparse.csr_array, frame: sparse.csr_array) -> float:
    """Return the least of C F that is not zero, from the spectrum of F Fᵀ A."""
    product = LinearOperator(matrix.shape, lambda v: frame @ (frame.T @ (matrix @ v)), dtype=float)
    start = np.random.default_rng(1).normal(size=matrix.shape[0])
    return float(np.sqrt(eigs(product, 1, which="SR", v0=start, tol=1e-4)[0][0].real))
