"""The paper's figures, except its scaling curves. Each is computed when it is drawn."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure
from qiskit.circuit import QuantumRegister

from qiskit_qlsp.equations import TimeStepper, classical_explicit
from qiskit_qlsp.gates import block_encode
from qiskit_qlsp.paper.cases import CASES, burgers_stepper, heat_stepper
from qiskit_qlsp.paper.tables import COMPARISON_TOL, classical_solution, paper_solver
from qiskit_qlsp.solving.evolution import evolve
from qiskit_qlsp.solving.solve import build_solver, run_solver

from .circuits import draw_circuit, opened_encoding, permuted_chain, solver_outline
from .profiles import plot_solution
from .systems import plot_parity, plot_polynomials, plot_sparsity

# The paper's two worked examples: the data states of a shift, and the rows of a deletion.
_PERMUTED = {"data": (4, (0, 1, 7, 8, 11, 12, 14, 15)), "j": (5, (0, 5, 10, 15, 20, 25, 30, 31))}


class PaperFigure(NamedTuple):
    """A figure's file name, its part and its case in ``qlsp reproduce``, and what draws it."""

    name: str
    part: str
    case: str
    draw: Callable[[], Figure]


def _encoding(name: str) -> Figure:
    case = CASES[name]
    gate = block_encode(case.system()[0].conj().T, "reference")
    title = f"{case.title}: the reference encoding of the adjoint, α = {gate.alpha:.4g}"
    return draw_circuit(opened_encoding(gate), title)


def _sequence() -> Figure:
    solver = paper_solver(CASES["complex"])
    title = f"{CASES['complex'].title}: the QSVT sequence of {solver.queries} queries"
    return draw_circuit(solver_outline(solver), title)


def _permutation(register: str) -> Figure:
    size, states = _PERMUTED[register]
    title = (
        f"One flip for {register} ∈ {{{', '.join(map(str, states))}}}, by coherent permutation\n"
        "R: a Toffoli gate up to relative phases"
    )
    return draw_circuit(permuted_chain(QuantumRegister(size, register), states), title)


def _polynomial(name: str) -> Figure:
    case = CASES[name]
    best = build_solver(*case.system(), COMPARISON_TOL, "qsvt")
    figure = plot_polynomials(
        {"reference": paper_solver(case), f"qsvt at tol = {COMPARISON_TOL:g}": best}
    )
    figure.suptitle(case.title)
    return figure


def _parity() -> Figure:
    case = CASES["complex"]
    title = f"{case.title}\nreference method"
    return plot_parity(classical_solution(case), run_solver(paper_solver(case)).x, title)


def _profiles(name: str, stepper: TimeStepper) -> Figure:
    result = evolve(stepper, progress=False)
    figure = plot_solution(result)
    figure.suptitle(f"{CASES[name].title}: {stepper.steps} implicit steps, simulated on Aer")
    return figure


def _burgers_profiles() -> Figure:
    """Draw Burgers' profiles, and the explicit scheme's last one, as the paper does."""
    stepper = burgers_stepper()
    figure = _profiles("burgers", stepper)
    ode = stepper.ode
    assert ode.grid is not None
    axes = figure.axes[0]
    last = classical_explicit(ode, dt=stepper.dt, steps=stepper.steps)[-1]
    label = f"classical explicit,\nt = {stepper.end_time:g}"
    explicit = axes.plot(ode.grid.coordinates[0], last, "C3--", linewidth=1.2, label=label)
    handles = [*axes.get_legend().legend_handles, *explicit]
    axes.legend(handles=handles, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def _sparsity() -> Figure:
    stepper = burgers_stepper()
    title = "Burgers' equation: L†, in blocks for u and u ⊗ u"
    return plot_sparsity(CASES["burgers"].system()[0].T, title, split=stepper.ode.size)


def _for_each_case(stem: str, part: str, draw: Callable[[str], Figure]) -> list[PaperFigure]:
    return [PaperFigure(f"{stem}-{name}", part, name, partial(draw, name)) for name in CASES]


FIGURES = [
    *_for_each_case("encoding", "circuits", _encoding),
    PaperFigure("qsvt-sequence", "circuits", "complex", _sequence),
    PaperFigure("permutation-data", "circuits", "burgers", partial(_permutation, "data")),
    PaperFigure("permutation-rows", "circuits", "burgers", partial(_permutation, "j")),
    *_for_each_case("polynomial", "polynomial", _polynomial),
    PaperFigure("parity", "parity", "complex", _parity),
    PaperFigure("profile-heat3", "profiles", "heat3", lambda: _profiles("heat3", heat_stepper())),
    PaperFigure("profile-burgers", "profiles", "burgers", _burgers_profiles),
    PaperFigure("sparsity", "sparsity", "burgers", _sparsity),
]
