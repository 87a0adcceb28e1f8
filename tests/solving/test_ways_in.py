"""A method that needs the equation gets it, whichever way the equation is handed over."""

import json

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, read_problem, solve, solve_steady, sweep
from qiskit_qlsp.cli import main

pytest.importorskip("skfem")

ROD = """
[equation]
type = "convection-diffusion"
domain = [0, 1]
diffusion = "1 + 3 * (x > 0.5)"
source = 1
[boundary]
default = { type = "dirichlet", value = 300 }
[grid]
method = "fem"
cells = 8
"""
OPTIONS = {"tol": 1e-2, "method": "multilevel", "backend": "emulator"}
FLAGS = [*(f"--{name}={value}" for name, value in OPTIONS.items()), "--json"]


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "rod.toml").write_text(ROD)
    return str(path)


def assert_solves(path, u, level=300):
    system = read_problem(path).ode.steady()
    exact = np.linalg.solve(system.matrix.toarray(), system.rhs)
    assert np.linalg.norm(u - exact) <= 1e-2 * np.linalg.norm(exact - level)


def test_from_python(path):
    ode = read_problem(path).ode
    assert_solves(path, solve_steady(ode, **OPTIONS).u)
    assert_solves(path, solve(ode.steady(), **OPTIONS).x, level=0)


def test_in_a_sweep(path, tmp_path):
    saved = tmp_path / "sweep.jsonl"
    assert_solves(path, sweep(read_problem(path).ode, OPTIONS, path=saved).points[0].values["x"])
    assert sweep(read_problem(path).ode, OPTIONS, path=saved).reused == 1
    with pytest.raises(QLSPError, match="another"):
        sweep(read_problem(path, unknowns=3).ode, OPTIONS, path=saved)
    with pytest.raises(QLSPError, match="its own b"):
        sweep(read_problem(path).ode, {"b": [np.ones(7)]})


def test_from_a_shell(path, capsys):
    assert main(["run", path, *FLAGS]) == 0
    assert_solves(path, json.loads(capsys.readouterr().out)["u"])
    assert main(["sweep", path, *FLAGS]) == 0
    assert "multilevel" in capsys.readouterr().out
