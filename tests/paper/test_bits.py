import re

import pytest

from qiskit_qlsp import build_solver
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet
from qiskit_qlsp.paper.tables import bits_that_take_part


@pytest.mark.parametrize(
    ("method", "cells", "words"),
    [
        ("direct", 2**20, r"\d in, \d+ out"),
        ("preconditioned", 2**20, r"\d+ cells, \d+ out"),
        ("definite", 8, "all"),
    ],
)
def test_only_a_circuit_on_every_bit_says_all(method, cells, words):
    diffusion = (lambda x: 1 + x) if method == "preconditioned" else 1
    rod = ConvectionDiffusion((0, 1), diffusion=diffusion, source=1, boundary=Dirichlet(0))
    solver = build_solver(rod.discretize(cells), tol=0.05, method=method)
    assert re.fullmatch(words, bits_that_take_part(solver))
