"""Nested grids and their preconditioner, against hat functions written out."""

import functools

import numpy as np
import pytest

from qiskit_qlsp.operators.hierarchy import Hierarchy
from qiskit_qlsp.tensors.arrays import Compressed, Stored
from qiskit_qlsp.tensors.space import Space
from tests.hats import axis_of, frame, hats, hierarchy_of


@pytest.mark.parametrize(
    ("ends", "bits", "reaction", "stretch"),
    [
        ("DD", 9, 0, 1),
        ("ND", 9, 0, 1),
        ("NN", 9, 1e5, 1),
        ("PP", 9, 1e-3, 1),
        ("DD DD", 5, 0, 1),
        ("DN PP", 5, 0, 6),
        ("DD DD DD", 3, 30, 1),
    ],
)
def test_the_bound_lies_a_little_under_the_dense_eigenvalue(ends, bits, reaction, stretch):
    hierarchy = hierarchy_of(ends, bits, reaction=reaction, stretch=stretch)
    F = frame(hierarchy)
    root = np.linalg.cholesky(F @ F.T)
    values = np.linalg.eigvalsh(root.T @ (hierarchy.stiffness(1.0, reaction) @ root))
    bound = hierarchy.spectral_bound(1.0, reaction)
    assert values[0] / 5 < bound.value < 0.96 * values[0]
    assert values[-1] <= len(hierarchy.levels)
    assert not bound.certain


@pytest.mark.parametrize("ends", ["DD NN", "ND DN", "PP DD"])
def test_the_least_energy_is_a_bound(ends):
    hierarchy = hierarchy_of(ends, 3, stretch=3)
    values = np.linalg.eigvalsh(hierarchy.stiffness(2.0, 0.5).toarray())
    assert values[0] / 5 < hierarchy.least_energy(2.0, 0.5) <= values[0] * (1 + 1e-12)


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("ends", ["DD NN", "ND DN", "PP DD"])
def test_a_train_is_restricted_as_its_entries_are(ends, level):
    pairs = zip((3, 4), ends.split(), strict=True)
    hierarchy = Hierarchy(tuple(axis_of(bits, 0.1, kind) for bits, kind in pairs))
    values = np.random.default_rng(0).normal(size=hierarchy.shape)
    P = functools.reduce(np.kron, [hats(side, level) for side in hierarchy.axes])
    stored = Stored(values.ravel(), Space.on(hierarchy.axes))
    for given in (stored, Compressed(stored.train, stored.space)):
        np.testing.assert_allclose(hierarchy.restricted(given, level), P.T @ values.ravel())
