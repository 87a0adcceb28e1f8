"""Short cuts that keep waits short give the same answers, and long waits are announced."""

import numpy as np
import pytest
import scipy.sparse as sp
from qiskit.quantum_info import Statevector

from qiskit_qlsp import QLSPError, build_solver, evolve, io, run_solver, solve, timing
from qiskit_qlsp.bits import Cube
from qiskit_qlsp.engines.simulation import simulate
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Periodic,
    TimeStepper,
    classical_scheme,
)
from qiskit_qlsp.gates.loading.rotations import CubeRotationGate
from qiskit_qlsp.gates.steps import circuit_of
from qiskit_qlsp.methods import transformation
from qiskit_qlsp.operators import spectrum


@pytest.mark.parametrize("progress", [True, False])
def test_a_long_simulation_is_announced_once(monkeypatch, capsys, progress):
    monkeypatch.setattr(timing, "LONG", 1e-3)
    matrix = 3 * np.eye(16) - np.eye(16, k=1) - np.eye(16, k=-1)
    solve(matrix, np.arange(16), method="qsvt", progress=progress)
    assert capsys.readouterr().err.count('quicker with backend="emulator"') == progress


def test_many_steps_on_aer_take_a_narrow_circuit():
    ends = {"left": Dirichlet(0), "right": Dirichlet(lambda t: np.sin(t / 9))}
    bar = ConvectionDiffusion((0, 1), diffusion=1e-3, boundary=ends).discretize(40)
    stepper = TimeStepper(bar, dt=1, steps=30)
    result = evolve(stepper)
    assert result.solver.program.flags.stop < 14
    wanted = classical_scheme(stepper)[-1]
    assert np.linalg.norm(result.u - wanted) <= 1e-3 * np.linalg.norm(wanted)


@pytest.mark.parametrize("method", ["fd", "fv"])
@pytest.mark.parametrize("top", [Dirichlet(0), Neumann(0), Periodic()], ids=repr)
def test_emulation_by_modes_gives_what_aer_does(monkeypatch, method, top):
    monkeypatch.setattr(timing, "BY_MODES", timing.Rate(0, 0))
    monkeypatch.delattr(transformation, "transform")
    sides = {"left": Dirichlet(0), "right": Neumann(0), "bottom": top, "top": top}
    box = ConvectionDiffusion([(0, 2), (0, 1)], reaction=0.5, boundary=sides)
    matrix = box.discretize((8, 4), method=method).steady().matrix
    rhs = [1, 1j] @ np.random.default_rng(0).normal(size=(2, matrix.shape[0]))
    solver = build_solver(matrix, rhs, tol=0.05, method="definite")
    emulated, simulated = (run_solver(solver, backend=name).x for name in ("emulator", "aer"))
    assert np.linalg.norm(emulated - simulated) < 1e-3 * np.linalg.norm(simulated)


def test_a_large_singular_matrix_is_refused_before_any_iteration(monkeypatch):
    monkeypatch.delattr(spectrum, "lanczos_estimate")
    faces = np.random.default_rng(0).uniform(1, 2, 2999)
    difference = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(2999, 3000))
    with pytest.raises(QLSPError, match="singular"):
        build_solver(difference.T @ sp.diags_array(faces) @ difference)


@pytest.mark.parametrize("axis", "yz")
@pytest.mark.parametrize("is_inverse", [False, True])
def test_aer_takes_many_cubes_as_the_table_of_their_definition(axis, is_inverse):
    cubes = [(Cube(0b111, 0b101), 0.3), (Cube(0b011, 0b001), -1.1), (Cube(0b110, 0b010), 2.0)]
    gate = CubeRotationGate(cubes, [2, 1, 0], axis)
    circuit = circuit_of(gate).copy_empty_like()
    for qubit in range(4):
        circuit.u(0.4 + qubit, 0.7, 0.2, qubit)
    circuit.append(gate.inverse() if is_inverse else gate, range(4))
    assert np.allclose(simulate(circuit, np.arange(16)), Statevector(circuit).data)


@pytest.mark.parametrize(
    ("cells", "wanted"),
    [
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "-0,125"], [1.234, -0.125]),
        (["1,234", "2.5"], "could be 1234"),
        (["1,234", "2,500"], "could be 1234"),
    ],
)
def test_commas_are_decimal_only_if_one_of_them_must_be(tmp_path, cells, wanted):
    path = tmp_path / "A.mtx"
    lines = "".join(f"{k} {k} {cell}\n" for k, cell in enumerate(cells, 1))
    path.write_text(f"%%MatrixMarket matrix coordinate real general\n2 2 2\n{lines}")
    if isinstance(wanted, str):
        with pytest.raises(QLSPError, match=wanted):
            io.read_matrix(path)
    else:
        assert io.read_matrix(path).diagonal().tolist() == wanted
