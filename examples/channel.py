"""A warm spot carried along a channel and spreading, stepped through circuits.

Finite volumes with upwind fluxes on 16 × 8 cells. All steps share one encoding and its phases.
"""

import numpy as np

from qiskit_qlsp import evolve, plot_solution
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, Neumann, TimeStepper

channel = ConvectionDiffusion(
    [(0, 2), (0, 1)],
    diffusion=0.05,
    velocity=(1.0, 0.0),
    boundary={"left": Dirichlet(0), "default": Neumann(0)},
    initial=lambda x, y: np.exp(-4 * (x - 0.6) ** 2 - 6 * (y - 0.3) ** 2),
)
ode = channel.discretize((16, 8), method="fv", flux="upwind")
result = evolve(TimeStepper(ode, dt=0.05, steps=5), tol=1e-2)

print(result)
plot_solution(result).savefig("channel.png")
assert result.solver_error <= result.error_bound <= 1e-2
