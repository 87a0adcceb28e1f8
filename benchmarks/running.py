"""Whole solves, from the matrix to x: on Aer, in time steps, and in the emulator."""

from qiskit_qlsp import evolve, solve
from qiskit_qlsp.equations import TimeStepper, heat_problem

from .cases import heat, poisson
from .measuring import _Cold, sizes


class AerSolve(_Cold):
    params = (["definite", "qsvt"], sizes(3, 4, 7))
    param_names = ("method", "heat qubits")

    def prepare(self, method, qubits):
        self.system, self.method = heat(qubits), method

    def run(self):
        solve(*self.system, tol=1e-2, method=self.method)


class TimeStepping(_Cold):
    params = (sizes(10, 100, 1000),)
    param_names = ("steps",)

    def prepare(self, steps):
        self.steps = steps

    def run(self):
        evolve(TimeStepper(heat_problem(3), dt=1, steps=self.steps), progress=False)


class Emulator(_Cold):
    params = (sizes(32, 100, 320),)
    param_names = ("points on each of two axes",)

    def prepare(self, points):
        self.system = poisson(points)

    def run(self):
        solve(*self.system, tol=1e-2, backend="emulator")
