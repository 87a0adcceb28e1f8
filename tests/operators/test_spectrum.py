import numpy as np
import pytest
import scipy.sparse as sp

from qiskit_qlsp.operators import GridMatrix, lanczos, spectrum
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.operators.spectrum import smallest_singular_value
from tests.helpers import banded, heat_matrix, kronecker_sum

LAPLACIAN = {-1: -1.0, 0: 2.0, 1: -1.0}


def truth(matrix):
    return np.linalg.svd(matrix, compute_uv=False)[-1]


@pytest.mark.parametrize(
    ("matrix", "source", "slack"),
    [
        (banded(300, LAPLACIAN), "closed form", 1.001),
        (-kronecker_sum(banded(20, LAPLACIAN), 3 * banded(15, LAPLACIAN)), "closed form", 1.001),
        (heat_matrix(300, 900.0), "closed form", 1.5),
        (kronecker_sum(heat_matrix(20, 50.0), heat_matrix(16, 9.0)), "closed form", 2.1),
        (banded(300, {0: 3j, 2: -1, -1: 0.5}), "Gershgorin", 2),
        (banded(300, {-1: -0.5, 0: 2, 1: -1.5}), "Hermitian part", 100),
    ],
)
def test_proven_bounds_hold_and_are_close(matrix, source, slack, monkeypatch):
    monkeypatch.setattr(spectrum, "REFINED_SIZE", 0)
    bound = smallest_singular_value(as_matrix(matrix))
    assert bound.certain
    assert source in bound.source
    assert truth(matrix) / slack <= bound.value <= truth(matrix) * (1 + 1e-9)


@pytest.mark.parametrize("shape", [(300, 300), (400, 280), (280, 400)])
def test_lanczos_is_called_an_estimate(shape):
    matrix = sp.random_array(shape, density=0.01, rng=0).toarray() + 1j * np.eye(*shape, k=0)
    bound = smallest_singular_value(as_matrix(matrix))
    assert (bound.source, bound.certain) == ("Lanczos", False)
    assert bound.value == pytest.approx(truth(matrix), rel=3e-3)
    assert "estimate" in str(bound)


def test_a_singular_matrix_gives_its_rank_and_least_nonzero_value():
    matrix = banded(300, LAPLACIAN)
    matrix[0, 0] = matrix[-1, -1] = 1
    bound = smallest_singular_value(as_matrix(matrix))
    assert bound.rank == 299
    assert bound.value == pytest.approx(4 * np.sin(np.pi / 600) ** 2)


def test_the_identity_survives_beside_a_huge_stencil():
    matrix = GridMatrix(4.0**50 * banded(11, LAPLACIAN), [2**50], stored_grid=[11], identity=1)
    assert smallest_singular_value(matrix).value == pytest.approx(1 + np.pi**2)


@pytest.mark.parametrize("shape", [(300, 300), (400, 250), (250, 400)])
@pytest.mark.parametrize("seed", range(4))
def test_lanczos_by_products_matches_the_svd(shape, seed, monkeypatch):
    monkeypatch.setattr(lanczos, "_MAX_FACTORED_BANDWIDTH", -1)
    rng = np.random.default_rng(seed)
    dense = (
        rng.normal(size=shape)
        * (rng.random(shape) < 0.05)
        * np.exp(1j * (seed % 2) * rng.random(shape))
    )
    smallest = np.linalg.svd(dense, compute_uv=False)[-1]
    assert 0.998 * smallest < lanczos.lanczos_estimate(sp.csr_array(dense)).value < smallest
    dense[0], dense[:, 0] = 0, 0
    assert lanczos.lanczos_estimate(sp.csr_array(dense)) is None


def test_a_wide_band_is_not_factored(monkeypatch):
    monkeypatch.delattr(lanczos.spla, "splu")
    scattered = sp.random_array((6000, 6000), density=1e-3, rng=1) + 5 * sp.eye_array(6000)
    assert 1 < lanczos.lanczos_estimate(sp.csr_array(scattered)).value < 5
