"""∂u/∂t = 0.01 ∂²u/∂x² on a cold rod, held at 1 on the left and insulated on the right."""

from qiskit_qlsp import evolve, plot_solution
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, Neumann, TimeStepper

ends = {"left": Dirichlet(1), "right": Neumann(0)}
rod = ConvectionDiffusion((0, 1), diffusion=0.01, boundary=ends)
result = evolve(TimeStepper(rod.discretize(unknowns=8), dt=1, steps=100), tol=1e-3)

print(result)
plot_solution(result).savefig("heat.png")
assert result.solver_error <= result.error_bound <= 1e-3
