"""A flow's fields on the command line, in files and in plots."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest

from qiskit_qlsp import plot_solution, solve
from qiskit_qlsp.cli import main
from qiskit_qlsp.io.problem import read_problem

# Its velocity is y (2 − y) along x, and its pressure 3 (0.5 − y).
FILM = str(Path(__file__).parents[2] / "examples" / "problems" / "open-channel.toml")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, flags, code=0):
        assert main([command, FILM, *flags.split(), "--json"]) == code
        out, err = capsys.readouterr()
        return err if code else json.loads(out)

    return run


@pytest.mark.parametrize("qubits", [4, 30])
def test_fields_at_places(run, qubits):
    found = run("run", f"--qubits {qubits} --backend emulator --field u p --at x=1,y=0.25")
    assert found["u"] + found["p"] == pytest.approx([0.4375, 0.75], abs=0.015)
    assert found["queries_p"] > found["queries"]


def test_files_hold_each_field_where_it_lies(run):
    for suffix in ("npz", "csv", "vtu"):
        run("run", f"--field u v p --out film.{suffix}")
    stored, mesh = np.load("film.npz"), meshio.read("film.vtu")
    table = np.genfromtxt("film.csv", delimiter=",", names=True)
    assert (len(table), *stored["shape_v"]) == (64, 4, 15)
    for u, y in [
        (stored["u"], stored["coordinates_u"][1]),
        (table["u"], table["y"]),
        (mesh.point_data["velocity"][:, 0], mesh.points[:, 1]),
    ]:
        np.testing.assert_allclose(u, y * (2 - y), atol=0.01)
    np.testing.assert_allclose(stored["p"], 1.5 - 3 * stored["coordinates_p"][1], atol=0.02)
    np.testing.assert_allclose(mesh.point_data["p"], 1.5 - 3 * mesh.points[:, 1], atol=0.02)
    assert "p" not in run("run", "")


def test_estimates_and_sweeps_take_the_flow_itself(run):
    assert run("estimate", "--field p")["shape"] == [64, 64]
    assert "projection" in str(run("sweep", "--qubits 2 3 --backend emulator --out s.jsonl"))


@pytest.mark.parametrize(
    ("weight", "value"),
    [("Point(1,0.5,field=u)", 0.75), ("Mean(bottom,field='p')", 1.5), ("u:3*y;v:x", 2.5)],
)
def test_a_weight_names_its_field(run, weight, value):
    found = run("integral", f"--weight {weight} --error 0.02 --seed 1 --no-bill")
    assert found["value"] == pytest.approx(value, abs=0.025)


def test_bad_flags_are_named(run):
    assert "Choose from: u, v, p" in run("run", "--field w", 1)
    assert "takes places" in run("run", "--at 3", 1)


@pytest.mark.parametrize(("field", "top"), [(None, 1.0), ("p", 1.5)])
def test_a_plot_has_streamlines_over_the_field(field, top):
    figure = plot_solution(solve(read_problem(FILM).ode, backend="emulator"), field=field)
    image, lines = figure.axes[0].collections
    assert image.get_array().max() == pytest.approx(top, abs=0.02)
    assert max(np.ptp(segment[:, 1]) for segment in lines.get_segments()) < 1e-2
