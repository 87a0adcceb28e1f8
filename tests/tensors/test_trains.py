"""Tensor trains against the arrays that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.tensors.trains import Train

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=32) + 1j * RNG.normal(size=32), RNG.normal(size=32)
a, b = Train.from_array(A), Train.from_array(B)
MATRIX = np.array([[1, 2j], [3, 4]])


@pytest.mark.parametrize(
    ("train", "wanted"),
    [
        (Train.from_array([1, 2, 3]), [1, 2, 3, 0]),
        (Train.from_array([5]), [5, 0]),
        (Train.constant(2, 3j), [3j] * 4),
        (Train.basis(3, 6), np.eye(8)[6]),
        (a + b, A + B),
        (Train.basis(1, 0) + Train.constant(1, 2), [3, 2]),
        (a - np.float64(2) * b, A - 2 * B),
        (a * b, A * B),
        (a.kron(b), np.kron(A, B)),
        ((a + b).rounded(), A + B),
        (a.bit_reversed(), A.reshape([2] * 5).T.ravel()),
        (a.transformed(1, MATRIX), (MATRIX @ A.reshape(8, 2, 2)).ravel()),
        (a.inserted(0, [2, 3]), np.kron(A, [2, 3])),
        (a.inserted(2, [2, 3]), (A.reshape(8, 1, 4) * [[2], [3]]).ravel()),
        (a.inserted(5, [2, 3]), np.kron([2, 3], A)),
        (a.contracted([0, 1], [0.5, 0.5]), A.reshape(8, 4).mean(axis=1)),
        (
            a.contracted([4, 2], [1, 1j]),
            np.einsum("a,c,abcd", [1, 1j], [1, 1j], A.reshape(2, 2, 2, 4)).ravel(),
        ),
    ],
)
def test_operations_match_numpy(train, wanted):
    assert_allclose(train.to_array(), wanted, atol=1e-12)
    assert_allclose(train.at(np.arange(len(wanted))), wanted, atol=1e-12)
    assert train.norm == pytest.approx(np.linalg.norm(wanted))


def test_dot_conjugates_the_first():
    assert a.dot(b) == pytest.approx(np.vdot(A, B))


def test_every_indicator_on_three_bits():
    for start, stop in np.ndindex(9, 9):
        wanted = [start <= j < stop for j in range(8)]
        assert Train.indicator(3, start, stop).to_array().tolist() == wanted


def test_180_bits_are_exact():
    start, stop = 3**100, 3**113
    box = Train.indicator(180, start, stop)
    assert box.at([start - 1, start, stop - 1, stop]).tolist() == [0, 1, 1, 0]
    assert box.at(np.array([0, 2**63 - 1])).tolist() == [0, 0]
    assert box.dot(Train.constant(180, 1)) == pytest.approx(stop - start)
    assert (1e200 * box).norm == pytest.approx(1e200 * float(stop - start) ** 0.5)
    assert max((box + box * box).rounded().ranks) <= 3


@pytest.mark.parametrize("tol", [0.3, 1e-3, 1e-8])
def test_rounding_keeps_its_bound(tol):
    values = 1 / (1j + np.arange(2**10) ** 1.5)
    exact = Train.from_array(values)
    for train in (exact.rounded(tol), Train.from_array(values, tol)):
        assert np.linalg.norm(train.to_array() - values) <= tol * np.linalg.norm(values)
        assert sum(train.ranks) < sum(exact.ranks)


def test_zero_rounds_to_rank_one():
    assert (0 * a).rounded(0.1).ranks == (1, 1, 1, 1)


def test_bad_input_is_named():
    for indices in ([32], [-1], [0.5]):
        with pytest.raises(QLSPError, match="indices"):
            a.at(indices)
    with pytest.raises(QLSPError, match="5 and 2 bits"):
        a + Train.constant(2)
    with pytest.raises(LimitError, match="too large to store"):
        Train.constant(60).to_array()
