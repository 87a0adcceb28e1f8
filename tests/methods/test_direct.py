import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_qlsp import QLSPError, amplify, build_solver, run_solver, solve
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, Neumann, Periodic, Robin
from qiskit_qlsp.gates.arithmetic.adder import AdderGate
from qiskit_qlsp.methods import emulation
from tests.helpers import banded, exact_solution, final_state, relative_error, unrolled

ENDS = {
    "walls": Dirichlet(0),
    "ring": Periodic(),
    "insulated": Neumann(0),
    "wall and flux": {"left": Dirichlet(1), "right": Neumann(0.5)},
    "cooled": {"left": Robin(1, 2, 0.3), "right": Dirichlet(2)},
}


def assert_every_design_solves(problem, wanted, tol):
    """By its gates where they are few, and by its emulation, which must agree with them."""
    for route in build_solver(problem, tol=tol, method="direct").comparison.routes:
        design, amplitudes = route.program, emulation.amplitudes(route.program)
        offset = design.system.offset.at(np.arange(len(wanted)))
        assert relative_error(offset + design.scale() * amplitudes, wanted) <= tol
        if design.num_qubits <= 13:
            state = final_state(unrolled(design.circuit))
            np.testing.assert_allclose(state[design.indices], amplitudes, atol=1e-7)


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize(
    ("cells", "method", "velocity"), [(8, "fd", 0), (8, "fv", 0), (7, "fd", 3), (256, "fv", -2)]
)
def test_a_line_with_any_ends(ends, cells, method, velocity):
    pde = ConvectionDiffusion(
        (0, 1), velocity=velocity, reaction=5, source=lambda x: np.sin(4 * x), boundary=ENDS[ends]
    )
    problem = pde.discretize(cells, method=method)
    steady = problem.steady()
    assert_every_design_solves(problem, exact_solution(steady.matrix.to_sparse(), steady.rhs), 0.01)


@pytest.mark.parametrize("cells", [(4, 8), (5, 3), (4, 2, 4)])
def test_a_box(cells):
    pde = ConvectionDiffusion(
        [(0, 1 + axis) for axis in range(len(cells))],
        source=lambda x, y, *_: 1 + x * y,
        boundary=Dirichlet(0),
    )
    problem = pde.discretize(cells, method="fv")
    steady = problem.steady()
    assert_every_design_solves(problem, exact_solution(steady.matrix.to_sparse(), steady.rhs), 1e-6)


def test_a_stencil_is_found_in_a_plain_matrix_and_takes_any_b():
    matrix, rng = banded(15, {-1: -1, 0: 2.3 + 0.4j, 1: -1}), np.random.default_rng(0)
    solver = build_solver(matrix, rng.normal(size=15), 1e-4, "direct")
    other = rng.normal(size=15)
    result = run_solver(solver.with_rhs(other), backend="emulator")
    assert solver.queries == 1
    assert relative_error(result.x, exact_solution(matrix, other)) <= 1e-4


def test_a_solver_for_a_smooth_b_is_built_anew_for_a_rough_one():
    matrix, rough = banded(1023, {-1: -1, 0: 2, 1: -1}), (-1.0) ** np.arange(1023)
    solver = build_solver(matrix, np.ones(1023), 1e-2, "direct")
    result = run_solver(solver.with_rhs(rough), backend="emulator")
    assert not solver.program.inverse.suits_any_rhs
    assert relative_error(result.x, np.linalg.solve(matrix, rough)) <= 1e-2


def test_round_indices_of_a_huge_rod_meet_tol_against_the_parabola():
    ends = {"left": Dirichlet(300), "right": Dirichlet(310)}
    rod = ConvectionDiffusion((0, 1), source=8, boundary=ends).discretize(2**40)
    result = solve(rod, tol=1e-2, backend="emulator")
    unknowns = [k * 2**35 for k in range(1, 32)]
    x = (np.array(unknowns) + 1) / 2**40
    assert relative_error(result.at(unknowns) - 300 - 10 * x, 4 * x * (1 - x)) <= 1e-2


def test_an_amplified_solver_locates_the_same_x():
    wave = ConvectionDiffusion(
        (0, 1), source=lambda x: np.sin(2 * np.pi * x), boundary=Dirichlet(0)
    )
    solver = build_solver(wave.discretize(2**8), tol=1e-2, method="direct")
    louder = amplify(solver, emulation.success_probability(solver.program))
    state, factor, offset = louder.locate(63)
    found = offset + factor * final_state(unrolled(louder.circuit))[state]
    assert louder.gate.rounds > 0
    assert found == pytest.approx(1 / (2 * np.pi) ** 2, rel=2e-2)


def test_varying_coefficients_are_refused():
    rod = ConvectionDiffusion((0, 1), diffusion=lambda x: 1 + x, source=1, boundary=Dirichlet(0))
    with pytest.raises(QLSPError, match=r"does not apply: .*constant stencil"):
        build_solver(rod.discretize(16), method="direct")


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_the_adder_adds_modulo_its_size(bits):
    size, gate = 2**bits, AdderGate(bits)
    weights = np.arange(1.0, size**2 + 1).reshape(size, size)
    found = Statevector(np.append(weights, np.zeros(size**2))).evolve(gate.definition).data
    wanted = [np.roll(row, k) for k, row in enumerate(weights)]
    np.testing.assert_allclose(found, np.append(wanted, np.zeros(size**2)), atol=1e-9)


def test_a_boundary_layer_whose_kernel_underflows():
    pde = ConvectionDiffusion((0, 1), velocity=1, diffusion=1e-4, source=1, boundary=Dirichlet(0))
    result = solve(pde.discretize(2**20), tol=1e-2, method="direct", backend="emulator")
    unknowns = np.arange(1, 16) * 2**16
    assert relative_error(result.at(unknowns), (unknowns + 1) / 2**20) <= 1e-2
