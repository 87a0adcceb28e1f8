"""Matrix product states against Qiskit's statevector, and at any size against closed forms."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import MCXGate, UnitaryGate
from qiskit.quantum_info import Statevector, random_unitary

import qiskit_qlsp as qlsp
from qiskit_qlsp.bits import Cube
from qiskit_qlsp.engines import mps
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, TimeStepper, heat_problem
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.gates.steps import steps_of
from tests.helpers import relative_error

A, B = np.array([[3, -1, 0], [-1, 3, -1j], [0, 1j, 3]]), np.array([1, 2j, 3])


def simulated(circuit, order, cutoff=1e-15):
    chain = mps._Chain(order, cutoff)
    for step in mps._Opener().open(steps_of(circuit)):
        chain.apply(step)
    return chain


def scrambling():
    circuit, rng = QuantumCircuit(7, global_phase=0.3), np.random.default_rng(1)
    for layer in range(5):
        wires = rng.permutation(7).tolist()
        circuit.append(UnitaryGate(random_unitary(8, seed=layer)), wires[:3])
        circuit.ry(layer + 1, wires[3:])
        circuit.append(MCXGate(4, ctrl_state=3 * layer), wires[1:6])
        circuit.cp(0.7, wires[6], wires[0])
        circuit.cy(wires[2], wires[5])
    return circuit


def test_any_order_gives_the_statevector_with_its_phase():
    chain, wanted = simulated(scrambling(), [3, 0, 6, 2, 5, 1, 4]), Statevector(scrambling())
    np.testing.assert_allclose(chain.amplitudes(np.arange(128)), wanted.data, atol=1e-13)
    assert chain.weight(Cube(0b101, 0b100)) == pytest.approx(wanted.probabilities([0, 2])[2])
    assert chain.largest_bond == 8


def test_what_was_dropped_bounds_the_error():
    chain = simulated(scrambling(), range(7), cutoff=0.03)
    error = np.linalg.norm(chain.amplitudes(np.arange(128)) - Statevector(scrambling()).data)
    assert 0.01 < error <= chain.discarded < 30 * error


def test_a_tiny_phase_survives_past_64_qubits():
    circuit = QuantumCircuit(100)
    circuit.h(range(100))
    circuit.cp(2.0**-35, 0, 99)
    found = simulated(circuit, range(100)).amplitudes(np.array([2**99, 2**99 + 1], dtype=object))
    np.testing.assert_allclose(abs(found), 2.0**-50)
    assert np.angle(found[1] / found[0]) == pytest.approx(2.0**-35, rel=1e-3)


@pytest.mark.parametrize("method", ["qsvt", "definite", "kernel_reflection"])
def test_any_method_runs(method):
    matrix, rhs = np.array([[3, 0.5j], [-0.5j, 2]]), np.array([1, 2j])
    result = qlsp.solve(matrix, rhs, 1e-2, method=method, backend="mps")
    assert relative_error(result.x, np.linalg.solve(matrix, rhs)) <= 1e-2
    assert result.meets_tol
    assert "largest bond" in result.summary()


def test_a_heat_step_on_2_to_the_60_points_meets_a_tight_tol():
    result = qlsp.solve(
        TimeStepper(heat_problem(60), dt=1, steps=1), tol=1e-8, method="direct", backend="mps"
    )
    unknowns = [2**60 * k // 61 - 1 for k in range(1, 62)]
    wanted = np.cosh(10 * (1 - np.arange(1, 62) / 61)) / np.cosh(10)
    assert relative_error(result.at(unknowns), wanted) <= 1e-8
    assert result.solver.num_qubits > 64
    assert result.meets_tol
    assert 0 < result.truncation.error < 2e-11
    # b is -1 and the inverse has norm one, so this is the integral of (u - 1)².
    assert result.success_probability == pytest.approx(0.85, rel=1e-6)


def test_a_truncation_that_tol_has_no_room_for_warns(monkeypatch):
    monkeypatch.setattr(mps, "_LEAST_CUTOFF", 1e-3)
    with pytest.warns(qlsp.QLSPWarning) as caught:
        result = qlsp.solve(
            TimeStepper(heat_problem(8), dt=1, steps=1), tol=0.01, method="direct", backend="mps"
        )
    assert "dropped" in str(caught[-1].message)
    assert not result.meets_tol


def test_large_bonds_and_shots_are_refused():
    with pytest.raises(LimitError, match="bond passes the limit of 1"):
        qlsp.solve(A, B, backend="mps", limits=qlsp.Limits(bond=1))
    with pytest.raises(qlsp.QLSPError, match="no shots"):
        qlsp.solve(A, B, backend="mps", shots=10)


def test_gates_that_cross_too_many_bonds_are_refused_before_any_is_applied(monkeypatch):
    monkeypatch.delattr(mps._Chain, "apply")
    sides = {"top": Dirichlet(1), "default": Dirichlet(0)}
    lid = ConvectionDiffusion([(0, 1)] * 2, boundary=sides).discretize(2**20)
    with pytest.raises(LimitError, match="would take at least"):
        qlsp.solve(lid, tol=1e-2, method="multilevel", backend="mps")
