"""Functions of a Hermitian matrix, against NumPy and against linear programming."""

import math

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.polynomial.chebyshev import chebvander
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap, Target

from qiskit_qlsp import QLSPError, block_encode, compile_circuit
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
from qiskit_qlsp.gates import encode_function, encode_inverse, encode_polynomial
from tests.helpers import assert_encodes, banded, final_state, holding

GAP = [(-2, -0.4), (0.4, 2)]


def with_spectrum(intervals, count=16):
    """A complex Hermitian matrix with eigenvalues at the intervals' ends and between them."""
    rng = np.random.default_rng(0)
    values = np.concatenate([np.linspace(*ends, count // len(intervals)) for ends in intervals])
    vectors = np.linalg.qr(rng.normal(size=(len(values),) * 2) + 1j * np.eye(len(values)))[0]
    return values, vectors


@pytest.mark.parametrize(
    ("f", "intervals", "tol", "excess"),
    [
        (np.sqrt, [(0.5, 5)], 1e-3, 1.5),
        (math.log, [(0.4, 3)], 1e-6, 1.9),
        (np.sign, GAP, 1e-9, 1.01),
        (np.sign, [(-1, -0.3), (0.6, 2)], 1e-3, 1.01),
        (lambda x: x > 0, GAP, 1e-3, 1.01),
        (lambda x: 1 if x < 0.5 else 0, [(-2, 0.2), (0.8, 2)], 1e-2, 1.6),
        (lambda x: 1 / (x - 0.5 - 0.4j), [(-1, 2)], 1e-3, 2.5),
        (lambda x: 2j / x, [(-3, -1)], 1e-4, 1.9),
        (abs, [(-1, 1)], 1e-2, 1.05),
        (lambda _: -2, [(-1, 1)], 1e-3, 1.01),
        (np.sign, [(-1, -0.002), (0.002, 1)], 1e-4, 1.02),
    ],
)
def test_a_function_is_met_with_a_small_alpha(f, intervals, tol, excess):
    values, vectors = with_spectrum(intervals, 8)
    images = np.array([f(value) for value in values]) * 1.0
    encoding = block_encode(vectors * values @ vectors.conj().T, "dense")
    gate, largest = encode_function(encoding, f, tol=tol, intervals=intervals), abs(images).max()
    wanted = vectors * images @ vectors.conj().T
    assert np.linalg.norm(gate.to_sparse().toarray() - wanted, 2) <= 1.05 * tol * largest
    assert gate.alpha <= excess * largest * 1.05
    if gate.degree < 60:
        assert_encodes(gate, wanted, tol=tol)


@pytest.mark.parametrize(("f", "low"), [(np.sign, 0.1), (np.sqrt, 0.1), (np.log, 0.15)])
def test_no_far_lower_degree_has_that_alpha(f, low):
    gate = encode_function(
        block_encode(np.diag([low, 1])), f, intervals=[(low, 1)] + [(-1, -low)] * (f is np.sign)
    )
    x = np.cos(np.linspace(0, np.arccos(low), 400))
    for parity in [1] if f is np.sign else [0, 1]:
        inside, below = (
            chebvander(at, int(0.9 * gate.degree))[:, parity::2]
            for at in (x, np.linspace(0, low, 50))
        )
        error = 1e-3 * abs(f(x)).max()
        sides = np.concatenate([f(x) + error, error - f(x), np.full(100, gate.alpha)])
        rows = np.vstack([inside, -inside, below, -below])
        assert not scipy.optimize.linprog(0 * rows[0], rows, sides, bounds=(None, None)).success


def test_an_interval_may_start_at_an_eigenvalue_that_is_alpha():
    encoding = block_encode([[2, -1], [-1, 2]])
    top = encoding.alpha * (1 + 1e-15)
    gate = encode_function(encoding, lambda x: x > 2, intervals=[(0, 1), (top, 5)])
    assert np.allclose(gate.to_sparse().toarray(), [[0.5, -0.5], [-0.5, 0.5]], atol=1e-3)


def test_the_intervals_default_to_bounds_on_the_spectrum():
    matrix = banded(8, {-1: -1, 0: 2.5, 1: -1})
    root = encode_function(block_encode(matrix), np.sqrt, tol=1e-6).to_sparse().toarray()
    np.testing.assert_allclose(root @ root, matrix, atol=1e-5)


def test_an_inverse_keeps_its_relative_error_at_a_lower_alpha():
    values = np.linspace(0.1, 1, 200)
    gate = encode_inverse(block_encode(np.diag(values)), tol=1e-9)
    np.testing.assert_allclose(gate.to_sparse().diagonal(), 1 / values, rtol=1e-9)
    assert gate.alpha < 17


def chain(size):
    return block_encode(sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(size, size)))


def spins(width):
    terms = [("X", [i], 1) for i in range(width)]
    return block_encode(SparsePauliOp.from_sparse_list(terms, width))


def rod():
    pde = ConvectionDiffusion((0, 1), boundary=Dirichlet(0))
    return block_encode(pde.discretize(2**30 + 1).steady().matrix) / 2**60


@pytest.mark.parametrize(
    ("make", "wrong", "right"),
    [
        (lambda: chain(4), [(-2, -0.7), (0.7, 2)], [(-2, -0.6), (0.6, 2)]),
        (lambda: chain(4), [(3, 4)], [(-np.inf, np.inf)]),
        (lambda: chain(2048), [(-2, -0.01), (0.01, 2)], [(-2, -0.001), (0.001, 2)]),
        (lambda: chain(2048), [(-2, 1.999)], [(-2, 2)]),
        (lambda: spins(11), [(-11, -1.5), (1.5, 11)], [(-11, -1), (1, 11)]),
        (lambda: spins(40), [(0, 40)], [(-40, 40)]),
        (rod, [(0.01, 4)], [(0, 4)]),
        (rod, [(0, 1.9), (2.1, 4)], [(0, 4)]),
        (lambda: chain(2**15), [(-2, -0.1), (0.1, 2)], [(-2, 2)]),
        (lambda: rod() + 2 * rod(), [(0, 2)], [(0, 12)]),
    ],
)
def test_an_eigenvalue_outside_the_intervals_is_found(make, wrong, right):
    encoding = make()
    encode_function(encoding, np.cos, intervals=right)
    with pytest.raises(QLSPError, match="outside the intervals"):
        encode_function(encoding, np.cos, intervals=wrong)


@pytest.mark.parametrize(
    ("f", "intervals", "cause"),
    [
        (np.sign, [(-1, 3)], "jumps at 0,"),
        (np.sign, [(0, 3)], "jumps at 0,"),
        (lambda x: x + 0.1 * (x > 1.7), [(1, 3)], "jumps at 1.7,"),
        (lambda x: 1 / (x - 1.234), [(1, 3)], "not finite at 1.234"),
        (math.sqrt, [(-1, 3)], "not finite at -1"),
        (np.sqrt, [(0, 3)], "too high a degree"),
        (lambda x: 0 * x, [(1, 3)], "zero"),
        (lambda x: [x, x], [(1, 3)], "one number"),
        ("sqrt", [(1, 3)], "must be a function"),
        (np.sqrt, [(3, 1)], "low ≤ high"),
        (np.sqrt, [(1, np.nan)], "pairs"),
        (np.sqrt, [], "pairs"),
    ],
)
def test_bad_input_is_named(f, intervals, cause):
    with pytest.raises(QLSPError, match=cause):
        encode_function(block_encode([[2, 1], [1, 2]]), f, intervals=intervals)


def test_a_matrix_that_is_not_hermitian_is_refused():
    with pytest.raises(QLSPError, match="needs a Hermitian matrix"):
        encode_function(block_encode([[2, 1], [0, 2]]), np.sqrt)


@pytest.mark.parametrize("method", ["dense", "sparse"])
@pytest.mark.parametrize(
    "powers",
    [
        [1, 2],
        [1j, 1],
        [1, 0, -2, 3],
        [1, 0, 1j],
        [2, 1j, 0, 0, 0, 1],
        [1j, 1, 1, 2j, -1, 0.5, 1j],
        [1 + 1j] * 3,
    ],
)
def test_the_parts_of_a_polynomial_share_their_queries(method, powers):
    matrix = np.array([[0.3, 0.5j], [-0.5j, -0.4]])
    gate = encode_polynomial(block_encode(matrix, method), powers)
    wanted = sum(c * np.linalg.matrix_power(matrix, k) for k, c in enumerate(powers))
    assert gate.degree == len(powers) - 1
    assert_encodes(gate, wanted)
    line = Target.from_configuration(["cz", "rz", "sx"], coupling_map=CouplingMap.from_line(12))
    controlled = compile_circuit(holding(gate.adjoint().control(1)), line)
    state = final_state(controlled, [0.6, 0.8])
    np.testing.assert_allclose(state[[1, 3]], 0.8 * wanted[0].conj() / gate.alpha, atol=1e-8)
    assert state[0] == pytest.approx(0.6)
