"""The last of many time steps in one circuit, by the default method."""

import numpy as np

from qiskit_qlsp import build_solver
from qiskit_qlsp.equations import (
    ConvectionDiffusion,
    Dirichlet,
    Neumann,
    Periodic,
    TimeStepper,
    burgers_problem,
    heat_problem,
)
from qiskit_qlsp.paper.tables import bits_that_take_part

from .figures import _Costs
from .measuring import _Cold, sizes


def _drift():
    data = {"diffusion": 1e-3, "velocity": 1, "initial": lambda x: np.exp(-80 * (x - 0.4) ** 2)}
    ring = ConvectionDiffusion((0, 1), boundary=Periodic(), **data).discretize(64)
    return TimeStepper(ring, dt=0.01, steps=40, scheme="crank-nicolson")


def _channel():
    def blob(x, y):
        return np.exp(-5 * ((x - 0.5) ** 2 + (y - 0.4) ** 2))

    sides = {"left": Dirichlet(0), "default": Neumann(0)}
    data = {"diffusion": 0.05, "velocity": (1, 0), "initial": blob}
    flow = ConvectionDiffusion([(0, 2), (0, 1)], boundary=sides, **data)
    return TimeStepper(flow.discretize((16, 8), method="fv", flux="upwind"), dt=0.05, steps=10)


CASES = {
    "heat, 8 points, 100 steps": lambda: TimeStepper(heat_problem(3), dt=1, steps=100),
    "heat, 2^30 points, 20 steps": lambda: TimeStepper(heat_problem(30), dt=1, steps=20),
    "drift, 64 points, 40 steps": _drift,
    "channel, 16 x 8 cells, 10 steps": _channel,
    "Burgers, 7 points, 3 steps": lambda: TimeStepper(burgers_problem(7), dt=0.1, steps=3, order=2),
}


class RunCosts(_Costs):
    params = (sizes(*CASES),)
    param_names = ("case",)

    def solver_for(self, case):
        return build_solver(CASES[case](), tol=1e-2)

    def setup_cache(self):
        return self.estimates()

    def words_for(self, case):
        solver = self.solver_for(case)
        return {"method": solver.method, "bits that take part": bits_that_take_part(solver)}


class RunBuilding(_Cold):
    params, param_names = RunCosts.params, RunCosts.param_names

    def prepare(self, case):
        self.case = case

    def run(self):
        return RunCosts().solver_for(self.case).circuit
