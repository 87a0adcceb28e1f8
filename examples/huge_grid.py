"""u − 0.01 u″ = f on a ring of 2⁵⁰ points, with f = 1 on one half and 0 on the other."""

import numpy as np

from qiskit_qlsp import plot_solution, solve
from qiskit_qlsp.equations import ConvectionDiffusion, Periodic

ring = ConvectionDiffusion(
    (0, 1), diffusion=0.01, reaction=1, source=lambda x: 1.0 * (x < 0.5), boundary=Periodic()
)
result = solve(ring.discretize(2**50), tol=1e-3, backend="mps")

print(result)
plot_solution(result).savefig("huge_grid.png")
# The exact solution, in the middle of the heated half.
assert abs(result.at(2**48) - (1 - 0.5 / np.cosh(2.5))) < 1e-3
