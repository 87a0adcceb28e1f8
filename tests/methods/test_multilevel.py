"""``method="multilevel"``, against the assembled system."""

import numpy as np
import pytest

from qiskit_qlsp import build_solver, run_solver, solve
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Periodic,
    Robin,
    TimeStepper,
    classical_steady,
)
from qiskit_qlsp.equations.box_elements import MAX_CELLS
from qiskit_qlsp.equations.unassembled import UnassembledODE
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.methods import emulation
from tests.helpers import relative_error

MIXED = {"left": Dirichlet(1), "default": Neumann(lambda x: 2 - x)}


def box(dimension, cells, method="fem", **data):
    data = {"source": 1, "boundary": Dirichlet(0)} | data
    return ConvectionDiffusion([(0, 1)] * dimension, **data).discretize(cells, method=method)


def chequer(cells, **data):
    return box(2, cells, diffusion=lambda x, y: 1 + 3 * ((x > 0.5) ^ (y > 0.5)), **data)


@pytest.mark.parametrize(
    "make",
    [
        lambda: box(1, 4, diffusion=lambda x: 1 + x, reaction=lambda x: x > 0.4, boundary=MIXED),
        lambda: chequer(4),
    ],
)
def test_the_circuit_gives_x_as_the_emulator_does(make):
    solver = build_solver(problem := make(), tol=0.2, method="multilevel")
    simulated, emulated = run_solver(solver), run_solver(solver, backend="emulator")
    assert relative_error(simulated.x, classical_steady(problem)) <= 0.2
    np.testing.assert_allclose(simulated.x, emulated.x, atol=1e-10)


@pytest.mark.parametrize(
    "make",
    [
        lambda: chequer(32, boundary=MIXED),
        lambda: chequer((32, 16), boundary=Dirichlet(300)),
        lambda: box(
            1, 512, diffusion=lambda x: 1 + 99 * (x > 0.3), source=lambda x: np.sin(400 * x)
        ),
        lambda: box(1, 512, reaction=lambda x: 1e4 * (1 + x), boundary=Neumann(1j)),
        lambda: box(2, 32, diffusion=lambda x, y: np.exp(x * y), reaction=lambda y: y**2),
        lambda: box(2, 32, reaction=2, source=lambda x, y: x * y, boundary=Periodic()),
        lambda: box(3, 8, diffusion=lambda z: 1 + (z > 0.7), boundary=MIXED),
    ],
)
def test_the_emulation_meets_tol(make):
    result = solve(problem := make(), tol=1e-3, method="multilevel", backend="emulator")
    assert result.meets_tol
    assert relative_error(result.x, classical_steady(problem)) <= 1e-3


def test_a_huge_grid_has_the_success_probability_that_its_factors_imply():
    coarse, solver = (
        classical_steady(chequer(32)),
        build_solver(chequer(2**20), tol=1e-2, method="multilevel"),
    )
    assert solver.queries <= 200
    assert solver.num_qubits <= 156
    assert sorted(solver.qubit_order) == list(range(solver.num_qubits))
    state, factor, offset = solver.locate(5 * (2**20 - 1) + 7)
    assert (state, offset) == (5 * 2**20 + 7, 0)
    implied = (np.linalg.norm(coarse) * 2**15 / factor) ** 2
    assert emulation.estimate_success(solver.program)[0] == pytest.approx(implied, rel=0.03)


@pytest.mark.filterwarnings("ignore:The steady problem is singular")
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: box(1, 8, velocity=1), "convection"),
        (lambda: box(1, 2**30, velocity=1), "convection"),
        (lambda: box(1, 8, "fd"), "another discretisation"),
        (lambda: box(1, 6), "powers of two"),
        (lambda: box(1, 8, boundary=Robin(1, 1)), "Robin"),
        (lambda: box(1, 8, boundary=Neumann(0)), "no side is Dirichlet"),
        (lambda: box(1, 8, reaction=-1), "reaction is negative"),
        (lambda: box(1, 8, reaction=1, diffusion=lambda x: x > 0.5), "not positive"),
        (lambda: box(1, 8, diffusion=1 + 1j), "not positive"),
        (lambda: box(2, 4, diffusion=(1, 2)), "between axes"),
        (lambda: TimeStepper(box(1, 4), dt=1, steps=1), "not the steady state"),
    ],
)
def test_a_refusal_names_the_cause_and_what_applies(make, cause):
    with pytest.raises(NotApplicableError, match=f"{cause}.*it takes the steady state"):
        build_solver(make(), method="multilevel")


def test_past_the_limit_of_assembly_the_answer_is_the_same(monkeypatch):
    def plate():
        warm = {"left": Dirichlet(300), "right": Dirichlet(301), "default": Neumann(2)}
        return chequer(16, reaction=1, source=300, boundary=warm)

    wanted = classical_steady(plate())
    monkeypatch.setitem(MAX_CELLS, 2, 4)
    monkeypatch.setattr("qiskit_qlsp.tensors.arrays._QUICKLY_STORED", 4)
    solver = build_solver(problem := plate(), tol=1e-2, method="multilevel")
    assert isinstance(problem, UnassembledODE)
    unknowns = np.arange(0, problem.size, 3)
    factor, offset = solver.locate(0)[1], solver.program.system.offset.at(unknowns)
    assert offset.min() > 299
    found = factor * emulation.amplitudes(solver.program, unknowns)
    assert relative_error(found, wanted[unknowns] - offset) <= 1e-2


@pytest.mark.parametrize(("dimension", "cells", "reaction"), [(1, 8, 40), (2, 4, 0)])
def test_finite_differences_are_lumped_elements(dimension, cells, reaction, monkeypatch):
    monkeypatch.setattr("qiskit_qlsp.equations.diffusion_form.MAX_STORED_SIZE", 0)
    problem = box(dimension, cells, "fd", reaction=reaction, source=lambda x: x - 0.3)
    tight = solve(problem, tol=1e-8, method="multilevel", backend="emulator")
    assert relative_error(tight.x, classical_steady(problem)) <= 1e-8
    solver = build_solver(problem, tol=0.5, method="multilevel")
    np.testing.assert_allclose(run_solver(solver).x, run_solver(solver, backend="emulator").x)
