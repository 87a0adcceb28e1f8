"""−∇·(k ∇u) = 1 on a plate of two materials, with u = 0 on its edge."""

from qiskit_qlsp import build_solver, plot_solution, solve_steady
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet

plate = ConvectionDiffusion(
    [(0, 1), (0, 1)],
    diffusion=lambda x, y: 1 + 3 * ((x > 0.5) ^ (y > 0.5)),
    source=1,
    boundary=Dirichlet(0),
)
# The circuit is too wide for Aer, so its effect is emulated.
mesh = plate.discretize(32, method="fem")
result = solve_steady(mesh, tol=1e-2, method="multilevel", backend="emulator")

print(result)
plot_solution(result).savefig("composite_plate.png")
assert result.solver_error <= 1e-2

fine = build_solver(plate.discretize(2**20, method="fem"), tol=1e-2)
print(f"queries: {result.solver.queries} on 32² cells, and {fine.queries} on (2²⁰)²")
assert fine.queries < 3 * result.solver.queries
