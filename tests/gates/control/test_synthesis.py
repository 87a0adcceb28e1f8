"""Random lists of actions against NumPy. Few kinds and shared controls make the rewrites meet."""

import os

import numpy as np
import pytest
from qiskit.quantum_info import Pauli, random_unitary
from scipy.linalg import expm

from qiskit_qlsp.bits import Cube
from qiskit_qlsp.gates.control.actions import Flip, OneQubit, Phase, Rotation, undone, without
from qiskit_qlsp.gates.control.compact import compact_steps
from qiskit_qlsp.gates.control.multi_controlled import Spare
from qiskit_qlsp.gates.control.reading import Reader
from qiskit_qlsp.gates.control.synthesis import synthesized
from qiskit_qlsp.gates.steps import circuit_from
from tests.helpers import random_state
from tests.nested_circuits import evolved

PAULIS = {axis: Pauli(axis.upper()).to_matrix() for axis in "xyz"}
MATRICES = [*PAULIS.values(), (PAULIS["x"] + PAULIS["z"]) / 2**0.5, 1j * PAULIS["y"], -np.eye(2)]
MATRICES += [random_unitary(2, seed=1).data, np.diag([1, 1j])]
FIRST_SEED = int(os.environ.get("QLSP_FUZZ_SEED", 0)) * 10**6


def random_actions(rng, width):
    masks, kinds = [0, *rng.integers(2**width, size=2).tolist()], rng.integers(4, size=3)
    masks += [1 << int(rng.integers(width)), masks[1] | masks[2]]
    targets, actions, controls = rng.integers(width, size=3).tolist(), [], Cube(0, 0)
    for _ in range(rng.integers(2, 24)):
        if rng.random() < 0.6:
            mask = controls.mask if rng.random() < 0.5 else masks[rng.integers(len(masks))]
            controls = Cube(mask, mask & (controls.pattern ^ 1 << int(rng.integers(width))))
        target, angle = (
            targets[rng.integers(3)],
            float(rng.choice([0.4, -0.4, np.pi, rng.normal()])),
        )
        others = without(controls, 1 << target)
        choices = [
            Flip(others, target),
            Phase(controls, angle),
            Rotation(others, target, "xyzz"[rng.integers(4)], angle),
            OneQubit(others, target, MATRICES[rng.integers(len(MATRICES))]),
        ]
        actions.append(choices[rng.choice(kinds)])
        if rng.random() < 0.25:
            actions += undone(actions[-int(rng.integers(2, 7)) : -1])
    return actions


def applied(actions, state):
    index = np.arange(len(state))
    for action in actions:
        if isinstance(action, Phase):
            new = np.exp(1j * action.angle) * state
        else:
            matrix = getattr(action, "matrix", PAULIS["x"])
            if isinstance(action, Rotation):
                matrix = expm(-0.5j * action.angle * PAULIS[action.axis])
            new = (matrix @ state.reshape(-1, 2, 2**action.target)).ravel()
        state = np.where(index & action.controls.mask == action.controls.pattern, new, state)
    return state


@pytest.mark.parametrize(
    "seed", range(FIRST_SEED, FIRST_SEED + int(os.environ.get("QLSP_FUZZ", 120)))
)
def test_random_actions_under_random_controls(seed):
    rng = np.random.default_rng(seed)
    inner, count, clean = int(rng.integers(2, 8)), int(rng.integers(3)), seed % 4
    width, actions = inner + count, random_actions(rng, inner)
    controls = Cube((2**count - 1) << inner, int(rng.integers(2**count)) << inner)
    start = random_state(rng, 2**width)
    wanted = applied([action.under(controls) for action in actions], start)
    actions = Reader().controlled(actions, controls)
    spare = Spare(tuple(range(width, width + clean)), 2**width - 1)
    for steps in (synthesized(actions, spare), compact_steps(actions)):
        found = evolved(circuit_from(steps, width + clean), start)
        np.testing.assert_allclose(found, wanted, atol=1e-10)
