"""The paper's two problems, as ordinary instances of the general equations."""

from __future__ import annotations

import math

import numpy as np

from qiskit_qlsp.equations.boundaries import Dirichlet, Neumann
from qiskit_qlsp.equations.burgers import Burgers
from qiskit_qlsp.equations.convection_diffusion import ConvectionDiffusion
from qiskit_qlsp.equations.linear import LinearODE
from qiskit_qlsp.equations.quadratic import QuadraticODE
from qiskit_qlsp.validation import check_integer, check_positive

_MAX_QUBITS = 60


def heat_problem(qubits: int = 3, nu: float = 0.01) -> LinearODE:
    """Return ∂u/∂t = ν ∂²u/∂x² on [0, 1] with 2^qubits unknowns.

    u starts at 0, is held at 1 on the left, and has no flux on the right. ``nu`` is ν, and the
    discretisation is by finite differences.

    Example:
        >>> heat_problem(qubits=50).size == 2**50
        True
    """
    rod = ConvectionDiffusion(
        (0, 1),
        diffusion=check_positive(nu, "nu"),
        boundary={"left": Dirichlet(1), "right": Neumann(0)},
    )
    ode = rod.discretize(2 ** check_integer(qubits, "qubits", most=_MAX_QUBITS))
    assert isinstance(ode, LinearODE)
    return ode


def heat_eigenvalue(qubits: int, index: int = 0, *, dt: float = 1.0, nu: float = 0.01) -> float:
    """Return 1 + 4λ sin²((2k + 1)π / 4N), with N = 2^qubits and λ = ν dt N².

    This is eigenvalue k of :func:`heat_problem`'s implicit Euler matrix, counted from the
    smallest; −1 gives the largest. The matrix is not symmetric, so its singular values differ
    a little, and this is no bound on them.

    Example:
        >>> round(heat_eigenvalue(3, -1) / heat_eigenvalue(3, 0), 2)
        3.45
    """
    size = 2 ** check_integer(qubits, "qubits", most=_MAX_QUBITS)
    index = check_integer(index, "index", least=-size, most=size - 1) % size
    coupling = check_positive(nu, "nu") * check_positive(dt, "dt") * size**2
    return float(1 + 4 * coupling * math.sin((2 * index + 1) * math.pi / (4 * size)) ** 2)


def burgers_problem(points: int = 7, nu: float = 0.01) -> QuadraticODE:
    """Return Burgers' equation on [0, 1], from u = sin 2πx with u = 0 at both ends.

    ``points`` counts the two ends, so there are ``points - 2`` unknowns. ``nu`` is the viscosity.

    Example:
        >>> burgers_problem(points=7, nu=0.1).size
        5
    """
    wave = Burgers(
        (0, 1),
        viscosity=check_positive(nu, "nu"),
        boundary=Dirichlet(0),
        initial=lambda x: np.sin(2 * np.pi * x),
    )
    return wave.discretize(check_integer(points, "points", least=4, most=2**_MAX_QUBITS + 2) - 1)
