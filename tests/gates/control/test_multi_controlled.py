"""Each construction under many controls, against its action on a random state."""

import numpy as np
import pytest

from qiskit_qlsp.bits import Cube
from qiskit_qlsp.gates.control.multi_controlled import (
    Spare,
    cx_count,
    exact_flip,
    phase_on,
    relative_flip,
    z_rotation,
)
from qiskit_qlsp.gates.steps import circuit_from
from tests.helpers import random_state
from tests.nested_circuits import evolved

CASES = [(count, clean, dirty) for count in range(9) for clean, dirty in ((0, 0), (1, 0), (0, 1))]
CASES += [(5, 0, 3), (5, 3, 0), (7, 2, 0), (9, 1, 0), (10, 0, 0), (11, 1, 0)]


def controls_of(count):
    return Cube(2**count - 1, 0b1011_0110_1001_1101 % 2**count)


@pytest.mark.parametrize(("count", "clean", "dirty"), CASES)
def test_flips_rotations_and_phases(count, clean, dirty):
    width, controls = count + 1 + dirty, controls_of(count)
    spare = Spare(tuple(range(width, width + clean)), 2**width - 1)
    start, index = random_state(np.random.default_rng(count), 2**width), np.arange(2**width)
    holds, target = index & controls.mask == controls.pattern, index >> count & 1
    for steps, wanted in [
        (exact_flip(controls, count, spare), start[index ^ holds << count]),
        (
            z_rotation(controls, count, 0.8, spare.clean),
            start * np.exp(0.8j * holds * (target - 0.5)),
        ),
        (phase_on(controls, 0.8, spare), start * np.exp(0.8j * holds)),
        (phase_on(controls, -np.pi, spare), start * (1 - 2 * holds)),
    ]:
        found = evolved(circuit_from(steps, width + clean), start)
        np.testing.assert_allclose(found, wanted, atol=1e-12)


def test_a_rotation_under_very_many_controls():
    controls, index = controls_of(15), np.arange(2**16)
    start = random_state(np.random.default_rng(0), 2**16)
    turns = (index & controls.mask == controls.pattern) * ((index >> 15) - 0.5)
    found = evolved(circuit_from(z_rotation(controls, 15, 0.8), 16), start)
    np.testing.assert_allclose(found, start * np.exp(0.8j * turns), atol=1e-12)


@pytest.mark.parametrize(
    ("count", "most"), [(2, 3), (3, 6), (4, 10), (5, 14), (6, 20), (7, 28), (8, 36)]
)
def test_a_relative_flip_permutes_as_an_exact_one(count, most):
    controls, index = controls_of(count), np.arange(2 ** (count + 1))
    start, steps = (
        random_state(np.random.default_rng(0), len(index)),
        relative_flip(controls, count),
    )
    wanted = start[index ^ (index & controls.mask == controls.pattern) << count]
    found = evolved(circuit_from(steps, count + 1), start)
    np.testing.assert_allclose(abs(found), abs(wanted), atol=1e-12)
    assert cx_count(steps) <= most
