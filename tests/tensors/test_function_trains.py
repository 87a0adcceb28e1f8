"""Trains from samples, against all values where those can be listed."""

import numpy as np
import pytest

from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.tensors.function_trains import train_of_function


def on_unit_box(function, bits):
    return lambda *indices: function(*(j / 2**n for j, n in zip(indices, bits, strict=True)))


CASES = {
    "small": (lambda x, y: x + 2j * y**2, (3, 4), 1e-12),
    "step, wave, kink": (lambda x: (x < 0.3) * np.exp(9j * x) + abs(x - 0.7), (18,), 1e-10),
    "ends": (lambda x: np.cos(x) * (x > 0) + 500 * (x == 1 - 2**-18), (18,), 1e-10),
    "peak": (lambda x: np.exp(-1e8 * (x - 0.3337) ** 2), (18,), 1e-4),
    "rotated": (lambda x, y: np.exp(-30 * (x + y - 1) ** 2 - 9 * (x - y) ** 2), (9, 10), 1e-8),
    "cone": (lambda x, y: np.hypot(x - 0.3, y - 0.4), (9, 9), 1e-4),
    "box and wave": (
        lambda x, y, z: (x < 0.3) * (y > 0.41) * np.exp(5j * (x * y + z)) + (z < 0.77),
        (6, 7, 6),
        1e-10,
    ),
    "uneven": (lambda x, y, z: np.sin(x + y + z), (1, 15, 2), 1e-10),
}


@pytest.mark.parametrize("case", CASES)
def test_all_values_are_within_tol(case):
    function, bits, tol = CASES[case]
    f = on_unit_box(function, bits)
    wanted = f(*np.indices([2**count for count in bits])).ravel()
    error = np.linalg.norm(train_of_function(f, bits, tol).to_array() - wanted)
    assert error <= tol * np.linalg.norm(wanted)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_jump_is_found_to_the_index_at_any_scale(scale):
    edge = 3**38
    train = train_of_function(lambda j: scale * (j < edge), (62,), 1e-10)
    found = train.at([0, edge - 1, edge, 2**62 - 1]) / scale
    np.testing.assert_allclose(found, [1, 1, 0, 0], atol=1e-6)


def test_180_bits_need_few_samples():
    counts, bits = [], (60, 60, 60)

    def function(x, y, z):
        counts.append(x.size)
        return np.sin(x + 2 * y) * (z < 0.3)

    train = train_of_function(on_unit_box(function, bits), bits, 1e-9)
    assert train.at(2**179 + 2**118 + 5) == pytest.approx(np.sin(1), abs=1e-7)
    assert max(train.ranks) == 2
    assert sum(counts) < 10**6


def test_breaks_name_what_sampling_misses():
    def f(i, j):
        return 1 + 1e9 * (i == 777_777) * (j == 99_999)

    spike = 777_777 * 2**20 + 99_999
    assert train_of_function(f, (20, 20), 1e-6).at(spike) == pytest.approx(1)
    named = train_of_function(f, (20, 20), 1e-6, breaks=[[777_777], [99_999]])
    assert named.at([spike, spike + 1]) == pytest.approx([1e9 + 1, 1], rel=1e-3)


def test_zero_gives_a_zero_train():
    train = train_of_function(lambda i, j: 0, (20, 20), 1e-3)
    assert (train.num_bits, train.norm) == (40, 0)


def test_noise_is_refused_with_its_rank():
    rng = np.random.default_rng(0)
    with pytest.raises(LimitError, match=r"reached rank \d{3}"):
        train_of_function(lambda j: rng.normal(size=j.shape), (40,), 1e-3)


def test_values_must_be_finite():
    with pytest.raises(QLSPError, match="nan at index 0"):
        train_of_function(lambda j: np.where(j == 0, np.nan, 1), (40,), 1e-3)
