"""Axes and spaces against NumPy's grids and the second difference."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qiskit_qlsp.tensors.space import FIXED, INSULATED, WRAPPED, Axis, End, Space

ENDS = [*itertools.product((FIXED, INSULATED), repeat=2), (WRAPPED, WRAPPED)]
AXES = [Axis(8, ends, centred, -1.0, 3.0) for ends in ENDS for centred in (False, True)]
each_axis = pytest.mark.parametrize("axis", AXES)


def points_of(axis):
    nodes = np.linspace(axis.start, axis.stop, axis.cells + 1)
    if axis.centred:
        return (nodes[1:] + nodes[:-1]) / 2
    return nodes[axis.ends[0] == FIXED : len(nodes) - (axis.ends[1] != INSULATED)]


def test_kinds_of_end():
    ends = FIXED, INSULATED, End(2.0, 1.0), WRAPPED
    assert [end.kind for end in ends] == ["fixed", "flux", "flux", "periodic"]


@each_axis
def test_unknowns_lie_on_the_grid(axis):
    points = points_of(axis)
    assert axis.count == len(points)
    assert axis.bits == np.ceil(np.log2(len(points)))
    assert_allclose(axis.coordinate(np.arange(axis.count)), points)
    on_boundary = 0 if axis.periodic else np.isin(points, [-1, 3]).sum()
    assert axis.boundary_nodes == on_boundary


@each_axis
def test_positions_are_the_nearest(axis):
    places = np.random.default_rng(0).uniform(-2, 4, 50)
    assert axis.positions_of(places) == abs(places[:, None] - points_of(axis)).argmin(1).tolist()


@each_axis
def test_the_ring_holds_mirror_images(axis):
    images = axis.mirrored(np.eye(axis.count), 0)
    assert images.shape == (2**axis.ring_bits, axis.count)
    assert_array_equal(images.T @ images, np.diag(axis.copies(np.arange(axis.count))))
    assert_array_equal(axis.mirrored(np.eye(axis.count), 1), images.T)

    # The ring's second difference keeps the symmetry, and its lowest mode has lowest_angle.
    shift = np.roll(np.eye(axis.sites), 1, axis=0)
    shift[0] *= -1 if axis.is_twisted else 1
    difference = (2 * np.eye(axis.sites) - shift - shift.T) @ images
    on_axis = np.linalg.pinv(images) @ difference
    assert_allclose(images @ on_axis, difference, atol=1e-12)
    lowest = np.linalg.eigvals(on_axis).real.min()
    assert lowest == pytest.approx(2 - 2 * np.cos(axis.lowest_angle), abs=1e-12)


@each_axis
def test_coarser_axes_cover_the_same_range(axis):
    assert axis.in_blocks(0) == axis
    assert axis.coarsened(1).width == axis.in_blocks(1).width == 2 * axis.width
    assert axis.in_blocks(1).count == axis.cells // 2


def test_unknowns_are_numbered_as_numpy_does():
    space = Space.on([AXES[0], AXES[3], AXES[6]])
    unknowns = np.arange(space.size)
    assert_array_equal(space.positions(unknowns), np.unravel_index(unknowns, space.shape))
    grids = np.meshgrid(*map(points_of, space.axes), indexing="ij")
    assert_allclose(space.coordinates(unknowns), np.reshape(grids, (3, -1)))
    lines = [[0, 5], [3], [8, 1, 2]]
    assert (
        space.unknowns(lines) == np.ravel_multi_index(np.ix_(*lines), space.shape).ravel().tolist()
    )


def test_fields_add_up():
    assert Space({"u": (Axis(3), Axis(4)), "v": (Axis(5),)}).size == 17


def test_positions_are_exact_past_64_bits():
    space = Space.of_shape(2**50 + 1, 2**50 - 1, 3)
    (unknown,) = space.unknowns([[2**50], [2**49 + 1], [2]])
    assert np.ravel(space.positions(np.array([unknown]))).tolist() == [2**50, 2**49 + 1, 2]


def test_evenly_spaced_positions_reach_both_ends():
    assert Space.of_shape(9, 3, 7).evenly_spaced([3, 10, 1]) == [[0, 4, 8], [0, 1, 2], [3]]
