"""The equation commands on grids too large to store."""

import json

import numpy as np
import pytest

from qiskit_qlsp.cli import main
from tests.helpers import relative_error

TILT = """
boundary.default = { type = "dirichlet", value = "1 + x - 2 * y" }
[equation]
type = "convection-diffusion"
domain = [[0, 1], [0, 1]]
"""
NARROW = """
boundary.default = "dirichlet"
grid.cells = "2^40"
[equation]
type = "convection-diffusion"
domain = [0, 1]
source = "exp(-((x - 0.3) / 1e-7)^2) / (1e-7 * sqrt(pi))"
breaks = [0.3]
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        assert main([*line.split(), "--json"]) == code
        out, err = capsys.readouterr()
        return err if code else json.loads(out)

    return run


def heat(x):
    return np.cosh(10 * (1 - np.array(x))) / np.cosh(10)


def test_heat_is_sampled_and_written(run):
    found = run("heat --qubits 50 --steps 1 --method direct --backend emulator --out u.npz")
    assert (found["unknowns"][0], found["unknowns"][-1]) == (0, 2**50 - 1)
    assert relative_error(found["u"], heat(found["coordinates"][0])) <= 1e-3
    assert relative_error(found["coarse_classical_u"], heat(found["coordinates"][0])) <= 1e-5
    assert np.load("u.npz")["u"].tolist() == found["u"]


@pytest.mark.parametrize("qubits", [6, 7, 50])
def test_chosen_unknowns_at_every_size(run, qubits):
    found = run(
        f"heat --qubits {qubits} --steps 1 --method direct --backend emulator --at 3 x=0.125"
    )
    assert found["unknowns"] == [3, 2**qubits // 8 - 1]
    np.testing.assert_allclose(found["u"], heat([4 / 2**qubits, 0.125]), atol=2e-3)


@pytest.mark.parametrize("method", ["fd", "fv", "fem"])
def test_a_place_gives_u_there_and_not_at_the_nearest_unknown(run, tmp_path, method):
    (tmp_path / "tilt.toml").write_text(TILT + f'[grid]\ncells = 3\nmethod = "{method}"')
    found = run("run tilt.toml --tol 1e-6 --backend emulator --at y=0.9,x=0.3 x=1,y=0.4 0")
    x, y = np.array(found["coordinates"])
    assert (x[:2].tolist(), y[:2].tolist()) == ([0.3, 1], [0.9, 0.4])
    for key in ("u", "classical_u"):
        np.testing.assert_allclose(found[key], 1 + x - 2 * y, atol=1e-5)
    assert "--at x=1.1,y=0" in run("run tilt.toml --at x=1.1,y=0", code=1)


def test_a_place_takes_the_boundary_at_the_last_step(run, tmp_path):
    rising = TILT.replace("1 + x - 2 * y", "t") + "[grid]\ncells = 3\n[time]\ndt = 1\nsteps = 2"
    (tmp_path / "rising.toml").write_text(rising)
    found = run("run rising.toml --backend emulator --at x=0,y=0.5")
    assert found["u"] + found["classical_u"] == pytest.approx([2, 2])


def test_many_steps_are_one_circuit_with_a_real_answer(run):
    found = run("heat --qubits 50 --tol 0.01 --backend emulator")
    assert "u_imag" not in found
    assert relative_error(found["u"], found["coarse_classical_u"]) <= 0.01


@pytest.mark.parametrize("word", ["8", "0.5", "x=2", "y=0.5", "x=nan", "x=0.5,x=0.6", "x=="])
def test_a_bad_place_is_refused(run, word):
    assert f"--at {word}" in run(f"heat --at {word}", code=1)


def test_a_file_names_a_narrow_source(run, tmp_path):
    (tmp_path / "rod.toml").write_text(NARROW)
    found = run("run rod.toml --tol 0.01 --backend emulator --at x=0.15 x=0.65")
    np.testing.assert_allclose(found["u"], [0.105, 0.105], rtol=0.02)
