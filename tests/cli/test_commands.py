"""The commands' answers, against NumPy."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from matplotlib.image import imread

from qiskit_qlsp.cli import estimate, main
from qiskit_qlsp.equations import heat_eigenvalue, register_runs

PROBLEMS = Path(__file__).parents[2] / "examples" / "problems"
MATRIX = np.array([[3.0, -1, 0], [1, 2, 0.5], [0, -1, 4]])


@pytest.fixture(autouse=True)
def _in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def qlsp(capsys):
    """Run a command with --json, and return its object and the lines on standard error."""

    def run(*words):
        code = main([*map(str, words), "--json"])
        printed = capsys.readouterr()
        assert code == 0, printed.err
        return json.loads(printed.out, parse_constant=pytest.fail), printed.err.splitlines()

    return run


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def heat(size, *, nu, dt, steps, theta=1.0):
    laplacian = np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)
    laplacian[-1, -2] = 2
    rate, u = nu * dt * size**2, np.zeros(size)
    for _ in range(steps):
        rhs = u + (1 - theta) * rate * laplacian @ u + rate * np.eye(size)[0]
        u = np.linalg.solve(np.eye(size) - theta * rate * laplacian, rhs)
    return u


@pytest.mark.parametrize("name", ["a.mtx", "a.npy", "a.npz", "a.mat", "a.csv"])
def test_solve_reads_each_format(qlsp, name):
    scipy.io.mmwrite("a.mtx", MATRIX)
    np.save("a.npy", MATRIX)
    scipy.sparse.save_npz("a.npz", scipy.sparse.csr_array(MATRIX))
    scipy.io.savemat("a.mat", {"A": MATRIX})
    np.savetxt("a.csv", MATRIX, delimiter=",")
    found, complaints = qlsp("solve", name)
    assert error(found["x"], np.linalg.solve(MATRIX, np.ones(3))) <= 1e-3
    assert "x_imag" not in found
    assert not complaints


def test_solve_with_a_complex_rhs_on_the_emulator(qlsp):
    np.save("a.npy", MATRIX)
    np.save("b.npy", rhs := np.array([1, 1j, -2]))
    found, _ = qlsp(
        "solve", "a.npy", "b.npy", "--tol", 1e-6, "--backend", "emulator", "--out", "x.npy"
    )
    x = np.array(found["x"]) + 1j * np.array(found["x_imag"])
    assert error(x, np.linalg.solve(MATRIX, rhs)) <= 1e-6
    assert found["backend"].startswith("emulator")
    assert np.array_equal(np.load("x.npy"), x)


def test_a_cutoff_warns_in_one_line(qlsp):
    np.save("a.npy", np.diag([1, 0.5, 1e-6]))
    found, (warning,) = qlsp("solve", "a.npy", "--cutoff", 0.01)
    assert error(found["x"], np.array([1, 2, 0])) <= 1e-3
    assert warning.startswith("qlsp: warning: A has singular values under the cutoff")


def test_solve_from_shots(qlsp):
    np.save("a.npy", MATRIX)
    found, again = (qlsp("solve", "a.npy", "--shots", "1e5", "--seed", 3)[0] for _ in range(2))
    assert found == again
    assert found["shots"] == 10**5
    misses = np.abs(found["x"] - np.linalg.solve(MATRIX, np.ones(3))) / found["standard_error"]
    assert misses.max() < 5


def test_heat_prints_its_profile_beside_the_classical_one(capsys):
    assert main(["heat"]) == 0
    printed = capsys.readouterr()
    table = np.loadtxt(printed.out.splitlines()[1:9])
    wanted = heat(8, nu=0.01, dt=1, steps=100)
    assert error(table[:, 1], wanted) <= 1e-3
    assert error(table[:, 2], wanted) <= 1e-5
    for words in ("classical_u", "qubits", "solver error", "read out", "explicit scheme"):
        assert words in printed.out


@pytest.mark.parametrize("flags", [[], ["--all-at-once"]], ids=["stepped", "all-at-once"])
def test_heat_takes_its_flags(qlsp, flags):
    words = "heat --qubits 2 --nu 0.05 --dt 0.5 --steps 4 --scheme crank-nicolson --tol 1e-4"
    found, _ = qlsp(*words.split(), *flags, "--out", "run.npz")
    assert error(found["u"], heat(4, nu=0.05, dt=0.5, steps=4, theta=0.5)) <= 1e-4
    assert found["readouts"] == (1 if flags else 4)
    with np.load("run.npz") as stored:
        assert stored["history"][-1].tolist() == found["u"]
        assert stored["times"].tolist() == [0, 0.5, 1, 1.5, 2]


def test_burgers_gives_each_warning_once(qlsp):
    found, (peclet, ratio) = qlsp("burgers", "--out", "u.csv")
    assert "Péclet" in peclet
    assert "nonlinearity ratio" in ratio
    assert found["solver_error"] <= found["error_bound"] <= 1e-3
    assert found["truncation_error"] > 1e-2
    table = np.genfromtxt("u.csv", delimiter=",", names=True)
    assert table["u"].tolist() == found["u"]
    np.testing.assert_allclose(table["x"], np.arange(1, 6) / 6)


@pytest.mark.parametrize("path", sorted(PROBLEMS.glob("*.toml")), ids=lambda path: path.stem)
def test_run_solves_and_draws_each_problem_file(qlsp, path):
    found, _ = qlsp("run", path, "--plot", "u.png")
    assert error(found["u"], np.array(found["classical_u"])) <= found["tol"]
    assert imread("u.png").std() > 0


def test_a_wave_shows_u_alone(qlsp):
    flags = ["--qubits", 2, "--steps", 1, "--backend", "emulator", "--out", "u.csv"]
    found, _ = qlsp("run", PROBLEMS / "string.toml", *flags)
    assert error(found["u"], np.array(found["classical_u"])) <= found["tol"]
    assert len(found["u"]) == len(np.loadtxt("u.csv", delimiter=",", skiprows=1)) == 4


def test_flags_override_a_problem_file(qlsp):
    flags = ["--dt", 0.1, "--steps", 2, "--qubits", 2, "--scheme", "implicit-euler", "--tol", 1e-5]
    found, _ = qlsp("run", PROBLEMS / "cooling-rod.toml", *flags)
    decay = 1 + 0.1 * 0.05 * (8 * np.sin(np.pi / 16)) ** 2
    assert error(found["u"], np.sin(np.pi * np.arange(1, 5) / 8) / decay**2) <= 1e-5


def test_estimate_of_a_system_that_no_memory_holds(qlsp):
    found, _ = qlsp("estimate", "heat", "--qubits", 34, "--method", "qsvt", "--tol", 1e-2)
    assert found["shape"] == [2**34, 2**34]
    condition = heat_eigenvalue(34, -1) / heat_eigenvalue(34, 0)
    assert condition <= found["kappa"] <= 2 * condition
    assert found["two_qubit_depth"] > found["queries"] > found["kappa"]
    assert found["includes_loading"]
    assert any("lower bound" in note for note in found["notes"])


def test_estimate_of_a_matrix_is_for_the_circuit_that_solves_it(qlsp):
    np.save("a.npy", MATRIX)
    np.save("b.npy", [1, 2, 3])
    solved = qlsp("solve", "a.npy", "b.npy")[0]
    bare, loaded = (
        qlsp("estimate", "a.npy", *b, "--backend", "nighthawk")[0] for b in ([], ["b.npy"])
    )
    assert bare["queries"] == loaded["queries"] == solved["queries"]
    assert loaded["two_qubit_count"] > bare["two_qubit_count"]


def test_a_large_carleman_system_is_estimated_from_its_registers(qlsp, monkeypatch):
    monkeypatch.setattr(estimate, "_MAX_LISTED_CARLEMAN", 5)
    found, _ = qlsp("estimate", "burgers", "--qubits", 1)
    assert found["shape"][0] == 2 * 2**2


@pytest.mark.parametrize("flag", ["--last-step", "--all-at-once"])
def test_several_steps_of_a_carleman_system_are_estimated_from_registers(qlsp, monkeypatch, flag):
    monkeypatch.setattr(register_runs, "_LEAST_SIZE", 0)
    found, _ = qlsp("estimate", "burgers", "--qubits", 1, "--steps", 2, "--method", "qsvt", flag)
    assert found["includes_loading"]
    assert found["shape"][0] == (2 if flag == "--last-step" else 2 * 2 * 2**2)


def test_estimate_of_a_problem_file_says_that_it_is_for_one_step(capsys):
    assert main(["estimate", str(PROBLEMS / "cooling-rod.toml"), "--qubits", "2"]) == 0
    assert "first step of 8" in capsys.readouterr().out


def test_an_order_replaces_the_files_truncation_tol(qlsp):
    found, _ = qlsp("run", PROBLEMS / "forced-reaction.toml", "--order", 1, "--steps", 1)
    assert found["order"] == 1


def test_the_last_step_comes_from_one_circuit(qlsp):
    flags = ["heat", "--steps", 30, "--last-step"]
    found, _ = qlsp(*flags, "--out", "u.npz", "--plot", "u.svg")
    assert error(found["u"], heat(8, nu=0.01, dt=1, steps=30)) <= 1e-3
    saved = np.load("u.npz")
    assert saved["times"].tolist() == [0, 30]
    assert saved["history"].shape == (2, 8)
    assert main([*map(str, flags), "--all-at-once"]) != 0
