"""−∇·(k ∇u) = 1 on a plate with a disc of another material, and u = 0 on its edge."""

import numpy as np

from qiskit_qlsp import plot_solution, solve
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet

plate = ConvectionDiffusion(
    [(0, 1), (0, 1)],
    diffusion=lambda x, y: 1 + 9 * (np.hypot(x - 0.4, y - 0.55) < 0.25),
    source=1,
    boundary=Dirichlet(0),
)
# The circuits are too wide for Aer, so their effect is emulated.
small, huge = (
    solve(plate.discretize(cells, method="fv"), tol=1e-2, backend="emulator")
    for cells in (128, 2**20)
)
print(huge)
plot_solution(huge).savefig("composite_plate.png")

assert small.solver_error <= 1e-2
assert np.isclose(huge.interpolate(0.4, 0.55), small.interpolate(0.4, 0.55), rtol=2e-2)
assert huge.solver.queries <= small.solver.queries + 2
