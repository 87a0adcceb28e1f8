"""Power series and exponentials of encodings, through their definitions."""

import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_qlsp import BlockEncodingGate, QLSPError, QSVTGate, block_encode
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
from qiskit_qlsp.gates import encode_blocks, encode_exponential, encode_polynomial, symmetry
from qiskit_qlsp.gates.power_series import PowerSeriesEncoding
from qiskit_qlsp.gates.symmetry import growth_bound, phase_of_encoded
from qiskit_qlsp.qsp.fourier_sum import decay_as_waves
from tests.helpers import assert_encodes

HERMITIAN, SKEWED = np.array([[1, 0.5], [0.5, -0.2]]), np.array([[-1, 2], [-0.5, -1]])
ODD_SIZE = np.array([[0.3, 1, 0], [0, -0.4, 1j], [0.2, 0, 0]])


@pytest.mark.parametrize("method", ["dense", "sparse"])
@pytest.mark.parametrize(
    "coefficients", [[2.0], [0, 1.0], [1, -2, 0.5, 0.3, 1.0], [0.5j, 1, 0, -1 + 1j]]
)
def test_a_power_series_of_a_matrix_that_is_not_normal(method, coefficients):
    encoding = block_encode(ODD_SIZE, method)
    powers = (np.linalg.matrix_power(ODD_SIZE / encoding.alpha, k) for k in range(5))
    wanted = sum(c * power for c, power in zip(coefficients, powers, strict=False))
    gate = PowerSeriesEncoding(encoding, np.array(coefficients))
    assert_encodes(gate, wanted)
    assert_encodes(gate.adjoint(), wanted.conj().T)


@pytest.mark.parametrize(
    ("matrix", "time", "excess"),
    [
        (HERMITIAN, -2j, 2.1),
        (HERMITIAN, 1 + 1j, 3),
        ([[0, 1], [-1, 0]], 5, 2.1),
        (ODD_SIZE, 0.3 - 0.2j, 1.5),
        (SKEWED, 0, 1),
        (SKEWED, 1, 5),
    ],
)
def test_the_exponential(matrix, time, excess):
    wanted = scipy.linalg.expm(time * np.array(matrix))
    gate, norm = encode_exponential(block_encode(matrix), time, 0.02), np.linalg.norm(wanted, 2)
    entries = gate.to_sparse().toarray()
    assert np.linalg.norm(entries - wanted, 2) <= 0.02 * norm
    assert gate.alpha <= excess * norm
    assert_encodes(gate, entries)


def test_exponentials_compose():
    encoding = block_encode(SKEWED)
    forth, back = (encode_exponential(encoding, time, 1e-6) for time in (0.1, -0.1))
    assert_encodes(forth - back, 2 * scipy.linalg.sinhm(0.1 * SKEWED), tol=1e-5)


@pytest.mark.parametrize(("width", "error"), [(0, 1e-2), (3, 1e-9), (40, 1e-4)])
def test_waves_sum_to_a_decay_whatever_commutes(width, error):
    nodes, weights = decay_as_waves(width, error)
    decay, turn = np.diag([0, width]), 3 * HERMITIAN
    waves = scipy.linalg.expm(-1j * (nodes[:, None, None] * decay + turn))
    misfit = np.tensordot(weights, waves, 1) - scipy.linalg.expm(-decay - 1j * turn)
    assert np.linalg.norm(misfit, 2) <= error


@pytest.mark.parametrize(
    ("matrix", "time", "cause"),
    [
        ([[1, 2]], 1, "square"),
        (SKEWED, np.nan, "finite"),
        (SKEWED, "1", "number"),
        (SKEWED, 1e9, "at most"),
        (SKEWED, 200, "double precision"),
    ],
)
def test_bad_input_is_named(matrix, time, cause):
    with pytest.raises(QLSPError, match=cause):
        encode_exponential(block_encode(matrix), time)


def chain(width, field):
    terms = [("ZZ", [i, i + 1], -1) for i in range(width - 1)]
    terms += [("X", [i], field) for i in range(width)]
    return block_encode(SparsePauliOp.from_sparse_list(terms, width))


def skewed(width):
    return block_encode(SparsePauliOp.from_sparse_list([("XY", [0, 1], 1j), ("Z", [1], 1)], width))


def rod(width, **data):
    pde = ConvectionDiffusion((0, 1), boundary=Dirichlet(0), **data)
    return block_encode(pde.discretize(2**width + 1).steady().matrix)


