"""The temperature of a rod after one implicit step, with error bars, from shots alone."""

import numpy as np

from qiskit_qlsp import overlap, solve

POINTS, RATIO, SHOTS = 8, 0.64, 200_000

# Backward Euler for u_t = u_xx, with u = 0 at both ends. One half is hot and the other cold.
neighbours = np.eye(POINTS, k=1) + np.eye(POINTS, k=-1)
matrix = (1 + 2 * RATIO) * np.eye(POINTS) - RATIO * neighbours
before = np.where(np.arange(POINTS) < POINTS // 2, 1.0, -0.5)

result = solve(matrix, before, shots=SHOTS, seed=1)
classical = np.linalg.solve(matrix, before)

print(result.summary(), end="\n\n")
print("point  from shots (95%)   classical comparison")
for point, (value, error) in enumerate(zip(result.x, result.standard_error, strict=True)):
    print(f"{point:5}  {value:+.3f} ± {1.96 * error:.3f}     {classical[point]:+.3f}")

# One number takes far fewer shots than the whole profile.
mean = overlap(result.solver, np.full(POINTS, 1 / POINTS), 10_000, seed=1)
print(f"\nmean temperature {mean}; classical comparison {classical.mean():.4f}")
print(f"a standard error of 0.001 would take {mean.shots_for(0.001):,} shots")

assert np.all(np.abs(result.x - classical) < 4 * result.standard_error)
assert abs(mean.value - classical.mean()) < 4 * mean.standard_error
