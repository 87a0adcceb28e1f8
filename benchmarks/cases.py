"""The test problems, each a sparse matrix and a right-hand side, from NumPy and SciPy alone."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

System = tuple[sparse.csr_array, np.ndarray]


def _tridiagonal(size: int, below: complex, middle: complex, above: complex) -> sparse.csr_array:
    bands = [below, middle, above]
    return sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(size, size), format="csr")


def complex_tridiagonal() -> System:
    """Return a complex Toeplitz system of 8 unknowns whose right-hand side is a chirp."""
    return _tridiagonal(8, 0.2 - 0.3j, 0.9 + 0.7j, -0.25 + 0.15j), np.exp(1j * np.arange(8) ** 2)


def heat(qubits: int, dt: float = 1.0, nu: float = 0.01) -> System:
    """Return the first backward Euler step of u_t = nu u_xx on 2^qubits points, from u = 0.

    The left end is held at u = 1, and no heat crosses the right end.
    """
    size = 2**qubits
    mesh_ratio = nu * dt * size**2
    matrix = _tridiagonal(size, -mesh_ratio, 1.0 + 2 * mesh_ratio, -mesh_ratio)
    matrix[size - 1, size - 2] *= 2  # The ghost point mirrors its inner neighbour.
    rhs = np.zeros(size)
    rhs[0] = mesh_ratio
    return matrix, rhs


def burgers(points: int = 7, dt: float = 0.1, nu: float = 0.01) -> System:
    """Return the first backward Euler step of u_t + u u_x = nu u_xx, from u = sin(2 pi x).

    The unknowns are (u, u ⊗ u) at the interior points: the Carleman system of order two.
    """
    size, dx = points - 2, 1 / (points - 1)
    diffusion = nu / dx**2 * _tridiagonal(size, 1.0, -2.0, 1.0)
    slope = (_tridiagonal(size, -1.0, 0.0, 1.0) / (2 * dx)).tocoo()
    # Row i takes -u_i (slope u)_i, and u_i u_j is entry i * size + j of u ⊗ u.
    advection = sparse.coo_array(
        (-slope.data, (slope.row, slope.row * size + slope.col)), shape=(size, size**2)
    )
    generator = sparse.block_array(
        [[diffusion, advection], [None, sparse.kronsum(diffusion, diffusion)]]
    )
    matrix = sparse.csr_array(sparse.eye_array(size + size**2) - dt * generator)
    matrix.eliminate_zeros()
    u = np.sin(2 * np.pi * dx * np.arange(1, size + 1))
    return matrix, np.concatenate([u, np.kron(u, u)])


def poisson(points: int) -> System:
    """Return the five-point Laplacian on a square of points × points, with a uniform source."""
    line = _tridiagonal(points, -1.0, 2.0, -1.0)
    return sparse.csr_array(sparse.kronsum(line, line)), np.ones(points**2)


def varying_rod(points: int) -> System:
    """Return one implicit step of diffusion along a rod whose conductivity is random.

    A smooth one would be a short sum of Kronecker products, whose search hides how the time grows.
    """
    faces = np.random.default_rng(1).uniform(1, 3, points + 1)
    bands = [-faces[1:-1], 1 + faces[:-1] + faces[1:], -faces[1:-1]]
    return sparse.diags_array(bands, offsets=[-1, 0, 1], format="csr"), np.ones(points)


def near_identity(size: int) -> System:
    """Return a short implicit step of upwind convection, from a uniform state."""
    return _tridiagonal(size, -0.25, 1.3, -0.05), np.ones(size)


def heated_ring(size: int, heated: int) -> System:
    """Return one implicit heat step on a ring, of whose points the first are heated."""
    shift = np.roll(np.eye(size), 1, axis=0)
    matrix = np.eye(size) + 0.01 * size**2 * (2 * np.eye(size) - shift - shift.T)
    return sparse.csr_array(matrix), 1.0 * (np.arange(size) < heated)


def stencil(kind: str, unknowns: int) -> System:
    """Return a system of one of the `STENCILS` with about that many unknowns."""
    if kind == "2-D":
        return poisson(round(unknowns**0.5))
    if kind == "varying":
        return varying_rod(unknowns)
    return _tridiagonal(unknowns, -1.3, 3.0, -0.7), np.ones(unknowns)


STENCILS = ["1-D", "2-D", "varying"]
CASES: dict[str, Callable[[], System]] = {
    "complex": complex_tridiagonal,
    "heat3": partial(heat, 3),
    "heat4": partial(heat, 4),
    "heat6": partial(heat, 6),
    "heat10": partial(heat, 10),
    "burgers": burgers,
}
