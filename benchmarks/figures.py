"""Figures that do not depend on the machine: alpha, queries, depth and success probability."""

import itertools

from qiskit import QuantumCircuit

from qiskit_qlsp import block_encode, build_solver, compile_circuit, estimate_resources
from qiskit_qlsp.methods import emulation
from qiskit_qlsp.paper.tables import solver_for_any_b

from .cases import CASES
from .measuring import sizes, two_qubit_depth

DEVICES = ["heron", "nighthawk"]
OPTIONS = {
    "default": {},
    "any b": {},
    "sparse": {"encoding": "sparse"},
    "sparse qsvt": {"encoding": "sparse", "method": "qsvt"},
}


def compiled_depth(gate, device):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return two_qubit_depth(compile_circuit(circuit, device, seed=1))


def encoding_for(case):
    return block_encode(CASES[case]()[0], "sparse")


class _Costs:
    """Tracks the estimate on Heron of `solver_for`, made once for each combination of parameters.

    Each subclass defines `setup_cache` itself, since asv tells caches apart by their source line.
    """

    def estimates(self, device="heron"):
        found = {}
        for params in itertools.product(*self.params):
            solver = self.solver_for(*params)
            found[params] = estimate_resources(solver, device, progress=False).as_dict()
            if emulation.estimate_success(solver.program)[1]:  # A bound, where emulation is slow.
                found[params]["success_probability"] = emulation.success_probability(solver.program)
        return found

    def words_for(self, *params):
        """Return the columns of the report that are no numbers, which asv cannot hold."""
        return {}

    def track_qubits(self, found, *params):
        return found[params]["num_qubits"]

    def track_queries(self, found, *params):
        return found[params]["queries"]

    def track_depth(self, found, *params):
        return found[params]["two_qubit_depth"]

    def track_success(self, found, *params):
        return found[params]["success_probability"]

    def track_depth_per_success(self, found, *params):
        return found[params]["two_qubit_depth"] / found[params]["success_probability"]


class Encodings:
    params = (sizes(*CASES),)
    param_names = ("case",)

    def track_alpha(self, case):
        return encoding_for(case).alpha

    def track_depth(self, case):
        return compiled_depth(encoding_for(case), "heron")

    def track_nighthawk_depth(self, case):
        return compiled_depth(encoding_for(case), "nighthawk")


class Solvers(_Costs):
    params = (sizes(*CASES), list(OPTIONS))
    param_names = ("case", "options")

    def solver_for(self, case, options):
        if options == "any b":
            return solver_for_any_b(*CASES[case](), tol=1e-2)
        return build_solver(*CASES[case](), tol=1e-2, **OPTIONS[options])

    def setup_cache(self):
        return self.estimates() | {"nighthawk": self.estimates("nighthawk")}

    def words_for(self, *params):
        return {"method": self.solver_for(*params).method}

    def track_nighthawk_depth(self, found, *params):
        return self.track_depth(found["nighthawk"], *params)
