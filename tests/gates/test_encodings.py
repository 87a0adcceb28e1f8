import numpy as np
import pytest
import scipy.sparse as sp
from qiskit.quantum_info import SparsePauliOp

from benchmarks.cases import CASES
from qiskit_qlsp import QLSPError
from qiskit_qlsp.gates import block_encode, check_encoding
from qiskit_qlsp.gates.encodings.balanced import BalancedEncoding
from qiskit_qlsp.gates.encodings.banded import mixed_encoding
from qiskit_qlsp.gates.encodings.natural_order import divided_encoding
from qiskit_qlsp.gates.encodings.sparse import _banded_options, grid_encoding
from qiskit_qlsp.gates.lowering import device_circuit
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.operators.inputs import as_matrix
from tests.helpers import (
    assert_encodes,
    banded,
    heat_matrix,
    kronecker_sum,
    random_sparse,
    unitary_of,
    unrolled,
)


def with_entries(matrix, entries):
    matrix = matrix.astype(complex)
    for at, value in entries.items():
        matrix[at] += value
    return matrix


LAPLACIAN = {-1: -1, 0: 2, 1: -1}
STRUCTURED = {
    "one entry": np.array([[-3.0]]),
    "identity": 2j * np.eye(4),
    "heat 2": heat_matrix(2),
    "heat 8": heat_matrix(8),
    "heat 12": heat_matrix(12),
    "heat 16 transposed": heat_matrix(16).T,
    "complex": banded(8, {1: 0.2 - 0.3j, 0: 0.9 + 0.7j, -1: -0.25}),
    "upwind": banded(8, {0: 1.5, 1: -0.5}),
    "five diagonals": banded(16, {-2: 1, -1: -4, 0: 7, 1: -3, 2: 0.5}),
    "odd offsets": banded(16, {-3: 1, 0: 2, 5: -0.5}),
    "periodic 8": with_entries(banded(8, LAPLACIAN), {(0, 7): -1, (7, 0): -1}),
    "periodic 11": with_entries(banded(11, LAPLACIAN), {(0, 10): -1, (10, 0): -1}),
    "both ends": with_entries(banded(16, LAPLACIAN), {(0, 1): -1, (15, 15): 0.3j}),
    "plane": kronecker_sum(heat_matrix(4), banded(4, LAPLACIAN)),
    "ragged plane": kronecker_sum(banded(3, LAPLACIAN), heat_matrix(4)),
    "heat 7": heat_matrix(7),
    "nine points": np.kron(banded(4, LAPLACIAN), banded(4, {-1: 1, 0: 4, 1: 1})),
    "varying": np.diag(np.arange(1.0, 9)) + np.diag(np.exp(1j * np.arange(7)), 1),
    "tall": banded(6, {0: 1, 1: -1})[:, :5],
    "wide": banded(8, {0: 1, -1: -1})[:7],
}


@pytest.mark.parametrize("name", STRUCTURED)
def test_every_banded_construction_is_exact_in_every_form(name):
    matrix = STRUCTURED[name]
    for gate in _banded_options(as_matrix(matrix).in_natural_order()):
        assert check_encoding(gate, matrix) < 1e-12
        if gate.num_qubits <= 15:
            for on_line in (False, True):
                assert_encodes(gate, matrix, unrolled(device_circuit(gate, on_line=on_line)))


@pytest.mark.parametrize("method", ["auto", "sparse", "dense", "reference"])
@pytest.mark.parametrize("seed", range(8))
def test_random_matrices_are_encoded(method, seed):
    rng = np.random.default_rng(seed)
    matrix = random_sparse(rng, *rng.integers(1, 10, 2), is_complex=seed % 2)
    assert_encodes(block_encode(sp.csr_array(matrix), method), matrix)


@pytest.mark.parametrize("seed", range(6))
def test_permutation_constructions_are_exact(seed):
    rng = np.random.default_rng(seed)
    matrix = random_sparse(rng, 7 + seed, 10, 0.15, is_complex=seed % 2) + np.eye(7 + seed, 10)
    line = GridMatrix(matrix, [max(matrix.shape)])
    for gate in (BalancedEncoding(line), mixed_encoding(line, line.stored.row != line.stored.col)):
        assert check_encoding(gate, matrix) < 1e-12
        assert_encodes(gate, matrix, unrolled(device_circuit(gate, num_clean=2)))


def test_balanced_alpha_is_the_norm_without_sign_changes():
    matrix = np.abs(random_sparse(np.random.default_rng(1), 12, 12))
    gate = BalancedEncoding(GridMatrix(matrix, [12]))
    assert gate.alpha == pytest.approx(np.linalg.norm(matrix, 2), rel=1e-3)


@pytest.mark.parametrize(
    ("case", "alpha"), [("complex", 1.793), ("heat3", 4.2), ("heat10", 52429.8), ("burgers", 1.888)]
)
def test_sparse_alpha_is_at_most_the_sum_of_the_terms_maxima(case, alpha):
    assert block_encode(CASES[case]()[0], "sparse").alpha <= alpha * (1 + 1e-12)


