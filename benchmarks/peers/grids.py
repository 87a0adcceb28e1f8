"""The systems on which whole solvers are costed, each at any number of bits per axis."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.cases import heat, poisson

from .plan import kind_and_bits


class Grid:
    """Heat; or −Δu = 1 on the unit square with u = 0 around it, by two discretisations."""

    def __init__(self, case: str):
        self.kind, self.bits = kind_and_bits(case)

    @cached_property
    def system(self) -> tuple[sparse.csr_array, np.ndarray]:
        if self.kind == "heat":
            return heat(self.bits)
        if self.kind == "poisson":  # No axis needs padding, which suits the peers.
            return poisson(2**self.bits)
        cells = 2**self.bits
        stiffness, mass = (
            sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(cells - 1, cells - 1))
            for bands in ([-1.0, 2.0, -1.0], [1 / 6, 4 / 6, 1 / 6])
        )
        matrix = sparse.csr_array(sparse.kron(stiffness, mass) + sparse.kron(mass, stiffness))
        return matrix, np.full(matrix.shape[0], cells**-2.0)

    @cached_property
    def solution(self) -> np.ndarray:
        return spsolve(*self.system)

    def error(self, x: np.ndarray) -> float:
        return float(np.linalg.norm(x - self.solution) / np.linalg.norm(self.solution))


class Cost(NamedTuple):
    """What one solver takes on a grid, and the relative error that it leaves.

    Ours also name their method and the bits that take part.
    """

    depth: float
    queries: int
    success_probability: float
    error: float
    design: str = ""
    bits: str = ""
