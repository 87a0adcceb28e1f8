"""The cost of a plate of two materials, against its size and against their contrast."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.methods.emulation import estimate_success
from qiskit_qlsp.solving.resources import estimate_resources
from qiskit_qlsp.solving.solve import build_solver

_METHODS = ("definite", "multilevel", "preconditioned")


class Case(NamedTuple):
    """A method, the bits of each axis, the contrast, and the share of the study's tol."""

    method: str
    bits: int
    contrast: int
    tol_share: float = 1.0


_PLATES = (
    *((bits, 4, 1.0) for bits in (4, 6, 7, 20)),
    *((bits, contrast, 1.0) for bits in (5, 20) for contrast in (10, 100, 1000)),
    *((20, 4, share) for share in (1e-1, 1e-2)),
)
# The gradient of "definite" lists every cell, so it stops at small grids.
CASES = tuple(Case(method, *plate) for plate in _PLATES for method in _METHODS[plate[0] > 7 :])


class PlateCost(NamedTuple):
    """What a method takes for the chequer plate. The depth includes loading and failed runs.

    The figures are None if the method refuses the case.
    """

    method: str
    bits: int
    contrast: int
    tol: float
    queries: int | None = None
    success: float | None = None
    depth_per_success: float | None = None


def plate_costs(
    cases: Sequence[Case],
    tol: float,
    device: str | None,
    progress: Callable[[str], object] = lambda _: None,
) -> list[PlateCost]:
    """Cost an evenly heated square, two of whose quarters conduct ``contrast`` times better."""
    costs = []
    for method, bits, contrast, share in cases:
        progress(f"scaling: the plate by {method}, 2^{bits} cells per axis, 1:{contrast}")
        plate = _plate(contrast).discretize(2**bits, method="fem")
        cost = PlateCost(method, bits, contrast, tol * share)
        with contextlib.suppress(NotApplicableError):
            solver = build_solver(plate, tol=cost.tol, method=method)
            cost = cost._replace(
                queries=solver.queries,
                success=estimate_success(solver.program).probability,
                depth_per_success=estimate_resources(solver, device).expected_depth
                if device
                else None,
            )
        costs.append(cost)
    return costs


def _plate(contrast: int) -> ConvectionDiffusion:
    return ConvectionDiffusion(
        [(0, 1), (0, 1)],
        diffusion=lambda x, y: 1 + (contrast - 1) * ((x > 0.5) ^ (y > 0.5)),
        source=1,
        boundary=Dirichlet(0),
    )
