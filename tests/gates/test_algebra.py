import numpy as np
import pytest
import scipy.sparse as sp
from numpy.polynomial import Chebyshev, Legendre, Polynomial
from qiskit import QuantumCircuit

from qiskit_qlsp import BlockEncodingGate, QLSPError, block_encode, check_encoding, qsp
from qiskit_qlsp.gates import QSVTGate, encode_blocks, encode_inverse, encode_polynomial
from qiskit_qlsp.gates.lowering import device_circuit
from qiskit_qlsp.operators import BitLinearMap, IdentityMatrix, KronMatrix, ProductMatrix, SumMatrix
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


# Each is x³/2 − x/4.
CUBICS = {
    "poly1d": np.poly1d([0.5, 0, -0.25, 0]),
    "single poly1d": np.poly1d(np.float32([0.5, 0, -0.25, 0])),
    "own": qsp.Polynomial([0, 0.125, 0, 0.125]),
    "single series": Chebyshev(np.float32([0, 0.125, 0, 0.125]), np.float32([-1, 1])),
    "domain": Polynomial([0, -0.25, 0, 0.5]).convert(domain=[0, 3], kind=Chebyshev),
    "window": Polynomial([0, -0.25, 0, 0.5]).convert(domain=[1, 2], kind=Legendre, window=[0, 5]),
}


@pytest.mark.parametrize("name", CUBICS)
def test_every_kind_of_polynomial_means_its_own_values(name):
    cubic = CUBICS[name]
    for matrix in (np.array([[2, 0.7], [0.7, -1]]), np.array([[2, 0.7], [0, -1]])):
        wanted = matrix @ matrix @ matrix / 2 - matrix / 4
        assert check_encoding(encode_polynomial(block_encode(matrix), cubic), wanted) < 1e-10
    values = np.array([1, 0.3])
    gate = QSVTGate(block_encode(np.diag(values), "dense"), cubic)
    assert check_encoding(gate, np.diag(values**3 / 2 - values / 4)) < 1e-10
    found = qsp.evaluate_phases(qsp.phase_factors(cubic), values, convention="reflection")
    np.testing.assert_allclose(found.real, values**3 / 2 - values / 4, atol=1e-12)


@pytest.mark.parametrize(
    ("polynomial", "cause"),
    [
        (qsp.inverse_polynomial(4, 1e-2), "use QSVTGate"),
        (Chebyshev([0, 1], domain=[2, 2]), "single point"),
        (np.poly1d([np.nan, 1]), "NaN"),
        (np.sin, "array of numbers"),
    ],
)
def test_polynomials_without_a_sound_value_are_refused(polynomial, cause):
    with pytest.raises(QLSPError, match=cause):
        encode_polynomial(block_encode([[2, 1], [1, 2]]), polynomial)


@pytest.mark.parametrize("method", ["sparse", "dense", "reference"])
@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.complex64])
def test_single_precision_is_widened_before_any_arithmetic(method, dtype):
    matrix = random_sparse(np.random.default_rng(2), 5, 5, is_complex=dtype is np.complex64)
    narrow = matrix.astype(dtype)
    for given in [narrow] if dtype is np.float16 else [narrow, sp.csr_array(narrow)]:
        gate = block_encode(given, method)
        assert check_encoding(gate, given) < 1e-12
        assert_encodes(gate, narrow.astype(complex))
    assert check_encoding(gate / dtype(3), narrow.astype(complex) / 3) < 1e-12