# Each takes two Hermitian encodings that do not commute, and one that is not Hermitian.
HERMITIAN_FORMS = {
    "itself": lambda h, k, a: h,
    "difference": lambda h, k, a: h - 2 * k.adjoint(),
    "power": lambda h, k, a: h**5,
    "sandwich": lambda h, k, a: (2 * h @ k) @ h,
    "commutator": lambda h, k, a: 1j * (h @ k - k @ h),
    "commuting": lambda h, k, a: (h + k) @ (2 * k + 2 * h),
    "tensor": lambda h, k, a: block_encode(HERMITIAN) ^ h,
    "mixed tensors": lambda h, k, a: (a ^ h) + (a.adjoint() ^ h),
    "gram": lambda h, k, a: a.adjoint() @ a,
    "dilation": lambda h, k, a: encode_blocks([[None, a], [a.adjoint(), h]]),
    "polynomial": lambda h, k, a: encode_polynomial(h, [1, 1, 0.1]),
}
OTHER_FORMS = {
    "product": lambda h, k, a: h @ k,
    "nearly": lambda h, k, a: h + 1e-9 * a,
    "two phases": lambda h, k, a: h + 1j * k,
    "tensor": lambda h, k, a: h ^ a,
    "blocks": lambda h, k, a: encode_blocks([[None, a], [a, h]]),
    "odd": lambda h, k, a: QSVTGate(a, [0, 0.5]),
}


@pytest.mark.parametrize("form", HERMITIAN_FORMS.values(), ids=HERMITIAN_FORMS)
def test_a_wide_hermitian_operator_keeps_alpha_near_two(form):
    small = form(chain(2, 0.7), chain(2, 0.2), skewed(2)).to_sparse().toarray()
    np.testing.assert_allclose(small, small.conj().T, atol=1e-9)
    wide = form(chain(30, 0.7), chain(30, 0.2), skewed(30))
    for time in (1.3j, -20j):
        assert encode_exponential(wide, time / wide.alpha).alpha <= 2.01


@pytest.mark.parametrize("form", OTHER_FORMS.values(), ids=OTHER_FORMS)
def test_no_other_wide_operator_is_taken_for_hermitian(form):
    assert phase_of_encoded(form(chain(30, 0.7), chain(30, 0.2), skewed(30))) is None


@pytest.mark.parametrize("form", [*HERMITIAN_FORMS.values(), *OTHER_FORMS.values()])
def test_what_is_read_from_the_parts_agrees_with_the_entries(form, monkeypatch):
    monkeypatch.setattr(symmetry, "_MAX_LISTED_SIZE", 0)
    gate = form(chain(2, 0.7), block_encode(np.diag([1, 2, 3, 5])), skewed(2))
    entries = gate.to_sparse().toarray()
    if (phase := phase_of_encoded(gate)) is not None:
        np.testing.assert_allclose(entries / phase, (entries / phase).conj().T, atol=1e-9)
    for factor in (1, -2, 1j, -1 + 1j):
        top = np.linalg.eigvalsh(factor * entries + (factor * entries).conj().T)[-1] / 2
        assert top <= growth_bound(gate.adjoint(), np.conj(factor)) + 1e-9 * gate.alpha


def test_a_wide_decay_keeps_alpha_below_two():
    stiffness, a = rod(30), skewed(30)
    for positive in (stiffness, stiffness ^ stiffness, a.adjoint() @ a):
        assert encode_exponential(positive, -20 / positive.alpha).alpha <= 2
    assert phase_of_encoded(rod(30, velocity=1)) is None


@pytest.mark.parametrize("matrix", [[[1, 1], [1, 1]], [[2, 1], [1, 2]], [[3, 1j], [-1j, -1]]])
def test_a_decay_has_an_alpha_near_its_norm(matrix):
    wanted = scipy.linalg.expm(-2 * np.array(matrix))
    gate, norm = encode_exponential(block_encode(matrix), -2, 1e-2), np.linalg.norm(wanted, 2)
    assert gate.alpha <= 2 * norm
    assert_encodes(gate, wanted, tol=1e-2 * norm / gate.alpha)


def test_a_users_word_is_taken_for_a_wide_circuit_and_checked_for_a_narrow_one():
    circuit = QuantumCircuit(30)
    circuit.h(range(30))
    wide = BlockEncodingGate(circuit, num_matrix_qubits=30)
    assert encode_exponential(wide, 9j, hermitian=True).alpha <= 2.01
    for encode in (
        encode_exponential,
        lambda gate, _, **claim: encode_polynomial(gate, [0, 1], **claim),
    ):
        with pytest.raises(QLSPError, match="differs from its adjoint"):
            encode(block_encode(SKEWED), 1j, hermitian=True)
