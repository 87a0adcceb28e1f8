"""``qlsp reproduce`` and ``qlsp scaling``, on small subsets."""

import json

import pytest
from matplotlib.image import imread
from qiskit.transpiler import Target

from qiskit_qlsp import estimate_resources
from qiskit_qlsp.cli import main, reproduce
from qiskit_qlsp.paper import tables
from qiskit_qlsp.paper.cases import CASES
from qiskit_qlsp.plotting.paper import FIGURES


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.*"))


def test_tables_as_json_and_as_a_file(tmp_path, capsys, monkeypatch):
    # The depths on the real devices are tested with the tables themselves.
    unrouted = Target.from_configuration(["cz", "rz", "sx"], 20)
    monkeypatch.setattr(
        tables, "estimate_resources", lambda solver, _: estimate_resources(solver, unrouted)
    )
    folder = tmp_path / "new" / "folder"
    subset = ["--only", "tables", "--cases", "complex"]
    assert main(["reproduce", *subset, "--json", "--out", str(folder)]) == 0
    printed = capsys.readouterr()
    (table,) = json.loads(printed.out)["tables"].values()
    assert table["printed"]["queries"] == table["reference"]["queries"] == 117
    assert table["best"]["error"] <= 1e-2
    stand_in, small_kappa = table["notes"]
    assert "not published" in stand_in
    assert "4.61, above κ = 4" in small_kappa
    assert "complex: the paper's method" in printed.err
    assert "warning" not in printed.err
    assert [path.name for path in folder.iterdir()] == ["paper-table.md"]
    assert "57,000" in (folder / "paper-table.md").read_text(encoding="utf-8")


def test_a_subset_of_the_figures(tmp_path, capsys):
    subset = ["--only", "sparsity", "profiles", "--cases", "burgers"]
    assert main(["reproduce", *subset, "--out", str(tmp_path)]) == 0
    assert files_in(tmp_path) == ["images/profile-burgers.png", "images/sparsity.png"]
    for path in capsys.readouterr().out.splitlines():
        assert imread(path).std() > 0.05


def test_scaling_writes_its_table_and_figures(tmp_path, capsys):
    arguments = ["--qubits", "8", "--backend", "none", "--json", "--out", str(tmp_path)]
    assert main(["scaling", *arguments]) == 0
    fields = json.loads(capsys.readouterr().out)
    assert fields["qubits"] == [3, 4, 5, 6, 7, 8]
    assert fields["methods"]["classical_operations"][-1] < 8 * 2**8
    figures = [f"images/scaling-{name}.png" for name in ("dt", "methods", "qubits")]
    assert files_in(tmp_path) == [*figures, "scaling-table.md"]
    assert len(fields["files"]) == 4


def test_the_choices_are_all_that_exist():
    assert tuple(CASES) == reproduce._CASES
    assert {figure.part for figure in FIGURES} == set(reproduce._DRAWN_PARTS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("reproduce --only parity", "Add --out"),
        ("reproduce --only parity --cases heat3 --out new", "shows complex"),
        ("reproduce --cases heat5", "heat5"),
        ("reproduce --out taken", "cannot be made"),
        ("reproduce --out=", "cannot be made"),
        ("scaling --qubits 51 --out new", "--qubits"),
        ("scaling --tol 0 --out new", "tol"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(
    arguments, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("kept")
    assert main(arguments.split()) != 0
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert message in line
    assert not printed.out
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]
