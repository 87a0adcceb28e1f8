"""∂²u/∂t² = ∂²u/∂x² on a string with fixed ends, released from a bump."""

import numpy as np

from qiskit_qlsp import evolve, plot_solution
from qiskit_qlsp.equations import Dirichlet, TimeStepper, Wave


def bump(x):
    return np.sin(np.pi * x) ** 5


def d_alembert(x, t):
    return (bump(x - t) + bump(x + t)) / 2


string = Wave((0, 1), boundary=Dirichlet(0), initial=bump).discretize(16)
stepper = TimeStepper(string, dt=0.05, steps=20, scheme="crank-nicolson")
result = evolve(stepper, tol=1e-2, exact=d_alembert)

print(result)
plot_solution(result).savefig("vibrating_string.png")
assert result.solver_error <= 1e-2
assert result.model_errors.total < 0.1
