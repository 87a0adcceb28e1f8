"""Fourier adders become increments, and anything that only resembles one stays."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full

from qiskit_qlsp.gates.control.adders import with_increments
from qiskit_qlsp.gates.control.compact import compact_steps
from qiskit_qlsp.gates.control.reading import Reader
from qiskit_qlsp.gates.steps import circuit_from, steps_of


def adder(bits, constant, swaps=False, turn="cp", **options):
    """The qubit above the register controls the sum."""
    fourier = synth_qft_full(bits, do_swaps=swaps, **options)
    circuit = QuantumCircuit(bits + 1).compose(fourier, range(bits))
    for bit in range(bits):
        getattr(circuit, turn)(constant * np.pi / 2**bit, bits, bits - 1 - bit if swaps else bit)
    return circuit.compose(fourier.inverse(), range(bits))


def replaced(circuit):
    actions = with_increments(Reader().read_steps(steps_of(circuit)))
    return actions if actions is None else circuit_from(compact_steps(actions), circuit.num_qubits)


@pytest.mark.parametrize("constant", [1, -1, 2, 3, -5, 8, 11])
@pytest.mark.parametrize(
    ("bits", "swaps", "turn"), [(2, True, "cp"), (4, False, "cp"), (5, True, "crz")]
)
def test_a_constant_is_added_by_flips(bits, swaps, turn, constant):
    circuit = adder(bits, constant, swaps, turn)
    found = replaced(circuit)
    assert "h" not in found.count_ops()
    np.testing.assert_allclose(Operator(found).data, Operator(circuit).data, atol=1e-12)


def test_what_only_resembles_an_adder_stays():
    for circuit in (adder(4, 0.5), adder(4, 1 + 1e-9), adder(4, 1, turn="cry")):
        assert replaced(circuit) is None
    approximate = adder(4, 1, approximation_degree=1)  # Its lower three bits are added exactly.
    assert Operator(replaced(approximate)) == Operator(approximate)
