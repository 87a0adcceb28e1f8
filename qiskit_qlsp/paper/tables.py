"""The paper's resource tables, recomputed beside what it prints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qiskit_qlsp.exceptions import held_warnings
from qiskit_qlsp.solving.resources import estimate_resources
from qiskit_qlsp.solving.solution import Solution
from qiskit_qlsp.solving.solve import build_solver, run_solver
from qiskit_qlsp.solving.solver import Solver
from qiskit_qlsp.validation import Array, Sparse, check_choice

from .cases import CASES, PaperCase

DEVICES = ("heron", "nighthawk")
# The paper's polynomials are good to between 0.8% and 2.2% over the range that they cover.
COMPARISON_TOL = 1e-2
# At a given kappa, tol does not shape the paper's polynomial. It only sets when a solve warns.
_REFERENCE_TOL = 0.1


@dataclass(frozen=True, kw_only=True)
class Column:
    """One way to solve a case. What the paper does not print is ``None``.

    Attributes:
        ideal_success_probability: What an exact 1/x would give, from a classical solve.
        success_probability: From the circuit, simulated on Aer.
        error: The relative error of the circuit's x against a classical solve.
        encoding_two_qubit_depth: By device, for one query.
        two_qubit_depth: By device, for the whole circuit, from ``estimate_resources``.
    """

    method: str
    tol: float | None = None
    num_qubits: int
    alpha: float | None = None
    kappa: float
    queries: int
    ideal_success_probability: float
    success_probability: float
    error: float | None = None
    encoding_two_qubit_depth: dict[str, int]
    two_qubit_depth: dict[str, int]


@dataclass(frozen=True)
class ResourceTable:
    """The four columns of one case's table.

    Attributes:
        printed: As the paper prints it.
        reference: The paper's encoding, polynomial and kappa, built and compiled here.
        best: The default method for any b, at ``COMPARISON_TOL``.
        best_at_reference_error: The default method, with the error of ``reference`` as ``tol``.
    """

    title: str
    printed: Column
    reference: Column
    best: Column
    best_at_reference_error: Column
    notes: tuple[str, ...]


def paper_solver(case: PaperCase) -> Solver:
    """Build the paper's circuit at the paper's kappa, even where that is too small."""
    with held_warnings():
        return build_solver(*case.system(), _REFERENCE_TOL, "reference", kappa=case.printed.kappa)


def solver_for_any_b(matrix: Sparse, rhs: Array, tol: float) -> Solver:
    """Build the default solver among those that take any b, as the paper's circuit does.

    The b of a heat step lies on a wall, and a circuit for such a b alone is next to nothing.
    """
    return build_solver(matrix, tol=tol).with_rhs(rhs)


def bits_that_take_part(solver: Solver) -> str:
    """Return the bits that a circuit for smooth data reads and writes, or ``"all"``."""
    words = solver.program.inverse.description.rpartition(": ")[2]
    return words.replace(" bits", "") if " bits" in words else "all"


def classical_solution(case: PaperCase) -> Array:
    """Return x by a dense classical solve, to compare with."""
    matrix, rhs = case.system()
    return np.asarray(np.linalg.solve(matrix.toarray(), rhs))


def resource_table(
    name: str, *, progress: Callable[[str], object] = lambda _: None
) -> ResourceTable:
    """Simulate and compile one case: ``"complex"``, ``"heat3"``, ``"heat4"`` or ``"burgers"``.

    ``progress`` is told of each of the three computed columns as it starts.
    """
    case = CASES[check_choice(name, "case", CASES)]
    exact = classical_solution(case)
    progress(f"{name}: the paper's method")
    result = run_solver(paper_solver(case))
    reference = _measured(result, exact, tol=None)
    assert reference.error is not None

    def best_at(tol: float) -> Column:
        progress(f"{name}: the default method at tol {tol:.1e}")
        return _measured(run_solver(solver_for_any_b(*case.system(), tol)), exact, tol=tol)

    notes = case.notes
    needed = result.solver.alpha * np.linalg.norm(np.linalg.pinv(case.system()[0].toarray()), 2)
    if needed > reference.kappa:
        notes += (
            f"The reference encoding has α/σ_min = {needed:.2f}, above κ = {reference.kappa:g}. "
            "That causes its error, and the gap between its two success probabilities.",
        )
    columns = _printed(case), reference, best_at(COMPARISON_TOL), best_at(reference.error)
    return ResourceTable(case.title, *columns, notes)


def _printed(case: PaperCase) -> Column:
    figures = case.printed._asdict()
    for depth in ("encoding_two_qubit_depth", "two_qubit_depth"):
        figures[depth] = dict(zip(DEVICES, figures[depth], strict=True))
    return Column(method="reference", **figures)


def _measured(result: Solution, exact: Array, *, tol: float | None) -> Column:
    solver = result.solver
    costs = {device: estimate_resources(solver, device) for device in DEVICES}
    return Column(
        method=solver.method,
        tol=tol,
        num_qubits=solver.num_qubits,
        alpha=solver.alpha,
        kappa=solver.kappa,
        queries=solver.queries,
        ideal_success_probability=float(np.linalg.norm(exact / solver.scale) ** 2),
        success_probability=result.success_probability,
        error=float(np.linalg.norm(result.x - exact) / np.linalg.norm(exact)),
        encoding_two_qubit_depth={d: cost.encoding_two_qubit_depth for d, cost in costs.items()},
        two_qubit_depth={device: cost.two_qubit_depth for device, cost in costs.items()},
    )
