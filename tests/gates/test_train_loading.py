"""Loading trains and functions: the state of the definition, and its depth."""

import itertools
import math

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_qlsp.exceptions import LimitError, QLSPError, QLSPWarning
from qiskit_qlsp.gates import LoadFunctionGate, LoadStateGate
from qiskit_qlsp.gates.loading import isometries
from qiskit_qlsp.gates.loading.train import LoadTrainGate, cheapest_loader
from qiskit_qlsp.gates.lowering import device_circuit
from qiskit_qlsp.tensors.trains import Train

RNG = np.random.default_rng(0)


def bell(x):
    return np.exp(-50 * (x - 0.5) ** 2)


def distance(gate, values):
    return np.linalg.norm(Statevector(gate.definition).data - values / np.linalg.norm(values))


def depth(gate):
    circuit = device_circuit(gate)
    joined = [sorted(circuit.find_bit(q).index for q in item.qubits) for item in circuit.data]
    pairs = {tuple(pair) for pair in joined if len(pair) > 1}
    line = sorted({qubit for pair in pairs for qubit in pair})
    assert pairs <= set(itertools.pairwise(line)), "the entangled qubits form a line"
    return circuit.depth(lambda item: len(item.qubits) > 1)


VECTORS = {
    "one qubit": np.array([-3, 4j]),
    "negative basis state": -np.eye(8)[5],
    "product": np.kron([1j, 2, 3, -4], np.kron([0, -1], [1, 0, 0, 1])),
    "real": RNG.normal(size=2**7),
    "complex": RNG.normal(size=32) + 1j * RNG.normal(size=32),
    "many decades": 10 ** RNG.uniform(-12, 0, 32),
    "bond past a qubit": np.einsum("ac,b->abc", RNG.normal(size=(4, 4)), [1, 2j]).ravel(),
    "w": np.eye(64)[[1, 2, 4, 8, 16, 32]].sum(axis=0),
}


@pytest.mark.parametrize("name", VECTORS)
@pytest.mark.parametrize("fitted", [True, False])
def test_a_train_is_loaded_exactly(name, fitted, monkeypatch):
    if not fitted:
        monkeypatch.setattr(isometries, "fit_isometry", lambda *_: None)
    assert distance(LoadTrainGate(Train.from_array(VECTORS[name])), VECTORS[name]) < 1e-10


def test_tol_buys_depth_and_train_is_what_is_prepared():
    values, depths = -7 * bell(np.arange(2**10) / 2**10), []
    for tol in (0.9, 3e-2, 1e-3):
        gate = LoadTrainGate(Train.from_array(values), tol)
        assert distance(gate, values) <= tol
        assert distance(gate, gate.train.to_array()) < 1e-11
        assert gate.train.norm == pytest.approx(np.linalg.norm(values))
        depths.append(depth(gate))
        assert depths[-1] <= 1.3 * gate.cost
    assert 0 == depths[0] < depths[1] < depths[2]


def test_a_step_grows_from_the_middle():
    assert depth(LoadTrainGate(Train.indicator(20, 0, 314_573))) <= 19


def test_the_depth_of_a_smooth_function_stops_growing():
    assert depth(LoadFunctionGate(bell, 50)) <= 25
    assert depth(LoadFunctionGate(lambda x, y: np.exp(3j * x - y), (60, 60), 1e-9)) == 0
    plates = [LoadFunctionGate(lambda x, y: np.sin(x + y), (n, n), 1e-2) for n in (10, 40)]
    assert depth(plates[1]) <= depth(plates[0]) + 2


@pytest.mark.parametrize(
    ("f", "bits"),
    [
        (lambda x: -1, 3),
        (lambda x: math.sin(5 * x) if x < 0.3 else 0.2j, 7),
        (lambda x, y: x - 2 * y**2, (3, 4)),
        (lambda x, y, z: (x < 0.3) + y * z, np.array([2, 3, 2])),
    ],
)
def test_a_function_is_loaded_in_c_order(f, bits):
    axes = np.ix_(*(np.arange(2**count) / 2**count for count in np.ravel(bits)))
    wanted = np.vectorize(f, otypes=[complex])(*axes).ravel()
    assert distance(LoadFunctionGate(f, bits, 1e-4), wanted) <= 1e-4


def test_a_function_means_what_it_gives_for_one_point():
    x = np.arange(16) / 16
    with pytest.warns(QLSPWarning, match="point by point"):
        gate = LoadFunctionGate(lambda x: x * np.min([x, 1 - x]), 4)
    assert distance(gate, x * np.minimum(x, 1 - x)) <= 1e-3


@pytest.mark.parametrize("is_opaque", [False, True])
def test_a_narrow_feature_is_found_or_else_must_be_named(is_opaque):
    def pulse(x):
        return np.exp(-((1e9 * ((np.spacing(x) * 0 + x if is_opaque else x) - 0.3)) ** 2))

    if is_opaque:
        with pytest.raises(QLSPError, match=r"cannot be bounded.*breaks"):
            LoadFunctionGate(pulse, 50)
    train = LoadFunctionGate(pulse, 50, breaks=[0.3] if is_opaque else None).train
    assert train.norm**2 / 2**50 == pytest.approx(1e-9 * math.sqrt(math.pi / 2), rel=1e-3)
    assert train.at(int((0.3 + 1e-9) * 2**50)) == pytest.approx(1 / math.e, abs=5e-3)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2], 1), {}, "must be a function"),
        ((lambda x: 1 / x, 4), {}, r"f\(0\) is infinite"),
        ((lambda x: np.sqrt(0.5 - x), 2), {}, r"f\(0.75\) is NaN"),
        ((bell, (2, 2)), {}, "one value per point"),
        ((bell, 0), {}, "bits"),
        ((bell, 2.5), {}, "bits"),
        ((bell, 63), {}, "bits"),
        ((bell, (2, 2, 2, 2)), {}, "one to three axes"),
        ((bell, 4, 0), {}, "tol"),
        ((bell, 4), {"breaks": [2]}, "between 0 and 1"),
        ((np.add, (4, 4)), {"breaks": [0.5]}, "each of the 2 axes"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(QLSPError, match=message):
        LoadFunctionGate(*arguments, **options)


def test_a_high_rank_is_refused():
    with pytest.raises(LimitError, match="reached rank 128"):
        LoadFunctionGate(np.equal, (7, 7))


def test_a_stored_vector_gets_the_cheaper_loader():
    smooth = bell(np.arange(1000) / 1000)
    gate = cheapest_loader(smooth, 1e-2)
    assert isinstance(gate, LoadTrainGate)
    assert distance(gate, np.pad(smooth, (0, 24))) <= 1e-2
    assert isinstance(cheapest_loader(RNG.normal(size=2**17), 1e-2), LoadStateGate)
