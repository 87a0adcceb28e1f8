"""Two species that consume each other, with a steady feed, by Carleman linearisation.

    a' = -2 a - 0.5 a b + 0.3,    b' = a - 3 b - 0.5 a b

The order is chosen from the truncation error allowed. The summary gives that error, the
solver's and the time scheme's apart.
"""

import numpy as np

from qiskit_qlsp import evolve, plot_solution
from qiskit_qlsp.equations import QuadraticODE, TimeStepper, classical_integration

# quadratic[i, j, k] multiplies u[j] u[k] in the equation of u[i].
quadratic = np.zeros((2, 2, 2))
quadratic[:, 0, 1] = -0.5
reaction = QuadraticODE(quadratic, [[-2, 0], [1, -3]], [0.6, 0.4], forcing=[0.3, 0])
stepper = TimeStepper(reaction, dt=0.1, steps=10, scheme="crank-nicolson", truncation_tol=2e-3)
result = evolve(stepper, tol=1e-3)

integrated = classical_integration(reaction, stepper.end_time)
print(f"through circuits {result.u}, integrated classically {integrated}")
print(result)
plot_solution(result).savefig("forced_quadratic_ode.png")
assert result.solver_error <= 1e-3
assert np.allclose(result.u, integrated, rtol=1e-2)
