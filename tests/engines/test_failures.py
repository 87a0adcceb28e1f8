"""A failure names its cause, and a way out that works."""

import re

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import qiskit_qlsp as qlsp
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet

A, B = [[2, -1], [-1, 3]], [1, 2]  # x = (1, 1)


class Broken(StatevectorSampler):
    def run(self, pubs, *, shots=None):
        raise RuntimeError("out of order")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"backend": Broken(), "shots": 10}, "out of order"),
        ({"backend": AerSimulator(method="stabilizer"), "shots": 10}, "stabilizer"),
        ({"backend": AerSimulator(), "shots": 10, "runtime_options": {"simulator": 3}}, "dict"),
        ({"backend": StatevectorEstimator()}, "single numbers"),
    ],
)
def test_a_backend_that_cannot_serve(options, cause):
    with pytest.raises(qlsp.QLSPError, match=cause):
        qlsp.solve(A, B, **options)


@pytest.mark.parametrize(
    ("observable", "cause"),
    [
        (SparsePauliOp(["Z"], [Parameter("a")]), "parameters"),
        (np.full((2, 2), 1e308), "double precision"),
        ((2, 2), "two dimensions"),
    ],
)
def test_an_observable_that_cannot_be_measured(observable, cause):
    with pytest.raises(qlsp.QLSPError, match=cause):
        qlsp.expectation(qlsp.build_solver(A, B), observable, 10)


@pytest.mark.parametrize("shots", [None, 100])
def test_the_backends_that_a_refusal_names_take_the_job(shots):
    narrow = qlsp.Limits(qubits=1)
    with pytest.raises(qlsp.QLSPError) as refusal:
        qlsp.solve(A, B, limits=narrow, shots=shots)
    names = re.findall(r'backend="(\w+)"', str(refusal.value))
    assert names
    assert ("without shots" in str(refusal.value)) == bool(shots)
    for name in names:
        np.testing.assert_allclose(qlsp.solve(A, B, limits=narrow, backend=name).x, 1, atol=2e-3)


def test_a_sweep_refuses_an_x_that_it_could_not_keep():
    rod = ConvectionDiffusion((0, 1), source=1, boundary=Dirichlet(0)).discretize(2**40)
    with pytest.warns(qlsp.QLSPWarning, match='task="integral"'):
        qlsp.sweep(rod, {"backend": "emulator"})
    assert not qlsp.sweep(rod, {"backend": "emulator"}, task="integral").failed
