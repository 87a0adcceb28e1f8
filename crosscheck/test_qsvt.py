"""QSVTGate against PennyLane's QSVT template over PennyLane's own block encoding."""

import numpy as np
import pennylane as qml
import pytest
from numpy.polynomial import chebyshev
from qiskit.quantum_info import Operator

from qiskit_qlsp import QSVTGate, block_encode
from tests.helpers import heat_matrix, random_sparse

MATRICES = {
    "heat": heat_matrix(4),
    "complex": random_sparse(np.random.default_rng(3), 4, 4, density=0.6, is_complex=True),
}
CHEBYSHEV_SERIES = {
    "odd 3": [0, 0.5, 0, -0.3],
    "even 4": [0.2, 0, -0.3, 0, 0.4],
    "odd 9": [0, 0.3, 0, -0.2, 0, 0.15, 0, 0.1, 0, -0.1],
    "even 6": [-0.1, 0, 0.3, 0, 0.2, 0, -0.25],
}


def template_block(block, angles):
    """The block of PennyLane's QSVT, averaged over ±angles to leave the real polynomial."""
    size = len(block)
    wires = range(size.bit_length())
    encoding = qml.BlockEncode(block, wires=wires)
    assert encoding.hyperparameters["norm"] <= 1  # Or PennyLane would rescale the block.
    unitaries = [
        qml.matrix(qml.QSVT(encoding, [qml.PCPhase(sign * a, size, wires) for a in angles]))
        for sign in (1, -1)
    ]
    return np.mean(unitaries, axis=0)[:size, :size]


@pytest.mark.parametrize("angles_from", ["pennylane", "qlsp"])
@pytest.mark.parametrize("series", CHEBYSHEV_SERIES)
@pytest.mark.parametrize("matrix", MATRICES)
def test_same_block_as_the_template(matrix, series, angles_from):
    entries, coefficients = MATRICES[matrix], CHEBYSHEV_SERIES[series]
    encoding = block_encode(entries, "sparse")
    gate = QSVTGate(encoding, coefficients)
    if angles_from == "pennylane":
        angles = qml.poly_to_angles(chebyshev.cheb2poly(coefficients), "QSVT")
    else:
        angles = gate.phases[::-1]
    ours = Operator(gate.definition).data[:4, :4]
    assert np.abs(ours).max() > 0.05
    theirs = template_block(entries / encoding.alpha, angles)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)
