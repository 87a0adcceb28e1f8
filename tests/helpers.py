"""Problems and independent measurements that many tests share."""

import numpy as np
import pytest
import scipy.sparse as sp
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import MCXGate, UnitaryGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator


def banded(size, values):
    """A Toeplitz matrix from {row minus column: value}."""
    return sum(value * np.eye(size, k=-offset) for offset, value in values.items())


def heat_matrix(size, ratio=0.64):
    matrix = banded(size, {-1: -ratio, 0: 1 + 2 * ratio, 1: -ratio})
    matrix[-1, -2] *= 2
    return matrix


def kronecker_sum(*lines):
    total = lines[0]
    for line in lines[1:]:
        total = np.kron(total, np.eye(len(line))) + np.kron(np.eye(len(total)), line)
    return total


def random_sparse(rng, rows, columns, density=0.3, is_complex=False):
    values = rng.normal(size=(rows, columns))
    if is_complex:
        values = values + 1j * rng.normal(size=(rows, columns))
    kept = rng.random((rows, columns)) < density
    kept[rng.integers(rows), rng.integers(columns)] = True
    return values * kept


def relative_error(found, wanted):
    assert np.shape(found) == np.shape(wanted)
    return np.linalg.norm(np.asarray(found) - wanted) / np.linalg.norm(wanted)


def exact_solution(matrix, rhs):
    dense = matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)
    return np.linalg.pinv(dense, 1e-12) @ np.asarray(rhs)


def holding(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


def unrolled(circuit):
    """The circuit in gates that Aer runs, by Qiskit's own unrolling."""
    basis = ["u", "cx", "ccx", "cz", "x", "h", "rz", "ry", "mcx", "unitary"]
    # Qiskit 2.3 panics when it has to translate any gate in a circuit that keeps a UnitaryGate.
    basis += ["ccz", "cp", "cry", "crz", "p", "s", "sdg", "swap", "t", "tdg", "y", "z"]
    if "rccx" in circuit.count_ops():
        circuit = circuit.decompose("rccx")
    names = {"mcx": MCXGate, "unitary": UnitaryGate}
    target = Target.from_configuration(basis, custom_name_mapping=names)
    return transpile(circuit, target=target, optimization_level=0, qubits_initially_zero=False)


def final_state(circuit, start=(1,)):
    """The state of the original qubits after a plain or laid-out circuit; ancillas must be zero."""
    before = after = list(range(circuit.num_qubits))
    if circuit.layout is not None:
        before = circuit.layout.initial_index_layout(filter_ancillas=True)
        after = circuit.layout.final_index_layout()
    used = {circuit.find_bit(q).index for q in {q for item in circuit.data for q in item.qubits}}
    order = after + sorted((used | set(before)) - set(after))
    slot = {qubit: place for place, qubit in enumerate(order)}
    initial = np.zeros(2 ** len(order), dtype=complex)
    for index, amplitude in enumerate(start):
        initial[sum((index >> bit & 1) << slot[q] for bit, q in enumerate(before))] = amplitude
    small = QuantumCircuit(len(order))
    small.set_statevector(initial)
    wire = {circuit.qubits[index]: small.qubits[place] for index, place in slot.items()}
    for item in circuit.data:
        small._append(item.replace(qubits=[wire[qubit] for qubit in item.qubits]))
    small.save_statevector()
    result = AerSimulator(fusion_enable=len(order) > 16).run(small, shots=1).result()
    state = np.asarray(result.get_statevector())
    assert np.linalg.norm(state[2 ** len(after) :]) < 1e-8
    return np.exp(1j * float(circuit.global_phase)) * state[: 2 ** len(after)]


def random_state(rng, size):
    state = rng.normal(size=size) + 1j * rng.normal(size=size)
    return state / np.linalg.norm(state)


def assert_encodes(gate, matrix, circuit=None, tol=1e-10):
    """On random states, the circuit's block is the matrix, and padding and scratch stay apart."""
    rng = np.random.default_rng(0)
    circuit = unrolled(gate.definition) if circuit is None else circuit
    (rows, columns), size = np.shape(matrix), 2**gate.num_matrix_qubits
    vector = random_state(rng, columns)
    state = final_state(circuit, vector)
    wanted = np.pad(matrix @ vector / gate.alpha, (0, size - rows))
    np.testing.assert_allclose(state[:size], wanted, atol=tol)
    assert np.linalg.norm(state[size * 2**gate.num_flag_qubits :]) < 1e-8
    if columns < size:
        padding = np.pad(random_state(rng, size - columns), (columns, 0))
        np.testing.assert_allclose(final_state(circuit, padding)[:rows], 0, atol=tol)


def unitary_of(gate):
    return Operator(gate.definition).data


def paper_device(name):
    """The snapshot of Heron or Nighthawk; older runtimes have neither."""
    from qiskit_qlsp import QLSPError
    from qiskit_qlsp.transpiler.devices import resolve_backend

    try:
        return resolve_backend(name)
    except QLSPError as error:
        pytest.skip(str(error))


def two_qubit_depth(circuit, backend):
    """The two-qubit depth of a circuit, which must be in the backend's instruction set."""
    target = getattr(backend, "target", backend)
    for name, bits in {(item.name, item.qubits) for item in circuit.data}:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in bits)
        assert name == "barrier" or target.instruction_supported(name, qubits)
    return circuit.depth(lambda item: len(item.qubits) == 2 and item.name != "barrier")
