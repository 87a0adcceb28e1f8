"""From an equation on a grid too large to store to its circuit, its cost and its simulation."""

import numpy as np

from qiskit_qlsp import build_solver, run_solver
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Periodic,
    TimeStepper,
    heat_problem,
)
from qiskit_qlsp.paper.tables import bits_that_take_part

from .figures import _Costs
from .measuring import _Cold, sizes


def _ring():
    data = {"diffusion": 0.01, "reaction": 1, "source": lambda x: 1.0 * (x < 0.5)}
    return ConvectionDiffusion((0, 1), boundary=Periodic(), **data).discretize(2**50)


def _heat(bits):
    return TimeStepper(heat_problem(bits), dt=1, steps=1)


def _poisson(axes, bits, source=1):
    box = ConvectionDiffusion([(0, 1)] * axes, source=source, boundary=Dirichlet(0))
    return box.discretize(2**bits)


def _bump(x, y):
    return np.exp(-50 * ((x - 0.4) ** 2 + (y - 0.6) ** 2))


# Each case's equation and tol.
CASES = {
    "ring, 2^50": (_ring, 1e-2),
    "heat step, 2^10": (lambda: _heat(10), 1e-2),
    "heat step, 2^50": (lambda: _heat(50), 1e-2),
    "heat step, 2^50, tol 1e-8": (lambda: _heat(50), 1e-8),
    "Poisson rod, 2^40": (lambda: _poisson(1, 40), 1e-2),
    "Poisson plate, 2^20": (lambda: _poisson(2, 20, _bump), 1e-2),
    "Poisson cube, 2^12": (lambda: _poisson(3, 12), 1e-2),
}


def solver_for(case):
    make, tol = CASES[case]
    return build_solver(make(), tol=tol)


class GridCosts(_Costs):
    params = (sizes(*CASES),)
    param_names = ("case",)
    track_queries = None

    def solver_for(self, case):
        return solver_for(case)

    def setup_cache(self):
        return self.estimates()

    def words_for(self, case):
        return {"bits that take part": bits_that_take_part(solver_for(case))}


class GridBuilding(_Cold):
    params = (sizes(*CASES),)
    param_names = ("case",)

    def prepare(self, case):
        self.case = case

    def run(self):
        return solver_for(self.case).circuit


class GridSimulation(_Cold):
    params = (sizes(*list(CASES)[:4]),)
    param_names = ("case",)

    def prepare(self, case):
        self.solver = solver_for(case)

    def run(self):
        return run_solver(self.solver, backend="mps", progress=False).at([0])
