"""Each method on a problem that suits it, and the loading of a function, at two sizes."""

import numpy as np

from qiskit_qlsp import build_solver, run_solver
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, TimeStepper, heat_problem
from qiskit_qlsp.gates import LoadFunctionGate

from .cases import heat, near_identity
from .figures import _Costs, compiled_depth
from .measuring import _Cold, sizes


def _heat_step(unknowns):
    return {"A": TimeStepper(heat_problem(unknowns.bit_length() - 1), dt=1, steps=1)}


def _heat_run(unknowns):
    return {"A": TimeStepper(heat_problem(unknowns.bit_length() - 1), dt=0.1, steps=4)}


def _with_known_norm(unknowns):
    """Give ‖x‖ from a classical solve, so that the search for it is not counted."""
    matrix, rhs = heat(unknowns.bit_length() - 1)
    norm = np.linalg.norm(np.linalg.solve(matrix.toarray(), rhs))
    return {"A": matrix, "b": rhs, "solution_norm": norm}


def _near_identity(unknowns):
    return dict(zip("Ab", near_identity(unknowns), strict=True))


def _two_materials(cells):
    data = {"diffusion": lambda x: 1 + 3 * (x > 0.5), "source": 1, "boundary": Dirichlet(0)}
    return {"A": ConvectionDiffusion((0, 1), **data).discretize(cells, method="fem")}


# The arguments of `build_solver` by size. A name starts with the method.
PROBLEMS = {
    "direct": _heat_step,
    "definite": _heat_step,
    "qsvt": _heat_step,
    "kernel_reflection": _with_known_norm,
    "polynomial (Neumann)": _near_identity,
    "multilevel": _two_materials,
    "direct (run, by symbol)": _heat_run,
    "polynomial (run)": _heat_run,
    "qsvt (run, by history)": _heat_run,
}
FUNCTIONS = {
    "Gaussian": lambda x: np.exp(-40 * (x - 0.4) ** 2),
    "step": lambda x: 1.0 * (x < 0.3),
}


def _solver(name, problem):
    return build_solver(**problem, tol=1e-2, method=name.split()[0])


class MethodCosts(_Costs):
    params = (list(PROBLEMS), sizes(16, 128))
    param_names = ("method", "points")
    track_qubits = track_queries = track_success = None

    def solver_for(self, name, points):
        return _solver(name, PROBLEMS[name](points))

    def setup_cache(self):
        return self.estimates()


class MethodSolve(_Cold):
    params, param_names = MethodCosts.params, MethodCosts.param_names

    def prepare(self, name, points):
        self.name, self.problem = name, PROBLEMS[name](points)

    def run(self):
        run_solver(_solver(self.name, self.problem), backend="emulator", progress=False)


class Loading(_Cold):
    params = (list(FUNCTIONS), sizes(5, 50))
    param_names = ("function", "bits")

    def prepare(self, name, bits):
        self.arguments = FUNCTIONS[name], bits

    def run(self):
        return LoadFunctionGate(*self.arguments).definition

    def track_depth(self, *params):
        return compiled_depth(LoadFunctionGate(*self.arguments), "heron")
