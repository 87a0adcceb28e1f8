"""The equation commands on grids too large to store."""

import json

import numpy as np
import pytest

from qiskit_qlsp.cli import main
from tests.helpers import relative_error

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
