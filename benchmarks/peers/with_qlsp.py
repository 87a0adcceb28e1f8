"""This package, given nothing but the matrix."""

from functools import partial

from qiskit import QuantumCircuit

import qiskit_qlsp
from qiskit_qlsp.paper.tables import solver_for_any_b

from .entries import Encoding, Problem, Solution


def compile_circuit(circuit, backend):
    return qiskit_qlsp.compile_circuit(circuit, backend, seed=1)


def encode_auto(matrix) -> list[Encoding]:
    gate = qiskit_qlsp.block_encode(matrix)
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return [Encoding(circuit, gate.alpha)]


def _solve(problem: Problem, **options) -> Solution:
    result = qiskit_qlsp.solve(problem.matrix, problem.rhs, tol=problem.tol, **options)
    return Solution(result.x, result.solver.queries, result.success_probability)


solve_auto = _solve
solve_definite = partial(_solve, method="definite")
solve_qsvt = partial(_solve, method="qsvt")
solve_polynomial = partial(_solve, method="polynomial")
solve_reference = partial(_solve, method="reference")


def solve_any_b(problem: Problem) -> Solution:
    result = qiskit_qlsp.run_solver(solver_for_any_b(problem.matrix, problem.rhs, problem.tol))
    return Solution(result.x, result.solver.queries, result.success_probability)


def solve_kernel_reflection(problem: Problem) -> Solution:
    return _solve(problem, method="kernel_reflection", solution_norm=problem.solution_norm)
