"""A matrix file's own b is used by every command, and a default one is named."""

import json
import tarfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qiskit_qlsp.cli import main

A, B, X = np.diag([2.0, 4]), np.array([6.0, -8]), [3, -2]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("plain.mat", {"A": A, "b": B, "x": X})
    scipy.io.savemat("fem.mat", {"K": scipy.sparse.csc_array(A), "F": B, "u": X, "mass": [1, 1]})
    scipy.io.savemat("suite.mat", {"Problem": {"A": A, "b": B[:, None], "aux": {"b": X}, "id": 7}})
    scipy.io.savemat("two.mat", {"one": {"A": 2 * A, "b": X}, "two": {"A": A, "b": B}})
    scipy.io.savemat("columns.mat", {"A": A, "b": np.column_stack([B, 2 * B, B])})
    scipy.io.savemat("none.mat", {"A": A, "x": X, "n": 2, "b": np.zeros((0, 0))})
    np.savez("named.npz", A=A, load=B)
    np.savez("unclear.npz", A=A, heat=B, wind=B)
    np.savez("short.npz", A=A, b=[1, 2, 3])
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csr_array(A))
    with np.load("sparse.npz") as parts:
        np.savez("both.npz", **parts, rhs=B)
    np.savetxt("table.csv", np.column_stack([A, B]), delimiter=",", header="x1,x2,b", comments="")
    for archive, members in [("p.tgz", {"p": A, "p_b": B, "p_x": X}), ("q.tgz", {"q": A})]:
        with tarfile.open(archive, "w:gz") as tar:
            for name, values in members.items():
                scipy.io.mmwrite(f"{name}.mtx", np.reshape(values, (2, -1)))
                tar.add(f"{name}.mtx", f"folder/{name}.mtx")


@pytest.fixture
def qlsp(capsys):
    def run(*words):
        assert main([*words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("plain.mat", "plain.mat:b"),
        ("fem.mat", "fem.mat:F"),
        ("suite.mat", "suite.mat:Problem.b"),
        ("two.mat:two.A", "two.mat:two.b"),
        ("named.npz", "named.npz:load"),
        ("both.npz", "both.npz:rhs"),
        ("table.csv", "table.csv:b"),
        ("p.tgz", "p.tgz:folder/p_b.mtx"),
    ],
)
def test_solve_takes_the_files_own_b(qlsp, file, source):
    found = qlsp("solve", file, "--backend", "emulator")
    np.testing.assert_allclose(found["x"], X, atol=4e-3)
    assert found["rhs_source"] == source


@pytest.mark.parametrize("file", ["none.mat", "sparse.npz", "q.tgz"])
def test_a_default_b_is_named(qlsp, capsys, file):
    found = qlsp("solve", file)
    np.testing.assert_allclose(found["x"], [0.5, 0.25], atol=1e-3)
    assert "all ones" in found["rhs_source"]
    for command in ("solve", "sweep"):
        assert main([command, file]) == 0
        assert "b: all ones" in capsys.readouterr().out


def test_several_columns_are_solved(qlsp, capsys):
    np.testing.assert_allclose(qlsp("solve", "columns.mat")["x"], np.outer(X, [1, 2, 1]), atol=1e-2)
    assert main(["solve", "columns.mat"]) == 0
    assert "x 3" in capsys.readouterr().out


def test_estimate_and_sweep_take_it_too(qlsp):
    found = qlsp("estimate", "plain.mat")
    assert (found["includes_loading"], found["rhs_source"]) == (True, "plain.mat:b")
    (point,) = qlsp("sweep", "plain.mat")["points"]
    wanted = qlsp("solve", "plain.mat")["success_probability"]
    assert point["values"]["success_probability"] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "unclear.npz"], "unclear.npz:heat or unclear.npz:wind"),
        (["solve", "short.npz"], "A has 2 rows"),
        (["estimate", "columns.mat"], "3 right-hand sides"),
    ],
)
def test_a_b_that_is_unclear_is_refused_unless_one_is_given(qlsp, capsys, words, message):
    assert main(words) == 1
    assert message in capsys.readouterr().err
    assert qlsp(*words, "unclear.npz:heat")["rhs_source"] == "unclear.npz:heat"
