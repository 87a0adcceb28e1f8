"""Self-inverse encodings and their walks, through their definitions."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_qlsp import BlockEncodingGate, QLSPError, QSVTGate, block_encode
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
from qiskit_qlsp.gates import WalkGate, encode_blocks, encode_self_inverse
from qiskit_qlsp.gates.lowering import device_circuit
from tests.helpers import (
    assert_encodes,
    banded,
    final_state,
    holding,
    kronecker_sum,
    random_sparse,
    random_state,
    unrolled,
)

RNG = np.random.default_rng(3)
LINE = {-1: -1, 0: 2, 1: -1}
SKEWED = np.array([[1, 2j], [0.5, -1]])


def sparse(matrix):
    return block_encode(matrix, "sparse")


def symmetrised(matrix):
    return matrix + matrix.conj().T


def pauli(**terms):
    return block_encode(SparsePauliOp.from_list(terms.items()))


def own(*, is_self_inverse):
    circuit = QuantumCircuit(2)
    circuit.h(1)
    circuit.cx(1, 0)
    circuit.h(1)
    if not is_self_inverse:
        circuit.s(1)
    return BlockEncodingGate(circuit, 2.0, num_matrix_qubits=1)


FREE = {
    "stencil": lambda: sparse(banded(16, LINE)),
    "ring": lambda: sparse(banded(16, LINE | {15: -1, -15: -1})),
    "complex": lambda: sparse(banded(16, {-1: 1 + 2j, 0: -1, 1: 1 - 2j})),
    "far": lambda: sparse(banded(16, {-3: 1, -2: 0.5, 2: 0.5, 3: 1})),
    "plane": lambda: sparse(kronecker_sum(banded(4, LINE), banded(8, LINE))),
    "insulated": lambda: sparse(banded(64, LINE) - np.diag(np.isin(range(64), [0, 63]))),
    "potential": lambda: sparse(banded(16, LINE) + np.diag(RNG.normal(size=16) * 3)),
    "diagonal": lambda: sparse(np.diag([1, -2, 0.3])),
    "dense": lambda: block_encode(symmetrised(random_sparse(RNG, 3, 3, 1, True)), "dense"),
    "paulis": lambda: pauli(XY=1, ZI=-0.5, YY=0.3, II=-2, IX=0.1),
    "one pauli": lambda: pauli(XY=-2),
    "turned": lambda: 2j * sparse(banded(16, {-1: 1, 1: -1})).adjoint(),
    "sum": lambda: pauli(XY=1, ZZ=2) - 2 * sparse(banded(4, LINE)),
    "tensor": lambda: pauli(X=1j, Z=2j) ^ sparse(banded(4, {-1: 1, 1: -1})),
    "twins": lambda: (a := sparse(SKEWED)) + a.adjoint(),
    "gram": lambda: -(a := sparse([[1, 2], [0, 1j], [1, 0]])).adjoint() @ a,
    "sandwich": lambda: (a := sparse(SKEWED)).adjoint() @ pauli(X=1, Z=-2) @ a,
    "own": lambda: own(is_self_inverse=True),
}
DEARER = {
    "padded": lambda: sparse(banded(11, LINE)),
    "varying": lambda: sparse(symmetrised(np.diag(RNG.normal(size=15), 1)) + np.eye(16)),
    "complex and varying": lambda: sparse(symmetrised(np.diag(random_state(RNG, 7), 1))),
    "scattered": lambda: sparse(symmetrised(random_sparse(RNG, 7, 7, 0.2, True))),
    "own": lambda: own(is_self_inverse=False),
    "dilation": lambda: encode_blocks([[None, a := sparse(SKEWED)], [a.adjoint(), None]]),
    "qsvt": lambda: QSVTGate(sparse(SKEWED), [0.2, 0, 0.5]),
    "commutator": lambda: 1j * ((h := pauli(X=1, Z=2)) @ (k := pauli(Y=1)) - k @ h),
}


@pytest.mark.parametrize("make", [*FREE.values(), *DEARER.values()], ids=[*FREE, *DEARER])
def test_the_walk_gives_chebyshev_polynomials(make):
    encoding = make()
    matrix, mirror = encoding.to_sparse().toarray(), encode_self_inverse(encoding)
    assert mirror.alpha == pytest.approx(encoding.alpha)
    assert_encodes(mirror, matrix)
    start = random_state(RNG, 2**mirror.scratch.start)
    for once in (unrolled(holding(mirror)), unrolled(device_circuit(mirror))):
        np.testing.assert_allclose(
            final_state(once.compose(once), start)[: len(start)], start, atol=1e-9
        )
    walk, x = WalkGate(encoding), matrix / encoding.alpha
    third = encoding.alpha * (4 * x @ x @ x - 3 * x)
    assert_encodes(walk, third, unrolled(holding(walk).repeat(3)))
    np.testing.assert_allclose((walk**3).to_sparse().toarray(), third, atol=1e-9)


@pytest.mark.parametrize("make", FREE.values(), ids=FREE)
def test_many_constructions_are_self_inverse_for_nothing(make):
    encoding = make()
    assert encode_self_inverse(encoding).cost <= 1.25 * encoding.cost + 8


@pytest.mark.parametrize("count", [-3, 0, 2, 5])
def test_a_power_is_so_many_steps_also_under_control(count):
    walk = WalkGate(pauli(XY=1, ZI=-0.5, YY=0.3))
    wanted = np.linalg.matrix_power(walk.to_matrix(), count)
    np.testing.assert_allclose(walk.inverse().power(-count).to_matrix(), wanted, atol=1e-9)
    controlled = walk.power(count).control(1).to_matrix()
    np.testing.assert_allclose(controlled[1::2, 1::2], wanted, atol=1e-9)
    np.testing.assert_allclose(controlled[::2, ::2], np.eye(len(wanted)), atol=1e-9)


def test_a_stencil_of_any_size_walks_at_the_cost_of_its_encoding():
    pde = ConvectionDiffusion((0, 1), boundary=Dirichlet(0))
    encoding = block_encode(pde.discretize(2**40 + 1).steady().matrix)
    assert WalkGate(encoding).power(10**9).cost <= 1.2e9 * encoding.cost


def test_a_matrix_that_is_not_hermitian_is_refused():
    for matrix in (SKEWED, [[1, 2]], 1j * np.eye(2)):
        with pytest.raises(QLSPError, match="needs a Hermitian matrix, and A is not\\."):
            WalkGate(block_encode(matrix))
    circuit = QuantumCircuit(30)
    circuit.h(range(30))
    wide = BlockEncodingGate(circuit, num_matrix_qubits=29)
    with pytest.raises(QLSPError, match="hermitian=True"):
        WalkGate(wide)
    assert WalkGate(wide, hermitian=True).power(2).num_qubits == 31


@pytest.mark.parametrize("seed", range(10))
def test_any_hermitian_stencil_gets_a_self_inverse_form(seed):
    rng = np.random.default_rng(seed)

    def line(size):
        offsets = rng.choice([1, 1, 1, 2, 3, size - 1], rng.integers(1, 3))
        half = banded(size, {at: rng.choice([-1, 2, 1j]) for at in offsets} | {0: rng.integers(2)})
        half = half + 0.0
        half[-1, -1] += rng.integers(2)
        half[0, 1] *= rng.choice([1, 1, 2])
        return symmetrised(half)

    sizes = rng.choice([3, 4, 6], 2) if seed % 2 else rng.choice([5, 16, 24, 32], 1)
    matrix = kronecker_sum(*map(line, sizes))
    mirror = encode_self_inverse(sparse(matrix))
    assert_encodes(mirror, matrix)
    start, once = random_state(rng, 2**mirror.scratch.start), unrolled(holding(mirror))
    np.testing.assert_allclose(
        final_state(once.compose(once), start)[: len(start)], start, atol=1e-9
    )
