import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_qlsp import BlockEncodingGate, QLSPError, block_encode, check_encoding
from qiskit_qlsp.gates import encode_blocks, encode_inverse, encode_polynomial
from qiskit_qlsp.gates.lowering import device_circuit
from qiskit_qlsp.matrices import BitLinearMap, IdentityMatrix, KronMatrix, ProductMatrix, SumMatrix
from tests.helpers import assert_encodes, heat_matrix, random_sparse, unrolled


def draw(rng, rows, columns):
    matrix = random_sparse(rng, rows, columns, 0.5, is_complex=rng.integers(2))
    return block_encode(matrix, str(rng.choice(["sparse", "dense", "auto"]))), matrix


def assert_holds(gate, matrix, alpha):
    assert isinstance(gate, BlockEncodingGate)
    assert (gate.shape, gate.alpha) == (matrix.shape, pytest.approx(alpha))
    assert check_encoding(gate, matrix) < 1e-10
    np.testing.assert_allclose(gate.to_sparse().toarray(), matrix, atol=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_operators_follow_their_matrices(seed):
    rng = np.random.default_rng(seed)
    rows, inner, columns = rng.integers(1, 5, 3)
    (a, first), (b, second), (c, third) = (
        draw(rng, rows, inner),
        draw(rng, rows, inner),
        draw(rng, inner, columns),
    )
    assert_holds(a - np.float64(2) * b, first - 2 * second, a.alpha + 2 * b.alpha)
    assert_holds(sum([a, b, a / 2j]), first + second + first / 2j, 1.5 * a.alpha + b.alpha)
    assert_holds(a @ c, first @ third, a.alpha * c.alpha)
    assert_holds(a ^ c, np.kron(first, third), a.alpha * c.alpha)
    assert_holds(
        (a + b).adjoint() + a.adjoint(), (2 * first + second).conj().T, 2 * a.alpha + b.alpha
    )


@pytest.mark.parametrize("seed", range(4))
def test_block_matrices(seed):
    rng = np.random.default_rng(seed)
    top, bottom, left, right = rng.integers(1, 4, 4)
    (a, first), (b, second), (d, fourth) = (
        draw(rng, top, left),
        draw(rng, top, right),
        draw(rng, bottom, right),
    )
    wanted = np.block([[first, second], [np.zeros((bottom, left)), fourth]])
    assert_holds(encode_blocks([[a, b], [None, d]]), wanted, max(a.alpha, d.alpha) + b.alpha)
    assert_holds(
        encode_blocks([[a, b, a]]), np.hstack([first, second, first]), 2 * a.alpha + b.alpha
    )


def test_the_device_form_of_a_sum_of_stencils():
    gate = block_encode(heat_matrix(4), "sparse")
    total = gate + 2 * gate.adjoint() - block_encode(np.eye(4))
    wanted = heat_matrix(4) + 2 * heat_matrix(4).T - np.eye(4)
    assert_encodes(total, wanted, unrolled(device_circuit(total, num_clean=4)))


@pytest.mark.parametrize("hermitian", [True, False])
def test_matrix_polynomials(hermitian):
    matrix = np.array([[1, 2j], [-2j if hermitian else 1, 0.5]])
    gate = encode_polynomial(block_encode(matrix), [1, -2j, 0.5, 0.1])
    wanted = np.eye(2) - 2j * matrix + 0.5 * matrix @ matrix + 0.1 * matrix @ matrix @ matrix
    assert check_encoding(gate, wanted) < 1e-10
    assert check_encoding(block_encode(matrix) ** 2, matrix @ matrix) < 1e-10


def test_the_inverse_of_a_tall_matrix():
    matrix = np.array([[1, 2j], [0, 1], [3, -1]])
    gate = encode_inverse(block_encode(matrix), tol=1e-6)
    assert check_encoding(gate, np.linalg.pinv(matrix), tol=1e-6) > 0
    assert gate.alpha < 3 * np.linalg.norm(np.linalg.pinv(matrix), 2)


def test_composite_structure_is_encoded_piece_by_piece():
    product = ProductMatrix(
        [BitLinearMap(3, [(0, 2)]), KronMatrix([heat_matrix(4), [[0, 1], [0, 0]]])]
    )
    structure = SumMatrix([(2.0, IdentityMatrix(8)), (-1j, product)])
    wanted = (
        2 * np.eye(8) - 1j * np.kron(heat_matrix(4), [[0, 1], [0, 0]])[[0, 5, 2, 7, 4, 1, 6, 3]]
    )
    np.testing.assert_allclose(structure.to_sparse().toarray(), wanted)
    assert check_encoding(block_encode(structure, "sparse"), wanted) < 1e-10


def test_the_check_catches_phase_padding_and_scratch():
    flip = QuantumCircuit(2)
    flip.x(1)
    with pytest.raises(QLSPError, match="global phase"):
        check_encoding(-block_encode(np.eye(2)), np.eye(2))
    with pytest.raises(QLSPError, match=r"at \[0, 1\]"):
        check_encoding(block_encode([[1, 1], [0, 1]]), [[1]])
    with pytest.raises(QLSPError, match="scratch"):
        check_encoding(
            BlockEncodingGate(flip, num_matrix_qubits=1, num_scratch_qubits=1), np.eye(2)
        )


@pytest.mark.parametrize(
    ("combine", "cause"),
    [
        (lambda a: a + a.adjoint(), "cannot be added"),
        (lambda a: a @ a, "cannot be multiplied"),
        (lambda a: 0 * a, "not zero"),
        (lambda a: a**-1, "encode_inverse"),
        (lambda a: encode_blocks([[a, a.adjoint()]]), "one height"),
        (lambda a: encode_polynomial(a, [1, 1]), "square"),
    ],
)
def test_bad_combinations_are_named(combine, cause):
    with pytest.raises(QLSPError, match=cause):
        combine(block_encode([[1, 2]]))
