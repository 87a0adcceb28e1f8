"""Solutions written for ParaView, and problem files that name meshes and arrays."""

import numpy as np
import pytest

from qiskit_qlsp import evolve, solve
from qiskit_qlsp.cli import main
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, Neumann, Robin, TimeStepper, Wave
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.io import write_result
from qiskit_qlsp.io.problem import read_problem

skfem = pytest.importorskip("skfem")
meshio = pytest.importorskip("meshio")

EMULATED = {"backend": "emulator", "tol": 1e-4}


@pytest.fixture
def saved(tmp_path, capfd):
    def save(result):
        write_result(tmp_path / "u.vtu", result)
        assert capfd.readouterr() == ("", "")
        return meshio.read(tmp_path / "u.vtu")

    return save


def volume(content):
    """Return the sum of the cells' signed volumes, by VTK's order of their corners."""
    ((kind, cells),) = content.cells_dict.items()
    kind = kind.rstrip("0123456789")
    edges = {"line": [1], "triangle": [1, 2], "quad": [1, 3], "tetra": [1, 2, 3]}.get(
        kind, [1, 3, 4]
    )
    corners = content.points[cells][..., : len(edges)]
    volumes = np.linalg.det(corners[:, edges] - corners[:, :1])
    return volumes.sum() / {"triangle": 2, "tetra": 6}.get(kind, 1)


@pytest.mark.parametrize(
    ("dimension", "method", "element"),
    [
        *((dimension, method, None) for dimension in (1, 2, 3) for method in ("fd", "fv", "fem")),
        *((2, "fem", name) for name in ("TriP1", "TriP2", "TriP3", "Quad2")),
        *((3, "fem", name) for name in ("TetP1", "TetP2", "Hex2")),
    ],
)
def test_a_box_is_written_with_its_walls(dimension, method, element, saved):
    def plane(p):
        return 1 + p[0] - 2 * p[-1] * (dimension > 1)

    sides = {"right": Neumann(1), "default": Dirichlet(plane)}
    pde = ConvectionDiffusion([(0, 2), (0, 1), (0, 3)][:dimension], boundary=sides)
    element = element and getattr(skfem, f"Element{element}")()
    content = saved(solve(pde.discretize(2, method=method, element=element), **EMULATED))
    assert content.point_data.keys() == {"u"}
    assert content.point_data["u"] == pytest.approx(plane(content.points.T[:dimension]), abs=1e-2)
    assert volume(content) == pytest.approx([2, 2, 6][dimension - 1])


def test_a_complex_solution_has_two_parts(saved):
    ends = {"left": Dirichlet(1j), "right": Robin(1, 1, 2 + 1j)}
    content = saved(solve(ConvectionDiffusion((0, 1), boundary=ends).discretize(4), **EMULATED))
    assert content.point_data["u"] == pytest.approx(content.points[:, 0], abs=1e-3)
    assert content.point_data["u_imag"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("run", [solve, evolve])
def test_a_run_is_written_at_its_end(run, saved):
    wave = Wave(
        (0, 1), boundary=Dirichlet(lambda x, t: x + t), initial=lambda x: x, initial_velocity=1
    )
    content = saved(run(TimeStepper(wave.discretize(4), dt=0.25, steps=2), **EMULATED))
    assert content.point_data["u"] == pytest.approx(content.points[:, 0] + 0.5, abs=1e-3)


def test_what_cannot_be_written_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "u.vtu").write_text("old")
    rod = ConvectionDiffusion((0, 1), source=1, boundary=Dirichlet(0))
    with pytest.raises(QLSPError, match="no geometry"):
        write_result(path, solve([[2, 1], [1, 2]], [1, 0], **EMULATED))
    with pytest.raises(QLSPError, match="result of solve or evolve"):
        write_result(path, np.ones(3))
    with pytest.raises(LimitError, match="fewer cells"):
        write_result(path, solve(rod.discretize(2**40), backend="emulator"))

    def full_disk(draft, *_):
        with open(draft, "w") as file:
            file.write("<VTK")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(meshio, "write", full_disk)
    with pytest.raises(QLSPError, match="No space left"):
        write_result(path, solve(rod.discretize(4), **EMULATED))
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("u.vtu", "old")]


def test_other_formats_take_a_solution(tmp_path):
    result = solve([[2, 1], [1, 2]], [1, 0], **EMULATED)
    write_result(tmp_path / "x.npy", result)
    write_result(tmp_path / "x.npz", result)
    assert np.load(tmp_path / "x.npy") == pytest.approx(np.load(tmp_path / "x.npz")["x"])


PART = """
[equation]
type = "convection-diffusion"
domain = "meshes/part.vtu"
diffusion = {diffusion}
[boundary]
cold = "dirichlet"
hot = {{ type = "robin", a = "1 + y", b = 1, value = "1.5 + y" }}
default = "neumann"
"""


@pytest.fixture
def part(tmp_path):
    mesh = skfem.MeshTri().refined(1)
    mesh = mesh.with_boundaries({"cold": lambda x: x[0] == 0, "hot": lambda x: x[0] == 1})
    (tmp_path / "meshes").mkdir()
    mesh.with_subdomains({"steel": lambda x: x[0] < 0.5}).save(tmp_path / "meshes/part.vtu")
    np.savetxt(tmp_path / "k.csv", np.where(mesh.p[0, mesh.t].mean(axis=0) < 0.5, 1, 3))

    def write(diffusion):
        (path := tmp_path / "part.toml").write_text(PART.format(diffusion=diffusion))
        return path

    return write


@pytest.mark.parametrize("diffusion", ['{ steel = 1, default = "3 + 0*x" }', '{ file = "k.csv" }'])
def test_the_command_goes_from_a_mesh_file_to_a_result_file(diffusion, part, tmp_path):
    out = tmp_path / "u.vtu"
    assert main(["run", str(part(diffusion)), "--backend", "emulator", "--out", str(out)]) == 0
    content = meshio.read(out)
    exact = np.interp(content.points[:, 0], [0, 0.5, 1], [0, 0.75, 1])
    assert content.point_data["u"] == pytest.approx(exact, abs=3e-3)


@pytest.mark.parametrize(
    ("diffusion", "message"),
    [("{ steel = 1 }", "no value for cells"), ("[1, 2, 3]", "shape"), ('{ file = "no" }', "no: ")],
)
def test_a_fault_in_the_data_names_its_line(diffusion, message, part):
    with pytest.raises(QLSPError, match=rf"line 5: equation.diffusion: .*{message}"):
        read_problem(part(diffusion))


def test_a_problem_file_takes_a_staggered_flow(tmp_path):
    u, v = np.random.default_rng(0).random((4, 2)), np.arange(9.0).reshape(3, 3) / 9
    np.savez(tmp_path / "flow.npz", u=u, v=v)
    (path := tmp_path / "flow.toml").write_text(
        'equation.type = "convection-diffusion"\nequation.domain = [[0, 1], [0, 1]]\n'
        'equation.velocity = [{ file = "flow.npz:u" }, { file = "flow.npz:v" }]\n'
        "equation.reaction = [[1, 2], [3, 4], [5, 6]]\n"
        'boundary.default = "dirichlet"\ngrid = { cells = [3, 2], method = "fv" }'
    )
    pde = ConvectionDiffusion(
        [(0, 1)] * 2, velocity=(u, v), reaction=np.arange(1, 7), boundary=Dirichlet(0)
    )
    found, wanted = read_problem(path).ode, pde.discretize((3, 2), method="fv")
    assert found.stored_linear().toarray() == pytest.approx(wanted.stored_linear().toarray())
