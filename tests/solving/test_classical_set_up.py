"""The classical work behind a circuit or a number is on its bill."""

import json

import numpy as np
import pytest

from qiskit_qlsp import build_solver, estimate_integral, estimate_resources, integral, solve
from qiskit_qlsp.cli import main
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Point,
    Stokes,
    TimeStepper,
    heat_problem,
)
from qiskit_qlsp.operators.sizing import Reference
from tests.helpers import heat_matrix

ROD = ConvectionDiffusion((0, 1), source=1, boundary=Dirichlet(0))
BOX = [(0, 1), (0, 1)]


@pytest.mark.parametrize(
    "pde",
    [
        ROD,
        ConvectionDiffusion(BOX, source=1, boundary=Dirichlet(0)),
        ConvectionDiffusion(BOX, boundary={"top": Dirichlet(1), "default": Dirichlet(0)}),
    ],
    ids=["rod", "plate", "lid"],
)
def test_a_smooth_circuit_states_the_modes_that_were_solved_for(pde, monkeypatch):
    solved, resolved = [], Reference.resolved

    def counted(self, *arguments):
        solved.append(self.result.coefficients.size)
        return resolved(self, *arguments)

    monkeypatch.setattr(Reference, "resolved", counted)
    assert build_solver(pde.discretize(2**12), tol=0.05, method="direct").sized_on in solved


def test_a_flow_states_its_waves():
    flow = Stokes(BOX, force=(lambda x, y: np.sin(3 * y), 0), boundary=Dirichlet((0, 0)))
    assert build_solver(flow.discretize(4), tol=0.05).sized_on == 2 * 4 * 4


@pytest.mark.parametrize("method", ["direct", "polynomial", "qsvt", "kernel_reflection"])
def test_several_steps_are_sized_by_stepping_classically(method):
    stepper = TimeStepper(heat_problem(2), dt=1, steps=2)
    assert build_solver(stepper, tol=0.05, method=method).sized_on == 4


def test_a_circuit_for_any_b_has_no_set_up():
    result = solve(heat_matrix(8), np.arange(8), method="qsvt")
    assert result.solver.sized_on == build_solver(heat_matrix(8)).sized_on == 0
    assert "sized by" not in result.summary()


def test_results_and_estimates_show_it():
    result = solve(ROD.discretize(64), tol=0.05)
    for report in (result, estimate_resources(result.solver, "clifford+t")):
        assert report.as_dict()["sized_on"] == 63
        assert "a classical solve on 63 modes" in report.summary()


def test_an_integral_bills_the_grids_that_chose_its_patch():
    rod = ROD.discretize(2**13)
    found = integral(rod, Point(0.3), error=0.02, seed=1)
    assert found.sized_on == 4095 > found.solver.sized_on


def test_an_integral_bills_the_emulation_for_its_norm():
    asked = {"problem": ROD.discretize(4), "error": 0.02, "method": "definite"}
    found, bill = integral(**asked), estimate_integral(**asked, backend="clifford+t")
    assert (found.solver.sized_on, found.sized_on, bill.sized_on) == (0, 3, 3)
    assert "a classical solve on 3 modes or unknowns" in bill.summary()


@pytest.mark.parametrize(
    ("cells", "backend", "is_emulated"),
    [(8, None, False), (8, "emulator", True), (2**27, None, True)],
)
def test_an_emulated_integral_says_so_on_its_first_line(cells, backend, is_emulated):
    found = integral(ROD.discretize(cells), error=0.02, backend=backend, seed=1)
    assert found.is_emulated == is_emulated == ("emulated" in str(found).splitlines()[0])


def test_the_command_says_so_too(capsys):
    command = [
        "integral",
        "heat",
        "--steps",
        "1",
        "--error",
        "0.05",
        "--backend",
        "emulator",
        "--no-bill",
    ]
    main(command)
    assert "emulated" in capsys.readouterr().out.splitlines()[0]
    main([*command, "--json"])
    assert json.loads(capsys.readouterr().out)["is_emulated"] is True
