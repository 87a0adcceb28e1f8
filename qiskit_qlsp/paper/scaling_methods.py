"""The cost of one heat step by each method, and by a classical solver, against its size."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_qlsp import qsp
from qiskit_qlsp.equations import TimeStepper, heat_problem
from qiskit_qlsp.solving.resources import estimate_resources
from qiskit_qlsp.solving.solve import build_solver
from qiskit_qlsp.tensors.arrays import Unknown
from qiskit_qlsp.validation import Array

from .cases import heat_stepper
from .tables import bits_that_take_part

METHOD_LABELS = {
    "reference": "the paper's polynomial",
    "qsvt": "qsvt",
    "kernel_reflection": "kernel reflection",
    "definite": "definite",
}
# Elimination and back substitution in the Thomas algorithm.
_OPERATIONS_PER_UNKNOWN = 8
# The distance over which the first step's solution falls by e, which is √(ν Δt).
_DECAY_LENGTH = 0.1
_SAMPLES = 4099


@dataclass(frozen=True)
class MethodCosts:
    """What the first step costs. The polynomial methods leave out loading b and repetition.

    The paper's own encoding lists every row and cannot reach these sizes, so the paper's
    polynomial is paired with the sparse encoding.

    Attributes:
        queries: By method, for each size.
        classical_operations: The Thomas algorithm's arithmetic operations, for each size, on the
            coarsest grid that meets ``tol``.
        classical_cells: That grid's cells.
        direct_depth_per_success: For each of ``routed_qubits``, with loading and repetition.
        direct_bits: The bits that take part in each of those circuits, in words.
        two_qubit_depth: By method, for each of ``routed_qubits``. Kernel reflection has none,
            since each of its queries loads b twice.
    """

    tol: float
    queries: dict[str, list[int]]
    classical_operations: list[int]
    device: str
    routed_qubits: list[int]
    two_qubit_depth: dict[str, list[int]]
    classical_cells: list[int]
    direct_depth_per_success: list[float]
    direct_bits: list[str]


def method_costs(
    qubits: Sequence[int],
    *,
    tol: float,
    device: str | None,
    routed: Sequence[int],
    progress: Callable[[str], object] = lambda _: None,
) -> MethodCosts:
    """Count queries at each of ``qubits``, and estimate depths at those in ``routed``."""
    routed = [n for n in qubits if n in routed] if device else []
    queries: dict[str, list[int]] = {method: [] for method in METHOD_LABELS}
    depths: dict[str, list[int]] = {}
    direct: list[float] = []
    bits: list[str] = []
    for n in qubits:
        matrix = heat_stepper(n).matrix()
        solvers = {
            method: build_solver(matrix, Unknown(), tol, method, "sparse")
            for method in ("reference", "qsvt", "definite")
        }
        for method, solver in solvers.items():
            queries[method].append(solver.queries)
        # Kernel reflection's solver needs b, but its degree does not. Half of tol is for ‖x‖.
        reflection = qsp.kernel_reflection_polynomial(solvers["qsvt"].kappa, tol / 2)
        queries["kernel_reflection"].append(reflection.degree)
        if n in routed:
            progress(f"scaling: routing the methods at n = {n}")
            for method, solver in solvers.items():
                depth = estimate_resources(solver, device).two_qubit_depth
                depths.setdefault(method, []).append(depth)
            step = TimeStepper(heat_problem(n), dt=1, steps=1)
            solver = build_solver(step, tol=tol, method="direct")
            direct.append(estimate_resources(solver, device).expected_depth or math.inf)
            bits.append(bits_that_take_part(solver))
    cells = [fewest_cells(2**n, tol) for n in qubits]
    classical = [_OPERATIONS_PER_UNKNOWN * count for count in cells]
    return MethodCosts(tol, queries, classical, device or "", routed, depths, cells, direct, bits)


def fewest_cells(size: int, tol: float) -> int:
    """Return the fewest cells whose solution, interpolated, is within tol of that on ``size``."""
    count = min(size, _SAMPLES)
    x = np.array([(size * k // count) / size for k in range(1, count + 1)])
    wanted = _first_step(size, x)

    def is_enough(cells: int) -> bool:
        nodes, share = np.divmod(x * cells, 1)
        left, right = (_first_step(cells, (nodes + k) / cells) for k in (0, 1))
        error = np.linalg.norm(left + share * (right - left) - wanted)
        return bool(error <= tol * np.linalg.norm(wanted))

    return 2 + bisect.bisect(range(2, size), False, key=is_enough)


def _first_step(cells: int, x: Array) -> Array:
    """Return the scheme's own solution at its nodes, in closed form."""
    rate = 2 * cells * math.asinh(1 / (2 * cells * _DECAY_LENGTH))
    return np.asarray(np.cosh(rate * (1 - x)) / math.cosh(rate))
