"""The paper's four systems, and the figures that it prints for them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.equations import TimeStepper, burgers_problem, heat_problem
from qiskit_qlsp.equations.ode import stored
from qiskit_qlsp.exceptions import held_warnings
from qiskit_qlsp.validation import Array, Sparse


class Printed(NamedTuple):
    """A column of one of the paper's resource tables. Depths are on Heron, then Nighthawk."""

    num_qubits: int
    kappa: int
    queries: int
    ideal_success_probability: float
    success_probability: float
    encoding_two_qubit_depth: tuple[int, int]
    two_qubit_depth: tuple[int, int]


@dataclass(frozen=True)
class PaperCase:
    """One of the paper's systems. For an equation it is that of the first time step."""

    title: str
    system: Callable[[], tuple[Sparse, Array]]
    printed: Printed
    notes: tuple[str, ...] = ()


def heat_stepper(qubits: int = 3) -> TimeStepper:
    """Return the paper's heat run: 100 implicit steps of length 1."""
    return TimeStepper(heat_problem(qubits), dt=1.0, steps=100)


def burgers_stepper() -> TimeStepper:
    """Return the paper's Burgers run: 3 implicit steps of length 0.1, at Carleman order 2."""
    # The grid is too coarse and too nonlinear, which the case's note says once.
    with held_warnings():
        return TimeStepper(burgers_problem(7), dt=0.1, steps=3, order=2)


def _first_step(make_stepper: Callable[[], TimeStepper]) -> tuple[Sparse, Array]:
    stepper = make_stepper()
    return stored(stepper.matrix()), stepper.rhs(0, stepper.initial_state)


def _complex_tridiagonal() -> tuple[Sparse, Array]:
    bands = [0.2 - 0.3j, 0.9 + 0.7j, -0.25 + 0.15j]
    matrix = sp.diags_array(bands, offsets=[-1, 0, 1], shape=(8, 8), format="csr")
    return matrix, np.exp(1j * np.arange(8) ** 2)


CASES = {
    "complex": PaperCase(
        "Complex tridiagonal system",
        _complex_tridiagonal,
        Printed(8, 4, 117, 0.16706, 0.16702, (283, 240), (57_000, 44_000)),
        (
            "The paper's random system is not published. Ours has its shape: 8 × 8, with "
            "0.2 − 0.3i below the diagonal, 0.9 + 0.7i on it, −0.25 + 0.15i above it, and "
            "b[k] = exp(i k²). Success probabilities and errors are of this stand-in, and cannot "
            "be compared with the paper's.",
        ),
    ),
    "heat3": PaperCase(
        "Heat equation, n = 3",
        partial(_first_step, partial(heat_stepper, 3)),
        Printed(7, 8, 559, 0.04223, 0.04222, (311, 255), (258_000, 202_000)),
    ),
    "heat4": PaperCase(
        "Heat equation, n = 4",
        partial(_first_step, partial(heat_stepper, 4)),
        Printed(8, 12, 1275, 0.0486, 0.0482, (550, 396), (903_000, 696_000)),
    ),
    "burgers": PaperCase(
        "Burgers' equation",
        partial(_first_step, burgers_stepper),
        Printed(11, 8, 559, 0.086517, 0.086512, (5687, 3892), (3_400_000, 2_400_000)),
        (
            "The errors are those of the linear solve. The paper's grid is too coarse to resolve "
            "the equation itself, and its Carleman series is not assured to converge.",
        ),
    ),
}
