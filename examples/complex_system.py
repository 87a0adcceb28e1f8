"""A x = b for a complex tridiagonal A, by the default method and by the paper's."""

import numpy as np
from matplotlib.figure import Figure

from qiskit_qlsp import solve

# The paper does not publish its random system. This one has its shape.
A = (0.2 - 0.3j) * np.eye(8, k=-1) + (0.9 + 0.7j) * np.eye(8) + (-0.25 + 0.15j) * np.eye(8, k=1)
b = np.exp(1j * np.arange(8) ** 2)
classical = np.linalg.solve(A, b)

figure = Figure(figsize=(7.5, 4.2), layout="constrained")
axes = figure.subplots()
axes.plot(classical.real, classical.imag, "o", mfc="none", color="0.3", ms=14, label="NumPy")
for method, marker in (("auto", "+"), ("reference", "x")):
    result = solve(A, b, tol=1e-2, method=method)
    print(result, end="\n\n")
    label = f"{result.solver.method}, queries: {result.solver.queries}"
    axes.plot(result.x.real, result.x.imag, marker, ms=9, mew=1.5, label=label)
    assert np.linalg.norm(result.x - classical) <= 1e-2 * np.linalg.norm(classical)

axes.set(xlabel="Re x", ylabel="Im x", title="The eight unknowns, from Aer", aspect="equal")
axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
figure.savefig("complex_system.png")
