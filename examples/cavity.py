"""The lid-driven cavity at Re = 100, by Chorin's projection method on a staggered grid.

Convection, viscosity and the correction of the velocity are classical. Each pressure comes from
one circuit, which is built once. The emulator runs it, and Aer runs the gates of the last steps.
"""

import warnings

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure

from qiskit_qlsp import build_solver, estimate_resources, run_solver

n, viscosity, dt, steps, on_aer = 32, 0.01, 0.02, 750, 10
h = 1 / n
# u on the line x = 1/2, from Ghia, Ghia and Shin, J. Comput. Phys. 48, 387 (1982).
ghia_y = [0.1016, 0.1719, 0.2813, 0.4531, 0.5, 0.6172, 0.7344, 0.8516, 0.9531]
ghia_u = [-0.06434, -0.1015, -0.15662, -0.2109, -0.20581, -0.13641, 0.00332, 0.23151, 0.68717]


def acceleration(u, v, lid):
    """Return du/dt on the inner faces, without the pressure. Transposed, this serves v."""
    u = np.column_stack([-u[:, 0], u, 2 * lid - u[:, -1]])  # Ghost values, for no slip.
    centres = (u[1:, 1:-1] + u[:-1, 1:-1]) / 2
    corners = (u[1:-1, 1:] + u[1:-1, :-1]) * (v[1:] + v[:-1]) / 4
    convection = np.diff(centres**2, axis=0) + np.diff(corners, axis=1)
    laplacian = np.diff(u[:, 1:-1], 2, axis=0) + np.diff(u[1:-1], 2, axis=1)
    return viscosity * laplacian / h**2 - convection / h


# The pressure is free at every wall. So A is singular, and x is the solution of zero mean.
warnings.filterwarnings("once", "A is singular")
gradient = sp.diags_array([-1 / h, 1 / h], offsets=[0, 1], shape=(n - 1, n))
solver = build_solver(sp.kronsum(gradient.T @ gradient, gradient.T @ gradient), tol=1e-3)

u, v = np.zeros((n + 1, n)), np.zeros((n, n + 1))
for step in range(steps):
    du, dv = acceleration(u, v, lid=1), acceleration(v.T, u.T, lid=0).T
    u[1:-1] += dt * du
    v[:, 1:-1] += dt * dv
    divergence = (np.diff(u, axis=0) + np.diff(v, axis=1)) / h
    engine = "emulator" if step < steps - on_aer else "aer"
    result = run_solver(solver.with_rhs(-divergence.ravel() / dt), backend=engine)
    pressure = result.x.reshape(n, n)
    u[1:-1] -= dt * np.diff(pressure, axis=0) / h
    v[:, 1:-1] -= dt * np.diff(pressure, axis=1) / h

centres = (np.arange(n) + 0.5) * h
misfit = abs(np.interp(ghia_y, centres, u[n // 2]) - ghia_u).max()
print(f"Pressure: {steps - on_aer} solves on the emulator, and {on_aer} by {result.backend}.")
print(f"The rest is classical. The centre line is within {misfit:.4f} of Ghia's table.")
print("One shot of the last pressure solve. Reading all of x takes many shots.")
print(estimate_resources(result.solver, "heron"))

figure = Figure(figsize=(9, 4.2), layout="constrained")
flow, line = figure.subplots(1, 2)
flow.streamplot(centres, centres, (u[1:] + u[:-1]).T, (v[:, 1:] + v[:, :-1]).T, linewidth=0.8)
flow.set(xlabel="x", ylabel="y", xlim=(0, 1), ylim=(0, 1), aspect="equal", title="Streamlines")
line.plot(u[n // 2], centres, label="with the circuit's pressures")
line.plot(ghia_u, ghia_y, "o", label="Ghia, Ghia and Shin")
line.set(xlabel="u", ylabel="y", ylim=(0, 1), title="The centre line, x = 1/2")
line.legend()
figure.savefig("cavity.png")
assert result.meets_tol
assert misfit < 0.01
