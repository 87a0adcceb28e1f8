"""One implicit heat step from a hot spot, read from shots under Heron's noise model."""

import warnings

import numpy as np
from matplotlib.figure import Figure

from qiskit_qlsp import QLSPWarning, build_solver, run_solver

neighbours = np.roll(np.eye(8), 1, axis=0) + np.roll(np.eye(8), -1, axis=0)
A, b = 2.28 * np.eye(8) - 0.64 * neighbours, np.eye(8)[3]
classical = np.linalg.solve(A, b)
solver = build_solver(A, b, tol=1e-2)

figure = Figure(figsize=(7.5, 4.2), layout="constrained")
axes = figure.subplots()
axes.plot(classical, color="0.3", label="NumPy")
errors = {}
for name, shift in (("raw", -0.07), ("mitigated", 0.07)):
    # The raw run warns that noise has cost it its tolerance.
    with warnings.catch_warnings(action="default", category=QLSPWarning):
        result = run_solver(solver, backend="heron", shots=50_000, seed=1, mitigate=name != "raw")
    reach = 1.96 * result.standard_error + result.bias
    axes.errorbar(np.arange(8) + shift, result.x, reach, fmt="o", label=name)
    errors[name] = np.linalg.norm(result.x - classical) / np.linalg.norm(classical)
    print(f"{name}: relative error {errors[name]:.3f}")

axes.set(
    xlabel="point",
    ylabel="x",
    title="Noise model of FakeBoston, with 95% error bars that cover the noise",
)
axes.legend()
figure.savefig("noisy_run.png")
assert errors["mitigated"] < errors["raw"]
