"""``qlsp integral``, and sweeps of it."""

import json
from pathlib import Path

import pytest

from qiskit_qlsp.cli import main
from tests.helpers import paper_device

ROD = str(Path(__file__).parents[2] / "examples" / "problems" / "heated-rod.toml")


def test_one_command_gives_the_number_and_its_bill(capsys):
    paper_device("heron")
    assert main(["integral", ROD, "--qubits", "1", "--weight=-2*x", "--seed", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert abs(found["value"] + (1 - 1 / 9) / 12) <= found["error"] <= 1e-3
    assert found["bill"]["total_two_qubit_depth"] > found["bill"]["uses"] > 0


def test_a_sweep_takes_formulas(capsys):
    flags = ["--integral", "--qubits", "1", "--weight", "1", "2*x", "--seed", "1", "--json"]
    assert main(["sweep", ROD, *flags]) == 0
    values = [point["values"]["value"] for point in json.loads(capsys.readouterr().out)["points"]]
    assert values == pytest.approx([2 / 27] * 2, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["integral", ROD, "--weight", "open('x')"], "--weight"),
        (["integral", ROD, "--qubits", "1", "--error", "1e-20"], "cannot be reached"),
        (["integral", "A.mtx"], "needs an equation"),
        (["integral", ROD, "--cells", "4x4"], "one per axis"),
        (["integral", ROD, "--cells", "many"], "--cells takes"),
        (["integral", ROD, "--cells", "4", "--qubits", "2"], "not both"),
        (["sweep", ROD, "--error", "0.1"], "goes with --integral"),
        (["sweep", ROD, "--integral", "--tol", "0.1"], "does not go with"),
    ],
)
def test_faults_are_named(arguments, message, capsys):
    assert main(arguments) == 1
    assert message in capsys.readouterr().err


def test_a_weight_may_use_the_parameters_of_the_file(tmp_path, capsys):
    (path := tmp_path / "rod.toml").write_text(
        '[parameters]\nL = 2\n[equation]\ntype = "convection-diffusion"\ndomain = [0, "L"]\n'
        'source = 2\n[boundary]\ndefault = "dirichlet"\n[grid]\ncells = 4\n'
    )
    flags = ["--weight", "Point(L / 2)", "--error", "0.02", "--seed", "1", "--no-bill", "--json"]
    assert main(["integral", str(path), *flags]) == 0
    assert abs(json.loads(capsys.readouterr().out)["value"] - 1) < 0.02


def test_cells_replace_those_of_the_file(capsys):
    flags = ["--integral", "--cells", "2", "4", "--seed", "1", "--json"]
    assert main(["sweep", ROD, *flags]) == 0
    found = [point["values"] for point in json.loads(capsys.readouterr().out)["points"]]
    # On n cells, the trapezoid rule gives (1 − 1/n²)/12.
    assert [each["value"] for each in found] == pytest.approx([3 / 48, 15 / 192], abs=1e-3)
    assert found[0]["grid_change"] == pytest.approx(15 / 192 - 3 / 48)
