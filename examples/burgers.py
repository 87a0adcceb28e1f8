"""∂u/∂t + u ∂u/∂x = 0.01 ∂²u/∂x² from u = sin 2πx, by Carleman linearisation."""

import warnings

import numpy as np

from qiskit_qlsp import QLSPWarning, evolve, plot_solution
from qiskit_qlsp.equations import Burgers, Dirichlet, TimeStepper

flow = Burgers(
    (0, 1), viscosity=0.01, boundary=Dirichlet(0), initial=lambda x: np.sin(2 * np.pi * x)
)
# The paper's grid is too coarse and its flow too nonlinear, and the package says so.
with warnings.catch_warnings(action="default", category=QLSPWarning):
    stepper = TimeStepper(flow.discretize(6), dt=0.1, steps=3, order=2)
result = evolve(stepper, tol=1e-3)

print(result)
plot_solution(result).savefig("burgers.png")
assert result.solver_error <= 1e-3 < result.model_errors.truncation
