"""From a matrix to a circuit: analysis, encoding and phases."""

from qiskit_qlsp import block_encode, qsp
from qiskit_qlsp.operators.inputs import as_matrix
from qiskit_qlsp.operators.spectrum import smallest_singular_value

from .cases import STENCILS, stencil
from .measuring import _Cold, sizes


class _OnStencils(_Cold):
    params = (STENCILS, sizes(10**5, 10**6))
    param_names = ("stencil", "unknowns")

    def prepare(self, kind, unknowns):
        self.matrix = stencil(kind, unknowns)[0]


class Analysis(_OnStencils):
    def run(self):
        smallest_singular_value(as_matrix(self.matrix))


class Encoding(_OnStencils):
    def run(self):
        return block_encode(self.matrix, "sparse").definition


class Phases(_Cold):
    params = (sizes(200, 2000),)
    param_names = ("kappa",)

    def prepare(self, kappa):
        self.kappa = kappa

    def run(self):
        qsp.phase_factors(qsp.inverse_polynomial(self.kappa, 1e-3))
