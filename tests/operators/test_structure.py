import numpy as np
import pytest
import scipy.sparse as sp

from qiskit_qlsp import QLSPError
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.operators.bands import partial_permutations
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.tensors.piecewise import Piecewise
from qiskit_qlsp.validation import as_sparse
from tests.helpers import banded, heat_matrix, kronecker_sum, random_sparse


def ring(size):
    return banded(size, {1 - size: -1, -1: -2, 0: 3, 1: -1, size - 1: -2})


@pytest.mark.parametrize("grid", [(12,), (5, 7), (4, 3, 6)])
def test_the_grid_of_a_stencil_is_found(grid):
    assert as_matrix(kronecker_sum(*map(heat_matrix, grid))).grid == grid


def test_a_prototype_expands_to_the_whole_matrix():
    prototype = GridMatrix(
        kronecker_sum(heat_matrix(11), ring(11)), (14, 17), stored_grid=(11, 11), identity=2
    )
    wanted = kronecker_sum(heat_matrix(14), ring(17)) + 2 * np.eye(14 * 17)
    np.testing.assert_allclose(prototype.to_sparse().toarray(), wanted)


def test_a_varying_prototype_and_a_huge_expansion_are_refused():
    with pytest.raises(QLSPError, match="varies"):
        GridMatrix(np.diag(np.arange(11.0)), [99], stored_grid=[11])
    with pytest.raises(QLSPError, match="too large to store"):
        GridMatrix(heat_matrix(11), [2**50], stored_grid=[11]).to_sparse()


def test_duplicates_are_summed_without_overflow_and_the_input_is_untouched():
    given = sp.coo_array((np.array([100, 100, 0], np.int8), ([0, 0, 1], [0, 0, 1])))
    assert as_sparse(given, "A").toarray().tolist() == [[200, 0], [0, 0]]
    assert given.nnz == 3


@pytest.mark.parametrize("seed", range(4))
def test_partial_permutations_share_no_row_or_column(seed):
    entries = sp.coo_array(random_sparse(np.random.default_rng(seed), 12, 9))
    numbers = partial_permutations(entries.row, entries.col, entries.data)
    for lines in (entries.row, entries.col):
        assert len(set(zip(numbers, lines, strict=True))) == entries.nnz


@pytest.mark.parametrize("seed", range(6))
def test_cubes_cover_a_piecewise_function(seed):
    rng = np.random.default_rng(seed)
    edges = np.array([0, *sorted(rng.choice(np.arange(1, 32), 5, replace=False)), 32]), np.arange(5)
    function = Piecewise(edges, rng.choice([0, 0, 1.5, -2, np.nan], (6, 4)))
    table, found = function.table(), np.zeros(128)
    for (mask, pattern), value in function.compressed().cubes(rng.permutation(2), 1000):
        found[np.arange(128) & mask == pattern] += value
    np.testing.assert_array_equal(found[~np.isnan(table)], table[~np.isnan(table)])
