"""Every form of a grid array against the NumPy array that it stands for."""

import functools

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from numpy.testing import assert_allclose

from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.tensors.arrays import (
    Compressed,
    Evaluated,
    Offset,
    Stacked,
    Stored,
    Unknown,
    sampled,
)
from qiskit_qlsp.tensors.fibres import along_axes
from qiskit_qlsp.tensors.series import BoxSeries
from qiskit_qlsp.tensors.space import FIXED, Axis, Space
from qiskit_qlsp.tensors.trains import Train

SHAPES = [(1,), (8,), (5, 3), (3, 1, 6)]


def padded(values):
    padding = [(0, max(2 ** (n - 1).bit_length(), 2) - n) for n in values.shape]
    return np.pad(values, padding).ravel()


def compressed(values):
    return Compressed(Train.from_array(padded(values)), Space.of_shape(*values.shape))


def stored(values):
    return Stored(values.ravel(), Space.of_shape(*values.shape))


def evaluated(values):
    return Evaluated(Space.of_shape(*values.shape), lambda at: values.ravel()[at.astype(int)])


def random_values(shape, seed=0, imaginary=1j):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + imaginary * rng.normal(size=shape)


def assert_stands_for(array, values):
    flat = values.ravel()
    unknowns = np.random.default_rng(1).integers(len(flat), size=7)
    for kind in (np.int64, np.int32, object):
        assert_allclose(array.at(unknowns.astype(kind)), flat[unknowns], atol=1e-12)
    assert_allclose(array.entries, flat, atol=1e-12)
    assert_allclose(array.train.to_array(), padded(values), atol=1e-12)
    assert array.norm == pytest.approx(np.linalg.norm(flat))
    assert array.is_zero == (not flat.any())
    assert array.is_real == (not flat.imag.any())
    assert_allclose(array.times(2 - 1j).entries, (2 - 1j) * flat, atol=1e-12)
    assert_allclose(array.field("u").within(1e-3).entries, flat, atol=1e-12)
    weights = random_values(values.shape, 2)
    for form in (stored, compressed, evaluated):
        assert array.dot(form(weights)) == pytest.approx(flat @ weights.ravel())


@pytest.mark.parametrize("form", [stored, compressed, evaluated])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_member_matches_numpy(form, shape):
    for values in (random_values(shape), random_values(shape, imaginary=0), np.zeros(shape)):
        assert_stands_for(form(values), values)


@pytest.mark.parametrize("shape", SHAPES)
def test_an_offset_is_its_level_and_its_series(shape):
    axes = [Axis(count, (FIXED, FIXED), centred=True) for count in shape]
    coefficients = random_values([3] * len(shape))
    lines = [chebvander((2 * np.arange(count) + 1) / count - 1, 2) for count in shape]
    values = 1.5 + (functools.reduce(np.kron, lines) @ coefficients.ravel()).reshape(shape)
    offset = Offset(Space.on(axes), 1.5, BoxSeries(axes, [coefficients]))
    assert_stands_for(offset, values)
    assert offset.distance(1.0) >= np.linalg.norm(values - 1)
    assert offset
    assert not Offset(offset.space)


@pytest.mark.parametrize("form", [stored, compressed])
@pytest.mark.parametrize("low_bits", [0, 1, 2])
def test_maps_along_axes_match_numpy(form, low_bits):
    values, rates = random_values((5, 7, 3)), np.array([0.3j, -0.1])
    maps = [
        lambda fibres: fibres.block_sums(low_bits),
        lambda fibres: fibres.wave_sums(rates, low_bits),
        lambda fibres: fibres.at(2),
    ]
    blocks = np.add.reduceat(values, np.arange(0, 5, 2**low_bits))
    waves = np.exp(np.outer(rates, np.arange(7) >> low_bits << low_bits))
    assert_allclose(along_axes(form(values), values.shape, maps), waves @ blocks[..., [2]])


def test_stacked_fields_follow_one_another():
    first, second = random_values((5, 3)), random_values((4,), imaginary=0)
    both = Stacked(initial=compressed(first), forcing=stored(second))
    flat = np.append(first, second)
    assert_allclose(both.entries, flat)
    assert_allclose(both.at(np.array([16, 2])), flat[[16, 2]])
    assert both.norm == pytest.approx(np.linalg.norm(flat))
    assert not both.is_real
    assert_allclose(both.field("forcing").entries, second)
    assert_allclose(both.times(3).field("forcing").entries, 3 * second)


def test_an_index_may_outgrow_its_unknown():
    shape = (2**21 + 1, 2**21 + 1, 2**20 + 1)
    first, second, third = (Train.basis((n - 1).bit_length(), n - 1) for n in shape)
    corner = Compressed(first.kron(second).kron(third), Space.of_shape(*shape))
    last = corner.space.size - 1
    assert corner.at(np.array([last - 1, last], dtype=np.int64)).tolist() == [0, 1]
    with pytest.raises(LimitError, match="too large to store"):
        _ = corner.entries


def test_many_samples_are_compressed_and_can_be_refined():
    values = 1 / (1 + np.arange(2.0**15))
    coarse = sampled(
        Space.of_shape(2**15), lambda: values, lambda tol: Train.from_array(values, tol), 1e-2
    )
    assert_allclose(coarse.entries, values)
    for array, error in ((coarse, 1e-2), (coarse.within(1e-8), 1e-8)):
        assert array.error == error
        assert 0 < np.linalg.norm(array.train.to_array() - values) <= error * np.linalg.norm(values)


def test_samples_that_do_not_compress_are_stored_if_they_fit():
    def refuse(tol):
        raise LimitError("rough")

    assert sampled(Space.of_shape(2**15), lambda: np.ones(2**15), refuse, 1e-2).error == 0
    with pytest.raises(LimitError, match="rough"):
        sampled(Space.of_shape(2**40), np.empty, refuse, 1e-2)


def test_an_unknown_has_no_values():
    assert not any([Unknown().is_given, Unknown().is_readable, Unknown().is_zero])
    with pytest.raises(LimitError, match="needs b"):
        _ = Unknown().norm
