"""A weight in the layout where x ends, and the emulated sum, against listing every unknown."""

import numpy as np
import pytest

from qiskit_qlsp import build_solver
from qiskit_qlsp.equations import ConvectionDiffusion, Dirichlet, Neumann, Periodic
from qiskit_qlsp.methods import emulation
from qiskit_qlsp.tensors.arrays import Compressed, Stored
from qiskit_qlsp.tensors.space import Space

SIDES = {
    "fixed": Dirichlet(0),
    "open": Neumann(0),
    "mixed": {"left": Neumann(0), "default": Dirichlet(0)},
    "ring": Periodic(),
}


def check(design):
    points, rng = design.inverse.layout.points, np.random.default_rng(0)
    weights = np.ones(())
    for count in points:
        line = np.cos(np.arange(count) / count) + 1j * (np.arange(count) > count / 3)
        line[[0, -1]] = rng.normal(size=2) * count / 10
        weights = np.multiply.outer(weights, line)
    stored = Stored(weights.ravel(), Space.of_shape(*points))
    train, amplitudes = Compressed(stored.train, stored.space), emulation.amplitudes(design)
    wanted = weights.ravel() @ (design.scale() * amplitudes)
    assert design.emulated.dot(train) == pytest.approx(wanted, rel=1e-9)

    # A projection reads the state before the Hadamards of its flat bits.
    flat, state = design.inverse.flat_qubits, np.zeros(2**design.inverse.layout.num_qubits, complex)
    mask = sum(1 << qubit for qubit in flat)
    state[design.indices.astype(int) & ~mask] = amplitudes * np.sqrt(2) ** len(flat)
    for each in (stored, train):
        dual = design.projected(each).projection.dual.entries
        assert dual @ state[: len(dual)] == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize(
    ("cells", "method", "tol"),
    [(16, "fd", 1e-6), (16, "fv", 1e-6), (2**12, "fd", 3e-3), ((256, 8), "fd", 0.1)],
)
def test_direct_layouts(sides, cells, method, tol):
    pde = ConvectionDiffusion(
        [(0, 1)] * np.size(cells), reaction=1, source=lambda x: np.sin(5 * x), boundary=SIDES[sides]
    )
    check(build_solver(pde.discretize(cells, method=method), tol=tol, method="direct").program)


@pytest.mark.parametrize("method", ["qsvt", "definite"])
def test_scaled_layouts(method):
    pde = ConvectionDiffusion([(0, 1)] * 2, source=1, boundary=SIDES["mixed"])
    check(build_solver(pde.discretize((6, 4)), tol=0.1, method=method).program)