@pytest.mark.parametrize(
    ("case", "qubits", "alpha"), [("heat3", 6, 4.84), ("heat4", 7, 16.36), ("burgers", 10, 3.688)]
)
def test_reference_encoding_matches_the_paper(case, qubits, alpha):
    matrix = CASES[case]()[0]
    gate = block_encode(matrix, "reference")
    assert (gate.num_qubits, gate.alpha) == (qubits, pytest.approx(alpha))
    assert_encodes(gate, matrix.toarray())


@pytest.mark.parametrize("points", [32, 37])
def test_a_prototype_encodes_the_whole_matrix(points):
    stencil = GridMatrix(heat_matrix(11) - np.eye(11), [points], stored_grid=[11], identity=1)
    assert check_encoding(block_encode(stencil, "sparse"), heat_matrix(points)) < 1e-12


@pytest.mark.parametrize("grid", [(3, 5), (4, 6), (3, 3, 3)])
def test_division_puts_a_ragged_grid_in_order(grid):
    matrix = kronecker_sum(*map(heat_matrix, grid))
    structure = GridMatrix(matrix, grid)
    assert check_encoding(divided_encoding(structure, grid_encoding(structure)), matrix) < 1e-12


@pytest.mark.parametrize("grid", [(3, 7), (5, 3), (6, 2)])
def test_overflow_flags_keep_padding_apart_on_every_axis(grid):
    matrix = np.kron(heat_matrix(grid[0]), banded(grid[1], {-1: 1, 0: 4, 1: 2}))
    structure = GridMatrix(matrix, grid)
    for gate in _banded_options(structure):
        assert check_encoding(divided_encoding(structure, gate), matrix) < 1e-12


def test_a_ragged_grid_needs_no_table_of_its_size():
    stencil = kronecker_sum(banded(11, LAPLACIAN), banded(11, LAPLACIAN))
    gate = block_encode(GridMatrix(stencil, [10**5, 10**5], stored_grid=[11, 11]), "sparse")
    assert gate.num_matrix_qubits == 34
    assert gate.cost < 10**5


def test_cost_is_linear_in_the_qubits_of_a_stencil():
    small, large = (
        block_encode(GridMatrix(heat_matrix(11), [2**n], stored_grid=[11]), "sparse")
        for n in (10, 50)
    )
    assert large.num_matrix_qubits == 50
    assert large.cost < 5 * small.cost


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("method", ["auto", "sparse", "reference"])
def test_units_only_scale_alpha(unit, method):
    matrix = random_sparse(np.random.default_rng(3), 6, 6)
    gate = block_encode(unit * matrix, method)
    assert gate.alpha / unit == pytest.approx(block_encode(matrix, method).alpha)
    assert check_encoding(gate, unit * matrix) < 1e-12


def test_pauli_sums_are_encoded():
    operator = SparsePauliOp(["XYZ", "IIZ", "YYI", "III", "IIZ"], [0.5, -1, 2j, 0.25, 0.5])
    gate = block_encode(operator, "sparse")
    assert gate.alpha == pytest.approx(3.25)
    assert_encodes(gate, operator.to_matrix())


def test_auto_shows_what_it_compared():
    gate = block_encode(heat_matrix(16))
    assert "dense" in [option.name for option in gate.comparison]
    assert (gate.alpha, gate.cost) in [option[1:] for option in gate.comparison]


@pytest.mark.parametrize(
    ("matrix", "method", "cause"),
    [
        ([[1, np.nan]], "auto", r"A\[0, 1\] is NaN"),
        ([[0, 0]], "auto", "zero matrix"),
        ([[]], "auto", "empty"),
        ([1, 2], "auto", "two dimensions"),
        ([[1, 2], [3]], "auto", "different lengths"),
        ([["1"]], "auto", "text"),
        ([[1]], "best", "Choose from"),
        (sp.eye_array(1000), "dense", "at most 256"),
    ],
)
def test_bad_input_is_named(matrix, method, cause):
    with pytest.raises(QLSPError, match=cause):
        block_encode(matrix, method)


@pytest.mark.parametrize("size", [2, 4, 8, 16])
def test_auto_takes_the_lowest_alpha_times_depth(size):
    gates = [block_encode(heat_matrix(size), method) for method in ("auto", "sparse", "dense")]
    prices = [gate.alpha * (1 + gate.cost) for gate in gates]
    assert prices[0] == min(prices[1:])


@pytest.mark.parametrize("size", [3, 7, 8])
def test_a_dense_multiple_of_a_unitary_takes_one_unitary_whatever_the_rounding(size):
    rng = np.random.default_rng(size)
    matrix = 3 * np.linalg.qr(rng.normal(size=(size, size)))[0]
    gate = block_encode(matrix, "dense")
    assert_encodes(gate, matrix)
    whole = unitary_of(gate)
    wanted = np.kron(whole, np.diag([0, 1])) + np.kron(np.eye(len(whole)), np.diag([1, 0]))
    np.testing.assert_allclose(unitary_of(gate.control(1)), wanted, atol=1e-9)
    assert gate.definition.count_ops()["dense_unitary"] == 1
    nudged = block_encode(matrix * (1 + 3e-16 * rng.normal(size=matrix.shape)), "dense")
    np.testing.assert_allclose(unitary_of(nudged), whole, atol=1e-10)
