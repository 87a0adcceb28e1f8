"""Coefficients from samples, on grids too large to list."""

import numpy as np
import pytest

from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.tensors.coefficients import Samples


def test_the_edges_of_boxes_are_found_exactly():
    def inclusion(i, j):
        return 1.0 + 2 * ((i >= 123_456_789) & (j < 987_654)) + (i >= 123_456_999)

    found = Samples(inclusion, (30, 20), [[], []]).coefficient(1e-3)
    assert [edge[1:-1].tolist() for edge in found.angles.edges] == [
        [123_456_789, 123_456_999],
        [987_654],
    ]
    values = found.largest * np.cos(found.angles.values / 2) ** 2
    np.testing.assert_allclose(values, [[1, 1], [3, 1], [4, 2]])


def test_a_narrow_layer_is_found_if_it_is_named():
    def layer(j):
        return 1.0 + 9 * (abs(j - 10**9) < 50)

    assert Samples(layer, (40,), [[10**9]]).coefficient(1e-3).largest == 10


def test_a_smooth_function_is_a_short_series():
    def graded(i, j):
        return 1 + i / 2**20 + np.sin(j / 2**20) ** 2

    found = Samples(graded, (20, 20), [[], []]).coefficient(1e-2)
    points = np.random.default_rng(5).integers(2**20, size=(2, 999))
    values = found.largest * np.cos(found.angles.at(*points) / 2) ** 2
    np.testing.assert_allclose(values, graded(*points), rtol=1e-2)
    assert len(found.angles.weights) < 200
    assert found.least <= values.min()


def test_noise_is_refused():
    noise = 1 + np.random.default_rng(0).random(2**16)
    with pytest.raises(LimitError, match="rotations"):
        Samples(lambda j: noise[j], (16,), [[]]).coefficient(1e-3)
