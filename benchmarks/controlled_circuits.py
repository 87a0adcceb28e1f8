"""Algorithms as textbooks draw them, with `.control()` on whole sub-circuits.

Each takes `annotated`, which it passes to `.control()`.
"""

import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import library
from qiskit.quantum_info import SparsePauliOp


def _circuit(width, *steps):
    circuit = QuantumCircuit(width)
    for gate, qubits in steps:
        circuit.append(gate, list(qubits))
    return circuit


def _gate(width, *steps):
    return _circuit(width, *steps).to_gate()


def _under(gate, annotated, count=1, state=None):
    return gate.control(count, ctrl_state=state, annotated=annotated)


def _estimation(unitary, digits, annotated):
    """Return the steps of phase estimation, with the digits above the unitary's qubits."""
    width = unitary.num_qubits
    steps = [(library.HGate(), [width + digit]) for digit in range(digits)]
    controlled = _under(unitary, annotated)
    for digit in range(digits):
        steps += [(controlled, [width + digit, *range(width)])] * 2**digit
    return [*steps, (library.QFTGate(digits).inverse(), range(width, width + digits))]


def qubitisation(annotated):
    """Phase estimation on the walk of a Heisenberg chain of five spins in a field."""
    terms = [(2 * axis, [at, at + 1], 1 + 0.3 * (axis == "Z")) for at in range(4) for axis in "XYZ"]
    terms += [("X", [at], 0.4) for at in range(4)]
    weights, index = np.array([weight for *_, weight in terms]), range(5, 9)
    prepare = library.StatePreparation(np.sqrt(weights / weights.sum()))
    select = [
        (_under(library.PauliGate(label), annotated, 4, state), [*index, *sites])
        for state, (label, sites, _) in enumerate(terms)
    ]
    flip = (library.XGate(), [8])
    reflect = [flip, (_under(library.ZGate(), annotated, 3, 0), index), flip]
    walk = _gate(9, *select, (prepare.inverse(), index), *reflect, (prepare, index))
    return _circuit(11, *_estimation(walk, 2, annotated))


def modular_multiplier(annotated):
    """Beauregard's controlled y += 7x mod 15, from Shor's algorithm (arXiv:quant-ph/0205095)."""
    y, fourier = range(5), library.QFTGate(5)

    def add(constant):
        return _gate(
            5, *[(library.PhaseGate(math.tau * constant / 2 ** (5 - at)), [at]) for at in y]
        )

    def copy_sign(state):
        return [(fourier.inverse(), y), (library.CXGate(ctrl_state=state), [4, 5]), (fourier, y)]

    def add_modulo(constant):
        first = [
            (add(constant), y),
            (add(-15), y),
            *copy_sign(1),
            (_under(add(15), annotated), [5, *y]),
        ]
        return _gate(6, *first, (add(-constant), y), *copy_sign(0), (add(constant), y))

    sums = [(_under(add_modulo(7 * 2**at % 15), annotated), [6 + at, *range(6)]) for at in range(4)]
    multiply = _gate(10, (fourier, y), *sums, (fourier.inverse(), y))
    return _circuit(11, (_under(multiply, annotated), [10, *range(10)]))


def option_pricing(annotated):
    """Amplitude estimation of a piecewise linear payoff on a normal distribution."""
    density = np.exp(-(np.linspace(-2, 2, 8) ** 2) / 4)
    payoff = library.LinearAmplitudeFunctionGate(3, [0, 1], [0, 0], (0, 7), (0, 4), 0.25, [0, 3])
    width = payoff.num_qubits
    loading = library.StatePreparation(density / np.linalg.norm(density))
    load = _circuit(width, (loading, range(3)), (payoff, range(width)))
    grover = library.grover_operator(_circuit(width, (library.ZGate(), [3])), load).to_gate()
    return _circuit(width + 3, *_estimation(grover, 3, annotated))


def hhl(annotated):
    """Harrow, Hassidim and Lloyd's solver, with a Trotter step for the evolution."""
    matrix = SparsePauliOp(
        ["III", "IIX", "IXX", "IYY", "XXX", "XYY", "YXY", "YYX"],
        [2, -1, -0.5, -0.5, -0.25, 0.25, -0.25, -0.25],
    )
    step = library.PauliEvolutionGate(matrix, 0.7).definition.to_gate()
    estimate, clock = _gate(6, *_estimation(step, 3, annotated)), range(3, 7)
    turns = [
        (_under(library.RYGate(2 * math.asin(1 / k)), annotated, 3, k), clock) for k in range(1, 8)
    ]
    return _circuit(7, (estimate, range(6)), *turns, (estimate.inverse(), range(6)))


def banded_test(annotated):
    """A Hadamard test on the banded encoding of Camps et al. (arXiv:2203.10236), 32 unknowns."""
    carries = [(library.MCXGate(bit), range(bit + 1)) for bit in range(4, 0, -1)]
    up, label = _gate(5, *carries, (library.XGate(), [0])), [5, 6]
    spread = [(library.HGate(), [at]) for at in label]
    values = [
        (_under(library.RYGate(2 * math.acos(value)), annotated, 2, state), [*label, 7])
        for state, value in enumerate((-0.4, 0.3, 0.2))
    ]
    shifts = [
        (_under(up, annotated), [5, *range(5)]),
        (_under(up.inverse(), annotated), [6, *range(5)]),
    ]
    encoding, test = _gate(8, *spread, *values, *shifts, *spread), (library.HGate(), [8])
    return _circuit(9, test, (_under(encoding, annotated), [8, *range(8)]), test)


def ansatz_overlap(annotated):
    """A Hadamard test on a variational ansatz, which has no structure to find."""
    ansatz = library.efficient_su2(7, reps=3)
    angles = np.random.default_rng(0).uniform(0, math.tau, ansatz.num_parameters)
    gate, test = ansatz.assign_parameters(angles).to_gate(), (library.HGate(), [7])
    return _circuit(8, test, (_under(gate, annotated), [7, *range(7)]), test)


CIRCUITS = {
    "qubitisation": qubitisation,
    "modular multiplier": modular_multiplier,
    "option pricing": option_pricing,
    "HHL": hhl,
    "banded encoding": banded_test,
    "ansatz overlap": ansatz_overlap,
}
