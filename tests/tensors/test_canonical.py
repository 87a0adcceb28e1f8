import numpy as np
import pytest
import scipy.linalg
from scipy.stats import ortho_group, unitary_group

from qiskit_qlsp.tensors.canonical import canonical_svd, with_fixed_phases


@pytest.mark.parametrize("group", [ortho_group, unitary_group])
@pytest.mark.parametrize("values", [[5, 4, 3, 2, 1], [3, 3, 2, 0, 0], [2] * 5, [0] * 5])
def test_the_factors_are_right_and_do_not_follow_rounding(group, values):
    matrix = group.rvs(5, random_state=1) * values @ group.rvs(5, random_state=2)
    found = left, sizes, right = canonical_svd(matrix)
    np.testing.assert_allclose(left * sizes @ right, matrix, atol=1e-13)
    for unitary in (left, right):
        np.testing.assert_allclose(unitary @ unitary.conj().T, np.eye(5), atol=1e-13)
    assert len(set(sizes)) == len(set(values))
    for seed in range(5):
        nudged = matrix * (1 + 3e-16 * np.random.default_rng(seed).normal(size=(5, 5)))
        for factor, same in zip(found, canonical_svd(nudged), strict=True):
            np.testing.assert_allclose(factor, same, atol=1e-12)


def test_a_padded_unitary_has_no_right_factor():
    matrix = scipy.linalg.block_diag(3 * unitary_group.rvs(6, random_state=1), 0, 0)
    np.testing.assert_allclose(canonical_svd(matrix)[2], np.eye(8), atol=1e-14)


def test_symmetric_columns_get_the_same_signs_however_they_come():
    sines = np.sin(np.pi * np.outer(range(1, 9), range(1, 9)) / 9)
    turned = sines * np.exp(1j * np.arange(8))
    np.testing.assert_allclose(with_fixed_phases(turned), with_fixed_phases(-sines), atol=1e-14)
