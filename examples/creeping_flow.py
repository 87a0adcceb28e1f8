"""Creeping flow in a square whose lid slides to the right, on 16 × 16 cells.

The gates of the velocity's circuit are simulated on Aer.
"""

from qiskit_qlsp import plot_solution, solve
from qiskit_qlsp.equations import Dirichlet, Stokes

walls = {"top": Dirichlet((1, 0)), "default": Dirichlet((0, 0))}
cavity = Stokes([(0, 1), (0, 1)], viscosity=1, boundary=walls)
result = solve(cavity.discretize(16), tol=1e-3)

print(result)
plot_solution(result).savefig("creeping_flow.png")
assert result.solver_error <= 1e-3
# On fine grids, the fluid at the centre moves left at 0.205 of the lid's speed.
assert abs(result.interpolate(0.5, 0.5, field="u") + 0.205) < 0.01
