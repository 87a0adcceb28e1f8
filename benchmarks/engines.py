"""What runs a circuit, from the problem to the result."""

import warnings

from qiskit.primitives import StatevectorEstimator
from qiskit_aer.primitives import SamplerV2

from qiskit_qlsp import QLSPWarning, build_solver, overlap, run_solver, sample, solve
from qiskit_qlsp.equations import TimeStepper, heat_problem

from .cases import heat, heated_ring, poisson
from .measuring import _Cold, sizes

_SHOTS = 10_000


class Aer(_Cold):
    params = (["direct", "definite", "qsvt"], sizes(16, 128))
    param_names = ("method", "unknowns")

    def prepare(self, method, unknowns):
        self.system, self.method = heat(unknowns.bit_length() - 1), method

    def run(self):
        matrix, rhs = self.system  # Built for any b, since one for this b is a mere loader.
        run_solver(build_solver(matrix, tol=1e-2, method=self.method).with_rhs(rhs), progress=False)


class MatrixProductStates(_Cold):
    params = (sizes(5, 50),)
    param_names = ("bits",)

    def prepare(self, bits):
        self.bits = bits

    def run(self):
        step = TimeStepper(heat_problem(self.bits), dt=1, steps=1)
        solve(step, tol=1e-2, method="direct", backend="mps", progress=False).at([0])


class Emulator(_Cold):
    params = (sizes(100**2, 320**2),)
    param_names = ("unknowns",)

    def prepare(self, unknowns):
        self.system = poisson(round(unknowns**0.5))

    def run(self):
        solve(*self.system, tol=1e-2, backend="emulator")


class Shots(_Cold):
    params = (["sampler", "estimator", "noise model"], sizes(8, 64))
    param_names = ("backend", "unknowns")

    def prepare(self, kind, unknowns):
        warnings.simplefilter("ignore", QLSPWarning)
        self.kind, self.system = kind, heated_ring(unknowns, unknowns // 2)

    def run(self):
        solver, options = build_solver(*self.system, tol=0.05), {"seed": 1, "progress": False}
        if self.kind == "estimator":
            overlap(solver, self.system[1], _SHOTS, backend=StatevectorEstimator(), **options)
        else:
            backend = SamplerV2() if self.kind == "sampler" else "heron"
            sample(solver, _SHOTS, backend=backend, **options)
