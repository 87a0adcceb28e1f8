"""This package, given nothing but the matrix."""

from functools import partial

from qiskit import QuantumCircuit

import qiskit_qlsp

from .entries import Encoding, Problem, Solution


def compile_circuit(circuit, backend):
    return qiskit_qlsp.compile_circuit(circuit, backend, seed=1)


def _encode(matrix, *, method: str) -> list[Encoding]:
    gate = qiskit_qlsp.block_encode(matrix, method=method)
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return [Encoding(circuit, gate.alpha)]


def _solve(problem: Problem, **options) -> Solution:
    result = qiskit_qlsp.solve(problem.matrix, problem.rhs, tol=problem.tol, **options)
    return Solution(result.x, result.solver.queries, result.success_probability)


encode_sparse = partial(_encode, method="sparse")
encode_auto = partial(_encode, method="auto")
solve_auto = partial(_solve, method="auto")
solve_qsvt = partial(_solve, method="qsvt")


def solve_kernel_reflection(problem: Problem) -> Solution:
    return _solve(problem, method="kernel_reflection", solution_norm=problem.solution_norm)
