"""Writes the table of how large a system keeps a signal under each device's noise model.

The system is one implicit heat step on a ring. The figures are total variation distances from the
exact ``|x|² / ‖x‖²``. A run whose simulation would pass the time limit, 30 s by default, is
left out.

Usage: python -m benchmarks.noise [SECONDS]
"""

import sys
import warnings
from importlib.metadata import version

import numpy as np

from qiskit_qlsp import Limits, QLSPWarning, build_solver, estimate_resources, sample
from qiskit_qlsp.exceptions import LimitError

from .cases import heated_ring
from .measuring import markdown, write_table

SHOTS, TOL = 50_000, 0.05
# The unknowns, and how many of them b heats.
CASES = [(64, 32), (1024, 512), (16, 1)]
COLUMNS = [
    "unknowns",
    "heated",
    "noise model",
    "estimated fidelity",
    "measured",
    "mitigated",
    "no solver",
]


def distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.abs(first / first.sum() - second / second.sum()).sum() / 2)


def row(size: int, heated: int, device: str, limits: Limits) -> list[str]:
    matrix, rhs = heated_ring(size, heated)
    solver, wanted = build_solver(matrix, rhs, tol=TOL), np.linalg.solve(matrix.toarray(), rhs) ** 2
    options = {"backend": device, "seed": 1, "limits": limits, "progress": False}
    cells = [f"{size:,}", str(heated), device, f"{estimate_resources(solver, device).fidelity:.2f}"]
    for mitigate in (False, True):
        try:
            found = sample(solver, SHOTS, mitigate=mitigate, **options).distribution
        except LimitError:
            cells.append("not run")
        else:
            cells.append(f"{distance(found, wanted):.3f}")
    return [*cells, f"{min(distance(rhs, wanted), distance(np.ones(size), wanted)):.3f}"]


def main() -> None:
    limits = Limits(seconds=float(sys.argv[1]) if sys.argv[1:] else 30.0)
    warnings.simplefilter("ignore", QLSPWarning)
    rows = [row(*case, device, limits) for case in CASES for device in ("heron", "nighthawk")]
    source = f"The noise models are those of qiskit-ibm-runtime {version('qiskit-ibm-runtime')}."
    write_table("noise", "make studies", markdown(COLUMNS, rows), source)


if __name__ == "__main__":
    main()
