"""Hat functions on nested grids, from their formula."""

import functools

import numpy as np

from qiskit_qlsp.operators.hierarchy import Hierarchy
from qiskit_qlsp.tensors.space import FIXED, INSULATED, WRAPPED, Axis

ENDS = {"D": FIXED, "N": INSULATED, "P": WRAPPED}


def axis_of(bits, width, kind):
    return Axis(2**bits, (ENDS[kind[0]], ENDS[kind[1]]), stop=width * 2**bits)


def hierarchy_of(ends, bits, diffusion=1.0, reaction=0.0, stretch=1):
    widths = np.array([stretch, 1, 1]) / 2**bits
    sides = (axis_of(bits, width, kind) for kind, width in zip(ends.split(), widths, strict=False))
    return Hierarchy(tuple(sides), diffusion, reaction)


def nodes(side, level):
    """The positions of a level's unknowns on the finest grid."""
    first = int(side.first)
    return np.arange(first, first + side.count)[first * (2**level - 1) :: 2**level]


def hats(side, level):
    distance = nodes(side, 0)[:, None] - nodes(side, level)
    images = (0, side.cells, -side.cells) if side.periodic else (0,)
    return sum(np.maximum(1 - abs(distance + image) / 2**level, 0) for image in images)


def frame(hierarchy):
    return np.hstack(
        [
            functools.reduce(np.kron, [hats(side, level) for side in hierarchy.axes])
            / np.sqrt(hierarchy.coarsened(level).energy)
            for level in hierarchy.levels
        ]
    )
