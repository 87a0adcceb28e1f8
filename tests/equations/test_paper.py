"""The paper's problems against its printed matrices and formulas."""

import numpy as np
import pytest

from qiskit_qlsp import QLSPError, QLSPWarning
from qiskit_qlsp.equations import (
    TimeStepper,
    burgers_problem,
    classical_explicit,
    classical_integration,
    classical_scheme,
    explicit_limit,
    heat_eigenvalue,
    heat_problem,
    model_errors,
)


def second_difference(size):
    return np.diff(np.eye(size + 2), 2, axis=0)[:, 1:-1]


@pytest.mark.parametrize("qubits", [1, 3, 4, 6])
def test_heat_step(qubits):
    coupling = 0.02 * 0.5 * 4**qubits
    wanted = np.eye(2**qubits) - coupling * second_difference(2**qubits)
    wanted[-1, -2] *= 2
    stepper = TimeStepper(heat_problem(qubits, 0.02), dt=0.5, steps=2)
    np.testing.assert_allclose(stepper.matrix().to_sparse().toarray(), wanted, rtol=1e-15)
    rhs = stepper.rhs(0, stepper.initial_state)
    np.testing.assert_allclose(rhs, np.eye(2**qubits)[0] * coupling, rtol=1e-15)
    formula = [heat_eigenvalue(qubits, k, dt=0.5, nu=0.02) for k in range(2**qubits)]
    np.testing.assert_allclose(formula, np.sort(np.linalg.eigvals(wanted).real))
    assert heat_eigenvalue(qubits, -1, dt=0.5, nu=0.02) == formula[-1]


def test_heat_on_fifty_qubits_is_structure():
    stepper = TimeStepper(heat_problem(50), dt=1, steps=1024)
    assert stepper.matrix().shape == (2**50, 2**50)
    assert stepper.matrix().identity == 1
    assert stepper.all_steps().matrix.shape == (2**60, 2**60)
    assert explicit_limit(stepper.ode) == pytest.approx(4.0**-50 / 0.02, rel=1e-12, abs=0)
    assert heat_eigenvalue(50) == pytest.approx(1 + 0.01 * np.pi**2 / 4)
    for ask in (
        lambda: stepper.initial_state,
        lambda: stepper.all_steps().rhs,
        lambda: stepper.step_tolerance(1e-3),
        lambda: classical_scheme(stepper),
    ):
        with pytest.raises(QLSPError, match="too large to store"):
            ask()


def test_explicit_heat_diverges_past_its_limit():
    ode = heat_problem(3)
    assert explicit_limit(ode) == 0.125**2 / 0.02
    assert abs(classical_explicit(ode, dt=0.78, steps=200)).max() <= 1
    assert abs(classical_explicit(ode, dt=1, steps=100)).max() > 1e6


def test_heat_errors_against_the_fourier_series():
    def exact(x, t):
        waves = (np.arange(50)[:, None] + 0.5) * np.pi
        return 1 - (2 / waves * np.sin(waves * x) * np.exp(-0.01 * waves**2 * t)).sum(axis=0)

    stepper = TimeStepper(heat_problem(3), dt=1, steps=100)
    known, estimated = model_errors(stepper, exact=exact), model_errors(stepper)
    wanted = exact(np.arange(1, 9) / 8, 100)
    total = np.linalg.norm(classical_scheme(stepper)[-1] - wanted) / np.linalg.norm(wanted)
    assert known.total == pytest.approx(total)
    assert known.truncation == 0
    assert estimated.space == pytest.approx(known.space, rel=0.02)
    assert known.time + known.space == pytest.approx(total, rel=0.02)


def test_burgers_step_and_result():
    with pytest.warns(QLSPWarning, match="Péclet number reaches 14.4"):
        ode = burgers_problem(7)
    with pytest.warns(QLSPWarning, match="not assured"):
        stepper = TimeStepper(ode, dt=0.1, steps=3, order=2)
    eye, viscous = np.eye(5), 0.36 * second_difference(5)
    slope = 3 * (np.eye(5, k=1) - np.eye(5, k=-1))
    wanted = np.eye(30)
    wanted[:5, :5] -= 0.1 * viscous
    wanted[:5, 5:] += 0.1 * np.einsum("ij,ik->ijk", eye, slope).reshape(5, 25)
    wanted[5:, 5:] -= 0.1 * (np.kron(viscous, eye) + np.kron(eye, viscous))
    np.testing.assert_allclose(stepper.matrix().toarray(), wanted, atol=1e-15)
    profile = [0.300224, 1.257468, 0, -1.257468, -0.300224]
    np.testing.assert_allclose(classical_scheme(stepper)[-1], profile, atol=1e-6)
    assert classical_integration(ode, 0.3).max() == pytest.approx(1.223, abs=1e-3)
