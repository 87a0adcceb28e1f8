import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

from qiskit_qlsp import BlockEncodingGate, QLSPError, QSVTGate, block_encode, build_solver, qsp
from qiskit_qlsp.gates import check_encoding
from qiskit_qlsp.gates.lowering import device_circuit
from tests.helpers import assert_encodes, heat_matrix, holding, random_sparse, unitary_of, unrolled


def transformed(block, coefficients):
    if len(coefficients) % 2 == 0:
        left, values, right = np.linalg.svd(block, full_matrices=False)
        return left * chebval(values, coefficients) @ right
    squares, vectors = np.linalg.eigh(block.conj().T @ block)
    return vectors * chebval(np.sqrt(np.abs(squares)), coefficients) @ vectors.conj().T


def random_polynomial(rng, degree):
    coefficients = rng.normal(size=degree + 1) * (np.arange(degree + 1) % 2 == degree % 2)
    return 0.9 * coefficients / np.abs(coefficients).sum()


@pytest.mark.parametrize("degree", range(8))
def test_singular_values_are_transformed_in_both_forms(degree):
    rng = np.random.default_rng(degree)
    matrix = random_sparse(rng, 3, 4 - degree % 3, 0.6, is_complex=True)
    encoding, coefficients = block_encode(matrix, "sparse"), random_polynomial(rng, degree)
    gate = QSVTGate(encoding, coefficients)
    wanted = transformed(matrix / encoding.alpha, coefficients)
    assert_encodes(gate, wanted)
    assert_encodes(gate, wanted, unrolled(device_circuit(gate, num_clean=1)))
    np.testing.assert_allclose(gate.to_sparse().toarray(), wanted, atol=1e-10)


@pytest.mark.parametrize("degree", [3, 4])
@pytest.mark.parametrize("phase_solver", ["nlft", "pyqsp"])
def test_a_users_own_circuit(degree, phase_solver, capsys):
    circuit = QuantumCircuit(2, global_phase=1.0)
    circuit.u(0.3, 0.2, 1.0, 0)
    circuit.barrier()
    circuit.cry(1.2, 0, 1)
    circuit.rx(0.4, 1)
    encoding = BlockEncodingGate(circuit, num_matrix_qubits=1)
    coefficients = random_polynomial(np.random.default_rng(0), degree)
    gate = QSVTGate(encoding, coefficients, phase_solver=phase_solver)
    assert check_encoding(gate, transformed(unitary_of(encoding)[:2, :2], coefficients)) < 1e-9
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("degree", range(1, 6))
def test_a_signal_encoding_needs_no_extra_qubit(degree):
    gradient = build_solver(heat_matrix(4), np.ones(4), method="definite").encoding
    coefficients = random_polynomial(np.random.default_rng(0), degree)
    gate = QSVTGate(gradient, coefficients)
    assert gate.num_qubits == gradient.num_qubits
    assert_encodes(gate, transformed(unitary_of(gradient)[:8, :8], coefficients))


def test_bad_input_is_named():
    with pytest.raises(QLSPError, match="must be a BlockEncodingGate"):
        QSVTGate(np.eye(2), [0, 1])
    with pytest.raises(QLSPError, match="parity"):
        QSVTGate(block_encode(np.eye(2)), [0.2, 0.2])
    measured = QuantumCircuit(2)
    measured.measure_all()
    with pytest.raises(QLSPError, match="'measure'"):
        BlockEncodingGate(measured, num_matrix_qubits=1)
    with pytest.raises(QLSPError, match="num_matrix_qubits must be at most"):
        BlockEncodingGate(QuantumCircuit(2), num_matrix_qubits=3)


@pytest.mark.parametrize("degree", range(5))
@pytest.mark.parametrize("is_signal", [False, True])
def test_a_users_phases(degree, is_signal):
    rng = np.random.default_rng(degree)
    encoding = block_encode(rng.normal(size=(3, 3)) + 1j * np.eye(3))
    if is_signal:
        encoding = build_solver(heat_matrix(4), np.ones(4), method="definite").encoding
    phases = rng.uniform(-3, 3, degree + 1)
    left, values, right = np.linalg.svd(encoding.to_sparse().toarray() / encoding.alpha, False)

    def response(x):
        product, s = np.eye(2), np.sqrt(1 - x * x)
        for at, phase in enumerate(phases):
            product = product @ ([[x, s], [s, -x]] if at else np.eye(2))
            product = product * np.exp([1j * phase, -1j * phase])
        return product[0, 0].real

    wanted = (left if degree % 2 else right.conj().T) * [*map(response, values.clip(0, 1))] @ right
    gate = QSVTGate(encoding, phases=phases)
    np.testing.assert_allclose(gate.to_sparse().toarray(), wanted, atol=1e-7)
    assert_encodes(gate, wanted, tol=1e-7)
    np.testing.assert_array_equal(gate.phases, phases)


def test_phases_are_trained_through_an_estimator():
    angles, encoding = ParameterVector("φ", 3), block_encode([[0.6, 0], [0, 1]], "dense")
    circuit = holding(QSVTGate(encoding, phases=angles))
    values = np.random.default_rng(0).uniform(-1, 1, (4, 3))
    on_zero = SparsePauliOp.from_operator(np.diag(np.eye(8)[0]))
    found = StatevectorEstimator().run([(circuit, on_zero, values)]).result()[0].data.evs
    wanted = [qsp.evaluate_phases(v, 0.6, convention="reflection").real ** 2 for v in values]
    np.testing.assert_allclose(found, wanted, atol=1e-9)
    np.testing.assert_allclose(
        circuit.assign_parameters(values[0]).data[0].operation.phases, values[0]
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"polynomial": [0, 1], "phases": [0, 0]},
        *({"phases": p} for p in ([], 1, [1j], [np.nan], "ab", [[1]])),
    ],
)
def test_bad_phases_are_named(options):
    with pytest.raises(QLSPError, match="phases"):
        QSVTGate(block_encode([[1, 2], [3, 4]]), **options)
