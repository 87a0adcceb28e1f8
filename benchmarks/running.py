"""Time steps that are read out one by one."""

from qiskit_qlsp import evolve
from qiskit_qlsp.equations import TimeStepper, heat_problem

from .measuring import _Cold, sizes


class TimeStepping(_Cold):
    params = (sizes(100, 1000),)
    param_names = ("steps",)

    def prepare(self, steps):
        self.steps = steps

    def run(self):
        evolve(TimeStepper(heat_problem(3), dt=1, steps=self.steps), progress=False)
