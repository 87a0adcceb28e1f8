"""The passes, compilation to a device, and estimates."""

import contextlib
import io

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import PassManager

from qiskit_qlsp import build_solver, compile_circuit
from qiskit_qlsp.cli import main
from qiskit_qlsp.transpiler import MergeMCX, PermuteMCX

from .cases import heat
from .measuring import _Cold, sizes

_CONTROLS, _CHAIN = 6, 8
_PASSES = {
    "MergeMCX": lambda circuit: PassManager([MergeMCX()]).run(circuit),
    "PermuteMCX": lambda circuit: PassManager([PermuteMCX()]).run(circuit),
    "init stage": lambda circuit: transpile(
        circuit, basis_gates=["u", "cx"], init_method="qlsp", optimization_level=0
    ),
}


class Passes(_Cold):
    """Random chains of MCX gates, each of which needs a search of its own."""

    params = (list(_PASSES), sizes(80, 800))
    param_names = ("pass", "gates")

    def prepare(self, name, gates):
        rng = np.random.default_rng(1)
        self.rewrite, self.circuit = _PASSES[name], QuantumCircuit(_CONTROLS + 1)
        for _ in range(gates // _CHAIN):
            for state in rng.choice(2**_CONTROLS, _CHAIN, replace=False).tolist():
                self.circuit.mcx(list(range(_CONTROLS)), _CONTROLS, ctrl_state=state)
            self.circuit.h(range(_CONTROLS + 1))

    def run(self):
        self.rewrite(self.circuit)


class Compilation(_Cold):
    params = (["definite", "qsvt"], sizes(16, 128))
    param_names = ("method", "unknowns")

    def prepare(self, method, unknowns):
        self.solver = build_solver(*heat(unknowns.bit_length() - 1), tol=1e-2, method=method)

    def run(self):
        compile_circuit(self.solver.circuit, "heron")


class Estimate(_Cold):
    params = (["direct", "definite", "qsvt"], sizes(5, 50))
    param_names = ("method", "bits")

    def prepare(self, method, bits):
        self.words = f"estimate heat --qubits {bits} --tol 1e-2 --method {method}".split()

    def run(self):
        with contextlib.redirect_stdout(io.StringIO()):
            assert main(self.words) == 0
