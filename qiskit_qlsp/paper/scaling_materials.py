"""The cost of a plate of two materials, against its size and against their contrast."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
from qiskit_qlsp.methods.emulation import estimate_success
from qiskit_qlsp.solving.resources import estimate_resources
from qiskit_qlsp.solving.solve import build_solver

# Each case is a method, the bits of each axis, and the contrast. ROUTED ones are compiled for a
# device; of COUNTED ones, only the queries are counted.
ROUTED = (
    *((method, bits, 4) for bits in (4, 6, 7) for method in ("definite", "multilevel")),
    ("multilevel", 20, 4),
)
COUNTED = tuple(("multilevel", 20, contrast) for contrast in (1, 10, 100, 1000))


class PlateCost(NamedTuple):
    """What a method takes for the chequer plate. The depth includes loading and failed runs."""

    method: str
    bits: int
    contrast: int
    queries: int
    success: float
    depth_per_success: float | None


def plate_costs(
    cases: Sequence[tuple[str, int, int]],
    tol: float,
    device: str | None,
    progress: Callable[[str], object] = lambda _: None,
) -> list[PlateCost]:
    """Cost an evenly heated square, two of whose quarters conduct ``contrast`` times better."""
    costs = []
    for method, bits, contrast in cases:
        progress(f"scaling: the plate by {method}, 2^{bits} cells per axis, 1:{contrast}")
        plate = _plate(contrast).discretize(2**bits, method="fem")
        solver = build_solver(plate, tol=tol, method=method)
        depth = estimate_resources(solver, device).expected_depth if device else None
        success = estimate_success(solver.program)[0]
        costs.append(PlateCost(method, bits, contrast, solver.queries, success, depth))
    return costs


def _plate(contrast: int) -> ConvectionDiffusion:
    return ConvectionDiffusion(
        [(0, 1), (0, 1)],
        diffusion=lambda x, y: 1 + (contrast - 1) * ((x > 0.5) ^ (y > 0.5)),
        source=1,
        boundary=Dirichlet(0),
    )
