"""NAFEMS T4: a plate that is held at 100 °C below, insulated on the left and cooled elsewhere."""

from qiskit_qlsp import integral, plot_solution, solve
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, Neumann, Point, Robin

sides = {"bottom": Dirichlet(100), "left": Neumann(0), "default": Robin(750, 52, 0)}
plate = ConvectionDiffusion([(0, 0.6), (0, 1)], diffusion=52, boundary=sides).discretize(2**20)

result = solve(plate, tol=1e-2, backend="emulator")
plot_solution(result).savefig("nafems_t4.png")

found = integral(plate, Point(0.6, 0.2), error=0.1, seed=1)
print(found)
assert abs(found.value - 18.3) <= 0.1 + 0.05  # NAFEMS prints three digits.
