import numpy as np
import pytest
import scipy.sparse as sp

from qiskit_qlsp import QLSPError, build_solver, solve
from qiskit_qlsp.engines.simulation import simulate
from qiskit_qlsp.methods import emulation
from qiskit_qlsp.methods.registry import programs
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.solving.building import make_solver
from qiskit_qlsp.solving.options import solver_options
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.tensors.arrays import Stored, Unknown
from tests.helpers import (
    banded,
    exact_solution,
    heat_matrix,
    kronecker_sum,
    random_sparse,
    relative_error,
)

# The change of the diagonal, and the inward entry, at one end of a second difference.
ENDS = {
    "fixed": (0, -1),
    "ghost": (0, -2),
    "insulated": (-1, -1),
    "face": (1, -1),
    "robin": (0.3, -2),
}


def line(size, left, right):
    matrix = banded(size, {-1: -1.0, 0: 2.0, 1: -1.0})
    if left == "periodic":
        matrix[0, -1] = matrix[-1, 0] = -1
        return matrix
    matrix[0, 0], matrix[0, 1] = 2 + ENDS[left][0], ENDS[left][1]
    matrix[-1, -1], matrix[-1, -2] = 2 + ENDS[right][0], ENDS[right][1]
    return matrix


def assert_every_design_solves(matrix, expected_designs, tol=1e-4):
    rhs = np.random.default_rng(0).normal(size=len(matrix))
    system = System.of(as_matrix(matrix), Stored(rhs))
    designs = programs("definite", system, solver_options(tol=tol))
    assert sum("low peak" not in design.description for design in designs) == expected_designs
    for design in designs:
        solver = Solver(design, tol)
        amplitudes = simulate(solver.circuit, solver.indices)
        assert relative_error(solver.scale * amplitudes, exact_solution(matrix, rhs)) <= tol
        np.testing.assert_allclose(emulation.amplitudes(design), amplitudes, atol=1e-10)


@pytest.mark.parametrize(
    ("size", "left", "right", "designs"),
    [
        (8, "fixed", "ghost", 2),
        (8, "ghost", "fixed", 2),
        (7, "fixed", "fixed", 2),
        (9, "ghost", "ghost", 2),
        (8, "insulated", "insulated", 2),
        (8, "face", "face", 2),
        (4, "face", "insulated", 2),
        (4, "insulated", "face", 2),
        (8, "periodic", None, 2),
        (6, "periodic", None, 1),
        (8, "fixed", "fixed", 1),
        (6, "fixed", "ghost", 1),
        (8, "robin", "insulated", 1),
        (2, "fixed", "ghost", 1),
    ],
)
def test_every_boundary_type(size, left, right, designs):
    assert_every_design_solves(0.3 * np.eye(size) + line(size, left, right), designs)


@pytest.mark.parametrize(
    ("lines", "designs"),
    [
        ([line(4, "fixed", "ghost"), 2 * line(4, "face", "insulated")], 2),
        ([line(3, "fixed", "fixed"), line(4, "periodic", None)], 2),
        ([line(4, "fixed", "fixed"), line(5, "fixed", "robin")], 1),
        ([line(4, "face", "face"), line(4, "periodic", None), line(3, "fixed", "fixed")], 2),
    ],
)
def test_poisson_in_several_dimensions_and_of_either_sign(lines, designs):
    assert_every_design_solves(-kronecker_sum(*lines), designs, tol=1e-2)


@pytest.mark.parametrize("seed", range(6))
def test_random_dominant_matrices_under_a_diagonal_scaling(seed):
    rng = np.random.default_rng(seed)
    size = [1, 3, 6, 9, 12, 24][seed]
    upper = np.triu(random_sparse(rng, size, size, 0.3, is_complex=seed % 2), 1)
    matrix = upper + upper.conj().T
    matrix = matrix + np.diag(np.abs(matrix).sum(axis=1) + rng.uniform(0.2, 1, size))
    rows, columns = rng.uniform(0.7, 1.4, (2, size))
    assert_every_design_solves(rows[:, None] * matrix * columns, 1, tol=1e-2)


@pytest.mark.parametrize("grid", [(4, 4), (3, 5), (7, 4)])
@pytest.mark.parametrize("extra", [0, 0.5])
def test_nine_point_stencils(grid, extra):
    box = [banded(points, {-1: 1, 0: 1, 1: 1}) for points in grid]
    diagonal = 9 + extra * (np.arange(grid[0] * grid[1]) < grid[1])
    assert_every_design_solves(np.diag(diagonal) - np.kron(*box), 1, tol=1e-2)


def test_varying_conductivity_and_mild_convection():
    conductivity = 1 + np.linspace(0, 1, 17) ** 2
    gradient = banded(17, {0: 1, 1: -1})[:, :16]
    matrix = gradient.T @ np.diag(conductivity) @ gradient + banded(16, {0: 0.2, 1: -0.2})
    assert_every_design_solves(matrix, 1)


def test_a_prototype_solves_like_the_stored_matrix():
    stored = kronecker_sum(line(11, "fixed", "robin"), line(3, "fixed", "fixed"))
    matrix = GridMatrix(stored, [13, 3], stored_grid=[11, 3], identity=0.5)
    whole = 0.5 * np.eye(39) + kronecker_sum(line(13, "fixed", "robin"), line(3, "fixed", "fixed"))
    result = solve(matrix, np.arange(39), tol=1e-2, method="definite")
    assert relative_error(result.x, exact_solution(whole, np.arange(39))) <= 1e-2


@pytest.mark.parametrize(("qubits", "most"), [(6, 80), (10, 1250)])
def test_queries_grow_as_the_root_of_kappa(qubits, most):
    matrix = sp.csr_array(heat_matrix(2**qubits, 0.01 * 4**qubits))
    solver = build_solver(matrix, np.ones(2**qubits), tol=1e-2, encoding="sparse")
    assert solver.method == "definite"
    assert solver.queries <= most
    assert {option.method for option in solver.comparison} == {"definite", "qsvt"}


@pytest.mark.parametrize("right", ["ghost", "fixed"])
def test_fifty_qubits_need_no_vector(right):
    stencil = 0.01 * 4.0**50 * line(11, "fixed", right)
    matrix = GridMatrix(stencil, [2**50], stored_grid=[11], identity=1)
    solver = make_solver(matrix, Unknown(), solver_options(tol=1e-2, method="definite"))
    assert solver.queries == pytest.approx(np.sqrt(0.04 * 4.0**50) * np.log(200), rel=0.1)


@pytest.mark.parametrize(
    ("matrix", "reason"),
    [
        ([[1, 2], [2, 1]], "not diagonally dominant"),
        ([[2, 1, 0], [0, 2, 1], [1, 0, 2]], "not symmetric"),
        ([[2, 1], [-1, 2]], "Hermitian"),
        ([[0, 1], [1, 2]], "zero on its diagonal"),
        ([[1, -1], [-1, 1]], "singular"),
        ([[2, 1, 0], [1, 2, 1]], "not a square"),
    ],
)
def test_asking_where_it_does_not_apply_names_the_reason(matrix, reason):
    with pytest.raises(QLSPError, match=f"does not apply: .*{reason}"):
        build_solver(matrix, np.ones(len(matrix)), method="definite")
