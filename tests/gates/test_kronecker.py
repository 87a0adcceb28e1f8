"""Sums of Kronecker products in a stored matrix, against the same sums written with the algebra."""

import functools
import operator

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_qlsp import block_encode, solve
from qiskit_qlsp.gates import WalkGate
from tests.helpers import assert_encodes, banded, relative_error

RNG = np.random.default_rng(7)
X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])


def dense(rows, columns=None):
    return RNG.normal(size=(rows, columns or rows))


def diagonal(size):
    return np.diag(RNG.uniform(0.2, 1, size))


def second(size):
    return banded(size, {-1: -1, 0: 2, 1: -1})


def first(size):
    return banded(size, {-1: -1, 1: 1})


SUMS = {
    "one product": [(second(32), dense(4))],
    "uneven split": [(X, second(32)), (Z, diagonal(32))],
    "overlapping": [(diagonal(16), second(16)), (second(16), diagonal(16))],
    "complex": [(1j * first(8), dense(4) + 1j * dense(4)), (diagonal(8), second(4))],
    "three factors": [(second(8), diagonal(4), dense(4)), (diagonal(8), first(4), np.eye(4))],
    "three diagonals": [tuple(diagonal(8) for _ in range(3)) for _ in range(2)],
    "no powers of two": [(second(12), dense(6))],
    "rectangular": [(dense(3, 8), second(16))],
    "unequal sizes": [(1e9 * second(16), dense(4)), (1e3 * first(16), dense(4))],
}


def matrix_of(terms):
    return sum(functools.reduce(np.kron, term) for term in terms)


@pytest.mark.parametrize("terms", SUMS.values(), ids=SUMS)
def test_a_stored_sum_costs_what_the_written_one_does(terms):
    found = block_encode(matrix_of(terms))
    written = sum(functools.reduce(operator.xor, map(block_encode, term)) for term in terms)
    assert found.alpha * found.cost <= 1.2 * written.alpha * written.cost
    assert_encodes(found, matrix_of(terms))


def test_a_small_defect_is_not_rounded_away():
    matrix = matrix_of(SUMS["one product"])
    matrix[5, 6] += 1e-8
    assert_encodes(block_encode(matrix), matrix, tol=1e-12)


def test_the_sparse_method_takes_no_dense_factor():
    matrix = matrix_of(SUMS["one product"])
    gate = block_encode(matrix, "sparse")
    assert gate.alpha == pytest.approx(4 * block_encode(matrix[:4, :4] / 2, "sparse").alpha)


def test_a_stored_hamiltonian_is_a_pauli_sum_again_and_walks():
    strings = ["XYZIX", "ZZIYI", "IYXXZ", "YIIZY", "XXYIZ", "IZXYY", "ZIYXI", "YXZZX", "IIIII"]
    operator = SparsePauliOp(strings, RNG.normal(size=len(strings)))
    found, written = block_encode(operator.to_matrix()), block_encode(operator)
    assert found.alpha * found.cost <= 1.2 * written.alpha * written.cost
    assert_encodes(WalkGate(found), operator.to_matrix())
    assert WalkGate(found).cost <= 1.2 * WalkGate(written).cost


def test_a_solve_uses_the_products():
    matrix, rhs = np.kron(second(16) + 4 * np.eye(16), dense(4) + 4 * np.eye(4)), np.ones(64)
    result = solve(matrix, rhs, method="qsvt", tol=1e-2)
    assert "Kronecker" in result.solver.program.description
    assert relative_error(result.x, np.linalg.solve(matrix, rhs)) <= 1e-2
