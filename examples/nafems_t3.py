"""NAFEMS T3: a steel bar whose right end follows a sine in time."""

import numpy as np

from qiskit_qlsp import integral, plot_solution, solve
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, Point, TimeStepper

ends = {"left": Dirichlet(0), "right": Dirichlet(lambda t: 100 * np.sin(np.pi * t / 40))}
bar = ConvectionDiffusion((0, 0.1), diffusion=35, capacity=7200 * 440.5, boundary=ends)
steps = TimeStepper(bar.discretize(256), dt=0.25, steps=128, scheme="crank-nicolson")

plot_solution(solve(steps)).savefig("nafems_t3.png")

found = integral(steps, Point(0.08), error=0.05, seed=1)
print(found)
assert abs(found.value - 36.60) <= 0.05 + 0.01  # The grid adds less than 0.01.
