"""What every method in the registry must do."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap, Target

from qiskit_qlsp import (
    QLSPError,
    amplify,
    build_solver,
    compile_circuit,
    estimate_resources,
    run_solver,
)
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, Periodic, Stokes
from qiskit_qlsp.gates import LoadStateGate
from qiskit_qlsp.methods import emulation
from qiskit_qlsp.methods.registry import METHODS
from tests.helpers import (
    exact_solution,
    final_state,
    heat_matrix,
    relative_error,
    two_qubit_depth,
    unrolled,
)

TOL = 0.05
MATRIX, RHS = heat_matrix(4, 0.2), np.array([1.0, -2.0, 0.5, 1.5]) / np.sqrt(7.5)
# A small problem for each method that does not take a plain matrix.
RING = ConvectionDiffusion((0, 1), reaction=20, source=lambda x: 1 - 3 * x, boundary=Periodic())
EQUATIONS = {"multilevel": lambda: RING.discretize(2, method="fem")}
BOX = Stokes([(0, 1), (0, 1)], force=(lambda y: y, 0), boundary=Dirichlet(0))
EQUATIONS["projection"] = lambda: BOX.discretize(2)


def preparing(vector):
    circuit = QuantumCircuit((gate := LoadStateGate(vector)).num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


@pytest.fixture(scope="module", params=METHODS)
def method(request):
    return request.param


@pytest.fixture(scope="module")
def system(method):
    if method not in EQUATIONS:
        return MATRIX, RHS
    if method == "projection":  # On 2 × 2 cells, one swirl is all that has no divergence.
        return 6 * np.outer([1, -1, -1, 1], [1, -1, -1, 1]), RHS
    steady = EQUATIONS[method]().steady()
    return steady.matrix, np.array([0.6, -0.8])


@pytest.fixture(scope="module", params=["stored", "circuit", "amplified"])
def solver(request, method, system):
    b = preparing(system[1]) if request.param == "circuit" else system[1]
    if method in EQUATIONS:
        built = build_solver(EQUATIONS[method](), tol=TOL, method=method).with_rhs(b)
    else:
        built = build_solver(system[0], b, TOL, method)
    if request.param != "amplified":
        return built
    return amplify(built, emulation.success_probability(built.program), rounds=1)


def test_the_circuit_holds_x_and_the_emulation_equals_it(solver, method, system):
    state = final_state(unrolled(solver.circuit))
    assert solver.method == method
    assert relative_error(solver.scale * state[solver.indices], exact_solution(*system)) <= TOL
    np.testing.assert_allclose(
        emulation.amplitudes(solver.program), state[solver.program.states_to_read], atol=1e-9
    )


def test_a_run_gives_x(solver, system):
    result = run_solver(solver, backend="emulator")
    assert result.meets_tol
    assert relative_error(result.x, exact_solution(*system)) <= TOL


def test_the_estimate_equals_the_compiled_depth(solver):
    size = max(solver.num_qubits, 14)
    line = Target.from_configuration(["cz", "rz", "sx", "x"], size, CouplingMap.from_line(size))
    compiled = two_qubit_depth(compile_circuit(solver.circuit, line), line)
    assert estimate_resources(solver, line).two_qubit_depth == pytest.approx(compiled, rel=0.02)


def test_another_b_is_solved_or_refused(solver, system):
    other = np.array([0.0, 1.0, 3.0, -1.0])[: len(system[1])]
    if solver.program.amplification or solver.method == "kernel_reflection":
        with pytest.raises(QLSPError, match="its b"):
            solver.with_rhs(other)
        return
    found = run_solver(solver.with_rhs(other)).x
    assert relative_error(found, exact_solution(system[0], other)) <= TOL
